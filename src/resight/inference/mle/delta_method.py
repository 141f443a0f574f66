"""Standard errors of functions of the parameters, by the delta method.

A function with gradient g at the maximum has the variance gᵀ V g, where V is the inverse of minus
the Hessian. V is taken only over the directions in which the log-likelihood is curved. The others
are *flat*: they lead along a ridge or out to a boundary, and a function's change in one unit along
them is its *drift*.

Gradients come from central differences. The *stencil* is the stack of points at which a function
must be evaluated for that: the maximum, a small step up each coordinate, a small step down each,
and last a point off every boundary, which shows whether any parameter moves the function at all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from resight.formula.priors.distributions import REAL
from resight.inference import intervals
from resight.inference.search import Peak, Space
from resight.inference.summary import Row

# A lesser curvature is flat. It would give a standard error of over 30 on the link scale.
MIN_CURVATURE = 1e-3
MAX_DRIFT = 0.05  # on the link scale, for an estimate that the data give
NEAR_BOUND = 0.01  # a distance within which an estimate that drifts counts as on the boundary

_STEP = 1e-5
_NO_ERROR = 1e-6
_MIN_CHANGE = 1e-4
_MIN_VAGUE_SE = 5.0  # on the link scale, at which Wald's interval runs all but from bound to bound
_NEAR_IF_VAGUE = 0.1  # a distance within which so vague an estimate counts as on the boundary
_MIN_ROUGH_SE = 0.1  # on the link scale. Below it, the likelihood is taken to be normal.


class Errors(NamedTuple):
    """The delta method's errors of some quantities.

    Attributes
    ----------
    fixed
        Whether nothing moves a quantity.
    held
        Whether a quantity has no error only because the rates that move it are on boundaries.
    unit
        For a slope, the change in it that moves its rate by about 1 on the link scale.
    """

    estimate: np.ndarray
    se: np.ndarray
    drift: np.ndarray
    fixed: np.ndarray
    held: np.ndarray
    unit: float = 1.0

    def drifts(self, bounds: tuple[float, float]) -> np.ndarray:
        """Return which estimates could move far on the link scale at no cost in likelihood."""
        with np.errstate(invalid="ignore"):
            drift_on_link = self.drift * intervals.link_slope(self.estimate, bounds) / self.unit
        return drift_on_link > MAX_DRIFT

    def is_rough(self, bounds: tuple[float, float]) -> np.ndarray:
        """Return which estimates have a large, but finite, standard error on the link scale."""
        with np.errstate(invalid="ignore"):
            se_on_link = self.se * intervals.link_slope(self.estimate, bounds) / self.unit
        return (se_on_link > _MIN_ROUGH_SE) & ~self.drifts(bounds)

    def on_boundary(self, bounds: tuple[float, float]) -> np.ndarray:
        """Return which estimates are on a boundary, or too near it for Wald's interval."""
        distance = intervals.distance_to_bound(self.estimate, bounds)
        is_on_bound = distance < intervals.BOUNDARY_TOLERANCE
        drifts = self.drifts(bounds)
        is_near_and_drifting = (distance < NEAR_BOUND) & drifts
        is_vague = (self.se > _MIN_VAGUE_SE * distance) & ~drifts
        is_near_and_vague = (distance < _NEAR_IF_VAGUE) & is_vague
        is_held = self.held & ~drifts & (bounds != REAL)
        return ~self.fixed & (is_on_bound | is_near_and_drifting | is_near_and_vague | is_held)


@dataclass(frozen=True)
class DeltaMethod:
    """The directions at a maximum, as columns over the coordinates.

    `covariance_root` is a square root of the covariance in the curved directions.
    """

    covariance_root: np.ndarray
    flat_directions: np.ndarray

    @classmethod
    def from_peak(cls, peak: Peak) -> "DeltaMethod":
        """Return the curved and the flat directions at a maximum."""
        eigenvalues, eigenvectors = linalg.eigh(peak.curvature)
        curvatures = abs(eigenvalues)
        is_flat = curvatures < MIN_CURVATURE
        return cls(
            covariance_root=eigenvectors[:, ~is_flat] / np.sqrt(curvatures[~is_flat]),
            flat_directions=eigenvectors[:, is_flat],
        )

    def errors(self, values: np.ndarray) -> Errors:
        """Return the errors of some quantities, from their values (stencil, ...)."""
        slopes = gradient(values)
        along_curved = np.tensordot(self.covariance_root.T, slopes, axes=1)
        along_flat = np.tensordot(self.flat_directions.T, slopes, axes=1)
        se = np.linalg.norm(along_curved, axis=0)
        change_off_boundaries = abs(values[-1] - values[0])
        return Errors(
            estimate=values[0],
            se=se,
            drift=np.linalg.norm(along_flat, axis=0),
            fixed=(values == values[0]).all(axis=0),
            held=(se < _NO_ERROR) & (change_off_boundaries > _MIN_CHANGE),
        )

    def direction(self, values: np.ndarray) -> np.ndarray:
        """Return a quantity's unit vector over the curved directions, from its values (stencil,).

        The product of two such vectors is the correlation of the two estimates.
        """
        along_curved = gradient(values) @ self.covariance_root
        return along_curved / np.linalg.norm(along_curved)

    def row_errors(self, row: Row) -> Errors:
        """Return the errors of a row of a summary, from its values at the stencil."""
        errors = self.errors(row.values)
        if row.parameter is None or row.parameter.role != "slope":
            return errors
        return errors._replace(unit=float(np.linalg.norm(gradient(row.values))))


def stencil(space: Space, point: np.ndarray) -> np.ndarray:
    """Return the stencil about a point, as (stencil, coordinate)."""
    steps = _STEP * np.eye(space.size)
    jitter = np.random.default_rng(0).uniform(-0.01, 0.01, space.size)
    off_boundaries = space.near_start(point, max_distance=3) + jitter
    return np.vstack([point, point + steps, point - steps, off_boundaries])


def gradient(values: np.ndarray) -> np.ndarray:
    """Return the derivatives (coordinate, ...) of some quantities, from values (stencil, ...)."""
    above, below = np.split(values[1:-1], 2)
    return (above - below) / (2 * _STEP)
