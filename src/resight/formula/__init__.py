"""Turning formulas and priors into parameters and rates.

A *cell* is one combination of the values of some variables, such as a breeder aged 9 in 2004.
A table of cells has a row for each, and is what a formula is evaluated on. `theta` holds the
values of the parameters by name, each of shape (..., elements).

The way of a formula is: text → terms (`language/`) → columns of a design matrix
(`design_matrix.py`) → effects with their priors (`effects/`, `default_priors/`) → a linear
predictor (`predictor.py`) → a rate, through its link (`links/`, `rates/`).
"""
