"""Sheets: the form in which every file is handed on, whatever its format.

A *sheet* is a data frame that holds every cell of one table as text, with its header and any titles
above that. Its columns are categorical, and are numbered from 0. Its index is the row numbers in
the file. `attrs["source"]` names it in messages, and `attrs["title"]` is the bare name of its file,
or of its tab in a workbook.

`headers` turns a sheet into a *table*: the rows below the header, under the header's names.
"""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow.parquet

from resight.errors import InputError, listing, unknown
from resight.study import cells
from resight.study.lookups import Frames

MAX_BYTES = 500_000_000


@dataclass(frozen=True)
class Workbook:
    """An opened file that holds several sheets."""

    name: str
    sheets: Frames  # by title

    def select(self, titles: list[str] | None) -> list[pd.DataFrame]:
        """Return the sheets with these titles or, if `titles` is None, the only sheet."""
        if titles is None and len(self.sheets) != 1:
            raise InputError(
                f"{self.name} has the sheets {listing(self.sheets) or '(none)'}. "
                "Set sheet to the one to read, or to a list of them."
            )
        own_titles = cells.names_by_key(self.sheets)
        selected = {}
        for title in titles or self.sheets:
            key = cells.name_key(title)
            if key not in own_titles:
                raise unknown("sheet", title, self.sheets, place=self.name)
            selected[key] = self.sheets[own_titles[key]]
        return list(selected.values())


def check_size(path: Path, n_bytes: int) -> None:
    """Raise an error if a file is too large to read into memory."""
    if n_bytes > MAX_BYTES:
        raise InputError(
            f"{path.name} holds {n_bytes / 1e6:,.0f} MB, and the limit is {MAX_BYTES / 1e6:.0f}. "
            "Split or trim it."
        )


def from_text_cells(texts: pd.DataFrame, file: str, title: str | None = None) -> pd.DataFrame:
    """Return categorical columns of text as a sheet whose rows are numbered from 1.

    `title` is the sheet's title in a workbook.
    """
    n_rows, n_columns = texts.shape
    sheet = texts.set_axis(range(1, n_rows + 1)).set_axis(range(n_columns), axis=1)
    if title is None:
        sheet.attrs = {"source": file, "title": file}
    else:
        sheet.attrs = {"source": f"{file}, sheet {title}", "title": title}
    return sheet


def to_text_cells(frame: pd.DataFrame) -> pd.DataFrame:
    """Return cells of any type as categorical columns of text, numbered from 0."""
    texts = {}
    for position in range(frame.shape[1]):
        codes, values = pd.factorize(frame.iloc[:, position])
        coded = pd.Series(pd.Categorical.from_codes(codes, range(len(values))))
        texts[position] = cells.replace_categories(coded, values.tolist())
    return pd.DataFrame(texts)


def from_frame(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a data frame as a sheet. If its columns have names, they become row 0."""
    index_levels = [level for level in frame.index.names if level is not None]
    if new_columns := [level for level in index_levels if level not in frame.columns]:
        frame = frame.reset_index(new_columns)
    if frame.empty:
        raise InputError(f"{name} is empty.")
    try:
        body = to_text_cells(frame)
    except TypeError:
        raise InputError(
            f"{name} has cells that hold lists or the like. Give each cell one value."
        ) from None

    has_default_names = isinstance(frame.columns, pd.RangeIndex) and frame.columns[0] == 0
    if has_default_names:
        return from_text_cells(body, name)
    columns = {}
    for position, heading in enumerate(frame.columns):
        header_cell = pd.Categorical(pd.Index([cells.text(heading)], dtype=object))
        columns[position] = pd.api.types.union_categoricals([header_cell, body[position].array])
    sheet = pd.DataFrame(columns)
    sheet.attrs = {"source": name, "title": name}
    return sheet


def read_parquet(path: Path) -> pd.DataFrame:
    """Return a Parquet file as a sheet whose row 0 is its header."""
    check_size(path, path.stat().st_size)
    try:
        return from_frame(pyarrow.parquet.read_table(path).to_pandas(), path.name)
    except (pyarrow.ArrowException, OSError, TypeError) as error:
        raise InputError(f"{path.name} cannot be opened as Parquet ({error}).") from None
