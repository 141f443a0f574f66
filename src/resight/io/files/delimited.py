"""Text files: from bytes to text, and from delimited text such as CSV to a sheet."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import charset_normalizer
import pandas as pd

from resight.errors import InputError
from resight.io.files import sheets
from resight.io.files.safe_csv import ESCAPED_FORMULA
from resight.io.options import Options
from resight.io.read_context import ReadContext
from resight.study import cells

_MAX_COLUMNS = 5000
_SEPARATORS = "\t;,| "  # an earlier one wins a tie
_SAMPLE_LINES = 40  # the filled lines by which the separator is chosen
_MAX_TITLE_LINES = 5  # above the first row of the table, when a separator is judged


def decode(path: Path, context: ReadContext) -> str:
    """Return a file's text, with plain line ends."""
    sheets.check_size(path, path.stat().st_size)
    data = path.read_bytes()
    if context.options.encoding:
        text = _decode_as(data, context.options.encoding, path.name)
    else:
        text = _detect_and_decode(data, path.name, context)
    if "\0" in text.rstrip("\0"):
        raise InputError(
            f"{path.name} is not a text file. If it is a workbook, give it the suffix .xlsx, .xls "
            'or .ods. If it is UTF-16 with no byte-order mark, set encoding = "utf-16-le".'
        )
    # Old programs pad the end of a file with zeros, or close it with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_as(data: bytes, encoding: str, name: str) -> str:
    """Return bytes as text in the encoding that the user named."""
    try:
        return data.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise _unreadable(name, str(error)) from None


def _detect_and_decode(data: bytes, name: str, context: ReadContext) -> str:
    """Return bytes as text: by a byte-order mark, as UTF-8, or else as Windows-1252, a guess."""
    # By default the library ranks encodings by how much their text looks like prose, and so
    # misreads short tables of codes, even valid UTF-8. With a sample of one byte and no threshold,
    # only a byte-order mark and the validity of the whole file decide, and UTF-8 is tried first.
    match = charset_normalizer.from_bytes(
        data,
        cp_isolation=["utf_8", "utf_16", "utf_32", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise _unreadable(name, "it is neither Unicode nor Windows-1252")
    text = str(match)
    if match.encoding == "cp1252":
        accented_words = re.findall(r"\w*[^\x00-\x7f]\w*", text[:1_000_000])
        examples = ", ".join(dict.fromkeys(accented_words[:5]))
        context.guess(
            name,
            subject="the text",
            read_as=f"Windows-1252 ({examples})",
            doubt="It is not UTF-8",
            cure="encoding",
        )
    return text


def _unreadable(name: str, reason: str) -> InputError:
    return InputError(
        f'{name} cannot be read as text ({reason}). Set encoding, as in "mac_roman", or save it as '
        "UTF-8."
    )


def to_sheet(text: str, name: str, options: Options, expected: Collection[str]) -> pd.DataFrame:
    """Return delimited text as a sheet.

    Unless the file or the user names the separator, the `expected` column names help to find it.
    """
    separator = options.separator
    if declaration := re.match(r'"?sep=(.)"?\n', text):
        separator = declaration[1]
        # The declaration's line stays, empty, so that the rows keep their numbers.
        text = text[declaration.end() - 1 :]
    lines = text.rstrip("\n").split("\n")
    sample = [line for line in lines[: 10 * _SAMPLE_LINES] if line.strip()][:_SAMPLE_LINES]
    if not sample:
        raise InputError(f"{name} is empty.")

    is_single_column = any(cells.name_key(line.strip('"')) in expected for line in sample)
    if is_single_column and not options.separator:
        separator = "\t"  # so that the commas and spaces in its cells split nothing
    elif not separator:
        separator = max(_SEPARATORS, key=lambda candidate: _score(candidate, sample, expected))

    width = max(line.count(separator) for line in lines) + 1
    if width > _MAX_COLUMNS or width * len(lines) > sheets.MAX_BYTES // 2:
        raise InputError(
            f"{name} has a row of {width:,} cells. The limit is {_MAX_COLUMNS:,}, and fewer in a "
            "long file."
        )
    texts = _split(text, name, separator, width)
    for column in texts:
        texts[column] = _unescape_formulas(texts[column])
    return sheets.from_text_cells(texts, name)


class _SeparatorScore(NamedTuple):
    """A measure of how well a separator splits a file. The first field counts for most."""

    expected_names: int  # in the row that has most
    rows_of_usual_width: int


def _score(separator: str, lines: list[str], expected: Collection[str]) -> _SeparatorScore:
    """Return how well a separator splits these lines into a header and rows of one width."""
    shortened = [line[:100_000] for line in lines]  # the csv module refuses a very long cell
    reader = csv.reader(shortened, delimiter=separator, skipinitialspace=True)
    rows = [row for row in reader if row]
    if not rows:
        return _SeparatorScore(0, 0)
    n_names = max(_count_expected(row, expected) for row in rows)
    usual_width, n_rows = Counter(len(row) for row in rows).most_common(1)[0]
    # A space can reveal one name by chance, as when a title has the word "animal" in it.
    by_chance = separator == " " and n_names == 1
    starts_early = any(len(row) == usual_width for row in rows[: _MAX_TITLE_LINES + 1])
    if usual_width > 1 and starts_early and not by_chance:
        return _SeparatorScore(n_names, n_rows)
    return _SeparatorScore(n_names, 0)


def _count_expected(row: list[str], expected: Collection[str]) -> int:
    return sum(cells.name_key(cell) in expected for cell in row)


def _split(text: str, name: str, separator: str, width: int) -> pd.DataFrame:
    """Return every line of the text as a row of `width` categorical cells."""
    # Two rows are put in front. The first is a header, which tells pandas how wide the widest row
    # is. The second is text, which stops a column from being retyped as numbers.
    filler = separator.join("x" * width)
    data = io.BytesIO(f"{filler}\n{filler}\n{text}".encode())
    try:
        texts = pd.read_csv(
            data,
            sep=separator,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(
            f"{name} cannot be split into cells: {error}. Look for a quotation mark that is not "
            "closed."
        ) from None
    return texts.iloc[1:]


def _unescape_formulas(column: pd.Series) -> pd.Categorical:
    """Return a column trimmed, and without the apostrophes that `safe_csv` puts before formulas."""
    categories = column.array.categories.astype("str")
    unescaped = categories.str.replace(ESCAPED_FORMULA, r"\1", regex=True)
    return cells.replace_categories(column, unescaped)
