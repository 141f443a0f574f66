"""What the reader says of a study's deaths: when they were sought, or which may have gone unread."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from resight.errors import listing
from resight.io.columns import surveys
from resight.io.read_context import Reading
from resight.io.sightings import roles
from resight.study import cells, deaths, schema
from resight.study import vocabulary as words
from resight.study.faults import cite, source
from resight.study.tallies import Frames

_ABOUT_DEATH = re.compile(
    r"((date|year|cause)_(of_)?)?(death|died|dead|found_dead|recovery)(_(date|year|season|on|cause))?|recovered_(on|in)"
)


def of_tables(tables: Frames, reading: Reading) -> None:
    """For a study that has passed its checks."""
    if "deaths" in tables:
        _note_when_deaths_were_sought(tables, reading)
    else:
        _warn_of_unread_deaths(tables, reading)


def of_unused_columns(rows: pd.DataFrame, reading: Reading) -> None:
    """For rows of sightings that report no death.

    A column that spells one out has had its warning already.
    """
    unused = [name for name in rows if name.startswith(roles.OTHER)]
    _warn_of_columns(
        rows,
        [name for name in unused if not cells.where(rows[name], words.means_dead).any()],
        reading,
    )


def of_neighbours(path: Path, reading: Reading) -> None:
    """For one file that holds no deaths."""
    if reading.options.dead is None:
        for other in path.parent.glob("[Dd]eaths.*"):
            cure = f'deaths = "{other.name}" for rows of sightings; or dead = []'
            reading.guess(
                other.name,
                "the file",
                "no part of the study",
                f"But it lies beside {path.name}",
                cure,
            )


def _note_when_deaths_were_sought(tables: Frames, reading: Reading) -> None:
    when = deaths.sought(tables)
    opening = surveys.spell(when.index[when].to_numpy()) or "no season"
    after_last = "so also" if when.iloc[-1] else "but not"
    read_as = f"1 in the intervals that open in {opening}, {after_last} after the last season"
    reading.note(source(tables["deaths"]), "deaths_sought", read_as)


def _warn_of_unread_deaths(tables: Frames, reading: Reading) -> None:
    for kind in tables.keys() & {"animals", "sightings"}:
        _warn_of_columns(
            tables[kind],
            [name for name in tables[kind] if name not in schema.fields(kind)],
            reading,
        )
    if reading.options.dead and "animals" in tables and not reading.options.span:
        doubt = f"No history, status or fate holds {listing(reading.options.dead)}"
        reading.guess(
            source(tables["animals"]),
            "the records",
            "holding no death",
            doubt,
            "dead to the file's own codes, or columns.status",
        )


def _warn_of_columns(table: pd.DataFrame, names: Iterable[str], reading: Reading) -> None:
    """In a study that has no deaths, these columns may have been meant to give them."""
    for name in names:
        title = name.removeprefix(roles.OTHER)
        is_about_death = _ABOUT_DEATH.fullmatch(cells.header(title).strip("?_"))
        speaks = cells.where(table[name], _says_something if is_about_death else words.means_dead)
        if speaks.any() and reading.options.dead != []:
            doubt = "But it may record deaths, and the study has none"
            cure = "deaths to a table of them, or add a file called deaths; or dead = []"
            reading.guess(
                source(table),
                f"the column {title} ({cite(table, speaks)})",
                "no deaths",
                doubt,
                cure,
            )


def _says_something(cell: str) -> bool:
    return not (words.is_blank(cell) or words.means_no(cell))
