"""Which layout a grid of cells has: a row for each sighting, or a row for each capture history."""

import pandas as pd

from resight.io.files import sheets
from resight.io.histories import wide
from resight.io.options import Options
from resight.io.sightings import roles
from resight.study import cells, schema


def header_names(options: Options) -> set[str]:
    """The names by which a header is known, in either layout."""
    return roles.expected_names(options.columns) | set(wide.NAMES)


def is_m_array(grid: pd.DataFrame) -> bool:
    """Whether a table that stands alone has the columns of our `m_array`."""
    ours = schema.fields("m_array").keys()
    return ours <= {cells.header(name) for name in grid.iloc[sheets.header_row(grid, ours)]}


def has_sightings(grid: pd.DataFrame, options: Options) -> bool:
    """Whether each row is a sighting, and not a history.

    The user's settings decide, or else the header.
    """
    if options.season_columns or "ch" in options.columns or options.header is False:
        return False
    if options.columns.get("date") or options.columns.get("season"):
        return True
    header = grid.iloc[sheets.header_row(grid, header_names(options))]
    names = {cells.header(name) for name in header}
    says_when = not names.isdisjoint(roles.WHEN)
    says_who = not names.isdisjoint(wide.IDENTIFIERS) or "animal" in options.columns
    if "date" in names or (says_when and says_who):
        return not has_histories(grid, options)
    return False


def has_histories(grid: pd.DataFrame, options: Options) -> bool:
    """Whether a table has a column `ch` or a column for each season, and is not dated rows that
    repeat an animal.
    """
    at = sheets.header_row(grid, header_names(options))
    body = grid.iloc[at + 1 :].set_axis(grid.iloc[at].tolist(), axis=1)
    body = body.loc[:, ~body.columns.duplicated()]
    names = {cells.header(name) for name in body}
    if "date" in names and _repeats_an_animal(body, options):
        return False
    # A pair such as tag1 and tag2 is no run of seasons, unless its numbers are years.
    by_season = [
        family
        for family in wide.families(body.columns)
        if len(family) > 2 or min(family.values()) > 1000
    ]
    return "ch" in names or any(wide.holds_histories(body, family) for family in by_season)


def _repeats_an_animal(body: pd.DataFrame, options: Options) -> bool:
    wanted = {cells.header(name) for name in options.columns.get("animal", wide.IDENTIFIERS)}
    identifiers = body[[name for name in body if cells.header(name) in wanted]]
    if identifiers.columns.empty:
        return False
    filled = (identifiers != "").all(axis=1).to_numpy()
    return bool(identifiers[filled].duplicated().any())
