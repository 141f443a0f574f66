"""The kinds of part, and what each must say.

A part is a frozen dataclass that subclasses one of these protocols. Its methods take *cells*: a
table with a row for each distinct case and a column for each variable. They take `theta`, the
parameters, as numbers or as expressions on a tape, so they compute with `hmm.expression`. Where
`theta` is None, only their exact zeros count.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.expression import Array
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Rate
from resight.model.description import Derived, Description, SurvivalIs
from resight.model.encounters.record import Record
from resight.model.layout import Numbers
from resight.model.predict.rate_set import Rates
from resight.study.schema import BY_VISIT

# an observation's quantities by name, with one value for each case
type Given = Mapping[str, Array]
type Columns = dict[str, np.ndarray]  # of a record


class Part(Protocol):
    """What any part may say. Each has a default, so a part writes only those that it needs."""

    def rates(self) -> Sequence[Rate]:
        """Its rates, in the order in which their parameters stand."""
        return ()

    def reads(self) -> Collection[str]:
        """The variables that its own code reads from cells, beyond those in its rates' formulas."""
        return ()

    def annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """The cells with the variables that it adds: within a season, or on `leaving` it."""
        return cells

    def possible(self, cells: pd.DataFrame) -> np.ndarray:
        """Which cells of a prediction can occur, as far as the variables present tell."""
        return np.ones(len(cells), bool)

    def derived(self, rates: Rates) -> dict[str, Derived]:
        """Quantities that follow from the model's rates."""
        return {}

    def describe(self) -> Description:
        """Its sentences, checks and figures."""
        return Description()


class Lifespan(NamedTuple):
    """Yearly survival as a projection takes it.

    `first_year`, if there is one, stands in for `rate` at age 0.
    """

    rate: Rate
    first_year: Rate | None = None
    includes_tag_loss: bool = False


@runtime_checkable
class Mortality(Part, Protocol):
    """The process that every model has one of.

    Those that do not survive enter a dead state, and stay there.
    """

    def survive(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """The chance of living from each cell to the next season, as (cells,)."""

    def lifespan(self) -> Lifespan:
        """The rates behind that."""


@runtime_checkable
class Recovery(Part, Protocol):
    """How deaths come to be known.

    Those reported have a dead state for each cause, or one for all.
    """

    def cause_names(self) -> Sequence[str]:
        """None, if deaths are not told apart."""

    def shares(self) -> Rate | None:
        """The causes' shares of all deaths, for a projection."""

    def shares_are_of_the_found(self) -> bool:
        """Whether the shares are only those of the deaths found, since nobody said how each cause
        is reported.
        """

    def record(self) -> Columns:
        """The real columns `DIED` and `CAUSE`."""

    def reported(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """For one that dies after each cell, the chance of each dead state, as (cells, states).

        The last is unfound.
        """

    def effort(self) -> Rate:
        """The rate that more effort raises, where no animal can be seen alive."""

    def meaning(self) -> SurvivalIs:
        """What the deaths make of survival."""


class Factor(NamedTuple):
    """One part of a living animal's state. Cells hold it as a variable of this name."""

    name: str
    levels: Sequence[str] | Sequence[int]
    # whether it is the marks that an animal bears, so that their loss is not taken for death
    of_marks: bool = False
    out_of_sight: Sequence[str] = ()  # the levels in which an animal is alive, but cannot be seen
    gone: Sequence[str] = ()  # those of them in which it has left the population for good

    def at(self, codes: np.ndarray) -> pd.Categorical:
        """The variable, for cells at these places in the levels."""
        return pd.Categorical.from_codes(codes, self.levels)


@runtime_checkable
class Process(Part, Protocol):
    """How one factor of the state changes. An `Entry` says where it starts."""

    def factor(self) -> Factor:
        """The factor and its levels."""

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """For a survivor from each cell, the chance of each level next season, as (cells, levels)."""


@runtime_checkable
class Trait(Process, Protocol):
    """A factor of the user's own.

    A projection follows it, and levels that nothing tells apart are put in order.
    """

    def change(self) -> Rate | None:
        """The rate behind its step, unless it never changes."""

    def ordered_by(self) -> str | None:
        """The rate that the user chose for that order, if any."""


class Births(NamedTuple):
    """Breeding as a projection takes it."""

    rate: Rate
    first_age: int


@runtime_checkable
class Reproduction(Process, Protocol):
    """A process whose levels are nonbreeder and breeder, from which a population can be projected."""

    def births(self) -> Births:
        """The rate behind its step."""


@dataclass(frozen=True)
class Entry(Part):
    """Where animals start in one factor.

    Attributes
    ----------
    known : (animals,)
        Each animal's level at entry, or −1 where `chances` must give it.
    from_rows
        Whether that was read from cells of the entry rows that the record does not hold. A
        simulated study then keeps those rows as they are.
    """

    factor: str
    known: np.ndarray
    chances: Rate | None = None
    from_rows: bool = False

    def __post_init__(self) -> None:
        if (self.known < 0).any() and (self.chances is None or self.chances.target != self.factor):
            raise ValueError(
                f"Some animals' {self.factor} is unknown at entry. Give chances from scope.choice."
            )

    def rates(self) -> Sequence[Rate]:
        """The chances, if any animal needs them."""
        return [self.chances] if self.chances else []


class ByGroup(NamedTuple):
    """The `formula` under which the newcomers' `rate` would follow some groups, and whether it
    `replaces_default`.
    """

    rate: str
    formula: str
    replaces_default: bool


# How `Newcomers.arrivals` are spread over time: all at the surveys; evenly over the seasons, in
# yearly numbers of which some die before a survey; or evenly, in the numbers that are alive at each
# survey.
type Arrival = Literal["at_surveys", "yearly", "net"]


@runtime_checkable
class Newcomers(Part, Protocol):
    """How animals come into a population whose histories run from their arrival.

    Only proportions matter.
    """

    def arrivals(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Those that come in each season, whoever is there, as (cells, seasons).

        A cell is a kind of animal.
        """

    def recruits(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Those that come next season for an animal that is present in each cell, as (cells,)."""

    def arrival(self) -> Arrival:
        """Return how the arrivals are spread over time."""
        return "at_surveys"

    def share_lost(self) -> np.ndarray | None:
        """Return the share of each season's catch that is lost and so brings no recruits, if that
        matters.
        """
        return None

    def are_free_by_season(self) -> bool:
        """Whether nothing ties one season's newcomers to another's."""
        return False

    def omits_first_absentees(self) -> bool:
        """Whether animals that were away in the first season, in an unknown number, pass for later
        arrivals.
        """
        return False

    def by_group(self, columns: Sequence[str]) -> ByGroup | None:
        """Return what would let the groups by these columns of `animals` have their own trends,
        unless they have.
        """
        return None


class Recorded(Part, Protocol):
    """A part with columns in the record."""

    def record(self) -> Columns:
        """Its real columns, each as (animals, seasons)."""

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """Its columns of the table `sightings`, for some rows of a record."""


@runtime_checkable
class Observation(Recorded, Protocol):
    """Something recorded by chance, given the state, wherever a living animal is looked for.

    Its columns hold 0 where the animal is not seen.
    """

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """What the other two methods are `given`, each as (cells,)."""

    def log_probability(self, given: Given, rows: Record, time: np.ndarray) -> Array:
        """Of its columns in each of these rows, given those of earlier parts.

        `time` is each one's place in seasons.
        """

    def draw(self, given: Numbers, drawn: Columns, time: int, rng: np.random.Generator) -> Columns:
        """Its columns for some animals in one season, given what earlier parts have `drawn`."""


@runtime_checkable
class Detection(Observation, Protocol):
    """The observation that decides whether an animal is `seen`, and draws that column too.

    It is drawn first.
    """

    def effort(self) -> Rate | None:
        """The rate that more effort raises; or None, if more effort is more field days."""

    def as_tables(self, record: Record, names: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """The tables `visits` and `captures` for a record of animals with these names.

        Those of None are dropped.
        """
        return dict.fromkeys(BY_VISIT)


@runtime_checkable
class FirstDetection(Detection, Protocol):
    """A detection that can explain an animal's first capture too, as a model of abundance needs."""

    def chance_seen(self, given: Given, time: np.ndarray) -> Array:
        """Of being seen at all.

        It is a sum of chances, since 1 − P(missed) would lose the digits of a small one.
        """

    def draw_seen(self, given: Numbers, time: int, rng: np.random.Generator) -> Columns:
        """As `draw`, for animals that are seen."""

    def trials(self) -> np.ndarray:
        """How often an animal can be caught in each season."""

    def captures(self, record: Record) -> np.ndarray:
        """How often each is, as (animals, seasons)."""


class Shown(NamedTuple):
    """How a column shows a factor: by its code at each level.

    `told` is the chance that the column is filled in. Without it, blanks are taken to be missing at
    random.
    """

    factor: str
    codes: np.ndarray
    told: Rate | None = None


@runtime_checkable
class Reading(Recorded, Protocol):
    """Something read off an animal that is seen, at its entry too, unless it is left `BLANK`.

    It is exact, unless a `Misreading` names its column.
    """

    def shows(self) -> Mapping[str, Shown]:
        """What each of its columns shows."""


@runtime_checkable
class Misreading(Recorded, Protocol):
    """How one column of a `Reading` can be wrong.

    Any columns of its own hold 0 where that one is `BLANK`.
    """

    def misread(self) -> str:
        """That column."""

    def looks(self) -> str | None:
        """Its column for the number of looks in a season, which the model takes as given; or None,
        for one look.
        """

    def confusion(self) -> Rate | None:
        """The rate by true and recorded level, if any level can be taken for any other."""

    def on_one_look(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """The chance of each code, as (cells, codes)."""

    def log_chance(self, chances: Array, rows: Record) -> Array:
        """Of these rows as (rows, states), from the chances on one look as (rows, states, codes)."""

    def written(self, chances: np.ndarray, looks: np.ndarray, rng: np.random.Generator) -> Columns:
        """The column and its own, for animals with these `chances` (animals, codes).

        No looks leave it `BLANK`.
        """


@runtime_checkable
class Release(Recorded, Protocol):
    """The crew's own change to a factor, in the column `RETAGGED`. The model takes it as given."""

    def offered(self) -> Sequence[np.ndarray]:
        """For each level, where a replicate may release an animal with it, as (animals, seasons)."""

    def decided_by(self) -> Sequence[str]:
        """The columns of the record by which the crew decides."""


@runtime_checkable
class Evidence(Part, Protocol):
    """Data that belong to no animal."""

    def subject(self) -> str:
        """What they are, for a message."""

    def terms(self, theta: Theta) -> Array:
        """Their log-likelihood, in one term or more."""

    def simulate(self, theta: Numbers, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        """Their tables for a simulated study."""

    def conflicts(self, alone: Numbers) -> list[str]:
        """How they disagree with draws of the parameters from the animals `alone`."""
