"""Turning reports of deaths, each with a date or a season, into the table `deaths`.

A report says when an animal was found dead. The table says in which interval between seasons it
died, by the `season` that opens the interval. Where years with no survey leave several intervals
possible, `latest_season` opens the last of them.

The *live records* are the `animal`, `season` and any `date` of each marking and sighting.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import surveys
from resight.io.read_context import ReadContext
from resight.io.sightings import death_records
from resight.io.sightings.effort import Effort
from resight.study import schema
from resight.study.fault_kinds import FaultKind
from resight.study.faults import cite_rows, locate, source
from resight.study.lookups import ANIMAL_SEASON, Frames, is_in

# Whether a death that has only a season came before that season's field work, or after it.
type Timing = Literal["before", "after"]

_TIMING_IN_WORDS = {
    "before": "the one that ends its interval",
    "after": "the one that opens its interval",
}


def make_tables(
    reports: Sequence[pd.DataFrame],
    live: pd.DataFrame,
    effort: Effort,
    default_timing: Timing,
    context: ReadContext,
) -> Frames:
    """Return `deaths`, and `seasons` with any years that they add, or neither if no death is left.

    `reports` has a table for each file. `default_timing` holds where the rows allow either.
    """
    options = context.options
    if len({"date" in table for table in reports}) > 1:
        raise InputError(
            f"Of {listing(map(source, reports))}, only one dates its deaths. Give both the same."
        )
    dead = _join_tables(reports)
    live = live.astype({"animal": "str", "season": int})
    if options.animals is None:
        dead = _set_aside_unknown_animals(dead, live, context)

    seasons = effort.seasons
    surveyed = np.unique(seasons["season"].to_numpy(int))
    # In a study of ringing and recovery no animal is seen alive again. The ringers go on hearing of
    # deaths in every year, even after they stop ringing.
    is_ringing = options.effort is None and live.drop_duplicates(ANIMAL_SEASON)["animal"].is_unique
    if is_ringing:
        openings = _years_of_ringing_study(surveyed, dead, options.span)
    else:
        openings = np.union1d(surveyed, live["season"][live["season"] < surveyed[-1]])

    if "date" in dead:
        starts = _season_starts(openings, pd.concat([effort.days, live]), source(dead), context)
        dead = _intervals_by_date(dead, live, starts, context)
    else:
        dead = _intervals_by_season(dead, live, openings, default_timing, context)

    if is_ringing:
        openings = _years_of_ringing_study(surveyed, dead, span=[openings[0], openings[-1]])
        seasons = _add_unsurveyed_years(seasons, openings)
    deaths = _restrict_to_study(dead, openings[-1], context)
    if options.deaths_after_last and "deaths_sought" not in seasons:
        seasons = seasons.assign(deaths_sought=1)
    return {"deaths": deaths, "seasons": seasons} if len(deaths) else {}


def from_own_sightings(tables: Frames, is_dead: np.ndarray, context: ReadContext) -> pd.DataFrame:
    """Return the table `deaths` of a study in our own layout, whose `sightings` report some deaths.

    Those rows join any table `deaths` that was given, unless they report a death a second time.
    """
    sightings = tables["sightings"]
    listed = tables.get("deaths")
    reports = death_records.make_reports(_with_seasons(sightings[is_dead], context), context)
    is_repeat = reports.duplicated(ANIMAL_SEASON).to_numpy()
    if listed is not None and "animal" in listed and "season" in listed:
        listed_rows = _with_seasons(listed, context).astype({"animal": "str"})
        listed_season = reports["animal"].map(listed_rows.groupby("animal")["season"].min())
        # A death may be reported in the season that opens its interval, or in the next.
        is_repeat = is_repeat | (reports["season"] - listed_season).isin([0, 1]).to_numpy()
    reports = context.set_aside(reports, is_repeat, "found dead again")
    if reports.empty and listed is not None:
        return listed

    seen = _with_seasons(sightings[~is_dead], context)
    marked = _with_seasons(tables["animals"], context, column="first_season")
    live = pd.concat([seen, marked])[ANIMAL_SEASON].astype({"animal": "str", "season": int})
    surveyed = _with_seasons(tables["seasons"], context)["season"].to_numpy(int)
    context.faults.raise_any()

    openings = np.union1d(surveyed, live["season"])
    deaths = _drop_empty_columns(_intervals_by_season(reports, live, openings, "before", context))
    return deaths if listed is None else _join_tables([listed, deaths])


def _with_seasons(
    table: pd.DataFrame, context: ReadContext, column: str = "season"
) -> pd.DataFrame:
    """Return the rows that have a readable season in this column, with that as their `season`."""
    seasons = schema.read_seasons(table, column, context.faults)
    return table.assign(season=seasons).dropna(subset="season")


def _join_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return tables of deaths from several files as one, whose index is each row's `Place`."""
    if len(tables) == 1:
        return tables[0]
    placed = []
    for table in tables:
        places = [locate(source(table), row) for row in table.index]
        placed.append(table.set_axis(pd.Index(places, object)))
    joined = pd.concat(placed)
    joined.attrs = {"source": listing(map(source, tables))}
    return joined


def _set_aside_unknown_animals(
    dead: pd.DataFrame, live: pd.DataFrame, context: ReadContext
) -> pd.DataFrame:
    """Set aside the reports of animals that have no live record, and return the others."""
    is_unknown = ~dead["animal"].isin(live["animal"]).to_numpy()
    if is_unknown.any() and not context.options.span:
        animals = listing(dead["animal"][is_unknown].unique(), 5)
        context.guess(
            source(dead),
            subject=f"the deaths of {animals} ({cite_rows(dead, is_unknown)})",
            read_as="outside the study",
            doubt="Those animals are never seen alive, so the rows are in audit.set_aside",
            cure="animals to the table of those marked",
        )
    return context.set_aside(dead, is_unknown, "found dead, and never seen alive")


def _years_of_ringing_study(
    surveyed: np.ndarray, dead: pd.DataFrame, span: list[int] | None
) -> np.ndarray:
    """Return every year from the first ringing to the last ringing or death, within any `span`."""
    last_year = max([surveyed[-1], *dead["season"]])
    if span:
        last_year = min(last_year, span[-1])
    return np.arange(surveyed[0], last_year + 1)


def _add_unsurveyed_years(seasons: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """Return the table `seasons` with a row for each of the years. A new one has no field days."""
    if len(years) == len(seasons):
        return seasons
    surveyed = seasons.assign(field_days=seasons.get("field_days", 1)).astype({"season": int})
    every_year = pd.DataFrame({"season": years})
    return every_year.merge(surveyed, how="left").fillna({"field_days": 0})


def _intervals_by_season(
    dead: pd.DataFrame,
    live: pd.DataFrame,
    openings: np.ndarray,
    default_timing: Timing,
    context: ReadContext,
) -> pd.DataFrame:
    """Return reports that have only a season with the intervals of their deaths.

    `openings` are the seasons that open an interval.
    """
    if _choose_timing(dead, live, default_timing, context) == "after":
        return dead

    # The animal died after the last survey before its report, and after its marking.
    latest = dead["season"].to_numpy() - 1
    position = np.searchsorted(openings, latest, side="right") - 1
    last_survey = openings[np.maximum(position, 0)]
    first_season = dead["animal"].map(live.groupby("animal")["season"].min())
    first_season = first_season.fillna(last_survey.min()).to_numpy(int)
    earliest = np.minimum(np.maximum(last_survey, first_season), latest)
    is_after_study = latest > openings[-1]
    return dead.assign(season=np.where(is_after_study, latest, earliest), latest_season=latest)


def _choose_timing(
    dead: pd.DataFrame, live: pd.DataFrame, default_timing: Timing, context: ReadContext
) -> Timing:
    """Return the setting `death_timing`, or else a guess at it."""
    subject = "the season of a death"
    if timing := context.options.death_timing:
        context.note(source(dead), subject, _TIMING_IN_WORDS[timing], setting="death_timing")
        return timing

    also_alive = is_in(dead, live, ANIMAL_SEASON)
    guess: Timing
    if also_alive.any():
        guess = "after"
        doubt = f"Some are also alive in it ({cite_rows(dead, also_alive)})"
    else:
        guess = default_timing
        doubt = "It has no date"
    cure = 'death_timing = "before" if each died before that season\'s field work, or "after"'
    context.guess(source(dead), subject, _TIMING_IN_WORDS[guess], doubt, cure)
    return guess


def _intervals_by_date(
    dead: pd.DataFrame, live: pd.DataFrame, starts: pd.Series, context: ReadContext
) -> pd.DataFrame:
    """Return dated reports with the intervals of their deaths.

    A death's interval is opened by the latest season whose field work had begun. `starts` has the
    first day of each season's field work.
    """
    if "date" in live:
        _check_dates(dead, live, context)
    first_report = dead["date"].groupby(dead["animal"].to_numpy()).transform("min")
    is_same_carcass = dead["date"] - first_report <= death_records.MAX_TIME_BETWEEN_REPORTS
    date = dead["date"].mask(is_same_carcass, first_report)

    openings = starts.index.to_numpy(int)
    start_days = starts.to_numpy("datetime64[D]")
    n_begun = np.searchsorted(start_days, date.to_numpy("datetime64[D]"), side="right")
    earliest = np.append(openings[0] - 1, openings)[n_begun]
    latest = np.append(openings - 1, openings[-1])[n_begun]
    # The last interval is one year long, and a later death falls in the one after it.
    is_after_study = date > starts.iloc[-1] + pd.DateOffset(years=1)
    shift = is_after_study.to_numpy(int)
    return dead.assign(date=date, season=earliest + shift, latest_season=latest + shift)


def _check_dates(dead: pd.DataFrame, live: pd.DataFrame, context: ReadContext) -> None:
    """Check each death against its animal's live dates, which show faults within a season."""
    live_dates = live.groupby("animal")["date"]
    rows = dead.assign(
        first_alive=dead["animal"].map(live_dates.min()),
        last_alive=dead["animal"].map(live_dates.max()),
    )

    def describe(row: pd.Series) -> str:
        return f"animal {row['animal']} is dead on {row['date']:%Y-%m-%d}"

    context.faults.flag(
        FaultKind.SIGHTING_AFTER_DEATH,
        rows,
        (rows["date"] >= rows["first_alive"]) & (rows["date"] < rows["last_alive"]),
        detail=lambda row: f"{describe(row)}, but alive on {row['last_alive']:%Y-%m-%d}",
        cure="Correct the death or the sighting: a tag may have been misread.",
    )
    context.faults.flag(
        FaultKind.DEATH_BEFORE_MARKING,
        rows,
        rows["date"] < rows["first_alive"],
        detail=lambda row: f"{describe(row)}, but marked on {row['first_alive']:%Y-%m-%d}",
        cure="Correct the date or the identifier.",
    )
    context.faults.raise_any()


def _season_starts(
    seasons: np.ndarray, field_work: pd.DataFrame, file: str, context: ReadContext
) -> pd.Series:
    """Return the day on which each season's field work began, by season.

    A season with no dated row is taken to begin as long after `season_start` as the others do.
    """
    first_days = [surveys.first_day(season, context.options) for season in seasons]
    nominal = pd.Series(first_days, index=seasons)
    if "date" not in field_work:
        if context.options.season_end is None:
            context.guess(
                file,
                subject="each season",
                read_as=f"beginning as {seasons[0]} does, on {nominal.iloc[0]:%d %B %Y}",
                doubt="Only the deaths have dates",
                cure="season_start and season_end to the first and last day of field work, as "
                '"06-01"',
            )
        return nominal
    first_dates = field_work["date"].groupby(field_work["season"].to_numpy(int)).min()
    known = first_dates.reindex(seasons).astype(nominal.dtype)
    usual_delay = (known - nominal).median() if known.notna().any() else pd.Timedelta(0)
    return known.fillna(nominal + usual_delay)


def _restrict_to_study(dead: pd.DataFrame, last_season: int, context: ReadContext) -> pd.DataFrame:
    """Return the table `deaths`. Reports outside the study, and second reports, are set aside."""
    span = context.options.span
    if span:
        dead = context.set_aside(dead, ~dead["season"].between(*span), "outside the span")
    is_late = (dead["season"] > last_season).to_numpy()
    if is_late.any() and not span:
        context.guess(
            source(dead),
            subject=cite_rows(dead, is_late),
            read_as="outside the study",
            doubt="Those deaths come over a year after the last season began, and are in "
            "audit.set_aside",
            cure="effort to a table that lists those years, with field_days 0; or span",
        )
    dead = context.set_aside(dead, is_late, "found dead after the study")
    dead = _settle_last_interval(dead, last_season, context)

    # Of several reports of one death, the first that gives a cause is kept.
    lacks_cause = (dead["cause"] == "").to_numpy()
    by_preference = dead.iloc[np.argsort(lacks_cause, kind="stable")]
    repeats = by_preference.index[by_preference.duplicated(ANIMAL_SEASON)]
    dead = context.set_aside(dead, dead.index.isin(repeats), "found dead again")
    return _drop_empty_columns(dead)


def _settle_last_interval(
    dead: pd.DataFrame, last_season: int, context: ReadContext
) -> pd.DataFrame:
    """Return the deaths, with or without those in the last interval, as `deaths_after_last` says.

    Records that stop with the field work hold only the first weeks of that interval.
    """
    in_last_interval = (dead["season"] == last_season).to_numpy()
    setting = context.options.deaths_after_last
    if setting is False:
        return context.set_aside(dead, in_last_interval, "found dead after the last season began")
    if setting is None and in_last_interval.any():
        context.guess(
            source(dead),
            subject=f"the deaths after the last season began ({cite_rows(dead, in_last_interval)})",
            read_as="those of a whole year",
            doubt="If the records stop sooner, deaths seem rarer than they are",
            cure="deaths_after_last = true; or false, to set those rows aside",
        )
    return dead


def _drop_empty_columns(dead: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of `deaths`, with `latest_season` and `cause` only where needed."""
    names = ["animal", "season"]
    if "latest_season" in dead and (dead["latest_season"] > dead["season"]).any():
        names.append("latest_season")
    if (dead["cause"] != "").any():
        names.append("cause")
    return dead[names]
