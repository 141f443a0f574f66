"""How many of a group of identical sequences are in each state, however large the group.

This is forward filtering, backward sampling, applied to a count and not to one sequence. The
filtered probabilities f[t] are the same for the whole group. The count is split among the states of
the last step by a multinomial draw from f there. The number in state j at step t is then split
among the states i of the step before, with probabilities in proportion to

    f[t − 1, i] transition[t, i, j]

A sequence may be a mixture over *nodes*, such as those of a quadrature over an individual random
effect. Its count is then first split among the nodes, by their posterior probabilities.

The loops index whole arrays, since Numba counts the references to every slice, at more cost than
the arithmetic.
"""

import numpy as np
from numba import njit

from resight.engine.caching import can_cache

_MAX_DRAWN_COUNT = 1e15  # a greater count is split in proportion


@njit(cache=can_cache(), nogil=True)
def count_states(
    transitions: np.ndarray,
    emissions: np.ndarray,
    step: np.ndarray,
    emission: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    bins: np.ndarray,
    source: int,
    rng: np.random.Generator,
    at_random: bool,
) -> np.ndarray:
    """Filter each sequence forwards, and then send its count backwards through the states.

    Parameters
    ----------
    transitions : (draws, matrices, states, states)
    emissions : (draws, rows, states)
        Probabilities, and not their logs.
    step, emission : (sequences, nodes, steps)
        The matrix and the row of each step, as this package describes them, for each node.
    weights : (nodes,)
        The prior probability of each node.
    counts : (draws, sequences)
        How many there are of each sequence.
    bins : (sequences, steps)
        Where each step is tallied, or −1 if it is not.
    source : int
        The state from which arrivals are counted.
    rng : Generator
    at_random : bool
        Whether a count is split by a multinomial draw, or else in proportion.

    Returns
    -------
    (2, draws, bins, states)
        The number in each state; and of those, the number that have just come from the state
        `source`, or have just begun.
    """
    sequence_count, node_count, step_count = step.shape
    draw_count = len(counts)
    state_count = transitions.shape[-1]
    tally = np.zeros((2, draw_count, bins.max() + 1, state_count))

    # Working space, which is made once.
    filtered = np.zeros((node_count, step_count, state_count))
    by_node = np.zeros(node_count)
    current = np.zeros(state_count)  # the number in each state at this step
    previous = np.zeros(state_count)  # and at the step before
    origins = np.zeros(state_count)  # where those in one state came from
    tails = np.zeros(max(state_count, node_count))

    for sequence in range(sequence_count):
        matrix_at = step[sequence]
        row_at = emission[sequence]
        inside = np.flatnonzero(matrix_at[0] >= 0)
        first = inside[0]
        last = inside[-1]
        for draw in range(draw_count):
            count = counts[draw, sequence]
            if not count > 0:
                continue
            moves = transitions[draw]
            emits = emissions[draw]
            _filter(moves, emits, matrix_at, row_at, weights, first, last, filtered, by_node)
            _split(count, by_node, tails, rng, at_random)

            for node in range(node_count):
                if by_node[node] == 0:
                    continue
                for state in range(state_count):
                    current[state] = filtered[node, last, state]
                _split(by_node[node], current, tails, rng, at_random)

                for t in range(last, first - 1, -1):
                    matrix = matrix_at[node, t]
                    tallied_in = bins[sequence, t]
                    for new in range(state_count):
                        present = current[new]
                        if not present > 0:
                            continue
                        arrivals = present
                        if t > first:
                            for old in range(state_count):
                                origins[old] = filtered[node, t - 1, old] * moves[matrix, old, new]
                            _split_among_origins(present, origins, tails, rng, at_random)
                            for old in range(state_count):
                                previous[old] += origins[old]
                            arrivals = origins[source]
                        if tallied_in >= 0:
                            tally[0, draw, tallied_in, new] += present
                            tally[1, draw, tallied_in, new] += arrivals
                    for state in range(state_count):
                        current[state] = previous[state]
                        previous[state] = 0
    return tally


@njit(cache=can_cache(), nogil=True)
def _filter(
    moves: np.ndarray,
    emits: np.ndarray,
    matrix_at: np.ndarray,
    row_at: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    filtered: np.ndarray,
    node_odds: np.ndarray,
) -> None:
    """Run the forward algorithm on one sequence, from its `first` step to its `last`.

    `filtered` (nodes, steps, states) is set to each state's probability given the emissions so far.
    `node_odds` (nodes,) is set to the posterior probabilities of the nodes, up to a factor.
    """
    node_count, _, state_count = filtered.shape
    highest = -np.inf
    for node in range(node_count):
        log_likelihood = 0.0
        for t in range(first, last + 1):
            matrix = matrix_at[node, t]
            row = row_at[node, t]
            scale = 0.0
            for new in range(state_count):
                joint = emits[row, new]
                if joint > 0 and t == first:
                    joint *= moves[matrix, 0, new]
                elif joint > 0:
                    predicted = 0.0
                    for old in range(state_count):
                        predicted += filtered[node, t - 1, old] * moves[matrix, old, new]
                    joint *= predicted
                filtered[node, t, new] = joint
                scale += joint
            if scale > 0:
                for new in range(state_count):
                    filtered[node, t, new] /= scale
            if node_count > 1:
                log_likelihood += np.log(scale)
        node_odds[node] = log_likelihood
        highest = max(highest, log_likelihood)
    for node in range(node_count):
        node_odds[node] = weights[node] * np.exp(node_odds[node] - highest)


@njit(inline="always")
def _split_among_origins(
    count: float, odds: np.ndarray, tails: np.ndarray, rng: np.random.Generator, at_random: bool
) -> None:
    """Split a count as `_split` does, but quickly in the common case of one possible origin."""
    possible = 0
    only_origin = 0
    for origin in range(len(odds)):
        if odds[origin] > 0:
            possible += 1
            only_origin = origin
    if possible > 1:
        _split(count, odds, tails, rng, at_random)
    elif possible == 1:
        odds[only_origin] = count


@njit(cache=can_cache(), nogil=True)
def _split(
    count: float, odds: np.ndarray, tails: np.ndarray, rng: np.random.Generator, at_random: bool
) -> None:
    """Replace `odds` with a multinomial draw of size `count`, or else with the mean of that draw.

    The draw is a series of binomials. `tails` is working space, for the sum of the odds from each
    place on, which is added up afresh so that no subtraction rounds it.
    """
    tail = 0.0
    for k in range(len(odds) - 1, -1, -1):
        tail += odds[k]
        tails[k] = tail
    for k in range(len(odds)):
        share = odds[k] / tails[k] if odds[k] > 0 and count > 0 else 0.0
        is_certain = share == 0 or share >= 1
        if is_certain or not at_random or count > _MAX_DRAWN_COUNT:
            odds[k] = count * share
        elif count == 1:
            odds[k] = 1.0 if rng.random() < share else 0.0
        else:
            odds[k] = rng.binomial(int(count), share)
        count -= odds[k]
