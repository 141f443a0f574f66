"""Warnings that point at the user's own line, however deep they arise."""

import warnings
from pathlib import Path

from resight.errors import ResightWarning

_PACKAGE = str(Path(__file__).parent)


def warn(message: str) -> None:
    """Give a reason to doubt a result."""
    warnings.warn(message, ResightWarning, skip_file_prefixes=(_PACKAGE,))
