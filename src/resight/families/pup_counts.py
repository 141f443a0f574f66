"""The breeding model, joined to counts of pups."""

from pydantic import Field

from resight.families.breeding import BreedingSettings, breeding
from resight.families.family import of_parts
from resight.formula.settings import RateSettings
from resight.likelihood.protocols import Part
from resight.likelihood.scope import Scope
from resight.likelihood.vitals import Vitals
from resight.parts.pup_counts import PupCounts


class PupCountSettings(BreedingSettings):
    """As `PupCountModel` documents them."""

    female_share: float = Field(default=0.5, gt=0, le=1)
    survival_to_tagging: float = Field(default=1.0, gt=0, le=1)
    initial_pups: RateSettings | None = None
    count_error: RateSettings | None = None


def pup_counts(scope: Scope[PupCountSettings]) -> list[Part]:
    """The tagged animals' parts, and the pups of a population that lives by them."""
    settings, tagged = scope.settings, breeding(scope)
    return [*tagged, PupCounts.of(scope, Vitals.of(scope, tagged), settings.female_share, settings.survival_to_tagging)]


PUP_COUNTS = of_parts("pup_counts", PupCountSettings, pup_counts)
