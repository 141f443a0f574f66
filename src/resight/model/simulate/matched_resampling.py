"""Matched resampling: giving a simulated occasion what happened on a real one like it.

The model conditions on some things that a crew does, such as leaving a cell blank, and so has no
rates for them. A simulation copies each such *outcome* from a *donor*: a real occasion (one animal
in one season) that matches in the season and in some *traits*. This is hot-deck imputation. The
traits are the individual covariates, such as age or sex, with which the outcome is associated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.numbering import distinct
from resight.model.encounters.covariates import variable_values
from resight.model.encounters.occasions import PERMANENT_MARKS, Occasions

_CLOCKS = ("age", "since_marking")  # the traits that rise with time
_MAX_LEVELS = 30  # A column of `animals` with more values is not matched on.
_MAX_TRAITS = 3
_MIN_Z_SCORE = 4  # of a chi-square, for a trait to count as associated with the outcome


@dataclass(frozen=True)
class DonorPools:
    """The real occasions that match each simulated one.

    The pool of simulated occasion i is `donors[start[i]:stop[i]]`, as indices of real occasions.
    """

    donors: np.ndarray
    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def match(
        cls, real_keys: Sequence[np.ndarray], keys: Sequence[np.ndarray], required: int = 0
    ) -> DonorPools:
        """Find the real occasions that agree with each simulated one in some keys.

        A key is an array with a whole number for each occasion, and the most important comes first.
        Where no real occasion agrees in every key, the later keys are given up before the earlier.
        The first `required` keys are never given up, so a pool may be empty.
        """
        real_count = len(real_keys[0])
        start = np.zeros(len(keys[0]), int)
        stop = np.zeros(len(keys[0]), int)
        donors = np.zeros(0, int)
        for optional_keys_used in product([True, False], repeat=len(keys) - required):
            unmatched = np.flatnonzero(start == stop)
            if not unmatched.size or not real_count:
                break
            is_used = [True] * required + list(optional_keys_used)
            # With no key in use, this constant column matches every occasion with every other.
            columns = [np.zeros(real_count + len(unmatched), int)]
            for real_key, key in compress(zip(real_keys, keys, strict=True), is_used):
                columns.append(np.concatenate([real_key, key[unmatched]]).astype(int))
            combination = distinct(*columns).number
            of_real, of_unmatched = np.split(combination, [real_count])

            order = np.argsort(of_real, kind="stable")
            start[unmatched] = len(donors) + np.searchsorted(of_real[order], of_unmatched, "left")
            stop[unmatched] = len(donors) + np.searchsorted(of_real[order], of_unmatched, "right")
            donors = np.append(donors, order)
        return cls(donors, start, stop)

    def at(self, animal: np.ndarray, time: int) -> DonorPools:
        """Return the donor pools for the given animals in one season."""
        return DonorPools(self.donors, self.start[animal, time], self.stop[animal, time])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Draw one donor from each pool. An empty pool gives −1."""
        drawn = np.full(len(self.start), -1)
        has_donors = self.stop > self.start
        place = rng.integers(self.start[has_donors], self.stop[has_donors])
        drawn[has_donors] = self.donors[place]
        return drawn

    def mean(self, real_values: np.ndarray) -> np.ndarray:
        """Return the mean of the donors' values in each pool. An empty pool gives 0."""
        running_total = np.append(0, real_values[self.donors].cumsum())
        totals = running_total[self.stop] - running_total[self.start]
        return totals / np.maximum(self.stop - self.start, 1)


class MatchingKeys(NamedTuple):
    """The traits to match on, as whole numbers that are equal where the traits are."""

    real: np.ndarray  # (traits, real occasions)
    simulated: np.ndarray  # (traits, animals, seasons)


@dataclass(frozen=True)
class MatchedResampling:
    """An `outcome` on some real occasions, with the `traits` on which donors are matched.

    Both have a row for each of those occasions. The season is always among the traits, and the one
    most strongly associated with the outcome comes first.
    """

    outcome: np.ndarray
    traits: pd.DataFrame

    @classmethod
    def from_outcome(
        cls, occasions: Occasions, mask: np.ndarray, outcome: np.ndarray
    ) -> MatchedResampling:
        """Choose the traits for an outcome of whole numbers, on the real occasions in a mask."""
        animal, time = np.nonzero(mask)
        outcome = outcome[mask].astype(int)
        if len(np.unique(outcome)) < 2:
            return cls(outcome, pd.DataFrame({"season": time}))

        candidates = {}
        z_within_seasons = {}
        for name in _candidate_traits(occasions):
            candidates[name] = np.asarray(variable_values(occasions, name, animal, time))
            z_within_seasons[name] = _association(outcome, candidates[name], stratum=time)
        z_scores = pd.Series(z_within_seasons)
        traits = {"season": time}
        for name in z_scores[z_scores > _MIN_Z_SCORE].nlargest(_MAX_TRAITS).index:
            traits[name] = candidates[name]

        one_stratum = np.zeros_like(time)
        ranked = sorted(traits, key=lambda name: -_association(outcome, traits[name], one_stratum))
        return cls(outcome, pd.DataFrame(traits)[ranked])

    def keys(self, occasions: Occasions, real_time: np.ndarray) -> MatchingKeys:
        """Return the traits of the real occasions, and of those of a simulated study.

        `real_time` gives the real season that each simulated season copies.
        """
        animal, time = np.indices(occasions.shape).reshape(2, -1)
        codes = []
        for name, real_values in self.traits.items():
            if name == "season":
                values = real_time[time]
            else:
                values = np.asarray(variable_values(occasions, str(name), animal, time))
            if name in _CLOCKS:  # a longer study has older animals than any real one
                values = np.minimum(values, real_values.max())
            both = np.concatenate([real_values.to_numpy(), values])
            codes.append(pd.factorize(both)[0])
        real, simulated = np.split(np.array(codes), [len(self.outcome)], axis=1)
        return MatchingKeys(real, simulated.reshape(-1, *occasions.shape))

    def pools(self, occasions: Occasions, real_time: np.ndarray) -> DonorPools:
        """Return the donor pool of each occasion of a simulated study, by (animal, season)."""
        keys = self.keys(occasions, real_time)
        flat = DonorPools.match(list(keys.real), [key.ravel() for key in keys.simulated])
        start = flat.start.reshape(occasions.shape)
        stop = flat.stop.reshape(occasions.shape)
        return DonorPools(flat.donors, start, stop)

    def chance(self, occasions: Occasions, real_time: np.ndarray) -> np.ndarray:
        """Return the donors' mean outcome for each occasion of a simulated study."""
        return self.pools(occasions, real_time).mean(self.outcome)


def _candidate_traits(occasions: Occasions) -> list[str]:
    """Return the `_CLOCKS`, brands and chips, and the columns of `animals` with few values."""
    names = [*_CLOCKS, *PERMANENT_MARKS]
    for name, values in occasions.animals.drop(columns="animal").items():
        is_a_date = str(name).endswith("season")
        if not is_a_date and name not in names and values.nunique() <= _MAX_LEVELS:
            names.append(str(name))
    return names


def _association(outcome: np.ndarray, trait: np.ndarray, stratum: np.ndarray) -> float:
    """Return Pearson's χ² of an outcome against a trait within strata, as a z-score."""
    codes = [pd.factorize(values, use_na_sentinel=False)[0] for values in (stratum, trait, outcome)]
    counts = np.zeros([code.max() + 1 for code in codes])
    np.add.at(counts, tuple(codes), 1)
    by_trait = counts.sum(2)
    by_outcome = counts.sum(1)
    stratum_totals = counts.sum((1, 2), keepdims=True)
    expected = by_trait[:, :, None] * by_outcome[:, None, :] / stratum_totals

    is_possible = expected > 0
    chi_square = ((counts - expected)[is_possible] ** 2 / expected[is_possible]).sum()
    trait_levels = (by_trait > 0).sum(1)
    outcome_levels = (by_outcome > 0).sum(1)
    degrees_of_freedom = ((trait_levels - 1) * (outcome_levels - 1)).sum()
    standard_error = np.sqrt(2 * max(degrees_of_freedom, 1))
    return float((chi_square - degrees_of_freedom) / standard_error)
