"""A fast simulation that keeps only how often each sequence emits, for when there are thousands of draws."""

import numpy as np
from numba import njit

from resight.hmm.caching import can_cache


@njit(cache=can_cache())
def count_emissions(
    transitions: np.ndarray,
    emits: np.ndarray,
    context: np.ndarray,
    watched: np.ndarray,
    entry: np.ndarray,
    node: np.ndarray,
    width: int,
    seed: int,
) -> np.ndarray:
    """Each sequence's number of emissions after its first step. The last state is silent and never left.

    `emits` is the chance of one, by (context, state), wherever `watched[sequence, step]`. `context[before, sequence,
    step]`, times `width` plus `node`, depends on whether the last step emitted, and is negative outside the sequence.
    `entry` is the matrix that holds its initial distribution.
    """
    np.random.seed(seed)
    befores, sequences, steps = context.shape
    counts, silent = np.zeros(sequences, np.int16), transitions.shape[1] - 1
    for i in range(sequences):
        matrix, state, before, begun = entry[i], 0, 0, False
        for t in range(steps):
            if context[0, i, t] < 0:
                continue
            left, old, state = np.random.random(), state, 0
            while state < silent and (left := left - transitions[matrix, old, state]) >= 0:
                state += 1
            if state == silent:
                break
            matrix = context[before, i, t] * width + node[i]
            now = int(not begun or (watched[i, t] and np.random.random() < emits[matrix, state]))
            counts[i] += now * begun
            before, begun = min(now, befores - 1), True
    return counts
