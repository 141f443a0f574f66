"""How many animals to tag, and for how long: simulate studies, refit them, and see what they could
tell.
"""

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
from resight.formula.rates.values import resolve_parameters
from resight.inference.mle.maximising import refuse_penalties
from resight.inference.result import Result
from resight.inference.summary import rows, to_link
from resight.parallel import Outcome, Runner, Task
from resight.planning import scenarios
from resight.planning.deviance import AnalysisOfDeviance
from resight.planning.scenarios import Design, Scenario

type Estimator = Callable[[ModelSpec, np.random.Generator], Result]

_DESIGN = list(Design._fields)


@dataclass(frozen=True)
class Plan:
    """What is done with each design.

    `method` names the function `estimate`; `only` chooses rows of its summary.

    With `year_effects`, the truth has random year effects on survival, and each study is refitted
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
    """`table` has a row for each design and quantity, `estimates` one for each refit too, and
    `failures` the rest.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    failures: pd.DataFrame


def run(
    pattern: ModelSpec,
    truth: Mapping[str, object],
    designs: Sequence[Design],
    plan: Plan,
    runner: Runner,
) -> Findings:
    """Simulate and refit each design of a study like the `pattern`'s, as the `plan` says."""
    scenarios.warn_of_what_is_not_repeated(
        pattern.likelihood, max(design.years for design in designs)
    )
    tasks: dict[str, Task] = {}
    places = {}
    for design in designs:
        tagged, years, effort = design
        rng = np.random.default_rng([plan.seed, tagged, years])
        scenario = scenarios.build(pattern, truth, design, plan.overdispersion, rng)
        _refuse_what_cannot_work(scenario, plan)
        checksum = scenario.spec.fingerprint(
            {name: values.tolist() for name, values in scenario.truth.items()}
        )
        for k in range(plan.replicates):
            key = f"{tagged:g} {years:g} {effort:g} {checksum[:12]} {k}"
            tasks[key] = partial(
                _refit, scenario, plan, [plan.seed, tagged, years, round(1000 * effort), k]
            )
            places[key] = [*design, k]

    outcomes = runner.run(
        tasks, pattern.fingerprint(plan.only, plan.overdispersion, plan.method, plan.seed)
    )
    failures = [
        [*places[key], outcome["error"]] for key, outcome in outcomes.items() if "error" in outcome
    ]
    estimates = [
        [*places[key], label, *values]
        for key, outcome in outcomes.items()
        for label, values in outcome.get("estimates", {}).items()
    ]
    if not estimates:
        raise InputError(f"All {len(tasks)} refits failed. The first said: {failures[0][-1]}")
    if failures:
        warn(
            f"{len(failures)} of {len(tasks)} refits failed; `failures` lists them. The first "
            f"said: {failures[0][-1]}"
        )
    columns = [
        *_DESIGN,
        "replicate",
        "quantity",
        "truth",
        "estimate",
        "lower",
        "upper",
        "is_effect",
    ]
    found = pd.DataFrame(estimates, columns=columns)
    failed = pd.DataFrame(failures, columns=[*_DESIGN, "replicate", "error"])
    return Findings(
        _table(found, designs, plan.replicates), found.drop(columns="is_effect"), failed
    )


def _refuse_what_cannot_work(scenario: Scenario, plan: Plan) -> None:
    likelihood = scenario.likelihood
    if plan.method == "maximize" and not plan.year_effects:
        refuse_penalties(likelihood)
    theta = resolve_parameters(likelihood.rates, scenario.truth, np.random.default_rng(0))
    labels = [row.label for row in rows(likelihood, theta)]
    if likelihood.abundance_hmm:
        labels += scenario.with_numbers(theta, np.random.default_rng(0))[1]
    if not any(label.startswith(plan.only) for label in labels):
        raise unknown("row of the summary that starts with", ", ".join(plan.only), labels)


def _refit(scenario: Scenario, plan: Plan, seed: list[int]) -> Outcome:
    """For each row: the truth, the estimate, its limits, and whether it is an effect that could be
    told from zero.
    """
    likelihood, rng = scenario.likelihood, np.random.default_rng(seed)
    theta = resolve_parameters(likelihood.rates, scenario.truth, rng)
    study, numbers = scenario.with_numbers(theta, rng)
    spec = replace(scenario.spec, study=study, held=scenario.held)
    result = plan.estimate(plan.year_effects.model(spec) if plan.year_effects else spec, rng)
    if result.convergence:
        return {"error": result.convergence[0]}
    intervals, found = result.intervals(), {}
    widening = np.sqrt(scenario.inflation)
    of_survival = (
        np.maximum(widening, plan.year_effects.widening(result)) if plan.year_effects else widening
    )
    labels = (
        likelihood.relabelling if plan.method == "maximize" else likelihood.relabelling.under_priors
    )
    for row in rows(
        likelihood, likelihood.layout.split(labels.ordered(likelihood.layout.join(theta)))
    ):
        of_witnesses = (
            row.rate and row.rate.timing == "entry" and row.rate.name not in result.likelihood.rates
        )
        is_unestimated = plan.year_effects and row.label not in intervals.index
        if row.label.startswith(plan.only) and not of_witnesses and not is_unestimated:
            values, bounds = intervals.reindex([row.label]).to_numpy()[0], row.quantity.bounds
            limits = _widened(
                values, bounds, of_survival if row.name.startswith("survival") else widening
            )
            found[row.label] = [float(row.values), values[0], *limits.tolist(), bounds == REAL]
    for label, true in numbers.items():
        if label.startswith(plan.only):
            found[label] = [true, *intervals.reindex([label]).to_numpy()[0].tolist(), False]
    return {"estimates": found}


def _widened(values: np.ndarray, bounds: tuple[float, float], factor: float) -> np.ndarray:
    """The limits that follow an estimate, moved away from it by this factor on the link scale."""
    with np.errstate(invalid="ignore"):
        eta = to_link(values, bounds)
        wider: np.ndarray = eta[0] + (eta[1:] - eta[0]) * factor
        limits, _ = constrain(wider, bounds)
    return np.where(values[1:] == values[0], values[1:], limits)  # a fixed cell, perhaps at 0 or 1


def _table(estimates: pd.DataFrame, designs: Sequence[Design], replicates: int) -> pd.DataFrame:
    """A design whose every refit failed still gets its rows."""
    table = estimates.groupby([*_DESIGN, "quantity"], sort=False).apply(_measures)
    succeeded = set(table.index.droplevel("quantity"))
    empty = [
        (*one, label)
        for one in designs
        if one not in succeeded
        for label in estimates["quantity"].unique()
    ]
    counts = ["refits", "no_interval"]
    table = (
        table.reindex([*table.index, *empty])
        .fillna(dict.fromkeys(counts, 0))
        .astype(dict.fromkeys(counts, int))
    )
    return table.assign(failed=replicates - table["refits"])


def _measures(refits: pd.DataFrame) -> pd.Series:
    """A refit that gives no interval neither covers the truth nor detects an effect."""
    truth, lower, upper = refits["truth"], refits["lower"], refits["upper"]
    error, width = (refits["estimate"] - truth).dropna(), upper - lower
    found = {
        "truth": truth.mean(),
        "bias": error.mean(),
        "bias_mcse": error.sem(),
        "sd": error.std(),
        "sd_mcse": error.std() / np.sqrt(2 * max(len(error) - 1, 1)),
        "width": width.mean(),
        # as for an effect that runs to infinity
        "width_mcse": np.nan if np.isinf(width).any() else width.sem(),
    }
    shares = {
        "coverage": ((lower <= truth) & (truth <= upper)).mean(),
        "power": ((lower > 0) | (upper < 0)).mean() if refits["is_effect"].all() else np.nan,
    }
    for name, share in shares.items():
        found |= {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / len(refits))}
    return pd.Series(found | {"refits": len(refits), "no_interval": width.isna().sum()})
