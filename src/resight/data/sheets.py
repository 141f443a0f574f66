"""Files as people save them, to tables of cells. Each table is indexed by its row numbers in the file."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from resight.data import cells, columns, words, workbooks
from resight.data.choices import Reading
from resight.data.faults import source
from resight.data.options import Options
from resight.data.schema import missing_values
from resight.errors import InputError
from resight.files import ESCAPED_FORMULA

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *WORKBOOKS)
MOST_BYTES = 500_000_000
MOST_COLUMNS = 5000
_HEAD = 40  # rows in which to look for the separator and the header
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = r"[+\-−]?(\d{1,3}([ ,.'’\xa0\u202f]\d{3})+|\d+)?([.,]\d+)?([eE][+-]?\d+)?"


def _check_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path.name} holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:.0f}. Split or trim it."
        )


def decode(path: Path, reading: Reading) -> str:
    encoding = reading.options.encoding
    _check_size(path, path.stat().st_size)
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    unmarked = "utf-16-le" if data[1:200:2].count(0) > 5 else "utf-16-be" if data[:200:2].count(0) > 5 else "utf-8"
    try:
        try:
            text = data.decode(marked or encoding or unmarked)
        except UnicodeDecodeError:
            if marked or encoding or not data.decode("utf-8", "ignore").isascii():  # damaged UTF-8 is no code page
                raise
            text = data.decode("cp1252")
            examples = ", ".join(dict.fromkeys(re.findall(r"\w*[^\x00-\x7f]\w*", text[:1_000_000])[:5]))
            reading.guess(path.name, "the text", f"Windows-1252 ({examples})", "It is not UTF-8", "encoding")
    except (UnicodeDecodeError, LookupError) as error:
        raise InputError(
            f'{path.name} cannot be read as text ({error}). Set encoding, as in "mac_roman", or save it as UTF-8.'
        ) from None
    if "\0" in text.rstrip("\0"):
        raise InputError(
            f"{path.name} is not a text file. If it is a workbook, give it the suffix .xlsx, .xls or .ods."
        )
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _separator(lines: list[str], expected: Collection[str]) -> str:
    """The one that reveals most of the expected names, or else splits the most lines alike."""

    def merit(separator: str) -> tuple[int, int]:
        rows = [
            row
            for row in csv.reader((line[:100_000] for line in lines), delimiter=separator, skipinitialspace=True)
            if row
        ]
        width, count = (Counter(map(len, rows)).most_common(1) or [(1, 0)])[0]
        named = max((sum(cells.header(cell) in expected for cell in row) for row in rows), default=0)
        return named, count * (width > 1) * (named != 1 or separator != " ") * any(
            len(row) == width for row in rows[:6]
        )

    return max("\t;,| ", key=merit)


def delimited(text: str, name: str, options: Options, expected: Collection[str]) -> pd.DataFrame:
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    lines = text.rstrip("\n").split("\n")
    head = [line for line in lines[: 10 * _HEAD] if line.strip()][:_HEAD]
    if not head:
        raise InputError(f"{name} is empty.")
    separator = separator or _separator(head, expected)
    if any(cells.header(line.strip('"')) in expected for line in head) and not options.separator:
        separator = "\t"  # a single column
    width = max(line.count(separator) for line in lines) + 1
    if width > MOST_COLUMNS or width * len(lines) > MOST_BYTES // 2:
        raise InputError(
            f"{name} has a row of {width:,} cells. The limit is {MOST_COLUMNS:,}, and fewer in a long file."
        )
    try:
        # The added header says how wide the widest row is. The added row stops a column being retyped as numbers.
        added = separator.join("x" * width)
        data = io.BytesIO(f"{added}\n{added}\n{text}".encode())
        grid = pd.read_csv(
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
            f"{name} cannot be split into cells: {error}. Look for a quotation mark that is not closed."
        ) from None
    for column in grid:
        plain = grid[column].array.categories.astype("str").str.replace(ESCAPED_FORMULA, r"\1", regex=True)
        grid[column] = _recode(grid[column], plain)
    return _numbered(grid, name)


def _recode(column: pd.Series, values: Collection[object]) -> pd.Categorical:
    """A categorical column with each of its categories replaced, and missing cells made empty."""
    codes, distinct = pd.factorize(np.array([*(cells.text(value) for value in values), ""], object))
    return pd.Categorical.from_codes(codes[column.array.codes], pd.Index(distinct, dtype=object))


def _numbered(grid: pd.DataFrame, name: str) -> pd.DataFrame:
    grid = grid.set_axis(range(1, len(grid) + 1)).set_axis(range(grid.shape[1]), axis=1)
    grid.attrs = {"source": name}
    return grid


def _as_text(frame: pd.DataFrame) -> pd.DataFrame:
    factors = (pd.factorize(frame.iloc[:, k]) for k in range(frame.shape[1]))
    texts = (
        _recode(pd.Series(pd.Categorical.from_codes(codes, range(len(values)))), values.tolist())
        for codes, values in factors
    )
    return pd.DataFrame(dict(enumerate(texts)))


def workbook(path: Path) -> dict[str, pd.DataFrame]:
    """Each sheet that holds anything, as a grid of text."""
    _check_size(path, max(path.stat().st_size, workbooks.unpacked_size(path)))
    return {
        name: _numbered(_as_text(rows), f"{path.name}, sheet {name}") for name, rows in workbooks.sheets(path).items()
    }


def frame(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A data frame as a grid whose row 0 is its header, if its columns have names."""
    levels = [level for level in table.index.names if level is not None and level not in table.columns]
    table = table.reset_index(levels) if levels else table
    if table.empty:
        raise InputError(f"{name} is empty.")
    try:
        body, names = _as_text(table), table.columns
    except TypeError:
        raise InputError(f"{name} has cells that hold lists or the like. Give each cell one value.") from None
    if isinstance(names, pd.RangeIndex) and names[0] == 0:
        return _numbered(body, name)
    grid = pd.DataFrame(
        {
            k: pd.api.types.union_categoricals([pd.Categorical(pd.Index([cells.text(n)], dtype=object)), body[k].array])
            for k, n in enumerate(names)
        }
    )
    grid.attrs = {"source": name}
    return grid


def parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    _check_size(path, path.stat().st_size)
    try:
        return frame(pyarrow.parquet.read_table(path).to_pandas(), path.name)
    except (pyarrow.ArrowException, OSError, TypeError) as error:
        raise InputError(f"{path.name} cannot be opened as Parquet ({error}).") from None


def header_row(grid: pd.DataFrame, expected: Collection[str]) -> int:
    """The position of the row that names most of the expected columns, or else of the first full one."""
    head = grid.head(_HEAD).astype(object)
    named, filled = head.map(lambda cell: cells.header(cell) in expected).sum(axis=1), (head != "").sum(axis=1)
    if named.any():
        return int((filled * (named == named.max())).argmax())
    return int((filled >= filled.max() * 0.7).argmax())


def table(grid: pd.DataFrame, at: int | None, reading: Reading, identifiers: Collection[str] = ()) -> pd.DataFrame:
    """The rows below the header at position `at`, with its names, and with numbers written plainly."""
    name, filled, audit = source(grid), grid != "", reading.audit
    names = [str(k + 1) for k in grid] if at is None else grid.iloc[at].tolist()
    audit.rows_read += len(grid) - (at is not None)
    audit.put_aside(name, grid.index[: at or 0], "above the header")
    below = np.arange(len(grid)) > (-1 if at is None else at)
    body, used = reading.keep(grid[below], filled[below].any(axis=1), "empty"), filled[below].any()
    if at is not None and any(len(title) > 1 for title in names):
        again = np.all([body[k] == title for k, title in enumerate(names)], axis=0)
        body = reading.keep(body, ~again, "the header again")
    keep = []
    for k, title in enumerate(names):
        if columns.is_ignored(name, title or str(k + 1), reading):
            continue
        if words.is_spreadsheet_error(title):
            detail, cure = f"column {k + 1} is headed {title}", "Type the heading in its place."
            reading.faults.add("Spreadsheet error", name, detail, cure, grid.index[at or 0])
        elif title and (at is not None or used[k]):
            keep.append(k)
        elif used[k] and k == 0:
            reading.note(name, "the first column, which has no name", "the rows' names, and not used")
        elif used[k]:
            cure = "Name the column, or put quotes round a cell that holds the separator."
            reading.faults.flag(
                "Cell under no heading", body, body[k] != "", lambda row: f"column {k + 1} holds '{row[k]}'", cure
            )
    body = pd.DataFrame({k: body[k].cat.remove_unused_categories() for k in keep}, body.index)
    body.attrs = {"source": name, "infer": True}
    numeric = [k for k in keep if cells.header(names[k]) not in {"animal", "id", "ch", *identifiers}]
    return _plain_numbers(body, numeric, names, reading).set_axis([names[k] for k in keep], axis=1)


def _plain_numbers(body: pd.DataFrame, numeric: list[int], names: list[str], reading: Reading) -> pd.DataFrame:
    """Rewrite decimal commas and thousands separators, in the columns that hold nothing but numbers."""
    found, decimal, faults = {}, reading.options.decimal, reading.faults
    for k in numeric:
        values = body[k].array.categories.astype("str")
        values = values[~values.isin(missing_values())]
        if values.str.fullmatch(_GROUPED).all() and values.str.contains(r"\d[^\deE]\d|^[.,]").any():
            found[k] = values
    every = pd.Index([value for values in found.values() for value in values], dtype="str")
    # A mark is certainly decimal unless exactly three digits follow it, and one to three precede it.
    sure = [
        m
        for m in ".,"
        if (
            every.str.contains(rf"\{m}\d+(?:[eE].*)?$") & ~every.str.fullmatch(rf"[+\-−]?[1-9]\d{{0,2}}(\{m}\d{{3}})+")
        ).any()
    ]
    for k, values in found.items():
        mark = decimal or (sure[0] if len(sure) == 1 else "," if every.str.contains(r"\.\d{3}\.").any() else None)
        if mark is None and values.str.contains(",").any() and not every.str.contains(r",\d{3},").any():
            example = values[values.str.contains(",")][0]
            detail = f"{names[k]} holds {example}, whose comma may mark decimals or thousands"
            faults.add(
                "Ambiguous number",
                source(body),
                detail,
                'Set decimal = "," or decimal = ".".',
                body.index[(body[k] == example).argmax()],
            )
        thousands = rf"[ {',' if mark != ',' else '.'}'’\xa0\u202f](?=\d{{3}}(\D|$))"
        plain = {value: re.sub(thousands, "", value).replace(mark or ".", ".") for value in values}
        body[k] = _recode(body[k], [plain.get(value, value) for value in body[k].array.categories])
    return body
