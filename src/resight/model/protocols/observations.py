"""The kinds of part that say what is recorded of an animal in a season.

An `Observation` is recorded by chance, and one of them is the `Detection`. A `Reading` is a factor
of the state that is read off an animal that is seen. A `Misreading` says how that can be wrong, and
a `Release` how the crew changes it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.expression import Array
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.rate import Rate
from resight.model.encounters.record import Columns, Record
from resight.model.protocols.part import Part
from resight.study.schema import BY_VISIT

type Quantities = Mapping[str, Array]  # an observation's quantities by name, each for every case


class Recorded(Part):
    """A part that has columns in the record. It is no kind by itself."""

    def recorded_columns(self) -> Columns:
        """Return the part's real columns, each of shape (animals, seasons)."""
        return {}

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """Return the part's columns of the table `sightings`, for some rows of a record."""
        return {}

    def as_tables(self, record: Record, names: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Return the part's other tables, for a simulated record of animals with these names.

        A table that is None is dropped from the simulated study.
        """
        return {}


class Observation(Recorded, ABC):
    """Something that is recorded by chance, given the state, where a living animal is looked for.

    Its columns hold 0 where the animal is not seen.
    """

    @abstractmethod
    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Return what `log_probability` and `draw` are given, each of shape (cells,)."""

    @abstractmethod
    def log_probability(self, given: Quantities, rows: Record, time: np.ndarray) -> Array:
        """Return the log probability of the part's columns in each row, given earlier parts'."""

    @abstractmethod
    def draw(
        self, given: NumericTheta, drawn: Columns, time: int, rng: np.random.Generator
    ) -> Columns:
        """Draw the part's columns for some animals in a season, given what earlier parts drew."""


class Detection(Observation):
    """The observation that decides whether an animal is `seen`. It draws that column, and first."""

    @abstractmethod
    def effort_rate(self) -> Rate | None:
        """Return the rate that more effort raises, or None if more effort is more field days."""

    def as_tables(self, record: Record, names: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Drop the tables of visits, since this detection does not simulate them."""
        return dict.fromkeys(BY_VISIT)


class FirstDetection(Detection):
    """A detection that can explain an animal's first capture too, as a model of abundance needs."""

    @abstractmethod
    def chance_seen(self, given: Quantities, time: np.ndarray) -> Array:
        """Return the chance of being seen at all in a season.

        It must be a sum of chances, since 1 − P(missed) would lose the digits of a small one.
        """

    @abstractmethod
    def draw_seen(self, given: NumericTheta, time: int, rng: np.random.Generator) -> Columns:
        """Draw the part's columns for some animals in a season, given that each is seen."""

    @abstractmethod
    def trials(self) -> np.ndarray:
        """Return the number of times that an animal can be caught in each season."""

    @abstractmethod
    def captures(self, record: Record) -> np.ndarray:
        """Return the number of captures on each occasion of a record."""


class ShownFactor(NamedTuple):
    """The way in which a column shows a factor: by a code at each level.

    `recording_rate` is the chance that the column is filled in. Without it, blanks are taken to be
    missing at random.
    """

    factor: str
    codes: np.ndarray
    recording_rate: Rate | None = None


class Reading(Recorded, ABC):
    """Something that is read off an animal that is seen, at its entry too, unless left `BLANK`.

    It is exact, unless a `Misreading` names its column.
    """

    @abstractmethod
    def shown_factors(self) -> Mapping[str, ShownFactor]:
        """Return what each of the part's columns shows."""


class Misreading(Recorded, ABC):
    """The way in which one column of a `Reading` can be wrong: misclassification.

    Any columns of its own hold 0 where that one is `BLANK`.
    """

    @abstractmethod
    def misread_column(self) -> str:
        """Return the name of the column that can be wrong."""

    def looks_column(self) -> str | None:
        """Return the column that counts the looks in a season, or None if a season is one look.

        The model takes the number of looks as given.
        """
        return None

    def confusion_rate(self) -> Rate | None:
        """Return the rate by true and recorded level, if any level can be taken for any other."""
        return None

    @abstractmethod
    def chances_on_one_look(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return the chance of each code on one look, of shape (cells, codes)."""

    @abstractmethod
    def log_probability(self, chances: Array, rows: Record) -> Array:
        """Return the log probability of some rows in each state, of shape (rows, states).

        `chances` are those on one look, of shape (rows, states, codes).
        """

    @abstractmethod
    def draw(self, chances: np.ndarray, looks: np.ndarray, rng: np.random.Generator) -> Columns:
        """Draw the misread column and the part's own, from `chances` of shape (animals, codes).

        An animal with no looks is left `BLANK`.
        """


class Release(Recorded, ABC):
    """The crew's own change to a factor, in the column `RETAGGED`. The model takes it as given."""

    @abstractmethod
    def possible_releases(self) -> Sequence[np.ndarray]:
        """Return, for each level, a mask of where a replicate may release an animal with it."""

    @abstractmethod
    def deciding_columns(self) -> Sequence[str]:
        """Return the columns of the record by which the crew decides."""
