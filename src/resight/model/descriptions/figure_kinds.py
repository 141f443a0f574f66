"""The kinds of figure in which a part may set the model beside its data.

Each holds only what its figure needs. `report/plots/model_vs_data.py` draws them.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array
from resight.formula.priors.prior import Theta
from resight.model.encounters.record import Record


class Series(NamedTuple):
    """A figure of a derived quantity by season, through the values observed."""

    derived: str
    label: str
    observed: np.ndarray


class AgeProfile(NamedTuple):
    """A figure of a derived quantity by age. `ratios` gives ages, and plain estimates at them."""

    derived: str
    label: str
    age_label: str
    ratios: Callable[[], tuple[np.ndarray, np.ndarray]]


class Frequencies(NamedTuple):
    """A figure of how often a column of the record holds each count, in data and in replicates."""

    column: str
    label: str


class Returns(NamedTuple):
    """A figure of an m-array's `counts` beside those `expected`. `kept` marks the rows fitted."""

    seasons: np.ndarray
    counts: np.ndarray  # (release, occasion)
    kept: np.ndarray
    expected: Callable[[Theta], Array]


class DeathsBySeason(NamedTuple):
    """A figure of the deaths reported after each season, in the data and in replicates.

    `reports` gives the deaths in a record: the time of each, and its index in `causes` or −1.
    """

    causes: Sequence[str]
    reports: Callable[[Record], tuple[np.ndarray, np.ndarray]]


class SurvivalCurve(NamedTuple):
    """The share of one group alive in each season: as observed, and as any model expects it."""

    observed: np.ndarray
    expected: Callable[[Theta], Array] | None


class KaplanMeier(NamedTuple):
    """A figure of the survival curves of known fates, by the name of each group."""

    seasons: np.ndarray
    curves: Mapping[str, SurvivalCurve]


type Figure = Series | AgeProfile | Frequencies | Returns | DeathsBySeason | KaplanMeier
