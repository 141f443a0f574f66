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
from scipy import linalg, optimize, special
from threadpoolctl import threadpool_limits

from resight.engine.expression import concatenate, linear, log
from resight.engine.program import Program
from resight.engine.tape import Expr, Tape
from resight.inference.search import Peak, Space
from resight.inference.summary import Quantity

FALL = special.chdtri(1, 0.05) / 2

_CLOSE_ENOUGH = 0.01  # as a share of the fall
_MOST_TRIES = 12
_WHOLE_RANGE = 0.9999  # a distance that is as good as the other bound
_LEAST_DISTANCE = 1e-10  # below which a distance from 1 has too few digits to be climbed
_TINY = 1e-300
_LEAST_CURVATURE = 0.25  # with which a search's steps are scaled

# Every estimate on a boundary gets a slight weight, so that it can come off when another's move
# makes that better.
_FIRST_SLIGHT_WEIGHT = 0.05
_SLIGHT_WEIGHT = 1e-3
_MOST_SLIGHT_WEIGHT = 0.02  # for all of them together


class Push(NamedTuple):
    """A quantity to move away from its lower bound, or else from its upper."""

    quantity: Quantity
    is_upward: bool
    is_on_boundary: bool


def profile_ends(space: Space, peak: Peak, estimates: Sequence[Push]) -> np.ndarray:
    """Return for each estimate the point at which its 95% profile interval ends, as (estimates,
    coordinates).
    """
    with threadpool_limits(1):
        search = _Search.of(space, peak, estimates)
        slight = np.full(len(estimates), min(_SLIGHT_WEIGHT, _MOST_SLIGHT_WEIGHT / len(estimates)))
        start = search.climb(
            search.within_reach(peak.point, space.start), np.full_like(slight, _FIRST_SLIGHT_WEIGHT)
        )
        start = search.climb(start, slight)
        powers = [1 if estimate.is_on_boundary else 2 for estimate in estimates]
        return np.array(
            [search.profile_end(start, slight, which, power) for which, power in enumerate(powers)]
        )


@dataclass(frozen=True)
class _Search:
    """The programs are functions of the coordinates and then the weights.

    `steps` makes the peak nearly round.
    """

    objective: Program
    fall: Program
    distances: Program
    steps: np.ndarray

    @classmethod
    def of(cls, space: Space, peak: Peak, estimates: Sequence[Push]) -> "_Search":
        inputs = Tape().inputs(space.size + len(estimates))
        x, _ = space.constrained(linear(space.basis, inputs[: space.size]))
        fall = float(space.density.program(space.parameters(peak.point))) - space.log_likelihood(x)
        distances = _distances(estimates, space.layout.split(x), inputs.tape)
        objective = (inputs[space.size :] * log(distances + _TINY)).sum(0) - fall

        curvatures, axes = linalg.eigh(peak.curvature)
        steps = axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
        return cls(
            Program(inputs, objective), Program(inputs, fall), Program(inputs, distances), steps
        )

    def _at(self, program: Program, point: np.ndarray) -> np.ndarray:
        return program(np.pad(point, (0, program.size - len(point))))

    def within_reach(self, point: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Draw a point towards the centre until no distance is lost in rounding."""
        tries = (centre + (point - centre) * share for share in np.linspace(1, 0, 11))
        return next(
            (one for one in tries if self._at(self.distances, one).min() > _LEAST_DISTANCE), centre
        )

    def climb(self, start: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Maximise the log-likelihood plus the weighted logs of the distances."""
        worst = abs(float(self.objective(np.append(start, weights)))) * 2 + 1e3

        def loss(move: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.objective.value_and_gradient(
                np.append(start + self.steps @ move, weights)
            )
            gradient = gradient[: len(start)]
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                return worst, np.zeros(len(start))
            return -value, -gradient @ self.steps

        options = {"maxiter": 300, "ftol": 1e-7, "gtol": 1e-4, "maxcor": 15}
        found = optimize.minimize(
            loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options
        )
        return start + self.steps @ found.x

    def profile_end(
        self, start: np.ndarray, slight: np.ndarray, which: int, power: int
    ) -> np.ndarray:
        """Return where one estimate's profile interval ends.

        The fall goes as this `power` of its weight.
        """
        weights = slight.copy()
        weights[which] = FALL
        inside = start
        outside = None
        point = start
        for _ in range(_MOST_TRIES):
            point = self.climb(point, weights)
            fall = float(self._at(self.fall, point))
            is_at_other_bound = self._at(self.distances, point)[which] > _WHOLE_RANGE
            if abs(fall / FALL - 1) < _CLOSE_ENOUGH or (fall < FALL and is_at_other_bound):
                return point
            if fall < FALL:
                inside = point
            else:
                outside = point
                point = inside
            weights[which] *= np.clip((FALL / max(fall, _TINY)) ** (1 / power), 0.1, 10)
        return inside if outside is None else self._between(inside, outside)

    def _between(self, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return where the line between two points leaves the region.

        A profile that levels off can be leapt over.
        """

        def excess(share: float) -> float:
            return float(self._at(self.fall, inside + share * (outside - inside))) - FALL

        share = optimize.brentq(excess, 0, 1, xtol=1e-4) if excess(0) < 0 else 0
        return inside + share * (outside - inside)


def _distances(estimates: Sequence[Push], theta: dict[str, Expr], tape: Tape) -> Expr:
    """Return each estimate's distance from its boundary, on a scale from 0 to 1."""
    vectors: dict[Callable[..., object], Expr] = {}
    distances = []
    for (vector, place, (low, high)), is_upward, _ in estimates:
        if vector not in vectors:
            vectors[vector] = tape.lift(vector(theta))
        value = vectors[vector][place : place + 1]
        distance = value - low if is_upward else high - value
        distances.append(
            distance / (high - low) if np.isfinite(high) else distance / (distance + 1)
        )
    return concatenate(distances)
