"""The coordinates in which NUTS runs. They change its speed, and never the posterior.

NUTS is quickest on a standard normal, so the posterior is reparameterised to look like one. The
sampler's coordinates `z` reach the unbounded parameters through a chain of transforms, and each
one's log Jacobian is added to the density. They are fitted in this order, each to the density that
the earlier ones leave:

1. `Standardisation` takes out scale and correlation, and centres each random effect as far as its
   data warrant.
2. A `Ridge` shortens the way to where a spline soars.
3. A `Warp` bends each axis to take out its skew.
4. A `Funnel` follows what changes as each random effect's standard deviation grows.

The sampler setting `reparameterize = false` leaves out the last three.
"""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from resight.engine.expression import concatenate
from resight.engine.like_terms import total
from resight.engine.program import Program
from resight.engine.tape import Expr, Tape
from resight.inference.mcmc.funnel import Funnel, learn_funnel
from resight.inference.mcmc.laplace import laplace_approximation
from resight.inference.mcmc.ridge import find_ridge
from resight.inference.mcmc.standardisation import Places, Standardisation
from resight.inference.mcmc.warp import Warp
from resight.inference.search import Mode, Space, find_modes
from resight.model.likelihood import Density

_N_STARTS = 6  # of the search for modes
_MAX_RIVAL_GAP = 5.0  # A mode within this much log density of the best gets a chain.
_MIN_RIVAL_DISTANCE = 0.5  # in some coordinate, for two modes to be distinct
_MAX_JITTER = 1.5  # of a chain's start, in each coordinate


@dataclass(frozen=True)
class Coordinates:
    """The `log_density` and the `parameters` as functions of `z`, and each chain's starting `z`."""

    log_density: Program
    parameters: Program
    starts: list[np.ndarray]


class _Transform(Protocol):
    """An invertible change of coordinates."""

    def forward(self, z: Expr, /) -> tuple[Expr, Expr]:
        """Return values a step nearer to the parameters, and the log Jacobian's varying terms."""

    def inverse(self, values: np.ndarray, /) -> np.ndarray:
        """Return roughly the `z` that `forward` takes to these values."""


@dataclass(frozen=True)
class _TransformChain:
    """The transforms that lead in turn from `z` to the unbounded parameters of a `space`."""

    space: Space
    transforms: tuple[_Transform, ...]

    def prepend(self, transform: _Transform) -> "_TransformChain":
        """Return the chain with one more transform, next to the sampler."""
        return _TransformChain(self.space, (transform, *self.transforms))

    def expressions(self) -> tuple[Expr, Expr, Expr]:
        """Return `z` on a new tape, with the log density and the parameters that it gives."""
        z = Tape().inputs(self.space.size)
        values = z
        log_jacobians = []
        for transform in self.transforms:
            values, log_jacobian = transform.forward(values)
            log_jacobians.append(log_jacobian)
        x, log_jacobian_of_bounds = self.space.constrained(values)
        log_jacobian = concatenate([log_jacobian_of_bounds, *log_jacobians])
        return z, _log_posterior(self.space, x, log_jacobian), x

    def log_density(self) -> Program:
        """Return the log posterior density of `z`."""
        z, log_density, _ = self.expressions()
        return Program(z, log_density)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Return roughly the `z` for a vector of unbounded parameters."""
        for transform in reversed(self.transforms):
            values = transform.inverse(values)
        return values


def find_coordinates(
    density: Density, n_chains: int, rng: np.random.Generator, reparameterize: bool = True
) -> Coordinates:
    """Search for the posterior's modes, and fit the sampler's coordinates about the highest."""
    space = Space(density, priors=True)
    places = Places.from_space(space)
    # A joint mode over random effects and their standard deviation would be degenerate.
    free = ~places.is_sd
    log_posterior = space.program(partial(_log_posterior, space))
    modes = []
    for mode in find_modes(log_posterior, space, free, _N_STARTS, rng):
        point = space.relabelled(mode.point, density.relabelling.under_priors)
        modes.append(Mode(point, mode.log_density))
    centre, covariance = laplace_approximation(space, log_posterior, modes[0].point, places)

    standardisation = Standardisation.from_normal(space, places, centre, covariance)
    chain = _TransformChain(space, (standardisation,))
    if reparameterize and covariance is not None:
        chain = _add_nonlinear_transforms(chain, places, rng)
    else:
        chain = chain.prepend(Funnel.neutral(space.size, places.sds))

    z, log_density_of_z, x = chain.expressions()
    log_density = Program(z, log_density_of_z)
    parameters = Program(z, x)
    offsets = _offsets_of_rival_modes(modes)
    starts = []
    for number in range(n_chains):
        offset = offsets[number % len(offsets)]
        z_at_mode = chain.inverse(centre + space.basis @ offset)
        starts.append(_jitter(z_at_mode, log_density, rng))
    return Coordinates(log_density, parameters, starts)


def _log_posterior(space: Space, x: Expr, log_jacobian: Expr) -> Expr:
    """Return the sum of the log prior, the terms of a log Jacobian, and the log-likelihood."""
    log_prior = space.density.relabelling.under_priors.log_prior(x)
    return total(concatenate([log_prior, log_jacobian])) + space.log_likelihood(x)


def _add_nonlinear_transforms(
    chain: _TransformChain, places: Places, rng: np.random.Generator
) -> _TransformChain:
    """Return the chain with its ridges, its warp and its funnel."""
    free = ~places.is_sd
    chain, widened_axes = _add_ridges(chain, free)
    # The warp leaves alone what a ridge widens: a bend that suits such an axis at the mode would be
    # a cliff far along the ridge.
    warped_axes = np.setdiff1d(np.flatnonzero(free), widened_axes)
    chain = chain.prepend(Warp.from_density(chain.log_density(), warped_axes))
    if len(places.sds):
        chain = chain.prepend(learn_funnel(chain.log_density(), places.sds, rng))
    return chain


def _add_ridges(chain: _TransformChain, free: np.ndarray) -> tuple[_TransformChain, list[int]]:
    """Return the chain with a transform for each ridge, and the axes that those widen."""
    axes = _spline_rate_axes(chain.space)
    widened_axes: list[int] = []
    while axes:
        ridge = find_ridge(chain.log_density(), axes, free)
        if ridge is None:
            break
        chain = chain.prepend(ridge)
        widened_axes.extend(ridge.wide_axes)
        axes = [axis for axis in axes if axis != ridge.axis and axis not in widened_axes]
    return chain, widened_axes


def _spline_rate_axes(space: Space) -> list[int]:
    """Return the places of the fixed effects of every rate that has a spline."""
    names = []
    for rate in space.layout.rates:
        if not any(effect.block.basis for effect in rate.linear_effects):
            continue
        for effect in rate.linear_effects:
            parameter = effect.coefficients
            if parameter.role != "effect" and parameter.name not in names:
                names.append(parameter.name)
    axes: list[int] = []
    for name in names:
        axes.extend(space.places[name])
    return axes


def _offsets_of_rival_modes(modes: list[Mode]) -> list[np.ndarray]:
    """Return the offsets from the first mode to itself, and to each distinct one nearly as high."""
    best = modes[0]
    offsets: list[np.ndarray] = []
    for mode in modes:
        offset = mode.point - best.point
        is_rival = mode.log_density > best.log_density - _MAX_RIVAL_GAP
        is_distinct = all(abs(offset - other).max() > _MIN_RIVAL_DISTANCE for other in offsets)
        if is_rival and is_distinct:
            offsets.append(offset)
    return offsets


def _jitter(centre: np.ndarray, log_density: Program, rng: np.random.Generator) -> np.ndarray:
    """Return a random start, drawn in to the centre until its density and gradient are finite."""
    noise = rng.uniform(-_MAX_JITTER, _MAX_JITTER, len(centre))
    for shrinkage in (1, 0.3, 0.1, 0.01):
        z = centre + noise * shrinkage
        value, gradient = log_density.value_and_gradient(z)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return z
    return centre
