"""Setting aside the rows which say that an animal was not seen.

Some teams keep a row for every animal in every season, with a column that says whether it was seen.
"""

import numpy as np
import pandas as pd

from resight.io.columns import recognition
from resight.io.read_context import ReadContext
from resight.io.sightings import roles, user_codes
from resight.study import cells, vocabulary
from resight.study.fault_kinds import FaultKind
from resight.study.faults import source

_STATUSES_FOR_UNSEEN = ("unseen", "not seen", "not detected", "not resighted", "not observed")
_MIN_RESIGHTINGS_TO_EXPECT_A_MISS = 8  # fewer could lack a miss by chance
# A column may say whether the animal was seen if its pattern has less than this chance otherwise.
_MAX_CHANCE_OF_PATTERN = 0.2


def set_aside_unseen(rows: pd.DataFrame, context: ReadContext) -> pd.DataFrame:
    """Return the rows that are sightings, without any column `seen`. The others are set aside."""
    is_unseen = np.zeros(len(rows), bool)
    if "seen" in rows:
        is_unseen |= _read_seen_column(user_codes.decode(rows, ["seen"], context), context)
    if "status" in rows:
        is_unseen |= cells.where(rows["status"], lambda status: _means_unseen(status, context))
    if "days_seen" in rows:
        is_unseen |= cells.where(rows["days_seen"], lambda cell: vocabulary.word_key(cell) == "0")
    if not is_unseen.any() and "seen" not in context.options.columns:
        _warn_if_some_may_be_unseen(rows, context)
    return context.set_aside(rows, is_unseen, "not seen").drop(columns="seen", errors="ignore")


def _means_unseen(status: str, context: ReadContext) -> bool:
    """Return whether a status says that the animal was not seen."""
    meaning = user_codes.status_meaning(status, context)
    if vocabulary.word_key(meaning) in _STATUSES_FOR_UNSEEN:
        return True
    return vocabulary.is_listed(status, context.options.unseen)


def _is_yes_or_count(cell: str) -> bool:
    return vocabulary.means_yes(cell) or cell.isdigit()


def _read_seen_column(rows: pd.DataFrame, context: ReadContext) -> np.ndarray:
    """Return the rows whose column `seen` says no. A cell that is not yes or no is a fault."""
    codes_for_seen = context.options.seen
    column = rows["seen"]
    is_no = roles.says_unseen(column, context)
    is_yes = ~is_no & cells.where(
        column, lambda cell: _is_yes_or_count(cell) or vocabulary.is_listed(cell, codes_for_seen)
    )
    if not is_no.any():
        # A column with no explicit no has a blank for one or, if the user has listed the codes for
        # "seen", any other code.
        is_no = ~is_yes
        if not codes_for_seen:
            is_no &= cells.where(column, vocabulary.is_blank)
    context.faults.flag(
        FaultKind.NEITHER_SEEN_NOR_UNSEEN,
        rows,
        ~(is_yes | is_no),
        detail=lambda row: f"seen is '{cells.text(row['seen'])}'",
        cure="Correct it, or list it in seen or unseen.",
    )
    return is_no


def _warn_if_some_may_be_unseen(rows: pd.DataFrame, context: ReadContext) -> None:
    """Warn of any sign that not every row is a sighting, though none says so."""
    if names := [name for name in rows if _may_say_whether_seen(rows, name)]:
        doubt = (
            f"But {recognition.heading(names[0])} may say whether the animal was seen, since it is "
            "never 0 or no on its first row"
        )
    elif "date" not in rows and _is_never_missed(rows):
        doubt = "But then no animal is ever missed or lost, so a column may say whether it was seen"
    else:
        return
    cure = "columns.seen to that column, or to []"
    context.guess(source(rows), "every row", "a sighting", doubt, cure)


def _may_say_whether_seen(rows: pd.DataFrame, name: str) -> bool:
    """Return whether a column of yes and no is often a no, but never on an animal's first row."""
    if not (recognition.is_unused(name) or name == "status"):
        return False
    is_no = cells.where(rows[name], vocabulary.means_no)
    if not is_no.any() or not (is_no | cells.where(rows[name], _is_yes_or_count)).all():
        return False
    by_time = np.argsort(rows[roles.time_column(rows)].to_numpy(), kind="stable")
    is_no = is_no[by_time]
    is_first = ~rows["animal"].iloc[by_time].duplicated().to_numpy()
    if is_no[is_first].any():
        return False
    # The chance that no first row is a no, if first rows were like the later ones.
    chance = (1 - is_no[~is_first].mean()) ** is_first.sum()
    return bool(chance < _MAX_CHANCE_OF_PATTERN)


def _is_never_missed(rows: pd.DataFrame) -> bool:
    """Return whether every animal has a row in every season since its first, and those are many."""
    counts = pd.crosstab(rows["animal"].astype("str").array, rows["season"].array)
    has_row = counts.to_numpy() > 0
    since_first = np.logical_or.accumulate(has_row, axis=1)
    n_resightings = since_first.sum() - len(has_row)
    has_no_gap = (has_row == since_first).all()
    return bool(has_no_gap and n_resightings >= _MIN_RESIGHTINGS_TO_EXPECT_A_MISS)
