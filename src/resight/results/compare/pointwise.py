"""Leave-one-out cross-validation (PSIS-LOO) and WAIC: how well a posterior predicts each unit.

A *unit* is an animal, or for a model of counts an observation. The formulas are those of Vehtari,
Gelman and Gabry (2017).
"""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from resight.engine.program import Program
from resight.inference.mcmc.posterior import Posterior

_MAX_BATCH_SIZE = 10_000_000  # units × draws that are held in memory at once
_MIN_RANGE = 1e-12  # a log-likelihood that varies by less is constant, but for rounding


class Pointwise(NamedTuple):
    """Log predictive densities by three methods, and Pareto k. Each array is (units,)."""

    in_sample: np.ndarray
    loo: np.ndarray
    waic: np.ndarray
    pareto_k: np.ndarray


def log_mean_exp(log_values: np.ndarray) -> np.ndarray:
    """Return the log of the mean over the last axis, from the logs of the values."""
    return logsumexp(log_values, axis=-1) - np.log(log_values.shape[-1])


def pointwise(log_likelihood: np.ndarray, efficiency: float) -> Pointwise:
    """Return the predictive densities from a log-likelihood of shape (units, draws).

    `efficiency` is the effective sample size as a share of the draws, which ArviZ calls `r_eff`.
    """
    in_sample = log_mean_exp(log_likelihood)
    waic = in_sample - log_likelihood.var(axis=1, ddof=1)

    loo = in_sample.copy()
    pareto_k = np.zeros(len(log_likelihood))
    # An animal that was marked in the last season has no data, and so no weights to smooth.
    has_data = np.ptp(log_likelihood, axis=1) > _MIN_RANGE
    if has_data.any():
        varying = log_likelihood[has_data]
        log_weights, shapes = array_stats.psislw(varying, r_eff=efficiency)
        loo[has_data] = logsumexp(log_weights + varying, axis=1)
        pareto_k[has_data] = shapes
    return Pointwise(in_sample, loo, waic, pareto_k)


def pointwise_of(posterior: Posterior) -> Pointwise:
    """Return the predictive densities of a posterior's units.

    Animals with equal histories are computed once, and in batches that fit in memory.
    """
    likelihood = posterior.likelihood
    draws = posterior.x.reshape(-1, posterior.x.shape[-1])
    ess = array_stats.ess(posterior.x, chain_axis=0, draw_axis=1, method="mean")
    efficiency = float(np.nanmean(ess)) / len(draws)

    _, distinct_units, place_among_distinct = np.unique(
        likelihood.terms.nodes, return_index=True, return_inverse=True
    )
    batch_count = 1 + len(distinct_units) * len(draws) // _MAX_BATCH_SIZE
    batches = []
    for units in np.array_split(distinct_units, batch_count):
        program = Program(likelihood.inputs, likelihood.terms[units])
        log_likelihood = program(draws).T.copy()
        batches.append(pointwise(log_likelihood, efficiency))
    return Pointwise(*np.hstack(batches)[:, place_among_distinct])
