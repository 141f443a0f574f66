"""Deaths in a record: from the table, back to it, and as exactly as the real ones were written
down.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.hmm.paths import choose
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, CAUSE, DIED, Record
from resight.study import deaths


class Found(NamedTuple):
    """The animals found dead.

    Each died in an interval that opens from `earliest` to `latest`, as places in seasons.
    """

    animal: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    cause: np.ndarray  # a place in the causes, or `BLANK`

    @classmethod
    def in_record(cls, record: Record) -> Found:
        """Those of any record, real or simulated."""
        animal, known_by = np.nonzero(record[DIED] == 1)
        unsure = (record[DIED][animal] == BLANK).sum(1)
        return cls(animal, known_by - 1 - unsure, known_by - 1, record[CAUSE][animal, known_by])

    @classmethod
    def in_study(cls, occasions: Occasions, causes: Sequence[str]) -> Found:
        """Those of the table `deaths`."""
        table, start = occasions.study["deaths"], occasions.seasons[0]
        cause = pd.Index(causes, dtype=object).get_indexer(
            table.reindex(columns=["cause"])["cause"].astype(object)
        )
        earliest, latest = (
            table["season"].to_numpy(int) - start,
            deaths.latest(table).to_numpy(int) - start,
        )
        return cls(occasions.places(table), earliest, latest, cause)

    def columns(self, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """As a record holds them."""
        died, cause, time = np.zeros(shape, int), np.full(shape, BLANK), np.arange(shape[1])
        died[self.animal] = np.where(
            (time > self.earliest[:, None]) & (time <= self.latest[:, None]), BLANK, 0
        )
        died[self.animal, self.latest + 1] = 1
        cause[self.animal, self.latest + 1] = self.cause
        return {DIED: died, CAUSE: cause}

    def table(self, names: np.ndarray, seasons: np.ndarray, causes: Sequence[str]) -> pd.DataFrame:
        """As the table `deaths`."""
        table = pd.DataFrame({"animal": names[self.animal], "season": seasons[self.earliest]})
        if (self.latest > self.earliest).any():
            table["latest_season"] = seasons[self.latest]
        if causes:
            table["cause"] = np.array([*causes, None])[self.cause]
        return table


@dataclass(frozen=True)
class Vagueness:
    """How often a report lacks its cause, and how far it leaves the season open.

    The model conditions on both.

    `weights` is (seasons, spans): for a death after each season, those of being reported with each
    span. A span reaches so many seasons `back` and `on`, which are (seasons, spans) too.
    """

    no_cause: float
    weights: np.ndarray
    back: np.ndarray
    on: np.ndarray

    @classmethod
    def of(cls, record: Record, has_causes: bool, like: np.ndarray) -> Vagueness:
        """As in the reports of the real `record`.

        `like` gives the real season that each season copies.
        """
        real = Found.in_record(record)
        (earliest, latest), count = np.unique(
            _whole_spans(real, record.last_seen), axis=1, return_counts=True
        )
        back, on = like[:, None] - earliest, latest - like[:, None]
        weights = ((back >= 0) & (on >= 0)) * count / (latest - earliest + 1)
        exact = np.zeros((len(like), 1), int)  # for a season that no real report covers
        no_cause = (real.cause == BLANK).sum() / max(len(real.cause), 1) if has_causes else 1.0
        weights = np.column_stack([weights, ~weights.any(1)])
        return cls(float(no_cause), weights, np.hstack([back, exact]), np.hstack([on, exact]))

    def blurred(
        self, exact: Found, last_seen: np.ndarray, last: np.ndarray, rng: np.random.Generator
    ) -> Found:
        """Simulated deaths as they would be reported, of animals `last_seen` and `last` followed at
        these places.
        """
        when, span = exact.earliest, choose(self.weights[exact.earliest], rng)
        earliest = np.maximum(when - self.back[when, span], last_seen[exact.animal])
        latest = np.minimum(when + self.on[when, span], last[exact.animal] - 1)
        cause = np.where(rng.random(len(when)) < self.no_cause, BLANK, exact.cause)
        return Found(exact.animal, earliest, latest, cause)


def _whole_spans(real: Found, last_seen: np.ndarray) -> np.ndarray:
    """The first and last season of some reports, as (2, reports), as they would be had no sighting
    cut them short.

    Of those that end together, the ones that begin after the last sighting show that; or failing
    those, the longest.
    """
    reports = pd.DataFrame({"earliest": real.earliest, "latest": real.latest})
    reports["whole"] = real.earliest > last_seen[real.animal]
    together = reports.groupby("latest")
    longest = reports["earliest"] == together["earliest"].transform("min")
    telling = reports["whole"].where(together["whole"].transform("any"), longest).to_numpy(bool)
    return np.array([real.earliest[telling], real.latest[telling]])
