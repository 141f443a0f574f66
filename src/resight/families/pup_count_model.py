"""The breeding model, joined to counts of pups."""

import operator

from pydantic import Field

from resight.families.breeding_model import BreedingSettings, breeding_parts
from resight.families.family import MarkovFamily
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.demography.life_cycle import LifeCycle
from resight.model.demography.vital_rates import VitalRates
from resight.model.descriptions.description import Description
from resight.model.parts_by_kind import rates_of
from resight.model.protocols.part import Part
from resight.parts.counts.pup_counts import PupCounts, read_pup_counts
from resight.parts.remark import Remark

_OF_THOSE_THAT_STAYED = "The pups counted were those of females that stayed, and none came in."
_PRESENT_OR_AWAY = (
    "The pup counts are taken to follow all breeders, present or away. If pups born away are not "
    "counted, the trend is right only while the share away stays the same."
)


class PupCountSettings(BreedingSettings):
    """The settings that `PupCountModel` documents."""

    female_share: float = Field(default=0.5, gt=0, le=1)
    survival_to_tagging: float = Field(default=1.0, gt=0, le=1)
    initial_pups: RateSettings | None = None
    count_error: RateSettings | None = None


def pup_count_parts(
    build: BuildContext[PupCountSettings], life_cycle_class: type[LifeCycle] = LifeCycle
) -> list[Part]:
    """Return the parts for the tagged animals, and for the pups of a population with their rates."""
    settings = build.settings
    parts = breeding_parts(build)
    pups = read_pup_counts(build.occasions)

    vital_rates = VitalRates.from_parts(build, parts)
    fidelity = rates_of(parts).get("fidelity")
    if vital_rates and fidelity:
        vital_rates = vital_rates.with_survival(operator.mul, fidelity)
    daughters = settings.female_share * settings.survival_to_tagging
    life = life_cycle_class.checked(vital_rates, daughters, tag_loss=None, given={})
    parts.append(
        PupCounts.make(build, pups, life, settings.female_share, settings.survival_to_tagging)
    )

    if fidelity:
        parts.append(Remark(Description(methods=[_OF_THOSE_THAT_STAYED])))
    if settings.emigration:
        parts.append(Remark(Description(notes=[_PRESENT_OR_AWAY])))
    return parts


PUP_COUNTS = MarkovFamily("pup_counts", PupCountSettings, pup_count_parts)
