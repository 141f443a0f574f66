"""The parts' steps and quantities, laid out by context and state for the engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array, concatenate, rows_where, scatter
from resight.engine.tape import Expr
from resight.formula.predictor import Theta
from resight.model.encounters.occasions import LEFT_OUT
from resight.model.layout import Unknowns
from resight.model.markov import unmarked
from resight.model.markov.initial_states import at_entry
from resight.model.markov.structure import Structure
from resight.model.markov.unmarked import Unmarked


@dataclass(frozen=True)
class Matrices[A: (Expr, np.ndarray)]:
    """All that the likelihood, a simulation or a decoding takes from the parameters: on a tape, or
    as numbers.

    Attributes
    ----------
    transitions : (contexts + kinds of entry, states, states)
        A kind of entry has its chances in row 0.
    quantities : each (contexts, living states)
        Those of each observation in turn, by name.
    told : each (contexts, living states)
        By column, the chance that it is filled in.
    misread : each (contexts, living states, codes)
        By column, the chance of each code on one look.
    observable : (contexts, living states)
        Where an animal can be when it is looked for.
    unmarked
        Only in a model that counts animals.
    """

    transitions: A
    quantities: Sequence[Mapping[str, A]]
    told: Mapping[str, A]
    misread: Mapping[str, A]
    observable: np.ndarray
    unmarked: Unmarked[A] | None = None

    @property
    def observing(self) -> list[A]:
        """Every array that is by context, but for the transitions."""
        quantities = [values for own in self.quantities for values in own.values()]
        return quantities + list(self.told.values()) + list(self.misread.values())

    @property
    def arrays(self) -> list[A]:
        """All of them."""
        found = [self.transitions] + self.observing
        return found + [self.unmarked.arriving, self.unmarked.seen] if self.unmarked else found

    def converted[B: (Expr, np.ndarray)](self, convert: Callable[[A], B]) -> Matrices[B]:
        """With each of the `arrays` converted, in turn."""
        return Matrices(
            convert(self.transitions),
            [{name: convert(values) for name, values in own.items()} for own in self.quantities],
            {name: convert(values) for name, values in self.told.items()},
            {name: convert(values) for name, values in self.misread.items()},
            self.observable,
            Unmarked(convert(self.unmarked.arriving), convert(self.unmarked.seen))
            if self.unmarked
            else None,
        )


def interleaved(sets: Sequence[Matrices[np.ndarray]]) -> Matrices[np.ndarray]:
    """Several as one, in which row r of set k is row r × sets + k."""
    stacks = (
        np.stack(arrays, axis=1) for arrays in zip(*(one.arrays for one in sets), strict=True)
    )
    return sets[0].converted(
        lambda array: next(stacks).reshape(len(sets) * len(array), *array.shape[1:])
    )


def one_set(matrices: Matrices[np.ndarray], k: int, sets: int) -> Matrices[np.ndarray]:
    """Return set `k` of so many that are `interleaved`."""
    return matrices.converted(lambda array: array[k::sets])


class _Reach(NamedTuple):
    """Which (context, living state) cells an animal can leave, be looked for in, and enter in."""

    left: np.ndarray
    observed: np.ndarray
    entered: np.ndarray


def build(structure: Structure, theta: Unknowns) -> Matrices[Expr]:
    """Call each rate on just the cells that can occur, so that it has no parameter for any other."""
    reach, lift, size = _reach(structure), theta.tape.lift, structure.states.size
    moves, initial = _moves(structure, theta, reach.left), _initial(structure, theta)
    top_rows = np.zeros((len(initial), size, size), bool)
    top_rows[:, 0, : structure.states.living] = True

    cells = structure.cells(reach.observed)
    given = [part.quantities(theta, cells) for part in structure.roles.observations]
    quantities = [
        {name: lift(scatter(reach.observed, values)) for name, values in own.items()}
        for own in given
    ]
    told = {}
    for name, shown in structure.roles.shown.items():
        if shown.told:
            asked = reach.observed | (reach.entered & structure.unsure(shown.factor).any())
            told[name] = lift(scatter(asked, shown.told(theta, structure.cells(asked)), 0.5))
    misread, read = {}, reach.observed | reach.entered
    for name, part in structure.roles.misreadings.items():
        chances = rows_where(read.ravel(), part.on_one_look(theta, structure.cells(read)), 0.0)
        misread[name] = lift(chances.reshape(*read.shape, -1))
    transitions = lift(concatenate([moves, scatter(top_rows, initial.reshape(-1))], 0))
    if not structure.occasions.counts_animals:
        return Matrices(transitions, quantities, told, misread, reach.observed)

    seen = scatter(
        reach.observed,
        structure.roles.first_detection.chance_seen(given[0], cells["season"].array.codes),
    )
    arriving = unmarked.arriving(structure, theta, initial, moves, seen, reach.left)
    if structure.states.waiting:
        transitions = lift(unmarked.with_waiting(structure, transitions, arriving))
    before_capture = Unmarked(lift(arriving), lift(seen))
    return Matrices(transitions, quantities, told, misread, reach.observed, before_capture)


def _moves(structure: Structure, theta: Theta | None, mask: np.ndarray) -> Array:
    """A transition matrix for each context, with rows of zeros outside `mask`."""
    cells, states, recovery = (
        structure.cells(mask, leaving=True),
        structure.states,
        structure.roles.recovery,
    )
    at_risk = ~cells[LEFT_OUT].to_numpy() if LEFT_OUT in cells else np.ones(len(cells), bool)
    survival = scatter(at_risk, structure.roles.mortality.survive(theta, cells[at_risk]), 1.0)[
        :, None
    ]
    fates = rows_where(at_risk, recovery.reported(theta, cells[at_risk]), 0.0) if recovery else 1.0
    to_living = states.joint(_steps(structure, theta, cells), survival)
    from_living = concatenate(
        [to_living, np.zeros((len(cells), states.waiting)), (1 - survival) * fates]
    )

    rows = concatenate(
        [from_living, np.eye(states.size)[states.living :], np.zeros((1, states.size))], 0
    )
    stays, unreached = len(cells) + np.arange(states.size - states.living), len(rows) - 1
    living_row = np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, unreached)
    return rows[np.column_stack([living_row, np.tile(stays, (len(mask), 1))])]


def _steps(structure: Structure, theta: Theta | None, cells: pd.DataFrame) -> dict[str, Array]:
    """Each factor's step.

    After the last survey only deaths are heard of, so no rate is spent on the last step.
    """
    occasions, steps = structure.occasions, {}
    only_deaths = structure.roles.recovery is not None and not occasions.surveyed[-1]
    matters = (cells["season"].array.codes < len(occasions.seasons) - 2) | (not only_deaths)
    for process in structure.roles.processes:
        factor = process.factor()
        unchanged = np.eye(len(factor.levels))[cells[factor.name].array.codes]
        stepped = process.step(theta, cells[matters]) if matters.any() else unchanged[:0]
        steps[factor.name] = rows_where(matters, stepped, unchanged)
    return steps


def _initial(structure: Structure, theta: Theta | None) -> Array:
    """The chance of each living state, for each kind of entry."""
    arrivals = structure.arrivals
    return at_entry(
        structure.roles.entries, structure.states, arrivals.cells, arrivals.known, theta
    )


def _reach(structure: Structure) -> _Reach:
    """Follow every animal through every state that it could be in, whatever was seen of it."""
    occasions, contexts, living = structure.occasions, structure.contexts, structure.states.living
    # The nodes of a quadrature all reach the same cells, so only the first is followed.
    variants = contexts.variants.reshape(-1, *occasions.active.shape) * contexts.width
    followed, left, observed, entered = np.zeros((4, len(contexts), living), bool)
    followed[variants[:, occasions.going_on]] = True
    can_move = np.asarray(_moves(structure, None, followed))[:, :living, :living] > 0

    can_arrive, now = (
        np.asarray(_initial(structure, None)) > 0,
        np.zeros((len(occasions.names), living), bool),
    )
    for t in range(len(occasions.seasons)):
        arriving = occasions.may_arrive[:, t]
        now[arriving] |= can_arrive[structure.arrivals.by_season[arriving, t]]
        for mask, when in (
            (left, occasions.going_on),
            (observed, occasions.watched),
            (entered, occasions.opening),
        ):
            i, state = np.nonzero(now & when[:, t, None])
            mask[variants[:, i, t], state] = True
        moving = occasions.going_on[:, t]
        now[moving] = (now[moving, :, None] & can_move[variants[:, moving, t]]).any((0, 2))
    observed &= structure.states.in_sight[:living]
    return _Reach(
        *(
            np.repeat(mask[:: contexts.width], contexts.width, axis=0)
            for mask in (left, observed, entered)
        )
    )
