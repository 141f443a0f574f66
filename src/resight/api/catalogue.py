"""The bundled model files. It imports nothing heavy, so that `resight models` is quick."""

from pathlib import Path

from resight.errors import unknown
from resight.files import PathLike, as_path, shipped


def bundled() -> dict[str, Path]:
    """Each by its name."""
    return {path.stem: path for path in sorted(shipped("models").glob("*.toml"))}


def find(name: PathLike) -> Path:
    """The user's own file, or else the bundled one of this name."""
    if as_path(name).is_file():
        return as_path(name)
    if str(name) not in bundled():
        raise unknown("model file or bundled model", name, bundled())
    return bundled()[str(name)]
