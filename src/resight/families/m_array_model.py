"""The Cormack-Jolly-Seber model of an m-array alone, in which each release is followed until it is
seen again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from resight.errors import InputError
from resight.model.assembly import assemble
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.likelihood import Likelihood
from resight.model.model_settings import MarkovSettings
from resight.model.protocols import Part
from resight.study import releases
from resight.study.tables import Tables

_NEED_HISTORIES = ("since_marking", "previous_state", "first_season", "birth_season", "cohort")
_SAID = Description(
    methods=[
        "The data were an m-array, so each release counted as one unit, until it was seen again."
    ],
    notes=[
        "The data are an m-array, so the checks that need whole histories are off: transience and "
        "trap dependence would go unnoticed."
    ],
)


@dataclass(frozen=True)
class Releases(HiddenMarkovModel):
    """The histories of the releases that an `m_array` study counts."""

    m_array: Tables

    unit: ClassVar[str] = "release"

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Whether each is ever seen again."""
        return np.minimum(super().outcomes(draws, rng), 1)

    def as_study(self, record: Record) -> Tables:
        """As an m-array."""
        occasions = self.structure.occasions
        next_seen = np.where(
            record.last_seen > occasions.first, occasions.seasons[record.last_seen], np.nan
        )
        return releases.with_returns(self.m_array, next_seen)


def build[S: MarkovSettings](
    parts: Callable[[BuildContext[S]], Sequence[Part]], study: Tables, settings: S
) -> Likelihood:
    """From the parts that a study of animals would have."""
    build = BuildContext.of(releases.as_animals(study), settings, are_releases=True)
    own = parts(build)
    for rate in (rate for part in own for rate in part.rates()):
        # before release
        unknown = _NEED_HISTORIES if rate.timing == "season" else (*_NEED_HISTORIES, "seen_before")
        needed = (
            ["(1 | animal)"]
            if rate.individual
            else [name for name in unknown if name in rate.roots]
        )
        if needed:
            raise InputError(
                f"{rate.name} goes by {needed[0]}, which needs whole histories: an m-array does "
                "not say which releases are one animal's. Use age, or a column of m_array."
            )
    likelihood = assemble(build, own)
    chain, description = likelihood.data, likelihood.description
    assert isinstance(chain, HiddenMarkovModel)
    return replace(
        likelihood,
        study=study,
        data=Releases(chain.structure, chain.matrices, chain.inputs, study),
        description=Description.of_all(
            [replace(description, checks={"m_array": description.checks["m_array"]}), _SAID]
        ),
    )
