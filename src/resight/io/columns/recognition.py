"""Recognising which of a file's columns are the fields of a study's tables.

A name is not enough: a column is one of our fields only if it also holds what that field holds.
A *role* is the name under which the reader uses a column, such as "animal" or "date". The setting
`columns` gives roles to the file's own columns.
"""

from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.io.read_context import ReadContext
from resight.study import cells, schema, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import cite_rows, source

type UserColumns = Mapping[str, list[str]]  # each role, with the file's columns that give it

# The names that are recognised without a setting, in the form that `cells.name_key` gives.
IDENTIFIER_NAMES = ("animal", "id")
TIME_NAMES = ("date", "season", "year")
FREQUENCY_NAMES = ("freq", "frequency")

# Rows of sightings keep their columns that have no role, since those may still show a death or a
# missed animal. This prefix stops such a column from being taken for a role of the same name.
_UNUSED_PREFIX = "other: "


def unused_name(name: str) -> str:
    """Return the name under which rows of sightings keep a column that has no role."""
    return _UNUSED_PREFIX + name


def is_unused(name: str) -> bool:
    """Return whether a column of rows of sightings has no role."""
    return name.startswith(_UNUSED_PREFIX)


def heading(name: str) -> str:
    """Return a column's name as the user knows it, without the mark of `unused_name`."""
    return name.removeprefix(_UNUSED_PREFIX)


def heading_key(name: str) -> str:
    """Return the `name_key` of a column's heading, without a question mark: `Dead?` is `dead`."""
    return cells.name_key(heading(name)).strip("?_")


def covariate_name(name: str) -> str:
    """Return the name for a column that is named like one of our fields, but is not that field."""
    return f"own_{cells.name_key(name)}"


def find_column(table: pd.DataFrame, name: str) -> str:
    """Return the file's own spelling of a column that the user named."""
    spellings = cells.names_by_key(table.columns)
    key = cells.name_key(name)
    if key not in spellings:
        raise unknown("column", key, spellings, place=source(table))
    return name if name in table else spellings[key]


def _matches(name: str, pattern: str) -> bool:
    """Return whether a column's name fits a pattern, in which `*` stands for any characters."""
    return name == pattern or fnmatchcase(cells.name_key(name), cells.name_key(pattern))


def match_columns(table: pd.DataFrame, patterns: Iterable[str]) -> list[str]:
    """Return the columns that fit any of the patterns, in the order of the patterns."""
    names: list[str] = []
    for pattern in patterns:
        if pattern in table:
            names.append(pattern)
            continue
        matches = [name for name in table if _matches(name, pattern)]
        names += matches or [find_column(table, pattern)]
    return list(dict.fromkeys(names))


def ignore_if_listed(file: str, name: str, context: ReadContext) -> bool:
    """Return whether `ignore_columns` lists this column and, if so, record that it was ignored."""
    patterns = {pattern for pattern in context.options.ignore_columns if _matches(name, pattern)}
    if patterns:
        context.matched_ignore_patterns |= patterns
        context.note(file, f"the column {name}", "ignored", setting="ignore_columns")
    return bool(patterns)


def apply_user_columns(
    table: pd.DataFrame, user_columns: UserColumns, context: ReadContext
) -> pd.DataFrame:
    """Return the table with each column that the user named under the name of its role.

    Several columns for one role are joined. A column that has the name of a role which was given to
    another column, or to none, is kept as a covariate.
    """
    if len(cells.names_by_key(table.columns)) < table.shape[1]:
        raise InputError(
            f"{source(table)} has two columns of the same name. Rename one, or set ignore_columns."
        )
    names_by_role = {}
    used: set[str] = set()
    for role, names in user_columns.items():
        names_by_role[role] = [find_column(table, name) for name in names]
        used.update(names_by_role[role])

    renamed = table.drop(columns=list(used))
    displaced = [name for name in renamed if cells.name_key(name) in user_columns]
    renamed = renamed.rename(columns={name: covariate_name(name) for name in displaced})
    for role, names in names_by_role.items():
        if names:
            renamed[role] = _join_columns(table, names)
            subject = f"the column {' with '.join(names)}"
            context.note(source(table), subject, role, setting="columns")
    return renamed


def _join_columns(table: pd.DataFrame, names: list[str]) -> pd.Categorical:
    """Return these columns as one. Each distinct combination of cells is joined only once."""
    combination = table.groupby(names, observed=True, sort=False).ngroup().to_numpy()
    _, first_rows = np.unique(combination, return_index=True)
    distinct_columns = [table[name].array[first_rows].tolist() for name in names]
    joined = [_join_cells(parts) for parts in zip(*distinct_columns, strict=True)]
    return cells.take_as_categorical(joined, combination)


def _join_cells(parts: tuple[str, ...]) -> str:
    """Return cells joined with spaces, or "" if any is empty."""
    for part in parts:
        if vocabulary.is_spreadsheet_error(part):
            return part  # alone, so that it is still known for an error
    return " ".join(parts) if all(parts) else ""


def flag_spreadsheet_errors(
    table: pd.DataFrame, names: Iterable[str], context: ReadContext
) -> None:
    """Report each cell of these columns that a spreadsheet could not compute. It is not empty."""
    for name in names:
        if name not in table:
            continue
        context.faults.flag(
            FaultKind.SPREADSHEET_ERROR,
            table,
            cells.where(table[name], vocabulary.is_spreadsheet_error),
            detail=lambda row: f"{name} is {row[name]}",
            cure="Mend the cell. For a formula with no saved value, open the workbook in a "
            "spreadsheet and save it again.",
        )


def recognise_fields(
    table: pd.DataFrame, kind: str, context: ReadContext, named_by_user: Collection[str] = ()
) -> pd.DataFrame:
    """Return the table with our spelling for each column that is a field of a `kind` of table.

    The other columns are covariates. A column that is `named_by_user` is a field whatever it holds,
    so that its bad cells are reported.
    """
    fields = schema.fields(kind)
    file = source(table)
    new_names = {}
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        key = cells.name_key(name)
        subject = f"the column {name}"
        if key not in fields:
            table = _empty_spreadsheet_errors(table, name, context)
            context.note(file, subject, "a covariate")
        elif key in named_by_user or fields[key].fits(table[name]):
            new_names[name] = key
            flag_spreadsheet_errors(table, [name], context)
            if key not in named_by_user and key != "animal":
                context.note(file, subject, key)
        else:
            new_names[name] = covariate_name(name)
            table = _empty_spreadsheet_errors(table, name, context)
            context.guess(
                file,
                subject,
                read_as=f"the covariate {new_names[name]}",
                doubt=f"resight's {key} is {fields[key].describe()}, and this column holds "
                "something else",
                cure=f'ignore_columns = ["{name}"], or recode it',
            )
    return table.rename(columns=new_names)


def _empty_spreadsheet_errors(table: pd.DataFrame, name: str, context: ReadContext) -> pd.DataFrame:
    """Return the table with a covariate's spreadsheet errors made missing, with a warning.

    That is safe, because no model uses a missing value without a word.
    """
    is_error = cells.where(table[name], vocabulary.is_spreadsheet_error)
    if not is_error.any():
        return table
    first_error = table[name].array[is_error.argmax()]
    context.guess(
        source(table),
        subject=f"{first_error} in the column {name} ({cite_rows(table, is_error)})",
        read_as="missing",
        doubt="The spreadsheet holds no value",
        cure=f'ignore_columns = ["{name}"], or mend it',
    )
    emptied = cells.recode(
        table[name], lambda cell: "" if vocabulary.is_spreadsheet_error(cell) else cell
    )
    return table.assign(**{name: emptied})
