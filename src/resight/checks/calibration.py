"""Simulation-based calibration: if the computation is right, the truth's rank among posterior draws is uniform."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from resight import parallel
from resight.errors import InputError, ResightWarning, listing
from resight.files import PathLike
from resight.hmm.program import Program
from resight.tower.model import Model, SamplerSettings

_LEVEL = 0.01  # the chance that a correct model fails, over all quantities and tests
_KEPT = 99  # draws ranked against


@dataclass(frozen=True)
class Calibration:
    """`ranks` holds each truth's place among its draws, from 0 to 1; `table` tests each quantity's for uniformity."""

    ranks: pd.DataFrame
    table: pd.DataFrame
    failures: list[str]

    @property
    def passed(self) -> bool:
        return bool(self.table["passed"].all()) and len(self.failures) <= 0.02 * len(self.ranks)

    @property
    def verdict(self) -> str:
        runs = f"{len(self.ranks)} simulated studies" + f", and {len(self.failures)} more that failed to fit" * bool(
            self.failures
        )
        wrong = self.table.index[~self.table["passed"]]
        reason = f" The ranks are not uniform for {listing(wrong, 8)}." * bool(len(wrong))
        covered = f"95% intervals held the truth {self.table['coverage'].mean():.1%} of the time."
        return f"Calibration {'passes' if self.passed else 'fails'} on {runs}.{reason} {covered}"

    def plot(self, ax: Any = None) -> Any:
        """Rank histograms of the twelve least uniform quantities."""
        from resight.report.diagnostics import plot_ranks

        return plot_ranks(self.ranks[self.table["p_value"].nsmallest(12).index], ax)

    def __repr__(self) -> str:
        return self.verdict


def _ranks(model: Model, settings: SamplerSettings, seed: list[int]) -> dict[str, Any]:
    from resight.inference.fit import Fit
    from resight.inference.sampling import sample

    rng = np.random.default_rng(seed)
    truth = model._prior_draws(rng)
    twin = model._with_terms(model._terms_for(model._replicate(truth, rng)))
    draws = np.vstack(
        [truth, Fit(model, sample(twin, settings, int(rng.integers(2**31)), 1, progress=False))._thinned(_KEPT)]
    )
    # The log-likelihood's rank catches a posterior that ignores the data, which the parameters' ranks cannot.
    values = np.column_stack([draws, Program(model._x, twin._sum)(draws)])
    below, level = (values[1:] < values[0]).sum(0), (values[1:] == values[0]).sum(0)
    return {"ranks": ((below + rng.random(len(below)) * (level + 1)) / len(values)).tolist()}


def _uniformity(ranks: pd.Series) -> float:
    """The least p of three tests: of the whole distribution, of a shift, and of a spread too wide or narrow."""
    scores = special.ndtri(ranks.to_numpy())
    spread = stats.chi2.cdf(scores @ scores, len(scores))
    return min(
        stats.kstest(ranks, "uniform").pvalue,
        2 * special.ndtr(-abs(scores.sum()) / np.sqrt(len(scores))),
        2 * min(spread, 1 - spread),
    )


def calibrate(
    model: Model,
    simulations: int = 200,
    *,
    draws: int = 600,
    tune: int = 300,
    seed: int = 0,
    executor: Any = None,
    cores: int | None = None,
    store: PathLike | None = None,
    progress: bool = True,
) -> Calibration:
    """Draw parameters from the prior, simulate the model's study, refit with one chain, and rank the truth.

    `executor`, `cores` and `store` are as for `design_study`.
    """
    model._refuse_if_extended("calibrate")
    if simulations < 20 or draws < _KEPT or len(model._other_terms):
        raise InputError(f"calibrate needs at least 20 simulations of {_KEPT} draws, and a model without pup counts.")
    settings = SamplerSettings.read(model._settings.sampler.model_dump() | {"draws": draws, "tune": tune, "chains": 1})
    tasks = {str(k): (model, settings, [seed, k]) for k in range(simulations)}
    identity = parallel.fingerprint(model, "calibrate", draws, tune, seed)
    outcomes = parallel.run(
        _ranks, tasks, identity, executor=executor, cores=cores, store=store, progress=progress
    ).values()
    failures = [outcome["error"] for outcome in outcomes if "error" in outcome]
    if len(failures) > simulations - 10:
        raise InputError(f"Nearly every refit failed. The first said: {failures[0]}")
    if failures:
        warnings.warn(
            f"{len(failures)} of {simulations} refits failed. The first said: {failures[0]}",
            ResightWarning,
            stacklevel=2,
        )
    names = [*model._names, "log_likelihood"]
    ranks = pd.DataFrame([outcome["ranks"] for outcome in outcomes if "ranks" in outcome], columns=names)
    p_value = np.minimum(3 * ranks.apply(_uniformity), 1)
    table = pd.DataFrame(
        {"coverage": (abs(ranks - 0.5) < 0.475).mean(), "p_value": p_value, "passed": p_value > _LEVEL / len(names)}
    )
    return Calibration(ranks, table.rename_axis("quantity"), failures)
