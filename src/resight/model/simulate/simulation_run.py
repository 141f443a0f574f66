"""A single run of a simulation, which takes some animals through the seasons together.

In each season the animals move to new states, and are seen or missed. Of those that are seen, the
crew records *readings*, such as the breeding state and the tags. Arrays here have a *row* for each
simulated history, and each row has the covariates of one real animal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from resight.engine.hmm.paths import choose
from resight.model.encounters.record import BLANK, RETAGGED, Columns, Record, assign_cells
from resight.model.markov.matrices import Matrices
from resight.model.markov.structure import Structure
from resight.model.protocols.intervals import NO_FATE, SimulatedLives
from resight.model.protocols.observations import FirstDetection
from resight.model.simulate.conditioning import Conditioning
from resight.model.simulate.new_marks import NewMarks
from resight.model.simulate.recording_process import RecordingProcess

_TRIES_AT_ONCE = 1000  # in drawing observations until each animal is seen


class FirstCapture(NamedTuple):
    """The first capture of each row: its time, the animal's quadrature node, and its state."""

    time: np.ndarray
    node: np.ndarray
    state: np.ndarray


@dataclass
class SimulationRun:
    """The state of a simulation, which changes from season to season.

    Attributes
    ----------
    matrices, set_count, matrix_set
        Several sets of matrices, their number, and the set that each row uses. The sets are
        interleaved: the matrix for covariate pattern c in set k is at `c * set_count + k`.
    animals : (rows,)
        The real animal that each row copies.
    record
        What has been drawn so far.
    conditioning
        The real capture events, if every step is to be drawn given those.
    marks
        The brands and chips of the animals, if the crew gives new ones.
    """

    structure: Structure
    recording: RecordingProcess
    matrices: Matrices[np.ndarray]
    set_count: int
    matrix_set: np.ndarray
    animals: np.ndarray
    first_capture: FirstCapture
    record: Record
    rng: np.random.Generator
    conditioning: Conditioning | None = None
    marks: NewMarks | None = None

    def __post_init__(self) -> None:
        self.state = self.first_capture.state.copy()
        self.last_alive = self.first_capture.time.copy()

    def run(self) -> Record:
        """Simulate every season, and return the whole record."""
        occasions = self.structure.occasions
        for time in range(len(occasions.seasons)):
            is_entry = self.first_capture.time == time
            is_marked = self.first_capture.time <= time
            is_followed = occasions.followed[:, time].take(self.animals) & is_marked
            is_searched = occasions.searched[:, time].take(self.animals) & is_followed
            self._move(is_followed & ~is_entry, time)
            if self.marks:  # a mark counts from the season after it is given
                self.matrix_set = self.marks.matrix_set
            self._detect(is_searched, is_entry, time)
            self._handle_those_seen(is_searched, time)
        return self._with_interval_observations()

    def _matrix_index(self, rows: np.ndarray, time: int) -> np.ndarray:
        """Return each row's index into the first axis of the `matrices`, in one season."""
        node = self.first_capture.node[rows]
        context = self.structure.contexts.at(self.record, self.animals[rows], time, node, rows)
        matrix_index = context * self.set_count + self.matrix_set[rows]
        if self.marks:
            self.marks.refuse_without_rate(matrix_index)
        return matrix_index

    def _write(self, rows: np.ndarray, time: int, columns: Columns) -> None:
        for name, values in columns.items():
            assign_cells(self.record[name], (rows, time), values)

    def _move(self, may_move: np.ndarray, time: int) -> None:
        """Draw the states in a season of the rows that were alive in the season before."""
        states = self.structure.states
        rows = np.flatnonzero(may_move & (self.state < states.living))
        self.last_alive[rows] = time - 1
        last_state = self.state[rows]
        matrix_index = self._matrix_index(rows, max(time - 1, 0))
        # This is `transitions[matrix_index, last_state]`, by a flat index.
        by_origin = self.matrices.transitions.reshape(-1, states.size)
        chances = by_origin.take(matrix_index * states.size + last_state, axis=0)
        if self.conditioning:
            node = self.first_capture.node[rows]
            self.state[rows] = self.conditioning.draw_states(
                chances, self.record, rows, time, node, last_state, self.rng
            )
        else:
            self.state[rows] = choose(chances, self.rng)

    def _detect(self, is_searched: np.ndarray, is_entry: np.ndarray, time: int) -> None:
        """Draw the observations of the rows that are looked for, and can be seen, in a season."""
        rows = np.flatnonzero(is_searched & self.structure.states.in_sight[self.state])
        if self.conditioning:
            node = self.first_capture.node[rows]
            is_seen = self.conditioning.draw_seen(
                self.record, rows, time, node, self.state[rows], self.rng
            )
            surely_seen = rows[is_seen]
        else:
            surely_seen = rows[is_entry[rows]]
            others = rows[~is_entry[rows]]
            self._write(others, time, self._draw_observations(others, time))
        if len(surely_seen):
            self._write(surely_seen, time, self._draw_observations_given_seen(surely_seen, time))

    def _draw_observations(self, rows: np.ndarray, time: int, is_seen: bool = False) -> Columns:
        """Draw the columns of every observation for some rows, perhaps given that each is seen."""
        parts = self.structure.parts
        cell = (self._matrix_index(rows, time), self.state[rows])
        drawn: Columns = {}
        for part, quantities in zip(parts.observations, self.matrices.quantities, strict=True):
            given = {name: values[cell] for name, values in quantities.items()}
            if is_seen and part is parts.detection:
                drawn |= parts.first_detection.draw_seen(given, time, self.rng)
            else:
                drawn |= part.draw(given, drawn, time, self.rng)
        return drawn

    def _draw_observations_given_seen(self, rows: np.ndarray, time: int) -> Columns:
        """Draw the observations of rows that are seen: directly if possible, or else by rejection."""
        if isinstance(self.structure.parts.detection, FirstDetection):
            return self._draw_observations(rows, time, is_seen=True)
        return _draw_until_seen(lambda index: self._draw_observations(rows[index], time), len(rows))

    def _handle_those_seen(self, is_searched: np.ndarray, time: int) -> None:
        """Read, retag and mark the rows that are seen in a season, and end the histories that end."""
        rows = np.flatnonzero(self.record["seen"][:, time] == 1)
        drawn = self.record.on_occasions(rows, time)
        self._write(rows, time, self._draw_readings(rows, drawn, time))
        if self.marks:
            self.marks.give(rows[is_searched[rows]], time, self.rng)
        ends = self.structure.occasions.first_captures.ends_history(drawn, is_searched[rows])
        unreported_dead = self.structure.states.size - 1
        self.state[rows[ends]] = unreported_dead

    def _draw_readings(self, rows: np.ndarray, drawn: Record, time: int) -> Columns:
        """Draw what the crew reads off some animals that it sees, and how it retags them.

        Each reading may be left blank. At entry it is blank if the real animal's was, and later if
        a matched real sighting's was, unless the model has its own chance of recording it.
        """
        structure = self.structure
        parts = structure.parts
        cell = (self._matrix_index(rows, time), self.state[rows])
        if not parts.readings:
            return {}
        animal = self.animals[rows]
        is_entry = structure.occasions.entry[animal, time]
        filled_like_donors = self.recording.draw_filled_in(animal, time, self.rng)

        readings: Columns = {}
        for name, shown in parts.shown_factors.items():
            was_filled = structure.record[name][animal, time] != BLANK
            is_filled = np.where(is_entry, was_filled, filled_like_donors[name])
            if name in self.matrices.recording:
                is_given = is_entry & ~parts.entries[shown.factor].is_unknown[animal]
                by_chance = self.rng.random(len(rows)) < self.matrices.recording[name][cell]
                is_filled = np.where(is_given, is_filled, by_chance)
            if name in parts.misreadings:
                misreading = parts.misreadings[name]
                looks = self._draw_looks(misreading.looks_column(), drawn, animal, time)
                code_chances = self.matrices.misreading[name][cell]
                readings |= misreading.draw(code_chances, is_filled * looks, self.rng)
            else:
                level = structure.states.codes[shown.factor][self.state[rows]]
                readings[name] = np.where(is_filled, shown.codes[level], BLANK)
        if parts.release:
            readings[RETAGGED] = self._draw_retagging(readings, animal, time)
        return readings

    def _draw_looks(
        self, column: str | None, drawn: Record, animal: np.ndarray, time: int
    ) -> np.ndarray:
        """Draw how many times each animal's factor is read. At entry that is the real number."""
        if column is None:
            return np.ones(len(animal), int)
        like_donors = self.recording.draw_looks(column, drawn, animal, time, self.rng)
        is_entry = self.structure.occasions.entry[animal, time]
        return np.where(is_entry, np.maximum(drawn[column], 1), like_donors)

    def _draw_retagging(self, readings: Columns, animal: np.ndarray, time: int) -> np.ndarray:
        """Draw the column `RETAGGED`, which is 0 for no retagging. At entry it is the real value."""
        release = self.structure.parts.release
        assert release is not None
        tags_found = {name: readings[name] for name in release.deciding_columns()}
        like_donors = self.recording.draw_retagging(tags_found, animal, time, self.rng)

        possible_by_code = [np.ones(len(animal), bool)]  # Code 0 is always possible.
        for mask in release.possible_releases():
            possible_by_code.append(mask[animal, time])
        is_possible = np.array(possible_by_code)[like_donors, np.arange(len(animal))]
        after_entry = like_donors * is_possible
        is_entry = self.structure.occasions.entry[animal, time]
        return np.where(is_entry, self.structure.record[RETAGGED][animal, time], after_entry)

    def _with_interval_observations(self) -> Record:
        """Return the record with what is learnt between seasons, such as the deaths reported."""
        states = self.structure.states
        # A fate is any dead state but the last, which is for deaths that are never reported.
        has_a_fate = (self.state >= states.first_dead) & (self.state < states.size - 1)
        lives = SimulatedLives(
            fate=np.where(has_a_fate, self.state - states.first_dead, NO_FATE),
            last_alive=self.last_alive,
            last_followed=self.structure.occasions.last_time[self.animals],
        )
        columns = dict(self.record)
        for sampler in self.recording.interval_samplers:
            columns |= sampler(lives, self.record, self.rng)
        return Record(columns)


def _draw_until_seen(draw: Callable[[np.ndarray], Columns], count: int) -> Columns:
    """Draw by rejection until each of `count` animals is seen. `draw` takes their indices."""
    columns = {name: values.copy() for name, values in draw(np.arange(count)).items()}
    while True:
        unseen = np.flatnonzero(columns["seen"] == 0)
        if not len(unseen):
            return columns
        tries = unseen.repeat(max(_TRIES_AT_ONCE // len(unseen), 1))
        drawn = draw(tries)
        successes = np.flatnonzero(drawn["seen"])
        done, first_success = np.unique(tries[successes], return_index=True)
        for name, values in drawn.items():
            columns[name][done] = values[successes[first_success]]
