"""Which parameters the data cannot separate, however many animals were marked.

The likelihood depends on the parameters only through the probability of each history that occurs. If the
derivatives of those probabilities have less than full rank at an ordinary point, it has a flat ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from resight.errors import listing
from resight.hmm.expression import Expr, concatenate
from resight.hmm.program import Program
from resight.inference.search import MOST_FOR_HESSIAN, Space
from resight.inference.summary import quantities
from resight.tower.model import Model

_STEP = 1e-5


@dataclass(frozen=True)
class Redundancy:
    count: int  # independent directions along which the likelihood is flat
    quantities: list[str]  # the rows of the summary that move along them
    walk: dict[str, np.ndarray] | None = None  # a point, then a small step along each

    def moves(self, function: Callable[[Any], np.ndarray]) -> np.ndarray:
        """Which values of a function of the parameters are confounded."""
        return _moved(function(self.walk)) if self.walk else np.array(False)

    @property
    def messages(self) -> list[str]:
        if not self.count:
            return []
        tags = " With no brands or chips, set independent_tags = true." * any("to_tags" in q for q in self.quantities)
        return [
            f"These are confounded, so the data cannot tell them apart: {listing(self.quantities, 12)}. "
            "Do not report them singly. Fix one, or tie it to the others with a simpler formula or a random effect."
            + tags
        ]


def redundancy(model: Model, near: np.ndarray) -> Redundancy:
    """`near` is a point of high likelihood. Random effects are left out, since their prior ties them down."""
    space = Space(model, priors=False)
    tied = [space.places[p.name] for p in model._parameters if p.role == "effect"]
    tied += [space.places[p.prior.sd] for p in model._parameters if hasattr(p.prior, "sd")]
    free = np.setdiff1d(np.arange(space.size), np.concatenate([np.zeros(0, int), *tied]))
    if not 0 < len(free) <= MOST_FOR_HESSIAN:
        return Redundancy(0, [])
    terms = concatenate([model._terms, model._other_terms])
    program = Program(model._x, Expr(terms.tape, np.unique(terms.nodes)))
    # An ordinary point: off any boundary, and off the maximum, where the derivatives are tied by summing to zero.
    centre, jitter = space.locate(near), np.random.default_rng(0).uniform(-1, 1, space.size)
    centre = space.start + np.clip(centre - space.start, -4, 4)
    points = (centre + size * jitter for size in (0.3, 0.03, 0.003))
    point = next((y for y in points if np.isfinite(program(space.parameters(y))).all()), space.locate(near))
    steps = _STEP * np.eye(space.size)[free]
    slopes = np.nan_to_num(program(space.parameters(point + steps)) - program(space.parameters(point - steps)))
    norms = np.linalg.norm(slopes, axis=1, keepdims=True)
    norms = np.where(norms > 1e-12, norms, np.inf)
    axes, sizes, _ = linalg.svd(linalg.qr((slopes / norms).T, mode="r")[0][: len(free)].T)
    flat = axes[:, (sizes > 1e-6).sum() :].T / np.where(np.isinf(norms), 1, norms).T
    if not len(flat):
        return Redundancy(0, [])
    moves = flat / np.linalg.norm(flat, axis=1, keepdims=True) @ steps
    theta = model._split(space.parameters(np.vstack([point, point + moves])))
    return Redundancy(len(flat), [label for label, values, _ in quantities(model, theta) if _moved(values)], theta)


def _moved(values: np.ndarray) -> np.ndarray:
    return abs(values[1:] - values[0]).max(0, initial=0) > 1e-3 * _STEP * np.minimum(abs(values[0]), abs(1 - values[0]))
