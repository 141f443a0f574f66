"""Finding the files that ship with resight, and writing files safely."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

from resight.errors import InputError

type PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a path that the user gave, with a leading ~ turned into the home folder."""
    return Path(os.path.expanduser(path))


def shipped(folder: str) -> Path:
    """`models` or `data_schema`: inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parents[1] / folder


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's settings, which are not yet checked.

    The byte-order mark that Notepad adds is allowed.
    """
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path.name} is not valid TOML in UTF-8: {error}.") from None


def toml_key(key: str) -> str:
    """A key as TOML writes it: bare if it can be, and else in quotes."""
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else toml_value(key)


def toml_value(value: object) -> str:
    """Text, a number, or a list or table of them, as TOML on one line."""
    if isinstance(value, dict):
        return (
            "{ "
            f"{', '.join(f'{toml_key(key)} = {toml_value(item)}' for key, item in value.items())} "
            "}"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return str(float(value))  # JSON spells inf and nan otherwise
    written = json.dumps(value, ensure_ascii=False)
    if re.search(r"[\ud800-\udfff]", written):
        raise InputError(f"{value!a} is not valid Unicode, so no TOML file can hold it. Rename it.")
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in written)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is whole."""
    target = as_path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid4().hex[:8]}-{target.name}")
    try:
        yield draft
        with draft.open("r+b") as file:
            # or else a power cut could leave an empty file under the old name
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        error.filename = str(target)
        raise
    finally:
        draft.unlink(missing_ok=True)
