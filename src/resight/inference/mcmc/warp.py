"""The warp: a monotone reparameterisation that makes single coordinates nearly standard normal.

The logit of a rate near 0 or 1 has a skewed posterior, steep on one side and with a long tail on
the other, and no step size suits both. A cell in which nobody was seen can even have two modes:
hard to see, or nobody there. If F is the distribution function along one axis through the mode, and
Φ the standard normal one, then the sampler moves z in

    u = F⁻¹(Φ(z)).

This is the probability integral transform. F is found by numerical integration, the quantiles
F⁻¹(Φ(z)) are taken at a grid of normal scores z, and those are the control points of a cubic
B-spline. A *slope* here is du/dz.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from resight.engine.expression import cubics, log, scatter
from resight.engine.program import Program
from resight.engine.tape import Expr

# The density is evaluated at these points of an axis. They reach ±15, and are closest near the mode.
_PROBES = np.sinh(np.linspace(-3.4, 3.4, 41))
_N_INTEGRATION_POINTS = 2001

# Quantiles are matched at these normal scores. Beyond them the warp is linear.
_SCORE_SPACING = 0.4
_SCORES = _SCORE_SPACING * np.arange(-7, 8)
_MEDIAN_INDEX = len(_SCORES) // 2

# The slopes are smoothed by a Gaussian kernel with this standard deviation in z. A sharper leap
# over a valley between two modes would shorten every step of the sampler.
_SMOOTHING = 0.6
# No slope is under this share of the median slope. The steep side of a density may move with another
# parameter, so what lies beyond it at the mode must stay within reach.
_MIN_RELATIVE_SLOPE = 0.2

# A warp slows each gradient, so an axis gets one only if it exceeds any of these.
_MIN_SLOPE_RATIO = 1.25  # of the steepest slope to the gentlest
_MIN_LOG_SCALE = 0.5  # the absolute log of the mean slope
_MIN_SHIFT = 1  # the distance of the quantiles' mean from 0

# From four control points in a row to the coefficients, by rising power, of the cubic between the
# middle two.
_B_SPLINE_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Warp(NamedTuple):
    """The transform z → u of some coordinates, which leaves the others as they are.

    Attributes
    ----------
    axes : (axes,)
        The indices of the coordinates that are warped.
    quantiles : (axes, scores)
        The quantiles of each one's u, at the normal scores `_SCORES`.
    """

    axes: np.ndarray
    quantiles: np.ndarray

    @classmethod
    def from_scale(cls, axes: np.ndarray, scale: float) -> "Warp":
        """Return a warp that only multiplies these axes by a `scale`."""
        return cls(axes, np.tile(scale * _SCORES, (len(axes), 1)))

    @classmethod
    def from_density(cls, log_density: Program, axes: np.ndarray) -> "Warp":
        """Return the warp for a density's slices through the origin along these axes.

        An axis along which the density is nearly standard normal already is left out.
        """
        slices = np.empty((len(axes), len(_PROBES)))
        for row, axis in enumerate(axes):
            points = np.zeros((len(_PROBES), log_density.size))
            points[:, axis] = _PROBES
            slices[row] = log_density(points)
        quantiles = cls.from_slices(axes, _PROBES, slices).quantiles

        steps = np.diff(quantiles)
        is_nonlinear = steps.max(axis=1) > _MIN_SLOPE_RATIO * steps.min(axis=1)
        is_scaled = abs(np.log(steps.mean(axis=1) / _SCORE_SPACING)) > _MIN_LOG_SCALE
        is_shifted = abs(quantiles.mean(axis=1)) > _MIN_SHIFT
        is_needed = is_nonlinear | is_scaled | is_shifted
        return cls(axes[is_needed], quantiles[is_needed])

    @classmethod
    def from_slices(cls, axes: np.ndarray, probes: np.ndarray, log_densities: np.ndarray) -> "Warp":
        """Return the warp for log densities (axis, probe) at some `probes` along each axis."""
        log_densities = np.where(np.isfinite(log_densities), log_densities, -1e300)
        log_densities = log_densities - log_densities.max(axis=1, keepdims=True)
        interpolant = PchipInterpolator(probes, np.maximum(log_densities, -1e3), axis=1)

        # The midpoint rule, on a grid that is finest where the probes are.
        fine_grid = np.linspace(0, 1, _N_INTEGRATION_POINTS)
        edges = np.interp(fine_grid, np.linspace(0, 1, len(probes)), probes)
        midpoints = (edges[1:] + edges[:-1]) / 2
        masses = np.exp(interpolant(midpoints)) * np.diff(edges)

        quantiles = np.empty((len(axes), len(_SCORES)))
        for row, mass in enumerate(masses):
            cdf = mass.cumsum() / mass.sum()
            quantiles[row] = np.interp(special.ndtr(_SCORES), cdf, edges[1:])
        return cls(axes, _smooth(quantiles))

    def with_wider_upper_tail(self, min_share: float) -> "Warp":
        """Return a warp whose upper tail keeps at least `min_share` of the slope at the median."""
        lower, upper = np.split(self.quantiles, [_MEDIAN_INDEX + 1], axis=1)
        median = lower[:, -1:]
        steps = np.diff(upper, prepend=median)
        steps = np.maximum(steps, min_share * steps[:, :1])
        upper = median + steps.cumsum(axis=1)
        return Warp(self.axes, np.hstack([lower, upper]))

    def forward[A: (Expr, np.ndarray)](self, z: A) -> tuple[A, A]:
        """Return u (..., coordinate), and each warped axis's log Jacobian up to a constant."""
        position = z[..., self.axes] * (1 / _SCORE_SPACING) + _MEDIAN_INDEX
        warped, slopes = b_splines(position, self.quantiles)
        is_warped = np.isin(np.arange(z.shape[-1]), self.axes)
        return scatter(is_warped, warped, rest=z), log(slopes)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Return roughly the `z` that `forward` takes to these values, clipped to the scores."""
        z = values.copy()
        for axis, quantiles in zip(self.axes, self.quantiles, strict=True):
            z[axis] = np.interp(values[axis], quantiles, _SCORES)
        return z


def b_splines[A: (Expr, np.ndarray)](position: A, control_points: np.ndarray) -> tuple[A, A]:
    """Return the values and slopes (..., curve) of cubic B-splines, each at its own `position`.

    A curve passes near its `control_points` (curve, point) at positions 0, 1, 2 and so on, and goes
    straight on beyond them.
    """
    first_step = np.diff(control_points[:, :2])
    last_step = np.diff(control_points[:, -2:])
    before = control_points[:, :1] - first_step * [3, 2, 1]
    after = control_points[:, -1:] + last_step * [1, 2, 3]
    extended = np.hstack([before, control_points, after])

    coefficients = sliding_window_view(extended, 4, axis=1) @ _B_SPLINE_BASIS.T
    # The two outer pieces are straight but for rounding, whose error would grow far out.
    coefficients[:, [0, -1], 2:] = 0
    slope_coefficients = np.roll(coefficients * np.arange(4), -1, axis=-1)
    from_first_piece = position + 2  # The three added points make two more pieces.
    return cubics(from_first_piece, coefficients), cubics(from_first_piece, slope_coefficients)


def _smooth(quantiles: np.ndarray) -> np.ndarray:
    """Return smoothed quantiles (axis, score), which rise strictly and keep their mean."""
    steps = gaussian_filter1d(np.diff(quantiles), _SMOOTHING / _SCORE_SPACING, mode="nearest")
    min_step = _MIN_RELATIVE_SLOPE * np.median(steps, axis=1, keepdims=True) + 1e-9
    steps = np.maximum(steps, min_step)
    from_zero = np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])
    normal_weights = np.exp(-(_SCORES**2) / 2)
    offset = np.average(quantiles - from_zero, axis=1, weights=normal_weights, keepdims=True)
    return from_zero + offset
