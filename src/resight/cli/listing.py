"""The commands `models` and `comment-rules`, which print files to start from."""

from __future__ import annotations

from typing import Annotated

import typer

from resight.api import catalogue
from resight.files import read_toml


def models(name: Annotated[str | None, typer.Argument(metavar="NAME")] = None) -> None:
    """List the bundled models, or print one to start from."""
    if name:
        print(catalogue.find(name).read_text(encoding="utf-8"), end="")
        return
    for model_name, path in catalogue.bundled().items():
        description = read_toml(path)["description"]
        print(f"{model_name:26}{description}")


def comment_rules() -> None:
    """Print the rules that code field comments, to start your own from."""
    from resight.io.sightings.comments import DEFAULT_RULES

    print(DEFAULT_RULES.read_text(encoding="utf-8"), end="")
