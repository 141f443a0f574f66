"""The deaths in capture histories: from a code for "found dead", or from live-dead pairs.

In MARK's *known-fate* histories, the first code of a pair says whether the animal was watched in
that interval, and the second whether it died.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.io.columns import statuses
from resight.io.histories.capture_histories import Encounters, last_occasion, since_first
from resight.io.read_context import ReadContext
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source


@dataclass(frozen=True)
class Fates:
    """The death of each history, which fell between the seasons `after` and `before`.

    Both are NaN for a history with no death. `cause` is "" where none is known. `sought` says, for
    each occasion, whether a death could be reported in the interval that it opens. It is None if
    the file does not tell.
    """

    after: np.ndarray
    before: np.ndarray
    cause: np.ndarray
    sought: np.ndarray | None = None

    @property
    def died(self) -> np.ndarray:
        """Whether each history has a death."""
        return ~np.isnan(self.after)

    def cut_to_span(self, in_span: np.ndarray, last_season: int) -> Fates:
        """Return the fates on the occasions `in_span`, without the deaths that come later.

        The interval after the span's last season counts only if the file tells of that interval.
        """
        if self.sought is None:
            return replace(self, after=np.where(self.before > last_season, np.nan, self.after))
        after = np.where(self.after > last_season, np.nan, self.after)
        return replace(self, after=after, sought=self.sought[in_span])

    def to_table(self, animals: pd.DataFrame, history: np.ndarray) -> pd.DataFrame:
        """Return the table `deaths`. `history` has the position of each animal's history."""
        is_dead = self.died[history]
        history = history[is_dead]
        earliest = self.after[history]
        latest = self.before[history] - 1
        cause = self.cause[history]
        deaths = animals.loc[is_dead, ["animal"]].assign(season=earliest.astype(int))
        if (latest > earliest).any():  # a year between them had no survey
            deaths["latest_season"] = latest.astype(int)
        if (cause != "").any():
            deaths["cause"] = cause
        return deaths

    def add_deaths_sought(self, live_surveys: pd.DataFrame, seasons: np.ndarray) -> pd.DataFrame:
        """Return the table `seasons` with `deaths_sought`, from the table of the live surveys.

        Deaths may be sought after one of the `seasons` that had no live survey. Such a season is
        added with no field days.
        """
        if self.sought is None:
            return live_surveys
        table = pd.DataFrame({"season": seasons, "deaths_sought": self.sought.astype(int)})
        table = table.merge(live_surveys, how="left")
        if len(live_surveys) < len(seasons):
            was_surveyed = table["season"].isin(live_surveys["season"])
            table["field_days"] = np.where(was_surveyed, table.get("field_days", 1), 0)
        return table


def from_death_codes(
    rows: pd.DataFrame,
    encounters: Encounters,
    seasons: np.ndarray,
    entry: np.ndarray,
    context: ReadContext,
) -> Fates | None:
    """Return the fates in histories with a code for "found dead", or None if there is no such code.

    A death belongs to the interval that ends at the season of its code, unless `death_timing` says
    otherwise. `entry` has the season in which each history's animals are marked.
    """
    if encounters.death_code is None:
        return None
    dead = encounters.death_code != ""
    dies = dead.any(axis=1)
    occasion = dead.argmax(axis=1)
    coded_season = np.where(dies, seasons[occasion], np.nan)
    cause = _causes(encounters.death_code, occasion, context)

    if context.options.death_timing == "after":
        _check_deaths(rows, dead, encounters.seen, entry <= coded_season, context)
        return Fates(coded_season, coded_season + 1, cause, sought=np.ones(len(seasons), bool))

    _check_deaths(rows, dead, encounters.seen, entry < coded_season, context)
    surveys = np.append(-np.inf, seasons[encounters.surveyed])
    previous_survey = surveys[np.searchsorted(surveys, seasons[occasion]) - 1]
    after = np.where(dies, np.maximum(previous_survey, entry), np.nan)
    return Fates(after, coded_season, cause)


def from_pairs(
    rows: pd.DataFrame,
    second_codes: np.ndarray,
    seen: np.ndarray,
    seasons: np.ndarray,
    entry: np.ndarray,
    context: ReadContext,
) -> Fates:
    """Return the fates in live-dead pairs, from the second code of each pair.

    A death belongs to the interval that its own pair's season opens. `entry` has the season in
    which each history's animals are marked.
    """
    dead, is_dot = _read_second_codes(rows, second_codes, context)
    dies = dead.any(axis=1)
    occasion = dead.argmax(axis=1)
    next_seasons = np.append(seasons[1:], seasons[-1] + 1)
    after = np.where(dies, seasons[occasion], np.nan)
    before = np.where(dies, next_seasons[occasion], np.nan)
    _check_deaths(rows, dead, seen, entry <= after, context)

    if context.options.layout == "known_fate":
        sought = np.ones(len(seasons), bool)
    else:
        sought = ~is_dot.all(axis=0)
        at_risk = (seasons >= entry[:, None]) & ~since_first(dead)
        context.faults.flag(
            FaultKind.DEATH_NOT_SOUGHT_FOR_ONE_ANIMAL,
            rows,
            (is_dot & sought & at_risk).any(axis=1),
            detail=lambda _: "a dot stands for a death, where other rows have 0 or 1",
            cure="Write 0 if its death could have been reported. For radio tags, set layout = "
            '"known_fate".',
        )
    return Fates(after, before, _causes(second_codes, occasion, context), sought)


def _read_second_codes(
    rows: pd.DataFrame, codes: np.ndarray, context: ReadContext
) -> tuple[np.ndarray, np.ndarray]:
    """Return which second codes of pairs are deaths, and which are dots. The rest must be zeros."""
    all_cells = cells.recode(pd.Series(codes.ravel(), dtype=object), cells.without_decimals)

    def cells_where(test: cells.CellTest) -> np.ndarray:
        return cells.where(all_cells, test).reshape(codes.shape)

    dead = cells_where(lambda code: code == "1" or vocabulary.is_listed(code, context.options.dead))
    is_dot = cells_where(lambda code: code == ".")
    is_zero = cells_where(lambda code: code == "0")
    context.faults.flag(
        FaultKind.UNKNOWN_DEATH_CODE,
        rows,
        ~(dead | is_dot | is_zero).all(axis=1),
        detail=lambda _: "it is neither 0 nor 1",
        cure="The second code of a pair is 0, or 1 for a death. List any other code for a death in "
        "dead.",
    )
    return dead, is_dot


def _check_deaths(
    rows: pd.DataFrame,
    dead: np.ndarray,
    seen: np.ndarray,
    marked_first: np.ndarray,
    context: ReadContext,
) -> None:
    """Report the histories that die twice, die before they are marked, or are seen afterwards.

    The study's own checks would find these too, but once for each animal that a row stands for.
    `dead` and `seen` have the shape (histories, occasions), and `marked_first` says whether each
    history's marking comes before its death.
    """
    n_deaths = dead.sum(axis=1)
    context.faults.flag(
        FaultKind.TWO_DEATHS,
        rows.assign(_deaths=n_deaths),
        n_deaths > 1,
        detail=lambda row: f"the history has {row['_deaths']} deaths",
        cure="Keep the true one, and write 0 for the others: a tag may have been misread, or a "
        "carcass reported twice.",
    )
    context.faults.flag(
        FaultKind.DEATH_BEFORE_MARKING,
        rows,
        (n_deaths > 0) & ~marked_first,
        detail=lambda _: "the animal is found dead before it is released",
        cure="Add its marking to the history, or remove the row.",
    )
    seen_later = seen.any(axis=1) & (last_occasion(seen) > dead.argmax(axis=1))
    context.faults.flag(
        FaultKind.SIGHTING_AFTER_DEATH,
        rows,
        (n_deaths == 1) & marked_first & seen_later,
        detail=lambda _: "the animal is seen alive after it is found dead",
        cure="Correct the death or the sighting: a tag may have been misread.",
    )


def _causes(codes: np.ndarray, occasion: np.ndarray, context: ReadContext) -> np.ndarray:
    """Return the cause that the setting `dead` gives each history's code on its given occasion."""
    death_codes = pd.Series(codes[np.arange(len(codes)), occasion], dtype=object)
    causes = cells.recode(death_codes, lambda code: statuses.cause_of_death(code, context))
    return causes.to_numpy(object)


def take_cause_column(
    rows: pd.DataFrame, fates: Fates, context: ReadContext
) -> tuple[pd.DataFrame, Fates]:
    """Move a column of causes from the histories' rows to their fates, and return both.

    A column that is filled in for any living animal is a covariate, and stays.
    """
    names = [name for name in rows if vocabulary.is_cause_heading(name)]
    if not names:
        return rows, fates
    name = names[0]
    is_filled = ~cells.where(rows[name], vocabulary.is_blank)
    if (is_filled & ~fates.died).any():
        return rows, fates
    context.note(source(rows), f"the column {name}", "the cause of death")
    cause = np.where(is_filled, rows[name].to_numpy(object), fates.cause)
    return rows.drop(columns=name), replace(fates, cause=cause)


def read_known_fates(
    rows: pd.DataFrame,
    encounters: Encounters,
    fates: Fates,
    seasons: np.ndarray,
    context: ReadContext,
) -> tuple[Encounters, np.ndarray]:
    """Return the encounters of known-fate histories, and each one's `last_season` or NaN.

    An animal that is watched no more is censored. It is known to be alive at the end of its last
    watched interval, and is followed to there.
    """
    watched = encounters.seen
    ever_watched = watched.any(axis=1)
    last_watched = last_occasion(watched)
    context.faults.flag(
        FaultKind.DEATH_IN_UNWATCHED_INTERVAL,
        rows,
        ever_watched & (fates.after > seasons[last_watched]),
        detail=lambda _: "a pair is 01",
        cure="A known fate is 10, 11 or 00. For animals that were found dead by chance, set layout "
        '= "live_dead".',
    )

    occasions = np.arange(len(seasons))
    gaps = since_first(watched) & ~watched & (occasions < last_watched[:, None])
    is_censored = ever_watched & ~fates.died & (last_watched < occasions[-1])
    alive_at_end = is_censored[:, None] & (occasions == last_watched[:, None] + 1)
    last_season = np.where(is_censored, seasons[alive_at_end.argmax(axis=1)], np.nan)
    encounters = replace(
        encounters, seen=watched | alive_at_end, unsearched=np.zeros_like(watched), left_out=gaps
    )
    return encounters, last_season
