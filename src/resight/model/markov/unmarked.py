"""Animals before their first capture: when they arrive, and when and in which state they are first
caught.

Arrays are (courses, nodes, steps, living states), as `Structure.courses` lays them out, on a tape
or as numbers.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate, exp, log, scatter, stack, where
from resight.formula.predictor import Theta
from resight.model.markov.structure import Structure

_TINY = 1e-300
_MORTAL = 1e-7  # a chance of death that keeps 0 / 0 away where survival is 1


class Unmarked[A: Array](NamedTuple):
    """What the parameters say of them."""

    arriving: A  # the chance of being there for the first time at each step, and in each state
    seen: A  # (contexts, living states): the chance of being seen in a season


def arriving(
    structure: Structure, theta: Theta, initial: Array, moves: Array, seen: Array, left: np.ndarray
) -> Array:
    """Return the chance of being there for the first time at each step, and in each state.

    It takes the `initial` chances of each kind of arrival, the `moves` from the cells that can be
    `left`, and each cell's chance of being `seen`. One that comes between two surveys arrives at
    the second, if it is still alive.
    """
    courses, occasions, newcomers = (
        structure.courses,
        structure.occasions,
        structure.roles.newcomers,
    )
    if newcomers is None:
        return initial[courses.arrival]
    states, weights = structure.states, structure.quadrature.weights
    steps = int(occasions.may_arrive[0].sum())
    from_outside = newcomers.arrivals(
        theta, structure.contexts.table.iloc[courses.context[:, 0, 0]]
    )
    breeding = (
        left & states.in_sight[: states.living] & (structure.contexts.time < steps - 1)[:, None]
    )
    recruits = scatter(breeding, newcomers.recruits(theta, structure.cells(breeding, leaving=True)))

    nobody = np.zeros((*courses.context.shape[:2], states.living))
    everyone: Array = nobody
    unsurveyed: Array = nobody  # those of them that have come since the last survey
    arrived: list[Array] = [nobody] * len(occasions.seasons)
    arrival = newcomers.arrival()
    share_lost = newcomers.share_lost()
    for t in range(steps):
        next_survey = t + int(occasions.surveyed[t:].argmax())
        entering = initial[courses.arrival[..., t]]
        new = from_outside[:, t if arrival == "at_surveys" else next_survey, None, None] * entering
        if t:
            before = courses.context[..., t - 1]
            if arrival == "yearly" and occasions.intervals[t - 1] != 1:
                new = (
                    new
                    * _years_of_survivors(entering, moves[before], occasions.intervals[t - 1])[
                        ..., None
                    ]
                )
            if share_lost is not None:
                everyone = everyone * (1 - seen[before] * share_lost[t - 1])
            recruited = ((everyone * recruits[before]).sum(-1) * weights).sum(-1)
            new = new + recruited[:, None, None] * entering
            everyone = _moved(everyone, moves[before])
            unsurveyed = _moved(unsurveyed, moves[before])
        everyone = everyone + new
        unsurveyed = unsurveyed + new
        if occasions.surveyed[t]:
            arrived[t] = unsurveyed * (1.0 * states.in_population)
            unsurveyed = nobody
            if arrival == "net" and t and not occasions.surveyed[t - 1]:
                in_all = (arrived[t].sum(-1) * weights).sum(-1)
                arrived[t] = arrived[t] * (from_outside[:, t] / (in_all + _TINY))[:, None, None]
    found = stack(arrived, -2)
    return found / _in_all(found, weights)[:, None, None, None]


def _years_of_survivors(entering: Array, moves: Array, years: float) -> Array:
    """Return the newcomers that are alive after an interval of steady arrival, in units of one
    year's.

    With a yearly survival S, that is (1 − S^years) / (1 − S).
    """
    survival = _moved(entering, moves).sum(-1) * (1 - _MORTAL)
    return (1 - survival) / (1 - exp(log(survival) / years))


def with_waiting(structure: Structure, transitions: Array, arriving: Array) -> Array:
    """The transitions, with the way out of waiting: in the row of that state, and in each history's
    first matrix.

    The weights are the chances of arriving themselves, so waiting has weight 1 for as long as any
    can still come.
    """
    courses, states = structure.courses, structure.states
    may_wait = np.append(structure.occasions.may_arrive[0, 1:], False)
    rest = np.zeros((*arriving.shape[:-1], states.size - states.living))
    rest[..., 0] = may_wait
    rows = concatenate([arriving, rest])

    first = len(structure.contexts) + courses.arrival[..., :1]
    # that which leads into each step
    matrix = np.concatenate([first, courses.context[..., :-1]], -1)
    origin = np.where(np.arange(len(may_wait)) > 0, states.living, 0)
    place = np.full(transitions.shape[:2], -1)
    place[matrix, origin] = np.arange(matrix.size).reshape(matrix.shape)
    return where(place[..., None] >= 0, rows.reshape(-1, states.size)[place], transitions)


def first_captures[A: Array](structure: Structure, transitions: A, unmarked: Unmarked[A]) -> Array:
    """The chance of being caught for the first time at each step, and in each state.

    Leading axes are kept.
    """
    context, caught = structure.courses.context, []
    missed: Array | None = None
    for step in range(context.shape[-1]):
        there, seen = unmarked.arriving[..., step, :], unmarked.seen[context[..., step]]
        uncaught = (
            there if missed is None else there + _moved(missed, transitions[context[..., step - 1]])
        )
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
