"""The census of Kendall's robust design, in which newcomers are not modelled.

Each season's captures stand for the animals that were missed in that season. An animal stands for
others in its own state, which is drawn given its history. Any `(1 | animal)` is integrated out.
"""

from functools import cached_property

import numpy as np

from resight.engine.expression import Array, exp
from resight.engine.numbering import distinct
from resight.model.abundance.census import (
    CERTAIN,
    Census,
    CensusInputs,
    CensusSpread,
    Cohorts,
    animals_missed,
)
from resight.model.abundance.headcount import Counts
from resight.model.abundance.unmarked import unmarked_of
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import lay_out_sequences


class SeasonBySeasonCensus(Census):
    """A census whose `chance_caught` is for one season, of shape (contexts, living states)."""

    def spread(self, x: np.ndarray) -> CensusSpread:
        """Return the spread, where each animal caught is in a state by chance and stands for others."""
        cohorts = self._cohorts
        inputs = self._inputs_at(x)
        in_state = self._state_chances_when_seen(inputs)
        chance = np.where(in_state > 0, inputs.chance_caught[0, self._context], 1)

        # An animal and those it stands for are geometric, with mean 1 / p and square (2 − p) / p².
        itself = self._as_counts(in_state)
        mean = self._as_counts(in_state / chance)
        mean_square = self._as_counts(in_state * (2 - chance) / chance**2)
        variance = {}
        least = {}
        for name in mean:
            own_variance = mean_square[name] - mean[name] ** 2
            variance[name] = self._sum_by_group(cohorts, cohorts.size, own_variance)
            least[name] = self._sum_by_group(cohorts, cohorts.size, itself[name] > CERTAIN)
        return CensusSpread(variance, least)

    @cached_property
    def _cohorts(self) -> Cohorts:
        return self._cohort_for_each_animal(self.record).pooled()

    @cached_property
    def _seen(self) -> np.ndarray:
        """A mask (cohorts, seasons) of where each cohort is seen."""
        return self.record.seen[self._cohorts.animal]

    @cached_property
    def _context(self) -> np.ndarray:
        """The context (cohorts, seasons) of each sighting, not counting the quadrature's nodes."""
        contexts = self.structure.contexts
        time = np.arange(self._seen.shape[1])
        at_first_node = contexts.at(self.record, self._cohorts.animal[:, None], time)
        return np.where(self._seen, at_first_node // contexts.node_count, 0)

    def _inputs[A: Array](self, matrices: Matrices[A]) -> CensusInputs[Array]:
        weights = self.structure.quadrature.weights
        chance_seen = unmarked_of(matrices).chance_seen
        by_node = chance_seen.reshape(-1, len(weights), chance_seen.shape[-1])
        chance_caught = (by_node * weights[:, None]).sum(1)
        sequences = lay_out_sequences(self.structure, matrices, self.record)
        return CensusInputs(matrices.transitions, exp(sequences.log_emissions), chance_caught)

    def _count(self, inputs: CensusInputs[np.ndarray], rng: np.random.Generator | None) -> Counts:
        cohorts = self._cohorts
        draw_count = len(inputs.chance_caught)

        # Sightings share a bin if they are of one group and in one context.
        cohort, time = np.nonzero(self._seen)
        group = self.headcount.group[cohorts.animal[cohort]]
        context = self._context[self._seen]
        bins = np.full(self._seen.shape, -1)
        bins[self._seen], example = distinct(group, context)

        sizes = np.tile(cohorts.size, (draw_count, 1))
        caught, _ = self._tally(inputs, cohorts, sizes, bins, rng)
        chance_caught = inputs.chance_caught[:, context[example]]
        present = caught + animals_missed(caught, chance_caught, rng)

        season_count = self._seen.shape[1]
        living = np.zeros((draw_count, self.headcount.group_count, season_count, caught.shape[-1]))
        by_group_and_season = np.moveaxis(living, 0, 2)
        np.add.at(by_group_and_season, (group[example], time[example]), np.moveaxis(present, 0, 1))
        return self._as_counts(living)

    def _unknowable(self, x: np.ndarray) -> Counts:
        """Return where nothing was caught to scale up. A state never caught spoils every total."""
        cohorts = self._cohorts
        caught = self._as_counts(self._state_chances_when_seen(self._inputs_at(x)))
        unknowable = {}
        for name, values in caught.items():
            unknowable[name] = self._sum_by_group(cohorts, cohorts.size, values) == 0
        if "abundance_by_state" in unknowable:
            is_never_caught = unknowable["abundance_by_state"].all((0, 1, 2, 4))
            if is_never_caught.any():
                unknowable["abundance"] = np.array(True)
        return unknowable

    def _state_chances_when_seen(self, inputs: CensusInputs[np.ndarray]) -> np.ndarray:
        """Return each cohort's chance of each state where it is seen, and 0 in other seasons."""
        in_state, _ = self._chances_for_one(inputs, self._cohorts)
        return in_state * self._seen[..., None]

    def _as_counts(self, living: np.ndarray) -> Counts:
        """Return the numbers for some living animals. This census knows of no arrivals."""
        return self.headcount.counts(living, arrived=living)
