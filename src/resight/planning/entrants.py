"""The animals that enter a design, drawn from those that entered its pattern.

A model takes its states and columns from what its study shows, and a study of entries alone may not
show them all. So the design's study also holds *witnesses*: real sightings, made into entries in
the last season, where they add nothing to a likelihood. They show each status, count of tags and
retagging that the pattern has, and they lend it the covariates of sightings.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.model.encounters.covariates import variable_values
from resight.model.markov.structure import Structure
from resight.planning.survey_calendar import Calendar
from resight.study.consistency import column
from resight.study.tables import Tables

_N_COVARIATE_WITNESSES = 500
_STATE_COLUMNS = ("status", "tags", "left_tag", "right_tag", "tags_released")
_DATED_COLUMNS = ("birth_season", "last_season", "brand_season", "chip_season")


class _Entries(NamedTuple):
    """New animals, and the sighting with which each enters."""

    animals: pd.DataFrame
    sightings: pd.DataFrame


def entrants(
    real: Structure,
    calendar: Calendar,
    n_per_season: int,
    was_lost: np.ndarray,
    rng: np.random.Generator,
) -> Tables:
    """Return a study of the entries of so many new animals in each tagging season.

    `was_lost` marks the real animals that were lost on capture.
    """
    pattern = real.occasions.study
    if "covariates" in pattern:
        raise InputError(
            "A design study cannot invent a covariates table. Use a pattern without one."
        )
    chosen = _balanced_sample(real, len(calendar.tagging_seasons), n_per_season, rng)
    originals = _animals_to_copy(real, was_lost).iloc[chosen]
    tagged = _copy_entries(
        pattern,
        originals,
        old_seasons=originals["first_season"].to_numpy(),
        new_seasons=np.repeat(calendar.tagging_seasons, n_per_season),
        names=np.arange(1, len(originals) + 1).astype(str),
    )
    groups = [tagged]
    # Where rows at entry are data, a witness's row would tell of its state, and add to the model.
    if not real.parts.keeps_entry_rows:
        groups.append(_witnesses(real, calendar.seasons["season"].max()))

    animals = pd.concat([group.animals for group in groups], ignore_index=True)
    sightings = pd.concat([group.sightings for group in groups], ignore_index=True)
    if "days_seen" in sightings:
        sightings["days_seen"] = 1
    tables = {"animals": animals, "sightings": sightings, "seasons": calendar.seasons}
    if "deaths" in pattern:
        tables["deaths"] = _placeholder_deaths(real, animals, calendar.seasons)
    if calendar.visits is not None:
        first_visits = calendar.visits.groupby("season")["visit"].min().reset_index()
        tables["captures"] = sightings[["animal", "season"]].merge(first_visits)
        tables["visits"] = calendar.visits
    return Tables.check(tables, simulated=True)


def with_losses(
    study: Tables, real: Structure, copied: np.ndarray, trial: Tables | None = None
) -> Tables:
    """Return the entrants, with as great a share lost on capture as in the real season `copied`.

    A model of abundance takes its chance of a loss from its study's share, and so draws as many in
    each simulation. Given a simulated `trial`, each entrant is caught as often in its season as the
    animals there were, so that the share of the season's animals that is lost is right too.
    """
    real_captures = real.occasions.study.get("captures")
    is_by_visit = real_captures is not None and bool(real.occasions.lost_captures.any())
    share_lost = _share_lost_by_season(real, is_by_visit)

    animals = study.animals
    first_season = animals["first_season"].to_numpy()
    n_captures = np.ones(len(animals), int)
    if trial is not None and is_by_visit:
        n_captures = _whole_numbers(_captures_per_animal(trial, first_season))
    chance = share_lost[copied[first_season - study.seasons["season"].min()]]
    is_lost = _whole_numbers(chance * n_captures) > 0

    animals = animals.assign(last_season=np.where(is_lost, first_season, np.nan))
    if not is_by_visit:
        return study.replace(animals=animals)
    entries = pd.DataFrame(
        {"animal": animals["animal"], "season": first_season, "n": n_captures, "lost": is_lost}
    )
    sightings = study.sightings.drop(columns="days_seen", errors="ignore")
    captures = _on_first_visits(entries, study["visits"])
    return study.replace(animals=animals, sightings=sightings, captures=captures)


def _whole_numbers(expected: np.ndarray) -> np.ndarray:
    """Round some expected numbers up or down, so that their running total stays nearly right."""
    totals = np.floor(np.cumsum(expected) + 0.5)
    return np.diff(totals, prepend=0).astype(int)


def _captures_per_animal(study: Tables, seasons: np.ndarray) -> np.ndarray:
    """Return the mean number of captures of an animal that was caught, in each of some seasons."""
    by_animal = study["captures"].groupby(["season", "animal"], observed=True).size()
    by_season = by_animal.groupby("season").mean()
    return by_season.reindex(seasons, fill_value=1).to_numpy()


def _on_first_visits(entries: pd.DataFrame, visits: pd.DataFrame) -> pd.DataFrame:
    """Return captures on the first `n` visits of each entry's season. A loss is on the last."""
    captures = entries.merge(visits[["season", "visit"]])
    order = captures.groupby("animal", observed=True)["visit"].rank()
    is_fatal = captures["lost"] & (order == captures["n"])
    captures = captures.assign(lost=is_fatal.astype(int))
    return captures[order <= captures["n"]].drop(columns="n")


def _share_lost_by_season(real: Structure, is_by_visit: bool) -> np.ndarray:
    """Return the share of each real season's captures in which the animal was lost."""
    record = real.record
    captures = real.parts.first_detection.captures(record) if is_by_visit else record.seen
    share = record.lost.sum(axis=0) / np.maximum(captures.sum(axis=0), 1)
    if not is_by_visit:
        # A loss in the last season then leaves no trace, and a longer design needs a share for it.
        share[-1] = record.lost.sum() / captures[:, :-1].sum()
    return share


def _animals_to_copy(real: Structure, was_lost: np.ndarray) -> pd.DataFrame:
    """Return the real animals, with a `last_season` only for those that were dropped."""
    animals = real.occasions.animals
    if "last_season" not in animals:
        return animals
    if real.occasions.first_captures.are_modelled:  # Every animal is then followed to the end.
        return animals.drop(columns="last_season")
    was_dropped = ~was_lost & (column(animals, "last_season") < real.occasions.end)
    return animals.assign(last_season=animals["last_season"].where(was_dropped))


def _placeholder_deaths(
    real: Structure, animals: pd.DataFrame, seasons: pd.DataFrame
) -> pd.DataFrame:
    """Return the table of deaths for a study of entries, which is usually empty.

    Where every real fate is known, a model may forbid an animal to vanish, so each is found dead.
    """
    was_sought = real.occasions.history_mask(real.record) & real.occasions.searched
    was_found = real.record.seen | real.record.known_dead
    if (was_sought & ~was_found).any():
        dead = animals.iloc[:0]
    else:
        searched_seasons = seasons["season"][seasons["deaths_sought"] == 1]
        is_sought = animals["first_season"].isin(searched_seasons)
        ends_at_entry = column(animals, "last_season") <= animals["first_season"]
        dead = animals[is_sought & ~ends_at_entry]
    return pd.DataFrame({"animal": dead["animal"], "season": dead["first_season"]})


def _balanced_sample(
    real: Structure, n_seasons: int, n_per_season: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the indices of real animals to copy, season by season.

    This is a systematic sample, so each kind of animal has its real share as nearly as whole
    numbers allow. Every refit has these same animals, so a lucky draw of a rare kind would not
    average out.
    """
    n_real = len(real.occasions.animal_names)
    n_wanted = n_seasons * n_per_season
    codes = [pd.factorize(trait, sort=True)[0] for trait in _traits_at_entry(real)]
    # `lexsort` sorts by its last key first, which is to be the trait with the fewest values.
    codes.sort(key=np.ptp, reverse=True)
    tie_breaker = rng.random(n_real)
    sorted_animals = np.lexsort([tie_breaker, *codes])

    positions = (np.arange(n_wanted) + rng.random()) * n_real / n_wanted
    sample = sorted_animals[positions.astype(int)]
    # Each run of similar animals is dealt out among the seasons, and then each season is shuffled.
    dealt = rng.permuted(sample.reshape(n_per_season, n_seasons), axis=1)
    return rng.permuted(dealt.T, axis=1).ravel()


def _traits_at_entry(real: Structure) -> list[np.ndarray]:
    """Return each real animal's value at entry, for each variable and factor the model reads."""
    occasions = real.occasions
    everyone = np.arange(len(occasions.animal_names))
    traits = []
    for name in sorted(real.contexts.table):
        if name in occasions.animals or name in ("age", "brand", "chip"):
            values = variable_values(occasions, name, everyone, occasions.first_time)
            traits.append(np.asarray(values))
    for factor in real.states.factors:
        traits.append(real.parts.entries[factor].known_level)
    return traits


def _copy_entries(
    pattern: Tables,
    originals: pd.DataFrame,
    old_seasons: np.ndarray,
    new_seasons: np.ndarray,
    names: np.ndarray,
) -> _Entries:
    """Return animals that enter in `new_seasons` just as the originals were in `old_seasons`.

    Each has its original's age, marks and sighting.
    """
    originals = originals.reset_index(drop=True)
    shift = new_seasons - old_seasons
    animals = originals.assign(animal=names, first_season=new_seasons)
    for name in _DATED_COLUMNS:
        if name in originals:
            animals[name] = originals[name] + shift

    links = pd.DataFrame(
        {
            "animal": originals["animal"],
            "season": old_seasons,
            "_new_animal": names,
            "_new_season": new_seasons,
        }
    )
    sightings = links.merge(pattern.sightings)
    sightings["animal"] = sightings.pop("_new_animal")
    sightings["season"] = sightings.pop("_new_season")
    return _Entries(animals, sightings)


def _witnesses(real: Structure, last_season: int) -> _Entries:
    """Return the witnesses, which enter in the design's last season."""
    pattern = real.occasions.study
    chosen = pd.concat([*_sightings_of_each_state(real), *_sightings_for_covariates(real)])
    chosen = chosen.drop_duplicates(["animal", "season"])
    originals = pattern.animals.iloc[real.occasions.animal_index(chosen)]
    animals, sightings = _copy_entries(
        pattern,
        originals.drop(columns="last_season", errors="ignore"),
        old_seasons=chosen["season"].to_numpy(),
        new_seasons=np.full(len(chosen), last_season),
        names=np.array([f"witness {number}" for number in range(len(chosen))]),
    )
    if real.occasions.sought_after_last:
        animals = animals.assign(last_season=last_season)
    return _Entries(animals, _fill_states(sightings, real))


def _sightings_of_each_state(real: Structure) -> list[pd.DataFrame]:
    """Return real sightings that between them show every value of every column about the state."""
    sightings = real.occasions.study.sightings
    columns = [name for name in _STATE_COLUMNS if name in sightings]
    n_filled = sightings[columns].notna().sum(axis=1).to_numpy()
    fullest_first = sightings.iloc[np.argsort(-n_filled, kind="stable")]

    examples = [fullest_first.dropna(subset=name).drop_duplicates(name) for name in columns]
    for misreading in real.parts.misreadings.values():
        looks_column = misreading.looks_column()
        if looks_column:
            complete = sightings.dropna(subset=list(misreading.recorded_columns()))
            examples.append(complete.nlargest(1, looks_column))
    examples.append(fullest_first.head(1))
    return examples


def _sightings_for_covariates(real: Structure) -> list[pd.DataFrame]:
    """Return a systematic sample of the real resightings, if the model reads their covariates."""
    occasions = real.occasions
    sightings = occasions.study.sightings
    covariates = [
        name for name in occasions.user_columns("sightings") if name in real.contexts.table
    ]
    first_season = occasions.seasons[occasions.first_time[occasions.animal_index(sightings)]]
    resightings = sightings[sightings["season"] > first_season]
    if not covariates or resightings.empty:
        return []
    midpoints = np.arange(_N_COVARIATE_WITNESSES) + 0.5
    positions = midpoints * len(resightings) / _N_COVARIATE_WITNESSES
    return [resightings.sort_values(covariates).iloc[positions.astype(int)]]


def _fill_states(witnesses: pd.DataFrame, real: Structure) -> pd.DataFrame:
    """Return the witnesses' sightings with every state known.

    An entry with an empty cell would give the model a rate for the state at entry.
    """
    sightings = real.occasions.study.sightings
    parts = real.parts
    recorded = sightings.dropna(axis=1, how="all").columns
    filled = witnesses.copy()

    # A status that can be misread has that rate anyway.
    if "status" in recorded and "status" not in parts.misreadings:
        has_nonbreeders = (sightings["status"] == "nonbreeder").any()
        usual_status = "nonbreeder" if has_nonbreeders else sightings["status"].mode()[0]
        filled["status"] = filled["status"].fillna(usual_status)

    for name, shown in parts.shown_factors.items():
        if shown.factor in parts.user_factors:
            # The first real animal's level is one in which animals can enter.
            level = max(parts.entries[shown.factor].known_level[0], 0)
            filled[name] = real.states.factors[shown.factor].levels[level]

    sides = [name for name in ("left_tag", "right_tag") if name in recorded]
    filled[sides] = "present"
    if "tags" in recorded:
        filled["tags"] = 2 if sides else sightings["tags"].max()
    return filled
