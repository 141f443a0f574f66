"""The true parameter values from which a planned study is simulated.

The user gives values for the *pattern*, which is a model of a real study. They are carried over to
the *design*, which is the same model of the planned study, and may have other seasons or levels.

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


def missing_parameters(rates: RateSet, given: Collection[str], with_effects: bool) -> list[str]:
    """Return the parameters that still need a true value, after the `given` rates and parameters.

    A given rate determines its fixed effects. Random effects need no values, since they can be
    drawn. A caller that can take them from a fit sets `with_effects`, and they are then listed,
    unless the user gave a standard deviation to draw them with.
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
            is_fixed_effect = not block.is_penalised
            is_random_effect = bool(block.group)
            if is_fixed_effect and rate.name in given:
                settled.add(parameter.name)
            if is_random_effect:
                sd_name = cast(RandomEffectPrior, parameter.prior).sd
                if not with_effects or sd_name in given:
                    settled.add(parameter.name)
    return [name for name in parameter_names if name not in settled]


def recode(given: dict[str, object], pattern: RateSet, design: RateSet) -> dict[str, object]:
    """Return the `given` values, with the pattern's coefficients turned into the design's.

    A design may lack a factor's reference level, and its contrasts are then with another level.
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
        except InputError:  # The labels are not the pattern's, so they may be the design's already.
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
    """Return the true parameters after the field effort is multiplied by `effort`.

    `rate` is the one that effort raises. A mean count is multiplied by `effort`, and a probability
    p becomes 1 − (1 − p)^effort. That holds with the random effects at zero, and as nearly as the
    rate's formula allows.
    """
    # A cell that is fixed at a bound, such as 0 or 1, is the same at any effort.
    low, high = rate.bounds
    if any(cell["value"] not in (low, high) for cell in rate.settings.fixed):
        warn(
            f"effort does not change the fixed cells of {rate.name}. Fix them at the values of "
            "that effort."
        )
    elif not rate.parameters:
        warn(f"effort changes nothing here, since {rate.name} is fixed.")
    if rate.predictor is None:  # It is fixed, or is a curve whose parameters are mean counts.
        names = [parameter.name for parameter in rate.parameters]
        return truth | {name: truth[name] * effort for name in names}

    typical = _without_random_effects(rate, truth)
    if rate.link.name == "log":
        scaled = typical * effort
    else:
        scaled = 1 - (1 - typical) ** effort
    return truth | coefficients_for_values(rate, lambda _: scaled, exactly=False)


def _without_random_effects(rate: Rate, truth: dict[str, np.ndarray]) -> np.ndarray:
    """Return a rate's value in each of its cells, with every random effect at zero."""
    cells = rate.cells.drop(columns=deviate_column(rate.name), errors="ignore")  # (1 | animal)
    effects = [parameter.name for parameter in rate.parameters if parameter.role == "effect"]
    theta = truth | dict.fromkeys(effects, None)  # A rate leaves out an effect that is None.
    return np.asarray(rate(theta, cells))
