"""A short way along a ridge that runs far from the mode.

Where survival is near 1, the data cannot tell a large logit from an enormous one. A spline with a
vague prior can then soar, and a share of the posterior lies on a ridge that is a thousand standard
deviations long, and widens as it goes. So one coordinate is made to travel along it in ever longer
strides, and the others are measured from its crest.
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
from resight.inference.search import Mode, climb

# distances from the mode, which become a unit of z apart
_STATIONS = np.array([-1, 0, *(2.0 ** np.arange(20))])
_AT_MODE = 1  # its place among them
_NEAR, _FAR = 8.0, 32.0  # a ridge that ends before these distances is left to the sampler
_LOST = 14.0  # a fall in log density, beyond which nothing is left of the posterior
_WIDE = 2.0  # a spread that is worth following
# the power of a spread that is taken out. To take out all would turn the ridge's sides into cliffs
_FOLLOWED = 1 / 3
_NEGLIGIBLE = 0.25  # a shift, or the weight of one element in another


class _Way(NamedTuple):
    """One of the two directions of an axis."""

    axis: int
    sign: int


class _Section(NamedTuple):
    """The posterior at one station, as a normal about its `crest`; and the log of its `mass`, over
    one stride.
    """

    crest: np.ndarray
    covariance: np.ndarray
    mass: float


@dataclass(frozen=True)
class Ridge:
    """z → u, where z on one `axis`, times its `sign`, says how far to go along the ridge.

    The `crests` (elements, stations) shift each element. Some become `wide`, and `roots` (elements,
    wide, stations) has the weight of each of those in every element. Among themselves it is
    triangular.
    """

    axis: int
    sign: int
    crests: np.ndarray
    wide: np.ndarray
    roots: np.ndarray

    def expand(self, z: Expr) -> tuple[Expr, Expr]:
        """u, and the terms of the log Jacobian."""
        place = z[self.axis] * self.sign + _AT_MODE
        crest, strides = _interpolated(self.crests, place)
        # so that no spread shrinks on to nothing
        levelled = np.pad(self.roots, [(0, 0), (0, 0), (1, 1)], "edge")
        root, _ = _interpolated(levelled, place + 1)
        replaced = np.isin(np.arange(len(z)), [self.axis, *self.wide])
        u = crest + (root * z[self.wide]).sum(1) + where(replaced, 0.0, z)
        slopes = [strides[[self.axis]] * self.sign, root[self.wide, np.arange(len(self.wide))]]
        return u, log(concatenate(slopes))

    def locate(self, u: np.ndarray) -> np.ndarray:
        """Roughly the inverse of `expand`, from the nearest station."""
        station, root = abs(self.crests[self.axis] - u[self.axis]).argmin(), np.eye(len(u))
        root[:, self.wide] = self.roots[..., station]
        z = np.linalg.solve(root, u - self.crests[:, station])
        z[self.axis] = self.sign * (station - _AT_MODE)
        return z


def _interpolated(table: np.ndarray, place: Expr) -> tuple[Expr, Expr]:
    """A table (..., stations) at one place, and its slopes. A row of zeros costs nothing."""
    used = table.any(-1)
    values, slopes = b_splines(place[None][np.zeros(used.sum(), int)], table[used])
    return scatter(used, values), scatter(used, slopes)


def find_ridge(log_density: Program, axes: Sequence[int], free: np.ndarray) -> Ridge | None:
    """The highest that any of these axes leads along.

    The density is nearly standard normal in what is `free`.
    """
    ground = _Ground(log_density, free)
    lowest = log_density(np.zeros(len(free))) - _LOST
    ways = [_Way(axis, sign) for axis in axes for sign in (1, -1)]
    heights = {
        way: ground.crest(way, _FAR).height
        for way in ways
        if ground.crest(way, _NEAR).height > lowest
    }
    if not any(height > lowest for height in heights.values()):
        return None
    way = max(heights, key=heights.__getitem__)
    sections = ground.survey(way)
    return _through(sections, way) if _STATIONS[: len(sections)].max(initial=0) >= _NEAR else None


@dataclass(frozen=True)
class _Ground:
    """A density to be explored, in the elements that are `free`."""

    log_density: Program
    free: np.ndarray

    def crest(self, way: _Way, distance: float, heading: np.ndarray | float = 0.0) -> Mode:
        """The highest point at this distance.

        The climb starts where the `heading`, a slope in each element, leads.
        """
        start = np.full(len(self.free), heading * distance)
        start[way.axis] = way.sign * distance
        return climb(self.log_density, start, self._across(way))

    def survey(self, way: _Way) -> list[_Section]:
        """From station to station, until the posterior gives out."""
        sections, heading = list[_Section](), np.zeros(len(self.free))
        for distance, stride in zip(_STATIONS, np.gradient(_STATIONS), strict=True):
            crest, height = self.crest(way, distance, heading)
            if not np.isfinite(height):
                break
            covariance = self._covariance(way, crest, widest=2 + distance)
            mass = height + np.linalg.slogdet(covariance).logabsdet / 2 + np.log(stride)
            sections.append(_Section(crest, covariance, mass))
            if mass < max(one.mass for one in sections) - _LOST:
                break
            if distance > 0:
                heading = crest / distance
        return sections

    def _across(self, way: _Way) -> np.ndarray:
        return self.free & (np.arange(len(self.free)) != way.axis)

    def _covariance(self, way: _Way, crest: np.ndarray, widest: float) -> np.ndarray:
        """From the curvature across the ridge. The other elements are taken as standard."""
        across = np.ix_(self._across(way), self._across(way))
        sizes, axes = linalg.eigh(np.nan_to_num(-self.log_density.hessian(crest, 1e-3)[across]))
        covariance = np.eye(len(crest))
        covariance[across] = (axes / np.maximum(abs(sizes), widest**-2)) @ axes.T
        return covariance


def _through(sections: list[_Section], way: _Way) -> Ridge:
    wide = _widest(sections[-1].covariance)
    crests = np.stack([one.crest for one in sections], axis=-1)
    roots = np.stack([_root_columns(one.covariance, wide) for one in sections], axis=-1)
    needed = np.arange(len(crests))[:, None] == wide
    roots *= (needed | (abs(roots).max(-1) > _NEGLIGIBLE))[..., None]
    crests *= abs(crests).max(-1, keepdims=True) > _NEGLIGIBLE
    return Ridge(way.axis, way.sign, crests, wide, roots)


def _widest(covariance: np.ndarray) -> np.ndarray:
    """The elements that are wide, each given those before it."""
    wide, left = [], covariance
    while left.diagonal().max() > _WIDE**2:
        k = left.diagonal().argmax()
        wide.append(k)
        left = left - np.outer(left[k], left[k]) / left[k, k]
    return np.array(wide, int)


def _root_columns(covariance: np.ndarray, wide: np.ndarray) -> np.ndarray:
    """The first columns (elements, wide) of the Cholesky factor, with those elements first, and
    each made shorter.
    """
    root = linalg.cholesky(covariance[np.ix_(wide, wide)], lower=True)
    columns = linalg.solve_triangular(root, covariance[wide], lower=True).T
    columns[wide] = root  # with its zeros exact
    return columns * np.maximum(root.diagonal(), 1) ** (_FOLLOWED - 1)
