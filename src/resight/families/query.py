"""A rate over a grid of its variables: those that the user gives, and those that are left out."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.data.cells import text
from resight.errors import InputError, listing, unknown
from resight.families.model import Model
from resight.formula.predictor import Theta
from resight.formula.priors import Effects
from resight.formula.syntax import variables_of
from resight.hmm.expression import Array, scatter

_MOST_LEVELS = 50  # a number with more values than this gets an even grid
_MOST_CELLS = 200_000


def _many(value: Any) -> bool:
    return isinstance(value, set) or np.ndim(value) > 0


class Query:
    """The cells for which a rate is wanted, and how to label the answer."""

    def __init__(
        self, model: Model, name: str, given: Mapping[str, Any], new_season: bool = False, over: Sequence[str] = ()
    ) -> None:
        """`over` names base variables that become dimensions in the place of any that derive from them."""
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
        self.coords = {variable: self._given(variable, value) for variable, value in given.items()}
        self.scalars = [variable for variable, value in given.items() if not _many(value)]
        open_roots = rate.variables.roots(set(needed) - given.keys()) - given.keys()
        for root in filter(open_roots.__contains__, over):
            self.coords[root] = rate.cells[root].drop_duplicates().sort_values().array
        looked_up = self._add_dimensions(needed)
        if "state" not in given and len(self.coords.get("state", ())) == 1:
            self.scalars.append("state")
        cells = self._grid(looked_up)
        # `pupping` alone pairs an age with the state of the season before.
        self.possible = self._reconcile_ages(cells) & (rate.name == "pupping" or model._possible(cells))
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

    def _effects(self, given: Mapping[str, Any], new_season: bool) -> tuple[list[str], list[Any], list[str]]:
        """The random effects to leave out, those to draw afresh, and the variables that the rest need."""
        rate = self.rate
        needed = [*filter(None, [getattr(rate, "origin", None)]), *rate.wanted(given), *filter(None, [rate.target])]
        set_by = {*given, *needed}
        left_out, afresh = [], []
        for block, parameter in rate.predictor.terms if rate.predictor else ():
            group = variables_of(block.group)
            if all(rate.variables.derivable(variable, set_by) for variable in group):
                needed += block.variables
                continue
            left_out.append(parameter.name)
            if new_season and "season" in group:
                afresh.append(parameter)
                needed += variables_of(block.term) + [variable for variable in group if variable != "season"]
        return left_out, afresh, list(dict.fromkeys(needed))

    def _given(self, variable: str, value: Any) -> Any:
        values, table = list(value) if _many(value) else [value], self.rate.cells
        values = [one.item() if isinstance(one, xr.DataArray) else one for one in values]
        if variable not in table and self.rate.variables.derivable(variable, table.columns):
            table = self.rate.variables.add(table, [variable])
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
        theta = {**theta, **dict.fromkeys(self.left_out)}
        for parameter in self.afresh:
            assert isinstance(parameter.prior, Effects)
            theta[f"{parameter.name}_new"] = np.random.default_rng(rng).normal(0, theta[parameter.prior.sd])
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
