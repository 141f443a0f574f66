"""Translating a field team's own codes by the setting `codes`, and turning statuses into states."""

from collections.abc import Iterable

import pandas as pd

from resight.errors import listing
from resight.io.columns import statuses
from resight.io.read_context import ReadContext
from resight.io.sightings.roles import BREEDING_STATUSES, SEASON_TOTAL_FIELDS, SIGHTING_FIELDS
from resight.study import cells, schema
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source
from resight.study.tallies import distinct_values


def decode(rows: pd.DataFrame, names: Iterable[str], context: ReadContext) -> pd.DataFrame:
    """Return the rows with the user's codes translated, in whichever of these columns they have.

    A column that is a field of `sightings` is also given that field's type.
    """
    rows = rows.copy(deep=False)
    for name in names:
        if name not in rows:
            continue
        if name in context.options.codes:
            rows[name] = _translate(rows, name, context)
        if name in SIGHTING_FIELDS + SEASON_TOTAL_FIELDS:
            rows[name] = schema.read_field(rows, "sightings", name, context.faults)
    return rows


def _translate(rows: pd.DataFrame, name: str, context: ReadContext) -> pd.Series:
    """Return a column with each code replaced by its meaning. A code with none is reported."""
    listed = context.options.codes[name]
    meanings = {cells.code_key(code): cells.text(meaning) for code, meaning in listed.items()}
    if name == "animal":  # an identifier that is not listed stands for itself
        return cells.recode(rows[name], lambda cell: meanings.get(cells.code_key(cell), cell))

    for code, meaning in listed.items():
        read_as = cells.text(meaning) or "not recorded"
        context.note(source(rows), f"the {name} '{code}'", read_as, setting="codes")
    for blank in schema.missing_values():
        meanings.setdefault(blank.lower(), "")

    def look_up(cell: str) -> str:
        """Return the code's meaning, or that of "*". With neither, the KeyError marks it unread."""
        key = cells.code_key(cell)
        return meanings[key] if key in meanings else meanings["*"]

    values, unreadable = cells.convert(rows[name], look_up, "str")
    context.faults.flag(
        FaultKind.UNKNOWN_CODE,
        rows,
        unreadable,
        detail=lambda row: f"{name} is '{row[name]}'",
        cure=f'Add it to codes.{name}, which has {listing(listed)}. "*" stands for all other '
        "codes.",
    )
    return values


def status_meaning(status: str, context: ReadContext) -> str:
    """Return what the settings `codes` or `states` call a status, or else the status itself."""
    meanings = context.options.codes.get("status", {}) | context.options.states
    for code, meaning in meanings.items():
        if cells.code_key(code) == cells.code_key(status):
            return cells.text(meaning)
    return status


def read_states(rows: pd.DataFrame, context: ReadContext, trusted: bool = False) -> pd.DataFrame:
    """Return the rows with any `status` as the names of states, after checking its values.

    Odd values give no warning if they are `trusted`, or if the user's settings list them.
    """
    if "status" not in rows:
        return rows
    options = context.options
    trusted = trusted or bool(options.status_order) or "status" in options.codes
    lists_states = bool(options.status_order or options.states)
    if not lists_states and (rows["status"].str.lower() == "breeder").any():
        rows = statuses.name_states(rows, context, trusted=True)
        return _read_breeding_statuses(rows, context)

    rows = statuses.name_states(rows, context, trusted)
    states = distinct_values(rows, "status")
    is_left_out = bool(options.columns) and "status" not in options.columns
    if is_left_out and len(states) > 1 and not (trusted or options.states):
        context.guess(
            source(rows),
            subject="the column status",
            read_as=f"the states {listing(states, 8)}",
            doubt="But columns leaves it out",
            cure='columns.status = "status", or ignore_columns = ["status"]',
        )
    return rows


def _read_breeding_statuses(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the rows with our spelling of each breeding status. Any other status is reported."""
    status = rows["status"].str.lower().str.replace(r"^non[ _-]", "non", regex=True)
    rows = rows.assign(status=status)
    context.faults.flag(
        FaultKind.UNKNOWN_STATUS,
        rows,
        status.notna() & ~status.isin(BREEDING_STATUSES),
        detail=lambda row: f"status is '{row['status']}'",
        cure=f"Map it to one of {listing(BREEDING_STATUSES)} in codes.status, or list every status "
        "in status_order.",
    )
    return rows
