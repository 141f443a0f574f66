"""A simulated record as the tables of a study."""

import numpy as np
import pandas as pd

from resight.model.encounters.record import Record
from resight.model.markov.structure import Structure
from resight.model.simulate.death_reports import Found
from resight.model.simulate.new_marks import given_column
from resight.study import deaths
from resight.study.consistency import column
from resight.study.tables import Tables

_OF_ONE_HISTORY = ["last_season", "birth_season", "brand_season", "chip_season"]


def as_study(structure: Structure, record: Record, like: np.ndarray | None = None) -> Tables:
    """Of every animal; or of new ones, each `like` a real one.

    Unless those are the first few, they get new names.
    """
    occasions = structure.occasions
    like = np.arange(len(occasions.names)) if like is None else like
    are_real = np.array_equal(like, np.arange(len(like)))
    names = np.array(occasions.names)[like] if are_real else np.arange(1, len(like) + 1).astype(str)
    tables = {
        "animals": _animals(structure, record, like).assign(animal=names),
        "sightings": _sightings(structure, record, like, names),
        **structure.roles.detection.as_tables(record, names),
    }
    if "covariates" in occasions.study and not are_real:
        copies = pd.DataFrame({"animal": np.array(occasions.names)[like], "_name": names})
        rows = copies.merge(occasions.study["covariates"])
        tables["covariates"] = rows.assign(animal=rows["_name"]).drop(columns="_name")
    if recovery := structure.roles.recovery:
        tables["deaths"] = Found.in_record(record).table(
            names, occasions.seasons, recovery.cause_names()
        )
        tables["seasons"] = deaths.seasons_as_sought(occasions.study.frames)
    return occasions.study.with_simulated(**tables)


def _animals(structure: Structure, record: Record, like: np.ndarray) -> pd.DataFrame:
    occasions = structure.occasions
    animals = occasions.animals.iloc[like].reset_index(drop=True)
    if not occasions.counts_animals:
        return _with_new_marks(animals, record, occasions.seasons)
    moves = occasions.from_arrival and occasions.surveyed.sum() > 1
    animals = animals.drop(columns=_OF_ONE_HISTORY if moves else ["last_season"], errors="ignore")
    animals["first_season"] = occasions.seasons[record.first_seen]
    if (lost := record.lost.any(1)).any():
        animals["last_season"] = np.where(lost, occasions.seasons[record.last_seen], np.nan)
    return animals


def _with_new_marks(animals: pd.DataFrame, record: Record, seasons: np.ndarray) -> pd.DataFrame:
    """Return the animals with the brands and chips that the record gave them after entry, and not
    the real ones.
    """
    for mark in ("brand", "chip"):
        if given_column(mark) not in record:
            continue
        given = record[given_column(mark)]
        is_given = given.any(1)
        real_season = column(animals, f"{mark}_season")
        was_later = real_season > animals["first_season"]
        season = real_season.mask(was_later).mask(is_given, seasons[given.argmax(1)])
        animals = animals.assign(**{f"{mark}_season": season})
        if mark in animals:
            animals[mark] = np.where(was_later | is_given, is_given, animals[mark])
    return animals


def _sightings(
    structure: Structure, record: Record, like: np.ndarray, names: np.ndarray
) -> pd.DataFrame:
    occasions, roles = structure.occasions, structure.roles
    row, t = np.nonzero(
        record.seen & (occasions.has_row | occasions.watched | ~occasions.entry)[like]
    )
    rows = pd.DataFrame({"animal": names[row], "season": occasions.seasons[t]})
    rows = rows.assign(**structure.as_sightings(record.at(row, t)))
    for name in occasions.own_columns("sightings"):
        if name in structure.contexts.table:
            rows[name] = np.asarray(occasions.values(name, like[row], t))
    if not roles.keeps_entry_rows:
        return rows
    drawn = [
        name for name, shown in roles.shown.items() if not roles.entries[shown.factor].from_rows
    ]
    return _with_real_entries(rows, occasions.entry[like[row], t], occasions.study.sightings, drawn)


def _with_real_entries(
    rows: pd.DataFrame, entry: np.ndarray, real: pd.DataFrame, drawn: list[str]
) -> pd.DataFrame:
    """The rows, with each `entry` as it really was, but for the columns that were `drawn` there
    too.
    """
    if not entry.any():
        return rows
    entries = real.drop(columns=drawn).merge(rows.loc[entry, ["animal", "season", *drawn]])
    shared = [name for name in rows if name in real]
    return pd.concat([entries[shared], rows.loc[~entry, shared]])
