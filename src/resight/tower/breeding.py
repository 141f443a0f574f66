"""MacKenzie's model: survive, breed, lose tags, and be seen on some of the field days."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from resight.data.faults import Faults, unnumbered
from resight.formula.predictor import Theta
from resight.formula.rates import Rate
from resight.formula.settings import RateSettings
from resight.hmm.expression import Array, stack
from resight.tower.markov import Record
from resight.tower.resighting import ResightingModel, ResightingSettings
from resight.tower.tags import Tags

STATES = ["nonbreeder", "breeder"]


class BreedingSettings(ResightingSettings):
    breeder: Literal["strict", "liberal"] = "strict"
    first_breeding_age: int = Field(default=0, ge=0)
    breeding: RateSettings | None = None
    tag_loss: RateSettings | None = None
    independent_tags: bool = False
    left_lost: RateSettings | None = None
    initial_tags: RateSettings | None = None


def too_young(cells: pd.DataFrame, age: float) -> np.ndarray:
    """Which cells are under `age`. An animal of unknown age is taken to be old enough."""
    return (cells["age"] < age).to_numpy() if "age" in cells else np.zeros(len(cells), bool)


def young_breeders(cells: pd.DataFrame, age: float) -> np.ndarray:
    return too_young(cells, age) & ("state" in cells and (cells["state"] == "breeder").to_numpy())


class BreedingModel(ResightingModel):
    """Survival, breeding and tag loss.

    Parameters
    ----------
    study : Study
        Its `status` is nonbreeder, breeder or probable.
    survival, breeding, tag_loss, detection, availability, overdispersion, assignment, initial_state : str or dict
        A formula, or a dict with any of `formula`, `priors`, `fixed` and `age_classes`.
    breeder : "strict" or "liberal"
        Whether a probable breeder counts as a non-breeder or as a breeder.
    first_breeding_age : int
        No animal breeds younger.
    independent_tags : bool
        Each tag is lost by itself, and `tag_loss` is one tag's chance of that. Without brands or chips,
        this is what separates death from the loss of all tags.
    counts, age_classes, variables, assumed_entry_age, quadrature, sampler
        See the manual's page on models.
    """

    _family = "breeding"
    _Settings = BreedingSettings
    _always = ("age", "brand", "chip")

    def _describe(self) -> list[Rate]:
        sightings, age = self.study.sightings, self._settings.first_breeding_age
        status = self._status()
        rates = [self._new("survival", "0 + state", "interval", start=0.8)]
        if (status >= 0).any():
            rates.append(self._new("breeding", "0 + state", "interval", applies=lambda c: ~too_young(c, age - 1)))
        else:
            self._notes.append("The study records no status, so the model has one state and no breeding.")
        observation = self._observation_rates(STATES if len(rates) > 1 else ["alive"], status, self._possible)
        counted = sightings.reindex(columns=["tags", "left_tag", "right_tag"]).notna().any(axis=None)
        self._tags = Tags(self) if counted else None
        return rates + (self._tags.rates if self._tags else []) + observation

    def _status(self) -> np.ndarray:
        rows = unnumbered(self.study.sightings.reindex(columns=["animal", "season", "status"]), "sightings")
        probable, age = int(self._settings.breeder == "liberal"), self._settings.first_breeding_age
        meanings = {"nonbreeder": 0, "breeder": 1, "probable": probable, "probablebreeder": probable}
        status = rows["status"].astype("str").str.lower().str.replace(r"[\s_-]", "", regex=True).map(meanings)
        born = self._occasions.birth[pd.Index(self._units).get_indexer(rows["animal"])]
        faults = Faults()
        faults.flag(
            "Unknown status",
            rows,
            status.isna() & rows["status"].notna(),
            lambda row: f"animal {row['animal']} in {row['season']} has status '{row['status']}'",
            "Recode it as nonbreeder, breeder or probable, or leave it empty. Other states need MultistateModel.",
        )
        faults.flag(
            "Breeder too young",
            rows.assign(age=rows["season"] - born),
            (status == 1) & (rows["season"] - born < age),
            lambda row: f"animal {row['animal']} in {row['season']} is a breeder aged {row['age']:g}",
            f"Correct its status or birth_season, or lower first_breeding_age from {age}.",
        )
        faults.raise_any()
        return status.fillna(-1).to_numpy(int)

    def _possible(self, cells: pd.DataFrame) -> np.ndarray:
        return super()._possible(cells) & ~young_breeders(cells, self._settings.first_breeding_age)

    def _annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        return super()._annotate(self._tags.annotate(cells, leaving) if self._tags else cells, leaving)

    def _steps(self, theta: Theta | None, cells: pd.DataFrame) -> dict[str, Array]:
        steps = {"state": np.ones((len(cells), 1))}
        if "breeding" in self._rates:
            breeds = self._rates["breeding"](theta, cells)
            steps["state"] = stack([1 - breeds, breeds])
        return steps | ({self._tags.factor: self._tags.step(theta, cells)} if self._tags else {})

    def _columns(self, record: Record) -> dict[str, Any]:
        return super()._columns(record) | (self._tags.columns(record) if self._tags else {})

    def _facts(self) -> dict[str, str]:
        settings = self._settings
        return super()._facts() | {"breeder": settings.breeder, "first breeding age": str(settings.first_breeding_age)}

    def _methods(self) -> list[str]:
        settings, sentences = self._settings, super()._methods()
        if "breeding" in self._rates:
            counted = "breeders" if settings.breeder == "liberal" else "non-breeders"
            limit = f", and no animal bred before age {settings.first_breeding_age}" * (settings.first_breeding_age > 0)
            sentences.append(f"Any probable breeders counted as {counted}{limit}.")
        return sentences + ["The tags borne were part of the state, so that tag loss was not taken for death."] * bool(
            self._tags
        )
