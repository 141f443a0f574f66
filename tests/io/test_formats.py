"""One study from every form that can hold it, however it was saved."""

import string

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from references import shared
from studies import breeders, quietly

import resight as rs

TABLES = {
    "animals": pd.DataFrame(
        {"animal": ["007", "7", "Zoë"], "first_season": [1998, 1998, 1999], "weight": [80.5, 71.25, np.nan]}
    ),
    "sightings": pd.DataFrame(
        {
            "animal": ["007", "007", "7", "Zoë", "Zoë"],
            "season": [1998, 2000, 1998, 1999, 2000],
            "status": list("ABAB") + [None],
        }
    ),
    "seasons": pd.DataFrame({"season": [1998, 1999, 2000]}),
}
STUDY = rs.Study(**TABLES)


def as_xls(path):
    book = xlwt.Workbook()
    for name, table in TABLES.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate([list(table), *table.astype(object).fillna("").values.tolist()]):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
    book.save(path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_workbooks(tmp_path, suffix):
    path = tmp_path / f"study.{suffix}"
    if suffix == "xls":
        as_xls(path)
    else:
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"note": ["left alone"]}).to_excel(book, sheet_name="Notes")
            for name, table in TABLES.items():
                table.to_excel(book, sheet_name=name.title(), index=False, startrow=2, startcol=1)
    assert rs.read_study(path) == STUDY


def spans(table):
    return table.assign(**{c: table[c].map(lambda y: f"{y - 1}/{y % 100:02}") for c in table if c.endswith("season")})


SAVED = {
    "csv": lambda t: t.to_csv(index=False).encode(),
    "row names": lambda t: t.to_csv().encode(),
    "tsv": lambda t: t.to_csv(index=False, sep="\t").encode(),
    "bom": lambda t: t.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "windows": lambda t: t.to_csv(index=False).encode("cp1252"),
    "decimal commas": lambda t: t.to_csv(index=False, sep=";", decimal=",").encode(),
    "headers": lambda t: (
        t.rename(columns=lambda c: c if c == "weight" else f" {c.replace('_', ' ').title()} ")
        .to_csv(index=False)
        .encode()
    ),
    "title": lambda t: b"Enderby Island, females\n\n" + t.to_csv(index=False).encode(),
    "empty rows and NA": lambda t: t.to_csv(index=False, na_rep="NA", lineterminator="\n\n").encode(),
    "spans": lambda t: spans(t).to_csv(index=False).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_tables_as_saved(tmp_path, how):
    for name, table in TABLES.items():
        (tmp_path / f"{name}.{'tsv' if how == 'tsv' else 'csv'}").write_bytes(SAVED[how](table))
    study = quietly(rs.read_study, tmp_path)
    assert study == STUDY and study.spans_new_year == (how == "spans")
    assert study.audit.rows_used == 11


def test_parquet(tmp_path):
    for name, table in TABLES.items():
        table.to_parquet(tmp_path / f"{name}.parquet")
    assert rs.read_study(tmp_path) == STUDY


HISTORIES = {
    "mark.inp": "/* two lines\n of comment */\n/* 007 */ A0B 1 80.5;\n/* 7 */ A00 1 71.25;\n/* Zoë */ 0B? 1 .;\n",
    "headed.txt": "H: H: H: S: $COV:animal $COV:weight\nA 0 B 1 007 80.5\nA 0 0 1 7 71.25\n0 B ? 1 Zoë NA\n",
    "rmark.csv": "id,ch,weight\n007,A0B,80.5\n7,A00,71.25\nZoë,0B?,\n",
    "wide.csv": "animal,1997/98,1998/99,1999/00,weight\n007,A,,B,80.5\n7,A,,,71.25\nZoë,,B,?,\n",
}


@pytest.mark.parametrize("name", HISTORIES)
def test_capture_histories(tmp_path, name):
    (tmp_path / name).write_text(HISTORIES[name])
    assert rs.read_study(tmp_path / name, first_season=1998, covariates=["weight"]) == STUDY


def test_groups_and_losses_on_capture(tmp_path):
    (tmp_path / "a.inp").write_text("110 2 -1;\n011 0 1;\n000 4 0;\n")
    study = rs.read_study(tmp_path / "a.inp", groups=["male", "female"])
    assert study.animals["group"].tolist() == ["male", "male", "female", "female"]
    assert study.animals["last_season"].tolist() == [pd.NA, pd.NA, 2, pd.NA]
    assert study.audit.set_aside.values.tolist() == [["a.inp", 3, "never seen"]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "ch\n1011\n11\n110\n", "leading zeros. Set occasions"),
        ("a.csv", "ch\n1.1E+17\n", "rounded it"),
        ("a.csv", 'ch,weight\n101,"1,234"\n', "decimals or thousands"),
        ("a.csv", "1,0,1\n1,1,2\n", "occasion or a frequency"),
        ("a.csv", "ch,weight\n101,1,5\n", "no heading"),
        ("a.inp", "101 3 95;\n101 2 88;\n", "groups or covariates"),
        ("a.inp", "101 1;\n10 1;\n011 1;", "row 2: '10' has 2 occasions"),
        ("a.inp", "101 1\n110 1;\n011 1;\n011 1;", "row 1: 4 fields"),
        ("a.inp", "101 99999999999;\n", "over the limit"),
        ("a.xlsx", "not a workbook", "cannot be opened"),
    ],
)
def test_refusals_name_the_cure(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(rs.InputError, match=message):
        rs.read_study(tmp_path / name)


def test_eaten_zeros_can_be_restored():
    assert rs.read_study(pd.DataFrame({"ch": [1011, 11]}), occasions=4).animals["first_season"].tolist() == [1, 3]


words = (
    st.text(string.ascii_letters + string.digits + "=+-@'\",;é \t|", min_size=1, max_size=6).map(str.strip).filter(bool)
)


@given(
    st.lists(words, min_size=1, max_size=6, unique=True),
    st.lists(words.map("x{}".format) | st.just("=1+1"), min_size=2, max_size=3),
    st.integers(0, 999),
)
def test_random_studies_are_read_back(tmp_path_factory, names, levels, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("study")
    seasons = np.sort(rng.choice(np.arange(1990, 2000), 5, replace=False))
    seen = (rng.random((len(names), 5)) < 0.5) | (np.arange(5) == rng.integers(0, 5, (len(names), 1)))
    i, t = np.nonzero(seen)
    animals = {
        "animal": names,
        "first_season": seasons[seen.argmax(1)],
        "site": rng.choice(levels, len(names)),
        "mass": rng.normal(size=len(names)),
    }
    sightings = {"animal": np.array(names)[i], "season": seasons[t], "status": rng.choice([*levels, None], len(i))}
    study = rs.Study(animals, sightings, {"season": seasons})
    for path in (folder / "tables", folder / "study.inp"):
        quietly(study.write, path)  # MARK has no code for an unrecorded state
        assert rs.read_study(path) == study
    cells = pd.read_csv(folder / "tables/animals.csv", dtype=str, na_filter=False)[["animal", "site"]]
    assert not cells.stack().str.match("[=+@-]").any()


def test_writing_loses_nothing_silently(tmp_path):
    with pytest.warns(rs.ResightWarning, match="no place for days_seen, tags"):
        breeders().write(tmp_path / "a.inp")
    breeders().write(tmp_path / "tables")
    assert rs.read_study(tmp_path / "tables").simulated
    with pytest.raises(rs.InputError, match="never overwritten"):
        STUDY.write(tmp_path / "tables")


@pytest.mark.parametrize(
    ("file", "animals"),
    [
        ("geese/geese.txt", 21435),
        ("geese/allgeese.csv", 21435),
        ("geese/geese.csv", 500),
        ("shearwaters/sooty.inp", 1013),
        ("formats/aa.inp", 128),
    ],
)
def test_real_files(file, animals):
    assert len(rs.read_study(shared(f"data/{file}")).animals) == animals


def test_other_programs_files():
    read = {
        name: rs.read_study(shared(f"data/formats/{name}"))
        for name in ("capsid.inp", "aa.inp", "mssurv.inp", "MSJS.inp", "lr.txt")
    }
    assert read["capsid.inp"].animals["last_season"].notna().any()
    assert read["aa.inp"].animals["group"].nunique() == 2
    assert set(read["mssurv.inp"].sightings["status"]) == set("ABC")
    assert (len(read["MSJS.inp"].seasons), len(read["lr.txt"].seasons)) == (10, 19)
    for name, words in {
        "killdeer": "nest survival",
        "plover_mark": "two characters",
    }.items():
        with pytest.raises(rs.InputError, match=words):
            rs.read_study(shared(f"data/formats/{name}.inp"))


def test_a_guess_at_the_encoding_warns_once_at_the_users_line(tmp_path):
    (tmp_path / "a.csv").write_text("id,ch\nZoë,101\nb,011\n", encoding="cp1252")
    with pytest.warns(rs.ResightWarning, match="Windows-1252") as caught:
        rs.read_study(tmp_path / "a.csv")
    assert [warning.filename for warning in caught] == [__file__]
