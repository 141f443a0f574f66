"""Parameter values as users give them, to the vectors that a model takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, sparse

from resight.data.cells import text
from resight.errors import InputError, listing, unknown
from resight.formula.design import triangle
from resight.formula.priors import Effects, Parameter
from resight.formula.rates import Rate
from resight.formula.syntax import variables_of


def by_label(given: Any, labels: list[str], name: str) -> np.ndarray:
    """A value for each label, from one number, a sequence, or a table by label."""
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.coords:
        given = given.to_series()
    if isinstance(given, Mapping | pd.Series):
        table = {", ".join(map(text, key if isinstance(key, tuple) else [key])): value for key, value in given.items()}
        if absent := [label for label in dict.fromkeys(labels) if label not in table]:
            raise InputError(f"{name} has no value for: {'; '.join(absent[:10])}.")
        given = [table[label] for label in labels]
    try:
        return np.broadcast_to(np.asarray(given, float), len(labels))
    except (TypeError, ValueError):
        raise InputError(f"{name} takes one number, or one for each of: {'; '.join(labels[:10])}.") from None


def solve(rate: Rate, given: Any, exactly: bool = True) -> dict[str, np.ndarray]:
    """The coefficients that give a rate these values, with its random effects at zero."""
    if rate.predictor is None:
        if rate.parameters:
            raise InputError(f"Give {rate.name} by its parameters: {listing(p.name for p in rate.parameters)}.")
        return {}
    if callable(given):
        values = np.broadcast_to(np.asarray(given(rate.cells), float), len(rate.cells))
    else:
        names = [name for name in rate.fixed_needs if name in variables_of(*rate.formula.fixed)]
        labels = np.array([", ".join(map(text, row)) for row in rate.cells[names].to_numpy(object)], object)
        values = np.zeros(len(labels))
        values[rate.free] = by_label(given, labels[rate.free].tolist(), rate.name)
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = rate.linear_values(values)
    if np.isnan(eta).any():
        raise InputError(
            f"{rate.name} must lie between {rate.bounds[0]:g} and {rate.bounds[1]:g}, and shares may not pass 1."
        )
    return coefficients(rate, np.clip(eta, -40, 40), exactly)  # as near to a bound as floats can tell


def coefficients(rate: Rate, eta: np.ndarray, exactly: bool = True) -> dict[str, np.ndarray]:
    """Those of the fixed terms that give this predictor in the rate's free cells."""
    assert rate.predictor is not None
    terms = [(block, p) for block, p in rate.predictor.terms if not block.penalised]
    matrix = sparse.hstack([block.matrix(rate.cells[rate.free]) for block, _ in terms])
    root, solution = (triangle(matrix), False), np.zeros(matrix.shape[1])
    for _ in range(3):  # the later rounds win back the digits that a covariate far from zero costs
        solution += linalg.cho_solve(root, matrix.T @ (eta - matrix @ solution))
    if exactly and not np.allclose(matrix @ solution, eta, atol=1e-6):
        raise InputError(f"{rate.name} = '{rate.text}' cannot take those values. Add the terms that they vary by.")
    parts = np.split(solution, np.cumsum([len(p.labels) for _, p in terms]))
    return {p.name: part for (_, p), part in zip(terms, parts, strict=False)}


def resolve(rates: Mapping[str, Rate], given: Any, rng: np.random.Generator | None = None) -> dict[str, np.ndarray]:
    """Values for every parameter. With `rng`, random effects that were left out are drawn."""
    parameters: dict[str, Parameter] = {p.name: p for rate in rates.values() for p in rate.parameters}
    given = getattr(given, "parameters", given)
    if isinstance(given, xr.Dataset | xr.DataTree):
        given = {name: given[name] for name in given.data_vars if name in parameters}
    theta: dict[str, np.ndarray] = {}
    for name in sorted(given, key=lambda name: name in parameters):
        if name in parameters:
            theta[name] = by_label(given[name], parameters[name].labels, name)
        elif name in rates:
            theta |= solve(rates[name], given[name])
        else:
            raise unknown("rate or parameter", name, [*rates, *parameters])
    for name, p in parameters.items():
        if name not in theta and rng and isinstance(p.prior, Effects):
            theta[name] = p.prior.draw(rng, (len(p.labels),), theta)
        elif name not in theta:
            raise InputError(f"No value was given for {name}. `model.parameters` lists what is needed.")
        elif not ((theta[name] >= p.bounds[0]) & (theta[name] <= p.bounds[1])).all():
            raise InputError(f"{name} must be a number between {p.bounds[0]:g} and {p.bounds[1]:g}.")
    return theta


type NamedValues = Any
type HasParameters = Any
type RateValues = Any
