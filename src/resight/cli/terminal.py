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

MAX_ROWS = 40  # that are printed of a long table


def print_table(table: pd.DataFrame) -> None:
    """Print a table to three decimal places, with a blank line below."""
    print(table.to_string(float_format="{:.3f}".format, na_rep=""), end="\n\n")


@contextmanager
def step(description: str, logged: bool = True) -> Iterator[None]:
    """Show what is being done while the block runs.

    A terminal shows a spinner. Anything else gets one line, if the step is to be `logged`.
    """
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status(description):
            yield
        return
    if logged:
        announce(description)
    yield


def announce(description: str) -> None:
    """Name a step that shows its own progress."""
    sys.stdout.flush()
    print(f"{description}...", file=sys.stderr, flush=True)


def without_warnings() -> warnings.catch_warnings[None]:
    """Silence resight's warnings, for a step whose doubts are given afterwards in the verdict."""
    return warnings.catch_warnings(action="ignore", category=ResightWarning)
