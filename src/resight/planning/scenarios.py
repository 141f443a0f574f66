"""A scenario: one design, patterned on a model's own study, with the truth to simulate it from.

Overdispersion is simulated by companions. Animals come in groups whose members all have the same
history, so one animal is simulated for each group and then repeated. `entrants.py` says what a
witness is.
"""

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
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.likelihood import Likelihood
from resight.model.markov.structure import Structure
from resight.model.predict.query import held_at_means
from resight.model.predict.rate_set import HeldCovariates, RateSet
from resight.model.simulate.capture_events import Losses
from resight.model.simulate.recording_process import RecordingProcess
from resight.planning.entrants import entrants, with_losses
from resight.planning.fieldwork import Fieldwork, end_at_losses, with_companions, with_unsearched
from resight.planning.survey_calendar import Calendar
from resight.planning.truth import recode, with_effort
from resight.study.tables import Tables


class Design(NamedTuple):
    """The size of a planned study."""

    tagged: int  # animals a season
    years: int
    effort: float  # as a multiple of the pattern's


@dataclass(frozen=True)
class Scenario:
    """A design that is ready to be simulated.

    Attributes
    ----------
    spec
        The model, on a study that has the design's entries and, in its last season, some witnesses.
        No simulated study keeps the witnesses.
    fieldwork
        What is copied from the pattern besides the model. A model of counts has none.
    held
        The values at which every refit's summary holds its covariates.
    truth
        The parameters, without the random effects that are left to chance.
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
        """The factor by which the groups of companions multiply the variance."""
        if self.fieldwork is None:
            return 1.0
        sizes = self.fieldwork.group_sizes
        return (sizes**2).sum() / sizes.sum()

    def simulate(self, theta: NumericTheta, rng: np.random.Generator) -> Tables:
        """Simulate one study of this design."""
        study, _ = self.simulate_with_numbers(theta, rng)
        return study

    def simulate_with_numbers(
        self, theta: NumericTheta, rng: np.random.Generator
    ) -> tuple[Tables, dict[str, float]]:
        """Simulate one study, with its true numbers of animals by label if the model has any."""
        likelihood = self.spec.likelihood
        hmm = likelihood.hmm
        if hmm is None or self.fieldwork is None:
            return likelihood.simulate(theta, rng), {}

        x = likelihood.layout.join(theta)
        record = hmm.simulate_fieldwork(self.fieldwork.recording, x, rng)
        n_entrants = len(self.fieldwork.group_sizes)
        kept = np.arange(n_entrants)  # The witnesses come after these.
        study = hmm.as_study(record.at(kept), kept)
        loss_chance = self.fieldwork.loss_chance
        if loss_chance is not None:
            is_lost = (rng.random(loss_chance.shape) < loss_chance) & record.seen
            study = end_at_losses(study, is_lost[kept], hmm.structure.occasions.seasons)
        if likelihood.abundance_hmm is None:
            return with_companions(study, self.fieldwork.group_sizes), {}

        census = likelihood.abundance_hmm.census(record=record, animal_count=n_entrants)
        numbers = census.headcount.labelled(census.draw(x[None], rng), {"draw": [0]})
        return study, {cell.label: cell.values.item() for cell in cells(numbers, "draw")}


def build(
    pattern: ModelSpec,
    parameters: Mapping[str, object],
    design: Design,
    dispersion: float,
    rng: np.random.Generator,
) -> Scenario:
    """Return a design's scenario, whose truth is these parameters.

    In a model of abundance, the population is that in which the pattern's effort would catch the
    design's number of animals. More effort then catches more of them.
    """
    if pattern.likelihood.abundance_hmm is None:
        return _build_as_given(pattern, parameters, design, dispersion, rng)
    if dispersion > 1:
        raise InputError(
            "A model of abundance cannot take overdispersion, since whole groups would go unseen."
        )

    def build_for(variant: Design) -> Scenario:
        scenario = _build_as_given(pattern, parameters, variant, dispersion=1, rng=rng)
        if not _recruits_depend_on_recaptures(scenario.spec):
            return scenario
        theta = resolve_parameters(scenario.likelihood.rates, scenario.truth, rng)
        trial = scenario.simulate(theta, rng)
        return _build_as_given(pattern, parameters, variant, dispersion=1, rng=rng, trial=trial)

    at_usual_effort = build_for(design._replace(effort=1))
    if design.effort == 1:
        return at_usual_effort
    gain = _animals_per_catch(at_usual_effort) / _animals_per_catch(build_for(design))
    n_tagged = max(round(design.tagged * gain), 1)
    return build_for(design._replace(tagged=n_tagged))


def warn_of_what_is_not_repeated(pattern: Likelihood, years: int) -> None:
    """Warn of cells fixed by season, if a design of so many years repeats the pattern's seasons."""
    if pattern.hmm is None:
        return
    seasons = pattern.hmm.structure.occasions.study.seasons["season"]
    if years <= np.ptp(seasons) + 1:
        return
    for rate in pattern.rates.values():
        if "season" in rate.fixed_cell_variables and not rate.info.is_anchored:
            warn(
                f"The fixed cells of {rate.name} hold in the seasons that they name, and not when "
                "those seasons repeat. To repeat them, fix them by a column of seasons."
            )


def group_sizes(count: int, dispersion: float) -> np.ndarray:
    """Return the sizes s of groups that make up `count`, with Σs² / Σs near `dispersion`.

    They have the two whole sizes on either side of it, and one last group takes what is left over.
    """
    small = int(dispersion)
    large = small + 1
    n_large = round(count * (dispersion - small) / large)
    remaining = max(count - n_large * large, 0)
    n_small, left_over = divmod(remaining, small)
    sizes = np.repeat([large, small, left_over], [n_large, n_small, 1])
    return sizes[sizes > 0]


def _recruits_depend_on_recaptures(spec: ModelSpec) -> bool:
    """Return whether lost animals bring no recruits, and each visit's capture risks a loss."""
    newcomers = _structure(spec).parts.newcomers
    return newcomers is not None and newcomers.share_lost() is not None and "visits" in spec.study


def _animals_per_catch(scenario: Scenario) -> float:
    """Return how many animals each one that is caught stands for, in typical seasons."""
    likelihood = scenario.likelihood
    assert likelihood.abundance_hmm is not None
    theta = {}
    for parameter in likelihood.layout.parameters:
        theta[parameter.name] = scenario.truth.get(parameter.name, np.zeros(len(parameter.labels)))
    chance_caught = likelihood.abundance_hmm.chance_caught(likelihood.layout.join(theta))
    return float(np.mean(1 / chance_caught))


def _build_as_given(
    pattern: ModelSpec,
    parameters: Mapping[str, object],
    design: Design,
    dispersion: float,
    rng: np.random.Generator,
    trial: Tables | None = None,
) -> Scenario:
    """Return the scenario in which exactly the design's number of animals are tagged.

    A `trial` is a simulated study of the design, which shows how often an animal is caught.
    """
    given = dict(parameters)
    if pattern.likelihood.hmm is None:
        scenario = _scenario_of_counts(pattern, design.years)
        given = _with_design_as_rates(given, pattern.likelihood.rates, design, dispersion)
    else:
        _refuse_what_cannot_be_copied(pattern)
        sizes = group_sizes(design.tagged, dispersion)
        scenario = _scenario_of_animals(pattern, design, sizes, rng, trial)
    truth = _resolve_truth(given, pattern.likelihood, scenario.spec.likelihood, design.effort, rng)
    return replace(scenario, truth=truth)


def _refuse_what_cannot_be_copied(pattern: ModelSpec) -> None:
    """Refuse a pattern that has data other than the histories of marked animals."""
    if _structure(pattern).occasions.first_captures.are_releases:
        raise InputError(
            "A design study copies marked animals, and an m-array has none. Use a pattern of "
            "histories."
        )
    if pattern.likelihood.evidence:
        other_data = " or ".join(part.subject() for part in pattern.likelihood.evidence)
        raise InputError(
            f"A design study cannot invent {other_data}. Use a BreedingModel of the tagged animals."
        )


def _with_design_as_rates(
    given: dict[str, object], rates: RateSet, design: Design, dispersion: float
) -> dict[str, object]:
    """Return the given values, with the rates `tagged` and `dispersion` of a model of counts."""
    from_design: dict[str, object] = {"tagged": design.tagged}
    if dispersion > 1:
        from_design["dispersion"] = dispersion
    overruled: set[str] = set()
    for name in from_design:
        if name in rates:
            overruled.update(parameter.name for parameter in rates[name].parameters)
    kept = {name: value for name, value in given.items() if name not in overruled}
    return kept | from_design


def _resolve_truth(
    given: dict[str, object],
    pattern: Likelihood,
    design: Likelihood,
    effort: float,
    rng: np.random.Generator,
) -> NumericTheta:
    """Return the design's parameters at some effort, without random effects that were not given."""
    # A rate at entry that the pattern lacks serves the witnesses alone, so any value will do.
    placeholders: dict[str, object] = {}
    for name, rate in design.rates.items():
        if rate.timing == "entry" and name not in pattern.rates and name not in given:
            for parameter in rate.parameters:
                placeholders[parameter.name] = 0.0

    recoded = recode(placeholders | given, pattern.rates, design.rates)
    theta = resolve_parameters(design.rates, recoded, rng)
    if effort != 1 and design.effort_rate:
        theta = with_effort(design.effort_rate, theta, effort)
    truth = {}
    for parameter in design.layout.parameters:
        if parameter.role != "effect" or parameter.name in given:
            truth[parameter.name] = theta[parameter.name]
    return truth


def _scenario_of_counts(pattern: ModelSpec, years: int) -> Scenario:
    """Return the scenario, without its truth, in which all birds are tagged in the first season."""
    real_counts = pattern.study["counts"]
    seasons = real_counts["season"].iloc[0] + np.arange(years)
    copied_rows = np.arange(years) % len(real_counts)
    counts = real_counts.iloc[copied_rows].assign(season=seasons)
    m_array = pd.DataFrame({"last_seen": [seasons[0]], "next_seen": [seasons[-1]], "count": [1]})
    study = Tables.check({"counts": counts, "m_array": m_array}, simulated=True)
    return Scenario(pattern.on(study))


def _scenario_of_animals(
    pattern: ModelSpec,
    design: Design,
    sizes: np.ndarray,
    rng: np.random.Generator,
    trial: Tables | None,
) -> Scenario:
    """Return the scenario, without its truth, that tags groups of these sizes each season."""
    real = _structure(pattern)
    settled = pattern.likelihood.description.settled
    model = pattern.changed(**settled) if settled else pattern
    # If no rate of the model stands for effort, the number of field days does.
    field_effort = design.effort if pattern.likelihood.effort_rate is None else None
    calendar = Calendar.from_pattern(real.occasions, design.years, field_effort)

    losses = Losses.find(real.occasions, real.record.seen)
    was_lost = np.zeros(len(real.occasions.animal_names), bool)
    if losses:
        was_lost = (losses.leaves & real.record.seen).any(axis=1)
    study = entrants(real, calendar, len(sizes), was_lost, rng)
    if real.record.lost.any():
        study = with_losses(study, real, calendar.copied, trial)
    spec = model.on(study)
    if "unsearched" in pattern.study:
        study = with_unsearched(real.occasions, _structure(spec).occasions, calendar.copied, rng)
        spec = model.on(study)

    new = _structure(spec)
    loss_chance = None
    if losses:
        at_resighting = losses.chance_at_resighting(new.occasions, calendar.copied)
        loss_chance = np.where(new.occasions.entry, losses.chance_at_entry, at_resighting)
    fieldwork = Fieldwork(
        group_sizes=np.tile(sizes, len(calendar.tagging_seasons)),
        recording=RecordingProcess.copy_real(real, new, calendar.copied),
        loss_chance=loss_chance,
    )
    held = _covariate_means(spec.likelihood) | _covariate_means(pattern.likelihood)
    return Scenario(spec, fieldwork, held)


def _structure(spec: ModelSpec) -> Structure:
    """Return the structure of a model that follows marked animals."""
    assert isinstance(spec.likelihood.data, HiddenMarkovModel)
    return spec.likelihood.data.structure


def _covariate_means(likelihood: Likelihood) -> dict[tuple[str, str], float]:
    """Return the mean of each of the animals' covariates, by the rate's name and the covariate's.

    With the covariates held there, a row is the same quantity in every design and refit.
    """
    means = {}
    for rate in likelihood.rates.values():
        if not rate.is_tabulated or rate.cells.empty:
            continue
        for name, values in held_at_means(likelihood.rates, rate).items():
            if len(values) == 1 and rate.variables.base_of([name]) != {"season"}:
                means[rate.name, name] = values[0]
    return means
