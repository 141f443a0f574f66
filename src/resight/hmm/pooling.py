"""The log-likelihood of many hidden Markov sequences, with all repeated work shared.

States that a sequence cannot be in are pruned. Each sequence is cut wherever one state remains, and
equal pieces are computed once. Pieces share their beginnings in one tree, and the uninformative
tails share their ends in another. An emission that is the same in all remaining states leaves the
chain and becomes a plain term of the sum.

A *place* is one step of one sequence, and the places of all sequences are laid end to end. A sequence's *head* is
its places up to the split, which are computed forwards. Its *tail* is the rest, which are computed backwards.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.hmm.expression import CHAIN, NEVER, ZERO, Expr, concatenate, exp, scatter, where
from resight.hmm.kernel import Tree, pack, scratch_size

_ALL_STATES = 0  # the number of that set. Tails keep to it, so that they can serve every sequence
_ROOT = 0  # the tree's vector of ones


class ImpossibleSequences(Exception):
    """No path explains these sequences as far as these steps."""

    def __init__(self, sequences: np.ndarray, steps: np.ndarray) -> None:
        super().__init__(f"Sequence {sequences[0]} is impossible at step {steps[0]}.")
        self.sequences, self.steps = sequences, steps


class Distinct(NamedTuple):
    """The distinct rows of a table, numbered in the order in which they appear."""

    number: np.ndarray  # (rows,)
    first: np.ndarray  # (distinct rows,) the first row that has each number


def distinct(*columns: np.ndarray) -> Distinct:
    """Number the distinct rows of these columns, each of shape (rows,)."""
    # Each row's key has one digit for each column, in the base of that column's number of levels.
    key, bound = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        if bound * len(levels) >= 2**62:  # renumber before the key overflows
            key, bound = pd.factorize(key)[0], len(key)
        key, bound = key * len(levels) + codes, bound * len(levels)
    number = pd.factorize(key)[0]
    highest_so_far = np.maximum.accumulate(number)
    return Distinct(number, np.flatnonzero(np.diff(highest_so_far, prepend=-1)))


def log_likelihoods(
    transitions: Expr, step: np.ndarray, log_emissions: Expr, emission: np.ndarray, split: np.ndarray
) -> Expr:
    """Each sequence's log-likelihood, of shape (sequences,).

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
    places = _lay_out(transitions, step, log_emissions, emission, split)
    sets = _number_sets(places)
    edges = _find_edges(transitions, log_emissions, places, sets)
    vectors = _grow_trees(places, edges.pattern)
    pieces = _cut_pieces(places, sets, vectors.at_place)
    log_pieces = _record_chain(edges, vectors, pieces, sets.members)

    closed = pieces.closes.sum()
    terms = [  # each of shape (places,)
        scatter(pieces.closes, log_pieces[:closed]),
        scatter(pieces.reopens, log_pieces[closed:]),
        transitions.tape.lift(where(places.factored, places.log_emission, 0.0)),
    ]
    return concatenate([scatter(step >= 0, term) for term in terms]).sum(1)


class _Places(NamedTuple):
    """What is so at each place. All have the shape (places,), but for `support`."""

    matrix: np.ndarray  # the transition matrix that leads into it
    row: np.ndarray  # its row of emissions
    support: np.ndarray  # (places, states) the states that it may be in
    certain: np.ndarray  # whether that is only one
    is_first: np.ndarray  # of its sequence
    is_last: np.ndarray
    in_head: np.ndarray
    ends_head: np.ndarray
    factored: np.ndarray  # whether its emission is the same in all those states, and so leaves the chain
    log_emission: Expr  # in the first of those states


def _lay_out(
    transitions: Expr, step: np.ndarray, log_emissions: Expr, emission: np.ndarray, split: np.ndarray
) -> _Places:
    inside = step >= 0
    support = _support(transitions.nodes != ZERO, step, (log_emissions.nodes != NEVER)[emission])[inside]
    sequence, time = np.nonzero(inside)
    is_first = np.diff(sequence, prepend=-1) > 0
    in_head = time <= split[sequence]

    row = _first_equal(log_emissions.nodes)[emission[inside]]
    emitted = log_emissions.nodes[row]
    in_first_state = emitted[np.arange(len(row)), support.argmax(1)]
    same_in_all = ((emitted == in_first_state[:, None]) | ~support).all(1)
    return _Places(
        matrix=_first_equal(transitions.nodes)[step[inside]],
        row=row,
        support=support,
        certain=support.sum(1) == 1,
        is_first=is_first,
        is_last=np.roll(is_first, -1),
        in_head=in_head,
        ends_head=time == split[sequence],
        factored=in_head & same_in_all,
        log_emission=Expr(log_emissions.tape, in_first_state),
    )


def _first_equal(array: np.ndarray) -> np.ndarray:
    """For each item along the first axis, the position of the first that equals it."""
    number, first = distinct(*array.reshape(len(array), -1).T)
    return first[number]


def _support(can_move: np.ndarray, step: np.ndarray, can_emit: np.ndarray) -> np.ndarray:
    """Whether any path of positive probability passes through each (sequence, step, state).

    `can_move` is by (matrix, state, state), and `can_emit` by (sequence, step, state).
    """
    support = np.zeros(can_emit.shape, bool)
    now = np.ones_like(support[:, 0])
    for t in range(step.shape[1]):  # keep the states that the past can reach
        on = step[:, t] >= 0
        reached = (now[on, :, None] & can_move[step[on, t]]).any(1)
        support[on, t] = now[on] = reached & can_emit[on, t]
    stuck = (step >= 0) & ~support.any(2)
    if stuck.any():
        sequences = np.flatnonzero(stuck.any(1))
        raise ImpossibleSequences(sequences, stuck[sequences].argmax(1))
    for t in range(step.shape[1] - 1, 0, -1):  # and of those, the ones that can reach the future
        on = step[:, t] >= 0
        support[on, t - 1] &= (can_move[step[on, t]] & support[on, t][:, None, :]).any(2)
    return support


class _Sets(NamedTuple):
    """The distinct sets of states, and those between which each place's step goes."""

    members: np.ndarray  # (sets, states)
    before: np.ndarray  # (places,)
    after: np.ndarray  # (places,)


def _number_sets(places: _Places) -> _Sets:
    all_states = np.ones(places.support.shape[1], bool)
    members = np.vstack([all_states, places.support])
    number, first = distinct(*np.packbits(members, axis=1).T)
    after = np.where(places.in_head, number[1:], _ALL_STATES)
    before = np.where(places.is_first | ~places.in_head, _ALL_STATES, np.roll(after, 1))
    return _Sets(members[first], before, after)


class _Edges(NamedTuple):
    """The distinct sparse matrices, or patterns, that take a vector through one place."""

    pattern: np.ndarray  # (places,)
    bounds: np.ndarray  # (patterns + 1,) where each pattern's edges begin
    source: np.ndarray  # (edges,)
    target: np.ndarray  # (edges,)
    weight: Expr  # (edges,) the probability of the move, times that of the emission unless it is factored out


def _find_edges(transitions: Expr, log_emissions: Expr, places: _Places, sets: _Sets) -> _Edges:
    row_in_chain = np.where(places.factored, -1, places.row)
    pattern, example = distinct(places.matrix, row_in_chain, sets.before, sets.after, places.in_head)

    can_leave = sets.members[sets.before[example]]
    can_enter = sets.members[sets.after[example]] & (log_emissions.nodes != NEVER)[places.row[example]]
    can_move = (transitions.nodes != ZERO)[places.matrix[example]]
    owner, old, new = np.nonzero(can_move & can_leave[:, :, None] & can_enter[:, None, :])

    place = example[owner]
    emits = exp(where(places.factored[place], 0.0, log_emissions[places.row[place], new]))
    forwards = places.in_head[place]
    return _Edges(
        pattern=pattern,
        bounds=np.searchsorted(owner, np.arange(len(example) + 1)),
        source=np.where(forwards, old, new),
        target=np.where(forwards, new, old),
        weight=transitions[places.matrix[place], old, new] * emits,
    )


class _Vectors(NamedTuple):
    """The distinct forward and backward vectors. Each is a pattern times its parent."""

    parent: np.ndarray  # (vectors,)
    pattern: np.ndarray  # (vectors,)
    at_place: np.ndarray  # (places,) the vector that results from each place


def _grow_trees(places: _Places, pattern: np.ndarray) -> _Vectors:
    """Heads grow forwards from the root, afresh after each certain state. Tails grow backwards from it."""
    generations = [np.zeros((1, 2), int)]
    at_place = np.zeros(len(pattern), int)
    head = places.in_head
    starts_afresh = places.is_first | np.roll(places.certain, 1)
    at_place[head] = _grow(pattern[head], starts_afresh[head], generations)
    tail = np.flatnonzero(~head)[::-1]
    at_place[tail] = _grow(pattern[tail], places.is_last[tail], generations)
    parents, patterns = np.vstack(generations).T
    return _Vectors(parents, patterns, at_place)


def _grow(pattern: np.ndarray, starts: np.ndarray, generations: list[np.ndarray]) -> np.ndarray:
    """Each place's vector, for branches that leave the root wherever `starts` holds.

    The new vectors are added to `generations`, as rows of (parent, pattern).
    """
    vector = np.zeros(len(pattern), int)
    goes_on = np.append(~starts[1:], False)
    count = sum(map(len, generations))
    tips = np.flatnonzero(starts)
    parent = np.full(len(tips), _ROOT)
    while len(tips):
        number, first = distinct(parent, pattern[tips])
        generations.append(np.column_stack([parent[first], pattern[tips[first]]]))
        vector[tips] = count + number
        count += len(first)
        tips = tips[goes_on[tips]]
        parent, tips = vector[tips], tips + 1
    return vector


class _Pieces(NamedTuple):
    """The factors of the likelihood. Each is a forward times a backward vector, summed over a set of states.

    First come those that close a part of a head. Then come the tails that follow a certain state, each a piece alone.
    """

    closes: np.ndarray  # (places,) where one of the first kind ends
    reopens: np.ndarray  # (places,) where one of the second kind follows
    forward: np.ndarray  # (pieces,)
    backward: np.ndarray  # (pieces,)
    over: np.ndarray  # (pieces,) the set


def _cut_pieces(places: _Places, sets: _Sets, vector: np.ndarray) -> _Pieces:
    tail = np.where(places.ends_head & ~places.is_last, np.roll(vector, -1), _ROOT)
    closes = places.in_head & (places.certain | places.ends_head)
    reopens = places.certain & (tail != _ROOT)
    joined_tail = np.where(places.certain, _ROOT, tail)
    return _Pieces(
        closes=closes,
        reopens=reopens,
        forward=np.concatenate([vector[closes], np.full(reopens.sum(), _ROOT)]),
        backward=np.concatenate([joined_tail[closes], tail[reopens]]),
        over=np.concatenate([sets.after[closes], sets.after[reopens]]),
    )


def _record_chain(edges: _Edges, vectors: _Vectors, pieces: _Pieces, members: np.ndarray) -> Expr:
    """The log of each piece, from one operation on the tape that computes the distinct ones."""
    number, first = distinct(pieces.forward, pieces.backward, pieces.over)
    set_bounds = np.concatenate([[0], np.cumsum(members.sum(1))])
    tree = Tree(
        parent=vectors.parent,
        edge_start=edges.bounds[vectors.pattern],
        edge_stop=edges.bounds[vectors.pattern + 1],
        source=edges.source,
        target=edges.target,
        left=pieces.forward[first],
        right=pieces.backward[first],
        set_start=set_bounds[pieces.over[first]],
        set_stop=set_bounds[pieces.over[first] + 1],
        set_states=np.nonzero(members)[1],
        width=np.array([members.shape[1]]),
    )
    tape = edges.weight.tape
    return tape.record_table(CHAIN, len(first), edges.weight.nodes, pack(tree), scratch_size(tree))[number]
