"""Priors under which the coefficients of one term depend on each other.

Each density is joint, so its terms are shared out among the elements.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from resight.engine.expression import Array, exp, linear, log
from resight.engine.tape import Expr, Numbers, Operand
from resight.formula.priors.distributions import LOG_ROOT_2_PI, square
from resight.formula.priors.prior import NumericTheta, Prior, Theta


@dataclass(frozen=True)
class DirichletLogits(Prior):
    """A prior on logits, under which their probabilities are Dirichlet.

    The logits fall into groups. Each group, with one more level as its reference, shares a
    probability of 1. A Beta prior on a probability is the case of groups of one.

    Attributes
    ----------
    group : (elements,)
        The group of each logit.
    concentration, reference_concentration
        The Dirichlet's parameters: one number for all, or in groups of one a number for each.
    """

    group: np.ndarray
    concentration: Numbers
    reference_concentration: Numbers
    text: str

    @property
    def _group_count(self) -> int:
        return self.group.max() + 1

    @property
    def _group_size(self) -> np.ndarray:
        """The size of each element's group."""
        return np.bincount(self.group)[self.group]

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Return the log density of the logits, up to a constant."""
        membership = np.eye(self._group_count)[self.group].T
        total_odds = apply_matrix(membership, exp(x))
        log_normaliser = log(1 + total_odds)[..., self.group]
        weight = self.concentration + self.reference_concentration / self._group_size
        return x * self.concentration - log_normaliser * weight

    def log_constant(self) -> Numbers:
        """Return each element's share of what `log_density` leaves out of its group."""
        size = self._group_size
        total = size * self.concentration + self.reference_concentration
        of_group = special.gammaln(total) - special.gammaln(self.reference_concentration)
        return of_group / size - special.gammaln(self.concentration)

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Draw logits, as the log ratios of gamma variates to that of their group's reference."""
        references = rng.gamma(self.reference_concentration, size=(*size[:-1], self._group_count))
        others = rng.gamma(self.concentration, size=size)
        return np.log(others / references[..., self.group])

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class CorrelatedNormal(Prior):
    """A multivariate normal about zero, whose covariance is diagonal but for a few directions.

    In units of each element's `sd`, the standard deviation is `stretch` along each of the
    orthonormal `axes`, and 1 across them.
    """

    sd: np.ndarray  # (elements,)
    axes: np.ndarray  # (axes, elements)
    stretch: np.ndarray  # (axes,)
    text: str

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Return a term for each element. They add up to the log density, up to a constant."""
        scaled = x / self.sd
        along_axes = apply_matrix(self.axes, scaled)
        precision_lost = 1 - self.stretch**-2
        correction = (square(along_axes) * precision_lost).sum(-1)
        share_of_correction = correction[..., None] / len(self.sd)
        return (share_of_correction - square(scaled)) * 0.5

    def log_constant(self) -> Numbers:
        """Return each element's share of what `log_density` leaves out."""
        share_of_stretch = np.log(self.stretch).sum() / len(self.sd)
        return -LOG_ROOT_2_PI - np.log(self.sd) - share_of_stretch

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Draw values of shape `size`, which is (..., elements)."""
        return self.from_standard(rng.normal(size=size))

    def from_standard(self, standard: np.ndarray) -> np.ndarray:
        """Return the values that some independent standard normals stand for."""
        along_axes = standard @ self.axes.T
        widening = (along_axes * (self.stretch - 1)) @ self.axes
        return (standard + widening) * self.sd

    def to_standard(self, x: Array) -> Array:
        """Return the independent standard normals that stand for some values."""
        scaled = x / self.sd
        along_axes = apply_matrix(self.axes, scaled)
        narrowing = self.axes.T * (1 - 1 / self.stretch)
        return scaled - apply_matrix(narrowing, along_axes)

    def covariance(self) -> np.ndarray:
        """Return the covariance, of shape (elements, elements)."""
        widening = self.axes.T * (self.stretch**2 - 1) @ self.axes
        of_scaled = np.eye(len(self.sd)) + widening
        return of_scaled * np.outer(self.sd, self.sd)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class PartiallyPooled(Prior):
    """A `CorrelatedNormal` in which some sets of effects have a spread that the data set.

    Standardised, the normal vector is spherical. It is split into its components in some orthogonal
    strata, as in an analysis of variance, and in the rest of the space. A pooled component is
    multivariate Student's t: a normal with an unknown variance, which is integrated out. So effects
    that the data show to be small are drawn together, and large ones are not.

    Attributes
    ----------
    strata
        Orthonormal directions, each of shape (directions, elements).
    is_pooled
        For each stratum, and then for the rest.
    scale
        The scale of Student's t, where the normal's is 1.
    """

    normal: CorrelatedNormal
    strata: Sequence[np.ndarray]
    is_pooled: Sequence[bool]
    scale: float
    degrees_of_freedom: float
    text: str

    @property
    def _element_count(self) -> int:
        return len(self.normal.sd)

    @property
    def _dimensions(self) -> list[int]:
        """The number of dimensions of each stratum, and then of the rest."""
        dimensions = [len(directions) for directions in self.strata]
        return [*dimensions, self._element_count - sum(dimensions)]

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Return an equal term for each element.

        They add up to the log density, up to a constant.
        """
        standard = self.normal.to_standard(x)
        sums_of_squares = []
        for directions in self.strata:
            component = apply_matrix(directions, standard)
            sums_of_squares.append(square(component).sum(-1))
        sums_of_squares.append(square(standard).sum(-1) - sum(sums_of_squares))

        nu = self.degrees_of_freedom
        total: Operand = 0
        components = zip(sums_of_squares, self._dimensions, self.is_pooled, strict=True)
        for sum_of_squares, dimensions, is_pooled in components:
            if is_pooled:
                relative = sum_of_squares / (nu * self.scale**2)
                total = total - log(1 + relative) * (nu + dimensions) / 2
            else:
                total = total - sum_of_squares / 2
        equal_shares = np.full(self._element_count, 1 / self._element_count)
        return cast(Array, total)[..., None] * equal_shares

    def log_constant(self) -> Numbers:
        """Return each element's share of what `log_density` leaves out."""
        pooled_dimensions = np.array(self._dimensions)[list(self.is_pooled)]
        half_dimensions = pooled_dimensions / 2
        half_nu = self.degrees_of_freedom / 2
        log_gamma_ratio = special.gammaln(half_nu + half_dimensions) - special.gammaln(half_nu)
        beyond_normal = log_gamma_ratio - half_dimensions * np.log(half_nu * self.scale**2)
        return self.normal.log_constant() + beyond_normal.sum() / self._element_count

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Draw values of shape `size`, which is (..., elements)."""
        standard = rng.normal(size=size)
        components = [standard @ directions.T @ directions for directions in self.strata]
        components.append(standard - sum(components))
        nu = self.degrees_of_freedom
        for component, is_pooled in zip(components, self.is_pooled, strict=True):
            if is_pooled:
                precision = rng.chisquare(nu, (*size[:-1], 1)) / nu
                component *= self.scale / np.sqrt(precision)
        return self.normal.from_standard(np.sum(components, axis=0))

    def __str__(self) -> str:
        return self.text


def apply_matrix[A: Array](matrix: np.ndarray, x: A) -> A:
    """Multiply vectors of shape (..., columns) by a constant matrix."""
    if isinstance(x, Expr):
        return linear(matrix, x)
    return x @ matrix.T
