"""Predictive checks: the real data against replicates, one for each of some draws.

A p-value from replicates has a Monte Carlo error. A check whose verdict that could change gets more
replicates.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from resight.results.checks.advice import Adviser
from resight.errors import InputError
from resight.inference.result import Result
from resight.model.description import Discrepancy, Misfits, Statistic
from resight.model.layout import Numbers
from resight.model.likelihood import Likelihood
from resight.model.encounters.record import Record

FAILS_BELOW = 0.01
# the chance of so clear a count of extreme replicates, if the true p-value stood on the line
_DOUBT = 0.0025
# standard deviations, beyond which even a chi-square on one degree of freedom has under 0.5% of its
# mass
_FAR = 5
_MOST_REPLICATES = 19_200
_MOST_OCCASIONS = 300_000_000  # animals × seasons, over all the replicates of one check
_DEVIANCE = (
    "The data as a whole are less likely than the model's own replicates. The other rows may say "
    "why."
)


class Check(NamedTuple):
    """One check's values, for each replicate. Only a discrepancy's `observed` varies."""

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
        """Whether more replicates would hardly ever change the verdict, by a binomial test of the
        p-value.
        """
        count = len(self.replicated)
        extreme = round(self.p_value * (1 + count)) - 1
        if self.passed:
            return bool(special.bdtrc(extreme - 1, count, FAILS_BELOW) < _DOUBT)
        gap = self.observed - self.replicated
        with np.errstate(invalid="ignore"):
            is_far = extreme == 0 and abs(gap.mean()) > _FAR * gap.std()
        return bool(is_far or special.bdtr(extreme, count, FAILS_BELOW) < _DOUBT)


def run(result: Result, replicates: int, seed: int | None) -> dict[str, Check]:
    """Make the check of the deviance, and every one that the model's parts offer.

    One that cannot vary is left out.

    Each has at least so many `replicates`. Their number doubles for any check whose verdict is not
    yet sure.
    """
    if 1 / (1 + replicates) >= FAILS_BELOW:
        raise InputError(f"With {replicates} replicates no check could fail. Use at least "
            f"{round(1 / FAILS_BELOW)}.")
    likelihood = result.likelihood
    rng = np.random.default_rng(seed)
    wanted = {"deviance": _deviance(likelihood), **likelihood.description.checks}
    measured = {name: [value] for name, value in _statistics(likelihood, wanted, likelihood.data.record).items()}

    checks: dict[str, Check] = {}
    unsure = wanted
    drawn = 0
    while unsure and (drawn == 0 or 2 * drawn <= _most_replicates(likelihood)):
        draws = result.repeated(drawn or replicates)
        drawn += len(draws)
        for x, replicate in zip(draws, likelihood.data.fair_replicates(draws, rng), strict=True):
            values = _statistics(likelihood, unsure, replicate) | _misfits(likelihood, unsure, x, replicate, rng)
            for name, value in values.items():
                measured.setdefault(name, []).append(value)
        for name, one in unsure.items():
            if isinstance(one, Discrepancy):
                checks[name] = _of_discrepancy(one, np.array(measured[name]))
            elif check := _of_statistic(one, np.array(measured[name])):
                checks[name] = check
        unsure = {name: wanted[name] for name, check in checks.items() if not check.is_sure}

    adviser = Adviser(result)
    failed = [name for name, check in checks.items() if not check.passed]
    return checks | {name: checks[name]._replace(advice=adviser.advice(wanted[name], failed)) for name in failed}


def _most_replicates(likelihood: Likelihood) -> int:
    """Return the limit on the replicates of one check, which is lower for a large study."""
    occasions = likelihood.chain.structure.occasions.active.size if likelihood.chain else 1
    return min(_MOST_REPLICATES, _MOST_OCCASIONS // occasions)


def _statistics(
    likelihood: Likelihood, wanted: Mapping[str, Statistic | Discrepancy], record: object
) -> dict[str, object]:
    """Measure a record by each of the wanted checks that is a statistic."""
    if likelihood.chain is None or not isinstance(record, Record):
        return {}
    histories = likelihood.chain.histories(record)
    return {name: one.measure(histories) for name, one in wanted.items() if isinstance(one, Statistic)}


def _misfits(
    likelihood: Likelihood,
    wanted: Mapping[str, Statistic | Discrepancy],
    x: np.ndarray,
    replicate: object,
    rng: np.random.Generator,
) -> dict[str, object]:
    """Measure the data and a replicate, at the parameters `x`, by each of the wanted checks that is
    a discrepancy.
    """
    theta = likelihood.layout.split(x)
    return {name: one.measure(theta, replicate, rng) for name, one in wanted.items() if isinstance(one, Discrepancy)}


def _deviance(likelihood: Likelihood) -> Discrepancy:
    def deviances(theta: Numbers, replicate: object, rng: np.random.Generator) -> Misfits:
        x = likelihood.layout.join(theta)
        return Misfits(-2 * likelihood.each(x).sum(), -2 * likelihood.data.log_likelihood(x, replicate).sum())

    return Discrepancy("Deviance", _DEVIANCE, deviances)


def _of_discrepancy(discrepancy: Discrepancy, misfits: np.ndarray) -> Check:
    real, replicated = misfits.T
    return Check(discrepancy.label, real, replicated, _tail(replicated, real), discrepancy.advice)


def _of_statistic(statistic: Statistic, measured: np.ndarray) -> Check | None:
    """From the real data's measure, and then each replicate's.

    A small p means misfit either way.
    """
    defined = np.isfinite(measured).reshape(len(measured), -1).all(1)
    if not defined[0]:
        return None
    measured = measured[defined]  # a replicate may lack what it measures, such as any resighting
    if measured.ndim == 1:
        shown, distance = measured, _distance_of_numbers(measured)
    else:
        shown = distance = _distance_of_tables(measured)
    if not distance.max() > 1e-12:
        return None
    observed = np.full(len(shown) - 1, shown[0])
    return Check(statistic.label, observed, shown[1:], _tail(distance[1:], distance[0]), statistic.advice)


def _distance_of_numbers(measured: np.ndarray) -> np.ndarray:
    """From the middle of all. Each side has its own scale, in case of skew."""
    low, middle, high = np.quantile(measured, [0.05, 0.5, 0.95])
    side = np.where(measured > middle, high - middle, middle - low)
    return abs(measured - middle) / np.maximum(side, max(0.1 * (high - low), 1e-9))


def _distance_of_tables(counts: np.ndarray) -> np.ndarray:
    """Between Freeman-Tukey roots of each row's shares, scaled to the real row's total, and the
    mean of all.
    """
    totals = counts.sum(2, keepdims=True)
    roots = np.sqrt(counts / np.maximum(totals, 1) * totals[0]).reshape(len(counts), -1)
    return ((roots - roots.mean(0)) ** 2).sum(1)


def _tail(replicated: np.ndarray, observed: np.ndarray | float) -> float:
    return (1 + (replicated >= observed).sum()) / (1 + len(replicated))


def table(checks: dict[str, Check]) -> pd.DataFrame:
    """A row for each check, with advice where it fails."""
    rows = [
        (one.observed.mean(), one.replicated.mean(), one.p_value, one.passed, "" if one.passed else one.advice)
        for one in checks.values()
    ]
    columns = ["observed", "replicated", "p_value", "passed", "advice"]
    return pd.DataFrame(rows, pd.Index(checks, name="statistic"), columns)
