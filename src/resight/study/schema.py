"""Checking and typing one table against its Frictionless Table Schema in `data_schema/`.

A table's *kind* is its name in a study, such as "animals". A *field* is a column that the schema
defines. Any other column is a covariate.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, NotRequired, Required, TypedDict

import pandas as pd

from resight.errors import listing
from resight.files import shipped
from resight.study import cells
from resight.study.fault_kinds import FaultKind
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
    """The `constraints` of a field in a schema's file."""

    required: bool
    minimum: int
    maximum: int
    enum: list[str]


class _FieldEntry(TypedDict, total=False):
    """An entry of `fields` in a schema's file."""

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
    """A kind of cell: its parser, its pandas type, and what a message calls a valid one."""

    parse: Callable[[str], object]
    dtype: str | type
    description: str


@dataclass(frozen=True)
class Field:
    """The values that one column of a schema may hold."""

    cell: CellType
    missing: frozenset[str]  # the spellings of an empty cell
    required: bool = False
    minimum: int | None = None
    maximum: int | None = None

    def convert(self, column: pd.Series) -> cells.Converted:
        """Return the column in this field's type, with no check of its limits."""
        return cells.convert(column, self.cell.parse, self.cell.dtype, self.missing)

    def describe(self) -> str:
        """Return a valid cell in words, such as "a whole number up to 4"."""
        if self.maximum is None:
            return self.cell.description
        return f"{self.cell.description} up to {self.maximum}"

    def fits(self, column: pd.Series) -> bool:
        """Return whether a column can be this field: at least half of its filled cells are valid.

        A required field fits any column, since the table cannot do without it.
        """
        if self.required:
            return True
        values, unreadable = self.convert(column)
        n_too_large = 0 if self.maximum is None else (values > self.maximum).sum()
        n_valid = values.notna().sum() - n_too_large
        n_invalid = unreadable.sum() + n_too_large
        return bool(n_valid >= n_invalid)


_SEASON = CellType(cells.parse_season, "Int64", "a season, such as 1998 or 1997/98")
_PLAIN_TYPES = {
    "integer": CellType(cells.parse_integer, "Int64", "a whole number"),
    "number": CellType(cells.parse_number, float, "a number"),
    "string": CellType(str, "str", "text"),
}


@cache
def load_schema(kind: str) -> Schema:
    """Return the schema of one of the `TABLES`, as it stands in its file."""
    path = shipped("data_schema") / f"{kind}.json"
    return json.loads(path.read_text(encoding="utf-8"))


def fields(kind: str) -> dict[str, Field]:
    """Return the fields of one of the `TABLES`, by name."""
    return {entry["name"]: _make_field(entry) for entry in load_schema(kind)["fields"]}


def primary_key(kind: str, table: pd.DataFrame) -> list[str]:
    """Return the columns that tell a table's rows apart.

    In an m-array they are all the columns but the count, and some of their cells may be empty.
    """
    return load_schema(kind).get("primaryKey") or [name for name in table if name != "count"]


def missing_values() -> frozenset[str]:
    """Return the spellings of an empty cell, which all the tables share."""
    return frozenset(load_schema("animals")["missingValues"])


def _make_field(entry: _FieldEntry) -> Field:
    constraints = entry.get("constraints", {})
    return Field(
        cell=_make_cell_type(entry),
        missing=frozenset(entry.get("missingValues", missing_values())),
        required=constraints.get("required", False),
        minimum=constraints.get("minimum"),
        maximum=constraints.get("maximum"),
    )


def _make_cell_type(entry: _FieldEntry) -> CellType:
    if entry.get("season"):
        return _SEASON
    if entry["type"] == "boolean":
        truth = dict.fromkeys(entry["trueValues"], 1) | dict.fromkeys(entry["falseValues"], 0)
        return CellType(lambda cell: truth[cell.lower()], "Int64", "1 or 0 (yes or no)")
    if levels := entry.get("constraints", {}).get("enum"):
        allowed = {level: level for level in levels}
        return CellType(lambda cell: allowed[cell.lower()], "str", " or ".join(levels))
    return _PLAIN_TYPES[entry["type"]]


def read_field(table: pd.DataFrame, kind: str, name: str, faults: Faults) -> pd.Series:
    """Return a column in the type that it has in a table of this kind.

    A faulty cell is reported, and becomes missing.
    """
    return _read_column(table, name, fields(kind)[name], faults)


def read_seasons(table: pd.DataFrame, name: str, faults: Faults) -> pd.Series:
    """Return a column of seasons, any of which may be empty. An unreadable one is reported."""
    return _read_column(table, name, Field(_SEASON, missing_values()), faults)


def _read_column(table: pd.DataFrame, name: str, field: Field, faults: Faults) -> pd.Series:
    """Return a column in the field's type. A faulty cell is reported, and becomes missing."""
    values, unreadable = field.convert(table[name])
    or_empty = ", or leave it empty for never" if name == "next_seen" else ""
    faults.flag(
        FaultKind.UNREADABLE_VALUE,
        table,
        unreadable,
        detail=lambda row: f"{name} is '{row[name]}'",
        cure=f"Write {name} as {field.cell.description}{or_empty}.",
    )
    if field.required:
        faults.flag(
            FaultKind.EMPTY_CELL,
            table,
            values.isna() & ~unreadable,
            detail=lambda _: f"{name} is empty",
            cure=f"Fill in {name}, or remove the row.",
        )
    if field.minimum is None:
        return values

    out_of_range = values < field.minimum
    limits = f"at least {field.minimum}"
    if field.maximum is not None:
        out_of_range |= values > field.maximum
        limits += f" and at most {field.maximum}"
    out_of_range = out_of_range.fillna(False)
    faults.flag(
        FaultKind.VALUE_OUT_OF_RANGE,
        table,
        out_of_range,
        detail=lambda row: f"{name} is {row[name]}",
        cure=f"{name} must be {limits}.",
    )
    return values.mask(out_of_range)


def conform(kind: str, given: pd.DataFrame, faults: Faults) -> pd.DataFrame | None:
    """Return the table in its schema's types, or None if a column is missing or repeated.

    Two of the table's `attrs` bear on its covariates. `factors` lists those that are factors.
    `from_reader` says that a reader made the table. The readers hold all text as categories, so
    only in a user's own data frame does a categorical column show a factor.
    """
    known_fields = fields(kind)

    def standard_name(name: object) -> str:
        key = cells.name_key(name)
        return key if key in known_fields else cells.text(name)

    table = given.rename(columns=standard_name)
    table.attrs = {"source": given.attrs.get("source", kind)}
    if not _check_columns(kind, table, faults):
        return None

    columns = {}
    for name, field in known_fields.items():
        if name in table:
            columns[name] = _read_column(table, name, field, faults)
    factors = {cells.name_key(name) for name in given.attrs.get("factors", ())}
    keep_categorical = not given.attrs.get("from_reader")
    for name in table:
        if name in known_fields:
            continue
        if cells.name_key(name) in factors:
            columns[name] = _as_factor(table[name])
        else:
            columns[name] = cells.infer_covariate(table[name], missing_values(), keep_categorical)

    arrays = {name: column.array for name, column in columns.items()}
    typed = pd.DataFrame(arrays, index=table.index)
    typed.attrs = table.attrs
    return _check_primary_key(kind, typed, faults)


def _check_columns(kind: str, table: pd.DataFrame, faults: Faults) -> bool:
    """Report the columns that are repeated or missing, and return whether there are none."""
    repeated = list(table.columns[table.columns.duplicated()])
    for name in repeated:
        faults.add(
            FaultKind.REPEATED_COLUMN,
            source(table),
            detail=f"two columns are named {name}",
            cure="Rename or remove one.",
        )

    # An m-array must have the column next_seen, though its cells may be empty.
    needed = [name for name, field in fields(kind).items() if field.required or name == "next_seen"]
    absent = [name for name in needed if name not in table]
    for name in absent:
        cure = f"Add or rename a column, so that {kind} has {name}."
        if kind == "deaths" and name == "season":
            cure += (
                " It is the season that opens the interval. Dates are read only beside dated rows "
                "of sightings."
            )
        faults.add(
            FaultKind.MISSING_COLUMN,
            source(table),
            detail=f"there is no column {name} among {listing(table.columns)}",
            cure=cure,
        )
    return not repeated and not absent


def _as_factor(column: pd.Series) -> pd.Series:
    """Return a column as categories of text, in which 3.0 and 3 are the same level."""
    levels = cells.convert(column, cells.without_decimals, "str", missing_values()).parsed
    return levels.astype("category")


def _check_primary_key(kind: str, table: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Report each repeated key, and return the rows whose key is filled in.

    The other rows have been reported already, for their empty or unreadable cells.
    """
    key = primary_key(kind, table)
    known_fields = fields(kind)
    required = [name for name in key if name in known_fields and known_fields[name].required]
    is_complete = table[required].notna().all(axis=1)

    if kind == "deaths":
        fault_kind = FaultKind.TWO_DEATHS
        cure = "Keep the true one: a tag may have been misread, or a carcass reported twice."
    else:
        fault_kind = FaultKind.REPEATED_ROW
        cure = f"Merge them: {kind} takes one row for each {' and '.join(key)}."

    def detail(row: pd.Series) -> str:
        key_values = ", ".join(f"{name} {row[name]}" for name in key)
        return f"{key_values} has an earlier row too"

    faults.flag(fault_kind, table, table.duplicated(key) & is_complete, detail, cure)
    return table[is_complete.to_numpy()]
