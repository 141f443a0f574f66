"""Fixed effects: the coefficients of a formula's ordinary terms, and their default priors.

A default prior is settled in three steps. Each term gets one for its coefficients as they stand.
If the formula has covariates, those priors move to the centred coefficients. Last, the terms of
factors get one prior together, under which their cells share a mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from resight.formula.blocks import ALIASED, Block
from resight.formula.default_priors.centring import Centring, Definitions, centre_terms
from resight.formula.default_priors.rules import (
    ColumnSummary,
    even_dirichlet,
    simplex_of_coefficients,
)
from resight.formula.default_priors.shared_mean import Pooling, TermPrior, shared_mean_priors
from resight.formula.effects.effect import EffectContext, LinearEffect
from resight.formula.language.syntax import spell
from resight.formula.priors.conditional import CentredPrior
from resight.formula.priors.multivariate import DirichletLogits
from resight.formula.priors.parameters import Parameter, Role
from resight.formula.priors.prior import Prior

_MIN_SHARING_COEFFICIENTS = 3  # two independent priors weigh little more than one


class PriorDefaults(NamedTuple):
    """The choices that a model makes about one rate's default priors.

    Attributes
    ----------
    share_a_mean
        Whether the cells share a mean, or each has an independent prior.
    pooling
        The effects whose spread about that mean the data set.
    levels_are_exchangeable
        Whether a multinomial's reference is a level like the others, as staying put is not.
    """

    share_a_mean: bool = True
    pooling: Pooling = "none"
    levels_are_exchangeable: bool = False


@dataclass(frozen=True)
class FixedEffect(LinearEffect):
    """The coefficients of one ordinary term."""

    @classmethod
    def build(
        cls,
        block: Block,
        context: EffectContext,
        stands_alone: bool,
        choice_of_cell: np.ndarray | None,
    ) -> "FixedEffect":
        """Make a term's coefficients, with a prior on them as they stand.

        Only if the term `stands_alone` in its formula can they be the logits of probabilities.
        `choice_of_cell` numbers the cells that compete in one multinomial, if the rate is one.
        """
        columns = ColumnSummary.from_block(block, context.cells)
        context.priors.warn_if_out_of_scale(block, columns)
        simplex = None
        if stands_alone and not columns.are_slopes:
            simplex = simplex_of_coefficients(block, context.cells, choice_of_cell)
        is_multinomial = choice_of_cell is not None
        term = spell(block.term)
        coefficients = Parameter(
            name=context.claim_name(term),
            labels=block.labels,
            prior=context.priors.for_coefficients(block, columns, simplex, is_multinomial),
            role=_role(block, columns),
            scale=1 / columns.spread,
            term=term,
        )
        return cls(block, coefficients)

    def with_prior(self, prior: Prior) -> "FixedEffect":
        """Return the same effect with another prior."""
        return replace(self, coefficients=replace(self.coefficients, prior=prior))


def with_start(effects: Sequence[FixedEffect], start: float) -> list[FixedEffect]:
    """Return the effects, with a search to begin at `start` in the first that sets the level."""
    started = list(effects)
    for index, effect in enumerate(effects):
        if effect.coefficients.role == "cell":
            coefficients = replace(effect.coefficients, start=start)
            started[index] = replace(effect, coefficients=coefficients)
            break
    return started


def with_default_priors(
    effects: Sequence[FixedEffect],
    context: EffectContext,
    definitions: Definitions,
    defaults: PriorDefaults,
) -> list[FixedEffect]:
    """Return a rate's fixed effects, with their default priors centred and then shared."""
    blocks = [effect.block for effect in effects]
    centrings = centre_terms(blocks, context.cells, definitions)
    settled = list(effects)
    if centrings:
        settled = _centre_priors(settled, centrings, context)
    if not defaults.share_a_mean:
        return settled

    sharing = []  # the terms of factors alone, for which the user gave no prior
    for index, block in enumerate(blocks):
        has_covariate = bool(centrings) and centrings[index].has_covariate
        if not has_covariate and context.priors.is_default(block, are_slopes=False):
            sharing.append(index)
    shared = _share_priors([settled[index] for index in sharing], context, defaults)
    for index, effect in zip(sharing, shared, strict=True):
        settled[index] = effect
    return settled


def _role(block: Block, columns: ColumnSummary) -> Role:
    """Return whether coefficients are slopes, differences from a reference, or the cells' values."""
    if columns.are_slopes:
        return "slope"
    is_a_condition = block.keys == [()]
    has_reference = ALIASED in block.columns.values() or is_a_condition
    if block.term and has_reference:
        return "contrast"
    return "cell"


def _centre_priors(
    effects: Sequence[FixedEffect], centrings: Sequence[Centring], context: EffectContext
) -> list[FixedEffect]:
    """Put each default prior on the coefficients that its term has with centred covariates."""
    names = [effect.coefficients.name for effect in effects]
    centred = []
    for effect, centring in zip(effects, centrings, strict=True):
        are_slopes = effect.coefficients.role == "slope"
        is_users = context.priors.users_prior(effect.block, are_slopes) is not None
        is_on_probabilities = isinstance(effect.coefficients.prior, DirichletLogits)
        if is_users or is_on_probabilities:
            centred.append(effect)
        else:
            prior = context.priors.centred_default(centring, names)
            centred.append(effect.with_prior(prior))
    return centred


def _share_priors(
    effects: Sequence[FixedEffect], context: EffectContext, defaults: PriorDefaults
) -> list[FixedEffect]:
    """Give some terms one prior, whose weight does not grow with their number of cells."""
    parameters = [effect.coefficients for effect in effects]
    coefficient_count = sum(parameter.size for parameter in parameters)
    if defaults.levels_are_exchangeable and any(map(_is_one_simplex, parameters)):
        return [effects[0].with_prior(even_dirichlet(coefficient_count))]
    if coefficient_count < _MIN_SHARING_COEFFICIENTS:
        return list(effects)

    blocks = [effect.block for effect in effects]
    link_scale = context.priors.link.scale
    term_priors = shared_mean_priors(blocks, context.cells, defaults.pooling, link_scale)
    shared = []
    for effect, term_prior in zip(effects, term_priors, strict=True):
        prior = _with_covariates_centred(term_prior, effect.coefficients, parameters)
        shared.append(effect.with_prior(prior))
    return shared


def _is_one_simplex(parameter: Parameter) -> bool:
    """Return whether a parameter holds the logits of a single set of shares."""
    prior = parameter.prior
    return isinstance(prior, DirichletLogits) and not prior.group.any()


def _with_covariates_centred(
    term_prior: TermPrior, parameter: Parameter, sharing: Sequence[Parameter]
) -> Prior:
    """Return one term's part of a shared prior, with covariates centred in it and in later terms."""
    covariate_shifts = dict(_covariate_shifts(parameter))
    factor_shifts = {}
    for later_term, shift in term_prior.shifts.items():
        later = sharing[later_term]
        factor_shifts[later.name] = shift
        for name, matrix in _covariate_shifts(later).items():
            covariate_shifts[name] = covariate_shifts.get(name, 0) + shift @ matrix
    if not (covariate_shifts or factor_shifts):
        return term_prior.prior
    shifts = factor_shifts | covariate_shifts
    return CentredPrior(term_prior.prior, shifts, has_covariates=bool(covariate_shifts))


def _covariate_shifts(parameter: Parameter) -> dict[str, np.ndarray]:
    """Return what centring adds to a parameter, by the name of each higher term's parameter."""
    if isinstance(parameter.prior, CentredPrior):
        return parameter.prior.shifts
    return {}
