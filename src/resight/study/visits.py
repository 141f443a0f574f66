"""The tables `visits` and `captures`: their checks, and the other tables that follow from them.

A *visit* is one survey within a season, a secondary occasion of the robust design. A *capture* is
an animal caught on a visit. A *loss* is a capture after which the animal is not released.
"""

import pandas as pd

from resight.study.consistency import column, describe_sighting
from resight.study.fault_kinds import FaultKind
from resight.study.faults import Faults, source
from resight.study.lookups import ANIMAL_SEASON, SEASON_VISIT, Frames, is_in, join_columns, look_up

_OR_OMIT_SIGHTINGS = "Or leave out sightings, which then follows from captures."


def check(tables: Frames, faults: Faults) -> None:
    """Check the captures against the visits, and both against whichever other tables were given."""
    captures = tables["captures"]
    visits = tables["visits"]
    animals = tables.get("animals")
    faults.flag(
        FaultKind.CAPTURE_ON_NO_VISIT,
        captures,
        ~is_in(captures, visits, SEASON_VISIT),
        detail=lambda row: f"{_describe_capture(row)}, which is not in {source(visits)}",
        cure="Correct the season or the visit, or add it to visits.",
    )
    _check_losses(captures, animals, faults)
    if "status" in captures:
        _check_statuses(captures, tables.get("sightings"), faults)
    if "seasons" in tables:
        _check_seasons(tables["seasons"], visits, faults)
    if "sightings" in tables:
        _check_sightings(tables["sightings"], captures, animals, faults)


def complete(tables: Frames) -> Frames:
    """Return the tables with `animals`, `sightings` and `seasons` filled in from the visits.

    Whichever of those tables, columns or cells were given are kept.
    """
    captures = tables["captures"]
    sightings = _complete_sightings(tables.get("sightings"), captures)
    return tables | {
        "animals": _complete_animals(tables.get("animals"), sightings, captures),
        "sightings": sightings,
        "seasons": _complete_seasons(tables.get("seasons"), tables["visits"]),
    }


def _complete_sightings(sightings: pd.DataFrame | None, captures: pd.DataFrame) -> pd.DataFrame:
    """Return the table `sightings`, with the `days_seen` and any `status` that captures give."""
    if sightings is None:
        sightings = captures.drop_duplicates(ANIMAL_SEASON)[ANIMAL_SEASON]
    by_sighting = captures.groupby(ANIMAL_SEASON)
    # A sighting with no capture is a marking outside any visit, which counts as one day.
    days_seen = look_up(sightings, by_sighting.size()).fillna(1)
    sightings = _fill_column(sightings, "days_seen", days_seen.astype("Int64"))
    if "status" in captures:
        status = look_up(sightings, by_sighting["status"].first())
        sightings = _fill_column(sightings, "status", status)
    return sightings


def _complete_seasons(seasons: pd.DataFrame | None, visits: pd.DataFrame) -> pd.DataFrame:
    """Return the table `seasons`, with each season's number of visits as its `field_days`."""
    if seasons is None:
        seasons = visits.drop_duplicates("season")[["season"]]
    n_visits = _count_matches(seasons, visits, ["season"])
    return _fill_column(seasons, "field_days", n_visits.astype("Int64"))


def _complete_animals(
    animals: pd.DataFrame | None, sightings: pd.DataFrame, captures: pd.DataFrame
) -> pd.DataFrame:
    """Return the table `animals`, with the season of any loss on capture as `last_season`."""
    if animals is None:
        animals = sightings.drop_duplicates("animal")[["animal"]]
        animals["first_season"] = look_up(animals, sightings.groupby("animal")["season"].min())
    losses = captures[column(captures, "lost") == 1]
    if len(losses) == 0:
        return animals
    last_season = look_up(animals, losses.groupby("animal")["season"].max())
    return _fill_column(animals, "last_season", last_season)


def _count_matches(table: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Return, for each row of `table`, how many rows of `other` have the same `keys`."""
    return look_up(table, other.groupby(keys).size()).fillna(0).astype(int)


def _fill_column(table: pd.DataFrame, name: str, values: pd.Series) -> pd.DataFrame:
    """Return the table with these values in a column, wherever it has none of its own."""
    if name in table:
        values = table[name].where(table[name].notna(), values.array)
    return table.assign(**{name: values})


def _describe_capture(row: pd.Series) -> str:
    return f"animal {row['animal']} is caught on visit {row['visit']} of {row['season']}"


def _check_losses(captures: pd.DataFrame, animals: pd.DataFrame | None, faults: Faults) -> None:
    """Check that an animal that is lost on capture is neither caught nor followed afterwards."""
    captures = captures.sort_values(SEASON_VISIT)
    is_loss = (column(captures, "lost") == 1).to_numpy()
    caught_again = captures.duplicated("animal", keep="last").to_numpy()
    faults.flag(
        FaultKind.CAPTURE_AFTER_LOSS,
        captures,
        is_loss & caught_again,
        detail=lambda row: f"{_describe_capture(row)} and lost, but is caught again",
        cure="Correct lost, or the later capture: a tag may have been misread.",
    )
    if animals is None:
        return
    captures = join_columns(captures, animals, "animal", ["last_season"])
    followed_later = column(captures, "last_season") > column(captures, "season")
    faults.flag(
        FaultKind.FOLLOWED_AFTER_LOSS,
        captures,
        is_loss & followed_later.to_numpy(),
        detail=lambda row: (
            f"{_describe_capture(row)} and lost, but has last_season {row['last_season']}"
        ),
        cure="Correct lost, or empty last_season.",
    )


def _check_statuses(captures: pd.DataFrame, sightings: pd.DataFrame | None, faults: Faults) -> None:
    """Check that an animal has one state in a season.

    Where its captures differ, `sightings` must say which is right.
    """
    with_status = [*ANIMAL_SEASON, "status"]
    recorded = captures.dropna(subset="status").drop_duplicates(with_status)
    unsettled = recorded.duplicated(ANIMAL_SEASON).to_numpy()
    if sightings is not None and "status" in sightings:
        settled = sightings.dropna(subset="status")
        unsettled = unsettled & ~is_in(recorded, settled, ANIMAL_SEASON)
        faults.flag(
            FaultKind.STATUS_AGAINST_CAPTURES,
            settled,
            is_in(settled, recorded, ANIMAL_SEASON) & ~is_in(settled, recorded, with_status),
            detail=lambda row: (
                f"{describe_sighting(row)} is {row['status']}, but on none of its captures"
            ),
            cure=f"Correct one of them. {_OR_OMIT_SIGHTINGS}",
        )
    faults.flag(
        FaultKind.TWO_STATUSES_IN_A_SEASON,
        recorded,
        unsettled,
        detail=lambda row: (
            f"{_describe_capture(row)} as {row['status']}, and on another visit as something else"
        ),
        cure="A state holds for the whole season. Correct one, or mark it as unknown, or give the "
        "true one in sightings.",
    )


def _check_seasons(seasons: pd.DataFrame, visits: pd.DataFrame, faults: Faults) -> None:
    """Check that the seasons and their field days agree with the visits."""
    faults.flag(
        FaultKind.VISIT_IN_NO_SEASON,
        visits,
        ~is_in(visits, seasons, ["season"]),
        detail=lambda row: f"season {row['season']} is not in {source(seasons)}",
        cure="Correct the season, or add it to seasons.",
    )
    n_visits = _count_matches(seasons, visits, ["season"])
    field_days = column(seasons, "field_days")
    faults.flag(
        FaultKind.SEASON_WITHOUT_VISITS,
        seasons,
        (n_visits == 0) & (field_days != 0),
        detail=lambda row: f"season {row['season']} has no row in {source(visits)}",
        cure="Add its visits, or remove the season, or give it field_days 0.",
    )
    faults.flag(
        FaultKind.FIELD_DAYS_AGAINST_VISITS,
        seasons.assign(_visits=n_visits),
        (n_visits > 0) & field_days.notna() & (field_days != n_visits),
        detail=lambda row: (
            f"season {row['season']} has field_days {row['field_days']}, and {row['_visits']} "
            "visits"
        ),
        cure="List every visit, even one that found nothing. Or leave out field_days, which then "
        "follows from visits.",
    )


def _check_sightings(
    sightings: pd.DataFrame, captures: pd.DataFrame, animals: pd.DataFrame | None, faults: Faults
) -> None:
    """Check that the sightings agree with the captures. An animal may be marked on no visit."""
    faults.flag(
        FaultKind.CAPTURE_WITHOUT_SIGHTING,
        captures,
        ~is_in(captures, sightings, ANIMAL_SEASON),
        detail=lambda row: (
            f"{_describe_capture(row)}, but has no row for that season in {source(sightings)}"
        ),
        cure=f"Add the row, or remove the capture. {_OR_OMIT_SIGHTINGS}",
    )

    n_captures = _count_matches(sightings, captures, ANIMAL_SEASON)
    lacks_capture = (n_captures == 0).to_numpy()
    if animals is not None:
        rows = join_columns(sightings, animals, "animal", ["first_season"])
        is_marking = column(rows, "first_season") == column(rows, "season")
        lacks_capture = lacks_capture & ~is_marking.to_numpy()
    faults.flag(
        FaultKind.SIGHTING_WITHOUT_CAPTURE,
        sightings,
        lacks_capture,
        detail=lambda row: f"{describe_sighting(row)} is on no visit in {source(captures)}",
        cure=f"Add its captures, or remove the sighting. {_OR_OMIT_SIGHTINGS}",
    )

    days_seen = column(sightings, "days_seen")
    faults.flag(
        FaultKind.DAYS_SEEN_AGAINST_CAPTURES,
        sightings.assign(_captures=n_captures),
        (n_captures > 0) & days_seen.notna() & (days_seen != n_captures),
        detail=lambda row: (
            f"{describe_sighting(row)} has days_seen {row['days_seen']}, not {row['_captures']}"
        ),
        cure=f"Correct it, or its captures. {_OR_OMIT_SIGHTINGS}",
    )
