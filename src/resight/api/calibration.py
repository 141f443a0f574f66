"""Simulation-based calibration: whether fits recover parameters that were drawn from the prior."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from resight.api.model import Model, plain_spec_of
from resight.errors import listing
from resight.files import PathLike
from resight.parallel import Runner
from resight.results.checks import sbc

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resight.report.plots.canvas import Where

_MAX_FAILURE_RATIO = 0.02  # of the refits that failed to those that worked
_MAX_PLOTTED = 12


@dataclass(frozen=True)
class Calibration:
    """The outcome of simulation-based calibration, as `calibrate` returns it.

    Attributes
    ----------
    ranks : DataFrame
        Each truth's place among its draws, from 0 to 1.
    table : DataFrame
        For each quantity, the coverage of its intervals and a test of its ranks for uniformity.
    failures : list of str
        The error of each refit that failed.
    """

    ranks: pd.DataFrame
    table: pd.DataFrame
    failures: list[str]

    @property
    def passed(self) -> bool:
        """Whether every quantity's ranks are uniform, and nearly every refit worked."""
        are_uniform = bool(self.table["passed"].all())
        few_failed = len(self.failures) <= _MAX_FAILURE_RATIO * len(self.ranks)
        return are_uniform and few_failed

    @property
    def verdict(self) -> str:
        """The outcome in words, with the quantities that failed and the intervals' coverage."""
        runs = f"{len(self.ranks)} simulated studies"
        if self.failures:
            runs += f", and {len(self.failures)} more that failed to fit"
        outcome = "passes" if self.passed else "fails"
        sentences = [f"Calibration {outcome} on {runs}."]

        not_uniform = self.table.index[~self.table["passed"]]
        if len(not_uniform):
            sentences.append(f"The ranks are not uniform for {listing(not_uniform, 8)}.")
        coverage = self.table["coverage"].mean()
        sentences.append(f"95% intervals held the truth {coverage:.1%} of the time.")
        return " ".join(sentences)

    def plot(self, ax: Where = None) -> Figure:
        """Draw the rank histograms of the twelve least uniform quantities.

        Parameters
        ----------
        ax : one Axes for each, optional
            Where to draw, if not in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from resight.report.plots.diagnostics import plot_ranks

        least_uniform = self.table["p_value"].nsmallest(_MAX_PLOTTED).index
        return plot_ranks(self.ranks[least_uniform], ax)

    def __repr__(self) -> str:
        return self.verdict


def calibrate(
    model: Model,
    simulations: int = 200,
    *,
    draws: int = 600,
    tune: int = 300,
    seed: int = 0,
    executor: Executor | None = None,
    cores: int | None = None,
    store: PathLike | None = None,
    progress: bool = True,
) -> Calibration:
    """Check the computation by simulation-based calibration.

    Each simulation draws parameters from the prior, simulates the model's study, refits it with one
    chain, and ranks the truth among the draws.

    Parameters
    ----------
    model
        Its study gives the entries and the effort.
    simulations : int
        At least 20.
    draws, tune : int
        For each refit. `draws` is at least 99.
    seed, executor, cores, store, progress
        As for `design_study`.

    Returns
    -------
    Calibration
    """
    spec = plain_spec_of(model, "calibrate")
    runner = Runner(executor, cores, store, progress)
    outcome = sbc.calibrate(spec, simulations, draws, tune, seed, runner)
    return Calibration(outcome.ranks, outcome.table, outcome.failures)
