"""Losses on capture, in a model that counts animals.

It takes them as given, and a replicate has as many.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.predictor import Theta
from resight.model.description import Description
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, LOST, Record
from resight.model.layout import Numbers
from resight.model.protocols import Columns, Given, Observation
from resight.parts.observation.days_seen import DaysSeen
from resight.parts.observation.visits_seen import VisitsSeen


@dataclass(frozen=True)
class LossesOnCapture(Observation):
    """`lost` is (animals, seasons), and `chance` is for one capture in each season.

    If the study says on which visit each was lost, a capture is one of the `turns`; otherwise it is
    a whole season.
    """

    lost: np.ndarray
    chance: np.ndarray
    turns: Sequence[str]
    visits: np.ndarray  # (seasons,)

    @classmethod
    def of(cls, occasions: Occasions, detection: DaysSeen) -> LossesOnCapture | None:
        """None if there are none."""
        lost, captures, turns = (
            occasions.removed & occasions.going_on,
            1 * (occasions.has_row | occasions.entry),
            [],
        )
        if isinstance(detection, VisitsSeen) and detection.has_losses:
            rows = occasions.study["captures"][occasions.lost_captures]
            lost |= occasions.grid(np.ones(len(rows)), 0, rows) == 1
            captures, turns = detection.record()["days_seen"], list(detection.caught)
        if not lost.any():
            return None
        return cls(
            1 * lost, lost.sum(0) / np.maximum(captures.sum(0), 1), turns, occasions.field_days
        )

    def record(self) -> Columns:
        """The losses."""
        return {LOST: self.lost}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Nothing: they stand in `animals`."""
        return {}

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """None."""
        return {}

    def log_probability(self, given: Given, rows: Record, time: np.ndarray) -> Array:
        """Their chance tells nothing of the other rates, and is left out."""
        return np.zeros(len(time))

    def draw(self, given: Numbers, drawn: Columns, time: int, rng: np.random.Generator) -> Columns:
        """One that is lost on a visit is not looked for on the later ones."""
        caught = np.column_stack([drawn[name] for name in self.turns or ["seen"]]) == 1
        fatal = caught & (rng.random(caught.shape) < self.chance[time])
        if not self.turns:
            return {LOST: fatal[:, 0]}
        after = (fatal.cumsum(1) > fatal) & (np.arange(len(self.turns)) < self.visits[time])
        by_turn = dict(zip(self.turns, np.where(after, BLANK, caught).T, strict=True))
        return by_turn | {"days_seen": (caught & ~after).sum(1), LOST: fatal.any(1)}

    def describe(self) -> Description:
        """How many there were."""
        return Description(
            methods=[
                f"The {self.lost.sum():,} animals that were lost on capture left the population "
                "then."
            ]
        )
