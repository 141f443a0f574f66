"""How many of some like sequences are in each state, at a cost that does not grow with their
number.

The loops index whole arrays, since Numba counts the references to every slice, at more cost than
the arithmetic.
"""

import numpy as np
from numba import njit

from resight.engine.caching import can_cache

_MOST_DRAWN = 1e15  # a greater number is split in proportion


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
    """Filter each sequence forwards, and then send its count backwards: split `at_random`, or else
    in proportion.

    Parameters
    ----------
    transitions, emissions : (draws, matrices, states, states) and (draws, rows, states)
        Both on the scale of probabilities.
    step, emission : (sequences, nodes, steps)
        As `pooling.log_likelihoods` takes them, for each of the nodes that have these `weights`.
    counts : (draws, sequences)
    bins : (sequences, steps)
        Where each step is tallied, or −1 if it is not.

    Returns
    -------
    (2, draws, bins, states)
        The number in each state; and of those, the number that have just come from the state
        `source`, or begun.
    """
    (sequences, nodes, steps), size = step.shape, transitions.shape[-1]
    tally = np.zeros((2, len(counts), bins.max() + 1, size))
    filtered, by_node = np.zeros((nodes, steps, size)), np.zeros(nodes)
    now, earlier, came, tails = (
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(max(size, nodes)),
    )
    for i in range(sequences):
        inside = np.flatnonzero(step[i, 0] >= 0)
        first, last, own_step, own_emission = inside[0], inside[-1], step[i], emission[i]
        for draw in range(len(counts)):
            if not counts[draw, i] > 0:
                continue
            moves = transitions[draw]
            _filter(
                moves,
                emissions[draw],
                own_step,
                own_emission,
                weights,
                first,
                last,
                filtered,
                by_node,
            )
            _split(counts[draw, i], by_node, tails, rng, at_random)
            for node in range(nodes):
                if by_node[node] == 0:
                    continue
                for state in range(size):
                    now[state] = filtered[node, last, state]
                _split(by_node[node], now, tails, rng, at_random)
                for t in range(last, first - 1, -1):
                    for new in range(size):
                        arrived = now[new]
                        if arrived > 0 and t > first:
                            ways = 0
                            for old in range(size):
                                came[old] = (
                                    filtered[node, t - 1, old] * moves[own_step[node, t], old, new]
                                )
                                ways += came[old] > 0
                            if ways > 1:
                                _split(now[new], came, tails, rng, at_random)
                            for old in range(size):
                                if ways == 1 and came[old] > 0:
                                    came[old] = now[new]
                                earlier[old] += came[old]
                            arrived = came[source]
                        if now[new] > 0 and bins[i, t] >= 0:
                            tally[0, draw, bins[i, t], new] += now[new]
                            tally[1, draw, bins[i, t], new] += arrived
                    for state in range(size):
                        now[state], earlier[state] = earlier[state], 0
    return tally


@njit(cache=can_cache(), nogil=True)
def _filter(
    moves: np.ndarray,
    emits: np.ndarray,
    step: np.ndarray,
    emission: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    filtered: np.ndarray,
    odds: np.ndarray,
) -> None:
    """For one sequence, fill in each state's chance given the emissions so far, and the `odds` of
    each node.
    """
    nodes, _, size = filtered.shape
    highest = -np.inf
    for node in range(nodes):
        odds[node] = 0  # as yet on the log scale
        for t in range(first, last + 1):
            scale = 0.0
            for new in range(size):
                chance = emits[emission[node, t], new]
                if chance > 0 and t == first:
                    chance *= moves[step[node, t], 0, new]
                elif chance > 0:
                    predicted = 0.0
                    for old in range(size):
                        predicted += filtered[node, t - 1, old] * moves[step[node, t], old, new]
                    chance *= predicted
                filtered[node, t, new] = chance
                scale += chance
            for new in range(size if scale > 0 else 0):
                filtered[node, t, new] /= scale
            if nodes > 1:
                odds[node] += np.log(scale)
        highest = max(highest, odds[node])
    for node in range(nodes):
        odds[node] = weights[node] * np.exp(odds[node] - highest)


@njit(cache=can_cache(), nogil=True)
def _split(
    count: float, odds: np.ndarray, tails: np.ndarray, rng: np.random.Generator, at_random: bool
) -> None:
    """Replace the odds with a multinomial draw, or with its mean."""
    tail = 0.0
    # the odds from each place on, which no subtraction has rounded
    for k in range(len(odds) - 1, -1, -1):
        tail += odds[k]
        tails[k] = tail
    for k in range(len(odds)):
        share = odds[k] / tails[k] if odds[k] > 0 and count > 0 else 0.0
        if share == 0 or share >= 1 or not at_random or count > _MOST_DRAWN:
            odds[k] = count * share
        elif count == 1:
            odds[k] = rng.random() < share
        else:
            odds[k] = rng.binomial(int(count), share)
        count -= odds[k]
