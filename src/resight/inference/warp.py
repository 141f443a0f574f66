"""A smooth bend of each axis, which makes the density along it nearer to a standard normal.

A rate near 0 or 1 has a wall on one side of its logit and a long slope on the other, and no step size suits
both. A cell in which nobody was seen can even have two modes: hard to see, or nobody there.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from resight.hmm.expression import Expr, exp, expit, log
from resight.hmm.program import Program

_PROBES = np.sinh(np.linspace(-3.4, 3.4, 25))
_FINE = np.linspace(-15, 15, 1201)
_SCORES = np.linspace(-2.6, 2.6, 53)  # the normal scores at which quantiles are matched
_SHARPNESS = 4.0


class Warp(NamedTuple):
    """z → centre + spread z + lean √(z² + 4) + leap expit(4 (z − place)). The leap crosses a valley."""

    centre: np.ndarray
    spread: np.ndarray
    lean: np.ndarray
    leap: np.ndarray
    place: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Warp":
        """The bend that changes nothing."""
        zero = np.zeros(size)
        return cls(centre=zero, spread=np.ones(size), lean=zero, leap=zero, place=zero)

    @classmethod
    def measure(cls, log_density: Program) -> "Warp":
        """From the density along each axis through the origin."""
        heights = np.array([log_density(_PROBES[:, None] * axis) for axis in np.eye(log_density.size)])
        heights = np.where(np.isfinite(heights), heights, -1e300)
        heights = np.maximum(heights - heights.max(1, keepdims=True), -1e3)
        density = np.exp(PchipInterpolator(_PROBES, heights, axis=1)(_FINE))
        return cls(*np.transpose([_match(one) for one in density]))

    def expand[A: (Expr, np.ndarray)](self, z: A) -> tuple[A, A]:
        """The bent values, and the log of their derivative."""
        root, step = exp(log(z * z + 4) * 0.5), expit((z - self.place) * _SHARPNESS)
        value = z * self.spread + root * self.lean + step * self.leap + self.centre
        return value, log(z / root * self.lean + step * (1 - step) * (_SHARPNESS * self.leap) + self.spread)

    def locate(self, value: np.ndarray) -> np.ndarray:
        """The z that each axis bends to this value."""
        grid = 4 * _FINE
        bent, _ = self.expand(grid[:, None])
        return np.array([np.interp(one, along, grid) for one, along in zip(value, bent.T, strict=True)])


def _match(density: np.ndarray) -> list[float]:
    """The fields of the bend that takes normal scores to this density's quantiles, by least squares."""
    quantiles = np.interp(special.ndtr(_SCORES), density.cumsum() / density.sum(), _FINE)
    gaps = np.diff(quantiles)
    widest = 1 + gaps[1:-1].argmax()
    place = _SCORES[widest : widest + 2].mean()
    has_valley = gaps[widest] > 2 * max(gaps[:widest].min(), gaps[widest + 1 :].min())
    root, step = np.hypot(_SCORES, 2), expit((_SCORES - place) * _SHARPNESS) * has_valley
    columns = [np.ones_like(_SCORES), _SCORES, root, step]
    _, spread, lean, leap = np.linalg.lstsq(np.transpose(columns), quantiles)[0]
    # Within these limits the map rises everywhere. A slight lean is not worth its cost.
    spread, leap = max(spread, 0.2 * np.ptp(quantiles) / np.ptp(_SCORES), 1e-6), max(leap, 0) * has_valley
    lean = np.clip(lean, -0.8 * spread, 0.8 * spread) * (abs(lean) > 0.2 * spread)
    return [np.mean(quantiles - lean * root - leap * step), spread, lean, leap, place]
