"""The deaths in capture histories: from a code that means "found dead", or from the second half of
live-dead pairs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.io.columns import statuses
from resight.io.histories.codes import Encounters, last_occasion
from resight.io.read_context import Reading
from resight.study import cells
from resight.study import vocabulary as words
from resight.study.faults import source


@dataclass(frozen=True)
class Fates:
    """Each history's death, if it has one.

    It fell between the seasons `after` and `before`, which are NaN if not.

    `sought` says, by occasion, whether a death could be reported in the interval that it opens,
    where the file tells.
    """

    after: np.ndarray
    before: np.ndarray
    cause: np.ndarray
    sought: np.ndarray | None = None

    def within(self, inside: np.ndarray, end: int) -> Fates:
        """For the occasions `inside` a span.

        The interval after its `end` counts only where the file has it.
        """
        beyond = self.before > end if self.sought is None else self.after > end
        sought = None if self.sought is None else self.sought[inside]
        return Fates(np.where(beyond, np.nan, self.after), self.before, self.cause, sought)

    def table(self, animals: pd.DataFrame, row: np.ndarray) -> pd.DataFrame:
        """The table `deaths`, for `animals` with the histories `row`."""
        died = ~np.isnan(self.after[row])
        row = row[died]
        deaths = animals.loc[died, ["animal"]].assign(season=self.after[row].astype(int))
        latest = self.before[row] - 1
        if (latest > self.after[row]).any():  # a year between them had no survey
            deaths["latest_season"] = latest.astype(int)
        if (self.cause[row] != "").any():
            deaths["cause"] = self.cause[row]
        return deaths

    def with_sought(self, surveys: pd.DataFrame, seasons: np.ndarray) -> pd.DataFrame:
        """The table `seasons`, from that of the live `surveys`.

        Deaths may be sought after a season with none.
        """
        if self.sought is None:
            return surveys
        table = pd.DataFrame({"season": seasons, "deaths_sought": self.sought.astype(int)}).merge(
            surveys, how="left"
        )
        if len(surveys) < len(seasons):
            days = table.get("field_days", 1)
            table["field_days"] = np.where(table["season"].isin(surveys["season"]), days, 0)
        return table


def of_codes(
    rows: pd.DataFrame, met: Encounters, seasons: np.ndarray, entry: np.ndarray, reading: Reading
) -> Fates | None:
    """A death belongs to the interval that ends at the season of its code, unless `death_timing`
    says otherwise.

    None if no code means one.
    """
    if met.dead is None:
        return None
    dead = met.dead != ""
    occasion = dead.argmax(1)
    coded, causes = (
        np.where(dead.any(1), seasons[occasion], np.nan),
        _causes(met.dead[np.arange(len(dead)), occasion], reading),
    )
    if reading.options.death_timing == "after":
        _check(rows, dead, met.seen, marked=entry <= coded, reading=reading)
        return Fates(coded, coded + 1, causes, np.ones(len(seasons), bool))
    _check(rows, dead, met.seen, marked=entry < coded, reading=reading)
    surveys = np.append(-np.inf, seasons[~met.unsearched.all(0)])
    last_survey = surveys[np.searchsorted(surveys, seasons[occasion]) - 1]
    after = np.where(dead.any(1), np.maximum(last_survey, entry), np.nan)
    return Fates(after, coded, causes)


def of_pairs(
    rows: pd.DataFrame,
    codes: np.ndarray,
    seen: np.ndarray,
    seasons: np.ndarray,
    entry: np.ndarray,
    reading: Reading,
) -> Fates:
    """A death belongs to its own pair's interval. `codes` is the second half of each pair."""
    spelt = cells.recoded(pd.Series(codes.ravel(), dtype=object), cells.without_decimals)

    def holding(test: cells.Test) -> np.ndarray:
        return cells.where(spelt, test).reshape(codes.shape)

    dead = holding(lambda code: code == "1" or words.among(code, reading.options.dead))
    dots = holding(lambda code: code == ".")
    cure = (
        "The second code of a pair is 0, or 1 for a death. List any other code for a death in dead."
    )
    odd = ~dead & ~dots & ~holding(lambda code: code == "0")
    reading.faults.flag(
        "Unknown code for a death", rows, odd.any(1), lambda _: "it is neither 0 nor 1", cure
    )

    occasion = dead.argmax(1)
    after = np.where(dead.any(1), seasons[occasion], np.nan)
    _check(rows, dead, seen, marked=entry <= after, reading=reading)
    sought = np.ones(len(seasons), bool)
    if reading.options.layout != "known_fate":
        sought = ~dots.all(0)
        _refuse_stray_dots(
            rows, dots & sought & (seasons >= entry[:, None]) & (dead.cumsum(1) == 0), reading
        )
    before = np.where(dead.any(1), np.append(seasons[1:], seasons[-1] + 1)[occasion], np.nan)
    return Fates(after, before, _causes(codes[np.arange(len(dead)), occasion], reading), sought)


def _check(
    rows: pd.DataFrame, dead: np.ndarray, seen: np.ndarray, marked: np.ndarray, reading: Reading
) -> None:
    """These are faulted here, and not in the tables, so that a row of many animals is named once."""
    flag, times = reading.faults.flag, dead.sum(1)
    flag(
        "Two deaths",
        rows.assign(_times=times),
        times > 1,
        lambda row: f"the history has {row['_times']} deaths",
        "Keep the true one, and write 0 for the others: a tag may have been misread, or a carcass "
        "reported twice.",
    )
    flag(
        "Death before marking",
        rows,
        (times > 0) & ~marked,
        lambda _: "the animal is found dead before it is released",
        "Add its marking to the history, or remove the row.",
    )
    flag(
        "Sighting after death",
        rows,
        (times == 1) & marked & seen.any(1) & (last_occasion(seen) > dead.argmax(1)),
        lambda _: "the animal is seen alive after it is found dead",
        "Correct the death or the sighting: a tag may have been misread.",
    )


def _refuse_stray_dots(rows: pd.DataFrame, stray: np.ndarray, reading: Reading) -> None:
    reading.faults.flag(
        "Death not sought for one animal",
        rows,
        stray.any(1),
        lambda _: "a dot stands for a death, where other rows have 0 or 1",
        'Write 0 if its death could have been reported. For radio tags, set layout = "known_fate".',
    )


def _causes(codes: np.ndarray, reading: Reading) -> np.ndarray:
    return cells.recoded(
        pd.Series(codes, dtype=object), lambda code: statuses.cause(code, reading)
    ).to_numpy(object)


def with_own_causes(
    rows: pd.DataFrame, fates: Fates, reading: Reading
) -> tuple[pd.DataFrame, Fates]:
    """A column `cause` that is filled in only for the dead belongs to their deaths, and is no
    covariate.
    """
    name = next((name for name in rows if cells.header(name) in words.CAUSE_HEADINGS), None)
    if name is None:
        return rows, fates
    filled = ~cells.where(rows[name], words.is_blank)
    if (filled & np.isnan(fates.after)).any():
        return rows, fates
    reading.note(source(rows), f"the column {name}", "the cause of death")
    return rows.drop(columns=name), replace(
        fates, cause=np.where(filled, rows[name].to_numpy(object), fates.cause)
    )


def watched(
    rows: pd.DataFrame, met: Encounters, fates: Fates, seasons: np.ndarray, reading: Reading
) -> tuple[Encounters, np.ndarray]:
    """The encounters of known fates, and each history's `last_season` or NaN.

    The first code of a pair says whether its interval was watched. An animal that is watched no
    more is known to be alive at the end of its last interval, and is followed to there.
    """
    watched, time = met.seen, np.arange(len(seasons))
    last, died = last_occasion(watched), ~np.isnan(fates.after)
    reading.faults.flag(
        "Death in an unwatched interval",
        rows,
        watched.any(1) & (fates.after > seasons[last]),
        lambda _: "a pair is 01",
        "A known fate is 10, 11 or 00. For animals that were found dead by chance, set layout = "
        '"live_dead".',
    )
    gaps = (watched.cumsum(1) > 0) & ~watched & (time < last[:, None])
    censored = watched.any(1) & ~died & (last < time[-1])
    at_the_end = censored[:, None] & (time == last[:, None] + 1)
    ends = np.where(censored, seasons[at_the_end.argmax(1)], np.nan)
    return replace(
        met, seen=watched | at_the_end, unsearched=np.zeros_like(watched), left_out=gaps
    ), ends
