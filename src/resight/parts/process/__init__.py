"""Parts for what happens to a living animal between seasons."""
