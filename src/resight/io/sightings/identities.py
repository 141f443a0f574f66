"""Settling which animal each row is of, where an animal may have borne several tags."""

import re

import pandas as pd

from resight.io.columns import identifiers
from resight.io.read_context import ReadContext
from resight.io.sightings import roles, user_codes
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind


def read_tag_history(table: pd.DataFrame, context: ReadContext) -> dict[str, str]:
    """Return the animal that bore each tag, from the side table `tag_history`."""
    user_columns = context.options.side_table("tag_history").columns
    table = roles.assign_basic_roles(table, user_columns, ["animal", "tag"], context)
    is_incomplete = cells.where(table["tag"], _is_no_tag) | (table["animal"] == "")
    table = context.set_aside(table, is_incomplete, "tag or animal not identified")
    pairs = table.drop_duplicates(["tag", "animal"])
    context.faults.flag(
        FaultKind.TAG_ON_TWO_ANIMALS,
        pairs,
        pairs["tag"].duplicated(),
        detail=lambda row: f"tag {row['tag']} is also on another animal",
        cure="Add a column that tells the two tags apart, such as colour, to tag and to "
        "columns.animal.",
    )
    return dict(zip(pairs["tag"], pairs["animal"], strict=True))


def _is_no_tag(cell: str) -> bool:
    """Return whether a cell names no tag. One as short as `NA` may be a tag's own code."""
    has_no_letter_or_digit = not re.search(r"\w", cell)
    return has_no_letter_or_digit or (len(cell) > 2 and vocabulary.means_unidentified(cell))


def identify_animals(
    rows: pd.DataFrame,
    marked: pd.DataFrame | None,
    animal_by_tag: dict[str, str],
    context: ReadContext,
) -> pd.DataFrame:
    """Return the rows that name an animal, each under that animal's one name.

    The other rows are set aside. `marked` is the table of marked animals, if there is one.
    """
    options = context.options
    animal = cells.recode(rows["animal"], lambda tag: animal_by_tag.get(tag, tag))
    rows = user_codes.decode(rows.assign(animal=animal), ["animal"], context)

    known = set(animal_by_tag.values())
    known.update(map(cells.text, options.codes.get("animal", {}).values()))
    if marked is not None:
        known.update(marked["animal"].tolist())
    is_unidentified = identifiers.find_unidentified(rows, known, context)
    rows = context.set_aside(rows, is_unidentified, "animal not identified")
    if marked is not None and options.unknown_animals == "set_aside":
        is_unmarked = ~rows["animal"].isin(marked["animal"])
        rows = context.set_aside(rows, is_unmarked, "animal not among those marked")

    identifiers.check_case(rows, context)
    if marked is None:
        identifiers.warn_of_look_alikes(rows, context, loosely=True)
    return rows
