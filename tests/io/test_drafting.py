"""`resight init`, on simulated records whose true histories are known, kept in several untidy ways."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import quietly
from typer.testing import CliRunner

import resight as rs
from resight.cli import app
from resight.files import shipped

WORKBOOK = Path(__file__).parents[2] / "docs/workbook/field_records.xlsx"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return quietly(CliRunner().invoke, app, list(map(str, arguments)))


def initialised(data):
    done = run("init", data)
    assert done.exit_code == 0, done.output
    return " ".join(done.output.split())


@cache
def records(first_day="05-10"):
    """One row a sighting, the marking included. A season has 40 days from `first_day`, and is named by its end."""
    rng, rows = np.random.default_rng(1), []
    for number in range(120):
        marked = 2010 + number % 5
        for season in range(marked, min(marked + rng.geometric(0.25), 2017)):
            opening = pd.Timestamp(f"{season - (first_day > '11')}-{first_day}")
            days = rng.choice(40, max(rng.poisson(1.5), int(season == marked)), replace=False)
            rows += [(f"A{number:03}", season, opening + pd.Timedelta(days=day)) for day in sorted(days)]
    return pd.DataFrame(rows, columns=["animal", "season", "date"])


def histories(study):
    seen = zip(study.sightings["animal"], study.sightings["season"], strict=True)
    return {*seen, *zip(study.animals["animal"], study.animals["first_season"], strict=True)}


def in_french(rows):
    table = {"N°": range(1, len(rows) + 1), "Observateur": "LB", "Bague": rows["animal"]}
    table["Jour"] = rows["date"].dt.strftime("%d.%m.%Y")
    pd.DataFrame(table).to_csv("contrôles.csv", sep=";", index=False, encoding="utf-8-sig")
    return "contrôles.csv"


def a_sheet_a_year(rows):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"Notes": ["Ask before use"]}).to_excel(book, sheet_name="Read me", index=False)
        for season, own in rows.groupby("season"):
            table = pd.DataFrame({"Seen on": own["date"], "BandNo": own["animal"], "Mass": 31.5})
            table.to_excel(book, sheet_name=f"Field {season}", index=False, startrow=2)
    return "book.xlsx"


def dates_in_parts(rows):
    dates = rows["date"].dt
    table = {"Day": dates.day, "Month": dates.month, "Year": dates.year, "ID": rows["animal"]}
    pd.DataFrame(table).to_csv("parts.csv", index=False)
    return "parts.csv"


def a_folder_with_a_register(rows):
    Path("data").mkdir()
    is_marking = ~rows["animal"].duplicated()
    rows = rows.rename(columns={"animal": "Ring", "date": "Date"})[["Ring", "Date"]]
    rows[is_marking].to_csv("data/ringing.csv", index=False)
    rows[~is_marking].assign(Entered="2020-03-01").to_csv("data/resightings.csv", index=False)
    return "data"


@pytest.mark.parametrize("first_day", ["05-10", "12-10"])
@pytest.mark.parametrize("keep", [in_french, a_sheet_a_year, dates_in_parts, a_folder_with_a_register])
def test_the_draft_reads_the_true_histories(keep, first_day):
    rows = records(first_day)
    initialised(keep(rows))
    study = rs.read_study("study.toml")
    assert histories(study) == set(zip(rows["animal"], rows["season"], strict=True))
    survival = rs.load_model("model.toml", study).maximize().table("survival").iloc[0]
    assert survival["estimate"] == pytest.approx(0.75, abs=3 * survival["se"])


def test_the_commands_that_init_prints_take_a_workbook_to_a_report():
    shutil.copy(WORKBOOK, ".")
    commands = re.findall(r"(?m)^  resight (.*)$", run("init", WORKBOOK.name).output)
    validated, fitted = (run(*command.split()) for command in commands)
    assert "No faults found" in validated.output and fitted.exit_code == 0
    assert "passes all" in Path("results/report.html").read_text()
    table = pd.read_csv("results/estimates.csv").set_index("quantity")
    survival = table.loc["survival"].set_index("since_marking")
    assert survival.loc[[0, 1], "median"].tolist() == pytest.approx([0.6, 0.9], abs=3 * survival["sd"].max())


def test_an_animal_with_two_rows_of_a_wide_table_is_not_counted_twice():
    rows = records()
    table = pd.crosstab(rows["animal"].rename("Tag"), rows["season"]).clip(upper=1).reset_index()
    pd.concat([table, table.iloc[[4]]]).to_csv("wide.csv", index=False)
    assert "A004" in run("init", "wide.csv").output
    with pytest.raises(rs.InputError, match="A004"):
        rs.read_study("study.toml")


def test_a_code_is_never_given_a_meaning_that_it_does_not_state():
    rows = records()[["animal", "date"]]
    rows.assign(Behaviour=np.resize(["1", "3"], len(rows))).to_csv("coded.csv", index=False)
    assert "what the codes of" in initialised("coded.csv")
    assert rs.read_study("study.toml").sightings.reindex(columns=["status"])["status"].isna().all()

    settings = Path("study.toml").read_text()
    for code, meaning in {1: "nonbreeder", 3: "breeder"}.items():
        settings = settings.replace(f'# codes.status.{code} = ""', f'codes.status.{code} = "{meaning}"')
    Path("study.toml").write_text(settings)
    assert run("init", "study.toml", "--out", "again").exit_code == 0
    model = quietly(rs.load_model, "again/model.toml", rs.read_study("again/study.toml"))
    assert isinstance(model, rs.BreedingModel) and set(model.study.sightings["status"]) == {"breeder", "nonbreeder"}


def test_a_doubt_is_repeated_until_the_user_deletes_it():
    rows = records()[["animal", "date"]].copy()
    resighting = rows["animal"].duplicated().idxmax()
    rows.loc[resighting, "animal"] = rows.loc[resighting, "animal"].lower()
    rows.to_csv("slips.csv", index=False)
    initialised("slips.csv")
    with pytest.warns(rs.ResightWarning, match="differ only by case.*delete it from to_check"):
        assert len(rs.read_study("study.toml").animals) == 120
    Path("study.toml").write_text(Path("study.toml").read_text().partition("to_check = [")[0])
    assert len(rs.read_study("study.toml").animals) == 120


def test_what_cannot_be_guessed_stops_the_reading():
    rows = records().query("date.dt.day <= 12")
    pd.DataFrame({"Tag": rows["animal"], "Date": rows["date"].dt.strftime("%d/%m/%Y")}).to_csv("a.csv", index=False)
    assert "Fill in study.toml" in initialised("a.csv")
    assert run("validate", "study.toml").exit_code == 1


def test_the_users_text_stays_in_comments_and_strings():
    heading = 'Notes"\nsimulated = true\x1b[2J'
    records()[["animal", "date"]].assign(**{heading: heading}).to_csv("odd.csv", index=False)
    assert "\x1b" not in initialised("odd.csv")
    assert "simulated" not in tomllib.loads(Path("study.toml").read_text())


@pytest.mark.parametrize("name", ["study.toml", "model.toml"])
def test_nothing_is_overwritten(name):
    Path(name).write_text("mine")
    done = run("init", WORKBOOK)
    assert done.exit_code == 1 and "exists already" in str(done.exception or done.output)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "mine")]


def test_a_remedy_does_not_depend_on_the_wording_of_its_fault(tmp_path):
    """A copy of the package, with a fault's title reworded in the one place where it stands."""
    copy = shutil.copytree(Path(rs.__file__).parent, tmp_path / "copy/resight")
    for folder in ("models", "data_schema"):
        shutil.copytree(shipped(folder), copy / folder, dirs_exist_ok=True)
    kinds = copy / "study/fault_kinds.py"
    kinds.write_text(kinds.read_text().replace("Identifiers differ only by case", "Other words"))
    Path("slips.csv").write_text("animal,season\nA1,2001\na1,2002\nB2,2001\nB2,2003\n")
    script = "from resight.cli import main; main()"
    environment = os.environ | {"PYTHONPATH": str(copy.parent)}
    subprocess.run([sys.executable, "-c", script, "init", "slips.csv"], env=environment, check=True)
    settings = tomllib.loads(Path("study.toml").read_text())
    assert settings["ignore_case"] and any(doubt.startswith("Other words") for doubt in settings["to_check"])
