"""The figures of Gilbert and Chilvers' report that are not simply a rate."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from resight.data.study import known_alive
from resight.errors import unknown
from resight.report import style

_REPLICATES = 100


def plot_pupping_rate(results: Mapping[str, Any], ax: Any = None, ratios: bool = True) -> Any:
    """The pupping rate over all cows. Overlay a criterion fit to see its bias."""
    first = next(iter(results.values()))
    with style.canvas(ax, height=2.2) as canvas:
        (axes,), handles = canvas.axes, {}
        for (name, result), look in zip(results.items(), style.looks(len(results)), strict=True):
            rate = result.model._derived()["pupping_rate"]
            q = result._spread(rate.vector, rate.bounds)
            handles[name or "Model"] = style.intervals(axes, np.array(rate.levels), q, look, band=True)
        if ratios:
            table = known_alive(first.study)["pupping"].query("last_season == 'all' and age >= 3")
            handles["Known-alive ratio"] = axes.plot(
                table["age"], table["ratio"], "x", color="black", markeredgewidth=0.7
            )[0]
        axes.set(xlabel="Age in the season of the birth", ylabel="Pupping rate over all cows", ylim=(0, None))
        style.whole_numbers(axes)
        canvas.legend(handles)
        return canvas.finish(first.study.simulated, f"{first._point_name}, 50% and 95% intervals.")


def plot_counts(results: Mapping[str, Any], name: str, by: str = "season", ax: Any = None) -> Any:
    """How many cow-seasons had each count, against what the model simulates."""
    if by not in ("season", "cohort"):
        raise unknown("grouping", by, ["season", "cohort"])
    first = next(iter(results.values()))
    occasions, real = first.model._occasions, first.model._record[name]
    group = np.broadcast_to(occasions.seasons if by == "season" else occasions.birth[:, None].astype(int), real.shape)
    levels = np.unique(group[occasions.watched])[-style.MOST_PANELS :]
    top = int(np.quantile(np.append(real[real > 0], 5), 0.99))

    def tally(counts: np.ndarray) -> np.ndarray:
        return np.array(
            [
                np.bincount(counts[occasions.watched & (group == level)], minlength=top + 1)[1 : top + 1]
                for level in levels
            ]
        )

    with style.canvas(ax, len(levels), across=4, height=1.25, sharex=True) as canvas:
        handles, x, rng = {}, np.arange(1, top + 1), np.random.default_rng(0)
        for (title, result), look in zip(results.items(), style.looks(len(results)), strict=True):
            draws = result._thinned(_REPLICATES)
            tallies = np.array(
                [tally(result.model._replicate(draws[k % len(draws)], rng)[name]) for k in range(_REPLICATES)]
            )
            q = np.quantile(tallies, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
            q[2] = tallies.mean(0)
            for k, axes in enumerate(canvas.axes):
                handles[title or "Fitted"] = style.intervals(axes, x, q[:, k], look, band=True)
        for k, (axes, level, seen) in enumerate(zip(canvas.axes, levels, tally(real), strict=True)):
            handles["Observed"] = axes.plot(x, seen, ".", color="black", markersize=2.5, clip_on=False)[0]
            axes.set(
                title=("Born " * (by == "cohort")) + style.season_name(first.study, level),
                ylim=(0, None),
                ylabel="Cow-seasons" * (k % 4 == 0),
            )
            if k >= len(levels) - 4:
                axes.set_xlabel(style.words(name))
                axes.tick_params(labelbottom=True)
        canvas.legend(handles)
        return canvas.finish(
            first.study.simulated,
            f"Mean, 50% and 95% of {_REPLICATES} replicates. Counts of 0, and over {top}, are not shown.",
        )


FIGURES: dict[str, Any] = {
    "pupping_rate": plot_pupping_rate,
    "observation_counts": partial(plot_counts, name="observations"),
    "breeder_observation_counts": partial(plot_counts, name="breeder_observations"),
}
