"""Posterior predictive checks of when, and how often, animals are seen.

Every part that detects animals offers them. To add one, write its measure here and name it in
`resighting_checks` or `count_checks`. A check of one part's own columns goes in that part's file.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from resight.engine.numbering import true_cells
from resight.model.descriptions.cures import AddMixture, Cure, IfAlso, add_terms, quality_mixture
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories

_LONGEST_WAIT = 5  # longer waits share a column of the m-array
_LEAST_VARIANCE = 1e-9


def resighting_checks(detection: str, from_arrival: bool = False) -> dict[str, Statistic]:
    """Return the checks that suit any histories. `detection` names the rate of being seen."""
    for_transience = add_terms(["C(since_marking == 0)", "age"], "survival")
    if from_arrival:  # where neither the time since marking nor the age is known
        for_transience = [AddMixture("survival", "kind", ["transient", "resident"])]
    if_both_fail = (
        "Transience with trap dependence is the mark of animals that differ in how easily they are "
        "seen. Try a mixture first: declare factors.quality with levels = ['low', 'high'], and add "
        f"quality to {detection}."
    )
    return {
        "m_array": Statistic(
            label="Misfit of the m-array",
            advice="The seasons in which animals are next seen do not match the model.",
            measure=_m_array,
            cures=add_terms(["season", "(1 | season)"], "survival", detection),
        ),
        "transience": Statistic(
            label="New animals never seen again (z)",
            advice="Newly marked animals are seen again less or more often than the model expects.",
            measure=_transience,
            cures=for_transience,
            if_also=IfAlso("trap_dependence", if_both_fail, quality_mixture(detection)),
        ),
        "trap_dependence": Statistic(
            label="Seen again straight after being seen (z)",
            advice="Being seen in one season goes with being seen in the next, unlike in the model.",
            measure=_trap_dependence,
            cures=add_terms(["seen_before", "(1 | animal)"], detection),
            if_also=IfAlso("transience", if_both_fail, quality_mixture(detection)),
        ),
    }


def count_checks(
    column: str,
    cures_for_zeros: Sequence[Cure],
    cures_for_spread: Sequence[Cure],
    signs_column: str | None = None,
) -> dict[str, Statistic]:
    """Return the checks of a column that counts sightings.

    Animals with a count in `signs_column` are compared only with each other.
    """
    return {
        "zeros": Statistic(
            label="Share of seasons unseen while known alive",
            advice="Living animals go a whole season unseen more or less often than the model "
            "expects.",
            measure=_zeros,
            cures=cures_for_zeros,
        ),
        "dispersion": Statistic(
            label="Variance of counts over their mean",
            advice="Counts vary among like animals more or less than the model expects. A covariate "
            "may explain that.",
            measure=partial(_dispersion, column=column, signs_column=signs_column),
            cures=cures_for_spread,
        ),
    }


def cross_tabulate(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return a table of how often each (row, column) occurs."""
    row_count, column_count = shape
    counts = np.bincount(row * column_count + column, minlength=row_count * column_count)
    return counts.reshape(shape)


def pearson_ratio(group: np.ndarray, count: np.ndarray, trials: np.ndarray | None = None) -> float:
    """Return Pearson's χ² for each degree of freedom, about each group's own rate.

    The counts are taken as Poisson, or as binomial out of `trials`.
    """
    exposure = np.ones(len(count)) if trials is None else trials
    rate_by_group = np.bincount(group, count) / np.maximum(np.bincount(group, exposure), 1)
    rate = rate_by_group[group]
    expected = exposure * rate
    variance = expected if trials is None else expected * (1 - rate)
    chi_square = ((count - expected) ** 2 / np.maximum(variance, _LEAST_VARIANCE)).sum()
    group_count = np.count_nonzero(np.bincount(group))
    return chi_square / max(len(count) - group_count, 1)


def mantel_haenszel_z(stratum: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """Return the Mantel-Haenszel z for the association of two yes-or-no variables within strata."""
    total = np.maximum(np.bincount(stratum).astype(float), 1)
    with_first = np.bincount(stratum, first)
    with_second = np.bincount(stratum, second)
    with_both = np.bincount(stratum, first & second)
    margins = with_first * (total - with_first) * with_second * (total - with_second)
    variance = margins / (total**2 * np.maximum(total - 1, 1))
    excess = with_both - with_first * with_second / total
    return excess.sum() / np.sqrt(max(variance.sum(), _LEAST_VARIANCE))


def _m_array(histories: Histories) -> np.ndarray:
    """Count the releases by season and status, and by the wait until they are seen again.

    Column 0 is for those that never are.
    """
    animal, time = true_cells(histories.released)
    next_seen = histories.next_seen[animal, time]
    wait = np.minimum(next_seen - time, _LONGEST_WAIT)
    wait[next_seen == histories.season_count] = 0
    shape = (histories.season_count * histories.status_count, _LONGEST_WAIT + 1)
    return cross_tabulate(histories.stratum(animal, time), wait, shape)


def _transience(histories: Histories) -> float:
    """Return how much more often new animals than old ones are never seen again, as in TEST 3.SR."""
    animal, time = true_cells(histories.released)
    is_new = time == histories.first_seen[animal]
    is_never_seen_again = histories.next_seen[animal, time] == histories.season_count
    return mantel_haenszel_z(histories.stratum(animal, time), is_new, is_never_seen_again)


def _trap_dependence(histories: Histories) -> float:
    """Return how much being seen goes with being seen in the next season, as in TEST 2.CT."""
    animal, time = true_cells(histories.marked & histories.is_seen_again)
    is_seen_now = histories.record.seen[animal, time]
    is_seen_next = histories.next_seen[animal, time] == time + 1
    return mantel_haenszel_z(time, is_seen_now, is_seen_next)


def _zeros(histories: Histories) -> float:
    """Return the share of seasons in which an animal that is known to be alive goes unseen."""
    is_after_entry = np.arange(histories.season_count) > histories.first_seen[:, None]
    is_known_alive = histories.occasions.searched & is_after_entry & histories.is_seen_again
    seen_count = (histories.record.seen & is_known_alive).sum()
    return 1 - seen_count / max(is_known_alive.sum(), 1)


def _dispersion(histories: Histories, column: str, signs_column: str | None) -> float:
    """Return the variance of a column's counts over their mean, among like sightings."""
    animal, time = true_cells(histories.resighted)
    further_keys = []
    if signs_column:
        further_keys.append(histories.record[signs_column][animal, time] > 0)
    group = histories.group_sightings(animal, time, *further_keys)
    return pearson_ratio(group, histories.record[column][animal, time])
