"""Of the rows in a table of sightings, those that record a living animal seen."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.files import as_path
from resight.io.columns import statuses
from resight.io.read_context import Reading
from resight.io.sightings import roles
from resight.io.sightings.comments import code_comments
from resight.study import cells
from resight.study import vocabulary as words
from resight.study.faults import cite, source

_FATE = re.compile(
    r"(?!.*(pup|calf|chick|nest|current)).*(fate|condition|stat[eu]|event|type|encounter|outcome|result|alive|dead)"
)
_NOT_SEEN = ("unseen", "not seen", "not detected", "not resighted", "not observed")
_MISREAD = 0.1  # if a larger share of the dead are seen again, a column does not report deaths
SAME_CARCASS = pd.Timedelta(days=90)  # between two reports of one death
_FULL_GRID = 8  # rows: fewer could lack a gap by chance


class Deaths(NamedTuple):
    """The rows that report a death, and the coding of the comments that were read to find them."""

    dead: np.ndarray
    comments: pd.DataFrame  # as from `code_comments`, or empty if the rows have none


def seen(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Without the rows that say an animal was not seen."""
    unseen = np.zeros(len(rows), bool)
    if "seen" in rows:
        unseen |= _said_unseen(roles.decoded(rows, ["seen"], reading), reading)
    if "status" in rows:
        unseen |= cells.where(rows["status"], lambda cell: _is_unseen(cell, reading))
    if "days_seen" in rows:
        unseen |= cells.where(rows["days_seen"], lambda cell: words.key(cell) == "0")
    if not unseen.any() and "seen" not in reading.options.columns:
        _warn_if_some_may_be_unseen(rows, reading)
    return reading.keep(rows, ~unseen, "not seen").drop(columns="seen", errors="ignore")


def _warn_if_some_may_be_unseen(rows: pd.DataFrame, reading: Reading) -> None:
    if telling := [name.removeprefix(roles.OTHER) for name in rows if _may_tell(rows, name)]:
        doubt = (
            f"But {telling[0]} may say whether the animal was seen, since it is never 0 or no on "
            "its first row"
        )
    elif "date" not in rows and _never_missed(rows):
        doubt = "But then no animal is ever missed or lost, so a column may say whether it was seen"
    else:
        return
    reading.guess(
        source(rows), "every row", "a sighting", doubt, "columns.seen to that column, or to []"
    )


def _meaning(status: str, reading: Reading) -> str:
    """What the user's `codes` or `states` call a status, or else the status itself."""
    own = reading.options.codes.get("status", {}) | reading.options.states
    return next(
        (
            cells.text(value)
            for code, value in own.items()
            if cells.code(code) == cells.code(status)
        ),
        status,
    )


def _is_unseen(status: str, reading: Reading) -> bool:
    return words.key(_meaning(status, reading)) in _NOT_SEEN or words.among(
        status, reading.options.unseen
    )


def _is_yes_or_count(cell: str) -> bool:
    return words.means_yes(cell) or cell.isdigit()


def _said_unseen(rows: pd.DataFrame, reading: Reading) -> np.ndarray:
    """By the column `seen`. Where it has only marks and blanks, a blank is a no."""
    options, column = reading.options, rows["seen"]
    no = cells.where(column, lambda cell: words.means_no(cell) or words.among(cell, options.unseen))
    yes = ~no & cells.where(
        column, lambda cell: _is_yes_or_count(cell) or words.among(cell, options.seen)
    )
    if not no.any():
        # If the user has listed the codes for "seen", any other is a no.
        no = ~yes if options.seen else ~yes & cells.where(column, words.is_blank)
    cure = "Correct it, or list it in seen or unseen."
    reading.faults.flag(
        "Neither seen nor unseen",
        rows,
        ~(yes | no),
        lambda row: f"seen is '{cells.text(row['seen'])}'",
        cure,
    )
    return no


def _may_tell(rows: pd.DataFrame, name: str) -> bool:
    """Whether a column is like one that says if the animal was seen: often a no, but never when it
    is first met.
    """
    if not (name.startswith(roles.OTHER) or name == "status"):
        return False
    no = cells.where(rows[name], words.means_no)
    if not no.any() or not (no | cells.where(rows[name], _is_yes_or_count)).all():
        return False
    in_time = np.argsort(rows[roles.time_column(rows)].to_numpy(), kind="stable")
    no = no[in_time]
    first = ~rows["animal"].iloc[in_time].duplicated().to_numpy()
    if no[first].any():
        return False
    # that no first row is a no, if they were like the later ones
    by_chance = (1 - no[~first].mean()) ** first.sum()
    return bool(by_chance < 0.2)


def _never_missed(rows: pd.DataFrame) -> bool:
    """Whether every animal has a row in every season since its first."""
    grid = pd.crosstab(rows["animal"].astype("str").array, rows["season"].array).to_numpy() > 0
    followed = grid.cumsum(1) > 0
    return bool((grid == followed).all() and followed.sum() - len(grid) >= _FULL_GRID)


def deaths(rows: pd.DataFrame, home: Path, reading: Reading) -> Deaths:
    """The rows that report a death: in `status`, in `comment`, or in a column that has no role."""
    dead, comments = np.zeros(len(rows), bool), pd.DataFrame()
    if "status" in rows:
        spelt = cells.recoded(rows["status"], lambda cell: _as_death(cell, reading))
        dead |= statuses.dead_rows(rows.assign(status=spelt), "status", reading)
    if "comment" in rows:
        comments = code_comments(rows["comment"], _comment_rules(home, reading))
        dead |= _by_comment(rows, comments, reading)
    if reading.options.dead != []:
        for name in rows:
            if name not in ("animal", "date", "season", "status", "comment"):
                dead |= _by_other_column(rows, name, dead, reading)
    return Deaths(dead, comments)


def may_be_deaths(rows: pd.DataFrame, reading: Reading) -> np.ndarray:
    """The rows that `deaths` could take for one, found without a word to the user."""
    found = np.zeros(len(rows), bool)
    if reading.options.dead == []:
        return found
    for name in rows.columns.difference(["animal", "date", "season"]):
        heading = cells.header(name.removeprefix(roles.OTHER)).strip("?_")
        found |= cells.where(rows[name], lambda cell: _may_say_dead(cell, heading, reading))
    return found


def _may_say_dead(cell: str, heading: str, reading: Reading) -> bool:
    is_fate = bool(_FATE.match(heading))
    if is_fate and statuses.may_mean_dead(_as_death(cell, reading), reading):
        return True
    return (
        _is_listed(cell, is_fate, reading)
        or words.mentions_death(cell)
        or _says_dead(cell, heading, is_fate)
    )


def _as_death(status: str, reading: Reading) -> str:
    """A code that the user's settings call dead is judged by that name, unless `dead` lists the
    code itself.
    """
    meaning, listed = _meaning(status, reading), reading.options.dead
    if words.among(status, listed):
        return status
    return meaning if words.means_dead(meaning) or words.among(meaning, listed) else status


def _comment_rules(home: Path, reading: Reading) -> Path | None:
    """The user's own file of rules, if there is one."""
    if not reading.options.comment_rules:
        return None
    path = home / as_path(reading.options.comment_rules)
    if not path.is_file():
        raise InputError(f"comment_rules: there is no file {path}.")
    return path


def _by_comment(rows: pd.DataFrame, comments: pd.DataFrame, reading: Reading) -> np.ndarray:
    dead = rows["comment"].isin(comments.loc[comments["counts_as"] == "dead", "comment"]).to_numpy()
    if dead.any():
        names = listing(rows.loc[dead, "animal"].unique(), 10)
        doubt = (
            f"The file reports these animals dead: {names}. Those rows are deaths, and no sightings"
        )
        reading.guess(
            source(rows), f"the comment in {cite(rows, dead)}", "found dead", doubt, "comment_rules"
        )
    return dead


def _by_other_column(
    rows: pd.DataFrame, name: str, known: np.ndarray, reading: Reading
) -> np.ndarray:
    """Such a column may speak of a pup, or of today.

    It is believed if it is named like a fate and ends the record.
    """
    title, column = name.removeprefix(roles.OTHER), rows[name]
    key, subject = cells.header(title).strip("?_"), f"the column {title}"
    is_fate = bool(_FATE.match(key))
    listed = cells.where(column, lambda cell: _is_listed(cell, is_fate, reading))
    dead = listed | cells.where(column, lambda cell: _says_dead(cell, key, is_fate))
    if (dead & ~known).any() and _goes_on(rows, dead)[dead].mean() <= _MISREAD:
        if (dead & ~listed).any():
            doubt = "Those rows are deaths, and no sightings"
            cure = f'dead to the codes for a death, or ignore_columns = ["{title}"]'
            reading.guess(
                source(rows), f"{subject} ({cite(rows, dead)})", "found dead", doubt, cure
            )
        return dead
    mentioned = (dead | cells.where(column, words.mentions_death)) & ~known
    if mentioned.any():
        cure = (
            f'columns.comment = "{title}" or columns.status = "{title}", or ignore_columns = '
            f'["{title}"]'
        )
        reading.guess(
            source(rows),
            cite(rows, mentioned),
            "live sightings",
            f"But {subject} speaks of a death",
            cure,
        )
    return known


def _is_listed(cell: str, is_fate: bool, reading: Reading) -> bool:
    """A short code that `dead` lists could be anything in another column: a count, a site or a sex."""
    return words.among(cell, reading.options.dead) and (
        is_fate or (len(cell) > 2 and not cell.isdigit())
    )


def _goes_on(rows: pd.DataFrame, dead: np.ndarray) -> np.ndarray:
    """Which rows' animals have a later live row, or any row much later.

    A carcass may be reported twice.
    """
    animal, when, season = (
        pd.factorize(rows["animal"])[0],
        rows[roles.time_column(rows)],
        rows["season"],
    )
    later = (when < when.mask(dead).groupby(animal).transform("max")).to_numpy(bool, na_value=False)
    if "date" not in rows:
        return later | (season < season.groupby(animal).transform("max")).to_numpy(
            bool, na_value=False
        )
    return later | (when.groupby(animal).transform("max") - when > SAME_CARCASS).to_numpy()


def fate_columns(rows: pd.DataFrame) -> list[str]:
    """Those that are named like a status or a fate."""
    return [
        name
        for name in rows
        if _FATE.match(cells.header(name.removeprefix(roles.OTHER)).strip("?_"))
    ]


def _says_dead(cell: str, heading: str, is_fate: bool) -> bool:
    """Whether a cell reports a death, under a heading such as `fate`, `dead` or `alive`."""
    if is_fate and words.means_dead(cell):
        return True
    if words.means_dead(heading) or heading in ("recovered", "recovery", "is_dead"):
        return words.means_yes(cell)
    if heading in ("alive", "is_alive", "live"):
        return words.means_no(cell)
    return is_fate and (heading == "fate" or "dead" in heading) and words.key(cell) == "d"
