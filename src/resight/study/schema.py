"""One table at a time, checked and typed against its Frictionless Table Schema in `data_schema/`."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, NotRequired, Required, TypedDict

import pandas as pd

from resight.errors import listing
from resight.files import shipped
from resight.study import cells
from resight.study.faults import Faults, source

BY_VISIT = ("visits", "captures")
TABLES = (
    "animals",
    "sightings",
    "seasons",
    "covariates",
    "counts",
    "m_array",
    "unsearched",
    "deaths",
    *BY_VISIT,
)


class _Constraints(TypedDict, total=False):
    required: bool
    minimum: int
    maximum: int
    enum: list[str]


class _FieldEntry(TypedDict, total=False):
    name: Required[str]
    type: Required[str]
    season: bool  # our own addition to the standard
    constraints: _Constraints
    missingValues: list[str]
    trueValues: list[str]
    falseValues: list[str]


class Schema(TypedDict):
    """The keys that we use of a file in `data_schema/`."""

    fields: list[_FieldEntry]
    primaryKey: NotRequired[list[str]]
    missingValues: list[str]


class CellType(NamedTuple):
    """How to parse a cell, the type to keep it in, and what a message calls a valid one."""

    parse: Callable[[str], object]
    dtype: str | type
    wanted: str


@dataclass(frozen=True)
class Field:
    """What one of our columns may hold."""

    cell: CellType
    missing: frozenset[str]  # the spellings of an empty cell
    required: bool = False
    minimum: int | None = None
    maximum: int | None = None

    def convert(self, column: pd.Series) -> cells.Converted:
        """The column in this field's type, with no check of its limits."""
        return cells.convert(column, self.cell.parse, self.missing, self.cell.dtype)


_SEASON = CellType(cells.season, "Int64", "a season, such as 1998 or 1997/98")
_PLAIN_TYPES = {
    "integer": CellType(cells.integer, "Int64", "a whole number"),
    "number": CellType(cells.number, float, "a number"),
    "string": CellType(str, "str", "text"),
}


@cache
def schema(table: str) -> Schema:
    """The schema of one of the `TABLES`, as it stands in its file."""
    return json.loads((shipped("data_schema") / f"{table}.json").read_text(encoding="utf-8"))


def fields(table: str) -> dict[str, Field]:
    """The columns that have a meaning in one of the `TABLES`. Any other is a covariate."""
    return {entry["name"]: _field(entry) for entry in schema(table)["fields"]}


def key(kind: str, table: pd.DataFrame) -> list[str]:
    """The columns that set a table's rows apart.

    In an m-array they are all but the count, and some may be empty.
    """
    return schema(kind).get("primaryKey") or [name for name in table if name != "count"]


def missing_values() -> frozenset[str]:
    """The spellings of an empty cell, which all the tables share."""
    return frozenset(schema("animals")["missingValues"])


def _field(entry: _FieldEntry) -> Field:
    limits = entry.get("constraints", {})
    return Field(
        _cell_type(entry),
        missing=frozenset(entry.get("missingValues", missing_values())),
        required=limits.get("required", False),
        minimum=limits.get("minimum"),
        maximum=limits.get("maximum"),
    )


def _cell_type(entry: _FieldEntry) -> CellType:
    if entry.get("season"):
        return _SEASON
    if entry["type"] == "boolean":
        truth = dict.fromkeys(entry["trueValues"], 1) | dict.fromkeys(entry["falseValues"], 0)
        return CellType(lambda cell: truth[cell.lower()], "Int64", "1 or 0 (yes or no)")
    if levels := entry.get("constraints", {}).get("enum"):
        allowed = {level: level for level in levels}
        return CellType(lambda cell: allowed[cell.lower()], "str", " or ".join(levels))
    return _PLAIN_TYPES[entry["type"]]


def describe(field: Field) -> str:
    """A valid cell in words, such as "a whole number up to 4"."""
    if field.maximum is None:
        return field.cell.wanted
    return f"{field.cell.wanted} up to {field.maximum}"


def holds(column: pd.Series, field: Field) -> bool:
    """Whether a column is of this field's kind: it is required, or at least half of its cells are
    valid.
    """
    if field.required:
        return True
    values, unread = field.convert(column)
    too_large = 0 if field.maximum is None else (values > field.maximum).sum()
    valid = values.notna().sum() - too_large
    return bool(valid >= unread.sum() + too_large)


def read_field(table: pd.DataFrame, name: str, field: Field, faults: Faults) -> pd.Series:
    """A column in its field's type. A faulty cell is reported and becomes empty."""
    values, unread = field.convert(table[name])
    cure = (
        f"Write {name} as "
        f"{field.cell.wanted}{', or leave it empty for never' if name == 'next_seen' else ''}."
    )
    faults.flag("Unreadable value", table, unread, lambda row: f"{name} is '{row[name]}'", cure)
    if field.required:
        empty = values.isna() & ~unread
        faults.flag(
            "Empty cell",
            table,
            empty,
            lambda _: f"{name} is empty",
            f"Fill in {name}, or remove the row.",
        )
    if field.minimum is None:
        return values
    outside, limits = values < field.minimum, f"at least {field.minimum}"
    if field.maximum is not None:
        outside |= values > field.maximum
        limits += f" and at most {field.maximum}"
    outside = outside.fillna(False)
    faults.flag(
        "Value out of range",
        table,
        outside,
        lambda row: f"{name} is {row[name]}",
        f"{name} must be {limits}.",
    )
    return values.mask(outside)


def read_seasons(table: pd.DataFrame, name: str, faults: Faults) -> pd.Series:
    """A column of seasons, any of which may be empty."""
    return read_field(table, name, Field(_SEASON, missing_values()), faults)


def conform(kind: str, given: pd.DataFrame, faults: Faults) -> pd.DataFrame | None:
    """The table in its schema's types, or None if it lacks a column that it needs."""
    known = fields(kind)
    table = given.rename(
        columns=lambda name: cells.header(name) if cells.header(name) in known else cells.text(name)
    )
    table.attrs = {"source": given.attrs.get("source", kind)}
    if not _check_columns(kind, table, faults):
        return None

    columns = {
        name: read_field(table, name, field, faults)
        for name, field in known.items()
        if name in table
    }
    factors = {cells.header(name) for name in given.attrs.get("factors", ())}
    # The readers hold all text as categories, so only a user's own categorical column says that it
    # is a factor.
    keep_categorical = not given.attrs.get("infer")
    for name in table:
        if name in known:
            continue
        if cells.header(name) in factors:
            columns[name] = _as_factor(table[name])
        else:
            columns[name] = cells.infer(table[name], missing_values(), keep_categorical)
    typed = pd.DataFrame(
        {name: column.array for name, column in columns.items()}, index=table.index
    )
    typed.attrs = table.attrs
    return _with_whole_keys(kind, typed, faults)


def _check_columns(kind: str, table: pd.DataFrame, faults: Faults) -> bool:
    """Fault the columns that are repeated or missing. Returns whether there are none."""
    repeated = list(table.columns[table.columns.duplicated()])
    needed = [name for name, field in fields(kind).items() if field.required or name == "next_seen"]
    absent = [name for name in needed if name not in table]
    for name in repeated:
        faults.add(
            "Repeated column",
            source(table),
            f"two columns are named {name}",
            "Rename or remove one.",
        )
    for name in absent:
        detail = f"there is no column {name} among {listing(table.columns)}"
        cure = f"Add or rename a column, so that {kind} has {name}."
        if (kind, name) == ("deaths", "season"):
            cure += (
                " It is the season that opens the interval. Dates are read only beside dated rows "
                "of sightings."
            )
        faults.add("Missing column", source(table), detail, cure)
    return not repeated and not absent


def _as_factor(column: pd.Series) -> pd.Series:
    return cells.convert(column, cells.without_decimals, missing_values(), "str").parsed.astype(
        "category"
    )


def _with_whole_keys(kind: str, table: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """The rows whose key is filled in; the others are already faulted.

    A key that stands twice is a fault too.
    """
    names, known = key(kind, table), fields(kind)
    complete = (
        table[[name for name in names if name in known and known[name].required]]
        .notna()
        .all(axis=1)
    )
    fault, cure = (
        "Repeated row",
        f"Merge them: {kind} takes one row for each {' and '.join(names)}.",
    )
    if kind == "deaths":
        fault, cure = (
            "Two deaths",
            "Keep the true one: a tag may have been misread, or a carcass reported twice.",
        )
    faults.flag(
        fault,
        table,
        table.duplicated(names) & complete,
        lambda row: ", ".join(f"{name} {row[name]}" for name in names) + " has an earlier row too",
        cure,
    )
    return table[complete.to_numpy()]
