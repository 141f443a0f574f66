"""Writing a study as a folder of our own tables, or as another program's file."""

from pathlib import Path

from resight.errors import InputError, listing
from resight.files import PathLike, as_path, dump_toml, replacing
from resight.io import formats
from resight.io.files.safe_csv import write_csv
from resight.io.programs.mark_reader import OWN_COMMENT
from resight.io.study_settings import SETTINGS_FILE
from resight.study import cells, schema, vocabulary
from resight.study.tables import Tables


def write(study: Tables, path: PathLike) -> None:
    """Write one file if the suffix belongs to a format with a writer, or else a folder of CSVs."""
    path = as_path(path)
    suffix = path.suffix.lower()
    writers = formats.writers()
    if suffix in writers:
        _refuse_to_replace_records(path)
        _write_text(writers[suffix](study), path)
    elif path.is_file() or suffix in formats.table_suffixes():
        raise InputError(
            f"A study is written to a folder or an {' or '.join(writers)} file, and {path.name} "
            "is neither."
        )
    else:
        _write_folder(study, path)


def _write_text(text: str, path: Path) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _refuse_to_replace_records(path: Path) -> None:
    """Raise an error if a file holds anything but an earlier export, which our comment marks."""
    contents = path.read_bytes() if path.is_file() else b""
    if contents and f"/* {OWN_COMMENT} ".encode() not in contents:
        raise InputError(
            f"{path} exists, and resight did not write it. Field records are never overwritten: "
            "choose a new name."
        )


def _write_folder(study: Tables, folder: Path) -> None:
    """Write a CSV file for each table, and any study.toml. After a failure, none is left."""
    study_files = _names_of_study_files()
    if existing := [name for name in study_files if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {listing(existing)}. Field records are never overwritten: "
            "choose a new folder."
        )
    try:
        if settings := _reader_settings(study):
            _write_text(dump_toml(settings), folder / SETTINGS_FILE)
        # No study can be read without `animals`. It comes last, so that a folder that is cut short
        # cannot pass for whole.
        for kind, table in reversed(study.frames.items()):
            write_csv(table, folder / f"{kind}.csv")
    except BaseException:
        for name in study_files:
            (folder / name).unlink(missing_ok=True)
        raise


def _names_of_study_files() -> list[str]:
    """Return the name of every file that the reader would take for part of a folder's study."""
    names = [SETTINGS_FILE]
    for kind in schema.TABLES:
        names += [kind + suffix for suffix in formats.table_suffixes()]
    return names


def _reader_settings(study: Tables) -> dict[str, object]:
    """Return the settings that the reader needs, beside the tables, to get the same study back."""
    settings: dict[str, object] = {name: True for name, is_on in study.flags.items() if is_on}
    factors = []
    for table in study.frames.values():
        factors += list(table.select_dtypes("category"))
    if factors:
        settings["factors"] = factors
    has_statuses = "sightings" in study and "status" in study.sightings
    if has_statuses and cells.where(study.sightings["status"], vocabulary.means_dead).any():
        settings["dead"] = []  # or else the reader would take these sightings for deaths
    return settings
