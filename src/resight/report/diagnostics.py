"""Figures of how a fit went: traces, prior against posterior, predictive checks, and a comparison of models."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from resight.checks.learning import prior_and_posterior
from resight.checks.predictive import FAILS_BELOW
from resight.errors import InputError, listing
from resight.inference.fit import Fit
from resight.inference.summary import quantities
from resight.report import style

_SHOWN = 12


def _choose(labels: Sequence[str], only: str | Sequence[str], order: Sequence[str]) -> list[str]:
    chosen = [
        label
        for label in (labels if only else order)
        if label.startswith(only if isinstance(only, str) else tuple(only))
    ]
    if not chosen:
        raise InputError(f"No row of the summary starts with {only!r}. There are: {listing(labels)}.")
    return chosen[: style.MOST_PANELS if only else _SHOWN]


def _needs_draws(result: Any, kind: str) -> None:
    if not isinstance(result, Fit):
        raise InputError(f"A {kind} plot needs a posterior. Use fit() and not maximize().")


def _title(label: str) -> str:
    return textwrap.fill(label.replace("[", " [", 1), 30, max_lines=3)


def plot_trace(fit: Fit, only: str | Sequence[str] = "", ax: Any = None) -> Any:
    _needs_draws(fit, "trace")
    draws = {label: values for label, values, _ in quantities(fit.model, fit.model._split(fit._x))}
    labels = _choose(list(draws), only, fit._summary["ess_bulk"].dropna().sort_values().index[:6])
    with style.canvas(ax, len(labels), across=3, height=1.5) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            for chain, look in zip(draws[label], style.looks(len(draws[label])), strict=True):
                axes.plot(chain, color=look["color"], linewidth=0.3, alpha=0.6, rasterized=True)
            axes.set(title=_title(label), xlabel="Draw")
        return canvas.finish(
            fit.study.simulated, "One line a chain.", "These estimates mixed most slowly." * (not only)
        )


def plot_prior(fit: Fit, only: str | Sequence[str] = "", ax: Any = None) -> Any:
    _needs_draws(fit, "prior")
    draws = prior_and_posterior(fit, 8000)
    labels = _choose(list(draws), only, list(draws))
    with style.canvas(ax, len(labels), across=3, height=1.25) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            prior, posterior, bounds = draws[label]
            low, high = np.quantile(posterior, [0.001, 0.999])
            edges = np.linspace(
                max(bounds[0], 1.5 * low - 0.5 * high - 1e-9), min(bounds[1], 1.5 * high - 0.5 * low + 1e-9), 41
            )
            heights = [
                np.histogram(x, bins)[0] / len(x) / np.diff(bins)
                for x, bins in ((posterior, edges), (prior, edges[::4]))
            ]
            handles = {
                "Posterior": axes.stairs(heights[0], edges, fill=True, color=style.COLOURS[3]),
                "Prior": axes.stairs(heights[1], edges[::4], baseline=None, color="black", linestyle="--"),
            }
            axes.set(title=_title(label), yticks=[])
            axes.spines["left"].set_visible(False)
        canvas.legend(handles)
        return canvas.finish(fit.study.simulated, "Densities, over the range of the posterior.")


def plot_checks(result: Any, names: Sequence[str] = (), ax: Any = None) -> Any:
    checks = {name: check for name, check in result._checks().items() if name in names or not names}
    with style.canvas(
        ax, len(checks), across=3 if len(checks) > 4 else 2, height=1.5 if len(checks) > 1 else 2.1
    ) as canvas:
        handles: dict[str, Any] = {}
        for axes, (name, check) in zip(canvas.axes, checks.items(), strict=True):
            edges = np.histogram_bin_edges(check.replicated, 20)
            handles["Replicates"] = axes.stairs(
                np.histogram(check.replicated, edges)[0], edges, fill=True, color=style.COLOURS[3]
            )
            handles["The data"] = axes.axvline(check.observed.mean(), color="black")
            if np.ptp(check.observed):
                axes.axvspan(*np.quantile(check.observed, [0.025, 0.975]), color="black", alpha=0.2, linewidth=0)
            verdict = ", fails" * bool(check.p_value < FAILS_BELOW)
            axes.set_title(
                f"{style.words(name)}: p = {check.p_value:.3f}{verdict}", fontweight="bold" if verdict else "normal"
            )
            axes.set(xlabel=textwrap.fill(check.label, 34), yticks=[])
            axes.locator_params("x", nbins=4)
            axes.use_sticky_edges = False
            axes.set_ylim(0, None)
            axes.spines["left"].set_visible(False)
        canvas.legend(handles)
        return canvas.finish(result.study.simulated)


def plot_deviance(result: Any, ax: Any = None) -> Any:
    check = result._checks()["deviance"]
    with style.canvas(ax, height=2.3) as canvas:
        (axes,), middle = canvas.axes, check.observed.mean()
        axes.plot(check.observed, check.replicated, ".", color=style.COLOURS[0], alpha=0.5, markeredgewidth=0)
        axes.axline((middle, middle), slope=1, color="black", linewidth=0.8)
        axes.set(xlabel="Deviance of the data", ylabel="Deviance of a replicate", title=f"p = {check.p_value:.3f}")
        axes.locator_params(nbins=5)
        return canvas.finish(result.study.simulated, "One point a draw. p is the share above the line of equality.")


def plot_comparison(table: pd.DataFrame, ax: Any = None) -> Any:
    if not {"elpd_diff", "delta"} & set(table.columns):
        raise InputError("The only table that can be plotted is one from compare.")
    ic, rows = table.attrs.get("ic", ""), -np.arange(len(table))
    with style.canvas(ax, wide=table.index.astype(str).str.len().max() > 14, height=0.4 + 0.27 * len(table)) as canvas:
        (axes,), note = canvas.axes, ""
        if "delta" in table:
            axes.plot(table["delta"], rows, "o", color=style.COLOURS[0], clip_on=False)
            axes.set_xlabel(f"{ic.upper().replace('CC', 'Cc')} above the best")
        else:
            q = table["elpd_diff"].to_numpy() + np.outer([-1.96, -0.674, 0, 0.674, 1.96], table["dse"])
            for low, high, width in ((q[0], q[4], 0.7), (q[1], q[3], 2.2)):
                axes.hlines(rows, low, high, color=style.COLOURS[0], linewidth=width)
            axes.plot(q[2], rows, "o", color=style.COLOURS[0], markerfacecolor="white")
            axes.set_xlabel(f"Difference in elpd from the best ({ic.upper()})")
            note = "50% and 95% intervals. Further right is better."
        axes.axvline(0, color=style.GREY, linewidth=0.6, zorder=0)
        axes.set_yticks(rows, table.index.astype(str))
        axes.set_ylim(rows[-1] - 0.6, 0.6)
        return canvas.finish(table.attrs.get("simulated", False), note)


def plot_ranks(ranks: pd.DataFrame, ax: Any = None) -> Any:
    low, high = stats.binom.interval(0.99, len(ranks), 0.1)
    with style.canvas(ax, ranks.shape[1], across=3, height=1.2, sharex=True, sharey=True) as canvas:
        for axes, (name, values) in zip(canvas.axes, ranks.items(), strict=True):
            axes.axhspan(low, high, color="#dddddd", linewidth=0)
            axes.stairs(*np.histogram(values, 10, (0, 1)), color=style.COLOURS[0], linewidth=1.2)
            axes.set(title=_title(str(name)), xlim=(0, 1))
        return canvas.finish(
            True, "Counts of the truth's rank among posterior draws. If all is well, 99% of bars end in the grey band."
        )
