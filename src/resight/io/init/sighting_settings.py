"""Drafting the settings for rows of sightings, and for their side tables."""

import pandas as pd

from resight.errors import listing
from resight.io.init import headings, other_columns, season_start, time_columns
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.inventory import Column, Sheet, as_setting, in_words
from resight.io.init.sheet_roles import EffortSheet, EventSheet, SheetRoles
from resight.io.init.time_columns import TimeColumns
from resight.study import cells, vocabulary


def add_settings(roles: SheetRoles, draft: Draft) -> None:
    """Draft where the sightings are, who and when they are of, and all that goes with them."""
    main = roles.main
    _add_files(roles.sightings, draft)
    why = main.identifier.why
    if len(roles.sightings) > 1:
        why += f" That is from {main.sheet} alone."
    draft.add(main.identifier.basis, "columns.animal", as_setting(main.identifier.columns), why)
    _add_time_of_sightings(main, draft)
    spans_new_year = _add_seasons(roles, draft)
    other_columns.add_settings(roles, draft)

    if roles.marking:
        _add_marking(roles.marking, main.sheet, spans_new_year, draft)
    if roles.deaths:
        _add_deaths(roles.deaths, main.sheet, draft)
    if roles.effort:
        _add_effort(roles.effort, main.sheet, draft)
    elif main.time and main.time.is_date:
        draft.remark(
            "There is no list of field days, so they are taken to be the dates that have any row."
        )
    _ignore_unheaded_columns(roles.sheets, draft)


def _add_files(sightings: list[EventSheet], draft: Draft) -> None:
    """Draft `file` and any `sheet`."""
    sheets = sorted((events.sheet for events in sightings), key=lambda sheet: sheet.name)
    paths = list(dict.fromkeys(sheet.path for sheet in sheets))
    titles = list(dict.fromkeys(sheet.title for sheet in sheets if sheet.title))
    n_rows = sum(sheet.n_rows for sheet in sheets)
    why = (
        f"The sightings are in {listing(sheets)}: {n_rows:,} rows that say who was seen, and when."
    )
    draft.add(Basis.GUESS, "file", paths[0] if len(paths) == 1 else paths, why)
    if titles:
        draft.add(Basis.GUESS, "sheet", titles[0] if len(titles) == 1 else titles)


def _add_time_of_sightings(main: EventSheet, draft: Draft) -> None:
    if main.time is None:
        why = "No column gives a whole date, so each name gives the season."
        draft.add(Basis.GUESS, "columns.date", [], why)
    elif time_columns.year_cuts_season(main.sheet, main.time):
        why = (
            f"Field work runs over New Year, so {in_words(main.time.columns)} would cut each "
            "season in two. Add a column of seasons to the data, such as 2003/04, and put its "
            "heading between the brackets."
        )
        draft.remark(why, Basis.NEED)
        draft.add(Basis.FACT, "columns.season", [])
    else:
        _add_time(main.sheet, main.time, "columns", draft)


def _add_time(
    sheet: Sheet, time: TimeColumns, prefix: str, draft: Draft, season_role: str = "season"
) -> None:
    """Draft the columns that say when, under a `prefix` such as "columns" or "deaths.columns"."""
    role = "date" if time.is_date else season_role
    draft.add(Basis.GUESS, f"{prefix}.{role}", as_setting(time.columns), time.why)
    # The reader would prefer any other column that is called "date".
    date_column = sheet.column("date")
    if not time.is_date and date_column is not None and date_column not in time.columns:
        draft.add(Basis.GUESS, f"{prefix}.date", [])


def _add_seasons(roles: SheetRoles, draft: Draft) -> bool:
    """Draft how the dates divide into seasons, and return whether those span New Year."""
    times = {used.sheet: used.time for used in roles.in_use if used.time and used.time.is_date}
    dates = time_columns.read_dates_together(list(times.values()), draft)
    dates_by_sheet = dict(zip(times, dates, strict=True))
    main_dates = dates_by_sheet.get(roles.main.sheet)
    marking_dates = dates_by_sheet.get(roles.marking.sheet) if roles.marking else None
    if main_dates is None or main_dates.empty:
        return _add_seasons_of_marking(roles.main, marking_dates, draft)

    live_dates = [
        _without_deaths(dates_by_sheet[events.sheet], events.sheet) for events in roles.sightings
    ]
    field_work = [pd.concat(live_dates)]
    if marking_dates is not None:
        field_work.append(marking_dates)
    start = season_start.add_season_start(field_work, draft)
    season_start.compare_own_seasons(roles.main.sheet, main_dates, start, draft)
    _add_visits(pd.concat(field_work), start, draft)
    return start > 1


def _without_deaths(dates: pd.Series, sheet: Sheet) -> pd.Series:
    """Return a sheet's dates without those of carcasses, which may be found at any time of year."""
    for column in sheet.columns:
        is_dead = cells.where(column.cells, vocabulary.means_dead)
        dates = dates.drop(column.cells.index[is_dead], errors="ignore")
    return dates


def _add_seasons_of_marking(main: EventSheet, dates: pd.Series | None, draft: Draft) -> bool:
    """Draft the seasons from any dates of marking alone, and return whether they span New Year.

    Nothing then shows whether those seasons are named as the sightings' are.
    """
    if dates is None or dates.empty:
        return False
    spans_new_year = season_start.add_season_start([dates], draft) > 1
    sightings_have_spans = main.time is not None and main.time.first.mostly(cells.is_span)
    if spans_new_year or sightings_have_spans:
        why = (
            "Only the marking has dates. Check that season_start puts each in the season that the "
            "sightings would."
        )
        draft.remark(why, Basis.DOUBT)
    return spans_new_year


def _add_visits(dates: pd.Series, start: int, draft: Draft) -> None:
    """Take the field days for visits if they are all in one season, and otherwise offer that."""
    n_days = dates.nunique()
    if season_start.label_seasons(dates, start).nunique() == 1 and n_days > 1:
        why = (
            f"There is one season, so its {n_days} field days are taken for visits to a closed "
            "population."
        )
        draft.add(Basis.DOUBT, "visits", "days", why)
    else:
        why = (
            "that each field day is a whole survey, and no animal comes or goes within a season. "
            "This gives abundance."
        )
        draft.add(Basis.OFFER, "visits", "days", why)


def _add_location(side_table: str, sheet: Sheet, main: Sheet, why: str, draft: Draft) -> None:
    """Draft where a side table is. A sheet of the sightings' own workbook needs no `file`."""
    is_elsewhere = sheet.path != main.path
    if is_elsewhere:
        draft.add(Basis.GUESS, f"{side_table}.file", sheet.path, why)
    if sheet.title:
        draft.add(Basis.GUESS, f"{side_table}.sheet", sheet.title, "" if is_elsewhere else why)


def _add_who_and_when(side_table: str, events: EventSheet, season_role: str, draft: Draft) -> None:
    prefix = f"{side_table}.columns"
    identifier = events.identifier
    draft.add(Basis.GUESS, f"{prefix}.animal", as_setting(identifier.columns), identifier.why)
    if events.time:
        _add_time(events.sheet, events.time, prefix, draft, season_role)


def _add_marking(marking: EventSheet, main: Sheet, spans_new_year: bool, draft: Draft) -> None:
    """Draft the side table `animals`."""
    sheet = marking.sheet
    assert marking.time is not None
    why = f"The marked animals are in {sheet}, whose {sheet.n_rows:,} rows list them one by one."
    _add_location("animals", sheet, main, why, draft)
    _add_who_and_when("animals", marking, "first_season", draft)

    time_column = marking.time.first
    name = quoted(time_column.name)
    if time_column.is_about(headings.BIRTH):
        why = f"{name} is taken for the time of marking, though it speaks of birth."
        draft.remark(why, Basis.DOUBT)
    if not marking.time.is_date and _is_ambiguous_year(time_column, spans_new_year):
        why = (
            f"{name} is taken to name a season by its January. If not, animals enter a season "
            "early."
        )
        draft.remark(why, Basis.DOUBT)
    _add_birth(sheet, time_column, spans_new_year, draft)


def _is_ambiguous_year(years: Column, spans_new_year: bool) -> bool:
    """Return whether a column of single years could name a season by either of its two years."""
    return spans_new_year and not years.mostly(cells.is_span)


def _add_birth(sheet: Sheet, time_of_marking: Column, spans_new_year: bool, draft: Draft) -> None:
    """Draft or offer the marked animals' season of birth."""
    births = [
        column
        for column in sheet.columns_about(headings.BIRTH)
        if column.holds_years and column is not time_of_marking
    ]
    if not births:
        why = (
            "that every animal was marked in the season of its birth. Formulas can then go by age."
        )
        for column in sheet.columns_about(headings.AGE):
            why += f" {quoted(column.name)} holds {column.tally()}."
        draft.add(Basis.OFFER, "animals.marked_at_birth", True, why)
        return

    birth = births[0]
    name = quoted(birth.name)
    if _is_ambiguous_year(birth, spans_new_year):
        basis = Basis.OFFER
        why = f"that {name} names the season of birth by its January: {birth.tally(3)}."
    else:
        basis = Basis.GUESS
        why = f"{name} gives the season of birth, by its heading: {birth.tally(3)}."
    draft.add(basis, "animals.columns.birth_season", birth.name, why)


def _add_deaths(deaths: EventSheet, main: Sheet, draft: Draft) -> None:
    """Draft the side table `deaths`."""
    sheet = deaths.sheet
    why = f"By its wording, {sheet} lists deaths: {sheet.n_rows:,} rows."
    _add_location("deaths", sheet, main, why, draft)
    _add_who_and_when("deaths", deaths, "season", draft)
    if causes := sheet.columns_about(headings.CAUSE):
        why = f"The causes of death are {causes[0].tally()}."
        draft.add(Basis.GUESS, "deaths.columns.cause", causes[0].name, why)


def _add_effort(effort: EffortSheet, main: Sheet, draft: Draft) -> None:
    """Draft the side table `effort`."""
    sheet = effort.sheet
    why = f"By its name, {sheet} lists the field work: {sheet.n_rows:,} rows."
    _add_location("effort", sheet, main, why, draft)
    _add_time(sheet, effort.time, "effort.columns", draft)
    counts = [column for column in sheet.columns_about(headings.DAYS) if column.mostly(str.isdigit)]
    if counts and not effort.time.is_date:
        why = f"{quoted(counts[0].name)} counts each season's field days, by its heading."
        draft.add(Basis.GUESS, "effort.columns.field_days", counts[0].name, why)


def _ignore_unheaded_columns(sheets: list[Sheet], draft: Draft) -> None:
    """Draft `ignore_columns` for cells under no heading in a workbook.

    In a text file they stay a fault, since there they may show a cell that was split in two.
    """
    numbers: set[str] = set()
    for sheet in sheets:
        if sheet.title:
            numbers.update(sheet.unheaded)
    if numbers:
        why = "These columns have no heading, and are taken for jottings."
        draft.add(Basis.GUESS, "ignore_columns", sorted(numbers), why)
