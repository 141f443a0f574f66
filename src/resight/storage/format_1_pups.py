"""The pup-count model of a fit of format 1, whose expected pups follow only age and state.

No setting of today can say that, so such a fit opens in a family of its own, with a warning.
"""

from collections.abc import Collection
from functools import cached_property

from resight.errors import listing
from resight.families.family import MarkovFamily
from resight.families.pup_count_model import PupCountSettings, pup_count_parts
from resight.formula.rates.new_levels import OpenEffect, split_effects
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.demography.life_cycle import LifeCycle
from resight.model.descriptions.description import Description
from resight.model.encounters.quadrature import Quadrature
from resight.model.protocols.part import Part
from resight.parts.counts.pup_counts import PupCounts
from resight.parts.remark import Remark


class _AgeAndStateOnly(LifeCycle):
    """A life cycle that takes every random effect as zero, but for those of age, state or season."""

    @cached_property
    def followed_variables(self) -> set[str]:
        return {"age", "state"}

    @cached_property
    def animal_effects(self) -> Quadrature:
        return Quadrature.for_rates([], self.vital_rates.quadrature_points)

    def split_effects(
        self, rate: Rate, given: Collection[str], keeps_seasons: bool
    ) -> tuple[list[str], list[OpenEffect]]:
        known = {*self.followed_variables, *given, *rate.fixed_variables, *rate.supplied_variables}
        if keeps_seasons:
            known.add("season")
        return split_effects(rate, known)


def _parts(build: BuildContext[PupCountSettings]) -> list[Part]:
    parts = pup_count_parts(build, life_cycle_class=_AgeAndStateOnly)
    life = next(part.life for part in parts if isinstance(part, PupCounts))
    left_out = life.base_variables - life.settled_variables
    if any(rate.has_animal_effect for rate in life.vital_rates.rates):
        left_out.add("animal")
    if not left_out:
        return parts
    doubt = (
        "As in every fit of format 1, the expected pups leave out the random effects of "
        f"{listing(sorted(left_out))}, which biases the joint estimates. Make the model again and "
        "refit."
    )
    return [*parts, Remark(Description(doubts=[doubt]))]


FORMAT_1_PUP_COUNTS = MarkovFamily("pup_counts_format_1", PupCountSettings, _parts)
