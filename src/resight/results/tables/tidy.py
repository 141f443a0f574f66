"""Tidy estimates: a column for each variable, and a row for each cell.

Fits, maxima and averages all give the same.
"""

from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Self

import numpy as np
import pandas as pd

from resight.results.compare.averaging import Averaged, Estimated, Function, Quantity, alone
from resight.results.compare.common_grid import in_cells, in_each
from resight.results.checks.prior_overlap import little_learnt
from resight.study.tables import Tables
from resight.errors import InputError, listing, unknown
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.inference import population_size as numbers
from resight.inference.intervals import CONFOUNDED, FIXED
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result
from resight.model.predict.grid import is_many, levels_in
from resight.model.abundance.headcount import RATIOS
from resight.model.layout import Numbers
from resight.model.predict.occupied import occupied

type Levels = dict[str, object]  # one for each of some variables

PRIOR = "mostly prior"
_OWN_COLUMNS = ("quantity", "median", "estimate", "sd", "se", "lower", "upper", "note", "data")
_OF_NUMBERS = {
    "abundance": RateInfo(title="Animals present", noun="the number of animals present", prominence=Prominence.LEAD),
    "super_population": RateInfo(noun="the number of animals that were ever there", prominence=Prominence.SUPPORTING),
}


@dataclass(frozen=True)
class Tidy:
    """The estimates of a rate, a derived quantity or a number of animals.

    The last have no `quantity`.

    Attributes
    ----------
    cells, limits, error, notes, draws
        As in `Estimated`. A note says why a value is not an ordinary estimate.
    """

    name: str
    info: RateInfo
    cells: pd.DataFrame
    limits: np.ndarray
    error: np.ndarray
    notes: np.ndarray
    draws: np.ndarray | None = None
    quantity: Quantity | None = None
    rate: Rate | None = None

    @property
    def point(self) -> np.ndarray:
        """Each cell's median, or estimate."""
        return self.limits[len(self.limits) // 2]

    @property
    def levels(self) -> list[Levels]:
        """Each of the `cells`."""
        columns = {str(name): column.tolist() for name, column in self.cells.items()}
        return [{name: column[k] for name, column in columns.items()} for k in range(len(self))]

    @property
    def counts_animals(self) -> bool:
        """Whether its values are best written as whole numbers."""
        return self.quantity is None and self.name not in RATIOS

    @property
    def moves(self) -> Self:
        """Without any chances of staying as one was, which are only what the moves leave."""
        rate, cells = self.rate, self.cells
        if rate is None or rate.origin not in cells or rate.target not in cells:
            return self
        return self.where((cells[rate.origin].astype(str) != cells[rate.target].astype(str)).to_numpy())

    def where(self, keep: np.ndarray) -> Self:
        """Some of its rows, by a mask or by their places."""
        cells, draws = self.cells.iloc[keep].reset_index(drop=True), None if self.draws is None else self.draws[:, keep]
        limits, error, notes = self.limits[:, keep], self.error[keep], self.notes[keep]
        return replace(self, cells=cells, limits=limits, error=error, notes=notes, draws=draws)

    def __len__(self) -> int:
        return len(self.cells)


class Tabulator:
    """Makes the tables of one result or of an average, and keeps those that a report reads often.
    """

    def __init__(self, source: Result | Averaged) -> None:
        self.source = source
        self.averaged: Averaged = alone(source) if isinstance(source, Result) else source

    @property
    def study(self) -> Tables:
        """That of every model."""
        return self.source.members[0].spec.study

    @property
    def has_draws(self) -> bool:
        """Whether its estimates are medians of a posterior."""
        return self.averaged.has_draws

    @cached_property
    def typical(self) -> dict[str, Tidy]:
        """All that a summary lists but coefficients, by name: with random effects at zero, as in a
        typical season.
        """
        rates = [self._typical_rate(name) for name in self.averaged.shared_rates()]
        derived = self.source.members[0].likelihood.derived
        others = [self._tidy(quantity, derived[quantity.name].info) for quantity in self.averaged.shared_derived()]
        return {one.name: one for one in (*self._numbers(), *rates, *others) if len(one)}

    @cached_property
    def seasonal(self) -> dict[str, Tidy]:
        """Season by season, for the rates that vary so and whose `typical` table does not show it.
        """
        hiding = [one.name for one in self.typical.values() if one.rate and "season" not in one.cells]
        return {name: self.at(name, seasons) for name in hiding if (seasons := self._seasons(name))}

    def table(self, name: str | None, typical: bool, variables: Mapping[str, object]) -> pd.DataFrame:
        """What a user gets: the table of one quantity, or without a `name` all of them."""
        if name is None and variables:
            raise InputError(f"Name the rate that {listing(variables)} is for, as in table('survival', ...).")
        if name is None:
            return self.stacked(typical)
        rates = dict.fromkeys(name for rates in self.averaged.models.values() for name in rates)
        if name in self.typical and not variables:
            return self.frame(self.typical[name] if typical else self.seasonal.get(name, self.typical[name]))
        if name in self.typical and name not in rates:
            raise InputError(f"{name} is no rate, so it takes no variables. Choose among the rows of its table.")
        if name not in rates:
            raise unknown("rate", name, dict.fromkeys([*self.typical, *rates]))
        given = {key: np.array(value if is_many(value) else [value], object) for key, value in variables.items()}
        return self.frame(self.at(name, given if typical else {**self._seasons(name, given), **given}))

    def stacked(self, typical: bool = False) -> pd.DataFrame:
        """Every table, one below another. A row without a season is for a typical one."""
        names = [(name, kind) for name in self.typical for kind in (self.typical, {} if typical else self.seasonal)]
        frames = [self.frame(kind[name]).assign(quantity=name) for name, kind in names if name in kind]
        variables = list(dict.fromkeys(name for frame in frames for name in frame if name not in _OWN_COLUMNS))
        whole = pd.concat([frame.astype({name: object for name in variables if name in frame}) for frame in frames])
        values = [name for name in frames[0] if name not in ("quantity", *variables)]
        stacked = whole[["quantity", *variables, *values]].reset_index(drop=True)
        return stacked.astype({name: _with_gaps(stacked[name]) for name in variables})

    def frame(self, tidy: Tidy) -> pd.DataFrame:
        """With the variables that follow from the others, such as a season's covariates."""
        cells = _unpacked(tidy.cells).assign(**_implied(tidy))
        point, error = ("median", "sd") if self.has_draws else ("estimate", "se")
        values = {point: tidy.point, error: tidy.error, "lower": tidy.limits[0], "upper": tidy.limits[-1]}
        frame = cells.rename(columns={name: f"own_{name}" for name in _OWN_COLUMNS}).assign(**values, note=tidy.notes)
        return frame.assign(data="simulated") if self.study.simulated else frame

    def at(self, name: str, given: Mapping[str, Sized]) -> Tidy:
        """A rate at the `given` values of some variables, in the cells that an animal could be in.
        """
        rate = in_each(self.averaged.models, name)[0]
        tidy = replace(self._tidy(self.averaged.listed_rate(name, given), rate.info), rate=rate)
        tidy = tidy.where(occupied(self.rates(name), tidy.cells))
        fixed_by_user = np.isin(tidy.point, np.array([cell["value"] for cell in rate.settings.fixed], float))
        return tidy.where(fixed_by_user | ~((tidy.notes == FIXED) & np.isin(tidy.point, (0, 1))))

    def _typical_rate(self, name: str) -> Tidy:
        """A rate with a trend has no typical season."""
        has_trend = any("trend" in rate.variables.sources(rate.fixed_needs) for rate in self.rates(name))
        return self.at(name, self._seasons(name) if has_trend else {})

    def rates(self, name: str) -> list[Rate]:
        """The rate of this name in each model."""
        return in_each(self.averaged.models, name)

    def _seasons(self, name: str, given: Mapping[str, Sized] | None = None) -> dict[str, Sized]:
        """Those in which a rate applies, if it varies with them in any way that the `given`
        variables leave open.
        """
        for rate in self.rates(name):
            left_open = [one for one in rate.needs if not rate.variables.derivable(one, given or {})]
            if "season" in rate.variables.roots(left_open) and not rate.cells.empty:
                return {"season": list(levels_in(rate, "season"))}
        return {}

    def _tidy(self, quantity: Quantity, info: RateInfo) -> Tidy:
        estimated = self.averaged.estimated(quantity)
        notes = self._notes(quantity, estimated)
        cells, limits, error, _, draws = estimated
        return Tidy(quantity.name, info, cells, limits, error, notes, draws, quantity)

    def _notes(self, quantity: Quantity, estimated: Estimated) -> np.ndarray:
        """Draws do not show by themselves that they are confounded, or the prior's."""
        notes = estimated.notes
        for result, function in self.averaged.weighty(
            zip(self.averaged.results.values(), quantity.functions, strict=True)
        ):
            if isinstance(result, Posterior) and len(notes):
                values = partial(_values, function, estimated.cells)
                is_prior = little_learnt(result, values, quantity.bounds, result.likelihood.rates.get(quantity.name))
                notes = np.where(is_prior & (notes == ""), PRIOR, notes)
                notes = np.where(result.redundancy.moves(values), CONFOUNDED, notes)
        return notes

    def _numbers(self) -> list[Tidy]:
        if not self.source.members[0].likelihood.captured:
            return []
        summary = self.source.summary()
        weighty = self.averaged.weighty(self.averaged.results.values())
        confounded = {cell.label for result in weighty for cell in result.redundancy.counts}
        # or else one that is withheld would have no row
        quantiles = self.source.number_quantiles().fillna(np.inf)
        listed = [cell for cell in numbers.cells(quantiles, "quantile") if cell.label in summary.index]
        found = []
        for name, own in groupby(listed, key=lambda cell: cell.name):
            cells = list(own)
            labels, limits = [cell.label for cell in cells], np.array([cell.values for cell in cells]).T
            notes = np.where(np.isin(labels, list(confounded)), CONFOUNDED, summary.loc[labels].get("note", ""))
            error = summary.loc[labels, "sd" if self.has_draws else "se"].to_numpy(float)
            levels = pd.DataFrame([cell.levels for cell in cells], range(len(cells)))
            info = _OF_NUMBERS.get(name, RateInfo())
            found.append(Tidy(name, info, levels, np.where(np.isinf(limits), np.nan, limits), error, notes))
        return found


def _values(function: Function, cells: pd.DataFrame, theta: Numbers) -> np.ndarray:
    return in_cells(function(theta), cells)


def _with_gaps(column: pd.Series) -> str:
    """The type that holds a variable which only some rows have."""
    kind = pd.api.types.infer_dtype(column)
    return {"integer": "Int64", "floating": "float", "mixed-integer-float": "float", "string": "str"}.get(
        kind, "object"
    )


def _implied(tidy: Tidy) -> dict[str, np.ndarray]:
    """The rate's variables that follow from the age or season of each row."""
    if tidy.rate is None:
        return {}
    variables, given = tidy.rate.variables, tidy.cells[[name for name in ("age", "season") if name in tidy.cells]]
    needs = [name for name in tidy.rate.fixed_needs if name not in (*tidy.cells, "trend")]
    names = [name for name in needs if variables.derivable(name, given.columns)]
    added = variables.add(given, names)
    return {
        name: pd.to_numeric(added[name], downcast="integer").to_numpy()
        if added[name].dtype == float
        else np.asarray(added[name])
        for name in names
    }


def _unpacked(cells: pd.DataFrame) -> pd.DataFrame:
    """A derived quantity has one dimension, which may stand for several variables, as "sex, site"
    does.
    """
    if cells.shape[1] != 1 or len(names := str(cells.columns[0]).split(", ")) == 1:
        return cells
    split = cells.iloc[:, 0].str.split(", ", expand=True)
    return split.set_axis(names, axis=1) if split.shape[1] == len(names) else cells
