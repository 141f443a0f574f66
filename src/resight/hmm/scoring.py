"""The log-likelihood of sequences that are scored once, and so are not worth pooling: the replicates of a check."""

import math

import numpy as np
from numba import njit

from resight.hmm.caching import can_cache


def scores(transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray, emission: np.ndarray) -> np.ndarray:
    """Each sequence's log-likelihood, which is −∞ if it is impossible. The arrays are as `hmm.pooling` takes them."""
    peak = log_emissions.max(1)
    peak[peak == -np.inf] = 0
    emits = np.exp(log_emissions - peak[:, None], order="C")
    return _forward(np.ascontiguousarray(transitions), step, emits, peak, emission)


@njit(cache=can_cache(), nogil=True)
def _forward(
    transitions: np.ndarray, step: np.ndarray, emits: np.ndarray, log_factor: np.ndarray, emission: np.ndarray
) -> np.ndarray:
    states = transitions.shape[1]
    found, now, following = np.zeros(len(step)), np.empty(states), np.empty(states)
    for i in range(len(step)):
        now[:] = 1.0
        for t in range(step.shape[1]):
            if step[i, t] < 0:
                continue
            following[:] = 0.0
            for old in range(states):
                if now[old] != 0:
                    for new in range(states):
                        following[new] += now[old] * transitions[step[i, t], old, new]
            total = 0.0
            for new in range(states):
                following[new] *= emits[emission[i, t], new]
                total += following[new]
            found[i] += math.log(total) + log_factor[emission[i, t]]
            for new in range(states):
                now[new] = following[new] / total if total > 0 else 0.0
    return found
