"""The criterion method: a cow bred if she showed enough signs of it, and no breeder is ever missed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from resight.formula.predictor import Theta
from resight.formula.rates import Rate, only
from resight.formula.settings import RateSettings
from resight.hmm.expression import Array, log, where
from resight.tower.life_history import LifeHistoryModel, LifeHistorySettings
from resight.tower.markov import Record


class CriterionSettings(LifeHistorySettings):
    k: int = Field(default=2, ge=1)
    detection: RateSettings | None = None


class CriterionModel(LifeHistoryModel):
    """The curves of `PuppingModel`, with a breeder defined by a birth or at least `k` breeder observations.

    It underestimates pupping, and is here to be set beside the mixture. `detection` is for non-breeders.
    """

    _family = "criterion"
    _Settings = CriterionSettings

    def _describe(self) -> list[Rate]:
        rates, occasions, settings = self._life_history(), self._occasions, self._settings
        seen = occasions.has_row | occasions.entry
        signs = (self._counts["breeder_observations"] >= settings.k) | (self._counts.get("birth", 0) == 1)
        bred = signs & (occasions.seasons - occasions.birth[:, None] >= settings.first_breeding_age)
        self._record = {"seen": seen.astype(int), "status": np.where(occasions.has_row & ~occasions.entry, bred, -1)}
        self._reveals = {"status": ("state", np.arange(2))}
        self._notes.append(
            "The criterion takes breeders who showed too few signs for non-breeders, so pupping is too low."
        )
        formula = "season + C(age >= 3) + brand"
        return [*rates, self._new("detection", formula, "season", applies=only("state", "nonbreeder"))]

    def _observation(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        return {
            "detection": where((cells["state"] == "breeder").to_numpy(), 1.0, self._rates["detection"](theta, cells))
        }

    def _log_observation(self, given: Mapping[str, Array], record: Record, time: np.ndarray) -> Array:
        return log(where(record["seen"] == 1, given["detection"], 1 - given["detection"]))

    def _observe(self, given: Mapping[str, np.ndarray], time: int, rng: np.random.Generator) -> Record:
        return {"seen": rng.random(len(given["detection"])) < given["detection"]}

    def _columns(self, record: Record) -> dict[str, Any]:
        """The least counts that give these states."""
        signs = (record["status"] == 1) * self._settings.k
        return {"observations": np.maximum(signs, 1), "breeder_observations": signs, "birth": 0 * signs}

    def _facts(self) -> dict[str, str]:
        return {"breeder": f"a birth, or at least {self._settings.k} breeder observations"}

    def _methods(self) -> list[str]:
        return [
            f"A cow was taken to have bred if she showed {self._facts()['breeder']}, and every breeder was taken to be seen."
        ]
