"""The log-likelihood of many hidden Markov sequences, with all repeated work shared.

States that a sequence cannot be in are pruned. Each sequence is cut wherever one state remains, and
equal pieces are computed once. Pieces share their beginnings in one tree, and the uninformative
tails share their ends in another. An emission that is the same in all remaining states leaves the
chain and becomes a plain term of the sum.
"""

import numpy as np
import pandas as pd

from resight.hmm.expression import CHAIN, NEVER, ZERO, Expr, concatenate, exp, scatter, where
from resight.hmm.program import pack


class ImpossibleSequences(Exception):
    """No path explains these sequences as far as these steps."""

    def __init__(self, sequences: np.ndarray, steps: np.ndarray) -> None:
        super().__init__(f"Sequence {sequences[0]} is impossible at step {steps[0]}.")
        self.sequences, self.steps = sequences, steps


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows: each row's number, and the first row that has each number."""
    index, bound = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        if bound * len(levels) >= 2**62:
            index, bound = pd.factorize(index)[0], len(index)
        index, bound = index * len(levels) + codes, bound * len(levels)
    index = pd.factorize(index)[0]
    return index, np.flatnonzero(np.diff(np.maximum.accumulate(index), prepend=-1))


def _distinct_rows(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return distinct(*array.reshape(len(array), -1).T)


def _support(moves: np.ndarray, step: np.ndarray, emits: np.ndarray) -> np.ndarray:
    """Whether any path of positive probability passes through each (sequence, step, state)."""
    support = np.zeros(emits.shape, bool)
    now = np.ones_like(support[:, 0])
    for t in range(step.shape[1]):
        on = step[:, t] >= 0
        support[on, t] = now[on] = (now[on, :, None] & moves[step[on, t]]).any(1) & emits[on, t]
    stuck = (step >= 0) & ~support.any(2)
    if stuck.any():
        sequences = np.flatnonzero(stuck.any(1))
        raise ImpossibleSequences(sequences, stuck[sequences].argmax(1))
    for t in range(step.shape[1] - 1, 0, -1):
        on = step[:, t] >= 0
        support[on, t - 1] &= (moves[step[on, t]] & support[on, t][:, None, :]).any(2)
    return support


def _grow(matrix: np.ndarray, starts: np.ndarray, nodes: list[np.ndarray]) -> np.ndarray:
    """Add runs of matrices, each begun where `starts` holds, to the tree. Returns each place's node."""
    node = np.zeros(len(matrix), int)
    places, parent = np.flatnonzero(starts), np.zeros(starts.sum(), int)
    goes_on, size = np.append(~starts[1:], False), sum(map(len, nodes))
    while len(places):
        index, first = distinct(parent, matrix[places])
        nodes.append(np.column_stack([parent[first], matrix[places[first]]]))
        node[places], size = size + index, size + len(first)
        places = places[goes_on[places]]
        parent, places = node[places], places + 1
    return node


def log_likelihoods(
    transitions: Expr, step: np.ndarray, log_emissions: Expr, emission: np.ndarray, split: np.ndarray
) -> Expr:
    """Each sequence's log-likelihood.

    Parameters
    ----------
    transitions : (matrices, states, states)
        A sequence's first matrix holds its initial distribution in row 0, and zeros below.
    step : (sequences, steps)
        The matrix that leads into each step. It is −1 before and after the sequence.
    log_emissions : (rows, states)
    emission : (sequences, steps)
        The row that is emitted at each step.
    split : (sequences,)
        The step after which the tail begins. It affects speed alone.
    """
    tape, width = transitions.tape, transitions.shape[1]
    moves, emits = transitions.nodes != ZERO, log_emissions.nodes != NEVER
    on = step >= 0
    support = _support(moves, step, emits[emission])[on]
    sequence, time = np.nonzero(on)
    (matrix, matrix_at), (row, row_at) = _distinct_rows(transitions.nodes), _distinct_rows(log_emissions.nodes)
    matrix, row = matrix_at[matrix[step[on]]], row_at[row[emission[on]]]
    head, ends = time <= split[sequence], time == split[sequence]
    entry = np.diff(sequence, prepend=-1) > 0

    emitted = log_emissions.nodes[row]
    common = emitted[np.arange(len(row)), support.argmax(1)]
    factored = head & ((emitted == common[:, None]) | ~support).all(1)
    single = support.sum(1) == 1

    # Sets of states are numbered. Set 0 is all of them, so that tails can serve every sequence.
    sets = np.vstack([np.ones(width, bool), support])
    numbers, first = _distinct_rows(np.packbits(sets, axis=1))
    sets, into = sets[first], np.where(head, numbers[1:], 0)
    out_of = np.where(entry | ~head, 0, np.roll(into, 1))

    pattern, at = distinct(matrix, np.where(factored, -1, row), out_of, into, head)
    allowed = sets[into[at]] & emits[row[at]]
    owner, source, target = np.nonzero(moves[matrix[at]] & sets[out_of[at]][:, :, None] & allowed[:, None, :])
    place = at[owner]
    emit = exp(where(factored[place], 0.0, log_emissions[row[place], target]))
    weights = transitions[matrix[place], source, target] * emit
    source, target = np.where(head[place], [source, target], [target, source])
    bounds = np.searchsorted(owner, np.arange(len(at) + 1))

    tree = [np.zeros((1, 2), int)]  # (parent, pattern); the root is a vector of ones
    node = np.zeros(len(time), int)
    node[head] = _grow(pattern[head], (entry | np.roll(single, 1))[head], tree)
    last = np.roll(entry, -1)
    tail = np.flatnonzero(~head)[::-1]
    node[tail] = _grow(pattern[tail], last[tail], tree)
    parent, node_pattern = np.vstack(tree).T

    # A piece is the product of a forward and a backward vector, summed over a set of states.
    after = np.where(ends & ~last, np.roll(node, -1), 0)
    closes, reopens = head & (single | ends), single & (after > 0)
    left = np.concatenate([node[closes], np.zeros(reopens.sum(), int)])
    right = np.concatenate([np.where(single, 0, after)[closes], after[reopens]])
    over = np.concatenate([into[closes], into[reopens]])
    piece, first = distinct(left, right, over)
    set_bounds = np.concatenate([[0], np.cumsum(sets.sum(1))])
    table = pack(
        [parent, bounds[node_pattern], bounds[node_pattern + 1], source, target, left[first], right[first]]
        + [set_bounds[over[first]], set_bounds[over[first] + 1], np.nonzero(sets)[1], np.array([width])]
    )
    pieces = tape.record(CHAIN, len(first), weights.nodes, None, table, len(parent) * (width + 2) + len(first))[piece]

    terms = [
        scatter(closes, pieces[: closes.sum()]),
        scatter(reopens, pieces[closes.sum() :]),
        where(factored, Expr(tape, common), 0.0),
    ]
    return concatenate([scatter(on, term) for term in terms]).sum(1)
