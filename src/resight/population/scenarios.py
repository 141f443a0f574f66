"""One design, patterned on a model's own study: its seasons, its animals and its truth."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resight.data.consistency import column
from resight.data.study import Study
from resight.errors import InputError, ResightWarning
from resight.formula.values import resolve
from resight.population.entrants import entrants
from resight.population.truth import recoded, with_effort
from resight.tower.captures import Losses, marked_later
from resight.tower.habits import Habits
from resight.tower.markov import MarkovModel
from resight.tower.model import Model
from resight.tower.precedents import Precedents
from resight.tower.query import held_at_means
from resight.tower.simulation import Simulator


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

    return study.replace(**{name: repeated(table) for name, table in study._tables.frames.items() if "animal" in table})


class Scenario(NamedTuple):
    """One design. `model` has its entries, and in the last season some witnesses, which no simulated study keeps."""

    model: Model
    truth: dict[str, np.ndarray]  # but for random effects that are left to chance
    sizes: np.ndarray  # of each animal's group
    habits: Habits | None = None
    losses: np.ndarray | None = None  # the chance that a capture is the last, as (animals, seasons)
    held: dict[tuple[str, str], float] = {}  # the covariates' values in every refit's summary

    def simulate(self, theta: dict[str, np.ndarray], rng: np.random.Generator) -> Study:
        model = self.model
        if not isinstance(model, MarkovModel):
            return model.simulate(theta, rng)
        simulator, count = Simulator(model, self.habits), len(self.sizes)
        record = simulator.replicate(model._matrices_at(model._join(theta)), rng)
        study = simulator.as_study(record, count)
        if self.losses is not None:
            lost = (rng.random(self.losses.shape) < self.losses * record["seen"])[:count]
            study = _ended(study, np.where(lost.any(1), model._occasions.seasons[lost.argmax(1)], np.nan))
        return with_companions(study, self.sizes)


def _ended(study: Study, last: np.ndarray) -> Study:
    """Each animal is followed no further than its `last` season, if it has one."""
    animals, rows = study.animals, study.sightings
    animals = animals.assign(last_season=np.fmin(last, column(animals, "last_season")))
    later = rows["season"] > rows["animal"].map(animals.set_index("animal")["last_season"])
    return study.replace(animals=animals, sightings=rows[~later])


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


def _with_unsearched(pattern: MarkovModel, design: MarkovModel, like: np.ndarray, rng: np.random.Generator) -> Study:
    """Animals go unsearched as often as real ones of their kind did, in the season that each copies."""
    real, occasions = pattern._occasions, design._occasions
    missed = Precedents.of(real, real.active & ~real.entry & real.surveyed, ~real.watched)
    i, t = np.nonzero(occasions.watched & (rng.random(occasions.watched.shape) < missed.chance(occasions, like)))
    rows = pd.DataFrame({"animal": np.array(design._units)[i], "season": occasions.seasons[t]})
    return design.study.replace(unsearched=rows)


def _of_animals(model: MarkovModel, sizes: np.ndarray, years: int, effort: float, rng: np.random.Generator) -> Scenario:
    """The design, as yet without its truth, for groups of these sizes tagged in each survey but the last."""
    real, seen, (seasons, like) = model._occasions, model._record["seen"], _seasons(model.study.seasons, years)
    surveyed = seasons["season"][column(seasons, "field_days") != 0].to_numpy()
    if len(surveyed) < 3:
        raise InputError(f"The pattern's first {years} seasons hold under three surveys. Raise years.")
    if "days_seen" in model._record:
        seasons["field_days"] = np.ceil(seasons["field_days"] * effort - 1e-9)
    followed = np.arange(surveyed[0], surveyed[-1] + 1) - seasons["season"].min()
    like = np.clip(like[followed] - real.seasons[0], 0, len(real.seasons) - 1)
    seasons = seasons[seasons["season"].between(surveyed[0], surveyed[-1])]

    losses = Losses.of(real, seen)
    lost = (losses.leaves & (seen == 1)).any(1) if losses else np.zeros(len(seen), bool)
    design = model._on(entrants(model, seasons, surveyed[:-1], len(sizes), lost, rng))
    if model.study.unsearched is not None:
        design = model._on(_with_unsearched(model, design, like, rng))
    occasions = design._occasions
    habits = Habits(real, model._record, model._reveals, occasions, like)
    chance = np.where(occasions.entry, losses.at_entry, losses.at_resighting(occasions, like)) if losses else None
    return Scenario(design, {}, np.tile(sizes, len(surveyed) - 1), habits, chance, _held(model, design))


def _held(pattern: Model, design: Model) -> dict[tuple[str, str], float]:
    """Animals' covariates stay at the pattern's means, so that a row is the same quantity in every design and refit."""
    return {
        (rate.name, name): values[0]
        for model in (design, pattern)
        for rate in model._rates.values()
        if rate.tabulated and not rate.cells.empty
        for name, values in held_at_means(model, rate).items()
        if len(values) == 1 and rate.variables.roots([name]) != {"season"}
    }


def warn_of_what_is_not_repeated(model: Model, years: int) -> None:
    """Name the features of the pattern that a design of so many years keeps only as they stand."""
    if not isinstance(model, MarkovModel):
        return
    for mark in (mark for mark in ("brand", "chip") if marked_later(model._occasions, mark).any()):
        message = (
            f"A new animal gets its {mark} as long after entry as the real one that it copies ({mark}_season), caught "
            "then or not. So fewer live animals are marked anew than in the pattern, and intervals may be too wide."
        )
        warnings.warn(message, ResightWarning, stacklevel=3)
    if years > np.ptp(model.study.seasons["season"]) + 1:
        for rate in (rate for rate in model._rates.values() if "season" in rate.pinning and rate.name != "effort"):
            message = (
                f"The fixed cells of {rate.name} hold in the seasons that they name, and not when those seasons repeat. "
                "To repeat them, fix them by a column of seasons."
            )
            warnings.warn(message, ResightWarning, stacklevel=3)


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
        chosen = {"tagged": tagged} | ({"dispersion": dispersion} if dispersion > 1 else {})
        overruled = {p.name for name in chosen if name in model._rates for p in model._rates[name].parameters}
        given = {name: value for name, value in given.items() if name not in overruled} | chosen
    elif len(model._other_terms):
        raise InputError("A design study cannot invent pup counts. Use a BreedingModel of the tagged animals.")
    else:
        scenario = _of_animals(model, group_sizes(tagged, dispersion), years, effort, rng)
    made = scenario.model
    truth = resolve(made._rates, recoded(given, model, made), rng)
    if effort != 1 and "days_seen" not in model._record:
        truth = with_effort(made, truth, effort)
    return scenario._replace(
        truth={p.name: truth[p.name] for p in made._parameters if p.role != "effect" or p.name in given}
    )
