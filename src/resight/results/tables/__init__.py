"""Tidy tables of estimates, and the differences and trends in them."""
