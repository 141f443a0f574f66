"""What each sheet is a list of: sightings, marked animals, deaths or field days."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from resight.io.init import headings
from resight.io.init import identifier_columns as animals
from resight.io.init import time_columns as timing
from resight.io.init.draft import Basis
from resight.io.init.identifier_columns import Who
from resight.io.init.inventory import MOSTLY, Column, Sheet
from resight.io.init.time_columns import When
from resight.study import cells

_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")


class Listing(NamedTuple):
    """A sheet with a row for each thing that befell an animal."""

    sheet: Sheet
    who: Who
    when: When | None  # None if only the sheet's name gives the season

    @property
    def keys(self) -> list[Column]:
        """The columns that say who and when."""
        return [*self.who.columns, *(self.when.columns if self.when else [])]

    @property
    def is_yearly(self) -> bool:
        """Whether the sheet is named for a year."""
        return bool(_YEAR.search(self.sheet.name))

    def is_about(self, event: re.Pattern[str]) -> bool:
        """By the name of the sheet, or of its dates."""
        is_named = self.sheet.is_named(event) or bool(
            self.when and self.when.columns[0].is_named(event)
        )
        return is_named and not self.sheet.is_named(headings.RESIGHTING)


@dataclass(frozen=True)
class Arrangement:
    """The sheets that make a study of dated rows.

    The first of the `sightings` is the one whose columns are judged.
    """

    sightings: list[Listing]
    marking: Listing | None
    deaths: Listing | None
    effort: tuple[Sheet, When] | None

    @property
    def sheets(self) -> list[Sheet]:
        """All that are used."""
        listings = [one.sheet for one in (*self.sightings, self.marking, self.deaths) if one]
        return [*listings, self.effort[0]] if self.effort else listings

    def pooled(self, column: Column) -> Column:
        """A column of the first sheet of sightings, with the cells that the others have under its
        heading.
        """
        found = [own.cells for one in self.sightings if (own := one.sheet.column(column.name))]
        return Column(column.name, pd.concat(found, ignore_index=True))


def listing_of(sheet: Sheet) -> Listing | None:
    """The sheet as a list of sightings, if it says who and when."""
    who, when = animals.identifier(sheet), timing.time_of(sheet, headings.RESIGHTING)
    if who is None or sheet.has_histories:
        return None
    found = Listing(sheet, who, when)
    return found if when or found.is_yearly else None


def arrange(sheets: list[Sheet]) -> Arrangement | None:
    """Find the sightings, and then judge the other sheets by how they bear on those."""
    listings = [found for sheet in sheets if (found := listing_of(sheet))]
    if len(listings) == 1 and listings[0].when is None:
        return None
    main = max(listings, key=_merit_as_sightings, default=None)
    if main is None or (main.who.has_each_once and any(sheet.has_histories for sheet in sheets)):
        return None
    sightings = [
        main,
        *(
            found
            for sheet in sheets
            if sheet is not main.sheet and (found := _more_of(main, sheet))
        ),
    ]
    known = {name for one in sightings for name in one.who.names.unique()}

    rest = [sheet for sheet in sheets if all(sheet is not one.sheet for one in sightings)]
    rest = [
        sheet
        for sheet in rest
        if not sheet.is_named(headings.SUPERSEDED) and not sheet.has_histories
    ]
    deaths = _deaths(rest, known)
    rest = [sheet for sheet in rest if not (deaths and sheet is deaths.sheet)]
    marking = _marking(rest, known)
    rest = [sheet for sheet in rest if not (marking and sheet is marking.sheet)]
    return Arrangement(sightings, marking, deaths, _effort(rest))


def _merit_as_sightings(one: Listing) -> tuple[int, ...]:
    is_current = not one.sheet.is_named(headings.SUPERSEDED)
    is_of_living = not one.is_about(headings.DEATH)
    is_register = one.who.has_each_once and _is_named_as_register(one)
    is_other = one.sheet.is_named(headings.EFFORT) and one.who.basis is Basis.DOUBT
    says_so = one.sheet.is_named(headings.RESIGHTING)
    return (
        is_current,
        is_of_living,
        not is_other,
        not is_register,
        says_so,
        not one.who.has_each_once,
        one.sheet.size,
    )


def _is_named_as_register(one: Listing) -> bool:
    is_a_list = one.sheet.is_named(headings.REGISTER) and not one.sheet.is_named(
        headings.RESIGHTING
    )
    return one.is_about(headings.MARKING) or is_a_list


def _more_of(main: Listing, sheet: Sheet) -> Listing | None:
    """The sheet as further sightings, if it has the same columns for who and when and the reader
    can join the two.
    """
    keys = [own for column in main.keys if (own := sheet.column(column.name))]
    can_join = sheet.path == main.sheet.path or cells.header(sheet.title) == cells.header(
        main.sheet.title
    )
    if (
        len(keys) < len(main.keys)
        or not sheet.size
        or not can_join
        or sheet.is_named(headings.SUPERSEDED)
    ):
        return None
    count = len(main.who.columns)
    found = Listing(
        sheet,
        main.who._replace(columns=keys[:count]),
        main.when and main.when._replace(columns=keys[count:]),
    )
    if (
        found.is_about(headings.DEATH)
        or sheet.is_named(headings.RETAGGING)
        or not (found.when or found.is_yearly)
    ):
        return None
    # A marking is a sighting too, so only a register of all the animals need be kept apart.
    is_register = found.who.has_each_once and _is_named_as_register(found) and not found.is_yearly
    return None if is_register and not _is_named_as_register(main) else found


def _further(sheets: list[Sheet], known: set[str], event: re.Pattern[str]) -> list[Listing]:
    """Those of the sheets that say when this event befell some of the `known` animals."""
    timed = [(sheet, when) for sheet in sheets if (when := timing.time_of(sheet, event))]
    return [
        Listing(sheet, who, when)
        for sheet, when in timed
        if (who := animals.matching(sheet, known))
    ]


def _deaths(sheets: list[Sheet], known: set[str]) -> Listing | None:
    """A register of all the animals may have a date of death too, but is kept for the marking."""
    found = [one for one in _further(sheets, known, headings.DEATH) if one.is_about(headings.DEATH)]
    found = [
        one for one in found if one.sheet.is_named(headings.DEATH) or not _is_named_as_register(one)
    ]
    return max(found, key=lambda one: one.sheet.size, default=None)


def _marking(sheets: list[Sheet], known: set[str]) -> Listing | None:
    """It lists each animal once, and has most of those that are sighted."""

    def share(one: Listing) -> float:
        return len(known.intersection(one.who.names)) / len(known)

    once = [one for one in _further(sheets, known, headings.MARKING) if one.who.has_each_once]
    found = [one for one in once if share(one) >= (0.5 if _is_named_as_register(one) else MOSTLY)]
    return max(found, key=lambda one: (_is_named_as_register(one), share(one)), default=None)


def _effort(sheets: list[Sheet]) -> tuple[Sheet, When] | None:
    for sheet in sheets:
        if sheet.is_named(headings.EFFORT) and (when := timing.time_of(sheet, headings.EFFORT)):
            return sheet, when
    return None
