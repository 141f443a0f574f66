"""Capture histories, in whatever form they came, to the tables of a study."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.data import cells
from resight.data.audit import Audit
from resight.data.consistency import MOST_ANIMAL_SEASONS, MOST_SEASONS
from resight.data.faults import Faults, source
from resight.data.options import Options
from resight.data.schema import missing_values
from resight.errors import InputError, listing

_SEASON_COLUMN = re.compile(r"(\D*?)(\d{4}\s*[/\-–_]\s*\d{2}(?:\d\d)?|\d+)")
_FREQUENCIES, _IDENTIFIERS = ("freq", "frequency"), ("animal", "id")
NAMES = ("ch", *_FREQUENCIES, *_IDENTIFIERS)


@dataclass(frozen=True)
class Histories:
    rows: pd.DataFrame  # covariates, and perhaps `animal`; indexed by row number
    codes: np.ndarray  # (rows, occasions) of text: 0 for not seen, a dot for not surveyed
    frequency: np.ndarray  # negative if not released after the last capture
    seasons: list[int] | None = None


def split(rows: pd.DataFrame, text: pd.Series, options: Options, faults: Faults) -> np.ndarray:
    """Histories of one character an occasion, to a table of codes."""
    text = text.astype("str").str.replace(r"[\s'\"]", "", regex=True)
    mangled = text.str.contains(r"^\d[.,]?\d*[eE]\+\d+$")
    cure = "A spreadsheet has rounded it. Go back to the original, and format the column as text."
    faults.flag("History turned into a number", rows.assign(_ch=text), mangled, lambda row: row["_ch"], cure)
    lengths = text.str.len()
    width = options.occasions or (
        len(options.seasons) if options.seasons else int(lengths[~mangled].max()) if (~mangled).any() else 0
    )
    eaten = text.str.isdigit().all() and not text.str.startswith("0").any()
    if eaten and options.occasions:
        text = text.str.zfill(width).where(lengths > 0, "")
    elif not eaten and not options.occasions and not options.seasons:
        width = int(lengths.mode().iloc[0])
    cure = "Give every history one character for each occasion."
    if eaten:
        cure = f"A spreadsheet seems to have dropped the leading zeros. Set occasions to the true length ({width} or more)."
    faults.flag(
        "Histories of unequal length",
        rows.assign(_ch=text),
        (text.str.len() != width) & ~mangled,
        lambda row: f"'{row['_ch']}' has {len(row['_ch'])} occasions, not {width}",
        cure,
    )
    faults.raise_any()
    return np.array(text.tolist(), f"U{width}").view("U1").reshape(len(text), width)


def frequencies(rows: pd.DataFrame, column: pd.Series, faults: Faults) -> np.ndarray:
    values = cells.convert(column, cells.integer, (), "Int64")[0]
    cure = "Give the number of animals with this history."
    faults.flag(
        "Unreadable frequency",
        rows.assign(_n=column.array),
        values.isna(),
        lambda row: f"'{row['_n']}' is no whole number",
        cure,
    )
    return values.fillna(0).to_numpy(int)


def season_columns(names: list[str]) -> dict[str, int]:
    """The largest family of columns like 1981, 1982, … or y1, y2, …, with the season of each."""
    families: dict[str, dict[str, int]] = {}
    for name in names:
        if found := _SEASON_COLUMN.fullmatch(name):
            try:
                families.setdefault(cells.header(found[1]), {})[name] = cells.season(found[2])
            except ValueError:
                continue
    largest = max(families.values(), key=len, default={})
    return (
        dict(sorted(largest.items(), key=lambda pair: pair[1]))
        if len(set(largest.values())) == len(largest) > 1
        else {}
    )


def from_table(table: pd.DataFrame, headed: bool, options: Options, faults: Faults) -> Histories:
    """RMark's `ch` column, or a column for each season."""
    named = {cells.header(name): name for name in table}
    wanted = [cells.header(options.frequency)] if isinstance(options.frequency, str) else _FREQUENCIES
    counted = next((named[name] for name in wanted if name in named), None)
    if isinstance(options.frequency, str) and counted is None:
        raise InputError(
            f"{source(table)} has no column {options.frequency} for frequency. It has: {listing(table.columns)}."
        )
    if options.frequency is True or (not headed and options.frequency is None and _ends_with_frequency(table)):
        counted = counted or table.columns[-1]
    frequency = frequencies(table, table[counted], faults) if counted else np.ones(len(table), int)
    table = table.drop(columns=counted or [])
    table = table.rename(columns={next((named[n] for n in _IDENTIFIERS if n in named), "animal"): "animal"})
    if "ch" in named:
        return Histories(table.drop(columns=named["ch"]), split(table, table[named["ch"]], options, faults), frequency)
    seasons = season_columns(list(table.columns))
    if not seasons:
        raise InputError(
            f"{source(table)} has no column ch, and no column for each season, among {listing(table.columns)}. For one of "
            "resight's tables, give the folder that holds them all. For dated sightings, name their columns in `columns`."
        )
    codes = table[list(seasons)].to_numpy(str)
    blank = np.isin(codes, list(missing_values()))
    seen = ~blank & (codes != "0")
    # Empty means not seen in a table without zeros, and before the first capture.
    unseen = blank & ((seen.cumsum(1) == 0) | ~(codes == "0").any()) & ~blank.all(0)
    codes = np.where(unseen, "0", np.where(blank, ".", codes))
    return Histories(table.drop(columns=list(seasons)), codes, frequency, list(seasons.values()) if headed else None)


def _ends_with_frequency(table: pd.DataFrame) -> bool:
    last, rest = table.iloc[:, -1].astype(str), table.iloc[:, :-1].astype(str)
    if (last == "0").any() and last.isin(np.unique(rest)).all():
        return False
    if last.str.len().max() > rest.map(len).max(axis=None):
        return True
    raise InputError(
        f"The last column of {source(table)} may be an occasion or a frequency. Set frequency to true or false."
    )


def tables(found: Histories, options: Options, audit: Audit, faults: Faults) -> dict[str, pd.DataFrame]:
    rows, codes, name = found.rows, found.codes, source(found.rows)
    count, width = int(abs(found.frequency).sum()), codes.shape[1]
    if width > MOST_SEASONS or count * width > MOST_ANIMAL_SEASONS:
        raise InputError(
            f"{name} holds {count:,} animals over {width} occasions, which is over the limit. Check its frequencies."
        )
    renumbered = "first_season" in options.model_fields_set or not found.seasons
    seasons = np.array(
        options.seasons or (range(options.first_season, options.first_season + width) if renumbered else found.seasons)
    )
    if len(seasons) != width or (np.diff(seasons) <= 0).any():
        raise InputError(f"{name} has {width} occasions, so seasons must list {width} seasons in rising order.")
    dots = codes == "."
    seen = ~dots & (codes != "0")
    faults.flag(
        "Not a history of live sightings",
        rows,
        (dots & ~dots.all(0) & (seen.cumsum(1) > 0)).any(1)
        | (
            np.char.isalnum(codes) < (seen & (codes.dtype.itemsize == 4) & ~np.isin(codes, ["?", *options.unknown]))
        ).any(1),
        lambda _: "an occasion is a dot, empty or a symbol, though other animals were surveyed in it",
        "resight takes one code an occasion: 0 for not seen, else a state. Formats with two characters an occasion are not supported.",
    )
    faults.raise_any()
    live = (found.frequency != 0) & seen.any(1)
    lost = ~rows.index.isin(rows.index[live])
    audit.put_aside(name, rows.index[lost & ~seen.any(1)].unique(), "never seen")
    audit.put_aside(name, rows.index[lost & seen.any(1)].unique(), "frequency of 0")

    row = np.repeat(np.arange(len(rows)), abs(found.frequency) * live)
    animals, seen = rows.iloc[row], seen[row]
    if "animal" in rows:
        copy = pd.Series(row).groupby(row).cumcount().to_numpy() + 1
        ids = animals["animal"].to_numpy(str)
        ids = np.where(abs(found.frequency[row]) > 1, np.char.add(np.char.add(ids, "#"), copy.astype(str)), ids)
    else:
        ids = np.arange(1, len(row) + 1).astype(str)
    animals = animals.assign(animal=ids, first_season=seasons[seen.argmax(1)])
    if (found.frequency < 0).any():
        animals["last_season"] = np.where(
            found.frequency[row] < 0, seasons[width - 1 - seen[:, ::-1].argmax(1)], np.nan
        )
    i, t = np.nonzero(seen)
    sightings = pd.DataFrame({"animal": ids[i], "season": seasons[t]}, index=animals.index[i])
    code = pd.Series(codes[row[i], t], sightings.index)
    unsure = ["?", *options.unknown]
    if options.states and (others := sorted(set(code.unique()) - {*options.states, *unsure})):
        raise InputError(f"{name} has the codes {listing(others)}, which are in neither states nor unknown. Add them.")
    if options.states or code.nunique() > 1:
        sightings["status"] = (code.map(options.states) if options.states else code).mask(code.isin(unsure))
    made = {"animals": animals, "sightings": sightings, "seasons": pd.DataFrame({"season": seasons[~dots.all(0)]})}
    for table in made.values():
        table.attrs = {"source": name, "infer": True}
    return made
