"""Posterior predictive checks: the real data against replicates, one for each of some draws.

A model's parts offer checks of two kinds. A `Statistic` measures the data alone. A `Discrepancy`
measures how far data lie from a draw of the parameters, so the real data have a value at each draw
too (Gelman, Meng and Stern 1996). In either kind a small p-value means misfit.

A p-value from replicates has a Monte Carlo error. A check gets more replicates for as long as that
error could change its verdict.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from resight.errors import InputError
from resight.formula.priors.prior import NumericTheta
from resight.inference.result import Result
from resight.model.descriptions.predictive_checks import Discrepancy, Misfits, Statistic
from resight.model.encounters.record import Record
from resight.model.likelihood import Likelihood
from resight.results.checks.advice import Adviser

type _Definitions = Mapping[str, Statistic | Discrepancy]

FAILS_BELOW = 0.01
# A verdict is sure if so clear a count of extreme replicates has under this chance, were the true
# p-value exactly `FAILS_BELOW`.
_MAX_VERDICT_ERROR = 0.0025
# Beyond so many standard deviations, even a chi-square on one degree of freedom has under 0.5% of
# its mass.
_FAR_OUT_SD = 5
_MAX_REPLICATES = 19_200
_MAX_OCCASIONS = 300_000_000  # animals × seasons, over all the replicates of one check
_MIN_DISTANCE = 1e-12  # a statistic that varies by less is constant, but for rounding
_DEVIANCE_ADVICE = (
    "The data as a whole are less likely than the model's own replicates. The other rows may say "
    "why."
)


class Check(NamedTuple):
    """The outcome of one posterior predictive check.

    `observed` and `replicated` have a value for each replicate. Only a discrepancy's `observed`
    varies.
    """

    label: str
    observed: np.ndarray
    replicated: np.ndarray
    p_value: float
    advice: str

    @property
    def passed(self) -> bool:
        """Whether the data are like the replicates."""
        return bool(self.p_value >= FAILS_BELOW)

    @property
    def is_sure(self) -> bool:
        """Whether more replicates would hardly ever change the verdict, by a binomial test."""
        count = len(self.replicated)
        extreme_count = round(self.p_value * (1 + count)) - 1
        if self.passed:
            chance_of_so_many = special.bdtrc(extreme_count - 1, count, FAILS_BELOW)
            return bool(chance_of_so_many < _MAX_VERDICT_ERROR)

        gap = self.observed - self.replicated
        with np.errstate(invalid="ignore"):
            if extreme_count == 0 and abs(gap.mean()) > _FAR_OUT_SD * gap.std():
                return True
        chance_of_so_few = special.bdtr(extreme_count, count, FAILS_BELOW)
        return bool(chance_of_so_few < _MAX_VERDICT_ERROR)


def run(result: Result, replicates: int, seed: int | None) -> dict[str, Check]:
    """Make the check of the deviance, and every check that the model's parts offer.

    A statistic that cannot vary is left out. Each check has at least so many `replicates`, and
    their number doubles for any check whose verdict is not yet sure.
    """
    smallest_p_value = 1 / (1 + replicates)
    if smallest_p_value >= FAILS_BELOW:
        raise InputError(
            f"With {replicates} replicates no check could fail. Use at least "
            f"{round(1 / FAILS_BELOW)}."
        )
    likelihood = result.likelihood
    definitions = {"deviance": _deviance(likelihood), **likelihood.description.checks}
    checks = _replicate_until_sure(result, definitions, replicates, np.random.default_rng(seed))

    adviser = Adviser(result)
    failed = [name for name, check in checks.items() if not check.passed]
    for name in failed:
        advice = adviser.advice(definitions[name], failed)
        checks[name] = checks[name]._replace(advice=advice)
    return checks


def table(checks: dict[str, Check]) -> pd.DataFrame:
    """Return a row for each check, with advice where it fails."""
    rows = []
    for check in checks.values():
        observed = check.observed.mean()
        replicated = check.replicated.mean()
        advice = "" if check.passed else check.advice
        rows.append((observed, replicated, check.p_value, check.passed, advice))
    return pd.DataFrame(
        rows,
        index=pd.Index(checks, name="statistic"),
        columns=["observed", "replicated", "p_value", "passed", "advice"],
    )


def _replicate_until_sure(
    result: Result, definitions: _Definitions, replicates: int, rng: np.random.Generator
) -> dict[str, Check]:
    """Return the checks, after rounds of replicates of which each doubles their number."""
    likelihood = result.likelihood
    # A statistic's measurements open with that of the real data. A discrepancy's are all pairs.
    measurements: dict[str, list[object]] = {name: [] for name in definitions}
    for name, value in _statistics(likelihood, definitions, likelihood.data.record).items():
        measurements[name].append(value)

    checks: dict[str, Check] = {}
    unsure = definitions
    replicates_made = 0
    round_size = replicates
    while unsure:
        draws = result.repeated(round_size)
        records = likelihood.data.fair_replicates(draws, rng)
        for x, replicate in zip(draws, records, strict=True):
            values = _statistics(likelihood, unsure, replicate)
            values |= _discrepancies(likelihood, unsure, x, replicate, rng)
            for name, value in values.items():
                measurements[name].append(value)

        for name, definition in unsure.items():
            check = _judge(definition, np.array(measurements[name]))
            if check is not None:
                checks[name] = check
        unsure = {name: definitions[name] for name, check in checks.items() if not check.is_sure}

        replicates_made += len(draws)
        round_size = replicates_made
        if replicates_made + round_size > _max_replicates(likelihood):
            break
    return checks


def _max_replicates(likelihood: Likelihood) -> int:
    """Return the limit on the replicates of one check, which is lower for a large study."""
    if likelihood.hmm is None:
        return _MAX_REPLICATES
    occasion_count = likelihood.hmm.structure.occasions.followed.size
    return min(_MAX_REPLICATES, _MAX_OCCASIONS // occasion_count)


def _statistics(
    likelihood: Likelihood, definitions: _Definitions, record: object
) -> dict[str, object]:
    """Measure a record by each of the checks that is a statistic."""
    if likelihood.hmm is None or not isinstance(record, Record):
        return {}
    histories = likelihood.hmm.histories(record)
    values: dict[str, object] = {}
    for name, definition in definitions.items():
        if isinstance(definition, Statistic):
            values[name] = definition.measure(histories)
    return values


def _discrepancies(
    likelihood: Likelihood,
    definitions: _Definitions,
    x: np.ndarray,
    replicate: object,
    rng: np.random.Generator,
) -> dict[str, object]:
    """Measure the data and a replicate by each discrepancy, at the parameter vector `x`."""
    theta = likelihood.layout.split(x)
    values: dict[str, object] = {}
    for name, definition in definitions.items():
        if isinstance(definition, Discrepancy):
            values[name] = definition.measure(theta, replicate, rng)
    return values


def _deviance(likelihood: Likelihood) -> Discrepancy:
    """Return the discrepancy that every model has: minus twice the log-likelihood."""

    def deviances(theta: NumericTheta, replicate: object, rng: np.random.Generator) -> Misfits:
        x = likelihood.layout.join(theta)
        observed = -2 * likelihood.pointwise(x).sum()
        replicated = -2 * likelihood.data.log_likelihood(x, replicate).sum()
        return Misfits(observed, replicated)

    return Discrepancy("Deviance", _DEVIANCE_ADVICE, deviances)


def _judge(definition: Statistic | Discrepancy, measurements: np.ndarray) -> Check | None:
    """Return a check's outcome from its measurements so far, or None if they can show nothing."""
    if isinstance(definition, Statistic):
        return _judge_statistic(definition, measurements)
    observed, replicated = measurements.T
    p_value = _p_value(replicated, observed)
    return Check(definition.label, observed, replicated, p_value, definition.advice)


def _judge_statistic(statistic: Statistic, measurements: np.ndarray) -> Check | None:
    """Return a statistic's check, or None if it is constant or the real data do not define it.

    `measurements` has the real data's number or table, and then each replicate's. Each becomes a
    distance from the middle of them all, so that a small p-value means misfit in either direction.
    """
    is_finite = np.isfinite(measurements).reshape(len(measurements), -1)
    is_defined = is_finite.all(axis=1)
    if not is_defined[0]:
        return None
    # A replicate may lack what the statistic measures, such as any resighting.
    measurements = measurements[is_defined]

    if measurements.ndim == 1:
        distances = _distances_of_numbers(measurements)
        shown = measurements
    else:
        distances = _distances_of_tables(measurements)
        shown = distances
    if not distances.max() > _MIN_DISTANCE:
        return None

    replicated = shown[1:]
    observed = np.full(len(replicated), shown[0])
    p_value = _p_value(distances[1:], distances[0])
    return Check(statistic.label, observed, replicated, p_value, statistic.advice)


def _distances_of_numbers(values: np.ndarray) -> np.ndarray:
    """Return distances from the median, with a scale for each side in case of skew."""
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    scale = np.where(values > median, high - median, median - low)
    min_scale = max(0.1 * (high - low), 1e-9)
    return abs(values - median) / np.maximum(scale, min_scale)


def _distances_of_tables(counts: np.ndarray) -> np.ndarray:
    """Return each table's Freeman-Tukey distance from the mean, from (tables, rows, columns).

    Each row is first scaled to the total that it has in the first table, which is the real one.
    """
    row_totals = counts.sum(axis=2, keepdims=True)
    shares = counts / np.maximum(row_totals, 1)
    roots = np.sqrt(shares * row_totals[0]).reshape(len(counts), -1)
    deviations = roots - roots.mean(axis=0)
    return (deviations**2).sum(axis=1)


def _p_value(replicated: np.ndarray, observed: np.ndarray | float) -> float:
    """Return the share of replicates at least as extreme as the data, counting the data as one."""
    extreme_count = (replicated >= observed).sum()
    return (1 + extreme_count) / (1 + len(replicated))
