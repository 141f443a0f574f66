"""Writing a study as an input file for program MARK.

Such a file holds less than a study does. What it cannot hold is left out with a warning or, where
that would change the histories, refused. Our names for its seasons, states and groups go into an
opening comment, from which `mark_reader` gets the same study back.
"""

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
from resight.study.lookups import ANIMAL_SEASON, SEASON_VISIT
from resight.study.tables import Tables
from resight.study.tallies import encounters

_MAX_LINE_LENGTH = 240  # MARK reads no longer line
_MAX_GROUPS = 100
# A sighting with no state gets the first of these letters that no state has.
_LETTERS_FOR_UNKNOWN = "uvwxyz" + string.ascii_letters


class _StateCodes(NamedTuple):
    """The characters that stand for a study's states."""

    letters: dict[str, str]  # by state
    unknown: str | None  # the character for a sighting with no state, if there is such a sighting


class _Groups(NamedTuple):
    """MARK's groups, which are the combinations of the animals' factors."""

    of_animal: np.ndarray  # each animal's group, counted from 0
    n_groups: int
    levels: dict[str, list[str]]  # by factor, its level in each group


def to_text(study: Tables) -> str:
    """Return the text of a study's .inp file, with a warning of whatever it cannot hold."""
    if "animals" not in study:
        raise InputError("An .inp file holds capture histories, and this study has none.")
    rows = encounters(study.frames)
    seasons = np.union1d(study.seasons["season"], rows["season"])
    is_removed = _find_removed(study, rows, seasons)
    by_visit = _can_write_by_visit(study, rows, is_removed)
    width = _history_width(study, len(seasons), by_visit)

    status = rows.reindex(columns=["status"])["status"]
    state_codes = _choose_state_codes(status)
    # In a study with no states, each sighting is a plain 1.
    letters = status.map(state_codes.letters).astype(object).fillna(state_codes.unknown or "1")
    rows = rows.assign(letter=letters)
    grid = _codes_by_visit(study, rows) if by_visit else _codes_by_season(study, rows, seasons)

    animals = study.animals.set_index("animal")
    covariates = animals.drop(columns=["first_season", "last_season"], errors="ignore")
    numeric = covariates.select_dtypes("number").dropna(axis=1)
    groups = _form_groups(covariates.select_dtypes(exclude="number"))
    labels = _make_labels(animals.index, width)

    omitted = _list_omitted(study, covariates.drop(columns=[*numeric, *groups.levels]), by_visit)
    if labels is None:
        omitted.append("the animals' identifiers")
    _warn_of_omissions(omitted, state_codes)

    settings = _reader_settings(study, state_codes, seasons, groups, list(numeric), by_visit)
    lines = _format_comment(settings)
    lines += _format_records(labels, grid, _make_frequencies(groups, is_removed), numeric)
    return "\n".join(lines) + "\n"


def _surveyed_seasons(study: Tables) -> pd.Series:
    return study.seasons["season"][column(study.seasons, "field_days") != 0]


def _find_removed(study: Tables, rows: pd.DataFrame, seasons: np.ndarray) -> np.ndarray:
    """Return which animals are not released after their last sighting, among the encounter `rows`.

    That is the one way in which MARK ends a history, so any other end of follow-up is refused.
    """
    animals = study.animals.set_index("animal")
    last_season = column(animals, "last_season")
    last_seen = rows.groupby("animal")["season"].max().reindex(animals.index)
    end_of_study = seasons[-1]
    if "deaths" in study and deaths.sought(study.frames).iloc[-1]:
        end_of_study += 1

    is_dropped_unseen = (last_season > last_seen) & (last_season < end_of_study)
    if "deaths" in study:  # the follow-up of an animal that died ends there anyway
        is_dropped_unseen &= ~animals.index.isin(study["deaths"]["animal"])
    is_in_survey = rows["season"].isin(_surveyed_seasons(study))
    if is_dropped_unseen.any() or not is_in_survey.all():
        raise InputError(
            "MARK cannot hold an animal marked outside a survey, or dropped after its last "
            "sighting. Write a folder."
        )
    return (last_season == last_seen).to_numpy()


def _can_write_by_visit(study: Tables, rows: pd.DataFrame, is_removed: np.ndarray) -> bool:
    """Return whether a code for each visit says all that the encounter `rows` do.

    MARK has no sighting outside a visit, and loses an animal only on one.
    """
    if "captures" not in study or "deaths" in study or "unsearched" in study:
        return False
    if len(_surveyed_seasons(study)) < len(study.seasons):
        return False
    captures = study["captures"]
    all_are_captures = len(captures.drop_duplicates(ANIMAL_SEASON)) == len(rows)
    lost_animals = captures["animal"][column(captures, "lost") == 1]
    is_lost = study.animals["animal"].isin(lost_animals)
    return all_are_captures and bool((is_lost == is_removed).all())


def _history_width(study: Tables, n_seasons: int, by_visit: bool) -> int:
    """Return the number of characters in a history, or raise an error if a line cannot hold it."""
    if by_visit:
        width = len(study["visits"])
    elif "deaths" in study:
        width = 2 * n_seasons
    else:
        width = n_seasons
    if width >= _MAX_LINE_LENGTH:
        raise InputError(
            f"A line for MARK has at most {_MAX_LINE_LENGTH} characters, too few for this study. "
            "Write a folder."
        )
    return width


def _choose_state_codes(status: pd.Series) -> _StateCodes:
    """Return the states' own names as their codes if MARK can read them all, and else A, B, C."""
    states = sorted(status.dropna().unique())
    if len(states) > len(string.ascii_uppercase):
        raise InputError(
            "MARK has one letter for a state, and this study has over 26. Write a folder."
        )
    characters = states if all(map(_is_valid_code, states)) else string.ascii_uppercase
    letters = dict(zip(states, characters, strict=False))
    if not states or status.notna().all():
        return _StateCodes(letters, unknown=None)
    taken = {letter.lower() for letter in letters.values()}
    free = [letter for letter in _LETTERS_FOR_UNKNOWN if letter not in taken]
    return _StateCodes(letters, unknown=free[0] if free else "9")


def _is_valid_code(state: str) -> bool:
    """Return whether MARK can read a state's name as a code."""
    return len(state) == 1 and state.isascii() and state.isalnum() and state != "0"


def _codes_by_visit(study: Tables, rows: pd.DataFrame) -> np.ndarray:
    """Return the codes (animals, visits). Each capture has the `letter` of its season's row."""
    animals = pd.Index(study.animals["animal"])
    visits = pd.MultiIndex.from_frame(study["visits"][SEASON_VISIT])
    captures = study["captures"].merge(rows[[*ANIMAL_SEASON, "letter"]], on=ANIMAL_SEASON)
    animal = animals.get_indexer(captures["animal"])
    visit = visits.get_indexer(pd.MultiIndex.from_frame(captures[SEASON_VISIT]))
    grid = np.full((len(animals), len(visits)), "0")
    grid[animal, visit] = captures["letter"]
    return grid


def _codes_by_season(study: Tables, rows: pd.DataFrame, seasons: np.ndarray) -> np.ndarray:
    """Return the codes (animals, seasons), or live-dead pairs (animals, 2 * seasons) with deaths.

    An animal has the `letter` of each of its `rows`, a dot where it was not looked for, and else 0.
    """
    animals = pd.Index(study.animals["animal"])

    def cells_of(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return animals.get_indexer(table["animal"]), np.searchsorted(seasons, table["season"])

    never_seen = np.where(np.isin(seasons, _surveyed_seasons(study)), "0", ".")
    grid = np.tile(never_seen, (len(animals), 1))
    if "unsearched" in study:
        unsearched = study["unsearched"]
        if (column(unsearched, "left_out") == 1).any():
            raise InputError(
                "resight writes no intervals that are left out to an .inp file. Write a folder."
            )
        grid[cells_of(unsearched[unsearched["season"].isin(seasons)])] = "."
    grid[cells_of(rows)] = rows["letter"]
    if "deaths" not in study:
        return grid
    pairs = np.stack([grid, _death_codes(study, seasons)], axis=-1)
    return pairs.reshape(len(animals), -1)


def _death_codes(study: Tables, seasons: np.ndarray) -> np.ndarray:
    """Return the second code of each live-dead pair, of shape (animals, seasons)."""
    dead = study["deaths"]
    is_sought = deaths.sought(study.frames)
    if len(is_sought) != len(seasons) or (deaths.latest(dead) > dead["season"]).any():
        raise InputError(
            "MARK cannot hold deaths beside a missing year, or of uncertain season. Write a folder."
        )
    animals = pd.Index(study.animals["animal"])
    grid = np.tile(np.where(is_sought, "0", "."), (len(animals), 1))
    grid[animals.get_indexer(dead["animal"]), dead["season"] - seasons[0]] = "1"
    return grid


def _form_groups(text_columns: pd.DataFrame) -> _Groups:
    """Group the animals by their text columns, dropping the most varied until groups are few."""
    factors = text_columns.astype(object).fillna("")
    while factors.shape[1] and len(factors.drop_duplicates()) > _MAX_GROUPS:
        factors = factors.drop(columns=factors.nunique().idxmax())
    if factors.columns.empty:
        return _Groups(np.zeros(len(factors), int), n_groups=1, levels={})
    of_animal, combinations = pd.factorize(pd.MultiIndex.from_frame(factors), sort=True)
    levels = {}
    for position, name in enumerate(factors):
        levels[name] = [combination[position] for combination in combinations]
    return _Groups(of_animal, len(combinations), levels)


def _make_frequencies(groups: _Groups, is_removed: np.ndarray) -> np.ndarray:
    """Return the frequencies (animals, groups): 1 in an animal's own group, or -1 if removed."""
    n_animals = len(is_removed)
    frequencies = np.zeros((n_animals, groups.n_groups), int)
    frequencies[np.arange(n_animals), groups.of_animal] = np.where(is_removed, -1, 1)
    return frequencies


def _make_labels(identifiers: pd.Index, history_width: int) -> list[str] | None:
    """Return a comment that names each animal, or None if comments cannot hold all the names."""
    labels = [f"/* {identifier} */ " for identifier in identifiers]
    breaks_comment = identifiers.str.contains(r"\*/|[\n\r?]").any()
    is_too_long = max(map(len, labels)) + history_width >= _MAX_LINE_LENGTH
    return None if breaks_comment or is_too_long else labels


def _list_omitted(study: Tables, dropped_covariates: pd.DataFrame, by_visit: bool) -> list[str]:
    """Return the columns and tables that the file has no place for, in words."""
    written_tables = ["sightings", "seasons", "deaths"]
    written_columns = ["animal", "season", "status", "latest_season", "deaths_sought"]
    if by_visit:
        written_tables += ["visits", "captures"]
        written_columns += ["visit", "lost", "days_seen", "field_days"]

    omitted = []
    for kind in written_tables:
        omitted += [name for name in study.frames.get(kind, ()) if name not in written_columns]
    for kind in study.frames:
        if kind not in ("animals", "unsearched", *written_tables):
            omitted.append(kind)
    for name in dropped_covariates.select_dtypes("number"):
        omitted.append(f"{name} (it has missing values)")
    for name in dropped_covariates.select_dtypes(exclude="number"):
        omitted.append(f"{name} (it makes too many groups)")
    return omitted


def _warn_of_omissions(omitted: list[str], state_codes: _StateCodes) -> None:
    sentences = []
    if omitted:
        sentences.append(f"An .inp file has no place for {listing(omitted)}.")
    if state_codes.unknown:
        sentences.append(
            f"MARK has no code for an unrecorded state, and will take {state_codes.unknown} for a "
            "state."
        )
    if sentences:
        sentences.append("Write a folder to keep everything.")
        warn(" ".join(sentences))


def _reader_settings(
    study: Tables,
    state_codes: _StateCodes,
    seasons: np.ndarray,
    groups: _Groups,
    covariate_names: list[str],
    by_visit: bool,
) -> dict[str, object]:
    """Return the settings with which our reader gets the study back, and has nothing to guess."""
    settings: dict[str, object] = {}
    settings["states"] = {letter: state for state, letter in state_codes.letters.items()}
    if state_codes.unknown:
        settings["unknown"] = [state_codes.unknown]
    settings["seasons"] = seasons.tolist()
    settings["groups"] = groups.levels
    settings["covariates"] = covariate_names
    settings["dead"] = []
    settings["factors"] = [
        name for name in groups.levels if study.animals[name].dtype == "category"
    ]
    settings["layout"] = "live_dead" if "deaths" in study else "live"
    if by_visit:
        settings["visits"] = study["visits"].groupby("season").size().tolist()
    return settings | study.flags


def _format_comment(settings: dict[str, object]) -> list[str]:
    """Return the lines of our opening comment. They are cut anywhere, and the reader joins them."""
    escaped = json.dumps(settings).replace("*/", "*\\/").replace("?", "\\u003f")
    text = f"/* {OWN_COMMENT} {escaped}"
    width = _MAX_LINE_LENGTH - len(" */")
    lines = [text[start : start + width] for start in range(0, len(text), width)]
    lines[-1] += " */"
    return lines


def _format_records(
    labels: list[str] | None, grid: np.ndarray, frequencies: np.ndarray, covariates: pd.DataFrame
) -> list[str]:
    """Return the lines of the animals' records. A record runs to its semicolon, over any lines."""
    covariate_values = covariates.to_numpy(object)
    lines = []
    for animal, codes in enumerate(grid):
        label = labels[animal] if labels else ""
        opening = label + "".join(codes)
        numbers = [*frequencies[animal], *covariate_values[animal]]
        fields = " ".join(map(str, numbers)) + ";"
        if len(opening) + len(fields) < _MAX_LINE_LENGTH:
            lines.append(f"{opening} {fields}")
        else:
            lines.append(opening)
            lines += textwrap.wrap(fields, _MAX_LINE_LENGTH, break_on_hyphens=False)
    return lines
