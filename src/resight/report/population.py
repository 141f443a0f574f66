"""Figures of counts, projections and study designs."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError, unknown
from resight.formula.priors import POSITIVE
from resight.inference.result import QUANTILES
from resight.report import style

_MEASURES = {
    "power": "Power",
    "sd": "Standard deviation",
    "bias": "Bias",
    "coverage": "Coverage of 95% intervals",
    "width": "Width of 95% intervals",
}


def plot_series(results: Mapping[str, Any], name: str, label: str, observed: Any, ax: Any = None) -> Any:
    """A derived quantity by season, through the points that `observed(model)` gives."""
    first = next(iter(results.values()))
    with style.canvas(ax, height=2.2) as canvas:
        (axes,), handles = canvas.axes, {}
        for (title, result), look in zip(results.items(), style.looks(len(results)), strict=True):
            series = result.model._derived()[name]
            handles[title or "Model"] = style.intervals(
                axes, np.array(series.levels), result._spread(series.vector, series.bounds), look, band=True
            )
        seasons = first.model._derived()[name].levels
        handles["Observed"] = axes.plot(seasons, observed(first.model), "o", color="black", markersize=2.5)[0]
        style.label_ticks(axes, seasons, [style.season_name(first.study, season) for season in seasons])
        axes.set(xlabel="Season", ylabel=label, ylim=(0, None))
        canvas.legend(handles)
        return canvas.finish(first.study.simulated, f"{first._point_name}, 50% and 95% intervals of the true value.")


def plot_m_array(results: Mapping[str, Any], ax: Any = None) -> Any:
    first = next(iter(results.values()))
    if any(result.model._m_array is None for result in results.values()):
        raise InputError("A model without an m-array has no such figure.")
    cells = first.model._m_array
    rows = range(min(len(cells.counts), style.MOST_PANELS))
    with style.canvas(ax, len(rows), across=4, height=1.4, sharex=True) as canvas:
        handles = {}
        for k, ((title, result), look) in enumerate(zip(results.items(), style.looks(len(results)), strict=True)):
            model = result.model
            q = result._spread(lambda theta: model._m_array.expected(cells.counts, *model._tagging(theta)), POSITIVE)
            for i, axes in zip(rows, canvas.axes, strict=True):
                handles[title or "Model"] = style.intervals(
                    axes, cells.seasons[i + 1 :] + 0.25 * (k + 1), q[:, i, i:], look
                )
        for i, axes in zip(rows, canvas.axes, strict=True):
            handles["Observed"] = axes.plot(
                cells.seasons[i + 1 :], cells.counts[i, i:], "o", color="black", markersize=2.5
            )[0]
            dropped = " (left out)" * (not cells.kept[i].any())
            axes.set(
                title=f"Last seen {style.season_name(first.study, cells.seasons[i])}{dropped}",
                ylabel="Birds" * (i % 4 == 0),
                xlabel="Next seen" * (i >= len(rows) - 4),
            )
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            style.whole_numbers(axes, 3)
        canvas.legend(handles)
        return canvas.finish(
            first.study.simulated, f"{first._point_name}, 50% and 95% intervals of the expected number."
        )


def plot_projection(projection: xr.Dataset, ax: Any = None) -> Any:
    with style.canvas(ax, height=2.3) as canvas:
        (axes,), handles = canvas.axes, {}
        for deaths, look in zip(projection["bycatch"].values, style.looks(projection.sizes["bycatch"]), strict=True):
            one = projection.sel(bycatch=deaths)
            q = one["females"].quantile(QUANTILES, "draw").values
            handles[f"{deaths:g} deaths a year: {one['chance_of_decline'].item():.0%} chance of decline"] = (
                style.intervals(axes, one["year"].values, q, look, band=True)
            )
        axes.set(xlabel="Years ahead", ylabel="Females aged 1 and over", ylim=(0, None))
        style.whole_numbers(axes)
        canvas.legend(handles)
        return canvas.finish(
            projection.attrs["data"] == "simulated", "Median, 50% and 95% intervals. Survival is apparent."
        )


def plot_design(table: pd.DataFrame, quantity: str | None, measure: str | None, ax: Any) -> Any:
    names = table.index.unique("quantity")
    quantity = quantity or next(iter(table["power"].dropna().index.unique("quantity")), names[0])
    if quantity not in names:
        raise unknown("quantity", quantity, names)
    rows = table.xs(quantity, level="quantity").sort_index().reset_index()
    measure = measure or ("power" if rows["power"].notna().any() else "sd")
    if measure not in _MEASURES:
        raise unknown("measure", measure, _MEASURES)
    with style.canvas(ax, height=2.2) as canvas:
        (axes,), handles, groups = canvas.axes, {}, rows.groupby(["years", "effort"])
        for ((years, effort), group), look in zip(groups, style.looks(len(groups)), strict=True):
            label = f"{years} years" + f", effort × {effort:g}" * (rows["effort"].nunique() > 1)
            handles[label] = axes.errorbar(
                group["tagged"], group[measure], 1.96 * group[f"{measure}_mcse"], elinewidth=0.7, **look
            )
        axes.set(xlabel="Animals tagged a season", ylabel=_MEASURES[measure], title=quantity)
        axes.set_ylim(None if measure == "bias" else 0, 1.02 if measure in ("power", "coverage") else None)
        axes.grid(axis="y")
        canvas.legend(handles)
        failed = f"{rows['failed'].sum()} refits failed." * bool(rows["failed"].any())
        return canvas.finish(True, "Bars: 95% Monte Carlo intervals.", failed)


PENGUIN_FIGURES: dict[str, Any] = {
    "adult_counts": partial(
        plot_series, name="adult_females", label="Adult females", observed=lambda model: np.exp(model._record["adults"])
    ),
    "juvenile_share": partial(
        plot_series,
        name="juvenile_share",
        label="Juvenile share",
        observed=lambda model: np.exp(model._record["share"]),
    ),
    "m_array": plot_m_array,
}
PUP_COUNT_FIGURES: dict[str, Any] = {
    "pup_counts": partial(plot_series, name="pups", label="Pups born", observed=lambda model: model._pups)
}
