"""Profile likelihood intervals, for any quantity of a summary.

For a quantity η(θ) on its link scale, the profile log-likelihood is

    ℓₚ(t) = the maximum of ℓ(θ) over all θ with η(θ) = t,

and the 95% interval holds each t at which ℓₚ is within χ²₁(0.95) / 2 of the maximum (Venzon and
Moolgavkar 1988). A quantity need not be a parameter, so the constraint is imposed by a quadratic
penalty: θ maximises ℓ(θ) − k (η(θ) − target)². That θ misses the target slightly, but lies exactly
on the profile at its own η. Brent's method then moves the target until ℓ has fallen far enough.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from resight.engine.expression import linear
from resight.engine.program import Program
from resight.engine.tape import Tape
from resight.formula.priors.distributions import REAL
from resight.formula.priors.parameters import constrain
from resight.inference.search import Space, optimize
from resight.inference.summary import Quantity, to_link

# The fall in log-likelihood at the ends of a 95% interval.
CRITICAL_FALL = special.chdtri(1, 0.05) / 2

_MAX_ETA = 16.0  # A profile that is still flat this far out on the link scale runs to the bound.
_PENALTY = 10  # for missing the target by one standard error
_MAX_DOUBLINGS = 11  # of the distance from the estimate, in the search for a limit


def profile(
    space: Space, peak: np.ndarray, quantity: Quantity, standard_error: float
) -> np.ndarray:
    """Return the two limits of a quantity's 95% profile interval.

    The `standard_error` is on the link scale, and may be NaN. It only sets the size of the steps.
    """
    scale = float(np.clip(np.nan_to_num(standard_error, nan=1), 1e-6, 1))
    search = _Profile.from_quantity(space, peak, quantity, scale)
    with threadpool_limits(1), np.errstate(invalid="ignore"):
        on_link = np.array([search.find_limit(sign=-1), search.find_limit(sign=1)])
        limits, _ = constrain(on_link, quantity.bounds)
    return limits


@dataclass(frozen=True)
class _Profile:
    """The profile of one quantity. Each program takes a point, with the target appended.

    Attributes
    ----------
    eta
        The quantity on its link scale. `estimate`, `max_eta` and `scale` are on that scale too.
    start
        The point from which each maximisation begins.
    cutoff
        The log-likelihood at the ends of the interval.
    """

    penalised: Program
    eta: Program
    log_likelihood: Program
    start: np.ndarray
    estimate: float
    cutoff: float
    max_eta: float
    scale: float

    @classmethod
    def from_quantity(
        cls, space: Space, peak: np.ndarray, quantity: Quantity, scale: float
    ) -> "_Profile":
        """Return the profile of a quantity, for a likelihood whose maximum is at `peak`."""
        inputs = Tape().inputs(space.size + 1)
        point = inputs[:-1]
        target = inputs[-1]
        x, _ = space.constrained(linear(space.basis, point))
        value = inputs.tape.lift(quantity(space.layout.split(x)))
        eta = to_link(value, quantity.bounds)
        log_likelihood = space.log_likelihood(x)
        miss = (eta - target) / scale
        penalised = Program(inputs, log_likelihood - miss * miss * _PENALTY)
        eta_at = Program(inputs, eta)
        log_likelihood_at = Program(inputs, log_likelihood)

        at_peak = np.append(peak, 0)
        max_eta = np.inf if quantity.bounds == REAL else _MAX_ETA
        return cls(
            penalised=penalised,
            eta=eta_at,
            log_likelihood=log_likelihood_at,
            # On a boundary the coordinates are far out and flat, so searches start from nearer in.
            start=space.near_start(peak, max_distance=8),
            estimate=float(np.clip(eta_at(at_peak), -max_eta, max_eta)),
            cutoff=float(log_likelihood_at(at_peak)) - CRITICAL_FALL,
            max_eta=max_eta,
            scale=scale,
        )

    def find_limit(self, sign: int) -> float:
        """Return the lower (−1) or upper (1) limit on the link scale, which may be infinite."""
        inside = self.estimate
        for doublings in range(1, _MAX_DOUBLINGS + 1):
            target = self.estimate + sign * self.scale * 2.0**doublings
            target = float(np.clip(target, -self.max_eta, self.max_eta))
            if self._excess_over_cutoff(target) < 0:
                root = brentq(self._excess_over_cutoff, inside, target, xtol=1e-5 * self.scale)
                return float(self.eta(self._maximise_near(root)))
            if abs(target) == self.max_eta:
                break
            inside = target
        return sign * np.inf

    def _maximise_near(self, target: float) -> np.ndarray:
        """Return the programs' inputs at the point of the profile that a target leads to."""
        inputs = np.append(self.start, target)
        free = np.arange(len(inputs)) < len(self.start)
        return optimize(self.penalised, inputs, free, precise=True).point

    def _excess_over_cutoff(self, target: float) -> float:
        """Return the profile log-likelihood near a target, less the cutoff."""
        return float(self.log_likelihood(self._maximise_near(target))) - self.cutoff
