"""A rate against one of its variables, for one result or several overlaid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from resight.formula.rates.rate import Rate
from resight.inference.mle.optimum import Optimum
from resight.inference.result import QUANTILES
from resight.inference.summary import Row
from resight.model.predict.grid import is_many
from resight.model.predict.query import Query
from resight.model.predict.rate_set import Rates
from resight.report.plots import style
from resight.report.plots.canvas import Canvas, Undrawable, Where, panels
from resight.report.plots.rate_values import (
    MOST_CATEGORIES,
    Plotted,
    common_axis,
    levels_of,
    middles,
    models_of,
    quantiles,
)
from resight.report.text import names
from resight.results.compare.common_grid import in_each
from resight.study.tables import Tables

type Levels = dict[str, object]  # one for each of some variables

_MOST_BARS = 32
_ROOMY = 24  # bars in a panel that is one column wide


class _Axis(NamedTuple):
    """The horizontal axis.

    Its `levels` are categories, or lie `on_scale`, where many are drawn `as_band`.
    """

    variable: str | None
    levels: np.ndarray
    on_scale: bool
    as_band: bool

    @classmethod
    def of(cls, values: xr.DataArray, variable: str | None) -> Self:
        levels = values[variable].values if variable else np.array([""])
        on_scale = variable == "season" or (
            levels.dtype.kind in "if" and len(levels) > MOST_CATEGORIES
        )
        return cls(
            variable,
            levels,
            on_scale,
            on_scale and (len(levels) > _MOST_BARS or levels.dtype.kind == "f"),
        )

    @property
    def places(self) -> np.ndarray:
        return (
            self.levels.astype(float) if self.on_scale else np.arange(len(self.levels), dtype=float)
        )

    def label(self, axes: Axes, study: Tables, rate: Rate) -> None:
        if self.variable == "season" or not self.on_scale:
            labels = [
                names.tick(study, rate, self.variable or "", level)
                for level in self.levels.tolist()
            ]
            style.label_ticks(axes, self.places.tolist(), labels)
            axes.set_xlim(self.places[0] - 0.6, self.places[-1] + 0.6)
        elif not self.as_band:
            style.whole_numbers(axes)


@dataclass(frozen=True)
class _Chart:
    """A rate's quantiles, sorted into `panels` that each hold the same `series`.

    `new_season` has wider ones.
    """

    study: Tables
    rate: Rate
    values: xr.DataArray
    new_season: xr.DataArray | None
    axis: _Axis
    panels: list[Levels]
    series: list[Levels]
    held: Levels

    def draw(self, ax: Where, notes: list[str]) -> Figure:
        count = len(self.panels)
        crowded = len(self.axis.levels) * len(self.series) > _ROOMY and not self.axis.as_band
        across = 3 if count == 3 else 2
        if crowded and count < 4 and self.axis.variable == "season":
            across = 1
        height = 2.1 if count == 1 else 1.9 if count <= across else 1.6
        # detection may differ a hundredfold from one panel to the next
        sharey = not self.rate.info.nuisance
        with panels(
            ax, count, wide=crowded, across=across, height=height, sharex=True, sharey=sharey
        ) as canvas:
            for k, (axes, panel) in enumerate(zip(canvas.axes, self.panels, strict=True)):
                handles = self._draw_series(canvas, axes, panel)
                lowest, leftmost = k >= count - across, k % across == 0
                self._label(axes, panel, lowest or not canvas.own, leftmost or not canvas.own)
            for axes in canvas.axes:
                low, high = axes.get_ylim()
                axes.set_ylim(
                    0 if low < 0.25 * high else low,
                    high if self.rate.link == "log" else min(high, 1),
                )
            if len(self.series) > 1:
                canvas.legend(handles)
            return canvas.finish(self.study.simulated, *notes)

    def _draw_series(self, canvas: Canvas, axes: Axes, panel: Levels) -> dict[str, Line2D]:
        count, handles = len(self.series), {}
        gap = 0 if self.axis.as_band else min(0.7 / count, 0.25)
        draw = style.bands if self.axis.as_band else style.bars
        for k, (levels, look) in enumerate(zip(self.series, style.looks(count), strict=True)):
            places = self.axis.places + (k - (count - 1) / 2) * gap
            label = names.caption(self.study, self.rate, levels)
            limits = _at(self.values, panel | levels)
            handles[label] = draw(axes, places, limits, look)
            shown = ~np.isnan(limits).all(0)
            numbers = self.held | panel | levels
            numbers |= {self.axis.variable: self.axis.levels[shown]} if self.axis.variable else {}
            if self.new_season is not None:
                lowest, *_, highest = _at(self.new_season, panel | levels)
                axes.vlines(
                    places, lowest, highest, color=look.colour, linewidth=4, alpha=0.2, zorder=0
                )
                numbers |= {
                    "new_season_lower_95": lowest[shown],
                    "new_season_upper_95": highest[shown],
                }
            canvas.record(numbers, limits[:, shown])
        return handles

    def _label(self, axes: Axes, panel: Levels, below: bool, beside: bool) -> None:
        if panel:
            axes.set_title(names.caption(self.study, self.rate, panel))
        self.axis.label(axes, self.study, self.rate)
        axes.set_xlabel(
            names.axis_title(self.rate, self.axis.variable) if below and self.axis.variable else ""
        )
        axes.tick_params(labelbottom=below)
        axes.set_ylabel((self.rate.info.title or names.words(self.rate.name)) if beside else "")
        axes.grid(axis="y")


def plot_rate(
    results: Mapping[str, Plotted],
    name: str,
    /,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    ax: Where = None,
    new_season: bool = False,
    **chosen: object,
) -> Figure:
    """The options are those that `Fit.plot` documents."""
    first, models = next(iter(results.values())), models_of(results)
    rates, x = in_each(models, name), x or common_axis(models, name)
    rate = next(one for one in rates if one.name == name)

    def levels(variable: str) -> object:
        readers = (one for one in rates if variable in (*one.needs, *one.roots, one.target))
        return levels_of(
            next(readers, next((one for one in rates if variable in one.cells), rate)), variable
        )

    together = [by] if isinstance(by, str) else list(by or ())
    given = chosen | {dim: levels(dim) for dim in together if dim not in chosen and dim != "model"}
    if x and x not in given:
        given[x] = levels(x)
    held = middles(models, name, given)

    values = quantiles(results, name, given | held, new_season=False)
    if rate.target:  # leave out what cannot happen, and so what must
        values = values.where(~((values == 0).all("quantile") | (values == 1).all("quantile")))
    if (
        hides_stays := rate.origin in values.dims
        and x == rate.target
        and not {rate.origin, x} & chosen.keys()
    ):
        values = _only_moves(values, rate)
    if values.isnull().all():
        raise Undrawable(
            f"{name} has no estimate to draw: each value is confounded, fixed, or for no animal."
        )
    wider = quantiles(results, name, given | held, new_season=True) if new_season else None
    if wider is not None and hides_stays:
        wider = _only_moves(wider, rate).reindex_like(values)

    dims = [str(dim) for dim in values.dims if dim not in ("quantile", x) and values.sizes[dim] > 1]
    if ax is not None and np.array(ax, dtype=object).size == 1:
        in_series = dims
    else:
        in_series = (
            [dim for dim in dims if dim in together]
            if together
            else _sharing_a_panel(values, dims, rate)
        )
    in_panels = [dim for dim in dims if dim not in in_series]

    notes = [f"{first.point_name}, 50% and 95% intervals."]
    if held:
        notes.append(
            f"At {', '.join(f'{variable} {value:.4g}' for variable, value in held.items())}."
        )
    if hides_stays:
        notes.append(
            "The rest stay as they were."
            if rate.timing == "interval"
            else "The rest are recorded rightly."
        )
    if new_season:
        notes.append("Pale bars: 95% for a new season.")
    elif "season" not in {*dims, *given} and any(map(_has_typical_season, models.values(), rates)):
        notes.append("For a typical season.")
    if (values.isel(quantile=0) == values.isel(quantile=-1)).any():
        notes.append("A point without bars is fixed.")
    confounded = [row.rate for one in results.values() for row in _confounded_at_maxima(one)]
    if values.isnull().any() and any(one in confounded for one in rates):
        notes.append("Confounded values are left out.")
    sorted_into = _combinations(values, in_panels), _combinations(values, in_series)
    single = {variable: level for variable, level in (chosen | held).items() if not is_many(level)}
    chart = _Chart(
        first.members[0].spec.study, rate, values, wider, _Axis.of(values, x), *sorted_into, single
    )
    return chart.draw(ax, notes)


def _only_moves(values: xr.DataArray, rate: Rate) -> xr.DataArray:
    """Beside the chance of staying, which is near 1, those of moving would be too small to show
    their intervals.
    """
    moves = values.where(values[rate.origin].astype(str) != values[rate.target].astype(str))
    return moves.dropna(str(rate.target), how="all")


def _confounded_at_maxima(plotted: Plotted) -> list[Row]:
    return [
        row for one in plotted.members if isinstance(one, Optimum) for row in one.redundancy.rows
    ]


def _has_typical_season(rates: Rates, rate: Rate) -> bool:
    return "season" in rate.roots and bool(Query.of(rates, rate.name, {}).left_out)


def _at(values: xr.DataArray, levels: Levels) -> np.ndarray:
    """As (quantiles, points along the axis)."""
    return values.sel(levels).transpose("quantile", ...).values.reshape(len(QUANTILES), -1)


def _combinations(values: xr.DataArray, dims: list[str]) -> list[Levels]:
    """Those that can occur."""
    every = product(*(values[dim].values.tolist() for dim in dims))
    return [
        levels
        for one in every
        if values.sel(levels := dict(zip(dims, one, strict=True))).notnull().any()
    ]


def _sharing_a_panel(values: xr.DataArray, dims: list[str], rate: Rate) -> list[str]:
    """Models share a panel. Or else states do, and whatever more leaves few enough series."""
    if "model" in dims:
        return ["model"]
    chosen = [dim for dim in dims if dim == "state"]
    for dim in sorted(
        (dim for dim in dims if dim != "state"),
        key=lambda dim: dim not in rate.variables.definitions,
    ):
        if len(_combinations(values, [*chosen, dim])) <= (3 if chosen else 5):
            chosen.append(dim)
    return chosen
