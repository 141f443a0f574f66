"""Capture histories, in whatever form they came, to the tables of a study."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.data import cells, codes, identifiers, schema, surveys, words
from resight.data.choices import Reading
from resight.data.codes import Encounters
from resight.data.consistency import MOST_ANIMAL_SEASONS, MOST_SEASONS
from resight.data.faults import Faults, cite, source
from resight.errors import InputError

_SURE_OF_PAIRS = 10  # animals, in several cohorts, that all keep the pattern of live-dead pairs


@dataclass(frozen=True)
class Histories:
    rows: pd.DataFrame  # covariates, and perhaps `animal`; indexed by row number
    codes: np.ndarray  # (rows, occasions) of text
    frequency: np.ndarray  # negative if not released after the last capture
    seasons: list[int] | None = None
    columns: list[str] | None = None  # the name of each occasion's column, in a wide table


def split(rows: pd.DataFrame, text: pd.Series, reading: Reading) -> np.ndarray:
    """Histories to a table of codes: one character an occasion, or else separated by commas."""
    options, faults = reading.options, reading.faults
    text = text.astype("str").str.replace(r"[\s'\"]", "", regex=True)
    mangled = text.str.fullmatch(identifiers.ROUNDED)
    cure = "A spreadsheet has rounded it. Go back to the original, and format the column as text."
    faults.flag("History turned into a number", rows.assign(_ch=text), mangled, lambda row: row["_ch"], cure)
    if text.str.fullmatch(r"[1-9]\d*\.0+").all():  # a number with decimals
        text = text.str.replace(r"\.0+$", "", regex=True)
    elif text.str.fullmatch(r"[1-9]\d{0,2}(,\d{3})*").all():  # or with its thousands marked
        text = text.str.replace(",", "")
    elif text.str.fullmatch(r"\w(-\w)+").all():
        text = text.str.replace("-", ",")
    separated = text.str.contains("[,;]").mean() > 0.5
    parts = text.str.split("[,;]", regex=True) if separated else text
    lengths = parts.str.len()
    eaten = text.str.isdigit().all() and not text.str.startswith("0").any()
    stated = options.occasions or len(options.seasons or ())
    width = stated * (2 if options.live_dead else 1) or int(lengths.max() if eaten else lengths.mode().iloc[0])
    if eaten and options.occasions:
        parts = text = text.str.zfill(width).where(lengths > 0, "")
    cure = "Give every history one code for each occasion."
    if eaten:
        cure = f"A spreadsheet seems to have dropped the leading zeros. Set occasions to the true length ({width} or more)."
    faults.flag(
        "Histories of unequal length",
        rows.assign(_ch=text, _length=parts.str.len()),
        (parts.str.len() != width) & ~mangled,
        lambda row: f"'{row['_ch']}' has {row['_length']} occasions, not {width}",
        cure,
    )
    faults.raise_any()
    if separated:
        return np.array(parts.tolist(), str)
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


def tables(found: Histories, reading: Reading) -> dict[str, pd.DataFrame]:
    name, count, width = source(found.rows), int(abs(found.frequency).sum()), found.codes.shape[1]
    if width > MOST_SEASONS or count * width > MOST_ANIMAL_SEASONS:
        raise InputError(
            f"{name} holds {count:,} animals over {width} occasions, which is over the limit. Check its frequencies."
        )
    found = _without_deaths(found, reading)
    seasons = _seasons(found, reading)
    occasions = found.columns or [*map(str, seasons)]
    met = codes.interpret(found.rows, found.codes, found.frequency, occasions, found.columns is None, reading)
    entry = _entries(found, met, seasons, reading)
    reading.faults.raise_any()

    last_seen = seasons[::-1][met.seen[:, ::-1].argmax(1)]
    exit_ = np.where(found.frequency < 0, last_seen, np.nan)
    recorded = ~np.isnan(entry)
    if span := reading.options.span:
        inside = surveys.within(seasons, span, name)
        first_seen = np.where(met.seen.any(1), seasons[met.seen.argmax(1)], np.nan)
        met, seasons = met.during(inside), seasons[inside]
        marked_apart = recorded & ~(entry >= first_seen)  # by the file's own first_season
        entry = np.where(marked_apart, entry, np.where(met.seen.any(1), seasons[met.seen.argmax(1)], np.nan))
        entry[entry > span[1]], exit_[exit_ > span[1]] = np.nan, np.nan
    used = (found.frequency != 0) & ~np.isnan(entry)
    lost = ~found.rows.index.isin(found.rows.index[used])
    reasons = np.select([~recorded, np.isnan(entry)], ["never seen", "outside the span"], "frequency of 0")
    for reason in dict.fromkeys(reasons[lost].tolist()):
        reading.audit.put_aside(name, found.rows.index[lost & (reasons == reason)].unique(), reason)

    row = np.repeat(np.arange(len(found.rows)), abs(found.frequency) * used)
    animals = found.rows.iloc[row].assign(animal=_identifiers(found, row), first_season=entry[row].astype(int))
    if not np.isnan(exit_[row]).all():
        own = animals["last_season"].astype(object) if "last_season" in animals else np.nan
        animals["last_season"] = np.where(np.isnan(exit_[row]), own, exit_[row])
    made = {"animals": animals} | _records(animals, row, met, seasons)
    made["seasons"] = surveys.with_field_days(made["seasons"], name, reading)
    for table in made.values():
        table.attrs = {"source": name, "infer": True, "factors": found.rows.attrs.get("factors", [])}
    return made


def _identifiers(found: Histories, row: np.ndarray) -> np.ndarray:
    if "animal" not in found.rows:
        return np.arange(1, len(row) + 1).astype(str)
    names = found.rows["animal"].to_numpy(str)[row]
    copy = pd.Series(row).groupby(row).cumcount().to_numpy() + 1
    return np.where(abs(found.frequency[row]) > 1, np.char.add(np.char.add(names, "#"), copy.astype(str)), names)


def _records(animals: pd.DataFrame, row: np.ndarray, met: Encounters, seasons: np.ndarray) -> dict[str, pd.DataFrame]:
    """The sightings, the seasons and any unsearched occasions, for animals with the histories `row`."""
    names, first = animals["animal"].to_numpy(), animals["first_season"].to_numpy()

    def listed(where: np.ndarray) -> pd.DataFrame:
        i, t = np.nonzero(where)
        return pd.DataFrame({"animal": names[i], "season": seasons[t]}, index=animals.index[i])

    seen, surveyed = met.seen[row], ~met.unsearched.all(0)
    sightings = listed(seen)
    if met.days is not None:
        sightings["days_seen"] = met.days[row][seen]
    if met.status is not None:
        sightings["status"] = met.status[row][seen]
        unrecorded = ~(seen & (seasons == first[:, None])).any(1)  # marked before its history begins
        entries = pd.DataFrame({"animal": names, "season": first, "status": ""}, index=animals.index)[unrecorded]
        sightings = pd.concat([sightings, entries]) if len(entries) else sightings
    made = {"sightings": sightings, "seasons": pd.DataFrame({"season": seasons[surveyed]})}
    unsearched = listed(met.unsearched[row] & surveyed & (seasons > first[:, None]))
    return made | ({"unsearched": unsearched} if len(unsearched) else {})


def _seasons(found: Histories, reading: Reading) -> np.ndarray:
    options, name, width = reading.options, source(found.rows), found.codes.shape[1]
    seasons = np.array(options.seasons or found.seasons or range(1, width + 1))
    if len(seasons) != width or (np.diff(seasons) <= 0).any():
        raise InputError(f"{name} has {width} occasions, so seasons must list {width} seasons in rising order.")
    setting = "seasons" if options.seasons else "first_season"
    if reading.is_set("first_season") and not options.seasons:
        seasons += options.first_season - seasons[0]
    reading.note(name, f"the {width} occasions", f"the seasons {surveys.spell(seasons)}", setting)
    return seasons


def _entries(found: Histories, met: Encounters, seasons: np.ndarray, reading: Reading) -> np.ndarray:
    """The season in which each row's animals enter: the file's own if it gives one, else when first seen."""
    rows = found.rows
    first_seen = np.where(met.seen.any(1), seasons[met.seen.argmax(1)], np.nan)
    if "first_season" in rows:
        own = schema.read_seasons(rows, "first_season", reading.faults).to_numpy(float, na_value=np.nan)
        if _names_the_same(own, first_seen, source(rows), reading):
            return first_seen
        return np.where(np.isnan(own), first_seen, own)
    filled = ~np.isin(found.codes, [code for code in np.unique(found.codes) if words.is_blank(code)]).all(1)
    described = (rows.astype(str) != "").sum(axis=1).to_numpy() > 1
    unseen = np.isnan(first_seen) & (found.frequency != 0) & (filled | described)
    if unseen.any() and (found.columns or "animal" in rows) and "first_season" not in reading.options.columns:
        doubt = "But if the histories leave out the marking, these are the animals that died first, and survival is too high"
        cure = "columns.first_season to the column with the season of marking, or to [] if there is none"
        reading.guess(source(rows), cite(rows, unseen), "never seen, and set them aside", doubt, cure)
    return first_seen


def _names_the_same(own: np.ndarray, first_seen: np.ndarray, name: str, reading: Reading) -> bool:
    """Whether the file's first_season only counts the seasons in another way: from 1, or 1997 for 1997/98."""
    given = ~np.isnan(own)
    offsets = np.unique((first_seen - own)[given] % 100)
    if (
        len(offsets) != 1
        or np.isnan(offsets[0])
        or (first_seen == own)[given].all()
        or "first_season" in reading.options.columns
    ):
        return False
    if abs(first_seen - own)[given].min() > 50:
        return True
    if offsets[0] != 1 or len(np.unique(own[given])) < 2:
        return False
    doubt = "It is always one before the first sighting, so it may name seasons by their first year"
    reading.guess(
        name,
        "first_season",
        "the season first seen",
        doubt,
        'columns.first_season = "first_season" to take it as it is',
    )
    return True


def _without_deaths(found: Histories, reading: Reading) -> Histories:
    """Of live-dead pairs, which have two characters a season, only the live half."""
    options, name, width = reading.options, source(found.rows), found.codes.shape[1]
    if options.live_dead and width % 2:
        raise InputError(f"{name} has histories of {width} codes, so they cannot be live-dead pairs. Remove live_dead.")
    in_years = bool(found.seasons and found.seasons[0] > 1)
    if not options.live_dead and (options.live_dead is False or width % 2 or width < 4 or in_years or options.seasons):
        return found
    marks = np.isin(found.codes, [code for code in np.unique(found.codes) if re.fullmatch(r"(?!0)\w+", code)])
    if options.live_dead:
        reading.note(name, "the histories", "live-dead pairs, with the deaths left out", "live_dead")
    elif not _warn_of_pairs(name, marks, abs(found.frequency) * marks.any(1), reading):
        return found
    if marks[:, ::2].sum(1).max() < 2:
        raise InputError(
            f"{name} holds live-dead pairs with no live resighting, which is dead-recovery data. resight takes "
            "histories of live sightings only. If each character is a season of its own, set live_dead = false."
        )
    return replace(found, codes=found.codes[:, ::2], seasons=None, columns=found.columns and found.columns[::2])


def _warn_of_pairs(name: str, marks: np.ndarray, animals: np.ndarray, reading: Reading) -> bool:
    """In live-dead pairs no animal enters at an even position, or is seen after one. Returns whether to read them so."""
    marks, animals = marks[animals > 0], animals[animals > 0]
    entry, dead = marks.argmax(1), marks[:, 1::2]
    if len(marks) < 3 or animals.sum() < _SURE_OF_PAIRS / 2 or (entry % 2).any():
        return False
    last = marks.shape[1] - 1 - marks[:, ::-1].argmax(1)
    seen_after = dead.any(1) & (2 * dead.argmax(1) + 1 < last)
    cohorts, early_deaths = len(np.unique(entry)), animals[dead[:, :-1].any(1)].sum()
    cure = "live_dead = true, or false"
    if seen_after.any():
        if cohorts < 3 or animals.sum() < 5 * _SURE_OF_PAIRS:
            return False
        doubt = "But no animal enters at an even position, as in live-dead pairs, though some are seen after one"
    else:
        doubt = "They look like live-dead pairs: no animal enters at an even position, or is seen after one"
        if early_deaths and animals.sum() >= _SURE_OF_PAIRS and (cohorts > 1 or early_deaths >= _SURE_OF_PAIRS):
            doubt += ". resight fits live sightings only, which does not suit known fates"
            reading.guess(name, "the histories", "pairs, with the deaths left out", doubt, cure)
            return True
        if not early_deaths and dead.any():
            return False
    reading.guess(name, "each character", "a season of live sightings", doubt, cure)
    return False
