"""The Arnason-Schwarz model, with uncertain states. With one state it is Cormack-Jolly-Seber."""

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.formula.predictor import Theta
from resight.formula.rates import Choice, Rate
from resight.formula.settings import RateSettings
from resight.hmm.expression import Array
from resight.settings import Names
from resight.tower.resighting import ResightingModel, ResightingSettings


class MultistateSettings(ResightingSettings):
    states: Names | None = None
    pool_states: bool = False
    transition: RateSettings | None = None


class MultistateModel(ResightingModel):
    """Survival, movement between the study's own states, and detection.

    Parameters
    ----------
    study : Study
    survival, transition, detection, availability, overdispersion, assignment, initial_state : str or dict
        A formula, or a dict with any of `formula`, `priors`, `fixed` and `age_classes`.
    states : list of str
        The states in order, if not just those in `status`.
    pool_states : bool
        Ignore `status`, for the Cormack-Jolly-Seber model.
    counts, age_classes, variables, assumed_entry_age, quadrature, sampler
        See the manual's page on models.
    """

    _family = "multistate"
    _Settings = MultistateSettings

    def _describe(self) -> list[Rate]:
        sightings, settings = self.study.sightings, self._settings
        status = sightings.reindex(columns=["status"])["status"]
        recorded = sorted(status.dropna().unique(), key=lambda name: (len(name) * name.isdigit(), name))
        if settings.pool_states:
            recorded = []
        if settings.states and (others := set(recorded) - set(settings.states)):
            raise InputError(
                f"status holds {listing(sorted(others))}, which states does not list. Add them, or correct them."
            )
        states = list(dict.fromkeys(settings.states or recorded or ["alive"]))
        rates = [self._new("survival", "0 + state", "interval", start=0.7)]
        if len(states) > 1:
            choice = {"target": "to_state", "levels": states, "origin": "state"}
            rates.append(self._new("transition", "0 + state:to_state", "interval", Choice, **choice))
        if sightings.reindex(columns=["tags", "left_tag", "right_tag"]).notna().any(axis=None):
            self._notes.append(
                "The study counts tags, but this model takes marks for permanent: survival may be too low."
            )
        return rates + self._observation_rates(states, pd.Index(states).get_indexer(status))

    def _steps(self, theta: Theta | None, cells: pd.DataFrame) -> dict[str, Array]:
        moves = self._rates.get("transition")
        return {"state": moves(theta, cells) if moves else np.ones((len(cells), 1))}
