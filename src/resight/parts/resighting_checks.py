"""Checks of when, and how often, animals are seen. Every part that detects animals offers them.

To add one, write its measure here and name it in `of_resightings` or `of_counts`. A check of one
part's own columns goes in that part's file.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from resight.engine.numbering import true_cells
from resight.model.cures import AddMixture, Cure, IfAlso, add_terms, quality_mixture
from resight.model.description import Statistic
from resight.model.encounters.histories import Histories

_LONGEST_WAIT = 5  # longer waits share a column of the m-array


def of_resightings(detection: str, from_arrival: bool = False) -> dict[str, Statistic]:
    """For any histories. Their advice names this rate, as the one that governs being seen."""
    for_transience = add_terms(["C(since_marking == 0)", "age"], "survival")
    if from_arrival:  # which knows neither
        for_transience = [AddMixture("survival", "kind", ["transient", "resident"])]
    mixture = (
        "Transience with trap dependence is the mark of animals that differ in how easily they "
        "are seen. Try a mixture first: declare factors.quality with levels = ['low', 'high'], "
        f"and add quality to {detection}."
    )
    return {
        "m_array": Statistic(
            "Misfit of the m-array",
            "The seasons in which animals are next seen do not match the model.",
            _m_array,
            add_terms(["season", "(1 | season)"], "survival", detection),
        ),
        "transience": Statistic(
            "New animals never seen again (z)",
            "Newly marked animals are seen again less or more often than the model expects.",
            _transience,
            for_transience,
            IfAlso("trap_dependence", mixture, quality_mixture(detection)),
        ),
        "trap_dependence": Statistic(
            "Seen again straight after being seen (z)",
            "Being seen in one season goes with being seen in the next, unlike in the model.",
            _trap_dependence,
            add_terms(["seen_before", "(1 | animal)"], detection),
            IfAlso("transience", mixture, quality_mixture(detection)),
        ),
    }


def of_counts(
    column: str, for_zeros: Sequence[Cure], for_spread: Sequence[Cure], signs: str | None = None
) -> dict[str, Statistic]:
    """For a column that counts sightings, with the cures for each check.

    Animals with `signs` are set apart.
    """
    return {
        "zeros": Statistic(
            "Share of seasons unseen while known alive",
            "Living animals go a whole season unseen more or less often than the model expects.",
            _zeros,
            for_zeros,
        ),
        "dispersion": Statistic(
            "Variance of counts over their mean",
            "Counts vary among like animals more or less than the model expects. A covariate may "
            "explain that.",
            partial(_dispersion, column=column, signs=signs),
            for_spread,
        ),
    }


def _m_array(histories: Histories) -> np.ndarray:
    """Releases by season and status, and by how long it is until they are seen again.

    Never is column 0.
    """
    i, t = true_cells(histories.released)
    again = histories.next_seen[i, t]
    wait = np.where(again < histories.seasons, np.minimum(again - t, _LONGEST_WAIT), 0)
    return tally(
        histories.stratum(i, t), wait, (histories.seasons * histories.statuses, _LONGEST_WAIT + 1)
    )


def _transience(histories: Histories) -> float:
    i, t = true_cells(histories.released)
    never_again = histories.next_seen[i, t] == histories.seasons
    return association(histories.stratum(i, t), t == histories.first_seen[i], never_again)


def _trap_dependence(histories: Histories) -> float:
    i, t = true_cells(histories.marked & (histories.next_seen < histories.seasons))
    return association(t, histories.record.seen[i, t], histories.next_seen[i, t] == t + 1)


def _zeros(histories: Histories) -> float:
    after_entry = np.arange(histories.seasons) > histories.first_seen[:, None]
    known_alive = (
        histories.occasions.watched & after_entry & (histories.next_seen < histories.seasons)
    )
    return 1 - (histories.record.seen & known_alive).sum() / max(known_alive.sum(), 1)


def _dispersion(histories: Histories, column: str, signs: str | None) -> float:
    i, t = true_cells(histories.resighted)
    apart = [histories.record[signs][i, t] > 0] if signs else []
    return pearson_ratio(histories.like_sightings(i, t, *apart), histories.record[column][i, t])


def tally(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A table of how often each (row, column) occurs."""
    return np.bincount(row * shape[1] + column, minlength=shape[0] * shape[1]).reshape(shape)


def pearson_ratio(group: np.ndarray, count: np.ndarray, trials: np.ndarray | None = None) -> float:
    """Pearson's χ² for each degree of freedom, about each group's own rate: Poisson, or binomial
    out of `trials`.
    """
    exposure = np.ones(len(count)) if trials is None else trials
    rate = (np.bincount(group, count) / np.maximum(np.bincount(group, exposure), 1))[group]
    variance = exposure * rate if trials is None else exposure * rate * (1 - rate)
    chi_square = ((count - exposure * rate) ** 2 / np.maximum(variance, 1e-9)).sum()
    return chi_square / max(len(group) - np.count_nonzero(np.bincount(group)), 1)


def association(stratum: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The Mantel-Haenszel z for two yes-or-no variables."""
    n, with_a, with_b, both = (
        np.bincount(stratum, weights) for weights in (np.ones(len(a)), a, b, a & b)
    )
    n = np.maximum(n, 1)
    variance = with_a * (n - with_a) * with_b * (n - with_b) / (n**2 * np.maximum(n - 1, 1))
    return (both - with_a * with_b / n).sum() / np.sqrt(max(variance.sum(), 1e-9))
