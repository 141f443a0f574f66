"""One design, patterned on a model's own study: its seasons, its animals and its truth."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, warn
from resight.families.model_spec import ModelSpec
from resight.formula.priors.prior import NumericTheta
from resight.formula.rates.values import resolve_parameters
from resight.inference.population_size import cells
from resight.model.encounters.occasions import Occasions
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.likelihood import Likelihood
from resight.model.markov.structure import Structure
from resight.model.predict.query import held_at_means
from resight.model.predict.rate_set import HeldCovariates
from resight.model.simulate.capture_events import Losses
from resight.model.simulate.matched_resampling import MatchedResampling
from resight.model.simulate.recording_process import RecordingProcess
from resight.planning.entrants import entrants, with_losses
from resight.planning.truth import recoded, with_effort
from resight.study import deaths
from resight.study.consistency import column
from resight.study.tables import Tables


class Design(NamedTuple):
    """The animals `tagged` a season, the `years` of study, and the `effort` as a multiple of the
    pattern's.
    """

    tagged: int
    years: int
    effort: float


class Fieldwork(NamedTuple):
    """What a design of animals copies from its pattern, beyond what the model describes."""

    sizes: np.ndarray  # of the group that each animal stands for
    habits: RecordingProcess
    losses: np.ndarray | None  # the chance that a capture is the last, as (animals, seasons)


@dataclass(frozen=True)
class Scenario:
    """`spec` has the design's entries, and in the last season some witnesses, which no simulated
    study keeps.

    `truth` lacks the random effects that are left to chance. Every refit's summary has its
    covariates `held` alike.
    """

    spec: ModelSpec
    fieldwork: Fieldwork | None = None
    held: HeldCovariates = field(default_factory=dict)
    truth: NumericTheta = field(default_factory=dict)

    @property
    def likelihood(self) -> Likelihood:
        """The design's model."""
        return self.spec.likelihood.holding(self.held)

    @property
    def inflation(self) -> float:
        """How much the groups multiply the variance."""
        return (
            (self.fieldwork.sizes**2).sum() / self.fieldwork.sizes.sum() if self.fieldwork else 1.0
        )

    def simulate(self, theta: NumericTheta, rng: np.random.Generator) -> Tables:
        """One study of this design."""
        return self.with_numbers(theta, rng)[0]

    def with_numbers(
        self, theta: NumericTheta, rng: np.random.Generator
    ) -> tuple[Tables, dict[str, float]]:
        """The same, with the true numbers of its population by label, if the model counts animals."""
        likelihood, chain = self.spec.likelihood, self.spec.likelihood.hmm
        if chain is None or self.fieldwork is None:
            return likelihood.simulate(theta, rng), {}
        (sizes, habits, losses), x = self.fieldwork, likelihood.layout.join(theta)
        record = chain.simulate_fieldwork(habits, x, rng)
        kept = np.arange(len(sizes))
        study = chain.as_study(record.at(kept), kept)
        if losses is not None:
            lost = ((rng.random(losses.shape) < losses) & record.seen)[kept]
            study = _ended(
                study,
                np.where(lost.any(1), chain.structure.occasions.seasons[lost.argmax(1)], np.nan),
            )
        if likelihood.abundance_hmm is None:
            return _with_companions(study, sizes), {}
        census = likelihood.abundance_hmm.census(record=record, animal_count=len(sizes))
        drawn = census.headcount.labelled(census.draw(x[None], rng), {"draw": [0]})
        return study, {cell.label: cell.values.item() for cell in cells(drawn, "draw")}


def build(
    pattern: ModelSpec,
    parameters: Mapping[str, object],
    design: Design,
    dispersion: float,
    rng: np.random.Generator,
) -> Scenario:
    """A design whose truth is these parameters, which may be the pattern's own.

    Where animals are counted, the population is that in which the pattern's effort would catch so
    many.
    """
    if pattern.likelihood.abundance_hmm is None:
        return _build(pattern, parameters, design, dispersion, rng)
    if dispersion > 1:
        raise InputError(
            "A model of abundance cannot take overdispersion, since whole groups would go unseen."
        )
    usual = _build(pattern, parameters, design._replace(effort=1), 1, rng)
    if design.effort == 1:
        return usual
    gain = _population(usual) / _population(_build(pattern, parameters, design, 1, rng))
    return _build(
        pattern, parameters, design._replace(tagged=max(round(design.tagged * gain), 1)), 1, rng
    )


def _population(scenario: Scenario) -> float:
    """The animals that one which is caught stands for, in typical seasons."""
    likelihood = scenario.likelihood
    assert likelihood.abundance_hmm is not None
    typical = {p.name: np.zeros(len(p.labels)) for p in likelihood.layout.parameters}
    return float(
        np.mean(
            1
            / likelihood.abundance_hmm.chance_caught(
                likelihood.layout.join(typical | dict(scenario.truth))
            )
        )
    )


def _build(
    pattern: ModelSpec,
    parameters: Mapping[str, object],
    design: Design,
    dispersion: float,
    rng: np.random.Generator,
) -> Scenario:
    real, given = pattern.likelihood, dict(parameters)
    if real.hmm is None:  # it has its own rates for the number tagged and for dispersion
        scenario = _of_counts(pattern, design.years)
        chosen = (
            {"tagged": design.tagged, "dispersion": dispersion}
            if dispersion > 1
            else {"tagged": design.tagged}
        )
        overruled = {
            p.name for name in chosen if name in real.rates for p in real.rates[name].parameters
        }
        given = {name: value for name, value in given.items() if name not in overruled} | chosen
    elif real.hmm.structure.occasions.first_captures.are_releases:
        raise InputError(
            "A design study copies marked animals, and an m-array has none. Use a pattern of "
            "histories."
        )
    elif real.evidence:
        others = " or ".join(part.subject() for part in real.evidence)
        raise InputError(
            f"A design study cannot invent {others}. Use a BreedingModel of the tagged animals."
        )
    else:
        scenario = _of_animals(pattern, design, group_sizes(design.tagged, dispersion), rng)
    made = scenario.spec.likelihood
    of_witnesses = [
        rate
        for name, rate in made.rates.items()
        if rate.timing == "entry" and name not in real.rates
    ]
    unused = {
        p.name: 0.0 for rate in of_witnesses if rate.name not in given for p in rate.parameters
    }
    truth = resolve_parameters(made.rates, recoded(unused | given, real.rates, made.rates), rng)
    if design.effort != 1 and made.effort_rate:
        truth = with_effort(made.effort_rate, truth, design.effort)
    kept = [p.name for p in made.layout.parameters if p.role != "effect" or p.name in given]
    return replace(scenario, truth={name: truth[name] for name in kept})


def warn_of_what_is_not_repeated(pattern: Likelihood, years: int) -> None:
    """Name the features of the pattern that a design of so many years keeps only as they stand."""
    if pattern.hmm is None:
        return
    occasions = pattern.hmm.structure.occasions
    repeats = years > np.ptp(occasions.study.seasons["season"]) + 1
    for rate in pattern.rates.values():
        if repeats and "season" in rate.fixed_cell_variables and not rate.info.is_anchored:
            warn(
                f"The fixed cells of {rate.name} hold in the seasons that they name, and not when "
                "those seasons repeat. To repeat them, fix them by a column of seasons."
            )


def group_sizes(count: int, dispersion: float) -> np.ndarray:
    """Groups of two neighbouring sizes that make up `count`, mixed so that Σs² / Σs is near
    `dispersion`.
    """
    small = int(dispersion)
    large_groups = round(count * (dispersion - small) / (small + 1))
    small_groups, left_over = divmod(max(count - large_groups * (small + 1), 0), small)
    sizes = np.repeat([small + 1, small, left_over], [large_groups, small_groups, 1])
    return sizes[sizes > 0]


def _of_counts(pattern: ModelSpec, years: int) -> Scenario:
    """The design, as yet without its truth, in which all birds are tagged in the first season."""
    real = pattern.study["counts"]
    counts = real.iloc[np.arange(years) % len(real)].assign(
        season=real["season"].iloc[0] + np.arange(years)
    )
    span = pd.DataFrame(
        {"last_seen": [counts["season"].min()], "next_seen": [counts["season"].max()], "count": [1]}
    )
    return Scenario(pattern.on(Tables.check({"counts": counts, "m_array": span}, simulated=True)))


def _structure(spec: ModelSpec) -> Structure:
    assert isinstance(spec.likelihood.data, HiddenMarkovModel)
    return spec.likelihood.data.structure


def _of_animals(
    pattern: ModelSpec, design: Design, sizes: np.ndarray, rng: np.random.Generator
) -> Scenario:
    """The design, as yet without its truth, for groups of these sizes tagged in each survey with an
    interval ahead.
    """
    real, settled = _structure(pattern), pattern.likelihood.description.settled
    model = pattern.changed(**settled) if settled else pattern
    seasons, surveyed, like = _calendar(real.occasions, design.years)
    if pattern.likelihood.effort_rate is None:
        seasons["field_days"] = np.ceil(seasons["field_days"] * design.effort - 1e-9)
    calendar = {"seasons": seasons}
    if "visits" in pattern.study:
        calendar["visits"] = _visits(pattern.study, seasons)

    losses = Losses.find(real.occasions, real.record.seen)
    lost = (
        (losses.leaves & real.record.seen).any(1)
        if losses
        else np.zeros(len(real.occasions.animal_names), bool)
    )
    tagging = (
        surveyed
        if real.occasions.sought_after_last or real.occasions.first_captures.are_modelled
        else surveyed[:-1]
    )
    entered = entrants(real, calendar, tagging, len(sizes), lost, rng)
    if real.record.lost.any():
        entered = with_losses(entered, real, like)
    spec = model.on(entered)
    if "unsearched" in pattern.study:
        spec = model.on(_with_unsearched(real.occasions, _structure(spec).occasions, like, rng))

    new = _structure(spec)
    chance = None
    if losses:
        chance = np.where(
            new.occasions.entry,
            losses.chance_at_entry,
            losses.chance_at_resighting(new.occasions, like),
        )
    fieldwork = Fieldwork(
        np.tile(sizes, len(tagging)), RecordingProcess.copy_real(real, new, like), chance
    )
    return Scenario(spec, fieldwork, _held(spec.likelihood) | _held(pattern.likelihood))


class _Calendar(NamedTuple):
    seasons: pd.DataFrame  # the table, from the first survey to the last
    surveyed: np.ndarray
    like: np.ndarray  # for each year between those, the place of the real season that it copies


def _calendar(real: Occasions, years: int) -> _Calendar:
    """The pattern's seasons in turn, with its gaps and intervals."""
    table = real.study.seasons
    first, span = table["season"].min(), np.ptp(table["season"]) + 1
    copied = first + np.arange(years) % span
    seasons = (
        pd.DataFrame({"season": copied})
        .merge(table, how="left")
        .assign(season=first + np.arange(years))
    )
    if column(table, "midpoint").notna().any():
        steps = np.diff(np.interp(first + np.arange(span), table["season"], table["midpoint"]))
        # the mean joins one turn to the next
        steps = np.resize([*steps, steps.mean() if len(steps) else 1], years - 1)
        seasons["midpoint"] = table["midpoint"].iloc[0] + np.append(0, steps.cumsum())
    seasons = seasons[np.isin(copied, table["season"])]

    surveyed = seasons["season"][column(seasons, "field_days") != 0].to_numpy()
    if real.first_captures.are_modelled and real.surveyed.sum() == 1:
        if years > 1:
            raise InputError(
                "The pattern is a closed population, which has one season. Set years to 1."
            )
    elif len(surveyed) < 3:
        raise InputError(
            f"The pattern's first {years} seasons hold under three surveys. Raise years."
        )
    followed = np.arange(surveyed[0], surveyed[-1] + 1) - first
    like = np.clip(copied[followed] - real.seasons[0], 0, len(real.seasons) - 1)
    seasons = seasons[seasons["season"].between(surveyed[0], surveyed[-1])]
    if "deaths" in real.study:
        seasons = seasons.assign(
            deaths_sought=_deaths_sought(real, like[seasons["season"] - surveyed[0]])
        )
    return _Calendar(
        seasons,
        surveyed,
        np.append(like, len(real.seasons) - 1) if real.sought_after_last else like,
    )


def _visits(pattern: Tables, seasons: pd.DataFrame) -> pd.DataFrame:
    """For each season, as many as its field days: those of the real season that it copies, in turn."""
    real, first, span = (
        pattern["visits"],
        pattern.seasons["season"].min(),
        np.ptp(pattern.seasons["season"]) + 1,
    )
    each = []
    for season, count in seasons.loc[seasons["field_days"] > 0, ["season", "field_days"]].to_numpy(
        int
    ):
        own = real[real["season"] == first + (season - first) % span]
        added = own["visit"].max() + 1 + np.arange(count)
        each.append(
            own.iloc[np.arange(count) % len(own)].assign(
                season=season, visit=np.append(own["visit"], added)[:count]
            )
        )
    return pd.concat(each, ignore_index=True).drop(columns="date", errors="ignore")


def _deaths_sought(real: Occasions, like: np.ndarray) -> np.ndarray:
    """As in the seasons copied.

    The design may go on where the pattern ends, and then ends as that does.
    """
    pattern_ends = real.seasons[like] == real.study.seasons["season"].max()
    return np.append((real.deaths_sought[like] | pattern_ends)[:-1], real.sought_after_last)


def _with_unsearched(
    real: Occasions, new: Occasions, like: np.ndarray, rng: np.random.Generator
) -> Tables:
    """Animals go unsearched as often as real ones of their kind did, in the season that each
    copies.
    """
    missed = MatchedResampling.from_outcome(
        real, real.followed & ~real.entry & real.surveyed, ~real.searched
    )
    i, t = np.nonzero(new.searched & (rng.random(new.searched.shape) < missed.chance(new, like)))
    unsearched = pd.DataFrame({"animal": np.array(new.animal_names)[i], "season": new.seasons[t]})
    if real.interval_left_out.any():
        unsearched["left_out"] = (
            rng.random(len(i)) < (column(real.study["unsearched"], "left_out") == 1).mean()
        )
    return new.study.replace(unsearched=unsearched)


def _held(likelihood: Likelihood) -> dict[tuple[str, str], float]:
    """The means of the animals' covariates.

    Held there, a row is the same quantity in every design and refit.
    """
    return {
        (rate.name, name): values[0]
        for rate in likelihood.rates.values()
        if rate.is_tabulated and not rate.cells.empty
        for name, values in held_at_means(likelihood.rates, rate).items()
        if len(values) == 1 and rate.variables.base_of([name]) != {"season"}
    }


def _ended(study: Tables, last: np.ndarray) -> Tables:
    """Each animal is followed no further than its `last` season, if it has one."""
    animals = study.animals.assign(last_season=np.fmin(last, column(study.animals, "last_season")))
    for mark in ("brand", "chip"):
        if f"{mark}_season" in animals:
            too_late = animals[f"{mark}_season"] > animals["last_season"]
            animals[f"{mark}_season"] = animals[f"{mark}_season"].mask(too_late)
            if mark in animals:
                animals[mark] = np.where(too_late, 0, animals[mark])
    end = animals.set_index("animal")["last_season"]
    by_season = {name: study[name] for name in ("sightings", "captures") if name in study}
    tables = {
        name: rows[~(rows["season"] > rows["animal"].map(end))] for name, rows in by_season.items()
    }
    tables["animals"] = animals
    if "deaths" in study:
        dead = study["deaths"]
        tables["deaths"] = dead[~(deaths.latest(dead) >= dead["animal"].map(end))]
    return study.replace(**tables)


def _with_companions(study: Tables, sizes: np.ndarray) -> Tables:
    """Each animal as many times as its group has members."""
    if (sizes == 1).all():
        return study
    size = pd.Series(sizes, study.animals["animal"])

    def repeated(table: pd.DataFrame) -> pd.DataFrame:
        rows = table.loc[table.index.repeat(size[table["animal"]])]
        return rows.assign(
            animal=rows["animal"] + "#" + rows.groupby(level=0).cumcount().astype(str)
        )

    return study.replace(
        **{name: repeated(table) for name, table in study.frames.items() if "animal" in table}
    )
