"""How many animals to tag, and for how long: simulating studies, and refitting each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown, warn
from resight.families.model_spec import ModelSpec
from resight.formula.priors.distributions import REAL
from resight.formula.priors.parameters import constrain
from resight.formula.priors.prior import NumericTheta
from resight.formula.rates.values import resolve_parameters
from resight.inference.mle.maximising import refuse_penalties
from resight.inference.result import Result
from resight.inference.summary import Row, rows, to_link
from resight.model.likelihood import Likelihood
from resight.parallel import Outcome, Runner, Task
from resight.planning import scenarios
from resight.planning.deviance import AnalysisOfDeviance
from resight.planning.performance import performance_table
from resight.planning.scenarios import Design, Scenario

type Estimator = Callable[[ModelSpec, np.random.Generator], Result]

_REFIT_COLUMNS = [*Design._fields, "replicate"]
# `is_effect` says whether a quantity is a coefficient, which could be told from zero.
_ESTIMATE_COLUMNS = ["truth", "estimate", "lower", "upper", "is_effect"]


@dataclass(frozen=True)
class Plan:
    """The analysis that is made of each design.

    Attributes
    ----------
    only
        The starts of the labels of the summary's rows that are wanted.
    method
        The name of the function `estimate`.
    year_effects
        If this is given, the truth has random year effects on survival, and each study is refitted
        without them.
    """

    replicates: int
    only: tuple[str, ...]
    overdispersion: float
    method: str
    estimate: Estimator
    seed: int
    year_effects: AnalysisOfDeviance | None = None


class Findings(NamedTuple):
    """The results of a design study."""

    table: pd.DataFrame  # a row for each design and quantity
    estimates: pd.DataFrame  # a row for each design, refit and quantity
    failures: pd.DataFrame  # a row for each refit that failed


def run(
    pattern: ModelSpec,
    truth: Mapping[str, object],
    designs: Sequence[Design],
    plan: Plan,
    runner: Runner,
) -> Findings:
    """Simulate and refit each design of a study like the `pattern`'s, as the `plan` says."""
    longest = max(design.years for design in designs)
    scenarios.warn_of_what_is_not_repeated(pattern.likelihood, longest)
    tasks: dict[str, Task] = {}
    refit_ids = {}
    for design in designs:
        for replicate, (key, task) in enumerate(_tasks(pattern, truth, design, plan).items()):
            tasks[key] = task
            refit_ids[key] = [*design, replicate]

    fingerprint = pattern.fingerprint(plan.only, plan.overdispersion, plan.method, plan.seed)
    estimates, failures = _tabulate(runner.run(tasks, fingerprint), refit_ids)
    if estimates.empty:
        first_error = failures["error"].iloc[0]
        raise InputError(f"All {len(tasks)} refits failed. The first said: {first_error}")
    if not failures.empty:
        warn(
            f"{len(failures)} of {len(tasks)} refits failed; `failures` lists them. The first "
            f"said: {failures['error'].iloc[0]}"
        )
    table = performance_table(estimates, designs, plan.replicates)
    return Findings(table, estimates.drop(columns="is_effect"), failures)


def _tasks(
    pattern: ModelSpec, truth: Mapping[str, object], design: Design, plan: Plan
) -> dict[str, Task]:
    """Return a task for each replicate of a design, by the key of its stored outcome."""
    tagged, years, effort = design
    rng = np.random.default_rng([plan.seed, tagged, years])
    scenario = scenarios.build(pattern, truth, design, plan.overdispersion, rng)
    _refuse_what_cannot_work(scenario, plan)
    plain_truth = {name: values.tolist() for name, values in scenario.truth.items()}
    checksum = scenario.spec.fingerprint(plain_truth)[:12]
    tasks: dict[str, Task] = {}
    for replicate in range(plan.replicates):
        key = f"{tagged:g} {years:g} {effort:g} {checksum} {replicate}"
        seed = [plan.seed, tagged, years, round(1000 * effort), replicate]
        tasks[key] = partial(_refit, scenario, plan, seed)
    return tasks


def _tabulate(
    outcomes: Mapping[str, Outcome], refit_ids: Mapping[str, list[float]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of the refits' estimates, and the table of their failures."""
    estimates = []
    failures = []
    for key, outcome in outcomes.items():
        if "error" in outcome:
            failures.append([*refit_ids[key], outcome["error"]])
        for label, values in outcome.get("estimates", {}).items():
            estimates.append([*refit_ids[key], label, *values])
    return (
        pd.DataFrame(estimates, columns=[*_REFIT_COLUMNS, "quantity", *_ESTIMATE_COLUMNS]),
        pd.DataFrame(failures, columns=[*_REFIT_COLUMNS, "error"]),
    )


def _refuse_what_cannot_work(scenario: Scenario, plan: Plan) -> None:
    """Refuse a plan whose method cannot fit the model, or which asks for no row that it has."""
    likelihood = scenario.likelihood
    if plan.method == "maximize" and not plan.year_effects:
        refuse_penalties(likelihood)
    theta = resolve_parameters(likelihood.rates, scenario.truth, np.random.default_rng(0))
    labels = [row.label for row in rows(likelihood, theta)]
    if likelihood.abundance_hmm:
        _, true_numbers = scenario.simulate_with_numbers(theta, np.random.default_rng(0))
        labels.extend(true_numbers)
    if not any(label.startswith(plan.only) for label in labels):
        raise unknown("row of the summary that starts with", ", ".join(plan.only), labels)


def _refit(scenario: Scenario, plan: Plan, seed: list[int]) -> Outcome:
    """Simulate and refit one study, and return the `_ESTIMATE_COLUMNS` for each quantity."""
    likelihood = scenario.likelihood
    rng = np.random.default_rng(seed)
    theta = resolve_parameters(likelihood.rates, scenario.truth, rng)
    study, true_numbers = scenario.simulate_with_numbers(theta, rng)
    spec = replace(scenario.spec, study=study, held=scenario.held)
    if plan.year_effects:
        spec = plan.year_effects.model(spec)
    result = plan.estimate(spec, rng)
    if result.convergence:
        return {"error": result.convergence[0]}

    intervals = result.intervals()
    widening = np.sqrt(scenario.inflation)
    survival_widening = widening
    if plan.year_effects:
        survival_widening = np.maximum(widening, plan.year_effects.widening(result))

    estimates = {}
    for row in _true_rows(likelihood, theta, plan):
        is_unestimated = plan.year_effects is not None and row.label not in intervals.index
        if is_unestimated or _is_for_witnesses(row, result):
            continue
        interval = _interval(intervals, row.label)
        bounds = row.quantity.bounds
        factor = survival_widening if row.name.startswith("survival") else widening
        lower, upper = _widen(interval, bounds, factor).tolist()
        estimates[row.label] = [float(row.values), interval[0], lower, upper, bounds == REAL]
    for label, true_number in true_numbers.items():
        if label.startswith(plan.only):
            estimates[label] = [true_number, *_interval(intervals, label).tolist(), False]
    return {"estimates": estimates}


def _true_rows(likelihood: Likelihood, theta: NumericTheta, plan: Plan) -> list[Row]:
    """Return the plan's rows at the truth, with hidden classes ordered as a refit orders them."""
    labels = (
        likelihood.relabelling if plan.method == "maximize" else likelihood.relabelling.under_priors
    )
    ordered = labels.ordered(likelihood.layout.join(theta))
    all_rows = rows(likelihood, likelihood.layout.split(ordered))
    return [row for row in all_rows if row.label.startswith(plan.only)]


def _is_for_witnesses(row: Row, result: Result) -> bool:
    """Return whether a row is of a rate at entry that only the design's witnesses needed."""
    if row.rate is None:
        return False
    return row.rate.timing == "entry" and row.rate.name not in result.likelihood.rates


def _interval(intervals: pd.DataFrame, label: str) -> np.ndarray:
    """Return a quantity's estimate and its two limits, or NaNs if the refit lacks it."""
    return intervals.reindex([label]).to_numpy()[0]


def _widen(interval: np.ndarray, bounds: tuple[float, float], factor: float) -> np.ndarray:
    """Return the limits of (estimate, lower, upper), moved out by a factor on the link scale."""
    estimate = interval[0]
    limits = interval[1:]
    with np.errstate(invalid="ignore"):
        eta = to_link(interval, bounds)
        wider_eta: np.ndarray = eta[0] + (eta[1:] - eta[0]) * factor
        wider, _ = constrain(wider_eta, bounds)
    # A fixed cell keeps its limits, which at 0 or 1 are infinite on the link scale.
    return np.where(limits == estimate, limits, wider)
