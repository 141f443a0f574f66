"""The log-likelihood of sequences that are scored once, and so are not worth pooling: the
replicates of a check.
"""

import math

import numpy as np
from numba import njit

from resight.engine.caching import can_cache

_RESCALE_BELOW = 1e-30  # rescaling costs a logarithm, so it waits until a vector is this small


def scores(
    transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray, emission: np.ndarray
) -> np.ndarray:
    """Each sequence's log-likelihood, which is −∞ if it is impossible.

    The arrays are as `hmm.pooling` takes them.
    """
    peak = log_emissions.max(1)
    peak[peak == -np.inf] = 0
    emits = np.exp(log_emissions - peak[:, None], order="C")
    return _forward(np.ascontiguousarray(transitions), step, emits, peak, emission)


@njit(cache=can_cache(), nogil=True)
def _forward(
    transitions: np.ndarray,
    step: np.ndarray,
    emits: np.ndarray,
    log_factor: np.ndarray,
    emission: np.ndarray,
) -> np.ndarray:
    states = transitions.shape[1]
    found, now, following = np.zeros(len(step)), np.empty(states), np.zeros(states)
    for i in range(len(step)):
        now[:], total = 1.0, 1.0
        for t in range(step.shape[1]):
            matrix, row = step[i, t], emission[i, t]
            if matrix < 0:
                continue
            for old in range(states):
                if now[old] != 0:
                    for new in range(states):
                        following[new] += now[old] * transitions[matrix, old, new]
            total = 0.0
            for new in range(states):
                now[new], following[new] = following[new] * emits[row, new], 0.0
                total += now[new]
            found[i] += log_factor[row]
            if 0 < total < _RESCALE_BELOW:
                for new in range(states):
                    now[new] /= total
                found[i], total = found[i] + math.log(total), 1.0
        found[i] += math.log(total)
    return found
