"""A fast simulation that keeps only how often each sequence emits, for when there are thousands of draws."""

import numpy as np
from numba import njit


@njit(cache=True)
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

    `emits` is the chance of one, by (context, state). `context[before, now, sequence, step]`, times `width` plus
    `node`, depends on whether the last two steps emitted, and is negative outside the sequence. `entry` is the
    matrix that holds its initial distribution. Nothing is emitted where `watched[sequence, step]` is false.
    """
    np.random.seed(seed)
    befores, nows, sequences, steps = context.shape
    counts, silent = np.zeros(sequences, np.int16), transitions.shape[1] - 1
    for i in range(sequences):
        matrix, state, before, begun = entry[i], 0, 0, False
        for t in range(steps):
            if context[0, 0, i, t] < 0:
                continue
            left, old, state = np.random.random(), state, 0
            while state < silent and (left := left - transitions[matrix, old, state]) >= 0:
                state += 1
            if state == silent:
                break
            chance = emits[context[before, 0, i, t] * width + node[i], state] if watched[i, t] else 0.0
            now = int(not begun or np.random.random() < chance)
            counts[i] += now * begun
            matrix, before, begun = (
                context[before, min(now, nows - 1), i, t] * width + node[i],
                min(now, befores - 1),
                True,
            )
    return counts
