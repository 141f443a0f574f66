"""Animals before their first capture: when they arrive, and when and how they are first caught.

Arrays here are of shape (courses, nodes, steps, living states), and hold numbers or expressions on
a tape. A *course* is the covariates, season by season, that some animals have while they are
uncaught, and its *steps* are those seasons. A *node* is one value of the individual random effect,
in its quadrature. `Structure.unseen_courses` gives the *context*, or covariate pattern, of each.

Let aₜ be the chances of arriving in each state at step t, Γₜ the transition matrix, and pₜ the
chances of being seen. The animals that are there and still unmarked are

    uₜ = aₜ + (uₜ₋₁ ⊙ (1 − pₜ₋₁)) Γₜ₋₁,

and the chance of ever being caught is Σₜ uₜ · pₜ. It is computed as that sum, since
1 − P(never seen) would lose its digits where detection is tiny, and the optimiser would
follow the rounding error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate, exp, log, scatter, stack, where
from resight.formula.priors.prior import Theta
from resight.model.markov.matrices import Matrices, Reachable
from resight.model.markov.structure import Structure
from resight.model.protocols.processes import Newcomers

_TINY = 1e-300
_LEAST_MORTALITY = 1e-7  # which keeps 0 / 0 away where survival is 1


class Unmarked[A: Array](NamedTuple):
    """The chances that govern an animal up to its first capture."""

    arriving: A  # of being there for the first time at each step, and in each state
    chance_seen: A  # (contexts, living states) of being seen at all in a season


def unmarked_of[A: Array](matrices: Matrices[A]) -> Unmarked[A]:
    """Return the chances that `add_unmarked` put among some matrices."""
    return Unmarked(**matrices.extra)


def add_unmarked(
    structure: Structure, theta: Theta, matrices: Matrices[Array], reachable: Reachable
) -> Matrices[Array]:
    """Return the matrices with an `Unmarked` among them.

    If the model has a state for animals that have not yet arrived, its transitions are filled in.
    """
    context, state = np.nonzero(matrices.observable)
    given = {name: values[context, state] for name, values in matrices.quantities[0].items()}
    time = structure.contexts.time[context]
    chance_seen = structure.parts.first_detection.chance_seen(given, time)
    chance_seen = scatter(matrices.observable, chance_seen)

    transitions = matrices.transitions
    entry_matrices = slice(len(structure.contexts), None)  # Each has its distribution in row 0.
    initial = transitions[entry_matrices, 0, : structure.states.living]
    newcomers = structure.parts.newcomers
    if newcomers is None:
        arriving = initial[structure.unseen_courses.arrival]
    else:
        arriving = _arrivals(
            structure, newcomers, theta, initial, transitions, chance_seen, reachable
        )
    if structure.states.waiting:
        transitions = _with_arrival_transitions(structure, transitions, arriving)
    extra = Unmarked(arriving, chance_seen)._asdict()
    return replace(matrices, transitions=transitions, extra=extra)


def first_capture_chances[A: Array](
    structure: Structure, transitions: A, unmarked: Unmarked[A]
) -> Array:
    """Return the chance of being caught for the first time at each step, and in each state.

    Any leading axes of `unmarked.arriving` are kept.
    """
    context = structure.unseen_courses.context
    first_caught = []
    missed: Array | None = None
    for step in range(context.shape[-1]):
        uncaught: Array = unmarked.arriving[..., step, :]
        if missed is not None:
            uncaught = uncaught + _survivors(missed, transitions[context[..., step - 1]])
        chance_seen = unmarked.chance_seen[context[..., step]]
        first_caught.append(uncaught * chance_seen)
        missed = uncaught * (1 - chance_seen)
    return stack(first_caught, -2)


def chance_ever_caught[A: Array](structure: Structure, matrices: Matrices[A]) -> Array:
    """Return the chance of being caught at all, of shape (courses,)."""
    chances = first_capture_chances(structure, matrices.transitions, unmarked_of(matrices))
    return _sum_over_steps(chances, structure.quadrature.weights)


def _arrivals(
    structure: Structure,
    newcomers: Newcomers,
    theta: Theta,
    initial: Array,
    transitions: Array,
    chance_seen: Array,
    reachable: Reachable,
) -> Array:
    """Return the chance of being there for the first time at each step, and in each state.

    `initial` holds the chances of each state for each kind of arrival. An animal that comes between
    two surveys arrives at the second, if it is still alive.

    The expected population is projected forwards. Each season it gains the newcomers from outside
    (Jolly-Seber's entry), and recruits in proportion to itself (Pradel's recruitment). The arrivals
    are then scaled to sum to 1 in each course.
    """
    courses = structure.unseen_courses
    occasions = structure.occasions
    weights = structure.quadrature.weights
    step_count = int(occasions.may_arrive[0].sum())
    kinds_of_animal = structure.contexts.table.iloc[courses.context[:, 0, 0]]
    from_outside = newcomers.arrivals(theta, kinds_of_animal)
    per_capita = _per_capita_recruits(structure, newcomers, theta, reachable, step_count)
    timing = newcomers.arrival_timing()
    share_lost = newcomers.share_lost()
    in_population = structure.states.in_population.astype(float)

    nobody = np.zeros((*courses.context.shape[:2], structure.states.living))
    population: Array = nobody
    since_last_survey: Array = nobody  # those of the population that have come since then
    arrived: list[Array] = [nobody] * len(occasions.seasons)
    for time in range(step_count):
        next_survey = time + int(occasions.surveyed[time:].argmax())
        counted_at = time if timing == "at_surveys" else next_survey
        entry_shares = initial[courses.arrival[..., time]]
        new = from_outside[:, counted_at, None, None] * entry_shares
        if time > 0:
            last_context = courses.context[..., time - 1]
            moves = transitions[last_context]
            years = occasions.intervals[time - 1]
            if timing == "yearly" and years != 1:
                staying = _survivors(entry_shares, moves) * in_population
                new = new * _years_of_arrivals(staying.sum(-1), years)[..., None]
            if share_lost is not None:
                population = population * (1 - chance_seen[last_context] * share_lost[time - 1])
            recruits = _sum_in_one_step(population * per_capita[last_context], weights)
            new = new + recruits[:, None, None] * entry_shares
            population = _survivors(population, moves)
            since_last_survey = _survivors(since_last_survey, moves)
        population = population + new
        since_last_survey = since_last_survey + new
        if not occasions.surveyed[time]:
            continue

        arrived[time] = since_last_survey * in_population
        since_last_survey = nobody
        if timing == "net" and time > 0 and not occasions.surveyed[time - 1]:
            # After a gap in the surveys, `from_outside` counts only those alive at this survey.
            total = _sum_in_one_step(arrived[time], weights)
            rescaling = from_outside[:, time] / (total + _TINY)
            arrived[time] = arrived[time] * rescaling[:, None, None]

    numbers = stack(arrived, -2)
    return numbers / _sum_over_steps(numbers, weights)[:, None, None, None]


def _per_capita_recruits(
    structure: Structure, newcomers: Newcomers, theta: Theta, reachable: Reachable, step_count: int
) -> Array:
    """Return the recruits that an animal brings next season, of shape (contexts, living states)."""
    is_before_last_survey = structure.contexts.time < step_count - 1
    can_recruit = reachable.leaving & structure.states.living_in_sight
    can_recruit &= is_before_last_survey[:, None]
    cells = structure.cells(can_recruit, leaving=True)
    return scatter(can_recruit, newcomers.recruits(theta, cells))


def _years_of_arrivals(chance_staying: Array, years: float) -> Array:
    """Return how many newcomers are left at the end of an interval, if one arrives each year.

    `chance_staying` is that of neither dying nor leaving for good in the whole interval. With a
    yearly chance S of that, the result is 1 + S + S² + … = (1 − S^years) / (1 − S).
    """
    over_interval = chance_staying * (1 - _LEAST_MORTALITY)
    yearly = exp(log(over_interval) / years)
    return (1 - over_interval) / (1 - yearly)


def _with_arrival_transitions(structure: Structure, transitions: Array, arriving: Array) -> Array:
    """Return the transitions with the moves out of the state "not yet arrived" filled in.

    Those moves are in that state's row, and in row 0 of each history's first matrix. They hold the
    unconditional chances of arriving, so such a row does not sum to 1: to go on waiting has weight
    1, for as long as any animal can still come.
    """
    courses = structure.unseen_courses
    states = structure.states
    may_wait = np.append(structure.occasions.may_arrive[0, 1:], False)
    to_other_states = np.zeros((*arriving.shape[:-1], states.size - states.living))
    to_other_states[..., 0] = may_wait  # The waiting state is the first after the living.
    new_rows = concatenate([arriving, to_other_states]).reshape(-1, states.size)

    entry_matrix = len(structure.contexts) + courses.arrival[..., :1]
    matrix_into_step = np.concatenate([entry_matrix, courses.context[..., :-1]], -1)
    row_of_step = np.where(np.arange(len(may_wait)) > 0, states.living, 0)
    # For each (matrix, row), the index of the new row that replaces it, or −1.
    replacement = np.full(transitions.shape[:2], -1)
    new_row_index = np.arange(len(new_rows)).reshape(courses.context.shape)
    replacement[matrix_into_step, row_of_step] = new_row_index
    return where(replacement[..., None] >= 0, new_rows[replacement], transitions)


def _survivors(living: Array, moves: Array) -> Array:
    """Return the survivors by their next state, from matrices over all the states."""
    size = living.shape[-1]
    return (living[..., None] * moves[..., :size, :size]).sum(-2)


def _sum_in_one_step(numbers: Array, weights: np.ndarray) -> Array:
    """Sum one step's numbers (courses, nodes, states) over the states, and average over the nodes."""
    by_node = numbers.sum(-1)
    return (by_node * weights).sum(-1)


def _sum_over_steps(chances: Array, weights: np.ndarray) -> Array:
    """Sum over the states and the steps, and average over the nodes."""
    by_node = chances.sum(-1).sum(-1)
    return (by_node * weights).sum(-1)
