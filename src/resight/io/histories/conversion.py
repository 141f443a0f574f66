"""Turning capture histories, in whatever form they came, into the tables of a study.

The histories are first interpreted as they stand, one for each row and group of the file. Only then
is each repeated for the number of animals that its frequency counts.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.errors import InputError, plural
from resight.io.columns import surveys
from resight.io.histories import codes, entries, fates, live_dead
from resight.io.histories.capture_histories import Encounters, Histories, last_occasion
from resight.io.histories.fates import Fates
from resight.io.histories.sessions import Sessions, count_visits_by_season
from resight.io.options import SightingOptions
from resight.io.read_context import ReadContext
from resight.study.consistency import MAX_ANIMAL_SEASONS, MAX_SEASONS
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source
from resight.study.lookups import Frames


@dataclass(frozen=True)
class _Interpreted:
    """Capture histories with their meaning. Each has a season of `entry` and of `removal`."""

    histories: Histories
    seasons: np.ndarray
    encounters: Encounters  # with one occasion for each of the seasons
    entry: np.ndarray  # NaN if the animals never enter the study
    removal: np.ndarray  # NaN if they are followed to the end
    sessions: Sessions | None  # None unless the file's occasions are visits
    fates: Fates | None = None  # None unless the histories can hold deaths


def to_tables(histories: Histories, context: ReadContext) -> Frames:
    """Return the unchecked tables of a study, with one animal for each that a frequency counts."""
    file = source(histories.rows)
    context.warn_of_unused_settings(file, "capture histories", SightingOptions)
    _check_size(histories)

    n_visits = count_visits_by_season(histories.codes.shape[1], file, context)
    second_codes = None
    if not n_visits:
        histories, second_codes = live_dead.split_pairs(histories, context)
    interpreted = _interpret_sightings(histories, n_visits, context)
    interpreted = _interpret_deaths(interpreted, second_codes, context)
    context.faults.raise_any()

    never_seen = np.isnan(interpreted.entry)
    if context.options.span:
        interpreted = _cut_to_span(interpreted, context.options.span)
    is_used = _set_aside_unused(interpreted, never_seen, context)

    # The position of each animal's history.
    history = np.repeat(np.flatnonzero(is_used), abs(histories.frequency[is_used]))
    tables = _make_tables(interpreted, history, context)
    factors = histories.rows.attrs.get("factors", [])
    for table in tables.values():
        table.attrs = {"source": file, "from_reader": True, "factors": factors}
    return tables


def _check_size(histories: Histories) -> None:
    n_animals = int(abs(histories.frequency).sum())
    n_occasions = histories.codes.shape[1]
    if n_occasions > MAX_SEASONS or n_animals * n_occasions > MAX_ANIMAL_SEASONS:
        raise InputError(
            f"{source(histories.rows)} holds {n_animals:,} animals over {n_occasions} occasions, "
            "which is over the limit. Check its frequencies."
        )


def _interpret_sightings(
    histories: Histories, n_visits: list[int] | None, context: ReadContext
) -> _Interpreted:
    """Return the histories with their seasons, their live encounters and their follow-up."""
    seasons = _assign_seasons(histories, n_visits, context)
    occasion_labels = np.arange(1, sum(n_visits) + 1) if n_visits else seasons
    occasion_names = histories.columns or [str(label) for label in occasion_labels]
    encounters = codes.interpret(histories, occasion_names, context)

    sessions = None
    if n_visits:
        sessions = Sessions.from_counts(encounters, n_visits, seasons)
        encounters = sessions.pool_seasons(histories.rows, context)

    entry = entries.find_entries(histories, encounters.first_seen(seasons), context)
    last_seen = seasons[last_occasion(encounters.seen)]
    removal = np.where(histories.frequency < 0, last_seen, np.nan)
    return _Interpreted(histories, seasons, encounters, entry, removal, sessions)


def _assign_seasons(
    histories: Histories, n_visits: list[int] | None, context: ReadContext
) -> np.ndarray:
    """Return the season of each occasion, or of each run of visits.

    The seasons come from the settings, or else from the file, or else are counted from 1.
    """
    options = context.options
    file = source(histories.rows)
    if n_visits:
        n_seasons = len(n_visits)
        units = "runs of visits"
        stated = options.seasons
    else:
        n_seasons = histories.codes.shape[1]
        units = "occasions"
        stated = options.seasons or histories.seasons

    seasons = np.array(stated or range(1, n_seasons + 1))
    if len(seasons) != n_seasons or (np.diff(seasons) <= 0).any():
        raise InputError(
            f"{file} has {n_seasons} {units}, so seasons must list {n_seasons} seasons in rising "
            "order."
        )
    if context.is_set("first_season") and not options.seasons:
        seasons += options.first_season - seasons[0]
    context.note(
        file,
        subject="all the visits" if n_visits and n_seasons == 1 else f"the {n_seasons} {units}",
        read_as=f"the {plural(n_seasons, 'season')} {surveys.spell(seasons)}",
        setting="seasons" if options.seasons else "first_season",
    )
    return seasons


def _interpret_deaths(
    live: _Interpreted, second_codes: np.ndarray | None, context: ReadContext
) -> _Interpreted:
    """Return the histories with any deaths, from their own codes or the `second_codes` of pairs."""
    histories = live.histories
    rows = histories.rows
    encounters = live.encounters
    if second_codes is None:
        deaths = fates.from_death_codes(rows, encounters, live.seasons, live.entry, context)
    else:
        deaths = fates.from_pairs(
            rows, second_codes, encounters.seen, live.seasons, live.entry, context
        )
    if deaths is None:
        return live

    context.faults.flag(
        FaultKind.DEATH_AFTER_LOSS,
        rows,
        (histories.frequency < 0) & deaths.died,
        detail=lambda _: "it is also found dead",
        cure="A negative frequency is a loss on capture. Make it positive, or write 0 for the "
        "death.",
    )
    rows, deaths = fates.take_cause_column(rows, deaths, context)

    removal = live.removal
    if context.options.layout == "known_fate":
        encounters, removal = fates.read_known_fates(
            rows, encounters, deaths, live.seasons, context
        )
        if histories.one_interval:
            removal = np.fmin(removal, deaths.before)
    return replace(
        live,
        histories=replace(histories, rows=rows),
        encounters=encounters,
        removal=removal,
        fates=deaths,
    )


def _cut_to_span(whole: _Interpreted, span: list[int]) -> _Interpreted:
    """Return the histories within the user's `span` of seasons.

    An animal enters when it is first seen inside the span, unless the file has it marked before any
    sighting.
    """
    in_span = surveys.is_in_span(whole.seasons, span, source(whole.histories.rows))
    seasons = whole.seasons[in_span]
    encounters = whole.encounters.select_occasions(in_span)

    enters_when_seen = whole.entry >= whole.encounters.first_seen(whole.seasons)
    marked_earlier = ~np.isnan(whole.entry) & ~enters_when_seen
    entry = np.where(marked_earlier, whole.entry, encounters.first_seen(seasons))
    _, end = span
    return replace(
        whole,
        seasons=seasons,
        encounters=encounters,
        entry=np.where(entry > end, np.nan, entry),
        removal=np.where(whole.removal > end, np.nan, whole.removal),
        fates=whole.fates.cut_to_span(in_span, seasons[-1]) if whole.fates else None,
    )


def _set_aside_unused(
    interpreted: _Interpreted, never_seen: np.ndarray, context: ReadContext
) -> np.ndarray:
    """Record the rows that give no animal, and return which histories are used.

    A row of a file gives a history for each group, and is set aside only if none of them is used.
    """
    rows = interpreted.histories.rows
    never_enters = np.isnan(interpreted.entry)
    is_used = (interpreted.histories.frequency != 0) & ~never_enters
    reasons = np.select(
        [never_seen, never_enters], ["never seen", "outside the span"], default="frequency of 0"
    )
    row_is_unused = ~rows.index.isin(rows.index[is_used])
    for reason in dict.fromkeys(reasons[row_is_unused].tolist()):
        labels = rows.index[row_is_unused & (reasons == reason)].unique()
        context.audit.put_aside(source(rows), labels, reason)
    return is_used


def _make_tables(interpreted: _Interpreted, history: np.ndarray, context: ReadContext) -> Frames:
    """Return the study's tables. `history` has the position of each animal's history."""
    histories = interpreted.histories
    animals = _make_animals(interpreted, history)
    seasons = pd.DataFrame({"season": interpreted.seasons[interpreted.encounters.surveyed]})
    seasons = surveys.add_field_days(seasons, source(histories.rows), context)
    tables = {
        "animals": animals,
        "sightings": _make_sightings(interpreted, animals, history),
        "seasons": seasons,
    }
    unsearched = _make_unsearched(interpreted, animals, history)
    if len(unsearched):
        tables["unsearched"] = unsearched
    if interpreted.sessions:
        is_lost = histories.frequency[history] < 0
        tables |= interpreted.sessions.to_tables(animals, history, is_lost, seasons["season"])
    if interpreted.fates:
        tables["deaths"] = interpreted.fates.to_table(animals, history)
        tables["seasons"] = interpreted.fates.add_deaths_sought(seasons, interpreted.seasons)
    return tables


def _make_animals(interpreted: _Interpreted, history: np.ndarray) -> pd.DataFrame:
    """Return the table `animals`, indexed by the row number of each animal's history."""
    animals = interpreted.histories.rows.iloc[history].assign(
        animal=_make_identifiers(interpreted.histories, history),
        first_season=interpreted.entry[history].astype(int),
    )
    removal = interpreted.removal[history]
    is_removed = ~np.isnan(removal)
    if is_removed.any():
        stated = animals["last_season"].astype(object) if "last_season" in animals else np.nan
        animals["last_season"] = np.where(is_removed, removal, stated)
    return animals


def _make_identifiers(histories: Histories, history: np.ndarray) -> np.ndarray:
    """Return each animal's identifier: the file's own, or else 1, 2, 3.

    Animals that share the history named A are A#1, A#2 and so on.
    """
    if "animal" not in histories.rows:
        return np.arange(1, len(history) + 1).astype(str)
    names = histories.rows["animal"].to_numpy(str)[history]
    copy_number = pd.Series(history).groupby(history).cumcount().to_numpy() + 1
    numbered = np.char.add(np.char.add(names, "#"), copy_number.astype(str))
    is_shared = abs(histories.frequency[history]) > 1
    return np.where(is_shared, numbered, names)


def _list_cells(where: np.ndarray, animals: pd.DataFrame, seasons: np.ndarray) -> pd.DataFrame:
    """Return the `animal` and `season` of each true cell of an array (animals, seasons)."""
    animal, occasion = np.nonzero(where)
    columns = {"animal": animals["animal"].to_numpy()[animal], "season": seasons[occasion]}
    return pd.DataFrame(columns, index=animals.index[animal])


def _make_sightings(
    interpreted: _Interpreted, animals: pd.DataFrame, history: np.ndarray
) -> pd.DataFrame:
    """Return the table `sightings`, with any counts of days or states."""
    encounters = interpreted.encounters
    seen = encounters.seen[history]
    sightings = _list_cells(seen, animals, interpreted.seasons)
    if encounters.days_seen is not None:
        sightings["days_seen"] = encounters.days_seen[history][seen]
    if encounters.status is None:
        return sightings
    sightings["status"] = encounters.status[history][seen]

    # With states, each animal needs a row at entry, even one marked before its history begins.
    first_season = animals["first_season"].to_numpy()
    seen_at_entry = (seen & (interpreted.seasons == first_season[:, None])).any(axis=1)
    if seen_at_entry.all():
        return sightings
    markings = pd.DataFrame(
        {"animal": animals["animal"].to_numpy(), "season": first_season, "status": ""},
        index=animals.index,
    )
    return pd.concat([sightings, markings[~seen_at_entry]])


def _make_unsearched(
    interpreted: _Interpreted, animals: pd.DataFrame, history: np.ndarray
) -> pd.DataFrame:
    """Return the table `unsearched`, which may have no rows."""
    encounters = interpreted.encounters
    seasons = interpreted.seasons
    first_season = animals["first_season"].to_numpy()[:, None]
    if encounters.left_out is not None:
        left_out = encounters.left_out[history] & (seasons > first_season)
        return _list_cells(left_out, animals, seasons).assign(left_out=1)
    unsearched = encounters.unsearched[history] & encounters.surveyed & (seasons != first_season)
    return _list_cells(unsearched, animals, seasons)
