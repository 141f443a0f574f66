"""The Cormack-Jolly-Seber model of an m-array alone.

Each release stands for an animal, which is followed until it is seen again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from resight.errors import InputError
from resight.formula.rates.rate import Rate
from resight.model.assembly import MakeParts, assemble
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.encounters.first_captures import GivenEachRelease
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.likelihood import Likelihood
from resight.model.model_settings import MarkovSettings
from resight.model.parts_by_kind import rates_of
from resight.model.protocols.part import Part
from resight.study import releases
from resight.study.tables import Tables

_NEED_HISTORIES = ["since_marking", "previous_state", "first_season", "birth_season", "cohort"]
_METHOD = "The data were an m-array, so each release counted as one unit, until it was seen again."
_CHECKS_ARE_OFF = (
    "The data are an m-array, so the checks that need whole histories are off: transience and "
    "trap dependence would go unnoticed."
)


@dataclass(frozen=True)
class Releases(HiddenMarkovModel):
    """The histories of the releases that are counted in a study with only an `m_array`."""

    m_array: Tables

    unit: ClassVar[str] = "release"

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return whether each release is ever seen again, in a replicate for each draw."""
        return np.minimum(super().outcomes(draws, rng), 1)

    def as_study(self, record: Record, real_animal: np.ndarray | None = None) -> Tables:
        """Return a simulated record of the real releases as an m-array."""
        occasions = self.structure.occasions
        is_seen_again = record.last_seen > occasions.first_time
        next_seen = np.where(is_seen_again, occasions.seasons[record.last_seen], np.nan)
        return releases.with_returns(self.m_array, next_seen)


def build_from_m_array[S: MarkovSettings](
    make_parts: MakeParts[S], study: Tables, settings: S
) -> Likelihood:
    """Return the likelihood of an m-array, from the parts that a study of animals would have."""

    def checked_parts(build: BuildContext[S]) -> Sequence[Part]:
        parts = make_parts(build)
        for rate in rates_of(parts).values():
            _refuse_if_it_needs_histories(rate)
        return parts

    build = BuildContext.from_study(releases.as_animals(study), settings, GivenEachRelease())
    likelihood = assemble(build, checked_parts)
    hmm = likelihood.hmm
    assert hmm is not None

    description = likelihood.description
    description = replace(description, checks={"m_array": description.checks["m_array"]})
    about_m_array = Description(methods=[_METHOD], notes=[_CHECKS_ARE_OFF])
    return replace(
        likelihood,
        study=study,
        data=Releases(hmm.structure, hmm.matrices, hmm.inputs, study),
        description=Description.combine([description, about_m_array]),
    )


def _refuse_if_it_needs_histories(rate: Rate) -> None:
    unknown = list(_NEED_HISTORIES)
    if rate.timing != "season":  # and so may ask about the season before the release
        unknown.append("seen_before")
    needed = [name for name in unknown if name in rate.base_variables]
    if rate.has_animal_effect:
        needed = ["(1 | animal)"]
    if needed:
        raise InputError(
            f"{rate.name} goes by {needed[0]}, which needs whole histories: an m-array does not "
            "say which releases are one animal's. Use age, or a column of m_array."
        )
