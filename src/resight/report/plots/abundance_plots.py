"""Figures of how many animals there are."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resight.errors import InputError
from resight.model.abundance.headcount import RATIOS
from resight.report.plots import style
from resight.report.plots.canvas import Undrawable, Where, panels
from resight.report.plots.rate_values import Plotted
from resight.report.text.names import hyphenated, interval_name, season_name, words

TITLES = {
    "abundance": "Animals present",
    "alive": "Animals alive",
    "recruits": "Recruits",
    "growth_rate": "Growth rate",
}
_FLOWS = ("recruits", "growth_rate")


def plot_numbers(
    results: Mapping[str, Plotted],
    name: str,
    /,
    by: str | Sequence[str] | None = None,
    ax: Where = None,
) -> Figure:
    """One number by season, with a panel for each group, and the results side by side."""
    names = [by] if isinstance(by, str) else list(by or ())
    each = {title: _by_group(result, name, names) for title, result in results.items()}
    first, groups = next(iter(results.values())), list(next(iter(each.values())))
    if any(list(own) != groups for own in each.values()):
        raise InputError("These models group the animals differently. Call plot on each.")
    if all(limits.isnull().all() for own in each.values() for limits in own.values()):
        raise Undrawable(f"{name} has no estimate to draw: the data cannot tell it in any season.")
    study, is_flow = first.members[0].spec.study, name in _FLOWS

    surveyed = next(iter(each.values()))[groups[0]]["season"].to_numpy()
    seasons, labels = surveyed, [season_name(study, season) for season in surveyed]
    if is_flow:
        seasons, labels = (
            surveyed[:-1],
            [interval_name(study, *ends) for ends in pairwise(surveyed)],
        )

    with panels(ax, len(groups), height=2.2, sharex=True, sharey=True) as canvas:
        handles = {}
        for k, (axes, group) in enumerate(zip(canvas.axes, groups, strict=True)):
            caught = None if is_flow else _caught(first, names, group)
            for j, ((title, own), look) in enumerate(
                zip(each.items(), style.looks(len(each)), strict=True)
            ):
                limits = own[group].isel(season=slice(len(seasons)))
                beside = seasons + 0.5 * ((j + 0.5) / len(each) - 0.5)
                handles[title or "Estimate"] = style.bars(axes, beside, limits.to_numpy(), look)
                numbers = ({"group": group} if group else {}) | {"season": seasons}
                canvas.record(
                    numbers | ({} if caught is None else {"caught": caught}), limits.to_numpy()
                )
            if caught is not None:
                handles["Caught"] = style.dots(axes, seasons, caught)
            _finish(axes, name, seasons, labels)
            axes.set(title=group, ylabel="" if k % 2 else TITLES[name])
        if name not in RATIOS:
            # or rounding error would fill it
            canvas.axes[0].set_ylim(0, max(canvas.axes[0].get_ylim()[1], 1))
        canvas.legend(handles if len(handles) > 1 else {})
        remarks = _confounded(results)
        return canvas.finish(
            study.simulated, f"{first.point_name}, 50% and 95% intervals.", *remarks
        )


def _by_group(result: Plotted, name: str, by: Sequence[str]) -> dict[str, xr.DataArray]:
    """The quantiles by season, under the title of each group."""
    found = result.number_quantiles(by)
    if name not in found:
        raise InputError(
            f"There is no {name} here. It needs form = 'jolly_seber' or 'pradel', several "
            "seasons, and no split by a factor that changes."
        )
    if not by:
        return {"": found[name]}
    stacked = found[name].stack(_group=list(by))
    return {
        _title(by, levels): stacked.isel(_group=k)
        for k, levels in enumerate(stacked["_group"].to_numpy())
    }


def _title(by: Sequence[str], levels: Sequence[object]) -> str:
    return ", ".join(
        f"{words(name)} {hyphenated(str(level))}" for name, level in zip(by, levels, strict=True)
    )


def _caught(result: Plotted, by: Sequence[str], group: str) -> np.ndarray | None:
    """In each season. It is not known of a group that goes by a factor."""
    census = result.members[0].likelihood.census(by)
    headcount = census.headcount
    if headcount.level.any():
        return None
    titles = [_title(by, levels) for levels in headcount.levels]
    return census.record.seen[headcount.group == titles.index(group)].sum(0)[
        census.structure.occasions.surveyed
    ]


def _finish(axes: Axes, name: str, seasons: np.ndarray, labels: list[str]) -> None:
    style.label_ticks(axes, seasons.tolist(), labels)
    axes.set(xlabel="Interval between seasons" if name in _FLOWS else "Season")
    axes.set_xlim(seasons[0] - 0.6, seasons[-1] + 0.6)
    axes.grid(axis="y")
    if name in RATIOS:
        axes.axhline(1, color=style.GREY, linewidth=0.6)


def _confounded(results: Mapping[str, Plotted]) -> list[str]:
    members = (result.members[0] for result in results.values())
    labels = dict.fromkeys(label for member in members for label in member.redundancy.numbers)
    return [f"Confounded, so not to be trusted: {', '.join(labels)}."] if labels else []
