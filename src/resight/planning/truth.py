"""The parameters of a design's model, from those that the user gave for its pattern."""

from collections.abc import Collection
from typing import cast

import numpy as np

from resight.errors import InputError, unknown, warn
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.priors.conditional import RandomEffectPrior
from resight.formula.rates.rate import Rate
from resight.formula.rates.values import (
    coefficients_for_predictor,
    coefficients_for_values,
    values_by_label,
)
from resight.model.predict.rate_set import RateSet


def left_open(rates: RateSet, given: Collection[str], with_effects: bool) -> list[str]:
    """The parameters that the `given` rates and parameters do not settle.

    Random effects can be left to chance.
    """
    if strays := [name for name in given if name not in {*rates, *_parameter_names(rates)}]:
        raise unknown("rate or parameter", strays[0], [*rates, *_parameter_names(rates)])
    settled = set(given)
    for rate in rates.values():
        settled |= {
            e.coefficients.name
            for e in rate.linear_effects
            if not e.block.is_penalised and rate.name in given
        }
        drawn = {
            e.coefficients.name: cast(RandomEffectPrior, e.coefficients.prior).sd
            for e in rate.linear_effects
            if e.block.group
        }
        settled |= {name for name, sd in drawn.items() if not with_effects or sd in given}
    return [name for name in _parameter_names(rates) if name not in settled]


def _parameter_names(rates: RateSet) -> list[str]:
    return [p.name for rate in rates.values() for p in rate.parameters]


def recoded(given: dict[str, object], pattern: RateSet, design: RateSet) -> dict[str, object]:
    """The pattern's coefficients, where they would mean something else in the design.

    A design may lack a factor's first level, and its contrasts are then from another.
    """
    found = dict(given)
    for name, rate in design.items():
        if name in pattern and name not in given:
            found = _recoded(found, pattern[name], rate)
    return found


def _recoded(given: dict[str, object], old: Rate, new: Rate) -> dict[str, object]:
    if old.predictor is None or new.predictor is None:
        return given
    terms = [(e.block, e.coefficients) for e in old.fixed_effects]
    labels = {e.coefficients.name: e.coefficients.labels for e in new.fixed_effects}
    if all(p.labels == labels.get(p.name) for _, p in terms) or any(
        p.name not in given for _, p in terms
    ):
        return given
    try:
        theta = {p.name: values_by_label(given[p.name], p.labels, p.name) for _, p in terms}
    except InputError:  # they were given for the design
        return given
    cells = new.cells[new.is_free]
    eta = sum(block.matrix(cells) @ theta[p.name] for block, p in terms)
    if np.isnan(eta).any():  # the design has levels of its own, whose values must be given
        return given
    return {
        name: value for name, value in given.items() if name not in theta
    } | coefficients_for_predictor(new, np.asarray(eta))


def with_effort(rate: Rate, truth: dict[str, np.ndarray], effort: float) -> dict[str, np.ndarray]:
    """Effort multiplies a typical animal's rate of encounters: a mean count, or the hazard behind a
    probability.
    """
    if any(cell["value"] not in rate.bounds for cell in rate.settings.fixed):
        warn(
            f"effort does not change the fixed cells of {rate.name}. Fix them at the values of "
            "that effort."
        )
    elif not rate.parameters:
        warn(f"effort changes nothing here, since {rate.name} is fixed.")
    if rate.predictor is None:
        return truth | {p.name: truth[p.name] * effort for p in rate.parameters}
    cells = rate.cells.drop(columns=deviate_column(rate.name), errors="ignore")
    typical = np.asarray(
        rate(truth | {p.name: None for p in rate.parameters if p.role == "effect"}, cells)
    )
    scaled = typical * effort if rate.link.name == "log" else 1 - (1 - typical) ** effort
    return truth | coefficients_for_values(
        rate, lambda _: scaled, exactly=False
    )  # as near as the formula allows
