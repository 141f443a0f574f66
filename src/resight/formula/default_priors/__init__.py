"""Choosing the prior of each term of a formula: the user's, or else a default that suits it."""
