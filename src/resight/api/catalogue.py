"""The bundled model files.

This module imports nothing heavy, so that `resight models` is quick.
"""

from pathlib import Path

from resight.errors import unknown
from resight.files import PathLike, as_path, shipped


def bundled() -> dict[str, Path]:
    """Return the path of each bundled model file, by the model's name."""
    paths = sorted(shipped("models").rglob("*.toml"), key=lambda path: path.name)
    return {path.stem: path for path in paths}


def find(name: PathLike) -> Path:
    """Return the user's own model file, or else the bundled one of this name."""
    path = as_path(name)
    if path.is_file():
        return path
    models = bundled()
    if str(name) not in models:
        raise unknown("model file or bundled model", name, models)
    return models[str(name)]
