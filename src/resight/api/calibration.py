"""Simulation-based calibration: whether the sampler recovers parameters that were drawn from the
prior.
"""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from resight.api.model import Model, plain_spec_of
from resight.errors import listing
from resight.files import PathLike
from resight.parallel import Runner
from resight.results.checks import sbc as calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resight.report.plots.canvas import Where

_MOST_FAILURES = 0.02  # as a share of the refits
_PLOTTED = 12


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` returns.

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
        return bool(self.table["passed"].all()) and len(self.failures) <= _MOST_FAILURES * len(
            self.ranks
        )

    @property
    def verdict(self) -> str:
        """The same in words."""
        runs = f"{len(self.ranks)} simulated studies"
        if self.failures:
            runs += f", and {len(self.failures)} more that failed to fit"
        sentences = [f"Calibration {'passes' if self.passed else 'fails'} on {runs}."]
        if len(wrong := self.table.index[~self.table["passed"]]):
            sentences.append(f"The ranks are not uniform for {listing(wrong, 8)}.")
        sentences.append(
            f"95% intervals held the truth {self.table['coverage'].mean():.1%} of the time."
        )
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

        return plot_ranks(self.ranks[self.table["p_value"].nsmallest(_PLOTTED).index], ax)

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
    """Draw parameters from the prior, simulate the model's study, refit with one chain, and rank
    the truth.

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
    spec, runner = plain_spec_of(model, "calibrate"), Runner(executor, cores, store, progress)
    return Calibration(*calibration.calibrate(spec, simulations, draws, tune, seed, runner))
