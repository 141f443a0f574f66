"""The kind of part for what is learnt of an animal between seasons, such as that it died."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.model.descriptions.description import SurvivalIs
from resight.model.encounters.record import Columns, Record
from resight.model.protocols.observations import Recorded

NO_FATE = -1


class SimulatedLives(NamedTuple):
    """The way in which some simulated lives ended. Each array has a value for each animal.

    Attributes
    ----------
    fate
        The index of the animal's dead state among those that are told apart, or `NO_FATE` if it is
        alive or died unreported.
    last_alive, last_followed
        The last times at which it was alive before the study's end, and at which it was followed.
    """

    fate: np.ndarray
    last_alive: np.ndarray
    last_followed: np.ndarray


class AllowedStates(NamedTuple):
    """The states that some rows of a record allow an animal to be in."""

    living: np.ndarray  # (rows,)
    fates: np.ndarray  # (rows, fates) the dead states that the part tells apart
    unreported: np.ndarray  # (rows,) dead without a report, or yet to arrive


class CausesOfDeath(NamedTuple):
    """The `shares` of the causes of death, for a projection that takes a cause away."""

    shares: Rate
    are_of_deaths_found: bool  # and not of all deaths, since nobody said how each cause is reported


# Draws a part's columns, for the simulated lives whose sightings are in a record.
type IntervalSampler = Callable[[SimulatedLives, Record, np.random.Generator], Columns]


class IntervalObservation(Recorded, ABC):
    """Something that is observed over an interval, without the animal being seen in a survey.

    It enters the likelihood in two ways. Its columns rule out some states in the season that closes
    the interval. And it may tell some *fates* apart, such as a reported death of each cause. Each
    fate is a dead state of its own, and only one part of a model may have any. A part that shows an
    animal to be dead writes the column `DIED`, which ends its history.
    """

    @abstractmethod
    def allowed_states(self, rows: Record) -> AllowedStates:
        """Return the states that the part's columns allow, in some rows of a record."""

    @abstractmethod
    def sampler(self, real_record: Record, real_time: np.ndarray) -> IntervalSampler:
        """Return the function that records simulated lives as the real crew recorded its own.

        `real_time` gives the real season that each simulated season copies.
        """

    def fate_count(self) -> int:
        """Return the number of dead states that the part tells apart."""
        return 0

    def fate_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chance of each fate for an animal that dies after each cell.

        The shape is (cells, fates + 1). The last column is the chance of going unreported.
        """
        return np.ones((len(cells), 1))

    def labelled_columns(self, record: Record) -> Columns:
        """Return those of the part's columns whose codes differ between models, with names instead."""
        return {}

    def describe_row(self, row: Record) -> str:
        """Return what one row says, for the message on an impossible history; or else nothing."""
        return ""

    def advice_if_unseen_is_impossible(self) -> str:
        """Return advice for when the model forbids a season with no record at all."""
        return ""

    def effort_rate(self) -> Rate | None:
        """Return the rate that more effort raises, where no animal can be seen alive."""
        return None

    def survival_is(self) -> SurvivalIs | None:
        """Return what the part makes of survival, if that is no longer apparent survival."""
        return None

    def causes_of_death(self) -> CausesOfDeath | None:
        """Return the shares of the causes of death, if the part tells causes apart."""
        return None
