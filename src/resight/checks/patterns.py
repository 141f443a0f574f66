"""What differs and what trends in a rate. docs/results.md says when a pattern counts as clear."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from resight.checks.averaging import Function, Quantity
from resight.checks.common_grid import in_cells
from resight.checks.tidy import Levels, Tabulator, Tidy
from resight.formula.priors import REAL
from resight.formula.rates import Rate
from resight.inference.result import QUANTILES
from resight.likelihood.layout import Numbers

_MOST_LEVELS = 6  # of a variable whose levels are compared pair by pair
_POINTS = 7  # along a covariate
_ERROR_RATE = 0.05  # for all the comparisons of one variable together


class Pattern(NamedTuple):
    """The rate at the `end` less that at the `start`, as two levels of a `variable`; or without them, its yearly trend.

    Attributes
    ----------
    among
        The levels of the other variables. It is a mean over any that have many.
    is_graded
        Whether the two levels lie on a scale, as ages do.
    limits
        Its `QUANTILES`.
    """

    variable: str
    among: Levels
    start: object
    end: object
    is_graded: bool
    limits: np.ndarray
    is_clear: bool

    @property
    def point(self) -> float:
        """Its median, or estimate."""
        return float(self.limits[len(self.limits) // 2])

    @property
    def is_trend(self) -> bool:
        """Whether it is a slope over the seasons."""
        return self.start is None


class _Line(NamedTuple):
    """A rate at each of the `levels` of one variable. `weights` is (levels, cells), and picks or averages cells."""

    among: Levels
    levels: list[object]
    weights: np.ndarray


class _Question(NamedTuple):
    among: Levels
    start: object
    end: object
    weights: np.ndarray  # (cells,)
    scatter: float = 0.0  # the standard error that the seasons' spread about a trend would give it
    spare: int = 1  # the degrees of freedom of that


def patterns(tabulator: Tabulator, name: str) -> list[Pattern]:
    """By each variable of a rate or a derived quantity, and then over the seasons."""
    typical, found = tabulator.typical[name], list[Pattern]()
    if typical.quantity is None:
        return _of_numbers(_ordinary(typical))
    if typical.rate is None and "season" in typical.cells:  # a population's path, which may well turn
        return _by(tabulator, typical, "season")
    rates = tabulator.rates(name) if typical.rate else []
    for variable in _telling(tabulator, typical):
        is_held = typical.cells[variable].nunique() == 1 and len(along := _range_of(rates, variable))
        found += _by(tabulator, tabulator.at(name, {variable: along}) if is_held else typical, variable)
    if "season" in typical.cells:
        found += _over_seasons(tabulator, typical, are_free=True)
    elif any("season" in rate.needs for rate in rates):
        found += _over_seasons(tabulator, tabulator.seasonal[name], are_free=False)
    return found


def _telling(tabulator: Tabulator, tidy: Tidy) -> list[str]:
    """Not hidden classes, which are put in order by how they differ; nor where a move starts and ends."""
    barred = {"season", *(one.factor.name for member in tabulator.source.members for one in member.likelihood.classes)}
    for rate in tabulator.rates(tidy.name) if tidy.rate else ():
        made_of_classes = {name for name in rate.needs if rate.variables.roots([name]) & (barred - {"season"})}
        barred |= made_of_classes | {name for name in (rate.origin, rate.target) if name}
    return [str(name) for name in tidy.cells if name not in barred]


def _range_of(rates: Sequence[Rate], variable: str) -> np.ndarray:
    """Even steps over the values of a covariate, which a table has only at its mean."""
    for rate in rates:
        if variable in (*rate.variables.sources(rate.fixed_needs), *rate.fixed_needs) and rate.is_graded(variable, 1):
            values = rate.variables.add(rate.cells, [variable])[variable]
            return np.linspace(values.min(), values.max(), _POINTS)
    return np.zeros(0)


def _is_graded(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and column.nunique() > 2


def _by(tabulator: Tabulator, table: Tidy, variable: str) -> list[Pattern]:
    tidy, is_graded = _ordinary(table), _is_graded(table.cells[variable]) and variable != "cohort"
    if not is_graded and table.cells[variable].nunique() > _MOST_LEVELS:
        return []
    questions, looks = [], 0
    for among, levels, weights in _lines(tidy, variable):
        pairs = list(pairwise(_turns(weights @ tidy.point)) if is_graded else combinations(range(len(levels)), 2))
        questions += [_Question(among, levels[a], levels[b], weights[b] - weights[a]) for a, b in pairs]
        looks += len(levels) if is_graded and len(pairs) > 1 else len(pairs)  # a turn was chosen among all the levels
    return _answered(tabulator, tidy, variable, questions, looks, is_graded, are_free=False)


def _turns(values: np.ndarray) -> list[int]:
    """The first place, those of the greatest and the least value, and the last."""
    return sorted({0, int(values.argmax()), int(values.argmin()), len(values) - 1})


def _of_numbers(tidy: Tidy) -> list[Pattern]:
    """A maximum has no covariance of its numbers of animals, so a change is clear only if the intervals are apart."""
    found, (lower, *_, upper) = [], tidy.limits
    for a, b in pairwise(_turns(tidy.point) if len(tidy) else ()):
        limits = np.where(np.array(QUANTILES) == 0.5, tidy.point[b] - tidy.point[a], np.nan)
        start, end = tidy.cells["season"].iloc[[a, b]].tolist()
        found.append(Pattern("season", {}, start, end, True, limits, lower[b] > upper[a] or upper[b] < lower[a]))
    return found


def _over_seasons(tabulator: Tabulator, table: Tidy, are_free: bool) -> list[Pattern]:
    """The least-squares slope. Seasons `are_free` unless a random effect draws them together."""
    tidy, questions = _ordinary(table), []
    for among, levels, weights in _lines(tidy, "season"):
        if len(levels) > 2:
            years, values = np.array(levels, float) - np.mean(np.array(levels, float)), weights @ tidy.point
            slope = years / (years @ years)
            residuals, spare = values - values.mean() - (slope @ values) * years, len(levels) - 2
            scatter = np.sqrt(residuals @ residuals / spare / (years @ years))
            questions.append(_Question(among, None, None, slope @ weights, scatter, spare))
    return _answered(tabulator, tidy, "season", questions, len(questions), True, are_free)


def _ordinary(tidy: Tidy) -> Tidy:
    """Without the cells that have a note, or in which nothing moves."""
    return moving(tidy.where(tidy.notes == ""))


def moving(tidy: Tidy) -> Tidy:
    """Without the chances of staying as one was, which are only what the moves leave."""
    rate = tidy.rate
    if rate is None or rate.origin not in tidy.cells or rate.target not in tidy.cells:
        return tidy
    return tidy.where((tidy.cells[rate.origin].astype(str) != tidy.cells[rate.target].astype(str)).to_numpy())


def _lines(tidy: Tidy, variable: str) -> Iterator[_Line]:
    """One for each combination of the other variables that have few levels."""
    others = [name for name in tidy.cells if name != variable and tidy.cells[name].nunique() > 1]
    pooled = [name for name in others if name == "season" or tidy.cells[name].nunique() > _MOST_LEVELS]
    apart = [name for name in others if name not in pooled]
    places: dict[tuple[object, ...], dict[object, dict[tuple[object, ...], int]]] = {}
    for k, cell in enumerate(tidy.levels):
        by_level = places.setdefault(tuple(cell[name] for name in apart), {})
        by_level.setdefault(cell[variable], {})[tuple(cell[name] for name in pooled)] = k
    for key, by_level in places.items():
        shared = set.intersection(*map(set, by_level.values()))  # so that like is set against like
        if len(by_level) > 1 and shared:
            levels = sorted(by_level, key=float) if _is_graded(tidy.cells[variable]) else list(by_level)  # type: ignore[arg-type]
            weights = np.zeros((len(levels), len(tidy)))
            for row, level in zip(weights, levels, strict=True):
                row[[by_level[level][one] for one in shared]] = 1 / len(shared)
            yield _Line(dict(zip(apart, key, strict=True)), levels, weights)


def _answered(
    tabulator: Tabulator,
    tidy: Tidy,
    variable: str,
    questions: Sequence[_Question],
    looks: int,
    is_graded: bool,
    are_free: bool,
) -> list[Pattern]:
    if not questions:
        return []
    assert tidy.quantity
    weights = np.array([one.weights for one in questions])
    functions = [partial(_sums, function, tidy.cells, weights) for function in tidy.quantity.functions]
    estimated = tabulator.averaged.estimated(Quantity(tidy.name, functions, REAL))
    level = 1 - _ERROR_RATE / 2 / looks
    return [
        Pattern(variable, one.among, one.start, one.end, is_graded, limits, _is_clear(one, limits, level, are_free))
        for one, limits in zip(questions, estimated.limits.T, strict=True)
    ]


def _sums(function: Function, cells: pd.DataFrame, weights: np.ndarray, theta: Numbers) -> xr.DataArray:
    values = in_cells(function(theta), cells) @ weights.T
    return xr.DataArray(values, {"question": np.arange(len(weights))}, ("draw", "question"))


def _is_clear(question: _Question, limits: np.ndarray, level: float, are_free: bool) -> bool:
    """Whether zero lies beyond the interval, once that is widened to this one-sided `level`.

    A trend must also stand out from the seasons' scatter. That of free seasons already holds their error.
    """
    lower, _, point, _, upper = limits
    towards_zero = point - lower if point > 0 else upper - point
    own = towards_zero * special.ndtri(level) / special.ndtri(0.975)
    of_scatter = question.scatter * special.stdtrit(question.spare, level)
    return bool(abs(point) > max(max(own, of_scatter) if are_free else np.hypot(own, of_scatter), 1e-9))
