"""What resight raises and warns."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_PACKAGE_FOLDER = str(Path(__file__).parent)


class InputError(ValueError):
    """Something is wrong with the data, the model or an argument.

    The message names the place and the cure.
    """


class ResightWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Give a reason to doubt a result, as a warning that points at the user's own line."""
    warnings.warn(message, ResightWarning, skip_file_prefixes=(_PACKAGE_FOLDER,))


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Put a file's or a model's name before any complaint, but for a fault in a study, which names
    its own.
    """
    try:
        yield
    except InputError as error:
        if type(error) is InputError:
            raise InputError(f"{place}: {error}") from None
        raise


def listing(names: Iterable[object], most: int = 30) -> str:
    """Names with commas between them. Those beyond the first `most` are only counted."""
    words = [str(name) for name in names]
    shown = ", ".join(words[:most])
    if len(words) > most:
        return f"{shown} and {len(words) - most} more"
    return shown


def plural(count: int, noun: str) -> str:
    """The noun as it is written for so many: "fault" for one, and otherwise "faults"."""
    return noun if count == 1 else f"{noun}s"


def unknown(kind: str, name: object, known: Iterable[object], place: str = "") -> InputError:
    """An error for a name that does not exist, with the nearest one and all that do."""
    names = [str(option) for option in known]
    near = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean '{near[0]}'?" if near else ""
    opening = f"{place}: there" if place else "There"
    return InputError(
        f"{opening} is no {kind} '{name}'.{hint} Choose from: {listing(names) or '(none)'}."
    )
