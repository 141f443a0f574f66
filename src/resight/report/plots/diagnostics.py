"""Figures that judge a model.

They show posterior predictive checks, a comparison of models, and simulation-based calibration.
"""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # whose `stats` is slow to load, and so is left to load on first use
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resight.errors import InputError, listing
from resight.inference.result import QUANTILES
from resight.report.plots import style
from resight.report.plots.canvas import Where, panels
from resight.report.plots.posterior_plots import panel_title
from resight.report.text.names import display_name
from resight.results.assessment import Assessment
from resight.results.checks.predictive import Check

_CHECK_BINS = 20
_RANK_BINS = 10
_MAX_NARROW_NAME = 14  # letters in a model's name, in a figure that is one column wide


def plot_checks(assessment: Assessment, names: Sequence[str] = (), ax: Where = None) -> Figure:
    """Draw the posterior predictive checks that have these names, or by default all of them.

    Each panel sets a statistic of the data against its distribution in the replicates.
    """
    all_checks = assessment.checks()
    checks = all_checks
    if names:
        checks = {name: check for name, check in all_checks.items() if name in names}
    if not checks:
        raise InputError(
            f"{listing(names)} cannot vary in this study. The checks are: {listing(all_checks)}."
        )
    across = 3 if len(checks) > 4 else 2
    height = 1.5 if len(checks) > 1 else 2.1
    with panels(ax, len(checks), across=across, height=height) as canvas:
        for axes, (name, check) in zip(canvas.axes, checks.items(), strict=True):
            handles = _draw_check(axes, name, check)
            canvas.record(
                {"check": name, "observed": check.observed, "replicated": check.replicated}
            )
        canvas.legend(handles)
        return canvas.finish(assessment.result.spec.study.simulated)


def _draw_check(axes: Axes, name: str, check: Check) -> dict[str, Artist]:
    """Draw one check, and return its entries for the legend."""
    counts, edges = np.histogram(check.replicated, _CHECK_BINS)
    replicates = axes.stairs(counts, edges, fill=True, color=style.PALE_BLUE)
    observed = axes.axvline(check.observed.mean(), color="black")
    depends_on_parameters = np.ptp(check.observed) != 0
    if depends_on_parameters:
        low, high = np.quantile(check.observed, [0.025, 0.975])
        axes.axvspan(low, high, color="black", alpha=0.2, linewidth=0)

    title = f"{display_name(name)}: p = {check.p_value:.3f}"
    if check.passed:
        axes.set_title(title)
    else:
        axes.set_title(f"{title}, fails", fontweight="bold")
    axes.set_xlabel(textwrap.fill(check.label, width=34))
    axes.locator_params("x", nbins=4)
    axes.use_sticky_edges = False
    axes.set_ylim(0, None)
    style.hide_y_axis(axes)
    return {"Replicates": replicates, "The data": observed}


def plot_deviance(assessment: Assessment, ax: Where = None) -> Figure:
    """Draw the deviance of the data against that of a posterior predictive replicate, by draw."""
    check = assessment.checks()["deviance"]
    with panels(ax, height=2.3) as canvas:
        (axes,) = canvas.axes
        axes.plot(
            check.observed, check.replicated, ".", color=style.BLUE, alpha=0.5, markeredgewidth=0
        )
        centre = check.observed.mean()
        axes.axline((centre, centre), slope=1, color="black", linewidth=0.8)
        axes.set(
            xlabel="Deviance of the data",
            ylabel="Deviance of a replicate",
            title=f"p = {check.p_value:.3f}",
        )
        axes.locator_params(nbins=5)
        canvas.record({"observed": check.observed, "replicated": check.replicated})
        note = "One point a draw. p is the share above the line of equality."
        return canvas.finish(assessment.result.spec.study.simulated, note)


def plot_comparison(table: pd.DataFrame, ax: Where = None) -> Figure:
    """Draw how far each model of a table from `compare` is behind the best."""
    if "elpd_diff" not in table and "delta" not in table:
        raise InputError("The only table that can be plotted is one from compare.")
    criterion = table.attrs.get("ic", "").upper().replace("AICC", "AICc")
    models = table.index.astype(str)
    y = -np.arange(len(table))
    has_long_names = models.str.len().max() > _MAX_NARROW_NAME
    with panels(ax, wide=has_long_names, height=0.4 + 0.27 * len(table)) as canvas:
        (axes,) = canvas.axes
        notes = []
        if "delta" in table:
            axes.plot(table["delta"], y, "o", color=style.BLUE, clip_on=False)
            axes.set_xlabel(f"{criterion} above the best")
        else:
            normal_scores = scipy.special.ndtri(QUANTILES)
            limits = table["elpd_diff"].to_numpy() + np.outer(normal_scores, table["dse"])
            style.horizontal_bars(axes, y, limits)
            axes.set_xlabel(f"Difference in elpd from the best ({criterion})")
            notes.append("50% and 95% intervals. Further right is better.")
        canvas.record(dict(table.reset_index().items()))
        axes.axvline(0, color=style.GREY, linewidth=0.6, zorder=0)
        axes.set_yticks(y, models)
        axes.set_ylim(y[-1] - 0.6, 0.6)
        return canvas.finish(table.attrs.get("simulated", False), *notes)


def plot_ranks(ranks: pd.DataFrame, ax: Where = None) -> Figure:
    """Draw a rank histogram for each column of a simulation-based calibration."""
    low, high = scipy.stats.binom.interval(0.99, n=len(ranks), p=1 / _RANK_BINS)
    with panels(ax, ranks.shape[1], across=3, height=1.2, sharex=True, sharey=True) as canvas:
        for axes, (name, values) in zip(canvas.axes, ranks.items(), strict=True):
            counts, edges = np.histogram(values, _RANK_BINS, range=(0, 1))
            axes.axhspan(low, high, color="#dddddd", linewidth=0)
            axes.stairs(counts, edges, color=style.BLUE, linewidth=1.2)
            breakable_name = str(name).replace("[", " [", 1)
            axes.set(title=panel_title(breakable_name), xlim=(0, 1))
        note = (
            "Counts of the truth's rank among posterior draws. If all is well, 99% of bars end in "
            "the grey band."
        )
        return canvas.finish(True, note)
