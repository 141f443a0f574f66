"""Random effects with a value for each level of a group, such as `(1 | season)`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from resight.formula.blocks import Block, label_of
from resight.formula.default_priors.rules import ColumnSummary
from resight.formula.effects.effect import EffectContext, LinearEffect, NewLevels
from resight.formula.language.r_to_python import EFFECT_FUNCTIONS
from resight.formula.language.syntax import spell
from resight.formula.priors.conditional import RandomEffectPrior
from resight.formula.priors.parameters import Parameter
from resight.formula.priors.prior import NumericTheta


@dataclass(frozen=True)
class RandomEffect(LinearEffect):
    """Independent effects of the levels of a group, which are normal unless a subclass differs.

    A subclass with independent effects need only name its `prior_class`. One whose levels depend on
    each other overrides `build`, to add hyperparameters, and `draw_new_levels`.
    """

    prior_class: ClassVar[type[RandomEffectPrior]] = RandomEffectPrior

    @classmethod
    def build(cls, block: Block, context: EffectContext, term: str) -> Self:
        """Make the effects of a block, with a standard deviation for each column within a group.

        `term` is the random effect as users see it.
        """
        sd_labels = [label_of(block.without_group(key)) for key in block.keys]
        group = spell(block.group)
        sd, effects = penalised_parameters(
            block, context, cls.prior_class, sd_labels, name=group, group=group, term=term
        )
        return cls(block, effects, [sd])

    def draw_new_levels(
        self, theta: NumericTheta, rng: np.random.Generator, is_kept: Sequence[bool]
    ) -> NewLevels:
        """Draw the effects of one new level, such as a season to come.

        `is_kept` marks the pieces of the group that keep the study's own levels. For a new season
        of `(1 | season:sex)` that is `sex`, and so each sex gets a new effect.
        """
        prior = self.coefficients.prior
        assert isinstance(prior, RandomEffectPrior)
        sd_index_of_key = {}
        for key, sd_index in zip(self.block.keys, prior.sd_index, strict=True):
            sd_index_of_key[self.block.shorten_key(key, is_kept)] = sd_index

        block = self.block.regroup(is_kept)
        new_sd_index = np.array([sd_index_of_key[key] for key in block.keys])
        new_prior = replace(prior, sd_index=new_sd_index)
        shape = new_prior.scales(theta).shape
        return NewLevels(block, new_prior.draw(rng, shape, theta))


def penalised_parameters(
    block: Block,
    context: EffectContext,
    prior_class: type[RandomEffectPrior],
    sd_labels: list[str],
    name: str,
    group: str,
    term: str,
) -> tuple[Parameter, Parameter]:
    """Return the standard deviations and the coefficients of a penalised block.

    Columns with the same one of `sd_labels` share a standard deviation. The parameters are named
    after `name`, and the user's prior for `sd(group)` applies.
    """
    columns = ColumnSummary.from_block(block, context.cells)
    column_size = np.maximum(columns.spread, abs(columns.mean))
    sd_index, distinct_labels = pd.factorize(np.array(sd_labels))
    sd_name = context.claim_name(name, suffix="_sd")
    sd = context.standard_deviation(
        sd_name, distinct_labels.tolist(), group, term, usual_size=1 / column_size.mean()
    )
    coefficients = Parameter(
        name=sd_name.removesuffix("_sd") + "_effect",
        labels=block.labels,
        prior=prior_class(sd_name, sd_index),
        role="effect",
        scale=1 / column_size,
        term=term,
    )
    return sd, coefficients


# Each kind of random effect, by the function that a formula writes. `(terms | group)` has none.
RANDOM_EFFECTS: dict[str, type[RandomEffect]] = {"": RandomEffect}


def register_effect[E: type[RandomEffect]](function: str) -> Callable[[E], E]:
    """Return a decorator that lets a formula write a kind of random effect as `function(group)`."""

    def register(effect_class: E) -> E:
        RANDOM_EFFECTS[function] = effect_class
        EFFECT_FUNCTIONS.add(function)
        return effect_class

    return register
