"""The log-likelihood of many hidden Markov sequences, with all repeated work shared.

States that a sequence cannot be in are pruned. Each sequence is cut wherever one state remains, and
equal pieces are computed once. Pieces share their beginnings in one tree, and the uninformative
tails share their ends in another. An emission that is the same in all remaining states leaves the
chain and becomes a plain term of the sum.

Each cut costs a logarithm, which pays only if its piece is shared. So sequences that are *apart*,
with rates of their own, are not cut.

A *place* is one step of one sequence, and the places of all sequences are laid end to end. A
sequence's *head* is its places up to the split, which are computed forwards. Its *tail* is the
rest, which are computed backwards.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.expression import at_least, concatenate, exp, scatter, where
from resight.engine.hmm.trees import ROOT, Edges, Generation, Tree
from resight.engine.kernel.encoding import LOG, NEVER, ZERO
from resight.engine.numbering import distinct
from resight.engine.tape import NO_NODE, Expr

_ALL_STATES = 0  # the number of that set. Tails keep to it, so that they can serve every sequence
_LEAST_PEAK = -1e300  # any peak gives the same result, and this one spares a row of −∞ a NaN


class ImpossibleSequences(Exception):
    """No path explains these sequences as far as these steps."""

    def __init__(self, sequences: np.ndarray, steps: np.ndarray) -> None:
        super().__init__(f"Sequence {sequences[0]} is impossible at step {steps[0]}.")
        self.sequences, self.steps = sequences, steps


def log_likelihoods(
    transitions: Expr,
    step: np.ndarray,
    log_emissions: Expr,
    emission: np.ndarray,
    split: np.ndarray,
    apart: bool = False,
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
    apart
        Whether few sequences share their matrices, so that `hmm.blocks` is to sum them. It too
        affects speed alone.
    """
    places = _lay_out(transitions, step, log_emissions, emission, split, apart)
    sets = _number_sets(places)
    steps = _find_steps(transitions, log_emissions, places, sets)
    vectors = _grow_trees(places, steps.pattern)
    tree = Tree.grown(steps.edges, vectors.generations, transitions.shape[1], elementwise=apart)
    pieces = _cut_pieces(places, sets, vectors.at_place)
    log_pieces = _log_pieces(tree, pieces, sets.members)

    closed = pieces.closes.sum()
    terms = [  # each of shape (places,)
        scatter(pieces.closes, log_pieces[:closed]),
        scatter(pieces.reopens, log_pieces[closed:]),
        steps.log_factor,
    ]
    return concatenate([scatter(step >= 0, term) for term in terms]).sum(1)


class _Places(NamedTuple):
    """What is so at each place. All have the shape (places,), but for `support`."""

    matrix: np.ndarray  # the transition matrix that leads into it
    row: np.ndarray  # its row of emissions
    support: np.ndarray  # (places, states) the states that it may be in
    cut: np.ndarray  # whether a piece ends there, since that is only one
    is_first: np.ndarray  # of its sequence
    is_last: np.ndarray
    in_head: np.ndarray
    ends_head: np.ndarray
    # whether its emission is the same in all those states, and so leaves the chain
    factored: np.ndarray
    log_emission: Expr  # in the first of those states


def _lay_out(
    transitions: Expr,
    step: np.ndarray,
    log_emissions: Expr,
    emission: np.ndarray,
    split: np.ndarray,
    apart: bool,
) -> _Places:
    inside = step >= 0
    support = _support(transitions.nodes != ZERO, step, (log_emissions.nodes != NEVER)[emission])[
        inside
    ]
    sequence, time = np.nonzero(inside)
    is_first = np.diff(sequence, prepend=-1) > 0
    in_head = time <= split[sequence]

    row = _first_equal(log_emissions.nodes)[emission[inside]]
    emitted = log_emissions.nodes[row]
    in_first_state = emitted[np.arange(len(row)), support.argmax(1)]
    same_in_all = ((emitted == in_first_state[:, None]) | ~support).all(1)
    log_emission = Expr(log_emissions.tape, in_first_state)
    if apart:
        same_in_all &= ~_is_probability(log_emission)
    return _Places(
        matrix=_first_equal(transitions.nodes)[step[inside]],
        row=row,
        support=support,
        cut=(support.sum(1) == 1) & (not apart),
        is_first=is_first,
        is_last=np.roll(is_first, -1),
        in_head=in_head,
        ends_head=time == split[sequence],
        factored=in_head & same_in_all,
        log_emission=log_emission,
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


class _Steps(NamedTuple):
    """The distinct sparse matrices that take a vector through one place, and what is factored out
    of each.
    """

    pattern: np.ndarray  # (places,)
    # each weight is the probability of the move, times that of the emission over `log_factor`
    edges: Edges
    log_factor: Expr  # (places,)


def _find_steps(transitions: Expr, log_emissions: Expr, places: _Places, sets: _Sets) -> _Steps:
    row_in_chain = np.where(places.factored, -1, places.row)
    pattern, example = distinct(
        places.matrix, row_in_chain, sets.before, sets.after, places.in_head
    )

    emitted = log_emissions[places.row[example]]
    can_leave = sets.members[sets.before[example]]
    can_enter = sets.members[sets.after[example]] & (emitted.nodes != NEVER)
    emitted = Expr(
        emitted.tape,
        np.select([~can_enter, places.factored[example, None]], [NEVER, ZERO], emitted.nodes),
    )
    extreme = ~(_is_probability(emitted) | (emitted.nodes == ZERO)).all(1)
    peak = _peak(emitted, extreme & (emitted.nodes != ZERO).all(1))
    can_move = (
        (transitions.nodes != ZERO)[places.matrix[example]]
        & can_leave[:, :, None]
        & can_enter[:, None, :]
    )
    forwards = places.in_head[example]
    owner, target, source = np.nonzero(
        np.where(forwards[:, None, None], can_move.swapaxes(1, 2), can_move)
    )
    old, new = np.where(forwards[owner], [source, target], [target, source])

    weight = (
        transitions[places.matrix[example[owner]], old, new]
        * exp(emitted - peak[:, None])[owner, new]
    )
    edges = Edges(
        np.searchsorted(owner, np.arange(len(example) + 1)), source, target, weight, extreme
    )
    return _Steps(
        pattern,
        edges,
        emitted.tape.lift(where(places.factored, places.log_emission, peak[pattern])),
    )


def _is_probability(logs: Expr) -> np.ndarray:
    """Whether each is the log of a number that the tape already has, and so cannot underflow."""
    return (logs.tape.operands_if(LOG, logs.nodes)[0] != NO_NODE) | (logs.nodes == NEVER)


def _peak(emitted: Expr, at_risk: np.ndarray) -> Expr:
    """What to take from each row of logs (rows, states), so that the exponentials of none `at_risk`
    all underflow.
    """
    return emitted.tape.lift(scatter(at_risk, at_least(emitted[at_risk].max(1), _LEAST_PEAK)))


class _Vectors(NamedTuple):
    """The distinct forward and backward vectors."""

    generations: list[Generation]
    at_place: np.ndarray  # (places,) the vector that results from each place


def _grow_trees(places: _Places, pattern: np.ndarray) -> _Vectors:
    """Heads grow forwards from the root, afresh after each cut. Tails grow backwards from it."""
    generations: list[Generation] = []
    at_place = np.zeros(len(pattern), int)
    head = places.in_head
    starts_afresh = places.is_first | np.roll(places.cut, 1)
    at_place[head] = _grow(pattern[head], starts_afresh[head], generations)
    tail = np.flatnonzero(~head)[::-1]
    at_place[tail] = _grow(pattern[tail], places.is_last[tail], generations)
    return _Vectors(generations, at_place)


def _grow(pattern: np.ndarray, starts: np.ndarray, generations: list[Generation]) -> np.ndarray:
    """Each place's vector, for branches that leave the root wherever `starts` holds.

    It adds to `generations`.
    """
    vector = np.zeros(len(pattern), int)
    goes_on = np.append(~starts[1:], False)
    count = 1 + sum(len(generation.parent) for generation in generations)
    tips = np.flatnonzero(starts)
    parent, depth = np.full(len(tips), ROOT), 1
    while len(tips):
        number, first = distinct(parent, pattern[tips])
        generations.append(Generation(depth, parent[first], pattern[tips[first]]))
        vector[tips] = count + number
        count += len(first)
        tips = tips[goes_on[tips]]
        parent, tips, depth = vector[tips], tips + 1, depth + 1
    return vector


class _Pieces(NamedTuple):
    """The factors of the likelihood.

    Each is a forward times a backward vector, summed over a set of states.

    First come those that close a part of a head. Then come the tails that follow a cut, each a
    piece alone.
    """

    closes: np.ndarray  # (places,) where one of the first kind ends
    reopens: np.ndarray  # (places,) where one of the second kind follows
    forward: np.ndarray  # (pieces,)
    backward: np.ndarray  # (pieces,)
    over: np.ndarray  # (pieces,) the set


def _cut_pieces(places: _Places, sets: _Sets, vector: np.ndarray) -> _Pieces:
    tail = np.where(places.ends_head & ~places.is_last, np.roll(vector, -1), ROOT)
    closes = places.in_head & (places.cut | places.ends_head)
    reopens = places.cut & (tail != ROOT)
    joined_tail = np.where(places.cut, ROOT, tail)
    return _Pieces(
        closes=closes,
        reopens=reopens,
        forward=np.concatenate([vector[closes], np.full(reopens.sum(), ROOT)]),
        backward=np.concatenate([joined_tail[closes], tail[reopens]]),
        over=np.concatenate([sets.after[closes], sets.after[reopens]]),
    )


def _log_pieces(tree: Tree, pieces: _Pieces, members: np.ndarray) -> Expr:
    number, first = distinct(pieces.forward, pieces.backward, pieces.over)
    return tree.log_products(
        pieces.forward[first], pieces.backward[first], members[pieces.over[first]]
    )[number]
