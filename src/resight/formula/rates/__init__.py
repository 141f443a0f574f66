"""Rates: a formula with its link and fixed cells, as a function of the parameters."""
