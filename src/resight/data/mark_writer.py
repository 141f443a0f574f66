"""A study as an input file for program MARK, which holds less than a study does."""

import json
import string
import textwrap
import warnings
from typing import Any

import numpy as np
import pandas as pd

from resight.data.consistency import column
from resight.data.programs import OWN_COMMENT
from resight.data.tables import Tables
from resight.data.tallies import encounters
from resight.errors import InputError, ResightWarning, listing

LONGEST_LINE = 240
_MOST_GROUPS = 100
_UNKNOWN_STATE = "uvwxyz" + string.ascii_letters  # the first that no state has


def text_of(study: Tables) -> str:
    """The file's text. What it cannot hold is left out, with a warning."""
    if "animals" not in study:
        raise InputError("An .inp file holds capture histories, and this study has none.")
    animals, rows = study.animals.set_index("animal"), encounters(study.frames)
    seasons = np.union1d(study.seasons["season"], rows["season"])
    removed = _removed(study, rows, seasons)
    histories, codes = _histories(study, rows, seasons)

    extra = animals.drop(columns=["first_season", "last_season"], errors="ignore")
    every_number = extra.select_dtypes("number")
    numbers, factors = every_number.dropna(axis=1), _factors(extra.select_dtypes(exclude="number"))
    group, levels = np.zeros(len(animals), int), [()]
    if factors.shape[1]:
        group, levels = pd.factorize(pd.MultiIndex.from_frame(factors), sort=True)
    counts = np.eye(len(levels), dtype=int)[group] * np.where(removed, -1, 1)[:, None]

    labels = [f"/* {animal} */ " for animal in animals.index]
    named = not animals.index.str.contains(r"\*/|[\n\r?]").any() and max(map(len, labels)) + len(seasons) < LONGEST_LINE
    lost = [name for name in [*study.sightings, *study.seasons] if name not in ("animal", "season", "status")]
    lost += [kind for kind in study.frames if kind not in ("animals", "sightings", "seasons", "unsearched")]
    lost += [f"{name} (it has missing values)" for name in every_number if name not in numbers]
    lost += [f"{name} (it makes too many groups)" for name in extra if name not in every_number and name not in factors]
    lost += [] if named else ["the animals' identifiers"]
    _warn_of_losses(lost, codes)

    settings = codes | {
        "seasons": seasons.tolist(),
        "groups": {name: [level[k] for level in levels] for k, name in enumerate(factors)},
        "covariates": list(numbers),
        "dead": [],
        "live_dead": False,
        "factors": [name for name in factors if extra[name].dtype == "category"],
    }
    lines = _comment(settings | study.flags)
    for label, history, count, values in zip(labels, histories, counts, numbers.to_numpy(object), strict=True):
        opening, fields = (label if named else "") + history + " ", " ".join(map(str, [*count, *values])) + ";"
        lines += _wrapped(opening, fields)
    return "\n".join(lines) + "\n"


def _removed(study: Tables, rows: pd.DataFrame, seasons: np.ndarray) -> np.ndarray:
    """Which animals are not released after their last sighting: the one way in which MARK ends a history."""
    animals = study.animals.set_index("animal")
    last, last_seen = column(animals, "last_season"), rows.groupby("animal")["season"].max().reindex(animals.index)
    if ((last > last_seen) & (last < seasons[-1])).any() or not rows["season"].isin(_surveyed(study)).all():
        raise InputError(
            "MARK cannot hold an animal marked outside a survey, or dropped after its last sighting. Write a folder."
        )
    return (last == last_seen).to_numpy()


def _surveyed(study: Tables) -> pd.Series:
    return study.seasons["season"][column(study.seasons, "field_days") != 0]


def _histories(study: Tables, rows: pd.DataFrame, seasons: np.ndarray) -> tuple[list[str], dict[str, Any]]:
    """Each animal's history, and the settings that read its codes back."""
    if len(seasons) >= LONGEST_LINE:
        raise InputError(
            f"A line for MARK has at most {LONGEST_LINE} characters, too few for this study. Write a folder."
        )
    status = rows.reindex(columns=["status"])["status"]
    states = sorted(status.dropna().unique())
    own = all(len(state) == 1 and state.isascii() and state.isalnum() and state != "0" for state in states)
    if len(states) > 26:
        raise InputError("MARK has one letter for a state, and this study has over 26. Write a folder.")
    code = dict(zip(states, states if own else string.ascii_uppercase, strict=False))
    taken = {letter.lower() for letter in code.values()}
    unknown = next((letter for letter in _UNKNOWN_STATE if letter not in taken), "9")
    grid = np.where(np.isin(seasons, _surveyed(study)), "0", ".")[None].repeat(len(study.animals), 0)
    animals = pd.Index(study.animals["animal"])
    if "unsearched" in study:
        dots = study["unsearched"][study["unsearched"]["season"].isin(seasons)]
        grid[animals.get_indexer(dots["animal"]), np.searchsorted(seasons, dots["season"])] = "."
    letters = status.map(code).astype(object).fillna(unknown if states else "1")
    grid[animals.get_indexer(rows["animal"]), np.searchsorted(seasons, rows["season"])] = letters
    settings: dict[str, Any] = {"states": {letter: state for state, letter in code.items()}}
    return ["".join(row) for row in grid], settings | ({"unknown": [unknown]} if states and status.isna().any() else {})


def _factors(text: pd.DataFrame) -> pd.DataFrame:
    """The columns of text whose combinations become MARK's groups. The most varied go, until the groups are few."""
    text = text.astype(object).fillna("")
    while text.shape[1] and len(text.drop_duplicates()) > _MOST_GROUPS:
        text = text.drop(columns=text.nunique().idxmax())
    return text


def _warn_of_losses(lost: list[str], codes: dict[str, Any]) -> None:
    sentences = [f"An .inp file has no place for {listing(lost)}."] if lost else []
    if "unknown" in codes:
        sentences.append(f"MARK has no code for an unrecorded state, and will take {codes['unknown'][0]} for a state.")
    if sentences:
        warnings.warn(" ".join([*sentences, "Write a folder to keep everything."]), ResightWarning, stacklevel=5)


def _comment(settings: dict[str, Any]) -> list[str]:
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
