"""Figures of what lies ahead: a projection, and the designs of a study."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from resight.errors import unknown
from resight.inference.result import QUANTILES
from resight.report.plots import style
from resight.report.plots.canvas import Where, panels

_MEASURES = {
    "power": "Power",
    "sd": "Standard deviation",
    "bias": "Bias",
    "coverage": "Coverage of 95% intervals",
    "width": "Width of 95% intervals",
}


def plot_projection(projection: xr.Dataset, ax: Where = None) -> Figure:
    """The number of females by year, under each bycatch."""
    with panels(ax, height=2.3) as canvas:
        (axes,), handles = canvas.axes, {}
        for deaths, look in zip(
            projection["bycatch"].values, style.looks(projection.sizes["bycatch"]), strict=True
        ):
            one = projection.sel(bycatch=deaths)
            label = (
                f"{deaths:g} deaths a year: {one['chance_of_decline'].item():.0%} chance of decline"
            )
            females = one["females"].quantile(QUANTILES, "draw").values
            handles[label] = style.bands(axes, one["year"].values, females, look)
        axes.set(xlabel="Years ahead", ylabel="Females aged 1 and over", ylim=(0, None))
        if "without" in projection.attrs:
            axes.set_title(f"Without deaths of {projection.attrs['without']}")
        style.whole_numbers(axes)
        canvas.legend(handles)
        simulated, survival = (
            projection.attrs["data"] == "simulated",
            projection.attrs.get("survival", "apparent"),
        )
        return canvas.finish(
            simulated, "Median, 50% and 95% intervals.", f"Survival is {survival}."
        )


def plot_design(
    table: pd.DataFrame, quantity: str | None, measure: str | None, ax: Where
) -> Figure:
    """One measure of one quantity against the number tagged.

    By default, the power to find the first effect.
    """
    quantities = table.index.unique("quantity")
    quantity = quantity or next(
        iter(table["power"].dropna().index.unique("quantity")), quantities[0]
    )
    if quantity not in quantities:
        raise unknown("quantity", quantity, quantities)
    rows = table.xs(quantity, level="quantity").sort_index().reset_index()
    measure = measure or ("power" if rows["power"].notna().any() else "sd")
    if measure not in _MEASURES:
        raise unknown("measure", measure, _MEASURES)

    with panels(ax, height=2.2) as canvas:
        (axes,), handles, groups = canvas.axes, {}, rows.groupby(["years", "effort"])
        for ((years, effort), group), look in zip(groups, style.looks(len(groups)), strict=True):
            label = (
                f"{years} years, effort × {effort:g}"
                if rows["effort"].nunique() > 1
                else f"{years} years"
            )
            handles[label] = axes.errorbar(
                group["tagged"],
                group[measure],
                1.96 * group[f"{measure}_mcse"],
                elinewidth=0.7,
                color=look.colour,
                marker=look.marker,
                linestyle=look.dashes,
            )
        canvas.record(dict(rows[["tagged", "years", "effort", measure, f"{measure}_mcse"]].items()))
        axes.set(xlabel="Animals tagged a season", ylabel=_MEASURES[measure], title=quantity)
        axes.set_ylim(
            None if measure == "bias" else 0, 1.02 if measure in ("power", "coverage") else None
        )
        axes.grid(axis="y")
        canvas.legend(handles)
        notes = ["Bars: 95% Monte Carlo intervals."]
        if failed := rows["failed"].sum():
            notes.append(f"{failed} refits failed.")
        return canvas.finish(True, *notes)
