"""The profile likelihood of one quantity, and how it is followed to the edge of the 95% region.

For a quantity η(θ) on its link scale, the profile log-likelihood is

    ℓₚ(t) = the maximum of ℓ(θ) over all θ with η(θ) = t,

and the upper limit is the highest t at which ℓₚ is within χ²₁(0.95) / 2 of the maximum (Venzon and
Moolgavkar 1988). That is on the *edge* of the 95% likelihood region. A lower limit is the upper one
of −η.

A quantity need not be a parameter, so the constraint is imposed by a quadratic penalty: θ maximises
ℓ(θ) − k (η(θ) − target)². That θ misses the target slightly, but lies on the profile at its own η.
Brent's method then moves the target until ℓ has fallen far enough.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from resight.engine.program import Program
from resight.formula.priors.distributions import REAL
from resight.inference.mle.region import CRITICAL_FALL, LikelihoodRegion
from resight.inference.summary import Quantity

_PENALTY = 10  # for missing the target by one standard error
_MAX_RESUMPTIONS = 12  # of one profile, from a point further out

# These are on the link scale.
_START_DISTANCE = 8  # within which the first search's coordinates are of the space's start
_DISTANT_ETA = 8.0  # at which a profile is tried in case it rises again
_MAX_ETA = 16.0  # A probability this far out is as good as 0 or 1.
_MAX_COEFFICIENT = 500.0  # A coefficient this far out is as good as infinite.
_SATURATED_ETA = 25.0  # beyond which a probability has too few digits to give a gradient

# These are in standard errors.
_FIRST_STRIDE = 1.5
_STRIDE_IF_STUCK = 0.2
_MIN_GAIN = 0.002  # by which one step must be beyond another
_SAME_ETA = 0.05

# These are in log-likelihood.
_FALL_TOLERANCE = 2e-4
_SAME_FALL = 0.15
_HOPELESS_FALL = 6.0  # A rough search that ends so far down is not refined.

_FLAT_CHANGE = 0.01  # in the normal deviate, over a stride along a flat profile


class Step(NamedTuple):
    """A point, with the quantity's η and the fall in log-likelihood there."""

    point: np.ndarray
    eta: float
    fall: float

    @property
    def is_inside(self) -> bool:
        """Whether the step is in the 95% region."""
        return self.fall < CRITICAL_FALL

    @property
    def is_on_edge(self) -> bool:
        """Whether the step is about on the edge of the 95% region."""
        return abs(self.fall - CRITICAL_FALL) < _SAME_FALL


class Limit(NamedTuple):
    """The place at which a profile seems to end.

    Attributes
    ----------
    eta
        The limit. It is infinite if the profile runs to the quantity's bound, and NaN if it was lost.
    furthest
        The furthest step that was found in the region.
    just_beyond
        A target that would lead a little past that step, if the region went further.
    """

    eta: float
    furthest: Step
    just_beyond: float = np.nan


@dataclass(frozen=True)
class Profile:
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
    def from_quantity(cls, region: LikelihoodRegion, quantity: Quantity, sign: int) -> "Profile":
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

    @property
    def min_gain(self) -> float:
        """The least increase in η that counts as getting further."""
        return _MIN_GAIN * self.scale

    def step_at(self, point: np.ndarray) -> Step:
        """Return a point with its η and its fall."""
        return Step(point, float(self.eta(point)), self.region.fall(point))

    def furthest_of(self, points: np.ndarray) -> Step:
        """Return the step with the highest η, among the maximum and some points (point, coordinate)."""
        candidates = np.vstack([self.region.peak, points])
        etas = np.fmax(self.eta(candidates), -np.inf)  # without NaN
        return self.step_at(candidates[np.argmax(etas)])

    def first_start(self) -> np.ndarray:
        """Return the maximum, with its coordinates drawn in far enough for rates to move."""
        start = self.region.space.near_start(self.region.peak, _START_DISTANCE)
        is_usable = abs(self.eta(start)) < _SATURATED_ETA and np.isfinite(self.region.fall(start))
        return start if is_usable else self.inner_point

    def maximise(self, start: np.ndarray, target: float) -> Step:
        """Return the step that a target leads to from a start."""
        return self.step_at(self.region.maximise(start, partial(self._penalty, target)))

    def maximise_afresh(self, start: np.ndarray, target: float) -> Step:
        """Return the step that a target leads to, by a path that keeps rates off boundaries."""
        penalty = partial(self._penalty, target)
        rough = self.step_at(self.region.maximise_off_boundaries(start, penalty))
        cost_of_keeping_off = self.region.fall(self.region.inner_point)
        if rough.fall > 2 * cost_of_keeping_off + _HOPELESS_FALL:
            return rough
        return self.maximise(rough.point, target)

    def agree(self, one: Step, other: Step) -> bool:
        """Return whether two steps are at the same place on the profile."""
        has_same_eta = abs(one.eta - other.eta) < _SAME_ETA * self.scale
        return has_same_eta and abs(one.fall - other.fall) < _SAME_FALL

    def follow_from_peak(self, known: np.ndarray) -> Limit:
        """Return the limit to which the profile leads from the maximum.

        `known` holds points (point, coordinate) of the region, which the limit is sure to reach.
        """
        furthest = self.furthest_of(known)
        if self.has_reached(furthest, self.max_eta):
            return Limit(np.inf, furthest)

        target = float(self.eta(self.inner_point)) + _FIRST_STRIDE * self.scale
        if not np.isfinite(target):  # A probability that is capped at 1 has no gradient to follow.
            return Limit(np.nan, furthest)
        return self.follow(self.first_start(), target, furthest)

    def follow(self, start: np.ndarray, target: float, furthest: Step) -> Limit:
        """Return the limit to which the profile leads from a start and a first target.

        A walk may meet the edge short of the `furthest` step so far, on another branch of the
        profile. It is then resumed from that step, until it meets the edge there or is stuck.
        """
        for _ in range(_MAX_RESUMPTIONS):
            steps, edge_target = self._walk(start, target)
            furthest = max([furthest, *steps], key=lambda step: step.eta)
            has_no_edge = edge_target == np.inf or self.region.is_held_back(furthest.point)
            if has_no_edge and self.has_reached(furthest, self.flat_eta):
                return Limit(np.inf, furthest)

            has_walked_there = any(self.agree(step, furthest) for step in steps)
            is_stuck = furthest.eta < self.eta(start) + self.min_gain
            if (furthest.is_on_edge and has_walked_there) or is_stuck:
                return self._limit_at(furthest, edge_target)
            start = furthest.point
            target = furthest.eta
        return Limit(np.nan, furthest)

    def _limit_at(self, furthest: Step, edge_target: float) -> Limit:
        """Return the limit of a profile that goes no further than a step.

        The step should be on the edge. It may be inside if the model allows no greater value, or
        if it is too near the opposite bound to be told from the estimate. Otherwise it is no limit.
        """
        if edge_target == np.inf:  # The model allows no greater value.
            return Limit(furthest.eta, furthest, furthest.eta + 2 * self.min_gain)
        is_on_opposite_bound = edge_target <= self.min_eta
        if furthest.is_on_edge or is_on_opposite_bound:
            return Limit(furthest.eta, furthest, max(edge_target, furthest.eta) + 2 * self.min_gain)
        return Limit(np.nan, furthest, furthest.eta + _STRIDE_IF_STUCK * self.scale)

    def _walk(self, start: np.ndarray, target: float) -> tuple[list[Step], float]:
        """Step along the profile from a first target to the edge of the region.

        Return the steps that fell inside the region, and the target at the edge. That is infinite
        if the profile never falls so far.
        """
        inside: list[Step] = []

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

    def has_reached(self, step: Step, target: float) -> bool:
        """Return whether a step is as far out as a target, allowing for the usual miss."""
        return step.eta > target - self.scale / 2

    def _penalty(self, target: float, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the penalty for missing a target at a point, and its gradient."""
        eta, gradient = self.eta.value_and_gradient(point)
        miss = (eta - target) / self.scale
        return _PENALTY * miss * miss, 2 * _PENALTY * miss / self.scale * gradient


def _excess(fall: float) -> float:
    """Return how far a fall is beyond the critical one, on the scale of a normal deviate.

    A normal likelihood's is linear in η, so Brent's method needs few steps. It is exactly 0 within
    the tolerance, at which that method stops.
    """
    if abs(fall - CRITICAL_FALL) < _FALL_TOLERANCE:
        return 0.0
    finite_fall = np.clip(np.nan_to_num(fall, nan=np.inf), 0, 1e3)
    return float(np.sqrt(2 * finite_fall) - np.sqrt(2 * CRITICAL_FALL))
