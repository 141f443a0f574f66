"""From a recipe to its maximum: of the likelihood, or of a paper's objective with D² iterated to a
fixed point.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from resight.errors import InputError
from resight.families.family import Family, ModelSpec
from resight.formula.language.syntax import spell
from resight.inference.mle.optimum import Optimum, Weighting
from resight.inference.result import with_enough_points
from resight.inference.search import MAX_HESSIAN_SIZE, Peak, Space, agreed_maximum, optimize, polish
from resight.model.likelihood import Likelihood

_STARTS = 5
_ROUNDS = 50  # of reweighting


def maximize(spec: ModelSpec) -> Optimum:
    """Priors are left out."""
    spec.likelihood.refuse_if_misleading()
    if spec.family.weighted:
        return _reweighted(spec, spec.family.weighted)
    return with_enough_points(lambda one: Optimum(one, *_search(one.likelihood)), spec)


def estimate(spec: ModelSpec, rng: np.random.Generator) -> Optimum:
    """As a design study refits. The search has a seed of its own."""
    return maximize(spec)


def refuse_penalties(likelihood: Likelihood) -> None:
    """A random effect or a spline has no maximum."""
    for rate in likelihood.rates.values():
        for block, parameter in rate.terms:
            if not block.penalised:
                continue
            instead = "a polynomial, such as age + I(age**2), or age_class"
            if block.group:
                instead = f"the fixed effect {spell(block.term + block.group)}"
            raise InputError(
                f"{rate.name} has {parameter.term}, whose joint maximum with its standard "
                f"deviation is degenerate. Use fit(), or replace it with {instead}."
            )


def refuse_what_has_no_maximum(likelihood: Likelihood) -> None:
    """Refuse a model with penalties, or with too many parameters."""
    refuse_penalties(likelihood)
    if (size := likelihood.layout.size) > MAX_HESSIAN_SIZE:
        raise InputError(
            f"maximize handles up to {MAX_HESSIAN_SIZE} parameters, and this model has {size}. "
            "Use fit()."
        )


def _search(likelihood: Likelihood, start: np.ndarray | None = None) -> tuple[Space, Peak]:
    """From several starts, or from a given one.

    A peak on which the starts do not agree has not settled.
    """
    refuse_what_has_no_maximum(likelihood)
    space = Space(likelihood.density, priors=False)
    program, free = space.program(lambda x, _: space.log_likelihood(x)), np.ones(space.size, bool)
    with threadpool_limits(1):
        is_agreed = True
        if start is None:
            start, is_agreed = agreed_maximum(program, space, _STARTS, np.random.default_rng(0))
        top = space.relabelled(
            optimize(program, start, free, precise=True).point, likelihood.labels
        )
        peak = polish(program, top, free, 1e-9)
    return space, peak._replace(settled=peak.settled and is_agreed)


def _reweighted(spec: ModelSpec, weighted: Callable[[float], Family]) -> Optimum:
    """Maximise at one D², find D² at that maximum, and repeat."""
    weight, start, spare = 1.0, None, None
    for _ in range(_ROUNDS):
        trial = replace(spec, family=weighted(weight))
        space, peak = _search(trial.likelihood, start)
        # off the bound on survival, which a new weight may leave
        start = np.minimum(peak.point, space.start + 7)
        objective = trial.likelihood.objective
        assert objective is not None, "A family that can be weighted has an objective."
        if spare is None:
            spare = objective.spare_share(space.parameters(space.start))
        terms = objective.terms(space.layout.split(space.parameters(peak.point)))
        dispersion = terms.get("dispersion_D2", 1.0)
        found = Weighting(terms, dispersion, dispersion / spare if spare else np.nan)
        following = found.corrected_dispersion if objective.corrected and spare else dispersion
        change, weight = abs(following - weight) / following, following
        if change < 1e-7:
            break
    return Optimum(
        trial, space, Peak(peak.point, peak.curvature, peak.settled and change < 1e-4), found
    )
