"""The steps of many sequences, each reduced to a sparse matrix that equal steps share.

A *place* is one step of one sequence, and the places of all sequences are laid end to end. A
sequence's *head* is its places up to the split, which are computed forwards. Its *tail* is the
rest, which are computed backwards. `pooling.py` explains why.

A *pattern* is the sparse matrix that takes a vector through a place: the transition probabilities
times the emission probabilities, between only those states that are possible there.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.expression import at_least, exp, scatter, where
from resight.engine.hmm.trees import Edges
from resight.engine.kernel.encoding import LOG_ZERO, ZERO
from resight.engine.numbering import distinct
from resight.engine.tape import NO_NODE, Expr

_ALL_STATES = 0  # the number of that set. Tails keep to it, so that they can serve every sequence
_MIN_PEAK = -1e300  # any peak gives the same result, and this one spares a row of −∞ a NaN


class Places(NamedTuple):
    """The facts about each place. Every field has the shape (places,), except for `support`."""

    matrix: np.ndarray  # the transition matrix that leads into the place
    row: np.ndarray  # its row of emissions
    support: np.ndarray  # (places, states) the states that are possible there
    is_cut: np.ndarray  # whether the sequence is cut there, since only one state is possible
    is_first: np.ndarray  # of its sequence
    is_last: np.ndarray
    in_head: np.ndarray
    ends_head: np.ndarray
    is_factored: np.ndarray  # whether its emission is the same in all possible states
    log_emission: Expr  # in the first of the possible states


class StateSets(NamedTuple):
    """The distinct sets of states, and the two sets between which each place's step goes."""

    members: np.ndarray  # (sets, states)
    before: np.ndarray  # (places,)
    after: np.ndarray  # (places,)


class Patterns(NamedTuple):
    """The distinct patterns, and the factor that is taken out of the pattern at each place."""

    at_place: np.ndarray  # (places,)
    edges: Edges  # each weighs the probability of a move, times its emission's over the factor
    log_factor: Expr  # (places,)


def lay_out_places(
    transitions: Expr,
    step: np.ndarray,
    log_emissions: Expr,
    emission: np.ndarray,
    support: np.ndarray,
    split: np.ndarray,
    unpooled: bool,
) -> Places:
    """Lay the steps of all sequences end to end.

    `support` (sequences, steps, states) says which states are possible. The other arguments are
    those of `pooling.log_likelihoods`.
    """
    is_inside = step >= 0
    sequence, time = np.nonzero(is_inside)
    support = support[is_inside]
    is_first = np.diff(sequence, prepend=-1) > 0
    in_head = time <= split[sequence]

    row = _first_equal(log_emissions.nodes)[emission[is_inside]]
    emitted = log_emissions.nodes[row]
    in_first_state = emitted[np.arange(len(row)), support.argmax(axis=1)]
    differs = support & (emitted != in_first_state[:, None])
    log_emission = Expr(log_emissions.tape, in_first_state)
    is_factored = in_head & ~differs.any(axis=1)
    is_cut = support.sum(axis=1) == 1
    if unpooled:  # a logarithm that no other sequence shares costs more than it saves
        is_factored &= ~_is_log_of_node(log_emission)
        is_cut[:] = False

    return Places(
        matrix=_first_equal(transitions.nodes)[step[is_inside]],
        row=row,
        support=support,
        is_cut=is_cut,
        is_first=is_first,
        is_last=np.roll(is_first, -1),
        in_head=in_head,
        ends_head=time == split[sequence],
        is_factored=is_factored,
        log_emission=log_emission,
    )


def _first_equal(array: np.ndarray) -> np.ndarray:
    """Return, for each item along the first axis, the position of the first item that equals it."""
    flat = array.reshape(len(array), -1)
    number, first = distinct(*flat.T)
    return first[number]


def _is_log_of_node(logs: Expr) -> np.ndarray:
    """Return whether each is the log of a number that the tape has, and so cannot underflow."""
    is_recorded_log = logs.tape.log_arguments(logs.nodes) != NO_NODE
    return is_recorded_log | (logs.nodes == LOG_ZERO)


def number_state_sets(places: Places) -> StateSets:
    """Number the distinct sets of possible states. A step of a tail goes between all states."""
    all_states = np.ones(places.support.shape[1], bool)
    members = np.vstack([all_states, places.support])
    number, first = distinct(*np.packbits(members, axis=1).T)
    after = np.where(places.in_head, number[1:], _ALL_STATES)
    follows_a_place = places.in_head & ~places.is_first
    before = np.where(follows_a_place, np.roll(after, 1), _ALL_STATES)
    return StateSets(members[first], before, after)


def find_patterns(
    transitions: Expr, log_emissions: Expr, places: Places, sets: StateSets
) -> Patterns:
    """Find the distinct patterns, and record the weights of their edges."""
    row_in_pattern = np.where(places.is_factored, -1, places.row)
    # `example` is one place that has each pattern.
    at_place, example = distinct(
        places.matrix, row_in_pattern, sets.before, sets.after, places.in_head
    )
    matrix = places.matrix[example]
    tape = log_emissions.tape

    # The arrays of emissions are (patterns, states).
    emitted = log_emissions.nodes[places.row[example]]
    can_leave = sets.members[sets.before[example]]
    can_enter = sets.members[sets.after[example]] & (emitted != LOG_ZERO)
    emitted = np.where(places.is_factored[example, None], ZERO, emitted)
    log_emission = Expr(tape, np.where(can_enter, emitted, LOG_ZERO))

    is_certain = log_emission.nodes == ZERO
    is_moderate = _is_log_of_node(log_emission) | is_certain
    is_extreme = ~is_moderate.all(axis=1)
    peak = _peaks(log_emission, may_underflow=is_extreme & ~is_certain.any(axis=1))
    scaled_emission = exp(log_emission - peak[:, None])

    # The arrays of moves are (patterns, old state, new state).
    can_move = (transitions.nodes != ZERO)[matrix]
    can_move &= can_leave[:, :, None] & can_enter[:, None, :]
    # A head flows from the old state to the new, and a tail from the new to the old.
    is_forwards = places.in_head[example]
    by_target = np.where(is_forwards[:, None, None], can_move.swapaxes(1, 2), can_move)
    pattern, target, source = np.nonzero(by_target)
    old = np.where(is_forwards[pattern], source, target)
    new = np.where(is_forwards[pattern], target, source)

    edges = Edges(
        bounds=np.searchsorted(pattern, np.arange(len(example) + 1)),
        source=source,
        target=target,
        weight=transitions[matrix[pattern], old, new] * scaled_emission[pattern, new],
        is_extreme=is_extreme,
    )
    log_factor = where(places.is_factored, places.log_emission, peak[at_place])
    return Patterns(at_place, edges, tape.lift(log_factor))


def _peaks(log_emission: Expr, may_underflow: np.ndarray) -> Expr:
    """Return what to subtract from each row of logs, so that its exponentials do not all underflow.

    That is the row's greatest value if it `may_underflow`, and otherwise 0.
    """
    greatest = log_emission[may_underflow].max(axis=1)
    peaks = scatter(may_underflow, at_least(greatest, _MIN_PEAK))
    return log_emission.tape.lift(peaks)
