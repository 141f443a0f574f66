import warnings

import numpy as np
import pandas as pd
import pytest
from studies import breeders

import resight as rs


def raw_of(study):
    """A dated row for each day seen, and one of an unread tag for each field day."""
    rows = study.sightings.loc[study.sightings.index.repeat(study.sightings["days_seen"])]
    days = study.seasons.loc[study.seasons.index.repeat(study.seasons["field_days"]), ["season"]].assign(animal="")
    rows = pd.concat([table.assign(day=table.groupby(level=0).cumcount()) for table in (rows, days)])
    date = pd.to_datetime((rows["season"] - 1).astype(str) + "-12-25") + pd.to_timedelta(rows["day"], "D")
    return pd.DataFrame(
        {
            "ID": rows["animal"],
            "When": date,
            "Code": rows["status"].map({"breeder": 3, "nonbreeder": 1}),
            "Tags": rows["tags"],
        }
    )


SETTINGS = {
    "columns": {"animal": "ID", "date": "When", "status": "Code"},
    "codes": {"status": {3: "breeder", "*": "nonbreeder"}},
    "season_start": "10-01",
}


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%d-%b-%y", "%A, %B %d, %Y", "%Y%m%d", "serial"]
)
def test_dated_sightings_give_the_study(tmp_path, spelling):
    raw = raw_of(breeders())
    when = (
        (raw["When"] - pd.Timestamp("1899-12-30")).dt.days
        if spelling == "serial"
        else raw["When"].dt.strftime(spelling)
    )
    raw.assign(When=when).sample(frac=1, random_state=0).to_csv(tmp_path / "raw.csv", index=False)
    study = rs.read_study(tmp_path / "raw.csv", **SETTINGS, animals={"file": breeders().animals})
    assert study == breeders() and study.spans_new_year
    assert study.audit.set_aside["reason"].value_counts().to_dict() == {"animal not identified": 84}
    assert study.audit.rows_read == len(raw) + len(study.animals)


def read(rows, names=("animal", "date", "status", "tags"), **settings):
    return rs.read_study(pd.DataFrame(rows, columns=names[: len(rows[0])]), **settings)


def test_disagreements_are_settled_and_listed():
    study = read(
        [
            ("a", "2001-06-01", "nonbreeder", 1),
            ("a", "2001-06-01", "nonbreeder", 2),
            ("a", "2001-06-09", "breeder", None),
        ]
    )
    assert study.sightings.values.tolist() == [["a", 2001, 2, "breeder", 2]]
    assert study.audit.disagreements.values.tolist() == [
        ["a", 2001, "status", "nonbreeder ×2; breeder ×1", "breeder"],
        ["a", 2001, "tags", "1 ×1; 2 ×1", 2],
    ]
    sites = read([(name, "2001-06-01", site) for name, site in ["aN", "aN", "aS", "bN", "bS"]])
    assert sites.sightings["status"].fillna("tie").tolist() == ["N", "tie"]


def test_counts_after_retagging_describe_the_new_tags():
    rows = [("a", "2001-06-01", 1, 2), ("a", "2001-06-05", 2, None)]
    assert read(rows, ("animal", "date", "tags", "tags_released")).sightings[
        ["tags", "tags_released"]
    ].values.tolist() == [[1, 2]]


def test_identity_through_colour_number_and_successive_tags():
    history = pd.DataFrame({"Cow": ["Ana", "Ana", "Bo"], "Colour": ["red", "blue", "blue"], "No": ["007", "12", "7"]})
    rows = [
        ("red", "007", "2001-06-01"),
        ("blue", "12", "2002-06-01"),
        ("blue", "7", "2002-06-01"),
        ("blue", None, "2002-06-02"),
    ]
    study = read(
        rows,
        ("Colour", "No", "date"),
        tag_history={"file": history, "columns": {"animal": "Cow", "tag": ["Colour", "No"]}},
        columns={"animal": ["Colour", "No"]},
    )
    assert study.sightings[["animal", "season"]].values.tolist() == [["Ana", 2001], ["Ana", 2002], ["Bo", 2002]]
    assert study.seasons["field_days"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "01/06/2001"), ("a", "02/07/2002")], r"(?s)day-first or month-first.*date_order"),
        ([("a", "2001-12-28"), ("a", "2002-01-03")], r"(?s)across New Year.*season_start"),
        ([("a", "25/06/2001"), ("a", "26/06/2001"), ("a", "06/27/2001")], "row 3: date is '06/27/2001'"),
        ([("a", "2001-06-01"), ("a", "2901-06-01")], "row 2: date is 2901-06-01, in the future"),
        ([("a1", "2001-06-01"), ("A1", "2002-06-01")], "ignore_case"),
        ([("a", "2001-06-01", "Breeder"), ("a", "2001-06-02", "breder")], "row 2: status is 'breder'"),
        ([("a", "soon")], "row 1: date is 'soon'"),
    ],
)
def test_ambiguity_names_the_setting(rows, message):
    with pytest.raises(rs.StudyError, match=message):
        read(rows)


def test_date_order_decides():
    rows = [("a", "01/12/2001"), ("a", "03/02/2002")]
    seasons = [
        read(rows, date_order=order, season_start="10-01").sightings["season"].tolist() for order in ("dmy", "mdy")
    ]
    np.testing.assert_equal(seasons, [[2002], [2001, 2002]])


def test_a_column_that_was_never_filled_in():
    study = read([("a", "2001-06-01", None, None), ("a", "2002-06-01", None, None)])
    assert len(study.sightings) == 2 and study.sightings[["status", "tags"]].isna().all(axis=None)


TESTED = pd.DataFrame(
    {
        "id": list("aaaaabb"),
        "date": ["2001-06-01", "2001-06-02", "2001-06-03", "2002-06-01", "2002-06-02", "2001-06-01", "2002-06-01"],
        "PCR": ["neg", "neg", "pos", "neg", "pos", "NA", "pos"],
    }
)


@pytest.mark.parametrize(
    ("by_season", "expected"), [("pcr", ["neg", "", "", "pos"]), ({"pcr": ["pos", "neg"]}, ["pos", "pos", "", "pos"])]
)
def test_a_column_of_your_own_is_kept_by_season(by_season, expected):
    with warnings.catch_warnings(record=True, action="always") as caught:
        study = rs.read_study(TESTED, by_season=by_season)
    assert any("pcr in 1 animal-seasons as not recorded" in str(one.message) for one in caught) == (expected[1] == "")
    assert study.sightings["pcr"].fillna("").tolist() == expected and "pcr" not in study.animals
    assert study.audit.disagreements["column"].tolist() == ["pcr", "pcr"]


def test_such_a_column_at_marking_and_in_codes():
    marked = pd.DataFrame({"id": ["a", "b"], "date": "2000-06-01", "Pcr": ["pos", ""]})
    codes = {"test": {"pos": "ill", "neg": "well"}}
    settings = {"columns": {"test": "PCR"}, "by_season": {"test": ["ill", "well"]}, "codes": codes}
    study = rs.read_study(TESTED, animals={"file": marked, "columns": {"test": "Pcr"}}, **settings)
    assert study.sightings["test"].fillna("").tolist() == ["ill", "ill", "ill", "", "", "ill"]
    assert "test" not in study.animals
    with pytest.raises(rs.InputError, match="by_season.PCR leaves out neg"):
        rs.read_study(TESTED, by_season={"PCR": ["pos"]})
    with pytest.raises(rs.InputError, match="no column 'test'"):
        rs.read_study(TESTED, by_season="test")
