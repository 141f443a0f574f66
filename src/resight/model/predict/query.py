"""A request for a rate: at the values that a user gives, and over the variables that are left out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from resight.engine.expression import Array, scatter
from resight.errors import InputError, listing
from resight.formula.effects.effect import NewLevels
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.new_levels import OpenEffect, split_effects, without_season_identifiers
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import unique
from resight.model.layout import counting_coords
from resight.model.predict.grid import Levels, is_many, make_grid
from resight.model.predict.rate_set import RateSet

_MAX_LISTED_VALUES = 12  # a number with more is continuous, and a summary holds it at its mean


@dataclass(frozen=True)
class Query:
    """The cells for which a rate is wanted, and how to label the answer.

    Attributes
    ----------
    coords
        The levels of each dimension of the grid.
    scalars
        The dimensions that have one level, and are dropped from the answer.
    possible : (points of the grid,)
        A mask of the points that can occur. `cells` has a row for each of those.
    left_out
        The random effects whose level is not known. They are zero, as in a typical season.
    drawn_afresh
        Those of them that are drawn for a new season instead.
    """

    rate: Rate
    coords: Mapping[str, Levels]
    scalars: list[str]
    possible: np.ndarray
    cells: pd.DataFrame
    left_out: list[OpenEffect]
    drawn_afresh: list[OpenEffect]

    @classmethod
    def for_rate(
        cls, rates: RateSet, name: str, given: Mapping[str, object], new_season: bool = False
    ) -> Self:
        """Ask for a rate at the `given` values. Each other variable that it needs is a dimension."""
        rate = rates.named(name)
        _refuse_bad_request(rate, given, new_season)
        candidates = [rate.origin, *rate.prediction_variables(given), rate.target]
        needed = [variable for variable in candidates if variable]

        known = {*given, *needed, *rate.supplied_variables}
        if new_season:
            known = without_season_identifiers(rate, known)
        of_settled_effects, left_out = split_effects(rate, known)
        needed += of_settled_effects
        drawn_afresh = [effect for effect in left_out if new_season and effect.depends_on("season")]
        for effect in drawn_afresh:
            needed += effect.within("season").variables
        needed = [variable for variable in unique(needed) if not _is_supplied(rate, variable)]

        coords, cells, possible = make_grid(rate, given, needed)
        if not rate.info.depends_on_previous_state:  # or else its state is not that of its age
            possible &= rates.can_occur(cells)
        scalars = [variable for variable, value in given.items() if not is_many(value)]
        if "state" not in given and len(coords.get("state", ())) == 1:
            scalars.append("state")
        return cls(rate, coords, scalars, possible, cells[possible], left_out, drawn_afresh)

    def keeping(self, rows: np.ndarray) -> Self:
        """Return the query for only some rows of its `cells`."""
        kept_points = np.flatnonzero(self.possible)[rows]
        possible = np.zeros_like(self.possible)
        possible[kept_points] = True
        return replace(self, possible=possible, cells=self.cells.iloc[rows])

    def values(self, theta: Theta, rng: np.random.Generator | None = None) -> Array:
        """Return the rate in each of the `cells`, of shape (..., cells)."""
        changed: dict[str, Array | NewLevels | None] = dict(theta)
        for effect in self.left_out:
            changed[effect.parameter.name] = None
        for effect in self.drawn_afresh:
            changed[effect.parameter.name] = effect.draw(
                theta, np.random.default_rng(rng), "season"
            )
        return self.rate.at(changed, self.cells)

    def mean(self, theta: Theta, *lengths: int) -> Array:
        """Return the rate over the given variables, of these `lengths`, averaged over any others."""
        possible = self.possible.reshape(*lengths, -1)
        totals = scatter(possible, self.values(theta)).sum(-1)
        return totals / np.maximum(possible.sum(-1), 1)

    def array(
        self, theta: NumericTheta, dims: tuple[str, ...], rng: np.random.Generator | None = None
    ) -> xr.DataArray:
        """Return the rate over the parameters' leading `dims` and the grid.

        A cell that cannot occur is NaN.
        """
        leading_shape = next(iter(theta.values())).shape[:-1]
        values = np.full((*leading_shape, len(self.possible)), np.nan)
        if self.possible.any():
            values[..., self.possible] = self.values(theta, rng)
        if np.isnan(values).all():
            raise self._explain_no_value()

        coords = counting_coords(dims, leading_shape)
        for name, levels in self.coords.items():
            coords[name] = _as_coordinate(levels)
        values = values.reshape([len(levels) for levels in coords.values()])
        labelled = xr.DataArray(values, coords, list(coords), self.rate.name)
        return labelled.isel(dict.fromkeys(self.scalars, 0))

    def _explain_no_value(self) -> InputError:
        asked = listing(f"{name} = {listing(levels)}" for name, levels in self.coords.items())
        message = f"{self.rate.name} has no value for {asked}: that cannot occur in this study."
        if self.rate.timing == "interval":
            message += " A rate over an interval goes by the interval's first season."
        return InputError(message)


def held_at_means(rates: RateSet, rate: Rate) -> dict[str, list[float]]:
    """Return the values at which a summary holds a rate's continuous covariates.

    That is the mean, or both ends if a condition splits the covariate. Age and trend are not held.
    A variable that is defined from others follows from them.
    """
    variables = rate.variables
    split_by_a_condition = variables.expand_definitions(rate.compared_variables)
    continuous = []
    for name in rate.fixed_variables:
        if rate.is_continuous(name, _MAX_LISTED_VALUES) and name not in rate.factor_variables:
            continuous.append(name)

    held = {}
    for name in variables.expand_definitions(continuous):
        column = variables.add_columns(rate.cells, [name])[name]
        if name in ("age", "trend") or not rate.is_continuous(name, _MAX_LISTED_VALUES):
            if name not in rate.fixed_variables:
                held[name] = column.dropna().drop_duplicates().sort_values().tolist()
        elif name in split_by_a_condition:
            held[name] = [column.min(), column.max()]
        elif (rate.name, name) in rates.held:
            held[name] = [rates.held[rate.name, name]]
        else:
            held[name] = [rates.covariate_mean(name, rate)]
    return held


def _is_supplied(rate: Rate, variable: str) -> bool:
    """Return whether a variable follows from any that the rate fills in itself."""
    return not rate.variables.base_of([variable]).isdisjoint(rate.supplied_variables)


def _refuse_bad_request(rate: Rate, given: Mapping[str, object], new_season: bool) -> None:
    if rate.cells.empty:
        raise InputError(
            f"No animal in this study has a chance of {rate.name}, so there is nothing to predict."
        )
    for variable in given.keys() - {*rate.variables.names, *rate.all_variables, rate.target}:
        rate.variables.direct_inputs(variable)  # which raises the error that suits this name
    if new_season and "season" in given:
        raise InputError(
            "Give season for one of the study's seasons, or new_season=True for another, but not "
            "both."
        )


def _as_coordinate(levels: Levels) -> np.ndarray:
    """Return some levels as a plain array, of integers if they are all whole numbers."""
    values = np.array(np.asarray(levels).tolist())
    if values.dtype.kind == "f" and np.isfinite(values).all() and (values % 1 == 0).all():
        return values.astype(int)
    return values
