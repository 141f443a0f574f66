"""An over-dispersed m-array whose first release is of unknown size.

Arrays are (release, occasion): entry (i, j) holds the birds last seen in season i and next seen in season j + 1.
`survival` and `resighting` have one value for each j, and `tagged` has one in all.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from resight.errors import InputError, listing
from resight.hmm.expression import Array, at_least, concatenate, log, log_gamma, log_rising, stack, xlog


class MArray:
    def __init__(self, cells: pd.DataFrame, dropped: list[int], kind: str) -> None:
        self.kind, self.seasons = kind, np.arange(cells["last_seen"].min(), cells["next_seen"].max() + 1)
        size = len(self.seasons) - 1
        self.counts = np.zeros((size, size))
        self.counts[cells["last_seen"] - self.seasons[0], cells["next_seen"] - self.seasons[1]] = cells["count"]
        self.ahead = np.triu(np.ones((size, size), bool))
        if others := set(dropped) - set(self.seasons[:-1]):
            raise InputError(
                f"drop_last_seen has {listing(others)}, but the m-array's rows are {listing(self.seasons[:-1])}."
            )
        released = self._released(self.counts, np.full(1, np.inf))
        for i in np.flatnonzero(self.counts.sum(1) > released):
            raise InputError(
                f"m_array has {self.counts[i].sum():.0f} birds last seen in {self.seasons[i]}, but only {released[i]:.0f} seen then. "
                "This model takes all birds as tagged in the first season. For later tagging, use MultistateModel."
            )
        self.kept = self.ahead & ~np.isin(self.seasons[:-1], dropped)[:, None]
        self.labels = [
            f"m_array {self.seasons[i]}, {self.seasons[j + 1]}" for i, j in zip(*np.nonzero(self.kept), strict=True)
        ]

    def table(self, counts: np.ndarray) -> pd.DataFrame:
        i, j = np.nonzero(self.ahead)
        return pd.DataFrame({"last_seen": self.seasons[i], "next_seen": self.seasons[j + 1], "count": counts[i, j]})

    def _released(self, counts: np.ndarray, tagged: Array) -> Array:
        return concatenate([tagged, counts.sum(0)[:-1] + np.zeros((*tagged.shape[:-1], 1))])

    def _carry(self, start: Array, survival: Array, resighting: Array, seen: np.ndarray | None) -> Array:
        """Expected first resightings. Birds leave a row as they were `seen`, or else as expected."""
        columns, waiting = [], 0.0
        for j in range(len(self.ahead)):
            waiting = (waiting + start * (np.arange(len(self.ahead)) == j)) * survival[..., j, None]
            columns.append(waiting * resighting[..., j, None])
            waiting = waiting - (columns[-1] if seen is None else seen[:, j])
        return stack(columns)

    def expected(self, counts: np.ndarray, survival: Array, resighting: Array, tagged: Array) -> Array:
        """The paper's equations 6 and 7. A negative value is outside the support."""
        return self._carry(
            self._released(counts, tagged), survival, resighting, counts if self.kind == "poisson" else None
        )

    def _in_turn(
        self, counts: np.ndarray, survival: Array, resighting: Array, tagged: Array
    ) -> tuple[Array, Array, Array]:
        """A multinomial row as a chain of binomials: each cell's trials, its chance, and the chance of all after it."""
        chance, up_to = self._carry(np.ones(len(counts)), survival, resighting, None), np.triu(np.ones(counts.shape))
        trials = self._released(counts, tagged)[:, None] - (counts.cumsum(1) - counts)
        return trials[self.kept], chance[self.kept], (1 - (chance[:, :, None] * up_to).sum(1))[self.kept]

    def pearson(self, counts: np.ndarray, *rates: Array) -> np.ndarray:
        mean = self.expected(counts, *rates)[self.kept]
        return (counts[self.kept] - mean) ** 2 / np.where(mean == 0, np.inf, mean)

    def quasi_log_likelihood(self, counts: np.ndarray, *rates: Array) -> Array:
        """Before division by D²."""
        m = counts[self.kept]
        if self.kind == "poisson":
            mean = self.expected(counts, *rates)[self.kept]
            return xlog(m, mean) - mean
        n, chance, later = self._in_turn(counts, *rates)
        return log_rising(n - m + 1, m) + xlog(m, chance) + (n - m) * log(later) - n * log(chance + later)

    def _concentration(self, released: Array, dispersion: Array) -> Array:
        """Of the Dirichlet that makes a row's variance D² times the multinomial's, as far as a small row allows."""
        return at_least(released - dispersion, 0.5) / (dispersion - 1)

    def log_likelihood(
        self, counts: np.ndarray, survival: Array, resighting: Array, tagged: Array, dispersion: Array
    ) -> Array:
        """Negative binomial with variance D² × mean, or Dirichlet-multinomial."""
        m = counts[self.kept]
        if self.kind == "poisson":
            mean = self.expected(counts, survival, resighting, tagged)[self.kept]
            size = mean / (dispersion - 1)
            # The last term is nothing, except that it is undefined for a negative mean.
            return (
                log_rising(size, m)
                - size * log(dispersion)
                + xlog(m, 1 - 1 / dispersion)
                - gammaln(m + 1)
                + log(size + 1e-300) * 1e-300
            )
        n, chance, later = self._in_turn(counts, survival, resighting, tagged)
        size = self._concentration(self._released(counts, tagged), dispersion)[np.nonzero(self.kept)[0]]
        a, b = size * chance, size * later
        ways = log_rising(n - m + 1, m) - gammaln(m + 1)
        return ways + log_rising(a, m) + log_gamma(b + n - m) - log_gamma(b) - log_gamma(a + b + n) + log_gamma(a + b)

    def simulate(
        self,
        survival: np.ndarray,
        resighting: np.ndarray,
        tagged: np.ndarray,
        dispersion: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        counts, spread = np.zeros_like(self.counts), max(dispersion, 1 + 1e-9)
        chances = self._carry(np.ones(len(counts)), survival, resighting, None)
        for i in range(len(counts)):
            waiting = float(self._released(counts, tagged)[i])
            if self.kind == "multinomial":
                shares = np.append(chances[i, i:], 1 - chances[i].sum()) * self._concentration(waiting, spread)
                counts[i, i:] = rng.multinomial(int(waiting), rng.dirichlet(shares + 1e-12))[:-1]
                continue
            for j in range(i, len(counts)):
                waiting *= survival[j]
                counts[i, j] = min(
                    rng.poisson(rng.gamma(waiting * resighting[j] / (spread - 1), spread - 1)), int(waiting)
                )
                waiting -= counts[i, j]
        return counts
