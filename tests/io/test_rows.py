"""A row for each sighting: its shapes, identifiers, dates and deaths."""

import pandas as pd
import pytest
from files import histories, save, set_aside, with_warnings

import resight as rs


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("ring,year / a,2001 / b,2001 / b,2002 / a,2003", {"columns": {"animal": "ring", "season": "year"}}),
        ("ring,year / a,2001 / b,2001 / b,2002 / a,2003", {"columns": {"animal": "ring", "date": "year"}}),
        ("ID,Year / a,2001 / b,2001 / b,2002 / a,2003 / a,2003", {}),
        ("animal,season / a,2000/01 / b,2000/01 / b,2001/02 / a,2002/03", {}),
        ("id,year,Seen / a,2001,1 / a,2002,0 / a,2003,1 / b,2001,1 / b,2002,1 / b,2003,0", {}),
        ("id,year,y / a,2001,Y / a,2002,N / a,2003,Y / b,2001,Y / b,2002,Y / b,2003,N", {"columns": {"seen": "y"}}),
        ("id,year,days_seen / a,2001,1 / a,2002,0 / a,2003,4 / b,2001,1 / b,2002,2", {}),
    ],
)
def test_a_row_for_each_animal_and_year(tmp_path, text, settings):
    study = rs.read_study(save(tmp_path, text), **settings)
    assert histories(study) == ["101", "110"] and study.seasons["season"].tolist() == [2001, 2002, 2003]


def test_sightings_alone_in_a_folder(tmp_path):
    save(tmp_path, "animal,season / a,2001 / a,2003 / b,2002", "sightings.csv")
    assert histories(rs.read_study(tmp_path)) == ["101", "010"]


def test_a_full_grid_of_rows_is_questioned(tmp_path):
    rows = " / ".join(f"{name},{year},{year % 2}" for name in "abc" for year in range(2001, 2005))
    assert "columns.seen" in with_warnings(save(tmp_path, f"id,year,y / {rows}"))[1]


def test_a_file_for_each_year(tmp_path):
    save(tmp_path, "animal,date / a,2001-06-01 / b,2001-06-02", "2001.csv")
    save(tmp_path, "Date;Animal / 2002-06-01;a / 2002-06-01;", "2002.csv")
    study = rs.read_study(save(tmp_path, 'file = ["2001.csv", "2002.csv"]', "study.toml"))
    assert histories(study) == ["11", "10"] and study == rs.read_study([tmp_path / "2001.csv", tmp_path / "2002.csv"])
    assert study.audit.set_aside.values.tolist() == [["2002.csv", 3, "animal not identified"]]
    save(tmp_path, "animal,date / a,2002-06-01 / a,soon", "2002.csv")
    with pytest.raises(rs.StudyError, match="2002.csv, row 3: date is 'soon'"):
        rs.read_study(tmp_path)


def test_a_sheet_for_each_year_named_by_it(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for sheet, names in {"2001": ["a", "b"], "Seen in 2002": ["a"], "Marked": ["a", "b", "c"]}.items():
            table = pd.DataFrame({"animal": names} | ({"year": 2001} if sheet == "Marked" else {}))
            table.to_excel(book, sheet_name=sheet, index=False)
    study = rs.read_study(tmp_path / "a.xlsx", sheet=[2001, "Seen in 2002"], animals={"sheet": "Marked"})
    assert histories(study) == ["11", "10", "10"]


@pytest.mark.parametrize("blank", ["", "U", "unknown", "?"])
def test_a_sex_learnt_later(tmp_path, blank):
    save(tmp_path, f"animal,date,Sex / a,2001-06-01,{blank} / b,2001-06-01,M", "marking.csv")
    settings = {"columns": {"sex": "sex"}, "animals": {"file": "marking.csv"}}
    path = save(tmp_path, f"animal,date,sex / a,2002-06-01,{blank} / a,2003-06-01,F / b,2003-06-01,{blank}")
    assert rs.read_study(path, **settings).animals["Sex"].tolist() == ["F", "M"]
    assert rs.read_study(path, columns={"sex": "sex"}).animals["sex"][0] == "F"
    with pytest.raises(rs.StudyError, match="(?s)described in two ways.*row 2: animal b has sex F here, and M earlier"):
        rs.read_study(save(tmp_path, "animal,date,sex / b,2003-06-01,F"), **settings)


def test_columns_with_our_names(tmp_path):
    path = save(tmp_path, "Date,Tags / 2001-06-01,R12 / 2002-06-01,R12")
    study = rs.read_study(path, columns={"animal": "Tags", "date": "Date"})
    assert list(study.sightings) == ["animal", "season", "days_seen"] and histories(study) == ["11"]
    path = save(tmp_path, "animal,date,tags / a,2001-06-01,2 / a,2002-06-01,1")
    assert "tags" in rs.read_study(path).sightings and "tags" not in rs.read_study(path, columns={"tags": []}).sightings
    save(tmp_path, "animal,date,Status / a,2001-06-01,active / b,2001-06-01,deceased", "marking.csv")
    study, said = with_warnings(path, animals={"file": "marking.csv"})
    assert "status" not in study.sightings and len(study.animals) == 2 and "today's" in said


@pytest.mark.parametrize("none", ["?", "NA", "unknown", "Unmarked", "-", "A1?1", "no tag"])
def test_placeholders_are_no_animals(tmp_path, none):
    path = save(tmp_path, f"animal,date / A101,2001-06-01 / {none},2001-06-01 / A101,2002-06-01 / {none},2002-06-01")
    study, said = with_warnings(path)
    assert histories(study) == ["11"] and none in said and [row for row, _ in set_aside(study)] == [3, 5]
    assert study == rs.read_study(path, unidentified=none) == rs.read_study(path, codes={"animal": {none: ""}})
    assert len(rs.read_study(path, unidentified=[]).animals) == 2


def test_a_placeholder_that_may_be_a_real_code_is_kept(tmp_path):
    def read(*names):
        return with_warnings(save(tmp_path, "animal,date / " + " / ".join(f"{name},2001-06-01" for name in names)))

    assert [
        (len(study.animals), bool(said)) for study, said in (read("NA", "NB", "KC"), read(0, 1, 2), read(0, 57, 83))
    ] == [
        (3, True),
        (3, False),
        (3, True),
    ]


@pytest.mark.parametrize("twin", ["A1O1", "Al01", "A 101", "A-101", "A0101"])
def test_identifiers_that_look_alike(tmp_path, twin):
    path = save(tmp_path, f"animal,date / A101,2001-06-01 / {twin},2002-06-01 / A101,2003-06-01")
    assert f"A101 and {twin} (row 3)" in with_warnings(path)[1]
    assert len(rs.read_study(path, exact_identifiers=True).animals) == 2


def test_identifiers_that_a_spreadsheet_has_rounded(tmp_path):
    for text in ("animal,date / 9.00123E+14,2001-06-01", 'id,2001,2002 / "9,00123E+14",1,1'):
        with pytest.raises(rs.StudyError, match="(?s)Identifier turned into a number.*row 2"):
            rs.read_study(save(tmp_path, text))
    with pytest.raises(rs.StudyError, match="turned into a number"):
        rs.read_study(pd.DataFrame({"animal": [900123456789012345.0], "date": "2001-06-01"}))
    path = save(tmp_path, "animal,date / 900123000000000,2001-06-01 / 900124000000000,2001-06-01")
    assert "end in zeros" in with_warnings(path)[1]


def test_all_three_orders_can_be_ambiguous(tmp_path):
    path = save(tmp_path, "animal,date / a,15-06-20 / a,16-06-21 / b,16-06-14 / b,17-06-18")
    with pytest.raises(rs.StudyError, match="(?s)Ambiguous dates.*year-first.*date_order"):
        rs.read_study(path)
    assert rs.read_study(path, date_order="ymd").seasons["season"].tolist() == [2015, 2016, 2017]
    study, said = with_warnings(save(tmp_path, "animal,date / a,03/06/01 / a,25/06/02 / b,14/06/02"))
    assert study.seasons["season"].tolist() == [2001, 2002] and "date_order" in said


def test_dates_that_a_spreadsheet_half_converted(tmp_path):
    dates = ["2001-05-06", "2001-06-06", "2001-07-06", "13/06/2001", "14/06/2001", "15/06/2001"]
    assert "swapped" in with_warnings(save(tmp_path, "animal,date / a," + " / a,".join(dates)))[1]


def test_a_sighting_before_the_marking_date(tmp_path):
    save(tmp_path, "animal,date / a,2001-08-20", "marking.csv")
    path, marking = save(tmp_path, "animal,date / a,2001-06-01 / a,2002-06-01"), {"file": "marking.csv"}
    assert "row 2 (animal a)" in with_warnings(path, animals=marking)[1]
    assert set_aside(rs.read_study(path, animals=marking, before_marking="set_aside")) == [[2, "seen before marking"]]


@pytest.mark.parametrize("setting", [{"season_end": "02-28"}, {"span": [2002, 2003]}])
@pytest.mark.parametrize("effort", [{}, {"effort": {"file": "effort.csv"}}])
def test_off_season_sightings(tmp_path, setting, effort):
    save(tmp_path, "date / 2001-12-20 / 2002-01-04 / 2003-01-02", "effort.csv")
    path = save(tmp_path, "animal,date / a,2001-12-20 / b,2002-01-04 / a,2003-01-02 / b,2004-07-02")
    assert "row 5 as a field day" in with_warnings(path, season_start="10-01")[1]
    study = rs.read_study(path, season_start="10-01", **setting, **effort)
    assert study.seasons.values.tolist() == [[2002, 2], [2003, 1]] and histories(study) == ["11", "10"]
    assert [row for row, _ in set_aside(study)] == [5]


def test_a_season_within_one_year_takes_its_name(tmp_path):
    path = save(tmp_path, "animal,date / a,2001-06-01 / a,2002-06-01")
    study = rs.read_study(path, season_start="04-01", season_end="09-30")
    assert study.seasons["season"].tolist() == [2001, 2002] and not study.spans_new_year


@pytest.mark.parametrize(
    ("name", "alive", "dead", "settings"),
    [
        ("Status", "alive", "dead", {}),
        ("Status", "A", "Found dead", {}),
        ("Status", "alive", "dead", {"codes": {"status": {"alive": "alive", "dead": ""}}}),
        ("Status", "1", "9", {"codes": {"status": {1: "alive", 9: "dead"}}}),
        ("Fate", "ok", "shot", {}),
        ("Dead", "0", "1", {}),
        ("Alive", "Y", "N", {}),
    ],
)
def test_a_death_is_no_sighting(tmp_path, name, alive, dead, settings):
    rows = f"a,2001-06-01,{alive} / b,2001-06-02,{alive} / a,2002-06-01,{alive} / b,2003-06-01,{dead}"
    study, said = with_warnings(save(tmp_path, f"animal,date,{name} / {rows}"), **settings)
    assert len(study.sightings) == 3 and study.deaths.values.tolist() == [["b", 2002]] and "row 5" in said
    assert study.seasons["season"].tolist() == [2001, 2002]


def test_a_death_that_may_be_anothers_is_only_named(tmp_path):
    study, said = with_warnings(save(tmp_path, "animal,date,notes / a,2001-06-01,pup dead / a,2002-06-01,"))
    assert histories(study) == ["11"] and "columns.comment" in said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ID,Ring,Year / 1,a,2001 / 2,b,2001 / 3,a,2002 / 4,b,2002 / 5,a,2003", "ever seen in two seasons"),
        ("animal,year / a,2001 / ,2002 / ,2003 / b,2001 / ,2002", "write one in every row"),
        ("animal,year,obs / a,2001,1 / a,2002,0 / b,2001,2 / b,2002,0 / c,2002,1 / c,2003,1", "obs may say whether"),
        ("animal,year,season / a,2001,1 / a,2002,2", "column year as the season"),
        ("animal,date,season / a,2001-11-13,2001 / a,2002-04-20,2001 / a,2002-11-13,2002", "its own column of seasons"),
        ("animal,year / " + "a,2001 / a,2002 / " * 6 + "a,2012", r"2012 (row 14) as a surveyed season"),
    ],
)
def test_rows_that_may_mean_something_else(tmp_path, text, words):
    assert words in with_warnings(save(tmp_path, text))[1]


def test_a_column_that_says_whether_seen_leaves_no_cell_open(tmp_path):
    with pytest.raises(rs.StudyError, match="row 4: seen is 'NA'"):
        rs.read_study(save(tmp_path, "animal,year,Seen? / a,2001,1 / a,2002,0 / a,2003,NA"))
    path = save(tmp_path, "animal,year,obs / a,2001,P / a,2002,A / a,2003,P")
    for setting in ({"seen": "P"}, {"unseen": "A", "seen": "P"}, {"codes": {"seen": {"P": 1, "A": 0}}}):
        assert histories(rs.read_study(path, columns={"seen": "obs"}, **setting)) == ["101"]
    assert histories(rs.read_study(save(tmp_path, "animal,date,present / a,2001-06-01,x / a,2002-06-01,"))) == ["11"]


def test_year_month_and_day_are_a_date(tmp_path):
    path = save(tmp_path, "animal,year,month,day / a,2001,12,20 / a,2002,1,5")
    assert rs.read_study(path, season_start="10-01").sightings.values.tolist() == [["a", 2002, 2]]


def test_a_status_at_marking_that_no_resighting_has(tmp_path):
    save(tmp_path, "animal,date,status / a,2001-06-01,pup", "marking.csv")
    study = rs.read_study(save(tmp_path, "animal,date,status / a,2002-06-01,B"), animals={"file": "marking.csv"})
    assert study.sightings["status"].tolist() == ["pup", "B"]


def test_listing_one_death_or_placeholder_does_not_revive_the_others(tmp_path):
    rows = "a,2001,A / b,2001,A / 0,2001,A / ?,2001,A / a,2002,dead / b,2002,shot"
    study, said = with_warnings(save(tmp_path, f"animal,year,status / {rows}"), dead="dead", unidentified=0)
    assert histories(study) == ["A", "A"] and "'shot'" in said and "'?'" in said and "'dead'" not in said
