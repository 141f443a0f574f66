"""The transform that takes out a posterior's scale and correlation, given its standard deviations.

Random effects mix best in the centred form where the data are strong, and in the non-centred form
where they are weak (Papaspiliopoulos, Roberts and Sköld 2007). This transform lies between the two,
as far as the data warrant. The effects that share a standard deviation σ are rotated to their
principal axes. Along each axis the log-likelihood of the effect e is taken to be h e − I e² / 2,
where the `information` I and the `score` h come from the Laplace approximation. With a normal
prior, e given σ is then normal, and so the sampler moves z in

    e = v h + √v z,   where v = 1 / (1 / σ² + I).

For I = 0 that is e = σ z, the non-centred form. For large I, σ drops out, which is the centred
form. The other parameters, called the *rest*, are regressed on the effects, and their residuals are
whitened:

    rest = its mode + slope (effects − their mode) + cholesky z.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from resight.engine.expression import concatenate, exp, linear, log
from resight.engine.tape import Expr
from resight.formula.priors.conditional import RandomEffectPrior
from resight.inference.search import Space

_MIN_CORRELATION = 0.1  # A weaker one is not worth its cost in every gradient.
_MAX_ROTATED = 60  # effects in one group. A larger one is left unrotated, to keep gradients cheap.
_GUESSED_SPREAD = 0.3  # of each coordinate, where there is no covariance


@dataclass(frozen=True)
class Places:
    """Where the random effects, their standard deviations and the rest lie in the vector.

    `sd_of` holds the place of each random effect's standard deviation, and −1 for any other
    element.
    """

    sd_of: np.ndarray

    @classmethod
    def from_space(cls, space: Space) -> "Places":
        """Return the places of a space's parameters."""
        sd_of = np.full(space.size, -1)
        for parameter in space.layout.parameters:
            prior = parameter.prior
            if isinstance(prior, RandomEffectPrior):
                sd_of[space.places[parameter.name]] = space.places[prior.sd][prior.sd_index]
        return cls(sd_of)

    @property
    def is_effect(self) -> np.ndarray:
        """A mask of the random effects."""
        return self.sd_of >= 0

    @property
    def is_sd(self) -> np.ndarray:
        """A mask of the standard deviations of random effects."""
        return np.isin(np.arange(len(self.sd_of)), self.sd_of)

    @property
    def sds(self) -> np.ndarray:
        """The places of the standard deviations."""
        return np.flatnonzero(self.is_sd)

    @property
    def groups(self) -> list[np.ndarray]:
        """The places of the random effects that share each standard deviation."""
        return [np.flatnonzero(self.sd_of == sd) for sd in self.sds]

    @property
    def effects(self) -> np.ndarray:
        """The places of the random effects, group by group."""
        return np.concatenate([np.zeros(0, int), *self.groups])

    @property
    def rest(self) -> np.ndarray:
        """The places of what is neither a random effect nor a standard deviation."""
        return np.flatnonzero(~self.is_sd & ~self.is_effect)


@dataclass(frozen=True)
class Standardisation:
    """The transform from `z` to the unbounded parameters. The module's docstring has its formula.

    Attributes
    ----------
    mode
        The unbounded parameters at the centre of the Laplace approximation.
    rotation
        The principal axes of the random effects as columns, (effect, axis).
    information, score
        What the data say of the effects along each axis.
    slope
        The regression of the rest on the effects, (rest, effect).
    cholesky
        A square root of the covariance of the rest, given the effects.
    """

    space: Space
    places: Places
    mode: np.ndarray
    rotation: sparse.sparray
    information: np.ndarray
    score: np.ndarray
    slope: sparse.sparray
    cholesky: sparse.sparray

    @classmethod
    def from_normal(
        cls, space: Space, places: Places, mode: np.ndarray, covariance: np.ndarray | None
    ) -> "Standardisation":
        """Return the transform that standardises a Laplace approximation.

        With no covariance, the effects are non-centred and the rest are only scaled.
        """
        effects = places.effects
        rest = places.rest
        basis = sparse.csr_array(space.basis[np.ix_(rest, rest)])
        rotation = sparse.csr_array(sparse.eye_array(len(effects)))
        information = np.zeros(len(effects))
        score = np.zeros(len(effects))
        if covariance is None:
            slope = sparse.csr_array((len(rest), len(effects)))
            cholesky = _GUESSED_SPREAD * basis
            return cls(space, places, mode, rotation, information, score, slope, cholesky)

        # The effects must be in the units of their standard deviation, and not in the space's.
        units = np.where(places.is_effect, space.basis.diagonal(), 1)
        covariance = covariance * np.outer(units, units)
        if len(effects):
            rotation, variances = _principal_axes(covariance, places.groups)
            prior_precision = _sd_of_each_effect(space, places, mode) ** -2
            information = np.maximum(1 / variances - prior_precision, 0)
            score = (information + prior_precision) * (rotation.T @ mode[effects])
        dense_slope, dense_cholesky = _regress(covariance, rest, effects)
        slope = basis @ sparse.csr_array(dense_slope)
        cholesky = basis @ sparse.csr_array(dense_cholesky)
        return cls(space, places, mode, rotation, information, score, slope, cholesky)

    def forward(self, z: Expr) -> tuple[Expr, Expr]:
        """Return the unbounded parameters, and the terms of the log Jacobian that vary."""
        sd_places = self.places.sds
        effect_places = self.places.effects
        rest_places = self.places.rest

        shifted = z + self.mode
        log_spread = self._log_conditional_variance(shifted) * 0.5
        spread = exp(log_spread)
        along_axes = spread * (spread * self.score + z[effect_places])
        effects = linear(self.rotation, along_axes)

        weights = sparse.hstack([self.cholesky, self.slope])
        intercept = self.mode[rest_places] - self.slope @ self.mode[effect_places]
        rest = linear(weights, concatenate([z[rest_places], effects])) + intercept

        order = np.argsort(np.concatenate([sd_places, effect_places, rest_places]))
        unbounded = concatenate([shifted[sd_places], effects, rest])[order]
        return unbounded, log_spread

    def inverse(self, unbounded: np.ndarray) -> np.ndarray:
        """Return the `z` that `forward` takes to these unbounded parameters."""
        effects = self.places.effects
        rest = self.places.rest
        z = unbounded - self.mode
        residual = z[rest] - self.slope @ z[effects]
        z[rest] = sparse.linalg.spsolve(self.cholesky, residual)

        spread = np.exp(self._log_conditional_variance(unbounded) / 2)
        along_axes = self.rotation.T @ unbounded[effects]
        z[effects] = along_axes / spread - spread * self.score
        return z

    def _log_conditional_variance[A: (Expr, np.ndarray)](self, unbounded: A) -> A:
        """Return log v for each axis, given the standard deviations among these parameters."""
        sd = _sd_of_each_effect(self.space, self.places, unbounded)
        return -log(1 / (sd * sd) + self.information)


def _sd_of_each_effect[A: (Expr, np.ndarray)](space: Space, places: Places, unbounded: A) -> A:
    """Return the standard deviation of each random effect, in the order of `places.effects`."""
    x, _ = space.constrained(unbounded)
    return x[places.sd_of[places.effects]]


def _principal_axes(
    covariance: np.ndarray, groups: list[np.ndarray]
) -> tuple[sparse.sparray, np.ndarray]:
    """Return the groups' principal axes as a block-diagonal matrix, and the variance along each."""
    rotations = []
    variances = []
    for group in groups:
        block = covariance[np.ix_(group, group)]
        if len(group) <= _MAX_ROTATED:
            eigenvalues, eigenvectors = linalg.eigh(block)
        else:
            eigenvalues = block.diagonal()
            eigenvectors = np.eye(len(group))
        rotations.append(sparse.csr_array(eigenvectors))
        variances.append(eigenvalues)
    return sparse.block_diag(rotations), np.concatenate(variances)


def _regress(
    covariance: np.ndarray, rest: np.ndarray, effects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes of the rest on the effects, and the residuals' Cholesky factor.

    Negligible entries of both are made zero.
    """
    cross_covariance = covariance[np.ix_(effects, rest)]
    slope = np.zeros((len(rest), len(effects)))
    if cross_covariance.size:
        solution, *_ = linalg.lstsq(covariance[np.ix_(effects, effects)], cross_covariance)
        slope = solution.T
    residual_covariance = covariance[np.ix_(rest, rest)] - slope @ cross_covariance
    cholesky = linalg.cholesky(residual_covariance, lower=True)

    threshold = _MIN_CORRELATION * cholesky.diagonal()[:, None]
    effect_sds = np.sqrt(covariance.diagonal()[effects])
    slope_matters = abs(slope) * effect_sds > threshold / 2
    cholesky_matters = abs(cholesky) > threshold
    return slope * slope_matters, cholesky * cholesky_matters
