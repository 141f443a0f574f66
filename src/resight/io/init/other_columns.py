"""What a sighting records besides who and when: tags, a status, and the animal's sex.

A code is translated only if it says what it means, as "both" and "non-breeder" do. The rest are
left to the user.
"""

import re

import pandas as pd

from resight.errors import listing
from resight.io.init import headings
from resight.io.init.draft import Basis, Draft, quoted
from resight.io.init.inventory import Column
from resight.io.init.sheet_roles import Arrangement
from resight.study import cells
from resight.study import vocabulary as words

type Meanings = dict[str, str | int]  # by a pattern for the code, as `headings.spelt` writes it

_MOST_CODES = 25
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
TAGS_IGNORED = "Tag loss is then taken for death, and survival may be too low."


def add_details(found: Arrangement, draft: Draft) -> None:
    """Give a role to the columns that show theirs, and list the others."""
    main = found.sightings[0]
    rest = [found.pooled(column) for column in main.sheet.columns if column not in main.keys]
    coded = [
        column
        for column in rest
        if 0 < len(column.counts) <= _MOST_CODES and not column.holds_dates
    ]
    used = _add_sides(coded, draft) or _add_tags(coded, found, draft)
    used += _add_status([column for column in coded if column not in used], bool(used), draft)
    for sex in [column for column in coded if column.is_named(headings.SEX)][:1]:
        draft.add(
            Basis.GUESS,
            "columns.sex",
            sex.name,
            f"{quoted(sex.name)} gives each animal's sex: {sex.tally()}.",
        )
        used.append(sex)
    if unused := [column for column in rest if column not in used]:
        shown = "; ".join(f"{quoted(column.name)} holds {column.tally(4)}" for column in unused)
        why = f"which other column describes an animal for life, and formulas can use it. {shown}."
        draft.add(Basis.OFFER, "columns.my_covariate", unused[0].name, why)


def _meaning(code: str, meanings: Meanings) -> str | int | None:
    """Empty if the code says that nothing was recorded, and None if it does not explain itself."""
    if (
        words.key(code) in words.NOT_RECORDED | {"not checked", "unchecked", "unsure"}
        or "?" in code
    ):
        return ""
    plain = headings.spelt(cells.code(code))
    return next(
        (meaning for pattern, meaning in meanings.items() if re.fullmatch(pattern, plain)), None
    )


def _is_understood(column: Column, meanings: Meanings) -> bool:
    """Whether nearly all that it records explains itself."""
    found = pd.Series(
        [_meaning(code, meanings) for code in column.counts.index], column.counts.index, object
    )
    unexplained, recorded = column.counts[found.isna()].sum(), column.counts[found != ""].sum()
    return bool(recorded and unexplained <= 0.02 * recorded)


def _add_codes(role: str, column: Column, meanings: Meanings, draft: Draft) -> None:
    """A line for each code. Until the user fills one in, it counts as not recorded."""
    spellings = {
        cells.code(code): code
        for code in column.cells.unique()
        if code and not words.means_dead(code)
    }
    for code in sorted(spellings.values(), key=lambda code: (len(code), code)):
        if (meaning := _meaning(code, meanings)) is None:
            draft.add(Basis.OFFER, ("codes", role, code), "")
        else:
            draft.add(Basis.GUESS, ("codes", role, code), meaning)
    if any(_meaning(code, meanings) is None for code in spellings.values()):
        draft.add(Basis.FACT, ("codes", role, "*"), "", "Any other code counts as not recorded.")


def _add_sides(coded: list[Column], draft: Draft) -> list[Column]:
    """A column for the left tag and one for the right, each saying whether it is there."""
    telling = [
        one
        for one in coded
        if one.is_named(headings.TAGS, headings.LIMB) and not one.is_named(headings.LOST)
    ]
    sides = {
        role: column
        for role, side in (("left_tag", headings.LEFT), ("right_tag", headings.RIGHT))
        for column in telling
        if column.is_named(side) and _is_understood(column, _TAG_SIDES)
    }
    if len(sides) < 2:
        return []
    for role, column in sides.items():
        why = f"{quoted(column.name)} says whether that tag was there: {column.tally()}."
        draft.add(Basis.GUESS, f"columns.{role}", column.name, why)
        _add_codes(role, column, _TAG_SIDES, draft)
    return list(sides.values())


def _tag_counts(column: Column) -> Meanings:
    """Beside L and R, a B is both."""
    return (
        _TAG_COUNTS | {"b": 2}
        if {"l", "r"} & {code.lower() for code in column.counts.index}
        else _TAG_COUNTS
    )


def _counts_tags(column: Column) -> bool:
    is_named = column.is_named(headings.TAGS) and not column.is_named(
        headings.LOST, headings.PLACEMENT
    )
    return is_named and _is_understood(column, _tag_counts(column)) and not _is_all(column, 0, 1)


def _is_all(column: Column, *counts: int) -> bool:
    return all(
        _meaning(code, _tag_counts(column)) in (*counts, "", None) for code in column.counts.index
    )


def _add_tags(coded: list[Column], found: Arrangement, draft: Draft) -> list[Column]:
    """A column that counts the tags borne.

    With only zeros and ones it may as well say whether one was read.
    """
    column = next(filter(_counts_tags, coded), None)
    if column is None:
        return _offer_tags(coded, draft)
    why = f"{quoted(column.name)} counts the tags that the animal still bore: {column.tally()}."
    draft.add(Basis.GUESS, "columns.tags", column.name, why)
    applied = (
        next(filter(_counts_tags, found.marking.sheet.columns), None) if found.marking else None
    )
    both = Column(column.name, pd.concat([column.cells, applied.cells])) if applied else column
    _add_codes("tags", both, _tag_counts(both), draft)
    if applied:
        why = f"{quoted(applied.name)} counts the tags at marking: {applied.tally()}."
        draft.add(Basis.GUESS, "animals.columns.tags", applied.name, why)
    return [column]


def _offer_tags(coded: list[Column], draft: Draft) -> list[Column]:
    about_tags = [
        column for column in coded if column.is_named(headings.TAGS) and len(column.counts) > 1
    ]
    about_tags = [
        one
        for one in about_tags
        if not one.is_named(headings.COLOUR, headings.SERIES, headings.PLACEMENT)
    ]
    for column in about_tags[:1]:
        why = (
            f"{quoted(column.name)} may tell of lost tags, but its codes are unclear, so it is "
            f"not used. {TAGS_IGNORED}"
        )
        draft.remark(why, Basis.DOUBT)
        why = f"how many tags the animal still bore, for each code: {column.tally(_MOST_CODES)}."
        draft.add(Basis.OFFER, "columns.tags", column.name, why)
        for code in column.counts.index:
            draft.add(Basis.OFFER, ("codes", "tags", code), "")
        if cells.header(column.name) == "tags":
            draft.add(Basis.FACT, "columns.tags", [], "Delete this line then.")
    return about_tags[:1]


def _add_status(coded: list[Column], has_tags: bool, draft: Draft) -> list[Column]:
    """The reader looks for deaths among the codes, so the column is named even while their meaning
    is unknown.
    """
    named = [one for one in coded if one.is_named(headings.STATUS)]
    named += [
        one
        for one in coded
        if one.is_named(headings.PERHAPS_STATUS) and not one.is_named(headings.PLACE)
    ]
    named += [one for one in coded if one.mostly(lambda code: _meaning(code, _BREEDING))]
    if not named:
        _offer_places(coded, draft)
        return []
    column = max(
        named,
        key=lambda one: (
            cells.header(one.name) == "status",
            _is_understood(_alive(one), _BREEDING),
        ),
    )
    alive, tally = _alive(column), column.tally(_MOST_CODES)
    draft.add(
        Basis.GUESS,
        "columns.status",
        column.name,
        f"{quoted(column.name)} records a status: {tally}.",
    )
    if _is_understood(alive, _BREEDING):
        _add_codes("status", alive, _BREEDING, draft)
    elif has_tags or not _names_states(alive):
        why = (
            f"what the codes of {quoted(column.name)} mean: "
            f'{listing(map(quoted, alive.counts.index), 8)}. Write "breeder", "probable" or '
            '"nonbreeder" for each, "dead" for a death, or the name of any other state. Until '
            "then, no state is used."
        )
        draft.remark(why, Basis.OFFER)
        _add_codes("status", alive, {}, draft)
    return [column]


def _alive(status: Column) -> Column:
    return Column(status.name, status.cells[~cells.where(status.cells, words.means_dead)])


def _names_states(status: Column) -> bool:
    """Whether the reader would take it for states unasked, and its values are words."""
    is_ours = cells.header(status.name) in ("status", "state")
    return is_ours and all(len(code) > 2 and not code.isdigit() for code in status.counts.index)


def _offer_places(coded: list[Column], draft: Draft) -> None:
    for place in [
        column for column in coded if column.is_named(headings.PLACE) and len(column.counts) > 1
    ][:1]:
        why = (
            f"that the places in {quoted(place.name)} are states, among which animals move: "
            f"{place.tally()}."
        )
        draft.add(Basis.OFFER, "columns.status", place.name, why)
