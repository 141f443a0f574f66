"""How many of some like sequences are in each state, at a cost that does not grow with their number."""

import numpy as np
from numba import njit

from resight.hmm.caching import can_cache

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
    """Filter each sequence forwards, and then send its count backwards: split `at_random`, or else in proportion.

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
        The number in each state; and of those, the number that have just come from the state `source`, or begun.
    """
    (sequences, nodes, steps), size = step.shape, transitions.shape[-1]
    tally = np.zeros((2, len(counts), bins.max() + 1, size))
    filtered, chance, by_node = np.zeros((nodes, steps, size)), np.zeros(nodes), np.zeros(nodes)
    now, earlier, odds, came = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for draw in range(len(counts)):
        moves, emits = transitions[draw], emissions[draw]
        for i in range(sequences):
            if not counts[draw, i] > 0:
                continue
            inside = np.flatnonzero(step[i, 0] >= 0)
            first, last = inside[0], inside[-1]
            for node in range(nodes):
                chance[node] = _filter(moves, emits, step[i, node], emission[i, node], first, last, filtered[node])
            _split(counts[draw, i], weights * np.exp(chance - chance.max()), by_node, rng, at_random)
            for node in range(nodes):
                if by_node[node] == 0:
                    continue
                _split(by_node[node], filtered[node, last], now, rng, at_random)
                for t in range(last, first - 1, -1):
                    earlier[:] = 0
                    for new in range(size):
                        if now[new] == 0:
                            continue
                        arrived = now[new]
                        if t > first:
                            for old in range(size):
                                odds[old] = filtered[node, t - 1, old] * moves[step[i, node, t], old, new]
                            _split(now[new], odds, came, rng, at_random)
                            earlier += came
                            arrived = came[source]
                        if bins[i, t] >= 0:
                            tally[0, draw, bins[i, t], new] += now[new]
                            tally[1, draw, bins[i, t], new] += arrived
                    now, earlier = earlier, now
    return tally


@njit(cache=can_cache(), nogil=True)
def _filter(
    moves: np.ndarray, emits: np.ndarray, step: np.ndarray, emission: np.ndarray, first: int, last: int, out: np.ndarray
) -> float:
    """Fill `out` (steps, states) with each state's chance given the emissions so far. Returns the log-likelihood."""
    size, total = out.shape[1], 0.0
    for t in range(first, last + 1):
        out[t] = 0
        for old in range(1 if t == first else size):
            before = 1.0 if t == first else out[t - 1, old]
            if before > 0:
                for new in range(size):
                    out[t, new] += before * moves[step[t], old, new]
        scale = 0.0
        for new in range(size):
            out[t, new] *= emits[emission[t], new]
            scale += out[t, new]
        if not scale > 0:
            return -np.inf
        for new in range(size):
            out[t, new] /= scale
        total += np.log(scale)
    return total


@njit(cache=can_cache(), nogil=True)
def _split(count: float, odds: np.ndarray, out: np.ndarray, rng: np.random.Generator, at_random: bool) -> None:
    """Fill `out` with a multinomial draw, or with its mean."""
    left = 0.0
    for k in range(len(odds) - 1, -1, -1):  # the odds from each place on, which no subtraction has rounded
        left += odds[k]
        out[k] = left
    for k in range(len(odds)):
        share = odds[k] / out[k] if odds[k] > 0 else 0.0
        if share == 0 or share >= 1 or count == 0 or not at_random or count > _MOST_DRAWN:
            out[k] = count * share
        elif count == 1:
            out[k] = rng.random() < share
        else:
            out[k] = rng.binomial(int(count), share)
        count -= out[k]
