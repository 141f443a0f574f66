"""Posterior predictive frequencies: how often a column of the record holds each count.

The figures set the tallies of the real data against those of replicates.
"""

from typing import NamedTuple

import numpy as np

from resight.errors import InputError, unknown
from resight.inference.result import QUANTILES, Result
from resight.model.hmm_likelihood import HiddenMarkovModel

REPLICATES = 100
_TOP_QUANTILE = 0.99  # of the positive counts. The few above it would only stretch a figure's axis


class Groups(NamedTuple):
    """Occasions sorted by season or by cohort.

    Attributes
    ----------
    levels : (groups,)
        The season or the cohort of each group.
    members : (groups, animals, seasons)
        Which occasions belong to each group.
    top : int
        The highest count that is tallied.
    """

    levels: np.ndarray
    members: np.ndarray
    top: int

    def tally(self, counts: np.ndarray) -> np.ndarray:
        """Return how often each count from 1 to `top` occurs in each group, as (groups, top)."""
        end = self.top + 1
        tallies = []
        for is_member in self.members:
            frequencies = np.bincount(counts[is_member], minlength=end)
            tallies.append(frequencies[1:end])
        return np.array(tallies)


def observed(result: Result, column: str, by: str, max_groups: int) -> tuple[Groups, np.ndarray]:
    """Return the last `max_groups` seasons or cohorts, and the real data's tally in each."""
    if by not in ("season", "cohort"):
        raise unknown("grouping", by, ["season", "cohort"])
    model = _model_of_animals(result)
    occasions = model.structure.occasions
    counts = model.record[column]

    labels = occasions.seasons if by == "season" else occasions.birth_season[:, None].astype(int)
    level_of_occasion = np.broadcast_to(labels, counts.shape)
    levels = np.unique(level_of_occasion[occasions.searched])[-max_groups:]
    members = occasions.searched & (level_of_occasion == levels[:, None, None])

    positive = np.append(counts[counts > 0], 5)  # never empty, even if nothing was counted
    top = int(np.quantile(positive, _TOP_QUANTILE))
    groups = Groups(levels, members, top)
    return groups, groups.tally(counts)


def replicated(result: Result, column: str, groups: Groups, rng: np.random.Generator) -> np.ndarray:
    """Return the `predictive_limits` of the replicates' tallies, as (quantiles, groups, top)."""
    model = _model_of_animals(result)
    tallies = []
    for x in result.repeated(REPLICATES):
        replicate = model.replicate(x, rng)
        tallies.append(groups.tally(replicate[column]))
    return predictive_limits(np.array(tallies))


def predictive_limits(tallies: np.ndarray) -> np.ndarray:
    """Return the `QUANTILES` over the first axis, with the mean in the place of the median.

    The median of small counts would jump from one whole number to the next.
    """
    limits = np.quantile(tallies, QUANTILES, axis=0)
    limits[QUANTILES.index(0.5)] = tallies.mean(axis=0)
    return limits


def _model_of_animals(result: Result) -> HiddenMarkovModel:
    """Return a result's hidden Markov model, and refuse a result that has none."""
    model = result.likelihood.hmm
    if model is None:
        raise InputError("This model follows counts and not animals, so it has no such figure.")
    return model
