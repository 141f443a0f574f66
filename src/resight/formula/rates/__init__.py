"""Rates: a formula with its link and its fixed cells, as a function of the parameters.

A `RateSpec` is what the family and the user say of a rate. A `Rate` is that specification bound to
the cells that occur in one study, which give it its parameters. Both are frozen.
"""
