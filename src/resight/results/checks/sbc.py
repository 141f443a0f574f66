"""Simulation-based calibration (Talts et al. 2018).

Parameters are drawn from the prior, and a study is simulated from them and fitted. If the
computation is right, the rank of the truth among the posterior's draws is uniform.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from resight.errors import InputError, warn
from resight.families.model_spec import ModelSpec
from resight.inference.mcmc.sampling import sample
from resight.inference.population_size import cells
from resight.inference.result import thin
from resight.model.encounters.record import Record
from resight.model.likelihood import Likelihood
from resight.model.model_settings import SamplerSettings
from resight.parallel import Outcome, Runner

_ERROR_RATE = 0.01  # the chance that a correct model fails, over all quantities and tests
_RANKED_DRAWS = 99
_MIN_SIMULATIONS = 20
_MIN_SUCCESSFUL_REFITS = 10


class Ranks(NamedTuple):
    """The outcome of simulation-based calibration.

    Attributes
    ----------
    ranks : DataFrame
        Each truth's place among its draws, from 0 to 1, by simulation and quantity.
    table : DataFrame
        Each quantity's coverage, and a test of its ranks for uniformity.
    failures : list of str
        The error of each refit that failed.
    """

    ranks: pd.DataFrame
    table: pd.DataFrame
    failures: list[str]


def calibrate(
    spec: ModelSpec, simulations: int, draws: int, tune: int, seed: int, runner: Runner
) -> Ranks:
    """Simulate studies from the prior, refit each with one chain, and rank the truths."""
    likelihood = spec.likelihood
    if simulations < _MIN_SIMULATIONS or draws < _RANKED_DRAWS:
        raise InputError(
            f"calibrate needs at least {_MIN_SIMULATIONS} simulations of {_RANKED_DRAWS} draws."
        )
    if len(likelihood.other_terms):
        sources = " or ".join(part.subject() for part in likelihood.evidence)
        raise InputError(f"calibrate needs a model without {sources or 'a penalty'}.")

    settings = spec.sampler.changed(draws=draws, tune=tune, chains=1)
    tasks = {}
    for number in range(simulations):
        tasks[str(number)] = partial(_simulate_and_rank, spec, settings, [seed, number])
    fingerprint = spec.fingerprint("calibrate", draws, tune, seed)
    outcomes = runner.run(tasks, fingerprint).values()

    failures = [outcome["error"] for outcome in outcomes if "error" in outcome]
    if simulations - len(failures) < _MIN_SUCCESSFUL_REFITS:
        raise InputError(f"Nearly every refit failed. The first said: {failures[0]}")
    if failures:
        warn(f"{len(failures)} of {simulations} refits failed. The first said: {failures[0]}")

    rows = [outcome["ranks"] for outcome in outcomes if "ranks" in outcome]
    ranks = pd.DataFrame(rows, columns=_quantity_names(likelihood))
    return Ranks(ranks, _test_ranks(ranks), failures)


def _simulate_and_rank(spec: ModelSpec, settings: SamplerSettings, seed: list[int]) -> Outcome:
    """Run one simulation, and return the truth's rank for each of the `_quantity_names`."""
    # A replicate's terms are recorded on the likelihood's tape, which threads cannot share. So each
    # simulation builds a likelihood of its own, from a copy of the specification.
    likelihood = replace(spec).likelihood
    layout = likelihood.layout
    rng = np.random.default_rng(seed)

    truth = likelihood.relabelling.under_priors.ordered(layout.prior_draws(rng))
    record = likelihood.data.replicate(truth, rng)
    density = likelihood.density_of(likelihood.data.terms(record))
    sampler_seed = int(rng.integers(2**31))
    idata = sample(density, settings, sampler_seed, cores=1)
    chains = layout.from_dataset(idata["posterior"].to_dataset())

    x = np.vstack([truth, thin(chains, _RANKED_DRAWS)])
    # The log-likelihood's rank catches a posterior that ignores the data, which the parameters'
    # ranks cannot.
    log_likelihood = density.program(x)
    abundances = _draw_abundances(likelihood, record, x, rng)
    values = np.column_stack([x, log_likelihood, *abundances.values()])
    return {"ranks": _rank_first_row(values, rng).tolist()}


def _rank_first_row(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the first row's rank in each column, from 0 to 1, with ties broken at random."""
    truth = values[0]
    draws = values[1:]
    below = (draws < truth).sum(axis=0)
    tied = (draws == truth).sum(axis=0)
    jitter = rng.random(len(truth)) * (tied + 1)
    return (below + jitter) / len(values)


def _quantity_names(likelihood: Likelihood) -> list[str]:
    """Return the names of what is ranked: the parameters, the log-likelihood and any abundances."""
    layout = likelihood.layout
    x = layout.start()[None]
    abundances = _draw_abundances(likelihood, likelihood.data.record, x, np.random.default_rng(0))
    return [*layout.names, "log_likelihood", *abundances]


def _draw_abundances(
    likelihood: Likelihood, record: Record, x: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Return a draw of each season's abundance at each row of `x`, if the model counts animals.

    The draw at the true parameters serves as a true abundance that fits the record.
    """
    if likelihood.abundance_hmm is None:
        return {}
    census = likelihood.abundance_hmm.census(record=record)
    numbers = census.headcount.labelled(census.draw(x, rng), {"draw": range(len(x))})
    abundance = numbers[["abundance"]].fillna(0)
    return {cell.label: cell.values for cell in cells(abundance, "draw")}


def _test_ranks(ranks: pd.DataFrame) -> pd.DataFrame:
    """Return each quantity's coverage by 95% intervals, and whether its ranks are uniform."""
    is_covered = abs(ranks - 0.5) < 0.475
    p_values = ranks.apply(_uniformity_p_value)
    threshold = _ERROR_RATE / len(ranks.columns)
    columns = {"coverage": is_covered.mean(), "p_value": p_values, "passed": p_values > threshold}
    return pd.DataFrame(columns).rename_axis("quantity")


def _uniformity_p_value(ranks: pd.Series) -> float:
    """Return one p-value, by Bonferroni's rule, for tests of the ranks' shape, shift and spread."""
    scores = special.ndtri(ranks.to_numpy())
    count = len(scores)
    p_shape = stats.kstest(ranks, "uniform").pvalue
    p_shift = 2 * special.ndtr(-abs(scores.sum()) / np.sqrt(count))
    lower_tail = stats.chi2.cdf(scores @ scores, count)
    p_spread = 2 * min(lower_tail, 1 - lower_tail)
    return min(3 * min(p_shape, p_shift, p_spread), 1.0)
