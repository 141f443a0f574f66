"""No call loses or damages the user's files, or leaves a process behind."""

import math
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from inside import fit_at
from studies import cjs
from typer.testing import CliRunner

import resight as rs
from resight.cli import app
from resight.files import dump_toml, inline_toml
from resight.parallel import Runner

LINUX = pytest.mark.skipif(sys.platform != "linux", reason="It needs Linux's signals or its limits.")


@pytest.fixture(scope="module")
def fit():
    return fit_at(rs.MultistateModel(cjs()), {"survival": 0.7, "detection": 0.6})


@pytest.fixture
def home(tmp_path, monkeypatch):
    for folder in ("home", "work"):
        (tmp_path / folder).mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "home"
    assert not (tmp_path / "work/~").exists()


def invoke(*arguments):
    return CliRunner().invoke(app, map(str, arguments), catch_exceptions=False)


def run(tasks, store):
    return Runner(None, 1, store, False).run(tasks, "test")


def test_a_fit_with_any_bit_changed_or_any_end_cut_off_is_refused(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    whole = (tmp_path / "fit.nc").read_bytes()
    xr.testing.assert_equal(xr.load_datatree(tmp_path / "fit.nc")["posterior"].dataset, fit.idata["posterior"].dataset)
    places = [*range(0, len(whole), 997), len(whole) - 70, len(whole) - 1]
    flipped = [whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in places]
    for damaged in [*flipped, whole[:-1], whole[:-80], b""]:
        (tmp_path / "fit.nc").write_bytes(damaged)
        with pytest.raises(rs.InputError, match="damaged"):
            rs.load_fit(tmp_path)


@LINUX
def test_a_full_disk_gives_one_error_and_leaves_the_old_file(fit, tmp_path):
    import resource

    fit.save(tmp_path / "fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, usual[1]))
    try:
        with pytest.raises(OSError, match=r"/fit\.nc"):
            fit.save(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_store_in_the_home_folder_resumes(home):
    run({"a": lambda: {"value": 1}}, home / "run")
    assert run({"a": lambda: {"value": 2}}, "~/run") == {"a": {"value": 1}}


def test_every_other_path_may_start_in_the_home_folder(home):
    cjs().write("~/study")
    (home / "mine.toml").write_text('family = "multistate"\n')
    (home / "truth.toml").write_text("survival = 0.8\ndetection = 0.5\n")
    (home / "rules.toml").write_text(invoke("comment-rules").output)
    Path("study.toml").write_text('file = "~/study"\n')
    assert rs.read_study("study.toml").animals.equals(cjs().animals)
    assert len(rs.code_comments(["found dead"], "~/rules.toml")) == 1
    invoke("simulate", "~/mine.toml", "~/study", "--truth", "~/truth.toml", "--out", "~/simulated")
    invoke("init", "~/study", "--out", "~/drafts")
    assert (home / "simulated/animals.csv").exists() and (home / "drafts/model.toml").exists()


@pytest.mark.parametrize("error", [MemoryError, OSError])
def test_a_lack_of_memory_or_disk_stops_a_run_that_can_then_resume(error, tmp_path):
    def fails():
        raise error

    with pytest.raises(error):
        run({"a": lambda: {"value": 1}, "b": fails}, tmp_path / "run")
    resumed = run({"a": fails, "b": lambda: {"value": 2}}, tmp_path / "run")
    assert resumed == {"a": {"value": 1}, "b": {"value": 2}}


def test_an_unexpected_failure_is_tried_again(tmp_path):
    def fails():
        raise RuntimeError("can't start new thread")

    assert "new thread" in run({"a": fails}, tmp_path / "run")["a"]["error"]
    assert run({"a": lambda: {"value": 1}}, tmp_path / "run") == {"a": {"value": 1}}


@LINUX
def test_a_worker_ends_when_its_parent_is_killed():
    script = """
import os, signal
from resight.parallel import Runner
def endless():
    print(os.getpid(), flush=True)
    signal.pause()
Runner(None, 2, None, False).run({"a": endless}, "")
"""
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        worker = int(parent.stdout.readline())
        parent.kill()
        try:  # the workers share their parent's output, which therefore ends only when they do
            parent.communicate(timeout=300)
        except subprocess.TimeoutExpired:
            os.kill(worker, signal.SIGKILL)
            pytest.fail("The worker outlived its parent.")


@pytest.mark.parametrize("value", ["\U00020bb7 plot", "tab\t\x7f\"'\\", math.inf, {"é é": [1.5, True]}])
def test_toml_reads_back(value):
    assert tomllib.loads(dump_toml({"x": inline_toml(value)})) == {"x": value}


def test_a_rare_character_is_written_and_an_impossible_one_refused(tmp_path):
    name = "\U00020bb7_plot"
    study = rs.read_study(pd.DataFrame({"ch": ["101", "110", "011"], name: [1, 2, 1]}), factors=[name])
    study.write(tmp_path)
    assert tomllib.loads((tmp_path / "study.toml").read_text(encoding="utf-8")) == {"factors": [name]}
    with pytest.raises(rs.InputError, match="not valid Unicode"):
        dump_toml({"file": "relev\udce9s.csv"})


def test_an_export_replaces_only_an_earlier_export(tmp_path):
    study = rs.read_study(pd.DataFrame({"ch": ["101", "110", "011"]}))
    study.write(tmp_path / "export.inp")
    study.write(tmp_path / "export.inp")
    (tmp_path / "records.inp").write_text("111 4;\n")
    with pytest.raises(rs.InputError, match="never overwritten"):
        study.write(tmp_path / "records.inp")
    assert (tmp_path / "records.inp").read_text() == "111 4;\n"


@pytest.mark.parametrize(
    ("command", "own"),
    [
        (["validate", "study", "--out", "."], "comments.csv"),
        (["report", "fit.nc", "--out", "thesis.html"], "thesis.html"),
        (["compare", "fit.nc", "fit.nc"], "comparison.html"),
    ],
)
def test_a_command_refuses_to_replace_the_users_file(command, own, fit, home):
    cjs().write("study")
    fit.save("fit.nc")
    Path(own).write_text("mine")
    with pytest.raises(rs.InputError, match=own):
        invoke(*command)
    assert Path(own).read_text() == "mine"
