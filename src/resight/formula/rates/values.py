"""Parameter values as users give them, to the vectors that a model takes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, sparse

from resight.errors import InputError, listing, unknown
from resight.formula.design_matrix import triangle
from resight.formula.language.syntax import variables_of
from resight.formula.priors.parameters import Effects, Parameter
from resight.formula.rates.rate import Rate
from resight.study.cells import text

# One number for all labels, one for each in order, or a table by label.
type Values = (
    float | Sequence[float] | np.ndarray | Mapping[object, float] | pd.Series | xr.DataArray
)
type RateValues = Values | Callable[[pd.DataFrame], Values]  # or a function of the rate's cells
# by the name of a rate or a parameter
type NamedValues = Mapping[str, RateValues] | xr.Dataset | xr.DataTree

_LARGEST_ETA = 40  # on the link scale: as near to a bound as floats can tell


class HasParameters(Protocol):
    """A result that holds one value for each parameter."""

    @property
    def parameters(self) -> NamedValues:
        """Those values, by name."""


def by_label(given: RateValues, labels: list[str], name: str) -> np.ndarray:
    """A value for each label, from one number, a sequence, or a table by label."""
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.coords:
        given = given.to_series()
    if isinstance(given, Mapping | pd.Series):
        table = {_label(key): value for key, value in given.items()}
        if absent := [label for label in dict.fromkeys(labels) if label not in table]:
            raise InputError(f"{name} has no value for: {'; '.join(absent[:10])}.")
        given = [table[label] for label in labels]
    try:
        return np.broadcast_to(np.asarray(given, float), len(labels))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} takes one number, or one for each of: {'; '.join(labels[:10])}."
        ) from None


def _label(key: object) -> str:
    levels = key if isinstance(key, tuple) else (key,)
    return ", ".join(map(text, levels))


def _in_each_cell(rate: Rate, given: RateValues) -> np.ndarray:
    """The values given for a rate, of shape (cells,).

    Those of cells that are not free mean nothing.
    """
    if callable(given):
        return np.broadcast_to(np.asarray(given(rate.cells), float), len(rate.cells))
    names = [name for name in rate.fixed_needs if name in variables_of(*rate.formula.fixed)]
    free = rate.free
    labels = [_label(tuple(row)) for row in rate.cells[names].to_numpy(object)[free]]
    # shares by their own level alone hold in every cell
    if rate.target in names and isinstance(given, Mapping):
        own = [_label(level) for level in rate.cells[rate.target].to_numpy(object)[free]]
        labels = own if set(own) <= set(map(_label, given)) else labels
    values = np.zeros(len(rate.cells))
    values[free] = by_label(given, labels, rate.name)
    return values


def solve(rate: Rate, given: RateValues, exactly: bool = True) -> dict[str, np.ndarray]:
    """The coefficients that give a rate these values, with its random effects at zero."""
    if rate not in rate.sources:
        raise InputError(f"{rate.name} is {rate.text}. Give those instead.")
    if rate.predictor is None:
        if rate.parameters:
            raise InputError(
                f"Give {rate.name} by its parameters: {listing(p.name for p in rate.parameters)}."
            )
        return {}
    values = _in_each_cell(rate, given)
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = rate.linear_values(values)
    if np.isnan(eta).any():
        raise InputError(
            f"{rate.name} must lie between {rate.bounds[0]:g} and {rate.bounds[1]:g}, and shares "
            "may not pass 1."
        )
    return coefficients(rate, np.clip(eta, -_LARGEST_ETA, _LARGEST_ETA), exactly)


def coefficients(rate: Rate, eta: np.ndarray, exactly: bool = True) -> dict[str, np.ndarray]:
    """Those of the fixed terms that give the predictor `eta` in the rate's free cells, or that come
    closest.
    """
    assert rate.predictor is not None
    terms = rate.predictor.fixed_terms
    matrix = sparse.hstack([term.block.matrix(rate.cells[rate.free]) for term in terms])
    root, solution = triangle(matrix), np.zeros(matrix.shape[1])
    for _ in range(3):  # the later rounds win back the digits that a covariate far from zero costs
        solution += linalg.cho_solve((root, False), matrix.T @ (eta - matrix @ solution))
    if exactly and not np.allclose(matrix @ solution, eta, atol=1e-6):
        raise InputError(
            f"{rate.name} = '{rate.text}' cannot take those values. Add the terms that they vary "
            "by."
        )
    ends = np.cumsum([len(term.parameter.labels) for term in terms])
    return {
        term.parameter.name: part
        for term, part in zip(terms, np.split(solution, ends[:-1]), strict=True)
    }


def resolve(
    rates: Mapping[str, Rate],
    given: NamedValues | HasParameters,
    rng: np.random.Generator | None = None,
) -> dict[str, np.ndarray]:
    """Values for every parameter. With `rng`, random effects that were left out are drawn."""
    parameters = {
        parameter.name: parameter for rate in rates.values() for parameter in rate.parameters
    }
    theta = _read(given, rates, parameters)
    for name, parameter in parameters.items():
        low, high = parameter.bounds
        if name in theta:
            if not ((theta[name] >= low) & (theta[name] <= high)).all():
                raise InputError(f"{name} must be a number between {low:g} and {high:g}.")
        elif rng and isinstance(parameter.prior, Effects):
            theta[name] = parameter.prior.draw(rng, (len(parameter.labels),), theta)
        else:
            raise InputError(
                f"No value was given for {name}. `model.parameters` lists what is needed."
            )
    return theta


def _read(
    given: NamedValues | HasParameters,
    rates: Mapping[str, Rate],
    parameters: Mapping[str, Parameter],
) -> dict[str, np.ndarray]:
    """The values of those parameters that are given, by their own name or through their rate."""
    named = cast(NamedValues, getattr(given, "parameters", given))
    if isinstance(named, xr.Dataset | xr.DataTree):
        named = {
            str(name): cast(xr.DataArray, named[str(name)])
            for name in named.data_vars
            if name in parameters
        }
    theta: dict[str, np.ndarray] = {}
    # Rates come first, so that a parameter given by its own name overrides what its rate implies.
    for name in sorted(named, key=lambda name: name in parameters):
        if name in parameters:
            theta[name] = by_label(named[name], parameters[name].labels, name)
        elif name in rates:
            theta |= solve(rates[name], named[name])
        else:
            raise unknown("rate or parameter", name, [*rates, *parameters])
    return theta
