"""The coordinates in which NUTS runs. They change its speed, and never the posterior.

A normal approximation at the mode says how well the data pin down each combination of random
effects. Each combination is then standardised *given* its standard deviation, which is the centred
form where the data are strong, the non-centred form where they are weak, and right in between. The
other parameters are decorrelated from the effects and from each other. A `Ridge` shortens the way
to where a spline soars, and a `Warp` bends each axis to take out its skew. Last, a `Funnel` follows
what changes as each standard deviation grows.
"""

from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse

from resight.engine.expression import concatenate, exp, linear, log
from resight.engine.like_terms import total
from resight.engine.program import Program
from resight.engine.tape import Expr, Tape
from resight.formula.priors.parameters import Effects
from resight.inference.mcmc.funnel import Funnel, learn_funnel
from resight.inference.mcmc.ridge import find_ridge
from resight.inference.mcmc.warp import Warp
from resight.inference.search import MOST_FOR_HESSIAN, Mode, Space, climb, find_modes, polish
from resight.model.likelihood import Density

_NEGLIGIBLE = 0.1  # a correlation too weak to be worth its cost in every gradient
_SEARCHES = 6
_RIVAL = 5.0  # a mode within this much log density of the best gets a chain
_EM_STEPS, _BROAD_STEP = 3, 0.05
_MOST_ROTATED = 60  # effects in one group


@dataclass(frozen=True)
class Coordinates:
    """The `log_density` and the `parameters` as functions of the sampler's coordinates, and each
    chain's start.
    """

    log_density: Program
    parameters: Program
    starts: list[np.ndarray]


def find_coordinates(density: Density, chains: int, rng: np.random.Generator) -> Coordinates:
    """Search for the posterior's modes, and standardise about the highest."""
    space, labels = Space(density, priors=True), density.labels.under_priors
    sd_of = _standard_deviations(space)
    # a joint mode over effects and their sd would be degenerate
    free = ~np.isin(np.arange(space.size), sd_of)
    centred = space.program(partial(_log_posterior, space))
    found = find_modes(centred, space, free, _SEARCHES, rng)
    found = [Mode(space.relabelled(point, labels), height) for point, height in found]
    mode, covariance = _approximate(space, centred, found[0].point, free, sd_of)

    standard = _Standardised(space, mode, covariance, sd_of, free)
    layers = _Layers(space, (standard,))
    if covariance is None:
        layers = layers.within(Funnel.none(space.size, standard.sds))
    else:
        layers, widened = _along_ridges(layers, free)
        layers = layers.within(
            Warp.measure(layers.log_density(), np.setdiff1d(np.flatnonzero(free), widened))
        )
        if len(standard.sds):
            layers = layers.within(learn_funnel(layers.log_density(), standard.sds, rng))

    z, height, x = layers.on_tape()
    log_density = Program(z, height)
    modes = (layers.locate(mode + space.basis @ shift) for shift in cycle(_rivals(found)))
    return Coordinates(
        log_density, Program(z, x), [_near(at, log_density, rng) for at in islice(modes, chains)]
    )


def _log_posterior(space: Space, x: Expr, jacobian: Expr) -> Expr:
    log_prior = space.density.labels.under_priors.log_prior(x)
    return total(concatenate([log_prior, jacobian])) + space.log_likelihood(x)


class _Layer(Protocol):
    """One change of coordinates."""

    def expand(self, z: Expr, /) -> tuple[Expr, Expr]:
        """The values that are a step nearer to the parameters, and the terms of the log Jacobian
        that vary.
        """

    def locate(self, values: np.ndarray, /) -> np.ndarray:
        """Roughly the inverse."""


class _Layers(NamedTuple):
    """The changes that lead in turn from the sampler's coordinates to the unbounded parameters of a
    `space`.
    """

    space: Space
    in_turn: tuple[_Layer, ...]

    def within(self, layer: _Layer) -> "_Layers":
        """With one more, next to the sampler."""
        return _Layers(self.space, (layer, *self.in_turn))

    def on_tape(self) -> tuple[Expr, Expr, Expr]:
        """The coordinates, and the log density and the parameters that they give."""
        values = z = Tape().inputs(self.space.size)
        terms = []
        for layer in self.in_turn:
            values, log_slopes = layer.expand(values)
            terms.append(log_slopes)
        x, jacobian = self.space.constrained(values)
        return z, _log_posterior(self.space, x, concatenate([jacobian, *terms])), x

    def log_density(self) -> Program:
        z, height, _ = self.on_tape()
        return Program(z, height)

    def locate(self, values: np.ndarray) -> np.ndarray:
        """Roughly the coordinates of these unbounded parameters."""
        for layer in reversed(self.in_turn):
            values = layer.locate(values)
        return values


def _along_ridges(layers: _Layers, free: np.ndarray) -> tuple[_Layers, list[int]]:
    """With a layer for each ridge that the coefficients of a rate with a spline lead along; and the
    axes they widen.

    No further layer may bend those axes: what suits them at the mode would be a cliff far along the
    ridge.
    """
    rates = (
        rate for rate in layers.space.layout.rates if any(block.basis for block, _ in rate.terms)
    )
    names = {p.name: None for rate in rates for _, p in rate.terms if p.role != "effect"}
    axes = [axis for name in names for axis in layers.space.places[name]]
    widened: list[int] = []
    while axes and (ridge := find_ridge(layers.log_density(), axes, free)):
        layers = layers.within(ridge)
        widened.extend(ridge.wide)
        axes = [axis for axis in axes if axis != ridge.axis and axis not in widened]
    return layers, widened


def _standard_deviations(space: Space) -> np.ndarray:
    """For each random effect, the place of its standard deviation; and −1 for every other element."""
    sd_of = np.full(space.size, -1)
    for p in space.layout.parameters:
        if isinstance(p.prior, Effects):
            sd_of[space.places[p.name]] = space.places[p.prior.sd][p.prior.index]
    return sd_of


def _rivals(found: list[Mode]) -> list[np.ndarray]:
    """The way from the highest summit to each distinct one that is nearly as high, itself included."""
    rivals: list[np.ndarray] = []
    for mode in found:
        shift = mode.point - found[0].point
        if mode.height > found[0].height - _RIVAL and all(
            abs(shift - other).max() > 0.5 for other in rivals
        ):
            rivals.append(shift)
    return rivals


def _near(centre: np.ndarray, log_density: Program, rng: np.random.Generator) -> np.ndarray:
    """A scattered start, drawn in towards the centre until its density and gradient are finite."""
    noise = rng.uniform(-1.5, 1.5, len(centre))
    tries = (centre + noise * size for size in (1, 0.3, 0.1, 0.01))
    return next(
        (z for z in tries if np.isfinite(np.hstack(log_density.value_and_gradient(z))).all()),
        centre,
    )


def _approximate(
    space: Space, centred: Program, point: np.ndarray, free: np.ndarray, sd_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The mode of the unbounded parameters, with standard deviations found by a few EM steps, and
    the covariance.

    The covariance is in the space's own coordinates. That of coefficients can be singular to
    rounding.
    """
    if space.size > MOST_FOR_HESSIAN:
        return space.basis @ point, None
    point, covariance = _normal_at(centred, point, free)
    if not free.all():
        prior = space.program(
            lambda x, jacobian: total(concatenate([space.layout.log_prior(x), jacobian]))
        )
        for _ in range(_EM_STEPS):
            x, variances = (
                space.parameters(point),
                covariance.diagonal() * space.basis.diagonal() ** 2,
            )
            expected = np.where(sd_of >= 0, np.sqrt(x**2 + variances), x)
            # for those effects and their own priors
            best_sds = climb(prior, space.locate(expected), ~free).point
            point, covariance = _normal_at(centred, np.where(free, point, best_sds), free)
    return space.basis @ point, covariance


def _normal_at(
    centred: Program, point: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mode near a point and the covariance there, over the coordinates that are `free`."""
    point, curvature, _ = polish(centred, point, free, 0.05)
    sizes, axes = linalg.eigh(_away_from_kinks(centred, point, free, curvature))
    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(free, free)] = (axes / np.maximum(abs(sizes), 0.02)) @ axes.T
    return point, covariance


def _away_from_kinks(
    centred: Program, point: np.ndarray, free: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """A mode on a kink, such as a probability capped at 1, has a curvature that holds nowhere else."""
    steps = _BROAD_STEP * np.eye(len(point))[free]
    with np.errstate(invalid="ignore"):
        bends = (
            2 * centred(point) - centred(point + steps) - centred(point - steps)
        ) / _BROAD_STEP**2
    # a first look by values, which are far cheaper
    if not (curvature.diagonal() > 4 * abs(bends)).any():
        return curvature
    broad = -centred.hessian(point, _BROAD_STEP)[np.ix_(free, free)]
    on_kink = np.isfinite(broad).all() and (curvature.diagonal() > 10 * abs(broad.diagonal())).any()
    return broad if on_kink else curvature


class _Standardised:
    """The map from the sampler's coordinates: effects = axes · (mean(sd) + spread(sd) z), then the
    rest.

    `sds`, `effects` and `rest` are places in the vector. Along each of the `axes` the data give
    some `information`, and `pull` the effects from zero. The rest are `root` times their own z,
    plus `slope` times the effects.
    """

    def __init__(
        self,
        space: Space,
        mode: np.ndarray,
        covariance: np.ndarray | None,
        sd_of: np.ndarray,
        free: np.ndarray,
    ) -> None:
        self.space, self.mode = space, mode
        self.sds, self.rest = np.flatnonzero(~free), np.flatnonzero(free & (sd_of < 0))
        groups = [np.flatnonzero(sd_of == sd) for sd in self.sds]
        self.effects = np.concatenate([np.zeros(0, int), *groups])
        self.sd_of = sd_of[self.effects]
        basis = sparse.csr_array(space.basis[np.ix_(self.rest, self.rest)])

        # With no covariance, the effects are non-centred and the rest are only scaled.
        self.axes = sparse.csr_array(sparse.eye_array(len(self.effects)))
        self.information, self.pull = np.zeros((2, len(self.effects)))
        self.slope, self.root = sparse.csr_array((len(self.rest), len(self.effects))), 0.3 * basis
        if covariance is None:
            return

        # effects are measured as their sd is
        scale = np.where(sd_of >= 0, space.basis.diagonal(), 1)
        covariance = covariance * np.outer(scale, scale)
        if groups:
            self.axes, variances = _principal_axes(covariance, groups)
            from_prior = self._sd(mode) ** -2
            self.information = np.maximum(1 / variances - from_prior, 0)
            self.pull = (self.information + from_prior) * (self.axes.T @ mode[self.effects])
        slope, root = _regression(covariance, self.rest, self.effects)
        self.slope, self.root = basis @ sparse.csr_array(slope), basis @ sparse.csr_array(root)

    def _sd[A: (Expr, np.ndarray)](self, unbounded: A) -> A:
        return self.space.constrained(unbounded)[0][self.sd_of]

    def _log_variance[A: (Expr, np.ndarray)](self, unbounded: A) -> A:
        sd = self._sd(unbounded)
        return -log(1 / (sd * sd) + self.information)

    def expand(self, z: Expr) -> tuple[Expr, Expr]:
        """The unbounded parameters, and the terms of the log Jacobian that vary."""
        shifted = z + self.mode
        log_spread = self._log_variance(shifted) * 0.5
        spread = exp(log_spread)
        effects = linear(self.axes, spread * (spread * self.pull + z[self.effects]))
        rest = linear(sparse.hstack([self.root, self.slope]), concatenate([z[self.rest], effects]))
        rest = rest + (self.mode[self.rest] - self.slope @ self.mode[self.effects])
        order = np.argsort(np.concatenate([self.sds, self.effects, self.rest]))
        return concatenate([shifted[self.sds], effects, rest])[order], log_spread

    def locate(self, unbounded: np.ndarray) -> np.ndarray:
        """The inverse of `expand`."""
        z, spread = unbounded - self.mode, np.exp(self._log_variance(unbounded) / 2)
        z[self.rest] = sparse.linalg.spsolve(self.root, z[self.rest] - self.slope @ z[self.effects])
        z[self.effects] = self.axes.T @ unbounded[self.effects] / spread - spread * self.pull
        return z


def _principal_axes(
    covariance: np.ndarray, groups: list[np.ndarray]
) -> tuple[sparse.sparray, np.ndarray]:
    """Each group's axes, and the variance along each.

    A large group is left unrotated, to keep gradients cheap.
    """
    axes, variances = [], []
    for group in groups:
        block = covariance[np.ix_(group, group)]
        sizes, own = (
            linalg.eigh(block)
            if len(group) <= _MOST_ROTATED
            else (block.diagonal(), np.eye(len(group)))
        )
        axes.append(sparse.csr_array(own))
        variances.append(sizes)
    return sparse.block_diag(axes), np.concatenate(variances)


def _regression(
    covariance: np.ndarray, rest: np.ndarray, effects: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of the rest on the effects, and a root of the covariance that is left, without
    negligible entries.
    """
    across, slope = covariance[np.ix_(effects, rest)], np.zeros((len(rest), len(effects)))
    if across.size:
        slope = linalg.lstsq(covariance[np.ix_(effects, effects)], across)[0].T
    root = linalg.cholesky(covariance[np.ix_(rest, rest)] - slope @ across, lower=True)
    limit = _NEGLIGIBLE * root.diagonal()[:, None]
    matters = abs(slope) * np.sqrt(covariance.diagonal()[effects]) > limit / 2
    return slope * matters, root * (abs(root) > limit)
