import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from studies import cjs, quick_fit, quietly
from typer.testing import CliRunner

import resight as rs
from resight.cli import app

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
    assert done.exit_code == 0 and "study_survival" in done.output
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
    done = CliRunner().invoke(
        app, map(str, ["compare", tmp_path / "1", tmp_path / "sex", "--average", "--out", tmp_path])
    )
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
