"""Results in words: the findings, the verdict, the methods, and the names of things."""
