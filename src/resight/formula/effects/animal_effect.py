"""The random effect of the individual animal, `(1 | animal)`, which is integrated out.

The effects themselves are no parameters. The likelihood repeats each cell at the nodes of a
quadrature, with the node's standard normal deviate in a column of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from resight.engine.tape import Operand
from resight.formula.effects.effect import Effect, EffectContext, PredictionTheta, values_of
from resight.formula.priors.parameters import Parameter

DEVIATE_PREFIX = "_z_"


def deviate_column(rate_name: str) -> str:
    """Return the column of cells that holds an animal's effect on a rate, in standard deviations."""
    return DEVIATE_PREFIX + rate_name


@dataclass(frozen=True)
class AnimalEffect(Effect):
    """A normal effect of each animal on one rate, whose only parameter is its `sd`."""

    sd: Parameter
    column: str

    @classmethod
    def build(cls, context: EffectContext) -> "AnimalEffect":
        """Make the effect for one rate."""
        name = f"{context.rate_name}_animal_sd"
        sd = context.standard_deviation(name, ["all"], group="animal", term="(1 | animal)")
        return cls(sd, deviate_column(context.rate_name))

    @property
    def parameters(self) -> Sequence[Parameter]:
        """The standard deviation."""
        return [self.sd]

    def values(self, theta: PredictionTheta, cells: pd.DataFrame) -> Operand:
        """Return each cell's effect. Cells without a deviate are those of a typical animal."""
        if self.column not in cells:
            return 0.0
        return values_of(theta, self.sd.name) * cells[self.column].to_numpy()
