"""Predictive checks: the real data against replicates, one for each of some draws."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from resight.checks.statistics import statistics
from resight.errors import InputError
from resight.families.model import Model

FAILS_BELOW = 0.01
_DEVIANCE = "The data as a whole are less likely than the model's own replicates. The other rows may say why."


class Check(NamedTuple):
    label: str
    observed: np.ndarray  # for each replicate; only the deviance varies
    replicated: np.ndarray
    p_value: float
    advice: str


def _tail(replicated: np.ndarray, observed: np.ndarray | float) -> float:
    return (1 + (replicated >= observed).sum()) / (1 + len(replicated))


def run(model: Model, draws: np.ndarray, seed: int | None) -> dict[str, Check]:
    if 1 / (1 + len(draws)) >= FAILS_BELOW:
        raise InputError(f"With {len(draws)} replicates no check could fail. Use at least {round(1 / FAILS_BELOW)}.")
    rng, wanted = np.random.default_rng(seed), statistics(model)
    values = {name: [statistic.measure(model._record)] for name, statistic in wanted.items()}
    deviances = []
    for x in draws:
        record = model._replicate(x, rng)
        deviances.append(-2 * model._log_likelihood_of(x, record).sum())
        for name, statistic in wanted.items():
            values[name].append(statistic.measure(record))
    real, replicated = -2 * model._each(draws).sum(1), np.array(deviances)
    checks = {"deviance": Check("Deviance", real, replicated, _tail(replicated, real), _DEVIANCE)}
    for name, statistic in wanted.items():
        measured = np.array(values[name])
        # Distance from the mean of all, the real data included, so that a small p means misfit on either side.
        distance = ((measured - measured.mean(0)) ** 2).reshape(len(measured), -1).sum(1)
        if distance.max() > 1e-12:
            shown = measured if measured.ndim == 1 else distance
            checks[name] = Check(
                statistic.label,
                np.full(len(draws), shown[0]),
                shown[1:],
                _tail(distance[1:], distance[0]),
                statistic.advice,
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
