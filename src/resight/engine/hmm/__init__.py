"""Algorithms for hidden Markov models: the pooled likelihood, decoding and counting.

A *sequence* is one realisation of the model, such as an animal's capture history, and a *step* is
one of its occasions. Most functions here take the same four arrays:

transitions : (matrices, states, states)
    Transition matrices, from row to column. A sequence's first matrix holds its initial
    distribution in row 0, and zeros below.
step : (sequences, steps)
    The matrix that leads into each step. It is −1 before and after the sequence.
log_emissions : (rows, states)
    The log-probability of an observation in each state.
emission : (sequences, steps)
    The row of `log_emissions` that is observed at each step.
"""
