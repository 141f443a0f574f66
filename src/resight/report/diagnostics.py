"""Figures of how a fit went: traces, prior against posterior, predictive checks, comparison and calibration."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy  # whose `stats` is slow to load, and so is left to load on first use
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from resight.checks.assessment import Assessment
from resight.checks.learning import Learnt, prior_and_posterior
from resight.checks.predictive import Check
from resight.errors import InputError, listing
from resight.inference.posterior import Posterior
from resight.inference.result import QUANTILES
from resight.inference.summary import prefixes
from resight.report import style
from resight.report.canvas import MOST_PANELS, Where, panels
from resight.report.names import words

_PRIORS_SHOWN, _TRACES_SHOWN = 12, 6  # unless the user chooses


def _posterior(assessed: Assessment, kind: str) -> Posterior:
    if not isinstance(assessed.result, Posterior):
        raise InputError(f"A {kind} plot needs a posterior. Use fit() and not maximize().")
    return assessed.result


def _choose(labels: Sequence[str], only: str | Sequence[str], by_default: Sequence[str]) -> Sequence[str]:
    chosen = [label for label in labels if label.startswith(prefixes(only))] if only else by_default
    if not chosen:
        raise InputError(f"No row of the summary starts with {only!r}. There are: {listing(labels)}.")
    return chosen[:MOST_PANELS]


def _title(label: str) -> str:
    return textwrap.fill(label.replace("[", " [", 1), 30, max_lines=3)


def plot_trace(assessed: Assessment, only: str | Sequence[str] = "", ax: Where = None) -> Figure:
    """The draws of the rows that start as `only` does; or else of those that mixed most slowly."""
    posterior = _posterior(assessed, "trace")
    draws = {row.label: row.values for row in posterior.rows()}
    slowest = posterior.summary()["ess_bulk"].dropna().sort_values().index[:_TRACES_SHOWN].tolist()
    labels = _choose(list(draws), only, slowest)
    with panels(ax, len(labels), across=3, height=1.5) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            for chain, look in zip(draws[label], style.looks(len(draws[label])), strict=True):
                axes.plot(chain, color=look.colour, linewidth=0.3, alpha=0.6, rasterized=True)
            axes.set(title=_title(label), xlabel="Draw")
        note = "One line a chain." if only else "One line a chain. These estimates mixed most slowly."
        return canvas.finish(posterior.recipe.study.simulated, note)


def plot_prior(assessed: Assessment, only: str | Sequence[str] = "", ax: Where = None) -> Figure:
    """Prior against posterior, for the rows that start as `only` does; or else for the first few."""
    posterior = _posterior(assessed, "prior")
    learnt = prior_and_posterior(posterior, 8000)
    labels = _choose(list(learnt), only, list(learnt)[:_PRIORS_SHOWN])
    with panels(ax, len(labels), across=3, height=1.25) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            handles = _densities(axes, learnt[label])
            axes.set_title(_title(label))
        canvas.legend(handles)
        return canvas.finish(posterior.recipe.study.simulated, "Densities, over the range of the posterior.")


def _densities(axes: Axes, learnt: Learnt) -> dict[str, Artist]:
    def density(draws: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)

    low, high = np.quantile(learnt.posterior, [0.001, 0.999])
    margin = (high - low) / 2 + 1e-9
    fine = np.linspace(max(learnt.bounds[0], low - margin), min(learnt.bounds[1], high + margin), 41)
    coarse = fine[::4]  # few of the prior's draws fall in this range
    style.without_scale(axes)
    return {
        "Posterior": axes.stairs(density(learnt.posterior, fine), fine, fill=True, color=style.PALE_BLUE),
        "Prior": axes.stairs(density(learnt.prior, coarse), coarse, baseline=None, color="black", linestyle="--"),
    }


def plot_checks(assessed: Assessment, names: Sequence[str] = (), ax: Where = None) -> Figure:
    """The data against their replicates, for the checks with these names or else for all."""
    checks = {name: check for name, check in assessed.checks().items() if name in names or not names}
    if not checks:
        raise InputError(f"{listing(names)} cannot vary in this study. The checks are: {listing(assessed.checks())}.")
    across, height = 3 if len(checks) > 4 else 2, 1.5 if len(checks) > 1 else 2.1
    with panels(ax, len(checks), across=across, height=height) as canvas:
        for axes, (name, check) in zip(canvas.axes, checks.items(), strict=True):
            handles = _check(axes, name, check)
        canvas.legend(handles)
        return canvas.finish(assessed.result.recipe.study.simulated)


def _check(axes: Axes, name: str, check: Check) -> dict[str, Artist]:
    handles: dict[str, Artist] = {
        "Replicates": axes.stairs(*np.histogram(check.replicated, 20), fill=True, color=style.PALE_BLUE),
        "The data": axes.axvline(check.observed.mean(), color="black"),
    }
    if np.ptp(check.observed):
        low, high = np.quantile(check.observed, [0.025, 0.975])
        axes.axvspan(low, high, color="black", alpha=0.2, linewidth=0)
    title = f"{words(name)}: p = {check.p_value:.3f}"
    if check.passed:
        axes.set_title(title)
    else:
        axes.set_title(f"{title}, fails", fontweight="bold")
    axes.set_xlabel(textwrap.fill(check.label, 34))
    axes.locator_params("x", nbins=4)
    axes.use_sticky_edges = False
    axes.set_ylim(0, None)
    style.without_scale(axes)
    return handles


def plot_deviance(assessed: Assessment, ax: Where = None) -> Figure:
    """Each draw's deviance for the data against that for its replicate."""
    check = assessed.checks()["deviance"]
    with panels(ax, height=2.3) as canvas:
        (axes,), middle = canvas.axes, check.observed.mean()
        axes.plot(check.observed, check.replicated, ".", color=style.BLUE, alpha=0.5, markeredgewidth=0)
        axes.axline((middle, middle), slope=1, color="black", linewidth=0.8)
        axes.set(xlabel="Deviance of the data", ylabel="Deviance of a replicate", title=f"p = {check.p_value:.3f}")
        axes.locator_params(nbins=5)
        note = "One point a draw. p is the share above the line of equality."
        return canvas.finish(assessed.result.recipe.study.simulated, note)


def plot_comparison(table: pd.DataFrame, ax: Where = None) -> Figure:
    """How far each model of a table from `compare` is behind the best."""
    if not {"elpd_diff", "delta"} & set(table.columns):
        raise InputError("The only table that can be plotted is one from compare.")
    criterion = table.attrs.get("ic", "").upper().replace("AICC", "AICc")
    models, rows, notes = table.index.astype(str), -np.arange(len(table)), []
    with panels(ax, wide=models.str.len().max() > 14, height=0.4 + 0.27 * len(table)) as canvas:
        (axes,) = canvas.axes
        if "delta" in table:
            axes.plot(table["delta"], rows, "o", color=style.BLUE, clip_on=False)
            axes.set_xlabel(f"{criterion} above the best")
        else:
            limits = table["elpd_diff"].to_numpy() + np.outer(scipy.stats.norm.ppf(QUANTILES), table["dse"])
            lowest, low, middle, high, highest = limits
            axes.hlines(rows, lowest, highest, color=style.BLUE, linewidth=0.7)
            axes.hlines(rows, low, high, color=style.BLUE, linewidth=2.2)
            axes.plot(middle, rows, "o", color=style.BLUE, markerfacecolor="white")
            axes.set_xlabel(f"Difference in elpd from the best ({criterion})")
            notes.append("50% and 95% intervals. Further right is better.")
        axes.axvline(0, color=style.GREY, linewidth=0.6, zorder=0)
        axes.set_yticks(rows, models)
        axes.set_ylim(rows[-1] - 0.6, 0.6)
        return canvas.finish(table.attrs.get("simulated", False), *notes)


def plot_ranks(ranks: pd.DataFrame, ax: Where = None) -> Figure:
    """A histogram for each column of a calibration's ranks."""
    low, high = scipy.stats.binom.interval(0.99, len(ranks), 0.1)
    with panels(ax, ranks.shape[1], across=3, height=1.2, sharex=True, sharey=True) as canvas:
        for axes, (name, values) in zip(canvas.axes, ranks.items(), strict=True):
            axes.axhspan(low, high, color="#dddddd", linewidth=0)
            axes.stairs(*np.histogram(values, 10, (0, 1)), color=style.BLUE, linewidth=1.2)
            axes.set(title=_title(str(name)), xlim=(0, 1))
        note = "Counts of the truth's rank among posterior draws. If all is well, 99% of bars end in the grey band."
        return canvas.finish(True, note)
