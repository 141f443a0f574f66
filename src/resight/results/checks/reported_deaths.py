"""Posterior predictive numbers of deaths: how many are reported after each season."""

from typing import NamedTuple

import numpy as np

from resight.inference.result import Result
from resight.model.descriptions.figure_kinds import DeathsBySeason
from resight.model.encounters.record import BLANK, Record
from resight.results.checks.frequencies import REPLICATES, predictive_limits


class Tallies(NamedTuple):
    """Numbers of reported deaths, in groups: first all the deaths, and then those of each cause.

    Attributes
    ----------
    seasons : (seasons,)
        The seasons that open an interval in which deaths were sought.
    observed : (groups, seasons)
    replicated : (quantiles, groups, seasons)
        The `QUANTILES` over the replicates, with the mean in the place of the median.
    """

    seasons: np.ndarray
    observed: np.ndarray
    replicated: np.ndarray


def by_season(result: Result, figure: DeathsBySeason, rng: np.random.Generator) -> Tallies:
    """Tally the deaths reported after each season, in the real data and in replicates."""
    model = result.likelihood.hmm
    assert model is not None, "Only a model of animals offers this."
    occasions = model.structure.occasions
    season_count = len(occasions.seasons)

    def tally(record: Record) -> np.ndarray:
        time, cause = figure.reports(record)
        groups = [cause >= BLANK]
        groups += [cause == index for index in range(len(figure.causes))]
        counts = []
        for is_member in groups:
            counts.append(np.bincount(time[is_member], minlength=season_count))
        return np.array(counts)[:, occasions.deaths_sought]

    replicates = model.fair_replicates(result.repeated(REPLICATES), rng)
    replicated = np.array([tally(replicate) for replicate in replicates])
    return Tallies(
        seasons=occasions.seasons[occasions.deaths_sought],
        observed=tally(model.record),
        replicated=predictive_limits(replicated),
    )
