"""The quantities that a summary lists, each as a function of the parameters."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array, log
from resight.engine.tape import Expr
from resight.formula.predictor import Theta
from resight.formula.priors.parameters import REAL, Parameter
from resight.formula.rates.rate import Rate
from resight.model.description import Derived
from resight.model.layout import Numbers, element_name
from resight.model.likelihood import Likelihood
from resight.model.predict.query import Query

_SELF_EXPLAINED = ("state", "age_class", "mark", "season")


class Quantity(NamedTuple):
    """One `place` in a vector function of the parameters."""

    vector: Callable[[Theta], Array]
    place: int
    bounds: tuple[float, float]

    def __call__(self, theta: Theta) -> Array:
        """Its value, over the leading axes of the parameters."""
        return self.vector(theta)[..., self.place]


class Row(NamedTuple):
    """A row of a summary, with its `values` over the leading axes of some parameters.

    A derived one has no `rate`.

    It is one cell of a rate or a derived quantity, at some `levels`; or else one element of a
    `parameter`.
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
        """Its label, without the levels."""
        return self.label.partition("[")[0]


def to_link[A: (Expr, np.ndarray)](values: A, bounds: tuple[float, float]) -> A:
    """The logit or log that takes values within these bounds to the real line."""
    if bounds == REAL:
        return values
    low, high = bounds
    return log(values - low) if high == np.inf else log(values - low) - log(high - values)


def prefixes(only: str | Iterable[str]) -> tuple[str, ...]:
    """The user's choice of rows, as `str.startswith` takes it."""
    return (only,) if isinstance(only, str) else tuple(only)


def rows(likelihood: Likelihood, theta: Numbers) -> list[Row]:
    """Each rate's cells and telling parameters, and then the derived quantities."""
    lead, found = next(iter(theta.values())).shape[:-1], list[Row]()
    for rate in likelihood.rates.values():
        if rate.name in likelihood.tabulated:
            found += _cell_rows(likelihood.tabulated[rate.name], theta, lead)
        for p in filter(_is_listed, rate.parameters):
            for k, level in enumerate(p.labels):
                quantity = Quantity(itemgetter(p.name), k, p.bounds)
                found.append(
                    Row(element_name(p, level), theta[p.name][..., k], quantity, rate, parameter=p)
                )
    for name, derived in likelihood.derived.items():
        found += _derived_rows(name, derived, theta, lead)
    return found


def _is_listed(p: Parameter) -> bool:
    """Cells stand for most coefficients, but not for these."""
    return p.role in ("sd", "slope", "shape") or (p.role == "contrast" and len(p.labels) <= 2)


def _cell_rows(query: Query, theta: Numbers, lead: tuple[int, ...]) -> Iterator[Row]:
    """A cell that is 0 or 1 by the model's own structure has no row, but one that the user fixed
    does.
    """
    rate = query.rate
    values = np.broadcast_to(np.asarray(query.values(theta)), (*lead, len(query.cells)))
    levels = {name: np.asarray(query.cells[name]).tolist() for name in query.coords}
    pinned = ~np.isnan(rate.pinned(rate.variables.add(query.cells, rate.pinning)))
    by_cell = values.reshape(int(np.prod(lead)), -1).T
    is_structural = np.isin(by_cell, (0, 1)).all(1) & ~pinned
    listed = np.flatnonzero(~np.isnan(by_cell).any(1) & ~is_structural)
    vector = partial(_some_cells, query, listed)
    for place, k in enumerate(listed):
        cell = {name: column[k] for name, column in levels.items()}
        label = row_label(rate.name, cell, rate.info.plain_variables)
        yield Row(
            label, values[..., k], Quantity(vector, place, rate.bounds), rate, bool(pinned[k]), cell
        )


def _some_cells(query: Query, cells: np.ndarray, theta: Theta) -> Array:
    return query.keeping(cells).values(theta)


def _derived_rows(
    name: str, derived: Derived, theta: Numbers, lead: tuple[int, ...]
) -> Iterator[Row]:
    if not derived.bounds:
        return
    values = np.broadcast_to(np.asarray(derived.vector(theta)), (*lead, len(derived.levels)))
    if np.isnan(values).any():
        return
    for k, level in enumerate(derived.levels):
        cell = {derived.dim: level} if derived.dim else {}
        yield Row(
            row_label(name, cell),
            values[..., k],
            Quantity(derived.vector, k, derived.bounds),
            None,
            levels=cell,
        )


def row_label(name: str, cell: Mapping[str, object], plain: Sequence[str] = ()) -> str:
    """A rate at one level of each of some variables. Those that are `plain` need no name."""
    parts = []
    for variable, value in cell.items():
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        if (variable, text) != ("state", "alive"):
            parts.append(text if variable in (*_SELF_EXPLAINED, *plain) else f"{variable}={text}")
    return f"{name}[{', '.join(parts)}]" if parts else name
