"""Figures of a posterior's draws: trace plots, and the prior against the posterior."""

import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from resight.errors import InputError, listing
from resight.inference.mcmc.posterior import Posterior
from resight.inference.population_size import Cell
from resight.inference.summary import Row, prefixes
from resight.model.layout import element_name
from resight.report.plots import style
from resight.report.plots.canvas import MAX_PANELS, Where, panels
from resight.report.text.findings import prominent_tables
from resight.report.text.phrases import parameter_label, row_label, with_quantity
from resight.results.assessment import Assessment
from resight.results.checks.prior_overlap import PriorAndPosterior, prior_and_posterior

# How many panels of each kind there are, unless the user chooses.
_MAIN_TRACES = 6
_SLOWEST_TRACES = 3
_PRIOR_PANELS = 9

_MAX_ROWS_OF_QUANTITY = 3  # of more, only the least and the greatest are shown
_MAX_TRACE_POINTS = 250  # of one chain, since more would only fill the panel
_PRIOR_DRAWS = 8000
_POSTERIOR_BINS = 40
_BINS_PER_PRIOR_BIN = 4  # since few of the prior's draws fall in the posterior's range


class _Trace(NamedTuple):
    """The draws (chain, draw) of one quantity, with its title and its bulk ESS."""

    title: str
    draws: np.ndarray
    ess: float


def plot_trace(assessment: Assessment, only: str | Sequence[str] = "", ax: Where = None) -> Figure:
    """Draw a trace plot for each row of the summary whose label has a prefix in `only`.

    By default the figure shows the main estimates, and then whatever mixed most slowly.
    """
    posterior = _require_posterior(assessment, "trace")
    rows = posterior.rows()
    traces = _traces(posterior)
    main = _main_labels(assessment, rows)[:_MAIN_TRACES]
    others = [label for label in traces if label not in main and not np.isnan(traces[label].ess)]
    slowest = sorted(others, key=lambda label: traces[label].ess)[:_SLOWEST_TRACES]
    labels = _choose([row.label for row in rows], only, default=main + slowest)

    chain_count, draw_count, _ = posterior.x.shape
    stride = math.ceil(draw_count / _MAX_TRACE_POINTS)
    shown = np.arange(0, draw_count, stride)
    with panels(ax, len(labels), across=3, height=1.45) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            title, draws, ess = traces[label]
            for chain, look in zip(draws, style.looks(chain_count), strict=True):
                axes.plot(shown, chain[shown], color=look.colour, linewidth=0.3, alpha=0.6)
            remark = ", among the least" if label in slowest and not only else ""
            x_title = f"Draw (ESS {ess:,.0f}{remark})" if ess > 0 else "Draw"
            axes.set(title=panel_title(title), xlabel=x_title)
            axes.locator_params(nbins=3)
            canvas.record(
                {
                    "quantity": label,
                    "chain": np.repeat(range(chain_count), len(shown)),
                    "draw": np.tile(shown, chain_count),
                    "value": draws[:, shown].ravel(),
                }
            )
        thinning = f", through one draw in {stride}" if stride > 1 else ""
        notes = [f"One line a chain{thinning}."]
        if not only:
            notes.append("The main estimates come first, and then what mixed most slowly.")
        return canvas.finish(posterior.spec.study.simulated, *notes)


def _traces(posterior: Posterior) -> dict[str, _Trace]:
    """Return the trace of each row of the summary, and of each random effect, by label."""
    study = posterior.spec.study
    row_ess = posterior.summary()["ess_bulk"]
    traces = {}
    for row in posterior.rows():
        traces[row.label] = _Trace(row_label(study, row), row.values, row_ess[row.label])

    layout = posterior.likelihood.layout
    element_ess = dict(zip(layout.names, posterior.mixing.ess, strict=True))
    theta = posterior.theta
    for rate in layout.rates:
        effects = [parameter for parameter in rate.parameters if parameter.role == "effect"]
        for effect in effects:
            for index, level in enumerate(effect.labels):
                label = element_name(effect, level)
                title = with_quantity(rate.name, parameter_label(effect, level))
                traces[label] = _Trace(title, theta[effect.name][..., index], element_ess[label])
    return traces


def plot_prior(assessment: Assessment, only: str | Sequence[str] = "", ax: Where = None) -> Figure:
    """Draw prior against posterior, for each row of the summary whose label has a prefix in `only`.

    By default the figure shows the main estimates, and then the parameters.
    """
    posterior = _require_posterior(assessment, "prior")
    study = posterior.spec.study
    rows = {row.label: row for row in posterior.rows()}
    draws = prior_and_posterior(posterior, _PRIOR_DRAWS)
    available = [label for label in draws if label in rows]

    main = _main_labels(assessment, [rows[label] for label in available])
    parameters = [label for label, row in rows.items() if isinstance(row, Row) and row.parameter]
    default = (main + parameters) or available
    labels = _choose(available, only, default[:_PRIOR_PANELS])

    with panels(ax, len(labels), across=3, height=1.2) as canvas:
        for axes, label in zip(canvas.axes, labels, strict=True):
            handles = _draw_densities(axes, draws[label])
            axes.set_title(panel_title(row_label(study, rows[label])))
            axes.locator_params("x", nbins=4)
            for series, stairs in handles.items():
                density, edges, _ = stairs.get_data()
                canvas.record(
                    {
                        "quantity": label,
                        "series": series.lower(),
                        "from": edges[:-1],
                        "to": edges[1:],
                        "density": density,
                    }
                )
        canvas.legend(handles)
        return canvas.finish(study.simulated, "Densities, over the range of the posterior.")


def _draw_densities(axes: Axes, draws: PriorAndPosterior) -> dict[str, StepPatch]:
    """Draw histograms of one quantity's posterior and prior, and return them for the legend."""
    low, high = np.quantile(draws.posterior, [0.001, 0.999])
    margin = (high - low) / 2 + 1e-9
    lower_bound, upper_bound = draws.bounds
    start = max(lower_bound, low - margin)
    stop = min(upper_bound, high + margin)
    fine_edges = np.linspace(start, stop, _POSTERIOR_BINS + 1)
    coarse_edges = fine_edges[::_BINS_PER_PRIOR_BIN]

    style.hide_y_axis(axes)
    posterior = _density(draws.posterior, fine_edges)
    prior = _density(draws.prior, coarse_edges)
    return {
        "Posterior": axes.stairs(posterior, fine_edges, fill=True, color=style.PALE_BLUE),
        "Prior": axes.stairs(prior, coarse_edges, baseline=None, color="black", linestyle="--"),
    }


def _density(draws: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the density in each bin, as a share of all draws and not only of those in the bins."""
    counts, _ = np.histogram(draws, edges)
    return counts / len(draws) / np.diff(edges)


def _require_posterior(assessment: Assessment, kind: str) -> Posterior:
    """Return the result if it is a posterior, and otherwise refuse this kind of figure."""
    if not isinstance(assessment.result, Posterior):
        raise InputError(f"A {kind} plot needs a posterior. Use fit() and not maximize().")
    return assessment.result


def _main_labels(assessment: Assessment, rows: Sequence[Row | Cell]) -> list[str]:
    """Return the labels of the rows that a report's findings quote, the most prominent first."""
    medians = assessment.result.summary()["median"]
    main = []
    for table in prominent_tables(assessment.tabulator):
        rows_of_quantity = [row for row in rows if row.name == table.name]
        quoted_levels = table.levels
        quoted_rows = [row for row in rows_of_quantity if row.levels in quoted_levels]
        labels = [row.label for row in quoted_rows or rows_of_quantity]
        if len(labels) > _MAX_ROWS_OF_QUANTITY:
            labels = [medians[labels].idxmin(), medians[labels].idxmax()]
        main += labels
    return main


def _choose(
    labels: Sequence[str], only: str | Sequence[str], default: Sequence[str]
) -> Sequence[str]:
    """Return the labels that have a prefix in `only`, or the default ones if it is empty."""
    chosen = default
    if only:
        chosen = [label for label in labels if label.startswith(prefixes(only))]
    if not chosen:
        raise InputError(
            f"No row of the summary starts with {only!r}. There are: {listing(labels)}."
        )
    return chosen[:MAX_PANELS]


def panel_title(label: str) -> str:
    """Break a label into lines that fit over one of three panels in a row."""
    return textwrap.fill(label, width=30, max_lines=3)
