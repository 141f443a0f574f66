"""A family of models: what its settings are, and how it makes a likelihood of a study."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from resight.model.assembly import MakeParts, assemble
from resight.model.build_context import BuildContext
from resight.model.encounters.first_captures import FirstCaptures, GivenFirstCapture
from resight.model.likelihood import Likelihood
from resight.model.model_settings import MarkovSettings, ModelSettings
from resight.model.protocols.part import Part
from resight.parts.process.memory import memory_parts
from resight.study.tables import Tables


class Reweighted(NamedTuple):
    """A `family` with new weights, and the relative `change` in them."""

    family: Family[Any]
    change: float


@dataclass(frozen=True)
class Family[S: ModelSettings](ABC):
    """A kind of model. Its `name` is what model files and saved fits call it."""

    name: str
    settings: type[S]

    @abstractmethod
    def build(self, study: Tables, settings: S) -> Likelihood:
        """Return the likelihood of a study under a model of this family."""

    def for_maximum(self) -> Family[S]:
        """Return the family whose likelihood is maximised: this one, or a quasi-likelihood's."""
        return self

    def reweight(self, likelihood: Likelihood, maximum: np.ndarray) -> Reweighted:
        """Return the family with the weights that a maximum implies, if it has any weights."""
        return Reweighted(self, change=0.0)


@dataclass(frozen=True)
class MarkovFamily[S: MarkovSettings](Family[S]):
    """A family of hidden Markov models of marked animals, whose parts come from `make_parts`."""

    make_parts: MakeParts[S]

    def first_captures(self, study: Tables, settings: S) -> FirstCaptures:
        """Return how the likelihood conditions on each animal's first capture."""
        return GivenFirstCapture()

    def build(self, study: Tables, settings: S) -> Likelihood:
        """Assemble the family's parts, with memory added if a formula asks for it."""
        build = BuildContext.from_study(study, settings, self.first_captures(study, settings))
        return assemble(build, self._parts_with_memory)

    def _parts_with_memory(self, build: BuildContext[S]) -> Sequence[Part]:
        parts = self.make_parts(build)
        return [*parts, *memory_parts(parts, build.occasions.animal_count)]
