"""Formulas and priors to parameters and rates. Private."""
