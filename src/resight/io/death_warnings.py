"""Warnings that a user's files may hold dead recoveries which were not read as such.

The setting `dead` lists the codes for a death. It is None unless the user gives it, and `dead = []`
says that there are no deaths, which silences these warnings. `ReadContext.guess` words each one as
"read {subject} as {read_as}. {doubt}. To decide, set {cure}."
"""

import re
from pathlib import Path

import pandas as pd

from resight.errors import listing
from resight.io.columns import recognition, surveys
from resight.io.read_context import ReadContext
from resight.study import cells, deaths, schema, vocabulary
from resight.study.faults import cite_rows, source
from resight.study.lookups import Frames

_HEADING_ABOUT_DEATH = re.compile(
    r"((date|year|cause)_(of_)?)?(death|died|dead|found_dead|recovery)"
    r"(_(date|year|season|on|cause))?"
    r"|recovered_(on|in)"
)


def review_deaths(tables: Frames, context: ReadContext) -> None:
    """Warn of any sign of deaths in a study that has none, or else note when they were sought."""
    if "deaths" in tables:
        _note_when_deaths_were_sought(tables, context)
        return

    for kind in ("animals", "sightings"):
        if kind in tables:
            covariates = [name for name in tables[kind] if name not in schema.fields(kind)]
            _warn_of_death_columns(tables[kind], covariates, context)
    options = context.options
    # If the study was cut to a `span` of seasons, its deaths may all lie outside that.
    if options.dead and "animals" in tables and not options.span:
        context.guess(
            source(tables["animals"]),
            subject="the records",
            read_as="holding no death",
            doubt=f"No history, status or fate holds {listing(options.dead)}",
            cure="dead to the file's own codes, or columns.status",
        )


def warn_of_unused_columns(rows: pd.DataFrame, context: ReadContext) -> None:
    """Warn of unused columns that may record deaths, in rows of sightings that report none.

    A column that holds a word such as "dead" is skipped, because it has had its warning already.
    """
    names = []
    for name in rows:
        if not recognition.is_unused(name):
            continue
        says_dead = cells.where(rows[name], vocabulary.means_dead)
        if not says_dead.any():
            names.append(name)
    _warn_of_death_columns(rows, names, context)


def warn_of_file_beside(path: Path, tables: Frames, context: ReadContext) -> None:
    """Warn if a file whose animals have no deaths lies beside a file that is called "deaths"."""
    if "animals" not in tables or "deaths" in tables or context.options.dead is not None:
        return
    for neighbour in path.parent.glob("[Dd]eaths.*"):
        context.guess(
            neighbour.name,
            subject="the file",
            read_as="no part of the study",
            doubt=f"But it lies beside {path.name}",
            cure=f'deaths = "{neighbour.name}" for rows of sightings; or dead = []',
        )


def _note_when_deaths_were_sought(tables: Frames, context: ReadContext) -> None:
    """Record, in the study's audit, the intervals for which `deaths_sought` is taken to be 1."""
    is_sought = deaths.sought(tables)
    seasons = surveys.spell(is_sought.index[is_sought].to_numpy()) or "no season"
    after_last = "so also" if is_sought.iloc[-1] else "but not"
    read_as = f"1 in the intervals that open in {seasons}, {after_last} after the last season"
    context.note(source(tables["deaths"]), "deaths_sought", read_as)


def _warn_of_death_columns(table: pd.DataFrame, names: list[str], context: ReadContext) -> None:
    """Warn of each of these columns that seems to record deaths, in a study that has none."""
    if context.options.dead == []:
        return
    for name in names:
        if _HEADING_ABOUT_DEATH.fullmatch(recognition.heading_key(name)):
            may_be_dead = cells.where(table[name], vocabulary.is_positive)
        else:
            may_be_dead = cells.where(table[name], vocabulary.means_dead)
        if may_be_dead.any():
            context.guess(
                source(table),
                subject=f"the column {recognition.heading(name)} ({cite_rows(table, may_be_dead)})",
                read_as="no deaths",
                doubt="But it may record deaths, and the study has none",
                cure="deaths to a table of them, or add a file called deaths; or dead = []",
            )
