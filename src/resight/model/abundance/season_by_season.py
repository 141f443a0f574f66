"""The census where newcomers are not modelled: each season's captures stand for the animals that
were missed in it.
"""

from functools import cached_property

import numpy as np

from resight.engine.expression import Array, exp
from resight.engine.numbering import distinct
from resight.engine.tape import Expr
from resight.model.abundance.census import CERTAIN, Census, Chances, Cohorts, Spread, stood_for
from resight.model.abundance.headcount import Counts
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import sequences


class SeasonBySeason(Census):
    """An animal stands for others in its own state, which is drawn given its history. (1 | animal)
    is summed out.
    """

    @cached_property
    def _cohorts(self) -> Cohorts:
        return self._each_animal(self.record).pooled()

    @cached_property
    def _sightings(self) -> tuple[np.ndarray, np.ndarray]:
        """For each (cohort, season): whether it is seen, and its context among those of the first
        node.
        """
        animal, contexts = self._cohorts.animal, self.structure.contexts
        seen = self.record.seen[animal]
        context = (
            contexts.at(self.record, animal[:, None], np.arange(seen.shape[1])) // contexts.width
        )
        return seen, np.where(seen, context, 0)

    def _chances[A: (Expr, np.ndarray)](self, matrices: Matrices[A]) -> Chances[Array]:
        assert matrices.unmarked is not None
        weights, seen = self.structure.quadrature.weights, matrices.unmarked.seen
        caught = (seen.reshape(-1, len(weights), seen.shape[-1]) * weights[:, None]).sum(1)
        emissions = exp(sequences(self.structure, matrices, self.record).log_emissions)
        return Chances(matrices.transitions, emissions, caught)

    def _counts(self, chances: Chances[np.ndarray], rng: np.random.Generator | None) -> Counts:
        cohorts, (seen, context), draws = self._cohorts, self._sightings, len(chances.caught)
        cohort, t = np.nonzero(seen)
        group, bins = self.headcount.group[cohorts.animal[cohort]], np.full(seen.shape, -1)
        bins[seen], first = distinct(group, context[seen])
        caught = self._tally(chances, cohorts, np.tile(cohorts.size, (draws, 1)), bins, rng)[0]
        present = caught + stood_for(caught, chances.caught[:, context[seen][first]], rng)

        living = np.zeros((draws, self.headcount.groups, seen.shape[1], caught.shape[-1]))
        np.add.at(np.moveaxis(living, 0, 2), (group[first], t[first]), np.moveaxis(present, 0, 1))
        return self.headcount.counts(living, living)

    def _unknown(self, x: np.ndarray) -> Counts:
        """No catch can be scaled up from nothing, and a state that is never caught is missing from
        every total.
        """
        cohorts = self._cohorts
        (chances,) = self._batches(x[None])
        there = self._each_alone(chances, cohorts)[0] * self._sightings[0][..., None]
        caught = self.headcount.counts(there, there)
        unknown = {
            name: self._by_group(cohorts, cohorts.size, values) == 0
            for name, values in caught.items()
        }
        if (
            "abundance_by_state" in unknown
            and unknown["abundance_by_state"].all((0, 1, 2, 4)).any()
        ):
            unknown["abundance"] = np.array(True)
        return unknown

    def spread(self, x: np.ndarray) -> Spread:
        """An animal caught is in each state by chance, and there counts for a geometric number."""
        cohorts, (seen, context), (chances,) = (
            self._cohorts,
            self._sightings,
            self._batches(x[None]),
        )
        there = self._each_alone(chances, cohorts)[0] * seen[..., None]
        caught = np.where(there > 0, chances.caught[0, context], 1)
        moments = (there, there / caught, there * (2 - caught) / caught**2)
        itself, mean, square = (self.headcount.counts(values, values) for values in moments)
        return Spread(
            {
                name: self._by_group(cohorts, cohorts.size, square[name] - mean[name] ** 2)
                for name in mean
            },
            {name: self._by_group(cohorts, cohorts.size, itself[name] > CERTAIN) for name in mean},
        )
