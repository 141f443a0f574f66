"""What happened on real occasions like a simulated one: in its season, and to animals of its kind."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.numbering import distinct
from resight.model.encounters.occasions import Occasions

_CLOCKS = ("age", "since_marking")
_MOST_LEVELS = 30  # of a column of animals that sorts them into kinds
_MOST_TRAITS = 3
_TELLING = 4  # standard errors of a chi-square, beyond which a trait has to do with the outcome


@dataclass(frozen=True)
class Pools:
    """For each simulated occasion, the real ones that are like it: `rows[low:high]`."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def matching(
        cls, real: Sequence[np.ndarray], wanted: Sequence[np.ndarray], needed: int = 0
    ) -> Pools:
        """Those that agree in every key, or else in the foremost that any does.

        The first `needed` must agree.
        """
        count, rows = len(real[0]), [np.zeros(0, int)]
        low, high = np.zeros((2, len(wanted[0])), int)
        for optional in product([True, False], repeat=len(real) - needed):
            waiting = np.flatnonzero(low == high)
            if not waiting.size or not count:
                break
            keys = compress(zip(real, wanted, strict=True), [True] * needed + [*optional])
            columns = (np.concatenate([theirs, ours[waiting]]).astype(int) for theirs, ours in keys)
            kind = distinct(np.zeros(count + len(waiting), int), *columns)[0]
            order, start = np.argsort(kind[:count], kind="stable"), sum(map(len, rows))
            low[waiting] = start + np.searchsorted(kind[order], kind[count:], "left")
            high[waiting] = start + np.searchsorted(kind[order], kind[count:], "right")
            rows.append(order)
        return cls(np.concatenate(rows), low, high)

    def at(self, i: np.ndarray, t: int) -> Pools:
        """Those of animals `i` in one season."""
        return Pools(self.rows, self.low[i, t], self.high[i, t])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One real occasion from each pool, or −1 from an empty one."""
        drawn, filled = np.full(len(self.low), -1), self.high > self.low
        drawn[filled] = self.rows[rng.integers(self.low[filled], self.high[filled])]
        return drawn

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of the real occasions' values in each pool, or 0 for an empty one."""
        totals = np.append(0, values[self.rows].cumsum())
        return (totals[self.high] - totals[self.low]) / np.maximum(self.high - self.low, 1)


class Keys(NamedTuple):
    """Traits as whole numbers, which are equal where the traits are."""

    real: np.ndarray  # (traits, real occasions)
    wanted: np.ndarray  # (traits, animals, seasons)


@dataclass(frozen=True)
class MatchedResampling:
    """An `outcome` on some real occasions, with their `traits`: the season, and whatever else it
    goes by.

    The traits stand in the order of how much they tell of it.
    """

    outcome: np.ndarray
    traits: pd.DataFrame

    @classmethod
    def of(cls, occasions: Occasions, mask: np.ndarray, outcome: np.ndarray) -> MatchedResampling:
        """`mask` picks the occasions, and `outcome` holds whole numbers.

        Both are (animals, seasons).
        """
        (i, t), outcome = np.nonzero(mask), outcome[mask].astype(int)
        if len(np.unique(outcome)) < 2:
            return cls(outcome, pd.DataFrame({"season": t}))
        found = {name: np.asarray(occasions.values(name, i, t)) for name in _candidates(occasions)}
        beyond_season = pd.Series(
            {name: _evidence(outcome, values, t) for name, values in found.items()}
        )
        telling = beyond_season[beyond_season > _TELLING].nlargest(_MOST_TRAITS).index
        traits = {"season": t} | {name: found[name] for name in telling}
        ranked = sorted(
            traits, key=lambda name: -_evidence(outcome, traits[name], np.zeros_like(t))
        )
        return cls(outcome, pd.DataFrame({name: traits[name] for name in ranked}))

    def keys(self, occasions: Occasions, like: np.ndarray) -> Keys:
        """The traits of the real occasions and of these.

        `like` gives the real season that each season copies.
        """
        i, t = np.indices(occasions.active.shape).reshape(2, -1)
        codes = []
        for name, real in self.traits.items():
            values = like[t] if name == "season" else np.asarray(occasions.values(str(name), i, t))
            if name in _CLOCKS:  # a longer study has older animals
                values = np.minimum(values, real.max())
            codes.append(pd.factorize(np.concatenate([real.to_numpy(), values]))[0])
        theirs, ours = np.split(np.array(codes), [len(self.outcome)], axis=1)
        return Keys(theirs, ours.reshape(-1, *occasions.active.shape))

    def pools(self, occasions: Occasions, like: np.ndarray) -> Pools:
        """The real occasions like each of these, by (animal, season)."""
        keys, shape = self.keys(occasions, like), occasions.active.shape
        flat = Pools.matching([*keys.real], [key.ravel() for key in keys.wanted])
        return Pools(flat.rows, flat.low.reshape(shape), flat.high.reshape(shape))

    def chance(self, occasions: Occasions, like: np.ndarray) -> np.ndarray:
        """Their mean outcome, as (animals, seasons)."""
        return self.pools(occasions, like).mean(self.outcome)


def _candidates(occasions: Occasions) -> list[str]:
    columns = occasions.animals.drop(columns="animal")
    kinds = [
        name
        for name in columns
        if not name.endswith("season") and columns[name].nunique() <= _MOST_LEVELS
    ]
    return list(dict.fromkeys([*_CLOCKS, "brand", "chip", *kinds]))


def _evidence(outcome: np.ndarray, trait: np.ndarray, stratum: np.ndarray) -> float:
    """Pearson's chi-square for an outcome against a trait within strata, in standard errors above
    chance.
    """
    codes = [pd.factorize(values, use_na_sentinel=False)[0] for values in (stratum, trait, outcome)]
    counts = np.zeros([code.max() + 1 for code in codes])
    np.add.at(counts, tuple(codes), 1)
    by_trait, by_outcome = counts.sum(2), counts.sum(1)
    expected = by_trait[:, :, None] * by_outcome[:, None, :] / counts.sum((1, 2), keepdims=True)
    chi_square = ((counts - expected)[expected > 0] ** 2 / expected[expected > 0]).sum()
    freedom = (((by_trait > 0).sum(1) - 1) * ((by_outcome > 0).sum(1) - 1)).sum()
    return float((chi_square - freedom) / np.sqrt(2 * max(freedom, 1)))
