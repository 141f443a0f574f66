"""The criterion method, which Gilbert and Chilvers set beside their mixture."""

from pydantic import Field

from resight.families.family import of_parts
from resight.families.pupping.cows import CowSettings, behaviour_counts, life_history
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.protocols import Part
from resight.parts.observation.criterion import BreedersAlwaysSeen, Criterion


class CriterionSettings(CowSettings):
    """As `CriterionModel` documents them."""

    k: int = Field(default=2, ge=1)
    detection: RateSettings | None = None


def criterion(build: BuildContext[CriterionSettings]) -> list[Part]:
    """Survive, pup, and be judged a breeder or not."""
    settings, counts = build.settings, behaviour_counts(build)
    return [
        *life_history(build),
        BreedersAlwaysSeen.of(build),
        Criterion.of(build, counts, settings.k, settings.first_breeding_age),
    ]


CRITERION = of_parts("criterion", CriterionSettings, criterion)
