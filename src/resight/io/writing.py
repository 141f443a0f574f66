"""A study to our tables, or to a file for program MARK."""

from pathlib import Path

from resight.errors import InputError, listing
from resight.files import PathLike, as_path, replacing, toml_value
from resight.io import formats
from resight.io.files.safe_csv import write_csv
from resight.io.programs.mark_reader import OWN_COMMENT
from resight.io.reading import SETTINGS_FILE
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.tables import Tables


def write(study: Tables, path: PathLike) -> None:
    """Write one file, if the suffix is that of a format that has a writer, or else a folder of CSV
    tables.
    """
    path = as_path(path)
    suffix, writers = path.suffix.lower(), formats.writers()
    if suffix in writers:
        _refuse_to_replace_records(path)
        text = writers[suffix](study)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
    elif path.is_file() or suffix in formats.table_suffixes():
        raise InputError(
            f"A study is written to a folder or an {' or '.join(writers)} file, and {path.name} "
            "is neither."
        )
    else:
        _write_folder(study, path)


def _refuse_to_replace_records(path: Path) -> None:
    """Refuse a file that holds anything but an earlier export, which resight's own comment marks."""
    contents = path.read_bytes() if path.is_file() else b""
    if contents and f"/* {OWN_COMMENT} ".encode() not in contents:
        raise InputError(
            f"{path} exists, and resight did not write it. Field records are never overwritten: "
            "choose a new name."
        )


def _write_folder(study: Tables, folder: Path) -> None:
    names = [
        SETTINGS_FILE,
        *(kind + suffix for kind in schema.TABLES for suffix in formats.table_suffixes()),
    ]
    if there := [name for name in names if (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {listing(there)}. Field records are never overwritten: "
            "choose a new folder."
        )
    try:
        if settings := _settings(study):
            lines = [f"{name} = {toml_value(value)}\n" for name, value in settings.items()]
            with replacing(folder / SETTINGS_FILE) as draft:
                draft.write_text("".join(lines), encoding="utf-8")
        # Without `animals` no study reads, so it comes last, and a folder cut short cannot pass for
        # whole.
        for kind, table in reversed(study.frames.items()):
            write_csv(table, folder / f"{kind}.csv")
    except BaseException:
        for name in names:
            (folder / name).unlink(missing_ok=True)
        raise


def _settings(study: Tables) -> dict[str, object]:
    """What the tables cannot say, and the reader needs."""
    settings: dict[str, object] = {name: is_on for name, is_on in study.flags.items() if is_on}
    if factors := [
        name for table in study.frames.values() for name in table.select_dtypes("category")
    ]:
        settings["factors"] = factors
    statuses = study.sightings.get("status", []) if "sightings" in study else []
    if any(words.means_dead(cells.text(status)) for status in set(statuses)):
        settings["dead"] = []  # or else the reader would take these sightings for deaths
    return settings
