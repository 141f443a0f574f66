"""What a posterior and a maximum can both tell."""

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
from resight.families.family import ModelSpec
from resight.formula.predictor import Theta
from resight.inference.redundancy import Redundancy
from resight.model.likelihood import Likelihood
from resight.model.model_settings import MarkovSettings

QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]
_QUADRATURE_ERROR = 0.25  # in the log-likelihood
_MOST_POINTS = 201


class Result(ABC):
    """Estimates of the parameters of the likelihood that a `spec` makes."""

    point_name: ClassVar[str]  # what the middle quantile is called

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec

    @property
    def likelihood(self) -> Likelihood:
        """The model."""
        return self.spec.likelihood

    @property
    def members(self) -> Sequence["Result"]:
        """Itself alone, where an average has several."""
        return [self]

    @property
    @abstractmethod
    def x(self) -> np.ndarray:
        """One vector of parameters, or draws as (chain, draw, element)."""

    @property
    @abstractmethod
    def convergence(self) -> list[str]:
        """Why the computation itself should not be trusted."""

    @property
    @abstractmethod
    def redundancy(self) -> Redundancy:
        """The directions in which the data say nothing."""

    @property
    @abstractmethod
    def confounding(self) -> list[str]:
        """Which estimates the data cannot tell apart."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """A row for each quantity."""

    @abstractmethod
    def intervals(self) -> pd.DataFrame:
        """Three columns of the summary: the estimate, and the two ends of its 95% interval."""

    @abstractmethod
    def spread(self, vector: Callable[[Theta], Array], bounds: tuple[float, float]) -> np.ndarray:
        """The `QUANTILES` of a function of the parameters, along a new first axis."""

    @abstractmethod
    def quantiles(self, rate: str, given: Mapping[str, object], new_season: bool) -> xr.DataArray:
        """The `QUANTILES` of a rate, over the grid of a prediction."""

    @abstractmethod
    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """How many animals there are, as a user gets them."""

    @abstractmethod
    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Their `QUANTILES`."""

    def thinned(self, count: int) -> np.ndarray:
        """At most `count` vectors of parameters, evenly spread."""
        return thin(self.x, count)

    def repeated(self, count: int) -> np.ndarray:
        """Exactly `count` vectors of parameters, which repeat if there are too few."""
        draws = self.thinned(count)
        return draws[np.arange(count) % len(draws)]

    @cached_property
    def centre(self) -> np.ndarray:
        """One vector of parameters to stand for all."""
        return np.median(self.thinned(1000), axis=0)

    @cached_property
    def _finer_quadrature(self) -> tuple[int, float]:
        """Twice the points of the integral over (1 | animal), and how far they would move the
        log-likelihood.
        """
        settings = self.spec.settings
        if not isinstance(settings, MarkovSettings) or not any(
            r.individual for r in self.likelihood.rates.values()
        ):
            return 0, 0.0
        points = min(2 * settings.quadrature - 1, _MOST_POINTS)
        finer = self.spec.changed(quadrature=points).likelihood
        return points, abs(
            float(finer.density.program(self.centre) - self.likelihood.density.program(self.centre))
        )

    def points_needed(self) -> int | None:
        """Return the number of points to try next, if the integral over (1 | animal) is too coarse."""
        points, error = self._finer_quadrature
        return points if error > _QUADRATURE_ERROR else None

    def coarse_quadrature(self) -> list[str]:
        """A warning, if twice the points would change the log-likelihood of a model with (1 |
        animal).
        """
        if self.points_needed() is None:
            return []
        points, error = self._finer_quadrature
        return [
            f"The integral over (1 | animal) is too coarse: with {points} points the "
            f"log-likelihood moves by {error:.1f}. Set quadrature = {points} or more."
        ]


def with_enough_points[R: Result](estimate: Callable[[ModelSpec], R], spec: ModelSpec) -> R:
    """Estimate a model, and again with a finer integral over (1 | animal) while the default one is
    too coarse.
    """
    result = estimate(spec)
    while "quadrature" not in spec.given and (points := result.points_needed()):
        result = estimate(spec.changed(quadrature=points))
    return result


def thin(x: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of some vectors, evenly spread over all their leading axes."""
    draws = x.reshape(-1, x.shape[-1])
    return draws[np.linspace(0, len(draws) - 1, min(count, len(draws))).astype(int)]


def versions() -> dict[str, str]:
    """Those of the packages that a fit depends on."""
    packages = {name: version(name) for name in ("resight", "nutpie", "numba", "numpy", "pymc")}
    return {"python": platform.python_version()} | packages
