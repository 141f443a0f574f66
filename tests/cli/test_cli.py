import csv
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from studies import breeders, cjs, quick_fit, quietly
from typer.testing import CliRunner

import resight as rs
from resight.cli import app
from resight.cli.arguments import refuse_to_replace_users_file

COMMAND = str(Path(sys.executable).with_name("resight"))


def run(*arguments):
    return subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True)


@pytest.fixture
def folder(tmp_path):
    cjs().write(tmp_path / "study")
    return tmp_path / "study"


def test_fit_from_a_printed_model(tmp_path, folder):
    assert "sealion_classes_zib" in run("models").stdout
    (tmp_path / "mine.toml").write_text(run("models", "cjs").stdout)
    done = run("fit", tmp_path / "mine.toml", folder, "--out", tmp_path / "out", "--seed", 1, "--draws", 500)
    assert done.returncode == 0 and "Simulated study" in done.stdout, done.stderr
    summary = pd.read_csv(tmp_path / "out/summary.csv", index_col="quantity")
    assert summary.loc["survival", "mean"] == pytest.approx(
        rs.load_fit(tmp_path / "out").predict("survival").mean().item()
    )


def test_fit_of_known_fates(tmp_path):
    (tmp_path / "ducks.inp").write_text("known fate group=1;\n40 3;\n37 5;\n30 2;\n")
    arguments = ["fit", "known_fate", tmp_path / "ducks.inp", "--out", tmp_path, "--seed", 1, "--draws", 500]
    done = CliRunner().invoke(app, map(str, arguments))
    assert done.exit_code == 0 and "Survival over the whole study is" in done.output
    page = (tmp_path / "report.html").read_text()
    assert "Survival is true survival" in page and "Kaplan-Meier" in page and "apparent" not in page


def test_maximize_from_a_model_file(tmp_path, folder):
    arguments = ["maximize", "mixture", str(folder), "--out", str(tmp_path)]
    done = CliRunner().invoke(app, arguments)
    best = quietly(rs.load_model("mixture", cjs()).maximize)
    assert done.exit_code == 0 and f"−2 log L {best.minus2_log_likelihood:.4f}" in done.output
    assert "mean_detection" in (tmp_path / "summary.csv").read_text() and (tmp_path / "report.html").exists()
    (tmp_path / "fit.nc").touch()
    assert "Choose another folder" in str(CliRunner().invoke(app, arguments).exception)


def test_compare_and_average(tmp_path):
    fits = {name: quick_fit(rs.MultistateModel(cjs(), survival=name), draws=500) for name in ("1", "sex")}
    for name, fit in fits.items():
        (tmp_path / name).mkdir()
        fit.save(tmp_path / name / "fit.nc")
    (tmp_path / "average_estimates.csv").write_text("mine")
    with pytest.warns(rs.ResightWarning, match="the new one is average_estimates_2.csv"):
        done = invoke("compare", tmp_path / "1", tmp_path / "sex", "--average", "--out", tmp_path)
    assert (tmp_path / "average_estimates.csv").read_text() == "mine"
    assert done.exit_code == 0 and "stacking weights from LOO" in (tmp_path / "average.html").read_text()
    written = pd.read_csv(tmp_path / "average.csv", index_col="quantity")
    assert (written.pop("data") == "simulated").all()
    pd.testing.assert_frame_equal(written, quietly(rs.average, fits).summary())


def test_bad_input_has_no_traceback(tmp_path, folder):
    (tmp_path / "bad.toml").write_text('family = "multistate"\nsurvival = "sx"\n')
    done = run("fit", tmp_path / "bad.toml", folder, "--out", tmp_path / "out")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "bad.toml: survival = 'sx'" in done.stderr and "Did you mean 'sex'" in done.stderr


def test_interruption_leaves_earlier_results(tmp_path, folder):
    (tmp_path / "fit.nc").write_text("earlier")
    command = [COMMAND, "fit", "cjs", folder, "--out", tmp_path, "--tune", "50000000", "--chains", "1"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        time.sleep(6)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) != 0
    assert (tmp_path / "fit.nc").read_text() == "earlier"


def invoke(*arguments):
    done = CliRunner().invoke(app, map(str, arguments))
    if isinstance(done.exception, Exception):
        raise done.exception
    return done


FORMULA = "=1+1"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Beside them is their `study`, in which one sex has the name of a formula."""
    root = tmp_path_factory.mktemp("shell")
    cjs().replace(animals=cjs().animals.replace({"sex": {"M": FORMULA}})).write(root / "study")
    (root / "mine.toml").write_text('family = "multistate"\nsurvival = "sex + (1 | season)"\n')
    done = run("fit", root / "mine.toml", root / "study", "--out", root / "out", "--draws", 600, "--chains", 2)
    assert done.returncode == 0 and "Sampling..." in done.stderr, done.stderr
    assert " ".join(str(rs.load_fit(root / "out")).split("\n\n", 1)[1].split()) in " ".join(done.stdout.split())
    return root / "out"


def test_estimates_are_tidy_and_text_stays_text(results):
    written, table = pd.read_csv(results / "estimates.csv"), rs.load_fit(results).table()
    assert written.columns.tolist() == table.columns.tolist() and "2001," in (results / "estimates.csv").read_text()
    np.testing.assert_allclose(written[["median", "lower", "upper"]], table[["median", "lower", "upper"]])
    assert set(written["sex"].dropna()) == {"F", f"'{FORMULA}"}
    for path in results.rglob("*.csv"):
        assert not [cell for row in csv.reader(path.read_text().splitlines()) for cell in row if cell.startswith("=")]


def test_each_figure_has_three_files_and_its_numbers_are_the_tables(results):
    count = (results / "report.html").read_text().count("<img")
    assert Counter(path.suffix for path in (results / "figures").iterdir()) == {
        ".pdf": count,
        ".png": count,
        ".csv": count,
    }
    numbers = pd.read_csv(results / "figures/survival_by_season.csv").sort_values(["season", "sex"])
    table = rs.load_fit(results).table("survival").sort_values(["season", "sex"])
    np.testing.assert_allclose(numbers[["estimate", "lower_95", "upper_95"]], table[["median", "lower", "upper"]])
    image = matplotlib.image.imread(results / "figures/survival_by_season.png")
    assert image.shape[1] == 3.5 * 300 and 0.01 < (image < 0.5).any(-1).mean() < 0.3
    assert b"/MediaBox [0 0 252 " in (results / "figures/survival_by_season.pdf").read_bytes()


def test_the_model_file_alone_repeats_a_run_that_was_given_no_seed(results):
    again = quietly(rs.load_model(results / "model.toml", rs.read_study(results.parent / "study")).fit, progress=False)
    assert again.idata["posterior"].equals(rs.load_fit(results).idata["posterior"])


def test_report_from_a_saved_fit(results, tmp_path):
    shutil.copy(results / "fit.nc", tmp_path / "seals.nc")
    invoke("report", tmp_path / "seals.nc")
    for name in ("fit.nc", "summary.csv", "estimates.csv"):
        assert (tmp_path / "seals" / name).read_bytes() == (results / name).read_bytes()
    again = rs.load_model(tmp_path / "seals/model.toml", rs.load_fit(results).study)
    assert again.parameters.equals(rs.load_fit(results).model.parameters)
    invoke("report", results, "--out", tmp_path / "page.html")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["page.html", "seals", "seals.nc"]
    refuse_to_replace_users_file(tmp_path / "page.html")  # which is ours, and so may be written again
    (tmp_path / "seals/fit.nc").write_text("another")
    with pytest.raises(rs.InputError, match="holds a fit"):
        invoke("report", tmp_path / "seals.nc")


def test_a_report_that_fails_leaves_the_earlier_results_whole_and_the_new_fit_safe(results, tmp_path, monkeypatch):
    out = Path(shutil.copytree(results, tmp_path / "out"))
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    with monkeypatch.context() as patched:
        patched.setattr("resight.report.plots.figure_list.plot", lambda *_, **__: 1 / 0)
        done = invoke("fit", "cjs", results.parent / "study", "--out", out, "--cores", 1)
    (draft,) = out.glob("unfinished-*")
    assert done.exit_code == 1 and f"resight report {draft}" in done.output
    assert all(path.read_bytes() == contents for path, contents in before.items())
    assert "Survival is" in invoke("report", draft).output and (draft / "report.html").exists()


def test_a_killed_run_leaves_the_earlier_results_whole(results, tmp_path):
    out = Path(shutil.copytree(results, tmp_path / "out"))
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    with subprocess.Popen([COMMAND, "fit", "cjs", results.parent / "study", "--out", out, "--cores", "1"]) as process:
        while process.poll() is None and not list(out.glob("unfinished-*/estimates.csv")):
            time.sleep(0.01)
        process.kill()
    assert process.returncode != 0 and all(path.read_bytes() == contents for path, contents in before.items())


def test_check(tmp_path):
    fit = quick_fit(rs.BreedingModel(breeders()))
    fit.save(tmp_path / "fit.nc")
    done = invoke("check", tmp_path, "--replicates", 150, "--seed", 3)
    assert done.exit_code == 0 and "The model does not fit" in done.output and "zero_inflated_binomial" in done.output
    printed = re.findall(r"(\d\.\d{3}) +(?:passes|FAILS)", done.output)
    assert printed == [f"{p:.3f}" for p in fit.check(150, 3)["p_value"]]
    assert invoke("check", tmp_path, "--strict").exit_code == 1


def test_simulate_from_given_values(folder, tmp_path):
    (tmp_path / "truth.toml").write_text("survival = 0.9\ndetection = 0.1")
    invoke(
        "simulate",
        "cjs",
        folder,
        "--truth",
        tmp_path / "truth.toml",
        "--set",
        "detection=0.4",
        "--out",
        tmp_path / "a",
        "--seed",
        2,
    )
    assert rs.read_study(tmp_path / "a") == rs.load_model("cjs", cjs()).simulate({"survival": 0.9, "detection": 0.4}, 2)


def test_simulate_takes_what_is_not_given_from_the_maximum_or_the_fit(folder, results, tmp_path):
    model = rs.load_model("cjs", cjs())
    invoke("simulate", "cjs", folder, "--set", "survival=0.3", "--out", tmp_path / "a", "--seed", 2)
    truth = {"survival": 0.3, "detection": model.maximize().predict("detection").item()}
    assert rs.read_study(tmp_path / "a") == model.simulate(truth, 2)

    quietly(invoke, "simulate", results, "--set", "detection=1", "--out", tmp_path / "b", "--seed", 2)
    study = rs.read_study(tmp_path / "b")
    seasons = study.sightings.groupby("animal")["season"]
    assert study.simulated and (seasons.max() - seasons.min() + 1 == seasons.size()).all()
    survived = (seasons.size() - 1).sum() / (study.sightings["season"] < 2007).sum()
    assert survived == pytest.approx(0.7, abs=0.07)


def test_simulate_passes_on_the_doubts_of_the_fit_that_it_draws_on(tmp_path):
    quick_fit(rs.MultistateModel(cjs()), draws=20).save(tmp_path / "fit.nc")
    with pytest.warns(rs.ResightWarning) as given:
        invoke("simulate", tmp_path / "fit.nc", "--out", tmp_path / "out")
    assert any("effective" in str(one.message) for one in given)


def test_design_gives_the_functions_table(folder, tmp_path):
    truth = ["--set", "survival=0.8", "--set", "detection=0.5"]
    invoke(
        "design",
        "cjs",
        folder,
        *truth,
        "--tagged",
        "30,60",
        "--years",
        5,
        "--replicates",
        4,
        "--cores",
        1,
        "--out",
        tmp_path,
    )
    expected = rs.design_study(
        rs.load_model("cjs", cjs()),
        {"survival": 0.8, "detection": 0.5},
        [30, 60],
        5,
        replicates=4,
        cores=1,
        progress=False,
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "design.csv")["width"], expected.table["width"])
    assert (tmp_path / "design_figure.pdf").exists()


@pytest.mark.slow
def test_design_from_a_fit_draws_its_year_effects_afresh(results, tmp_path):
    quietly(
        invoke, "design", results, "--tagged", 100, "--years", 12, "--replicates", 3, "--cores", 1, "--out", tmp_path
    )
    truth = pd.read_csv(tmp_path / "design.csv", index_col="quantity")["truth"]
    assert truth["survival_season_sd"] == pytest.approx(
        rs.load_fit(results).summary()["median"]["survival_season_sd"], rel=0.15
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "cjs"], "a MODEL and its DATA"),
        (["simulate", "cjs", "example:sea_lions", "--set", "survival"], "as survival=0.8"),
        (["simulate", "cjs", "example:sea_lions", "--set", "survivl=0.8"], "Did you mean 'survival'"),
        (["simulate", "sealion_classes_zib", "example:sea_lions"], "Or fit the model"),
        (["design", "cjs", "example:sea_lions", "--tagged", "50;60", "--years", 5], "--tagged takes numbers"),
    ],
)
def test_mistakes_name_their_cure(arguments, message, tmp_path):
    with pytest.raises(rs.InputError, match=message):
        invoke(*arguments, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
