"""The settings for rows of sightings, and for the tables that go with them."""

import pandas as pd

from resight.errors import listing
from resight.io.init import headings
from resight.io.init import other_columns as details
from resight.io.init import time_columns as timing
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.inventory import Column, Sheet, in_words, names_of
from resight.io.init.sheet_roles import Arrangement, Listing
from resight.io.init.time_columns import When
from resight.study import cells
from resight.study import vocabulary as words


def add_records(found: Arrangement, draft: Draft) -> None:
    """Say where the sightings are, who and when they are of, what else they record, and what goes
    with them.
    """
    main = found.sightings[0]
    _add_place(found.sightings, draft)
    basis = f" That is from {main.sheet} alone." if len(found.sightings) > 1 else ""
    draft.add(main.who.basis, "columns.animal", names_of(main.who.columns), main.who.why + basis)
    _add_time(main, draft)
    spans_new_year = _add_seasons(found, draft)
    details.add_details(found, draft)
    if found.marking:
        _add_marking(found.marking, main.sheet, spans_new_year, draft)
    if found.deaths:
        _add_deaths(found.deaths, main.sheet, draft)
    if found.effort:
        _add_effort(*found.effort, main.sheet, draft)
    elif main.when and main.when.is_date:
        draft.remark(
            "There is no list of field days, so they are taken to be the dates that have any row."
        )
    if unheaded := sorted(
        {number for sheet in found.sheets if sheet.title for number in sheet.unheaded}
    ):
        draft.add(
            Basis.GUESS,
            "ignore_columns",
            unheaded,
            "These columns have no heading, and are taken for jottings.",
        )


def _add_place(sightings: list[Listing], draft: Draft) -> None:
    sheets = sorted((one.sheet for one in sightings), key=lambda sheet: sheet.name)
    paths = list(dict.fromkeys(sheet.path for sheet in sheets))
    titles = list(dict.fromkeys(sheet.title for sheet in sheets if sheet.title))
    rows = sum(sheet.size for sheet in sheets)
    why = f"The sightings are in {listing(sheets)}: {rows:,} rows that say who was seen, and when."
    draft.add(Basis.GUESS, "file", paths[0] if len(paths) == 1 else paths, why)
    if titles:
        draft.add(Basis.GUESS, "sheet", titles[0] if len(titles) == 1 else titles)


def _add_time(main: Listing, draft: Draft) -> None:
    if main.when is None:
        draft.add(
            Basis.GUESS,
            "columns.date",
            [],
            "No column gives a whole date, so each name gives the season.",
        )
    elif timing.runs_over_new_year(main.sheet, main.when):
        why = (
            f"Field work runs over New Year, so {in_words(main.when.columns)} would cut each "
            "season in two. Add a column of seasons to the data, such as 2003/04, and put its "
            "heading between the brackets."
        )
        draft.remark(why, Basis.NEED)
        draft.add(Basis.FACT, "columns.season", [])
    else:
        _add_when(main.sheet, main.when, "columns", "season", draft)


def _add_when(sheet: Sheet, when: When, table: str, season: str, draft: Draft) -> None:
    """`season` is what this `table` of settings calls one."""
    draft.add(
        Basis.GUESS,
        f"{table}.{'date' if when.is_date else season}",
        names_of(when.columns),
        when.why,
    )
    if not when.is_date and sheet.column("date") not in (None, *when.columns):
        draft.add(Basis.GUESS, f"{table}.date", [])


def _days_alive(one: Listing, days: pd.Series) -> pd.Series:
    """A carcass may be found at any time of year."""
    for column in one.sheet.columns:
        days = days.drop(
            column.cells.index[cells.where(column.cells, words.means_dead)], errors="ignore"
        )
    return days


def _add_seasons(found: Arrangement, draft: Draft) -> bool:
    """Divide the dates into seasons. Returns whether those span New Year."""
    dated = {
        one.sheet: one.when
        for one in (*found.sightings, found.marking, found.deaths)
        if one and one.when
    }
    dated = {
        sheet: when
        for sheet, when in [*dated.items(), *filter(None, [found.effort])]
        if when.is_date
    }
    days = dict(zip(dated, timing.read_together(list(dated.values()), draft), strict=True))
    main, marking = found.sightings[0], found.marking
    if main.sheet not in days or days[main.sheet].empty:
        return _add_seasons_of_marking(main, days.get(marking.sheet) if marking else None, draft)

    field_work = [pd.concat([_days_alive(one, days[one.sheet]) for one in found.sightings])]
    if marking and marking.sheet in days:
        field_work.append(days[marking.sheet])
    start = timing.add_season_start(field_work, draft)
    timing.compare_own_seasons(main.sheet, days[main.sheet], start, draft)
    every = pd.concat(field_work)
    if (every.dt.year + (every.dt.month >= start)).nunique() == 1 and every.nunique() > 1:
        why = (
            f"There is one season, so its {every.nunique()} field days are taken for visits to a "
            "closed population."
        )
        draft.add(Basis.DOUBT, "visits", "days", why)
    else:
        why = (
            "that each field day is a whole survey, and no animal comes or goes within a season. "
            "This gives abundance."
        )
        draft.add(Basis.OFFER, "visits", "days", why)
    return start > 1


def _add_seasons_of_marking(main: Listing, days: pd.Series | None, draft: Draft) -> bool:
    """Where only the marking has dates, nothing shows whether its seasons are named as the
    sightings' are.
    """
    if days is None or days.empty:
        return False
    spans_new_year = timing.add_season_start([days], draft) > 1
    if spans_new_year or (main.when and main.when.columns[0].mostly(cells.is_span)):
        why = (
            "Only the marking has dates. Check that season_start puts each in the season that the "
            "sightings would."
        )
        draft.remark(why, Basis.DOUBT)
    return spans_new_year


def _add_source(table: str, sheet: Sheet, main: Sheet, why: str, draft: Draft) -> None:
    """A sheet of the sightings' own workbook needs no `file`."""
    if sheet.path != main.path:
        draft.add(Basis.GUESS, f"{table}.file", sheet.path, why)
    if sheet.title:
        draft.add(
            Basis.GUESS, f"{table}.sheet", sheet.title, why if sheet.path == main.path else ""
        )


def _add_listing(table: str, one: Listing, season: str, draft: Draft) -> None:
    draft.add(Basis.GUESS, f"{table}.columns.animal", names_of(one.who.columns), one.who.why)
    if one.when:
        _add_when(one.sheet, one.when, f"{table}.columns", season, draft)


def _add_marking(marking: Listing, main: Sheet, spans_new_year: bool, draft: Draft) -> None:
    sheet, when = marking.sheet, marking.when
    assert when is not None
    why = f"The marked animals are in {sheet}, whose {sheet.size:,} rows list them one by one."
    _add_source("animals", sheet, main, why, draft)
    _add_listing("animals", marking, "first_season", draft)

    def is_unclear(years: Column) -> bool:
        return spans_new_year and not years.mostly(cells.is_span)

    time = when.columns[0]
    if time.is_named(headings.BIRTH):
        draft.remark(
            f"{quoted(time.name)} is taken for the time of marking, though it speaks of birth.",
            Basis.DOUBT,
        )
    if not when.is_date and is_unclear(time):
        why = (
            f"{quoted(time.name)} is taken to name a season by its January. If not, animals enter "
            "a season early."
        )
        draft.remark(why, Basis.DOUBT)

    births = [one for one in sheet.named(headings.BIRTH) if one.holds_years and one is not time]
    if births and not is_unclear(births[0]):
        why = (
            f"{quoted(births[0].name)} gives the season of birth, by its heading: "
            f"{births[0].tally(3)}."
        )
        draft.add(Basis.GUESS, "animals.columns.birth_season", births[0].name, why)
    elif births:
        why = (
            f"that {quoted(births[0].name)} names the season of birth by its January: "
            f"{births[0].tally(3)}."
        )
        draft.add(Basis.OFFER, "animals.columns.birth_season", births[0].name, why)
    else:
        ages = "".join(
            f" {quoted(column.name)} holds {column.tally()}."
            for column in sheet.named(headings.AGE)
        )
        why = (
            "that every animal was marked in the season of its birth. Formulas can then go by "
            f"age.{ages}"
        )
        draft.add(Basis.OFFER, "animals.marked_at_birth", True, why)


def _add_deaths(deaths: Listing, main: Sheet, draft: Draft) -> None:
    sheet = deaths.sheet
    _add_source(
        "deaths", sheet, main, f"By its wording, {sheet} lists deaths: {sheet.size:,} rows.", draft
    )
    _add_listing("deaths", deaths, "season", draft)
    for cause in sheet.named(headings.CAUSE)[:1]:
        draft.add(
            Basis.GUESS,
            "deaths.columns.cause",
            cause.name,
            f"The causes of death are {cause.tally()}.",
        )


def _add_effort(sheet: Sheet, when: When, main: Sheet, draft: Draft) -> None:
    _add_source(
        "effort",
        sheet,
        main,
        f"By its name, {sheet} lists the field work: {sheet.size:,} rows.",
        draft,
    )
    _add_when(sheet, when, "effort.columns", "season", draft)
    days = [column for column in sheet.named(headings.DAYS) if column.mostly(str.isdigit)]
    if days and not when.is_date:
        why = f"{quoted(days[0].name)} counts each season's field days, by its heading."
        draft.add(Basis.GUESS, "effort.columns.field_days", days[0].name, why)
