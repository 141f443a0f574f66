"""Simulating the animals that are caught out of a population, first captures included."""

import numpy as np

from resight.engine.hmm.paths import choose
from resight.model.abundance.unmarked import first_capture_chances, unmarked_of
from resight.model.encounters.record import Record
from resight.model.markov.matrices import Matrices, one_set
from resight.model.simulate.simulation_run import FirstCapture
from resight.model.simulate.simulator import Simulator


class PopulationSimulator(Simulator):
    """A simulator that draws each first capture, given that the animal is caught at all.

    So no history is drawn and then thrown away.
    """

    @property
    def events(self) -> None:
        """The real capture events to keep, which are none, since this model draws its own losses."""

    def _opening_record(self, animals: np.ndarray, first_time: np.ndarray) -> Record:
        """Return a record in which nothing is seen yet."""
        return self.structure.blank_record(len(animals))

    def _draw_first_captures(
        self,
        animals: np.ndarray,
        matrices: Matrices[np.ndarray],
        set_count: int,
        matrix_set: np.ndarray,
        rng: np.random.Generator,
    ) -> FirstCapture:
        """Draw the time of each first capture, with the animal's own effect and its state then."""
        courses = self.structure.unseen_courses
        weights = self.structure.quadrature.weights[:, None, None]
        by_set = []
        for index in range(set_count):
            own = one_set(matrices, index, set_count)
            chances = first_capture_chances(self.structure, own.transitions, unmarked_of(own))
            by_set.append(np.asarray(chances) * weights)

        course = courses.of_animal[animals]
        course_count, *outcome_shape = by_set[0].shape
        flat_chances = np.array(by_set).reshape(set_count, course_count, -1)
        outcome = choose(flat_chances[matrix_set, course], rng)
        node, step, state = np.unravel_index(outcome, outcome_shape)
        return FirstCapture(courses.time[course, step], node, state)
