import csv
import os
import re
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from reports import text_in
from studies import breeders, cjs, quick_fit, quietly
from typer.testing import CliRunner

import resight as rs
from resight.cli import app
from resight.cli.arguments import refuse_to_replace_users_file

COMMAND = str(Path(sys.executable).with_name("resight"))
FORMULA = "=1+1"
HUNG = 300  # seconds after which a test fails, and no test waits for them


def run(*arguments):
    """Run the installed command, in a process of its own."""
    return subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True)


def invoke(*arguments):
    """Run the command in this process."""
    return CliRunner().invoke(app, map(str, arguments), catch_exceptions=False)


def start(patch, *arguments):
    """Start the command in a process group of its own, as a terminal does, after some code."""
    script = f"""
import os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
{patch}
from resight.cli import main
main()
"""
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process):
    """Return a command's standard error. Its workers share that, so it ends only when they do."""
    try:
        return process.communicate(timeout=HUNG)[1]
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("cjs") / "study"
    cjs().write(path)
    return path


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    """The folder and the output of one `fit`, from a printed model that was then edited.

    Beside the folder is its `study`, in which one sex has the name of a spreadsheet's formula.
    """
    root = tmp_path_factory.mktemp("shell")
    cjs().replace(animals=cjs().animals.replace({"sex": {"M": FORMULA}})).write(root / "study")
    printed = invoke("models", "cjs").stdout
    edited = printed.replace('formula = "1"', 'formula = "sex + (1 | season)"', 1)
    (root / "mine.toml").write_text(edited)
    options = ["--draws", 600, "--chains", 2, "--cores", 2]
    done = run("fit", root / "mine.toml", root / "study", "--out", root / "out", *options)
    assert done.returncode == 0, done.stderr
    return root / "out", done


@pytest.fixture(scope="module")
def results(whole_run):
    return whole_run[0]


@pytest.fixture(scope="module")
def fit(results):
    return rs.load_fit(results)


@pytest.fixture
def earlier(results, tmp_path):
    """A copy of the results, for a run to replace."""
    return Path(shutil.copytree(results, tmp_path / "out"))


def test_fit_from_a_printed_model(whole_run, fit):
    results, done = whole_run
    assert "sealion_classes_zib" in invoke("models").stdout
    assert "Simulated study" in done.stdout and "Sampling..." in done.stderr
    findings = str(fit).split("\n\n", 1)[1]
    assert " ".join(findings.split()) in " ".join(done.stdout.split())
    summary = pd.read_csv(results / "summary.csv", index_col="quantity")
    expected = fit.predict("survival", sex="F").mean().item()
    assert summary.loc["survival[sex=F]", "mean"] == pytest.approx(expected)


def test_fit_of_known_fates(tmp_path, blank_images):
    (tmp_path / "ducks.inp").write_text("known fate group=1;\n40 3;\n37 5;\n30 2;\n")
    options = ["--seed", 1, "--draws", 500, "--cores", 1]
    done = invoke("fit", "known_fate", tmp_path / "ducks.inp", "--out", tmp_path, *options)
    assert done.exit_code == 0 and "Survival over the whole study is" in done.output
    page = (tmp_path / "report.html").read_text()
    assert "Survival is true survival" in page and "Kaplan-Meier" in page and "apparent" not in page


def test_maximize_from_a_model_file(tmp_path, folder, blank_images):
    arguments = ["maximize", "mixture", folder, "--out", tmp_path]
    done = invoke(*arguments)
    best = quietly(rs.load_model("mixture", cjs()).maximize)
    assert done.exit_code == 0 and f"−2 log L {best.minus2_log_likelihood:.4f}" in done.output
    assert "mean_detection" in (tmp_path / "summary.csv").read_text()
    assert (tmp_path / "report.html").exists()
    (tmp_path / "fit.nc").touch()
    with pytest.raises(rs.InputError, match="Choose another folder"):
        invoke(*arguments)


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """The folder, the fits and the output of one `compare --average`, beside a user's file."""
    out = tmp_path_factory.mktemp("compared")
    fits = {}
    for name in ("1", "season"):
        fits[name] = quick_fit(rs.MultistateModel(cjs(), survival=name), draws=500)
        fits[name].save(out / name / "fit.nc")
    (out / "average_estimates.csv").write_text("mine")
    with pytest.warns(rs.ResightWarning, match="the new one is average_estimates_2.csv"):
        done = invoke("compare", out / "1", out / "season", "--average", "--out", out)
    assert done.exit_code == 0
    return out, fits, done.stdout


def test_compare_writes_a_page(compared):
    out, fits, printed = compared
    page = (out / "comparison.html").read_text()
    survival = fits["1"].predict("survival").median()
    assert "simulated" in printed
    assert "The best model passes its checks" in text_in(page, "verdict")
    for text in (" ".join(text_in(page, "findings").split()), printed):
        assert text.index("1 predicts best, by LOO") < text.index(f"Survival is {survival:.3f}")
    behind, error = re.search(r"differs by (\S+) \(standard error (\S+)\)", page).groups()
    assert f"<td>{behind}</td><td>{error}</td>" in page
    assert re.findall('<li><a href="#(.*?)"', page) == re.findall('<h2 id="(.*?)"', page)


def test_compare_writes_the_average(compared):
    out, fits, _ = compared
    assert (out / "average_estimates.csv").read_text() == "mine"
    assert "stacking weights from LOO" in (out / "average.html").read_text()
    written = pd.read_csv(out / "average.csv", index_col="quantity")
    assert (written.pop("data") == "simulated").all()
    pd.testing.assert_frame_equal(written, quietly(rs.average, fits).summary())


def test_bad_input_has_no_traceback(tmp_path, folder):
    (tmp_path / "bad.toml").write_text('family = "multistate"\nsurvival = "sx"\n')
    done = run("fit", tmp_path / "bad.toml", folder, "--out", tmp_path / "out")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "bad.toml: survival = 'sx'" in done.stderr and "Did you mean 'sex'" in done.stderr


def test_estimates_are_tidy_and_text_stays_text(results, fit):
    written = pd.read_csv(results / "estimates.csv")
    table = fit.table()
    assert written.columns.tolist() == table.columns.tolist()
    assert "2001," in (results / "estimates.csv").read_text()
    values = ["median", "lower", "upper"]
    np.testing.assert_allclose(written[values], table[values])
    assert set(written["sex"].dropna()) == {"F", f"'{FORMULA}"}
    for path in results.rglob("*.csv"):
        for row in csv.reader(path.read_text().splitlines()):
            assert not any(cell.startswith("=") for cell in row)


def test_each_figure_has_three_files_and_its_numbers_are_the_tables(results, fit):
    count = (results / "report.html").read_text().count("<img")
    suffixes = Counter(path.suffix for path in (results / "figures").iterdir())
    assert suffixes == {".pdf": count, ".png": count, ".csv": count}
    numbers = pd.read_csv(results / "figures/survival_by_season.csv").sort_values(["season", "sex"])
    table = fit.table("survival").sort_values(["season", "sex"])
    np.testing.assert_allclose(numbers[["estimate", "lower_95", "upper_95"]], table[["median", "lower", "upper"]])
    image = matplotlib.image.imread(results / "figures/survival_by_season.png")
    assert image.shape[1] == 3.5 * 300 and 0.01 < (image < 0.5).any(-1).mean() < 0.3


def test_a_pdf_is_one_column_wide_and_embeds_a_truetype_font(results):
    pdf = (results / "figures/survival_by_season.pdf").read_bytes()
    assert re.search(rb"/MediaBox \[ ?0 0 252 ", pdf)
    assert b"/FontFile2" in pdf and b"/ToUnicode" in pdf and b"/Type3" not in pdf


def test_the_model_file_alone_repeats_a_run_that_was_given_no_seed(results, fit):
    model = rs.load_model(results / "model.toml", rs.read_study(results.parent / "study"))
    again = quietly(model.fit, progress=False)
    assert again.idata["posterior"].equals(fit.idata["posterior"])


def test_report_from_a_saved_fit_is_what_the_fit_and_its_worker_wrote(results, fit, tmp_path):
    shutil.copy(results / "fit.nc", tmp_path / "seals.nc")
    invoke("report", tmp_path / "seals.nc")
    figures = [path.relative_to(results) for path in results.glob("figures/*.csv")]
    figures += [path.with_suffix(".png") for path in figures]
    for name in ["fit.nc", "summary.csv", "estimates.csv", *figures]:
        assert (tmp_path / "seals" / name).read_bytes() == (results / name).read_bytes(), name
    again = rs.load_model(tmp_path / "seals/model.toml", fit.study)
    assert again.parameters.equals(fit.model.parameters)
    (tmp_path / "seals/fit.nc").write_text("another")
    with pytest.raises(rs.InputError, match="holds a fit"):
        invoke("report", tmp_path / "seals.nc")


def test_report_can_write_the_page_alone(results, tmp_path, blank_images):
    invoke("report", results, "--out", tmp_path / "page.html")
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]
    refuse_to_replace_users_file(tmp_path / "page.html")  # it is ours, so may be written again


def test_a_report_that_fails_leaves_the_earlier_results_whole_and_the_new_fit_safe(
    earlier, folder, monkeypatch, blank_images
):
    before = contents_of(earlier)
    with monkeypatch.context() as patched:
        patched.setattr("resight.report.plots.figure_list.plot", lambda *_, **__: 1 / 0)
        done = invoke("fit", "cjs", folder, "--out", earlier, "--cores", 1, "--draws", 200)
    (draft,) = earlier.glob("unfinished-*")
    assert done.exit_code == 1 and f"resight report {draft}" in done.output
    assert before.items() <= contents_of(earlier).items()
    assert "Survival is" in invoke("report", draft).output and (draft / "report.html").exists()


ANNOUNCE_THE_LONG_WAIT = """
import nutpie, types
sample = nutpie.sample
def announcing(*arguments, **options):
    sampler = sample(*arguments, **options)
    def wait():
        if options["tune"] > 1_000_000:
            print("waiting", flush=True)
        return sampler.wait()
    return types.SimpleNamespace(wait=wait, cancel=sampler.cancel)
nutpie.sample = announcing
"""


def test_ctrl_c_while_sampling_leaves_the_earlier_results(tmp_path, folder):
    (tmp_path / "fit.nc").write_text("earlier")
    options = ["--tune", 50_000_000, "--chains", 1, "--cores", 1]
    process = start(ANNOUNCE_THE_LONG_WAIT, "fit", "cjs", folder, "--out", tmp_path, *options)
    assert "waiting\n" in process.stdout  # this reads up to that line
    os.killpg(process.pid, signal.SIGINT)
    finish(process)
    assert process.returncode != 0
    assert contents_of(tmp_path) == {tmp_path / "fit.nc": b"earlier"}


# By then the fit is saved, and the worker has figures to render.
INSTEAD_OF_THE_CHECKS = """
from resight.results.assessment import Assessment
Assessment.checks = lambda *_: {}
"""


def test_ctrl_c_during_the_report_loses_no_work_and_leaves_no_worker(earlier, folder):
    before = contents_of(earlier)
    ctrl_c = "os.killpg(os.getpid(), signal.SIGINT)"
    options = ["--draws", 100, "--chains", 1, "--cores", 2]
    process = start(INSTEAD_OF_THE_CHECKS.format(ctrl_c), "fit", "cjs", folder, "--out", earlier, *options)
    errors = finish(process)
    (draft,) = earlier.glob("unfinished-*")
    assert "KeyboardInterrupt" in errors and "Traceback" not in errors
    assert process.returncode == 1 and f"The fit is safe. Try: resight report {draft}" in errors
    assert before.items() <= contents_of(earlier).items()
    assert rs.load_fit(draft).idata["posterior"].sizes["draw"] == 100


def test_a_killed_run_leaves_the_earlier_results_whole_and_no_worker(earlier, folder):
    before = contents_of(earlier)
    kill = "os.kill(os.getpid(), signal.SIGKILL)"
    options = ["--draws", 100, "--chains", 1, "--cores", 2]
    process = start(INSTEAD_OF_THE_CHECKS.format(kill), "fit", "cjs", folder, "--out", earlier, *options)
    finish(process)
    assert process.returncode == -signal.SIGKILL
    assert before.items() <= contents_of(earlier).items()
    assert list(earlier.glob("unfinished-*/fit.nc"))


@pytest.mark.usefixtures("few_replicates")
def test_check(tmp_path):
    fit = quick_fit(rs.BreedingModel(breeders()))
    fit.save(tmp_path / "fit.nc")
    done = invoke("check", tmp_path, "--replicates", 150, "--seed", 3)
    assert done.exit_code == 0
    assert "The model does not fit" in done.output and "zero_inflated_binomial" in done.output
    printed = re.findall(r"(\d\.\d{3}) +(?:passes|FAILS)", done.output)
    assert printed == [f"{p:.3f}" for p in fit.check(150, 3)["p_value"]]
    assert invoke("check", tmp_path, "--strict", "--replicates", 100).exit_code == 1


def test_simulate_from_given_values(folder, tmp_path):
    (tmp_path / "truth.toml").write_text("survival = 0.9\ndetection = 0.1")
    truth = ["--truth", tmp_path / "truth.toml", "--set", "detection=0.4"]
    invoke("simulate", "cjs", folder, *truth, "--out", tmp_path / "a", "--seed", 2)
    expected = rs.load_model("cjs", cjs()).simulate({"survival": 0.9, "detection": 0.4}, 2)
    assert rs.read_study(tmp_path / "a") == expected


def test_simulate_takes_what_is_not_given_from_the_maximum_or_the_fit(folder, results, tmp_path):
    model = rs.load_model("cjs", cjs())
    invoke("simulate", "cjs", folder, "--set", "survival=0.3", "--out", tmp_path / "a", "--seed", 2)
    truth = {"survival": 0.3, "detection": model.maximize().predict("detection").item()}
    assert rs.read_study(tmp_path / "a") == model.simulate(truth, 2)

    options = ["--set", "detection=1", "--out", tmp_path / "b", "--seed", 2]
    quietly(invoke, "simulate", results, *options)
    study = rs.read_study(tmp_path / "b")
    seasons = study.sightings.groupby("animal")["season"]
    assert study.simulated and (seasons.max() - seasons.min() + 1 == seasons.size()).all()
    survived = (seasons.size() - 1).sum() / (study.sightings["season"] < 2007).sum()
    assert survived == pytest.approx(0.7, abs=0.07)


def test_simulate_passes_on_the_doubts_of_the_fit_that_it_draws_on(tmp_path):
    quick_fit(rs.MultistateModel(cjs()), draws=20).save(tmp_path / "fit.nc")
    with pytest.warns(rs.ResightWarning) as given:
        invoke("simulate", tmp_path / "fit.nc", "--out", tmp_path / "out")
    assert any("effective" in str(warning.message) for warning in given)


def test_design_gives_the_functions_table(folder, tmp_path):
    truth = ["--set", "survival=0.8", "--set", "detection=0.5"]
    options = ["--tagged", "30,60", "--years", 5, "--replicates", 4, "--cores", 1]
    invoke("design", "cjs", folder, *truth, *options, "--out", tmp_path)
    expected = rs.design_study(
        rs.load_model("cjs", cjs()),
        {"survival": 0.8, "detection": 0.5},
        [30, 60],
        5,
        replicates=4,
        cores=1,
        progress=False,
    )
    written = pd.read_csv(tmp_path / "design.csv")
    np.testing.assert_allclose(written["width"], expected.table["width"])
    assert (tmp_path / "design_figure.pdf").exists()


@pytest.mark.slow
def test_design_from_a_fit_draws_its_year_effects_afresh(results, fit, tmp_path):
    options = ["--tagged", 100, "--years", 12, "--replicates", 3, "--cores", 1]
    quietly(invoke, "design", results, *options, "--out", tmp_path)
    truth = pd.read_csv(tmp_path / "design.csv", index_col="quantity")["truth"]
    median = fit.summary()["median"]
    assert truth["survival_season_sd"] == pytest.approx(median["survival_season_sd"], rel=0.15)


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
