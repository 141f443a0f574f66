"""Paths, the files that ship with resight, TOML, and writing a file whole or not at all."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import tomlkit
from tomlkit.items import Item

from resight.errors import InputError

type PathLike = str | os.PathLike[str]

# Python keeps the undecodable bytes of a file's name as lone surrogates, which UTF-8 cannot hold.
_STRING_WITH_SURROGATE = re.compile(r'[^"\n]*[\ud800-\udfff][^"\n]*')


def as_path(path: PathLike) -> Path:
    """Return a path that the user gave, with a leading ~ turned into the home folder."""
    return Path(os.path.expanduser(path))


def shipped(folder: str) -> Path:
    """Return the path of the bundled folder `models` or `data_schema`.

    These folders are inside the package in a wheel, and at the top of a checkout.
    """
    package = Path(__file__).parent
    if (package / folder).is_dir():
        return package / folder
    return package.parents[1] / folder


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's settings, which are not yet checked.

    The byte-order mark that Notepad adds is allowed.
    """
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path.name} is not valid TOML in UTF-8: {error}.") from None


def dump_toml(settings: Mapping[str, object]) -> str:
    """Return settings, or a tomlkit document, as TOML that can be saved in UTF-8."""
    text = tomlkit.dumps(settings)
    if invalid := _STRING_WITH_SURROGATE.search(text):
        raise InputError(
            f"{invalid[0]!a} is not valid Unicode, so no TOML file can hold it. Rename it."
        )
    return text


def inline_toml(value: Any) -> Item:
    """Return a value as a tomlkit item that stays on one line.

    By default, tomlkit would give each dictionary in it a [table] of its own.
    """
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: inline_toml(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(inline_toml(item) for item in value)
        return array
    return tomlkit.item(value)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, which takes the place of `path` once the block ends."""
    target = as_path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid4().hex[:8]}-{target.name}")
    try:
        yield temporary
        # Without this, a power cut could leave an empty file under the target's name.
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        error.filename = str(target)
        raise
    finally:
        temporary.unlink(missing_ok=True)
