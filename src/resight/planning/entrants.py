"""The animals that enter a design, drawn from those that entered its pattern."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.model.encounters.covariates import variable_values
from resight.model.markov.structure import Structure
from resight.study.consistency import column
from resight.study.tables import Tables

_LENDERS = 500


class _Entries(NamedTuple):
    animals: pd.DataFrame
    sightings: pd.DataFrame


def entrants(
    real: Structure,
    calendar: Mapping[str, pd.DataFrame],
    tagging: np.ndarray,
    count: int,
    lost: np.ndarray,
    rng: np.random.Generator,
) -> Tables:
    """A study of `count` new animals in each of the `tagging` seasons.

    `lost` marks the real ones lost on capture.

    `calendar` holds its `seasons`, and any `visits`.
    """
    seasons = calendar["seasons"]
    pattern, animals = real.occasions.study, real.occasions.animals
    if "covariates" in pattern:
        raise InputError(
            "A design study cannot invent a covariates table. Use a pattern without one."
        )
    if real.occasions.first_captures.are_modelled:  # where every animal is followed to the end
        animals = animals.drop(columns="last_season", errors="ignore")
    elif "last_season" in animals:
        dropped = ~lost & (column(animals, "last_season") < real.occasions.end)
        animals = animals.assign(last_season=animals["last_season"].where(dropped))
    old = animals.iloc[_fair_sample(real, len(tagging), count, rng)]
    names = np.arange(1, len(old) + 1).astype(str)
    every = [_moved(pattern, old, old["first_season"], np.repeat(tagging, count), names)]
    # or else a witness's row would tell of its state, and add to the model
    if not real.parts.keeps_entry_rows:
        every.append(_witnesses(real, seasons["season"].max()))

    sightings = pd.concat([entries.sightings for entries in every], ignore_index=True)
    if "days_seen" in sightings:
        sightings["days_seen"] = 1
    captures = None
    if "visits" in calendar:
        captures = sightings[["animal", "season"]].merge(
            calendar["visits"].groupby("season")["visit"].min().reset_index()
        )
    animals = pd.concat([entries.animals for entries in every], ignore_index=True)
    deaths = _first_deaths(real, animals, seasons) if "deaths" in pattern else None
    tables = {"animals": animals, "sightings": sightings, "deaths": deaths, "captures": captures}
    return Tables.check({**tables, **calendar}, simulated=True)


def with_losses(entered: Tables, real: Structure, like: np.ndarray) -> Tables:
    """Return the entrants, with as great a share of each season's lost on capture as the real
    captures were.

    A model that counts animals takes its chance of a loss from its study's share, and so draws as
    many in each simulation. `like` gives the real season that each season copies.
    """
    real_captures = real.occasions.study.get("captures")
    is_by_visit = real_captures is not None and real.occasions.lost_captures.any()
    captures = real.parts.first_detection.captures(real.record) if is_by_visit else real.record.seen
    share = real.record.lost.sum(0) / np.maximum(captures.sum(0), 1)
    # then a loss in the last season leaves no trace, and a longer design needs a share for it
    if not is_by_visit:
        share[-1] = real.record.lost.sum() / captures[:, :-1].sum()

    animals = entered.animals
    season = animals["first_season"].to_numpy()
    expected = np.cumsum(share[like[season - entered.seasons["season"].min()]])
    is_lost = np.diff(np.floor(expected + 0.5), prepend=0) > 0
    tables = {"animals": animals.assign(last_season=np.where(is_lost, season, np.nan))}
    if is_by_visit:
        rows = entered["captures"]
        tables["captures"] = rows.assign(lost=1 * rows["animal"].isin(animals["animal"][is_lost]))
    return entered.replace(**tables)


def _first_deaths(real: Structure, animals: pd.DataFrame, seasons: pd.DataFrame) -> pd.DataFrame:
    """None; but where every real fate is known, a model may forbid an animal to vanish, so each is
    found dead.
    """
    vanished = (
        real.occasions.history_mask(real.record)
        & real.occasions.searched
        & ~(real.record.seen | real.record.known_dead)
    )
    sought = animals["first_season"].isin(seasons["season"][seasons["deaths_sought"] == 1])
    followed = ~(column(animals, "last_season") <= animals["first_season"])
    dead = animals[sought & followed & (not vanished.any())]
    return pd.DataFrame({"animal": dead["animal"], "season": dead["first_season"]})


def _fair_sample(real: Structure, seasons: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Real animals, `count` for each season, with each kind in its real share as nearly as whole
    numbers allow.

    Every refit has these same animals, so a lucky draw of a rare kind would not average out.
    """
    occasions, everyone = real.occasions, np.arange(len(real.occasions.animal_names))
    read = [
        name
        for name in real.contexts.table
        if name in occasions.animals or name in ("age", "brand", "chip")
    ]
    traits = [
        np.asarray(variable_values(occasions, name, everyone, occasions.first_time))
        for name in sorted(read)
    ]
    traits += [real.parts.entries[factor].known_level for factor in real.states.factors]
    codes = sorted(
        (pd.factorize(trait, sort=True)[0] for trait in traits), key=np.ptp, reverse=True
    )
    # the trait with the fewest values first
    in_order = np.lexsort([rng.random(len(everyone)), *codes])
    places = (np.arange(seasons * count) + rng.random()) * len(everyone) / (seasons * count)
    dealt = rng.permuted(in_order[places.astype(int)].reshape(count, seasons), axis=1)
    return rng.permuted(dealt.T, axis=1).ravel()


def _moved(
    pattern: Tables, old: pd.DataFrame, then: pd.Series, now: np.ndarray, names: np.ndarray
) -> _Entries:
    """New animals that enter `now`, each as an `old` one was `then`: with its age, marks and
    record.
    """
    old, shift = old.reset_index(drop=True), now - then.to_numpy()
    dated = [
        name
        for name in ("birth_season", "last_season", "brand_season", "chip_season")
        if name in old
    ]
    animals = old.assign(
        animal=names, first_season=now, **{name: old[name] + shift for name in dated}
    )
    link = pd.DataFrame(
        {"animal": old["animal"], "season": then.to_numpy(), "_name": names, "_now": now}
    )
    rows = link.merge(pattern.sightings)
    return _Entries(
        animals,
        rows.assign(animal=rows["_name"], season=rows["_now"]).drop(columns=["_name", "_now"]),
    )


def _witnesses(real: Structure, season: int) -> _Entries:
    """Real sightings, made into entries in the last season, where they add nothing to a likelihood.

    They show each status, count of tags and retagging that the pattern has, though its entries may
    not. So the design's model has the pattern's states and columns. They also lend it the
    covariates of sightings.
    """
    pattern, rows = real.occasions.study, real.occasions.study.sightings
    shown = [
        name
        for name in ("status", "tags", "left_tag", "right_tag", "tags_released")
        if name in rows
    ]
    fullest = rows.iloc[np.argsort(-rows[shown].notna().sum(axis=1).to_numpy(), kind="stable")]
    of_each_value = [fullest.dropna(subset=name).drop_duplicates(name) for name in shown]
    for part in real.parts.misreadings.values():
        if looks := part.looks_column():
            of_each_value.append(rows.dropna(subset=[*part.recorded_columns()]).nlargest(1, looks))
    chosen = pd.concat([*of_each_value, fullest.head(1), *_lenders(real)]).drop_duplicates(
        ["animal", "season"]
    )
    old = pattern.animals.iloc[real.occasions.animal_index(chosen)].drop(
        columns="last_season", errors="ignore"
    )
    names = np.array([f"witness {k}" for k in range(len(chosen))])
    moved = _moved(pattern, old, chosen["season"], np.full(len(chosen), season), names)
    animals = (
        moved.animals.assign(last_season=season)
        if real.occasions.sought_after_last
        else moved.animals
    )
    return _Entries(animals, _completed(moved.sightings, real))


def _lenders(real: Structure) -> list[pd.DataFrame]:
    """A fair sample of the real resightings, if the model reads a covariate of theirs."""
    occasions, rows = real.occasions, real.occasions.study.sightings
    names = [name for name in occasions.user_columns("sightings") if name in real.contexts.table]
    later = rows[
        rows["season"] > occasions.seasons[occasions.first_time[occasions.animal_index(rows)]]
    ].sort_values(names)
    if not names or later.empty:
        return []
    return [later.iloc[((np.arange(_LENDERS) + 0.5) * len(later) / _LENDERS).astype(int)]]


def _completed(witnesses: pd.DataFrame, real: Structure) -> pd.DataFrame:
    """An entry with an empty cell would give the model a rate for the state at entry."""
    rows, roles = real.occasions.study.sightings, real.parts
    filled, recorded = witnesses.copy(), rows.dropna(axis=1, how="all")
    sides = [name for name in ("left_tag", "right_tag") if name in recorded]
    if "status" in recorded and "status" not in roles.misreadings:  # which has that rate anyway
        usual = "nonbreeder" if (rows["status"] == "nonbreeder").any() else rows["status"].mode()[0]
        filled["status"] = filled["status"].fillna(usual)
    for name, shown in roles.shown_factors.items():
        if shown.factor in roles.user_factors:  # at a level in which animals can enter
            filled[name] = real.states.factors[shown.factor].levels[
                max(roles.entries[shown.factor].known_level[0], 0)
            ]
    filled[sides] = "present"
    if "tags" in recorded:
        filled["tags"] = 2 if sides else rows["tags"].max()
    return filled
