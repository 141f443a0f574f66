"""A rate's linear predictor: the effects that its formula makes of a study's cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula import likely_mistakes
from resight.formula.blocks import Block
from resight.formula.default_priors.centring import Definitions
from resight.formula.default_priors.rules import level_keys_of
from resight.formula.design_matrix import fixed_blocks, random_blocks
from resight.formula.effects.animal_effect import AnimalEffect
from resight.formula.effects.effect import Effect, EffectContext, LinearEffect, PredictionTheta
from resight.formula.effects.fixed_effect import (
    FixedEffect,
    PriorDefaults,
    with_default_priors,
    with_start,
)
from resight.formula.effects.random_effect import RANDOM_EFFECTS
from resight.formula.effects.spline_knots import SplineKnots
from resight.formula.language.syntax import Formula, RandomTerm, spell
from resight.formula.priors.parameters import Parameter


@dataclass(frozen=True)
class Predictor:
    """A sum of effects, in the order in which their parameters stand."""

    effects: Sequence[Effect]

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters of all the effects."""
        parameters: list[Parameter] = []
        for effect in self.effects:
            parameters += effect.parameters
        return parameters

    @property
    def linear_effects(self) -> list[LinearEffect]:
        """The effects that have columns in the design matrix, which is all but `(1 | animal)`."""
        return [effect for effect in self.effects if isinstance(effect, LinearEffect)]

    @property
    def fixed_effects(self) -> list[FixedEffect]:
        """The effects that are neither random nor the knots of a spline."""
        return [effect for effect in self.effects if isinstance(effect, FixedEffect)]

    def __call__(self, theta: PredictionTheta, cells: pd.DataFrame) -> Array:
        """Return the predictor in each cell, of shape (..., cells)."""
        eta: Array = np.zeros(len(cells))
        for effect in self.effects:
            eta = eta + effect.values(theta, cells)
        return eta


def build_predictor(
    formula: Formula,
    context: EffectContext,
    definitions: Definitions,
    defaults: PriorDefaults,
    start: float,
    choice_of_cell: np.ndarray | None,
) -> Predictor:
    """Make the effects of a formula, over the cells in which its rate is estimated.

    `start` is where a search begins, on the link scale. `choice_of_cell` numbers the cells that
    compete in one multinomial, if the rate is one.
    """
    blocks = fixed_blocks(formula.fixed, context.cells, context.rate_name)
    effects = _fixed_effects_and_knots(blocks, context, choice_of_cell)

    fixed = [effect for effect in effects if isinstance(effect, FixedEffect)]
    fixed = with_default_priors(with_start(fixed, start), context, definitions, defaults)
    settled = iter(fixed)
    effects = [next(settled) if isinstance(effect, FixedEffect) else effect for effect in effects]

    prior_keys = [_prior_key(block) for block in blocks]
    for random_term in formula.random:
        if random_term.is_of_animal:
            continue
        for block in random_blocks(random_term, context.cells, context.rate_name):
            prior_keys.append(_prior_key(block))
            if block.keys:
                effect_class = RANDOM_EFFECTS[random_term.function]
                effects.append(effect_class.build(block, context, _spell(random_term, block)))
    if any(random_term.is_of_animal for random_term in formula.random):
        effects.append(AnimalEffect.build(context))
        prior_keys.append("sd(animal)")

    level_keys = []
    for effect in fixed:
        level_keys += level_keys_of(effect.block)
    context.priors.refuse_unknown_keys(prior_keys, level_keys)
    return Predictor(effects)


def _fixed_effects_and_knots(
    blocks: Sequence[Block], context: EffectContext, choice_of_cell: np.ndarray | None
) -> list[Effect]:
    """Make an effect of each block of the fixed terms that has any columns."""
    estimated = [block for block in blocks if block.keys]
    unpenalised = [block for block in estimated if not block.is_penalised]
    likely_mistakes.warn_of_cells_without_a_term(context.rate_name, unpenalised, context.cells)

    stands_alone = len(unpenalised) == 1
    effects: list[Effect] = []
    for block in estimated:
        if block.is_penalised:
            effects.append(SplineKnots.build(block, context))
        else:
            effects.append(FixedEffect.build(block, context, stands_alone, choice_of_cell))
    return effects


def _spell(random_term: RandomTerm, block: Block) -> str:
    """Return one block of a random effect as users see it, such as `(1 | season)`."""
    group = spell(block.group)
    if random_term.function:
        return f"{random_term.function}({group})"
    within_group = spell(block.term) if block.term else "1"
    return f"({within_group} | {group})"


def _prior_key(block: Block) -> str:
    """Return what a user calls a block, to give it a prior."""
    if block.is_penalised:
        return f"sd({spell(block.group or block.term)})"
    return spell(block.term)
