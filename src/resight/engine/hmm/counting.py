"""A fast simulation that keeps only how often each sequence emits, for when there are thousands of
draws.
"""

import numpy as np
from numba import njit

from resight.engine.caching import can_cache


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
    """Each sequence's number of emissions after its first step, of shape (sequences,).

    Parameters
    ----------
    transitions : (matrices, states, states)
        First come `width` for each context. The last state is silent, and ends the sequence.
    emits : (contexts × width, going states)
        The chance of an emission. Any states between these and the last emit once, and end the
        sequence.
    context : (1 or 2, sequences, steps)
        Each step's context, by whether the step before emitted, if that matters. Negative outside
        the sequence.
    watched : (sequences, steps)
        Where an emission can happen.
    entry : (sequences,)
        The matrix that holds the initial distribution, in row 0.
    node : (sequences,)
        Which of each context's `width` matrices the sequence takes.
    """
    np.random.seed(seed)
    memories, sequences, steps = context.shape
    silent = transitions.shape[1] - 1
    counts = np.zeros(sequences, np.int16)
    for i in range(sequences):
        matrix, state, memory, begun = entry[i], 0, 0, False
        for t in range(steps):
            if context[0, i, t] < 0:
                continue
            # The new state is the one whose probability uses up a uniform draw.
            left, old, state = np.random.random(), state, 0
            while state < silent:
                left -= transitions[matrix, old, state]
                if not left >= 0:
                    break
                state += 1
            if state >= emits.shape[1]:
                counts[i] += int(state != silent)
                break
            matrix = context[memory, i, t] * width + node[i]
            if begun:
                emitted = int(watched[i, t] and np.random.random() < emits[matrix, state])
                counts[i] += emitted
            else:  # a sequence begins with an emission, which is not counted
                emitted, begun = 1, True
            memory = min(emitted, memories - 1)
    return counts
