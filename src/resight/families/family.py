"""A family of models, and one model of it for one study."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from resight.model.assembly import assemble
from resight.model.build_context import BuildContext
from resight.model.likelihood import Likelihood
from resight.model.model_settings import MarkovSettings, ModelSettings, SamplerSettings
from resight.model.predict.rate_set import Held
from resight.model.protocols import Part
from resight.parts.process.memory import memory_for
from resight.study.tables import Tables

_CAUTIOUS, _FAR = 0.98, 6


@dataclass(frozen=True)
class Family[S: ModelSettings]:
    """`name` is what model files and saved fits call it.

    A family whose likelihood has an `objective` can be `weighted`: built with that objective, at a
    given D².
    """

    name: str
    settings: type[S]
    build: Callable[[Tables, S], Likelihood]
    weighted: Callable[[float], Family[S]] | None = None


def of_parts[S: MarkovSettings](
    name: str, settings: type[S], parts: Callable[[BuildContext[S]], Sequence[Part]]
) -> Family[S]:
    """The family whose models are these parts, with memory added if a formula asks for it."""
    return Family(name, settings, partial(_assembled, parts))


def _assembled[S: MarkovSettings](
    parts: Callable[[BuildContext[S]], Sequence[Part]], study: Tables, settings: S
) -> Likelihood:
    build = BuildContext.of(study, settings)
    own = parts(build)
    return assemble(build, [*own, *memory_for(own, len(build.occasions.names))])


@dataclass(frozen=True)
class ModelSpec:
    """All that it takes to make a `likelihood`.

    It is what is saved, and what is sent to another process.
    """

    family: Family[Any]
    settings: ModelSettings
    study: Tables
    held: Held = field(default_factory=dict)

    @classmethod
    def read(cls, family: Family[Any], given: Mapping[str, object], study: Tables) -> ModelSpec:
        """From settings as a user gives them."""
        return cls(family, family.settings.read(given), study)

    @cached_property
    def likelihood(self) -> Likelihood:
        """Built on first use."""
        built = self.family.build(self.study, self.settings).noting_unused(self.study)
        return built.holding(self.held) if self.held else built

    @property
    def given(self) -> dict[str, object]:
        """The settings as the user gave them."""
        return self.settings.model_dump(exclude_unset=True)

    @property
    def sampler(self) -> SamplerSettings:
        """The user's. What they leave unsaid is set to suit the likelihood's shape."""
        sampler, suited = self.settings.sampler, dict[str, float]()
        # long trajectories cross them, and short steps find the way back
        if self.likelihood.has_plateaus:
            suited = {"min_depth": min(_FAR, sampler.max_depth), "target_accept": _CAUTIOUS}
        if self.likelihood.labels.rugged:  # its ridges are narrow
            suited["target_accept"] = _CAUTIOUS
        unsaid = {
            name: value for name, value in suited.items() if name not in sampler.model_fields_set
        }
        return sampler.changed(**unsaid) if unsaid else sampler

    def on(self, study: Tables) -> ModelSpec:
        """The same model for another study."""
        return replace(self, study=study)

    def changed(self, **settings: object) -> ModelSpec:
        """The same model, but for these settings."""
        return replace(self, settings=self.family.settings.read(self.given | settings))

    def fingerprint(self, *more: object) -> str:
        """A checksum of the model, its data, and whatever `more` a long run depends on."""
        text = json.dumps([self.family.name, self.given, self.study.as_csv(), more], default=str)
        return hashlib.sha256(text.encode()).hexdigest()

    def __reduce__(self) -> tuple[type[ModelSpec], tuple[object, ...]]:
        """A copy builds its own likelihood, which holds functions that cannot be pickled."""
        return ModelSpec, (self.family, self.settings, self.study, self.held)
