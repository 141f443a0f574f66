"""Putting the levels of hidden classes in one order, against label switching.

If nothing in the data tells two levels of a factor apart, the likelihood is the same when they
trade places, and the posterior has a mode for each order (Stephens 2000). No part says which of its
levels can swap. Instead:

1. `swaps.py` finds the linear map S of the parameters that trades two levels in every rate. It is
   kept only if L(Sθ) = L(θ) for every animal, at a random θ. So any coding of a formula works, and
   whatever tells the levels apart is noticed.
2. `hidden_classes.py` says which order is wanted: that in which the first rate that reads the
   factor rises, or in which each level is the one most often recorded as it.
3. `relabelling.py` applies the swaps to each draw, to a maximum, or to a simulation's truth. It
   also makes the prior symmetric, as Σ p(Sθ) over all orders, so that all chains have one target.
"""
