"""Drawing histories given the real losses on capture and new marks: filtering backwards, and
sampling forwards.

The backward pass finds the chance of an animal's real events still to come, from each state in each
season. A simulation that weights every step by those chances draws from the conditional
distribution, however rare the events.

Retagging is the crew's habit, and has no matrix. So the pass takes the most favourable retagging at
each sighting, and a history is accepted with the ratio of its own chance to that bound. Without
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
from resight.model.simulate.capture_events import Events


def chance_missed(structure: Structure, matrices: Matrices[np.ndarray]) -> np.ndarray:
    """Return the chance that an animal goes unseen, as (contexts, states)."""
    missed = np.ones((len(structure.contexts), structure.states.size))
    missed[:, : structure.states.living][matrices.observable] = np.asarray(
        chance_unseen(structure, matrices)
    )
    return missed


@dataclass(frozen=True)
class Conditioning:
    """The chances of the real events of some animals, up to a constant for each animal and season.

    Attributes
    ----------
    unseen, seen : (seasons, seen the season before or not, animals, nodes, states)
        The joint chance of going unseen, or of being seen, and of the events from then on.
    ahead : (seasons, seen the season before or not, seen or not, animals, nodes, states)
        The bound on the chance of the events after each season.
    acceptance : (animals,)
        The chance with which to accept each history. `next_states` lowers it as the history is
        drawn.
    own_set : (animals,)
        Which of the interleaved sets of matrices serves each.
    """

    unseen: np.ndarray
    seen: np.ndarray
    ahead: np.ndarray
    acceptance: np.ndarray
    own_set: np.ndarray

    @classmethod
    def of(
        cls,
        structure: Structure,
        matrices: Matrices[np.ndarray],
        missed: np.ndarray,
        events: Events,
        animals: np.ndarray,
        own_set: np.ndarray,
    ) -> Conditioning:
        """Filter backwards for these `animals`, which may repeat.

        The matrices are interleaved sets, and `missed` is their `chance_missed`, as (contexts,
        sets, states).
        """
        occasions = structure.occasions
        width = structure.contexts.width
        seasons = len(occasions.seasons)
        sets = missed.shape[1]

        # As (seasons, seen before, retagged, animals, nodes). Where an animal is not followed, any
        # context will do.
        variants = np.moveaxis(structure.contexts.variants[:, :, animals], -1, 0)
        contexts = np.maximum(variants, 0)[..., None] * width + np.arange(width)
        memory = contexts.shape[1]  # 2 if a rate goes by `seen_before`, and otherwise 1
        unseen = np.zeros((seasons, memory, len(animals), width, structure.states.size))
        seen = np.zeros_like(unseen)
        ahead = np.ones((seasons, memory, 2, *unseen.shape[2:]))

        for t in reversed(range(seasons)):
            going_on = np.flatnonzero(occasions.going_on[animals, t])
            if len(going_on):
                following = (unseen[t + 1] + seen[t + 1])[:, going_on, ..., None]
                moves = matrices.transitions[
                    contexts[t][:, :, going_on] * sets + own_set[going_on, None]
                ]
                ahead[t, :, 0][:, going_on] = (moves[:, 0] @ following[0])[..., 0]
                ahead[t, :, 1][:, going_on] = (moves @ following[-1])[..., 0].max(1)

            watched = occasions.watched[animals, t, None, None]
            entry = occasions.entry[animals, t, None, None]
            chance_seen = np.where(watched, 1 - missed[contexts[t, :, 0], own_set[:, None]], entry)
            if_unseen = ~(events.seen[animals, t, None, None] & watched)
            if_seen = (events.uneventful[animals, t] * ~events.unseen[animals, t])[:, None, None]
            unseen[t] = (1 - chance_seen) * if_unseen * ahead[t, :, 0]
            seen[t] = chance_seen * if_seen * ahead[t, :, 1]

            scale = np.maximum((unseen[t] + seen[t]).max((0, 2, 3)), np.finfo(float).tiny)[
                :, None, None
            ]
            unseen[t] /= scale
            seen[t] /= scale
        return cls(unseen, seen, ahead, np.ones(len(animals)), own_set)

    def at_entry(self, first: np.ndarray) -> np.ndarray:
        """Return the chance of each animal's events from its `first` season on, as (animals, nodes,
        states).
        """
        return self.seen[first, 0, np.arange(len(first))]

    def next_states(
        self,
        chances: np.ndarray,
        record: Record,
        rows: np.ndarray,
        t: int,
        node: np.ndarray,
        state: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw the states in season `t` of some `rows`, from the `chances` of moving out of the
        `state` before.
        """
        before = self._seen_before(record, rows, t)
        weights = chances * (self.unseen[t, before, rows, node] + self.seen[t, before, rows, node])
        bound = self.ahead[
            t - 1,
            self._seen_before(record, rows, t - 1),
            record["seen"][rows, t - 1],
            rows,
            node,
            state,
        ]
        total = weights.sum(1)
        self.acceptance[rows] *= total / np.maximum(bound, np.finfo(float).tiny)
        # a history with no way on is rejected
        return choose(np.where(total[:, None] > 0, weights, chances), rng)

    def are_seen(
        self,
        record: Record,
        rows: np.ndarray,
        t: int,
        node: np.ndarray,
        state: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw which of some `rows` are seen in season `t`, in the `state` that each then has."""
        place = (t, self._seen_before(record, rows, t), rows, node, state)
        return rng.random(len(rows)) * (self.unseen[place] + self.seen[place]) < self.seen[place]

    def _seen_before(self, record: Record, rows: np.ndarray, t: int) -> np.ndarray:
        return record["seen"][rows, t - 1] * (self.seen.shape[1] - 1)
