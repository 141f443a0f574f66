"""Drawing histories given the real capture events, by filtering backwards and sampling forwards.

The backward pass finds the chance of an animal's real events still to come, from each state in each
season. A simulation that weights every step by those chances draws from the conditional
distribution, however rare the events are.

Retagging is the crew's choice, and has no matrix. So the pass takes the most favourable retagging
at each sighting, and a history is accepted with the ratio of its own chance to that bound. Without
retagging, every history is accepted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from resight.engine.hmm.paths import choose
from resight.model.encounters.record import Record
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import chance_unseen
from resight.model.markov.structure import Structure
from resight.model.simulate.capture_events import CaptureEvents

_TINY = np.finfo(float).tiny


def chance_missed(structure: Structure, matrices: Matrices[np.ndarray]) -> np.ndarray:
    """Return the chance that an animal goes unseen, of shape (contexts, states)."""
    missed = np.ones((len(structure.contexts), structure.states.size))
    of_living = missed[:, : structure.states.living]
    of_living[matrices.observable] = np.asarray(chance_unseen(structure, matrices))
    return missed


@dataclass(frozen=True)
class Conditioning:
    """The chances of some animals' real events, up to a constant for each animal and season.

    The axis "seen before" has length 2 if a rate depends on `seen_before`, and otherwise 1.

    Attributes
    ----------
    if_unseen, if_seen : (seasons, seen before, animals, nodes, states)
        The joint chance of going unseen, or of being seen, and of the events from then on.
    bound_ahead : (seasons, seen before, seen now, animals, nodes, states)
        The bound on the chance of the events after each season.
    acceptance : (animals,)
        The chance with which to accept each history. `draw_states` lowers it as that is drawn.
    matrix_set : (animals,)
        Which of the interleaved sets of matrices serves each animal.
    """

    if_unseen: np.ndarray
    if_seen: np.ndarray
    bound_ahead: np.ndarray
    acceptance: np.ndarray
    matrix_set: np.ndarray

    @classmethod
    def filter_backwards(
        cls,
        structure: Structure,
        matrices: Matrices[np.ndarray],
        missed: np.ndarray,
        events: CaptureEvents,
        animals: np.ndarray,
        matrix_set: np.ndarray,
    ) -> Conditioning:
        """Run the backward pass for some animals, which may repeat.

        The matrices are interleaved sets. `missed` is their `chance_missed`, of shape (contexts,
        sets, states).
        """
        occasions = structure.occasions
        node_count = structure.contexts.node_count
        season_count = len(occasions.seasons)
        set_count = missed.shape[1]

        # The contexts are (seasons, seen before, retagged, animals, nodes). Where an animal is not
        # followed, any context will do.
        variants = np.moveaxis(structure.contexts.variants[:, :, animals], -1, 0)
        contexts = np.maximum(variants, 0)[..., None] * node_count + np.arange(node_count)
        leading_shape = (season_count, contexts.shape[1])
        trailing_shape = (len(animals), node_count, structure.states.size)
        if_unseen = np.zeros(leading_shape + trailing_shape)
        if_seen = np.zeros(leading_shape + trailing_shape)
        bound_ahead = np.ones((*leading_shape, 2, *trailing_shape))

        for time in reversed(range(season_count)):
            ahead_if_unseen = bound_ahead[time, :, 0]
            ahead_if_seen = bound_ahead[time, :, 1]
            going_on = np.flatnonzero(occasions.followed_to_next[animals, time])
            if len(going_on):
                from_next = (if_unseen[time + 1] + if_seen[time + 1])[:, going_on, ..., None]
                matrix = contexts[time][:, :, going_on] * set_count + matrix_set[going_on, None]
                moves = matrices.transitions[matrix]
                ahead_if_unseen[:, going_on] = (moves[:, 0] @ from_next[0])[..., 0]
                ahead_if_seen[:, going_on] = (moves @ from_next[-1])[..., 0].max(1)

            occasion = (animals, time, None, None)
            is_searched = occasions.searched[occasion]
            chance_detected = 1 - missed[contexts[time, :, 0], matrix_set[:, None]]
            chance_seen = np.where(is_searched, chance_detected, occasions.entry[occasion])
            may_be_unseen = ~(events.must_be_seen[occasion] & is_searched)
            agrees_if_seen = events.chance_uneventful[occasion] * ~events.must_be_unseen[occasion]
            if_unseen[time] = (1 - chance_seen) * may_be_unseen * ahead_if_unseen
            if_seen[time] = chance_seen * agrees_if_seen * ahead_if_seen

            greatest = (if_unseen[time] + if_seen[time]).max((0, 2, 3))
            scale = np.maximum(greatest, _TINY)[:, None, None]
            if_unseen[time] /= scale
            if_seen[time] /= scale
        return cls(if_unseen, if_seen, bound_ahead, np.ones(len(animals)), matrix_set)

    def at_entry(self, first_time: np.ndarray) -> np.ndarray:
        """Return the chance of each animal's events from its entry on, as (animals, nodes, states)."""
        return self.if_seen[first_time, 0, np.arange(len(first_time))]

    def draw_states(
        self,
        chances: np.ndarray,
        record: Record,
        rows: np.ndarray,
        time: int,
        node: np.ndarray,
        last_state: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw the states of some rows in a season, from the plain `chances` of moving into each."""
        now = (time, self._seen_before(record, rows, time), rows, node)
        weights = chances * (self.if_unseen[now] + self.if_seen[now])
        total = weights.sum(1)

        last_time = time - 1
        seen_before_last = self._seen_before(record, rows, last_time)
        seen_last = record["seen"][rows, last_time]
        bound = self.bound_ahead[last_time, seen_before_last, seen_last, rows, node, last_state]
        self.acceptance[rows] *= total / np.maximum(bound, _TINY)

        # A history with no way on takes any step, since it will be rejected.
        return choose(np.where(total[:, None] > 0, weights, chances), rng)

    def draw_seen(
        self,
        record: Record,
        rows: np.ndarray,
        time: int,
        node: np.ndarray,
        state: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw which of some rows are seen in a season, given the state that each then has."""
        now = (time, self._seen_before(record, rows, time), rows, node, state)
        total = self.if_unseen[now] + self.if_seen[now]
        return rng.random(len(rows)) * total < self.if_seen[now]

    def _seen_before(self, record: Record, rows: np.ndarray, time: int) -> np.ndarray:
        """Return each row's index on the axis "seen before"."""
        last_index = self.if_seen.shape[1] - 1
        return record["seen"][rows, time - 1] * last_index
