"""A smooth bend of some axes, which makes the density along each nearer to a standard normal.

A rate near 0 or 1 has a wall on one side of its logit and a long slope on the other, and no step
size suits both. A cell in which nobody was seen can even have two modes: hard to see, or nobody
there. So each normal score is taken to the quantile that matches it, by a cubic B-spline through
those quantiles.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from resight.engine.expression import cubics, log, scatter
from resight.engine.program import Program
from resight.engine.tape import Expr

_PROBES = np.sinh(np.linspace(-3.4, 3.4, 41))
_FINE = 2001  # points at which the density is interpolated
_SPACING = 0.4
# at which quantiles are matched. Beyond them the bend goes straight on
_SCORES = _SPACING * np.arange(-7, 8)
_BLUR = 0.6  # in scores. A sharper leap over a valley would shorten every step of the sampler
# of the median. Another parameter may move a wall, and what is behind it must stay within reach
_LEAST_SLOPE = 0.2
# a ratio of the steepest slope to the gentlest that is not worth a bend's cost
_NEARLY_STRAIGHT = 1.25
# From four points in a row to the rising powers of the piece between the middle two.
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Warp(NamedTuple):
    """Bends some `axes`, each by its `quantiles` (axes, scores), and leaves the others."""

    axes: np.ndarray
    quantiles: np.ndarray

    @classmethod
    def plain(cls, axes: np.ndarray, spread: float = 1.0) -> "Warp":
        """One that only scales."""
        return cls(axes, np.tile(spread * _SCORES, (len(axes), 1)))

    @classmethod
    def measure(cls, log_density: Program, axes: np.ndarray) -> "Warp":
        """From the density along each of these axes through the origin.

        Those that are nearly straight are left.
        """
        lines = (_PROBES[:, None] * (np.arange(log_density.size) == axis) for axis in axes)
        found = cls.matching(
            axes, _PROBES, np.reshape([log_density(line) for line in lines], (-1, len(_PROBES)))
        )
        slopes = np.diff(found.quantiles)
        bent = slopes.max(1) > _NEARLY_STRAIGHT * slopes.min(1)
        matters = (
            bent
            | (abs(np.log(slopes.mean(1) / _SPACING)) > 0.5)
            | (abs(found.quantiles.mean(1)) > 1)
        )
        return cls(axes[matters], found.quantiles[matters])

    @classmethod
    def matching(cls, axes: np.ndarray, probes: np.ndarray, heights: np.ndarray) -> "Warp":
        """From the log density (axes, probes) at some points along each axis."""
        heights = np.where(np.isfinite(heights), heights, -1e300)
        heights = np.maximum(heights - heights.max(1, keepdims=True), -1e3)
        edges = np.interp(np.linspace(0, 1, _FINE), np.linspace(0, 1, len(probes)), probes)
        masses = np.exp(
            PchipInterpolator(probes, heights, axis=1)((edges[1:] + edges[:-1]) / 2)
        ) * np.diff(edges)
        quantiles = [
            np.interp(special.ndtr(_SCORES), mass.cumsum() / mass.sum(), edges[1:])
            for mass in masses
        ]
        return cls(axes, _gentle(np.reshape(quantiles, (-1, len(_SCORES)))))

    def open_above(self, share: float) -> "Warp":
        """With no slope above the median under this share of the slope there."""
        lower, upper = np.split(self.quantiles, [len(_SCORES) // 2 + 1], axis=1)
        steps = np.diff(upper, prepend=lower[:, -1:])
        upper = lower[:, -1:] + np.maximum(steps, share * steps[:, :1]).cumsum(1)
        return Warp(self.axes, np.hstack([lower, upper]))

    def expand[A: (Expr, np.ndarray)](self, z: A) -> tuple[A, A]:
        """The bent values (..., elements), and the log of the derivative on each of the `axes`, up
        to a constant.
        """
        bent, slopes = b_splines(
            z[..., self.axes] * (1 / _SPACING) + len(_SCORES) // 2, self.quantiles
        )
        return scatter(np.isin(np.arange(z.shape[-1]), self.axes), bent, z), log(slopes)

    def locate(self, value: np.ndarray) -> np.ndarray:
        """Roughly, the z that is bent to this value; but no further out than the scores."""
        z = value.copy()
        z[self.axes] = [
            np.interp(value[axis], own, _SCORES)
            for axis, own in zip(self.axes, self.quantiles, strict=True)
        ]
        return z


def b_splines[A: (Expr, np.ndarray)](place: A, points: np.ndarray) -> tuple[A, A]:
    """The values and the slopes (..., curves) of some smooth curves, each at its own `place`.

    A curve passes near its `points` (curves, places) at places 0, 1, 2 and so on, and goes straight
    on beyond them.
    """
    straight_on = np.pad(points, [(0, 0), (3, 3)])
    straight_on[:, :3] = points[:, :1] - np.diff(points[:, :2]) * [3, 2, 1]
    straight_on[:, -3:] = points[:, -1:] + np.diff(points[:, -2:]) * [1, 2, 3]
    pieces = np.lib.stride_tricks.sliding_window_view(straight_on, 4, axis=1) @ _B_SPLINE.T
    pieces[:, [0, -1], 2:] = 0  # they are so but for rounding, which would tell far out
    from_first_piece = place + 2
    return cubics(from_first_piece, pieces), cubics(
        from_first_piece, np.roll(pieces * np.arange(4), -1, axis=-1)
    )


def _gentle(quantiles: np.ndarray) -> np.ndarray:
    """With the same mean, but with no sudden leap and no slope under the least."""
    steps = gaussian_filter1d(np.diff(quantiles), _BLUR / _SPACING, mode="nearest")
    steps = np.maximum(steps, _LEAST_SLOPE * np.median(steps, axis=1, keepdims=True) + 1e-9)
    rising = np.pad(steps.cumsum(1), [(0, 0), (1, 0)])
    return rising + np.average(
        quantiles - rising, axis=1, weights=np.exp(-(_SCORES**2) / 2), keepdims=True
    )
