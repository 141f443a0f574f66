"""Gilbert and Chilvers' mixture: breeding is never recorded, and shows in counts of behaviour."""

from typing import Annotated

from resight.families.distribution_settings import one_of, with_shape_rates_of
from resight.families.family import MarkovFamily
from resight.families.pupping.cows import CowSettings, life_history_parts, read_behaviour
from resight.formula.rate_settings import RateSettings
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.protocols.part import Part
from resight.parts.observation.behaviour import Behaviour
from resight.parts.observation.count_distributions import BREEDER_OBSERVATIONS, OBSERVATIONS
from resight.parts.remark import Remark

_METHOD = (
    "We fitted the mixture model of Gilbert and Chilvers (2008), with each cow's breeding history "
    "and death summed out by the forward algorithm."
)


@with_shape_rates_of(OBSERVATIONS, BREEDER_OBSERVATIONS)
class PuppingSettings(CowSettings):
    """The settings that `PuppingModel` documents."""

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


def pupping_parts(build: BuildContext[PuppingSettings]) -> list[Part]:
    """Return the parts by which cows survive, pup, and are seen to behave as breeders or not."""
    settings = build.settings
    counts = read_behaviour(build.occasions, settings.first_breeding_age)
    facts = {"counts": settings.counts, "breeder counts": settings.breeder_counts}
    life_history = life_history_parts(build)
    behaviour = Behaviour.make(
        build,
        counts,
        total_distribution=OBSERVATIONS[settings.counts],
        sign_distribution=BREEDER_OBSERVATIONS[settings.breeder_counts],
    )
    return [Remark(Description(facts, methods=[_METHOD])), *life_history, behaviour]


PUPPING = MarkovFamily("pupping", PuppingSettings, pupping_parts)
