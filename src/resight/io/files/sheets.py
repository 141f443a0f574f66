"""Files as people save them, to tables of cells.

A *grid* holds every cell of a file as text, header and all, in categorical columns numbered from 0.
A *table* is the part of a grid below its header, under the header's names. Both are indexed by
their row numbers in the file.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet

from resight.errors import InputError
from resight.io.columns import recognition as columns
from resight.io.files import decimals, workbooks
from resight.io.files.safe_csv import ESCAPED_FORMULA
from resight.io.options import Options
from resight.io.read_context import Reading
from resight.study import cells
from resight.study import vocabulary as words
from resight.study.faults import source

MOST_BYTES = 500_000_000
MOST_COLUMNS = 5000
_HEAD = 40  # rows in which to look for the separator and the header
_SEPARATORS = "\t;,| "  # the first of them wins a tie
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _check_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path.name} holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:.0f}. "
            "Split or trim it."
        )


def decode(path: Path, reading: Reading) -> str:
    """A file's text, in whatever encoding it was saved, with plain line ends."""
    _check_size(path, path.stat().st_size)
    data = path.read_bytes()
    try:
        text = _decoded(data, path.name, reading)
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(
            f'{path.name} cannot be read as text ({error}). Set encoding, as in "mac_roman", or '
            "save it as UTF-8."
        ) from None
    if "\0" in text.rstrip("\0"):
        raise InputError(
            f"{path.name} is not a text file. If it is a workbook, give it the suffix .xlsx, .xls "
            "or .ods."
        )
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes, name: str, reading: Reading) -> str:
    """By the byte-order mark, the user's setting, or the look of the bytes, in that order."""
    marked = next(
        (encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    if stated := marked or reading.options.encoding:
        return data.decode(stated)
    try:
        return data.decode(_unmarked_encoding(data))
    except UnicodeDecodeError:
        if not data.decode("utf-8", "ignore").isascii():  # damaged UTF-8 is no code page
            raise
    text = data.decode("cp1252")
    accented = re.findall(r"\w*[^\x00-\x7f]\w*", text[:1_000_000])
    examples = ", ".join(dict.fromkeys(accented[:5]))
    reading.guess(name, "the text", f"Windows-1252 ({examples})", "It is not UTF-8", "encoding")
    return text


def _unmarked_encoding(data: bytes) -> str:
    """In UTF-16, every other byte of Latin text is zero."""
    if data[1:200:2].count(0) > 5:
        return "utf-16-le"
    if data[0:200:2].count(0) > 5:
        return "utf-16-be"
    return "utf-8"


class _Merit(NamedTuple):
    """How well a separator splits a file. The first field counts for most."""

    names_revealed: int
    rows_alike: int


def _merit(separator: str, lines: list[str], expected: Collection[str]) -> _Merit:
    split = csv.reader(
        (line[:100_000] for line in lines), delimiter=separator, skipinitialspace=True
    )
    rows = [row for row in split if row]
    if not rows:
        return _Merit(0, 0)
    named = max(sum(cells.header(cell) in expected for cell in row) for row in rows)
    [(width, count)] = Counter(len(row) for row in rows).most_common(1)
    by_chance = separator == " " and named == 1  # as when a title has the word "animal" in it
    starts_early = any(len(row) == width for row in rows[:6])
    if width > 1 and starts_early and not by_chance:
        return _Merit(named, count)
    return _Merit(named, 0)


def delimited(text: str, name: str, options: Options, expected: Collection[str]) -> pd.DataFrame:
    """Text as a grid.

    Unless the file or the user names the separator, the `expected` names help to find it.
    """
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator = declared[1]
        # its line stays, empty, so that the rows keep their numbers
        text = text[declared.end() - 1 :]
    lines = text.rstrip("\n").split("\n")
    head = [line for line in lines[: 10 * _HEAD] if line.strip()][:_HEAD]
    if not head:
        raise InputError(f"{name} is empty.")
    separator = separator or max(_SEPARATORS, key=lambda one: _merit(one, head, expected))
    single_column = any(cells.header(line.strip('"')) in expected for line in head)
    if single_column and not options.separator:
        separator = "\t"  # so that its commas and spaces split nothing
    width = max(line.count(separator) for line in lines) + 1
    if width > MOST_COLUMNS or width * len(lines) > MOST_BYTES // 2:
        raise InputError(
            f"{name} has a row of {width:,} cells. The limit is {MOST_COLUMNS:,}, and fewer in a "
            "long file."
        )
    grid = _split(text, name, separator, width)
    for column in grid:
        plain = (
            grid[column]
            .array.categories.astype("str")
            .str.replace(ESCAPED_FORMULA, r"\1", regex=True)
        )
        grid[column] = cells.with_categories(grid[column], plain)
    return _numbered(grid, name)


def _split(text: str, name: str, separator: str, width: int) -> pd.DataFrame:
    # The added header says how wide the widest row is. The added row stops a column being retyped
    # as numbers.
    added = separator.join("x" * width)
    data = io.BytesIO(f"{added}\n{added}\n{text}".encode())
    try:
        return pd.read_csv(
            data,
            sep=separator,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        raise InputError(
            f"{name} cannot be split into cells: {error}. Look for a quotation mark that is not "
            "closed."
        ) from None


def _numbered(grid: pd.DataFrame, name: str) -> pd.DataFrame:
    grid = grid.set_axis(range(1, len(grid) + 1)).set_axis(range(grid.shape[1]), axis=1)
    grid.attrs = {"source": name}
    return grid


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Cells of any type as categorical text, in columns numbered from 0."""
    texts = {}
    for k in range(frame.shape[1]):
        codes, values = pd.factorize(frame.iloc[:, k])
        numbered = pd.Series(pd.Categorical.from_codes(codes, range(len(values))))
        texts[k] = cells.with_categories(numbered, values.tolist())
    return pd.DataFrame(texts)


def workbook(path: Path) -> dict[str, pd.DataFrame]:
    """Each sheet that holds anything, as a grid of text."""
    _check_size(path, max(path.stat().st_size, workbooks.unpacked_size(path)))
    return {
        name: _numbered(_as_text(rows), f"{path.name}, sheet {name}")
        for name, rows in workbooks.sheets(path).items()
    }


def frame(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A data frame as a grid whose row 0 is its header, if its columns have names."""
    levels = [
        level for level in table.index.names if level is not None and level not in table.columns
    ]
    table = table.reset_index(levels) if levels else table
    if table.empty:
        raise InputError(f"{name} is empty.")
    try:
        body, names = _as_text(table), table.columns
    except TypeError:
        raise InputError(
            f"{name} has cells that hold lists or the like. Give each cell one value."
        ) from None
    if isinstance(names, pd.RangeIndex) and names[0] == 0:
        return _numbered(body, name)
    headed = {}
    for k, title in enumerate(names):
        heading = pd.Categorical(pd.Index([cells.text(title)], dtype=object))
        headed[k] = pd.api.types.union_categoricals([heading, body[k].array])
    grid = pd.DataFrame(headed)
    grid.attrs = {"source": name}
    return grid


def parquet(path: Path) -> pd.DataFrame:
    """A Parquet file as a grid whose row 0 is its header."""
    _check_size(path, path.stat().st_size)
    try:
        return frame(pyarrow.parquet.read_table(path).to_pandas(), path.name)
    except (pyarrow.ArrowException, OSError, TypeError) as error:
        raise InputError(f"{path.name} cannot be opened as Parquet ({error}).") from None


def header_row(grid: pd.DataFrame, expected: Collection[str]) -> int:
    """The position of the row that names most of the expected columns, or else of the first full
    one.
    """
    head = grid.head(_HEAD).astype(object)
    named = head.map(lambda cell: cells.header(cell) in expected).sum(axis=1)
    filled = (head != "").sum(axis=1)
    if named.any():
        # the fullest of them, since a title may tie
        return int(filled.where(named == named.max(), 0).argmax())
    return int((filled >= filled.max() * 0.7).argmax())


def table(
    grid: pd.DataFrame, at: int | None, reading: Reading, identifiers: Collection[str] = ()
) -> pd.DataFrame:
    """The rows below the header at position `at`, with its names, and with numbers written plainly.

    If `at` is None there is no header, and the columns are named 1, 2 and so on. The columns in
    `identifiers` are never taken for numbers.
    """
    titles = [str(k + 1) for k in grid] if at is None else grid.iloc[at].tolist()
    body = _body(grid, at, titles, reading)
    kept = _kept_columns(grid, at, titles, body, reading)
    body = pd.DataFrame({k: body[k].cat.remove_unused_categories() for k in kept}, body.index)
    body.attrs = {"source": source(grid), "infer": True}
    never_numbers = {"animal", "id", "ch", *identifiers}
    numeric = {k: titles[k] for k in kept if cells.header(titles[k]) not in never_numbers}
    return decimals.written_plainly(body, numeric, reading).set_axis(
        [titles[k] for k in kept], axis=1
    )


def _body(grid: pd.DataFrame, at: int | None, titles: list[str], reading: Reading) -> pd.DataFrame:
    """The rows of data. Every other row but the header is counted and set aside."""
    if at is None:
        reading.audit.rows_read += len(grid)
        body = grid
    else:
        reading.audit.rows_read += len(grid) - 1
        reading.audit.put_aside(source(grid), grid.index[:at], "above the header")
        body = grid.iloc[at + 1 :]
    body = reading.keep(body, (body != "").any(axis=1), "empty")
    # A header of single characters, such as 1, 2, 3, could also be a history.
    if at is not None and any(len(title) > 1 for title in titles):
        again = np.all([body[k] == title for k, title in enumerate(titles)], axis=0)
        body = reading.keep(body, ~again, "the header again")
    return body


def _kept_columns(
    grid: pd.DataFrame, at: int | None, titles: list[str], body: pd.DataFrame, reading: Reading
) -> list[int]:
    """The positions of the columns to read. One that has cells but no usable heading is a fault."""
    name, headed = source(grid), at is not None
    filled = (body != "").any()
    kept = []
    for k, title in enumerate(titles):
        if columns.ignore_if_listed(name, title or str(k + 1), reading):
            continue
        if words.is_spreadsheet_error(title):
            detail, cure = f"column {k + 1} is headed {title}", "Type the heading in its place."
            reading.faults.add("Spreadsheet error", name, detail, cure, grid.index[at or 0])
        elif title and (headed or filled[k]):
            kept.append(k)
        elif filled[k] and k == 0:
            reading.note(
                name, "the first column, which has no name", "the rows' names, and not used"
            )
        elif filled[k]:
            cure = "Name the column, or put quotes round a cell that holds the separator."
            reading.faults.flag(
                "Cell under no heading",
                body,
                body[k] != "",
                lambda row: f"column {k + 1} holds '{row[k]}'",
                cure,
            )
    return kept
