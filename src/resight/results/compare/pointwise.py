"""How well a posterior predicts each unit: in sample, by LOO and by WAIC."""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from resight.engine.program import Program
from resight.inference.mcmc.posterior import Posterior

_AT_ONCE = 10_000_000  # numbers held in memory


class Pointwise(NamedTuple):
    """Each array is over units."""

    in_sample: np.ndarray
    loo: np.ndarray
    waic: np.ndarray
    pareto_k: np.ndarray


def log_mean(log_values: np.ndarray) -> np.ndarray:
    """The log of the mean over the last axis, from logs."""
    return logsumexp(log_values, axis=-1) - np.log(log_values.shape[-1])


def pointwise(log_likelihood: np.ndarray, efficiency: float) -> Pointwise:
    """From values shaped (units, draws), and the draws' effective share."""
    in_sample = log_mean(log_likelihood)
    loo, pareto_k = in_sample.copy(), np.zeros(len(log_likelihood))
    varies = np.ptp(log_likelihood, axis=1) > 1e-12  # an animal marked last has no data
    if varies.any():
        weights, pareto_k[varies] = array_stats.psislw(log_likelihood[varies], r_eff=efficiency)
        loo[varies] = logsumexp(weights + log_likelihood[varies], axis=1)
    return Pointwise(in_sample, loo, in_sample - log_likelihood.var(1, ddof=1), pareto_k)


def pointwise_of(posterior: Posterior) -> Pointwise:
    """Animals with equal histories are computed once, and a few at a time."""
    likelihood, draws = posterior.likelihood, posterior.x.reshape(-1, posterior.x.shape[-1])
    _, first, index = np.unique(likelihood.terms.nodes, return_index=True, return_inverse=True)
    efficiency = float(np.nanmean(array_stats.ess(posterior.x, chain_axis=0, draw_axis=1, method="mean"))) / len(draws)
    batches = np.array_split(first, 1 + len(first) * len(draws) // _AT_ONCE)
    programs = (Program(likelihood.inputs, likelihood.terms[batch]) for batch in batches)
    return Pointwise(*np.hstack([pointwise(program(draws).T.copy(), efficiency) for program in programs])[:, index])
