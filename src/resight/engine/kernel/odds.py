"""An `EXPIT_OF_SUM` within a block, with one exponential for all the rates that have the same
second operand.

A rate is mostly the expit of a part that animals share, such as a season's, plus a part of the
animal's own. Its odds are then the product of theirs, and an animal's own odds serve for every
season.
"""

from resight.engine.kernel import functions as f
from resight.engine.kernel.elementwise import taken
from resight.engine.kernel.lanes import inlined
from resight.engine.kernel.memory import Pointer

_MOST_SHARED = 40.0  # so the own odds overflow only where the rate is under 1e-290


@inlined
def against(shared: float) -> float:
    """The odds against a shared part.

    They are 0 if it is too extreme to be taken apart from the other.
    """
    return f.exp(-shared) if abs(shared) <= _MOST_SHARED else 0.0


@inlined
def forward(
    start: int, stop: int, a: Pointer, b: Pointer, shared_against: Pointer, value: Pointer
) -> None:
    """Work out these cells.

    `shared_against` has the odds `against` each shared cell, and 0 for any other.
    """
    at_hand, own_against = -1, value[0]
    for k in range(start, stop):
        is_worth_it = b[k] == at_hand or (k + 1 < stop and b[k] == b[k + 1])
        if is_worth_it and shared_against[a[k]] > 0:
            if b[k] != at_hand:
                at_hand, own_against = b[k], f.exp(0.0 - value[b[k]])
            value[k] = 1.0 / (own_against * shared_against[a[k]] + 1.0)
        else:
            value[k] = f.expit(value[a[k]] + value[b[k]])


@inlined
def backward(
    start: int, stop: int, a: Pointer, b: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Hand their adjoints on to both parts."""
    for k in range(stop - 1, start - 1, -1):
        seed = taken(adjoint, k)
        change = f.unless_zero(seed, seed * value[k] * (1.0 - value[k]))
        adjoint[a[k]] += change
        adjoint[b[k]] += change
