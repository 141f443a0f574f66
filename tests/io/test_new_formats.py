"""A new file format needs one entry in `formats.FORMATS`, and no change elsewhere."""

import pandas as pd
import pytest
from files import histories, save

import resight as rs
from resight.io import formats
from resight.io.files import sheets
from resight.io.programs import mark_reader

TABLES = {
    "animals": pd.DataFrame({"animal": ["007", "b"], "first_season": [2001, 2002]}),
    "sightings": pd.DataFrame({"animal": ["007", "007", "b", "b"], "season": [2001, 2003, 2002, 2003]}),
    "seasons": pd.DataFrame({"season": [2001, 2002, 2003]}),
}
STUDY = rs.Study(**TABLES)


def read_json_lines(file):
    return sheets.from_frame(pd.read_json(file.path, lines=True, dtype=False), file.path.name)


def save_json_lines(table, path):
    table.to_json(path, orient="records", lines=True)
    return path


def add_format(monkeypatch, form):
    monkeypatch.setattr(formats, "FORMATS", [*formats.FORMATS, form])


@pytest.fixture
def json_lines(monkeypatch):
    add_format(monkeypatch, formats.TableFormat((".jsonl",), read_json_lines))


def test_a_new_format_is_read_as_a_single_file(tmp_path, json_lines):
    assert rs.read_study(save_json_lines(TABLES["sightings"], tmp_path / "records.jsonl")) == STUDY


def test_a_new_format_is_read_in_a_list_of_files(tmp_path, json_lines):
    paths = [save_json_lines(rows, tmp_path / f"{name}.jsonl") for name, rows in TABLES["sightings"].groupby("animal")]
    assert rs.read_study(paths) == STUDY


def test_a_new_format_is_read_in_a_folder(tmp_path, monkeypatch):
    for name, table in TABLES.items():
        save_json_lines(table, tmp_path / f"{name}.jsonl")
    with pytest.raises(rs.InputError, match="holds no study"):
        rs.read_study(tmp_path)
    add_format(monkeypatch, formats.TableFormat((".jsonl",), read_json_lines))
    assert rs.read_study(tmp_path) == STUDY


def test_the_writer_knows_a_new_format_for_field_records(tmp_path, json_lines):
    save_json_lines(TABLES["animals"], tmp_path / "animals.jsonl")
    with pytest.raises(rs.InputError, match=r"already holds animals\.jsonl"):
        STUDY.write(tmp_path)
    with pytest.raises(rs.InputError, match=r"a folder or an \.inp file, and study\.jsonl is neither"):
        STUDY.write(tmp_path / "study.jsonl")


def test_another_programs_histories_are_known_by_their_text(tmp_path, monkeypatch):
    def read(text, name, context):
        return mark_reader.read(text.removeprefix("HISTORIES"), name, context)

    add_format(monkeypatch, formats.HistoryFormat((), read, recognises=lambda text: text.startswith("HISTORIES")))
    assert histories(rs.read_study(save(tmp_path, "HISTORIES / 101 1 / 011 1", "a.txt"))) == ["101", "011"]
