"""How the other coordinates move and widen as a standard deviation grows, so that the sampler need
not follow them.

Where survival is near 1, years that vary more have a higher mean logit, and the data say less of
each. The normal approximation at the mode knows nothing of that. It is learnt here from the
gradient at random points, by variational inference: given the standard deviations, the rest are
taken as independent normals.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import special

from resight.engine.expression import concatenate, exp, linear, log, scatter
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.inference.mcmc.warp import Warp

_STEP_SIZES = [0.7, 0.7, 0.7, 0.7, 0.5, 0.35]  # one for each round
_PAIRS = 80  # of points in a round
# the standard deviations are drawn this much wider than they are thought to be, to learn of their
# tails
_REACH = 1.3
# Multiples of a standard deviation's mode. Its effect grows as its square to the first, and levels
# off at the second. An effect that went on growing, beyond where it was learnt, would wall off the
# far tail.
_KNEE, _CEILING = 2.0, 5.0
# of a standard deviation's bend at its median. Independent normals understate its upper tail
_LEAST_UPPER_SLOPE = 0.75
_NEGLIGIBLE = 0.07  # a typical shift, or change in log spread
_RIDGE = 0.5
_PROBES = np.sinh(0.3 * np.arange(-16, 10))  # a prior such as Gamma(0.1, 0.1) reaches very far down


@dataclass(frozen=True)
class Funnel:
    """z → u, where the standard deviations are bent by `warp`, and then move and widen the rest.

    `shift` and `widening` are (1 + standard deviations, elements): a constant, and the effect of
    each one's growth. On the axes of the `warp`, u is the log of a standard deviation over its
    mode.
    """

    warp: Warp
    shift: np.ndarray
    widening: np.ndarray

    @classmethod
    def none(cls, size: int, sds: np.ndarray) -> "Funnel":
        """One that only narrows the standard deviations to a typical spread."""
        return cls(Warp.plain(sds, 0.4), *np.zeros((2, 1 + len(sds), size)))

    def expand(self, z: Expr) -> tuple[Expr, Expr]:
        """u, and the terms of the log Jacobian that vary."""
        bent, log_slopes = self.warp.expand(z)
        growth, log_growth = _growth(bent[self.warp.axes])
        log_spread = _sparse_sum(self.widening, log_growth)
        return bent * exp(log_spread) + _sparse_sum(self.shift, growth), concatenate(
            [log_slopes, log_spread]
        )

    def locate(self, u: np.ndarray) -> np.ndarray:
        """Roughly the inverse of `expand`."""
        growth, log_growth = _growth(u[self.warp.axes])
        return self.warp.locate((u - growth @ self.shift) / np.exp(log_growth @ self.widening))


def learn_funnel(log_density: Program, sds: np.ndarray, rng: np.random.Generator) -> Funnel:
    """For a density that is near to a standard normal while the standard deviations are at their
    mode.
    """
    funnel = Funnel.none(log_density.size, sds)
    for number, step_size in enumerate(_STEP_SIZES):
        funnel = _improved(funnel, log_density, step_size, rng)
        if number % 2:
            funnel = _with_marginals(funnel, log_density, rng)
    return _pruned(funnel, rng)


def _placed(funnel: Funnel, bent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """u and the log spreads, both (points, elements), from z whose standard deviations are already
    bent.
    """
    growth, log_growth = _growth(bent[:, funnel.warp.axes])
    log_spread = log_growth @ funnel.widening
    return bent * np.exp(log_spread) + growth @ funnel.shift, log_spread


def _pairs(
    funnel: Funnel, count: int, reach: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Normal z, and the same bent.

    Each comes with its mirror image in all but the standard deviations.
    """
    is_sd = np.isin(np.arange(funnel.shift.shape[1]), funnel.warp.axes)
    z = rng.normal(size=(count, len(is_sd))) * np.where(is_sd, reach, 1)
    z = np.vstack([z, np.where(is_sd, z, -z)])
    return z, funnel.warp.expand(z)[0]


def _improved(
    funnel: Funnel, log_density: Program, step_size: float, rng: np.random.Generator
) -> Funnel:
    """One step along the natural gradient.

    If the funnel were right, the gradient in z would be just −z.
    """
    z, bent = _pairs(funnel, max(_PAIRS, 10 * len(funnel.shift)), _REACH, rng)
    u, log_spread = _placed(funnel, bent)
    gradients = np.array([log_density.value_and_gradient(point)[1] for point in u])
    misfit = np.where(np.isfinite(gradients), gradients * np.exp(log_spread) + z, 0)
    misfit[:, funnel.warp.axes] = 0
    growth, log_growth = _growth(bent[:, funnel.warp.axes])
    # A few points lie up a wall, where the gradient is out of all proportion.
    shift = _regression(growth, np.clip(misfit, -3, 3) * np.exp(log_spread))
    widening = _regression(log_growth, np.clip(misfit * z, -5, 5) / 2)
    return replace(
        funnel,
        shift=funnel.shift + step_size * shift,
        widening=funnel.widening + step_size * widening,
    )


def _regression(growth: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """With a ridge, so that a standard deviation that hardly grows has no effect, and not an
    enormous one.
    """
    return np.linalg.solve(growth.T @ growth + _RIDGE * np.eye(growth.shape[1]), growth.T @ misfit)


def _with_marginals(funnel: Funnel, log_density: Program, rng: np.random.Generator) -> Funnel:
    """With each standard deviation bent to suit its own density, in which the rest are averaged
    out.
    """
    _, others = _pairs(funnel, 8, 0.5, rng)

    def along(axis: int) -> np.ndarray:
        bent = np.tile(others, (len(_PROBES), 1))
        bent[:, axis] = _PROBES.repeat(len(others))
        u, log_spread = _placed(funnel, bent)
        heights = (log_density(u) + log_spread.sum(1)).reshape(len(_PROBES), -1)
        heights = np.where(np.isfinite(heights), heights, -1e300)
        return special.logsumexp(heights - heights[_PROBES == 0], axis=1)

    with np.errstate(over="ignore", invalid="ignore"):
        heights = np.array([along(axis) for axis in funnel.warp.axes])
    return replace(
        funnel,
        warp=Warp.matching(funnel.warp.axes, _PROBES, heights).open_above(_LEAST_UPPER_SLOPE),
    )


def _pruned(funnel: Funnel, rng: np.random.Generator) -> Funnel:
    """Without the effects that are not worth their cost in every gradient."""
    _, bent = _pairs(funnel, _PAIRS, _REACH, rng)
    growth, log_growth = _growth(bent[:, funnel.warp.axes])
    shifts = abs(funnel.shift) * growth.std(0)[:, None] > _NEGLIGIBLE
    widens = abs(funnel.widening) * log_growth.std(0)[:, None] > _NEGLIGIBLE
    shifts[0] = widens[0] = (shifts | widens).any(0)
    return replace(funnel, shift=funnel.shift * shifts, widening=funnel.widening * widens)


def _growth[A: (Expr, np.ndarray)](log_sd: A) -> tuple[A, A]:
    """A 1 and then how far each standard deviation (..., sds) has grown, from 0 up; and the same on
    a log scale.
    """
    variance, ones = exp(log_sd * 2), np.ones((*log_sd.shape[:-1], 1))
    log_size = log((variance * _KNEE**-2 + 1) / (variance * _CEILING**-2 + 1)) * 0.5
    return cast(A, concatenate([ones, exp(log_size) - 1])), cast(A, concatenate([ones, log_size]))


def _sparse_sum(effects: np.ndarray, growth: Expr) -> Expr:
    """`growth @ effects`, with an exact zero for each element that nothing affects."""
    affected = effects.any(0)
    return growth.tape.lift(scatter(affected, linear(effects.T[affected], growth)))
