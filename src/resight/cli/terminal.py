"""Tables and progress on the terminal."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from resight.errors import ResightWarning

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 40  # of one table


def show(table: pd.DataFrame) -> None:
    """Print it, with a blank line below."""
    print(
        table.rename_axis(index=None).to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n"
    )


@contextmanager
def step(doing: str, logged: bool = True) -> Iterator[None]:
    """Show what is being done: on a terminal with a spinner, and elsewhere as one line if it is to
    be `logged`.
    """
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status(doing):
            yield
        return
    if logged:
        announce(doing)
    yield


def announce(doing: str) -> None:
    """Name a step that shows its own progress."""
    sys.stdout.flush()
    print(f"{doing}...", file=sys.stderr, flush=True)


def without_warnings() -> warnings.catch_warnings[None]:
    """For a step whose warnings are given afterwards, in the verdict."""
    return warnings.catch_warnings(action="ignore", category=ResightWarning)
