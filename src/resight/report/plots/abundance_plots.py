"""Figures of abundance, recruitment and population growth, by season."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from resight.errors import InputError
from resight.model.abundance.headcount import RATIOS
from resight.report.plots import style
from resight.report.plots.canvas import Undrawable, Where, panels
from resight.report.plots.rate_values import Plottable
from resight.report.text.names import display_name, interval_name, season_name, state_name

ABUNDANCE_TITLES = {
    "abundance": "Animals present",
    "alive": "Animals alive",
    "recruits": "Recruits",
    "growth_rate": "Growth rate",
}
_OVER_INTERVALS = ("recruits", "growth_rate")  # and not in seasons

type _ByGroup = dict[str, xr.DataArray]  # quantiles by season, under the title of each group


def plot_numbers(
    results: Mapping[str, Plottable],
    name: str,
    /,
    by: str | Sequence[str] | None = None,
    ax: Where = None,
) -> Figure:
    """Draw one number by season, with a panel for each group and the results side by side."""
    variables = [by] if isinstance(by, str) else list(by or ())
    estimates = {title: _by_group(result, name, variables) for title, result in results.items()}
    _check_drawable(list(estimates.values()), name)
    first_title = next(iter(results))
    first = results[first_title]
    study = first.members[0].spec.study
    groups = list(estimates[first_title])

    seasons = estimates[first_title][groups[0]]["season"].to_numpy()
    is_over_intervals = name in _OVER_INTERVALS
    if is_over_intervals:
        labels = [interval_name(study, start, end) for start, end in pairwise(seasons)]
        seasons = seasons[:-1]
    else:
        labels = [season_name(study, season) for season in seasons]
    looks = style.looks(len(results))

    with panels(ax, len(groups), height=2.2, sharex=True, sharey=True) as canvas:
        handles = {}
        for panel, (axes, group) in enumerate(zip(canvas.axes, groups, strict=True)):
            caught = None if is_over_intervals else _number_caught(first, variables, group)
            columns: dict[str, object] = {"group": group} if group else {}
            columns["season"] = seasons
            if caught is not None:
                columns["caught"] = caught

            for series, title in enumerate(results):
                limits = estimates[title][group].isel(season=slice(len(seasons))).to_numpy()
                dodge = 0.5 * ((series + 0.5) / len(results) - 0.5)
                points = style.bars(axes, seasons + dodge, limits, looks[series])
                handles[title or "Estimate"] = points
                canvas.record(columns, limits)
            if caught is not None:
                handles["Caught"] = style.dots(axes, seasons, caught)

            style.label_ticks(axes, seasons.tolist(), labels)
            axes.set_xlabel("Interval between seasons" if is_over_intervals else "Season")
            axes.set_xlim(seasons[0] - 0.6, seasons[-1] + 0.6)
            axes.grid(axis="y")
            if name in RATIOS:
                axes.axhline(1, color=style.GREY, linewidth=0.6)
            is_leftmost = panel % 2 == 0
            axes.set(title=group, ylabel=ABUNDANCE_TITLES[name] if is_leftmost else "")

        if name not in RATIOS:
            # The scale reaches at least 1, or else rounding error about 0 would fill it.
            _, top = canvas.axes[0].get_ylim()
            canvas.axes[0].set_ylim(0, max(top, 1))
        if len(handles) > 1:
            canvas.legend(handles)
        notes = [f"{first.point_name}, 50% and 95% intervals.", *_confounding_notes(results)]
        return canvas.finish(study.simulated, *notes)


def _by_group(result: Plottable, name: str, variables: Sequence[str]) -> _ByGroup:
    """Return a number's quantiles by season, for each combination of the levels of `variables`."""
    numbers = result.number_quantiles(variables)
    if name not in numbers:
        raise InputError(
            f"There is no {name} here. It needs form = 'jolly_seber' or 'pradel', several "
            "seasons, and no split by a factor that changes."
        )
    if not variables:
        return {"": numbers[name]}
    stacked = numbers[name].stack(_group=list(variables))
    by_group = {}
    for index, levels in enumerate(stacked["_group"].to_numpy()):
        by_group[_group_title(variables, levels)] = stacked.isel(_group=index)
    return by_group


def _check_drawable(estimates: list[_ByGroup], name: str) -> None:
    """Refuse results whose groups differ, or that have no estimate at all."""
    groups = list(estimates[0])
    if any(list(by_group) != groups for by_group in estimates):
        raise InputError("These models group the animals differently. Call plot on each.")
    for by_group in estimates:
        if any(limits.notnull().any() for limits in by_group.values()):
            return
    raise Undrawable(f"{name} has no estimate to draw: the data cannot tell it in any season.")


def _group_title(variables: Sequence[str], levels: Sequence[object]) -> str:
    """Return a title such as "Sex F, Site north"."""
    phrases = []
    for variable, level in zip(variables, levels, strict=True):
        phrases.append(f"{display_name(variable)} {state_name(str(level))}")
    return ", ".join(phrases)


def _number_caught(result: Plottable, variables: Sequence[str], group: str) -> np.ndarray | None:
    """Return how many of a group were caught in each season.

    That is not known, and is None, if the groups are levels of a hidden factor.
    """
    census = result.members[0].likelihood.census(variables)
    headcount = census.headcount
    if headcount.level.any():
        return None
    titles = [_group_title(variables, levels) for levels in headcount.levels]
    in_group = headcount.group == titles.index(group)
    caught = census.record.seen[in_group].sum(axis=0)
    return caught[census.structure.occasions.surveyed]


def _confounding_notes(results: Mapping[str, Plottable]) -> list[str]:
    """Return a note that names the numbers that are confounded, if any are."""
    labels: list[str] = []
    for result in results.values():
        labels += result.members[0].redundancy.numbers
    if not labels:
        return []
    return [f"Confounded, so not to be trusted: {', '.join(dict.fromkeys(labels))}."]
