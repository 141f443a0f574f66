"""A study.toml in the making, in which each line knows why it is there and how sure it is."""

import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any

import tomlkit

from resight.files import dump_toml, inline_toml
from resight.io.study_settings import TO_CHECK

# A setting's name, as "columns.animal". It is given in parts if one of them is the user's text.
type Key = str | tuple[str, ...]

_LINE_WIDTH = 116


class Basis(Enum):
    """The reason why a line stands in the file. The value opens the line's comment."""

    FACT = ""
    GUESS = "GUESS: "  # made on good evidence
    DOUBT = "GUESS, TO CHECK: "  # the reader warns of it, until the user has checked
    OFFER = "If you know, say "  # the data cannot tell, and the study can be read without it
    NEED = "FILL IN: "  # the data cannot tell, and the study cannot be read without it


@dataclass(frozen=True)
class Line:
    """A setting with its reason, or a reason alone if there is no `key`."""

    basis: Basis
    why: str
    key: tuple[str, ...] = ()
    value: object = None

    @property
    def in_force(self) -> bool:
        """Whether the reader obeys this line. Any other setting stands behind a #."""
        return bool(self.key) and self.basis not in (Basis.OFFER, Basis.NEED)

    def is_under(self, key: Key) -> bool:
        """Return whether this line is the given setting, or one within it."""
        parts = _split_key(key)
        return self.key[: len(parts)] == parts

    def to_toml(self, folder: Path) -> str:
        """Return the line's comment and setting, as they stand in a file in this folder."""
        text = ""
        if self.why:
            text += f"\n{comment(self.basis.value + self.why)}\n"
        if self.key:
            value = _spell_paths(self.value, lambda path: _relative_path(path, folder))
            # The key is dotted, so that the line means the same wherever it stands.
            setting = tomlkit.document()
            setting.append(tomlkit.key(list(self.key)), inline_toml(value))
            text += dump_toml(setting) if self.in_force else f"# {dump_toml(setting)}"
        return text


@dataclass
class Draft:
    """The lines of a study.toml, in order."""

    lines: list[Line] = field(default_factory=list)

    def add(self, basis: Basis, key: Key, value: object, why: str = "") -> None:
        """Add a setting. A setting with no reason shares that of the line above."""
        self.lines.append(Line(basis, why, _split_key(key), value))

    def remark(self, why: str, basis: Basis = Basis.FACT) -> None:
        """Add a comment that belongs to no setting."""
        self.lines.append(Line(basis, why))

    def has(self, key: Key) -> bool:
        """Return whether this setting, or any within it, is in force."""
        return any(line.in_force and line.is_under(key) for line in self.lines)

    def needs(self, key: Key) -> bool:
        """Return whether the user must fill in this setting."""
        return any(line.basis is Basis.NEED and line.is_under(key) for line in self.lines)

    def withdraw(self, key: Key) -> None:
        """Put this setting, and any within it, behind a #."""
        for position, line in enumerate(self.lines):
            if line.is_under(key):
                self.lines[position] = replace(line, basis=Basis.OFFER)

    def explained(self, *bases: Basis) -> list[Line]:
        """Return the lines that have one of these bases, and give a reason."""
        return [line for line in self.lines if line.basis in bases and line.why]

    def settings(self) -> dict[str, Any]:
        """Return the settings that the reader would find in the file, but with whole paths."""
        settings: dict[str, Any] = {}
        for line in self.lines:
            if not line.in_force:
                continue
            table = settings
            for name in line.key[:-1]:
                table = table.setdefault(name, {})
            table[line.key[-1]] = _spell_paths(line.value, str)
        return settings

    def text(self, folder: Path) -> str:
        """Return the file, as it is to stand in this folder."""
        text = "".join(line.to_toml(folder) for line in self.lines)
        if doubts := self.explained(Basis.DOUBT):
            advice = (
                "validate and fit warn of each of these. Delete a line once you have checked it."
            )
            to_check = tomlkit.array()
            to_check.extend(_printable(line.why) for line in doubts)
            text += f"\n{comment(advice)}\n"
            text += dump_toml({TO_CHECK: to_check.multiline(True)})
        return text.lstrip()


def _printable(text: str) -> str:
    """Return text on one line, with no character that a terminal or a TOML comment would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


def wrapped(text: str, first: str, later: str) -> str:
    """Return any text as lines of a readable length, behind a `first` margin and a `later` one."""
    return textwrap.fill(
        _printable(text),
        width=_LINE_WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
    )


def comment(text: str) -> str:
    """Return any text as the lines of a TOML comment."""
    return wrapped(text, first="# ", later="# ")


def quoted(text: str) -> str:
    """Return the user's own text in quotes, as it would be typed in a setting."""
    return tomlkit.string(text).as_string()


def _split_key(key: Key) -> tuple[str, ...]:
    return tuple(key.split(".")) if isinstance(key, str) else key


def _spell_paths(value: object, spell: Callable[[Path], str]) -> object:
    """Return a value, or a list of values, with each path turned into text."""
    if isinstance(value, list):
        return [_spell_paths(item, spell) for item in value]
    return spell(value) if isinstance(value, Path) else value


def _relative_path(path: Path, folder: Path) -> str:
    """Return a path as seen from a folder, or whole if it is on another drive.

    A link to a file keeps its own name, whose suffix says what kind of file it is.
    """
    target = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    folder = folder.resolve()
    if target.drive != folder.drive:
        return target.as_posix()
    return Path(os.path.relpath(target, folder)).as_posix()
