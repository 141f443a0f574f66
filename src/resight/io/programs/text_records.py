"""The parts that the files of MARK and E-SURGE share: /* comments */, and records of fields."""

import re

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.io.columns import recognition
from resight.io.read_context import ReadContext
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source

COMMENT = re.compile(r"/\*(.*?)\*/", re.DOTALL)


def blank_comments(text: str, name: str) -> str:
    """Return the text with spaces in place of its comments, so that the rest keeps its position."""
    bare = COMMENT.sub(lambda comment: re.sub(r"[^\n]", " ", comment[0]), text)
    if "/*" in bare:
        row = bare.count("\n", 0, bare.index("/*")) + 1
        raise InputError(f"{name}, row {row}: a comment is not closed. End it with */.")
    return bare


def to_table(
    records: list[list[str]],
    row_numbers: list[int],
    name: str,
    context: ReadContext,
    n_fields: int | None = None,
) -> pd.DataFrame:
    """Return the fields of the records as a table, with columns numbered from 0.

    Every record must have `n_fields` or, if that is None, the commonest number of fields.
    """
    if not records:
        raise InputError(f"{name} holds no capture histories.")
    lengths = pd.DataFrame({"length": [len(record) for record in records]}, index=row_numbers)
    lengths.attrs = {"source": name}
    expected = n_fields or lengths["length"].mode().iloc[0]
    context.faults.flag(
        FaultKind.WRONG_NUMBER_OF_FIELDS,
        lengths,
        lengths["length"] != expected,
        detail=lambda row: f"{row['length']} fields, not {expected}",
        cure="Give every row the same fields. In a MARK file each ends with a semicolon.",
    )
    context.faults.raise_any()

    context.audit.rows_read += len(records)
    table = pd.DataFrame(records, index=row_numbers)
    table.attrs = {"source": name}
    return table


def read_covariates(table: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return named fields as columns of `animals`, without those that `ignore_columns` lists."""
    file = source(table)
    ignored = [name for name in table if recognition.ignore_if_listed(file, name, context)]
    return recognition.recognise_fields(table.drop(columns=ignored), "animals", context)


def one_history_per_group(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the record and the group of each history, for frequencies (records, groups).

    Each record gives a history for each group, in the order of `frequencies.ravel()`.
    """
    n_groups = frequencies.shape[1]
    return np.divmod(np.arange(frequencies.size), n_groups)
