import contextlib
from pathlib import Path

import pytest

from resight.cli.folders import ResultKind, replacing_results, written_as
from resight.errors import ResightWarning

KIND = ResultKind("results.sha256", ("fit.nc", "report.html"))
OLD = {"fit.nc": "old", "report.html": "old", "model.toml": "old", "figures/a.png": "old"}
NEW = {"fit.nc": "new", "report.html": "new", "model.toml": "new", "figures/b.png": "new"}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def write(folder, files):
    with replacing_results(folder, KIND, precious="fit.nc") as draft:
        put(draft, files)


def contents(folder, drafts=True):
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    shown = (name for name in names if not name.endswith(KIND.manifest) and (drafts or "unfinished" not in name))
    return {name: (folder / name).read_text() for name in shown}


def test_all_the_earlier_results_go_and_the_users_files_stay(tmp_path):
    own = {"notes.txt": "mine", "figures/map.png": "mine"}
    write(tmp_path, OLD)
    put(tmp_path, own)
    write(tmp_path, NEW)
    assert contents(tmp_path) == NEW | own


def test_without_a_manifest_every_file_is_the_users(tmp_path):
    put(tmp_path, {"report.html": "mine"})
    with pytest.warns(ResightWarning, match="the new one is report_2.html"):
        write(tmp_path, {"fit.nc": "new", "report.html": "new"})
    assert contents(tmp_path) == {"report.html": "mine", "fit.nc": "new", "report_2.html": "new"}
    assert written_as(tmp_path, KIND, "report.html").read_text() == "new"


@pytest.mark.parametrize(("fit", "kept"), [("new", {"earlier_fit.nc": "old"}), ("old", {})])
def test_a_fit_that_no_manifest_lists_is_kept_with_its_report(tmp_path, fit, kept):
    put(tmp_path, {"fit.nc": "old", "report.html": "old"})
    with pytest.warns(ResightWarning, match="is kept as earlier_"):
        write(tmp_path, {"fit.nc": fit, "report.html": "new"})
    assert contents(tmp_path) == {"fit.nc": fit, "report.html": "new", "earlier_report.html": "old"} | kept


def test_a_users_file_keeps_its_name(tmp_path):
    put(tmp_path, {"model.toml": "mine"})
    for files in (OLD, NEW):
        with pytest.warns(ResightWarning, match="the new one is model_2.toml"):
            write(tmp_path, files)
    assert contents(tmp_path) == NEW | {"model.toml": "mine", "model_2.toml": "new"}


def test_an_edited_result_is_kept(tmp_path):
    write(tmp_path, OLD)
    put(tmp_path, {"model.toml": "edited", "earlier_model.toml": "mine"})
    with pytest.warns(ResightWarning, match="kept as earlier_model_2.toml"):
        write(tmp_path, NEW)
    assert contents(tmp_path) == NEW | {"earlier_model.toml": "mine", "earlier_model_2.toml": "edited"}


def test_a_manifest_names_nothing_outside_its_folder(tmp_path):
    put(tmp_path, {"records.csv": "mine", f"out/{KIND.manifest}": f"0  ../records.csv\n0  {tmp_path}/records.csv\n"})
    write(tmp_path / "out", NEW)
    assert contents(tmp_path) == {"records.csv": "mine"} | {f"out/{name}": text for name, text in NEW.items()}


@pytest.mark.parametrize("made", [{}, {"fit.nc": "new"}])
def test_a_failure_keeps_the_earlier_results_and_any_new_fit(tmp_path, made):
    write(tmp_path, OLD)
    with contextlib.suppress(KeyboardInterrupt), replacing_results(tmp_path, KIND, precious="fit.nc") as draft:
        put(draft, made | {"figures/b.png": "new", "estimates.csv": "new"})
        raise KeyboardInterrupt
    assert contents(tmp_path) == OLD | {f"{draft.name}/{name}": text for name, text in made.items()}
    assert draft.exists() == bool(made)


@pytest.mark.parametrize("failing", range(10))
def test_at_no_moment_are_two_runs_mixed_and_a_move_that_fails_is_undone(tmp_path, monkeypatch, failing):
    write(tmp_path, OLD)
    rename, moments = Path.rename, []

    def watched(source, target):
        moments.append(contents(tmp_path, drafts=False))
        if len(moments) == failing + 1:
            raise PermissionError("open in a spreadsheet")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", watched)
    with pytest.raises(PermissionError):
        write(tmp_path, NEW)
    assert contents(tmp_path, drafts=False) == OLD
    for files in moments:
        assert len(set(files.values())) <= 1 and (files in (OLD, NEW) or "report.html" not in files)
