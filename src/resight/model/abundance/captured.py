"""The histories of the animals that were caught, out of a population that holds others too."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from resight.errors import InputError, listing
from resight.model.abundance.census import Census
from resight.model.abundance.headcount import Headcount
from resight.model.abundance.season_by_season import SeasonBySeason
from resight.model.abundance.whole_population import WholePopulation
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.markov.unmarked import Unmarked, ever_seen, first_captures
from resight.model.observed_data import Data
from resight.model.protocols import ByGroup
from resight.model.simulate.simulated_study import as_study
from resight.study.tables import Tables


@dataclass(frozen=True)
class Captured(HiddenMarkovModel):
    """Each animal's term is given that it was caught, so a replicate has as many animals, with new
    first captures.
    """

    outcome_name: ClassVar[str] = "captures"

    @property
    def sample_size(self) -> int:
        """As program MARK counts it: all the captures; or in a closed population, every animal on
        every visit.
        """
        detection, surveyed = (
            self.structure.roles.first_detection,
            self.structure.occasions.surveyed,
        )
        if surveyed.sum() == 1:
            return len(self.units) * int(detection.trials()[surveyed][0])
        return int(self.outcome(self.record).sum())

    def outcome(self, record: Record) -> np.ndarray:
        """How often each animal is caught."""
        return self.structure.roles.first_detection.captures(record).sum(1)

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """From whole replicates."""
        return Data.outcomes(self, draws, rng)

    @cached_property
    def whole_census(self) -> Census:
        """That of the real animals, not split."""
        return self.census()

    def census(
        self, by: Sequence[str] = (), record: Record | None = None, first: int | None = None
    ) -> Census:
        """Split `by` some columns or factors; of the real record or another; of all its animals or
        the `first` few.
        """
        kind = WholePopulation if self.structure.occasions.from_arrival else SeasonBySeason
        times = 1.0 * (np.arange(len(self.units)) < (first or len(self.units)))
        headcount = Headcount.of(self.structure, by)
        if wanted := self.newcomers_by(by):
            raise InputError(
                f"{wanted.rate} does not go by {listing(by)}, so every group would be given the "
                f"same trend. To split the numbers, set {wanted.rate} = '{wanted.formula}'."
            )
        return kind(self, record or self.record, headcount, times)

    def newcomers_by(self, by: Sequence[str]) -> ByGroup | None:
        """Return the change that the newcomers need before numbers can be split `by` some names, if
        they need one.
        """
        newcomers = self.structure.roles.newcomers
        animals = self.structure.occasions.animals
        columns = [
            name for name in by if name in animals and animals[name].nunique(dropna=False) > 1
        ]
        return newcomers.by_group(columns) if newcomers else None

    def chance_caught(self, x: np.ndarray) -> np.ndarray:
        """Of an animal like each real one, as (animals,)."""
        matrices = self.matrices_at(x)
        assert matrices.unmarked is not None
        by_course = np.asarray(ever_seen(self.structure, matrices.transitions, matrices.unmarked))
        return by_course[self.structure.courses.of_animal]

    def share_under(self, chance: float, x: np.ndarray) -> float:
        """The share of the population that has under this chance of ever being caught, by its kind
        and first state.
        """
        structure, matrices = self.structure, self.matrices_at(x)
        assert matrices.unmarked is not None
        arriving, seen = matrices.unmarked
        by_state = arriving * np.eye(structure.states.living)[:, None, None, None, :]
        caught = np.asarray(
            first_captures(structure, matrices.transitions, Unmarked(by_state, seen))
        ).sum((-1, -2))
        there = by_state.sum((-1, -2))  # (state, course, node)
        animals = np.bincount(structure.courses.of_animal, 1 / self.chance_caught(x))
        numbers = there * animals[:, None] * structure.quadrature.weights
        return float(numbers[caught < chance * there].sum() / numbers.sum())

    def from_population(self, x: np.ndarray, size: int, rng: np.random.Generator) -> Tables:
        """A simulated study of so many animals in all, which have the covariates that the real ones
        stand for.
        """
        if not self.structure.occasions.from_arrival:
            raise InputError(
                "form = 'kendall' has no super_population. Leave it out, to keep the real first "
                "seasons."
            )
        chance = self.chance_caught(x)
        there = rng.multinomial(size, 1 / chance / (1 / chance).sum())
        like = np.repeat(np.arange(len(chance)), rng.binomial(there, np.minimum(chance, 1)))
        if not len(like):
            raise InputError(
                f"None of {size:,} animals was caught. Raise super_population, or detection."
            )
        return as_study(
            self.structure, self.simulator.histories(like, self.matrices_at(x), rng), like
        )
