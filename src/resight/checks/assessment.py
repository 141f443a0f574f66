"""A result, with all that has been found out about how far to trust it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.assistant import Assistant, by_oneself
from resight.checks import predictive
from resight.checks.classes import class_doubts
from resight.checks.learning import prior_only
from resight.checks.unseen import number_doubts
from resight.families.family import Recipe
from resight.inference.posterior import Posterior
from resight.inference.result import Result

_REPLICATES = 300


class _Request(NamedTuple):
    replicates: int
    seed: int | None


def _run_checks(recipe: Recipe, draws: np.ndarray, seed: int | None) -> dict[str, predictive.Check]:
    return predictive.run(recipe.likelihood, draws, seed)


@dataclass
class Assessment:
    """`conflicts` between the sources of data take long to find, so they are given. None means not looked for."""

    result: Result
    conflicts: list[str] | None = None
    _checked: dict[_Request, dict[str, predictive.Check]] = field(default_factory=dict)
    _begun: dict[_Request, Callable[[], dict[str, predictive.Check]]] = field(default_factory=dict)

    @property
    def lacks_conflicts(self) -> bool:
        """Whether the model has sources that could conflict, and nobody has looked."""
        return self.conflicts is None and bool(self.result.likelihood.evidence)

    def checks(self, replicates: int = _REPLICATES, seed: int | None = 0) -> dict[str, predictive.Check]:
        """The predictive checks. Those with a seed are made once."""
        request = _Request(replicates, seed)
        if request not in self._checked or seed is None:
            if request not in self._begun:
                self.begin_checks(by_oneself, *request)
            self._checked[request] = self._begun.pop(request)()
        return self._checked[request]

    def begin_checks(self, assistant: Assistant, replicates: int = _REPLICATES, seed: int | None = 0) -> None:
        """Have them made, for `checks` to give."""
        draws = self.result.repeated(replicates)
        self._begun[_Request(replicates, seed)] = assistant(_run_checks, self.result.recipe, draws, seed)

    def doubts(self) -> list[str]:
        """What is wrong with the model for these data, however well it was computed."""
        conflicts = self.conflicts or []
        if self.lacks_conflicts:
            sources = " and ".join(part.subject() for part in self.result.likelihood.evidence)
            conflicts = [f"Whether the {sources} agree with the tagged animals is not yet checked. Call diagnose()."]
        return [*self.result.likelihood.about.doubts, *conflicts, *self.result.confounding, *self._of_the_unseen]

    @cached_property
    def _of_the_unseen(self) -> list[str]:
        return [*class_doubts(self.result), *number_doubts(self.result)]

    def warnings(self) -> list[str]:
        """All that is quick to say."""
        return self.result.convergence + self.doubts()

    def diagnosis(self) -> list[str]:
        """The warnings, and which estimates of a posterior are only their prior."""
        return self.warnings() + self._prior_only

    @cached_property
    def _prior_only(self) -> list[str]:
        return prior_only(self.result) if isinstance(self.result, Posterior) else []
