"""A file of settings in the making, in which each line knows why it is there and how sure it is."""

import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any

from resight.files import toml_key, toml_value
from resight.io.reading import TO_CHECK

# as "columns.animal"; or in parts, if one of them is the user's text
type Key = str | tuple[str, ...]


class Basis(Enum):
    """Why a line stands in the file. The value opens its comment."""

    FACT = ""
    GUESS = "GUESS: "  # on good evidence
    DOUBT = "GUESS, TO CHECK: "  # the reader warns of it, until the user has checked
    OFFER = "If you know, say "  # the data cannot tell, and the study can be read without it
    NEED = "FILL IN: "  # the data cannot tell, and the study cannot


@dataclass(frozen=True)
class Line:
    """One setting with its reason; or the reason alone, if it has no `key`."""

    basis: Basis
    why: str
    key: tuple[str, ...] = ()
    value: object = None

    @property
    def in_force(self) -> bool:
        """Whether the reader obeys it. The others stand behind a #."""
        return bool(self.key) and self.basis not in (Basis.OFFER, Basis.NEED)

    def setting(self, folder: Path) -> str:
        """As TOML, for a file in this folder.

        Keys are dotted, so that a line means the same wherever it stands.
        """
        value = _with_paths(self.value, lambda path: _path_from(folder, path))
        return f"{'.'.join(map(toml_key, self.key))} = {toml_value(value)}"


@dataclass
class Draft:
    """The lines of a `study.toml`, in order."""

    lines: list[Line] = field(default_factory=list)

    def add(self, basis: Basis, key: Key, value: object, why: str = "") -> None:
        """Add a setting. One with no reason shares that of the line above."""
        self.lines.append(Line(basis, why, _parts(key), value))

    def remark(self, why: str, basis: Basis = Basis.FACT) -> None:
        """Add a comment that belongs to no setting."""
        self.lines.append(Line(basis, why))

    def has(self, key: Key) -> bool:
        """Whether this setting, or any below it, is in force."""
        return any(line.in_force and _is_under(line, key) for line in self.lines)

    def withdraw(self, key: Key) -> None:
        """Put this setting, and any below it, behind a #."""
        self.lines = [
            replace(line, basis=Basis.OFFER) if _is_under(line, key) else line
            for line in self.lines
        ]

    def explained(self, *bases: Basis) -> list[Line]:
        """The lines on any of these bases that give a reason."""
        return [line for line in self.lines if line.basis in bases and line.why]

    def settings(self) -> dict[str, Any]:
        """What the reader would find in the file, but with whole paths."""
        found: dict[str, Any] = {}
        for line in self.lines:
            if line.in_force:
                table = found
                for name in line.key[:-1]:
                    table = table.setdefault(name, {})
                table[line.key[-1]] = _with_paths(line.value, str)
        return found

    def text(self, folder: Path) -> str:
        """The file, as it is to stand in this folder."""
        written = []
        for line in self.lines:
            if line.why:
                written += ["", comment(line.basis.value + line.why)]
            if line.key:
                written.append(
                    line.setting(folder) if line.in_force else f"# {line.setting(folder)}"
                )
        if doubts := self.explained(Basis.DOUBT):
            written += [
                "",
                comment(
                    "validate and fit warn of each of these. Delete a line once you have checked "
                    "it."
                ),
            ]
            written += [
                f"{TO_CHECK} = [",
                *(f"    {toml_value(plain(line.why))}," for line in doubts),
                "]",
            ]
        return "\n".join(written).lstrip() + "\n"


def plain(text: str) -> str:
    """On one line, with no character that a terminal or a TOML comment would act on."""
    return "".join(char if char.isprintable() else " " for char in text)


def wrapped(text: str, first: str, later: str) -> str:
    """Any text as lines of a readable length, behind these margins."""
    return textwrap.fill(
        plain(text), 116, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )


def comment(text: str) -> str:
    """Any text as a TOML comment."""
    return wrapped(text, "# ", "# ")


def quoted(*names: str) -> str:
    """The user's own words, as they would be typed in a setting."""
    return " + ".join(map(toml_value, names))


def _parts(key: Key) -> tuple[str, ...]:
    return tuple(key.split(".")) if isinstance(key, str) else key


def _is_under(line: Line, key: Key) -> bool:
    return line.key[: len(_parts(key))] == _parts(key)


def _with_paths(value: object, spell: Callable[[Path], str]) -> object:
    if isinstance(value, list):
        return [_with_paths(item, spell) for item in value]
    return spell(value) if isinstance(value, Path) else value


def _path_from(folder: Path, path: Path) -> str:
    """A link keeps its own name, whose suffix says what kind of file it is."""
    whole = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    if whole.drive != folder.resolve().drive:
        return whole.as_posix()
    return Path(os.path.relpath(whole, folder.resolve())).as_posix()
