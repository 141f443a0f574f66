"""The animals that enter a design, drawn from those that entered its pattern."""

import numpy as np
import pandas as pd

from resight.data.consistency import column
from resight.data.study import Study
from resight.errors import InputError
from resight.tower.markov import MarkovModel
from resight.tower.resighting import ResightingModel

_LENDERS = 500


def entrants(
    model: MarkovModel,
    seasons: pd.DataFrame,
    tagging: np.ndarray,
    count: int,
    lost: np.ndarray,
    rng: np.random.Generator,
) -> Study:
    """A study of `count` new animals in each of the `tagging` seasons. `lost` says which real ones were lost on capture."""
    pattern, real = model.study, model.study.animals
    if pattern.covariates is not None:
        raise InputError("A design study cannot invent a covariates table. Use a pattern without one.")
    if "last_season" in real:
        dropped = ~lost & (column(real, "last_season") < pattern.seasons["season"].max())
        real = real.assign(last_season=real["last_season"].where(dropped))
    old = real.iloc[_fair_sample(model, len(tagging), count, rng)]
    names = np.arange(1, len(old) + 1).astype(str)
    tables = _moved(pattern, old, old["first_season"], np.repeat(tagging, count), names)
    for kind, table in _witnesses(model, seasons["season"].max()).items():
        tables[kind] = pd.concat([tables[kind], table], ignore_index=True)
    if "days_seen" in tables["sightings"]:
        tables["sightings"]["days_seen"] = 1
    return Study(**tables, seasons=seasons, simulated=True)


def _fair_sample(model: MarkovModel, seasons: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Real animals, `count` for each season, with each kind in its real share as nearly as whole numbers allow.

    Every refit has these same animals, so a lucky draw of a rare kind would not average out.
    """
    occasions, everyone = model._occasions, np.arange(len(model._units))
    read = [name for name in model._contexts.table if name in occasions.animals or name in ("age", "brand", "chip")]
    traits = [np.asarray(occasions.values(name, everyone, occasions.first)) for name in sorted(read)]
    traits += [factor.at_entry for factor in model._factors.values()]
    codes = sorted((pd.factorize(trait, sort=True)[0] for trait in traits), key=np.ptp, reverse=True)
    in_order = np.lexsort([rng.random(len(everyone)), *codes])  # the trait with the fewest values first
    places = (np.arange(seasons * count) + rng.random()) * len(everyone) / (seasons * count)
    dealt = rng.permuted(in_order[places.astype(int)].reshape(count, seasons), axis=1)
    return rng.permuted(dealt.T, axis=1).ravel()


def _moved(
    pattern: Study, old: pd.DataFrame, then: pd.Series, now: np.ndarray, names: np.ndarray
) -> dict[str, pd.DataFrame]:
    """New animals that enter `now`, each as an `old` one was `then`: with its age, marks and record."""
    old, shift = old.reset_index(drop=True), now - then.to_numpy()
    dated = [name for name in ("birth_season", "last_season", "brand_season", "chip_season") if name in old]
    tables = {"animals": old.assign(animal=names, first_season=now, **{name: old[name] + shift for name in dated})}
    link = pd.DataFrame({"animal": old["animal"], "_then": then.to_numpy(), "_name": names, "_shift": shift})
    rows = link.merge(pattern.sightings.rename(columns={"season": "_then"}))
    tables["sightings"] = rows.assign(animal=rows["_name"], season=rows["_then"] + rows["_shift"]).drop(
        columns=link.columns[1:]
    )
    return tables


def _witnesses(model: MarkovModel, season: int) -> dict[str, pd.DataFrame]:
    """Real sightings, made into entries in the last season, where they add nothing to a likelihood.

    They show each status, count of tags and retagging that the pattern has, though its entries may not. So the
    design's model has the pattern's states and columns. They also lend it the covariates of sightings.
    """
    pattern, rows = model.study, model.study.sightings
    if not isinstance(model, ResightingModel):
        return {}
    shown = [name for name in ("status", "tags", "left_tag", "right_tag", "tags_released") if name in rows]
    fullest = rows.iloc[np.argsort(-rows[shown].notna().sum(axis=1).to_numpy(), kind="stable")]
    parts = [fullest.dropna(subset=name).drop_duplicates(name) for name in shown]
    chosen = pd.concat([*parts, fullest.head(1), *_lenders(model)]).drop_duplicates(["animal", "season"])
    old = (
        pattern.animals.set_index("animal")
        .loc[chosen["animal"]]
        .reset_index()
        .drop(columns="last_season", errors="ignore")
    )
    names = np.array([f"witness {k}" for k in range(len(chosen))])
    tables = _moved(pattern, old, chosen["season"], np.full(len(chosen), season), names)
    return {"animals": tables["animals"], "sightings": _completed(tables["sightings"], rows)}


def _lenders(model: MarkovModel) -> list[pd.DataFrame]:
    """A fair sample of the real resightings, if the model reads a covariate of theirs."""
    names = [name for name in model._occasions.sighting_covariates() if name in model._contexts.table]
    rows, entry = model.study.sightings, model.study.animals.set_index("animal")["first_season"]
    later = rows[rows["season"] > rows["animal"].map(entry)].sort_values(names)
    if not names or later.empty:
        return []
    return [later.iloc[((np.arange(_LENDERS) + 0.5) * len(later) / _LENDERS).astype(int)]]


def _completed(witnesses: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """An entry with an empty cell would give the model a rate for the state at entry."""
    filled = witnesses.copy()
    sides = [name for name in ("left_tag", "right_tag") if name in rows and rows[name].notna().any()]
    if "status" in rows and rows["status"].notna().any():
        filled["status"] = filled["status"].fillna(
            "nonbreeder" if (rows["status"] == "nonbreeder").any() else rows["status"].mode()[0]
        )
    filled[sides] = "present"
    if "tags" in rows and rows["tags"].notna().any():
        filled["tags"] = 2 if sides else rows["tags"].max()
    return filled
