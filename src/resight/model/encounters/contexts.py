"""The distinct circumstances in which rates must be computed, so that like animals share them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from resight.formula.rates.rate import distinct_cells
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.quadrature import Quadrature
from resight.model.encounters.record import RETAGGED, Record

# a column of cells: the level with which a retagged animal is released, or −1
RELEASED = "_released"


@dataclass(frozen=True)
class Contexts:
    """The distinct values that some variables take over all occasions, whatever each history turns
    out to be.

    Attributes
    ----------
    table
        A row for each context. Each stands `width` times in turn, once for each node of the
        quadrature.
    variants : (seen before, retagged now, animals, seasons)
        Each occasion's context, not counting the repeats; and −1 where the animal is not followed.
    """

    table: pd.DataFrame
    variants: np.ndarray
    width: int

    @classmethod
    def of(
        cls,
        occasions: Occasions,
        names: Collection[str],
        record: Record,
        releases: Sequence[np.ndarray],
        quadrature: Quadrature,
    ) -> Contexts:
        """For these variables.

        `releases` says, for each level, where a retagging may release an animal with it.
        """
        i, t = np.nonzero(occasions.active)
        found = {name: occasions.values(name, i, t) for name in sorted({"season", *names})}
        fixed = pd.DataFrame({name: values for name, values in found.items() if values is not None})
        befores = _seen_before(occasions, i, t) if "seen_before" in names else [{}]
        nows = _released(occasions, record, releases, i, t) if RETAGGED in record else [{}]
        every = pd.concat(
            [fixed.assign(**now, **before) for before, now in product(befores, nows)],
            ignore_index=True,
        )

        index, first = distinct_cells(every, list(every.columns))
        variants = np.full((len(befores), len(nows), *occasions.active.shape), -1, np.int32)
        variants[..., i, t] = index.reshape(len(befores), len(nows), -1)

        # One of its animals stands for each context, to be named if a covariate is missing.
        examples = pd.Categorical(occasions.animals["animal"].array[i[first % len(i)]])
        table = every.iloc[first].assign(_animal=examples)
        table = table.iloc[np.repeat(np.arange(len(table)), len(quadrature))].reset_index(drop=True)
        nodes = {name: np.tile(quadrature.nodes[name], len(first)) for name in quadrature.nodes}
        return cls(table.assign(**nodes), variants, len(quadrature))

    @property
    def time(self) -> np.ndarray:
        """Each context's place in the seasons."""
        return self.table["season"].array.codes.astype(int)

    def at(
        self,
        record: Record,
        i: np.ndarray,
        t: np.ndarray | int,
        node: np.ndarray | int = 0,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        """The contexts of animals `i` in seasons `t`, given when each was seen and retagged.

        Their histories stand in these `rows` of the record, if not in their own.
        """
        rows = i if rows is None else rows
        # the usual case, and indexing by fewer arrays is much quicker
        if self.variants.shape[:2] == (1, 1):
            return self.variants.ravel()[i * self.variants.shape[-1] + t] * self.width + node
        before = record["seen"][rows, t - 1] if len(self.variants) > 1 else 0
        now = record[RETAGGED][rows, t] if RETAGGED in record else 0
        return self.variants[before, now, i, t] * self.width + node

    def __len__(self) -> int:
        return len(self.table)


def _seen_before(occasions: Occasions, i: np.ndarray, t: np.ndarray) -> list[dict[str, np.ndarray]]:
    """The variable, for an animal that was missed last season and for one that was seen."""
    later = ~occasions.opening[i, t]
    just_marked = occasions.entry[i, t - 1] & (t > 0) & (not occasions.from_arrival)
    if_missed, if_seen = later & just_marked, later & (just_marked | occasions.surveyed[t - 1])
    return [{"seen_before": 1.0 * if_missed}, {"seen_before": 1.0 * if_seen}]


def _released(
    occasions: Occasions,
    record: Record,
    releases: Sequence[np.ndarray],
    i: np.ndarray,
    t: np.ndarray,
) -> list[dict[str, np.ndarray]]:
    """The variable, for an animal that is left alone and for one given each level.

    At entry it is as it really was.
    """
    choices = [
        np.full(len(i), -1),
        *(np.where(offered[i, t], level, -1) for level, offered in enumerate(releases)),
    ]
    at_entry = record[RETAGGED][i, t] - 1
    return [{RELEASED: np.where(occasions.entry[i, t], at_entry, later)} for later in choices]
