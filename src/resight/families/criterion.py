"""The criterion method, which Gilbert and Chilvers set beside their mixture."""

from pydantic import Field

from resight.families.cows import CowSettings, behaviour_counts, life_history
from resight.families.family import of_parts
from resight.formula.settings import RateSettings
from resight.likelihood.protocols import Part
from resight.likelihood.scope import Scope
from resight.parts.criterion import BreedersAlwaysSeen, Criterion


class CriterionSettings(CowSettings):
    """As `CriterionModel` documents them."""

    k: int = Field(default=2, ge=1)
    detection: RateSettings | None = None


def criterion(scope: Scope[CriterionSettings]) -> list[Part]:
    """Survive, pup, and be judged a breeder or not."""
    settings, counts = scope.settings, behaviour_counts(scope)
    return [
        *life_history(scope),
        BreedersAlwaysSeen.of(scope),
        Criterion.of(scope, counts, settings.k, settings.first_breeding_age),
    ]


CRITERION = of_parts("criterion", CriterionSettings, criterion)
