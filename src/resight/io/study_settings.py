"""The first step of reading: from a path and arguments to the files and the options.

A study may have a file of settings, usually called study.toml, which names its data files.
"""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from resight.errors import blaming, warn
from resight.files import PathLike, as_path, read_toml
from resight.io.options import Options
from resight.settings import as_names

SETTINGS_FILE = "study.toml"
# The key under which `resight init` lists the settings that it guessed. Each entry gives a warning
# until the user deletes it, so that a guess is not mistaken for the user's own choice.
TO_CHECK = "to_check"


@dataclass(frozen=True)
class Request:
    """The source to read, and the options to read it with."""

    source: list[Path] | pd.DataFrame
    options: Options
    home: Path  # the folder from which the paths in `options` start


def make_request(
    given: PathLike | list[PathLike] | pd.DataFrame, settings: dict[str, object]
) -> Request:
    """Return what to read, following a path to its file of settings if it has one.

    The caller's `settings` override the file's.
    """
    if isinstance(given, pd.DataFrame):
        return Request(given, Options.read(settings), home=Path())
    if isinstance(given, list | tuple):
        paths = [as_path(path) for path in given]
        return Request(paths, Options.read(settings), home=Path())

    path = as_path(given)
    settings_path = _settings_candidate(path)
    home = settings_path.parent
    has_settings = find_settings_file(path) is not None
    if has_settings:
        settings = _read_settings(settings_path) | settings
    with blaming(settings_path.name):
        options = Options.read(settings)

    if not has_settings:
        return Request([path], options, home)
    if not options.file:  # The settings name no data files, so their whole folder is read.
        return Request([home], options, home)
    return Request([home / as_path(name) for name in options.file], options, home)


def find_settings_file(path: Path) -> Path | None:
    """Return the file of settings that a path is, or that its folder holds, if there is one."""
    candidate = _settings_candidate(path)
    if candidate.suffix.lower() == ".toml" and candidate.is_file():
        return candidate
    return None


def _settings_candidate(path: Path) -> Path:
    """Return the path of a folder's study.toml, or a file's own path."""
    return path / SETTINGS_FILE if path.is_dir() else path


def _read_settings(path: Path) -> dict[str, object]:
    """Return a file's settings, with a warning for each entry still under `to_check`."""
    settings = read_toml(path)
    for doubt in as_names(settings.pop(TO_CHECK, [])):
        warn(f"{path.name}: {doubt} Once you have checked that, delete it from {TO_CHECK}.")
    return settings
