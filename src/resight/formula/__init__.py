"""Turning formulas and priors into parameters and rates."""
