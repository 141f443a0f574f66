"""A study to our tables, or to a file for program MARK."""

import json
from pathlib import Path

from resight.data import cells, mark_writer, schema, sheets, words
from resight.data.reading import SETTINGS_FILE
from resight.data.tables import Tables
from resight.errors import InputError, listing
from resight.files import PathLike, replacing, write_csv


def _settings(study: Tables) -> dict[str, object]:
    """What the tables cannot say, and the reader needs."""
    factors = [name for table in study.frames.values() for name in table.select_dtypes("category")]
    settings = {name: value for name, value in (study.flags | {"factors": factors}).items() if value}
    statuses = [] if "sightings" not in study else study.sightings.get("status", [])
    return settings | ({"dead": []} if any(words.means_dead(cells.text(one)) for one in set(statuses)) else {})


def write(study: Tables, path: PathLike) -> None:
    path = Path(path).expanduser()
    if path.suffix.lower() == ".inp":
        text = mark_writer.text_of(study)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
        return
    if path.is_file() or path.suffix.lower() in sheets.SUFFIXES:
        raise InputError(f"A study is written to a folder or an .inp file, and {path.name} is neither.")
    names = [SETTINGS_FILE, *(kind + suffix for kind in schema.TABLES for suffix in sheets.SUFFIXES)]
    if there := [name for name in names if (path / name).exists()]:
        raise InputError(
            f"{path} already holds {listing(there)}. Field records are never overwritten: choose a new folder."
        )
    try:
        # Without `animals` no study reads, so it comes last, and a folder cut short cannot pass for whole.
        if settings := _settings(study):
            with replacing(path / SETTINGS_FILE) as draft:
                draft.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in settings.items()))
        for kind, table in reversed(study.frames.items()):
            write_csv(table, path / f"{kind}.csv")
    except BaseException:
        for name in names:
            (path / name).unlink(missing_ok=True)
        raise
