"""A hidden Markov model before it has parameters: its states, contexts, entries and record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.numbering import distinct
from resight.errors import InputError
from resight.model.build_context import BuildContext
from resight.model.encounters.contexts import Contexts
from resight.model.encounters.covariates import LEFT_OUT
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.quadrature import Quadrature
from resight.model.encounters.record import BLANK, Record
from resight.model.factor_settings import variables_of_factors
from resight.model.markov.states import States
from resight.model.model_settings import MarkovSettings
from resight.model.parts_by_kind import PartsByKind
from resight.model.protocols.part import Part

MAX_MATRIX_CELLS = 200_000_000  # contexts × states × states

# Animals are not pooled if there are at least so many, and a context has under so many on average.
_MIN_UNPOOLED_ANIMALS = 32
_MIN_SHARING_TO_POOL = 5


class Arrivals(NamedTuple):
    """The distinct ways in which animals enter. Each kind stands once for each quadrature node.

    Attributes
    ----------
    kind : (animals, nodes)
        Each animal's kind where its history opens.
    cells
        The context of each kind.
    known_level
        By factor, each kind's level, or `UNKNOWN_LEVEL`.
    by_season : (animals, seasons)
        The kind at the first node. It is negative where the animal may not arrive.
    """

    kind: np.ndarray
    cells: pd.DataFrame
    known_level: dict[str, np.ndarray]
    by_season: np.ndarray


class UnseenCourses(NamedTuple):
    """The distinct ways in which an animal can go unseen, up to its first capture.

    A course runs through every season if histories run from arrival, and otherwise only through the
    season of entry. Those seasons are its *steps*.

    Attributes
    ----------
    of_animal : (animals,)
        Each animal's course.
    time : (courses, steps)
        The time of each step.
    context, arrival : (courses, nodes, steps)
        The context, and the kind of arrival, which is negative after the last survey.
    """

    of_animal: np.ndarray
    time: np.ndarray
    context: np.ndarray
    arrival: np.ndarray


@dataclass(frozen=True)
class Structure:
    """A study, as a list of parts sees it."""

    parts: PartsByKind
    occasions: Occasions
    states: States
    contexts: Contexts
    quadrature: Quadrature
    record: Record

    @classmethod
    def from_parts[S: MarkovSettings](
        cls, build: BuildContext[S], part_list: Sequence[Part]
    ) -> Structure:
        """Work out the states that some parts make, and the contexts that their rates need."""
        parts = PartsByKind.from_parts(part_list)
        occasions = build.occasions
        if "deaths" in build.study and parts.fates is None:
            raise InputError(
                "This model cannot use deaths. To fit it without them, use "
                "study.replace(deaths=None)."
            )
        states = States.from_factors(
            [process.factor() for process in parts.processes],
            dead=1 + (parts.fates.fate_count() if parts.fates else 0),
            waiting=int(occasions.first_captures.from_arrival),
        )
        quadrature = Quadrature.for_rates(parts.rates.values(), build.settings.quadrature)
        record = _real_record(parts, occasions)
        contexts = Contexts.from_occasions(
            occasions,
            _context_variables(parts, occasions, build.settings),
            record,
            parts.release.possible_releases() if parts.release else (),
            quadrature,
        )
        if len(contexts) * states.size**2 > MAX_MATRIX_CELLS:
            raise InputError(
                "The model is too large for memory. Round its covariates, or use fewer states."
            )
        return cls(parts, occasions, states, contexts, quadrature, record)

    def with_parts(self, part_list: Sequence[Part]) -> Structure:
        """Return the structure for the same parts made again, now with their rates bound."""
        return replace(self, parts=PartsByKind.from_parts(part_list))

    @cached_property
    def is_unpooled(self) -> bool:
        """Whether so few animals share their rates that vector instructions gain more than pooling."""
        context_of_occasion = self.contexts.variants[0, 0][self.occasions.followed]
        mean_sharing = len(context_of_occasion) / len(pd.unique(context_of_occasion))
        has_enough_animals = self.occasions.animal_count >= _MIN_UNPOOLED_ANIMALS
        return has_enough_animals and mean_sharing < _MIN_SHARING_TO_POOL

    def cells(self, mask: np.ndarray, leaving: bool = False) -> pd.DataFrame:
        """Return a cell for each (context, living state) in a mask, with the parts' variables."""
        context, state = np.nonzero(mask)
        cells = self.contexts.table.iloc[context].reset_index(drop=True)
        cells = cells.assign(**self.states.variables(state))
        for part in self.parts.in_order:
            cells = part.add_variables(cells, leaving)
        return cells

    @cached_property
    def arrivals(self) -> Arrivals:
        """The kinds of entry. Animals enter alike in one context, if the same is known of them."""
        node_count = self.contexts.node_count
        nodes = np.arange(node_count)
        animal, time = np.nonzero(self.occasions.may_arrive)
        context = self._contexts_if_unseen(animal, time)
        known_level = {
            name: entry.known_level[animal] for name, entry in self.parts.entries.items()
        }
        kind, example = distinct(context, *known_level.values())

        by_season = np.full(self.occasions.shape, -node_count)
        by_season[animal, time] = kind * node_count
        at_each_node = context[example, None] + nodes
        return Arrivals(
            kind=by_season[self.occasions.opening][:, None] + nodes,
            cells=self.contexts.table.iloc[at_each_node.ravel()],
            known_level={
                name: level[example].repeat(node_count) for name, level in known_level.items()
            },
            by_season=by_season,
        )

    @cached_property
    def unseen_courses(self) -> UnseenCourses:
        """The ways of going unseen. Animals would go unseen alike if they may arrive alike."""
        occasions = self.occasions
        by_season = self.arrivals.by_season
        course_of_animal, example = distinct(*by_season.T)
        animal = example[:, None]
        if occasions.first_captures.from_arrival:
            time = np.tile(np.arange(len(occasions.seasons)), (len(animal), 1))
        else:
            time = occasions.first_time[animal]
        nodes = np.arange(self.contexts.node_count)[:, None]
        return UnseenCourses(
            of_animal=course_of_animal,
            time=time,
            context=self._contexts_if_unseen(animal, time)[:, None] + nodes,
            arrival=by_season[animal, time][:, None] + nodes,
        )

    def blank_record(self, animal_count: int) -> Record:
        """Return a record of so many animals, in which nothing is seen."""
        shape = (animal_count, len(self.occasions.seasons))
        columns = {}
        for name, real in self.record.items():
            empty = BLANK if name in self.parts.shown_factors else 0
            columns[name] = np.full(shape, empty, real.dtype)
        return Record(columns)

    def entry_matrix(self, animal: np.ndarray, node: np.ndarray) -> np.ndarray:
        """Return the index of the transition matrix that holds each animal's state at entry."""
        return len(self.contexts) + self.arrivals.kind[animal, node]

    def as_sightings(self, rows: Record) -> dict[str, ArrayLike]:
        """Return some rows of a record as columns of the table `sightings`."""
        columns: dict[str, ArrayLike] = {}
        for part in self.parts.recorded:
            columns |= part.as_sightings(rows)
        return columns

    def _contexts_if_unseen(self, animal: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the contexts, at the first node, of animals that have not been seen before."""
        never_seen = Record({**self.record, "seen": np.zeros_like(self.record["seen"])})
        return self.contexts.at(never_seen, animal, time)


def _real_record(parts: PartsByKind, occasions: Occasions) -> Record:
    """Gather the real columns of every part."""
    columns = {"seen": occasions.caught.astype(int)}
    for part in parts.recorded:
        for name, values in part.recorded_columns().items():
            if columns.setdefault(name, values) is not values:
                raise ValueError(f"Two parts both record a column called '{name}'.")
    return Record(columns)


def _context_variables(
    parts: PartsByKind, occasions: Occasions, settings: MarkovSettings
) -> set[str]:
    """Return the variables that a model reads from the study, and not from the hidden state."""
    names: set[str] = set()
    for part in parts.in_order:
        names.update(part.variables_read())
    for rate in parts.rates.values():
        names |= rate.base_variables
    if occasions.interval_left_out.any():
        names.add(LEFT_OUT)
    return names - {*settings.state_variables, *variables_of_factors(settings.factors)}
