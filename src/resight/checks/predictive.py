"""Predictive checks: the real data against replicates, one for each of some draws."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.checks.statistics import Discrepancy, statistics
from resight.errors import InputError
from resight.tower.model import Model

FAILS_BELOW = 0.01
_DEVIANCE = "The data as a whole are less likely than the model's own replicates. The other rows may say why."


class Check(NamedTuple):
    label: str
    observed: np.ndarray  # for each replicate; only a discrepancy varies
    replicated: np.ndarray
    p_value: float
    advice: str


def _tail(replicated: np.ndarray, observed: np.ndarray | float) -> float:
    return (1 + (replicated >= observed).sum()) / (1 + len(replicated))


def _distance(measured: np.ndarray) -> np.ndarray:
    """How far each data set is from the middle of all, the real one included, so a small p means misfit either way."""
    if measured.ndim > 1:
        return ((measured - measured.mean(0)) ** 2).sum(1)
    low, middle, high = np.quantile(measured, [0.05, 0.5, 0.95])
    side = np.where(measured > middle, high - middle, middle - low)  # each has its own scale, in case of skew
    return abs(measured - middle) / np.maximum(side, max(0.1 * (high - low), 1e-9))


def run(model: Model, draws: np.ndarray, seed: int | None) -> dict[str, Check]:
    if 1 / (1 + len(draws)) >= FAILS_BELOW:
        raise InputError(f"With {len(draws)} replicates no check could fail. Use at least {round(1 / FAILS_BELOW)}.")

    def deviances(x: np.ndarray, replicate: object, _: object) -> tuple[float, float]:
        return -2 * model._each(x).sum(), -2 * model._log_likelihood_of(x, replicate).sum()

    rng, wanted = (
        np.random.default_rng(seed),
        {"deviance": Discrepancy(deviances, "Deviance", _DEVIANCE)} | statistics(model),
    )
    values = {
        name: [] if isinstance(one, Discrepancy) else [one.measure(model._record)] for name, one in wanted.items()
    }
    for x in draws:
        replicate = model._replicate_for_checks(x, rng)
        for name, one in wanted.items():
            values[name].append(
                one.measure(x, replicate, rng) if isinstance(one, Discrepancy) else one.measure(replicate)
            )
    checks = {}
    for name, one in wanted.items():
        measured = np.array(values[name])
        if isinstance(one, Discrepancy):
            real, replicated = measured.T
            checks[name] = Check(one.label, real, replicated, _tail(replicated, real), one.advice)
        elif (distance := _distance(measured)).max() > 1e-12:
            shown = measured if measured.ndim == 1 else distance
            checks[name] = Check(
                one.label, np.full(len(draws), shown[0]), shown[1:], _tail(distance[1:], distance[0]), one.advice
            )
    return checks


def table(checks: dict[str, Check]) -> pd.DataFrame:
    rows = [
        (
            c.observed.mean(),
            c.replicated.mean(),
            c.p_value,
            c.p_value >= FAILS_BELOW,
            c.advice * bool(c.p_value < FAILS_BELOW),
        )
        for c in checks.values()
    ]
    return pd.DataFrame(
        rows, pd.Index(checks, name="statistic"), ["observed", "replicated", "p_value", "passed", "advice"]
    )
