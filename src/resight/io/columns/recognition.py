"""Which of a file's columns are ours.

A name is not enough: a column is ours only if it holds what ours holds.
"""

from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.io.read_context import Reading
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.faults import cite, source

type Columns = Mapping[str, list[str]]  # each of our names, with the file's columns that give it

_ERROR_CURE = (
    "Mend the cell. For a formula with no saved value, open the workbook in a spreadsheet and "
    "save it again."
)


def as_covariate(name: str) -> str:
    """The name under which a column is kept when it has one of our names, but is not ours."""
    return f"own_{cells.header(name)}"


def find(table: pd.DataFrame, name: str) -> str:
    """The file's own spelling of a column that the user named."""
    theirs = {cells.header(column): column for column in table}
    if cells.header(name) not in theirs:
        raise unknown("column", cells.header(name), theirs, source(table))
    return name if name in table else theirs[cells.header(name)]


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(cells.header(name), cells.header(pattern))


def matching(table: pd.DataFrame, patterns: Iterable[str]) -> list[str]:
    """The columns that these names stand for. `*` in one stands for any characters."""
    found: list[str] = []
    for pattern in patterns:
        names = (
            [pattern] if pattern in table else [name for name in table if _matches(name, pattern)]
        )
        found += names or [find(table, pattern)]
    return list(dict.fromkeys(found))


def ignore_if_listed(file: str, name: str, reading: Reading) -> bool:
    """If `ignore_columns` lists this column, record that it was found and ignored.

    Returns whether it does.
    """
    patterns = {pattern for pattern in reading.options.ignore_columns if _matches(name, pattern)}
    if patterns:
        reading.ignored |= patterns
        reading.note(file, f"the column {name}", "ignored", "ignore_columns")
    return bool(patterns)


def renamed(table: pd.DataFrame, columns: Columns, reading: Reading) -> pd.DataFrame:
    """The table with our names for the columns that the user named.

    Several are joined with spaces, and are empty if any part is. A column whose name was given to
    another, or to none, is kept as a covariate.
    """
    if len({cells.header(name) for name in table}) < table.shape[1]:
        raise InputError(
            f"{source(table)} has two columns of the same name. Rename one, or set ignore_columns."
        )
    parts = {role: [find(table, name) for name in names] for role, names in columns.items()}
    rest = table.drop(columns=list({name for names in parts.values() for name in names}))
    rest = rest.rename(
        columns=lambda name: as_covariate(name) if cells.header(name) in columns else name
    )
    for role, names in parts.items():
        if names:
            rest[role] = _joined(table, names)
            reading.note(source(table), f"the column {' with '.join(names)}", role, "columns")
    return rest


def _joined(table: pd.DataFrame, names: list[str]) -> pd.Categorical:
    """These columns as one. Each distinct combination of cells is joined only once."""
    index = table.groupby(names, observed=True, sort=False).ngroup().to_numpy()
    _, first = np.unique(index, return_index=True)
    joined = []
    for parts in zip(*(table[name].array[first].tolist() for name in names), strict=True):
        if broken := [part for part in parts if words.is_spreadsheet_error(part)]:
            joined.append(broken[0])  # alone, so that it is still known for an error
        elif all(parts):
            joined.append(" ".join(parts))
        else:
            joined.append("")
    codes, levels = pd.factorize(np.array(joined, object))
    return pd.Categorical.from_codes(codes[index], pd.Index(levels, dtype=object))


def refuse_errors(table: pd.DataFrame, names: Iterable[str], reading: Reading) -> None:
    """A cell that a spreadsheet could not compute is not an empty cell."""
    for name in names:
        if name not in table:
            continue
        broken = cells.where(table[name], words.is_spreadsheet_error)
        reading.faults.flag(
            "Spreadsheet error", table, broken, lambda row: f"{name} is {row[name]}", _ERROR_CURE
        )


def ours(
    table: pd.DataFrame, kind: str, reading: Reading, named: Collection[str] = ()
) -> pd.DataFrame:
    """The table with our spelling for each column that is a field of `kind`.

    The others are covariates.

    A column that the user has `named` is ours whatever it holds, so that its cells are faulted.
    """
    fields, file = schema.fields(kind), source(table)
    spelling = {}
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        field, subject = cells.header(name), f"the column {name}"
        if field not in fields:
            table = _without_errors(table, name, reading)
            reading.note(file, subject, "a covariate")
        elif field in named or schema.holds(table[name], fields[field]):
            spelling[name] = field
            refuse_errors(table, [name], reading)
            if field not in named and field != "animal":
                reading.note(file, subject, field)
        else:
            spelling[name] = as_covariate(name)
            table = _without_errors(table, name, reading)
            doubt = (
                f"resight's {field} is {schema.describe(fields[field])}, and this column holds "
                "something else"
            )
            cure = f'ignore_columns = ["{name}"], or recode it'
            reading.guess(file, subject, f"the covariate {spelling[name]}", doubt, cure)
    return table.rename(columns=spelling)


def _without_errors(table: pd.DataFrame, name: str, reading: Reading) -> pd.DataFrame:
    """An error in a covariate is a missing value, which no model will use without a word."""
    broken = cells.where(table[name], words.is_spreadsheet_error)
    if not broken.any():
        return table
    subject = f"{table[name].array[broken.argmax()]} in the column {name} ({cite(table, broken)})"
    cure = f'ignore_columns = ["{name}"], or mend it'
    reading.guess(source(table), subject, "missing", "The spreadsheet holds no value", cure)
    emptied = cells.recoded(
        table[name], lambda cell: "" if words.is_spreadsheet_error(cell) else cell
    )
    return table.assign(**{name: emptied})
