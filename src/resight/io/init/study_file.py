"""Drafting the study.toml for a source of any kind."""

import warnings
from pathlib import Path

from resight.errors import InputError, ResightWarning, listing
from resight.files import read_toml
from resight.io import layouts
from resight.io.columns.recognition import IDENTIFIER_NAMES
from resight.io.init import headings, sheet_roles, sighting_settings
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.identifier_columns import find_identifier
from resight.io.init.inventory import Column, Sheet, as_setting, find_sheets
from resight.io.init.trial import Trial, attempt, attempt_with_remedies
from resight.io.options import SIDE_TABLES
from resight.io.study_settings import TO_CHECK, find_settings_file
from resight.settings import as_names
from resight.study import cells, schema
from resight.study.audit import Grounds
from resight.study.tables import Tables

_OPENING = (
    "How to read the data, as drafted by `resight init`. Check each GUESS. A setting behind a # "
    "does nothing until you remove the #. `resight validate` shows what the settings do."
)
# Each of these sets of our own tables is a whole study.
_WHOLE_STUDIES = ({"animals", "sightings", "seasons"}, set(schema.BY_VISIT), {"m_array"})
_MAX_CODES_SHOWN = 20
_MAX_COLUMNS_SHOWN = 30
_MAX_FOOTER_ROWS = 2  # a total or a note may follow the histories


def draft_study(path: Path) -> tuple[Draft, Trial]:
    """Return the settings for a source, and what the reader makes of them."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    draft = Draft()
    draft.remark(_OPENING)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResightWarning)  # the trial gives those that still hold
        if settings_file := find_settings_file(path):
            trial = _copy_settings(settings_file, draft)
        else:
            trial = _draft_from_data(path, draft)
    for warning in trial.warnings:
        draft.remark(f"The reader warns, until you decide: {warning}")
    for obstacle in trial.obstacles:
        draft.remark(f"The data cannot be read yet. {obstacle}", Basis.NEED)
    return draft, trial


def _copy_settings(path: Path, draft: Draft) -> Trial:
    """Draft the user's own settings as they are, but for their paths, and try them."""
    settings = read_toml(path)
    home = path.parent
    doubts = as_names(settings.pop(TO_CHECK, []))
    files = [home / name for name in as_names(settings.pop("file", "."))]
    draft.add(Basis.FACT, "file", files, f"These settings are copied from {path.name}.")
    for name, value in settings.items():
        _copy_setting(name, value, home, draft)
    for doubt in doubts:
        draft.remark(doubt, Basis.DOUBT)
    return attempt(draft)


def _copy_setting(name: str, value: object, home: Path, draft: Draft) -> None:
    """Draft one setting, with a line for each key of a table. Its paths start from `home`."""
    if name in SIDE_TABLES and isinstance(value, str):
        value = {"file": value}
    if isinstance(value, dict) and value:
        for key, item in value.items():
            is_path = key == "file" and name != "columns"
            draft.add(Basis.FACT, (name, key), home / str(item) if is_path else item)
    elif name == "comment_rules":
        draft.add(Basis.FACT, (name,), home / str(value))
    else:
        draft.add(Basis.FACT, (name,), value)


def _draft_from_data(path: Path, draft: Draft) -> Trial:
    """Draft the settings for a file or folder that has none, and try them."""
    sheets = find_sheets(path)
    _add_simulated(path, sheets, draft)
    if not sheets or _are_own_tables(sheets):
        draft.add(Basis.FACT, "file", path, "The data.")
        is_program_file = not sheets and path.is_file()
        return _try_as_recognised(draft, are_histories=is_program_file)

    if roles := sheet_roles.assign_roles(sheets):
        sighting_settings.add_settings(roles, draft)
        _add_unused([sheet for sheet in sheets if sheet not in roles.sheets], draft)
        n_rows = sum(events.sheet.n_rows for events in roles.sightings)
        return attempt_with_remedies(draft, n_rows)

    chosen = max(sheets, key=_merit_as_whole_study)
    _add_single_sheet(chosen, is_alone=len(sheets) == 1, draft=draft)
    _add_unused([sheet for sheet in sheets if sheet is not chosen], draft)
    trial = _try_as_recognised(draft, are_histories=not layouts.is_m_array(chosen.raw))
    if trial.study is None and not chosen.has_histories:
        _add_blank_form(chosen, draft)
    return trial


def _merit_as_whole_study(sheet: Sheet) -> tuple[bool, bool, int]:
    is_current = not sheet.is_about(headings.SUPERSEDED)
    return sheet.has_histories, is_current, sheet.n_rows


def _add_simulated(path: Path, sheets: list[Sheet], draft: Draft) -> None:
    """Draft `simulated` if the name of the source or of a sheet, or a title in one, says so."""
    titles = [f"{sheet.name} {sheet.preamble}" for sheet in sheets]
    if any(headings.is_about(title, headings.SIMULATED) for title in [path.name, *titles]):
        why = "A name or a title calls the records simulated, so results will too."
        draft.add(Basis.GUESS, "simulated", True, why)


def _are_own_tables(sheets: list[Sheet]) -> bool:
    """Return whether the sheets make a study in our own layout.

    Anyone may call a sheet "animals", so each must also have the columns that its table requires.
    """
    kinds = set()
    for sheet in sheets:
        kind = cells.name_key(sheet.name)
        if kind not in schema.TABLES:
            continue
        required = [name for name, field in schema.fields(kind).items() if field.required]
        if all(sheet.column(name) for name in required):
            kinds.add(kind)
    if any(whole <= kinds for whole in _WHOLE_STUDIES):
        return True
    return "counts" in kinds and not any(map(sheet_roles.as_sightings, sheets))


def _add_single_sheet(sheet: Sheet, is_alone: bool, draft: Draft) -> None:
    """Draft the settings for one sheet that holds the whole study, as histories do."""
    if is_alone:
        draft.add(Basis.FACT, "file", sheet.path, "The data.")
    else:
        evidence = "holds capture histories" if sheet.has_histories else "is the longest"
        draft.add(Basis.GUESS, "file", sheet.path, f"The study is in {sheet}, which {evidence}.")
        if sheet.title:
            draft.add(Basis.GUESS, "sheet", sheet.title)

    has_usual_identifier = any(sheet.column(name) for name in IDENTIFIER_NAMES)
    if not sheet.has_histories or has_usual_identifier:
        return
    identifier = find_identifier(sheet)
    if identifier is None or not identifier.columns[-1].is_about(headings.IDENTIFIER):
        return
    names_every_row = len(identifier.names) >= sheet.n_rows - _MAX_FOOTER_ROWS
    if identifier.has_each_once and names_every_row:
        draft.add(Basis.GUESS, "columns.animal", as_setting(identifier.columns), identifier.why)


def _try_as_recognised(draft: Draft, are_histories: bool) -> Trial:
    """Try a source whose layout the reader knows unaided, and draft what it made of it.

    The reader's guesses are not copied into settings, which would silence their warnings.
    """
    trial = attempt(draft)
    study = trial.study
    if study is None:
        if are_histories:
            why = (
                'that each occasion has two codes, the second for a death: "live_dead", or '
                '"known_fate" for radio tags.'
            )
            draft.add(Basis.OFFER, "layout", "live_dead", why)
        return trial

    forced = [choice for choice in study.audit.choice_log if choice.grounds is Grounds.FORCED]
    if forced:
        readings = dict.fromkeys(f"{choice.subject} as {choice.read_as}" for choice in forced)
        draft.remark(f"The reader takes {listing(readings, 20)}.")
    if "animals" in study and "visits" not in study:
        if are_histories:
            _offer_years(study, draft)
        _offer_state_names(study, draft)
        if are_histories:
            _offer_group_names(study, draft)
    return trial


def _offer_years(study: Tables, draft: Draft) -> None:
    """Offer to say when the occasions were, if the histories only count them from 1."""
    if study.seasons["season"].min() != 1:
        return
    why = "The occasions have no years, and are taken for seasons that are a year apart."
    draft.remark(why, Basis.GUESS)
    draft.add(Basis.OFFER, "first_season", 2001, "the year of the first.")
    why = (
        "that they are visits to one closed population. For several seasons, count the visits in "
        "each: [2, 2, 4]."
    )
    draft.add(Basis.OFFER, "visits", "all", why)


def _offer_state_names(study: Tables, draft: Draft) -> None:
    """Offer to say what any status codes mean."""
    if "status" not in study.sightings:
        return
    codes = Column("status", study.sightings["status"].dropna().astype("str"))
    why = (
        f"what the codes mean. Each is now a state: {codes.tally(_MAX_CODES_SHOWN)}. Name all that "
        "are states."
    )
    unnamed = dict.fromkeys(sorted(codes.values)[:_MAX_CODES_SHOWN], "")
    draft.add(Basis.OFFER, "states", unnamed, why)
    draft.add(Basis.OFFER, "unknown", [""], 'any code that means "seen, state not recorded".')
    draft.add(Basis.OFFER, "dead", [""], 'any code that means "found dead".')


def _offer_group_names(study: Tables, draft: Draft) -> None:
    """Offer to name the groups of a MARK file, if they only have numbers."""
    if "group" not in study.animals or not draft.settings()["file"].lower().endswith(".inp"):
        return
    groups = Column("group", study.animals["group"].dropna().astype("str"))
    if groups.mostly(str.isdigit):
        why = f"the names of the groups, in order: {groups.tally()}."
        draft.add(Basis.OFFER, "groups", [""] * groups.n_distinct, why)


def _add_unused(sheets: list[Sheet], draft: Draft) -> None:
    """List the sheets that are not used. One that seems to hold records of the study is a doubt."""
    for sheet in sheets:
        if sheet.is_about(headings.RETAGGING) or sheet.columns_about(headings.RETAGGING):
            _offer_tag_history(sheet, draft)
        elif _seems_to_hold_records(sheet):
            why = (
                f"Not used, though it seems to hold records: {sheet.outline()}. If it has more "
                "sightings, give it the same headings as the others, and add it to them."
            )
            draft.remark(why, Basis.DOUBT)
        else:
            draft.remark(f"Not used: {sheet.outline()}.", Basis.GUESS)


def _seems_to_hold_records(sheet: Sheet) -> bool:
    if not sheet.n_rows or sheet.is_about(headings.SUPERSEDED):
        return False
    if sheet.has_histories or sheet_roles.as_sightings(sheet):
        return True
    is_named_for_records = sheet.is_about(headings.DEATH, headings.MARKING, headings.RESIGHTING)
    return is_named_for_records and len(sheet.columns) > 1


def _offer_tag_history(sheet: Sheet, draft: Draft) -> None:
    why = f"Not used: {sheet.outline()}. An animal with a new tag then counts as two."
    draft.remark(why, Basis.DOUBT)
    why = "which column has the animal's name, and which has its other tag."
    draft.add(Basis.OFFER, "tag_history.file", sheet.path, why)
    if sheet.title:
        draft.add(Basis.OFFER, "tag_history.sheet", sheet.title)
    draft.add(Basis.OFFER, "tag_history.columns", {"animal": "", "tag": ""})


def _add_blank_form(sheet: Sheet, draft: Draft) -> None:
    """Describe a sheet whose layout is not understood, and draft settings for the user to fill."""
    why = f"No columns were found for both an animal and a time, in {sheet.outline()}."
    draft.remark(why, Basis.NEED)
    for column in sheet.columns[:_MAX_COLUMNS_SHOWN]:
        draft.remark(f"{quoted(column.name)} holds {column.tally(4)}.")
    why = (
        "If each row is a sighting, the headings of the animal and of its date, or else its season."
    )
    draft.add(Basis.NEED, "columns.animal", "", why)
    draft.add(Basis.NEED, "columns.date", "")
    draft.add(Basis.NEED, "columns.season", "")
    why = "If each row is an animal, the headings of its seasons, in order."
    draft.add(Basis.NEED, "season_columns", ["", ""], why)
    why = "the month and day on which a season starts, if it spans New Year."
    draft.add(Basis.OFFER, "season_start", "07-01", why)
