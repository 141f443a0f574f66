"""Climbing to a maximum, in coordinates that are unbounded and roughly of unit scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from resight.engine.expression import concatenate, linear
from resight.engine.program import Program, substitute
from resight.engine.tape import Expr, Tape
from resight.errors import InputError
from resight.formula.design_matrix import triangle
from resight.formula.priors.parameters import REAL, constrain, unconstrain
from resight.formula.rates.rate import Rate
from resight.model.label_switching.relabelling import Labels
from resight.model.likelihood import Density

MOST_FOR_HESSIAN = 1500  # parameters
_ROUNDING = 1e-14
_NEWTON_STEPS = 60
_SPREADS = [1, 1.5, 2, 3] * 6  # of the starts in one round
_MOST_ROUNDS = 6
_AGREEING, _SAME_HEIGHT = 4, 0.005
_SAME_MAXIMUM = 0.02  # a difference in log-likelihood that changes no inference


class Space:
    """Coordinates for a density's parameters: within their `priors`' support, or else within the
    likelihood's bounds.

    `basis` turns a point into unbounded parameters, and `places` gives each parameter's positions
    in the vector.
    """

    def __init__(self, density: Density, priors: bool) -> None:
        self.density, self.layout, self.size = density, density.layout, density.layout.size
        self.supports = {
            p.name: p.prior.support if priors else p.bounds for p in self.layout.parameters
        }
        self.places = self.layout.split(np.arange(self.size))
        self.basis = self._basis()
        self.start = self.locate(self.layout.start())

    def _basis(self) -> sparse.csr_array:
        scales = [
            np.broadcast_to(p.scale if self.supports[p.name] == REAL else 1.0, len(p.labels))
            for p in self.layout.parameters
        ]
        basis = sparse.lil_array(sparse.diags_array(np.concatenate(scales)))
        for rate in self.layout.rates:
            self._make_orthogonal(basis, rate)
        return basis.tocsr()

    def _make_orthogonal(self, basis: sparse.lil_array, rate: Rate) -> None:
        """Covariates far from zero, and their powers, are nearly collinear until their design is
        made orthogonal.
        """
        if rate.predictor is None or not any(p.role == "slope" for p in rate.parameters):
            return
        terms = [
            (b, p)
            for b, p in rate.predictor.terms
            if not b.penalised and self.supports[p.name] == REAL
        ]
        at = np.concatenate([np.zeros(0, int), *(self.places[p.name] for _, p in terms)])
        if 0 < len(at) <= MOST_FOR_HESSIAN:
            cells = rate.cells[rate.free]
            design = sparse.hstack([block.matrix(cells) for block, _ in terms], format="csc")
            root = triangle(design)
            # exact zeros keep the basis sparse
            root *= abs(root) > _ROUNDING * np.linalg.norm(root, axis=0)
            basis[np.ix_(at, at)] = linalg.solve_triangular(
                root, np.diag(np.sqrt(np.diff(design.indptr)))
            )

    def locate(self, x: np.ndarray) -> np.ndarray:
        """The point that stands for these parameters."""
        unbounded = {
            name: unconstrain(values, self.supports[name])
            for name, values in self.layout.split(x).items()
        }
        return np.atleast_1d(sparse.linalg.spsolve(self.basis, self.layout.join(unbounded)))

    def relabelled(self, point: np.ndarray, labels: Labels) -> np.ndarray:
        """The point whose parameters are this one's, with their levels in order."""
        x = self.parameters(point)
        ordered = labels.ordered(x)
        return point if np.array_equal(x, ordered) else self.locate(ordered)

    def constrained[A: (Expr, np.ndarray)](self, unbounded: A) -> tuple[A, A]:
        """Parameters from unbounded ones, and the terms of the log Jacobian."""
        pairs = [
            constrain(values, self.supports[name])
            for name, values in self.layout.split(unbounded).items()
        ]
        return concatenate([value for value, _ in pairs]), concatenate(
            [jacobian for _, jacobian in pairs]
        )

    def parameters(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `locate`, for one point or for rows of them."""
        unbounded: np.ndarray = (self.basis @ points.T).T
        return self.constrained(unbounded)[0]

    def program(self, objective: Callable[[Expr, Expr], Expr]) -> Program:
        """`objective(parameters, log Jacobian)` as a function of the coordinates."""
        point = Tape().inputs(self.size)
        return Program(point, objective(*self.constrained(linear(self.basis, point))))

    def log_likelihood(self, x: Expr) -> Expr:
        """On the tape of `x`."""
        return substitute(self.density.log_likelihood, self.density.inputs, x)


class Mode(NamedTuple):
    """Where a climb ended, and the value there."""

    point: np.ndarray
    height: float


class Peak(NamedTuple):
    """A maximum, minus the Hessian there, and whether the search settled on it."""

    point: np.ndarray
    curvature: np.ndarray
    settled: bool


def climb(program: Program, start: np.ndarray, free: np.ndarray, precise: bool = False) -> Mode:
    """A local maximum over the coordinates `free`."""
    point = start.copy()
    worst = abs(program.value_and_gradient(start)[0]) * 2 + 1e3

    def loss(moving: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = moving
        value, gradient = program.value_and_gradient(point)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient[free]) if finite else (worst, np.zeros(len(moving)))

    if not np.isfinite(worst):
        return Mode(start, -np.inf)
    options = {
        "maxiter": 3000 if precise else 400,
        "ftol": 1e-13 if precise else 1e-9,
        "gtol": 1e-7,
        "maxcor": 20,
    }
    point[free] = optimize.minimize(
        loss, start[free], jac=True, method="L-BFGS-B", options=options
    ).x
    return Mode(point, program.value_and_gradient(point)[0])


def polish(program: Program, point: np.ndarray, free: np.ndarray, tolerance: float) -> Peak:
    """Newton's method over the coordinates `free`, from near a maximum."""
    for _ in range(_NEWTON_STEPS):
        value, gradient = program.value_and_gradient(point)
        curvature = np.nan_to_num(-program.hessian(point)[np.ix_(free, free)])
        sizes, axes = linalg.eigh(curvature)
        step = np.zeros(len(point))
        step[free] = axes @ np.clip(axes.T @ gradient[free] / np.maximum(abs(sizes), 1e-7), -2, 2)
        promised = gradient @ step
        higher = (
            _step_above(program, point, step, value + tolerance / 100)
            if promised > tolerance
            else None
        )
        if higher is None:
            return Peak(point, curvature, bool(promised < 1e-3))
        point = higher
    return Peak(point, curvature, False)


def _step_above(
    program: Program, point: np.ndarray, step: np.ndarray, least: float
) -> np.ndarray | None:
    """Halve the step until it reaches a value above `least`."""
    tries = (point + length * step for length in 0.5 ** np.arange(20))
    return next((there for there in tries if program.value_and_gradient(there)[0] > least), None)


def find_modes(
    program: Program, space: Space, free: np.ndarray, count: int, rng: np.random.Generator
) -> list[Mode]:
    """Climb from the space's start and from scattered points round it, `count` in all.

    The highest comes first.

    A rugged likelihood gets further rounds, more widely scattered, until several climbs agree on
    the highest.
    """

    def from_scattered(spread: float) -> Mode:
        return climb(program, space.start + free * rng.normal(0, spread, space.size), free)

    found = [climb(program, space.start, free), *(from_scattered(1) for _ in range(count - 1))]
    for _ in range(_MOST_ROUNDS if space.density.labels.rugged else 0):
        found += [from_scattered(spread) for spread in _SPREADS]
        heights = np.array([mode.height for mode in found])
        if (heights > heights.max() - _SAME_HEIGHT).sum() >= _AGREEING:
            break
    found.sort(key=lambda mode: -mode.height)
    if not np.isfinite(found[0].height):
        raise InputError(
            "The data have no probability at any starting point. Check the priors and the fixed "
            "cells."
        )
    return found


def agreed_maximum(
    program: Program, space: Space, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Return the highest point found from `count` starts or more, and whether enough of the starts
    agree on it.

    A maximum that one start alone reaches may not be the highest. Further starts are tried before
    that is said.
    """
    free = np.ones(space.size, bool)
    is_rugged = space.density.labels.rugged
    needed = _AGREEING if is_rugged else 2
    found = find_modes(program, space, free, count, rng)
    # a rugged likelihood has had its further rounds
    if _agreeing(found) < needed and not is_rugged:
        starts = [space.start + rng.normal(0, spread, space.size) for spread in _SPREADS]
        found += [climb(program, start, free) for start in starts]
        found.sort(key=lambda mode: -mode.height)
    if _agreeing(found) < needed:  # the best climbs may only have stopped short
        found = [climb(program, mode.point, free, precise=True) for mode in found[: 3 * needed]]
    return max(found, key=lambda mode: mode.height).point, _agreeing(found) >= needed


def _agreeing(found: list[Mode]) -> int:
    """Count the climbs that end as high as the highest."""
    heights = np.array([mode.height for mode in found])
    return int((heights > heights.max() - _SAME_MAXIMUM).sum())
