"""Gilbert and Chilvers' mixture: breeding is never recorded, and shows only in counts of behaviour."""

from typing import Annotated

from resight.families.distribution_settings import one_of, with_rates_of
from resight.families.family import of_parts
from resight.families.pupping.cows import CowSettings, behaviour_counts, life_history
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.protocols import Part
from resight.parts.observation.behaviour import Behaviour
from resight.parts.observation.count_distributions import BREEDER_OBSERVATIONS, OBSERVATIONS
from resight.parts.remark import Remark

_METHOD = (
    "We fitted the mixture model of Gilbert and Chilvers (2008), with each cow's breeding history "
    "and death summed out by the forward algorithm."
)


@with_rates_of(OBSERVATIONS, BREEDER_OBSERVATIONS)
class PuppingSettings(CowSettings):
    """As `PuppingModel` documents them."""

    counts: Annotated[str, one_of(OBSERVATIONS.keys)] = "negative_binomial"
    breeder_counts: Annotated[str, one_of(BREEDER_OBSERVATIONS.keys)] = "beta_binomial"
    observations: RateSettings | None = None
    effort: RateSettings | None = None
    brand_factor: RateSettings | None = None
    variance_to_mean: RateSettings | None = None
    zero_factor: RateSettings | None = None
    breeder_share: RateSettings | None = None
    share_shape: RateSettings | None = None
    birth: RateSettings | None = None


def pupping(build: BuildContext[PuppingSettings]) -> list[Part]:
    """Survive, pup, and be seen doing things."""
    settings, counts = build.settings, behaviour_counts(build)
    return [
        Remark(
            Description(
                {"counts": settings.counts, "breeder counts": settings.breeder_counts}, [_METHOD]
            )
        ),
        *life_history(build),
        Behaviour.of(
            build,
            counts,
            OBSERVATIONS[settings.counts],
            BREEDER_OBSERVATIONS[settings.breeder_counts],
        ),
    ]


PUPPING = of_parts("pupping", PuppingSettings, pupping)
