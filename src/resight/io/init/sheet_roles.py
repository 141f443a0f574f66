"""Guessing what each sheet is a list of: sightings, marked animals, deaths or field days.

A *register* is a sheet that lists each marked animal once.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from resight.io.init import headings
from resight.io.init.draft import Basis
from resight.io.init.headings import Topic
from resight.io.init.identifier_columns import Identifier, find_identifier, match_identifier
from resight.io.init.inventory import MOST, Column, Sheet
from resight.io.init.time_columns import TimeColumns, find_time_columns
from resight.study import cells

_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_MIN_SHARE_IN_NAMED_REGISTER = 0.5  # of the sighted animals; any other sheet must have most of them


class EventSheet(NamedTuple):
    """A sheet with a row for each thing that befell an animal, and its columns for who and when."""

    sheet: Sheet
    identifier: Identifier
    time: TimeColumns | None  # None if only the sheet's name gives the season

    @property
    def key_columns(self) -> list[Column]:
        """The columns that say who and when."""
        time_columns = self.time.columns if self.time else []
        return self.identifier.columns + time_columns

    @property
    def is_named_for_a_year(self) -> bool:
        """Whether the sheet's name has a year in it."""
        return bool(_YEAR.search(self.sheet.name))

    @property
    def has_time(self) -> bool:
        """Whether a column, or the sheet's name, says when."""
        return self.time is not None or self.is_named_for_a_year

    @property
    def is_named_as_register(self) -> bool:
        """Whether the sheet's wording says that it lists the marked animals."""
        if self.sheet.is_about(headings.RESIGHTING):
            return False
        return self.is_about(headings.MARKING) or self.sheet.is_about(headings.REGISTER)

    @property
    def is_register(self) -> bool:
        """Whether the sheet is named as a register, and has each animal once."""
        return self.identifier.has_each_once and self.is_named_as_register

    def is_about(self, event: Topic) -> bool:
        """Return whether the name of the sheet, or of its dates, is about this event.

        A sheet that is named for resightings is about no other event.
        """
        if self.sheet.is_about(headings.RESIGHTING):
            return False
        dates_are_about_it = self.time is not None and self.time.first.is_about(event)
        return self.sheet.is_about(event) or dates_are_about_it


class EffortSheet(NamedTuple):
    """A sheet that lists the field work, and its columns that say when."""

    sheet: Sheet
    time: TimeColumns


@dataclass(frozen=True)
class SheetRoles:
    """The sheets that make a study of rows of sightings."""

    sightings: list[EventSheet]
    marking: EventSheet | None
    deaths: EventSheet | None
    effort: EffortSheet | None

    @property
    def main(self) -> EventSheet:
        """The sheet of sightings whose columns are judged."""
        return self.sightings[0]

    @property
    def in_use(self) -> list[EventSheet | EffortSheet]:
        """Every sheet that has a role, with its columns."""
        candidates = [*self.sightings, self.marking, self.deaths, self.effort]
        return [candidate for candidate in candidates if candidate is not None]

    @property
    def sheets(self) -> list[Sheet]:
        """Every sheet that has a role."""
        return [used.sheet for used in self.in_use]

    def pool(self, column: Column) -> Column:
        """Return a column of the main sheet, with its cells from every sheet of sightings."""
        parts = []
        for events in self.sightings:
            if same_column := events.sheet.column(column.name):
                parts.append(same_column.cells)
        return Column(column.name, pd.concat(parts, ignore_index=True))


def as_sightings(sheet: Sheet) -> EventSheet | None:
    """Return a sheet as a list of sightings, or None if it does not say who and when."""
    identifier = find_identifier(sheet)
    if identifier is None or sheet.has_histories:
        return None
    events = EventSheet(sheet, identifier, find_time_columns(sheet, headings.RESIGHTING))
    return events if events.has_time else None


def assign_roles(sheets: list[Sheet]) -> SheetRoles | None:
    """Find the sightings, and judge the other sheets by how they bear on those.

    Returns None if the study is not in rows of sightings.
    """
    main = _choose_main_sheet(sheets)
    if main is None:
        return None
    sightings = [main]
    unused = []
    for sheet in sheets:
        if sheet is main.sheet:
            continue
        if more := _as_more_sightings(sheet, main):
            sightings.append(more)
        elif not sheet.is_about(headings.SUPERSEDED) and not sheet.has_histories:
            unused.append(sheet)

    sighted: set[str] = set()
    for events in sightings:
        sighted.update(events.identifier.names.unique())
    deaths = _find_deaths(unused, sighted)
    if deaths:
        unused.remove(deaths.sheet)
    marking = _find_marking(unused, sighted)
    if marking:
        unused.remove(marking.sheet)
    return SheetRoles(sightings, marking, deaths, _find_effort(unused))


def _choose_main_sheet(sheets: list[Sheet]) -> EventSheet | None:
    """Return the likeliest sheet of sightings, if any is likely enough."""
    candidates = []
    for sheet in sheets:
        if events := as_sightings(sheet):
            candidates.append(events)
    # A year in a sheet's name gives its season only if there are several such sheets.
    if not candidates or (len(candidates) == 1 and candidates[0].time is None):
        return None
    main = max(candidates, key=_merit_as_sightings)
    if main.identifier.has_each_once and any(sheet.has_histories for sheet in sheets):
        return None
    return main


class _Merit(NamedTuple):
    """The evidence that a sheet holds the sightings. An earlier field counts for more."""

    is_current: bool
    is_of_the_living: bool
    is_no_list_of_effort: bool
    is_no_register: bool
    is_named_for_sightings: bool
    repeats_animals: bool
    n_rows: int


def _merit_as_sightings(events: EventSheet) -> _Merit:
    sheet = events.sheet
    is_effort = sheet.is_about(headings.EFFORT) and events.identifier.basis is Basis.DOUBT
    return _Merit(
        is_current=not sheet.is_about(headings.SUPERSEDED),
        is_of_the_living=not events.is_about(headings.DEATH),
        is_no_list_of_effort=not is_effort,
        is_no_register=not events.is_register,
        is_named_for_sightings=sheet.is_about(headings.RESIGHTING),
        repeats_animals=not events.identifier.has_each_once,
        n_rows=sheet.n_rows,
    )


def _as_more_sightings(sheet: Sheet, main: EventSheet) -> EventSheet | None:
    """Return a sheet as further sightings, if it has the main sheet's columns for who and when."""
    # The reader takes the same sheets from every workbook, so only those can be joined.
    has_same_title = cells.name_key(sheet.title) == cells.name_key(main.sheet.title)
    can_join = sheet.path == main.sheet.path or has_same_title
    if not can_join or not sheet.n_rows or sheet.is_about(headings.SUPERSEDED, headings.RETAGGING):
        return None
    columns = []
    for main_column in main.key_columns:
        column = sheet.column(main_column.name)
        if column is None:
            return None
        columns.append(column)

    n_identifiers = len(main.identifier.columns)
    identifier = main.identifier._replace(columns=columns[:n_identifiers])
    time = TimeColumns(columns[n_identifiers:], main.time.is_date) if main.time else None
    events = EventSheet(sheet, identifier, time)
    if events.is_about(headings.DEATH) or not events.has_time:
        return None
    # A marking is a sighting too, so only a register of all the animals need be kept apart.
    if events.is_register and not events.is_named_for_a_year and not main.is_named_as_register:
        return None
    return events


def _sheets_of_event(sheets: list[Sheet], sighted: set[str], event: Topic) -> list[EventSheet]:
    """Return the sheets that may say when this event befell some of the `sighted` animals."""
    matches = []
    for sheet in sheets:
        time = find_time_columns(sheet, event)
        identifier = match_identifier(sheet, sighted) if time else None
        if identifier:
            matches.append(EventSheet(sheet, identifier, time))
    return matches


def _find_deaths(sheets: list[Sheet], sighted: set[str]) -> EventSheet | None:
    """Return the longest list of deaths.

    A register may have a date of death too, but is kept for the marking.
    """
    candidates = []
    for events in _sheets_of_event(sheets, sighted, headings.DEATH):
        is_for_marking = events.is_named_as_register and not events.sheet.is_about(headings.DEATH)
        if events.is_about(headings.DEATH) and not is_for_marking:
            candidates.append(events)
    return max(candidates, key=lambda events: events.sheet.n_rows, default=None)


def _find_marking(sheets: list[Sheet], sighted: set[str]) -> EventSheet | None:
    """Return the sheet that lists each animal once, and has most of those that are `sighted`."""

    def share_of_sighted(events: EventSheet) -> float:
        return len(sighted.intersection(events.identifier.names)) / len(sighted)

    def merit(events: EventSheet) -> tuple[bool, float]:
        return events.is_named_as_register, share_of_sighted(events)

    candidates = []
    for events in _sheets_of_event(sheets, sighted, headings.MARKING):
        min_share = _MIN_SHARE_IN_NAMED_REGISTER if events.is_named_as_register else MOST
        if events.identifier.has_each_once and share_of_sighted(events) >= min_share:
            candidates.append(events)
    return max(candidates, key=merit, default=None)


def _find_effort(sheets: list[Sheet]) -> EffortSheet | None:
    """Return the first sheet that is named for the field work, and has dates or seasons."""
    for sheet in sheets:
        if sheet.is_about(headings.EFFORT) and (time := find_time_columns(sheet, headings.EFFORT)):
            return EffortSheet(sheet, time)
    return None
