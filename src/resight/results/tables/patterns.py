"""The differences and trends in a quantity, which the findings put into words.

A *pattern* is one comparison. The levels that it compares are settled by their order, and never by
the estimates. It is *clear* if its estimate is further from zero than a *margin*: the side of its
interval that faces zero, widened by Bonferroni's rule for the number of comparisons. The manual's
page on results gives the rule for each kind.
"""

from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from resight.formula.rates.rate import Rate
from resight.results.tables.changes import estimate_changes
from resight.results.tables.slices import (
    MAX_FEW_LEVELS,
    ROUNDING_ERROR,
    Slice,
    is_graded,
    ordinary_estimates,
    slices_along,
)
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import Levels, Tidy

type Kind = Literal["difference", "stretch", "whole", "trend"]

_COVARIATE_POINTS = 7
_MAX_MONOTONE_BY_CHANCE = 4  # so few values often fall in order with no cause

# The chance of a false finding, for all the comparisons by one variable together. The findings try
# two or three variables of the rates, so that a study with nothing in it has a false one about once
# in twenty.
_ERROR_RATE = 0.02
# That for numbers of animals is higher, as their margin also allows for the most that chance can
# do.
_ERROR_RATE_OF_NUMBERS = 0.05


class Pattern(NamedTuple):
    """A comparison: a quantity at the `end` less that at the `start`, or its change a season.

    Attributes
    ----------
    kind : str
        "difference" is between two levels of a factor, and "stretch" between two places on a scale.
        "whole" is from end to end of a scale along which the quantity clearly goes one way. "trend"
        is a slope over the seasons.
    variable : str
    among : dict
        The levels of the other variables at which the comparison is made.
    start, end
        Two levels of the variable, or None for a trend.
    point, interval
        The estimate, and its 95% interval.
    is_clear : bool
    is_mean : bool
        Whether the comparison is averaged over other variables that have many levels.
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


def patterns(tabulator: Tabulator, name: str) -> list[Pattern]:
    """Return the comparisons of a rate, a derived quantity or a number of animals.

    Those by each variable come first, and then any trends over the seasons.
    """
    typical = tabulator.typical[name]
    if typical.quantity is None:
        return _changes_in_numbers(tabulator, ordinary_estimates(typical))
    if typical.rate is None and "season" in typical.cells:
        # A derived quantity by season is a population's path, which need not be a straight line.
        return _compare_by(tabulator, typical, "season")

    rates = tabulator.rates(name) if typical.rate else []
    comparisons = []
    for variable in _variables_to_compare(tabulator, typical, rates):
        tidy = _over_range(tabulator, typical, rates, variable)
        comparisons += _compare_by(tabulator, tidy, variable)
    if "season" in typical.cells or any("season" in rate.all_variables for rate in rates):
        comparisons += _trends(tabulator, typical)
    return comparisons


def is_left_out_by_some(tabulator: Tabulator, tidy: Tidy, variable: str) -> bool:
    """Return whether only some of an average's weighty models let a rate depend on a variable.

    The other models then draw each difference towards zero.
    """
    if tidy.rate is None:
        return False
    rates = tabulator.averaged.weighty(tabulator.rates(tidy.name))
    depends_on_variable = [
        variable in rate.all_variables or variable in rate.base_variables for rate in rates
    ]
    return any(depends_on_variable) and not all(depends_on_variable)


def _variables_to_compare(tabulator: Tabulator, tidy: Tidy, rates: Sequence[Rate]) -> list[str]:
    """Return the variables of a table whose levels are worth comparing.

    Hidden classes are not, since they are put in order by how they differ. Nor are the two ends of
    a move. The season has trends instead.
    """
    hidden_factors = set()
    for member in tabulator.source.members:
        hidden_factors |= {classes.factor.name for classes in member.likelihood.hidden_classes}

    excluded: set[str | None] = {"season"}
    for rate in rates:
        excluded |= {rate.origin, rate.target}
        excluded |= {
            name for name in rate.all_variables if rate.variables.base_of([name]) & hidden_factors
        }
    return [name for name in tidy.cells.columns if name not in excluded]


def _over_range(tabulator: Tabulator, typical: Tidy, rates: Sequence[Rate], variable: str) -> Tidy:
    """Return the table in which to compare by a variable.

    That is the typical table, unless it holds the variable at its mean. Then it is a table at even
    steps over the covariate's range.
    """
    if typical.cells[variable].nunique() != 1:
        return typical
    for rate in rates:
        fixed_variables = {
            *rate.variables.expand_definitions(rate.fixed_variables),
            *rate.fixed_variables,
        }
        if variable in fixed_variables and rate.is_continuous(variable, 1):
            values = rate.variables.add_columns(rate.cells, [variable])[variable]
            steps = np.linspace(values.min(), values.max(), _COVARIATE_POINTS)
            return tabulator.at(typical.name, {variable: steps})
    return typical


def _compare_by(tabulator: Tabulator, tidy: Tidy, variable: str) -> list[Pattern]:
    """Return the comparisons by one variable: along a scale, or between each pair of few levels."""
    column = tidy.cells[variable]
    slices = list(slices_along(tabulator, tidy, variable))
    comparisons = []
    if is_graded(column):
        for line in slices:
            comparisons += _compare_along_scale(line, group_count=len(slices))
    elif column.nunique() <= MAX_FEW_LEVELS:
        pair_count = sum(comb(len(line.levels), 2) for line in slices)
        for line in slices:
            pairs = list(combinations(range(len(line.levels)), 2))
            comparisons += _compare_pairs(line, "difference", pairs, pair_count)
    return comparisons


def _compare_along_scale(line: Slice, group_count: int) -> list[Pattern]:
    """Return the comparisons of a scale's first, middle and last levels.

    That is one for the whole scale, if the quantity clearly goes one way in both its halves. It is
    the two halves, if either shows a change that the ends do not. Otherwise it is the two ends.
    """
    limits = line.tidy.limits @ line.weights.T
    values = limits[len(limits) // 2]
    middle = len(values) // 2
    last = len(values) - 1
    half_pairs = [(0, middle), (middle, last)]

    # Many values in order count as one comparison. Otherwise every pair that could differ counts.
    steps = np.diff(values)
    is_monotone = (steps >= 0).all() or (steps <= 0).all()
    distinct_count = len(np.unique(values))
    pair_count = group_count * comb(distinct_count, 2)
    if is_monotone and distinct_count > _MAX_MONOTONE_BY_CHANCE:
        comparison_count = group_count
    else:
        comparison_count = pair_count

    ends, *halves = _compare_pairs(line, "stretch", [(0, last), *half_pairs], comparison_count)
    if is_monotone and ends.is_clear and all(half.is_clear for half in halves):
        return [ends._replace(kind="whole")]

    halves = _compare_pairs(line, "stretch", half_pairs, pair_count)
    for half in halves:
        is_shown_by_ends = ends.is_clear and np.sign(ends.point) == np.sign(half.point)
        if half.is_clear and not is_shown_by_ends:
            return halves
    return [ends]


def _compare_pairs(
    line: Slice, kind: Kind, pairs: Sequence[tuple[int, int]], comparison_count: int
) -> list[Pattern]:
    """Return the differences between pairs of a slice's levels, which are given by position."""
    contrasts = np.array([line.weights[end] - line.weights[start] for start, end in pairs])
    limits_by_pair = line.contrast_limits(contrasts).T
    quantile = _bonferroni_quantile(comparison_count)
    differences = []
    for (start, end), limits in zip(pairs, limits_by_pair, strict=True):
        margin = _margin(limits, quantile)
        pattern = _pattern(line, kind, limits, margin, line.levels[start], line.levels[end])
        differences.append(pattern)
    return differences


def _trends(tabulator: Tabulator, typical: Tidy) -> list[Pattern]:
    """Return the least-squares slope over the seasons in each group that has three or more.

    A slope must stand out from its own error, and from the seasons' scatter about it. Where the
    seasons are fixed effects, which nothing draws together, that scatter already holds their
    errors.
    """
    tidy = tabulator.seasonal.get(typical.name, typical)
    seasons_are_fixed = "season" in typical.cells
    slices = list(slices_along(tabulator, tidy, "season"))
    trends = []
    for line in slices:
        if len(line.levels) < 3:
            continue
        slope = _slope_weights(line) @ line.weights
        limits = line.contrast_limits(np.array([slope]))[:, 0]
        quantile = _bonferroni_quantile(len(slices))
        error_margin = _margin(limits, quantile)
        scatter_margin = _scatter_margin(line, quantile)
        if seasons_are_fixed:
            margin = max(error_margin, scatter_margin)
        else:
            margin = np.hypot(error_margin, scatter_margin)
        trends.append(_pattern(line, "trend", limits, margin))
    return trends


def _changes_in_numbers(tabulator: Tabulator, tidy: Tidy) -> list[Pattern]:
    """Return the last number of animals less the first, and the trend in the numbers.

    A change must also be more than a stable population makes by chance.
    """
    if len(tidy) < 2:
        return []
    seasons = tidy.cells["season"].tolist()
    line = Slice(tabulator, tidy, "season", group={}, levels=seasons, weights=np.eye(len(tidy)))
    contrasts = [line.weights[-1] - line.weights[0]]
    has_trend = len(seasons) > 3  # with fewer seasons, a slope says no more than the two ends
    if has_trend:
        contrasts.append(_slope_weights(line))

    quantile = _bonferroni_quantile(len(contrasts), _ERROR_RATE_OF_NUMBERS)
    changes = estimate_changes(tabulator, tidy, np.array(contrasts))
    limits_by_contrast = changes.limits.T
    error_margins = [_margin(limits, quantile) for limits in limits_by_contrast]
    chance_margins = changes.chance_sd * special.ndtri(quantile)
    margins = np.hypot(error_margins, chance_margins)

    ends = _pattern(line, "stretch", limits_by_contrast[0], margins[0], seasons[0], seasons[-1])
    if not has_trend:
        return [ends]
    trend_margin = max(margins[1], _scatter_margin(line, quantile))
    return [ends, _pattern(line, "trend", limits_by_contrast[1], trend_margin)]


def _pattern(
    line: Slice,
    kind: Kind,
    limits: np.ndarray,
    margin: float,
    start: object = None,
    end: object = None,
) -> Pattern:
    """Return a comparison with these `QUANTILES`, which is clear if it is beyond the margin."""
    lower, _, point, _, upper = limits.tolist()
    return Pattern(
        kind=kind,
        variable=line.variable,
        among=line.group,
        start=start,
        end=end,
        point=point,
        interval=(lower, upper),
        is_clear=bool(abs(point) > margin + ROUNDING_ERROR),
        is_mean=line.is_mean,
    )


def _centred_seasons(line: Slice) -> np.ndarray:
    return np.array(line.levels) - np.mean(line.levels)


def _slope_weights(line: Slice) -> np.ndarray:
    """Return the weight of each season's value in the least-squares slope."""
    seasons = _centred_seasons(line)
    return seasons / (seasons @ seasons)


def _scatter_margin(line: Slice, quantile: float) -> float:
    """Return the slope that Student's t allows, given the values' scatter about their line."""
    weights = _slope_weights(line)
    values = line.weights @ line.tidy.point
    slope = weights @ values
    residuals = values - values.mean() - slope * _centred_seasons(line)
    degrees_of_freedom = len(values) - 2
    residual_variance = residuals @ residuals / degrees_of_freedom
    standard_error = np.sqrt(residual_variance * (weights @ weights))
    return float(standard_error * special.stdtrit(degrees_of_freedom, quantile))


def _bonferroni_quantile(comparison_count: int, error_rate: float = _ERROR_RATE) -> float:
    """Return the quantile at which to judge each of so many two-sided comparisons."""
    return 1 - error_rate / 2 / comparison_count


def _margin(limits: np.ndarray, quantile: float) -> float:
    """Return the side of a 95% interval that faces zero, widened to this quantile of a normal."""
    lower, _, point, _, upper = limits
    side = point - lower if point > 0 else upper - point
    return float(side * special.ndtri(quantile) / special.ndtri(0.975))
