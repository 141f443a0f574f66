"""The probability of an over-dispersed m-array whose first release is of unknown size.

Arrays are of shape (releases, occasions). Entry (i, j) holds the birds that were last seen in
season i, and next seen in season j + 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln

from resight.engine.expression import (
    Array,
    at_least,
    concatenate,
    log,
    log_gamma,
    log_rising,
    stack,
    xlog,
)
from resight.engine.tape import Operand
from resight.errors import InputError, listing

type Kind = Literal["poisson", "multinomial"]

_TINY = 1e-300


class TaggingRates(NamedTuple):
    """The `survival` and `resighting` on each occasion, and the one number of birds `tagged`."""

    survival: Array
    resighting: Array
    tagged: Array


class _Binomials(NamedTuple):
    """Multinomial rows as chains of binomials. Each array has a value for each kept cell."""

    trials: Array  # the birds of the row that no earlier cell holds
    chance: Array
    chance_later: Array  # of all that comes after the cell, never being seen included


@dataclass(frozen=True)
class MArray:
    """The real `counts` of an m-array over some `seasons`, and the probability of any others.

    `is_kept` marks the cells that can occur, in the rows that the user did not drop.
    """

    kind: Kind
    seasons: np.ndarray
    counts: np.ndarray
    is_kept: np.ndarray

    @classmethod
    def from_table(cls, table: pd.DataFrame, dropped: Sequence[int], kind: Kind) -> MArray:
        """Lay out a study's table `m_array`, without the birds last seen in `dropped` seasons."""
        if table["next_seen"].isna().any():
            raise InputError(
                "m_array counts birds never seen again, but this model takes the number tagged as "
                "unknown. Remove the rows with an empty next_seen, or use MultistateModel."
            )
        seasons = np.arange(table["last_seen"].min(), table["next_seen"].max() + 1)
        releases = seasons[:-1]
        unknown = set(dropped) - set(releases)
        if unknown:
            raise InputError(
                f"drop_last_seen has {listing(unknown)}, but the m-array's rows are "
                f"{listing(releases)}."
            )
        counts = np.zeros((len(releases), len(releases)))
        row = table["last_seen"] - seasons[0]
        column = table["next_seen"] - seasons[1]
        np.add.at(counts, (row, column), table["count"])
        _refuse_later_tagging(counts, seasons)
        can_occur = np.triu(np.ones(counts.shape, bool))
        return cls(kind, seasons, counts, is_kept=can_occur & ~np.isin(releases, dropped)[:, None])

    def as_table(self, counts: np.ndarray) -> pd.DataFrame:
        """Return some counts as a study's table `m_array`."""
        row, column = np.triu_indices(len(counts))
        return pd.DataFrame(
            {
                "last_seen": self.seasons[row],
                "next_seen": self.seasons[column + 1],
                "count": counts[row, column],
            }
        )

    def expected(self, counts: np.ndarray, rates: TaggingRates) -> Array:
        """Return the paper's equations 6 and 7. A negative value is outside the support."""
        released = _released(counts, rates.tagged)
        return _first_resightings(released, rates, counts if self.kind == "poisson" else None)

    def squared_residuals(self, counts: np.ndarray, rates: TaggingRates) -> np.ndarray:
        """Return each kept cell's squared Pearson residual."""
        mean = np.asarray(self.expected(counts, rates))[self.is_kept]
        return (counts[self.is_kept] - mean) ** 2 / np.where(mean == 0, np.inf, mean)

    def quasi_log_likelihood(self, counts: np.ndarray, rates: TaggingRates) -> Array:
        """Return each kept cell's quasi-likelihood, before it is divided by D²."""
        count = counts[self.is_kept]
        if self.kind == "poisson":
            mean = self.expected(counts, rates)[self.is_kept]
            return xlog(count, mean) - mean
        trials, chance, chance_later = self._as_binomials(counts, rates)
        log_orderings = log_rising(trials - count + 1, count)
        log_chances = log_orderings + xlog(count, chance) + (trials - count) * log(chance_later)
        return log_chances - trials * log(chance + chance_later)

    def log_likelihood(self, counts: np.ndarray, rates: TaggingRates, dispersion: Array) -> Array:
        """Return each kept cell's log-likelihood: negative binomial, or Dirichlet-multinomial.

        Either way the variance is D² times that of the plain distribution.
        """
        count = counts[self.is_kept]
        if self.kind == "poisson":
            mean = self.expected(counts, rates)[self.is_kept]
            return _negative_binomial(count, mean, dispersion)
        trials, chance, chance_later = self._as_binomials(counts, rates)
        row, _ = np.nonzero(self.is_kept)
        concentration = _concentration(_released(counts, rates.tagged), dispersion)[row]
        return _beta_binomial(count, trials, concentration * chance, concentration * chance_later)

    def simulate(
        self, rates: TaggingRates, dispersion: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw new counts a row at a time, since each release is the birds that earlier rows saw."""
        dispersion = max(dispersion, 1 + 1e-9)
        counts = np.zeros_like(self.counts)
        chances = np.asarray(_first_resightings(np.ones(len(counts)), rates))
        for row in range(len(counts)):
            released = float(np.asarray(_released(counts, rates.tagged))[row])
            if self.kind == "multinomial":
                counts[row, row:] = _draw_multinomial(released, chances[row, row:], dispersion, rng)
            else:
                counts[row, row:] = _draw_poisson(released, row, rates, dispersion, rng)
        return counts

    def _as_binomials(self, counts: np.ndarray, rates: TaggingRates) -> _Binomials:
        chance = _first_resightings(np.ones(len(counts)), rates)
        seen_earlier = counts.cumsum(1) - counts
        trials = _released(counts, rates.tagged)[:, None] - seen_earlier
        is_up_to = np.triu(np.ones(counts.shape))
        chance_so_far = (chance[:, :, None] * is_up_to).sum(1)
        kept = self.is_kept
        return _Binomials(trials[kept], chance[kept], (1 - chance_so_far)[kept])


def _refuse_later_tagging(counts: np.ndarray, seasons: np.ndarray) -> None:
    """Refuse a row after the first that holds more birds than were seen in its season."""
    seen_again = counts.sum(1)
    seen = np.append(np.inf, counts.sum(0)[:-1])
    if (seen_again > seen).any():
        row = (seen_again > seen).argmax()
        raise InputError(
            f"m_array has {seen_again[row]:.0f} birds last seen in {seasons[row]}, but only "
            f"{seen[row]:.0f} seen then. This model takes all birds as tagged in the first "
            "season. For later tagging, use MultistateModel."
        )


def _released(counts: np.ndarray, tagged: Array) -> Array:
    """Return the birds that start each row: those tagged, and then those seen on each occasion."""
    seen = counts.sum(0)[:-1]
    return concatenate([tagged, np.broadcast_to(seen, (*tagged.shape[:-1], len(seen)))])


def _first_resightings(
    released: Array, rates: TaggingRates, counts: np.ndarray | None = None
) -> Array:
    """Return the expected m-array. Birds leave a row by the real `counts`, or else as expected."""
    rows = np.arange(released.shape[-1])
    not_yet_seen: Operand = 0.0
    columns = []
    for occasion in rows:
        at_large = not_yet_seen + released * (rows == occasion)
        alive = at_large * rates.survival[..., occasion, None]
        expected = alive * rates.resighting[..., occasion, None]
        not_yet_seen = alive - (expected if counts is None else counts[:, occasion])
        columns.append(expected)
    return stack(columns)


def _concentration(released: Array, dispersion: Array) -> Array:
    """Return the Dirichlet's, for D² times the multinomial's variance as far as a small row allows."""
    return at_least(released - dispersion, 0.5) / (dispersion - 1)


def _negative_binomial(count: np.ndarray, mean: Array, dispersion: Array) -> Array:
    """Return the log probability of each count, whose variance is `dispersion` times its mean."""
    size = mean / (dispersion - 1)
    log_ways = log_rising(size, count) - gammaln(count + 1)
    log_chances = xlog(count, 1 - 1 / dispersion) - size * log(dispersion)
    nan_if_mean_is_negative = log(size + _TINY) * _TINY
    return log_ways + log_chances + nan_if_mean_is_negative


def _beta_binomial(count: np.ndarray, trials: Array, a: Array, b: Array) -> Array:
    """Return the log probability of each count. The trials need not be whole."""
    log_ways = log_rising(trials - count + 1, count) - gammaln(count + 1)
    of_successes = log_rising(a, count)
    of_failures = log_gamma(b + trials - count) - log_gamma(b)
    of_all = log_gamma(a + b + trials) - log_gamma(a + b)
    return log_ways + of_successes + of_failures - of_all


def _draw_multinomial(
    released: float, chances: np.ndarray, dispersion: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw one row from a Dirichlet-multinomial, whose last class is the birds never seen again."""
    concentration = np.asarray(_concentration(np.array(released), np.array(dispersion)))
    shares = rng.dirichlet(np.append(chances, 1 - chances.sum()) * concentration + 1e-12)
    return rng.multinomial(int(released), shares)[:-1]


def _draw_poisson(
    released: float, row: int, rates: TaggingRates, dispersion: float, rng: np.random.Generator
) -> list[int]:
    """Draw one row, in which each count is negative binomial but cannot pass the birds left."""
    survivals = np.asarray(rates.survival)[row:]
    resightings = np.asarray(rates.resighting)[row:]
    not_yet_seen = released
    counts = []
    for survival, resighting in zip(survivals, resightings, strict=True):
        not_yet_seen *= survival
        mean = rng.gamma(not_yet_seen * resighting / (dispersion - 1), dispersion - 1)
        count = min(rng.poisson(mean), int(not_yet_seen))
        not_yet_seen -= count
        counts.append(count)
    return counts
