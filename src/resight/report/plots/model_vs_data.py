"""The figures that a model's parts offer, which set the model beside its data.

There is one function for each kind.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from resight.errors import InputError
from resight.formula.priors.parameters import POSITIVE, REAL, UNIT
from resight.inference.result import Result
from resight.model.description import (
    AgeProfile,
    DeathsBySeason,
    Frequencies,
    KaplanMeier,
    Returns,
    Series,
)
from resight.report.plots import style
from resight.report.plots.canvas import MOST_PANELS, Where, panels
from resight.report.text.names import season_name, words
from resight.results.checks import frequencies
from resight.results.checks import reported_deaths as deaths

_ACROSS = 4


class _Layer[F](NamedTuple):
    """One of the results that are overlaid, with the figure as its own model offers it."""

    title: str
    result: Result
    offer: F
    look: style.Look


def plot_offered(results: Mapping[str, Result], name: str, /, **options: object) -> Figure:
    """The figure that every one of the results offers under this name."""
    layers = list(_layers(results, name))
    return _KINDS[type(layers[0].offer)](layers, **options)


def _layers(results: Mapping[str, Result], name: str) -> Iterator[_Layer[object]]:
    for (title, result), look in zip(results.items(), style.looks(len(results)), strict=True):
        if name not in result.likelihood.description.figures:
            raise InputError(f"The model of '{title}' has no figure called {name}. Leave it out.")
        yield _Layer(title, result, result.likelihood.description.figures[name], look)


def _derived(result: Result, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A derived quantity's levels, and its quantiles at each."""
    derived = result.likelihood.derived[name]
    return np.array(derived.levels), result.spread(derived.vector, derived.bounds or REAL)


def _series(layers: list[_Layer[Series]], ax: Where = None) -> Figure:
    _, first, offer, _ = layers[0]
    study, seasons = (
        first.spec.study,
        np.array(first.likelihood.derived[offer.derived].levels).tolist(),
    )
    with panels(ax, height=2.2) as canvas:
        (axes,) = canvas.axes
        handles = {}
        for one in layers:
            levels, limits = _derived(one.result, offer.derived)
            handles[one.title or "Model"] = style.bands(axes, levels, limits, one.look)
            canvas.record({"season": levels, "observed": offer.observed}, limits)
        handles["Observed"] = style.dots(axes, seasons, offer.observed)
        style.label_ticks(axes, seasons, [season_name(study, season) for season in seasons])
        axes.set(xlabel="Season", ylabel=offer.label, ylim=(0, None))
        canvas.legend(handles)
        return canvas.finish(
            study.simulated, f"{first.point_name}, 50% and 95% intervals of the true value."
        )


def _age_profile(layers: list[_Layer[AgeProfile]], ax: Where = None, ratios: bool = True) -> Figure:
    _, first, offer, _ = layers[0]
    with panels(ax, height=2.2) as canvas:
        (axes,) = canvas.axes
        handles = {}
        for one in layers:
            ages, limits = _derived(one.result, offer.derived)
            handles[one.title or "Model"] = style.bands(axes, ages, limits, one.look)
            canvas.record({"series": "model", "age": ages}, limits)
        if ratios:
            ages, plain = offer.ratios()
            handles["Known-alive ratio"] = axes.plot(
                ages, plain, "x", color="black", markeredgewidth=0.7
            )[0]
            canvas.record({"series": "known-alive ratio", "age": ages, "estimate": plain})
        axes.set(xlabel=offer.age_label, ylabel=offer.label, ylim=(0, None))
        style.whole_numbers(axes)
        canvas.legend(handles)
        return canvas.finish(
            first.spec.study.simulated, f"{first.point_name}, 50% and 95% intervals."
        )


def _frequencies(layers: list[_Layer[Frequencies]], by: str = "season", ax: Where = None) -> Figure:
    _, first, offer, _ = layers[0]
    groups, observed = frequencies.observed(first, offer.column, by, MOST_PANELS)
    study, counts, rng = first.spec.study, np.arange(1, groups.top + 1), np.random.default_rng(0)
    with panels(ax, len(groups.levels), across=_ACROSS, height=1.25, sharex=True) as canvas:
        handles = {}
        for one in layers:
            replicated = frequencies.replicated(one.result, offer.column, groups, rng)
            for k, axes in enumerate(canvas.axes):
                handles[one.title or "Fitted"] = style.bands(
                    axes, counts, replicated[:, k], one.look
                )
                canvas.record(
                    {by: groups.levels[k], offer.column: counts, "observed": observed[k]},
                    replicated[:, k],
                )
        for k, axes in enumerate(canvas.axes):
            handles["Observed"] = axes.plot(
                counts, observed[k], ".", color="black", markersize=2.5, clip_on=False
            )[0]
            season = season_name(study, groups.levels[k])
            axes.set(title=f"Born {season}" if by == "cohort" else season, ylim=(0, None))
            if k % _ACROSS == 0:
                axes.set_ylabel(offer.label)
            if k >= len(canvas.axes) - _ACROSS:
                axes.set_xlabel(words(offer.column))
                axes.tick_params(labelbottom=True)
        canvas.legend(handles)
        shown = f"Mean, 50% and 95% of {frequencies.REPLICATES} replicates."
        return canvas.finish(
            study.simulated, shown, f"Counts of 0, and over {groups.top}, are not shown."
        )


def _returns(layers: list[_Layer[Returns]], ax: Where = None) -> Figure:
    _, first, offer, _ = layers[0]
    study, seasons = first.spec.study, offer.seasons
    with panels(
        ax, min(len(offer.counts), MOST_PANELS), across=_ACROSS, height=1.4, sharex=True
    ) as canvas:
        handles = {}
        for k, one in enumerate(layers):
            expected = one.result.spread(one.offer.expected, POSITIVE)
            for i, axes in enumerate(canvas.axes):
                beside = seasons[i + 1 :] + 0.25 * (k + 1)
                handles[one.title or "Model"] = style.bars(
                    axes, beside, expected[:, i, i:], one.look
                )
                numbers = {
                    "last_seen": seasons[i],
                    "next_seen": seasons[i + 1 :],
                    "observed": offer.counts[i, i:],
                }
                canvas.record(numbers, expected[:, i, i:])
        for i, axes in enumerate(canvas.axes):
            handles["Observed"] = style.dots(axes, seasons[i + 1 :], offer.counts[i, i:])
            title = f"Last seen {season_name(study, seasons[i])}"
            axes.set_title(title if offer.kept[i] else f"{title} (left out)")
            if i % _ACROSS == 0:
                axes.set_ylabel("Birds")
            if i >= len(canvas.axes) - _ACROSS:
                axes.set_xlabel("Next seen")
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            style.whole_numbers(axes, 3)
        canvas.legend(handles)
        return canvas.finish(
            study.simulated, f"{first.point_name}, 50% and 95% intervals of the expected number."
        )


def _deaths(layers: list[_Layer[DeathsBySeason]], ax: Where = None) -> Figure:
    _, first, offer, _ = layers[0]
    study, rng = first.spec.study, np.random.default_rng(0)
    tallies = [deaths.by_season(one.result, len(offer.causes), rng) for one in layers]
    seasons, observed, _ = tallies[0]
    titles = ["All deaths found", *offer.causes]
    shown = [k for k in range(len(titles)) if observed[k].any()][:MOST_PANELS]
    shown = shown if len(shown) > 2 else [0]  # one cause alone is all the deaths
    with panels(ax, len(shown), across=3, wide=len(seasons) > 24, sharex=True) as canvas:
        handles = {}
        for axes, k in zip(canvas.axes, shown, strict=True):
            for j, (one, own) in enumerate(zip(layers, tallies, strict=True)):
                beside = own.seasons + 0.3 * (j + 1) / len(layers)
                handles[one.title or "Fitted"] = style.bars(
                    axes, beside, own.replicated[:, k], one.look
                )
                canvas.record(
                    {"deaths": titles[k], "season": own.seasons, "observed": own.observed[k]},
                    own.replicated[:, k],
                )
            handles["Observed"] = style.dots(axes, seasons, observed[k])
            handles["Observed"].set_clip_on(False)
            style.label_ticks(
                axes, seasons.tolist(), [season_name(study, season, True) for season in seasons]
            )
            axes.set(
                xlabel="Interval between seasons",
                ylim=(0, None),
                title=titles[k] if len(shown) > 1 else "",
            )
            axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
        canvas.axes[0].set_ylabel("Animals found dead")
        canvas.legend(handles)
        return canvas.finish(
            study.simulated, f"Mean, 50% and 95% of {frequencies.REPLICATES} replicates."
        )


def _kaplan_meier(layers: list[_Layer[KaplanMeier]], ax: Where = None) -> Figure:
    _, first, offer, _ = layers[0]
    if any(one.offer.curves.keys() != offer.curves.keys() for one in layers):
        raise InputError("These models group the animals differently. Call plot on each.")
    study, seasons = first.spec.study, offer.seasons
    with panels(ax, len(offer.curves), height=2.2, sharex=True, sharey=True) as canvas:
        handles = {}
        for k, (axes, (group, curve)) in enumerate(
            zip(canvas.axes, offer.curves.items(), strict=True)
        ):
            canvas.record(
                {
                    "group": group,
                    "series": "Kaplan-Meier",
                    "season": seasons,
                    "estimate": curve.observed,
                }
            )
            for one in layers:
                if expected := one.offer.curves[group].expected:
                    limits = one.result.spread(expected, UNIT)
                    handles[one.title or "Model"] = style.bands(axes, seasons, limits, one.look)
                    canvas.record({"group": group, "series": "model", "season": seasons}, limits)
            handles["Kaplan-Meier"] = axes.step(
                seasons, curve.observed, where="post", color="black", linewidth=0.9
            )[0]
            style.label_ticks(
                axes, seasons.tolist(), [season_name(study, season) for season in seasons]
            )
            axes.set(
                title=group,
                xlabel="Season",
                ylabel="" if k % 2 else "Share still alive",
                ylim=(0, 1.02),
            )
            axes.grid(axis="y")
        canvas.legend(handles)
        return canvas.finish(study.simulated, f"{first.point_name}, 50% and 95% intervals.")


_KINDS: dict[type, Callable[..., Figure]] = {
    Series: _series,
    AgeProfile: _age_profile,
    Frequencies: _frequencies,
    Returns: _returns,
    DeathsBySeason: _deaths,
    KaplanMeier: _kaplan_meier,
}
