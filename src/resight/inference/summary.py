"""The quantities that a summary lists, each as a function of the parameters."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from resight.formula.predictor import Theta
from resight.formula.rates import Rate
from resight.hmm.expression import Array
from resight.tower.model import Model
from resight.tower.query import Query, held_at_means

_SELF_EXPLAINED = ("state", "age_class", "mark", "season")
_LIFE_COURSE = ("age", "since_marking", "seen_before", "state", "previous_state", "mark", "two_tags", "tags", "side")


class Quantity(NamedTuple):
    vector: Callable[[Theta], Array]
    place: int
    bounds: tuple[float, float]

    def __call__(self, theta: Theta) -> Array:
        return self.vector(theta)[..., self.place]


def _label(rate: str, names: Iterable[str], cell: Iterable[Any]) -> str:
    parts = [
        (f"{name}=" if name not in _SELF_EXPLAINED else "")
        + (f"{value:.4g}" if isinstance(value, float) else str(value))
        for name, value in zip(names, cell, strict=True)
        if (name, value) != ("state", "alive")
    ]
    return f"{rate}[{', '.join(parts)}]" if parts else rate


def _kind(root: str) -> str:
    return "life" if root in _LIFE_COURSE else root if root in ("season", "cohort", "brand", "chip") else "covariate"


def _tied(rate: Rate, names: list[str]) -> list[list[str]]:
    """Sets of variables that limit each other, as age limits state. Any season may go with any age or sex."""
    kinds = {name: {*map(_kind, rate.variables.roots([name]))} if name != rate.target else {"life"} for name in names}
    if rate.name == "pupping":  # its state is that of the season before
        kinds.pop("state", None)
    every = set().union(*kinds.values())
    if any(len(own) > 1 for own in kinds.values()) or every >= {"season", "cohort", "life"}:
        return [list(kinds)]
    return [[name for name in kinds if kind in kinds[name]] for kind in every]


def _summary_query(model: Model, rate: Rate) -> Query:
    """Every cell of a typical season that an animal can be in, with continuous covariates at their means."""
    held = held_at_means(model, rate)
    query = Query(model, rate.name, held)
    listed = [name for name in query.coords if name not in held or len(held[name]) > 2 or not rate.is_graded(name, 2)]
    for names in _tied(rate, listed):
        query.cells = query.cells[query.occurring(query.cells, names)] if len(names) > 1 else query.cells
    if rate.predictor and not rate.target and not (real := query.occurring(query.cells, listed)).all():
        # Of the cells that no animal happens to be in, one that no coefficient reaches has no estimate.
        ones = {p.name: np.ones(len(p.labels)) / np.pi for p in rate.parameters}
        query.cells = query.cells[real | (query.values(ones) != rate.from_link(0.0))]
    return query


def quantities(model: Model, theta: Theta) -> Iterator[tuple[str, np.ndarray, Quantity]]:
    """Each row's label, its values over the leading axes of `theta`, and how to compute it."""
    lead = next(iter(theta.values())).shape[:-1]
    for rate in model._rates.values():
        if rate.tabulated and not rate.cells.empty:
            query = _summary_query(model, rate)
            values = np.broadcast_to(query.values(theta), (*lead, len(query.cells)))
            grid = [np.asarray(query.cells[name]).tolist() for name in query.coords]
            pinned = ~np.isnan(rate.pinned(rate.variables.add(query.cells, rate.pinning)))
            for k, one in enumerate(np.moveaxis(values, -1, 0)):
                if not np.isnan(one).any() and (pinned[k] or not np.isin(one, (0, 1)).all()):
                    label = _label(rate.name, query.coords, (column[k] for column in grid))
                    yield label, one, Quantity(partial(query.values, rows=[k]), 0, rate.bounds)
        for p in (
            p
            for p in rate.parameters
            if p.role in ("sd", "slope", "shape") or (p.role == "contrast" and len(p.labels) <= 2)
        ):
            for k, level in enumerate(p.labels):
                yield (
                    p.name + f"[{level}]" * (level != "all"),
                    theta[p.name][..., k],
                    Quantity(itemgetter(p.name), k, p.bounds),
                )
    for name, derived in model._derived().items():
        if derived.bounds:
            values = np.broadcast_to(derived.vector(theta), (*lead, len(derived.levels)))
            for k, level in enumerate(() if np.isnan(values).any() else derived.levels):
                yield (
                    _label(name, [derived.dim], [level]) if derived.dim else name,
                    values[..., k],
                    Quantity(derived.vector, k, derived.bounds),
                )
