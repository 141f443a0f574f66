"""Reports of deaths: in a study's table, in a record, and as vague as the real ones were."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.engine.hmm.paths import choose
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.record import BLANK, DIED, Columns, Record
from resight.model.protocols.intervals import NO_FATE, SimulatedLives
from resight.study import deaths

# A column of the record, and a variable of formulas. Where `DIED` is 1, the column holds the index
# of the cause, or `BLANK`.
CAUSE = "cause"


class DeathReports(NamedTuple):
    """The animals that were found dead. Each array has a value for each report.

    An animal died in one of the intervals that open at the times from `earliest` to `latest`.
    """

    animal: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray
    cause: np.ndarray  # an index in the causes, or `BLANK`

    @classmethod
    def in_record(cls, record: Record) -> DeathReports:
        """Return the reports in a record, whether real or simulated."""
        animal, known_dead_by = np.nonzero(record[DIED] == 1)
        latest = known_dead_by - 1
        unsure_seasons = (record[DIED][animal] == BLANK).sum(1)
        return cls(animal, latest - unsure_seasons, latest, record[CAUSE][animal, known_dead_by])

    @classmethod
    def in_study(cls, occasions: Occasions, causes: Sequence[str] = ()) -> DeathReports:
        """Return the reports in the table `deaths`."""
        table = occasions.study["deaths"]
        cause_names = table.reindex(columns=[CAUSE])[CAUSE].astype(object)
        return cls(
            animal=occasions.animal_index(table),
            earliest=table["season"].to_numpy(int) - occasions.seasons[0],
            latest=deaths.latest(table).to_numpy(int) - occasions.seasons[0],
            cause=pd.Index(causes, dtype=object).get_indexer(cause_names),
        )

    def as_columns(self, shape: tuple[int, ...]) -> Columns:
        """Return the reports as the columns `DIED` and `CAUSE` of a record."""
        time = np.arange(shape[1])
        may_be_dead = (time > self.earliest[:, None]) & (time <= self.latest[:, None])
        died = np.zeros(shape, int)
        died[self.animal] = np.where(may_be_dead, BLANK, 0)
        died[self.animal, self.latest + 1] = 1
        cause = np.full(shape, BLANK)
        cause[self.animal, self.latest + 1] = self.cause
        return {DIED: died, CAUSE: cause}

    def as_table(
        self, animal_names: np.ndarray, seasons: np.ndarray, causes: Sequence[str]
    ) -> pd.DataFrame:
        """Return the reports as the table `deaths`."""
        table = pd.DataFrame({"animal": animal_names[self.animal]})
        table["season"] = seasons[self.earliest]
        if (self.latest > self.earliest).any():
            table["latest_season"] = seasons[self.latest]
        if causes:
            names_then_blank = np.array([*causes, None])
            table[CAUSE] = names_then_blank[self.cause]
        return table


@dataclass(frozen=True)
class ReportSampler:
    """A writer of simulated reports, which lack a cause or a season as often as the real ones.

    The model conditions on that vagueness. A report leaves a *span* of seasons open.

    Attributes
    ----------
    span_weights : (seasons, spans)
        For a death after each season, the weight of its being reported with each span.
    seasons_back, seasons_on : (seasons, spans)
        How far each span reaches before that season, and after it.
    """

    share_without_cause: float
    span_weights: np.ndarray
    seasons_back: np.ndarray
    seasons_on: np.ndarray

    @classmethod
    def copy_real(cls, record: Record, has_causes: bool, real_time: np.ndarray) -> ReportSampler:
        """Copy the reports of the real record. Each simulated season is like its `real_time`."""
        real = DeathReports.in_record(record)
        share_without_cause = 1.0
        if has_causes:
            share_without_cause = (real.cause == BLANK).sum() / max(len(real.cause), 1)

        whole_spans = _spans_not_cut_short(real, record.last_seen)
        (earliest, latest), report_count = np.unique(whole_spans, axis=1, return_counts=True)
        seasons_back = real_time[:, None] - earliest
        seasons_on = latest - real_time[:, None]
        is_covered = (seasons_back >= 0) & (seasons_on >= 0)
        weights = is_covered * report_count / (latest - earliest + 1)

        # One more span is exact, for a season that no real report covers.
        no_seasons = np.zeros((len(real_time), 1), int)
        return cls(
            share_without_cause=float(share_without_cause),
            span_weights=np.column_stack([weights, ~weights.any(1)]),
            seasons_back=np.hstack([seasons_back, no_seasons]),
            seasons_on=np.hstack([seasons_on, no_seasons]),
        )

    def __call__(self, lives: SimulatedLives, record: Record, rng: np.random.Generator) -> Columns:
        """Return the columns that report the deaths of some simulated lives."""
        animal = np.flatnonzero(lives.fate != NO_FATE)
        time = lives.last_alive[animal]
        span = choose(self.span_weights[time], rng)
        earliest = np.maximum(time - self.seasons_back[time, span], record.last_seen[animal])
        latest = np.minimum(time + self.seasons_on[time, span], lives.last_followed[animal] - 1)
        lacks_cause = rng.random(len(animal)) < self.share_without_cause
        cause = np.where(lacks_cause, BLANK, lives.fate[animal])
        return DeathReports(animal, earliest, latest, cause).as_columns(record.shape)


def _spans_not_cut_short(real: DeathReports, last_seen: np.ndarray) -> np.ndarray:
    """Return the first and last times, as (2, reports), of the reports that show a whole span.

    A sighting may cut a span short. Among the reports that end together, those that begin after the
    last sighting are whole. Failing those, the longest are taken.
    """
    reports = pd.DataFrame({"earliest": real.earliest, "latest": real.latest})
    reports["is_whole"] = real.earliest > last_seen[real.animal]
    ending_together = reports.groupby("latest")
    is_longest = reports["earliest"] == ending_together["earliest"].transform("min")
    any_is_whole = ending_together["is_whole"].transform("any")
    is_taken = reports["is_whole"].where(any_is_whole, is_longest).to_numpy(bool)
    return np.array([real.earliest[is_taken], real.latest[is_taken]])
