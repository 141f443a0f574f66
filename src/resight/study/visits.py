"""The tables `visits` and `captures`: their faults, and the tables and columns that follow from
them.
"""

import numpy as np
import pandas as pd

from resight.errors import listing
from resight.study.consistency import beside, column
from resight.study.faults import Faults, source

type _Frames = dict[str, pd.DataFrame]

_SIGHTING, _VISIT = ["animal", "season"], ["season", "visit"]
_AFRESH = "Or leave out sightings, which then follows from captures."


def check(tables: _Frames, faults: Faults) -> None:
    """Set the captures against the visits, and both against whichever other tables were given."""
    captures, visits = tables["captures"], tables["visits"]
    faults.flag(
        "Capture on no visit",
        captures,
        ~_is_in(captures, visits, _VISIT),
        lambda row: f"{_capture(row)}, which is not in {source(visits)}",
        "Correct the season or the visit, or add it to visits.",
    )
    _check_losses(captures, tables.get("animals"), faults)
    _check_statuses(captures, tables.get("sightings"), faults)
    if "seasons" in tables:
        _check_seasons(tables["seasons"], visits, faults)
    if "sightings" in tables:
        _check_sightings(tables["sightings"], captures, tables.get("animals"), faults)


def completed(tables: _Frames) -> _Frames:
    """With whatever is absent of `animals`, `sightings` and `seasons`, and of their columns, that
    the visits give.
    """
    captures, visits = tables["captures"], tables["visits"]
    sightings = tables.get("sightings", captures.drop_duplicates(_SIGHTING)[_SIGHTING])
    # a marking may be on no visit
    days = _for_each(sightings, captures.groupby(_SIGHTING).size()).fillna(1)
    sightings = _filled(sightings, "days_seen", days.astype("Int64"))
    if "status" in captures:
        sightings = _filled(
            sightings, "status", _for_each(sightings, captures.groupby(_SIGHTING)["status"].first())
        )

    seasons = tables.get("seasons", visits.drop_duplicates("season")[["season"]])
    made = _for_each(seasons, visits.groupby("season").size()).fillna(0)
    seasons = _filled(seasons, "field_days", made.astype("Int64"))

    animals = tables.get("animals")
    if animals is None:
        animals = sightings.drop_duplicates("animal")[["animal"]]
        animals["first_season"] = _for_each(animals, sightings.groupby("animal")["season"].min())
    if len(lost := captures[column(captures, "lost") == 1]):
        animals = _filled(
            animals, "last_season", _for_each(animals, lost.groupby("animal")["season"].max())
        )
    return tables | {"animals": animals, "sightings": sightings, "seasons": seasons}


def _keys(table: pd.DataFrame, names: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[names].astype(object))


def _is_in(table: pd.DataFrame, other: pd.DataFrame, names: list[str]) -> np.ndarray:
    return _keys(table, names).isin(_keys(other, names))


def _for_each(table: pd.DataFrame, values: pd.Series) -> pd.Series:
    """For each row of a table, the value that stands under its own cells of the columns that index
    `values`.
    """
    names = [str(name) for name in values.index.names]
    places = _keys(values.index.to_frame(), names).get_indexer(_keys(table, names))
    return pd.Series(values.array.take(places, allow_fill=True), table.index)


def _filled(table: pd.DataFrame, name: str, values: pd.Series) -> pd.DataFrame:
    """The table with these values in a column, where it has none of its own."""
    return table.assign(
        **{name: table[name].where(table[name].notna(), values.array) if name in table else values}
    )


def _capture(row: pd.Series) -> str:
    return f"animal {row['animal']} is caught on visit {row['visit']} of {row['season']}"


def _check_losses(captures: pd.DataFrame, animals: pd.DataFrame | None, faults: Faults) -> None:
    ordered = captures.sort_values(_VISIT)
    lost = (column(ordered, "lost") == 1).to_numpy()
    faults.flag(
        "Capture after a loss",
        ordered,
        lost & ordered.duplicated("animal", keep="last").to_numpy(),
        lambda row: f"{_capture(row)} and lost, but is caught again",
        "Correct lost, or the later capture: a tag may have been misread.",
    )
    if animals is not None:
        rows = beside(ordered, animals, "animal", ["last_season"])
        faults.flag(
            "Followed after a loss",
            rows,
            lost & (column(rows, "last_season") > column(rows, "season")).to_numpy(),
            lambda row: f"{_capture(row)} and lost, but has last_season {row['last_season']}",
            "Correct lost, or empty last_season.",
        )


def _check_statuses(captures: pd.DataFrame, sightings: pd.DataFrame | None, faults: Faults) -> None:
    """An animal has one state in a season.

    Where its captures differ, `sightings` must say which is right.
    """
    if "status" not in captures:
        return
    recorded = captures.dropna(subset="status").drop_duplicates([*_SIGHTING, "status"])
    settled = recorded[:0]
    if sightings is not None and "status" in sightings:
        settled = sightings.dropna(subset="status")
        faults.flag(
            "Status against captures",
            settled,
            _is_in(settled, recorded, _SIGHTING)
            & ~_is_in(settled, recorded, [*_SIGHTING, "status"]),
            lambda row: (
                f"animal {row['animal']} in {row['season']} is {row['status']}, but on none of "
                "its captures"
            ),
            f"Correct one of them. {_AFRESH}",
        )
    faults.flag(
        "Two statuses in a season",
        recorded,
        recorded.duplicated(_SIGHTING).to_numpy() & ~_is_in(recorded, settled, _SIGHTING),
        lambda row: f"{_capture(row)} as {row['status']}, and on another visit as something else",
        "A state holds for the whole season. Correct one, or mark it as unknown, or give the true "
        "one in sightings.",
    )


def _check_seasons(seasons: pd.DataFrame, visits: pd.DataFrame, faults: Faults) -> None:
    faults.flag(
        "Visit in no season",
        visits,
        ~_is_in(visits, seasons, ["season"]),
        lambda row: f"season {row['season']} is not in {source(seasons)}",
        "Correct the season, or add it to seasons.",
    )
    rows = seasons.assign(
        _visits=_for_each(seasons, visits.groupby("season").size()).fillna(0).astype(int)
    )
    days = column(rows, "field_days")
    faults.flag(
        "Season without visits",
        rows,
        (rows["_visits"] == 0) & (days != 0),
        lambda row: f"season {row['season']} has no row in {source(visits)}",
        "Add its visits, or remove the season, or give it field_days 0.",
    )
    faults.flag(
        "Field days against visits",
        rows,
        (rows["_visits"] > 0) & days.notna() & (days != rows["_visits"]),
        lambda row: (
            f"season {row['season']} has field_days {row['field_days']}, and {row['_visits']} "
            "visits"
        ),
        "List every visit, even one that found nothing. Or leave out field_days, which then "
        "follows from visits.",
    )


def _check_sightings(
    sightings: pd.DataFrame, captures: pd.DataFrame, animals: pd.DataFrame | None, faults: Faults
) -> None:
    """They must agree, but an animal may be marked outside any visit."""
    faults.flag(
        "Capture without a sighting",
        captures,
        ~_is_in(captures, sightings, _SIGHTING),
        lambda row: f"{_capture(row)}, but has no row for that season in {source(sightings)}",
        f"Add the row, or remove the capture. {_AFRESH}",
    )
    rows = sightings.assign(
        _caught=_for_each(sightings, captures.groupby(_SIGHTING).size()).fillna(0).astype(int)
    )
    is_marking = False
    if animals is not None:
        is_marking = column(
            beside(rows, animals, "animal", ["first_season"]), "first_season"
        ) == column(rows, "season")
    faults.flag(
        "Sighting without a capture",
        rows,
        (rows["_caught"] == 0) & ~np.asarray(is_marking),
        lambda row: (
            f"animal {row['animal']} in {row['season']} is on no visit in {source(captures)}"
        ),
        f"Add its captures, or remove the sighting. {_AFRESH}",
    )
    days = column(rows, "days_seen")
    faults.flag(
        "Days seen against captures",
        rows,
        (rows["_caught"] > 0) & days.notna() & (days != rows["_caught"]),
        lambda row: (
            f"animal {row['animal']} in {row['season']} has days_seen {row['days_seen']}, not "
            f"{row['_caught']}"
        ),
        f"Correct it, or its captures. {_AFRESH}",
    )


def by_visit(tables: _Frames) -> pd.DataFrame:
    """For each visit: how many animals were caught, and how many of those for the first time that
    season.
    """
    captures = tables["captures"]
    new = ~captures.duplicated(_SIGHTING)
    counts = new.groupby([captures["season"], captures["visit"]]).agg(
        caught="size", new_this_season="sum"
    )
    return counts.reindex(pd.MultiIndex.from_frame(tables["visits"][_VISIT]), fill_value=0)


def in_words(visits: pd.DataFrame) -> str:
    """How many each season has."""
    each = visits.groupby("season").size()
    return f"{len(visits):,} visits" + (
        f" ({listing(each, 12)} by season)" if len(each) > 1 else ""
    )
