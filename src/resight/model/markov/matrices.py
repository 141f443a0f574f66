"""The transition matrices and the observations' quantities, laid out by context and state.

Each rate is called on just the cells that can occur, so that it has no parameter for any other.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, rows_where, scatter
from resight.engine.tape import Operand
from resight.formula.priors.prior import Theta
from resight.model.encounters.covariates import LEFT_OUT
from resight.model.markov.initial_states import initial_probabilities
from resight.model.markov.structure import Structure


@dataclass(frozen=True)
class Matrices[A: Array]:
    """Everything that a likelihood, a simulation or a decoding takes from the parameters.

    The arrays are either on a tape or numbers.

    Attributes
    ----------
    transitions : (contexts + kinds of entry, states, states)
        A kind of entry has its initial probabilities in row 0.
    quantities : each (contexts, living states)
        The quantities of each observation in turn, by name.
    recording : each (contexts, living states)
        By column, the chance that it is filled in.
    misreading : each (contexts, living states, codes)
        By column, the chance of each code on one look.
    observable : (contexts, living states)
        A mask of where an animal can be when it is looked for.
    extra
        Further arrays by name, which a model that counts animals needs.
    """

    transitions: A
    quantities: Sequence[Mapping[str, A]]
    recording: Mapping[str, A]
    misreading: Mapping[str, A]
    observable: np.ndarray
    extra: Mapping[str, A] = field(default_factory=dict)

    @property
    def observation_arrays(self) -> list[A]:
        """The arrays that say how animals are observed. Each has a first axis over the contexts."""
        arrays: list[A] = []
        for by_name in [*self.quantities, self.recording, self.misreading]:
            arrays += by_name.values()
        return arrays

    @property
    def arrays(self) -> list[A]:
        """Every array that depends on the parameters."""
        return [self.transitions, *self.observation_arrays, *self.extra.values()]

    def map_arrays[B: Array](self, convert: Callable[[A], B]) -> Matrices[B]:
        """Return the matrices with a function applied to each of their `arrays`, in that order."""

        def convert_each(by_name: Mapping[str, A]) -> dict[str, B]:
            return {name: convert(values) for name, values in by_name.items()}

        return Matrices(
            transitions=convert(self.transitions),
            quantities=[convert_each(by_name) for by_name in self.quantities],
            recording=convert_each(self.recording),
            misreading=convert_each(self.misreading),
            observable=self.observable,
            extra=convert_each(self.extra),
        )

    def flatten(self) -> Array:
        """Return the values of all the `arrays` in one vector."""
        return concatenate([array.reshape(-1) for array in self.arrays])

    def unflatten[B: Array](self, vector: B) -> Matrices[B]:
        """Return matrices of these shapes, with the values in a vector such as `flatten` gives."""
        start = 0

        def take_next(array: A) -> B:
            nonlocal start
            stop = start + int(np.prod(array.shape))
            piece = vector[start:stop].reshape(array.shape)
            start = stop
            return piece  # type: ignore[return-value]  # a slice has the type of its vector

        return self.map_arrays(take_next)


def interleave(sets: Sequence[Matrices[np.ndarray]]) -> Matrices[np.ndarray]:
    """Return several sets of matrices as one, in which row r of set k is row r × sets + k."""
    arrays_by_set = [matrices.arrays for matrices in sets]
    corresponding = zip(*arrays_by_set, strict=True)

    def interleave_next(array: np.ndarray) -> np.ndarray:
        stacked = np.stack(next(corresponding), axis=1)
        return stacked.reshape(len(sets) * len(array), *array.shape[1:])

    return sets[0].map_arrays(interleave_next)


def one_set(matrices: Matrices[np.ndarray], index: int, set_count: int) -> Matrices[np.ndarray]:
    """Return one of the sets of matrices that were interleaved."""
    return matrices.map_arrays(lambda array: array[index::set_count])


class Reachable(NamedTuple):
    """Masks (contexts, living states) of where an animal can be, whatever was seen of it."""

    leaving: np.ndarray  # as it starts an interval
    observed: np.ndarray  # as it is looked for
    entering: np.ndarray  # as its history opens


def find_reachable(structure: Structure) -> Reachable:
    """Follow every animal through every state that it could be in, by the rates' exact zeros."""
    occasions = structure.occasions
    contexts = structure.contexts
    living = structure.states.living

    # The nodes of a quadrature all reach the same cells, so only the first is followed.
    variants = contexts.variants.reshape(-1, *occasions.shape) * contexts.node_count
    any_state = np.zeros((len(contexts), living), bool)
    any_state[variants[:, occasions.followed_to_next]] = True
    moves = np.asarray(_transition_matrices(structure, None, any_state))
    can_move = moves[:, :living, :living] > 0
    can_arrive = np.asarray(_entry_probabilities(structure, None)) > 0

    leaving, observed, entering = np.zeros((3, len(contexts), living), bool)
    masks_and_occasions = [
        (leaving, occasions.followed_to_next),
        (observed, occasions.searched),
        (entering, occasions.opening),
    ]
    may_be_in = np.zeros((occasions.animal_count, living), bool)
    for time in range(len(occasions.seasons)):
        is_arriving = occasions.may_arrive[:, time]
        may_be_in[is_arriving] |= can_arrive[structure.arrivals.by_season[is_arriving, time]]
        for mask, when in masks_and_occasions:
            animal, state = np.nonzero(may_be_in & when[:, time, None])
            mask[variants[:, animal, time], state] = True
        is_moving = occasions.followed_to_next[:, time]
        possible_moves = may_be_in[is_moving, :, None] & can_move[variants[:, is_moving, time]]
        may_be_in[is_moving] = possible_moves.any((0, 2))
    observed &= structure.states.living_in_sight

    def at_every_node(mask: np.ndarray) -> np.ndarray:
        return np.repeat(mask[:: contexts.node_count], contexts.node_count, axis=0)

    return Reachable(at_every_node(leaving), at_every_node(observed), at_every_node(entering))


def build_matrices(structure: Structure, theta: Theta, reachable: Reachable) -> Matrices[Array]:
    """Call each part on the cells that can occur, and lay out what it gives."""
    states = structure.states
    moves = _transition_matrices(structure, theta, reachable.leaving)
    initial = _entry_probabilities(structure, theta)
    is_initial = np.zeros((len(initial), states.size, states.size), bool)
    is_initial[:, 0, : states.living] = True
    entry_matrices = scatter(is_initial, initial.reshape(-1))

    observed_cells = structure.cells(reachable.observed)
    quantities = []
    for observation in structure.parts.observations:
        by_name = observation.quantities(theta, observed_cells)
        quantities.append({name: scatter(reachable.observed, by_name[name]) for name in by_name})

    return Matrices(
        transitions=concatenate([moves, entry_matrices], 0),
        quantities=quantities,
        recording=_recording_probabilities(structure, theta, reachable),
        misreading=_misreading_probabilities(structure, theta, reachable),
        observable=reachable.observed,
    )


def _transition_matrices(structure: Structure, theta: Theta | None, mask: np.ndarray) -> Array:
    """Return a transition matrix for each context. The rows of states outside `mask` are zeros."""
    states = structure.states
    parts = structure.parts
    cells = structure.cells(mask, leaving=True)
    is_at_risk = ~cells[LEFT_OUT].to_numpy() if LEFT_OUT in cells else np.ones(len(cells), bool)
    survival = parts.mortality.survival_probability(theta, cells[is_at_risk])
    survival = scatter(is_at_risk, survival, 1.0)[:, None]
    fates: Operand = 1.0
    if parts.fates:
        fates = rows_where(
            is_at_risk, parts.fates.fate_probabilities(theta, cells[is_at_risk]), 0.0
        )

    to_living = states.joint_probabilities(_factor_transitions(structure, theta, cells), survival)
    to_waiting = np.zeros((len(cells), states.waiting))
    to_dead = (1 - survival) * fates
    from_living = concatenate([to_living, to_waiting, to_dead])

    # Every matrix takes its rows from one table: a row for each cell, a row for each state that is
    # never left, and a row of zeros.
    staying_rows = np.eye(states.size)[states.living :]
    rows = concatenate([from_living, staying_rows, np.zeros((1, states.size))], 0)
    cell_row = np.cumsum(mask).reshape(mask.shape) - 1
    living_row = np.where(mask, cell_row, len(rows) - 1)
    staying_row = np.tile(len(cells) + np.arange(len(staying_rows)), (len(mask), 1))
    return rows[np.column_stack([living_row, staying_row])]


def _factor_transitions(
    structure: Structure, theta: Theta | None, cells: pd.DataFrame
) -> dict[str, Array]:
    """Return each factor's chances next season, by name, each of shape (cells, levels).

    If the last interval closes with no survey, only fates are heard of. So no rate is spent on it.
    """
    occasions = structure.occasions
    matters = np.ones(len(cells), bool)
    if structure.parts.fates and not occasions.surveyed[-1]:
        last_interval = len(occasions.seasons) - 2
        matters = cells["season"].array.codes < last_interval

    by_factor = {}
    for process in structure.parts.processes:
        factor = process.factor()
        unchanged = factor.stay(cells)
        if matters.any():
            probabilities = process.transition_probabilities(theta, cells[matters])
            by_factor[factor.name] = rows_where(matters, probabilities, unchanged)
        else:
            by_factor[factor.name] = unchanged
    return by_factor


def _entry_probabilities(structure: Structure, theta: Theta | None) -> Array:
    """Return the chance of each living state, for each kind of entry."""
    arrivals = structure.arrivals
    return initial_probabilities(
        structure.parts.entries, structure.states, arrivals.cells, arrivals.known_level, theta
    )


def _recording_probabilities(
    structure: Structure, theta: Theta, reachable: Reachable
) -> dict[str, Array]:
    """Return the chance that each column is filled in, for those that have a rate for that."""
    by_column = {}
    for name, shown in structure.parts.shown_factors.items():
        if shown.recording_rate is None:
            continue
        mask = reachable.observed
        if structure.parts.entries[shown.factor].is_unknown.any():
            mask = mask | reachable.entering
        chances = shown.recording_rate(theta, structure.cells(mask))
        by_column[name] = scatter(mask, chances, 0.5)
    return by_column


def _misreading_probabilities(
    structure: Structure, theta: Theta, reachable: Reachable
) -> dict[str, Array]:
    """Return the chance of each code on one look, for each column that can be misread."""
    mask = reachable.observed | reachable.entering
    by_column = {}
    for name, misreading in structure.parts.misreadings.items():
        chances = misreading.chances_on_one_look(theta, structure.cells(mask))
        by_column[name] = rows_where(mask.ravel(), chances, 0.0).reshape(*mask.shape, -1)
    return by_column
