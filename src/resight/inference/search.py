"""Searching for the maximum of a likelihood, or for the modes of a posterior.

Three vectors stand for the same parameter values. `x` holds them on their own scales. The
*unbounded* vector has each bounded one on its log or logit scale. A *point* holds the coordinates
in which the search moves: a linear map of the unbounded vector that makes them roughly uncorrelated
and of unit scale. A mask called `free` marks the coordinates that may move.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import minimize

from resight.engine.expression import concatenate, linear
from resight.engine.program import Program, substitute
from resight.engine.tape import Expr, Tape
from resight.errors import InputError
from resight.formula.design_matrix import qr_triangle
from resight.formula.priors.distributions import REAL
from resight.formula.priors.parameters import constrain, unconstrain
from resight.formula.rates.rate import Rate
from resight.model.label_switching.relabelling import Relabelling
from resight.model.likelihood import Density

MAX_HESSIAN_SIZE = 1500  # parameters, above which no dense matrix over them is made
_ROUNDING_ERROR = 1e-14

_ROUGH_OPTIONS = {"maxiter": 400, "ftol": 1e-9, "gtol": 1e-7, "maxcor": 20}
_PRECISE_OPTIONS = {"maxiter": 3000, "ftol": 1e-13, "gtol": 1e-7, "maxcor": 20}

_MAX_NEWTON_STEPS = 60
_MAX_NEWTON_MOVE = 2  # along any eigenvector of the Hessian
_MAX_HALVINGS = 20
_MIN_CURVATURE = 1e-7
_MAX_SETTLED_GAIN = 1e-3  # that a further Newton step may promise, at a maximum that has settled

_RESTART_SPREADS = [1, 1.5, 2, 3] * 6  # the standard deviations of the starts in one round
_MAX_RESTART_ROUNDS = 6
_MIN_AGREEING = 2  # starts that must reach the highest maximum
_MIN_AGREEING_IF_RUGGED = 4
_SAME_MODE = 0.005  # a difference in log density within which two searches found one mode
_SAME_MAXIMUM = 0.02  # a difference in log-likelihood that changes no inference


class Space:
    """The coordinates in which a density's parameters are searched.

    With `priors`, each parameter is kept within its prior's support. Otherwise it is kept only
    within the bounds that the likelihood sets.

    Attributes
    ----------
    supports
        Each parameter's lower and upper bound.
    places
        Each parameter's positions in the vector.
    basis
        The sparse matrix that turns a point into the unbounded vector.
    start
        The point at which a search begins.
    """

    def __init__(self, density: Density, priors: bool) -> None:
        self.density = density
        self.layout = density.layout
        self.size = density.layout.size
        self.supports = {
            parameter.name: parameter.prior.support if priors else parameter.bounds
            for parameter in self.layout.parameters
        }
        self.places = self.layout.split(np.arange(self.size))
        self.basis = self._build_basis()
        self.start = self.locate(self.layout.start())

    def _build_basis(self) -> sparse.csr_array:
        """Return the basis: each parameter's own scale, but orthogonal for a rate with slopes."""
        scales = []
        for parameter in self.layout.parameters:
            scale = parameter.scale if self.supports[parameter.name] == REAL else 1.0
            scales.append(np.broadcast_to(scale, len(parameter.labels)))
        basis = sparse.lil_array(sparse.diags_array(np.concatenate(scales)))
        for rate in self.layout.rates:
            self._orthogonalise(basis, rate)
        return basis.tocsr()

    def _orthogonalise(self, basis: sparse.lil_array, rate: Rate) -> None:
        """Set the part of the basis for a rate's fixed effects, to make their design orthogonal.

        This is the QR reparameterisation. Without it, covariates far from zero, and their powers,
        are nearly collinear.
        """
        has_slopes = any(parameter.role == "slope" for parameter in rate.parameters)
        if rate.predictor is None or not has_slopes:
            return
        blocks = []
        places: list[int] = []
        for effect in rate.fixed_effects:
            name = effect.coefficients.name
            if self.supports[name] == REAL:
                blocks.append(effect.block)
                places.extend(self.places[name])
        if not 0 < len(places) <= MAX_HESSIAN_SIZE:
            return

        cells = rate.cells[rate.is_free]
        design = sparse.hstack([block.matrix(cells) for block in blocks], format="csc")
        r_factor = qr_triangle(design)
        # Exact zeros keep the basis sparse.
        r_factor *= abs(r_factor) > _ROUNDING_ERROR * np.linalg.norm(r_factor, axis=0)
        cells_per_column = np.diff(design.indptr)
        column_scales = np.diag(np.sqrt(cells_per_column))
        basis[np.ix_(places, places)] = linalg.solve_triangular(r_factor, column_scales)

    def locate(self, x: np.ndarray) -> np.ndarray:
        """Return the point that stands for a vector of parameters."""
        by_name = {}
        for name, values in self.layout.split(x).items():
            by_name[name] = unconstrain(values, self.supports[name])
        unbounded = self.layout.join(by_name)
        return np.atleast_1d(sparse.linalg.spsolve(self.basis, unbounded))

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """Return the vector of parameters at one point, or at each row of several."""
        unbounded: np.ndarray = (self.basis @ points.T).T
        x, _ = self.constrained(unbounded)
        return x

    def constrained[A: (Expr, np.ndarray)](self, unbounded: A) -> tuple[A, A]:
        """Return the parameters for an unbounded vector, and the terms of the log Jacobian."""
        parameters = []
        log_jacobians = []
        for name, values in self.layout.split(unbounded).items():
            bounded, log_jacobian = constrain(values, self.supports[name])
            parameters.append(bounded)
            log_jacobians.append(log_jacobian)
        return concatenate(parameters), concatenate(log_jacobians)

    def relabelled(self, point: np.ndarray, labels: Relabelling) -> np.ndarray:
        """Return the point that is equivalent to this one, with label switching undone."""
        x = self.parameters(point)
        ordered = labels.ordered(x)
        return point if np.array_equal(x, ordered) else self.locate(ordered)

    def near_start(self, point: np.ndarray, max_distance: float) -> np.ndarray:
        """Return a point with each coordinate brought within some distance of the start's."""
        return self.start + np.clip(point - self.start, -max_distance, max_distance)

    def program(self, objective: Callable[[Expr, Expr], Expr]) -> Program:
        """Return `objective(x, log_jacobian)` as a function of the point."""
        point = Tape().inputs(self.size)
        x, log_jacobian = self.constrained(linear(self.basis, point))
        return Program(point, objective(x, log_jacobian))

    def log_likelihood(self, x: Expr) -> Expr:
        """Return the log-likelihood as an expression on the tape of `x`."""
        return substitute(self.density.log_likelihood, self.density.inputs, x)


class Mode(NamedTuple):
    """A local maximum, and the value of the objective there."""

    point: np.ndarray
    log_density: float


class Peak(NamedTuple):
    """A maximum, minus the Hessian there, and whether the search settled on it."""

    point: np.ndarray
    curvature: np.ndarray
    settled: bool


def optimize(program: Program, start: np.ndarray, free: np.ndarray, precise: bool = False) -> Mode:
    """Return the local maximum that L-BFGS reaches from `start`, over the `free` coordinates."""
    start_value, _ = program.value_and_gradient(start)
    if not np.isfinite(start_value):
        return Mode(start, -np.inf)
    # An infinite loss would end the line search. A large one makes it step back.
    loss_if_impossible = abs(start_value) * 2 + 1e3
    point = start.copy()

    def loss_and_gradient(free_values: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = free_values
        value, gradient = program.value_and_gradient(point)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return -value, -gradient[free]
        return loss_if_impossible, np.zeros(len(free_values))

    options = _PRECISE_OPTIONS if precise else _ROUGH_OPTIONS
    result = minimize(loss_and_gradient, start[free], jac=True, method="L-BFGS-B", options=options)
    point[free] = result.x
    log_density, _ = program.value_and_gradient(point)
    return Mode(point, log_density)


def polish(program: Program, point: np.ndarray, free: np.ndarray, tolerance: float) -> Peak:
    """Refine a point near a maximum by Newton's method, until a step promises under `tolerance`."""
    for _ in range(_MAX_NEWTON_STEPS):
        value, gradient = program.value_and_gradient(point)
        hessian = program.hessian(point)
        curvature = np.nan_to_num(-hessian[np.ix_(free, free)])
        step = np.zeros(len(point))
        step[free] = _newton_step(curvature, gradient[free])

        promised_gain = gradient @ step
        better_point = None
        if promised_gain > tolerance:
            better_point = _backtrack(program, point, step, min_value=value + tolerance / 100)
        if better_point is None:
            return Peak(point, curvature, settled=bool(promised_gain < _MAX_SETTLED_GAIN))
        point = better_point
    return Peak(point, curvature, settled=False)


def _newton_step(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return Newton's step, made to go uphill at a saddle and limited where the surface is flat."""
    eigenvalues, eigenvectors = linalg.eigh(curvature)
    moves = eigenvectors.T @ gradient / np.maximum(abs(eigenvalues), _MIN_CURVATURE)
    return eigenvectors @ np.clip(moves, -_MAX_NEWTON_MOVE, _MAX_NEWTON_MOVE)


def _backtrack(
    program: Program, point: np.ndarray, step: np.ndarray, min_value: float
) -> np.ndarray | None:
    """Halve a step until it reaches a value above `min_value`, and return that point, if any."""
    for halvings in range(_MAX_HALVINGS):
        candidate = point + 0.5**halvings * step
        value, _ = program.value_and_gradient(candidate)
        if value > min_value:
            return candidate
    return None


def find_modes(
    program: Program, space: Space, free: np.ndarray, n_starts: int, rng: np.random.Generator
) -> list[Mode]:
    """Return the modes reached from the space's start and from random ones, the highest first.

    A rugged likelihood, which is one that may have many modes, gets further rounds of more widely
    scattered starts, until several agree on the highest.
    """
    modes = [optimize(program, space.start, free)]
    modes += _restart(program, space, free, [1] * (n_starts - 1), rng)
    if space.density.relabelling.is_multimodal:
        for _ in range(_MAX_RESTART_ROUNDS):
            modes += _restart(program, space, free, _RESTART_SPREADS, rng)
            if _count_agreeing(modes, _SAME_MODE) >= _MIN_AGREEING_IF_RUGGED:
                break
    modes = _highest_first(modes)
    if not np.isfinite(modes[0].log_density):
        raise InputError(
            "The data have no probability at any starting point. Check the priors and the fixed "
            "cells."
        )
    return modes


def agreed_maximum(
    program: Program, space: Space, n_starts: int, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Return the highest point found from `n_starts` or more, and whether enough starts agree.

    A maximum that one start alone reaches may not be the highest. Further starts are tried before
    that is said.
    """
    free = np.ones(space.size, bool)
    is_rugged = space.density.relabelling.is_multimodal
    n_needed = _MIN_AGREEING_IF_RUGGED if is_rugged else _MIN_AGREEING

    def is_agreed(modes: list[Mode]) -> bool:
        return _count_agreeing(modes, _SAME_MAXIMUM) >= n_needed

    modes = find_modes(program, space, free, n_starts, rng)
    if not is_agreed(modes) and not is_rugged:  # A rugged likelihood has had its further rounds.
        modes = _highest_first(modes + _restart(program, space, free, _RESTART_SPREADS, rng))
    if not is_agreed(modes):  # The best searches may only have stopped short.
        best_modes = modes[: 3 * n_needed]
        modes = [optimize(program, mode.point, free, precise=True) for mode in best_modes]
    highest = max(modes, key=lambda mode: mode.log_density)
    return highest.point, is_agreed(modes)


def _restart(
    program: Program, space: Space, free: np.ndarray, spreads: list[float], rng: np.random.Generator
) -> list[Mode]:
    """Return the modes reached from one random start for each of these standard deviations."""
    modes = []
    for spread in spreads:
        start = space.start + free * rng.normal(0, spread, space.size)
        modes.append(optimize(program, start, free))
    return modes


def _highest_first(modes: list[Mode]) -> list[Mode]:
    """Return the modes in order of falling log density."""
    return sorted(modes, key=lambda mode: -mode.log_density)


def _count_agreeing(modes: list[Mode], tolerance: float) -> int:
    """Count the modes whose log density is within `tolerance` of the highest."""
    log_densities = np.array([mode.log_density for mode in modes])
    return int((log_densities > log_densities.max() - tolerance).sum())
