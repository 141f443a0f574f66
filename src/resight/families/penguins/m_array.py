"""An over-dispersed m-array whose first release is of unknown size.

Arrays are (release, occasion): entry (i, j) holds the birds last seen in season i and next seen in
season j + 1.
"""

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


class Tagging(NamedTuple):
    """`survival` and `resighting` have one value for each occasion, and `tagged` has one in all."""

    survival: Array
    resighting: Array
    tagged: Array


class _Binomials(NamedTuple):
    """A multinomial row as a chain of binomials, with a value for each cell that is kept."""

    trials: Array
    chance: Array
    later: Array  # the chance of all that comes after the cell


class MArray:
    """The real `counts`, and the probability of any others.

    Birds last seen in `dropped` seasons are left out.
    """

    def __init__(
        self, cells: pd.DataFrame, dropped: list[int], kind: Literal["poisson", "multinomial"]
    ) -> None:
        if cells["next_seen"].isna().any():
            raise InputError(
                "m_array counts birds never seen again, but this model takes the number tagged as "
                "unknown. Remove the rows with an empty next_seen, or use MultistateModel."
            )
        self.kind, self.seasons = (
            kind,
            np.arange(cells["last_seen"].min(), cells["next_seen"].max() + 1),
        )
        size = len(self.seasons) - 1
        self.counts = np.zeros((size, size))
        np.add.at(
            self.counts,
            (cells["last_seen"] - self.seasons[0], cells["next_seen"] - self.seasons[1]),
            cells["count"],
        )
        if others := set(dropped) - set(self.seasons[:-1]):
            rows = listing(self.seasons[:-1])
            raise InputError(
                f"drop_last_seen has {listing(others)}, but the m-array's rows are {rows}."
            )
        self._refuse_later_tagging()
        self.ahead = np.triu(np.ones((size, size), bool))
        self.kept = self.ahead & ~np.isin(self.seasons[:-1], dropped)[:, None]
        self.labels = [
            f"m_array {self.seasons[i]}, {self.seasons[j + 1]}" for i, j in np.argwhere(self.kept)
        ]

    def _refuse_later_tagging(self) -> None:
        seen_again, released = (
            self.counts.sum(1),
            np.asarray(_released(self.counts, np.full(1, np.inf))),
        )
        if (seen_again > released).any():
            i = (seen_again > released).argmax()
            raise InputError(
                f"m_array has {seen_again[i]:.0f} birds last seen in {self.seasons[i]}, but only "
                f"{released[i]:.0f} seen then. This model takes all birds as tagged in the first "
                "season. For later tagging, use MultistateModel."
            )

    def table(self, counts: np.ndarray) -> pd.DataFrame:
        """Counts as a study's table `m_array`."""
        i, j = np.nonzero(self.ahead)
        return pd.DataFrame(
            {"last_seen": self.seasons[i], "next_seen": self.seasons[j + 1], "count": counts[i, j]}
        )

    def _carry(self, start: Array, rates: Tagging, seen: np.ndarray | None = None) -> Array:
        """Expected first resightings.

        Birds leave a row as they were `seen`, or else as expected.
        """
        columns, releases = [], np.arange(len(self.ahead))
        waiting: Operand = 0.0
        for j in releases:
            alive = (waiting + start * (releases == j)) * rates.survival[..., j, None]
            columns.append(alive * rates.resighting[..., j, None])
            waiting = alive - (columns[-1] if seen is None else seen[:, j])
        return stack(columns)

    def expected(self, counts: np.ndarray, rates: Tagging) -> Array:
        """The paper's equations 6 and 7. A negative value is outside the support."""
        return self._carry(
            _released(counts, rates.tagged), rates, counts if self.kind == "poisson" else None
        )

    def _in_turn(self, counts: np.ndarray, rates: Tagging) -> _Binomials:
        chance, up_to = self._carry(np.ones(len(counts)), rates), np.triu(np.ones(counts.shape))
        trials = _released(counts, rates.tagged)[:, None] - (counts.cumsum(1) - counts)
        later = 1 - (chance[:, :, None] * up_to).sum(1)
        return _Binomials(trials[self.kept], chance[self.kept], later[self.kept])

    def pearson(self, counts: np.ndarray, rates: Tagging) -> np.ndarray:
        """Each kept cell's squared Pearson residual."""
        mean = np.asarray(self.expected(counts, rates))[self.kept]
        return (counts[self.kept] - mean) ** 2 / np.where(mean == 0, np.inf, mean)

    def quasi_log_likelihood(self, counts: np.ndarray, rates: Tagging) -> Array:
        """Of each kept cell, before division by D²."""
        m = counts[self.kept]
        if self.kind == "poisson":
            mean = self.expected(counts, rates)[self.kept]
            return xlog(m, mean) - mean
        n, chance, later = self._in_turn(counts, rates)
        return (
            log_rising(n - m + 1, m)
            + xlog(m, chance)
            + (n - m) * log(later)
            - n * log(chance + later)
        )

    def log_likelihood(self, counts: np.ndarray, rates: Tagging, dispersion: Array) -> Array:
        """Of each kept cell: negative binomial with variance D² × mean, or Dirichlet-multinomial."""
        m = counts[self.kept]
        if self.kind == "poisson":
            size = self.expected(counts, rates)[self.kept] / (dispersion - 1)
            density = (
                log_rising(size, m)
                - size * log(dispersion)
                + xlog(m, 1 - 1 / dispersion)
                - gammaln(m + 1)
            )
            undefined_if_negative = log(size + 1e-300) * 1e-300  # and otherwise nothing
            return density + undefined_if_negative
        n, chance, later = self._in_turn(counts, rates)
        size = _concentration(_released(counts, rates.tagged), dispersion)[np.nonzero(self.kept)[0]]
        a, b = size * chance, size * later
        ways = log_rising(n - m + 1, m) - gammaln(m + 1)
        return (
            ways
            + log_rising(a, m)
            + log_gamma(b + n - m)
            - log_gamma(b)
            - log_gamma(a + b + n)
            + log_gamma(a + b)
        )

    def simulate(self, rates: Tagging, dispersion: float, rng: np.random.Generator) -> np.ndarray:
        """New counts, a row at a time, since each release is the birds that earlier rows saw."""
        counts, spread = np.zeros_like(self.counts), max(dispersion, 1 + 1e-9)
        survival, resighting, tagged = map(np.asarray, rates)
        chances = np.asarray(self._carry(np.ones(len(counts)), rates))
        for i in range(len(counts)):
            waiting = float(np.asarray(_released(counts, tagged))[i])
            if self.kind == "multinomial":
                concentration = np.asarray(_concentration(np.array(waiting), np.array(spread)))
                shares = np.append(chances[i, i:], 1 - chances[i].sum()) * concentration
                counts[i, i:] = rng.multinomial(int(waiting), rng.dirichlet(shares + 1e-12))[:-1]
                continue
            for j in range(i, len(counts)):
                waiting *= survival[j]
                mean = rng.gamma(waiting * resighting[j] / (spread - 1), spread - 1)
                counts[i, j] = min(rng.poisson(mean), int(waiting))
                waiting -= counts[i, j]
        return counts


def _released(counts: np.ndarray, tagged: Array) -> Array:
    """The birds that start each row: those tagged, and then those seen on each occasion."""
    return concatenate([tagged, counts.sum(0)[:-1] + np.zeros((*tagged.shape[:-1], 1))])


def _concentration(released: Array, dispersion: Array) -> Array:
    """Of the Dirichlet that makes a row's variance D² times the multinomial's, as far as a small
    row allows.
    """
    return at_least(released - dispersion, 0.5) / (dispersion - 1)
