"""Writing a simulated record as the tables of a study."""

import numpy as np
import pandas as pd

from resight.model.encounters.covariates import variable_values
from resight.model.encounters.occasions import PERMANENT_MARKS
from resight.model.encounters.record import Record
from resight.model.markov.structure import Structure
from resight.model.simulate.new_marks import given_column
from resight.study.consistency import column
from resight.study.tables import Tables


def simulated_tables(
    structure: Structure, record: Record, animals: pd.DataFrame, real_animal: np.ndarray
) -> Tables:
    """Return the study of a record, whose rows are the `animals` and are each like a real one.

    They keep the real identifiers only if they are the first few real animals, in order.
    """
    occasions = structure.occasions
    real_names = np.array(occasions.animal_names)[real_animal]
    are_real = np.array_equal(real_animal, np.arange(len(real_animal)))
    names = real_names if are_real else np.arange(1, len(real_animal) + 1).astype(str)

    tables: dict[str, pd.DataFrame | None] = {
        "animals": animals.assign(animal=names),
        "sightings": _sightings(structure, record, real_animal, names),
    }
    for part in structure.parts.recorded:
        tables |= part.as_tables(record, names)
    if "covariates" in occasions.study and not are_real:
        copies = pd.DataFrame({"animal": real_names, "_name": names})
        rows = copies.merge(occasions.study["covariates"])
        tables["covariates"] = rows.assign(animal=rows["_name"]).drop(columns="_name")
    return occasions.study.with_simulated(**tables)


def with_new_marks(animals: pd.DataFrame, record: Record, seasons: np.ndarray) -> pd.DataFrame:
    """Return the animals with the marks that a record gave them after entry, and not the real ones."""
    for mark in PERMANENT_MARKS:
        if given_column(mark) not in record:
            continue
        given = record[given_column(mark)]
        is_given = given.any(1)
        real_season = column(animals, f"{mark}_season")
        was_really_later = real_season > animals["first_season"]
        season = real_season.mask(was_really_later).mask(is_given, seasons[given.argmax(1)])
        animals = animals.assign(**{f"{mark}_season": season})
        if mark in animals:
            animals[mark] = np.where(was_really_later | is_given, is_given, animals[mark])
    return animals


def _sightings(
    structure: Structure, record: Record, real_animal: np.ndarray, names: np.ndarray
) -> pd.DataFrame:
    """Return the table `sightings`. A given entry has a row only if the real one had."""
    occasions = structure.occasions
    parts = structure.parts
    gets_a_row = occasions.has_sighting | occasions.searched | ~occasions.entry
    row, time = np.nonzero(record.seen & gets_a_row[real_animal])
    animal = real_animal[row]

    sightings = pd.DataFrame({"animal": names[row], "season": occasions.seasons[time]})
    sightings = sightings.assign(**structure.as_sightings(record.at(row, time)))
    for name in occasions.user_columns("sightings"):
        if name in structure.contexts.table:
            sightings[name] = np.asarray(variable_values(occasions, name, animal, time))

    is_entry = occasions.entry[animal, time]
    if not parts.keeps_entry_rows or not is_entry.any():
        return sightings
    drawn_at_entry = []
    for name, shown in parts.shown_factors.items():
        if not parts.entries[shown.factor].is_from_entry_rows:
            drawn_at_entry.append(name)
    return _with_real_entries(sightings, is_entry, occasions.study.sightings, drawn_at_entry)


def _with_real_entries(
    sightings: pd.DataFrame, is_entry: np.ndarray, real: pd.DataFrame, drawn_columns: list[str]
) -> pd.DataFrame:
    """Return the sightings with each entry as it really was, but for some columns drawn there too."""
    drawn = sightings.loc[is_entry, ["animal", "season", *drawn_columns]]
    entries = real.drop(columns=drawn_columns).merge(drawn)
    shared_columns = [name for name in sightings if name in real]
    return pd.concat([entries[shared_columns], sightings.loc[~is_entry, shared_columns]])
