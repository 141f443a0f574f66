"""The errors and warnings of resight, and small functions that word their messages."""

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
    """Put a file's or a model's name before the message of an `InputError` raised in the block.

    A subclass, such as `StudyError`, passes unchanged, because it names its own files.
    """
    try:
        yield
    except InputError as error:
        if type(error) is InputError:
            raise InputError(f"{place}: {error}") from None
        raise


def listing(names: Iterable[object], most: int = 30) -> str:
    """Return the names with commas between them. Names beyond the first `most` are only counted."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most} more"
    return shown


def plural(count: int, noun: str) -> str:
    """Return the noun as it is written after a count: "fault" for one, and otherwise "faults"."""
    return noun if count == 1 else f"{noun}s"


def unknown(kind: str, name: object, known: Iterable[object], place: str = "") -> InputError:
    """Return an error for a name that does not exist, which lists the `known` names.

    The message suggests the nearest of them, and opens with `place` if that is given.
    """
    known_names = [str(option) for option in known]
    nearest = difflib.get_close_matches(str(name).lower(), known_names, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    opening = f"{place}: there" if place else "There"
    choices = listing(known_names) or "(none)"
    return InputError(f"{opening} is no {kind} '{name}'.{hint} Choose from: {choices}.")
