"""Opening a workbook as sheets in which its broken cells show.

A *broken* cell holds an error such as #REF!, or a formula that was never computed. Calamine reads
every kind of workbook, but gives such a cell as empty, which would pass for "not seen". So the
broken cells are looked up in the file itself, and put back as text.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd
import xlrd
from python_calamine import CalamineError, CalamineWorkbook

from resight.errors import InputError
from resight.io.files import sheets
from resight.study.lookups import Frames

type _Rows = list[list[Any]]

_UNCOMPUTED = "#FORMULA WITH NO SAVED VALUE!"
_XLSX_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[\s>/]""")
_READ_ERRORS = (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, xlrd.XLRDError, KeyError)


class _BrokenCell(NamedTuple):
    """The place of a broken cell, counted from 0, and the text to show in it."""

    sheet: str
    row: int
    column: int
    text: str


def read(path: Path) -> Frames:
    """Return each sheet of a workbook that holds anything, by title."""
    sheets.check_size(path, max(path.stat().st_size, _unzipped_size(path)))
    try:
        rows_by_title = _read_values(path)
        for cell in _find_broken_cells(path):
            _put_back(cell, rows_by_title[cell.sheet])
    except _READ_ERRORS as error:
        raise InputError(
            f"{path.name} cannot be opened as a workbook ({error}). Save it again, without a "
            "password."
        ) from None

    by_title = {}
    for title, rows in rows_by_title.items():
        if rows:
            texts = sheets.to_text_cells(pd.DataFrame(rows, dtype=object))
            by_title[title] = sheets.from_text_cells(texts, path.name, title)
    return by_title


def _unzipped_size(path: Path) -> int:
    """Return the bytes in a zipped workbook, which may be far more than in its file, or else 0."""
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(entry.file_size for entry in archive.infolist())
    except zipfile.BadZipFile:
        return 0


def _read_values(path: Path) -> dict[str, _Rows]:
    """Return the rows of values in each sheet, by title, from the first row and column."""
    rows_by_title = {}
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
        for title in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(title, load_merged_cells=False)
            rows_by_title[title] = sheet.to_python(skip_empty_area=False)
    return rows_by_title


def _put_back(cell: _BrokenCell, rows: _Rows) -> None:
    """Write a broken cell into its sheet's rows. It may lie beyond the last cell with a value."""
    while len(rows) <= cell.row:
        rows.append([])
    row = rows[cell.row]
    while len(row) <= cell.column:
        row.append("")
    row[cell.column] = cell.text


def _find_broken_cells(path: Path) -> Iterator[_BrokenCell]:
    """Yield the broken cells of a workbook, whose kind is told by its contents."""
    if not zipfile.is_zipfile(path):
        yield from _broken_in_xls(path)
        return
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            yield from _broken_in_ods(archive)
        else:
            yield from _broken_in_xlsx(archive)


def _without_namespace(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, list[str]]:
    """Return the values of an XML element's attributes, by name without the namespace."""
    values: dict[str, list[str]] = {}
    for name, value in element.attrib.items():
        values.setdefault(_without_namespace(name), []).append(value)
    return values


def _broken_in_xlsx(archive: zipfile.ZipFile) -> Iterator[_BrokenCell]:
    paths_by_id = {}
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        paths_by_id[link.get("Id")] = posixpath.join("/xl", link.get("Target", "")).lstrip("/")
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    for sheet in workbook.iterfind(".//{*}sheet"):
        sheet_id = _attributes(sheet)["id"][0]
        xml = archive.read(paths_by_id[sheet_id])
        # Parsing is slow, and most sheets have neither an error nor a formula.
        if _XLSX_ERROR_OR_FORMULA.search(xml):
            yield from _broken_in_xlsx_sheet(sheet.get("name", ""), xml)


def _broken_in_xlsx_sheet(title: str, xml: bytes) -> Iterator[_BrokenCell]:
    """Yield the broken cells in the XML of one sheet.

    A row or cell may give its place in the attribute `r`. If not, it follows the one before.
    """
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _without_namespace(element.tag) != "row":
            continue
        row_number = element.get("r")
        row = row + 1 if row_number is None else int(row_number) - 1
        column = -1
        for cell in element.iterfind("{*}c"):
            reference = cell.get("r")
            column = _column_position(reference) if reference else column + 1
            if text := _xlsx_broken_text(cell):
                yield _BrokenCell(title, row, column, text)
        element.clear()


def _column_position(reference: str) -> int:
    """Return the column of a cell's reference: A7 is in column 0, and AB7 in column 27."""
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _xlsx_broken_text(cell: ElementTree.Element) -> str:
    """Return the text to show for a broken cell of an .xlsx file, or "" for a sound one."""
    value = cell.findtext("{*}v")
    cell_type = cell.get("t")
    if cell_type == "e":
        return value or "#ERROR"
    is_formula = cell.find("{*}f") is not None
    has_text_result = cell_type == "inlineStr" or (cell_type == "str" and value is not None)
    if is_formula and not value and not has_text_result:
        return _UNCOMPUTED
    return ""


def _broken_in_ods(archive: zipfile.ZipFile) -> Iterator[_BrokenCell]:
    xml = archive.read("content.xml")
    if b":formula=" not in xml and b'"error"' not in xml:
        return
    for table in ElementTree.fromstring(xml).iterfind(".//{*}table"):
        title = _attributes(table)["name"][0]
        row = 0
        for row_element in table.iterfind(".//{*}table-row"):
            column = 0
            for cell in row_element:
                if text := _ods_broken_text(cell):
                    yield _BrokenCell(title, row, column, text)
                column += _ods_repeats(cell, "number-columns-repeated")
            row += _ods_repeats(row_element, "number-rows-repeated")


def _ods_repeats(element: ElementTree.Element, attribute: str) -> int:
    """Return the number of identical rows or cells that one element of an .ods file stands for."""
    return int(_attributes(element).get(attribute, ["1"])[0])


def _ods_broken_text(cell: ElementTree.Element) -> str:
    """Return the text to show for a broken cell of an .ods file, or "" for a sound one."""
    attributes = _attributes(cell)
    shown = "".join(cell.itertext()).strip()
    is_formula = "formula" in attributes
    if "error" in attributes.get("value-type", ()) or (is_formula and shown.startswith("#")):
        return shown or "#ERROR"
    if is_formula and "value-type" not in attributes and len(cell) == 0:
        return _UNCOMPUTED
    return ""


def _broken_in_xls(path: Path) -> Iterator[_BrokenCell]:
    workbook = xlrd.open_workbook(path, logfile=io.StringIO(), ignore_workbook_corruption=True)
    for sheet in workbook.sheets():
        for row in range(sheet.nrows):
            for column, cell_type in enumerate(sheet.row_types(row)):
                if cell_type == xlrd.XL_CELL_ERROR:
                    text = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR")
                    yield _BrokenCell(sheet.name, row, column, text)
