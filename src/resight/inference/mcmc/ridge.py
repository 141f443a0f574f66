"""The ridge: a short way along a part of the posterior that runs far from the mode.

Where survival is near 1, the data cannot tell a large logit from an enormous one. A spline with a
vague prior can then soar, and a share of the posterior lies on a ridge that is a thousand standard
deviations long, and widens as it goes.

One coordinate t is therefore made to travel along the ridge in doubling strides. The ridge is
measured at *stations*, at distances −1, 0, 1, 2, 4, 8 and so on along one axis, and those become
one unit of t apart. At each, the *crest* c is the highest point across the ridge, and the curvature
there gives a Cholesky factor L for the axes that have become wide. The sampler's other coordinates
z are measured from the crest:

    u = c(t) + L(t) z,

where c and L are cubic B-splines through the stations. L is the identity for the axes that stay
narrow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from resight.engine.expression import concatenate, log, scatter, where
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.inference.mcmc.warp import b_splines
from resight.inference.search import Mode, optimize

_STATIONS = np.array([-1, 0, *(2.0 ** np.arange(20))])
_MODE_STATION = 1  # the index of the station at distance 0

# A ridge that ends before these distances is left to the sampler. The nearer is tried first.
_NEAR_DISTANCE = 8.0
_FAR_DISTANCE = 32.0
_MAX_FALL = 14.0  # in log density, beyond which nothing is left of the posterior
_MIN_WIDE_SPREAD = 2.0  # a standard deviation that is worth following
# Only this power of a spread is taken out. To take out all would turn the ridge's sides into
# cliffs.
_SPREAD_POWER = 1 / 3
_MIN_COEFFICIENT = 0.25  # a shift, or a weight of one element in another, that is worth its cost


@dataclass(frozen=True)
class Ridge:
    """The transform z → u, in which `z[axis] * sign` says how far to go along a ridge.

    Attributes
    ----------
    crests
        The crest at each station, as (element, station).
    wide_axes
        The elements whose spread grows along the ridge.
    cholesky
        The weight of each wide axis in every element, as (element, wide axis, station). Among the
        wide axes themselves it is triangular.
    """

    axis: int
    sign: int
    crests: np.ndarray
    wide_axes: np.ndarray
    cholesky: np.ndarray

    def forward(self, z: Expr) -> tuple[Expr, Expr]:
        """Return u, and the terms of the log Jacobian."""
        position = z[self.axis] * self.sign + _MODE_STATION
        crest, strides = _interpolate(self.crests, position)
        # The factor is held level beyond the last stations, so that no spread shrinks to nothing.
        levelled = np.pad(self.cholesky, [(0, 0), (0, 0), (1, 1)], "edge")
        cholesky, _ = _interpolate(levelled, position + 1)

        is_replaced = np.isin(np.arange(len(z)), [self.axis, *self.wide_axes])
        from_wide_axes = (cholesky * z[self.wide_axes]).sum(1)
        u = crest + from_wide_axes + where(is_replaced, 0.0, z)

        stride = strides[[self.axis]] * self.sign
        diagonal = cholesky[self.wide_axes, np.arange(len(self.wide_axes))]
        return u, log(concatenate([stride, diagonal]))

    def inverse(self, u: np.ndarray) -> np.ndarray:
        """Return roughly the `z` that `forward` takes to u, from the nearest station."""
        station = abs(self.crests[self.axis] - u[self.axis]).argmin()
        cholesky = np.eye(len(u))
        cholesky[:, self.wide_axes] = self.cholesky[..., station]
        z = np.linalg.solve(cholesky, u - self.crests[:, station])
        z[self.axis] = self.sign * (station - _MODE_STATION)
        return z


def _interpolate(table: np.ndarray, position: Expr) -> tuple[Expr, Expr]:
    """Return a table (..., station) at one position, and its slopes. Zero rows cost nothing."""
    is_used = table.any(axis=-1)
    positions = position[None][np.zeros(is_used.sum(), int)]
    values, slopes = b_splines(positions, table[is_used])
    return scatter(is_used, values), scatter(is_used, slopes)


class _Section(NamedTuple):
    """The posterior across a ridge at one station, as a normal; and its mass over one stride."""

    crest: np.ndarray
    covariance: np.ndarray
    log_mass: float


@dataclass(frozen=True)
class _Direction:
    """A direction up or down an axis, along which a density may have a ridge.

    `across` marks the other elements that may move.
    """

    log_density: Program
    axis: int
    sign: int
    across: np.ndarray

    def find_crest(self, distance: float, heading: np.ndarray | float = 0.0) -> Mode:
        """Return the highest point at this distance, starting from `heading * distance`."""
        start = np.full(len(self.across), heading * distance)
        start[self.axis] = self.sign * distance
        return optimize(self.log_density, start, self.across)

    def measure_sections(self) -> list[_Section]:
        """Return the section at each station in turn, until the posterior gives out."""
        sections: list[_Section] = []
        heading = np.zeros(len(self.across))
        for distance, stride in zip(_STATIONS, np.gradient(_STATIONS), strict=True):
            crest, log_density = self.find_crest(distance, heading)
            if not np.isfinite(log_density):
                break
            covariance = self._covariance_at(crest, max_spread=2 + distance)
            log_width = np.linalg.slogdet(covariance).logabsdet / 2
            log_mass = log_density + log_width + np.log(stride)
            sections.append(_Section(crest, covariance, log_mass))
            if log_mass < max(section.log_mass for section in sections) - _MAX_FALL:
                break
            if distance > 0:
                heading = crest / distance
        return sections

    def _covariance_at(self, crest: np.ndarray, max_spread: float) -> np.ndarray:
        """Return the inverse curvature across the ridge, and the identity for other elements."""
        block = np.ix_(self.across, self.across)
        hessian = self.log_density.hessian(crest, 1e-3)
        eigenvalues, eigenvectors = linalg.eigh(np.nan_to_num(-hessian[block]))
        precisions = np.maximum(abs(eigenvalues), max_spread**-2)
        covariance = np.eye(len(crest))
        covariance[block] = (eigenvectors / precisions) @ eigenvectors.T
        return covariance


def find_ridge(log_density: Program, axes: Sequence[int], free: np.ndarray) -> Ridge | None:
    """Return the highest ridge that any of these axes leads along, or None if there is none.

    The density must be nearly standard normal in the elements that are `free`.
    """
    direction = _highest_direction(log_density, axes, free)
    if direction is None:
        return None
    sections = direction.measure_sections()
    length = _STATIONS[: len(sections)].max(initial=0)
    if length < _NEAR_DISTANCE:
        return None
    return _ridge_through(sections, direction)


def _highest_direction(
    log_density: Program, axes: Sequence[int], free: np.ndarray
) -> _Direction | None:
    """Return the direction whose crest is highest far from the mode, if any is high enough."""
    min_log_density = log_density(np.zeros(len(free))) - _MAX_FALL
    best_direction = None
    best_log_density = float(min_log_density)
    for axis in axes:
        across = free.copy()
        across[axis] = False
        for sign in (1, -1):
            direction = _Direction(log_density, axis, sign, across)
            if direction.find_crest(_NEAR_DISTANCE).log_density > min_log_density:
                far_crest = direction.find_crest(_FAR_DISTANCE)
                if far_crest.log_density > best_log_density:
                    best_direction = direction
                    best_log_density = far_crest.log_density
    return best_direction


def _ridge_through(sections: list[_Section], direction: _Direction) -> Ridge:
    """Return the transform that passes through these sections, with negligible terms made zero."""
    crests = np.stack([section.crest for section in sections], axis=-1)
    crests *= abs(crests).max(axis=-1, keepdims=True) > _MIN_COEFFICIENT

    wide_axes = _wide_axes(sections[-1].covariance)
    columns = [_cholesky_columns(section.covariance, wide_axes) for section in sections]
    cholesky = np.stack(columns, axis=-1)
    is_diagonal = np.arange(len(crests))[:, None] == wide_axes
    is_large = abs(cholesky).max(axis=-1) > _MIN_COEFFICIENT
    cholesky *= (is_diagonal | is_large)[..., None]
    return Ridge(direction.axis, direction.sign, crests, wide_axes, cholesky)


def _wide_axes(covariance: np.ndarray) -> np.ndarray:
    """Return the elements that are wide given those before them, as a pivoted Cholesky would."""
    wide_axes = []
    conditional = covariance
    while conditional.diagonal().max() > _MIN_WIDE_SPREAD**2:
        widest = conditional.diagonal().argmax()
        wide_axes.append(widest)
        row = conditional[widest]
        conditional = conditional - np.outer(row, row) / row[widest]
    return np.array(wide_axes, int)


def _cholesky_columns(covariance: np.ndarray, wide_axes: np.ndarray) -> np.ndarray:
    """Return the first columns (element, wide axis) of a Cholesky factor with the wide axes first.

    Each column is shortened, so that it takes out only `_SPREAD_POWER` of the spread.
    """
    among_wide = linalg.cholesky(covariance[np.ix_(wide_axes, wide_axes)], lower=True)
    columns = linalg.solve_triangular(among_wide, covariance[wide_axes], lower=True).T
    columns[wide_axes] = among_wide  # This makes its zeros exact.
    spreads = np.maximum(among_wide.diagonal(), 1)
    return columns * spreads ** (_SPREAD_POWER - 1)
