"""A rate over a grid of its variables: those that the user gives, and those that are left out."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.data.cells import text
from resight.errors import InputError, listing, unknown
from resight.formula.effects import Effect, apart_from_season, split_effects
from resight.formula.predictor import Theta
from resight.formula.rates import Rate
from resight.hmm.expression import Array, scatter
from resight.tower.model import Model

_MOST_LEVELS = 50  # a number with more values than this gets an even grid
_MOST_LISTED = 12  # and one with more than this is continuous, and held at its mean in a summary
_MOST_CELLS = 200_000


def _many(value: Any) -> bool:
    return isinstance(value, set) or np.ndim(value) > 0


def typed(rate: Rate, variable: str, value: Any) -> Any:
    """The user's value, or values, of a variable, as the rate's cells hold them."""
    values, table = list(value) if _many(value) else [value], rate.cells
    values = [one.item() if isinstance(one, xr.DataArray) else one for one in values]
    if variable not in table and rate.variables.derivable(variable, table.columns):
        table = rate.variables.add(table, [variable])
    if variable not in table:  # the model does not use it
        return pd.array(values)
    try:
        if table[variable].dtype != "category":
            return np.array(values, float)
        levels = list(table[variable].array.categories)
        if variable == "season":  # a trend can be carried beyond the study
            levels = sorted({*levels, *map(int, values)})
    except (TypeError, ValueError):
        raise InputError(f"{variable} must be a number, not {value!r}.") from None
    names = [text(level) for level in levels]
    for one in (one for one in values if text(one) not in names):
        raise unknown(f"level of {variable} called", one, names)
    return pd.Categorical.from_codes([names.index(text(one)) for one in values], levels)


def held_at_means(model: Model, rate: Rate) -> dict[str, list[Any]]:
    """Values for the rate's continuous covariates: the mean, or both ends if a condition splits one.

    A variable that is defined from others follows from them.
    """
    variables, held = rate.variables, {}
    split = variables.sources(rate.compared)
    continuous = [v for v in rate.fixed_needs if rate.is_graded(v, _MOST_LISTED) and v not in rate.as_factors]
    for name in variables.sources(continuous):
        column = variables.add(rate.cells, [name])[name]
        if name in ("age", "trend") or not rate.is_graded(name, _MOST_LISTED):
            if name not in rate.fixed_needs:
                held[name] = column.dropna().drop_duplicates().sort_values().tolist()
        elif name in split:
            held[name] = [column.min(), column.max()]
        else:
            held[name] = [model._held.get((rate.name, name), model._mean_of(name, rate))]
    return held


class Query:
    """The cells for which a rate is wanted, and how to label the answer."""

    def __init__(self, model: Model, name: str, given: Mapping[str, Any], new_season: bool = False) -> None:
        self.rate = rate = model._rate(name)
        if rate.cells.empty:
            raise InputError(f"No animal in this study has a chance of {name}, so there is nothing to predict.")
        known = {*rate.variables.names, *rate.needs, *filter(None, [rate.target])}
        for variable in given.keys() - known:
            rate.variables.inputs(variable)
        if new_season and "season" in given:
            raise InputError(
                "Give season for one of the study's seasons, or new_season=True for another, but not both."
            )
        self.left_out, self.afresh, needed = self._effects(given, new_season)
        self.coords = {variable: typed(rate, variable, value) for variable, value in given.items()}
        self.scalars = [variable for variable, value in given.items() if not _many(value)]
        looked_up = self._add_dimensions(self._untangled(needed, given))
        if "state" not in given and len(self.coords.get("state", ())) == 1:
            self.scalars.append("state")
        cells = self._grid(looked_up)
        # `pupping` alone pairs an age with the state of the season before.
        self.possible = self._reconcile_ages(cells) & (rate.name == "pupping" or model._possible(cells))
        self.possible &= self._occur_together(cells)
        self.cells = cells[self.possible]

    def _grid(self, looked_up: dict[str, str]) -> pd.DataFrame:
        sizes = [len(levels) for levels in self.coords.values()]
        if (size := np.prod(sizes, dtype=float)) > _MOST_CELLS:
            raise InputError(
                f"That asks for {size:,.0f} values of {self.rate.name}. Give values for some of {listing(self.coords)}."
            )
        index = np.array(list(product(*map(range, sizes))), int)
        columns = {name: levels.take(index[:, k]) for k, (name, levels) in enumerate(self.coords.items())}
        cells = pd.DataFrame(columns, range(len(index)))
        for variable, source in looked_up.items():
            cells[variable] = _look_up(self.rate.cells, [source], variable, cells)
        return cells

    def _reconcile_ages(self, cells: pd.DataFrame) -> np.ndarray:
        """Which cells' variables of age agree. Where `age` is not among them, a class's oldest age is added for it."""
        variables, table = self.rate.variables, self.rate.cells
        by_age = [v for v in cells if v != "age" and v in variables.names and variables.roots([v]) == {"age"}]
        if not by_age or "age" not in table:
            return np.ones(len(cells), bool)
        if "age" in cells:
            implied = variables.add(cells[["age"]], by_age)
            return (implied[by_age].astype(object) == cells[by_age].astype(object)).all(axis=1).to_numpy()
        cells["age"] = _look_up(variables.add(table, by_age).sort_values("age"), by_age, "age", cells)
        return np.asarray(cells["age"].notna() | (cells.get("age_class") == "unknown"))

    def _effects(self, given: Mapping[str, Any], new_season: bool) -> tuple[list[str], list[Effect], list[str]]:
        """The random effects to leave out, those to draw afresh, and the variables that the rest need."""
        rate = self.rate
        needed = [*filter(None, [getattr(rate, "origin", None)]), *rate.wanted(given), *filter(None, [rate.target])]
        known = {*given, *needed}
        settled, left_out = split_effects(rate, apart_from_season(rate, known) if new_season else known)
        afresh = [effect for effect in left_out if new_season and effect.goes_by("season")]
        needed += settled + [variable for effect in afresh for variable in effect.within("season").variables]
        return [effect.parameter.name for effect in left_out], afresh, list(dict.fromkeys(needed))

    def _untangled(self, needed: list[str], given: Mapping[str, Any]) -> list[str]:
        """Two functions of one covariate cannot vary apart, so the covariate takes their place."""
        variables, found = self.rate.variables, []
        for name in needed:
            sources = variables.sources([name])
            kin = [v for v in needed if v != name and {*sources} & {*variables.sources([v])} - {"age", "state"}]
            tangled = kin and name in variables.definitions and self.rate.is_graded(name, 2)
            if tangled and name in given and not all(variables.derivable(v, given) for v in kin):
                raise InputError(f"{name} and {listing(kin)} cannot vary apart. Give {listing(sources)} instead.")
            found += (
                sources if tangled and not variables.derivable(name, {*given, *needed} - {name} | {*given}) else [name]
            )
        return list(dict.fromkeys(found))

    def _occur_together(self, cells: pd.DataFrame) -> np.ndarray:
        """Conditions on one variable, such as `new` and `old`, occur only in some combinations."""
        variables, possible = self.rate.variables, np.ones(len(cells), bool)
        names = [
            v for v in cells if v in variables.definitions and v in self.rate.cells and not self.rate.is_graded(v, 2)
        ]
        for root in variables.roots(names) - {"age"}:
            if len(kin := [name for name in names if root in variables.roots([name])]) > 1:
                possible &= self.occurring(cells, kin)
        return possible

    def occurring(self, cells: pd.DataFrame, names: list[str]) -> np.ndarray:
        """Which cells have a combination of these variables that some animal can be in."""
        if not names:
            return np.ones(len(cells), bool)
        real = self.rate.variables.add(self.rate.cells, [name for name in names if name not in self.rate.cells])
        asked, real = (pd.MultiIndex.from_frame(table[names].astype(object)) for table in (cells, real))
        return asked.isin(real)

    def _add_dimensions(self, needed: list[str]) -> dict[str, str]:
        """Give each needed variable a dimension, unless it follows from another. Returns those to look up."""
        variables, table = self.rate.variables, self.rate.cells
        open_ = [
            v for v in needed if not variables.derivable(v, {*self.coords, *needed} - {v}) and v not in self.coords
        ]
        looked_up: dict[str, str] = {}
        for variable in sorted(open_, key=lambda v: table[v].nunique()):
            for other in (v for v in [*self.coords, *open_] if v != variable and v not in looked_up and v in table):
                related = variables.roots([variable]) == variables.roots([other]) == {"age"}
                if related and table.groupby(other, observed=True)[variable].nunique().max() == 1:
                    looked_up[variable] = other
                    break
        for variable in (v for v in open_ if v not in looked_up):
            levels = table[variable].dropna().drop_duplicates().sort_values()
            if levels.dtype == "category":
                self.coords[variable] = levels.array
            else:
                even = len(levels) > _MOST_LEVELS and variable not in self.rate.as_factors
                self.coords[variable] = (
                    np.linspace(levels.min(), levels.max(), _MOST_LEVELS) if even else levels.to_numpy()
                )
        return dict(reversed(looked_up.items()))

    def values(self, theta: Theta, rng: np.random.Generator | None = None, rows: Any = slice(None)) -> Array:
        """The rate in each of `cells`, or in some of them."""
        redrawn = {one.parameter.name: one.redraw(theta, np.random.default_rng(rng), "season") for one in self.afresh}
        theta = {**theta, **dict.fromkeys(self.left_out), **redrawn}
        return self.rate.at(theta, self.cells.iloc[rows])

    def mean(self, theta: Theta, *given: int) -> Array:
        """The rate over the given variables, whose lengths these are, averaged over any others."""
        counts = np.maximum(self.possible.reshape(*given, -1).sum(-1), 1)
        return scatter(self.possible.reshape(*given, -1), self.values(theta)).sum(-1) / counts

    def array(self, theta: Theta, dims: tuple[str, ...], rng: np.random.Generator | None = None) -> xr.DataArray:
        """The rate over `dims` and the grid, NaN where a cell cannot occur."""
        lead = next(iter(theta.values())).shape[:-1]
        values = np.full((*lead, len(self.possible)), np.nan)
        if self.possible.any():
            values[..., self.possible] = self.values(theta, rng)
        if np.isnan(values).all():
            asked = listing(f"{name} = {listing(self.coords[name])}" for name in self.coords)
            timing = " A rate over an interval goes by the interval's first season." * (self.rate.timing == "interval")
            raise InputError(f"{self.rate.name} has no value for {asked}: that cannot occur in this study.{timing}")
        coords = {dim: np.arange(size) for dim, size in zip(dims, lead, strict=True)}
        coords |= {name: _coordinate(levels) for name, levels in self.coords.items()}
        shaped = values.reshape(*lead, *map(len, self.coords.values()))
        return xr.DataArray(shaped, coords, list(coords), self.rate.name).isel(dict.fromkeys(self.scalars, 0))


def _coordinate(levels: Any) -> np.ndarray:
    values = np.array(np.asarray(levels).tolist())
    return (
        values.astype(int)
        if values.dtype.kind == "f" and np.isfinite(values).all() and (values % 1 == 0).all()
        else values
    )


def _look_up(table: pd.DataFrame, keys: list[str], name: str, cells: pd.DataFrame) -> Any:
    known = table.drop_duplicates(keys, keep="last")
    row = pd.MultiIndex.from_frame(known[keys].astype(object)).get_indexer(
        pd.MultiIndex.from_frame(cells[keys].astype(object))
    )
    return known[name].array.take(row, allow_fill=True)
