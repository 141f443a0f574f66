"""Maximum likelihood, with standard errors and intervals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special

from resight.errors import InputError, listing
from resight.families.family import Recipe
from resight.formula.predictor import Theta
from resight.formula.priors import constrain
from resight.hmm.expression import Array
from resight.inference import numbers
from resight.inference.profile import profile
from resight.inference.redundancy import Redundancy, number_moved, redundancy
from resight.inference.result import QUANTILES, Result
from resight.inference.search import Peak, Space
from resight.inference.summary import Row, prefixes, rows, to_link
from resight.likelihood.layout import Numbers
from resight.likelihood.query import Query

_STEP = 1e-5
_EDGE = 1e-4  # an estimate this near a bound is on it
_MEDIAN = QUANTILES.index(0.5)


class Weighting(NamedTuple):
    """The `terms` of a quasi-likelihood objective at its minimum, and D² over n and over n − k cells."""

    terms: dict[str, float]
    dispersion: float
    corrected_dispersion: float


class Score(NamedTuple):
    """What a maximum is ranked by."""

    minus2_log_likelihood: float
    parameter_count: int
    sample_size: int

    def aicc(self, c_hat: float = 1.0) -> float:
        """AICc; or QAICc, which counts a variance inflation factor as one more parameter."""
        k = self.parameter_count if c_hat == 1 else self.parameter_count + 1
        spare = self.sample_size - k - 1
        return self.minus2_log_likelihood / c_hat + 2 * k + (2 * k * (k + 1) / spare if spare > 0 else np.inf)


class Moments(NamedTuple):
    """Some estimates, their standard errors by the delta method, and which of them are confounded."""

    estimate: np.ndarray
    se: np.ndarray
    confounded: np.ndarray


class _Estimate(NamedTuple):
    estimate: float
    se: float
    lower: float
    upper: float
    note: str


class Optimum(Result):
    """The `peak` of a likelihood, in the coordinates of a `space`."""

    point_name = "Estimate"

    def __init__(self, recipe: Recipe, space: Space, peak: Peak, weighting: Weighting | None = None) -> None:
        super().__init__(recipe)
        self.space, self.peak, self.weighting = space, peak, weighting

    def __reduce__(self) -> tuple[Callable[..., Optimum], tuple[object, ...]]:
        """A copy makes its own space, which holds functions that cannot be pickled."""
        return _restored, (self.recipe, self.peak, self.weighting)

    @cached_property
    def x(self) -> np.ndarray:
        """The estimates."""
        return self.space.parameters(self.peak.point)

    @cached_property
    def redundancy(self) -> Redundancy:
        """The directions in which the peak is flat."""
        return redundancy(self.likelihood, self.x)

    @cached_property
    def convergence(self) -> list[str]:
        """A search that did not settle, and too coarse a quadrature."""
        unsettled = "The search did not settle at a maximum that its starts agree on. Simplify the model, or use fit()."
        return self.coarse_quadrature() if self.peak.settled else [unsettled, *self.coarse_quadrature()]

    @property
    def confounding(self) -> list[str]:
        """All of it, since no prior stands behind a maximum."""
        return self.redundancy.messages

    @cached_property
    def score(self) -> Score:
        """It counts the parameters that the data can separate."""
        deviance = -2 * float(self.likelihood.density.program(self.x))
        return Score(deviance, self.space.size - self.redundancy.count, self.likelihood.data.sample_size)

    @cached_property
    def _root(self) -> np.ndarray:
        """A square root of the covariance of the coordinates, without the directions that are confounded."""
        curvature, idle = self.peak.curvature.copy(), list(self.redundancy.idle)
        curvature[idle] = curvature[:, idle] = 0  # or else scaling would make their rounding errors look real
        scale = np.sqrt(np.maximum(abs(curvature.diagonal()), 1e-12))
        sizes, axes = linalg.eigh(curvature / np.outer(scale, scale))
        keep = np.argsort(abs(sizes))[self.redundancy.count :]
        return axes[:, keep] / np.sqrt(np.maximum(abs(sizes[keep]), 1e-12)) / scale[:, None]

    def normal_draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw vectors of parameters from the normal approximation at the maximum, as (count, parameters)."""
        deviates = rng.standard_normal((count, self._root.shape[1]))
        with np.errstate(over="ignore"):  # a rate on a boundary has a vast variance on its link's scale
            return self.space.parameters(self.peak.point + deviates @ self._root.T)

    @cached_property
    def _stencil(self) -> Numbers:
        """The estimate, then a small step up each coordinate, then one down each."""
        steps = _STEP * np.eye(self.space.size)
        points = self.peak.point + np.vstack([np.zeros(self.space.size), steps, -steps])
        return self.space.layout.split(self.space.parameters(points))

    def _standard_error(self, values: np.ndarray) -> np.ndarray:
        """By the delta method, from values at `_stencil` along the first axis."""
        up, down = np.split(values[1:], 2)
        return np.linalg.norm(np.tensordot(self._root.T, (up - down) / (2 * _STEP), 1), axis=0)

    def _wald(self, values: np.ndarray, bounds: tuple[float, float], levels: Sequence[float]) -> np.ndarray:
        """Quantiles of a normal on the link scale, along a new first axis."""
        with np.errstate(invalid="ignore"):
            eta = to_link(values, bounds)
            on_link: np.ndarray = eta[0] + np.multiply.outer(special.ndtri(levels), self._standard_error(eta))
            limits, _ = constrain(on_link, bounds)
        return np.where(np.isfinite(eta[0]), limits, values[0])

    def moments(self, function: Callable[[Numbers], np.ndarray]) -> Moments:
        """Of a function of the parameters, whose values have their leading axis."""
        values = function(self._stencil)
        confounded = np.broadcast_to(self.redundancy.moves(function), values.shape[1:])
        return Moments(values[0], self._standard_error(values), confounded)

    def number_moments(self, by: Sequence[str] = ()) -> xr.Dataset:
        """The `numbers.MOMENTS`. A variance is that of the parameters' error, and of chance at known parameters."""
        census, layout = self.likelihood.census(by), self.likelihood.layout
        means, (variance, least) = census.mean(layout.join(self._stencil)), census.spread(self.x)
        walked = census.mean(layout.join(self.redundancy.walk)) if self.redundancy.walk else None
        found = {}
        for name, values in means.items():
            se = np.sqrt(self._standard_error(values) ** 2 + np.maximum(variance[name][0], 0))
            confounded = number_moved(walked[name]) if walked else np.zeros_like(se)
            found[name] = np.array([values[0], se, least[name][0], confounded])
        return census.headcount.labelled(found, {"moment": numbers.MOMENTS})

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Estimates, with their standard errors and intervals."""
        return numbers.estimates(self.number_moments(by))

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Log-normal limits."""
        return numbers.quantiles(self.number_moments(by), QUANTILES)

    def predict(self, rate: str, given: Mapping[str, object]) -> xr.DataArray:
        """The estimate of a rate."""
        return Query.of(self.likelihood.rates, rate, given).array(self.space.layout.split(self.x), ())

    def spread(self, vector: Callable[[Theta], Array], bounds: tuple[float, float]) -> np.ndarray:
        """Wald limits."""
        return self._wald(np.asarray(vector(self._stencil)), bounds, QUANTILES)

    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """Wald limits. A confounded rate has no estimate, and one on a boundary has no interval."""
        if new_season:
            raise InputError("A maximum has no year effects, so it cannot show a new season. Use fit().")
        query = Query.of(self.likelihood.rates, rate, given)
        values = query.array(self._stencil, ("quantile",))
        limits = self._wald(values.to_numpy(), query.rate.bounds, QUANTILES)
        confounded = self.redundancy.moves(lambda theta: query.array(theta, ("step",)).to_numpy())
        limits = np.where(confounded, np.nan, limits)
        limits = np.where(on_edge(limits[_MEDIAN], query.rate.bounds), limits[_MEDIAN], limits)
        return values[[0] * len(QUANTILES)].copy(data=limits).assign_coords(quantile=QUANTILES)

    def summary(self, profiled: bool = False, only: str | Sequence[str] = "") -> pd.DataFrame:
        """The rows whose names start as `only` does, with Wald intervals unless they are `profiled`."""
        every = rows(self.likelihood, self._stencil)
        chosen = {row.label: self._estimate(row, profiled) for row in every if row.label.startswith(prefixes(only))}
        labels = [row.label for row in every]
        if self.likelihood.captured:
            counted = numbers.summary(self.number_moments())
            if profiled:
                counted["note"] = counted["note"].replace("", "log-normal interval")
            labels += list(counted.index)
            chosen |= {label: _Estimate(*row) for label, row in counted.iterrows() if label.startswith(prefixes(only))}
        if not chosen:
            raise InputError(f"No row starts with {only!r}. There are: {listing(labels)}.")
        return pd.DataFrame(chosen.values(), pd.Index(chosen, name="quantity"))

    def intervals(self) -> pd.DataFrame:
        """Wald's."""
        return self.summary()[["estimate", "lower", "upper"]]

    def _estimate(self, row: Row, profiled: bool) -> _Estimate:
        bounds, estimate = row.quantity.bounds, row.values[0]
        se, (lower, upper) = float(self._standard_error(row.values)), self._wald(row.values, bounds, [0.025, 0.975])
        is_constant = np.ptp(row.values) == 0 and np.isfinite(to_link(row.values, bounds)[0])
        note = "fixed" if row.pinned or is_constant else ""
        if row.label in self.redundancy.labels:
            note, se, lower, upper = "confounded", np.nan, np.nan, np.nan
        elif on_edge(estimate, bounds) and not upper - lower < 0.01:
            note, se, lower, upper = "boundary", np.nan, np.nan, np.nan
        if profiled and note != "fixed":
            with np.errstate(invalid="ignore"):
                on_link = float(self._standard_error(to_link(row.values, bounds)))
            lower, upper = profile(self.space, self.peak.point, row.quantity, on_link)
        return _Estimate(estimate, se, lower, upper, note)


def on_edge(values: np.ndarray, bounds: tuple[float, float]) -> np.ndarray:
    """Which estimates are on a boundary."""
    return np.minimum(abs(values - bounds[0]), abs(values - bounds[1])) < _EDGE


def _restored(recipe: Recipe, peak: Peak, weighting: Weighting | None) -> Optimum:
    return Optimum(recipe, Space(recipe.likelihood.density, priors=False), peak, weighting)
