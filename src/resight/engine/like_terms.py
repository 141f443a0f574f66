"""Collecting the like terms of a sum on a tape, which is what finds sufficient statistics.

A log-likelihood is a sum over animals, and each animal's term is itself made of sums and constant
multiples of nodes that many animals share, such as ln φ for one season. Opened out, the whole is

    Σ_i term[i] = Σ_k w[k] v[k] + constant

where the v[k] are the nodes that are neither sums nor multiples. The weight w[k] is how many times
node k counts: for ln φ, the number of animals known to survive. The weights depend on the data
alone, so they are found once, by one pass backwards along the tape, as adjoints are. After that, a
gradient's cost grows with the number of distinct nodes and not with the number of animals.
"""

import numpy as np

from resight.engine.expression import linear
from resight.engine.kernel.encoding import ADD, MUL, SUB
from resight.engine.tape import Expr


def total(terms: Expr) -> Expr:
    """Return the sum of all of `terms`, with like terms collected."""
    tape = terms.tape
    weight = _weights_in_sum(terms)
    nodes = np.flatnonzero(weight)
    is_constant = tape.is_constant(nodes)
    constants = nodes[is_constant]
    unknowns = nodes[~is_constant]
    constant_part = weight[constants] @ tape.known[constants]
    weighted_sum = linear(weight[None, unknowns], Expr(tape, unknowns))[0]
    return weighted_sum + constant_part


def _weights_in_sum(terms: Expr) -> np.ndarray:
    """Return how many times each node counts in the sum, once sums and multiples are opened out."""
    tape = terms.tape
    weight = np.bincount(terms.nodes.ravel(), minlength=tape.size).astype(float)
    for run in reversed(tape.runs):
        # This is a view, so a node that hands its weight to its operands can be left with none.
        run_weight = weight[run.nodes]
        if run.op in (ADD, SUB):
            sign = 1 if run.op == ADD else -1
            np.add.at(weight, run.a, run_weight)
            np.add.at(weight, run.b, sign * run_weight)
            run_weight[:] = 0
        elif run.op == MUL:
            for factor, other in [(run.a, run.b), (run.b, run.a)]:
                multiplier = tape.known[factor]
                is_multiple = np.isfinite(multiplier)
                passed_on = run_weight[is_multiple] * multiplier[is_multiple]
                np.add.at(weight, other[is_multiple], passed_on)
                run_weight[is_multiple] = 0
    return weight
