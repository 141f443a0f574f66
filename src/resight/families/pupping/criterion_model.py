"""The criterion method, which Gilbert and Chilvers set beside their mixture."""

from pydantic import Field

from resight.families.family import MarkovFamily
from resight.families.pupping.cows import CowSettings, life_history_parts, read_behaviour
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.protocols.part import Part
from resight.parts.observation.criterion import BreedersAlwaysSeen, Criterion


class CriterionSettings(CowSettings):
    """The settings that `CriterionModel` documents."""

    k: int = Field(default=2, ge=1)
    detection: RateSettings | None = None


def criterion_parts(build: BuildContext[CriterionSettings]) -> list[Part]:
    """Return the parts by which cows survive, pup, and are judged to be breeders or not."""
    settings = build.settings
    counts = read_behaviour(build.occasions, settings.first_breeding_age)
    return [
        *life_history_parts(build),
        BreedersAlwaysSeen.make(build),
        Criterion.make(build, counts, settings.k, settings.first_breeding_age),
    ]


CRITERION = MarkovFamily("criterion", CriterionSettings, criterion_parts)
