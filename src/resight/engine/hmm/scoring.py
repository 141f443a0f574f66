"""The forward algorithm for sequences that are scored only once, and so are not worth pooling.

Such are the replicates of a posterior predictive check.
"""

import math

import numpy as np
from numba import njit

from resight.engine.caching import can_cache

_RESCALE_BELOW = 1e-30  # rescaling costs a logarithm, so it waits until a vector is this small


def scores(
    transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray, emission: np.ndarray
) -> np.ndarray:
    """Return each sequence's log-likelihood (sequences,), which is −∞ if it is impossible.

    The arguments are the four arrays that this package describes.
    """
    # Each row's greatest value is factored out, so that its exponentials cannot all underflow.
    log_factor = log_emissions.max(axis=1)
    log_factor[log_factor == -np.inf] = 0
    scaled_emissions = np.exp(log_emissions - log_factor[:, None], order="C")
    transitions = np.ascontiguousarray(transitions)
    return _forward(transitions, step, scaled_emissions, log_factor, emission)


@njit(cache=can_cache(), nogil=True)
def _forward(
    transitions: np.ndarray,
    step: np.ndarray,
    scaled_emissions: np.ndarray,
    log_factor: np.ndarray,
    emission: np.ndarray,
) -> np.ndarray:
    """Return each sequence's log-likelihood, from emissions that were divided by a factor."""
    sequence_count, step_count = step.shape
    state_count = transitions.shape[1]
    log_likelihood = np.zeros(sequence_count)
    current = np.empty(state_count)
    predicted = np.zeros(state_count)
    for sequence in range(sequence_count):
        current[:] = 1.0
        total = 1.0
        for t in range(step_count):
            matrix = step[sequence, t]
            row = emission[sequence, t]
            if matrix < 0:
                continue
            for old in range(state_count):
                if current[old] != 0:
                    for new in range(state_count):
                        predicted[new] += current[old] * transitions[matrix, old, new]

            total = 0.0
            for new in range(state_count):
                current[new] = predicted[new] * scaled_emissions[row, new]
                predicted[new] = 0.0
                total += current[new]
            log_likelihood[sequence] += log_factor[row]

            if 0 < total < _RESCALE_BELOW:
                for new in range(state_count):
                    current[new] /= total
                log_likelihood[sequence] += math.log(total)
                total = 1.0
        log_likelihood[sequence] += math.log(total)
    return log_likelihood
