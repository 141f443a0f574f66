"""Drawing a rate's quantiles, once `rate_plots.py` has sorted them into panels and series."""

import textwrap
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from resight.formula.rates.rate import Rate
from resight.inference.result import QUANTILES
from resight.report.plots import style
from resight.report.plots.canvas import Canvas, Where, panels
from resight.report.plots.rate_values import MAX_CATEGORIES
from resight.report.text.names import axis_title, display_name, series_label, tick_label
from resight.results.tables.tidy import Levels
from resight.study.tables import Tables

_MAX_BARS = 32  # along a scale. More values are drawn as a band
_MAX_BARS_IN_COLUMN = 24  # in a panel that is one column wide
_MAX_Y_TITLE = 30  # letters in a line. More would be taller than the panel


class XAxis(NamedTuple):
    """The horizontal axis: a `variable`, if the rate has any, and its `levels`."""

    variable: str | None
    levels: np.ndarray
    is_scale: bool  # whether the levels stand at their own values, or else are categories
    is_band: bool  # whether they are drawn as one band, or else as bars

    @classmethod
    def from_values(cls, values: xr.DataArray, variable: str | None) -> Self:
        """Choose how to draw some quantiles along one of their dimensions."""
        levels = values[variable].values if variable else np.array([""])
        is_number = levels.dtype.kind in "if"
        is_scale = variable == "season" or (is_number and len(levels) > MAX_CATEGORIES)
        is_band = is_scale and (len(levels) > _MAX_BARS or levels.dtype.kind == "f")
        return cls(variable, levels, is_scale, is_band)

    @property
    def positions(self) -> np.ndarray:
        """The position of each level along the axis."""
        if self.is_scale:
            return self.levels.astype(float)
        return np.arange(len(self.levels), dtype=float)

    def set_ticks(self, axes: Axes, study: Tables, rate: Rate) -> None:
        """Label each season or category, or leave the ticks of a scale to Matplotlib."""
        if self.variable == "season" or not self.is_scale:
            variable = self.variable or ""
            labels = [tick_label(study, rate, variable, level) for level in self.levels.tolist()]
            style.label_ticks(axes, self.positions.tolist(), labels)
            axes.set_xlim(self.positions[0] - 0.6, self.positions[-1] + 0.6)
        elif not self.is_band:
            style.integer_ticks(axes)


@dataclass(frozen=True)
class RateChart:
    """A rate's quantiles, sorted into panels that each hold the same series.

    Attributes
    ----------
    values : DataArray
        The quantiles, with any random effects at zero.
    new_season_values : DataArray or None
        The wider quantiles for a new season, whose random effect is not known.
    panels, series : list of dict
        The levels that each panel, and each series within a panel, stands for.
    held : dict
        The levels that are the same throughout the figure.
    """

    study: Tables
    rate: Rate
    values: xr.DataArray
    new_season_values: xr.DataArray | None
    x_axis: XAxis
    panels: list[Levels]
    series: list[Levels]
    held: Levels

    def draw(self, ax: Where, notes: list[str]) -> Figure:
        """Draw the figure, with these notes at its foot."""
        count = len(self.panels)
        bar_count = len(self.x_axis.levels) * len(self.series)
        is_crowded = bar_count > _MAX_BARS_IN_COLUMN and not self.x_axis.is_band
        across, height = self._grid(is_crowded)
        # Detection may differ a hundredfold from one panel to the next.
        sharey = not self.rate.info.is_nuisance
        with panels(
            ax, count, wide=is_crowded, across=across, height=height, sharex=True, sharey=sharey
        ) as canvas:
            for index, (axes, panel) in enumerate(zip(canvas.axes, self.panels, strict=True)):
                handles = self._draw_panel(canvas, axes, panel)
                # The user's axes may be anywhere, so each of those gets both labels.
                label_x = index >= count - across or not canvas.is_ours
                label_y = index % across == 0 or not canvas.is_ours
                self._label_panel(axes, panel, label_x, label_y)
            for axes in canvas.axes:
                self._limit_y(axes)
            if len(self.series) > 1:
                canvas.legend(handles)
            return canvas.finish(self.study.simulated, *notes)

    def _grid(self, is_crowded: bool) -> tuple[int, float]:
        """Return the number of panels in a row, and the height of a row in inches."""
        count = len(self.panels)
        across = 3 if count == 3 else 2
        if is_crowded and count < 4 and self.x_axis.variable == "season":
            across = 1
        if count == 1:
            return across, 2.1
        is_one_row = count <= across
        return across, 1.9 if is_one_row else 1.6

    def _draw_panel(self, canvas: Canvas, axes: Axes, panel: Levels) -> dict[str, Line2D]:
        """Draw every series of one panel, and return their entries for the legend."""
        count = len(self.series)
        gap = 0 if self.x_axis.is_band else min(0.7 / count, 0.25)  # between the bars of a level
        handles = {}
        for index, (series, look) in enumerate(zip(self.series, style.looks(count), strict=True)):
            x = self.x_axis.positions + (index - (count - 1) / 2) * gap
            label = series_label(self.study, self.rate, series)
            handles[label] = self._draw_series(canvas, axes, x, panel | series, look)
        return handles

    def _draw_series(
        self, canvas: Canvas, axes: Axes, x: np.ndarray, levels: Levels, look: style.Look
    ) -> Line2D:
        """Draw and record the quantiles at some levels, and return their entry for the legend."""
        limits = _select(self.values, levels)
        draw = style.bands if self.x_axis.is_band else style.bars
        handle = draw(axes, x, limits, look)

        is_shown = ~np.isnan(limits).all(axis=0)
        columns = self.held | levels
        if self.x_axis.variable:
            columns[self.x_axis.variable] = self.x_axis.levels[is_shown]
        if self.new_season_values is not None:
            lower, *_, upper = _select(self.new_season_values, levels)
            axes.vlines(x, lower, upper, color=look.colour, linewidth=4, alpha=0.2, zorder=0)
            columns["new_season_lower_95"] = lower[is_shown]
            columns["new_season_upper_95"] = upper[is_shown]
        canvas.record(columns, limits[:, is_shown])
        return handle

    def _label_panel(self, axes: Axes, panel: Levels, label_x: bool, label_y: bool) -> None:
        """Give a panel its title and its ticks, and titles for the axes that are to have them."""
        if panel:
            axes.set_title(series_label(self.study, self.rate, panel))
        self.x_axis.set_ticks(axes, self.study, self.rate)
        variable = self.x_axis.variable
        axes.set_xlabel(axis_title(self.rate, variable) if label_x and variable else "")
        axes.tick_params(labelbottom=label_x)
        y_title = self.rate.info.title or display_name(self.rate.name)
        axes.set_ylabel(textwrap.fill(y_title, _MAX_Y_TITLE) if label_y else "")
        axes.grid(axis="y")

    def _limit_y(self, axes: Axes) -> None:
        """Start the scale at 0 if it comes near, and end that of a probability by 1."""
        bottom, top = axes.get_ylim()
        if bottom < 0.25 * top:
            bottom = 0
        if self.rate.link.name != "log":
            top = min(top, 1)
        axes.set_ylim(bottom, top)


def _select(values: xr.DataArray, levels: Levels) -> np.ndarray:
    """Return the quantiles at some levels, of shape (quantiles, points along the axis)."""
    selected = values.sel(levels).transpose("quantile", ...)
    return selected.values.reshape(len(QUANTILES), -1)
