"""Deaths from every kind of source, each in the interval that it belongs to. All files are invented."""

import pandas as pd
import pytest
from files import histories, save, set_aside, with_warnings
from typer.testing import CliRunner

import resight as rs
from resight.cli import app

TABLES = {
    "animals": {"animal": ["a", "b", "c"], "first_season": [1, 2, 1], "last_season": [None, None, 2]},
    "sightings": {"animal": ["a", "a", "b", "c"], "season": [1, 3, 2, 1]},
    "seasons": {"season": [1, 2, 3, 4], "deaths_sought": [1, 0, 1, None]},
}


def deaths(study):
    return study.deaths.astype(object).where(study.deaths.notna(), None).values.tolist()


def sought(study):
    return "".join(word[0] for word in study.tallies()["deaths"]["sought"])


def quietly_read(path, **settings):
    return with_warnings(path, **settings)[0]


@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ([("a", 1)], "Sighting after death"),
        ([("b", 3), ("b", 4)], "Two deaths"),
        ([("b", 1)], "Death before marking"),
        ([("c", 3)], "Death after follow-up ended"),
        ([("b", 5)], "Death after the study"),
        ([("b", 2)], "Death where none was sought"),
        ([("d", 3)], "Unknown animal"),
    ],
)
def test_each_fault_is_named_once(rows, kind):
    with pytest.raises(rs.StudyError) as caught:
        rs.Study(**TABLES, deaths=pd.DataFrame(rows, columns=["animal", "season"]))
    assert caught.value.faults[["kind", "row"]].values.tolist() == [[kind, len(rows) - 1]]


def test_after_the_last_season_deaths_are_sought_if_one_stands_there():
    early, late = (rs.Study(**TABLES, deaths={"animal": ["b"], "season": [season]}) for season in (3, 4))
    assert (sought(early), sought(late)) == ("ynyn", "ynyy")


def test_a_folder_and_a_workbook_keep_their_deaths(tmp_path):
    study = rs.Study(**TABLES, deaths={"animal": ["a", "b"], "season": [3, 3], "cause": ["=net", None]})
    study.write(tmp_path / "tables")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name in (*TABLES, "deaths"):
            getattr(study, name).replace("=net", "net").to_excel(book, sheet_name=name.title(), index=False)
    assert rs.read_study(tmp_path / "tables") == study
    assert deaths(rs.read_study(tmp_path / "book.xlsx")) == [["a", 3, "net"], ["b", 3, None]]
    said = CliRunner().invoke(app, ["validate", str(tmp_path / "tables")]).output
    assert "deaths_sought: 1 in the intervals that open in 1, 3, but not after the last season" in said
    assert "seen, then dead" in said


def test_a_death_in_our_own_sightings_is_moved(tmp_path):
    save(tmp_path, "animal,first_season / a,1 / b,1", "animals.csv")
    save(tmp_path, "animal,season,status / a,1,A / b,1,A / a,3,dead / b,2,dead", "sightings.csv")
    save(tmp_path, "season / 1 / 2 / 3", "seasons.csv")
    assert deaths(quietly_read(tmp_path)) == [["a", 2], ["b", 1]]
    assert deaths(rs.read_study(tmp_path, dead="dead", death_timing="after")) == [["a", 3], ["b", 2]]
    assert len(rs.read_study(tmp_path, dead=[]).sightings) == 4
    save(tmp_path, "animal,season,cause / a,2,net", "deaths.csv")
    study = quietly_read(tmp_path)
    assert deaths(study) == [["a", 2, "net"], ["b", 1, None]] and set_aside(study) == [[4, "found dead again"]]
    save(tmp_path, "animal,season / b,3", "deaths.csv")
    with pytest.raises(rs.StudyError, match="Two deaths"):
        quietly_read(tmp_path)


PAIRS = "ch,freq / 11000000,4 / 10000100,2 / 10100000,5 / 00100001,1 / 00101000,3"


def test_live_dead_pairs(tmp_path):
    study, said = with_warnings(save(tmp_path, PAIRS))
    assert "live-dead pairs" in said and study == rs.read_study(tmp_path / "a.csv", layout="live_dead")
    assert pd.Series(histories(study)).value_counts().to_dict() == {"1000": 6, "1100": 5, "0100": 1, "0110": 3}
    assert study.deaths["season"].tolist() == [1, 1, 1, 1, 3, 3, 4] and sought(study) == "yyyy"
    assert len(rs.read_study(tmp_path / "a.csv", layout="live").seasons) == 8
    shorter = rs.read_study(tmp_path / "a.csv", layout="live_dead", span=[1, 3])
    assert shorter.deaths["season"].tolist() == [1, 1, 1, 1, 3, 3] and sought(shorter) == "yyy"


def test_dots_in_pairs_say_when_nobody_looked(tmp_path):
    study = rs.read_study(save(tmp_path, "10.10. 1; / 10.01. 1;", "a.inp"), layout="live_dead")
    assert deaths(study) == [["1", 2]] and sought(study) == "yyn" and study.seasons["field_days"].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("history", "settings", "kind"),
    [
        ("110100", {"layout": "live_dead"}, "Two deaths"),
        ("111000", {"layout": "live_dead"}, "Sighting after death"),
        ("011000", {"layout": "live_dead"}, "Death before marking"),
        ("120000", {"layout": "live_dead"}, "Unknown code for a death"),
        ("1.0000", {"layout": "live_dead"}, "Death not sought for one animal"),
        ("100100", {"layout": "known_fate"}, "Death in an unwatched interval"),
        ("120000 -3; / 100000", {"dead": 2}, "Death after a loss on capture"),
        ("122000", {"dead": 2}, "Two deaths"),
        ("121000", {"dead": 2}, "Sighting after death"),
        ("020000", {"dead": 2}, "Death before marking"),
    ],
)
def test_a_faulty_history_is_named_once_however_many_have_it(tmp_path, history, settings, kind):
    with pytest.raises(rs.StudyError) as caught:
        rs.read_study(save(tmp_path, f"101010 9; / {history} 40;", "a.inp"), **settings)
    assert caught.value.faults[["kind", "row"]].values.tolist() == [[kind, 2]]


def test_one_code_a_season(tmp_path):
    path = save(tmp_path, "id,2001,2002,2004,2005 / a,1,2,0,0 / b,1,0,3,0 / c,0,1,1,2 / d,1,1,1,1")
    study = rs.read_study(path, dead={"2": "shot", "3": "other"})
    assert deaths(study) == [["a", 2001, 2001, "shot"], ["b", 2002, 2003, "other"], ["c", 2004, 2004, "shot"]]
    assert sought(study) == "yyyyn" and histories(study) == ["1000", "1000", "0110", "1111"]
    assert deaths(rs.read_study(path, dead=[2, 3], span=[2001, 2002])) == [["a", 2001]]
    with_causes = rs.read_study(save(tmp_path, "id,ch,Cause / a,120,net / b,110, / c,102,"), dead=2)
    assert deaths(with_causes) == [["a", 1, "net"], ["c", 2, None]] and "Cause" not in with_causes.animals


def test_known_fates(tmp_path):
    study = rs.read_study(save(tmp_path, "id,ch / a,10001011 / b,00100000 / c,10101010"), layout="known_fate")
    assert deaths(study) == [["a", 4]] and study.unsearched.values.tolist() == [["a", 2, 1]]
    assert study.animals["last_season"].fillna(0).tolist() == [0, 3, 0]
    with pytest.raises(rs.InputError, match="Write a folder"):
        study.write(tmp_path / "a.inp")


MATRIX = "/* ducks */ / recovery matrix group=1; / 3 2 1; / 4 0; / 10 20;"
MATRIX += " / recovery matrix group=2; / 0 0 1; / 0 1 1; / 5 2;"


def test_a_recovery_matrix(tmp_path):
    study = rs.read_study(save(tmp_path, MATRIX, "a.inp"), groups=["old", "young"], first_season=1990)
    rows = study.animals.merge(study.deaths, how="left").fillna(0).value_counts(["group", "first_season", "season"])
    old = {(1990, 1990): 3, (1990, 1991): 2, (1990, 1992): 1, (1990, 0): 4, (1991, 1991): 4, (1991, 0): 16}
    assert rows["old"].to_dict() == old and rows["young"].sum() == 7 and sought(study) == "yyy"
    assert study.audit.rows_used == 6


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("10 20;", "5 20;", "row 3: 6 are recovered of 5"),
        ("4 0;", "4;", "row 4: 1 numbers, not 2"),
        ("10 20;", "10;", "row 5: the last line has 1"),
        ("3 2 1;", "3 x 1;", "row 3: 'x' is no count"),
        ("group=2", "group=1", "one summary for each group"),
    ],
)
def test_a_faulty_recovery_matrix(tmp_path, old, new, words):
    with pytest.raises(rs.InputError, match=words):
        rs.read_study(save(tmp_path, MATRIX.replace(old, new), "a.inp"))


def test_pairs_are_written_for_mark_and_read_back(tmp_path):
    study = rs.Study(**TABLES, deaths={"animal": ["b"], "season": [3], "cause": ["net"]}).select(animal=["a", "b"])
    with pytest.warns(rs.ResightWarning, match="no place for cause"):
        study.write(tmp_path / "a.inp")
    assert "/* a */ 100.100. 1;" in (tmp_path / "a.inp").read_text()
    again = rs.read_study(tmp_path / "a.inp")
    assert deaths(again) == [["b", 3]] and sought(again) == sought(study) and histories(again) == histories(study)


ALIVE = " / ".join(
    f"{animal},{date},seen," for date in ("2000-12-05", "2002-01-10", "2003-12-20") for animal in ("x", "y")
) + "".join(f" / {animal},2000-12-06,seen," for animal in "abcde")
SUMMERS = {"season_start": "10-01", "season_end": "02-28", "codes": {"status": {"seen": "", "gone": "dead"}}}


def test_a_dated_death_goes_to_the_latest_season_that_had_begun(tmp_path):
    dead = "a,2001-07-01,gone,net / b,2002-01-09,gone, / c,2002-01-10,gone,unknown / d,2003-05-01,gone,net"
    path = save(
        tmp_path, f"animal,date,status,Cause of death / {ALIVE} / {dead} / a,2001-07-03,gone, / e,2001-07-01,seen,"
    )
    study = rs.read_study(path, **SUMMERS)
    expected = [["a", 2001, 2001, "net"], ["b", 2001, 2001, None], ["c", 2002, 2003, None], ["d", 2002, 2003, "net"]]
    assert deaths(study) == expected and study.seasons["field_days"].tolist() == [2, 1, 1]
    assert sorted(set_aside(study)) == [[17, "found dead again"], [18, "outside the season"]]


def test_deaths_after_the_last_season_began(tmp_path):
    dead = "a,2001-07-01,gone, / b,2004-08-01,gone, / c,2005-06-01,gone,"
    path = save(tmp_path, f"animal,date,status,note / {ALIVE} / {dead}")
    study, said = with_warnings(path, **SUMMERS)
    assert study.deaths["season"].tolist() == [2001, 2004] and set_aside(study) == [[15, "found dead after the study"]]
    assert "deaths_after_last" in said and "row 15" in said and sought(study) == "yyyy"
    assert sought(quietly_read(path, deaths_after_last=False, **SUMMERS)) == "yyyn"


@pytest.mark.parametrize(
    ("date", "kind"), [("2000-12-01", "Death before marking"), ("2003-12-19", "Sighting after death")]
)
def test_dates_within_a_season_show_faults(tmp_path, date, kind):
    with pytest.raises(rs.StudyError, match=f"(?s){kind}.*row 13"):
        rs.read_study(save(tmp_path, f"animal,date,status,note / {ALIVE} / x,{date},gone,"), **SUMMERS)


def test_a_register_of_deaths_beside_the_sightings(tmp_path):
    save(tmp_path, f"animal,date,status,note / {ALIVE}", "sightings.csv")
    save(tmp_path, "Tag,Found,COD / a,1 July 2001,1 / z,2 July 2001,2", "deaths.csv")
    columns = {"animal": "Tag", "date": "Found", "cause": "COD"}
    settings = SUMMERS | {"codes": SUMMERS["codes"] | {"cause": {1: "net", 2: "shark"}}}
    study, said = with_warnings(tmp_path, deaths={"columns": columns}, **settings)
    assert deaths(study) == [["a", 2001, "net"]] and "deaths of z" in said
    assert study.audit.set_aside.values.tolist() == [["deaths.csv", 3, "found dead, and never seen alive"]]


def test_ringing_records_run_on_to_the_last_death(tmp_path):
    rings = save(tmp_path, "animal,date / a,2001-06-01 / b,2001-06-20 / c,2003-06-05 / d,2003-06-06", "rings.csv")
    found = save(
        tmp_path, "animal,date,status / a,2002-05-01,dead / b,2002-07-01,dead / c,2006-01-15,dead", "found.csv"
    )
    for study in (quietly_read(found, animals={"file": rings}), quietly_read(rings, deaths={"file": found})):
        assert deaths(study) == [["a", 2001], ["b", 2002], ["c", 2005]] and sought(study) == "yyyyy"
        assert rs.load_model("recoveries", study).log_likelihood({"survival": 0.5, "reporting": 0.2}).size == 4


def test_a_death_with_only_a_year(tmp_path):
    rows = "animal,year,status / a,2001,A / b,2001,A / b,2002,A / b,2003,A / a,2003,dead"
    study, said = with_warnings(save(tmp_path, rows), dead="dead")
    assert deaths(study) == [["a", 2002]] and "death_timing" in said
    assert deaths(quietly_read(save(tmp_path, rows + " / b,2003,dead"))) == [["a", 2003], ["b", 2003]]


YEARS = "animal,year / a,2001 / b,2001 / a,2002 / b,2002 / a,2003"
DATED = "animal,date / a,2001-06-01 / b,2001-06-01 / c,2001-06-01 / a,2002-06-05 / a,2003-06-01"


def test_dated_deaths_beside_sightings_by_year(tmp_path):
    save(tmp_path, YEARS, "sightings.csv")
    save(tmp_path, "animal,date / b,2003-02-20", "deaths.csv")
    assert "on 01 January 2001. Only the deaths have dates" in with_warnings(tmp_path)[1]
    assert "on 01 June 2000" in with_warnings(tmp_path, season_start="06-01")[1]
    assert deaths(rs.read_study(tmp_path, season_start="06-01", season_end="07-31")) == [["b", 2002]]


def test_a_short_code_for_death_counts_only_in_a_status_or_fate(tmp_path):
    rows = "a,2001-06-01,L,A / b,2001-06-01,L,A / c,2001-06-01,L,A / b,2002-06-01,L,D / c,2002-02-01,D,A"
    study = rs.read_study(save(tmp_path, f"animal,date,fate,site / {rows}"), dead={"D": "net"})
    assert deaths(study) == [["c", 2001, "net"]] and histories(study) == ["10", "11", "10"]


def test_a_register_may_list_the_living(tmp_path):
    save(tmp_path, DATED, "sightings.csv")
    save(tmp_path, "animal,date,fate / b,2002-02-01,dead / c,2002-02-01,released alive / a,,", "deaths.csv")
    study, said = with_warnings(tmp_path, deaths_after_last=True)
    assert deaths(study) == [["b", 2001]] and "row 3" in said and sought(study) == "yyy"
    assert sorted(set_aside(study)) == [[3, "not dead"], [4, "no date of death"]]


def test_a_table_called_deaths_is_never_joined_to_the_sightings(tmp_path):
    paths = [
        save(tmp_path, DATED, "seen.csv"),
        save(tmp_path, "animal,date / b,2002-05-25 / b,2002-06-09", "deaths.csv"),
    ]
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for path in paths:
            pd.read_csv(path).to_excel(book, sheet_name=path.stem.title(), index=False)
    book = tmp_path / "book.xlsx"
    read = [rs.read_study(paths), rs.read_study(book), rs.read_study(book, sheet=["Seen", "Deaths"])]
    for study in [*read, rs.read_study(paths[0], deaths="deaths.csv")]:
        assert deaths(study) == [["b", 2001]] and histories(study) == ["111", "100", "100"]
    assert "lies beside seen.csv" in with_warnings(paths[0])[1]


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        ("id,ch,Death date / a,110,2003-01-01 / b,101,", {}, "column Death date (row 2) as no deaths"),
        ("id,ch,fate / a,110,shot / b,101,", {}, "column fate (row 2) as no deaths"),
        ("animal,year,died / a,2001,2002 / b,2001, / b,2002,", {}, "column died (row 2) as no deaths"),
        ("animal,year,status / a,2001,A / b,2001,A / a,2002,bycatch / b,2002,A", {}, "speaks of a death"),
        ("ch / 110 / 102", {"dead": 3}, "No history, status or fate holds 3"),
    ],
)
def test_deaths_that_go_unread_are_warned_of(tmp_path, text, settings, words):
    study, said = with_warnings(save(tmp_path, text), **settings)
    assert study.deaths is None and words in said


def test_one_carcass_reported_twice_or_misread_does_not_revive_the_others(tmp_path):
    rows = "".join(f" / n{k},2001-06-01,ok / n{k},2002-03-01,Dead - shot" for k in range(12)) + " / x,2002-06-01,ok"
    study = quietly_read(save(tmp_path, f"animal,date,fate{rows} / n0,2002-03-04,dead"))
    assert study.deaths["season"].tolist() == [2001] * 12
    with pytest.raises(rs.StudyError, match="Sighting after death"):
        quietly_read(save(tmp_path, f"animal,date,fate{rows} / n0,2002-06-01,ok"))


def test_causes_that_are_unknown_or_spelt_twice():
    def study(*causes):
        return rs.Study(**TABLES, deaths={"animal": ["a", "b"], "season": [3, 3], "cause": causes})

    assert deaths(study("net", "Unknown")) == [["a", 3, "net"], ["b", 3, None]]
    with pytest.raises(rs.StudyError, match="'Net' is also written another way"):
        study("net", "Net")


def test_pairs_in_two_columns_a_season(tmp_path):
    path = save(tmp_path, "id,L2001,D2001,L2002,D2002,L2005,D2005 / a,1,0,1,1,0,0 / b,1,0,0,0,1,0")
    study = rs.read_study(path, layout="live_dead")
    assert deaths(study) == [["a", 2002, 2004]] and histories(study) == ["110", "101"]


def test_the_cure_for_pairs_that_lost_their_zeros(tmp_path):
    path = save(tmp_path, "ch / 101100 / 1001 / 10")
    with pytest.raises(rs.StudyError, match="3 or more"):
        rs.read_study(path, layout="live_dead")
    assert deaths(rs.read_study(path, layout="live_dead", occasions=3)) == [["1", 2], ["2", 3]]


def test_a_code_may_stand_in_the_season_that_opens_its_interval(tmp_path):
    study = rs.read_study(save(tmp_path, "ch / 120 / 102 / 111"), dead=2, death_timing="after")
    assert deaths(study) == [["1", 2], ["2", 3]] and sought(study) == "yyy"
