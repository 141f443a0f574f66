"""How far the data let estimates move off a boundary, by profile likelihood.

Let u be an estimate's distance from its boundary. For any weight w, the parameters that maximise

    log-likelihood + w log u

lie on the profile of u. The weight is adjusted until the log-likelihood has fallen by half of χ²₁
at 95%. Off a boundary it falls nearly in proportion to u, and then the fall equals w, so the first
try is nearly right. The same search serves an estimate inside its range, whose fall goes as the
square of w.

Each point found lies in the 95% likelihood region. So the profile interval of every other quantity
also holds its value there, which is how a boundary widens the intervals of the estimates that
depend on it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import brentq, minimize
from threadpoolctl import threadpool_limits

from resight.engine.expression import concatenate, linear, log
from resight.engine.program import Program
from resight.engine.tape import Expr, Tape
from resight.inference.mle.profile import CRITICAL_FALL
from resight.inference.search import Peak, Space
from resight.inference.summary import Quantity

_FALL_TOLERANCE = 0.01  # as a share of the critical fall
_MAX_TRIES = 12  # of weights, for one limit
_MAX_DISTANCE = 0.9999  # which is as good as the other bound
_MIN_DISTANCE = 1e-10  # below which a distance from 1 has too few digits to give a gradient
_TINY = 1e-300
_MIN_CURVATURE = 0.25  # with which a search's steps are scaled
_OPTIONS = {"maxiter": 300, "ftol": 1e-7, "gtol": 1e-4, "maxcor": 15}

# Every estimate on a boundary gets a slight weight, so that it can come off when another's move
# makes that better.
_FIRST_SLIGHT_WEIGHT = 0.05
_SLIGHT_WEIGHT = 1e-3
_MAX_TOTAL_SLIGHT_WEIGHT = 0.02


class Limit(NamedTuple):
    """The upper or the lower end of a quantity's profile interval, which is to be found."""

    quantity: Quantity
    is_upper: bool
    is_on_boundary: bool  # whether the estimate is on the opposite bound


def profile_ends(space: Space, peak: Peak, limits: Sequence[Limit]) -> np.ndarray:
    """Return the point at which each limit is reached, as (limit, coordinate)."""
    slight_weight = min(_SLIGHT_WEIGHT, _MAX_TOTAL_SLIGHT_WEIGHT / len(limits))
    slight_weights = np.full(len(limits), slight_weight)
    with threadpool_limits(1):
        search = _WeightedSearch.from_peak(space, peak, limits)
        start = search.move_off_boundaries(peak.point, space.start)
        start = search.optimize(start, np.full(len(limits), _FIRST_SLIGHT_WEIGHT))
        start = search.optimize(start, slight_weights)
        ends = []
        for index, limit in enumerate(limits):
            power = 1 if limit.is_on_boundary else 2
            ends.append(search.find_end(start, slight_weights, index, power))
    return np.array(ends)


@dataclass(frozen=True)
class _WeightedSearch:
    """The search for several limits. Each program takes a point, with the weights appended.

    Attributes
    ----------
    objective
        The weighted logs of the distances, less the fall.
    fall
        How far the log-likelihood is below its maximum.
    distances
        Each limit's u, on a scale from 0 to 1.
    preconditioner
        The basis in which the search moves, which makes the peak nearly round.
    """

    objective: Program
    fall: Program
    distances: Program
    preconditioner: np.ndarray

    @classmethod
    def from_peak(cls, space: Space, peak: Peak, limits: Sequence[Limit]) -> "_WeightedSearch":
        """Return the search for some limits about a maximum."""
        inputs = Tape().inputs(space.size + len(limits))
        point = inputs[: space.size]
        weights = inputs[space.size :]
        x, _ = space.constrained(linear(space.basis, point))
        maximum = float(space.density.program(space.parameters(peak.point)))
        fall = maximum - space.log_likelihood(x)
        distances = _distances(limits, space.layout.split(x), inputs.tape)
        objective = (weights * log(distances + _TINY)).sum(0) - fall

        eigenvalues, eigenvectors = linalg.eigh(peak.curvature)
        return cls(
            objective=Program(inputs, objective),
            fall=Program(inputs, fall),
            distances=Program(inputs, distances),
            preconditioner=eigenvectors / np.sqrt(np.maximum(eigenvalues, _MIN_CURVATURE)),
        )

    def move_off_boundaries(self, point: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Return a point drawn towards the centre until no distance is lost in rounding."""
        for share in np.linspace(1, 0, 11):
            candidate = centre + (point - centre) * share
            if _without_weights(self.distances, candidate).min() > _MIN_DISTANCE:
                return candidate
        return centre

    def optimize(self, start: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the point that maximises the objective with these weights."""
        size = len(start)
        start_value = float(self.objective(np.append(start, weights)))
        loss_if_impossible = abs(start_value) * 2 + 1e3

        def loss_and_gradient(move: np.ndarray) -> tuple[float, np.ndarray]:
            point = start + self.preconditioner @ move
            value, gradient = self.objective.value_and_gradient(np.append(point, weights))
            gradient = gradient[:size]
            if np.isfinite(value) and np.isfinite(gradient).all():
                return -value, -gradient @ self.preconditioner
            return loss_if_impossible, np.zeros(size)

        result = minimize(
            loss_and_gradient, np.zeros(size), jac=True, method="L-BFGS-B", options=_OPTIONS
        )
        return start + self.preconditioner @ result.x

    def find_end(
        self, start: np.ndarray, slight_weights: np.ndarray, index: int, power: int
    ) -> np.ndarray:
        """Return the point at one limit, whose fall goes as this `power` of its weight."""
        weights = slight_weights.copy()
        weights[index] = CRITICAL_FALL
        inside = start
        outside = None
        for _ in range(_MAX_TRIES):
            point = self.optimize(inside, weights)
            fall = float(_without_weights(self.fall, point))
            if abs(fall / CRITICAL_FALL - 1) < _FALL_TOLERANCE:
                return point
            if fall < CRITICAL_FALL:
                if _without_weights(self.distances, point)[index] > _MAX_DISTANCE:
                    return point
                inside = point
            else:
                outside = point
            correction = (CRITICAL_FALL / max(fall, _TINY)) ** (1 / power)
            weights[index] *= np.clip(correction, 0.1, 10)
        if outside is None:
            return inside
        return self._find_crossing(inside, outside)

    def _find_crossing(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return where the line between two points leaves the 95% likelihood region.

        This is needed where a profile levels off, since the weights can then leap over its limit.
        """

        def point_at(share: float) -> np.ndarray:
            return inside + share * (outside - inside)

        def excess_fall(share: float) -> float:
            return float(_without_weights(self.fall, point_at(share))) - CRITICAL_FALL

        if excess_fall(0) < 0:
            return point_at(brentq(excess_fall, 0, 1, xtol=1e-4))
        return point_at(0)


def _without_weights(program: Program, point: np.ndarray) -> np.ndarray:
    """Return a program's value at a point, with every weight at zero."""
    n_weights = program.size - len(point)
    return program(np.pad(point, (0, n_weights)))


def _distances(limits: Sequence[Limit], theta: dict[str, Expr], tape: Tape) -> Expr:
    """Return each quantity's distance from the bound that it moves away from, from 0 to 1."""
    vectors: dict[Callable[..., object], Expr] = {}  # Many quantities share one vector.
    distances = []
    for limit in limits:
        vector, place, (low, high) = limit.quantity
        if vector not in vectors:
            vectors[vector] = tape.lift(vector(theta))
        value = vectors[vector][place : place + 1]
        distance = value - low if limit.is_upper else high - value
        if np.isfinite(high):
            distances.append(distance / (high - low))
        else:
            distances.append(distance / (distance + 1))
    return concatenate(distances)
