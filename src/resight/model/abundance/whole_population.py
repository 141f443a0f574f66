"""The census where histories run from arrival.

The animals that were missed have one too: that of never being seen.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, concatenate, exp, where
from resight.engine.tape import Expr
from resight.model.abundance.census import CERTAIN, Census, Chances, Cohorts, Spread, stood_for
from resight.model.abundance.headcount import EXPECTED, SURVIVORS, Counts, following
from resight.model.encounters.record import Record
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import sequences
from resight.model.markov.unmarked import ever_seen

_BLIND = 1e-5  # a chance of being seen in a season that is as good as none
_FEW_AWAY = 0.02  # a share of the population
_TINY = 1e-300


class _Population(NamedTuple):
    """Its cohorts. The size of each that is `missed` is the number caught that stand for it."""

    caught: Cohorts
    missed: Cohorts
    unwatched: Cohorts  # as `missed`, but seen or not
    released: Cohorts  # those lost on capture, as they would have gone on
    after_loss: np.ndarray  # (released, seasons)


class WholePopulation(Census):
    """The rows of its emissions are one that allows anything, then those of the caught, then those
    of the missed.
    """

    @cached_property
    def _population(self) -> _Population:
        caught, missed = self._each_animal(self.record), self._each_animal(self._never_seen)
        caught = caught._replace(emission=caught.emission + 1)
        missed = missed._replace(emission=missed.emission + caught.emission.max() + 1)
        lost = np.flatnonzero(self.record.lost.any(1))
        released = caught._replace(step=np.where(caught.step < 0, missed.step, caught.step)).at(
            lost
        )
        missed = missed.pooled()
        unwatched = missed._replace(emission=np.zeros_like(missed.emission))
        return _Population(caught.pooled(), missed, unwatched, released, caught.step[lost, 0] < 0)

    @property
    def _never_seen(self) -> Record:
        return self.structure.blank(len(self.record.seen))

    @property
    def _is_open(self) -> bool:
        return len(self.headcount.seasons) > 1

    def _chances[A: (Expr, np.ndarray)](self, matrices: Matrices[A]) -> Chances[Array]:
        assert matrices.unmarked is not None
        structure, states = self.structure, self.structure.states
        # no unmarked animal is reported dead
        is_dead = np.arange(states.size) >= states.living + states.waiting
        log_emissions = [
            np.zeros((1, states.size)),
            sequences(structure, matrices, self.record).log_emissions,
            where(is_dead, 0.0, sequences(structure, matrices, self._never_seen).log_emissions),
        ]
        caught = ever_seen(structure, matrices.transitions, matrices.unmarked)
        return Chances(matrices.transitions, exp(concatenate(log_emissions, 0)), caught)

    def _chance_caught(self, chances: Chances[np.ndarray]) -> np.ndarray:
        """As (draws, cohorts missed)."""
        return chances.caught[:, self.structure.courses.of_animal[self._population.missed.animal]]

    def _counts(self, chances: Chances[np.ndarray], rng: np.random.Generator | None) -> Counts:
        caught, missed, unwatched, released, after_loss = self._population
        shape = (
            2,
            len(chances.caught),
            self.headcount.groups,
            len(self.structure.occasions.seasons),
            -1,
        )

        def tally(
            cohorts: Cohorts,
            sizes: np.ndarray,
            rng: np.random.Generator | None,
            when: np.ndarray | bool = True,
        ) -> np.ndarray:
            bins = np.where(
                when,
                self.headcount.group[cohorts.animal, None] * shape[3] + np.arange(shape[3]),
                -1,
            )
            found = self._tally(
                chances, cohorts, np.broadcast_to(sizes, (shape[1], len(bins))), bins, rng
            )
            unused = shape[2] * shape[3] - found.shape[2]
            return np.pad(found, [(0, 0), (0, 0), (0, unused), (0, 0)]).reshape(shape)

        chance = self._chance_caught(chances)
        unseen = stood_for(np.broadcast_to(missed.size, chance.shape), chance, rng)
        counts = self.headcount.counts(
            *(tally(caught, caught.size, rng) + tally(missed, unseen, rng))
        )
        if not self._is_open:
            return counts
        expected = tally(unwatched, missed.size + unseen, None)
        if len(after_loss):
            expected -= tally(released, released.size, None, after_loss)
        return counts | {EXPECTED: self.headcount.counts(*expected)["abundance"]}

    def _unknown(self, x: np.ndarray) -> Counts:
        """The numbers that rest on when animals arrived, where the data cannot say."""
        unknown = self._around_blind_seasons(x)
        for name, is_early in self._before_absentees_return(x).items():
            unknown[name] = unknown.get(name, False) | is_early
        return unknown

    def blind_seasons(self, x: np.ndarray) -> np.ndarray:
        """Return where a season's newcomers cannot be told from the next's, as (groups, seasons
        with a survey).

        That is where each season's are free, and the detection of some animals is estimated at 0.
        """
        structure = self.structure
        newcomers = structure.roles.newcomers
        unmarked = self.chain.matrices_at(x).unmarked
        assert unmarked is not None
        is_free = newcomers is not None and newcomers.are_free_by_season()
        by_course = is_free & (unmarked.seen[structure.courses.context].max((1, 3)) < _BLIND)
        by_animal = by_course[structure.courses.of_animal][:, structure.occasions.surveyed]
        return np.array(
            [by_animal[self.headcount.group == k].any(0) for k in range(self.headcount.groups)]
        )

    def _around_blind_seasons(self, x: np.ndarray) -> Counts:
        is_blind = self.blind_seasons(x)
        is_beside = is_blind | np.pad(is_blind[:, 1:], [(0, 0), (0, 1)])
        in_season = dict.fromkeys(
            ["abundance", "abundance_by_state", "alive"], is_blind[..., None, None]
        )
        return in_season | dict.fromkeys(
            ["recruits", "growth_rate", "seniority"], is_beside[..., None, None]
        )

    def _before_absentees_return(self, x: np.ndarray) -> Counts:
        """Animals that were away in the first season would pass for recruits, until nearly all of
        them are back.

        Those that die while away are in no number at all, so the super-population would be too
        small.
        """
        newcomers = self.structure.roles.newcomers
        if newcomers is None or not newcomers.omits_first_absentees():
            return {}
        leaves, stays_away = self._chances_of_being_away(x)
        share_away = leaves / (leaves + 1 - stays_away + _TINY)
        still_away = share_away * stays_away ** np.flatnonzero(self.structure.occasions.surveyed)
        is_early = (still_away > _FEW_AWAY)[:, None, None]
        by_season = dict.fromkeys(["alive", "recruits", "growth_rate", "seniority"], is_early)
        return by_season | {"super_population": is_early[:1]}

    def _chances_of_being_away(self, x: np.ndarray) -> tuple[float, float]:
        """Return the mean chance of being away next season, for a survivor that is present and for
        one that is away.
        """
        states = self.structure.states
        present = np.flatnonzero(states.in_sight)
        away = np.flatnonzero(~states.in_sight[: states.living] & states.in_population)
        moves = self.chain.matrices_at(x).transitions[: len(self.structure.contexts)].sum(0)

        def share_going_away(origins: np.ndarray) -> float:
            return moves[np.ix_(origins, away)].sum() / (
                moves[origins, : states.living].sum() + _TINY
            )

        return share_going_away(present), share_going_away(away)

    def spread(self, x: np.ndarray) -> Spread:
        """An animal caught is counted or not, by chance.

        Those missed are a geometric number of such.
        """
        (chances,), (caught, missed, unwatched, *_) = self._batches(x[None]), self._population
        both = Cohorts(*(np.concatenate(pair) for pair in zip(caught, missed, strict=True)))
        is_missed = np.arange(len(both.size)) >= len(caught.size)
        odds = stood_for(np.ones(len(missed.size)), self._chance_caught(chances)[0], None)
        # the animals for each one that was caught
        each = np.append(np.ones(len(caught.size)), odds)
        counted = self.headcount.counts(*self._each_alone(chances, both))

        def covariance(one: np.ndarray, other: np.ndarray, together: np.ndarray) -> np.ndarray:
            apart = self._by_group(both, both.size * np.where(is_missed, each**2, -1), one * other)
            return self._by_group(both, both.size * each, together) + apart

        variance = {name: covariance(chance, chance, chance) for name, chance in counted.items()}
        least = {
            name: self._by_group(both, both.size * ~is_missed, one > CERTAIN)
            for name, one in counted.items()
        }
        if self._is_open:
            present = self.headcount.counts(*self._each_alone(chances, unwatched))["abundance"]
            variance[EXPECTED] = self._by_group(missed, missed.size * odds * (1 + odds), present**2)
        if SURVIVORS in counted:
            means, later = self._counts(chances, None), following(counted["alive"])
            for name, other in (("growth_rate", "alive"), ("seniority", SURVIVORS)):
                shared = covariance(counted[other], later, counted[SURVIVORS])
                of_log = _of_log_ratio(
                    means[other], variance[other], means["alive"], variance["alive"], shared
                )
                variance[name] = (
                    of_log * (self.headcount.with_ratios(means)[name] / self.headcount.years) ** 2
                )
        return Spread(
            variance, {name: least.get(name, np.zeros_like(one)) for name, one in variance.items()}
        )


def _of_log_ratio(
    mean: np.ndarray,
    variance: np.ndarray,
    alive: np.ndarray,
    of_alive: np.ndarray,
    covariance: np.ndarray,
) -> np.ndarray:
    """The variance of the log of a number over those `alive` at the following survey, by the delta
    method.
    """
    later, of_later = following(alive), following(of_alive)
    with np.errstate(divide="ignore", invalid="ignore"):
        return variance / mean**2 + of_later / later**2 - 2 * covariance / (mean * later)
