"""Rows of sightings that keep each field day, or each of their own numbered visits, as a visit."""

import pandas as pd

from resight.data import columns, schema, surveys
from resight.data.choices import Reading
from resight.data.faults import cite, source
from resight.errors import InputError


def with_visit_read(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The rows, with any column `visit` as numbers. A setting that they cannot meet is refused."""
    visits, name = reading.options.visits, source(rows)
    if not visits:
        return rows
    if isinstance(visits, list) or not ("date" in rows or "visit" in rows):
        raise InputError(
            f'{name} has a row for each sighting. Set visits = "days", and give each row a date, or a number in '
            "columns.visit. A list of visits is for capture histories."
        )
    if visits == "all" and rows["season"].nunique() > 1:
        raise InputError(
            f'visits = "all" is for one closed season, but {name} has {rows["season"].nunique()}. Set visits = "days" '
            "to keep them all, or choose one with span."
        )
    if "visit" not in rows:
        return rows
    return rows.assign(visit=schema.read_field(rows, "visit", schema.fields("visits")["visit"], reading.faults).array)


def tables(rows: pd.DataFrame, days: pd.DataFrame, marked: pd.DataFrame, reading: Reading) -> dict[str, pd.DataFrame]:
    """`visits` from the field `days`; and `captures` from the `rows` of living animals, and any `marked` on one."""
    if "visit" in rows:
        reading.note(source(rows), "each visit", "a survey within its season", "visits")
        visits = days[["season", "visit"]].dropna().drop_duplicates()
        return {"visits": visits, "captures": rows[["animal", "season", "visit"]].dropna().drop_duplicates()}

    reading.note(source(days), "each field day", "a visit", "visits")
    visits = days.drop_duplicates().sort_values("date")
    cure = "Give one row for each field day, or list the columns in which they differ in ignore_columns."
    reading.faults.flag("Field day described twice", visits, visits["date"].duplicated(), _date, cure)
    visits = visits.drop_duplicates("date")
    visits = visits.assign(visit=visits.groupby("season").cumcount().to_numpy() + 1)

    caught = pd.concat(
        [rows[["animal", "season", "date"]].astype({"animal": "str"}), _on_visits(marked, visits, reading)]
    )
    caught = caught.drop_duplicates(["animal", "date"])
    captures = caught.assign(visit=caught["date"].map(visits.set_index("date")["visit"]).array)
    visits["date"] = visits["date"].dt.strftime("%Y-%m-%d")
    return {"visits": visits, "captures": captures.dropna(subset="visit").drop(columns="date")}


def of_effort(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A table with a row for each field day, whose other columns become covariates of the visits."""
    own = table.drop(columns="date").rename(columns=_apart)
    days = columns.ours(own, "visits", reading).assign(date=table["date"])
    return surveys.in_study(surveys.with_seasons(days, reading), reading)


def _apart(name: str) -> str:
    """The date settles the season and the visit, so a column of either name is the user's own."""
    return columns.as_covariate(name) if name.strip().lower() in ("season", "visit") else name


def _date(row: pd.Series) -> str:
    return f"{row['date']:%Y-%m-%d}"


def _on_visits(marked: pd.DataFrame, visits: pd.DataFrame, reading: Reading) -> pd.DataFrame | None:
    """A marking on a field day is a capture too."""
    if "date" not in marked:
        return None
    on_a_visit = marked["date"].isin(visits["date"])
    if not on_a_visit.all() and reading.options.effort is None:
        doubt = "No sighting has that date. But if animals were sought then, it is a visit, and abundance needs it"
        subject = f"the marking in {cite(marked, ~on_a_visit)}"
        reading.guess(source(marked), subject, "outside any visit", doubt, "effort to a table of every field day")
    return marked.loc[on_a_visit, ["animal", "season", "date"]].astype({"animal": "str"})
