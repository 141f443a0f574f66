"""The entries and the truth of one design, patterned on a model's own study."""

from typing import Any

import numpy as np
import pandas as pd

from resight.data.study import Study
from resight.errors import InputError
from resight.families.model import Model
from resight.formula.values import resolve, solve


def group_sizes(count: int, dispersion: float) -> np.ndarray:
    """Groups of two neighbouring sizes that make up `count`, mixed so that Σs² / Σs is near `dispersion`."""
    small = int(dispersion)
    large = round(count * (dispersion - small) / (small + 1))
    rest = max(count - large * (small + 1), 0)
    sizes = np.array([small + 1] * large + [small] * (rest // small) + [rest % small])
    return sizes[sizes > 0]


def with_companions(study: Study, sizes: np.ndarray) -> Study:
    """Each animal as many times as its group has members."""
    if (sizes == 1).all():
        return study
    size = pd.Series(sizes, study.animals["animal"])

    def repeated(table: pd.DataFrame) -> pd.DataFrame:
        rows = table.loc[table.index.repeat(size[table["animal"]])]
        return rows.assign(animal=rows["animal"] + "#" + rows.groupby(level=0).cumcount().astype(str))

    return study.replace(animals=repeated(study.animals), sightings=repeated(study.sightings))


def _entries(pattern: Study, seasons: pd.DataFrame, per_season: int, rng: np.random.Generator) -> Study:
    if pattern.covariates is not None:
        raise InputError("A design study cannot invent a covariates table. Use a pattern without one.")
    first = np.repeat(seasons["season"].to_numpy()[:-1], per_season)
    old = pattern.animals.iloc[rng.integers(len(pattern.animals), size=len(first))].reset_index(drop=True)
    names, shift = np.arange(1, len(first) + 1).astype(str), first - old["first_season"]
    animals = old.assign(
        animal=names,
        **{c: old[c] + shift for c in ("first_season", "birth_season", "brand_season", "chip_season") if c in old},
    )
    at_entry = (
        old[["animal", "first_season"]].rename(columns={"first_season": "season"}).assign(_name=names, _first=first)
    )
    rows = at_entry.merge(pattern.sightings, on=["animal", "season"])
    sightings = rows.assign(animal=rows.pop("_name"), season=rows.pop("_first"))
    sightings = sightings.assign(days_seen=1) if "days_seen" in sightings else sightings
    return Study(animals.drop(columns="last_season", errors="ignore"), sightings, seasons, simulated=True)


def build(
    model: Model, parameters: Any, tagged: int, years: int, effort: float, dispersion: float, rng: np.random.Generator
) -> tuple[Model, dict[str, np.ndarray], np.ndarray]:
    """The model of the design, its true parameters but for random effects left to chance, and each animal's group size."""
    pattern = model.study
    table = pattern.seasons if model._unit == "animal" else pattern.counts
    seasons = (
        table.iloc[np.arange(years) % len(table)]
        .assign(season=table["season"].iloc[0] + np.arange(years))
        .drop(columns="midpoint", errors="ignore")
    )
    by_days, sizes, given = (
        "days_seen" in model._record,
        group_sizes(tagged, dispersion),
        dict(getattr(parameters, "parameters", parameters)),
    )
    if model._unit == "animal":
        if by_days:
            seasons["field_days"] = np.ceil(seasons["field_days"] * effort - 1e-9)
        study, sizes = _entries(pattern, seasons, len(sizes), rng), np.tile(sizes, years - 1)
    else:  # all birds are tagged in the first season, and the model has its own dispersion
        cells = pd.DataFrame(
            {"last_seen": [seasons["season"].min()], "next_seen": [seasons["season"].max()], "count": [1]}
        )
        study, sizes = Study(counts=seasons, m_array=cells, simulated=True), np.ones(1, int)
        given = (
            {name: v for name, v in given.items() if name != "tagged_intercept"}
            | {"tagged": tagged}
            | ({"dispersion": dispersion} if dispersion > 1 else {})
        )
    made = model._on(study)
    truth = resolve(made._rates, given, rng)
    if effort != 1 and not by_days:
        truth = _with_effort(made, truth, effort)
    return made, {p.name: truth[p.name] for p in made._parameters if p.role != "effect" or p.name in given}, sizes


def _with_effort(model: Model, truth: dict[str, np.ndarray], effort: float) -> dict[str, np.ndarray]:
    """Effort multiplies the rate of encounters: a mean count, or the hazard behind a probability."""
    rate = next(model._rates[name] for name in ("observations", "detection", "resighting") if name in model._rates)
    if rate.predictor is None:
        return truth | {p.name: truth[p.name] * effort for p in rate.parameters}
    typical = rate(truth | {p.name: None for p in rate.parameters if p.role == "effect"}, rate.cells)
    scaled = typical * effort if rate.link == "log" else 1 - (1 - typical) ** effort
    return truth | solve(rate, lambda _: scaled, exactly=False)  # as near as the formula allows
