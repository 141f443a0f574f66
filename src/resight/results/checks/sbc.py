"""Simulation-based calibration: if the computation is right, the truth's rank among posterior draws
is uniform.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from resight.errors import warn
from resight.errors import InputError
from resight.families.family import ModelSpec
from resight.inference.population_size import cells
from resight.inference.result import thin
from resight.inference.mcmc.sampling import sample
from resight.model.likelihood import Likelihood
from resight.model.encounters.record import Record
from resight.model.model_settings import SamplerSettings
from resight.parallel import Outcome, Runner

_LEVEL = 0.01  # the chance that a correct model fails, over all quantities and tests
_KEPT = 99  # draws ranked against
_LEAST_SIMULATIONS = 20


class Ranks(NamedTuple):
    """Each truth's place among its draws; a test of each quantity's places; and the refits that
    failed.
    """

    ranks: pd.DataFrame
    table: pd.DataFrame
    failures: list[str]


def calibrate(spec: ModelSpec, simulations: int, draws: int, tune: int, seed: int, runner: Runner) -> Ranks:
    """Draw parameters from the prior, simulate the study, refit with one chain, and rank the truth.
    """
    likelihood = spec.likelihood
    if simulations < _LEAST_SIMULATIONS or draws < _KEPT:
        raise InputError(f"calibrate needs at least {_LEAST_SIMULATIONS} simulations of {_KEPT} draws.")
    if len(likelihood.other_terms):
        others = " or ".join(part.subject() for part in likelihood.evidence) or "a penalty"
        raise InputError(f"calibrate needs a model without {others}.")
    settings = spec.sampler.changed(draws=draws, tune=tune, chains=1)
    tasks = {str(k): partial(_ranks, spec, settings, [seed, k]) for k in range(simulations)}
    outcomes = runner.run(tasks, spec.fingerprint("calibrate", draws, tune, seed)).values()

    failures = [outcome["error"] for outcome in outcomes if "error" in outcome]
    if len(failures) > simulations - 10:
        raise InputError(f"Nearly every refit failed. The first said: {failures[0]}")
    if failures:
        warn(f"{len(failures)} of {simulations} refits failed. The first said: {failures[0]}")
    totals = _totals(likelihood, likelihood.data.record, likelihood.layout.start()[None], np.random.default_rng(0))
    names = [*likelihood.layout.names, "log_likelihood", *totals]
    ranks = pd.DataFrame([outcome["ranks"] for outcome in outcomes if "ranks" in outcome], columns=names)
    coverage, p_value = (abs(ranks - 0.5) < 0.475).mean(), ranks.apply(_uniformity)
    table = pd.DataFrame({"coverage": coverage, "p_value": p_value, "passed": p_value > _LEVEL / len(names)})
    return Ranks(ranks, table.rename_axis("quantity"), failures)


def _ranks(spec: ModelSpec, settings: SamplerSettings, seed: list[int]) -> Outcome:
    # A replicate's terms are recorded on the likelihood's tape, so each has its own: threads cannot
    # share one.
    likelihood = replace(spec).likelihood
    layout, rng = likelihood.layout, np.random.default_rng(seed)
    truth = likelihood.labels.under_priors.ordered(layout.prior_draws(rng))
    record = likelihood.data.replicate(truth, rng)
    density = likelihood.density_of(likelihood.data.terms(record))
    posterior = sample(density, settings, int(rng.integers(2**31)), cores=1)["posterior"].to_dataset()
    draws = np.vstack([truth, thin(layout.from_dataset(posterior), _KEPT)])
    # The log-likelihood's rank catches a posterior that ignores the data, which the parameters'
    # ranks cannot.
    values = np.column_stack([draws, density.program(draws), *_totals(likelihood, record, draws, rng).values()])
    below, tied = (values[1:] < values[0]).sum(0), (values[1:] == values[0]).sum(0)
    return {"ranks": ((below + rng.random(len(below)) * (tied + 1)) / len(values)).tolist()}


def _totals(likelihood: Likelihood, record: Record, x: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Draws of abundance, if the model counts.

    One at the true parameters is a truth that fits the record.
    """
    if likelihood.captured is None:
        return {}
    census = likelihood.captured.census(record=record)
    drawn = census.headcount.labelled(census.drawn(x, rng), {"draw": range(len(x))})
    return {cell.label: cell.values for cell in cells(drawn[["abundance"]].fillna(0), "draw")}


def _uniformity(ranks: pd.Series) -> float:
    """One p for three tests, by Bonferroni: of the whole distribution, of a shift, and of the
    spread.
    """
    scores = special.ndtri(ranks.to_numpy())
    whole = stats.kstest(ranks, "uniform").pvalue
    shift = 2 * special.ndtr(-abs(scores.sum()) / np.sqrt(len(scores)))
    spread = stats.chi2.cdf(scores @ scores, len(scores))
    return min(3 * min(whole, shift, 2 * min(spread, 1 - spread)), 1.0)
