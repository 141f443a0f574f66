"""The criterion method: a cow bred if she showed enough signs of it, and no breeder is ever missed."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, log, where
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateInfo, only_where
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.encounters.record import BLANK, Columns, Record
from resight.model.protocols.observations import Detection, Quantities, Reading, ShownFactor
from resight.parts.process.breeding import is_breeder
from resight.parts.resighting_checks import resighting_checks


@dataclass(frozen=True)
class BreedersAlwaysSeen(Detection):
    """A detection under which only a non-breeder can be missed. The rate `detection` is hers."""

    detection: Rate

    @classmethod
    def make(cls, build: BuildContext) -> BreedersAlwaysSeen:
        """Make the part with the user's formula, or else with the report's."""
        detection = build.rate(
            "detection",
            "season + C(age >= 3) + brand",
            "season",
            applies=only_where("state", "nonbreeder"),
            info=RateInfo(title="Detection probability", is_nuisance=True),
        )
        return cls(detection)

    def rates(self) -> Sequence[Rate]:
        """Return the detection of non-breeders."""
        return [self.detection]

    def variables_read(self) -> Collection[str]:
        """Return the brand, by which a planned study draws its cows."""
        return ["brand"]

    def quantities(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        """Return the chance of being seen."""
        return {"detection": where(is_breeder(cells), 1.0, self.detection(theta, cells))}

    def log_probability(self, given: Quantities, rows: Record, time: np.ndarray) -> Array:
        """Return the log probability of being seen, or not."""
        chance = given["detection"]
        return log(where(rows.seen, chance, 1 - chance))

    def draw(
        self, given: NumericTheta, drawn: Columns, time: int, rng: np.random.Generator
    ) -> Columns:
        """Draw whether each cow is seen."""
        chance = given["detection"]
        return {"seen": rng.random(len(chance)) < chance}

    def effort_rate(self) -> Rate:
        """Return the detection of non-breeders."""
        return self.detection

    def describe(self) -> Description:
        """Return the checks of when cows are seen."""
        return Description(checks=resighting_checks("detection"))


@dataclass(frozen=True)
class Criterion(Reading):
    """The `status` that a birth, or `min_signs` breeder observations, gives a cow who is old enough."""

    min_signs: int
    status: np.ndarray

    @classmethod
    def make(
        cls, build: BuildContext, counts: Columns, min_signs: int, first_breeding_age: int
    ) -> Criterion:
        """Make the part from the counts of behaviour."""
        occasions = build.occasions
        shows_breeding = counts["breeder_observations"] >= min_signs
        if "birth" in counts:
            shows_breeding |= counts["birth"] == 1
        is_of_age = occasions.age(*np.indices(occasions.shape)) >= first_breeding_age
        is_resighted = occasions.has_sighting & ~occasions.entry
        return cls(min_signs, np.where(is_resighted, shows_breeding & is_of_age, BLANK))

    def recorded_columns(self) -> Columns:
        """Return the column `status`."""
        return {"status": self.status}

    def shown_factors(self) -> Mapping[str, ShownFactor]:
        """Say that the status shows the state itself."""
        return {"status": ShownFactor("state", np.arange(2))}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """Return the least counts that give each status."""
        signs = np.where(rows["status"] == 1, self.min_signs, 0)
        return {
            "observations": np.maximum(signs, 1),
            "breeder_observations": signs,
            "birth": np.zeros_like(signs),
        }

    def describe(self) -> Description:
        """State the rule, and its bias."""
        rule = f"a birth, or at least {self.min_signs} breeder observations"
        method = (
            f"A cow was taken to have bred if she showed {rule}, and every breeder was taken to "
            "be seen."
        )
        note = (
            "The criterion takes breeders who showed too few signs for non-breeders, so pupping "
            "is too low."
        )
        return Description(
            facts={"breeder": rule},
            methods=[method],
            notes=[note],
            data={"treatment of unrecorded states": [False]},
        )
