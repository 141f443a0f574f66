"""The reader for E-SURGE's "headed" format.

The first line has a heading for each field. `H:` heads the histories, or one occasion of them. `S:`
heads the frequencies of a group, `RC:` right-censoring, `$COV:` a factor and `COV:` a number. A
title may follow the colon, as in `H:1984` or `$COV:sex`.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.io.columns import surveys
from resight.io.histories.capture_histories import Histories, read_frequencies, split_histories
from resight.io.options import Options
from resight.io.programs import text_records
from resight.io.read_context import ReadContext
from resight.study import vocabulary
from resight.study.faults import Faults, source

_MAX_LEVELS = 12  # more distinct whole numbers under $COV: are likelier to be a measurement


class _Heading(NamedTuple):
    """A word of the header, such as `$COV:sex`."""

    position: int
    title: str
    has_dollar: bool


def recognises(text: str) -> bool:
    """Return whether a text opens as E-SURGE's files do, with a heading of histories."""
    opening = text_records.COMMENT.sub("", text[:10_000])
    return opening.lstrip().upper().startswith("H:")


def read(text: str, name: str, context: ReadContext) -> Histories:
    """Return the capture histories in the text of the file with this name."""
    lines = _split_lines(text_records.blank_comments(text, name))
    header = lines.pop(min(lines))
    headings = _parse_header(header, name)
    records = text_records.to_table(
        list(lines.values()), list(lines), name, context, n_fields=len(header)
    )

    occasions = headings["H"]
    if len(occasions) > 1:
        codes = records[[heading.position for heading in occasions]].to_numpy(str)
    else:
        codes = split_histories(records, records[occasions[0].position], context)

    frequencies = _read_frequencies(records, headings["S"], headings["RC"], context.faults)
    record, group = text_records.one_history_per_group(frequencies)
    rows = _read_covariates(records, headings["COV"], context).iloc[record]
    if len(headings["S"]) > 1:
        group_names = np.array(_group_names(headings["S"], context.options))
        rows = rows.assign(group=group_names[group])

    seasons = None
    if len(occasions) > 1:
        seasons = _seasons_from_titles([heading.title for heading in occasions], name, context)
    return Histories(rows, codes[record], frequencies.ravel(), seasons)


def _split_lines(text: str) -> dict[int, list[str]]:
    """Return the fields of each line that has any, by the line's number."""
    lines = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if content := line.strip(" \t;,"):
            lines[number] = re.split(r"[\s;,]+", content)
    return lines


def _parse_header(header: list[str], name: str) -> dict[str, list[_Heading]]:
    """Return the words of the header by kind: "H", "S", "RC" and "COV"."""
    headings: dict[str, list[_Heading]] = {"H": [], "S": [], "RC": [], "COV": []}
    for position, word in enumerate(header):
        prefix, _, title = word.partition(":")
        kind = prefix.upper().lstrip("$")
        if kind not in headings:
            raise InputError(
                f"{name}: the header may hold only H:, S:, RC: and $COV:name, but it is "
                f"{' '.join(header)}."
            )
        is_repeated = any(heading.title == title for heading in headings[kind])
        if kind == "COV" and title and is_repeated:
            raise InputError(
                f"{name}: the header has two covariates called {title}. Rename or remove one."
            )
        headings[kind].append(_Heading(position, title, has_dollar=prefix.startswith("$")))
    return headings


def _read_frequencies(
    records: pd.DataFrame, groups: list[_Heading], censoring: list[_Heading], faults: Faults
) -> np.ndarray:
    """Return the frequencies (records, groups). As in MARK, a censored record's are negative."""
    if groups:
        columns = [read_frequencies(records, records[group.position], faults) for group in groups]
        frequencies = np.column_stack(columns)
    else:
        frequencies = np.ones((len(records), 1), int)
    for heading in censoring:
        is_censored = read_frequencies(records, records[heading.position], faults) != 0
        frequencies = np.where(is_censored[:, None], -abs(frequencies), frequencies)
    return frequencies


def _read_covariates(
    records: pd.DataFrame, headings: list[_Heading], context: ReadContext
) -> pd.DataFrame:
    """Return the covariates of each record, with the names of the factors in `attrs["factors"]`."""
    names = {}
    for number, heading in enumerate(headings, start=1):
        names[heading.position] = heading.title or f"covariate_{number}"
    rows = text_records.read_covariates(records[list(names)].rename(columns=names), context)

    factors = []
    for heading in headings:
        name = names[heading.position]
        if heading.has_dollar and name in rows and _is_numbered_factor(rows, name, context):
            factors.append(name)
    rows.attrs = rows.attrs | {"factors": factors}
    return rows


def _is_numbered_factor(rows: pd.DataFrame, name: str, context: ReadContext) -> bool:
    """Return whether a field under `$COV:` holds numbers that are a factor's levels.

    People put measurements under that heading too. A field of text is a factor in any case.
    """
    options = context.options
    levels = {cell for cell in rows[name].unique() if not vocabulary.is_blank(cell)}
    if name in (options.covariates or ()) or not all(level.isdigit() for level in levels):
        return False
    if len(levels) <= _MAX_LEVELS or name in options.factors:
        context.note(source(rows), f"$COV:{name}", "a factor")
        return True
    context.guess(
        source(rows),
        subject=f"$COV:{name}",
        read_as="a number",
        doubt=f"$COV: marks a group, but it has {len(levels)} values",
        cure=f'covariates = ["{name}"] for a number, or factors = ["{name}"]',
    )
    return False


def _group_names(groups: list[_Heading], options: Options) -> list[str]:
    """Return the groups' names: from the setting `groups`, or their titles, or else 1, 2, 3."""
    if isinstance(options.groups, list) and len(options.groups) == len(groups):
        return options.groups
    return [group.title or str(number) for number, group in enumerate(groups, start=1)]


def _season_in_title(title: str) -> int | None:
    """Return the season in an occasion's title: 1984 for A1984, and 1985 for 1984/85."""
    match = re.search(r"(?P<first_year>\d{4})[/\-]\d\d+|\d+", title)
    if not match:
        return None
    if match["first_year"]:
        return int(match["first_year"]) + 1
    return int(match[0])


def _seasons_from_titles(titles: list[str], name: str, context: ReadContext) -> list[int] | None:
    """Return the seasons that the occasions' titles give, or None if they give none.

    The seasons of untitled occasions are filled in, if they just fit between the titled ones.
    """
    by_position = {}
    for position, title in enumerate(titles):
        season = _season_in_title(title)
        if season is not None:
            by_position[position] = season
    if not by_position or context.options.seasons:
        return None

    seasons = surveys.add_centuries(pd.Series(by_position))
    # The first season that each title implies, if no year is skipped.
    implied_firsts = (seasons - seasons.index).unique()
    if len(implied_firsts) == 1:
        return list(range(implied_firsts[0], implied_firsts[0] + len(titles)))
    if len(seasons) == len(titles) and (np.diff(seasons) > 0).all():
        return seasons.tolist()
    given_titles = [title for title in titles if title]
    context.guess(
        name,
        subject="the occasions",
        read_as="evenly spaced",
        doubt=f"Their labels ({listing(given_titles, 6)}) do not give each one a season",
        cure="seasons",
    )
    return None
