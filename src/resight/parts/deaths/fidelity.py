"""Fidelity: staying where a living animal can be seen, and not leaving for good."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.errors import InputError
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo, only_where
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Entry, Factor, Process

_PRESENCE = Factor("presence", ["present", "gone"], out_of_sight=["gone"], gone=["gone"])


@dataclass(frozen=True)
class Fidelity(Process):
    """The yearly chance that a survivor `stays`. One that has gone lives on like the others."""

    stays: Rate
    intervals: np.ndarray  # (seasons,) in years

    def rates(self) -> Sequence[Rate]:
        """Return fidelity."""
        return [self.stays]

    def factor(self) -> Factor:
        """Return the factor that says whether an animal is present, or gone for good."""
        return _PRESENCE

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chances of being present and of being gone next season."""
        years = self.intervals[cells["season"].array.codes]
        stays = self.stays.link.over_interval(self.stays(theta, cells), years)
        return stack([stays, 1 - stays])

    def describe(self) -> Description:
        """Say what becomes of the animals that leave."""
        sentence = (
            "A survivor could leave for good (Burnham 1993). It was then never seen alive, but "
            "survived and was reported dead like those that stayed."
        )
        return Description(methods=[sentence])


def fidelity_parts(build: BuildContext) -> list[Part]:
    """Return the parts for fidelity, if the user asked for it. Every animal enters as present."""
    if not build.given("fidelity"):
        return []
    if _PRESENCE.name in build.variables.names:
        raise InputError(
            f"fidelity needs the name {_PRESENCE.name} for itself. Rename that column or variable."
        )
    stays = build.rate(
        "fidelity",
        "1",
        "interval",
        applies=only_where(_PRESENCE.name, "present"),
        start=0.9,
        info=RateInfo(prominence=Prominence.SUPPORTING),
    )
    all_present = np.zeros(build.occasions.animal_count, int)
    return [
        Fidelity(stays, build.occasions.years_ahead("fidelity")),
        Entry(_PRESENCE.name, all_present),
    ]
