"""Figures of how a fit went: traces, prior against posterior, predictive checks, comparison and
calibration.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # whose `stats` is slow to load, and so is left to load on first use
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from resight.errors import InputError, listing
from resight.inference.mcmc.posterior import Posterior
from resight.inference.population_size import Cell
from resight.inference.result import QUANTILES
from resight.inference.summary import Row, prefixes
from resight.model.layout import element_name
from resight.report.plots import style
from resight.report.plots.canvas import MOST_PANELS, Columns, Where, panels
from resight.report.text.findings import billed
from resight.report.text.names import words
from resight.report.text.phrases import of_parameter, of_row, titled
from resight.results.assessment import Assessment
from resight.results.checks.predictive import Check
from resight.results.checks.prior_overlap import Learnt, prior_and_posterior

_PRIORS_SHOWN, _REPORTED_TRACES, _SLOWEST_TRACES = 9, 6, 3  # unless the user chooses
_MOST_POINTS = 250  # of one chain: more would only fill the panel


class _Trace(NamedTuple):
    title: str
    draws: np.ndarray  # (chain, draw)
    ess: float


def _posterior(assessed: Assessment, kind: str) -> Posterior:
    if not isinstance(assessed.result, Posterior):
        raise InputError(f"A {kind} plot needs a posterior. Use fit() and not maximize().")
    return assessed.result


def _choose(
    labels: Sequence[str], only: str | Sequence[str], by_default: Sequence[str]
) -> Sequence[str]:
    chosen = [label for label in labels if label.startswith(prefixes(only))] if only else by_default
    if not chosen:
        raise InputError(
            f"No row of the summary starts with {only!r}. There are: {listing(labels)}."
        )
    return chosen[:MOST_PANELS]


def _title(label: str) -> str:
    return textwrap.fill(label, 30, max_lines=3)


def _reported(assessed: Assessment, rows: Sequence[Row | Cell], most: int) -> list[str]:
    """The labels of the first rows that the findings rest on: of a quantity with many, its least
    and its greatest.
    """
    medians, found = assessed.result.summary()["median"], list[str]()
    for tidy in billed(assessed.tabulator):
        own = [row.label for row in rows if row.name == tidy.name and row.levels in tidy.levels]
        own = own or [row.label for row in rows if row.name == tidy.name]
        found += [medians[own].idxmin(), medians[own].idxmax()] if len(own) > 3 else own
    return found[:most]


def plot_trace(assessed: Assessment, only: str | Sequence[str] = "", ax: Where = None) -> Figure:
    """The draws of the rows that start as `only` does; or else of the main estimates, and of what
    mixed most slowly.
    """
    posterior = _posterior(assessed, "trace")
    traces = _traces(posterior)
    reported = _reported(assessed, posterior.rows(), _REPORTED_TRACES)
    others = [
        label
        for label, trace in traces.items()
        if label not in reported and not np.isnan(trace.ess)
    ]
    slowest = sorted(others, key=lambda label: traces[label].ess)[:_SLOWEST_TRACES]
    labels = _choose([row.label for row in posterior.rows()], only, [*reported, *slowest])
    chains, length, _ = posterior.x.shape
    shown = np.arange(0, length, every := math.ceil(length / _MOST_POINTS))
    with panels(ax, len(labels), across=3, height=1.45) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            title, draws, ess = traces[label]
            for chain, look in zip(draws, style.looks(chains), strict=True):
                axes.plot(shown, chain[shown], color=look.colour, linewidth=0.3, alpha=0.6)
            slow = ", among the least" if label in slowest and not only else ""
            axes.set(
                title=_title(title), xlabel=f"Draw (ESS {ess:,.0f}{slow})" if ess > 0 else "Draw"
            )
            axes.locator_params(nbins=3)
            places = {"chain": np.repeat(range(chains), len(shown)), "draw": np.tile(shown, chains)}
            canvas.record({"quantity": label, **places, "value": draws[:, shown].ravel()})
        note = f"One line a chain{f', through one draw in {every}' if every > 1 else ''}."
        which = [] if only else ["The main estimates come first, and then what mixed most slowly."]
        return canvas.finish(posterior.spec.study.simulated, note, *which)


def _traces(posterior: Posterior) -> dict[str, _Trace]:
    """Of each row of the summary, and of each parameter that is none."""
    study, ess = posterior.spec.study, posterior.summary()["ess_bulk"]
    found = {
        row.label: _Trace(of_row(study, row), row.values, ess[row.label])
        for row in posterior.rows()
    }
    layout = posterior.likelihood.layout
    by_name, theta = dict(zip(layout.names, posterior.mixing.ess, strict=True)), posterior.theta
    for rate in layout.rates:
        for p in (p for p in rate.parameters if p.role == "effect"):
            for k, level in enumerate(p.labels):
                label, title = element_name(p, level), titled(rate.name, of_parameter(p, level))
                found[label] = _Trace(title, theta[p.name][..., k], by_name[label])
    return found


def plot_prior(assessed: Assessment, only: str | Sequence[str] = "", ax: Where = None) -> Figure:
    """Prior against posterior, for the rows that start as `only` does; or else for the main
    estimates.
    """
    posterior = _posterior(assessed, "prior")
    learnt, rows = (
        prior_and_posterior(posterior, 8000),
        {row.label: row for row in posterior.rows()},
    )
    learnt = {label: one for label, one in learnt.items() if label in rows}
    reported = _reported(assessed, [rows[label] for label in learnt], _PRIORS_SHOWN)
    deviations = [label for label, row in rows.items() if isinstance(row, Row) and row.parameter]
    labels = _choose(
        list(learnt), only, [*reported, *deviations][:_PRIORS_SHOWN] or list(learnt)[:_PRIORS_SHOWN]
    )
    with panels(ax, len(labels), across=3, height=1.2) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            handles = _densities(axes, learnt[label])
            axes.set_title(_title(of_row(posterior.spec.study, rows[label])))
            axes.locator_params("x", nbins=4)
            for name, stairs in handles.items():
                canvas.record(
                    {"quantity": label, "series": name.lower(), **_steps(stairs, "density")}
                )
        canvas.legend(handles)
        return canvas.finish(
            posterior.spec.study.simulated, "Densities, over the range of the posterior."
        )


def _steps(stairs: StepPatch, height: str) -> Columns:
    heights, edges, _ = stairs.get_data()
    return {"from": edges[:-1], "to": edges[1:], height: heights}


def _densities(axes: Axes, learnt: Learnt) -> dict[str, StepPatch]:
    def density(draws: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)

    low, high = np.quantile(learnt.posterior, [0.001, 0.999])
    margin = (high - low) / 2 + 1e-9
    fine = np.linspace(
        max(learnt.bounds[0], low - margin), min(learnt.bounds[1], high + margin), 41
    )
    coarse = fine[::4]  # few of the prior's draws fall in this range
    style.without_scale(axes)
    return {
        "Posterior": axes.stairs(
            density(learnt.posterior, fine), fine, fill=True, color=style.PALE_BLUE
        ),
        "Prior": axes.stairs(
            density(learnt.prior, coarse), coarse, baseline=None, color="black", linestyle="--"
        ),
    }


def plot_checks(assessed: Assessment, names: Sequence[str] = (), ax: Where = None) -> Figure:
    """The data against their replicates, for the checks with these names or else for all."""
    checks = {
        name: check for name, check in assessed.checks().items() if name in names or not names
    }
    if not checks:
        raise InputError(
            f"{listing(names)} cannot vary in this study. The checks are: "
            f"{listing(assessed.checks())}."
        )
    across, height = 3 if len(checks) > 4 else 2, 1.5 if len(checks) > 1 else 2.1
    with panels(ax, len(checks), across=across, height=height) as canvas:
        for axes, (name, check) in zip(canvas.axes, checks.items(), strict=True):
            handles = _check(axes, name, check)
            canvas.record(
                {"check": name, "observed": check.observed, "replicated": check.replicated}
            )
        canvas.legend(handles)
        return canvas.finish(assessed.result.spec.study.simulated)


def _check(axes: Axes, name: str, check: Check) -> dict[str, Artist]:
    handles: dict[str, Artist] = {
        "Replicates": axes.stairs(
            *np.histogram(check.replicated, 20), fill=True, color=style.PALE_BLUE
        ),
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
        axes.plot(
            check.observed, check.replicated, ".", color=style.BLUE, alpha=0.5, markeredgewidth=0
        )
        axes.axline((middle, middle), slope=1, color="black", linewidth=0.8)
        axes.set(
            xlabel="Deviance of the data",
            ylabel="Deviance of a replicate",
            title=f"p = {check.p_value:.3f}",
        )
        axes.locator_params(nbins=5)
        canvas.record({"observed": check.observed, "replicated": check.replicated})
        note = "One point a draw. p is the share above the line of equality."
        return canvas.finish(assessed.result.spec.study.simulated, note)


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
            limits = table["elpd_diff"].to_numpy() + np.outer(
                scipy.stats.norm.ppf(QUANTILES), table["dse"]
            )
            style.level_bars(axes, rows, limits)
            axes.set_xlabel(f"Difference in elpd from the best ({criterion})")
            notes.append("50% and 95% intervals. Further right is better.")
        canvas.record(dict(table.reset_index().items()))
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
            axes.set(title=_title(str(name).replace("[", " [", 1)), xlim=(0, 1))
        note = (
            "Counts of the truth's rank among posterior draws. If all is well, 99% of bars end in "
            "the grey band."
        )
        return canvas.finish(True, note)
