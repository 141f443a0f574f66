"""How many deaths are reported after each season, in the data and in replicates."""

from typing import NamedTuple

import numpy as np

from resight.results.checks.frequencies import REPLICATES, limits_of
from resight.inference.result import Result
from resight.model.simulate.death_reports import Found
from resight.model.encounters.record import BLANK, Record


class Tallies(NamedTuple):
    """Counts as (groups, `seasons`), where the groups are all deaths and then those of each cause.

    `replicated` has their `QUANTILES` along a first axis, with the mean for the median.
    """

    seasons: np.ndarray
    observed: np.ndarray
    replicated: np.ndarray


def by_season(result: Result, causes: int, rng: np.random.Generator) -> Tallies:
    """For each season that opens an interval in which deaths were sought."""
    chain = result.likelihood.chain
    assert chain is not None, "Only a model of animals offers this."
    occasions = chain.structure.occasions

    def tally(record: Record) -> np.ndarray:
        found = Found.in_record(record)
        groups = [found.cause >= BLANK, *(found.cause == cause for cause in range(causes))]
        counts = [np.bincount(found.earliest[members], minlength=len(occasions.seasons)) for members in groups]
        return np.array(counts)[:, occasions.deaths_sought]

    replicates = np.array([tally(one) for one in chain.fair_replicates(result.repeated(REPLICATES), rng)])
    return Tallies(occasions.seasons[occasions.deaths_sought], tally(chain.record), limits_of(replicates))
