"""Of the rows in a table of sightings, those that record a living animal seen."""

from pathlib import Path

import numpy as np
import pandas as pd

from resight.data import cells, roles, statuses, words
from resight.data.choices import Reading
from resight.data.comments import code_comments
from resight.data.faults import cite, source
from resight.errors import listing

_FATES = (
    "fate",
    "condition",
    "state",
    "event",
    "event_type",
    "type",
    "encounter",
    "encounter_type",
    "outcome",
    "alive",
)
_NOT_SEEN = ("unseen", "not seen", "not detected", "not resighted", "not observed")
_FULL_GRID = 8  # rows: fewer could lack a gap by chance


def seen(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Without the rows that say an animal was not seen."""
    unseen = np.zeros(len(rows), bool)
    if "seen" in rows:
        unseen = cells.where(rows["seen"], lambda cell: roles.means_unseen(cell, reading))
        blank = cells.where(rows["seen"], words.is_blank) & ~unseen
        if blank.any() and unseen.any():
            cure = 'Fill it in, or set unseen = [""].'
            reading.faults.flag("Empty cell", rows, blank, lambda _: "it does not say whether it was seen", cure)
        unseen |= blank
    if "status" in rows:
        unseen |= cells.where(
            rows["status"], lambda c: words.key(c) in _NOT_SEEN or words.among(c, reading.options.unseen)
        )
    if "days_seen" in rows:
        unseen |= cells.where(rows["days_seen"], lambda cell: words.key(cell) == "0")
    if not unseen.any() and "date" not in rows and "seen" not in reading.options.columns and _never_missed(rows):
        doubt = "But then no animal is ever missed or lost, so a column may say whether it was seen"
        reading.guess(source(rows), "every row", "a sighting", doubt, "columns.seen to that column, or to []")
    return reading.keep(rows, ~unseen, "not seen").drop(columns="seen", errors="ignore")


def _never_missed(rows: pd.DataFrame) -> bool:
    grid = pd.crosstab(rows["animal"].astype("str").array, rows["season"].array).to_numpy() > 0
    followed = grid.cumsum(1) > 0
    return bool((grid == followed).all() and followed.sum() - len(grid) >= _FULL_GRID)


def deaths(rows: pd.DataFrame, home: Path, reading: Reading) -> np.ndarray:
    """The rows that report a death: in `status`, in `comment`, or in a column that has no role."""
    dead = np.zeros(len(rows), bool)
    if "status" in rows:
        own = reading.options.codes.get("status", {})
        meanings = {cells.code(code): cells.text(value) for code, value in own.items()}
        spelt = cells.recoded(rows["status"], lambda cell: _as_death(cell, meanings.get(cells.code(cell), "")))
        dead |= statuses.dead_rows(rows.assign(status=spelt), "status", reading)
    if "comment" in rows:
        dead |= _by_comment(rows, home, reading)
    for name in (name for name in rows if name not in ("animal", "date", "season", "status", "comment")):
        dead |= _by_other_column(rows, name, dead, reading)
    return dead


def _as_death(cell: str, meaning: str) -> str:
    """A code that `codes` calls dead is judged by that name."""
    return meaning if words.means_dead(meaning) else cell


def _by_comment(rows: pd.DataFrame, home: Path, reading: Reading) -> np.ndarray:
    rules = reading.options.comment_rules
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
    key = cells.header(title)
    if words.means_dead(key) or key in ("recovered", "recovery", "is_dead"):
        dead = cells.where(rows[name], lambda cell: words.key(cell) in words.YES | {"x", "t"} or words.means_dead(cell))
    elif key in ("alive", "is_alive", "live"):
        dead = cells.where(
            rows[name], lambda cell: words.key(cell) in words.NO | {"0", "n", "f"} or words.means_dead(cell)
        )
    elif listed is not None:
        dead = cells.where(rows[name], lambda cell: words.among(cell, listed)) & (key in _FATES)
    else:
        dead = cells.where(rows[name], words.means_dead) & (key in _FATES)
    if listed == []:
        return known
    subject, cure = f"the column {title}", f'dead to the codes for a death, or ignore_columns = ["{title}"]'
    if (dead & ~known).any() and not statuses.Sighted.of(rows, name).followed[dead].any():
        if listed is None:
            doubt = "Those rows are in audit.set_aside, and are not sightings"
            reading.guess(source(rows), f"{subject} ({cite(rows, dead)})", "found dead", doubt, cure)
        return dead
    mentioned = (dead | cells.where(rows[name], words.mentions_death)) & ~known
    if mentioned.any():
        cure = f'columns.comment = "{title}" or columns.status = "{title}", or ignore_columns = ["{title}"]'
        reading.guess(source(rows), cite(rows, mentioned), "live sightings", f"But {subject} speaks of a death", cure)
    return known
