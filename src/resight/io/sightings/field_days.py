"""Rows of sightings that keep each field day, or each of their own numbered visits, as a visit."""

import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import recognition as columns
from resight.io.columns import surveys
from resight.io.read_context import Reading
from resight.study import schema
from resight.study.faults import cite, source


def with_visit_read(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The rows, with any column `visit` as numbers. A setting that they cannot meet is refused."""
    visits, name = reading.options.visits, source(rows)
    if not visits:
        return rows
    if isinstance(visits, list) or not ("date" in rows or "visit" in rows):
        raise InputError(
            f'{name} has a row for each sighting. Set visits = "days", and give each row a date, '
            "or a number in columns.visit. A list of visits is for capture histories."
        )
    if visits == "all" and rows["season"].nunique() > 1:
        raise InputError(
            f'visits = "all" is for one closed season, but {name} has {rows["season"].nunique()}. '
            'Set visits = "days" to keep them all, or choose one with span.'
        )
    if "visit" not in rows:
        return rows
    return rows.assign(
        visit=schema.read_field(
            rows, "visit", schema.fields("visits")["visit"], reading.faults
        ).array
    )


def tables(
    rows: pd.DataFrame, days: pd.DataFrame, marked: pd.DataFrame, reading: Reading
) -> dict[str, pd.DataFrame]:
    """`visits` from the field `days`; and `captures` from the `rows` of living animals, and any
    `marked` on one.
    """
    if "lost" in rows:
        rows = rows.assign(
            lost=schema.read_field(
                rows, "lost", schema.fields("captures")["lost"], reading.faults
            ).array
        )
    if "visit" in rows:
        reading.note(source(rows), "each visit", "a survey within its season", "visits")
        visits = days[["season", "visit"]].dropna().drop_duplicates()
        return {"visits": visits, "captures": _once_each(rows.dropna(subset="visit"), "visit")}

    reading.note(source(days), "each field day", "a visit", "visits")
    visits = days.drop_duplicates().sort_values("date")
    cure = (
        "Give one row for each field day, with its effort added up; or list the columns that "
        "differ in ignore_columns."
    )
    reading.faults.flag(
        "Field day described twice", visits, visits["date"].duplicated(), _date, cure
    )
    reading.faults.raise_any()  # or each would be found again, in tables that the user never made
    visits = visits.assign(visit=visits.groupby("season").cumcount().to_numpy() + 1)

    caught = _once_each(
        pd.concat([rows.astype({"animal": "str"}), _on_visits(marked, visits, reading)]), "date"
    )
    captures = caught.assign(visit=caught["date"].map(visits.set_index("date")["visit"]).array)
    visits["date"] = visits["date"].dt.strftime("%Y-%m-%d")
    return {"visits": visits, "captures": captures.drop(columns="date")}


def _once_each(rows: pd.DataFrame, when: str) -> pd.DataFrame:
    """One capture for all an animal's rows of a visit. It is a loss if any of them is."""
    key = ["animal", "season", when]
    captures = rows[key]
    if "lost" in rows:
        captures = captures.assign(
            lost=rows.groupby(key, observed=True)["lost"].transform("max").fillna(0).array
        )
    return captures.drop_duplicates(key)


def of_effort(table: pd.DataFrame, has_seasons: bool, reading: Reading) -> pd.DataFrame:
    """A table with a row for each field day.

    With visits, its other columns become their covariates.
    """
    days = table[["date", "season"] if has_seasons else ["date"]]
    own = table.drop(columns=days.columns).rename(columns=_apart)
    if reading.options.visits:
        days = columns.ours(own, "visits", reading).assign(**days)
    elif len(own.columns):
        reading.note(source(table), listing(own.columns), 'not used, without visits = "days"')
    return surveys.in_study(surveys.with_seasons(days, reading), reading)


def _apart(name: str) -> str:
    """The date settles the season and the visit, so a column of either name is the user's own."""
    return columns.as_covariate(name) if name.strip().lower() in ("season", "visit") else name


def check_rows(rows: pd.DataFrame, days: pd.DataFrame, reading: Reading) -> None:
    """Each dated row must be of one of the field `days`, and in the same season."""
    its_season = rows["date"].map(days.drop_duplicates("date").set_index("date")["season"])
    cure = (
        f"Correct the date, or add that day to {source(days)}. season_end and span set such rows "
        "aside."
    )
    reading.faults.flag("Sighting on no field day", rows, its_season.isna(), _date, cure)
    reading.faults.flag(
        "Field day in two seasons",
        rows.assign(_theirs=its_season),
        (its_season != rows["season"]).to_numpy(bool, na_value=False)
        & its_season.notna()
        & ~rows["date"].duplicated(),
        lambda row: (
            f"{_date(row)} is in season {row['season']} here, and in {row['_theirs']} in "
            f"{source(days)}"
        ),
        "Name the field days' own seasons in effort.columns.season, or set season_start, or "
        "correct the season.",
    )


def _date(row: pd.Series) -> str:
    return f"{row['date']:%Y-%m-%d}"


def _on_visits(marked: pd.DataFrame, visits: pd.DataFrame, reading: Reading) -> pd.DataFrame | None:
    """A marking on a field day is a capture too."""
    if "date" not in marked:
        return None
    on_a_visit = marked["date"].isin(visits["date"])
    if not on_a_visit.all() and reading.options.effort is None:
        doubt = (
            "No sighting has that date. But if animals were sought then, it is a visit, and "
            "abundance needs it"
        )
        subject = f"the marking in {cite(marked, ~on_a_visit)}"
        reading.guess(
            source(marked),
            subject,
            "outside any visit",
            doubt,
            "effort to a table of every field day",
        )
    return marked.loc[on_a_visit, ["animal", "season", "date"]].astype({"animal": "str"})
