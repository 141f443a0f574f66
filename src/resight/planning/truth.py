"""The true parameters of a design's model, from those that the user gave for its pattern.

Nothing here draws a random effect. One that the user leaves out is drawn for each simulated study,
by its prior's own `draw`.
"""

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
    """Return the names of the parameters that the `given` rates and parameters do not settle.

    Random effects can be left to chance. If `with_effects` is set, those whose standard deviation
    is not given are listed too.
    """
    parameter_names: list[str] = []
    for rate in rates.values():
        parameter_names.extend(parameter.name for parameter in rate.parameters)
    known_names = [*rates, *parameter_names]
    for name in given:
        if name not in known_names:
            raise unknown("rate or parameter", name, known_names)

    settled = set(given)
    for rate in rates.values():
        for effect in rate.linear_effects:
            block = effect.block
            parameter = effect.coefficients
            if rate.name in given and not block.is_penalised:
                settled.add(parameter.name)
            if block.group:
                sd_name = cast(RandomEffectPrior, parameter.prior).sd
                if not with_effects or sd_name in given:
                    settled.add(parameter.name)
    return [name for name in parameter_names if name not in settled]


def recode(given: dict[str, object], pattern: RateSet, design: RateSet) -> dict[str, object]:
    """Return the `given` values, with the pattern's coefficients turned into the design's.

    A design may lack a factor's first level, and its contrasts are then from another.
    """
    recoded = dict(given)
    for name, rate in design.items():
        if name in pattern and name not in given:
            recoded = _recode_rate(recoded, pattern[name], rate)
    return recoded


def _recode_rate(given: dict[str, object], pattern: Rate, design: Rate) -> dict[str, object]:
    """Return the `given` values, with one rate's fixed effects recoded if they need to be."""
    if pattern.predictor is None or design.predictor is None:
        return given
    design_labels = {}
    for effect in design.fixed_effects:
        design_labels[effect.coefficients.name] = effect.coefficients.labels
    parameters = [effect.coefficients for effect in pattern.fixed_effects]
    if all(parameter.labels == design_labels.get(parameter.name) for parameter in parameters):
        return given
    if any(parameter.name not in given for parameter in parameters):
        return given

    theta = {}
    for parameter in parameters:
        try:
            values = values_by_label(given[parameter.name], parameter.labels, parameter.name)
        except InputError:  # They were given for the design.
            return given
        theta[parameter.name] = values

    cells = design.cells[design.is_free]
    eta = np.zeros(len(cells))
    for effect in pattern.fixed_effects:
        eta += effect.block.matrix(cells) @ theta[effect.coefficients.name]
    if np.isnan(eta).any():  # The design has levels of its own, whose values must be given.
        return given
    others = {name: value for name, value in given.items() if name not in theta}
    return others | coefficients_for_predictor(design, eta)


def with_effort(rate: Rate, truth: dict[str, np.ndarray], effort: float) -> dict[str, np.ndarray]:
    """Return the truth with a typical animal's rate of encounters multiplied by `effort`.

    That rate is a mean count, or the hazard behind a probability p, which becomes 1 − (1 −
    p)^effort. The new values are met as nearly as the rate's formula allows.
    """
    if any(cell["value"] not in rate.bounds for cell in rate.settings.fixed):
        warn(
            f"effort does not change the fixed cells of {rate.name}. Fix them at the values of "
            "that effort."
        )
    elif not rate.parameters:
        warn(f"effort changes nothing here, since {rate.name} is fixed.")
    if rate.predictor is None:
        names = [parameter.name for parameter in rate.parameters]
        return truth | {name: truth[name] * effort for name in names}

    cells = rate.cells.drop(columns=deviate_column(rate.name), errors="ignore")
    effects = [parameter.name for parameter in rate.parameters if parameter.role == "effect"]
    without_effects = truth | dict.fromkeys(effects)
    typical = np.asarray(rate(without_effects, cells))
    scaled = typical * effort if rate.link.name == "log" else 1 - (1 - typical) ** effort
    return truth | coefficients_for_values(rate, lambda _: scaled, exactly=False)
