"""Figures that set a fitted model beside its data: graphical posterior predictive checks.

A model's parts say which of these figures it has, each by a *spec* from `figure_kinds.py`,
which holds the observed values and says how to get the expected ones. There is one function here
for each kind of spec.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from resight.errors import InputError
from resight.formula.priors.distributions import POSITIVE, REAL, UNIT
from resight.inference.result import Result
from resight.model.descriptions.figure_kinds import (
    AgeProfile,
    DeathsBySeason,
    Frequencies,
    KaplanMeier,
    Returns,
    Series,
)
from resight.report.plots import style
from resight.report.plots.canvas import MAX_PANELS, Where, panels
from resight.report.text.names import display_name, season_name
from resight.results.checks import frequencies, reported_deaths
from resight.study.tables import Tables

_SMALL_PANELS_ACROSS = 4
_MAX_NARROW_SEASONS = 24  # in a figure of deaths that is one column wide


class _Layer[S](NamedTuple):
    """A result that is overlaid with others, with its own model's spec of the figure."""

    title: str
    result: Result
    spec: S
    look: style.Look


def plot_model_vs_data(results: Mapping[str, Result], name: str, /, **options: object) -> Figure:
    """Draw the figure that every one of the results has under this name."""
    layers = []
    for (title, result), look in zip(results.items(), style.looks(len(results)), strict=True):
        specs = result.likelihood.description.figures
        if name not in specs:
            raise InputError(f"The model of '{title}' has no figure called {name}. Leave it out.")
        layers.append(_Layer(title, result, specs[name], look))
    plotter = _PLOTTERS[type(layers[0].spec)]
    return plotter(layers, **options)


def _derived_quantiles(result: Result, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a derived quantity's levels, and its quantiles (5, levels)."""
    derived = result.likelihood.derived[name]
    limits = result.spread(derived.vector, derived.bounds or REAL)
    return np.array(derived.levels), limits


def _label_seasons(axes: Axes, study: Tables, seasons: np.ndarray, intervals: bool = False) -> None:
    """Label the horizontal axis with some seasons, or with the `intervals` that start in them."""
    labels = [season_name(study, season, intervals) for season in seasons.tolist()]
    style.label_ticks(axes, seasons.tolist(), labels)


def _plot_series(layers: list[_Layer[Series]], ax: Where = None) -> Figure:
    """Draw a series of counts by season, against the model's estimate of the true value."""
    _, first, spec, _ = layers[0]
    study = first.spec.study
    seasons = np.array(first.likelihood.derived[spec.derived].levels)
    with panels(ax, height=2.2) as canvas:
        (axes,) = canvas.axes
        handles = {}
        for layer in layers:
            levels, limits = _derived_quantiles(layer.result, spec.derived)
            handles[layer.title or "Model"] = style.bands(axes, levels, limits, layer.look)
            canvas.record({"season": levels, "observed": spec.observed}, limits)
        handles["Observed"] = style.dots(axes, seasons, spec.observed)
        _label_seasons(axes, study, seasons)
        axes.set(xlabel="Season", ylabel=spec.label, ylim=(0, None))
        canvas.legend(handles)
        note = f"{first.point_name}, 50% and 95% intervals of the true value."
        return canvas.finish(study.simulated, note)


def _plot_age_profile(
    layers: list[_Layer[AgeProfile]], ax: Where = None, ratios: bool = True
) -> Figure:
    """Draw a rate by age, and unless `ratios` is false the plain known-alive ratios beside it."""
    _, first, spec, _ = layers[0]
    with panels(ax, height=2.2) as canvas:
        (axes,) = canvas.axes
        handles = {}
        for layer in layers:
            ages, limits = _derived_quantiles(layer.result, spec.derived)
            handles[layer.title or "Model"] = style.bands(axes, ages, limits, layer.look)
            canvas.record({"series": "model", "age": ages}, limits)
        if ratios:
            ages, observed = spec.ratios()
            (crosses,) = axes.plot(ages, observed, "x", color="black", markeredgewidth=0.7)
            handles["Known-alive ratio"] = crosses
            canvas.record({"series": "known-alive ratio", "age": ages, "estimate": observed})
        axes.set(xlabel=spec.age_label, ylabel=spec.label, ylim=(0, None))
        style.integer_ticks(axes)
        canvas.legend(handles)
        note = f"{first.point_name}, 50% and 95% intervals."
        return canvas.finish(first.spec.study.simulated, note)


def _plot_frequencies(
    layers: list[_Layer[Frequencies]], by: str = "season", ax: Where = None
) -> Figure:
    """Draw how often each count was recorded, against replicates, by season or by cohort."""
    _, first, spec, _ = layers[0]
    study = first.spec.study
    groups, observed = frequencies.observed(first, spec.column, by, MAX_PANELS)
    counts = np.arange(1, groups.top + 1)
    panel_count = len(groups.levels)
    rng = np.random.default_rng(0)
    with panels(ax, panel_count, across=_SMALL_PANELS_ACROSS, height=1.25, sharex=True) as canvas:
        handles = {}
        for layer in layers:
            replicated = frequencies.replicated(layer.result, spec.column, groups, rng)
            for group, axes in enumerate(canvas.axes):
                limits = replicated[:, group]
                handles[layer.title or "Fitted"] = style.bands(axes, counts, limits, layer.look)
                canvas.record(
                    {by: groups.levels[group], spec.column: counts, "observed": observed[group]},
                    limits,
                )
        for group, axes in enumerate(canvas.axes):
            (points,) = axes.plot(
                counts, observed[group], ".", color="black", markersize=2.5, clip_on=False
            )
            handles["Observed"] = points
            season = season_name(study, groups.levels[group])
            axes.set(title=f"Born {season}" if by == "cohort" else season, ylim=(0, None))
        _title_outer_axes(canvas.axes, x_title=display_name(spec.column), y_title=spec.label)
        canvas.legend(handles)
        return canvas.finish(
            study.simulated,
            f"Mean, 50% and 95% of {frequencies.REPLICATES} replicates.",
            f"Counts of 0, and over {groups.top}, are not shown.",
        )


def _title_outer_axes(grid: list[Axes], x_title: str, y_title: str) -> None:
    """Title the y axes of the leftmost small panels, and the x axes of the lowest."""
    for axes in grid[::_SMALL_PANELS_ACROSS]:
        axes.set_ylabel(y_title)
    for axes in grid[-_SMALL_PANELS_ACROSS:]:
        axes.set_xlabel(x_title)
        axes.tick_params(labelbottom=True)


def _plot_returns(layers: list[_Layer[Returns]], ax: Where = None) -> Figure:
    """Draw an m-array against its expected values, with a panel for each season of release."""
    _, first, spec, _ = layers[0]
    study = first.spec.study
    seasons = spec.seasons
    panel_count = min(len(spec.counts), MAX_PANELS)
    with panels(ax, panel_count, across=_SMALL_PANELS_ACROSS, height=1.4, sharex=True) as canvas:
        handles = {}
        for number, layer in enumerate(layers, start=1):
            expected = layer.result.spread(layer.spec.expected, POSITIVE)
            for release, axes in enumerate(canvas.axes):
                later = seasons[release + 1 :]
                limits = expected[:, release, release:]
                x = later + 0.25 * number
                handles[layer.title or "Model"] = style.bars(axes, x, limits, layer.look)
                observed = spec.counts[release, release:]
                canvas.record(
                    {"last_seen": seasons[release], "next_seen": later, "observed": observed},
                    limits,
                )
        for release, axes in enumerate(canvas.axes):
            later = seasons[release + 1 :]
            handles["Observed"] = style.dots(axes, later, spec.counts[release, release:])
            title = f"Last seen {season_name(study, seasons[release])}"
            axes.set_title(title if spec.kept[release] else f"{title} (left out)")
            _, top = axes.get_ylim()
            axes.set_ylim(0, 1.1 * top)
            style.integer_ticks(axes, max_intervals=3)
            axes.tick_params(axis="x", labelrotation=45)  # level years would run together
        _title_outer_axes(canvas.axes, x_title="Next seen", y_title="Birds")
        canvas.legend(handles)
        note = f"{first.point_name}, 50% and 95% intervals of the expected number."
        return canvas.finish(study.simulated, note)


def _plot_deaths(layers: list[_Layer[DeathsBySeason]], ax: Where = None) -> Figure:
    """Draw the number found dead in each interval, against replicates, in all and by cause."""
    _, first, spec, _ = layers[0]
    study = first.spec.study
    rng = np.random.default_rng(0)
    tallies = [reported_deaths.by_season(layer.result, spec, rng) for layer in layers]
    seasons, observed, _ = tallies[0]

    # Row 0 of a tally is all deaths, and the others are the causes.
    titles = ["All deaths found", *spec.causes]
    rows = [row for row in range(len(titles)) if observed[row].any()][:MAX_PANELS]
    if len(rows) <= 2:  # one cause alone is all the deaths
        rows = [0]

    is_wide = len(seasons) > _MAX_NARROW_SEASONS
    with panels(ax, len(rows), across=3, wide=is_wide, sharex=True) as canvas:
        handles = {}
        for axes, row in zip(canvas.axes, rows, strict=True):
            for number, (layer, tally) in enumerate(zip(layers, tallies, strict=True), start=1):
                x = tally.seasons + 0.3 * number / len(layers)
                limits = tally.replicated[:, row]
                handles[layer.title or "Fitted"] = style.bars(axes, x, limits, layer.look)
                columns = {
                    "deaths": titles[row],
                    "season": tally.seasons,
                    "observed": tally.observed[row],
                }
                canvas.record(columns, limits)
            points = style.dots(axes, seasons, observed[row])
            points.set_clip_on(False)
            handles["Observed"] = points
            _label_seasons(axes, study, seasons, intervals=True)
            axes.set(
                xlabel="Interval between seasons",
                ylim=(0, None),
                title=titles[row] if len(rows) > 1 else "",
            )
            axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
        canvas.axes[0].set_ylabel("Animals found dead")
        canvas.legend(handles)
        note = f"Mean, 50% and 95% of {frequencies.REPLICATES} replicates."
        return canvas.finish(study.simulated, note)


def _plot_kaplan_meier(layers: list[_Layer[KaplanMeier]], ax: Where = None) -> Figure:
    """Draw each group's Kaplan-Meier curve, against the model's survivorship."""
    _, first, spec, _ = layers[0]
    if any(layer.spec.curves.keys() != spec.curves.keys() for layer in layers):
        raise InputError("These models group the animals differently. Call plot on each.")
    study = first.spec.study
    seasons = spec.seasons
    with panels(ax, len(spec.curves), height=2.2, sharex=True, sharey=True) as canvas:
        handles = {}
        for panel, (group, curve) in enumerate(spec.curves.items()):
            axes = canvas.axes[panel]
            canvas.record(
                {
                    "group": group,
                    "series": "Kaplan-Meier",
                    "season": seasons,
                    "estimate": curve.observed,
                }
            )
            for layer in layers:
                expected = layer.spec.curves[group].expected
                if expected:
                    limits = layer.result.spread(expected, UNIT)
                    handles[layer.title or "Model"] = style.bands(axes, seasons, limits, layer.look)
                    canvas.record({"group": group, "series": "model", "season": seasons}, limits)
            (steps,) = axes.step(
                seasons, curve.observed, where="post", color="black", linewidth=0.9
            )
            handles["Kaplan-Meier"] = steps
            _label_seasons(axes, study, seasons)
            is_leftmost = panel % 2 == 0
            axes.set(
                title=group,
                xlabel="Season",
                ylabel="Share still alive" if is_leftmost else "",
                ylim=(0, 1.02),
            )
            axes.grid(axis="y")
        canvas.legend(handles)
        return canvas.finish(study.simulated, f"{first.point_name}, 50% and 95% intervals.")


_PLOTTERS: dict[type, Callable[..., Figure]] = {
    Series: _plot_series,
    AgeProfile: _plot_age_profile,
    Frequencies: _plot_frequencies,
    Returns: _plot_returns,
    DeathsBySeason: _plot_deaths,
    KaplanMeier: _plot_kaplan_meier,
}
