"""From a source of any kind to a draft of its `study.toml`."""

import warnings
from pathlib import Path

from resight.errors import InputError, ResightWarning, listing
from resight.files import read_toml
from resight.io import layouts
from resight.io.histories import wide
from resight.io.init import headings
from resight.io.init import identifier_columns as animals
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.inventory import Column, Sheet, names_of, sheets_in
from resight.io.init.sheet_roles import arrange, listing_of
from resight.io.init.sighting_settings import add_records
from resight.io.init.trial import Trial, attempt, attempt_with_remedies
from resight.io.reading import SETTINGS_FILE, TO_CHECK
from resight.study import cells, schema
from resight.study.tables import Tables

_OPENING = (
    "How to read the data, as drafted by `resight init`. Check each GUESS. A setting behind a # "
    "does nothing until you remove the #. `resight validate` shows what the settings do."
)


def draft_study(path: Path) -> tuple[Draft, Trial]:
    """The settings for a source, and what the reader makes of them."""
    if not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    draft = Draft()
    draft.remark(_OPENING)
    described = path / SETTINGS_FILE if path.is_dir() else path
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResightWarning)  # the trial gives those that still hold
        if described.suffix.lower() == ".toml" and described.is_file():
            trial = _from_settings(described, draft)
        else:
            trial = _from_data(path, draft)
    for warning in trial.warnings:
        draft.remark(f"The reader warns, until you decide: {warning}")
    for obstacle in trial.obstacles:
        draft.remark(f"The data cannot be read yet. {obstacle}", Basis.NEED)
    return draft, trial


def _from_settings(path: Path, draft: Draft) -> Trial:
    """The user's own settings stand as they are, but for their paths."""
    settings, home = read_toml(path), path.parent
    files, doubts = _as_list(settings.pop("file", ".")), _as_list(settings.pop(TO_CHECK, []))
    draft.add(
        Basis.FACT,
        "file",
        [home / name for name in files],
        f"These settings are copied from {path.name}.",
    )
    for name, value in settings.items():
        if name in ("animals", "tag_history", "effort", "deaths") and isinstance(value, str):
            value = {"file": value}
        if isinstance(value, dict) and value:
            for key, item in value.items():
                draft.add(
                    Basis.FACT,
                    (name, key),
                    home / str(item) if key == "file" and name != "columns" else item,
                )
        else:
            draft.add(Basis.FACT, (name,), home / str(value) if name == "comment_rules" else value)
    for doubt in doubts:
        draft.remark(doubt, Basis.DOUBT)
    return attempt(draft)


def _as_list(given: object) -> list[str]:
    return [str(item) for item in (given if isinstance(given, list) else [given])]


def _from_data(path: Path, draft: Draft) -> Trial:
    sheets = sheets_in(path)
    _add_simulated(path, sheets, draft)
    if not sheets or _are_our_tables(sheets):
        draft.add(Basis.FACT, "file", path, "The data.")
        return _as_recognised(draft, are_histories=not sheets and path.is_file())
    if found := arrange(sheets):
        add_records(found, draft)
        _add_unused([sheet for sheet in sheets if sheet not in found.sheets], draft)
        return attempt_with_remedies(draft, sum(one.sheet.size for one in found.sightings))

    sheet = max(
        sheets, key=lambda one: (one.has_histories, not one.is_named(headings.SUPERSEDED), one.size)
    )
    _add_table(sheet, is_alone=len(sheets) == 1, draft=draft)
    _add_unused([other for other in sheets if other is not sheet], draft)
    trial = _as_recognised(draft, are_histories=not layouts.is_m_array(sheet.grid))
    if trial.study is None and not sheet.has_histories:
        _add_skeleton(sheet, draft)
    return trial


def _add_simulated(path: Path, sheets: list[Sheet], draft: Draft) -> None:
    titles = [path.name, *(f"{sheet.name} {sheet.preamble}" for sheet in sheets)]
    if any(headings.SIMULATED.search(headings.spelt(title)) for title in titles):
        draft.add(
            Basis.GUESS,
            "simulated",
            True,
            "A name or a title calls the records simulated, so results will too.",
        )


def _are_our_tables(sheets: list[Sheet]) -> bool:
    """By their names and their columns, since anyone may call a sheet "animals"."""

    def is_ours(sheet: Sheet, kind: str) -> bool:
        return all(
            sheet.column(name) for name, field in schema.fields(kind).items() if field.required
        )

    kinds = {
        kind
        for sheet in sheets
        if (kind := cells.header(sheet.name)) in schema.TABLES and is_ours(sheet, kind)
    }
    wholes = ({"animals", "sightings", "seasons"}, {*schema.BY_VISIT}, {"m_array"})
    is_counts = "counts" in kinds and not any(map(listing_of, sheets))
    return is_counts or any(whole <= kinds for whole in wholes)


def _add_table(sheet: Sheet, is_alone: bool, draft: Draft) -> None:
    """One table that holds the whole study, as histories do."""
    if is_alone:
        draft.add(Basis.FACT, "file", sheet.path, "The data.")
    else:
        evidence = "holds capture histories" if sheet.has_histories else "is the longest"
        draft.add(Basis.GUESS, "file", sheet.path, f"The study is in {sheet}, which {evidence}.")
        if sheet.title:
            draft.add(Basis.GUESS, "sheet", sheet.title)
    if not sheet.has_histories or any(map(sheet.column, wide.IDENTIFIERS)):
        return
    who = animals.identifier(sheet)
    is_named = who and who.columns[-1].is_named(headings.IDENTIFIER)
    # a total or a note may follow
    if who and is_named and who.has_each_once and len(who.names) >= sheet.size - 2:
        draft.add(Basis.GUESS, "columns.animal", names_of(who.columns), who.why)


def _as_recognised(draft: Draft, are_histories: bool) -> Trial:
    """For a source that the reader knows.

    Its guesses are not copied into settings, which would silence them.
    """
    trial = attempt(draft)
    if trial.study is None:
        if are_histories:
            why = (
                'that each occasion has two codes, the second for a death: "live_dead", or '
                '"known_fate" for radio tags.'
            )
            draft.add(Basis.OFFER, "layout", "live_dead", why)
        return trial
    choices = trial.study.audit.choices
    readings = [
        f"{choice.subject} as {choice.read_as}"
        for choice in choices[choices["basis"] == "forced"].itertuples()
    ]
    if readings:
        draft.remark(f"The reader takes {listing(dict.fromkeys(readings), 20)}.")
    if "animals" in trial.study and "visits" not in trial.study:
        _offer_meanings(trial.study, are_histories, draft)
    return trial


def _offer_meanings(study: Tables, are_histories: bool, draft: Draft) -> None:
    """What histories do not say: when the occasions were, what the codes mean, and what the groups
    are.
    """
    if are_histories and study.seasons["season"].min() == 1:
        draft.remark(
            "The occasions have no years, and are taken for seasons that are a year apart.",
            Basis.GUESS,
        )
        draft.add(Basis.OFFER, "first_season", 2001, "the year of the first.")
        why = (
            "that they are visits to one closed population. For several seasons, count the visits "
            "in each: [2, 2, 4]."
        )
        draft.add(Basis.OFFER, "visits", "all", why)
    if "status" in study.sightings:
        codes = Column("status", study.sightings["status"].dropna().astype("str"))
        why = (
            f"what the codes mean. Each is now a state: {codes.tally(20)}. Name all that are "
            "states."
        )
        draft.add(Basis.OFFER, "states", dict.fromkeys(sorted(codes.counts.index)[:20], ""), why)
        draft.add(Basis.OFFER, "unknown", [""], 'any code that means "seen, state not recorded".')
        draft.add(Basis.OFFER, "dead", [""], 'any code that means "found dead".')
    if are_histories and "group" in study.animals:
        groups = Column("group", study.animals["group"].dropna().astype("str"))
        if groups.mostly(str.isdigit) and draft.settings()["file"].lower().endswith(".inp"):
            names = [""] * len(groups.counts)
            draft.add(
                Basis.OFFER,
                "groups",
                names,
                f"the names of the groups, in order: {groups.tally()}.",
            )


def _add_unused(sheets: list[Sheet], draft: Draft) -> None:
    """One that seems to hold records of the study is not left out in silence."""
    for sheet in sheets:
        is_telling = (
            sheet.is_named(headings.DEATH, headings.MARKING, headings.RESIGHTING)
            and len(sheet.columns) > 1
        )
        holds_records = bool(listing_of(sheet)) or sheet.has_histories or is_telling
        if sheet.is_named(headings.RETAGGING) or sheet.named(headings.RETAGGING):
            draft.remark(
                f"Not used: {sheet.outline()}. An animal with a new tag then counts as two.",
                Basis.DOUBT,
            )
            why = "which column has the animal's name, and which has its other tag."
            draft.add(Basis.OFFER, "tag_history.file", sheet.path, why)
            if sheet.title:
                draft.add(Basis.OFFER, "tag_history.sheet", sheet.title)
            draft.add(Basis.OFFER, "tag_history.columns", {"animal": "", "tag": ""})
        elif holds_records and sheet.size and not sheet.is_named(headings.SUPERSEDED):
            cure = (
                "If it has more sightings, give it the same headings as the others, and add it to "
                "them."
            )
            draft.remark(
                f"Not used, though it seems to hold records: {sheet.outline()}. {cure}", Basis.DOUBT
            )
        else:
            draft.remark(f"Not used: {sheet.outline()}.", Basis.GUESS)


def _add_skeleton(sheet: Sheet, draft: Draft) -> None:
    draft.remark(
        f"No columns were found for both an animal and a time, in {sheet.outline()}.", Basis.NEED
    )
    for column in sheet.columns[:30]:
        draft.remark(f"{quoted(column.name)} holds {column.tally(4)}.")
    why = (
        "If each row is a sighting, the headings of the animal and of its date, or else its season."
    )
    draft.add(Basis.NEED, "columns.animal", "", why)
    draft.add(Basis.NEED, "columns.date", "")
    draft.add(Basis.NEED, "columns.season", "")
    draft.add(
        Basis.NEED,
        "season_columns",
        ["", ""],
        "If each row is an animal, the headings of its seasons, in order.",
    )
    draft.add(
        Basis.OFFER,
        "season_start",
        "07-01",
        "the month and day on which a season starts, if it spans New Year.",
    )
