"""A run of `EXPIT_OF_SUM` within a block, with one exponential for all of an animal's rates.

A rate is mostly the expit of a part `a` that animals share, such as a season's effect, plus an
individual part `b`. The odds against it are then the product of the odds against each part:

    expit(a + b) = 1 / (exp(−a) exp(−b) + 1)

The shared odds exp(−a) are computed once for all blocks, and an animal's exp(−b) serves for every
season.
"""

from resight.engine.kernel.elementwise import take_adjoint
from resight.engine.kernel.functions import exp, expit, unless_zero
from resight.engine.kernel.lanes import inlined
from resight.engine.kernel.memory import Pointer

# Within this limit, the individual odds overflow only where the rate is under 1e-290.
_MAX_SHARED_LOGIT = 40.0


@inlined
def odds_against(logit: float) -> float:
    """Return exp(−logit) for a shared part, or 0 if that is too extreme to be factored out."""
    return exp(-logit) if abs(logit) <= _MAX_SHARED_LOGIT else 0.0


@inlined
def forward(
    start: int, stop: int, a: Pointer, b: Pointer, shared_odds: Pointer, value: Pointer
) -> None:
    """Set the values of the cells from `start` up to `stop`.

    `shared_odds` has the `odds_against` each shared cell, and 0 for any other cell. Cells with the
    same individual part are neighbours.
    """
    individual_cell = -1  # the cell whose odds are in `individual_odds`
    individual_odds = value[0]  # any value of the right type
    for k in range(start, stop):
        is_reused = b[k] == individual_cell or (k + 1 < stop and b[k] == b[k + 1])
        if is_reused and shared_odds[a[k]] > 0:
            if b[k] != individual_cell:
                individual_cell = b[k]
                individual_odds = exp(0.0 - value[b[k]])
            value[k] = 1.0 / (individual_odds * shared_odds[a[k]] + 1.0)
        else:
            value[k] = expit(value[a[k]] + value[b[k]])


@inlined
def backward(
    start: int, stop: int, a: Pointer, b: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Pass the adjoints of the cells from `start` up to `stop` back to both parts."""
    for k in range(stop - 1, start - 1, -1):
        seed = take_adjoint(adjoint, k)
        rate = value[k]
        change = unless_zero(seed, seed * rate * (1.0 - rate))
        adjoint[a[k]] += change
        adjoint[b[k]] += change
