"""A sum on a tape, rewritten with fewer terms."""

import numpy as np

from resight.engine.expression import linear
from resight.engine.kernel.encoding import ADD, MUL, SUB
from resight.engine.tape import Expr


def total(terms: Expr) -> Expr:
    """The sum of all of `terms`, with like terms collected.

    This is what finds sufficient statistics.
    """
    tape, weight = terms.tape, _weights_in_sum(terms)
    nodes = np.flatnonzero(weight)
    constant = tape.is_constant(nodes)
    constants, unknowns = nodes[constant], nodes[~constant]
    offset = weight[constants] @ tape.known[constants]
    return linear(weight[None, unknowns], Expr(tape, unknowns))[0] + offset


def _weights_in_sum(terms: Expr) -> np.ndarray:
    """How many times each node of the tape counts in the sum of `terms`, once sums and multiples
    are opened out.
    """
    tape = terms.tape
    weight = np.bincount(terms.nodes.ravel(), minlength=tape.size).astype(float)
    for run in reversed(tape.runs):
        # a view: a node that hands its weight to its operands is left with none
        own = weight[run.nodes]
        if run.op in (ADD, SUB):
            np.add.at(weight, run.a, own)
            np.add.at(weight, run.b, own if run.op == ADD else -own)
            own[:] = 0
        elif run.op == MUL:
            for factor, other in ((run.a, run.b), (run.b, run.a)):
                multiple = np.isfinite(tape.known[factor])
                np.add.at(weight, other[multiple], own[multiple] * tape.known[factor[multiple]])
                own[multiple] = 0
    return weight
