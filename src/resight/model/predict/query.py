"""A rate over a grid of its variables: those that the user gives, and those that are left out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from resight.engine.expression import Array, scatter
from resight.errors import InputError, listing
from resight.formula.predictor import Theta
from resight.formula.rates.new_levels import Effect, apart_from_season, split_effects
from resight.formula.rates.rate import Rate
from resight.model.layout import Numbers, counting_coords
from resight.model.predict import grid
from resight.model.predict.rate_set import Rates

# a number with more values than this is continuous, and held at its mean in a summary
_MOST_LISTED = 12


def held_at_means(rates: Rates, rate: Rate) -> dict[str, list[float]]:
    """Values for the rate's continuous covariates: the mean, or both ends if a condition splits
    one.

    A variable that is defined from others follows from them.
    """
    variables, held = rate.variables, {}
    split = variables.sources(rate.compared)
    continuous = [
        v for v in rate.fixed_needs if rate.is_graded(v, _MOST_LISTED) and v not in rate.as_factors
    ]
    for name in variables.sources(continuous):
        column = variables.add(rate.cells, [name])[name]
        if name in ("age", "trend") or not rate.is_graded(name, _MOST_LISTED):
            if name not in rate.fixed_needs:
                held[name] = column.dropna().drop_duplicates().sort_values().tolist()
        elif name in split:
            held[name] = [column.min(), column.max()]
        else:
            held[name] = [rates.held.get((rate.name, name), rates.mean_of(name, rate))]
    return held


@dataclass(frozen=True)
class Query:
    """The cells for which a rate is wanted, and how to label the answer.

    Attributes
    ----------
    coords
        The levels of each dimension of the grid. Those in `scalars` have one, and are dropped from
        the answer.
    possible : (points of the grid,)
        Which can occur. `cells` has a row for each of those.
    left_out, afresh
        The random effects whose level is not known, and those of them that are drawn for a new
        season.
    """

    rate: Rate
    coords: Mapping[str, grid.Levels]
    scalars: list[str]
    possible: np.ndarray
    cells: pd.DataFrame
    left_out: list[Effect]
    afresh: list[Effect]

    @classmethod
    def of(
        cls, rates: Rates, name: str, given: Mapping[str, object], new_season: bool = False
    ) -> Self:
        """Ask for a rate at the `given` values.

        Each other variable that it needs becomes a dimension.
        """
        rate = rates.named(name)
        _refuse_bad_request(rate, given, new_season)
        needed = [
            variable for variable in (rate.origin, *rate.wanted(given), rate.target) if variable
        ]
        known = {*given, *needed, *rate.supplied}
        settled, left_out = split_effects(
            rate, apart_from_season(rate, known) if new_season else known
        )
        afresh = [effect for effect in left_out if new_season and effect.goes_by("season")]
        needed += settled + [
            variable for effect in afresh for variable in effect.within("season").variables
        ]
        needed = [
            variable for variable in needed if not rate.variables.roots([variable]) & rate.supplied
        ]

        coords, cells, possible = grid.lay_out(rate, given, list(dict.fromkeys(needed)))
        if not rate.info.after_state:  # or else its state is not that of its age
            possible &= rates.possible(cells)
        scalars = [variable for variable, value in given.items() if not grid.is_many(value)]
        if "state" not in given and len(coords.get("state", ())) == 1:
            scalars.append("state")
        return cls(rate, coords, scalars, possible, cells[possible], left_out, afresh)

    def keeping(self, rows: np.ndarray) -> Self:
        """For some of `cells`."""
        possible = np.zeros_like(self.possible)
        possible[np.flatnonzero(self.possible)[rows]] = True
        return replace(self, possible=possible, cells=self.cells.iloc[rows])

    def values(self, theta: Theta, rng: np.random.Generator | None = None) -> Array:
        """The rate in each of `cells`, as (..., cells)."""
        zeroed = {effect.parameter.name: None for effect in self.left_out}
        redrawn = {
            one.parameter.name: one.redraw(theta, np.random.default_rng(rng), "season")
            for one in self.afresh
        }
        return self.rate.at({**theta, **zeroed, **redrawn}, self.cells)

    def mean(self, theta: Theta, *lengths: int) -> Array:
        """The rate over the given variables, whose `lengths` these are, averaged over any others."""
        possible = self.possible.reshape(*lengths, -1)
        return scatter(possible, self.values(theta)).sum(-1) / np.maximum(possible.sum(-1), 1)

    def array(
        self, theta: Numbers, dims: tuple[str, ...], rng: np.random.Generator | None = None
    ) -> xr.DataArray:
        """The rate over the parameters' leading `dims` and the grid, with NaN where a cell cannot
        occur.
        """
        lead = next(iter(theta.values())).shape[:-1]
        values = np.full((*lead, len(self.possible)), np.nan)
        if self.possible.any():
            values[..., self.possible] = self.values(theta, rng)
        if np.isnan(values).all():
            raise self._cannot_occur()
        coords = counting_coords(dims, lead) | {
            name: _coordinate(levels) for name, levels in self.coords.items()
        }
        shaped = values.reshape((*lead, *map(len, self.coords.values())))
        return xr.DataArray(shaped, coords, list(coords), self.rate.name).isel(
            dict.fromkeys(self.scalars, 0)
        )

    def _cannot_occur(self) -> InputError:
        asked = listing(f"{name} = {listing(levels)}" for name, levels in self.coords.items())
        message = f"{self.rate.name} has no value for {asked}: that cannot occur in this study."
        if self.rate.timing == "interval":
            message += " A rate over an interval goes by the interval's first season."
        return InputError(message)


def _refuse_bad_request(rate: Rate, given: Mapping[str, object], new_season: bool) -> None:
    if rate.cells.empty:
        raise InputError(
            f"No animal in this study has a chance of {rate.name}, so there is nothing to predict."
        )
    for variable in given.keys() - {*rate.variables.names, *rate.needs, rate.target}:
        rate.variables.inputs(variable)  # raises the error that suits this name
    if new_season and "season" in given:
        raise InputError(
            "Give season for one of the study's seasons, or new_season=True for another, but not "
            "both."
        )


def _coordinate(levels: grid.Levels) -> np.ndarray:
    values = np.array(np.asarray(levels).tolist())
    whole = values.dtype.kind == "f" and np.isfinite(values).all() and (values % 1 == 0).all()
    return values.astype(int) if whole else values
