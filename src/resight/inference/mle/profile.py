"""The search for one limit of a quantity's 95% profile likelihood interval.

For a quantity η(θ) on its link scale, the profile log-likelihood is

    ℓₚ(t) = the maximum of ℓ(θ) over all θ with η(θ) = t,

and the upper limit is the highest t at which ℓₚ is within χ²₁(0.95) / 2 of the maximum (Venzon and
Moolgavkar 1988). That is on the *edge* of the 95% likelihood region. A lower limit is the upper one
of −η.

A quantity need not be a parameter, so the constraint is imposed by a quadratic penalty: θ maximises
ℓ(θ) − k (η(θ) − target)². That θ misses the target slightly, but lies exactly on the profile at its
own η. Brent's method then moves the target until ℓ has fallen far enough.

A maximisation can stop at a local maximum, as when another rate stays on a boundary that it should
have left. The profile then seems to fall too soon, and the interval is too narrow. So each limit is
*challenged* by a search that first draws every rate off its boundary, and the profile is followed
on if that passes the limit. A thorough search makes such challenges from several starts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from resight.engine.program import Program
from resight.formula.priors.distributions import REAL
from resight.formula.priors.parameters import constrain
from resight.inference.mle.region import CRITICAL_FALL, LikelihoodRegion, searching
from resight.inference.summary import Quantity

_PENALTY = 10  # for missing the target by one standard error
_MAX_RESUMPTIONS = 12  # of one profile, from a point further out
_RANDOM_STARTS = 4
_FAR_STARTS = 8  # which are scattered widely enough to put rates on boundaries
_MAX_SIZE_FOR_FAR_STARTS = 15  # parameters
_MIN_AGREEING = 2  # challengers that must come to the same limit
_MIN_AGREEING_IF_RUGGED = 4

# These are on the link scale.
_START_DISTANCE = 8  # within which the first search's coordinates are of the space's start
_DISTANT_ETA = 8.0  # at which a profile is tried in case it rises again
_MAX_ETA = 16.0  # A probability this far out is as good as 0 or 1.
_MAX_COEFFICIENT = 500.0  # A coefficient this far out is as good as infinite.
_SATURATED_ETA = 25.0  # beyond which a probability has too few digits to give a gradient

# These are in standard errors.
_FIRST_STRIDE = 1.5
_MIN_GAIN = 0.002  # by which a challenger must pass a limit
_SAME_ETA = 0.05

# These are in log-likelihood.
_FALL_TOLERANCE = 2e-4
_MIN_RISE = 0.01  # by which one branch of a profile must be above another
_STEEPEST_SLOPE = 4.0  # for a standard error, which is twice a normal profile's at its limit
_SAME_FALL = 0.15
_HOPELESS_FALL = 6.0  # A rough search that ends so far down is not refined.

_FLAT_CHANGE = 0.01  # in the normal deviate, over a stride along a flat profile


class End(NamedTuple):
    """A limit of a profile interval, and the point of the likelihood region that comes nearest.

    The `limit` is on the quantity's own scale. It is NaN if the search could not find it.
    """

    limit: float
    point: np.ndarray


def find_end(
    region: LikelihoodRegion, quantity: Quantity, sign: int, known: np.ndarray, thorough: bool
) -> End:
    """Return the lower (−1) or the upper (1) end of a quantity's 95% profile interval.

    `known` holds points (point, coordinate) of the region, which the interval is sure to reach.
    """
    with searching():
        profile = _Profile.from_quantity(region, quantity, sign)
        furthest, eta = profile.find_limit(known, thorough)
        limit, _ = constrain(np.array(sign * eta), quantity.bounds)
    return End(float(limit), furthest.point)


def reaches(region: LikelihoodRegion, quantity: Quantity, sign: int, value_on_link: float) -> bool:
    """Return whether one search finds that a lower (−1) or upper (1) limit is about this far out."""
    with searching():
        profile = _Profile.from_quantity(region, quantity, sign)
        target = min(sign * value_on_link, profile.max_eta)
        return profile.maximise(profile.first_start(), target).fall < CRITICAL_FALL


class _Step(NamedTuple):
    """A point, with the quantity's η and the fall in log-likelihood there."""

    point: np.ndarray
    eta: float
    fall: float


@dataclass(frozen=True)
class _Profile:
    """The profile of one quantity, to be followed upwards. Every number is on its link scale.

    Attributes
    ----------
    eta
        The quantity as a function of the point, negated for a lower limit.
    inner_point
        A point off every boundary, at which `eta` has a gradient.
    scale
        A rough standard error, which sets the size of the strides.
    min_eta
        A limit below this is as good as on the opposite bound.
    distant_eta
        A target well beyond any ordinary limit, or −inf where none is tried.
    flat_eta, max_eta
        The interval runs to the quantity's bound if the profile is flat beyond the first of these,
        or is still in the region at the second.
    """

    region: LikelihoodRegion
    eta: Program
    inner_point: np.ndarray
    scale: float
    min_eta: float
    distant_eta: float
    flat_eta: float
    max_eta: float

    @classmethod
    def from_quantity(cls, region: LikelihoodRegion, quantity: Quantity, sign: int) -> "_Profile":
        """Return the profile of a quantity, towards its lower (−1) or its upper (1) limit."""
        eta = region.on_link(quantity, sign)
        is_coefficient = quantity.bounds == REAL
        is_probability = np.isfinite(quantity.bounds).all()
        inner_point = region.inner_point
        if not is_coefficient and not abs(eta(inner_point)) < _SATURATED_ETA:
            inner_point = region.space.start
        inner_eta, gradient = eta.value_and_gradient(inner_point)
        error = float(np.linalg.norm(gradient @ region.preconditioner))
        scale = error if error > 0 else 1.0

        if is_coefficient:
            # A slope is in its covariate's units, but the coordinates are on the link scale.
            unit = float(np.linalg.norm(gradient))
            min_eta = -np.inf
            distant_eta = inner_eta + _DISTANT_ETA * unit
            flat_eta = inner_eta + _MAX_ETA * unit
            max_eta = inner_eta + _MAX_COEFFICIENT * unit
        elif is_probability:
            scale = min(scale, 1)
            min_eta = -_MAX_ETA
            distant_eta = _DISTANT_ETA
            flat_eta = max_eta = _MAX_ETA
        else:
            scale = min(scale, 1)
            min_eta = min(inner_eta, 0) - _MAX_ETA
            distant_eta = -np.inf
            flat_eta = max_eta = max(inner_eta, 0) + _MAX_ETA
        return cls(region, eta, inner_point, scale, min_eta, distant_eta, flat_eta, max_eta)

    def find_limit(self, known: np.ndarray, thorough: bool) -> tuple[_Step, float]:
        """Return the furthest step found in the region, and the limit, which may be inf or NaN.

        The profile is followed, and then resumed from the furthest step so far, until that is where
        it meets the edge or it gets no further. That step is the limit unless a challenger passes.
        """
        candidates = np.vstack([self.region.peak, known])
        etas = np.fmax(self.eta(candidates), -np.inf)  # without NaN
        furthest = self._step_at(candidates[np.argmax(etas)])
        if self._has_reached(furthest, self.max_eta):
            return furthest, np.inf

        start = self.first_start()
        target = float(self.eta(self.inner_point)) + _FIRST_STRIDE * self.scale
        if not np.isfinite(target):  # The quantity is on a cap, where it has no gradient to follow.
            return furthest, np.nan
        last_challenged = -np.inf
        for _ in range(_MAX_RESUMPTIONS):
            steps, edge_target = self._follow(start, target)
            furthest = max([furthest, *steps], key=lambda step: step.eta)
            never_meets_edge = edge_target == np.inf
            if never_meets_edge and self._has_reached(furthest, self.flat_eta):
                return furthest, np.inf

            is_on_edge = abs(furthest.fall - CRITICAL_FALL) < _SAME_FALL
            has_met_edge = is_on_edge and any(self._agree(step, furthest) for step in steps)
            got_no_further = furthest.eta < self.eta(start) + _MIN_GAIN * self.scale
            if not (has_met_edge or got_no_further):
                start = furthest.point
                target = furthest.eta
                continue

            last_target = furthest.eta if never_meets_edge else max(edge_target, furthest.eta)
            just_beyond = last_target + 2 * _MIN_GAIN * self.scale
            if furthest.eta < last_challenged + _MIN_GAIN * self.scale:
                challenger = None  # The last one led no further.
            elif thorough or not is_on_edge:
                challenger = self._challenge_from_many_starts(furthest, just_beyond)
            else:
                challenger = self._challenge(furthest, furthest.point, just_beyond)
            if challenger is None:
                # A limit is inside the region if the model allows no greater value, or if it is
                # too near the opposite bound to be told from the estimate.
                is_found = is_on_edge or never_meets_edge or edge_target <= self.min_eta
                return furthest, furthest.eta if is_found else np.nan
            last_challenged = furthest.eta
            furthest = max(furthest, challenger, key=lambda step: step.eta)
            start = challenger.point
            target = challenger.eta
        return furthest, np.nan

    def first_start(self) -> np.ndarray:
        """Return the maximum, with its coordinates drawn in far enough for rates to move."""
        start = self.region.space.near_start(self.region.peak, _START_DISTANCE)
        is_usable = abs(self.eta(start)) < _SATURATED_ETA and np.isfinite(self.region.fall(start))
        return start if is_usable else self.inner_point

    def maximise(self, start: np.ndarray, target: float) -> _Step:
        """Return the step that a target leads to from a start."""
        return self._step_at(self.region.maximise(start, partial(self._penalty, target)))

    def _follow(self, start: np.ndarray, target: float) -> tuple[list[_Step], float]:
        """Follow the profile from a first target to the edge of the region.

        Return the steps that fell inside the region, and the target at the edge. That is infinite
        if the profile never falls so far.
        """
        inside: list[_Step] = []

        @cache
        def excess_at(target: float) -> float:
            step = self.maximise(inside[-1].point if inside else start, target)
            if step.fall < CRITICAL_FALL + _FALL_TOLERANCE:
                inside.append(step)
            return _excess(step.fall)

        target = min(target, self.max_eta)
        if excess_at(target) < 0:
            edge_target = self._find_root(excess_at, target, self.max_eta)
            return inside, np.inf if edge_target is None else edge_target
        lowest = np.fmax(self.eta(self.region.peak), self.min_eta)
        edge_target = self._find_root(excess_at, target, min(lowest, target))
        return inside, lowest if edge_target is None else edge_target

    def _find_root(
        self, excess_at: Callable[[float], float], first: float, last: float
    ) -> float | None:
        """Return a target between two others at which the excess is 0, if any is come upon.

        The strides double from one standard error, until they cross the edge or the profile is flat.
        """
        stride = self.scale
        near = first
        while near != last:
            far = float(np.clip(last, near - stride, near + stride))
            if excess_at(near) * excess_at(far) <= 0:
                return brentq(excess_at, near, far, xtol=1e-4 * self.scale)
            is_flat = abs(excess_at(far) - excess_at(near)) < _FLAT_CHANGE
            if is_flat and far > self.flat_eta + self.scale:
                break
            near = far
            stride *= 2
        return None

    def _challenge(self, limit: _Step, start: np.ndarray, target: float) -> _Step | None:
        """Return a step in the region beyond a supposed limit, if one fresh search finds one."""
        challenger = self._maximise_afresh(start, target)
        return challenger if self._passes(challenger, limit) else None

    def _challenge_from_many_starts(self, limit: _Step, just_beyond: float) -> _Step | None:
        """Return a step in the region beyond a supposed limit, if some start leads to one.

        Each start aims far past the limit, since a profile may rise again, and then just beyond it.
        Starts are tried until enough of them agree with the limit.
        """
        challenger = self.maximise(self._peak_with_quantity_freed(), just_beyond)
        if self._passes(challenger, limit):
            return challenger

        space = self.region.space
        is_rugged = space.density.relabelling.is_multimodal
        n_agreeing = 0
        scattered = self.region.scattered_starts(_RANDOM_STARTS, spread=1)
        for start in [space.start, limit.point, *scattered]:
            if limit.eta < self.distant_eta:
                distant = self._challenge(limit, start, self.distant_eta)
                if distant is not None:
                    return distant
            challenger = self._maximise_afresh(start, just_beyond)
            if self._passes(challenger, limit):
                return challenger
            if self._agree(challenger, limit):
                n_agreeing += 1
            else:
                is_rugged = True
            if n_agreeing >= (_MIN_AGREEING_IF_RUGGED if is_rugged else _MIN_AGREEING):
                break
        return self._challenge_from_boundaries(limit, just_beyond)

    def _peak_with_quantity_freed(self) -> np.ndarray:
        """Return the maximum, with only the coordinates that move the quantity off boundaries.

        Other starts draw every coordinate in, and so can lose a long ridge on which the maximum lies.
        """
        _, gradient = self.eta.value_and_gradient(self.inner_point)
        return np.where(gradient != 0, self.inner_point, self.region.peak)

    def _challenge_from_boundaries(self, limit: _Step, just_beyond: float) -> _Step | None:
        """Return a step in the region beyond a supposed limit, if a far-flung start leads to one.

        A small study may fit nearly as well with some coefficient infinite, which searches that
        keep off boundaries miss. Among many parameters, such starts lead nowhere.
        """
        if self.region.space.size > _MAX_SIZE_FOR_FAR_STARTS:
            return None
        for start in self.region.scattered_starts(_FAR_STARTS, spread=5):
            challenger = self.maximise(start, just_beyond)
            if self._passes(challenger, limit):
                return challenger
        return None

    def _maximise_afresh(self, start: np.ndarray, target: float) -> _Step:
        """Return the step that a target leads to, by a path that keeps rates off boundaries."""
        penalty = partial(self._penalty, target)
        rough = self._step_at(self.region.maximise_off_boundaries(start, penalty))
        cost_of_keeping_off = self.region.fall(self.region.inner_point)
        if rough.fall > 2 * cost_of_keeping_off + _HOPELESS_FALL:
            return rough
        return self.maximise(rough.point, target)

    def _passes(self, challenger: _Step, limit: _Step) -> bool:
        """Return whether a challenger shows that the region reaches beyond a limit.

        It does if it is further out, or if it is just short but on a higher branch of the profile.
        """
        if not challenger.fall < CRITICAL_FALL:
            return False
        shortfall = (limit.eta - challenger.eta) / self.scale
        if shortfall < -_MIN_GAIN:
            return True
        fall_at_limit = challenger.fall + _STEEPEST_SLOPE * max(shortfall, 0)
        return fall_at_limit < limit.fall - _MIN_RISE

    def _agree(self, one: _Step, other: _Step) -> bool:
        """Return whether two steps are at the same place on the profile."""
        has_same_eta = abs(one.eta - other.eta) < _SAME_ETA * self.scale
        return has_same_eta and abs(one.fall - other.fall) < _SAME_FALL

    def _has_reached(self, step: _Step, target: float) -> bool:
        """Return whether a step is as far out as a target, allowing for the usual miss."""
        return step.eta > target - self.scale / 2

    def _penalty(self, target: float, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the penalty for missing a target at a point, and its gradient."""
        eta, gradient = self.eta.value_and_gradient(point)
        miss = (eta - target) / self.scale
        return _PENALTY * miss * miss, 2 * _PENALTY * miss / self.scale * gradient

    def _step_at(self, point: np.ndarray) -> _Step:
        """Return a point with its η and its fall."""
        return _Step(point, float(self.eta(point)), self.region.fall(point))


def _excess(fall: float) -> float:
    """Return how far a fall is beyond the critical one, on the scale of a normal deviate.

    A normal likelihood's is linear in η, so Brent's method needs few steps. It is exactly 0 within
    the tolerance, at which that method stops.
    """
    if abs(fall - CRITICAL_FALL) < _FALL_TOLERANCE:
        return 0.0
    finite_fall = np.clip(np.nan_to_num(fall, nan=np.inf), 0, 1e3)
    return float(np.sqrt(2 * finite_fall) - np.sqrt(2 * CRITICAL_FALL))
