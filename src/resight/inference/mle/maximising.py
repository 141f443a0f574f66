"""The search for a model's maximum: of its likelihood, or of a quasi-likelihood that is reweighted."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from resight.engine.program import Program
from resight.errors import InputError
from resight.families.model_spec import ModelSpec
from resight.formula.language.syntax import spell
from resight.inference.mle.delta_method import MIN_CURVATURE
from resight.inference.mle.optimum import Optimum
from resight.inference.mle.region import LikelihoodRegion, searching
from resight.inference.mle.starts import scattered_starts
from resight.inference.result import with_enough_points
from resight.inference.search import MAX_HESSIAN_SIZE, Peak, Space, agreed_maximum, optimize, polish
from resight.model.likelihood import Likelihood

_START_COUNT = 5
_SPREADS = [2] * 5  # the standard deviations of the starts that are held off boundaries
_MAX_CLIMBS = 4  # each from a point above the last peak
_GRADIENT_TOLERANCE = 1e-9
_MAX_REWEIGHTINGS = 50
_FIXED_POINT = 1e-7  # the relative change in the weights at which reweighting stops
_NEARLY_FIXED = 1e-4
_FAR_FROM_START = 7  # on the link scale, which is as good as on a boundary
_MIN_RISE = 0.005  # in log-likelihood, for a point to be higher than a peak
_NUDGE = 1e-3  # of each coordinate, to either side of a kink
_MAX_GRADIENT_ERROR = 0.05  # as a share of the gradient's change, where there is no kink


def maximize(spec: ModelSpec) -> Optimum:
    """Return a model's maximum, with enough quadrature points for any integral. Priors are left out."""
    spec.likelihood.refuse_if_misleading()
    family = spec.family.for_maximum()
    if family != spec.family:
        return _maximize_and_reweight(replace(spec, family=family))
    return with_enough_points(_search, spec)


def estimate(spec: ModelSpec, rng: np.random.Generator) -> Optimum:
    """Return the maximum, as a design study refits. The search has a seed of its own."""
    return maximize(spec)


def refuse_penalties(likelihood: Likelihood) -> None:
    """Refuse a model with a random effect or a spline, which has no maximum."""
    for rate in likelihood.rates.values():
        for effect in rate.linear_effects:
            block = effect.block
            if not block.is_penalised:
                continue
            instead = "a polynomial, such as age + I(age**2), or age_class"
            if block.group:
                instead = f"the fixed effect {spell(block.term + block.group)}"
            raise InputError(
                f"{rate.name} has {effect.coefficients.term}, whose joint maximum with its "
                f"standard deviation is degenerate. Use fit(), or replace it with {instead}."
            )


def refuse_what_has_no_maximum(likelihood: Likelihood) -> None:
    """Refuse a model with penalties, or with too many parameters."""
    refuse_penalties(likelihood)
    if likelihood.layout.size > MAX_HESSIAN_SIZE:
        raise InputError(
            f"maximize handles up to {MAX_HESSIAN_SIZE} parameters, and this model has "
            f"{likelihood.layout.size}. Use fit()."
        )


def _search(spec: ModelSpec) -> Optimum:
    """Return the highest peak that any start leads to.

    It is unsettled if the first few starts disagree, or if higher points keep being found.
    """
    refuse_what_has_no_maximum(spec.likelihood)
    space = Space(spec.likelihood.density, priors=False)
    program = _log_likelihood(space)
    with threadpool_limits(1):
        start, starts_agree = agreed_maximum(program, space, _START_COUNT, np.random.default_rng(0))

    for _ in range(_MAX_CLIMBS):
        peak = _climb(space, program, start)
        optimum = Optimum(spec, space, peak._replace(settled=peak.settled and starts_agree))
        higher_point = _higher_point(optimum.region)
        if higher_point is None:
            return optimum
        start = higher_point
    return Optimum(spec, space, peak._replace(settled=False))


def _log_likelihood(space: Space) -> Program:
    """Return the log-likelihood as a function of the point."""
    return space.program(lambda x, _: space.log_likelihood(x))


def _climb(space: Space, program: Program, start: np.ndarray) -> Peak:
    """Return the peak of the log-likelihood that one start leads to, with its classes in order."""
    all_free = np.ones(space.size, bool)
    with threadpool_limits(1):
        top = optimize(program, start, all_free, precise=True).point
        top = space.relabelled(top, space.density.relabelling)
        peak = polish(program, top, all_free, _GRADIENT_TOLERANCE)
        return peak._replace(curvature=_curvature_beside_kinks(program, peak))


def _higher_point(region: LikelihoodRegion) -> np.ndarray | None:
    """Return a point above the peak of a region, if a search from some other start finds one.

    Several searches can all overshoot onto the same wrong boundary, and stay there. So a peak on a
    boundary is also tried by searches that are held off every boundary until they are near a maximum.
    """
    space = region.space
    points = list(region.local_maxima)
    if abs(region.peak - space.start).max() > _FAR_FROM_START:
        with searching():
            for start in [region.peak, space.start, *scattered_starts(space, _SPREADS)]:
                points.append(region.maximise(region.maximise_off_boundaries(start)))
    higher_points = [point for point in points if region.fall(point) < -_MIN_RISE]
    return min(higher_points, key=region.fall, default=None)


def _curvature_beside_kinks(program: Program, peak: Peak) -> np.ndarray:
    """Return the curvature at a peak or, if it lies on a kink, the mean of that on either side.

    A maximum often lies where a probability is capped, as at min(1, birth × brand factor). The
    gradient jumps there, so differences across the kink give a vast curvature, and standard errors
    near zero. A kink is detected when they foretell the gradient badly a little further off.
    """
    nudge = _NUDGE * np.random.default_rng(0).standard_normal(len(peak.point))
    sides = [peak.point - nudge, peak.point + nudge]
    below, above = [program.value_and_gradient(side)[1] for side in sides]
    foretold = peak.curvature @ (2 * nudge)
    error = np.linalg.norm(below - above - foretold)
    if not error > _MAX_GRADIENT_ERROR * np.linalg.norm(foretold) + _NUDGE * MIN_CURVATURE:
        return peak.curvature
    hessians = [program.hessian(side, step=_NUDGE / 1000) for side in sides]
    return np.nan_to_num(-np.mean(hessians, axis=0))


def _maximize_and_reweight(spec: ModelSpec) -> Optimum:
    """Return the maximum of a quasi-likelihood, whose weights depend on the estimates.

    The weights are found at one maximum, the next is climbed to from there, and so on until they stay.
    """
    first = _search(spec)
    space = first.space
    peak = first.peak
    for _ in range(_MAX_REWEIGHTINGS):
        family, change = spec.family.reweight(spec.likelihood, space.parameters(peak.point))
        if change < _FIXED_POINT:
            break
        spec = replace(spec, family=family)
        space = Space(spec.likelihood.density, priors=False)
        # A rate on its upper bound starts a little off it, since new weights may move it away.
        start = np.minimum(peak.point, space.start + _FAR_FROM_START)
        peak = _climb(space, _log_likelihood(space), start)
    return Optimum(spec, space, peak._replace(settled=peak.settled and change < _NEARLY_FIXED))
