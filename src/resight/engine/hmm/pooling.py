"""The log-likelihood of many hidden Markov sequences, with all repeated work shared.

The likelihood of one sequence is a product of matrices (Zucchini, MacDonald and Langrock 2016,
Hidden Markov Models for Time Series):

    L = 1ᵀ M[1] M[2] … M[T] 1        M[t] = transition[t] diag(emission[t])

Pooling rearranges these products so that sequences share their parts, and changes no value.

1. States that a sequence cannot be in are pruned, which makes each M sparse.
2. Wherever only one state remains, the product splits into two numbers. So the sequence is *cut*
   there into *pieces*, ln L is the sum of their logs, and equal pieces are computed once. For the
   Cormack-Jolly-Seber model, this is the reduction of capture histories to an m-array.
3. An emission that is the same in all remaining states is factored out of its M, and becomes a
   plain term of the sum.
4. Each sequence is split into a *head* and a *tail*, such as the seasons after an animal was last
   seen. Heads are multiplied from the left, so pieces that begin alike share their forward vectors,
   in a tree. Tails are multiplied from the right, and share their backward vectors in another.

Each cut costs a logarithm, which pays only if its piece is shared. So *unpooled* sequences, which
have rates of their own, are not cut.

`places.py` finds the distinct M, which it calls patterns, and `trees.py` multiplies them.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.expression import concatenate, scatter
from resight.engine.hmm.places import (
    Places,
    StateSets,
    find_patterns,
    lay_out_places,
    number_state_sets,
)
from resight.engine.hmm.trees import ROOT, Generation, Tree, add_branches
from resight.engine.kernel.encoding import LOG_ZERO, ZERO
from resight.engine.numbering import distinct
from resight.engine.tape import Expr


class ImpossibleSequences(Exception):
    """No path of states explains these `sequences` as far as these `steps`."""

    def __init__(self, sequences: np.ndarray, steps: np.ndarray) -> None:
        super().__init__(f"Sequence {sequences[0]} is impossible at step {steps[0]}.")
        self.sequences = sequences
        self.steps = steps


def log_likelihoods(
    transitions: Expr,
    step: np.ndarray,
    log_emissions: Expr,
    emission: np.ndarray,
    split: np.ndarray,
    unpooled: bool = False,
) -> Expr:
    """Return each sequence's log-likelihood, of shape (sequences,).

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
    unpooled : bool
        Whether few sequences share their matrices, so that `engine/blocks.py` is to sum them. It
        too affects speed alone.

    Raises
    ------
    ImpossibleSequences
        If some sequence has a probability of exactly zero, whatever the inputs.
    """
    can_move = transitions.nodes != ZERO
    can_emit = (log_emissions.nodes != LOG_ZERO)[emission]
    support = _possible_states(can_move, step, can_emit)
    places = lay_out_places(transitions, step, log_emissions, emission, support, split, unpooled)
    sets = number_state_sets(places)
    patterns = find_patterns(transitions, log_emissions, places, sets)

    generations, vector_at_place = _plan_trees(places, patterns.at_place)
    state_count = transitions.shape[1]
    tree = Tree.from_generations(patterns.edges, generations, state_count, elementwise=unpooled)
    pieces = _cut_pieces(places, sets, vector_at_place)
    log_pieces = _log_pieces(tree, pieces, sets)

    head_piece_count = pieces.ends_here.sum()
    terms_by_place = [
        scatter(pieces.ends_here, log_pieces[:head_piece_count]),
        scatter(pieces.lone_tail_follows, log_pieces[head_piece_count:]),
        patterns.log_factor,
    ]
    terms_by_step = [scatter(step >= 0, terms) for terms in terms_by_place]
    return concatenate(terms_by_step).sum(axis=1)


def _possible_states(can_move: np.ndarray, step: np.ndarray, can_emit: np.ndarray) -> np.ndarray:
    """Return whether any path of positive probability passes through each (sequence, step, state).

    `can_move` has the shape (matrices, states, states), and `can_emit` that of the result.
    """
    is_inside = step >= 0
    step_count = step.shape[1]
    support = np.zeros(can_emit.shape, bool)

    # Keep the states that can be reached from the past.
    current = np.ones_like(support[:, 0])
    for t in range(step_count):
        active = is_inside[:, t]
        moves = current[active, :, None] & can_move[step[active, t]]
        current[active] = moves.any(axis=1) & can_emit[active, t]
        support[active, t] = current[active]

    is_stuck = is_inside & ~support.any(axis=2)
    if is_stuck.any():
        sequences = np.flatnonzero(is_stuck.any(axis=1))
        raise ImpossibleSequences(sequences, steps=is_stuck[sequences].argmax(axis=1))

    # Of those, keep the states from which the future can be reached.
    for t in range(step_count - 1, 0, -1):
        active = is_inside[:, t]
        moves = can_move[step[active, t]] & support[active, t][:, None, :]
        support[active, t - 1] &= moves.any(axis=2)
    return support


def _plan_trees(places: Places, pattern: np.ndarray) -> tuple[list[Generation], np.ndarray]:
    """Return the distinct forward and backward vectors, and the vector that each place results in.

    Heads grow forwards from the root, and start afresh after each cut. Tails grow backwards from
    it.
    """
    generations: list[Generation] = []
    vector = np.zeros(len(pattern), int)

    heads = places.in_head
    starts_afresh = places.is_first | np.roll(places.is_cut, 1)
    vector[heads] = add_branches(generations, pattern[heads], starts_afresh[heads])

    tails = np.flatnonzero(~heads)[::-1]
    vector[tails] = add_branches(generations, pattern[tails], places.is_last[tails])
    return generations, vector


class _Pieces(NamedTuple):
    """The factors of the likelihood: each a forward times a backward vector, over a set of states.

    First come the pieces of heads, the last of which takes in the tail. Then come the tails that
    follow a cut, each of which is a piece alone.
    """

    ends_here: np.ndarray  # (places,) where a piece of a head ends
    lone_tail_follows: np.ndarray  # (places,)
    forward: np.ndarray  # (pieces,)
    backward: np.ndarray  # (pieces,)
    state_set: np.ndarray  # (pieces,)


def _cut_pieces(places: Places, sets: StateSets, vector: np.ndarray) -> _Pieces:
    """Return the pieces of all sequences, given the vector that each place results in."""
    tail_follows = places.ends_head & ~places.is_last
    tail_vector = np.where(tail_follows, np.roll(vector, -1), ROOT)
    joined_tail_vector = np.where(places.is_cut, ROOT, tail_vector)
    ends_here = places.in_head & (places.is_cut | places.ends_head)
    lone_tail_follows = places.is_cut & (tail_vector != ROOT)
    roots = np.full(lone_tail_follows.sum(), ROOT)
    return _Pieces(
        ends_here=ends_here,
        lone_tail_follows=lone_tail_follows,
        forward=np.concatenate([vector[ends_here], roots]),
        backward=np.concatenate([joined_tail_vector[ends_here], tail_vector[lone_tail_follows]]),
        state_set=np.concatenate([sets.after[ends_here], sets.after[lone_tail_follows]]),
    )


def _log_pieces(tree: Tree, pieces: _Pieces, sets: StateSets) -> Expr:
    """Return the log of each piece, of shape (pieces,). Equal pieces are recorded once."""
    number, first = distinct(pieces.forward, pieces.backward, pieces.state_set)
    states = sets.members[pieces.state_set[first]]
    logs = tree.log_products(pieces.forward[first], pieces.backward[first], states)
    return logs[number]
