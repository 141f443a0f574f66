"""What differs and what trends in a rate. docs/results.md says when a pattern counts as clear."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, pairwise
from math import comb
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from resight.results.compare.averaging import Function, Quantity
from resight.results.tables.changes import changes
from resight.results.compare.common_grid import in_cells
from resight.results.tables.tidy import Levels, Tabulator, Tidy
from resight.formula.priors.parameters import REAL
from resight.formula.rates.rate import Rate
from resight.inference.result import QUANTILES
from resight.model.layout import Numbers

# Between two levels of a factor; between two places on a scale; from end to end of a scale; or a
# slope over seasons.
type Kind = Literal["difference", "stretch", "whole", "trend"]

_MOST_LEVELS = 6  # of a variable whose levels are compared pair by pair
_ROUNDING = 1e-9
_POINTS = 7  # along a covariate
_STEADY_BY_CHANCE = 4  # so few values often fall in order with no cause

# The chance of a false finding, for all the comparisons by one variable together. The findings try
# two or three variables of the rates, so that a study with nothing in it has a false one about once
# in twenty.
_ERROR_RATE = 0.02
_ERROR_RATE_OF_NUMBERS = 0.05  # whose margin also allows for the most that chance could do


class Pattern(NamedTuple):
    """The rate at the `end` less that at the `start`, which are two levels of a `variable`; or its
    change a season.

    It holds `among` these levels of the other variables, and `is_mean` over any that have many.
    """

    kind: Kind
    variable: str
    among: Levels
    start: object
    end: object
    point: float
    interval: tuple[float, float]
    is_clear: bool
    is_mean: bool = False


@dataclass(frozen=True)
class _Line:
    """A rate at each of the `levels` of one variable.

    `weights` is (levels, cells), and picks or averages cells.
    """

    tabulator: Tabulator
    tidy: Tidy
    variable: str
    among: Levels
    levels: list[Any]
    weights: np.ndarray

    def between(self, kind: Kind, pairs: Sequence[tuple[int, int]], looks: int) -> list[Pattern]:
        """The differences of some pairs of levels, as so many `looks` at the data in all."""
        limits = self.limits_of(np.array([self.weights[b] - self.weights[a] for a, b in pairs]))
        return [
            self.pattern(kind, self.levels[a], self.levels[b], own, _margin(own, _level(looks)))
            for (a, b), own in zip(pairs, limits.T, strict=True)
        ]

    def limits_of(self, sums: np.ndarray) -> np.ndarray:
        """The `QUANTILES` of some weighted `sums` of the cells, which are given as (sums, cells).
        """
        if self.tidy.draws is not None:
            return np.quantile(self.tidy.draws @ sums.T, QUANTILES, axis=0)
        assert self.tidy.quantity
        functions = [partial(_summed, one, self.tidy.cells, sums) for one in self.tidy.quantity.functions]
        return self.tabulator.averaged.estimated(Quantity(self.tidy.name, functions, REAL)).limits

    def pattern(self, kind: Kind, start: object, end: object, limits: np.ndarray, margin: float) -> Pattern:
        """It is clear if it is further than this `margin` from zero."""
        lower, _, point, _, upper = limits.tolist()
        is_clear, is_mean = bool(abs(point) > margin + _ROUNDING), bool(self.weights.max() < 1)
        return Pattern(kind, self.variable, self.among, start, end, point, (lower, upper), is_clear, is_mean)


def patterns(tabulator: Tabulator, name: str) -> list[Pattern]:
    """By each variable of a rate, a derived quantity or a number of animals, and then over the
    seasons.
    """
    typical, found = tabulator.typical[name], list[Pattern]()
    if typical.quantity is None:
        return _of_numbers(tabulator, _ordinary(typical))
    # a population's path, which may well turn
    if typical.rate is None and "season" in typical.cells:
        return _by(tabulator, typical, "season")
    rates = tabulator.rates(name) if typical.rate else []
    for variable in _telling(tabulator, typical, rates):
        is_held = typical.cells[variable].nunique() == 1 and len(along := _range_of(rates, variable))
        found += _by(tabulator, tabulator.at(name, {variable: along}) if is_held else typical, variable)
    if "season" in typical.cells or any("season" in rate.needs for rate in rates):
        lines = list(_lines(tabulator, tabulator.seasonal.get(name, typical), "season"))
        found += [_trend(line, len(lines), "season" in typical.cells) for line in lines if len(line.levels) > 2]
    return found


def is_left_out_by_some(tabulator: Tabulator, tidy: Tidy, variable: str) -> bool:
    """Whether a model of an average holds a rate constant in this variable, and so draws each
    difference to zero.
    """
    rates = tabulator.averaged.weighty(tabulator.rates(tidy.name)) if tidy.rate else []
    return len({variable in (*rate.needs, *rate.roots) for rate in rates}) > 1


def _telling(tabulator: Tabulator, tidy: Tidy, rates: Sequence[Rate]) -> list[str]:
    """Not hidden classes, which are put in order by how they differ; nor where a move starts and
    ends.
    """
    hidden = {one.factor.name for member in tabulator.source.members for one in member.likelihood.classes}
    barred = {"season", *(name for rate in rates for name in (rate.origin, rate.target))}
    barred |= {name for rate in rates for name in rate.needs if rate.variables.roots([name]) & hidden}
    return [str(name) for name in tidy.cells if name not in barred]


def _range_of(rates: Sequence[Rate], variable: str) -> np.ndarray:
    """Even steps over the values of a covariate, which a table has only at its mean."""
    for rate in rates:
        if variable in (*rate.variables.sources(rate.fixed_needs), *rate.fixed_needs) and rate.is_graded(variable, 1):
            values = rate.variables.add(rate.cells, [variable])[variable]
            return np.linspace(values.min(), values.max(), _POINTS)
    return np.zeros(0)


def _by(tabulator: Tabulator, tidy: Tidy, variable: str) -> list[Pattern]:
    column, lines = tidy.cells[variable], list(_lines(tabulator, tidy, variable))
    if _is_graded(column):
        return [one for line in lines for one in _course(line, len(lines))]
    if column.nunique() > _MOST_LEVELS:
        return []
    pairs = [list(combinations(range(len(line.levels)), 2)) for line in lines]
    looks = sum(map(len, pairs))
    return [one for line, own in zip(lines, pairs, strict=True) for one in line.between("difference", own, looks)]


def _is_graded(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and column.nunique() > 2


def _course(line: _Line, lines: int) -> list[Pattern]:
    """The whole, if it clearly goes one way in both its halves.

    Or else each turn to the next; or else its two ends.

    The turns are chosen from the data, so each stretch counts as a look at every pair of values
    that could differ.
    """
    lower, _, point, _, upper = line.tidy.limits @ line.weights.T
    last = len(point) - 1
    middle = len(point) // 2
    distinct_values = len(np.unique(point))
    every_pair = lines * comb(distinct_values, 2)
    is_steady = (np.diff(point) >= 0).all() or (np.diff(point) <= 0).all()
    looks = lines if is_steady and distinct_values > _STEADY_BY_CHANCE else every_pair

    ends, *halves = line.between("stretch", [(0, last), (0, middle), (middle, last)], looks)
    if is_steady and ends.is_clear and all(one.is_clear for one in halves):
        return [ends._replace(kind="whole")]
    turns = list(pairwise(_turns(lower, upper)))
    stretches = line.between("stretch", turns, every_pair) if turns else []
    return stretches if any(one.is_clear for one in stretches) else [ends]


def _turns(lower: np.ndarray, upper: np.ndarray) -> list[int]:
    """The places that are most surely high and most surely low; and beyond each, the one that is
    most unlike it.

    The estimates themselves would not do, since the least certain are often the most extreme.
    """
    peak, trough = int(lower.argmax()), int(upper.argmin())
    if peak == trough:  # every other interval holds this one
        return [peak]
    (first, before), (last, after) = sorted([(peak, -upper), (trough, lower)], key=lambda pair: pair[0])
    return sorted({int(before[: first + 1].argmax()), first, last, last + int(after[last:].argmax())})


def _of_numbers(tabulator: Tabulator, tidy: Tidy) -> list[Pattern]:
    """Compare the last number of animals with the first, and look for a trend.

    Neither is chosen from the data.

    A change must also be more than a stable population makes by chance.
    """
    if len(tidy) < 2:
        return []
    seasons = tidy.cells["season"].tolist()
    line = _Line(tabulator, tidy, "season", {}, seasons, np.eye(len(tidy)))
    contrasts = [line.weights[-1] - line.weights[0]]
    if len(seasons) > 3:  # with fewer, a slope says no more than the two ends
        contrasts.append(_slope_weights(line))
    level = _level(len(contrasts), _ERROR_RATE_OF_NUMBERS)
    limits, by_chance = changes(tabulator, tidy, np.array(contrasts))
    margins = np.hypot([_margin(own, level) for own in limits.T], by_chance * special.ndtri(level))

    found = [line.pattern("stretch", seasons[0], seasons[-1], limits[:, 0], margins[0])]
    if len(contrasts) > 1:
        margin = max(margins[1], _margin_of_scatter(line, level))
        found.append(line.pattern("trend", None, None, limits[:, 1], margin))
    return found


def _trend(line: _Line, looks: int, are_free: bool) -> Pattern:
    """The least-squares slope, which must also stand out from the seasons' scatter about it.

    Where the seasons `are_free`, and no random effect draws them together, that scatter already
    holds their errors.
    """
    limits = line.limits_of(np.array([_slope_weights(line) @ line.weights]))[:, 0]
    own = _margin(limits, _level(looks))
    of_scatter = _margin_of_scatter(line, _level(looks))
    return line.pattern("trend", None, None, limits, max(own, of_scatter) if are_free else np.hypot(own, of_scatter))


def _slope_weights(line: _Line) -> np.ndarray:
    """Return the weight of each season's value in the least-squares slope."""
    centred = np.array(line.levels) - np.mean(line.levels)
    return centred / (centred @ centred)


def _margin_of_scatter(line: _Line, level: float) -> float:
    """Return the slope that Student's t allows to values that only scatter as these do about their
    line.
    """
    weights = _slope_weights(line)
    values = line.weights @ line.tidy.point
    residuals = values - values.mean() - (weights @ values) * (np.array(line.levels) - np.mean(line.levels))
    degrees_of_freedom = len(values) - 2
    error = np.sqrt(residuals @ residuals / degrees_of_freedom * (weights @ weights))
    return float(error * special.stdtrit(degrees_of_freedom, level))


def _level(looks: int, error_rate: float = _ERROR_RATE) -> float:
    """Return the quantile at which to judge each of so many looks, by Bonferroni's rule."""
    return 1 - error_rate / 2 / looks


def _margin(limits: np.ndarray, level: float) -> float:
    """Return the side of the interval that faces zero, widened to this quantile."""
    lower, _, point, _, upper = limits
    return float((point - lower if point > 0 else upper - point) * special.ndtri(level) / special.ndtri(0.975))


def _summed(function: Function, cells: pd.DataFrame, sums: np.ndarray, theta: Numbers) -> xr.DataArray:
    return xr.DataArray(in_cells(function(theta), cells) @ sums.T, {"sum": np.arange(len(sums))}, ("draw", "sum"))


def _ordinary(tidy: Tidy) -> Tidy:
    return tidy.where(tidy.notes == "").moves


def _lines(tabulator: Tabulator, table: Tidy, variable: str) -> Iterator[_Line]:
    """One for each combination of the other variables that have few levels.

    Over those that have many it is a mean, weighted by precision, of the cells that every level
    has. Where the levels share none, as when no season had animals of every age, it takes the most
    levels that do share one.
    """
    tidy = _ordinary(table)
    others = [name for name in tidy.cells if name != variable and table.cells[name].nunique() > 1]
    pooled = [name for name in others if name == "season" or table.cells[name].nunique() > _MOST_LEVELS]
    apart = [name for name in others if name not in pooled]
    places: dict[tuple[object, ...], dict[Any, dict[tuple[object, ...], int]]] = {}
    for k, cell in enumerate(tidy.levels):
        by_level = places.setdefault(tuple(cell[name] for name in apart), {})
        by_level.setdefault(cell[variable], {})[tuple(cell[name] for name in pooled)] = k

    for key, by_level in places.items():
        levels = sorted(by_level) if _is_graded(table.cells[variable]) else list(by_level)
        ((widest, _),) = Counter(one for own in by_level.values() for one in own).most_common(1)
        levels = [level for level in levels if widest in by_level[level]]
        shared = [one for one in by_level[levels[0]] if all(one in by_level[level] for level in levels)]
        if len(levels) > 1:
            cells = np.array([[by_level[level][one] for one in shared] for level in levels])
            precision, weights = 1 / (tidy.error[cells] ** 2).sum(0), np.zeros((len(levels), len(tidy)))
            np.put_along_axis(weights, cells, precision / precision.sum(), axis=1)
            # or else the formula allows no change in this group
            if np.ptp(weights @ tidy.point) > _ROUNDING:
                yield _Line(tabulator, tidy, variable, dict(zip(apart, key, strict=True)), levels, weights)
