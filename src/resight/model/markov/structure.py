"""What a hidden Markov model is before it has parameters: its states, contexts, entries and record."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.expression import Array
from resight.engine.numbering import distinct
from resight.engine.tape import Operand
from resight.errors import InputError
from resight.model.build_context import BuildContext
from resight.model.encounters.contexts import Contexts
from resight.model.encounters.occasions import LEFT_OUT, Occasions
from resight.model.encounters.quadrature import Quadrature
from resight.model.encounters.record import BLANK, Record
from resight.model.factor_settings import variables_of_factors
from resight.model.model_settings import MarkovSettings
from resight.model.parts_by_kind import Roles, rates_of
from resight.model.protocols import Factor, Part, Recorded, Recovery

MOST_STATES = 400
_LEAST_APART, _MOST_SHARING = 32, 5  # animals; and animals in a context, on average
MOST_CELLS = 200_000_000  # contexts × states × states


@dataclass(frozen=True)
class States:
    """Every combination of the factors' levels.

    Those are the `living` states, and the `dead` come after them.

    The last is for the dead that were never found. Where histories run from arrival, one state
    stands between the living and the dead, for the animals that are `waiting` to arrive.
    """

    factors: Mapping[str, Factor]
    codes: Mapping[str, np.ndarray]  # each factor's level in each living state
    living: int
    dead: int
    waiting: int  # 1 or 0

    @classmethod
    def of(cls, factors: Sequence[Factor], dead: int, waiting: bool = False) -> States:
        """The product of these factors."""
        shape = [len(factor.levels) for factor in factors]
        if (living := math.prod(shape)) > MOST_STATES:
            product = " × ".join(
                f"{len(one.levels)} of {one.name}" for one in factors if len(one.levels) > 1
            )
            raise InputError(
                f"The model has {living:,} states, and the limit is {MOST_STATES}: its levels are "
                f"{product}. Merge some levels, or leave out a factor."
            )
        by_name = {factor.name: factor for factor in factors}
        codes = np.indices(shape).reshape(len(shape), living)
        return cls(by_name, dict(zip(by_name, codes, strict=True)), living, dead, int(waiting))

    @property
    def size(self) -> int:
        """How many there are in all."""
        return self.living + self.waiting + self.dead

    @cached_property
    def in_sight(self) -> np.ndarray:
        """In which of all the states an animal can be seen."""
        hidden = [
            np.isin(one.levels, one.out_of_sight)[self.codes[name]]
            for name, one in self.factors.items()
        ]
        return np.append(~np.any(hidden, axis=0), np.zeros(self.size - self.living, bool))

    @cached_property
    def in_population(self) -> np.ndarray:
        """In which of the living states an animal has not left for good."""
        return ~np.any(
            [np.isin(one.levels, one.gone)[self.codes[name]] for name, one in self.factors.items()],
            axis=0,
        )

    def variables(self, state: np.ndarray) -> dict[str, pd.Categorical]:
        """Each factor's level in these living states, as cells hold it."""
        return {name: one.at(self.codes[name][state]) for name, one in self.factors.items()}

    def joint(self, chances: Mapping[str, Array], scale: Operand) -> Array:
        """The chance of each living state, times `scale`, from each factor's chances as (cases,
        levels).
        """
        factors = (chances[name][:, codes] for name, codes in self.codes.items())
        return reduce(mul, factors) * scale  # last, since it is likeliest to be each animal's own


class Arrivals(NamedTuple):
    """The distinct ways in which animals enter."""

    kind: np.ndarray  # (animals, nodes), where each history opens
    cells: pd.DataFrame  # the context of each kind
    known: dict[str, np.ndarray]  # by factor: each kind's level, or −1
    # (animals, seasons): the kind at the first node, and negative where none may arrive
    by_season: np.ndarray


class Courses(NamedTuple):
    """The distinct ways in which an animal can go unseen: through every season, or else through
    that of its entry.
    """

    of_animal: np.ndarray  # (animals,)
    time: np.ndarray  # (courses, steps): each step's place in the seasons
    context: np.ndarray  # (courses, nodes, steps)
    # (courses, nodes, steps): the kind of arrival, which is negative after the last survey
    arrival: np.ndarray


@dataclass(frozen=True)
class Structure:
    """A study, as a list of parts sees it."""

    roles: Roles
    occasions: Occasions
    states: States
    contexts: Contexts
    quadrature: Quadrature
    record: Record

    @classmethod
    def of[S: MarkovSettings](cls, build: BuildContext[S], parts: Sequence[Part]) -> Structure:
        """Work out the states that these parts make, and the contexts that their rates need."""
        roles, occasions, rates = Roles.of(parts), build.occasions, rates_of(parts).values()
        if "deaths" in build.study and roles.recovery is None:
            raise InputError(
                "This model cannot use deaths. To fit it without them, use "
                "study.replace(deaths=None)."
            )
        states = States.of(
            [process.factor() for process in roles.processes],
            roles.dead_states,
            occasions.from_arrival,
        )
        quadrature = Quadrature.over(rates, build.settings.quadrature)
        record = _record(roles, occasions)

        read = {name for part in parts for name in part.reads()} | {
            name for rate in rates for name in rate.roots
        }
        read |= {LEFT_OUT} if occasions.left_out.any() else set()
        releases = roles.release.offered() if roles.release else ()
        read -= {*build.settings.state_variables, *variables_of_factors(build.settings.factors)}
        contexts = Contexts.of(occasions, read, record, releases, quadrature)
        if len(contexts) * states.size**2 > MOST_CELLS:
            raise InputError(
                "The model is too large for memory. Round its covariates, or use fewer states."
            )
        return cls(roles, occasions, states, contexts, quadrature, record)

    @cached_property
    def apart(self) -> bool:
        """Whether so few animals share their rates that vector instructions gain more than pooling
        does.
        """
        contexts = self.contexts.variants[0, 0][self.occasions.active]
        sharing = len(contexts) / len(pd.unique(contexts))
        return len(self.occasions.names) >= _LEAST_APART and sharing < _MOST_SHARING

    def cells(self, mask: np.ndarray, leaving: bool = False) -> pd.DataFrame:
        """A row for each (context, living state) in `mask`, with every variable that the parts add."""
        context, state = np.nonzero(mask)
        cells = (
            self.contexts.table.iloc[context]
            .reset_index(drop=True)
            .assign(**self.states.variables(state))
        )
        for part in self.roles.parts:
            cells = part.annotate(cells, leaving)
        return cells

    @cached_property
    def arrivals(self) -> Arrivals:
        """Animals enter alike if they do so in one context, and the same is known of their state."""
        (i, t), width = np.nonzero(self.occasions.may_arrive), self.contexts.width
        context, nodes = self._if_unseen(i, t), np.arange(width)
        known = {name: entry.known[i] for name, entry in self.roles.entries.items()}
        number, first = distinct(context, *known.values())
        by_season = np.full(self.occasions.active.shape, -width)
        by_season[i, t] = number * width
        cells = self.contexts.table.iloc[(context[first, None] + nodes).ravel()]
        known = {name: level[first].repeat(width) for name, level in known.items()}
        return Arrivals(by_season[self.occasions.opening][:, None] + nodes, cells, known, by_season)

    @cached_property
    def courses(self) -> Courses:
        """Animals would go unseen alike if they may arrive alike."""
        occasions, by_season = self.occasions, self.arrivals.by_season
        of_animal, first = distinct(*by_season.T)
        i, nodes = first[:, None], np.arange(self.contexts.width)[:, None]
        time = (
            np.tile(np.arange(len(occasions.seasons)), (len(i), 1))
            if occasions.from_arrival
            else occasions.first[i]
        )
        return Courses(
            of_animal,
            time,
            self._if_unseen(i, time)[:, None] + nodes,
            by_season[i, time][:, None] + nodes,
        )

    def _if_unseen(self, i: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The contexts of animals that have not been seen before, at the first node."""
        return self.contexts.at(
            Record({**self.record, "seen": np.zeros_like(self.record["seen"])}), i, t
        )

    def blank(self, animals: int) -> Record:
        """A record in which nothing is seen."""
        empty = dict.fromkeys(self.record, 0) | dict.fromkeys(self.roles.shown, BLANK)
        shape = (animals, len(self.occasions.seasons))
        return Record(
            {name: np.full(shape, empty[name], real.dtype) for name, real in self.record.items()}
        )

    def first_matrix(self, i: np.ndarray, node: np.ndarray) -> np.ndarray:
        """Which transition matrix holds the state at entry of animals `i`.

        Those follow the contexts' own.
        """
        return len(self.contexts) + self.arrivals.kind[i, node]

    def unsure(self, factor: str) -> np.ndarray:
        """Which animals enter at a level of this factor that the model must explain, and does not
        take as given.
        """
        return self.roles.entries[factor].known < 0

    def as_sightings(self, rows: Record) -> dict[str, ArrayLike]:
        """Some rows of a record, as the columns of `sightings`."""
        return {
            name: values
            for part in self.roles.recorded
            for name, values in part.as_sightings(rows).items()
        }


def _record(roles: Roles, occasions: Occasions) -> Record:
    columns = {"seen": (occasions.has_row | occasions.entry).astype(int)}
    recorded: Sequence[Recorded | Recovery]
    recorded = [*roles.recorded, roles.recovery] if roles.recovery else roles.recorded
    for name, values in (column for part in recorded for column in part.record().items()):
        if columns.setdefault(name, values) is not values:
            raise ValueError(f"Two parts both record a column called '{name}'.")
    return Record(columns)
