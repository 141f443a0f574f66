"""The Cormack-Jolly-Seber model of an m-array alone, in which each release is followed until it is seen again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from resight.data import releases
from resight.data.tables import Tables
from resight.errors import InputError
from resight.likelihood.about import About
from resight.likelihood.assembly import assemble
from resight.likelihood.chain import Chain
from resight.likelihood.likelihood import Likelihood
from resight.likelihood.protocols import Part
from resight.likelihood.record import Record
from resight.likelihood.scope import Scope
from resight.likelihood.settings import MarkovSettings

_NEED_HISTORIES = ("since_marking", "previous_state", "first_season", "birth_season", "cohort")
_SAID = About(
    methods=["The data were an m-array, so each release counted as one unit, until it was seen again."],
    notes=[
        "The data are an m-array, so the checks that need whole histories are off: transience and trap dependence "
        "would go unnoticed."
    ],
)


@dataclass(frozen=True)
class Releases(Chain):
    """The histories of the releases that an `m_array` study counts."""

    m_array: Tables

    unit: ClassVar[str] = "release"

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Whether each is ever seen again."""
        return np.minimum(super().outcomes(draws, rng), 1)

    def as_study(self, record: Record) -> Tables:
        """As an m-array."""
        occasions = self.structure.occasions
        next_seen = np.where(record.last_seen > occasions.first, occasions.seasons[record.last_seen], np.nan)
        return releases.with_returns(self.m_array, next_seen)


def build[S: MarkovSettings](parts: Callable[[Scope[S]], Sequence[Part]], study: Tables, settings: S) -> Likelihood:
    """From the parts that a study of animals would have."""
    scope = Scope.of(releases.as_animals(study), settings, are_releases=True)
    own = parts(scope)
    for rate in (rate for part in own for rate in part.rates()):
        unknown = _NEED_HISTORIES if rate.timing == "season" else (*_NEED_HISTORIES, "seen_before")  # before release
        needed = ["(1 | animal)"] if rate.individual else [name for name in unknown if name in rate.roots]
        if needed:
            raise InputError(
                f"{rate.name} goes by {needed[0]}, which needs whole histories: an m-array does not say which "
                "releases are one animal's. Use age, or a column of m_array."
            )
    likelihood = assemble(scope, own)
    chain, about = likelihood.data, likelihood.about
    assert isinstance(chain, Chain)
    return replace(
        likelihood,
        study=study,
        data=Releases(chain.structure, chain.matrices, chain.inputs, study),
        about=About.of_all([replace(about, checks={"m_array": about.checks["m_array"]}), _SAID]),
    )
