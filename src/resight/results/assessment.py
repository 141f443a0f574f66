"""A result, with all that has been found out about how far to trust it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from resight.results.checks import predictive
from resight.results.checks.mixture_classes import class_doubts
from resight.results.checks.prior_overlap import prior_only
from resight.results.tables.tidy import Tabulator
from resight.results.checks.unseen import number_doubts
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result

_REPLICATES = 300
_QUICKLY_CHECKED = 100_000  # animals × seasons


class _Request(NamedTuple):
    replicates: int
    seed: int | None


@dataclass
class Assessment:
    """`conflicts` between the sources of data take long to find, so they are given.

    None means not looked for.
    """

    result: Result
    conflicts: list[str] | None = None
    # with newcomers by group, by their formula
    by_group: dict[str, "Assessment"] = field(default_factory=dict)
    _checked: dict[_Request, dict[str, predictive.Check]] = field(default_factory=dict)

    @property
    def lacks_conflicts(self) -> bool:
        """Whether the model has sources that could conflict, and nobody has looked."""
        return self.conflicts is None and bool(self.result.likelihood.evidence)

    @cached_property
    def tabulator(self) -> Tabulator:
        """The result's tidy tables."""
        return Tabulator(self.result)

    def checks(self, replicates: int = _REPLICATES, seed: int | None = 0) -> dict[str, predictive.Check]:
        """The predictive checks. Those with a seed are made once."""
        request = _Request(replicates, seed)
        if request not in self._checked or seed is None:
            self._checked[request] = predictive.run(self.result, replicates, seed)
        return self._checked[request]

    def fails(self, name: str) -> bool:
        """Whether the model has this check, and fails it."""
        check = self.checks().get(name)
        return check is not None and not check.passed

    def quick_checks(self) -> dict[str, predictive.Check]:
        """The usual ones, if they are already made or would take only seconds; and otherwise none.
        """
        chain = self.result.likelihood.chain
        is_small = chain is None or chain.structure.occasions.active.size <= _QUICKLY_CHECKED
        return self.checks() if is_small or _Request(_REPLICATES, 0) in self._checked else {}

    def doubts(self) -> list[str]:
        """What is wrong with the model for these data, however well it was computed."""
        conflicts = self.conflicts or []
        if self.lacks_conflicts:
            sources = " and ".join(part.subject() for part in self.result.likelihood.evidence)
            conflicts = [f"Whether the {sources} agree with the tagged animals is not yet checked. Call "
                "diagnose()."]
        description = self.result.likelihood.description
        return [
            *dict.fromkeys([*description.refusals, *description.doubts]),
            *conflicts,
            *self.result.confounding,
            *self._of_the_unseen,
        ]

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
