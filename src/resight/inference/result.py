"""The interface that a posterior and a maximum share, and the check of the quadrature in both."""

import platform
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from importlib.metadata import version
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from resight.engine.expression import Array
from resight.families.model_spec import ModelSpec
from resight.formula.priors.prior import Theta
from resight.inference.redundancy import Redundancy
from resight.model.likelihood import Likelihood
from resight.model.model_settings import MarkovSettings

QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]
_MAX_QUADRATURE_ERROR = 0.25  # in the log-likelihood
_MAX_QUADRATURE_POINTS = 201
_DRAWS_FOR_CENTRE = 1000


class Result(ABC):
    """Estimates of the parameters of the model that a `spec` describes."""

    point_name: ClassVar[str]  # what a report calls the point estimate

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the model that was fitted."""
        return self.spec.likelihood

    @property
    def members(self) -> Sequence["Result"]:
        """A list of this result alone, where a model average has several."""
        return [self]

    @property
    @abstractmethod
    def x(self) -> np.ndarray:
        """A vector of parameters, or draws as (chain, draw, element)."""

    @property
    @abstractmethod
    def convergence(self) -> list[str]:
        """Warnings that the computation itself should not be trusted."""

    @property
    @abstractmethod
    def redundancy(self) -> Redundancy:
        """The directions in which the data say nothing."""

    @property
    @abstractmethod
    def confounding(self) -> list[str]:
        """Warnings of the estimates that the data cannot tell apart."""

    @property
    def interval_warnings(self) -> list[str]:
        """Warnings of limits that could not be found. Only a maximum has any."""
        return []

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return a table with a row for each quantity."""

    @abstractmethod
    def intervals(self) -> pd.DataFrame:
        """Return three columns of the summary: the estimate, and the ends of its 95% interval."""

    @abstractmethod
    def spread(self, vector: Callable[[Theta], Array], bounds: tuple[float, float]) -> np.ndarray:
        """Return the `QUANTILES` of a function of the parameters, along a new first axis."""

    @abstractmethod
    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """Return the `QUANTILES` of a rate, over the grid of a prediction."""

    @abstractmethod
    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Return the numbers of animals, as a user gets them."""

    @abstractmethod
    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return the `QUANTILES` of the numbers of animals."""

    def thinned(self, count: int) -> np.ndarray:
        """Return at most `count` vectors of parameters, evenly spread over the draws."""
        return thin(self.x, count)

    def repeated(self, count: int) -> np.ndarray:
        """Return exactly `count` vectors of parameters, which repeat if there are too few."""
        draws = self.thinned(count)
        return draws[np.arange(count) % len(draws)]

    @cached_property
    def centre(self) -> np.ndarray:
        """A vector of parameters to stand for all: the estimate, or the posterior median."""
        return np.median(self.thinned(_DRAWS_FOR_CENTRE), axis=0)

    @cached_property
    def _finer_quadrature(self) -> tuple[int, float]:
        """Twice the quadrature's points, and how far they would move the log-likelihood."""
        settings = self.spec.settings
        has_quadrature = any(rate.has_animal_effect for rate in self.likelihood.rates.values())
        if not isinstance(settings, MarkovSettings) or not has_quadrature:
            return 0, 0.0
        points = min(2 * settings.quadrature - 1, _MAX_QUADRATURE_POINTS)
        finer = self.spec.changed(quadrature=points).likelihood
        change = finer.density.program(self.centre) - self.likelihood.density.program(self.centre)
        return points, abs(float(change))

    def points_needed(self) -> int | None:
        """Return the quadrature points to try next, or None if the present ones are enough."""
        points, error = self._finer_quadrature
        return points if error > _MAX_QUADRATURE_ERROR else None

    def coarse_quadrature(self) -> list[str]:
        """Return a warning if the integral over (1 | animal) has too few points."""
        if self.points_needed() is None:
            return []
        points, error = self._finer_quadrature
        return [
            f"The integral over (1 | animal) is too coarse: with {points} points the "
            f"log-likelihood moves by {error:.1f}. Set quadrature = {points} or more."
        ]


def with_enough_points[R: Result](estimate: Callable[[ModelSpec], R], spec: ModelSpec) -> R:
    """Estimate a model, and again with more points while the default quadrature is too coarse."""
    result = estimate(spec)
    if "quadrature" in spec.given:
        return result
    while points := result.points_needed():
        result = estimate(spec.changed(quadrature=points))
    return result


def thin(x: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` of the vectors in `x`, evenly spread over all its leading axes."""
    draws = x.reshape(-1, x.shape[-1])
    positions = np.linspace(0, len(draws) - 1, min(count, len(draws)))
    return draws[positions.astype(int)]


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a fit depends on."""
    packages = {name: version(name) for name in ("resight", "nutpie", "numba", "numpy", "pymc")}
    return {"python": platform.python_version()} | packages
