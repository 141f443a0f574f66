"""Staying where a living animal can be seen, or leaving for good."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.errors import InputError
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Prominence, Rate, RateInfo, only
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.encounters.clocks import over_interval
from resight.model.protocols import Entry, Factor, Process

_PRESENCE = Factor("presence", ["present", "gone"], out_of_sight=["gone"], gone=["gone"])


@dataclass(frozen=True)
class Fidelity(Process):
    """A survivor `stays` with this yearly chance. One that has gone lives on like the others."""

    stays: Rate
    intervals: np.ndarray  # (seasons,) in years

    @classmethod
    def of(cls, build: BuildContext) -> Fidelity:
        """With the user's formula, or else one chance for all."""
        if _PRESENCE.name in build.variables.names:
            raise InputError(
                f"fidelity needs the name {_PRESENCE.name} for itself. Rename that column or "
                "variable."
            )
        applies, traits = (
            only(_PRESENCE.name, "present"),
            RateInfo(prominence=Prominence.SUPPORTING),
        )
        stays = build.rate("fidelity", "1", "interval", applies=applies, start=0.9, info=traits)
        return cls(stays, build.occasions.years_ahead("fidelity"))

    def entry(self, build: BuildContext) -> Entry:
        """Every animal is present when it is marked."""
        return Entry(_PRESENCE.name, np.zeros(len(build.occasions.names), int))

    def rates(self) -> Sequence[Rate]:
        """Fidelity."""
        return [self.stays]

    def factor(self) -> Factor:
        """Whether the animal is present."""
        return _PRESENCE

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To stay, or to be gone."""
        stays = over_interval(self.stays(theta, cells), self.intervals[cells["season"].array.codes])
        return stack([stays, 1 - stays])

    def describe(self) -> Description:
        """What becomes of those that leave."""
        sentence = (
            "A survivor could leave for good (Burnham 1993). It was then never seen alive, but "
            "survived and was reported dead like those that stayed."
        )
        return Description(methods=[sentence])
