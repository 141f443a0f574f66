"""Of the rows in a table of sightings, those that record a living animal seen."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from resight.data import cells, roles, statuses, words
from resight.data.choices import Reading
from resight.data.comments import code_comments
from resight.data.faults import cite, source
from resight.errors import InputError, listing

_FATE = re.compile(
    r"(?!.*(pup|calf|chick|nest|current)).*(fate|condition|stat[eu]|event|type|encounter|outcome|result|alive|dead)"
)
_NOT_SEEN = ("unseen", "not seen", "not detected", "not resighted", "not observed")
_FULL_GRID = 8  # rows: fewer could lack a gap by chance


def seen(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Without the rows that say an animal was not seen."""
    options, unseen = reading.options, np.zeros(len(rows), bool)
    if "seen" in rows:
        unseen = _said_unseen(roles.decoded(rows, ["seen"], reading), reading)
    if "status" in rows:
        unseen |= cells.where(rows["status"], lambda cell: _is_unseen(cell, reading))
    if "days_seen" in rows:
        unseen |= cells.where(rows["days_seen"], lambda cell: words.key(cell) == "0")
    if not unseen.any() and "seen" not in options.columns:
        cure = "columns.seen to that column, or to []"
        if telling := [name.removeprefix(roles.OTHER) for name in rows if _may_tell(rows, name)]:
            doubt = f"But {telling[0]} may say whether the animal was seen, since it is never 0 or no on its first row"
            reading.guess(source(rows), "every row", "a sighting", doubt, cure)
        elif "date" not in rows and _never_missed(rows):
            doubt = "But then no animal is ever missed or lost, so a column may say whether it was seen"
            reading.guess(source(rows), "every row", "a sighting", doubt, cure)
    return reading.keep(rows, ~unseen, "not seen").drop(columns="seen", errors="ignore")


def _meaning(status: str, reading: Reading) -> str:
    """What the user's `codes` or `states` call a status, or else the status itself."""
    own = reading.options.codes.get("status", {}) | reading.options.states
    return next((cells.text(value) for code, value in own.items() if cells.code(code) == cells.code(status)), status)


def _is_unseen(status: str, reading: Reading) -> bool:
    return words.key(_meaning(status, reading)) in _NOT_SEEN or words.among(status, reading.options.unseen)


def _said_unseen(rows: pd.DataFrame, reading: Reading) -> np.ndarray:
    """By the column `seen`. Where it has only marks and blanks, a blank is a no."""
    options, column = reading.options, rows["seen"]
    no = cells.where(column, lambda cell: words.means_no(cell) or words.among(cell, options.unseen))
    yes = ~no & cells.where(
        column, lambda cell: words.means_yes(cell) or cell.isdigit() or words.among(cell, options.seen)
    )
    if not no.any():
        no = ~yes & (bool(options.seen) | cells.where(column, words.is_blank))
    cure = "Correct it, or list it in seen or unseen."
    reading.faults.flag(
        "Neither seen nor unseen", rows, ~(yes | no), lambda row: f"seen is '{cells.text(row['seen'])}'", cure
    )
    return no


def _may_tell(rows: pd.DataFrame, name: str) -> bool:
    """Whether a column is like one that says if the animal was seen: often a no, but never when it is first met."""
    if not (name.startswith(roles.OTHER) or name == "status"):
        return False
    no = cells.where(rows[name], words.means_no)
    if (
        not no.any()
        or not cells.where(rows[name], lambda c: words.means_no(c) or words.means_yes(c) or c.isdigit()).all()
    ):
        return False
    order = np.argsort(rows["date" if "date" in rows else "season"].to_numpy(), kind="stable")
    first = ~rows["animal"].iloc[order].duplicated().to_numpy()
    return not no[order][first].any() and (1 - no[order][~first].mean()) ** first.sum() < 0.2


def _never_missed(rows: pd.DataFrame) -> bool:
    grid = pd.crosstab(rows["animal"].astype("str").array, rows["season"].array).to_numpy() > 0
    followed = grid.cumsum(1) > 0
    return bool((grid == followed).all() and followed.sum() - len(grid) >= _FULL_GRID)


def deaths(rows: pd.DataFrame, home: Path, reading: Reading) -> np.ndarray:
    """The rows that report a death: in `status`, in `comment`, or in a column that has no role."""
    dead = np.zeros(len(rows), bool)
    if "status" in rows:
        spelt = cells.recoded(rows["status"], lambda cell: _as_death(cell, reading))
        dead |= statuses.dead_rows(rows.assign(status=spelt), "status", reading)
    if "comment" in rows:
        dead |= _by_comment(rows, home, reading)
    for name in (name for name in rows if name not in ("animal", "date", "season", "status", "comment")):
        dead |= _by_other_column(rows, name, dead, reading)
    return dead


def _as_death(status: str, reading: Reading) -> str:
    """A code that the user's settings call dead is judged by that name, unless `dead` lists the code itself."""
    meaning, listed = _meaning(status, reading), reading.options.dead
    return (
        meaning
        if (words.means_dead(meaning) or words.among(meaning, listed)) and not words.among(status, listed)
        else status
    )


def _by_comment(rows: pd.DataFrame, home: Path, reading: Reading) -> np.ndarray:
    rules = reading.options.comment_rules
    if rules and not (home / rules).is_file():
        raise InputError(f"comment_rules: there is no file {home / rules}.")
    reading.audit.comments = coding = code_comments(rows["comment"], rules and home / rules)
    dead = rows["comment"].isin(coding.loc[coding["counts_as"] == "dead", "comment"]).to_numpy()
    if dead.any():
        names = listing(rows.loc[dead, "animal"].unique(), 10)
        doubt = (
            f"The file reports these animals dead: {names}. Those rows are in audit.set_aside, and are not sightings"
        )
        reading.guess(source(rows), f"the comment in {cite(rows, dead)}", "found dead", doubt, "comment_rules")
    return dead


def _by_other_column(rows: pd.DataFrame, name: str, known: np.ndarray, reading: Reading) -> np.ndarray:
    """Such a column may speak of a pup, or of today. It is believed if it is named like a fate and ends the record."""
    title, listed = name.removeprefix(roles.OTHER), reading.options.dead
    if listed == []:
        return known
    key, column = cells.header(title).strip("?_"), rows[name]
    is_fate = bool(_FATE.match(key))
    named = cells.where(column, lambda cell: words.among(cell, listed) and (is_fate or not cell.isdigit()))
    dead = named | (
        is_fate & cells.where(column, lambda cell: words.means_dead(cell) or (key == "fate" and words.key(cell) == "d"))
    )
    if words.means_dead(key) or key in ("recovered", "recovery", "is_dead"):
        dead |= cells.where(column, words.means_yes)
    elif key in ("alive", "is_alive", "live"):
        dead |= cells.where(column, words.means_no)
    elif "dead" in key:
        dead |= is_fate & cells.where(column, lambda cell: words.key(cell) == "d")
    subject, cure = f"the column {title}", f'dead to the codes for a death, or ignore_columns = ["{title}"]'
    if (dead & ~known).any() and not statuses.Sighted.of(rows, name).followed[dead].any():
        if (dead & ~named).any():
            doubt = "Those rows are in audit.set_aside, and are not sightings"
            reading.guess(source(rows), f"{subject} ({cite(rows, dead)})", "found dead", doubt, cure)
        return dead
    mentioned = (dead | cells.where(rows[name], words.mentions_death)) & ~known
    if mentioned.any():
        cure = f'columns.comment = "{title}" or columns.status = "{title}", or ignore_columns = ["{title}"]'
        reading.guess(source(rows), cite(rows, mentioned), "live sightings", f"But {subject} speaks of a death", cure)
    return known
