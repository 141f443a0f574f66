"""A rate against one of its variables, for one result or for several overlaid.

This file chooses the values, and sorts their other variables into series and panels.
`rate_chart.py` draws them.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from resight.formula.rates.rate import Rate
from resight.inference.mle.optimum import Optimum
from resight.model.predict.grid import is_many
from resight.model.predict.query import Query
from resight.model.predict.rate_set import RateSet
from resight.report.plots.canvas import Undrawable, Where
from resight.report.plots.rate_chart import RateChart, XAxis
from resight.report.plots.rate_values import (
    Plottable,
    common_axis,
    held_values,
    levels_of,
    models_of,
    rate_quantiles,
)
from resight.results.compare.common_grid import rate_in_each
from resight.results.tables.tidy import Levels

# The most series that share a panel by default.
_MAX_SERIES_OF_ONE_VARIABLE = 5
_MAX_SERIES_OF_SEVERAL = 3


def plot_rate(
    results: Mapping[str, Plottable],
    name: str,
    /,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    ax: Where = None,
    new_season: bool = False,
    **chosen: object,
) -> Figure:
    """Draw a rate against the variable `x`. `Fit.plot` documents the options."""
    first = next(iter(results.values()))
    models = models_of(results)
    rates = rate_in_each(models, name)
    x = x or common_axis(models, name)
    rate = next(rate for rate in rates if rate.name == name)
    series_variables = [by] if isinstance(by, str) else list(by or ())

    given = dict(chosen)
    for variable in series_variables:
        if variable not in given and variable != "model":
            given[variable] = _all_levels(rates, variable, default=rate)
    if x and x not in given:
        given[x] = _all_levels(rates, x, default=rate)
    held = held_values(models, name, given)

    values = rate_quantiles(results, name, given | held, new_season=False)
    if rate.target:
        values = _without_certainties(values)
    is_whole_transition = rate.origin in values.dims and x == rate.target
    hides_stays = is_whole_transition and rate.origin not in chosen and x not in chosen
    if hides_stays:
        values = _without_stays(values, rate)
    if values.isnull().all():
        raise Undrawable(
            f"{name} has no estimate to draw: each value is confounded, fixed, or for no animal."
        )
    new_season_values = None
    if new_season:
        new_season_values = rate_quantiles(results, name, given | held, new_season=True)
        if hides_stays:
            new_season_values = _without_stays(new_season_values, rate).reindex_like(values)

    dims = [str(dim) for dim in values.dims if dim not in ("quantile", x) and values.sizes[dim] > 1]
    series_dims = _series_dims(values, dims, rate, series_variables, ax)
    panel_dims = [dim for dim in dims if dim not in series_dims]

    notes = [f"{first.point_name}, 50% and 95% intervals."]
    notes += _notes_on_selection(rate, held, hides_stays)
    shows_seasons = "season" in dims or "season" in given
    if new_season:
        notes.append("Pale bars: 95% for a new season.")
    elif not shows_seasons and any(map(_has_typical_season, models.values(), rates)):
        notes.append("For a typical season.")
    notes += _notes_on_gaps(values, results, rates)

    chart = RateChart(
        study=first.members[0].spec.study,
        rate=rate,
        values=values,
        new_season_values=new_season_values,
        x_axis=XAxis.from_values(values, x),
        panels=_occurring_levels(values, panel_dims),
        series=_occurring_levels(values, series_dims),
        held={key: level for key, level in (chosen | held).items() if not is_many(level)},
    )
    return chart.draw(ax, notes)


def _all_levels(rates: Sequence[Rate], variable: str, default: Rate) -> object:
    """Return the levels of a variable, from the first model whose rate uses it or else has it."""
    for rate in rates:
        if variable in (*rate.all_variables, *rate.base_variables, rate.target):
            return levels_of(rate, variable)
    for rate in rates:
        if variable in rate.cells:
            return levels_of(rate, variable)
    return levels_of(default, variable)


def _without_certainties(values: xr.DataArray) -> xr.DataArray:
    """Blank the transitions that cannot happen, and those that must."""
    is_impossible = (values == 0).all("quantile")
    is_certain = (values == 1).all("quantile")
    return values.where(~(is_impossible | is_certain))


def _without_stays(values: xr.DataArray, rate: Rate) -> xr.DataArray:
    """Drop the probabilities of staying in a state.

    They are near 1, and beside them those of moving would be too small to show their intervals.
    """
    is_move = values[rate.origin].astype(str) != values[rate.target].astype(str)
    return values.where(is_move).dropna(str(rate.target), how="all")


def _series_dims(
    values: xr.DataArray, dims: list[str], rate: Rate, requested: list[str], ax: Where
) -> list[str]:
    """Return the dimensions whose levels share a panel, as its series.

    Unless the user says otherwise, models share a panel. With one model the states do, and so does
    any other variable that leaves few enough series.
    """
    has_one_panel = ax is not None and np.array(ax, dtype=object).size == 1
    if has_one_panel:
        return dims
    if requested:
        return [dim for dim in dims if dim in requested]
    if "model" in dims:
        return ["model"]

    series_dims = ["state"] if "state" in dims else []
    others = [dim for dim in dims if dim != "state"]
    defined_first = sorted(others, key=lambda dim: dim not in rate.variables.definitions)
    for dim in defined_first:
        limit = _MAX_SERIES_OF_SEVERAL if series_dims else _MAX_SERIES_OF_ONE_VARIABLE
        if len(_occurring_levels(values, [*series_dims, dim])) <= limit:
            series_dims.append(dim)
    return series_dims


def _occurring_levels(values: xr.DataArray, dims: list[str]) -> list[Levels]:
    """Return the combinations of the levels of some dimensions that have any value to draw."""
    levels_of_each = [values[dim].values.tolist() for dim in dims]
    occurring = []
    for combination in product(*levels_of_each):
        levels = dict(zip(dims, combination, strict=True))
        if values.sel(levels).notnull().any():
            occurring.append(levels)
    return occurring


def _has_typical_season(rates: RateSet, rate: Rate) -> bool:
    """Return whether a rate varies by season, by a random effect that a prediction leaves out."""
    if "season" not in rate.base_variables:
        return False
    return bool(Query.for_rate(rates, rate.name, {}).left_out)


def _notes_on_selection(rate: Rate, held: Mapping[str, float], hides_stays: bool) -> list[str]:
    """Return the notes on which values of the rate were chosen."""
    notes = []
    if held:
        settings = ", ".join(f"{variable} {value:.4g}" for variable, value in held.items())
        notes.append(f"At {settings}.")
    if hides_stays and rate.timing == "interval":
        notes.append("The rest stay as they were.")
    elif hides_stays:
        notes.append("The rest are recorded rightly.")
    return notes


def _notes_on_gaps(
    values: xr.DataArray, results: Mapping[str, Plottable], rates: Sequence[Rate]
) -> list[str]:
    """Return the notes that explain points without bars, and points that are missing."""
    notes = []
    has_no_width = values.isel(quantile=0) == values.isel(quantile=-1)
    if has_no_width.any():
        notes.append("A point without bars is fixed.")

    confounded_rates = []  # a posterior has values even for these, but a maximum has none
    for result in results.values():
        for member in result.members:
            if isinstance(member, Optimum):
                confounded_rates += [row.rate for row in member.redundancy.rows]
    if values.isnull().any() and any(rate in confounded_rates for rate in rates):
        notes.append("Confounded values are left out.")
    return notes
