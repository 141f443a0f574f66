"""The histories of the animals that were caught, out of a population that holds others too.

Each animal's term is P(its history) / P(it is ever caught), as in Huggins (1989). So the number of
animals is no parameter. A census works it out afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from resight.engine.expression import Array, log
from resight.errors import InputError, listing
from resight.formula.priors.prior import Theta
from resight.model.abundance.census import Census
from resight.model.abundance.headcount import Headcount
from resight.model.abundance.population_simulator import PopulationSimulator
from resight.model.abundance.season_by_season import SeasonBySeasonCensus
from resight.model.abundance.unmarked import (
    Unmarked,
    add_unmarked,
    chance_ever_caught,
    first_capture_chances,
    unmarked_of,
)
from resight.model.abundance.whole_population import WholePopulationCensus
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.markov.matrices import Matrices, Reachable
from resight.model.markov.refusals import CHECK_IDENTIFIERS, empty_surveys
from resight.model.markov.structure import Structure
from resight.model.observed_data import ObservedData
from resight.model.protocols.processes import FormulaByGroup
from resight.model.simulate.recording_process import RecordingProcess
from resight.model.simulate.simulator import Simulator
from resight.study.tables import Tables

# These columns of `animals` would contradict a new history whose first capture is in another
# season.
_COLUMNS_OF_ONE_HISTORY = ["birth_season", "brand_season", "chip_season"]


@dataclass(frozen=True)
class AbundanceHmm(HiddenMarkovModel):
    """A hidden Markov model that explains first captures. A replicate has as many animals."""

    outcome_name: ClassVar[str] = "captures"
    simulator_class: ClassVar[type[Simulator]] = PopulationSimulator

    @classmethod
    def compute_matrices(
        cls, structure: Structure, theta: Theta, reachable: Reachable
    ) -> Matrices[Array]:
        """Return the usual matrices, with the chances of arriving and of a first capture."""
        matrices = super().compute_matrices(structure, theta, reachable)
        return add_unmarked(structure, theta, matrices, reachable)

    def conditioned[A: Array](
        self, matrices: Matrices[A], log_probabilities: Array, real_animal: np.ndarray | None = None
    ) -> Array:
        """Return the log probability of each history, given that the animal was caught."""
        course = self.structure.unseen_courses.of_animal
        if real_animal is not None:
            course = course[real_animal]
        return log_probabilities - log(chance_ever_caught(self.structure, matrices))[course]

    def refusals(self) -> list[str]:
        """Refuse a study with no recapture, unless it has removals, and any empty survey."""
        record = self.record
        refusals = []
        has_recaptures = (self.outcome(record) > 1).any()
        if not (has_recaptures or record.lost.any() or record.known_dead.any()):
            refusals.append(
                "No animal was caught twice, and without recaptures the data say nothing of how "
                f"many were missed. {CHECK_IDENTIFIERS}"
            )
        return refusals + empty_surveys(self.structure)

    @property
    def sample_size(self) -> int:
        """The captures, as MARK counts them; or in a closed population, every animal on every visit."""
        occasions = self.structure.occasions
        if occasions.survey_count == 1:
            trials = self.structure.parts.first_detection.trials()[occasions.surveyed]
            return len(self.units) * int(trials[0])
        return int(self.outcome(self.record).sum())

    def outcome(self, record: Record) -> np.ndarray:
        """Return the number of times that each animal is caught."""
        return self.structure.parts.first_detection.captures(record).sum(1)

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the outcomes of a whole replicate from each draw, since there is no short cut."""
        return ObservedData.outcomes(self, draws, rng)

    def simulate_fieldwork(
        self, recording: RecordingProcess, x: np.ndarray, rng: np.random.Generator
    ) -> Record:
        """Draw the histories that a crew would record. It gives no new marks."""
        return self.simulator_class(self.structure, recording).replicate(self.matrices_at(x), rng)

    def _simulated_animals(self, real_animals: pd.DataFrame, record: Record) -> pd.DataFrame:
        """Return the table `animals`, with a record's own first captures and losses."""
        occasions = self.structure.occasions
        animals = real_animals.drop(columns="last_season", errors="ignore")
        if occasions.first_captures.from_arrival and occasions.survey_count > 1:
            animals = animals.drop(columns=_COLUMNS_OF_ONE_HISTORY, errors="ignore")
        animals["first_season"] = occasions.seasons[record.first_seen]
        is_lost = record.lost.any(1)
        if is_lost.any():
            animals["last_season"] = np.where(is_lost, occasions.seasons[record.last_seen], np.nan)
        return animals

    @cached_property
    def whole_census(self) -> Census:
        """The census of the real animals, not split into groups."""
        return self.census()

    def census(
        self, by: Sequence[str] = (), record: Record | None = None, animal_count: int | None = None
    ) -> Census:
        """Return a census that is split `by` some columns or factors.

        It is of the real record or another, and of all its animals or only the first so many.
        """
        headcount = Headcount.split_by(self.structure, by)
        needed = self.newcomers_needed_for(by)
        if needed:
            raise InputError(
                f"{needed.rate} does not go by {listing(by)}, so every group would be given the "
                f"same trend. To split the numbers, set {needed.rate} = '{needed.formula}'."
            )
        is_counted = np.arange(len(self.units)) < (animal_count or len(self.units))
        from_arrival = self.structure.occasions.first_captures.from_arrival
        census_class = WholePopulationCensus if from_arrival else SeasonBySeasonCensus
        return census_class(self, record or self.record, headcount, is_counted.astype(float))

    def newcomers_needed_for(self, by: Sequence[str]) -> FormulaByGroup | None:
        """Return any formula that newcomers still need before numbers can be split."""
        newcomers = self.structure.parts.newcomers
        if newcomers is None:
            return None
        animals = self.structure.occasions.animals
        columns = [name for name in by if name in animals]
        varying = [name for name in columns if animals[name].nunique(dropna=False) > 1]
        return newcomers.formula_by_group(varying)

    def chance_caught(self, x: np.ndarray) -> np.ndarray:
        """Return the chance that an animal like each real one is ever caught."""
        by_course = np.asarray(chance_ever_caught(self.structure, self.matrices_at(x)))
        return by_course[self.structure.unseen_courses.of_animal]

    def share_rarely_caught(self, max_chance: float, x: np.ndarray) -> float:
        """Return the share of the population whose chance of ever being caught is under a limit.

        That chance is taken for each kind of animal and each first state.
        """
        structure = self.structure
        matrices = self.matrices_at(x)
        unmarked = unmarked_of(matrices)

        # From here on, arrays are of shape (first state, courses, nodes).
        is_first_state = np.eye(structure.states.living)[:, None, None, None, :]
        by_first_state = Unmarked(unmarked.arriving * is_first_state, unmarked.chance_seen)
        first_captures = first_capture_chances(structure, matrices.transitions, by_first_state)
        arrives_and_is_caught = np.asarray(first_captures).sum((-1, -2))
        arrives = by_first_state.arriving.sum((-1, -2))
        course_sizes = np.bincount(structure.unseen_courses.of_animal, 1 / self.chance_caught(x))
        numbers = arrives * course_sizes[:, None] * structure.quadrature.weights
        is_rarely_caught = arrives_and_is_caught < max_chance * arrives
        return float(numbers[is_rarely_caught].sum() / numbers.sum())

    def simulate_population(self, x: np.ndarray, size: int, rng: np.random.Generator) -> Tables:
        """Simulate a study of so many animals in all, with the covariates that the real ones imply."""
        if not self.structure.occasions.first_captures.from_arrival:
            raise InputError(
                "form = 'kendall' has no super_population. Leave it out, to keep the real first "
                "seasons."
            )
        chance_caught = self.chance_caught(x)
        stands_for = 1 / chance_caught
        in_population = rng.multinomial(size, stands_for / stands_for.sum())
        caught = rng.binomial(in_population, np.minimum(chance_caught, 1))
        real_animal = np.repeat(np.arange(len(caught)), caught)
        if not len(real_animal):
            raise InputError(
                f"None of {size:,} animals was caught. Raise super_population, or detection."
            )
        record = self.simulator.histories(real_animal, self.matrices_at(x), rng)
        return self.as_study(record, real_animal)
