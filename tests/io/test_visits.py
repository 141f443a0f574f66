from functools import partial

import pandas as pd
import pytest
from studies import quietly

import resight as rs

VISITS = pd.DataFrame({"season": [2001, 2001, 2002, 2002, 2002], "visit": [1, 2, 1, 2, 3], "wind": [3, 1, 2, 5, 4]})
CAPTURES = pd.DataFrame(
    [("a", 2001, 1, "A"), ("a", 2001, 2, None), ("a", 2002, 3, "B"), ("b", 2002, 1, "A"), ("b", 2002, 3, "A")],
    columns=["animal", "season", "visit", "status"],
)
DATED = pd.DataFrame(
    {
        "animal": ["a", "a", "a", "a", "b", "b"],
        "date": ["2001-06-01", "2001-06-01", "2001-06-09", "2002-06-20", "2002-06-02", "2002-06-20"],
    }
)


def rows(table, *names):
    return [tuple(row) for row in table[list(names) or table.columns].to_numpy(object)]


def caught(study):
    return rows(study.captures, "animal", "season", "visit")


def test_the_other_tables_follow_from_the_captures():
    study = rs.Study(visits=VISITS, captures=CAPTURES)
    assert rows(study.animals) == [("a", 2001), ("b", 2002)] and rows(study.seasons) == [(2001, 2), (2002, 3)]
    assert rows(study.sightings) == [("a", 2001, 2, "A"), ("a", 2002, 1, "B"), ("b", 2002, 2, "A")]
    assert rows(study.tallies()["visits"]) == [(1, 1), (1, 0), (1, 1), (0, 0), (2, 1)]
    assert caught(study.select(animal="b")) == [("b", 2002, 1), ("b", 2002, 3)]


def changed(table, row, **cells):
    table = table.astype(object)
    for name, value in cells.items():
        table.loc[row, name] = value
    return table


WHOLE = rs.Study(visits=VISITS, captures=CAPTURES)


@pytest.mark.parametrize(
    ("tables", "fault"),
    [
        ({"visits": None}, "Missing table.*\n  visits"),
        ({"visits": VISITS[:4], "seasons": None}, "Capture on no visit.*\n.*animal a is caught on visit 3 of 2002"),
        ({"captures": pd.concat([CAPTURES, CAPTURES[:1]])}, "Repeated row"),
        ({"captures": changed(CAPTURES, 1, status="B"), "sightings": None}, "Two statuses in a season"),
        ({"captures": changed(CAPTURES, 2, status="A")}, "Status against captures.*\n.*animal a in 2002 is B"),
        ({"captures": changed(CAPTURES, 3, lost=1)}, "Capture after a loss.*\n.*animal b"),
        ({"captures": CAPTURES.drop(2)}, "Sighting without a capture.*\n.*animal a in 2002"),
        ({"captures": CAPTURES.drop(4)}, "Days seen against captures.*\n.*animal b in 2002 has days_seen 2, not 1"),
        ({"sightings": WHOLE.sightings.drop(1)}, "Capture without a sighting.*\n.*animal a"),
        ({"seasons": WHOLE.seasons.assign(field_days=3)}, "Field days against visits.*\n.*season 2001"),
        ({"seasons": pd.DataFrame({"season": [2001, 2002, 2003]})}, "Season without visits.*\n.*season 2003"),
        ({"seasons": WHOLE.seasons[:1]}, "Visit in no season"),
        ({"animals": WHOLE.animals[:1], "sightings": None}, "Unknown animal.*\n  captures"),
    ],
)
def test_faults(tables, fault):
    with pytest.raises(rs.StudyError, match=fault):
        WHOLE.replace(**tables)


def test_sightings_settle_a_status_that_differs_by_visit():
    assert WHOLE.replace(captures=changed(CAPTURES, 1, status="B")).sightings["status"][0] == "A"


def histories(*ch, **settings):
    return rs.read_study(pd.DataFrame({"ch": ch}), **settings)


def test_histories_of_visits():
    study = histories("A0.0B", "00.AA", visits=[2, 3], seasons=[2001, 2004])
    assert rows(study.visits) == [(2001, 1), (2001, 2), (2004, 2), (2004, 3)]
    assert caught(study) == [("1", 2001, 1), ("1", 2004, 3), ("2", 2004, 2), ("2", 2004, 3)]
    assert rows(study.sightings, "days_seen", "status") == [(1, "A"), (1, "B"), (2, "A")]
    assert caught(histories("1001", "0110", visits="all", first_season=1999))[-1] == ("2", 1999, 3)
    assert caught(histories("1001", "0100", visits=[2, 2], span=[2, 2])) == [("1", 2, 2)]
    assert rows(histories("10..11", "011001", visits=[2, 2, 2]).unsearched) == [("1", 2)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"visits": [2, 3]}, "4 occasions, but visits adds up to 5"),
        ({"visits": [2, 0, 2]}, "number of visits in each season"),
        ({"visits": 2}, "number of visits in each season"),
        ({"visits": "days"}, "histories, which have no dates"),
        ({"visits": [2, 2], "seasons": [1, 2, 3, 4]}, "seasons must list 2"),
        ({"visits": [2, 2], "layout": "live_dead"}, "no half of a pair"),
        ({"visits": [2, 2], "dead": ["2"]}, "Death on a visit"),
        ({"visits": [2, 2], "unsearched": ["2"]}, "Not looked for on some visits"),
    ],
)
def test_histories_that_the_visits_do_not_suit(settings, message):
    with pytest.raises(rs.InputError, match=message):
        quietly(histories, "1012", "0111", **settings)


def test_a_mark_file_keeps_its_visits_and_losses(tmp_path):
    (tmp_path / "a.inp").write_text("/* Robust design */\nA0A0 -1;\n0B0A 2;\n")
    with pytest.warns(rs.ResightWarning, match="each occasion as a season.*set visits"):
        rs.read_study(tmp_path / "a.inp")
    study = rs.read_study(tmp_path / "a.inp", visits=[2, 2])
    assert rows(study.captures.query("lost == 1"), "animal", "season", "visit") == [("1", 2, 1)]
    for name in ("b.inp", "folder"):
        study.write(tmp_path / name)
        assert rs.read_study(tmp_path / name) == study


def test_dated_rows_keep_each_field_day():
    study = rs.read_study(DATED, visits="days")
    assert study.visits["date"].tolist() == ["2001-06-01", "2001-06-09", "2002-06-02", "2002-06-20"]
    assert caught(study) == [("a", 2001, 1), ("a", 2001, 2), ("a", 2002, 2), ("b", 2002, 1), ("b", 2002, 2)]
    assert study.replace(visits=None, captures=None) == rs.read_study(DATED)
    assert len(rs.read_study(DATED[:3], visits="all").visits) == 2
    with pytest.raises(rs.InputError, match='one closed season.*Set visits = "days"'):
        rs.read_study(DATED, visits="all")


def test_a_table_of_effort_gives_empty_visits_and_covariates_and_a_marking_is_a_capture():
    days = ["2001-05-20", "2001-06-01", "2001-06-09", "2002-06-02", "2002-06-11", "2002-06-20"]
    effort = pd.DataFrame({"date": days, "hours": [1, 2, 3, 4, 5, 6]})
    marked = pd.DataFrame({"animal": ["a", "b"], "date": ["2001-05-20", "2002-06-02"]})
    study = rs.read_study(DATED, visits=True, effort={"file": effort}, animals={"file": marked})
    assert rows(study.visits, "visit", "hours") == [(1, 1), (2, 2), (3, 3), (1, 4), (2, 5), (3, 6)]
    assert study.sightings["days_seen"].tolist() == [3, 1, 2]
    with pytest.warns(rs.ResightWarning, match="marking in row 1 as outside any visit"):
        rs.read_study(DATED, visits=True, animals={"file": marked})
    with pytest.raises(rs.StudyError, match="Field day described twice.*\n.*2001-05-20"):
        rs.read_study(DATED, visits=True, effort={"file": pd.concat([effort, effort[:1].assign(hours=9)])})


DAYS = ["2001-06-01", "2001-06-09", "2002-06-02", "2002-06-11", "2002-06-20"]


@pytest.mark.parametrize("visits", [True, False])
def test_a_day_that_was_not_surveyed_is_no_field_day(visits):
    effort = pd.DataFrame({"date": DAYS, "Surveyed?": ["yes", "yes", "yes", "no", "yes"]})
    study = rs.read_study(DATED, visits=visits, effort={"file": effort})
    assert study.seasons["field_days"].tolist() == [2, 2] and "not surveyed" in set(study.audit.set_aside["reason"])


@pytest.mark.parametrize("visits", [True, False])
def test_field_days_in_seasons_of_ones_own(visits):
    periods = dict(zip(DAYS, [1, 2, 3, 3, 3], strict=True))
    effort = pd.DataFrame({"date": DAYS, "period": periods.values()})
    read = partial(rs.read_study, DATED.assign(period=DATED["date"].map(periods)), visits=visits)
    study = read(columns={"season": "period"}, effort={"file": effort, "columns": {"season": "period"}})
    assert rows(study.seasons, "season", "field_days") == [(1, 1), (2, 1), (3, 3)]
    with pytest.raises(rs.StudyError, match="(?s)Field day in two seasons.*effort.columns.season"):
        read(columns={"season": "period"}, effort={"file": effort})


@pytest.mark.parametrize("table", [DATED, CAPTURES.drop(columns="status")])
def test_rows_keep_a_loss_on_capture(table):
    study = rs.read_study(table.assign(Lost=["no"] * (len(table) - 1) + ["yes"]), visits=True)
    assert rows(study.captures.query("lost == 1"), "animal") == [(table["animal"].iloc[-1],)]
    assert study.animals["last_season"].count() == 1 and "lost" not in study.animals


def test_rows_with_numbered_visits():
    theirs, columns = CAPTURES.rename(columns={"visit": "trip"}), {"visit": "trip", "status": "status"}
    study = rs.read_study(theirs, visits=True, columns=columns)
    assert caught(study) == caught(WHOLE) and caught(rs.read_study(CAPTURES, visits=True)) == caught(WHOLE)
    assert study.sightings["status"].tolist() == ["A", "B", "A"] and "visit" not in study.animals


def test_a_workbook_of_the_two_tables(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        VISITS.to_excel(book, sheet_name="Visits", index=False)
        CAPTURES.to_excel(book, sheet_name="Captures", index=False)
    assert rs.read_study(tmp_path / "book.xlsx") == WHOLE


def test_other_tables_of_those_names_are_read_as_they_were(tmp_path):
    DATED.to_excel(tmp_path / "book.xlsx", sheet_name="Captures", index=False)
    plain = rs.read_study(DATED)
    assert rs.read_study(tmp_path / "book.xlsx") == plain
    plain.write(tmp_path / "folder")
    DATED.to_csv(tmp_path / "folder/captures.csv")
    with pytest.warns(rs.ResightWarning, match="the table captures as not used"):
        assert rs.read_study(tmp_path / "folder") == plain
    assert rs.read_study(tmp_path / "folder", visits=False) == plain
