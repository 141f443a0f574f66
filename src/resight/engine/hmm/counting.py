"""A fast simulation that keeps only how often each sequence emits, for thousands of draws."""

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
    """Simulate each sequence, and return its number of emissions after its first step.

    Parameters
    ----------
    transitions : (matrices, states, states)
        First come `width` matrices for each context. The last state is silent, and ends the
        sequence.
    emits : (contexts × width, continuing states)
        The probability of an emission. Any states between the continuing ones and the last emit
        once, and end the sequence.
    context : (1 or 2, sequences, steps)
        Each step's context, by whether the step before emitted, if that matters. It is negative
        outside the sequence.
    watched : (sequences, steps)
        Where an emission can happen.
    entry : (sequences,)
        The matrix that holds the initial distribution, in row 0.
    node : (sequences,)
        Which of each context's `width` matrices the sequence takes.
    width : int
    seed : int

    Returns
    -------
    (sequences,)
    """
    np.random.seed(seed)
    memory_count, sequence_count, step_count = context.shape
    continuing_states = emits.shape[1]
    silent_state = transitions.shape[1] - 1
    counts = np.zeros(sequence_count, np.int16)
    for sequence in range(sequence_count):
        matrix = entry[sequence]
        state = 0
        memory = 0
        has_begun = False
        for t in range(step_count):
            if context[0, sequence, t] < 0:
                continue
            state = _draw_next_state(transitions, matrix, state)
            if state >= continuing_states:
                if state != silent_state:
                    counts[sequence] += 1
                break
            matrix = context[memory, sequence, t] * width + node[sequence]
            if has_begun:
                emitted = int(watched[sequence, t] and np.random.random() < emits[matrix, state])
                counts[sequence] += emitted
            else:  # a sequence begins with an emission, which is not counted
                emitted = 1
                has_begun = True
            memory = min(emitted, memory_count - 1)
    return counts


@njit(inline="always")
def _draw_next_state(transitions: np.ndarray, matrix: int, state: int) -> int:
    """Return the state whose probability uses up a uniform draw, or else the last state."""
    last_state = transitions.shape[1] - 1
    remaining = np.random.random()
    next_state = 0
    while next_state < last_state:
        remaining -= transitions[matrix, state, next_state]
        if not remaining >= 0:
            break
        next_state += 1
    return next_state
