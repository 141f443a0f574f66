"""What the cells of a history mean. Any warning that a test does not ask for fails it."""

import zipfile

import openpyxl
import pytest
import xlwt
from files import histories, save, with_warnings
from odf import opendocument, table, text
from references import shared

import resight as rs

HISTORIES = ["110", "101", "010"]


def wide(seen, unseen, separator=";"):
    rows = [
        [name, *(seen if mark == "1" else unseen for mark in marks)]
        for name, marks in zip("abc", HISTORIES, strict=True)
    ]
    return " / ".join(separator.join(row) for row in [["id", "2001", "2002", "2003"], *rows])


@pytest.mark.parametrize(
    ("seen", "unseen"),
    [
        *[("Y", "N"), ("y", "n"), ("Yes", "NO"), ("TRUE", "FALSE"), ("True", "False"), ("T", "F"), ("ja", "nein")],
        *[("1.0", "0.0"), ("1,00", "0,00"), ("1", "-"), ("1", "–"), ("1", ""), ("1", "NA"), ("1", "."), ("+", "-")],
        *[("x", ""), ("X", "O"), ("✓", "✗"), ("✓", "x"), ("*", ""), ("seen", "Not seen"), ("present", "absent")],
    ],
)
def test_usual_words_for_seen_and_unseen(tmp_path, seen, unseen):
    study = rs.read_study(save(tmp_path, wide(seen, unseen)))
    assert histories(study) == HISTORIES and "status" not in study.sightings
    assert study.animals["first_season"].tolist() == [2001, 2001, 2002]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,2001,2002,2003 / a,Y,yes,N / b,y,no,TRUE / c,0,1,n", HISTORIES),
        ("id,2001,2002,2003 / a,1,1.0,0 / b,1,0.0,1 / c,0,1.0,0", HISTORIES),
        ("2001,2002,2003 / 1,1,- / 1,-,1 / -,1,-", HISTORIES),
        ("Y,Y,N / Y,N,Y / N,Y,N", HISTORIES),
        ("1.0,1.0,0.0 / 1.0,0.0,1.0 / 0.0,1.0,0.0", HISTORIES),
        ("110 / 101 / 010", HISTORIES),
        ("ch / YYN / YNY / NYN", HISTORIES),
        ("ch,freq / 110.0,1 / 101.0,1", ["110", "101"]),
        ("id,2001,2002,2003 / a,1,1,0 / b,1,0,1 / c,,1,0", HISTORIES),
        ("id,2001,2002,2003 / a,B,N,0 / b,N,0,B", ["BN0", "N0B"]),
        ("id,2001,2002,2003 / a,S,N, / b,N,,S", ["SN0", "N0S"]),
        ("id,2001,2002,2003 / a,1.0,2.0,0.0 / b,2,0,1", ["120", "201"]),
        ("id,2001,2002,2003 / a,1,.,1 / b,1,1,0", ["1.1", "110"]),
        ('ch,freq / "A,0,B,B",1 / "0,A,A,0",2', ["A0BB", "0AA0", "0AA0"]),
    ],
)
def test_ordinary_files_just_read(tmp_path, text, expected):
    assert histories(rs.read_study(save(tmp_path, text))) == expected


@pytest.mark.parametrize(
    ("rows", "words", "setting", "expected"),
    [
        ("a,P,P,A / b,P,A,P", "'A' .* as not seen", {"unseen": "A"}, ["110", "101"]),
        ("a,Y,N,0 / b,0,Y,N", "'N' .* as a state", {"states": {"Y": "b", "N": "n"}}, ["bn0", "0bn"]),
        ("a,V,W,V / b,V,V,W", "hardly an animal is ever missed", {"unseen": "W"}, ["101", "110"]),
        ("a,1,,1 / b,1,1,0", r"empty cell \(row 2\) as not seen", {"unsearched": ""}, ["1.1", "110"]),
        ("a,1,NA,1 / b,1,1,0", "as not looked for", {"unseen": "NA"}, ["101", "110"]),
        ("a,1,?,1 / b,1,1,0", "may be in doubt", {"unseen": "?"}, ["101", "110"]),
        ("a,1,1,1 / b,1,2,1 / c,0,1,1", r"'2' \(row 3\)", {"seen": [1, 2]}, ["111", "111", "011"]),
        ("a,1,2,U / b,1,2,1 / c,0,1,2", "'U' .* unlike", {"unknown": "U"}, ["121", "121", "012"]),
        ("a,A,B,a / b,A,B,A / c,0,B,0", "may be 'A'", {"states": {"A": "A", "B": "B"}}, ["ABA", "ABA", "0B0"]),
        ("a,31.5,,30 / b,28,29.5,", "counts or measurements", {"seen": "*"}, ["101", "110"]),
        ("a,1,D,0 / b,1,1,1", "as found dead", {"dead": "D"}, ["100", "111"]),
        ("a,A,dead,0 / b,B,A,B", "as found dead", {"dead": "dead"}, ["A00", "BAB"]),
        ("a,1,,1 / b,1,, / c,,,1", "column 2002 as not surveyed", {"unseen": ""}, ["101", "100", "001"]),
    ],
)
def test_a_guess_names_the_setting_that_ends_it(tmp_path, rows, words, setting, expected):
    path = save(tmp_path, f"id,2001,2002,2003 / {rows}")
    with pytest.warns(rs.ResightWarning, match=f"{words}.*To decide, set "):
        guessed = rs.read_study(path)
    assert guessed.audit.choices["basis"].str.startswith("guessed").any()
    assert histories(rs.read_study(path, **setting)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ch / 1010 / 1O10 / 0110", "(?s)digit 0.*row 3"),
        ("ch / 1010 / 1l10 / 0110", "(?s)digit 1.*row 3"),
        ("ch / 1010 / 1#10 / 0110", "(?s)Symbol.*row 3"),
        ("id,2001,2002 / a,1,0* / b,1,1", r"row 2: a cell is '0\*'"),
        ("id,2001,2002 / a,1,#REF! / b,1,1", "row 2: 2002 is #REF!"),
    ],
)
def test_odd_symbols_are_refused_by_row(tmp_path, text, message):
    with pytest.raises(rs.StudyError, match=message):
        rs.read_study(save(tmp_path, text))


def test_a_rare_state_is_questioned(tmp_path):
    path = save(tmp_path, "ch / " + "AB0B / BA0A / " * 20 + "AV00")
    assert "'V' (row 42) as a state of its own. But only 1 of 122" in with_warnings(path)[1]


def test_cells_that_count_days(tmp_path):
    path = save(tmp_path, "id,2001,2002,2003 / a,3,1,0 / b,1,0,12 / c,0,2,1")
    assert 'cells = "days_seen"' in with_warnings(path)[1]
    study = rs.read_study(path, cells="days_seen", field_days=[10, 10, 15])
    assert study.sightings["days_seen"].tolist() == [3, 1, 1, 12, 2, 1] and "status" not in study.sightings
    assert "availability" in repr(rs.MultistateModel(study, counts="zero_inflated_binomial"))


def as_workbook(path, odd):
    rows = [["id", 2001, 2002, 2003], ["a", 1, 1, None], ["b", 1, None, odd]]
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("s")
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.row(i).set_cell_error(j, cell) if cell == odd else sheet.write(i, j, cell)
        return book.save(path)
    if path.suffix == ".ods":
        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="s")
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for cell in row:
                line.addElement(
                    one := table.TableCell(**({"formula": "of:=[.A9]"} if cell == odd else {"valuetype": "string"}))
                )
                if cell and not str(cell).startswith("="):
                    one.addElement(text.P(text=cell))
        book.spreadsheet.addElement(sheet)
        return book.save(str(path))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book.save(path)


@pytest.mark.parametrize(
    ("suffix", "odd"), [("xlsx", "#REF!"), ("xlsx", "=B2"), ("xls", "#DIV/0!"), ("ods", "#REF!"), ("ods", "=B2")]
)
def test_a_broken_cell_of_a_workbook_is_not_an_empty_one(tmp_path, suffix, odd):
    as_workbook(tmp_path / f"a.{suffix}", odd)
    with pytest.raises(rs.StudyError, match=f"row 3: 2003 is {'#FORMULA WITH NO SAVED' if odd == '=B2' else odd}"):
        rs.read_study(tmp_path / f"a.{suffix}")


@pytest.mark.parametrize(
    ("saved", "last"), [('<c r="D3"><f>B2</f><v>1</v></c>', "101"), ('<c r="D3" t="str"><f>""</f><v></v></c>', "100")]
)
def test_a_formula_with_a_saved_value_is_that_value(tmp_path, saved, last):
    as_workbook(tmp_path / "a.xlsx", 7)
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'<c r="D3" t="n"><v>7</v></c>', saved.encode()))
    assert histories(rs.read_study(tmp_path / "b.xlsx", unseen="")) == ["110", last]


def test_a_broken_covariate_is_missing_with_a_word(tmp_path):
    study, said = with_warnings(save(tmp_path, "ch,mass / 110,#DIV/0! / 101,7.5"))
    assert study.animals["mass"].fillna(-1).tolist() == [-1, 7.5] and "#DIV/0! in the column mass (row 2)" in said


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("storks/storks.csv", "may mean found dead"),
        ("roe_deer/roedeer.inp", "may mean found dead"),
        ("shelducks/shelducks.csv", "live-dead pairs"),
        ("arkansas_geese/geese.inp", "live-dead pairs"),
    ],
)
def test_real_deaths_are_noticed(file, words):
    assert words in with_warnings(shared(f"data/{file}"))[1]


def test_a_model_refuses_deaths_in_a_study_made_from_frames():
    sightings = {"animal": ["a", "a"], "season": [1, 2], "status": ["alive", "dead"]}
    study = rs.Study({"animal": ["a"], "first_season": [1]}, sightings, {"season": [1, 2]})
    with pytest.raises(rs.InputError, match="live sightings"):
        rs.load_model("cjs", study).maximize()


@pytest.mark.parametrize(("seen", "unseen"), [("P", "A"), ("S", "NS"), ("Y", "N"), ("seen", "nil")])
@pytest.mark.parametrize("stray", ["", "0", "NA"])
def test_one_stray_cell_does_not_make_a_state_of_not_seen(tmp_path, seen, unseen, stray):
    rows = f"{seen},{unseen},{seen} / {seen},{unseen},{unseen} / " * 6 + f"{seen},{stray},{seen}"
    study = with_warnings(save(tmp_path, f"2001,2002,2003 / {rows}"))[0]
    assert len(study.sightings) == 20 and "status" not in study.sightings
