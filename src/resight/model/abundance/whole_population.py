"""Abundance in a model that follows animals from their arrival, such as Jolly-Seber's.

Each animal that was caught stands for a geometric number of like ones that were *missed*, as
`census.py` explains. Those have a capture history too: that of never being seen. So the states of
both can be decoded and counted. A *cohort* here is a set of animals with equivalent histories, and
not a year class.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate, exp, where
from resight.model.abundance.census import (
    CERTAIN,
    Census,
    CensusInputs,
    CensusSpread,
    Cohorts,
    animals_missed,
)
from resight.model.abundance.headcount import EXPECTED, SURVIVORS, Counts, at_next_survey
from resight.model.abundance.unmarked import chance_ever_caught, unmarked_of
from resight.model.encounters.record import Record
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import lay_out_sequences

_NO_DETECTION = 1e-5  # a chance of being seen in a season that is as good as none
_FEW_AWAY = 0.02  # a share of the population
_TINY = 1e-300


class _Population(NamedTuple):
    """The cohorts of a population.

    Attributes
    ----------
    caught
        The animals of the study.
    missed
        The animals never seen. A cohort's `size` is not their number, which is random, but that of
        the like animals that were caught.
    unconditional
        The cohorts of `missed` with no observations at all, so that only the rates govern their
        states. They give the expected abundance.
    lost
        The animals lost on capture, as they would have gone on. The expected abundance leaves them
        out.
    after_loss : (lost animals, seasons)
        A mask of the seasons after each loss.
    """

    caught: Cohorts
    missed: Cohorts
    unconditional: Cohorts
    lost: Cohorts
    after_loss: np.ndarray


class WholePopulationCensus(Census):
    """A census that counts the animals never caught by following them through every season.

    In its `CensusInputs`, `chance_caught` is the chance of ever being caught. Row 0 of `emissions`
    allows any state. The rows for the caught come next, and then those for the missed.
    """

    def spread(self, x: np.ndarray) -> CensusSpread:
        """Return the variance of each number at the parameters `x`, and the least that it can be.

        Let an animal count in two numbers with the chances a and b, and in both with the chance c.
        One that was caught adds c − ab to their covariance. The missed animals that it stands for
        are a geometric number with some mean m, and they add mc + m²ab, with their own chances.
        """
        inputs = self._inputs_at(x)
        caught = self._population.caught
        missed = self._population.missed
        both = Cohorts(*(np.concatenate(pair) for pair in zip(caught, missed, strict=True)))
        is_missed = np.arange(len(both.size)) >= len(caught.size)
        chance_caught = self._chance_caught(inputs)[0]
        odds_missed = animals_missed(np.ones(len(missed.size)), chance_caught, rng=None)
        per_animal_caught = np.append(np.ones(len(caught.size)), odds_missed)
        chance_counted = self.headcount.counts(*self._chances_for_one(inputs, both))

        def covariance(in_one: np.ndarray, in_other: np.ndarray, in_both: np.ndarray) -> np.ndarray:
            """Return the covariance of two numbers, from the chances a, b and c of each cohort."""
            product_weights = both.size * np.where(is_missed, per_animal_caught**2, -1)
            of_products = self._sum_by_group(both, product_weights, in_one * in_other)
            of_joint = self._sum_by_group(both, both.size * per_animal_caught, in_both)
            return of_joint + of_products

        variance = {}
        least = {}
        for name, chance in chance_counted.items():
            variance[name] = covariance(chance, chance, chance)
            least[name] = self._sum_by_group(both, both.size * ~is_missed, chance > CERTAIN)
        if self._is_open:
            unconditional = self._chances_for_one(inputs, self._population.unconditional)
            chance_present = self.headcount.counts(*unconditional)["abundance"]
            variance_missed = missed.size * odds_missed * (1 + odds_missed)
            variance[EXPECTED] = self._sum_by_group(missed, variance_missed, chance_present**2)
        if SURVIVORS in chance_counted:
            means = self._count(inputs, rng=None)
            ratios = self.headcount.with_ratios(means)
            alive_next = at_next_survey(chance_counted["alive"])
            # Each ratio is between the number alive at the next survey and one other number.
            for ratio, other in (("growth_rate", "alive"), ("seniority", SURVIVORS)):
                shared = covariance(chance_counted[other], alive_next, chance_counted[SURVIVORS])
                of_log = _variance_of_log_ratio(other, means, variance, shared)
                variance[ratio] = of_log * (ratios[ratio] / self.headcount.years) ** 2

        least = {name: least.get(name, np.zeros_like(values)) for name, values in variance.items()}
        return CensusSpread(variance, least)

    def blind_seasons(self, x: np.ndarray) -> np.ndarray:
        """Return a mask (groups, surveys) of where entry is confounded with the next season's.

        That happens if each season has its own entry, and detection is estimated at 0 for some
        animals.
        """
        structure = self.structure
        courses = structure.unseen_courses
        newcomers = structure.parts.newcomers
        are_free = newcomers is not None and newcomers.are_free_by_season()
        chance_seen = unmarked_of(self.hmm.matrices_at(x)).chance_seen
        best_chance = chance_seen[courses.context].max((1, 3))  # over the nodes and the states
        by_course = are_free & (best_chance < _NO_DETECTION)
        by_animal = by_course[courses.of_animal][:, structure.occasions.surveyed]
        groups = range(self.headcount.group_count)
        return np.array([by_animal[self.headcount.group == group].any(0) for group in groups])

    @cached_property
    def _population(self) -> _Population:
        """The cohorts, whose emission indices point into the rows that `_inputs` stacks."""
        caught = self._cohort_for_each_animal(self.record)
        caught = caught._replace(emission_index=caught.emission_index + 1)
        missed = self._cohort_for_each_animal(self._never_seen)
        first_emission = caught.emission_index.max() + 1
        missed = missed._replace(emission_index=missed.emission_index + first_emission)

        lost_animals = np.flatnonzero(self.record.lost.any(1))
        has_ended = caught.matrix_index < 0
        going_on = np.where(has_ended, missed.matrix_index, caught.matrix_index)
        missed = missed.pooled()
        return _Population(
            caught=caught.pooled(),
            missed=missed,
            unconditional=missed._replace(emission_index=np.zeros_like(missed.emission_index)),
            lost=caught._replace(matrix_index=going_on).at(lost_animals),
            after_loss=has_ended[lost_animals, 0],
        )

    @property
    def _never_seen(self) -> Record:
        return self.structure.blank_record(len(self.record.seen))

    @property
    def _is_open(self) -> bool:
        return len(self.headcount.seasons) > 1

    def _inputs[A: Array](self, matrices: Matrices[A]) -> CensusInputs[Array]:
        structure = self.structure
        states = structure.states
        of_caught = lay_out_sequences(structure, matrices, self.record).log_emissions
        of_missed = lay_out_sequences(structure, matrices, self._never_seen).log_emissions

        # No unmarked animal is reported dead, so its history allows every dead state.
        is_dead = np.arange(states.size) >= states.first_dead
        log_emissions = [np.zeros((1, states.size)), of_caught, where(is_dead, 0.0, of_missed)]
        emissions = exp(concatenate(log_emissions, 0))
        return CensusInputs(
            matrices.transitions, emissions, chance_ever_caught(structure, matrices)
        )

    def _chance_caught(self, inputs: CensusInputs[np.ndarray]) -> np.ndarray:
        """Return the chance of ever being caught, of shape (draws, cohorts missed)."""
        course = self.structure.unseen_courses.of_animal[self._population.missed.animal]
        return inputs.chance_caught[:, course]

    def _count(self, inputs: CensusInputs[np.ndarray], rng: np.random.Generator | None) -> Counts:
        caught, missed, unconditional, lost, after_loss = self._population
        chance_caught = self._chance_caught(inputs)
        number_caught = np.broadcast_to(missed.size, chance_caught.shape)
        never_seen = animals_missed(number_caught, chance_caught, rng)
        of_caught = self._tally_by_group(inputs, caught, caught.size, rng)
        of_missed = self._tally_by_group(inputs, missed, never_seen, rng)
        counts = self.headcount.counts(*(of_caught + of_missed))
        if not self._is_open:
            return counts

        super_population = missed.size + never_seen
        expected = self._tally_by_group(inputs, unconditional, super_population, rng=None)
        if len(after_loss):
            expected -= self._tally_by_group(inputs, lost, lost.size, rng=None, when=after_loss)
        return counts | {EXPECTED: self.headcount.counts(*expected)["abundance"]}

    def _tally_by_group(
        self,
        inputs: CensusInputs[np.ndarray],
        cohorts: Cohorts,
        sizes: np.ndarray,
        rng: np.random.Generator | None,
        when: np.ndarray | bool = True,
    ) -> np.ndarray:
        """Count the animals alive and the new arrivals, in cohorts of these `sizes`.

        The result is of shape (2, draws, groups, seasons, living states). `when` is a mask (cohorts,
        seasons) of what is counted. Without `rng`, the counts are means and not draws.
        """
        draw_count = len(inputs.chance_caught)
        group_count = self.headcount.group_count
        season_count = len(self.structure.occasions.seasons)
        group = self.headcount.group[cohorts.animal, None]
        bins = np.where(when, group * season_count + np.arange(season_count), -1)
        sizes = np.broadcast_to(sizes, (draw_count, len(bins)))
        tallies = self._tally(inputs, cohorts, sizes, bins, rng)
        unused_bins = group_count * season_count - tallies.shape[2]
        tallies = np.pad(tallies, [(0, 0), (0, 0), (0, unused_bins), (0, 0)])
        return tallies.reshape(2, draw_count, group_count, season_count, -1)

    def _unknowable(self, x: np.ndarray) -> Counts:
        """Return masks of the numbers that need times of arrival which the data cannot identify."""
        unknowable = self._around_blind_seasons(x)
        for name, is_early in self._before_absentees_return(x).items():
            unknowable[name] = unknowable.get(name, False) | is_early
        return unknowable

    def _around_blind_seasons(self, x: np.ndarray) -> Counts:
        """Return masks of the numbers in the `blind_seasons`, and in the intervals beside those."""
        is_blind = self.blind_seasons(x)[..., None, None]
        is_next_blind = np.zeros_like(is_blind)
        is_next_blind[:, :-1] = is_blind[:, 1:]
        in_season = dict.fromkeys(["abundance", "abundance_by_state", "alive"], is_blind)
        flows = dict.fromkeys(["recruits", "growth_rate", "seniority"], is_blind | is_next_blind)
        return in_season | flows

    def _before_absentees_return(self, x: np.ndarray) -> Counts:
        """Return masks of the numbers that are biased by temporary emigrants of the first season.

        Those animals look like recruits when they return. Any that die while away are in no number
        at all, so the super-population would be too small.
        """
        newcomers = self.structure.parts.newcomers
        if newcomers is None or not newcomers.omits_first_absentees():
            return {}
        leaves, stays_away = self._chances_of_being_away(x)
        long_run_share_away = leaves / (leaves + 1 - stays_away + _TINY)
        survey_times = np.flatnonzero(self.structure.occasions.surveyed)
        share_still_away = long_run_share_away * stays_away**survey_times
        is_early = (share_still_away > _FEW_AWAY)[:, None, None]
        by_season = dict.fromkeys(["alive", "recruits", "growth_rate", "seniority"], is_early)
        return by_season | {"super_population": is_early[:1]}

    def _chances_of_being_away(self, x: np.ndarray) -> tuple[float, float]:
        """Return a survivor's mean chance of being away next season: if present, and if away."""
        states = self.structure.states
        present = np.flatnonzero(states.in_sight)
        away = np.flatnonzero(~states.living_in_sight & states.in_population)
        transitions = self.hmm.matrices_at(x).transitions
        moves = transitions[: len(self.structure.contexts)].sum(0)

        def share_going_away(origins: np.ndarray) -> float:
            surviving = moves[origins, : states.living].sum()
            return moves[np.ix_(origins, away)].sum() / (surviving + _TINY)

        return share_going_away(present), share_going_away(away)


def _variance_of_log_ratio(
    name: str, means: Counts, variances: Counts, covariance: np.ndarray
) -> np.ndarray:
    """Return the variance of log(a number / those alive at the next survey), by the delta method."""
    alive_next = at_next_survey(means["alive"])
    with np.errstate(divide="ignore", invalid="ignore"):
        of_number = variances[name] / means[name] ** 2
        of_alive_next = at_next_survey(variances["alive"]) / alive_next**2
        return of_number + of_alive_next - 2 * covariance / (means[name] * alive_next)
