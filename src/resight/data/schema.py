"""One table at a time, checked and typed against its Frictionless Table Schema in `data_schema/`."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd

from resight.data import cells
from resight.data.faults import Faults, source
from resight.errors import listing
from resight.files import shipped

TABLES = ("animals", "sightings", "seasons", "covariates", "counts", "m_array", "unsearched")


@cache
def schema(table: str) -> dict[str, Any]:
    return json.loads((shipped("data_schema") / f"{table}.json").read_text(encoding="utf-8"))


def fields(table: str) -> dict[str, dict[str, Any]]:
    return {field["name"]: field for field in schema(table)["fields"]}


def missing_values() -> frozenset[str]:
    return frozenset(schema("animals")["missingValues"])


def _reader(field: dict[str, Any]) -> tuple[Callable[[str], Any], Any, str]:
    """How to parse a field, the type to keep it in, and what to call a valid cell."""
    if field.get("season"):
        return cells.season, "Int64", "a season, such as 1998 or 1997/98"
    if field["type"] == "boolean":
        truth = dict.fromkeys(field["trueValues"], 1) | dict.fromkeys(field["falseValues"], 0)
        return lambda cell: truth[cell.lower()], "Int64", "1 or 0 (yes or no)"
    if options := field.get("constraints", {}).get("enum"):
        return lambda cell: options[options.index(cell.lower())], "str", " or ".join(options)
    kinds: dict[str, tuple[Callable[[str], Any], Any, str]] = {
        "integer": (cells.integer, "Int64", "a whole number"),
        "number": (cells.number, float, "a number"),
        "string": (str, "str", "text"),
    }
    return kinds[field["type"]]


def describe(field: dict[str, Any]) -> str:
    limits = field.get("constraints", {})
    return _reader(field)[2] + (f" up to {limits['maximum']}" if "maximum" in limits else "")


def holds(column: pd.Series, field: dict[str, Any]) -> bool:
    """Whether a column is of this field's kind: it is required, or at least half of its cells are valid."""
    limits = field.get("constraints", {})
    parse, dtype, _ = _reader(field)
    values, unread = cells.convert(column, parse, missing_values(), dtype)
    too_large = (values > limits["maximum"]).sum() if "maximum" in limits else 0
    return bool(limits.get("required") or values.notna().sum() - too_large >= unread.sum() + too_large)


def read_field(table: pd.DataFrame, name: str, field: dict[str, Any], faults: Faults) -> pd.Series:
    """A column in its field's type. A faulty cell is reported and becomes empty."""
    parse, dtype, wanted = _reader(field)
    limits = field.get("constraints", {})
    values, unread = cells.convert(table[name], parse, field.get("missingValues", missing_values()), dtype)
    faults.flag("Unreadable value", table, unread, lambda r: f"{name} is '{r[name]}'", f"Write {name} as {wanted}.")
    if limits.get("required"):
        empty = values.isna() & ~unread
        faults.flag("Empty cell", table, empty, lambda _: f"{name} is empty", f"Fill in {name}, or remove the row.")
    if "minimum" in limits:
        low, high = limits["minimum"], limits.get("maximum", float("inf"))
        outside = ((values < low) | (values > high)).fillna(False)
        cure = f"{name} must be at least {low}" + (f" and at most {high}." if "maximum" in limits else ".")
        faults.flag("Value out of range", table, outside, lambda r: f"{name} is {r[name]}", cure)
        values = values.mask(outside)
    return values


def conform(kind: str, given: pd.DataFrame, faults: Faults) -> pd.DataFrame | None:
    """The table in its schema's types, or None if it lacks a column that it needs."""
    known = fields(kind)
    table = given.rename(columns=lambda name: cells.header(name) if cells.header(name) in known else cells.text(name))
    table.attrs = {"source": given.attrs.get("source", kind)}
    repeated = table.columns[table.columns.duplicated()]
    absent = [n for n, field in known.items() if field.get("constraints", {}).get("required") and n not in table]
    for name in repeated:
        faults.add("Repeated column", source(table), f"two columns are named {name}", "Rename or remove one.")
    for name in absent:
        detail = f"there is no column {name} among {listing(table.columns)}"
        faults.add("Missing column", source(table), detail, f"Add or rename a column, so that {kind} has {name}.")
    if absent or len(repeated):
        return None
    columns = {name: read_field(table, name, field, faults) for name, field in known.items() if name in table}
    columns |= {
        name: cells.infer(table[name], missing_values(), not given.attrs.get("infer"))
        for name in table
        if name not in known
    }
    for name in table.columns.difference(list(known)):
        if cells.header(name) in map(cells.header, given.attrs.get("factors", ())):
            levels = cells.convert(table[name], cells.without_decimals, missing_values(), "str")[0]
            columns[name] = levels.astype("category")
    typed = pd.DataFrame({name: column.array for name, column in columns.items()}, index=table.index)
    typed.attrs = table.attrs
    key = schema(kind)["primaryKey"]
    complete = typed[key].notna().all(axis=1)
    faults.flag(
        "Repeated row",
        typed,
        typed.duplicated(key) & complete,
        lambda row: ", ".join(f"{name} {row[name]}" for name in key) + " has an earlier row too",
        f"Merge them: {kind} takes one row for each {' and '.join(key)}.",
    )
    return typed[complete.to_numpy()]
