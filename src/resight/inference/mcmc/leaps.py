"""One more Metropolis step from each draw, along each of the few axes on which NUTS is slow.

A rate in a cell where nobody was seen can have two modes, and a trajectory seldom has the energy to
cross between them. A leap to a value like that of any other draw needs none. It leaves the
posterior as it is, whatever the chain did next, so all draws can leap at once. If the axis is tied
to others, few leaps succeed, and R-hat still shows it.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from resight.engine.program import Program

_LAG, _STICKY = 4, 0.3  # draws apart, and their correlation
_MOST_AXES = 8
_BINS = 32


class Draws(NamedTuple):
    """Points (chain, draw, axis), and the log density at each."""

    points: np.ndarray
    heights: np.ndarray


def after_leaps(draws: Draws, log_density: Program, rng: np.random.Generator, cores: int) -> Draws:
    """The same draws, but for the stickiest axes."""
    points, heights = draws.points.copy(), draws.heights.copy()
    with ThreadPoolExecutor(cores) as threads:
        for axis in _sticky_axes(points):
            here = points[..., axis].copy()
            points[..., axis], log_ratio = _proposals(here, rng)
            there = np.array(list(threads.map(log_density, points)))
            accepted = -rng.exponential(size=here.shape) < there - heights + log_ratio
            points[..., axis] = np.where(accepted, points[..., axis], here)
            heights = np.where(accepted, there, heights)
    return Draws(points, heights)


def _sticky_axes(points: np.ndarray) -> np.ndarray:
    centred = points - points.mean((0, 1))
    together = np.einsum("cda,cda->a", centred[:, _LAG:], centred[:, :-_LAG])
    correlation = together / np.maximum(
        np.einsum("cda,cda->a", centred, centred), np.finfo(float).tiny
    )
    stickiest = np.argsort(-correlation)[:_MOST_AXES]
    return stickiest[correlation[stickiest] > _STICKY]


def _proposals(values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """From a histogram of the values whose bins are equally likely; and the log of its height here
    over that there.
    """
    edges = np.unique(np.quantile(values, np.linspace(0, 1, _BINS + 1)))
    widths = np.diff(edges)
    own, new = np.searchsorted(edges[1:-1], values), rng.integers(len(widths), size=values.shape)
    return edges[new] + widths[new] * rng.random(values.shape), np.log(widths[new] / widths[own])
