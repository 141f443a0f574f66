"""The criterion method's view of a cow: she bred if she showed enough signs of it, and no breeder
is ever missed.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, log, where
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Rate, RateInfo, only
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.encounters.record import BLANK, Record
from resight.model.layout import Numbers
from resight.model.protocols import Columns, Detection, Given, Reading, Shown
from resight.parts import resighting_checks as statistics
from resight.parts.process.breeding import is_breeder


@dataclass(frozen=True)
class BreedersAlwaysSeen(Detection):
    """Only a non-breeder can be missed, and `detection` is hers."""

    detection: Rate

    @classmethod
    def of(cls, build: BuildContext) -> BreedersAlwaysSeen:
        """With the user's formula, or else the report's."""
        formula, traits = (
            "season + C(age >= 3) + brand",
            RateInfo(title="Detection probability", nuisance=True),
        )
        return cls(
            build.rate(
                "detection", formula, "season", applies=only("state", "nonbreeder"), info=traits
            )
        )

    def rates(self) -> Sequence[Rate]:
        """Detection."""
        return [self.detection]

    def reads(self) -> Collection[str]:
        """The brand, by which a design draws its cows."""
        return ["brand"]

    def record(self) -> Columns:
        """Nothing beyond `seen`."""
        return {}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Nothing beyond the row itself."""
        return {}

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """The chance of being seen."""
        return {"detection": where(is_breeder(cells), 1.0, self.detection(theta, cells))}

    def log_probability(self, given: Given, rows: Record, time: np.ndarray) -> Array:
        """Of being seen, or not."""
        return log(where(rows.seen, given["detection"], 1 - given["detection"]))

    def draw(self, given: Numbers, drawn: Columns, time: int, rng: np.random.Generator) -> Columns:
        """Whether each is seen."""
        return {"seen": rng.random(len(given["detection"])) < given["detection"]}

    def effort(self) -> Rate:
        """Detection."""
        return self.detection

    def describe(self) -> Description:
        """The checks of when cows are seen."""
        return Description(checks=statistics.of_resightings("detection"))


@dataclass(frozen=True)
class Criterion(Reading):
    """The `status` that a birth, or at least `k` breeder observations, gives a cow who is old
    enough.
    """

    k: int
    status: np.ndarray

    @classmethod
    def of(cls, build: BuildContext, counts: Columns, k: int, first_breeding_age: int) -> Criterion:
        """From the counts of behaviour."""
        occasions = build.occasions
        signs = (counts["breeder_observations"] >= k) | (counts.get("birth", 0) == 1)
        of_age = occasions.age(*np.indices(occasions.active.shape)) >= first_breeding_age
        return cls(k, np.where(occasions.has_row & ~occasions.entry, signs & of_age, BLANK))

    def record(self) -> Columns:
        """The status."""
        return {"status": self.status}

    def shows(self) -> Mapping[str, Shown]:
        """The state itself."""
        return {"status": Shown("state", np.arange(2))}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """The least counts that give each status."""
        signs = np.where(rows["status"] == 1, self.k, 0)
        return {
            "observations": np.maximum(signs, 1),
            "breeder_observations": signs,
            "birth": np.zeros_like(signs),
        }

    def describe(self) -> Description:
        """The rule, and its bias."""
        rule = f"a birth, or at least {self.k} breeder observations"
        return Description(
            facts={"breeder": rule},
            methods=[
                f"A cow was taken to have bred if she showed {rule}, and every breeder was taken "
                "to be seen."
            ],
            notes=[
                "The criterion takes breeders who showed too few signs for non-breeders, so "
                "pupping is too low."
            ],
            data={"treatment of unrecorded states": [False]},
        )
