"""A result, with all that has been found out about how far to trust it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result
from resight.results.checks import predictive
from resight.results.checks.mixture_classes import class_doubts
from resight.results.checks.predictive import Check
from resight.results.checks.prior_overlap import prior_overlap_warnings
from resight.results.checks.unseen import abundance_doubts
from resight.results.tables.tabulator import Tabulator

_DEFAULT_REPLICATES = 300
_DEFAULT_SEED = 0
# The checks of a study with up to so many animals × seasons take only seconds.
_MAX_QUICK_OCCASIONS = 100_000


class _CheckOptions(NamedTuple):
    """The key under which a run of the predictive checks is kept."""

    replicates: int
    seed: int | None


@dataclass
class Assessment:
    """A fit or a maximum, with its checks, warnings and tables, each of which is made only once.

    Attributes
    ----------
    result : Result
    conflicts : list of str, or None
        Warnings that the sources of data disagree. They take long to find, so the caller sets
        them. None means that nobody has looked.
    by_group : dict
        Refits in which the newcomers differ among groups, keyed by the formula for those newcomers.
    """

    result: Result
    conflicts: list[str] | None = None
    by_group: dict[str, "Assessment"] = field(default_factory=dict)
    _checks_made: dict[_CheckOptions, dict[str, Check]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, object]:
        """Pickle the assessment without its tabulator, which holds rates and so functions."""
        return {name: value for name, value in vars(self).items() if name != "tabulator"}

    @property
    def lacks_conflicts(self) -> bool:
        """Whether the model has sources of data that could conflict, and nobody has looked."""
        return self.conflicts is None and bool(self.result.likelihood.evidence)

    @cached_property
    def tabulator(self) -> Tabulator:
        """The maker of the result's tidy tables."""
        return Tabulator(self.result)

    def checks(
        self, replicates: int = _DEFAULT_REPLICATES, seed: int | None = _DEFAULT_SEED
    ) -> dict[str, Check]:
        """Return the posterior predictive checks by name. A run with a seed is made only once."""
        options = _CheckOptions(replicates, seed)
        if options not in self._checks_made or seed is None:
            self._checks_made[options] = predictive.run(self.result, replicates, seed)
        return self._checks_made[options]

    def fails(self, name: str) -> bool:
        """Return whether the model has a check of this name, and fails it."""
        check = self.checks().get(name)
        return check is not None and not check.passed

    def quick_checks(self) -> dict[str, Check]:
        """Return the default checks if they are made or would take only seconds, or else none."""
        chain = self.result.likelihood.hmm
        is_small = chain is None or chain.structure.occasions.followed.size <= _MAX_QUICK_OCCASIONS
        are_made = _CheckOptions(_DEFAULT_REPLICATES, _DEFAULT_SEED) in self._checks_made
        if is_small or are_made:
            return self.checks()
        return {}

    def doubts(self) -> list[str]:
        """Return what is wrong with the model for these data, however well it was computed."""
        description = self.result.likelihood.description
        model_doubts = dict.fromkeys([*description.refusals, *description.doubts])
        return [
            *model_doubts,
            *self._conflict_warnings(),
            *self.result.confounding,
            *self._latent_doubts,
        ]

    def warnings(self) -> list[str]:
        """Return every warning that is quick to find: those of convergence, then the doubts."""
        return self.result.convergence + self.doubts()

    def diagnosis(self) -> list[str]:
        """Return the warnings, any limits that were not found, and estimates that are only prior."""
        return self.warnings() + self.result.interval_warnings + self._prior_overlap_warnings

    def _conflict_warnings(self) -> list[str]:
        """Return the conflicts between the sources of data, or a reminder to look for them."""
        if not self.lacks_conflicts:
            return self.conflicts or []
        sources = " and ".join(part.subject() for part in self.result.likelihood.evidence)
        return [
            f"Whether the {sources} agree with the tagged animals is not yet checked. Call "
            "diagnose()."
        ]

    @cached_property
    def _latent_doubts(self) -> list[str]:
        """The doubts about what nobody saw: hidden classes, and the animals never caught."""
        return [*class_doubts(self.result), *abundance_doubts(self.result)]

    @cached_property
    def _prior_overlap_warnings(self) -> list[str]:
        """The warning of estimates that are mostly prior, which a maximum cannot have."""
        if not isinstance(self.result, Posterior):
            return []
        return prior_overlap_warnings(self.result)
