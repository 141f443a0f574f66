"""A study as an input file for program MARK, which holds less than a study does."""

import json
import string
import textwrap
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, warn
from resight.io.programs.mark_reader import OWN_COMMENT
from resight.study import deaths
from resight.study.consistency import column
from resight.study.tables import Tables
from resight.study.tallies import encounters

LONGEST_LINE = 240
_MOST_GROUPS = 100
_UNKNOWN_STATE = "uvwxyz" + string.ascii_letters  # the first that no state has


class _Codes(NamedTuple):
    """The characters that stand for a study's states."""

    letters: dict[str, str]  # by state
    unknown: str | None  # for a sighting with no state, if there is one


class _Groups(NamedTuple):
    """MARK's groups: the combinations of the animals' factors."""

    of_animal: np.ndarray  # each animal's group, counted from 0
    total: int  # how many groups there are
    levels: dict[str, list[str]]  # by factor, its level in each group


def text_of(study: Tables) -> str:
    """The file's text. What it cannot hold is left out, with a warning."""
    if "animals" not in study:
        raise InputError("An .inp file holds capture histories, and this study has none.")
    animals, rows = study.animals.set_index("animal"), encounters(study.frames)
    seasons = np.union1d(study.seasons["season"], rows["season"])
    removed = _removed(study, rows, seasons)
    by_visit = _holds_visits(study, rows, removed)
    width = (
        len(study["visits"])
        if by_visit
        else 2 * len(seasons)
        if "deaths" in study
        else len(seasons)
    )
    if width >= LONGEST_LINE:
        raise InputError(
            f"A line for MARK has at most {LONGEST_LINE} characters, too few for this study. "
            "Write a folder."
        )
    status = rows.reindex(columns=["status"])["status"]
    codes = _codes(status)
    rows = rows.assign(letter=_letters(status, codes))
    histories = _visit_histories(study, rows) if by_visit else _histories(study, rows, seasons)

    covariates = animals.drop(columns=["first_season", "last_season"], errors="ignore")
    numbers = covariates.select_dtypes("number").dropna(axis=1)
    groups = _groups(covariates.select_dtypes(exclude="number"))
    counts = np.zeros((len(animals), groups.total), int)
    counts[np.arange(len(animals)), groups.of_animal] = np.where(removed, -1, 1)

    labels = [f"/* {animal} */ " for animal in animals.index]
    lost = _lost(study, covariates, [*numbers, *groups.levels], by_visit)
    breaks_comment = animals.index.str.contains(r"\*/|[\n\r?]").any()
    if breaks_comment or max(map(len, labels)) + width >= LONGEST_LINE:
        labels = [""] * len(labels)
        lost.append("the animals' identifiers")
    _warn_of_losses(lost, codes)

    layout: dict[str, object] = {"layout": "live_dead" if "deaths" in study else "live"}
    if by_visit:
        layout["visits"] = study["visits"].groupby("season").size().tolist()
    lines = _comment(
        _settings(codes, seasons, groups, covariates, list(numbers)) | layout | study.flags
    )
    for label, history, count, values in zip(
        labels, histories, counts, numbers.to_numpy(object), strict=True
    ):
        fields = " ".join(str(field) for field in [*count, *values])
        lines += _wrapped(f"{label}{history} ", f"{fields};")
    return "\n".join(lines) + "\n"


def _removed(study: Tables, rows: pd.DataFrame, seasons: np.ndarray) -> np.ndarray:
    """Which animals are not released after their last sighting: the one way in which MARK ends a
    history.
    """
    animals = study.animals.set_index("animal")
    last = column(animals, "last_season")
    last_seen = rows.groupby("animal")["season"].max().reindex(animals.index)
    goes_on = "deaths" in study and deaths.sought(study.frames).iloc[-1]
    dropped_later = (last > last_seen) & (last < seasons[-1] + goes_on)
    if "deaths" in study:  # the follow-up of one that died ends there anyway
        dropped_later &= ~animals.index.isin(study["deaths"]["animal"])
    if dropped_later.any() or not rows["season"].isin(_surveyed(study)).all():
        raise InputError(
            "MARK cannot hold an animal marked outside a survey, or dropped after its last "
            "sighting. Write a folder."
        )
    return (last == last_seen).to_numpy()


def _holds_visits(study: Tables, rows: pd.DataFrame, removed: np.ndarray) -> bool:
    """Whether a code for each visit says all.

    MARK has no sighting outside one, and loses an animal only on one.
    """
    if (
        "captures" not in study
        or "deaths" in study
        or "unsearched" in study
        or len(_surveyed(study)) < len(study.seasons)
    ):
        return False
    captures = study["captures"]
    lost = study.animals["animal"].isin(captures["animal"][column(captures, "lost") == 1])
    return len(captures.drop_duplicates(["animal", "season"])) == len(rows) and bool(
        (lost == removed).all()
    )


def _visit_histories(study: Tables, rows: pd.DataFrame) -> list[str]:
    """Each animal's history, with its season's `letter` on every visit on which it was caught."""
    animals, key = pd.Index(study.animals["animal"]), ["season", "visit"]
    captures = study["captures"].merge(
        rows[["animal", "season", "letter"]], on=["animal", "season"]
    )
    occasion = pd.MultiIndex.from_frame(study["visits"][key]).get_indexer(
        pd.MultiIndex.from_frame(captures[key])
    )
    grid = np.full((len(animals), len(study["visits"])), "0")
    grid[animals.get_indexer(captures["animal"]), occasion] = captures["letter"]
    return ["".join(row) for row in grid]


def _surveyed(study: Tables) -> pd.Series:
    return study.seasons["season"][column(study.seasons, "field_days") != 0]


def _codes(status: pd.Series) -> _Codes:
    """The states' own names if MARK can read them all, and else A, B, C."""
    states = sorted(status.dropna().unique())
    if len(states) > 26:
        raise InputError(
            "MARK has one letter for a state, and this study has over 26. Write a folder."
        )
    readable = all(
        len(state) == 1 and state.isascii() and state.isalnum() and state != "0" for state in states
    )
    letters = dict(zip(states, states if readable else string.ascii_uppercase, strict=False))
    if not states or status.notna().all():
        return _Codes(letters, unknown=None)
    taken = {letter.lower() for letter in letters.values()}
    return _Codes(
        letters, unknown=next((letter for letter in _UNKNOWN_STATE if letter not in taken), "9")
    )


def _letters(status: pd.Series, codes: _Codes) -> pd.Series:
    """The character for each sighting. In a study with no states it is a plain 1."""
    return status.map(codes.letters).astype(object).fillna(codes.unknown or "1")


def _histories(study: Tables, rows: pd.DataFrame, seasons: np.ndarray) -> list[str]:
    """Each animal's history: a `letter` where it has one of the `rows`, a dot if it was not looked
    for, else 0.
    """
    animals = pd.Index(study.animals["animal"])
    never_seen = np.where(np.isin(seasons, _surveyed(study)), "0", ".")
    grid = np.tile(never_seen, (len(animals), 1))
    if "unsearched" in study:
        if (column(study["unsearched"], "left_out") == 1).any():
            raise InputError(
                "resight writes no intervals that are left out to an .inp file. Write a folder."
            )
        dots = study["unsearched"][study["unsearched"]["season"].isin(seasons)]
        grid[animals.get_indexer(dots["animal"]), np.searchsorted(seasons, dots["season"])] = "."
    grid[animals.get_indexer(rows["animal"]), np.searchsorted(seasons, rows["season"])] = rows[
        "letter"
    ]
    if "deaths" in study:
        grid = np.stack([grid, _deaths(study, seasons)], axis=-1).reshape(len(grid), -1)
    return ["".join(row) for row in grid]


def _deaths(study: Tables, seasons: np.ndarray) -> np.ndarray:
    """The second code of each live-dead pair, as (animals, seasons)."""
    rows, sought = study["deaths"], deaths.sought(study.frames)
    if len(sought) != len(seasons) or (deaths.latest(rows) > rows["season"]).any():
        raise InputError(
            "MARK cannot hold deaths beside a missing year, or of uncertain season. Write a folder."
        )
    grid = np.tile(np.where(sought, "0", "."), (len(study.animals), 1))
    grid[
        pd.Index(study.animals["animal"]).get_indexer(rows["animal"]), rows["season"] - seasons[0]
    ] = "1"
    return grid


def _groups(text: pd.DataFrame) -> _Groups:
    """Group the animals by their columns of text.

    The most varied columns go, until the groups are few.
    """
    factors = text.astype(object).fillna("")
    while factors.shape[1] and len(factors.drop_duplicates()) > _MOST_GROUPS:
        factors = factors.drop(columns=factors.nunique().idxmax())
    if factors.columns.empty:
        return _Groups(np.zeros(len(factors), int), total=1, levels={})
    of_animal, combinations = pd.factorize(pd.MultiIndex.from_frame(factors), sort=True)
    levels = {
        name: [combination[k] for combination in combinations] for k, name in enumerate(factors)
    }
    return _Groups(of_animal, len(combinations), levels)


def _lost(study: Tables, covariates: pd.DataFrame, kept: list[str], by_visit: bool) -> list[str]:
    """The columns and tables that the file has no place for."""
    held, written = (
        ["animal", "season", "status", "latest_season", "deaths_sought"],
        ["sightings", "seasons", "deaths"],
    )
    if by_visit:
        held += ["visit", "lost", "days_seen", "field_days"]
        written += ["visits", "captures"]
    lost = [name for kind in written for name in study.frames.get(kind, ()) if name not in held]
    lost += [kind for kind in study.frames if kind not in ("animals", "unsearched", *written)]
    dropped = covariates.drop(columns=kept)
    lost += [f"{name} (it has missing values)" for name in dropped.select_dtypes("number")]
    lost += [
        f"{name} (it makes too many groups)" for name in dropped.select_dtypes(exclude="number")
    ]
    return lost


def _warn_of_losses(lost: list[str], codes: _Codes) -> None:
    sentences = []
    if lost:
        sentences.append(f"An .inp file has no place for {listing(lost)}.")
    if codes.unknown:
        sentences.append(
            f"MARK has no code for an unrecorded state, and will take {codes.unknown} for a state."
        )
    if sentences:
        sentences.append("Write a folder to keep everything.")
        warn(" ".join(sentences))


def _settings(
    codes: _Codes,
    seasons: np.ndarray,
    groups: _Groups,
    covariates: pd.DataFrame,
    numbers: list[str],
) -> dict[str, object]:
    """The settings with which our reader gets the study back, and has nothing to guess."""
    settings: dict[str, object] = {
        "states": {letter: state for state, letter in codes.letters.items()}
    }
    if codes.unknown:
        settings["unknown"] = [codes.unknown]
    return settings | {
        "seasons": seasons.tolist(),
        "groups": groups.levels,
        "covariates": numbers,
        "dead": [],
        "factors": [name for name in groups.levels if covariates[name].dtype == "category"],
    }


def _comment(settings: dict[str, object]) -> list[str]:
    """Our names for what the file holds, cut into lines anywhere. The reader joins them again."""
    text = f"/* {OWN_COMMENT} " + json.dumps(settings).replace("*/", "*\\/").replace("?", "\\u003f")
    width = LONGEST_LINE - len(" */")
    lines = [text[start : start + width] for start in range(0, len(text), width)]
    return [*lines[:-1], lines[-1] + " */"]


def _wrapped(opening: str, fields: str) -> list[str]:
    """A record runs on to its semicolon, so its fields may take several lines."""
    if len(opening) + len(fields) <= LONGEST_LINE:
        return [opening + fields]
    return [opening.rstrip(), *textwrap.wrap(fields, LONGEST_LINE, break_on_hyphens=False)]
