"""Predictive checks: the real data against replicates, one for each of some draws."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.errors import InputError
from resight.likelihood.about import Discrepancy, Misfits, Statistic
from resight.likelihood.layout import Numbers
from resight.likelihood.likelihood import Likelihood
from resight.likelihood.record import Record

FAILS_BELOW = 0.01
_DEVIANCE = "The data as a whole are less likely than the model's own replicates. The other rows may say why."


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


def run(likelihood: Likelihood, draws: np.ndarray, seed: int | None) -> dict[str, Check]:
    """The deviance, and every check that the model's parts offer. One that cannot vary is left out."""
    if 1 / (1 + len(draws)) >= FAILS_BELOW:
        raise InputError(f"With {len(draws)} replicates no check could fail. Use at least {round(1 / FAILS_BELOW)}.")
    rng, wanted = np.random.default_rng(seed), {"deviance": _deviance(likelihood), **likelihood.about.checks}
    statistics = {name: one for name, one in wanted.items() if isinstance(one, Statistic)}
    discrepancies = {name: one for name, one in wanted.items() if isinstance(one, Discrepancy)}

    def measure(record: object) -> dict[str, object]:
        if likelihood.chain is None or not isinstance(record, Record):
            return {}
        histories = likelihood.chain.histories(record)
        return {name: one.measure(histories) for name, one in statistics.items()}

    real, replicated = measure(likelihood.data.record), []
    for x, replicate in zip(draws, likelihood.data.fair_replicates(draws, rng), strict=True):
        theta = likelihood.layout.split(x)
        misfits = {name: one.measure(theta, replicate, rng) for name, one in discrepancies.items()}
        replicated.append(measure(replicate) | misfits)

    checks = {}
    for name, one in wanted.items():
        values = np.array([found[name] for found in replicated])
        if isinstance(one, Discrepancy):
            checks[name] = _of_discrepancy(one, values)
        elif check := _of_statistic(one, np.array([real[name], *values])):
            checks[name] = check
    failed = {name for name, check in checks.items() if not check.passed}
    for name, one in statistics.items():
        if one.if_also and {name, one.if_also[0]} <= failed:
            checks[name] = checks[name]._replace(advice=f"{one.advice} {one.if_also[1]}")
    return checks


def _deviance(likelihood: Likelihood) -> Discrepancy:
    def deviances(theta: Numbers, replicate: object, rng: np.random.Generator) -> Misfits:
        x = likelihood.layout.join(theta)
        return Misfits(-2 * likelihood.each(x).sum(), -2 * likelihood.data.log_likelihood(x, replicate).sum())

    return Discrepancy("Deviance", _DEVIANCE, deviances)


def _of_discrepancy(discrepancy: Discrepancy, misfits: np.ndarray) -> Check:
    real, replicated = misfits.T
    return Check(discrepancy.label, real, replicated, _tail(replicated, real), discrepancy.advice)


def _of_statistic(statistic: Statistic, measured: np.ndarray) -> Check | None:
    """From the real data's measure, and then each replicate's. A small p means misfit either way."""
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
    """Between Freeman-Tukey roots of each row's shares, scaled to the real row's total, and the mean of all."""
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
