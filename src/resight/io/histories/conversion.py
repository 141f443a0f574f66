"""Capture histories, in whatever form they came, to the tables of a study."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from resight.errors import InputError, plural
from resight.io.columns import identifiers, surveys
from resight.io.histories import codes, fates
from resight.io.histories import live_dead as pairs
from resight.io.histories.codes import Encounters
from resight.io.histories.sessions import Sessions, visits_in_each_season
from resight.io.read_context import Reading
from resight.study import cells, schema
from resight.study import vocabulary as words
from resight.study.consistency import MOST_ANIMAL_SEASONS, MOST_SEASONS
from resight.study.faults import Faults, cite, source


@dataclass(frozen=True)
class Histories:
    """What every reader of capture histories finds, before any code is given a meaning."""

    rows: pd.DataFrame  # covariates, and perhaps `animal`; indexed by row number
    codes: np.ndarray  # (rows, occasions) of text
    frequency: np.ndarray  # negative if not released after the last capture
    seasons: list[int] | None = None
    columns: list[str] | None = None  # the name of each occasion's column, in a wide table
    # whether each animal was to be watched for just one, as in a summary of known fates
    one_interval: bool = False


@dataclass(frozen=True)
class _FollowUp:
    """For each history, the seasons in which its animals enter and leave the study."""

    entry: np.ndarray  # NaN if they never do
    removal: np.ndarray  # NaN if they are followed to the end


def split(rows: pd.DataFrame, text: pd.Series, reading: Reading) -> np.ndarray:
    """Histories to a table of codes: one character an occasion, or else separated by commas."""
    options, faults = reading.options, reading.faults
    text = text.astype("str").str.replace(r"[\s'\"]", "", regex=True)
    mangled = text.str.fullmatch(identifiers.ROUNDED)
    cure = "A spreadsheet has rounded it. Go back to the original, and format the column as text."
    faults.flag(
        "History turned into a number", rows.assign(_ch=text), mangled, lambda row: row["_ch"], cure
    )

    text = _without_formatting(text)
    separated = text.str.contains("[,;]").mean() > 0.5
    parts = text.str.split("[,;]", regex=True) if separated else text
    lost_zeros = text.str.isdigit().all() and not text.str.startswith("0").any()
    width = _width(parts.str.len(), lost_zeros, reading)
    if lost_zeros and options.occasions:
        parts = text = text.str.zfill(width)

    if lost_zeros:
        cure = (
            "A spreadsheet seems to have dropped the leading zeros. Set occasions to the true "
            f"length ({-(-width // 2) if options.in_pairs else width} or more)."
        )
    else:
        cure = "Give every history one code for each occasion; or two, with layout set."
    lengths = parts.str.len()
    faults.flag(
        "Histories of unequal length",
        rows.assign(_ch=text, _length=lengths),
        (lengths != width) & ~mangled,
        lambda row: f"'{row['_ch']}' has {row['_length']} occasions, not {width}",
        cure,
    )
    faults.raise_any()
    if separated:
        return np.array(parts.tolist(), str)
    # Text of fixed width can be viewed as its characters, with no loop over the rows.
    return np.array(text.tolist(), f"U{width}").view("U1").reshape(len(text), width)


def _without_formatting(text: pd.Series) -> pd.Series:
    """Undo what a spreadsheet or a typist did to every history."""
    if text.str.fullmatch(r"[1-9]\d*\.0+").all():  # 1010.0
        return text.str.replace(r"\.0+$", "", regex=True)
    if text.str.fullmatch(r"[1-9]\d{0,2}(,\d{3})*").all():  # 1,010
        return text.str.replace(",", "")
    if text.str.fullmatch(r"\w(-\w)+").all():  # 1-0-1-0
        return text.str.replace("-", ",")
    return text


def _width(lengths: pd.Series, lost_zeros: bool, reading: Reading) -> int:
    """How many codes a history should have."""
    options = reading.options
    if occasions := options.occasions or (0 if options.visits else len(options.seasons or ())):
        return 2 * occasions if options.in_pairs else occasions
    return int(lengths.max() if lost_zeros else lengths.mode().iloc[0])


def frequencies(rows: pd.DataFrame, column: pd.Series, faults: Faults) -> np.ndarray:
    """The number of animals with each history.

    A cell that is no whole number is faulted, and counts as 0.
    """
    values = cells.convert(column, cells.integer, (), "Int64").parsed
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
    """A study's tables, not yet checked, with one animal for each that a frequency counts."""
    name = source(found.rows)
    _refuse_if_too_large(found)
    visits = visits_in_each_season(found.codes.shape[1], name, reading)
    found, second_half = (found, None) if visits else _halved(found, reading)
    seasons = _seasons(found, visits, reading)
    occasions = found.columns or [
        str(one) for one in (range(1, sum(visits) + 1) if visits else seasons)
    ]
    met = codes.interpret(
        found.rows,
        found.codes,
        found.frequency,
        occasions,
        dots=found.columns is None,
        reading=reading,
    )
    if sessions := visits and Sessions.of(met, visits, seasons):
        met = sessions.by_season(found.rows, reading)
    last_seen = seasons[codes.last_occasion(met.seen)]
    follow_up = _FollowUp(
        _entries(found, met, seasons, reading), np.where(found.frequency < 0, last_seen, np.nan)
    )
    found, died = _with_deaths(found, second_half, met, seasons, follow_up.entry, reading)
    if died and reading.options.layout == "known_fate":
        met, ends = fates.watched(found.rows, met, died, seasons, reading)
        follow_up = replace(
            follow_up, removal=np.fmin(ends, died.before) if found.one_interval else ends
        )
    reading.faults.raise_any()

    never_seen = np.isnan(follow_up.entry)
    if span := reading.options.span:
        inside = surveys.within(seasons, span, name)
        follow_up = _cut_to_span(follow_up, met, seasons, inside, end=max(span))
        met, seasons = met.during(inside), seasons[inside]
        died = died and died.within(inside, end=seasons[-1])
    not_entered = np.isnan(follow_up.entry)
    used = (found.frequency != 0) & ~not_entered
    reasons = np.select(
        [never_seen, not_entered], ["never seen", "outside the span"], "frequency of 0"
    )
    _set_aside(found.rows, used, reasons, reading)

    row = np.repeat(np.flatnonzero(used), abs(found.frequency[used]))  # each animal's history
    animals = _animals(found, row, follow_up)
    made = {"animals": animals} | _records(animals, row, met, seasons)
    made["seasons"] = surveys.with_field_days(made["seasons"], name, reading)
    if sessions:
        made |= sessions.tables(animals, row, found.frequency[row] < 0, made["seasons"]["season"])
    if died:
        made |= {
            "deaths": died.table(animals, row),
            "seasons": died.with_sought(made["seasons"], seasons),
        }
    for table in made.values():
        table.attrs = {
            "source": name,
            "infer": True,
            "factors": found.rows.attrs.get("factors", []),
        }
    return made


def _with_deaths(
    found: Histories,
    second_half: np.ndarray | None,
    met: Encounters,
    seasons: np.ndarray,
    entry: np.ndarray,
    reading: Reading,
) -> tuple[Histories, fates.Fates | None]:
    """The deaths, if the histories can hold any; and the histories, less any column that gives
    their causes.
    """
    if second_half is None:
        died = fates.of_codes(found.rows, met, seasons, entry, reading)
    else:
        died = fates.of_pairs(found.rows, second_half, met.seen, seasons, entry, reading)
    if died is None:
        return found, None
    cure = "A negative frequency is a loss on capture. Make it positive, or write 0 for the death."
    lost = (found.frequency < 0) & ~np.isnan(died.after)
    reading.faults.flag(
        "Death after a loss on capture", found.rows, lost, lambda _: "it is also found dead", cure
    )
    rows, died = fates.with_own_causes(found.rows, died, reading)
    return replace(found, rows=rows), died


def _refuse_if_too_large(found: Histories) -> None:
    count, width = int(abs(found.frequency).sum()), found.codes.shape[1]
    if width > MOST_SEASONS or count * width > MOST_ANIMAL_SEASONS:
        raise InputError(
            f"{source(found.rows)} holds {count:,} animals over {width} occasions, which is over "
            "the limit. Check its frequencies."
        )


def _first_seen(met: Encounters, seasons: np.ndarray) -> np.ndarray:
    """The season of each history's first sighting, or NaN."""
    return np.where(met.seen.any(1), seasons[met.seen.argmax(1)], np.nan)


def _cut_to_span(
    whole: _FollowUp, met: Encounters, seasons: np.ndarray, inside: np.ndarray, end: int
) -> _FollowUp:
    """An animal enters when first seen `inside` the span, unless the file has it marked before any
    sighting.
    """
    marked_apart = ~np.isnan(whole.entry) & ~(whole.entry >= _first_seen(met, seasons))
    entry = np.where(marked_apart, whole.entry, _first_seen(met.during(inside), seasons[inside]))
    return _FollowUp(
        np.where(entry > end, np.nan, entry), np.where(whole.removal > end, np.nan, whole.removal)
    )


def _set_aside(rows: pd.DataFrame, used: np.ndarray, reasons: np.ndarray, reading: Reading) -> None:
    """A line of a file gives a history for each group, and is set aside only if none of them is
    used.
    """
    lost = ~rows.index.isin(rows.index[used])
    for reason in dict.fromkeys(reasons[lost].tolist()):
        reading.audit.put_aside(
            source(rows), rows.index[lost & (reasons == reason)].unique(), reason
        )


def _animals(found: Histories, row: np.ndarray, follow_up: _FollowUp) -> pd.DataFrame:
    """The table of the animals that have the histories `row`."""
    entry, removal = follow_up.entry[row], follow_up.removal[row]
    animals = found.rows.iloc[row].assign(
        animal=_identifiers(found, row), first_season=entry.astype(int)
    )
    removed = ~np.isnan(removal)
    if removed.any():
        own = animals["last_season"].astype(object) if "last_season" in animals else np.nan
        animals["last_season"] = np.where(removed, removal, own)
    return animals


def _identifiers(found: Histories, row: np.ndarray) -> np.ndarray:
    """The file's own, or else 1, 2, 3.

    Animals that share the history named A are A#1, A#2 and so on.
    """
    if "animal" not in found.rows:
        return np.arange(1, len(row) + 1).astype(str)
    names = found.rows["animal"].to_numpy(str)[row]
    copy = pd.Series(row).groupby(row).cumcount().to_numpy() + 1
    numbered = np.char.add(np.char.add(names, "#"), copy.astype(str))
    return np.where(abs(found.frequency[row]) > 1, numbered, names)


def _records(
    animals: pd.DataFrame, row: np.ndarray, met: Encounters, seasons: np.ndarray
) -> dict[str, pd.DataFrame]:
    """The sightings, the seasons and any unsearched occasions, for animals with the histories
    `row`.
    """
    names, first = animals["animal"].to_numpy(), animals["first_season"].to_numpy()

    def listed(where: np.ndarray) -> pd.DataFrame:
        """A row for each true cell of (animals, seasons)."""
        animal, occasion = np.nonzero(where)
        return pd.DataFrame(
            {"animal": names[animal], "season": seasons[occasion]}, index=animals.index[animal]
        )

    seen, surveyed = met.seen[row], ~met.unsearched.all(0)
    sightings = listed(seen)
    if met.days is not None:
        sightings["days_seen"] = met.days[row][seen]
    if met.status is not None:
        sightings["status"] = met.status[row][seen]
        # marked before its history begins
        unrecorded = ~(seen & (seasons == first[:, None])).any(1)
        entries = pd.DataFrame(
            {"animal": names, "season": first, "status": ""}, index=animals.index
        )[unrecorded]
        if len(entries):
            sightings = pd.concat([sightings, entries])
    made = {"sightings": sightings, "seasons": pd.DataFrame({"season": seasons[surveyed]})}
    unsearched = listed(met.unsearched[row] & surveyed & (seasons != first[:, None]))
    if met.left_out is not None:
        unsearched = listed(met.left_out[row] & (seasons > first[:, None])).assign(left_out=1)
    if len(unsearched):
        made["unsearched"] = unsearched
    return made


def _seasons(found: Histories, visits: list[int] | None, reading: Reading) -> np.ndarray:
    """The season of each occasion, or of each run of `visits`: from the settings, or the file, or
    counted from 1.
    """
    options, name = reading.options, source(found.rows)
    width, units, own = (
        (len(visits), "runs of visits", None)
        if visits
        else (len(found.codes.T), "occasions", found.seasons)
    )
    seasons = np.array(options.seasons or own or range(1, width + 1))
    if len(seasons) != width or (np.diff(seasons) <= 0).any():
        raise InputError(
            f"{name} has {width} {units}, so seasons must list {width} seasons in rising order."
        )
    setting = "seasons" if options.seasons else "first_season"
    if reading.is_set("first_season") and not options.seasons:
        seasons += options.first_season - seasons[0]
    subject = f"the {width} {units}" if width > 1 or not visits else "all the visits"
    reading.note(name, subject, f"the {plural(width, 'season')} {surveys.spell(seasons)}", setting)
    return seasons


def _entries(
    found: Histories, met: Encounters, seasons: np.ndarray, reading: Reading
) -> np.ndarray:
    """The season in which each row's animals enter: the file's own if it gives one, else when first
    seen.
    """
    rows, first_seen = found.rows, _first_seen(met, seasons)
    if "first_season" not in rows:
        _warn_of_never_seen(found, np.isnan(first_seen), reading)
        return first_seen
    own = schema.read_seasons(rows, "first_season", reading.faults).to_numpy(float, na_value=np.nan)
    if _names_the_same(own, first_seen, source(rows), reading):
        return first_seen
    return np.where(np.isnan(own), first_seen, own)


def _warn_of_never_seen(found: Histories, never_seen: np.ndarray, reading: Reading) -> None:
    """An animal that has a row of its own was probably marked, even if its history is empty."""
    rows = found.rows
    blanks = [code for code in np.unique(found.codes) if words.is_blank(code)]
    filled = ~np.isin(found.codes, blanks).all(1)
    described = (rows.astype(str) != "").sum(axis=1).to_numpy() > 1
    doubtful = never_seen & (found.frequency != 0) & (filled | described)
    if (
        doubtful.any()
        and (found.columns or "animal" in rows)
        and "first_season" not in reading.options.columns
    ):
        doubt = (
            "But if the histories leave out the marking, these are the animals that died first, "
            "and survival is too high"
        )
        cure = (
            "columns.first_season to the column with the season of marking, or to [] if there is "
            "none"
        )
        reading.guess(
            source(rows), cite(rows, doubtful), "never seen, and set them aside", doubt, cure
        )


def _names_the_same(own: np.ndarray, first_seen: np.ndarray, name: str, reading: Reading) -> bool:
    """Whether the file's first_season only counts the seasons in another way: from 1, or 1997 for
    1997/98.
    """
    if "first_season" in reading.options.columns:
        return False
    given = ~np.isnan(own)
    gaps = (first_seen - own)[given]
    offsets = np.unique(gaps % 100)  # either may leave out the century
    if len(offsets) != 1 or np.isnan(offsets[0]) or (gaps == 0).all():
        return False
    if abs(gaps).min() > 50:  # no animal waits so long to be seen
        return True
    if offsets[0] != 1 or len(np.unique(own[given])) < 2:
        return False
    doubt = "It is always one before the first sighting, so it may name seasons by their first year"
    cure = 'columns.first_season = "first_season" to take it as it is'
    reading.guess(name, "first_season", "the season first seen", doubt, cure)
    return True


def _halved(found: Histories, reading: Reading) -> tuple[Histories, np.ndarray | None]:
    """Of live-dead pairs, the live half and the other. Other histories stay as they are."""
    in_years = bool(found.seasons and found.seasons[0] > 1)
    pairs.settle_layout(found.codes, found.frequency, in_years, source(found.rows), reading)
    if not reading.options.in_pairs:
        return found, None
    columns = found.columns[::2] if found.columns else None
    seasons = (
        found.seasons[::2] if found.seasons and found.seasons[::2] == found.seasons[1::2] else None
    )
    return replace(found, codes=found.codes[:, ::2], seasons=seasons, columns=columns), found.codes[
        :, 1::2
    ]
