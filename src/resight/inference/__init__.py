"""Estimation, which takes a likelihood to posterior draws or to a maximum."""
