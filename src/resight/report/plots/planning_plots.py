"""Figures of what lies ahead: a population projection, and a design study."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from resight.errors import unknown
from resight.inference.result import QUANTILES
from resight.report.plots import style
from resight.report.plots.canvas import Where, panels

_MEASURE_TITLES = {
    "power": "Power",
    "sd": "Standard deviation",
    "bias": "Bias",
    "coverage": "Coverage of 95% intervals",
    "width": "Width of 95% intervals",
}


def plot_projection(projection: xr.Dataset, ax: Where = None) -> Figure:
    """Draw the projected number of females by year, under each level of bycatch."""
    bycatches = projection["bycatch"].values
    with panels(ax, height=2.3) as canvas:
        (axes,) = canvas.axes
        handles = {}
        for deaths, look in zip(bycatches, style.looks(len(bycatches)), strict=True):
            scenario = projection.sel(bycatch=deaths)
            chance = scenario["chance_of_decline"].item()
            females = scenario["females"].quantile(QUANTILES, "draw").values
            label = f"{deaths:g} deaths a year: {chance:.0%} chance of decline"
            handles[label] = style.bands(axes, scenario["year"].values, females, look)
        axes.set(xlabel="Years ahead", ylabel="Females aged 1 and over", ylim=(0, None))
        if "without" in projection.attrs:
            axes.set_title(f"Without deaths of {projection.attrs['without']}")
        style.integer_ticks(axes)
        canvas.legend(handles)
        simulated = projection.attrs["data"] == "simulated"
        survival = projection.attrs.get("survival", "apparent")
        return canvas.finish(
            simulated, "Median, 50% and 95% intervals.", f"Survival is {survival}."
        )


def plot_design(
    table: pd.DataFrame, quantity: str | None, measure: str | None, ax: Where
) -> Figure:
    """Draw one measure of one quantity against the number of animals tagged.

    By default the figure shows the power to find the first effect.
    """
    quantities = table.index.unique("quantity")
    if not quantity:
        effects = table["power"].dropna().index.unique("quantity")
        quantity = effects[0] if len(effects) else quantities[0]
    if quantity not in quantities:
        raise unknown("quantity", quantity, quantities)
    rows = table.xs(quantity, level="quantity").sort_index().reset_index()
    if not measure:
        measure = "power" if rows["power"].notna().any() else "sd"
    if measure not in _MEASURE_TITLES:
        raise unknown("measure", measure, _MEASURE_TITLES)
    error_column = f"{measure}_mcse"

    with panels(ax, height=2.2) as canvas:
        (axes,) = canvas.axes
        handles = {}
        designs = rows.groupby(["years", "effort"])
        for ((years, effort), design), look in zip(designs, style.looks(len(designs)), strict=True):
            label = f"{years} years"
            if rows["effort"].nunique() > 1:
                label += f", effort × {effort:g}"
            handles[label] = axes.errorbar(
                design["tagged"],
                design[measure],
                yerr=1.96 * design[error_column],
                elinewidth=0.7,
                color=look.colour,
                marker=look.marker,
                linestyle=look.dashes,
            )
        shown = rows[["tagged", "years", "effort", measure, error_column]]
        canvas.record(dict(shown.items()))

        axes.set(xlabel="Animals tagged a season", ylabel=_MEASURE_TITLES[measure], title=quantity)
        bottom = None if measure == "bias" else 0
        top = 1.02 if measure in ("power", "coverage") else None
        axes.set_ylim(bottom, top)
        axes.grid(axis="y")
        canvas.legend(handles)
        notes = ["Bars: 95% Monte Carlo intervals."]
        failures = rows["failed"].sum()
        if failures:
            notes.append(f"{failures} refits failed.")
        return canvas.finish(True, *notes)
