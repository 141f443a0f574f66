"""The side table `animals`, which lists the marked animals and when each was marked."""

import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import recognition, surveys
from resight.io.columns.dates import read_dates
from resight.io.read_context import ReadContext
from resight.io.sightings import roles, user_codes
from resight.study import cells, schema, vocabulary
from resight.study.faults import cite_rows, source

# These statuses say how an animal stands today, and not what state it was marked in.
_PRESENT_DAY_STATUSES = {
    "active",
    "inactive",
    "alive",
    "living",
    "live",
    "missing",
    "lost",
    "present",
    "absent",
    "retired",
    "gone",
}


def read_marked_animals(
    table: pd.DataFrame, sightings_have_status: bool, context: ReadContext
) -> pd.DataFrame:
    """Return the marked animals, each with its `first_season` and any `date` of marking."""
    table = _assign_roles(table, sightings_have_status, context)
    to_decode = [name for name in table if name not in roles.SEASON_TOTAL_FIELDS]
    table = user_codes.decode(table, to_decode, context)
    if "first_season" in table:
        table["first_season"] = schema.read_seasons(table, "first_season", context.faults)
        table = table.drop(columns="date", errors="ignore")
    else:
        table["date"] = read_dates(table, "date", context)
        table["first_season"] = surveys.seasons_of_dates(table["date"], context.options)
    if context.options.side_table("animals").marked_at_birth:
        table["birth_season"] = table["first_season"]
    as_sightings = table.assign(season=table["first_season"])
    return user_codes.read_states(as_sightings, context, trusted=True).drop(columns="season")


def _assign_roles(
    table: pd.DataFrame, sightings_have_status: bool, context: ReadContext
) -> pd.DataFrame:
    """Return the table with `date` or `first_season`, and with our names for any other fields.

    It may have fields of `animals`, and also those of a sighting, as they were at marking.
    """
    options = context.options
    user_columns = options.side_table("animals").columns
    table = roles.assign_basic_roles(table, user_columns, ["animal"], context)
    if "first_season" not in user_columns:
        table = roles.adopt_column(table, "first_season", ["first_season"], context)
    table = roles.assign_time(table, "first_season", user_columns, context)
    if "date" not in table and "first_season" not in table:
        raise InputError(
            f"{source(table)} needs the date of marking, or first_season. Name it in "
            "animals.columns."
        )
    if "status" not in user_columns:
        table = _rename_present_day_status(table, sightings_have_status, context)
    by_season = cells.names_by_key(options.by_season)
    table = table.rename(columns=lambda name: by_season.get(cells.name_key(name), name))

    named_by_user = {*user_columns, *options.codes}
    at_marking = [name for name in table if cells.name_key(name) in roles.SIGHTING_FIELDS]
    lifelong = table.drop(columns=[*at_marking, "date"], errors="ignore")
    sighting = recognition.recognise_fields(table[at_marking], "sightings", context, named_by_user)
    marked = recognition.recognise_fields(lifelong, "animals", context, named_by_user)
    marked = marked.assign(**sighting)
    return marked.assign(date=table["date"]) if "date" in table else marked


def _rename_present_day_status(
    table: pd.DataFrame, sightings_have_status: bool, context: ReadContext
) -> pd.DataFrame:
    """Return the table with its column of statuses as a covariate, unless they are like states.

    A register often says how each animal stands now, which must not pass for its state at marking.
    """
    for name in table.columns:
        if cells.name_key(name) != "status":
            continue
        values = table[name].unique().tolist()
        keys = {vocabulary.word_key(value) for value in values}
        is_present_day = keys & _PRESENT_DAY_STATUSES or any(map(vocabulary.means_dead, values))
        is_like_states = (
            sightings_have_status
            or keys.intersection(roles.BREEDING_STATUSES)
            or "status" in context.options.codes
        )
        if is_like_states and not is_present_day:
            continue
        covariate = recognition.covariate_name(name)
        context.guess(
            source(table),
            subject=f"the column {name}",
            read_as=f"the covariate {covariate}",
            doubt="These may be today's statuses, and not those at marking",
            cure=f'animals.columns.status = "{name}", or ignore_columns = ["{name}"]',
        )
        table = table.rename(columns={name: covariate})
    return table


def as_sightings(marked: pd.DataFrame) -> pd.DataFrame:
    """Return each animal's marking as a row with `animal`, `season` and any `date`."""
    rows = marked.assign(season=marked["first_season"])
    return rows.filter(["animal", "season", "date"]).dropna(subset="season")


def check_sightings_follow_marking(
    rows: pd.DataFrame, marked: pd.DataFrame, context: ReadContext
) -> pd.DataFrame:
    """Return the sightings, without those before marking if `before_marking` sets them aside.

    Such a sighting is a misread tag or a mistyped date. By default it gives a warning if it is in
    the season of marking. In an earlier season, the study's own checks make it a fault.
    """
    by_animal = marked.drop_duplicates("animal").astype({"animal": "str"}).set_index("animal")
    marking = by_animal.reindex(rows["animal"].astype("str")).set_axis(rows.index)
    is_early = (rows["season"] < marking["first_season"]).to_numpy(bool, na_value=False)
    if "date" in rows and "date" in marking:
        is_early = is_early | (rows["date"] < marking["date"]).to_numpy()

    if context.options.before_marking == "set_aside":
        return context.set_aside(rows, is_early, "seen before marking")
    in_first_season = (rows["season"] == marking["first_season"]).to_numpy(bool, na_value=False)
    is_doubtful = is_early & in_first_season
    if context.options.before_marking is None and is_doubtful.any():
        animals = listing(rows.loc[is_doubtful, "animal"].unique(), 5)
        context.guess(
            source(rows),
            subject=f"{cite_rows(rows, is_doubtful)} (animal {animals})",
            read_as="seen in the season of marking",
            doubt="Sighting before marking: a tag was misread, or a date mistyped",
            cure='before_marking = "keep", or "set_aside"',
        )
    return rows


def restrict_to_span(marked: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Set aside the animals that were marked after the `span` ends, and return the others."""
    if not context.options.span:
        return marked
    _, end = context.options.span
    is_too_late = (marked["first_season"] > end).fillna(False)
    return context.set_aside(marked, is_too_late, "outside the span")
