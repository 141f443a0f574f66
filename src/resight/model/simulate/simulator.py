"""Simulating histories for a study's animals: plainly, given the real events, or with new marks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resight.engine.hmm.paths import choose
from resight.errors import InputError
from resight.model.encounters.record import Record
from resight.model.markov.matrices import Matrices, interleave
from resight.model.markov.structure import Structure
from resight.model.simulate.capture_events import CaptureEvents
from resight.model.simulate.conditioning import Conditioning, chance_missed
from resight.model.simulate.new_marks import NewMarks, given_column
from resight.model.simulate.recording_process import RecordingProcess
from resight.model.simulate.simulation_run import FirstCapture, SimulationRun

_HISTORIES_AT_ONCE = 1000  # that are drawn together, given the real events


@dataclass(frozen=True)
class Simulator:
    """A simulator of the animals of a `structure`, each of which enters as it really did."""

    structure: Structure
    recording: RecordingProcess

    @cached_property
    def events(self) -> CaptureEvents | None:
        """The real losses on capture and new marks, if there are any."""
        return CaptureEvents.find(self.structure.occasions, self.structure.record.seen)

    def replicate(self, matrices: Matrices[np.ndarray], rng: np.random.Generator) -> Record:
        """Draw a history for each animal, which ends where the real one does, seen then or not."""
        everyone = np.arange(self.structure.occasions.animal_count)
        return self.histories(everyone, matrices, rng)

    def fair_replicates(
        self, matrix_sets: Sequence[Matrices[np.ndarray]], rng: np.random.Generator
    ) -> list[Record]:
        """Draw a record from each set of matrices, given the real events.

        They are drawn together, which is quicker in a small study.
        """
        animal_count = self.structure.occasions.animal_count
        animals = np.tile(np.arange(animal_count), len(matrix_sets))
        matrices = interleave(matrix_sets)
        record = self.histories(animals, matrices, rng, len(matrix_sets))
        if self.events:
            missed = np.stack([chance_missed(self.structure, one) for one in matrix_sets], axis=1)
            self._redraw_given_events(record, self.events, matrices, missed, rng)
        starts = range(0, len(animals), animal_count)
        return [record.at(slice(start, start + animal_count)) for start in starts]

    def with_new_marks(
        self, matrix_sets: Sequence[Matrices[np.ndarray]], rng: np.random.Generator
    ) -> Record:
        """Draw histories in which the crew gives marks. Each combination has a set of matrices."""
        occasions = self.structure.occasions
        matrices = interleave(matrix_sets)
        marks = NewMarks.at_entry(occasions, self.recording.marking, matrices)
        everyone = np.arange(occasions.animal_count)
        columns = dict(self.histories(everyone, matrices, rng, len(matrix_sets), marks=marks))
        for mark, given in marks.given.items():
            columns[given_column(mark)] = given
        return Record(columns)

    def histories(
        self,
        animals: np.ndarray,
        matrices: Matrices[np.ndarray],
        rng: np.random.Generator,
        set_count: int = 1,
        conditioning: Conditioning | None = None,
        marks: NewMarks | None = None,
    ) -> Record:
        """Draw a record with a row like each of some real animals, which may repeat.

        The matrices may be several interleaved sets. Each then serves an equal stretch of the rows,
        or the rows with one combination of `marks`, or those that `conditioning` gives it.
        """
        if conditioning:
            matrix_set = conditioning.matrix_set
            first_capture = self._draw_entries_given(
                conditioning, animals, matrices, set_count, rng
            )
        else:
            equal_stretches = np.arange(set_count).repeat(len(animals) // set_count)
            matrix_set = marks.matrix_set if marks else equal_stretches
            first_capture = self._draw_first_captures(animals, matrices, set_count, matrix_set, rng)
        run = SimulationRun(
            structure=self.structure,
            recording=self.recording,
            matrices=matrices,
            set_count=set_count,
            matrix_set=matrix_set,
            animals=animals,
            first_capture=first_capture,
            record=self._opening_record(animals, first_capture.time),
            rng=rng,
            conditioning=conditioning,
            marks=marks,
        )
        return run.run()

    def _opening_record(self, animals: np.ndarray, first_time: np.ndarray) -> Record:
        """Return the record before anything is drawn, which holds only the real first captures."""
        record = self.structure.blank_record(len(animals))
        rows = np.arange(len(animals))
        for name, real in self.structure.record.on_occasions(animals, first_time).items():
            record[name][rows, first_time] = real
        return record

    def _draw_first_captures(
        self,
        animals: np.ndarray,
        matrices: Matrices[np.ndarray],
        set_count: int,
        matrix_set: np.ndarray,
        rng: np.random.Generator,
    ) -> FirstCapture:
        """Draw each animal's own effect, and its state at its real entry."""
        weights = self.structure.quadrature.weights
        node = rng.choice(len(weights), len(animals), p=weights)
        matrix = self.structure.entry_matrix(animals, node) * set_count + matrix_set
        state = choose(matrices.transitions[matrix, 0], rng)
        return FirstCapture(self.structure.occasions.first_time[animals], node, state)

    def _draw_entries_given(
        self,
        conditioning: Conditioning,
        animals: np.ndarray,
        matrices: Matrices[np.ndarray],
        set_count: int,
        rng: np.random.Generator,
    ) -> FirstCapture:
        """Draw each animal's own effect and its state at entry together, given its real events."""
        structure = self.structure
        first_time = structure.occasions.first_time[animals]
        weights = structure.quadrature.weights
        matrix = structure.entry_matrix(animals[:, None], np.arange(len(weights)))
        initial = matrices.transitions[matrix * set_count + conditioning.matrix_set[:, None], 0]
        chances = weights[:, None] * initial * conditioning.at_entry(first_time)
        chances = chances.reshape(len(animals), -1)

        is_possible = chances.sum(1) > 0
        if not is_possible.all():
            name = structure.occasions.animal_names[animals[~is_possible][0]]
            raise InputError(
                f"Under these parameters, animal {name} could not be caught when it really was."
            )
        node, state = np.divmod(choose(chances, rng), structure.states.size)
        return FirstCapture(first_time, node, state)

    def _redraw_given_events(
        self,
        record: Record,
        events: CaptureEvents,
        matrices: Matrices[np.ndarray],
        missed: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Give some plain replicates, which stand end to end, the real events and no others.

        They agree with most animals' events already. The rest are drawn again, which is slower.
        """
        set_count = missed.shape[1]
        rows = np.arange(len(record.seen))
        matrix_set, animal = np.divmod(rows, self.structure.occasions.animal_count)
        waiting = np.flatnonzero(~events.accept(animal, record.seen, rng))
        repeats = 1
        while len(waiting):
            tries = waiting[: _HISTORIES_AT_ONCE // repeats].repeat(repeats)
            conditioning = Conditioning.filter_backwards(
                self.structure, matrices, missed, events, animal[tries], matrix_set[tries]
            )
            drawn = self.histories(animal[tries], matrices, rng, set_count, conditioning)
            is_accepted = rng.random(len(tries)) < conditioning.acceptance
            done, first_accepted = np.unique(tries[is_accepted], return_index=True)
            for name, values in drawn.items():
                record[name][done] = values[is_accepted][first_accepted]
            waiting = np.setdiff1d(waiting, done)
            if not is_accepted.all():
                room_for_each = max(_HISTORIES_AT_ONCE // max(len(waiting), 1), 1)
                repeats = min(4 * repeats, room_for_each)
