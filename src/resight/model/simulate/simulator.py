"""New histories from a hidden Markov model, with the real entries, and kept as the real crew keeps
them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.engine.expression import concatenate, scatter
from resight.engine.hmm.counting import count_emissions
from resight.engine.hmm.paths import choose
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.errors import InputError
from resight.model.encounters.record import BLANK, RETAGGED, Record, put
from resight.model.markov.matrices import Matrices, interleaved, one_set
from resight.model.markov.sequences import chance_unseen
from resight.model.markov.structure import Structure
from resight.model.markov.unmarked import first_captures
from resight.model.protocols import Columns, FirstDetection
from resight.model.simulate.capture_events import Events
from resight.model.simulate.conditioning import Conditioning, chance_missed
from resight.model.simulate.death_reports import Found
from resight.model.simulate.new_marks import NewMarks, given_column
from resight.model.simulate.recording_process import RecordingProcess

_AT_ONCE = 1000  # histories that are drawn together, given the real events


class _Met(NamedTuple):
    """The animals that are seen in one season, with what has been drawn of their `rows` so far."""

    animals: np.ndarray
    time: int
    context: np.ndarray
    state: np.ndarray
    rows: Record


class _Beginning(NamedTuple):
    """Each animal's first capture: its place in the seasons, the node of the quadrature, and the
    state.
    """

    time: np.ndarray
    node: np.ndarray
    state: np.ndarray


@dataclass(frozen=True)
class Simulator:
    """Draws histories for the animals of a `structure`, which a crew with these `habits` writes
    down.
    """

    structure: Structure
    habits: RecordingProcess

    @cached_property
    def events(self) -> Events | None:
        """The real losses on capture and new marks, if there are any.

        A model that counts animals draws its own.
        """
        occasions = self.structure.occasions
        return (
            None if occasions.counts_animals else Events.of(occasions, self.structure.record.seen)
        )

    def replicate(self, matrices: Matrices[np.ndarray], rng: np.random.Generator) -> Record:
        """A history for each animal, which ends where the real one does, seen then or not."""
        return self.histories(np.arange(len(self.structure.occasions.names)), matrices, rng)

    def fair_replicates(
        self, each: Sequence[Matrices[np.ndarray]], rng: np.random.Generator
    ) -> list[Record]:
        """One from `each` of these, given the real events.

        To draw them at once is quicker in a small study.
        """
        count = len(self.structure.occasions.names)
        animals = np.tile(np.arange(count), len(each))
        matrices = interleaved(each)
        record = self.histories(animals, matrices, rng, len(each))
        if self.events:
            missed = np.stack([chance_missed(self.structure, one) for one in each], axis=1)
            self._redraw_given_events(record, self.events, matrices, missed, rng)
        return [record.at(slice(k * count, (k + 1) * count)) for k in range(len(each))]

    def _redraw_given_events(
        self,
        record: Record,
        events: Events,
        matrices: Matrices[np.ndarray],
        missed: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Give some plain replicates, end to end, the real losses on capture and new marks, and no
        others.

        They agree with most animals' events already. The rest are drawn again given theirs, which
        is slower.
        """
        sets = missed.shape[1]
        own_set, animal = np.divmod(
            np.arange(len(record.seen)), len(self.structure.occasions.names)
        )
        waiting = np.flatnonzero(~events.allow(animal, record.seen, rng))
        repeats = 1
        while len(waiting):
            tries = waiting[: _AT_ONCE // repeats].repeat(repeats)
            conditioning = Conditioning.of(
                self.structure, matrices, missed, events, animal[tries], own_set[tries]
            )
            drawn = self.histories(animal[tries], matrices, rng, sets, conditioning)
            accepted = rng.random(len(tries)) < conditioning.acceptance
            done, first = np.unique(tries[accepted], return_index=True)
            for name, values in drawn.items():
                record[name][done] = values[accepted][first]
            waiting = np.setdiff1d(waiting, done)
            if not accepted.all():
                repeats = min(4 * repeats, max(_AT_ONCE // max(len(waiting), 1), 1))

    def with_new_marks(
        self, each: Sequence[Matrices[np.ndarray]], rng: np.random.Generator
    ) -> Record:
        """Histories in which the crew gives brands and chips.

        There are matrices for `each` combination of those.
        """
        matrices = interleaved(each)
        marks = NewMarks.at_entry(self.structure.occasions, self.habits.marking, matrices)
        everyone = np.arange(len(self.structure.occasions.names))
        record = self.histories(everyone, matrices, rng, len(each), marks=marks)
        return Record(
            {**record, **{given_column(mark): given for mark, given in marks.given.items()}}
        )

    def histories(
        self,
        animals: np.ndarray,
        matrices: Matrices[np.ndarray],
        rng: np.random.Generator,
        sets: int = 1,
        conditioning: Conditioning | None = None,
        marks: NewMarks | None = None,
    ) -> Record:
        """A record with a row for each of `animals`, which may repeat.

        Each is caught at least once.

        The matrices may be so many `sets`, `interleaved`. Each then serves an equal stretch of the
        animals, or else those with one combination of `marks`. With `conditioning`, which says whom
        each serves, every step is drawn given the real events.
        """
        structure, occasions, states = (
            self.structure,
            self.structure.occasions,
            self.structure.states,
        )
        if conditioning:
            own_set = conditioning.own_set
            first, node, state = self._beginning_given(conditioning, animals, matrices, sets, rng)
        else:
            own_set = marks.own_set if marks else np.arange(sets).repeat(len(animals) // sets)
            first, node, state = self._beginning(animals, matrices, rng, sets, own_set)
        record, last_alive = structure.blank(len(animals)), first.copy()
        if not occasions.counts_animals:
            for name, real in structure.record.on(animals, first).items():
                record[name][np.arange(len(animals)), first] = real

        def context(rows: np.ndarray, t: int) -> np.ndarray:
            found = (
                structure.contexts.at(record, animals[rows], t, node[rows], rows) * sets
                + own_set[rows]
            )
            if marks:
                marks.refuse_without_rate(found)
            return found

        def write(rows: np.ndarray, t: int, columns: Columns) -> None:
            for name, values in columns.items():
                put(record[name], (rows, t), values)

        leaving = matrices.transitions.reshape(-1, states.size)
        for t in range(len(occasions.seasons)):
            entry, active = first == t, occasions.active[:, t].take(animals) & (first <= t)
            watched = occasions.watched[:, t].take(animals) & active
            moving = np.flatnonzero(active & ~entry & (state < states.living))
            last_alive[moving] = t - 1
            chances = leaving.take(
                context(moving, max(t - 1, 0)) * states.size + state[moving], axis=0
            )
            if conditioning:
                state[moving] = conditioning.next_states(
                    chances, record, moving, t, node[moving], state[moving], rng
                )
            else:
                state[moving] = choose(chances, rng)
            if marks:  # a mark counts from the season after it is given
                own_set[:] = marks.own_set

            sought = np.flatnonzero(watched & states.in_sight[state])
            if conditioning:
                certain = sought[
                    conditioning.are_seen(record, sought, t, node[sought], state[sought], rng)
                ]
            else:
                certain = sought[entry[sought]]
                known = sought[~entry[sought]]
                write(known, t, self._observed(matrices, context(known, t), state[known], t, rng))
            if len(certain):
                write(
                    certain,
                    t,
                    self._observed_if_seen(matrices, context(certain, t), state[certain], t, rng),
                )

            seen = np.flatnonzero(record["seen"][:, t] == 1)
            met = _Met(animals[seen], t, context(seen, t), state[seen], record.on(seen, t))
            write(seen, t, self._written_down(matrices, met, rng))
            if marks:
                marks.give(seen[watched[seen]], t, rng)
            if occasions.are_releases:
                state[seen[watched[seen]]] = states.size - 1
            state[seen[met.rows.lost]] = states.size - 1
        if self.habits.reports is None:
            return record
        found = np.flatnonzero((state >= states.living) & (state < states.size - 1))
        exact = Found(
            found,
            last_alive[found],
            last_alive[found],
            state[found] - states.living - states.waiting,
        )
        reported = self.habits.reports.blurred(
            exact, record.last_seen, occasions.last[animals], rng
        )
        return Record({**record, **reported.columns(record["seen"].shape)})

    def _beginning(
        self,
        animals: np.ndarray,
        matrices: Matrices[np.ndarray],
        rng: np.random.Generator,
        sets: int,
        own_set: np.ndarray,
    ) -> _Beginning:
        structure, weights = self.structure, self.structure.quadrature.weights
        if matrices.unmarked is None:
            node = rng.choice(len(weights), len(animals), p=weights)
            state = choose(
                matrices.transitions[structure.first_matrix(animals, node) * sets + own_set, 0], rng
            )
            return _Beginning(structure.occasions.first[animals], node, state)
        chances = np.array([self._first_captures(one_set(matrices, k, sets)) for k in range(sets)])
        course = structure.courses.of_animal[animals]
        chosen = choose(chances.reshape(*chances.shape[:2], -1)[own_set, course], rng)
        node, step, state = np.unravel_index(chosen, chances.shape[2:])
        return _Beginning(structure.courses.time[course, step], node, state)

    def _first_captures(self, matrices: Matrices[np.ndarray]) -> np.ndarray:
        """Return the chance of each first capture, as (courses, nodes, steps, living states)."""
        assert matrices.unmarked is not None
        chances = np.asarray(
            first_captures(self.structure, matrices.transitions, matrices.unmarked)
        )
        return chances * self.structure.quadrature.weights[:, None, None]

    def _beginning_given(
        self,
        conditioning: Conditioning,
        animals: np.ndarray,
        matrices: Matrices[np.ndarray],
        sets: int,
        rng: np.random.Generator,
    ) -> _Beginning:
        """Draw each animal's node and state at entry together, given its real events."""
        structure = self.structure
        first = structure.occasions.first[animals]
        weights = structure.quadrature.weights
        first_matrix = structure.first_matrix(animals[:, None], np.arange(len(weights)))
        at_entry = matrices.transitions[first_matrix * sets + conditioning.own_set[:, None], 0]
        chances = (weights[:, None] * at_entry * conditioning.at_entry(first)).reshape(
            len(animals), -1
        )
        if not (possible := chances.sum(1) > 0).all():
            name = structure.occasions.names[animals[~possible][0]]
            raise InputError(
                f"Under these parameters, animal {name} could not be caught when it really was."
            )
        node, state = np.divmod(choose(chances, rng), structure.states.size)
        return _Beginning(first, node, state)

    def _observed_if_seen(
        self,
        matrices: Matrices[np.ndarray],
        context: np.ndarray,
        state: np.ndarray,
        t: int,
        rng: np.random.Generator,
    ) -> Columns:
        """Draw the observations of animals that are seen: directly if the detection can, or else
        until each is.
        """
        if isinstance(self.structure.roles.detection, FirstDetection):
            return self._observed(matrices, context, state, t, rng, is_seen=True)
        columns = {
            name: values.copy()
            for name, values in self._observed(matrices, context, state, t, rng).items()
        }
        while len(waiting := np.flatnonzero(columns["seen"] == 0)):
            tries = waiting.repeat(max(_AT_ONCE // len(waiting), 1))
            drawn = self._observed(matrices, context[tries], state[tries], t, rng)
            seen = np.flatnonzero(drawn["seen"])
            done, first = np.unique(tries[seen], return_index=True)
            for name, values in drawn.items():
                columns[name][done] = values[seen[first]]
        return columns

    def _observed(
        self,
        matrices: Matrices[np.ndarray],
        context: np.ndarray,
        state: np.ndarray,
        t: int,
        rng: np.random.Generator,
        is_seen: bool = False,
    ) -> Columns:
        roles, drawn = self.structure.roles, dict[str, np.ndarray]()
        for part, quantities in zip(roles.observations, matrices.quantities, strict=True):
            given = {name: values[context, state] for name, values in quantities.items()}
            if is_seen and part is roles.detection:
                drawn |= roles.first_detection.draw_seen(given, t, rng)
            else:
                drawn |= part.draw(given, drawn, t, rng)
        return drawn

    def _written_down(
        self, matrices: Matrices[np.ndarray], met: _Met, rng: np.random.Generator
    ) -> Columns:
        """What the crew reads off the animals that it has `met`, and what it does to them."""
        i, t, context, state, _ = met
        structure, real, roles = self.structure, self.structure.record, self.structure.roles
        if not roles.readings:
            return {}
        entry, usual = structure.occasions.entry[i, t], self.habits.filled_in(i, t, rng)
        found: Columns = {}
        for name, shown in roles.shown.items():
            filled = np.where(entry, real[name][i, t] != BLANK, usual[name])
            if name in matrices.told:
                given = entry & ~structure.unsure(shown.factor)[i]
                filled = np.where(
                    given, filled, rng.random(len(i)) < matrices.told[name][context, state]
                )
            if part := roles.misreadings.get(name):
                looks = filled * self._looks(part.looks(), met, rng)
                found |= part.written(matrices.misread[name][context, state], looks, rng)
            else:
                found[name] = np.where(
                    filled, shown.codes[structure.states.codes[shown.factor][state]], BLANK
                )
        if roles.release:
            wanted = self.habits.retagged(
                {name: found[name] for name in roles.release.decided_by()}, i, t, rng
            )
            offered = np.array(
                [np.ones(len(i), bool), *(where[i, t] for where in roles.release.offered())]
            )
            found[RETAGGED] = np.where(
                entry, real[RETAGGED][i, t], wanted * offered[wanted, np.arange(len(i))]
            )
        return found

    def _looks(self, column: str | None, met: _Met, rng: np.random.Generator) -> np.ndarray:
        """How often each animal is looked at, if it is at all: at entry as it really was, and later
        like others.
        """
        if column is None:
            return np.ones(len(met.animals), int)
        usual = self.habits.looked_at(column, met.rows, met.animals, met.time, rng)
        return np.where(
            self.structure.occasions.entry[met.animals, met.time],
            np.maximum(met.rows[column], 1),
            usual,
        )


def count_resightings(
    structure: Structure,
    matrices: Matrices[Expr],
    inputs: Expr,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """How often each animal is seen again or found dead, in one replicate for each draw, as (draws,
    animals).

    It is far quicker than whole histories, but knows nothing of retagging or of losses on capture.
    """
    contexts, animals = structure.contexts, np.arange(len(structure.occasions.names))
    seen = inputs.tape.lift(scatter(matrices.observable, 1 - chance_unseen(structure, matrices)))
    program = Program(inputs, concatenate([matrices.transitions.reshape(-1), seen.reshape(-1)]))
    counts = []
    for x in draws:
        moves, emits = np.split(program(x), [matrices.transitions.nodes.size])
        node = rng.choice(contexts.width, len(animals), p=structure.quadrature.weights)
        counted = count_emissions(
            moves.reshape(matrices.transitions.shape),
            emits.reshape(seen.shape),
            contexts.variants[:, 0],
            structure.occasions.watched,
            structure.first_matrix(animals, node),
            node,
            contexts.width,
            int(rng.integers(2**32)),
        )
        counts.append(counted)
    return np.array(counts)
