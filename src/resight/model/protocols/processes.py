"""The kinds of part that say what happens to animals: how they arrive, survive and change state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.model.protocols.part import Part

UNKNOWN_LEVEL = -1


class YearlySurvival(NamedTuple):
    """Survival as a projection takes it. Any `first_year` rate stands in for `rate` at age 0."""

    rate: Rate
    first_year: Rate | None = None
    includes_tag_loss: bool = False


class Mortality(Part, ABC):
    """The part that says who survives. Every model has one, and the dead stay dead."""

    @abstractmethod
    def survival_probability(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chance of living from each cell to the next season, of shape (cells,)."""

    @abstractmethod
    def yearly_survival(self) -> YearlySurvival:
        """Return the yearly rates from which that chance is computed."""


class Factor(NamedTuple):
    """A component of a living animal's state. Cells hold it as a variable of this name.

    Attributes
    ----------
    is_marks
        Whether it is the marks that an animal bears, so that their loss is not taken for death.
    out_of_sight
        The levels in which an animal is alive, but cannot be seen.
    gone
        Those of them in which it has left the population for good.
    is_users
        Whether the user declared it. A projection then follows it, and its levels are put in order
        against label switching.
    ordered_by
        The rate that the user chose for that order, if any.
    """

    name: str
    levels: Sequence[str] | Sequence[int]
    is_marks: bool = False
    out_of_sight: Sequence[str] = ()
    gone: Sequence[str] = ()
    is_users: bool = False
    ordered_by: str | None = None

    def variable(self, codes: np.ndarray) -> pd.Categorical:
        """Return the factor as a variable of cells, from each one's index in the levels."""
        return pd.Categorical.from_codes(codes, self.levels)

    def stay(self, cells: pd.DataFrame) -> np.ndarray:
        """Return the transition probabilities (cells, levels) under which no level changes."""
        return np.eye(len(self.levels))[cells[self.name].array.codes]


class Births(NamedTuple):
    """Breeding as a projection takes it: the chance of breeding, and the least age for it."""

    rate: Rate
    first_age: int


class Process(Part, ABC):
    """A part that says how one factor of the state changes. An `Entry` says where it starts."""

    @abstractmethod
    def factor(self) -> Factor:
        """Return the factor and its levels."""

    @abstractmethod
    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return a survivor's chance of each level next season, of shape (cells, levels)."""

    def transition_rate(self) -> Rate | None:
        """Return the rate by which a factor of the user's own changes, or None if it never does."""
        return None

    def births(self) -> Births | None:
        """Return the rate of breeding, if the levels are nonbreeder and breeder."""
        return None


@dataclass(frozen=True)
class Entry(Part):
    """A part that says where animals start in one factor.

    Attributes
    ----------
    known_level : (animals,)
        Each animal's level at entry, or `UNKNOWN_LEVEL` where `shares` must give it.
    is_from_entry_rows
        Whether that was read from cells of the entry rows that the record does not hold. A
        simulated study then keeps those rows as they are.
    """

    factor: str
    known_level: np.ndarray
    shares: Rate | None = None
    is_from_entry_rows: bool = False

    def __post_init__(self) -> None:
        has_shares = self.shares is not None and self.shares.target == self.factor
        if self.is_unknown.any() and not has_shares:
            raise ValueError(
                f"Some animals' {self.factor} is unknown at entry. Give shares from "
                "build.multinomial."
            )

    @property
    def is_unknown(self) -> np.ndarray:
        """A mask of the animals whose level at entry the model must explain."""
        return self.known_level == UNKNOWN_LEVEL

    def rates(self) -> Sequence[Rate]:
        """Return the shares at entry, if any animal needs them."""
        return [self.shares] if self.shares else []


class FormulaByGroup(NamedTuple):
    """The `formula` under which the newcomers' `rate` would differ among some groups of animals.

    `replaces_default` says that the user set nothing of that rate, so the model may be refitted
    with this formula without asking.
    """

    rate: str
    formula: str
    replaces_default: bool


# How arrivals are spread over time. They may all come "at_surveys". They may come evenly in
# "yearly" numbers, of which some die before a survey. Or they may come evenly, in "net" numbers
# that are those alive at each survey.
type ArrivalTiming = Literal["at_surveys", "yearly", "net"]


class Newcomers(Part, ABC):
    """A part that says how animals come into a population, where histories run from arrival.

    Only the proportions of its numbers matter.
    """

    @abstractmethod
    def arrivals(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return the animals that come in each season whoever is there, as (cells, seasons).

        A cell is a kind of animal.
        """

    @abstractmethod
    def recruits(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return the animals that come next season for one present in each cell, as (cells,)."""

    def arrival_timing(self) -> ArrivalTiming:
        """Return how the arrivals are spread over time."""
        return "at_surveys"

    def share_lost(self) -> np.ndarray | None:
        """Return the share of each season's catch that is lost, if that lessens the recruits."""
        return None

    def are_free_by_season(self) -> bool:
        """Return whether nothing ties one season's newcomers to another's."""
        return False

    def omits_first_absentees(self) -> bool:
        """Return whether animals that were away in the first season pass for later arrivals."""
        return False

    def formula_by_group(self, columns: Sequence[str]) -> FormulaByGroup | None:
        """Return the formula that gives some groups their own trends, or None if they have them.

        The groups are defined by these `columns` of the table `animals`.
        """
        return None
