"""Drafting what a sighting records besides who and when: tags, a status, and the animal's sex.

A code is translated only if it says what it means, as "both" and "non-breeder" do. The rest are
left to the user.
"""

import re

import pandas as pd

from resight.errors import listing
from resight.io.init import headings
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.inventory import Column
from resight.io.init.sheet_roles import SheetRoles
from resight.study import cells, vocabulary

# The meaning of each pattern of codes, for a code in the form that `headings.to_words` gives.
type Meanings = dict[str, str | int]

TAGS_IGNORED = "Tag loss is then taken for death, and survival may be too low."

_MAX_CODES = 25  # a column with more distinct values holds no codes
_MAX_UNEXPLAINED_SHARE = 0.02
_NOT_RECORDED = vocabulary.NOT_RECORDED | {"not checked", "unchecked", "unsure"}
_TAG_COUNTS: Meanings = {
    r"(2|two|both|double)( tags?)?|l ?r|r ?l|left (and )?right": 2,
    r"(1|one|single|left|right|l|r)( tag)?( only)?": 1,
    r"0|no tags?": 0,
    r"3|three": 3,
    r"4|four": 4,
}
_TAG_SIDES: Meanings = {
    r"present|yes|y|1|true|ok|intact": "present",
    r"lost|missing|absent|no|n|0|false|gone": "lost",
}
_BREEDING: Meanings = {
    r"breed(er|ing)|bred|with (pup|calf|chick|young)": "breeder",
    r"(non?|not) ?breed(er|ing)|(no|without) (pup|calf|chick|young)": "nonbreeder",
    r"probable( breeder)?": "probable",
}


def add_settings(roles: SheetRoles, draft: Draft) -> None:
    """Draft a role for each column of the sightings that shows its own, and list the others."""
    main = roles.main
    columns = [
        roles.pool(column) for column in main.sheet.columns if column not in main.key_columns
    ]
    coded = [
        column
        for column in columns
        if 0 < column.n_distinct <= _MAX_CODES and not column.holds_dates
    ]
    tags = _add_tag_sides(coded, draft) or _add_tag_counts(coded, roles, draft)
    status = _add_status([column for column in coded if column not in tags], bool(tags), draft)
    sex = _add_sex(coded, draft)

    used = tags + status + sex
    if unused := [column for column in columns if column not in used]:
        contents = "; ".join(f"{quoted(column.name)} holds {column.tally(4)}" for column in unused)
        why = (
            f"which other column describes an animal for life, and formulas can use it. {contents}."
        )
        draft.add(Basis.OFFER, "columns.my_covariate", unused[0].name, why)


def _meaning(code: str, meanings: Meanings) -> str | int | None:
    """Return a code's meaning: "" if nothing was recorded, or None if it is not clear."""
    if vocabulary.word_key(code) in _NOT_RECORDED or "?" in code:
        return ""
    words = headings.to_words(cells.code_key(code))
    for pattern, meaning in meanings.items():
        if re.fullmatch(pattern, words):
            return meaning
    return None


def _is_understood(column: Column, meanings: Meanings) -> bool:
    """Return whether a column records something, and nearly all of that explains itself."""
    n_recorded = 0
    n_unexplained = 0
    for code, count in column.counts.items():
        meaning = _meaning(code, meanings)
        if meaning != "":
            n_recorded += count
        if meaning is None:
            n_unexplained += count
    return n_recorded > 0 and n_unexplained <= _MAX_UNEXPLAINED_SHARE * n_recorded


def _add_codes(role: str, column: Column, meanings: Meanings, draft: Draft) -> None:
    """Draft a line for each code. Until the user fills one in, it counts as not recorded."""
    spellings = {}
    for code in column.cells.unique():
        if code and not vocabulary.means_dead(code):
            spellings[cells.code_key(code)] = code

    has_unexplained = False
    for code in sorted(spellings.values(), key=lambda code: (len(code), code)):
        meaning = _meaning(code, meanings)
        if meaning is None:
            has_unexplained = True
            draft.add(Basis.OFFER, ("codes", role, code), "")
        else:
            draft.add(Basis.GUESS, ("codes", role, code), meaning)
    if has_unexplained:
        draft.add(Basis.FACT, ("codes", role, "*"), "", "Any other code counts as not recorded.")


def _add_tag_sides(coded: list[Column], draft: Draft) -> list[Column]:
    """Draft `left_tag` and `right_tag` if a column says whether each is there, and return those."""
    side_topics = {"left_tag": headings.LEFT, "right_tag": headings.RIGHT}
    by_role = {}
    for role, side in side_topics.items():
        for column in coded:
            if column.is_about(side) and _says_whether_tag_is_there(column):
                by_role[role] = column
    if len(by_role) < len(side_topics):
        return []
    for role, column in by_role.items():
        why = f"{quoted(column.name)} says whether that tag was there: {column.tally()}."
        draft.add(Basis.GUESS, f"columns.{role}", column.name, why)
        _add_codes(role, column, _TAG_SIDES, draft)
    return list(by_role.values())


def _says_whether_tag_is_there(column: Column) -> bool:
    """Return whether a column is a tag's presence. Under "lost", a yes would mean the opposite."""
    if column.is_about(headings.LOST) or not column.is_about(headings.TAGS, headings.LIMB):
        return False
    return _is_understood(column, _TAG_SIDES)


def _tag_count_meanings(column: Column) -> Meanings:
    """Return the meanings of a column's codes as counts of tags. Beside L and R, a B is both."""
    if any(code.lower() in ("l", "r") for code in column.values):
        return _TAG_COUNTS | {"b": 2}
    return _TAG_COUNTS


def _counts_tags(column: Column) -> bool:
    """Return whether a column counts the tags that an animal bore.

    With only zeros and ones, it may as well say whether a tag was read.
    """
    if not column.is_about(headings.TAGS) or column.is_about(headings.LOST, headings.PLACEMENT):
        return False
    meanings = _tag_count_meanings(column)
    has_several = any(_meaning(code, meanings) in (2, 3, 4) for code in column.values)
    return has_several and _is_understood(column, meanings)


def _find_tag_counts(columns: list[Column]) -> Column | None:
    return next(filter(_counts_tags, columns), None)


def _add_tag_counts(coded: list[Column], roles: SheetRoles, draft: Draft) -> list[Column]:
    """Draft or offer `tags`, with the tags at any marking, and return the sightings' column."""
    column = _find_tag_counts(coded)
    if column is None:
        return _offer_tags(coded, draft)
    why = f"{quoted(column.name)} counts the tags that the animal still bore: {column.tally()}."
    draft.add(Basis.GUESS, "columns.tags", column.name, why)

    at_marking = _find_tag_counts(roles.marking.sheet.columns) if roles.marking else None
    if at_marking is None:
        _add_codes("tags", column, _tag_count_meanings(column), draft)
        return [column]
    # One list of codes serves both tables.
    both = Column(column.name, pd.concat([column.cells, at_marking.cells]))
    _add_codes("tags", both, _tag_count_meanings(both), draft)
    why = f"{quoted(at_marking.name)} counts the tags at marking: {at_marking.tally()}."
    draft.add(Basis.GUESS, "animals.columns.tags", at_marking.name, why)
    return [column]


def _offer_tags(coded: list[Column], draft: Draft) -> list[Column]:
    """Offer `tags` for the first column that may tell of them in unclear codes, and return it."""
    candidates = [
        column
        for column in coded
        if column.is_about(headings.TAGS)
        and column.n_distinct > 1
        and not column.is_about(headings.COLOUR, headings.SERIES, headings.PLACEMENT)
    ]
    if not candidates:
        return []
    column = candidates[0]
    why = (
        f"{quoted(column.name)} may tell of lost tags, but its codes are unclear, so it is not "
        f"used. {TAGS_IGNORED}"
    )
    draft.remark(why, Basis.DOUBT)
    why = f"how many tags the animal still bore, for each code: {column.tally(_MAX_CODES)}."
    draft.add(Basis.OFFER, "columns.tags", column.name, why)
    for code in column.values:
        draft.add(Basis.OFFER, ("codes", "tags", code), "")
    if cells.name_key(column.name) == "tags":  # the reader would use it unasked
        draft.add(Basis.FACT, "columns.tags", [], "Delete this line then.")
    return [column]


def _add_status(coded: list[Column], has_tags: bool, draft: Draft) -> list[Column]:
    """Draft `status` for the likeliest column, if there is one, and return it.

    The reader looks for deaths among its codes, so it is named even while their meaning is unknown.
    """
    column = _choose_status(coded)
    if column is None:
        _offer_places(coded, draft)
        return []
    why = f"{quoted(column.name)} records a status: {column.tally(_MAX_CODES)}."
    draft.add(Basis.GUESS, "columns.status", column.name, why)

    live = _without_deaths(column)
    if _is_understood(live, _BREEDING):
        _add_codes("status", live, _BREEDING, draft)
    elif has_tags or not _names_states(live):
        codes = listing(map(quoted, live.values), 8)
        why = (
            f'what the codes of {quoted(column.name)} mean: {codes}. Write "breeder", "probable" '
            'or "nonbreeder" for each, "dead" for a death, or the name of any other state. Until '
            "then, no state is used."
        )
        draft.remark(why, Basis.OFFER)
        _add_codes("status", live, {}, draft)
    return [column]


def _choose_status(coded: list[Column]) -> Column | None:
    """Return the column that most likely holds a status, by its heading or by its codes."""
    candidates = [column for column in coded if column.is_about(headings.STATUS)]
    for column in coded:
        if column.is_about(headings.PERHAPS_STATUS) and not column.is_about(headings.PLACE):
            candidates.append(column)
    for column in coded:
        if column.mostly(lambda code: _meaning(code, _BREEDING)):
            candidates.append(column)

    def merit(column: Column) -> tuple[bool, bool]:
        has_our_name = cells.name_key(column.name) == "status"
        return has_our_name, _is_understood(_without_deaths(column), _BREEDING)

    return max(candidates, key=merit, default=None)


def _without_deaths(status: Column) -> Column:
    is_dead = cells.where(status.cells, vocabulary.means_dead)
    return Column(status.name, status.cells[~is_dead])


def _names_states(status: Column) -> bool:
    """Return whether a column is called status or state, and its values are words."""
    has_our_name = cells.name_key(status.name) in ("status", "state")
    return has_our_name and all(len(code) > 2 and not code.isdigit() for code in status.values)


def _offer_places(coded: list[Column], draft: Draft) -> None:
    """Offer the first column of places as the states."""
    for column in coded:
        if column.is_about(headings.PLACE) and column.n_distinct > 1:
            why = (
                f"that the places in {quoted(column.name)} are states, among which animals move: "
                f"{column.tally()}."
            )
            draft.add(Basis.OFFER, "columns.status", column.name, why)
            return


def _add_sex(coded: list[Column], draft: Draft) -> list[Column]:
    """Draft `sex` for the first column that is named so, if there is one, and return it."""
    for column in coded:
        if column.is_about(headings.SEX):
            why = f"{quoted(column.name)} gives each animal's sex: {column.tally()}."
            draft.add(Basis.GUESS, "columns.sex", column.name, why)
            return [column]
    return []
