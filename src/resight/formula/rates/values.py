"""Turning true values, as a user gives them for a simulation, into a model's parameters.

A user may give a parameter by its name, or give a rate on its natural scale. The coefficients are
then solved for.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, sparse

from resight.errors import InputError, listing, unknown
from resight.formula.design_matrix import qr_triangle
from resight.formula.language.syntax import variables_of
from resight.formula.priors.conditional import RandomEffectPrior
from resight.formula.priors.parameters import Parameter
from resight.formula.rates.rate import Rate
from resight.study.cells import text

# One number for all labels, one for each in order, or a table by label.
type Values = (
    float | Sequence[float] | np.ndarray | Mapping[object, float] | pd.Series | xr.DataArray
)
type RateValues = Values | Callable[[pd.DataFrame], Values]  # or a function of the rate's cells
type NamedValues = Mapping[str, RateValues] | xr.Dataset | xr.DataTree  # by rate or by parameter

_MAX_PREDICTOR = 40  # on the link scale: as near to a bound as floats can tell
_MAX_LABELS_SHOWN = 10
_REFINEMENTS = 3  # the later rounds win back the digits that a covariate far from zero costs


class HasParameters(Protocol):
    """A result that holds one value for each parameter, as a maximum does."""

    @property
    def parameters(self) -> NamedValues:
        """The values of the parameters, by name."""


def resolve_parameters(
    rates: Mapping[str, Rate],
    given: NamedValues | HasParameters,
    rng: np.random.Generator | None = None,
) -> dict[str, np.ndarray]:
    """Return a value for every parameter.

    With `rng`, random effects that are left out are drawn.
    """
    parameters = {}
    for rate in rates.values():
        for parameter in rate.parameters:
            parameters[parameter.name] = parameter

    theta = _read_given_values(given, rates, parameters)
    for name, parameter in parameters.items():
        low, high = parameter.bounds
        if name in theta:
            is_within_bounds = (theta[name] >= low) & (theta[name] <= high)
            if not is_within_bounds.all():
                raise InputError(f"{name} must be a number between {low:g} and {high:g}.")
        elif rng and isinstance(parameter.prior, RandomEffectPrior):
            theta[name] = parameter.prior.draw(rng, (parameter.size,), theta)
        else:
            raise InputError(
                f"No value was given for {name}. `model.parameters` lists what is needed."
            )
    return theta


def values_by_label(given: RateValues, labels: list[str], name: str) -> np.ndarray:
    """Return a value for each label, from one number, a sequence, or a table by label."""
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.coords:
        given = given.to_series()
    if isinstance(given, Mapping | pd.Series):
        table = {_as_label(key): value for key, value in given.items()}
        absent = [label for label in dict.fromkeys(labels) if label not in table]
        if absent:
            raise InputError(f"{name} has no value for: {_first_few(absent)}.")
        given = [table[label] for label in labels]
    try:
        return np.broadcast_to(np.asarray(given, float), len(labels))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} takes one number, or one for each of: {_first_few(labels)}."
        ) from None


def coefficients_for_values(
    rate: Rate, given: RateValues, exactly: bool = True
) -> dict[str, np.ndarray]:
    """Return the coefficients that give a rate some values, with its random effects at zero.

    Unless they are wanted `exactly`, the nearest that the formula allows will do.
    """
    if rate not in rate.sources:
        raise InputError(f"{rate.name} is {rate.text}. Give those instead.")
    if rate.predictor is None:
        if rate.parameters:
            names = listing(parameter.name for parameter in rate.parameters)
            raise InputError(f"Give {rate.name} by its parameters: {names}.")
        return {}

    values = _values_in_cells(rate, given)
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = rate.predictor_for(values)
    if np.isnan(eta).any():
        low, high = rate.bounds
        raise InputError(
            f"{rate.name} must lie between {low:g} and {high:g}, and shares may not pass 1."
        )
    eta = np.clip(eta, -_MAX_PREDICTOR, _MAX_PREDICTOR)
    return coefficients_for_predictor(rate, eta, exactly)


def coefficients_for_predictor(
    rate: Rate, eta: np.ndarray, exactly: bool = True
) -> dict[str, np.ndarray]:
    """Return the fixed effects that give the predictor `eta` in a rate's free cells.

    They are found by least squares. `eta` may have a second axis, which each result then has too.
    """
    free_cells = rate.free_cells
    design = sparse.hstack([effect.block.matrix(free_cells) for effect in rate.fixed_effects])
    triangle = qr_triangle(design)
    solution = np.zeros((design.shape[1], *eta.shape[1:]))
    for _ in range(_REFINEMENTS):
        residuals = eta - design @ solution
        solution += linalg.cho_solve((triangle, False), design.T @ residuals)
    if exactly and not np.allclose(design @ solution, eta, atol=1e-6):
        raise InputError(
            f"{rate.name} = '{rate.text}' cannot take those values. Add the terms that they vary "
            "by."
        )

    coefficients = {}
    start = 0
    for effect in rate.fixed_effects:
        parameter = effect.coefficients
        coefficients[parameter.name] = solution[start : start + parameter.size]
        start += parameter.size
    return coefficients


def _read_given_values(
    given: NamedValues | HasParameters,
    rates: Mapping[str, Rate],
    parameters: Mapping[str, Parameter],
) -> dict[str, np.ndarray]:
    """Return the values of those parameters that are given, by name or through their rate."""
    named = cast(NamedValues, getattr(given, "parameters", given))
    if isinstance(named, xr.Dataset | xr.DataTree):
        names = [str(name) for name in named.data_vars if name in parameters]
        named = {name: cast(xr.DataArray, named[name]) for name in names}

    # Rates come first, so that a parameter given by its own name overrides what its rate implies.
    rates_first = sorted(named, key=lambda name: name in parameters)
    theta: dict[str, np.ndarray] = {}
    for name in rates_first:
        if name in parameters:
            theta[name] = values_by_label(named[name], parameters[name].labels, name)
        elif name in rates:
            theta |= coefficients_for_values(rates[name], named[name])
        else:
            raise unknown("rate or parameter", name, [*rates, *parameters])
    return theta


def _values_in_cells(rate: Rate, given: RateValues) -> np.ndarray:
    """Return the values given for a rate in each of its cells. Only those of free cells count."""
    if callable(given):
        values = np.asarray(given(rate.cells), float)
        return np.broadcast_to(values, len(rate.cells))

    in_terms = variables_of(*rate.formula.fixed)
    names = [name for name in rate.fixed_variables if name in in_terms]
    free_cells = rate.free_cells
    labels = [_as_label(tuple(row)) for row in free_cells[names].to_numpy(object)]
    if rate.target in names and isinstance(given, Mapping):
        # Shares that are given by their own level alone hold in every cell.
        level_labels = [_as_label(level) for level in free_cells[rate.target].to_numpy(object)]
        if set(level_labels) <= set(map(_as_label, given)):
            labels = level_labels

    values = np.zeros(len(rate.cells))
    values[rate.is_free] = values_by_label(given, labels, rate.name)
    return values


def _as_label(key: object) -> str:
    """Return a level, or a tuple of levels, as the label of a coefficient."""
    levels = key if isinstance(key, tuple) else (key,)
    return ", ".join(map(text, levels))


def _first_few(labels: list[str]) -> str:
    return "; ".join(labels[:_MAX_LABELS_SHOWN])
