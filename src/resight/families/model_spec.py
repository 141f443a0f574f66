"""The specification of one model of one study."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from resight.families.family import Family
from resight.model.likelihood import Likelihood
from resight.model.model_settings import ModelSettings, SamplerSettings
from resight.model.predict.rate_set import HeldCovariates
from resight.study.tables import Tables

_CAUTIOUS_ACCEPTANCE = 0.98
_LONG_TRAJECTORY_DEPTH = 6


@dataclass(frozen=True)
class ModelSpec:
    """The inputs of a `likelihood`, which are what is saved and what is sent to a worker.

    `held` gives any values at which summaries hold covariates, in the place of their means.
    """

    family: Family[Any]
    settings: ModelSettings
    study: Tables
    held: HeldCovariates = field(default_factory=dict)

    @classmethod
    def read(cls, family: Family[Any], given: Mapping[str, object], study: Tables) -> ModelSpec:
        """Return the specification for some settings as a user gives them."""
        return cls(family, family.settings.read(given), study)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The model's likelihood, which is built on first use."""
        likelihood = self.family.build(self.study, self.settings).noting_unused(self.study)
        return likelihood.holding(self.held) if self.held else likelihood

    @property
    def given(self) -> dict[str, object]:
        """The settings as the user gave them."""
        return self.settings.model_dump(exclude_unset=True)

    @property
    def sampler(self) -> SamplerSettings:
        """The user's sampler settings, with what they leave unsaid set to suit the likelihood."""
        sampler = self.settings.sampler
        suited: dict[str, float] = {}
        if self.likelihood.has_plateaus:
            # Long trajectories cross a plateau, and short steps find the way back.
            suited["min_depth"] = min(_LONG_TRAJECTORY_DEPTH, sampler.max_depth)
            suited["target_accept"] = _CAUTIOUS_ACCEPTANCE
        if self.likelihood.relabelling.is_multimodal:  # and so has narrow ridges
            suited["target_accept"] = _CAUTIOUS_ACCEPTANCE
        for name in sampler.model_fields_set:
            suited.pop(name, None)
        return sampler.changed(**suited) if suited else sampler

    def on(self, study: Tables) -> ModelSpec:
        """Return the same model for another study."""
        return replace(self, study=study)

    def changed(self, **settings: object) -> ModelSpec:
        """Return the same model, but for these settings."""
        return replace(self, settings=self.family.settings.read(self.given | settings))

    def fingerprint(self, *more: object) -> str:
        """Return a checksum of the model, its data, and whatever `more` a long run depends on."""
        text = json.dumps([self.family.name, self.given, self.study.as_csv(), more], default=str)
        return hashlib.sha256(text.encode()).hexdigest()

    def __reduce__(self) -> tuple[type[ModelSpec], tuple[object, ...]]:
        """Leave the likelihood out of a copy, since it holds functions that cannot be pickled."""
        return ModelSpec, (self.family, self.settings, self.study, self.held)
