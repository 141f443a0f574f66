"""The quantities that a summary lists, each as a function of the parameters.

A *cell* of a rate is its value at one level of each of its variables, which MARK calls a real
parameter.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, log
from resight.engine.tape import Expr
from resight.formula.priors.distributions import REAL
from resight.formula.priors.parameters import Parameter
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.rate import Rate
from resight.model.descriptions.description import Derived
from resight.model.layout import element_name
from resight.model.likelihood import Likelihood
from resight.model.predict.query import Query

# A level of one of these variables is understood in a label without the variable's name.
_SELF_EXPLANATORY = ("state", "age_class", "mark", "season")


class Quantity(NamedTuple):
    """The element at one `place` of a `vector` function of the parameters."""

    vector: Callable[[Theta], Array]
    place: int
    bounds: tuple[float, float]

    def __call__(self, theta: Theta) -> Array:
        """Return the quantity's value, over the leading axes of the parameters."""
        return self.vector(theta)[..., self.place]


class Row(NamedTuple):
    """A row of a summary: a cell of a rate, a derived quantity, or an element of a parameter.

    Attributes
    ----------
    values
        The quantity's values, over the leading axes of some parameters.
    rate
        The rate that the row belongs to, or None for a derived quantity.
    pinned
        Whether the user fixed the cell.
    levels
        The level of each variable, for a cell or a derived quantity.
    parameter
        The parameter of which the row is an element, if it is one.
    """

    label: str
    values: np.ndarray
    quantity: Quantity
    rate: Rate | None
    pinned: bool = False
    levels: Mapping[str, object] = {}
    parameter: Parameter | None = None

    @property
    def name(self) -> str:
        """The row's label, without the levels."""
        return self.label.partition("[")[0]


def to_link[A: (Expr, np.ndarray)](values: A, bounds: tuple[float, float]) -> A:
    """Return values within these bounds on the real line, by the logit, the log or the identity."""
    if bounds == REAL:
        return values
    low, high = bounds
    if high == np.inf:
        return log(values - low)
    return log(values - low) - log(high - values)


def prefixes(only: str | Iterable[str]) -> tuple[str, ...]:
    """Return the user's choice of rows in the form that `str.startswith` takes."""
    return (only,) if isinstance(only, str) else tuple(only)


def row_label(name: str, cell: Mapping[str, object], plain: Sequence[str] = ()) -> str:
    """Return a label such as `survival[adult, sex=F]`. The `plain` variables go unnamed in it."""
    parts = []
    for variable, value in cell.items():
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        if variable == "state" and text == "alive":
            continue
        if variable in _SELF_EXPLANATORY or variable in plain:
            parts.append(text)
        else:
            parts.append(f"{variable}={text}")
    return f"{name}[{', '.join(parts)}]" if parts else name


def rows(likelihood: Likelihood, theta: NumericTheta) -> list[Row]:
    """Return the rows for each rate's cells and parameters, and then for derived quantities."""
    leading_shape = next(iter(theta.values())).shape[:-1]
    summary_rows: list[Row] = []
    for rate in likelihood.rates.values():
        if rate.name in likelihood.summary_queries:
            summary_rows += _cell_rows(likelihood.summary_queries[rate.name], theta, leading_shape)
        summary_rows += _parameter_rows(rate, theta)
    for name, derived in likelihood.derived.items():
        summary_rows += _derived_rows(name, derived, theta, leading_shape)
    return summary_rows


def _cell_rows(query: Query, theta: NumericTheta, leading_shape: tuple[int, ...]) -> Iterator[Row]:
    """Yield a row for each cell of a rate.

    A cell that is 0 or 1 by the model's own structure has no row, but one that the user fixed does.
    """
    rate = query.rate
    values = np.asarray(query.values(theta))
    values = np.broadcast_to(values, (*leading_shape, len(query.cells)))
    fixed_values = rate.fixed_values(
        rate.variables.add_columns(query.cells, rate.fixed_cell_variables)
    )
    is_pinned = ~np.isnan(fixed_values)

    by_cell = values.reshape(math.prod(leading_shape), -1).T
    is_structural = np.isin(by_cell, (0, 1)).all(axis=1) & ~is_pinned
    is_impossible = np.isnan(by_cell).any(axis=1)
    listed = np.flatnonzero(~is_impossible & ~is_structural)

    vector = partial(_values_of_cells, query, listed)
    columns = {name: np.asarray(query.cells[name]).tolist() for name in query.coords}
    for place, cell in enumerate(listed):
        levels = {name: column[cell] for name, column in columns.items()}
        yield Row(
            label=row_label(rate.name, levels, rate.info.plain_variables),
            values=values[..., cell],
            quantity=Quantity(vector, place, rate.bounds),
            rate=rate,
            pinned=bool(is_pinned[cell]),
            levels=levels,
        )


def _values_of_cells(query: Query, cells: np.ndarray, theta: Theta) -> Array:
    """Return the values of some of a query's cells."""
    return query.keeping(cells).values(theta)


def _parameter_rows(rate: Rate, theta: NumericTheta) -> Iterator[Row]:
    """Yield a row for each element of those parameters that a rate's cells do not stand for."""
    for parameter in rate.parameters:
        is_small_contrast = parameter.role == "contrast" and len(parameter.labels) <= 2
        if parameter.role not in ("sd", "slope", "shape") and not is_small_contrast:
            continue
        for place, level in enumerate(parameter.labels):
            yield Row(
                label=element_name(parameter, level),
                values=theta[parameter.name][..., place],
                quantity=Quantity(itemgetter(parameter.name), place, parameter.bounds),
                rate=rate,
                parameter=parameter,
            )


def _derived_rows(
    name: str, derived: Derived, theta: NumericTheta, leading_shape: tuple[int, ...]
) -> Iterator[Row]:
    """Yield a row for each level of a derived quantity, if it has bounds and is defined."""
    if not derived.bounds:
        return
    values = np.asarray(derived.vector(theta))
    values = np.broadcast_to(values, (*leading_shape, len(derived.levels)))
    if np.isnan(values).any():
        return
    for place, level in enumerate(derived.levels):
        levels = {derived.dim: level} if derived.dim else {}
        yield Row(
            label=row_label(name, levels),
            values=values[..., place],
            quantity=Quantity(derived.vector, place, derived.bounds),
            rate=None,
            levels=levels,
        )
