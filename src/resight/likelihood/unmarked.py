"""Animals before their first capture: when they arrive, and when and in which state they are first caught.

Arrays are (courses, nodes, steps, living states), as `Structure.courses` lays them out, on a tape or as numbers.
"""

from typing import NamedTuple

import numpy as np

from resight.formula.predictor import Theta
from resight.hmm.expression import Array, concatenate, scatter, stack, where
from resight.likelihood.structure import Structure


class Unmarked[A: Array](NamedTuple):
    """What the parameters say of them."""

    arriving: A  # the chance of being there for the first time at each step, and in each state
    seen: A  # (contexts, living states): the chance of being seen in a season


def arriving(structure: Structure, theta: Theta, initial: Array, moves: Array, left: np.ndarray) -> Array:
    """From the `initial` chances of each kind of arrival, and the `moves` from the cells that can be `left`.

    One that comes between two surveys arrives at the second, if it is still alive.
    """
    courses, occasions, newcomers = structure.courses, structure.occasions, structure.roles.newcomers
    if newcomers is None:
        return initial[courses.arrival]
    states, weights = structure.states, structure.quadrature.weights
    steps = int(occasions.may_arrive[0].sum())
    from_outside = newcomers.arrivals(theta, structure.contexts.table.iloc[courses.context[:, 0, 0]])
    breeding = left & states.in_sight[: states.living] & (structure.contexts.time < steps - 1)[:, None]
    recruits = scatter(breeding, newcomers.recruits(theta, structure.cells(breeding, leaving=True)))

    nobody = np.zeros((*courses.context.shape[:2], states.living))
    everyone: Array = nobody
    unsurveyed: Array = nobody  # those of them that have come since the last survey
    arrived: list[Array] = [nobody] * len(occasions.seasons)
    for t in range(steps):
        number = from_outside[:, t]
        if t:
            before = courses.context[..., t - 1]
            number = number + ((everyone * recruits[before]).sum(-1) * weights).sum(-1)
            everyone, unsurveyed = _moved(everyone, moves[before]), _moved(unsurveyed, moves[before])
        new = number[:, None, None] * initial[courses.arrival[..., t]]
        everyone, unsurveyed = everyone + new, unsurveyed + new
        if occasions.surveyed[t]:
            arrived[t], unsurveyed = unsurveyed * (1.0 * states.in_population), nobody
    found = stack(arrived, -2)
    return found / _in_all(found, weights)[:, None, None, None]


def with_waiting(structure: Structure, transitions: Array, arriving: Array) -> Array:
    """The transitions, with the way out of waiting: in the row of that state, and in each history's first matrix.

    The weights are the chances of arriving themselves, so waiting has weight 1 for as long as any can still come.
    """
    courses, states = structure.courses, structure.states
    may_wait = np.append(structure.occasions.may_arrive[0, 1:], False)
    rest = np.zeros((*arriving.shape[:-1], states.size - states.living))
    rest[..., 0] = may_wait
    rows = concatenate([arriving, rest])

    first = len(structure.contexts) + courses.arrival[..., :1]
    matrix = np.concatenate([first, courses.context[..., :-1]], -1)  # that which leads into each step
    origin = np.where(np.arange(len(may_wait)) > 0, states.living, 0)
    place = np.full(transitions.shape[:2], -1)
    place[matrix, origin] = np.arange(matrix.size).reshape(matrix.shape)
    return where(place[..., None] >= 0, rows.reshape(-1, states.size)[place], transitions)


def first_captures[A: Array](structure: Structure, transitions: A, unmarked: Unmarked[A]) -> Array:
    """The chance of being caught for the first time at each step, and in each state. Leading axes are kept."""
    context, caught = structure.courses.context, []
    missed: Array | None = None
    for step in range(context.shape[-1]):
        there, seen = unmarked.arriving[..., step, :], unmarked.seen[context[..., step]]
        uncaught = there if missed is None else there + _moved(missed, transitions[context[..., step - 1]])
        caught.append(uncaught * seen)
        missed = uncaught * (1 - seen)
    return stack(caught, -2)


def ever_seen[A: Array](structure: Structure, transitions: A, unmarked: Unmarked[A]) -> Array:
    """The chance of being caught at all, as (courses,)."""
    return _in_all(first_captures(structure, transitions, unmarked), structure.quadrature.weights)


def _moved(living: Array, moves: Array) -> Array:
    """The survivors by their next state, from matrices over all the states."""
    size = living.shape[-1]
    return (living[..., None] * moves[..., :size, :size]).sum(-2)


def _in_all(chances: Array, weights: np.ndarray) -> Array:
    return (chances.sum(-1).sum(-1) * weights).sum(-1)
