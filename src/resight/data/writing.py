"""A study to our tables, or to a file for program MARK."""

import json
import string
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from resight.data import schema, sheets
from resight.data.consistency import column
from resight.data.programs import OWN_COMMENT
from resight.data.reading import SETTINGS_FILE
from resight.data.study import Study
from resight.data.tallies import encounters
from resight.errors import InputError, ResightWarning, listing
from resight.files import PathLike, replacing, write_csv


def write(study: Study, path: PathLike) -> None:
    path = Path(path).expanduser()
    if path.suffix.lower() == ".inp":
        text = _inp(study)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
        return
    if path.is_file() or path.suffix.lower() in sheets.SUFFIXES:
        raise InputError(f"A study is written to a folder or an .inp file, and {path.name} is neither.")
    names = [SETTINGS_FILE, *(kind + suffix for kind in schema.TABLES for suffix in sheets.SUFFIXES)]
    if there := [name for name in names if (path / name).exists()]:
        raise InputError(
            f"{path} already holds {listing(there)}. Field records are never overwritten: choose a new folder."
        )
    try:
        # Without `animals` no study reads, so it comes last, and a folder cut short cannot pass for whole.
        if any(study._flags.values()):
            with replacing(path / SETTINGS_FILE) as draft:
                draft.write_text("".join(f"{flag} = true\n" for flag, on in study._flags.items() if on))
        for kind, table in reversed(study._tables.items()):
            write_csv(table, path / f"{kind}.csv")
    except BaseException:
        for name in names:
            (path / name).unlink(missing_ok=True)
        raise


def _inp(study: Study) -> str:
    if study.animals is None:
        raise InputError("An .inp file holds capture histories, and this study has none.")
    animals, rows = study.animals.set_index("animal"), encounters(study._tables)
    last_seen = rows.groupby("animal")["season"].max().reindex(animals.index)
    seasons = np.union1d(study.seasons["season"], rows["season"])
    surveyed = study.seasons["season"][column(study.seasons, "field_days") != 0]
    last = column(animals, "last_season")
    if ((last > last_seen) & (last < seasons[-1])).any() or not rows["season"].isin(surveyed).all():
        raise InputError(
            "MARK cannot hold an animal marked outside a survey, or dropped after its last sighting. Write a folder."
        )
    status = rows.reindex(columns=["status"])["status"]
    states = sorted(status.dropna().unique())
    own = all(len(state) == 1 and state.isalnum() and state != "0" for state in states)
    if not own and len(states) > 26:
        raise InputError("MARK has one letter for a state, and this study has over 26. Write a folder.")
    code = dict(zip(states, states if own else string.ascii_uppercase, strict=False))
    grid = np.where(np.isin(seasons, surveyed), "0", ".")[None].repeat(len(animals), 0)
    grid[animals.index.get_indexer(rows["animal"]), np.searchsorted(seasons, rows["season"])] = (
        status.map(code).astype(object).fillna("?" if states else "1")
    )

    extra = animals.drop(columns=["first_season", "last_season"], errors="ignore")
    numbers, text = extra.select_dtypes("number"), extra.select_dtypes(exclude="number").astype(object).fillna("")
    group, levels = (
        pd.factorize(pd.MultiIndex.from_frame(text), sort=True)
        if text.shape[1]
        else (np.zeros(len(animals), int), [()])
    )
    counts = np.eye(len(levels), dtype=int)[group] * np.where(last == last_seen, -1, 1)[:, None]
    settings = {"seasons": seasons.tolist(), "states": {letter: state for state, letter in code.items()}}
    settings |= {
        "groups": {name: [level[k] for level in levels] for k, name in enumerate(text)},
        "covariates": list(numbers),
    }
    lost = [name for name in [*study.sightings, *study.seasons] if name not in ("animal", "season", "status")]
    lost += [kind for kind in study._tables if kind not in ("animals", "sightings", "seasons")]
    named = not animals.index.str.contains(r"\*/|\n|\r").any()
    if lost := lost + ["the animals' identifiers"] * (not named):
        warnings.warn(
            f"An .inp file has no place for {listing(lost)}. Write a folder to keep everything.",
            ResightWarning,
            stacklevel=4,
        )
    header = json.dumps(settings | study._flags).replace("*/", "*\\/")
    lines = [f"/* {OWN_COMMENT} {header} */"]
    for animal, history, count, values in zip(
        animals.index, grid, counts, numbers.astype(object).fillna(".").to_numpy(), strict=True
    ):
        lines.append(f"/* {animal} */ " * named + " ".join(["".join(history), *map(str, [*count, *values])]) + ";")
    return "\n".join(lines) + "\n"
