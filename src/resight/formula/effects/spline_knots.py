"""The penalised part of a spline: a coefficient for each knot, with one standard deviation."""

from dataclasses import dataclass

from resight.formula.blocks import Block
from resight.formula.effects.effect import EffectContext, LinearEffect
from resight.formula.effects.random_effect import penalised_parameters
from resight.formula.language.syntax import spell
from resight.formula.priors.conditional import RandomEffectPrior


@dataclass(frozen=True)
class SplineKnots(LinearEffect):
    """The changes in a spline at its knots, which are normal about zero.

    They have no group, so a prediction always includes them and never draws them again.
    """

    @classmethod
    def build(cls, block: Block, context: EffectContext) -> "SplineKnots":
        """Make the coefficients of a block of knots."""
        term = spell(block.term)
        sd_labels = ["all"] * len(block.keys)
        sd, coefficients = penalised_parameters(
            block, context, RandomEffectPrior, sd_labels, name="knot", group=term, term=term
        )
        return cls(block, coefficients, [sd])
