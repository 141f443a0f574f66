"""Ranking models of the same data, and averaging over them."""
