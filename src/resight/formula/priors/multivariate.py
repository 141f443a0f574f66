"""The priors under which a term's coefficients depend on each other.

They have the methods of those in `priors.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from resight.engine.expression import Array, linear, log
from resight.engine.tape import Expr, Numbers, Operand
from resight.formula.priors.distributions import LOG_ROOT_2_PI, REAL, square


@dataclass(frozen=True)
class Correlated:
    """A multivariate normal about zero.

    Each element has its own `sd`, and a few directions are wider than that.

    In units of `sd`, the standard deviation is `stretch` along each of the orthonormal `axes`, and
    1 across them.
    """

    sd: np.ndarray  # (elements,)
    axes: np.ndarray  # (axes, elements)
    stretch: np.ndarray  # (axes,)
    text: str

    support = REAL

    def log_density(self, x: Array, theta: Mapping[str, Array]) -> Array:
        """Return the log density up to a constant.

        The elements take equal shares of the terms for the axes.
        """
        standard = x / self.sd
        along_axes = times(self.axes, standard)
        relief = (square(along_axes) * (1 - self.stretch**-2)).sum(-1)
        return (relief[..., None] / len(self.sd) - square(standard)) * 0.5

    def log_constant(self) -> Numbers:
        """Return each element's share of what `log_density` leaves out."""
        return -LOG_ROOT_2_PI - np.log(self.sd) - np.log(self.stretch).sum() / len(self.sd)

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Draw values of shape `size`, which is (..., elements)."""
        return self.from_standard(rng.normal(size=size))

    def from_standard(self, standard: np.ndarray) -> np.ndarray:
        """Return the values that some independent standard normals stand for."""
        widening = (standard @ self.axes.T * (self.stretch - 1)) @ self.axes
        return (standard + widening) * self.sd

    def standardised[A: Array](self, x: A) -> A:
        """Return the inverse of `from_standard`."""
        scaled = cast(A, x / self.sd)
        return cast(
            A, scaled - times(self.axes.T * (1 - 1 / self.stretch), times(self.axes, scaled))
        )

    def covariance(self) -> np.ndarray:
        """Return the covariance, as (elements, elements)."""
        standard = np.eye(len(self.sd)) + self.axes.T * (self.stretch**2 - 1) @ self.axes
        return standard * np.outer(self.sd, self.sd)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Pooled:
    """A `Correlated` prior in which some sets of effects have a spread that the data set.

    Standardised, a `normal` vector is spherical. It is split into its parts along each set of
    orthonormal `strata`, and the `rest`. A part that `is_pooled` is multivariate Student's t: that
    is a normal with an unknown variance, which is integrated out. So effects that the data show to
    be small are drawn together, and large ones are not.
    """

    normal: Correlated
    strata: Sequence[np.ndarray]  # each (directions, elements)
    is_pooled: Sequence[bool]  # for each of those, and then for the rest
    scale: float  # of Student's t, against the normal's 1
    degrees_of_freedom: float
    text: str

    support = REAL

    @property
    def sizes(self) -> list[int]:
        """The dimensions of each part."""
        sizes = [len(directions) for directions in self.strata]
        return [*sizes, len(self.normal.sd) - sum(sizes)]

    def log_density(self, x: Array, theta: Mapping[str, Array]) -> Array:
        """Return the log density up to a constant. The elements take equal shares of it."""
        standard = self.normal.standardised(x)
        squares = [square(times(directions, standard)).sum(-1) for directions in self.strata]
        squares.append(square(standard).sum(-1) - sum(squares))
        total: Operand = 0
        for squared, size, is_pooled in zip(squares, self.sizes, self.is_pooled, strict=True):
            if is_pooled:
                relative = squared / (self.degrees_of_freedom * self.scale**2)
                total = total - _log(1 + relative) * (self.degrees_of_freedom + size) / 2
            else:
                total = total - squared / 2
        return cast(Array, total)[..., None] * np.full(len(self.normal.sd), 1 / len(self.normal.sd))

    def log_constant(self) -> Numbers:
        """Return each element's share of what `log_density` leaves out."""
        sizes = np.array(self.sizes)[list(self.is_pooled)]
        half = self.degrees_of_freedom / 2
        over_normal = (
            special.gammaln(half + sizes / 2)
            - special.gammaln(half)
            - sizes / 2 * np.log(half * self.scale**2)
        )
        return self.normal.log_constant() + over_normal.sum() / len(self.normal.sd)

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """Draw values of shape `size`, which is (..., elements)."""
        standard = rng.normal(size=size)
        parts = [standard @ directions.T @ directions for directions in self.strata]
        parts.append(standard - sum(parts))
        for part, is_pooled in zip(parts, self.is_pooled, strict=True):
            if is_pooled:
                precision = (
                    rng.chisquare(self.degrees_of_freedom, (*size[:-1], 1))
                    / self.degrees_of_freedom
                )
                part *= self.scale / np.sqrt(precision)
        return self.normal.from_standard(np.sum(parts, axis=0))

    def __str__(self) -> str:
        return self.text


def times[A: Array](matrix: np.ndarray, x: A) -> A:
    """Multiply vectors of shape (..., columns) by a constant matrix."""
    return linear(matrix, x) if isinstance(x, Expr) else x @ matrix.T


def _log[A: Array](x: A) -> A:
    """Take logs on a tape, or else by NumPy's function, which PyMC's tensors also accept."""
    return cast(A, log(x) if isinstance(x, Expr) else np.log(x))
