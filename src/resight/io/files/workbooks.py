"""A workbook's sheets as rows of values, with its broken cells shown.

Calamine reads every kind of workbook, but gives an error such as #REF!, or a formula that was never
computed, as an empty cell. Those are looked up here, and put back as text.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import pandas as pd
import xlrd
from python_calamine import CalamineError, CalamineWorkbook

from resight.errors import InputError

NO_VALUE = "#FORMULA WITH NO SAVED VALUE!"
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[\s>/]""")


class _Broken(NamedTuple):
    sheet: str
    row: int  # from 0, as is the column
    column: int
    text: str


def unpacked_size(path: Path) -> int:
    """The bytes that a workbook takes once it is unzipped, which may be far more than its file
    does.
    """
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(entry.file_size for entry in archive.infolist())
    except zipfile.BadZipFile:
        return path.stat().st_size


def sheets(path: Path) -> dict[str, pd.DataFrame]:
    """Each sheet that holds anything."""
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
            opened = (
                book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names
            )
            found = {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in opened}
        for cell in _broken(path):
            _put_back(cell, found[cell.sheet])
    except (
        CalamineError,
        zipfile.BadZipFile,
        ElementTree.ParseError,
        xlrd.XLRDError,
        KeyError,
    ) as error:
        raise InputError(
            f"{path.name} cannot be opened as a workbook ({error}). Save it again, without a "
            "password."
        ) from None
    return {name: pd.DataFrame(rows, dtype=object) for name, rows in found.items() if rows}


def _put_back[Value](cell: _Broken, rows: list[list[Value | str]]) -> None:
    """Write a broken cell into its sheet. It may lie beyond the last cell that has a value."""
    while len(rows) <= cell.row:
        rows.append([])
    row = rows[cell.row]
    while len(row) <= cell.column:
        row.append("")
    row[cell.column] = cell.text


def _broken(path: Path) -> Iterator[_Broken]:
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
    """The values of an element's attributes, by name without the namespace."""
    found: dict[str, list[str]] = {}
    for name, value in element.attrib.items():
        found.setdefault(_without_namespace(name), []).append(value)
    return found


def _broken_in_xlsx(archive: zipfile.ZipFile) -> Iterator[_Broken]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {
        link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links
    }
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        xml = archive.read(parts[_attributes(sheet)["id"][0]])
        if _ERROR_OR_FORMULA.search(xml):  # parsing is slow, and most sheets have neither
            yield from _broken_in_xlsx_sheet(sheet.get("name", ""), xml)


def _broken_in_xlsx_sheet(name: str, xml: bytes) -> Iterator[_Broken]:
    """A row or cell may give its place in the attribute `r`. If not, it follows the one before."""
    row = -1
    for _, line in ElementTree.iterparse(io.BytesIO(xml)):
        if _without_namespace(line.tag) != "row":
            continue
        number = line.get("r")
        row = row + 1 if number is None else int(number) - 1
        column = -1
        for cell in line.iterfind("{*}c"):
            reference = cell.get("r")
            column = _column_of(reference) if reference else column + 1
            if text := _xlsx_fault(cell):
                yield _Broken(name, row, column, text)
        line.clear()


def _column_of(reference: str) -> int:
    """A7 is in column 0, and AB7 in column 27."""
    letters = reference.rstrip("0123456789")
    return (
        sum(
            (ord(letter) - ord("A") + 1) * 26**place
            for place, letter in enumerate(reversed(letters))
        )
        - 1
    )


def _xlsx_fault(cell: ElementTree.Element) -> str:
    """What to show for a broken cell, or nothing for a sound one."""
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or "#ERROR"
    empty_text = cell.get("t") == "inlineStr" or (cell.get("t") == "str" and value is not None)
    return NO_VALUE if cell.find("{*}f") is not None and not value and not empty_text else ""


def _broken_in_ods(archive: zipfile.ZipFile) -> Iterator[_Broken]:
    xml = archive.read("content.xml")
    if b":formula=" not in xml and b'"error"' not in xml:
        return
    for table in ElementTree.fromstring(xml).iterfind(".//{*}table"):
        name, row = _attributes(table)["name"][0], 0
        for line in table.iterfind(".//{*}table-row"):
            column = 0
            for cell in line:
                given, shown = _attributes(cell), "".join(cell.itertext()).strip()
                if "error" in given.get("value-type", ()) or (
                    "formula" in given and shown.startswith("#")
                ):
                    yield _Broken(name, row, column, shown or "#ERROR")
                elif "formula" in given and "value-type" not in given and len(cell) == 0:
                    yield _Broken(name, row, column, NO_VALUE)
                column += int(given.get("number-columns-repeated", ["1"])[0])
            row += int(_attributes(line).get("number-rows-repeated", ["1"])[0])


def _broken_in_xls(path: Path) -> Iterator[_Broken]:
    for sheet in xlrd.open_workbook(
        path, logfile=io.StringIO(), ignore_workbook_corruption=True
    ).sheets():
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    text = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR")
                    yield _Broken(sheet.name, row, column, text)
