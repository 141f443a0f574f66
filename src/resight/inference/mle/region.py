"""The 95% likelihood region about a maximum, and the penalised searches that explore it.

The region holds every point at which the log-likelihood has fallen from its maximum by less than
half of χ²₁ at 95%. A quantity's profile interval is the range of its values over the region, so any
point that is found there shows how far that interval must reach at least.

The region need not be in one piece. A small study may fit nearly as well at a second peak, or on a
shelf where some rate has reached a boundary, and no profile from the maximum need lead there. So
the likelihood is also maximised from many other starts.

Hidden classes have the same likelihood with their labels swapped. Such points are kept out by a
steep penalty, or else the interval of one class's rate would take in that of the other.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property, partial

import numpy as np
from scipy import linalg, special
from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController

from resight.engine.expression import linear
from resight.engine.program import Program
from resight.engine.tape import Expr, Numbers, Tape
from resight.formula.priors.distributions import REAL
from resight.inference.mle.starts import scattered_starts, threshold_starts
from resight.inference.search import Peak, Space
from resight.inference.summary import Quantity, to_link

# The fall in log-likelihood at the ends of a 95% interval.
CRITICAL_FALL = special.chdtri(1, 0.05) / 2

# A penalty takes a point, and returns its value and its gradient there.
type Penalty = Callable[[np.ndarray], tuple[float, np.ndarray]]

_MIN_CURVATURE = 0.25  # with which a search's steps are scaled
_OPTIONS = {"maxiter": 500, "ftol": 1e-7, "gtol": 1e-4, "maxcor": 20}
_ROUGH_OPTIONS = _OPTIONS | {"maxiter": 100, "ftol": 1e-5}
_SPREADS = [1, 2, 3, 5] * 10  # the standard deviations of the scattered starts
_SPREADS_IF_PRECISE = [1, 2, 3, 5] * 2
_MAX_PRECISE_SE = 0.2  # of a coordinate
_SAME_HEIGHT = 0.02  # a difference in log-likelihood within which two searches found one peak
_MAX_OTHER_PEAKS = 3
_DISORDER_PENALTY = 1e4
_SHRINKAGE = 0.02  # the weight of the square by which a coordinate exceeds a distance below

# These distances are of a coordinate from the space's start.
_OFF_BOUNDARY_DISTANCE = 3
# Far beyond these, rates underflow or overflow.
_SAFE_DISTANCE_OF_COEFFICIENT = 600
_SAFE_DISTANCE_OF_BOUNDED = 50


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the thread pools of the numerical libraries, which are slow to find."""
    return ThreadpoolController()


@contextmanager
def searching() -> Iterator[None]:
    """Run on one thread, which is quickest, and let trial points overflow without a warning."""
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        yield


class LikelihoodRegion:
    """The 95% likelihood region about a `peak`, in the coordinates of a `space`.

    Attributes
    ----------
    preconditioner
        The basis in which searches move, which makes the peak nearly round.
    """

    def __init__(self, space: Space, peak: Peak) -> None:
        self.space = space
        self.peak = peak.point
        eigenvalues, eigenvectors = linalg.eigh(peak.curvature)
        self.preconditioner = eigenvectors / np.sqrt(np.maximum(eigenvalues, _MIN_CURVATURE))
        self._log_likelihood = space.program(lambda x, _: self._log_likelihood_in_order(x))
        self._maximum = float(self._log_likelihood(peak.point))
        self._safe_distances = np.maximum(abs(peak.point - space.start), _safe_distances(space))

        self._point = Tape().inputs(space.size)
        x, _ = space.constrained(linear(space.basis, self._point))
        self._theta = space.layout.split(x)
        self._vectors: dict[Callable[..., object], Expr] = {}  # Many quantities share one vector.

    @cached_property
    def inner_point(self) -> np.ndarray:
        """A point near the maximum at which no rate is on a boundary."""
        return self.maximise_off_boundaries(self.peak)

    @cached_property
    def local_maxima(self) -> np.ndarray:
        """The points (point, coordinate) of the region at which searches from afar come to rest.

        The maximum is the first, and most of the others are the maximum again.
        """
        is_rough = np.linalg.norm(self.preconditioner, axis=1) > _MAX_PRECISE_SE
        starts = scattered_starts(self.space, _SPREADS if is_rough.any() else _SPREADS_IF_PRECISE)
        starts += threshold_starts(self.space, self.peak, is_rough)
        with searching():
            points = [self.maximise(start) for start in starts]
            inside = [point for point in points if -np.inf < self.fall(point) < CRITICAL_FALL]
        return np.array([self.peak, *inside])

    @cached_property
    def other_peaks(self) -> list[np.ndarray]:
        """The highest few of the `local_maxima` that differ in height from each other and the peak."""
        peaks = []
        last_fall = 0.0
        for point in sorted(self.local_maxima, key=self.fall):
            if self.fall(point) > last_fall + _SAME_HEIGHT:
                peaks.append(point)
                last_fall = self.fall(point)
        return peaks[:_MAX_OTHER_PEAKS]

    @cached_property
    def is_rugged(self) -> bool:
        """Whether there are `other_peaks`, or hidden classes, which often give the region arms."""
        return self.space.density.relabelling.is_multimodal or bool(self.other_peaks)

    def fall(self, point: np.ndarray) -> float:
        """Return how far the log-likelihood at a point is below its maximum.

        The penalty on hidden classes that are out of order counts as part of the fall.
        """
        return self._maximum - float(self._log_likelihood(point))

    def on_link(self, quantity: Quantity, sign: int) -> Program:
        """Return `sign` times a quantity on its link scale, as a function of the point."""
        if quantity.vector not in self._vectors:
            self._vectors[quantity.vector] = self._point.tape.lift(quantity.vector(self._theta))
        value = self._vectors[quantity.vector][quantity.place]
        return Program(self._point, to_link(value, quantity.bounds) * sign)

    def maximise(self, start: np.ndarray, *penalties: Penalty) -> np.ndarray:
        """Return a local maximum of the log-likelihood less some penalties.

        A further penalty holds back any coordinate that goes so far that its rate would overflow.
        """
        shrinkage = partial(self._shrinkage, self._safe_distances)
        return self._optimize(start, [*penalties, shrinkage], _OPTIONS)

    def maximise_off_boundaries(self, start: np.ndarray, *penalties: Penalty) -> np.ndarray:
        """Return a rough maximum, with a slight shrinkage that holds rates off their boundaries.

        On a boundary a rate's logit is huge and its gradient vanishes, so a search never brings it
        back. From the point that is returned, every rate can move.
        """
        shrinkage = partial(self._shrinkage, _OFF_BOUNDARY_DISTANCE)
        return self._optimize(start, [*penalties, shrinkage], _ROUGH_OPTIONS)

    def is_held_back(self, point: np.ndarray) -> bool:
        """Return whether a point is so far out that `maximise` holds some coordinate back."""
        return bool((abs(point - self.space.start) > self._safe_distances + 1).any())

    def _log_likelihood_in_order(self, x: Expr) -> Expr:
        """Return the log-likelihood, less the penalty on hidden classes that are out of order."""
        disorder = self.space.density.relabelling.disorder(x)
        return self.space.log_likelihood(x) - disorder * _DISORDER_PENALTY

    def _shrinkage(self, free_distance: Numbers, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return a penalty on coordinates that are far from the space's start, and its gradient."""
        offset = point - self.space.start
        excess = offset - np.minimum(np.maximum(offset, -free_distance), free_distance)
        return _SHRINKAGE * excess @ excess, 2 * _SHRINKAGE * excess

    def _optimize(
        self, start: np.ndarray, penalties: Sequence[Penalty], options: dict[str, float]
    ) -> np.ndarray:
        """Return the point at which L-BFGS finds the least sum of the fall and the penalties."""

        def loss_at(point: np.ndarray) -> tuple[float, np.ndarray]:
            log_likelihood, slope = self._log_likelihood.value_and_gradient(point)
            loss = self._maximum - log_likelihood
            gradient = -slope
            for penalty in penalties:
                value, slope = penalty(point)
                loss += value
                gradient += slope
            return loss, gradient

        start_loss, _ = loss_at(start)
        # An infinite loss would end the line search. A large one makes it step back.
        loss_if_impossible = start_loss * 2 + 1e3

        def loss_and_gradient(move: np.ndarray) -> tuple[float, np.ndarray]:
            loss, gradient = loss_at(start + self.preconditioner @ move)
            if np.isfinite(loss) and np.isfinite(gradient).all():
                return loss, gradient @ self.preconditioner
            return loss_if_impossible, np.zeros(len(move))

        no_move = np.zeros(len(start))
        result = minimize(loss_and_gradient, no_move, jac=True, method="L-BFGS-B", options=options)
        return start + self.preconditioner @ result.x


def _safe_distances(space: Space) -> np.ndarray:
    """Return how far each coordinate may go from the space's start without any shrinkage."""
    distances = np.full(space.size, _SAFE_DISTANCE_OF_BOUNDED)
    for name, places in space.places.items():
        if space.supports[name] == REAL:
            distances[places] = _SAFE_DISTANCE_OF_COEFFICIENT
    return distances
