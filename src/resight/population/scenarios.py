"""The entries and the truth of one design, patterned on a model's own study."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resight.data.consistency import column
from resight.data.study import Study
from resight.errors import InputError
from resight.families.habits import Habits, Losses
from resight.families.markov import MarkovModel
from resight.families.model import Model
from resight.families.resighting import ResightingModel
from resight.families.simulation import Simulator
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

    return study.replace(**{name: repeated(table) for name, table in study._tables.items() if "animal" in table})


class Scenario(NamedTuple):
    """One design. `model` has its entries, and in the last season some `witnesses`, which no simulated study keeps."""

    model: Model
    truth: dict[str, np.ndarray]  # but for random effects that are left to chance
    sizes: np.ndarray  # of each animal's group
    habits: Habits | None = None
    losses: Losses | None = None

    def simulate(self, theta: dict[str, np.ndarray], rng: np.random.Generator) -> Study:
        model = self.model
        if not isinstance(model, MarkovModel):
            return model.simulate(theta, rng)
        record = Simulator(model, self.habits).replicate(model._matrices_at(model._join(theta)), rng)
        study = model._as_study(record).select(animal=model._units[: len(self.sizes)])
        return with_companions(_with_losses(study, self.losses, rng) if self.losses else study, self.sizes)


def _with_losses(study: Study, losses: Losses, rng: np.random.Generator) -> Study:
    """Each capture may be an animal's last. `losses` are by the seasons of this study."""
    animals, rows = study.animals.set_index("animal"), study.sightings
    later = rows[rows["season"] > rows["animal"].map(animals["first_season"])]
    chance = losses.at_resighting[later["season"] - study.seasons["season"].min()]
    last = later[rng.random(len(later)) < chance].groupby("animal")["season"].min().reindex(animals.index)
    last = last.mask(rng.random(len(animals)) < losses.at_entry, animals["first_season"])
    kept = rows[~(rows["season"] > rows["animal"].map(last))]
    return study.replace(animals=animals.assign(last_season=last).reset_index(), sightings=kept)


def _seasons(table: pd.DataFrame, years: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The pattern's seasons in turn, with its gaps and intervals; and the real season that each year copies."""
    first, span = table["season"].min(), np.ptp(table["season"]) + 1
    like = first + np.arange(years) % span
    seasons = pd.DataFrame({"season": like}).merge(table, how="left").assign(season=first + np.arange(years))
    if column(table, "midpoint").notna().any():
        steps = np.diff(np.interp(first + np.arange(span), table["season"], table["midpoint"]))
        steps = np.resize([*steps, steps.mean() if len(steps) else 1], years - 1)  # the mean joins one turn to the next
        seasons["midpoint"] = table["midpoint"].iloc[0] + np.append(0, steps.cumsum())
    return seasons[np.isin(like, table["season"])], like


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


def _unsearched(model: MarkovModel, study: Study, like: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """In each season, as large a share of the animals goes unsearched as in the season that it copies."""
    occasions, seasons = model._occasions, study.seasons["season"]
    due = occasions.active & ~occasions.entry & occasions.surveyed
    missed = due & ~occasions.watched
    share = np.where(due.any(0), missed.sum(0) / np.maximum(due.sum(0), 1), missed.sum() / due.sum())[like]
    rows = study.animals[["animal", "first_season"]].merge(seasons, how="cross").query("season > first_season")
    return rows.loc[rng.random(len(rows)) < share[rows["season"] - seasons.min()], ["animal", "season"]]


def _witnesses(model: MarkovModel, season: int) -> dict[str, pd.DataFrame]:
    """Real sightings, made into entries in the last season, where they add nothing to a likelihood.

    They show each status, count of tags and retagging that the pattern has, though its entries may not. So the
    design's model has the pattern's states and columns.
    """
    pattern, rows = model.study, model.study.sightings
    if not isinstance(model, ResightingModel):
        return {}
    shown = [name for name in ("status", "tags", "left_tag", "right_tag", "tags_released") if name in rows]
    fullest = rows.iloc[np.argsort(-rows[shown].notna().sum(axis=1).to_numpy(), kind="stable")]
    parts = [fullest.dropna(subset=name).drop_duplicates(name) for name in shown]
    chosen = pd.concat([*parts, fullest.head(1)]).drop_duplicates(["animal", "season"])
    old = (
        pattern.animals.set_index("animal")
        .loc[chosen["animal"]]
        .reset_index()
        .drop(columns="last_season", errors="ignore")
    )
    names = np.array([f"witness {k}" for k in range(len(chosen))])
    tables = _moved(pattern, old, chosen["season"], np.full(len(chosen), season), names)
    return {"animals": tables["animals"], "sightings": _completed(tables["sightings"], rows)}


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


def _entries(
    model: MarkovModel, seasons: pd.DataFrame, first: np.ndarray, lost: bool, rng: np.random.Generator
) -> Study:
    pattern = model.study
    if pattern.covariates is not None:
        raise InputError("A design study cannot invent a covariates table. Use a pattern without one.")
    old = pattern.animals.iloc[rng.integers(len(pattern.animals), size=len(first))]
    old = old.drop(columns=["last_season"] if lost else [], errors="ignore")
    tables = _moved(pattern, old, old["first_season"], first, np.arange(1, len(first) + 1).astype(str))
    for kind, table in _witnesses(model, seasons["season"].max()).items():
        tables[kind] = pd.concat([tables[kind], table], ignore_index=True)
    if "days_seen" in tables["sightings"]:
        tables["sightings"]["days_seen"] = 1
    return Study(**tables, seasons=seasons, simulated=True)


def _of_animals(model: MarkovModel, sizes: np.ndarray, years: int, effort: float, rng: np.random.Generator) -> Scenario:
    """The design, as yet without its truth, for groups of these sizes tagged in each survey but the last."""
    occasions, (seasons, like) = model._occasions, _seasons(model.study.seasons, years)
    surveyed = seasons["season"][column(seasons, "field_days") != 0].to_numpy()
    if len(surveyed) < 3:
        raise InputError(f"The pattern's first {years} seasons hold under three surveys. Raise years.")
    if "days_seen" in model._record:
        seasons["field_days"] = np.ceil(seasons["field_days"] * effort - 1e-9)
    like = np.clip(like[surveyed[0] - seasons["season"].min() :] - occasions.seasons[0], 0, None)
    habits, losses = model._simulator.habits.repeated(like), model._simulator.losses
    if losses:
        losses = replace(losses, at_resighting=_every_season(losses.at_resighting, occasions.surveyed)[like])
    seasons = seasons[seasons["season"].between(surveyed[0], surveyed[-1])]
    study = _entries(model, seasons, np.repeat(surveyed[:-1], len(sizes)), bool(losses), rng)
    if model.study.unsearched is not None:
        study = study.replace(unsearched=_unsearched(model, study, like, rng))
    return Scenario(model._on(study), {}, np.tile(sizes, len(surveyed) - 1), habits, losses)


def _of_counts(model: Model, years: int) -> Scenario:
    """The design, as yet without its truth, in which all birds are tagged in the first season."""
    table = model.study.counts
    seasons = table.iloc[np.arange(years) % len(table)].assign(season=table["season"].iloc[0] + np.arange(years))
    cells = pd.DataFrame({"last_seen": [seasons["season"].min()], "next_seen": [seasons["season"].max()], "count": [1]})
    return Scenario(model._on(Study(counts=seasons, m_array=cells, simulated=True)), {}, np.ones(1, int))


def build(
    model: Model, parameters: Any, tagged: int, years: int, effort: float, dispersion: float, rng: np.random.Generator
) -> Scenario:
    given = dict(getattr(parameters, "parameters", parameters))
    if not isinstance(model, MarkovModel):  # it has its own rates for the number tagged and for dispersion
        scenario = _of_counts(model, years)
        given = {name: value for name, value in given.items() if name != "tagged_intercept"} | {"tagged": tagged}
        given |= {"dispersion": dispersion} if dispersion > 1 else {}
    elif len(model._other_terms):
        raise InputError("A design study cannot invent pup counts. Use a BreedingModel of the tagged animals.")
    else:
        scenario = _of_animals(model, group_sizes(tagged, dispersion), years, effort, rng)
    made = scenario.model
    truth = resolve(made._rates, given, rng)
    if effort != 1 and "days_seen" not in model._record:
        truth = _with_effort(made, truth, effort)
    return scenario._replace(
        truth={p.name: truth[p.name] for p in made._parameters if p.role != "effect" or p.name in given}
    )


def _every_season(chance: np.ndarray, surveyed: np.ndarray) -> np.ndarray:
    """The pattern shows no loss at a resighting in its first season or its last, so those take the mean of the rest."""
    inner = chance[1:-1][surveyed[1:-1]]
    return np.r_[inner.mean(), chance[1:-1], inner.mean()] if len(inner) else chance


def _with_effort(model: Model, truth: dict[str, np.ndarray], effort: float) -> dict[str, np.ndarray]:
    """Effort multiplies the rate of encounters: a mean count, or the hazard behind a probability."""
    rate = next(model._rates[name] for name in ("observations", "detection", "resighting") if name in model._rates)
    if rate.predictor is None:
        return truth | {p.name: truth[p.name] * effort for p in rate.parameters}
    typical = rate(truth | {p.name: None for p in rate.parameters if p.role == "effect"}, rate.cells)
    scaled = typical * effort if rate.link == "log" else 1 - (1 - typical) ** effort
    return truth | solve(rate, lambda _: scaled, exactly=False)  # as near as the formula allows
