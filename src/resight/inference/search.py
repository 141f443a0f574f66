"""Climbing to a maximum, in coordinates that are unbounded and roughly of unit scale."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, sparse

from resight.errors import InputError
from resight.formula.design import triangle
from resight.formula.priors import REAL, constrain, unconstrain
from resight.hmm.expression import Array, Expr, Tape, concatenate, linear
from resight.hmm.program import Program, substitute
from resight.tower.model import Model

MOST_FOR_HESSIAN = 1500  # parameters
_ROUNDING = 1e-14


class Space:
    """Coordinates for a model's parameters: within their priors' support, or within the likelihood's bounds."""

    def __init__(self, model: Model, priors: bool) -> None:
        self.model, self.size = model, len(model._x)
        self.supports = {p.name: p.prior.support if priors else p.bounds for p in model._parameters}
        self.places = model._split(np.arange(self.size))
        scale = [
            np.broadcast_to(p.scale if self.supports[p.name] == REAL else 1.0, len(p.labels)) for p in model._parameters
        ]
        basis = sparse.lil_array(sparse.diags_array(np.concatenate(scale)))
        # Covariates far from zero, and their powers, are nearly collinear until their design is made orthogonal.
        for rate in (
            rate for rate in model._rates.values() if rate.predictor and any(p.role == "slope" for p in rate.parameters)
        ):
            terms = [(b, p) for b, p in rate.predictor.terms if not b.penalised and self.supports[p.name] == REAL]  # type: ignore[union-attr]
            at = np.concatenate([self.places[p.name] for _, p in terms] or [np.zeros(0, int)])
            if 0 < len(at) <= MOST_FOR_HESSIAN:
                cells = rate.cells[rate.free]
                design = sparse.hstack([block.matrix(cells) for block, _ in terms], format="csc")
                rows = np.sqrt(np.diff(design.indptr))
                root = triangle(design)
                root *= abs(root) > _ROUNDING * np.linalg.norm(root, axis=0)  # exact zeros keep the basis sparse
                basis[np.ix_(at, at)] = linalg.solve_triangular(root, np.diag(rows))
        self.basis = basis.tocsr()
        self.start = self.locate(
            model._join({p.name: np.broadcast_to(p.start, len(p.labels)) for p in model._parameters})
        )

    def locate(self, x: np.ndarray) -> np.ndarray:
        free = {name: unconstrain(values, self.supports[name]) for name, values in self.model._split(x).items()}
        return np.atleast_1d(sparse.linalg.spsolve(self.basis, self.model._join(free)))

    def constrained(self, free: Array) -> tuple[Array, Array]:
        """Parameters from unbounded ones, and the terms of the log Jacobian."""
        pairs = [constrain(values, self.supports[name]) for name, values in self.model._split(free).items()]
        return concatenate([value for value, _ in pairs]), concatenate([jacobian for _, jacobian in pairs])

    def parameters(self, y: np.ndarray) -> np.ndarray:
        return self.constrained((self.basis @ y.T).T)[0]

    def program(self, objective: Callable[[Expr, Expr], Expr]) -> Program:
        """`objective(parameters, log Jacobian)` as a function of the coordinates."""
        y = Tape().inputs(self.size)
        return Program(y, objective(*self.constrained(linear(self.basis, y))))

    def log_likelihood(self, x: Expr) -> Expr:
        return substitute(self.model._sum, self.model._x, x)


def climb(program: Program, start: np.ndarray, free: np.ndarray, precise: bool = False) -> tuple[np.ndarray, float]:
    """A local maximum over the coordinates `free`, and the value there."""
    point = start.copy()
    worst = abs(program.value_and_gradient(start)[0]) * 2 + 1e3

    def loss(moving: np.ndarray) -> tuple[float, np.ndarray]:
        point[free] = moving
        value, gradient = program.value_and_gradient(point)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient[free]) if finite else (worst, np.zeros(len(moving)))

    if not np.isfinite(worst):
        return start, -np.inf
    options = {"maxiter": 3000 if precise else 400, "ftol": 1e-13 if precise else 1e-9, "gtol": 1e-7, "maxcor": 20}
    point[free] = optimize.minimize(loss, start[free], jac=True, method="L-BFGS-B", options=options).x
    return point, program.value_and_gradient(point)[0]


def polish(
    program: Program, point: np.ndarray, free: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Newton's method from near a maximum: the point, minus the Hessian over `free`, and whether it settled."""
    for _ in range(60):
        value, gradient = program.value_and_gradient(point)
        curvature = np.nan_to_num(-program.hessian(point)[np.ix_(free, free)])
        sizes, axes = linalg.eigh(curvature)
        step = np.zeros(len(point))
        step[free] = axes @ np.clip(axes.T @ gradient[free] / np.maximum(abs(sizes), 1e-7), -2, 2)
        lengths = (
            length
            for length in 0.5 ** np.arange(20)
            if program.value_and_gradient(point + length * step)[0] > value + tolerance / 100
        )
        length = next(lengths, 0) if gradient @ step > tolerance else 0
        if not length:
            return point, curvature, bool(gradient @ step < 1e-3)
        point = point + length * step
    return point, curvature, False


def summits(
    program: Program, start: np.ndarray, free: np.ndarray, count: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, float]]:
    """Climb from `start` and from scattered points round it. The highest comes first."""
    starts = [start] + [start + free * rng.normal(0, 1, len(start)) for _ in range(count - 1)]
    found = sorted((climb(program, point, free) for point in starts), key=lambda pair: -pair[1])
    if not np.isfinite(found[0][1]):
        raise InputError("The data have no probability at any starting point. Check the priors and the fixed cells.")
    return found
