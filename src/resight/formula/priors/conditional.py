"""Priors that are conditional on other parameters: of random effects, and of centred terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from resight.engine.expression import Array, log
from resight.engine.tape import Numbers, Operand
from resight.formula.priors.distributions import LOG_ROOT_2_PI, square
from resight.formula.priors.multivariate import apply_matrix
from resight.formula.priors.prior import NumericTheta, Prior, Theta


@dataclass(frozen=True)
class RandomEffectPrior(Prior):
    """A normal prior about zero, whose standard deviations are another parameter.

    A random effect of another shape subclasses it, and keeps `sd` as its scale. The sampler,
    simulation and label switching then treat that one as a random effect too.
    """

    sd: str  # the name of the other parameter
    sd_index: np.ndarray  # (elements,) which of its elements each effect takes

    @property
    def parents(self) -> Sequence[str]:
        """The name of the standard deviations."""
        return [self.sd]

    def scales(self, theta: Theta) -> Array:
        """Return each effect's standard deviation, of shape (..., elements)."""
        return theta[self.sd][..., self.sd_index]

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Return the log density of each effect given its standard deviation, up to a constant."""
        sd = self.scales(theta)
        return square(x / sd) * -0.5 - log(sd)

    def log_constant(self) -> Numbers:
        """Return what `log_density` leaves out of each effect's term."""
        return -LOG_ROOT_2_PI

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Draw effects of shape `size`, given the standard deviations in `theta`."""
        return rng.normal(0, np.asarray(self.scales(theta)), size)

    def __str__(self) -> str:
        return f"Normal(0, {self.sd})"


@dataclass(frozen=True)
class CentredPrior(Prior):
    """A prior on the values that a term's coefficients would have if higher terms were centred.

    Those values are the coefficients, plus `shifts[name] @ theta[name]` for the parameter of each
    higher term. A shift has no Jacobian.
    """

    prior: Prior
    shifts: dict[str, np.ndarray]  # each of shape (elements, the higher term's elements)
    has_covariates: bool = True  # or else only factors are centred

    @property
    def parents(self) -> Sequence[str]:
        """The names of the higher terms' parameters."""
        return list(self.shifts)

    def offset[A: Array](self, theta: Mapping[str, A]) -> A:
        """Return what centring adds to the coefficients, of shape (..., elements)."""
        offset: Operand = 0
        for name, matrix in self.shifts.items():
            offset = offset + apply_matrix(matrix, theta[name])
        return cast(A, offset)

    def log_density(self, x: Array, theta: Theta) -> Array:
        """Return the log density of each element given the higher terms, up to a constant."""
        centred = x + self.offset(theta)
        return self.prior.log_density(centred, theta)

    def log_constant(self) -> Numbers:
        """Return what `log_density` leaves out of each element's term."""
        return self.prior.log_constant()

    def draw(
        self, rng: np.random.Generator, size: tuple[int, ...], theta: NumericTheta
    ) -> np.ndarray:
        """Draw uncentred coefficients of shape `size`, given the higher terms in `theta`."""
        centred = self.prior.draw(rng, size, theta)
        return centred - self.offset(theta)

    def __str__(self) -> str:
        if self.has_covariates:
            return f"{self.prior} with covariates centred"
        return str(self.prior)
