"""Which columns and rows of a wide table are the histories."""

import subprocess
import sys

import openpyxl
import pandas as pd
import pytest
from files import histories, save, set_aside, with_warnings
from references import shared

import resight as rs

ROWS = "a,1,1,0,0 / b,1,0,0,1 / c,0,0,1,1"
HISTORIES = ["1100", "1001", "0011"]


@pytest.mark.parametrize(
    "header",
    [
        "98,99,00,01",
        "y98,y99,y00,y01",
        "98,99,0,1",
        "97/98,98/99,99/00,00/01",
        "1998,1999*,2000†,2001 (a)",
        "1998.0,1999.0,2000.0,2001.0",
        "1998_seen,1999_seen,2000_seen,2001_seen",
    ],
)
def test_names_of_seasons(tmp_path, header):
    study = rs.read_study(save(tmp_path, f"id,{header} / {ROWS}"))
    assert histories(study) == HISTORIES and study.seasons["season"].tolist() == [1998, 1999, 2000, 2001]


@pytest.mark.parametrize("odd", ["1999 (partial)", "Y1999", "1999b"])
def test_a_season_named_unlike_the_rest(tmp_path, odd):
    study, said = with_warnings(save(tmp_path, f"id,1998,{odd},2000,2001 / {ROWS}"))
    assert histories(study) == HISTORIES and odd in said and "season_columns" in said


def test_a_mistyped_season_is_named(tmp_path):
    path = save(tmp_path, f"id,1998,1999,2OOO,2001 / {ROWS}")
    assert "2OOO" in with_warnings(path)[1]
    assert histories(rs.read_study(path, season_columns=[1998, 1999, "2OOO", 2001], first_season=1998)) == HISTORIES


def test_renumbering_keeps_a_season_without_a_survey(tmp_path):
    study = rs.read_study(save(tmp_path, f"id,y1,y2,y4,y5 / {ROWS}"), first_season=1981)
    assert study.seasons["season"].tolist() == [1981, 1982, 1984, 1985]


@pytest.mark.parametrize("other", ["mass", "bred"])
def test_two_families(tmp_path, other):
    cells = {"mass": ["30,,", "28,,31", ",29,"], "bred": ["1,0,0", "0,0,1", "0,1,0"]}[other]
    header = f"id,{other}2001,{other}2002,{other}2003,seen2001,seen2002,seen2003"
    path = save(tmp_path, f"{header} / a,{cells[0]},1,1,0 / b,{cells[1]},1,0,1 / c,{cells[2]},1,1,1")
    study, said = with_warnings(path)
    assert histories(study) == ["110", "101", "111"] and f"{other}2001" in said and "seen*" in said
    assert rs.read_study(path, season_columns="seen*") == study
    assert list(rs.read_study(path, ignore_columns=f"{other}*").animals) == ["animal", "first_season"]


@pytest.mark.parametrize("total", ["Total,2,1,1,2", "TOTALS:,,,,", "Grand total,2,1,1,2", ",2,1,1,2", "n,2,1,1,2"])
def test_totals_are_set_aside(tmp_path, total):
    study = rs.read_study(save(tmp_path, f"id,1998,1999,2000,2001 / {ROWS} / {total}"))
    assert histories(study) == HISTORIES and set_aside(study) == [[5, "total"]]


def test_a_repeated_header_and_a_note_are_set_aside(tmp_path):
    study = rs.read_study(save(tmp_path, "y1,y2,y3 / 1,0,1 / y1,y2,y3 / 0,1,1 / * kept by the warden"))
    assert histories(study) == ["101", "011"] and set_aside(study) == [
        [3, "the header again"],
        [5, "note under the table"],
    ]


def test_a_files_own_first_season(tmp_path):
    path = save(tmp_path, "id,first_season,2002,2003 / a,2001,0,1 / b,2001,0,0 / c,,0,1")
    assert rs.read_study(path).animals["first_season"].tolist() == [2001, 2001, 2003]
    with pytest.raises(rs.StudyError, match="row 2: animal a in 2002 is seen before its first_season"):
        rs.read_study(save(tmp_path, "id,first_season,2002,2003 / a,2003,1,1"))


def test_animals_never_seen_may_have_been_marked_earlier(tmp_path):
    path = save(tmp_path, "Ring,Ringed,2002,2003 / a,2001,B,A / b,2001,0,0 / c,2001,A,B")
    assert "row 3 as never seen" in with_warnings(path)[1]
    study = rs.read_study(path, columns={"animal": "Ring", "first_season": "Ringed"})
    assert study.animals.values.tolist() == [["a", 2001], ["b", 2001], ["c", 2001]]


def test_a_date_of_marking_does_not_make_a_wide_table_dated(tmp_path):
    study = rs.read_study(save(tmp_path, "animal,date,2001,2002 / a,2001-06-01,1,1 / b,2001-06-02,1,0"))
    assert histories(study) == ["11", "10"]


@pytest.mark.parametrize("name", ["Brand", "Chip", "birth_season"])
def test_a_column_is_ours_only_if_it_holds_what_ours_holds(tmp_path, name):
    study, said = with_warnings(save(tmp_path, f"id,{name},2001,2002 / a,00063A1F,1,1 / b,,1,0"))
    assert list(study.animals) == ["animal", "first_season", f"own_{name.lower()}"] and "ignore_columns" in said


def test_a_brand_of_text_in_our_own_tables(tmp_path):
    save(tmp_path, "animal,first_season,Brand / a,1,Z001 / b,1,Z002", "animals.csv")
    save(tmp_path, "animal,season / a,1 / a,2", "sightings.csv")
    save(tmp_path, "season / 1 / 2", "seasons.csv")
    assert with_warnings(tmp_path)[0].animals["own_brand"].tolist() == ["Z001", "Z002"]
    assert "own_brand" not in rs.read_study(tmp_path, ignore_columns="Brand").animals


def test_columns_that_may_be_frequencies(tmp_path):
    path = save(tmp_path, "ch,count / 110,12 / 101,3")
    assert "frequency" in with_warnings(path)[1] and len(rs.read_study(path, frequency="count").animals) == 15
    radios = with_warnings(save(tmp_path, "id,freq,ch / a,150.25,110 / b,150.31,101"))[0]
    assert radios.animals["freq"].tolist() == [150.25, 150.31]


def test_a_span_of_seasons(tmp_path):
    study = rs.read_study(save(tmp_path, f"id,1998,1999,2000,2001 / {ROWS}"), span=[1999, 2000])
    assert histories(study) == ["10", "01"] and set_aside(study) == [[3, "outside the span"]]


def test_settings_that_do_nothing_are_named(tmp_path):
    path = save(tmp_path, f"id,1998,1999,2000,2001 / {ROWS}")
    assert "season_start does nothing" in with_warnings(path, season_start="10-01")[1]
    with pytest.raises(rs.InputError, match="no column to ignore called 'sex'"):
        rs.read_study(path, ignore_columns="sex")


def test_validate_shows_how_it_read_the_file(tmp_path):
    path = save(tmp_path, "id,sex,2001,2002,2003 / a,F,Y,Y,N / b,M,Y,N,Y / c,F,N,Y,N")
    shown = subprocess.run(
        [sys.executable, "-c", "import resight.cli as c; c.main()", "validate", path], capture_output=True, text=True
    ).stdout
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    for line in [
        "the column id: animal",
        "the column sex: a covariate",
        "the code 'N': not seen",
        "the code 'Y': seen",
    ]:
        assert line in lines
    assert "the 3 occasions: the seasons 2001 to 2003" in lines and "b seen - seen" in lines


def test_the_dippers_retyped_with_a_title_and_a_total(tmp_path):
    dippers, book = pd.read_csv(shared("data/dipper/dipper.csv")), openpyxl.Workbook()
    years = dippers.filter(like="year")
    book.active.append(["Dippers, eastern France"])
    book.active.append(["Sex", *range(1981, 1988)])
    for sex, row in zip(dippers["sex"], years.values, strict=True):
        book.active.append([sex, *("NY"[seen] for seen in row)])
    book.active.append(["Total", *years.sum().tolist()])
    book.save(tmp_path / "dippers.xlsx")
    best = rs.load_model("cjs", rs.read_study(tmp_path / "dippers.xlsx")).maximize()
    assert best.minus2_log_likelihood == pytest.approx(666.8377, abs=2e-4)  # program MARK's


def test_a_word_for_total_may_be_a_level_or_a_name(tmp_path):
    path = save(tmp_path, "moult,id,2001,2002 / total,a,1,1 / partial,Sum,1,0 / total,c,0,1")
    assert histories(rs.read_study(path)) == ["11", "10", "01"]
    study, said = with_warnings(save(tmp_path, f"id,1998,1999,2000,2001 / {ROWS} / New,2,0,3,0"))
    assert histories(study) == HISTORIES and "row 5 as a summary" in said


def test_a_column_of_years_does_not_hide_a_repeated_animal(tmp_path):
    with pytest.raises(rs.StudyError, match="Repeated row"):
        rs.read_study(save(tmp_path, "id,year,2001,2002 / a,2001,1,1 / a,2002,0,1"))


@pytest.mark.parametrize("own", [(1, 3), (98, "00"), (1997, 1999)])
def test_a_first_season_that_is_counted_in_another_way(tmp_path, own):
    path = save(tmp_path, f"id,first_season,1997/98,1998/99,1999/00 / a,{own[0]},1,1,0 / b,{own[1]},0,0,1")
    assert with_warnings(path)[0].animals["first_season"].tolist() == [1998, 2000]


def test_a_frequency_that_counts_sightings_or_has_another_name(tmp_path):
    path = save(tmp_path, "id,2001,2002,Frequency / a,1,1,2 / b,1,0,1 / c,1,1,2")
    assert len(with_warnings(path)[0].animals) == 3
    assert "males" in with_warnings(save(tmp_path, "ch,males / 110,9 / 101,1 / 011,4 / 100,20"))[1]


def test_data_frames_as_people_hold_them():
    marks = pd.DataFrame([[1, 1, 0], [1, 0, 1], [0, 1, 0]])
    assert histories(rs.read_study(marks)) == ["110", "101", "010"]
    index = pd.MultiIndex.from_arrays([list("abc"), list("FMF")], names=["animal", "sex"])
    crossed = rs.read_study(marks.set_axis(index).set_axis([2001, 2002, 2003], axis=1))
    assert crossed.animals[["animal", "sex"]].values.tolist() == [["a", "F"], ["b", "M"], ["c", "F"]]
    for bad in (pd.DataFrame(), pd.DataFrame({"ch": [[1, 0]]})):
        with pytest.raises(rs.InputError):
            rs.read_study(bad)
