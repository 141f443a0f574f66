"""The breeding model, joined to counts of pups."""

import operator

from pydantic import Field

from resight.families.breeding_model import BreedingSettings, breeding
from resight.families.family import of_parts
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import Vitals
from resight.model.description import Description
from resight.model.protocols import Part
from resight.parts.counts.pup_counts import PupCounts
from resight.parts.deaths.fidelity import Fidelity
from resight.parts.remark import Remark

_PRESENT_OR_AWAY = (
    "The pup counts are taken to follow all breeders, present or away. If pups born away are not "
    "counted, the trend is right only while the share away stays the same."
)


class PupCountSettings(BreedingSettings):
    """As `PupCountModel` documents them."""

    female_share: float = Field(default=0.5, gt=0, le=1)
    survival_to_tagging: float = Field(default=1.0, gt=0, le=1)
    initial_pups: RateSettings | None = None
    count_error: RateSettings | None = None


def pup_counts(build: BuildContext[PupCountSettings]) -> list[Part]:
    """The tagged animals' parts, and the pups of a population that lives by them."""
    settings, tagged = build.settings, breeding(build)
    vitals, remarks = Vitals.of(build, tagged), []
    fidelity = next((part for part in tagged if isinstance(part, Fidelity)), None)
    if vitals and fidelity:
        vitals = vitals.with_survival(operator.mul, fidelity.stays)
        remarks.append(
            Remark(
                Description(
                    methods=[
                        "The pups counted were those of females that stayed, and none came in."
                    ]
                )
            )
        )
    if settings.emigration:
        remarks.append(Remark(Description(notes=[_PRESENT_OR_AWAY])))
    return [
        *tagged,
        PupCounts.of(build, vitals, settings.female_share, settings.survival_to_tagging),
        *remarks,
    ]


PUP_COUNTS = of_parts("pup_counts", PupCountSettings, pup_counts)
