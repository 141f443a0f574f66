"""A file's bytes become the right text, or the user is told; and each file is opened once."""

import pandas as pd
import pytest
from files import with_warnings

import resight as rs
from resight.io import formats
from resight.io.files import workbooks

WESTERN = ["Zoë", "Ångström", "O’Neil", "€", "½", "ÄÖÜ"]
OTHERS = ["Ōtākou", "kākāpō", "ā", "✓", "Łódź", "海豹"]


def saved(folder, name, encoding, rows_before=0):
    rows = [f"A{number},101,x" for number in range(rows_before)]
    text = "\r\n".join(["id,ch,site", *rows, f"B,011,{name}", "C,110,x"])
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return folder / "a.csv"


@pytest.mark.parametrize("rows_before", [0, 900])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_is_read_without_a_word(tmp_path, encoding, rows_before):
    for name in WESTERN + OTHERS:
        study = rs.read_study(saved(tmp_path, name, encoding, rows_before))
        assert study.animals["site"].iloc[-2] == name


@pytest.mark.parametrize("rows_before", [0, 900])
def test_windows_text_is_read_with_a_warning_that_shows_it(tmp_path, rows_before):
    for name in WESTERN:
        study, said = with_warnings(saved(tmp_path, name, "cp1252", rows_before))
        assert study.animals["site"].iloc[-2] == name and f"Windows-1252 ({name})" in said


def test_another_code_page_never_passes_in_silence(tmp_path):
    path = saved(tmp_path, "Ōtākou", "cp1257")
    assert "set encoding" in with_warnings(path)[1]
    assert rs.read_study(path, encoding="cp1257").animals["site"].iloc[0] == "Ōtākou"
    with pytest.raises(rs.InputError, match="Set encoding"):
        rs.read_study(saved(tmp_path, "Åse", "mac_roman"))


def test_utf16_without_a_mark_is_refused_with_its_cure(tmp_path):
    path = saved(tmp_path, "x", "utf-16-le")
    with pytest.raises(rs.InputError, match='encoding = "utf-16-le"'):
        rs.read_study(path)
    assert len(rs.read_study(path, encoding="utf-16-le").animals) == 2


def test_a_workbook_that_is_named_twice_is_opened_once(tmp_path, monkeypatch):
    opened = []

    def read(path):
        opened.append(path)
        return workbooks.read(path)

    monkeypatch.setattr(formats, "FORMATS", [formats.WorkbookFormat((".xlsx",), read), *formats.FORMATS])
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"animal": ["a", "b"], "season": [2002, 2003]}).to_excel(book, sheet_name="seen", index=False)
        pd.DataFrame({"animal": ["a", "b"], "season": 2001}).to_excel(book, sheet_name="tagged", index=False)
    study = rs.read_study(path, sheet="seen", animals={"file": path, "sheet": "tagged"})
    assert study.animals["first_season"].tolist() == [2001, 2001] and opened == [path]
