"""Losses on capture, in a model that counts animals.

The model takes them as given, and a replicate has about as many.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from resight.engine.expression import Array
from resight.formula.priors.prior import NumericTheta, Theta
from resight.model.descriptions.description import Description
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, LOST, Columns, Record
from resight.model.protocols.observations import Observation, Quantities
from resight.parts.observation.days_seen import DaysSeen
from resight.parts.observation.visits_seen import VisitsSeen


@dataclass(frozen=True)
class LossesOnCapture(Observation):
    """The animals that were not released after a capture.

    Attributes
    ----------
    lost : (animals, seasons)
        1 where an animal is lost.
    chance : (seasons,)
        The share of captures that are losses.
    visit_columns
        The record's column for each visit, if the study says on which visit each animal was lost.
        Otherwise there are none, and a capture is a whole season.
    visit_counts : (seasons,)
        The number of visits.
    share_lost : (seasons,) or None
        The share of the animals caught that is lost, if the model's recruits depend on it. A
        replicate must then lose this share, however often its animals are caught.
    """

    lost: np.ndarray
    chance: np.ndarray
    visit_columns: Sequence[str]
    visit_counts: np.ndarray
    share_lost: np.ndarray | None

    @classmethod
    def make(
        cls, occasions: Occasions, detection: DaysSeen, share_lost: np.ndarray | None
    ) -> LossesOnCapture | None:
        """Make the part, or return None if no animal was lost."""
        is_lost = occasions.removed & occasions.followed_to_next
        captures = occasions.caught
        visit_columns = []
        if isinstance(detection, VisitsSeen) and detection.has_losses:
            is_lost |= occasions.listed_in(occasions.study["captures"][occasions.lost_captures])
            captures = detection.recorded_columns()["days_seen"]
            visit_columns = list(detection.caught)
        if not is_lost.any():
            return None
        chance = is_lost.sum(0) / np.maximum(captures.sum(0), 1)
        return cls(is_lost.astype(int), chance, visit_columns, occasions.field_days, share_lost)

    def recorded_columns(self) -> Columns:
        """Return the column `LOST`."""
        return {LOST: self.lost}

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Return nothing, since the chance of a loss has no parameters."""
        return {}

    def log_probability(self, given: Quantities, rows: Record, time: np.ndarray) -> Array:
        """Return zeros, since the chance of a loss tells nothing of the other rates."""
        return np.zeros(len(time))

    def draw(
        self, given: NumericTheta, drawn: Columns, time: int, rng: np.random.Generator
    ) -> Columns:
        """Draw the losses. An animal that is lost on a visit is not looked for on later ones."""
        capture_columns = self.visit_columns or ["seen"]
        is_caught = np.column_stack([drawn[name] for name in capture_columns]) == 1
        chance = self._chance_at_each_capture(is_caught.sum(1), time)
        is_fatal = is_caught & (rng.random(is_caught.shape) < chance)
        columns = {LOST: is_fatal.any(1)}
        if not self.visit_columns:
            return columns

        was_made = np.arange(len(self.visit_columns)) < self.visit_counts[time]
        is_after_loss = (is_fatal.cumsum(1) > is_fatal) & was_made
        outcome = np.where(is_after_loss, BLANK, is_caught)
        columns |= dict(zip(self.visit_columns, outcome.T, strict=True))
        columns["days_seen"] = (outcome == 1).sum(1)
        return columns

    def _chance_at_each_capture(self, capture_counts: np.ndarray, time: int) -> float:
        """Return the chance of a loss, for animals that would be caught so often in a season."""
        counts = capture_counts[capture_counts > 0]
        share = 0 if self.share_lost is None else self.share_lost[time]
        if not (self.visit_columns and share and len(counts)):
            return self.chance[time]

        def excess_share_lost(chance: float) -> float:
            return np.mean(1 - (1 - chance) ** counts) - share

        return brentq(excess_share_lost, 0, 1)

    def describe(self) -> Description:
        """Say how many animals were lost."""
        sentence = (
            f"The {self.lost.sum():,} animals that were lost on capture left the population then."
        )
        return Description(methods=[sentence])
