"""How often a column of the record holds each count, in the data and in replicates."""

from typing import NamedTuple

import numpy as np

from resight.errors import InputError, unknown
from resight.inference.result import QUANTILES, Result
from resight.model.hmm_likelihood import HiddenMarkovModel

REPLICATES = 100


class Groups(NamedTuple):
    """Occasions sorted by season or by cohort, whose counts from 1 to `top` are tallied."""

    levels: np.ndarray
    members: np.ndarray  # (levels, animals, seasons)
    top: int

    def tally(self, counts: np.ndarray) -> np.ndarray:
        """As (levels, counts)."""
        return np.array([np.bincount(counts[own], minlength=self.top + 1)[1 : self.top + 1] for own in self.members])


def _chain(result: Result) -> HiddenMarkovModel:
    if result.likelihood.chain is None:
        raise InputError("This model follows counts and not animals, so it has no such figure.")
    return result.likelihood.chain


def observed(result: Result, column: str, by: str, most: int) -> tuple[Groups, np.ndarray]:
    """The last `most` seasons or cohorts, and the real tally in each."""
    if by not in ("season", "cohort"):
        raise unknown("grouping", by, ["season", "cohort"])
    occasions, real = _chain(result).structure.occasions, _chain(result).record[column]
    group = np.broadcast_to(occasions.seasons if by == "season" else occasions.birth[:, None].astype(int), real.shape)
    levels = np.unique(group[occasions.watched])[-most:]
    top = int(np.quantile(np.append(real[real > 0], 5), 0.99))
    groups = Groups(levels, occasions.watched & (group == levels[:, None, None]), top)
    return groups, groups.tally(real)


def replicated(result: Result, column: str, groups: Groups, rng: np.random.Generator) -> np.ndarray:
    """The `QUANTILES` of the replicates' tallies, along a new first axis, with their mean for the
    median.
    """
    tallies = np.array([groups.tally(_chain(result).replicate(x, rng)[column]) for x in result.repeated(REPLICATES)])
    return limits_of(tallies)


def limits_of(tallies: np.ndarray) -> np.ndarray:
    """The `QUANTILES` over the first axis, with the mean for the median, which for small counts
    would jump.
    """
    limits = np.quantile(tallies, QUANTILES, axis=0)
    limits[QUANTILES.index(0.5)] = tallies.mean(0)
    return limits
