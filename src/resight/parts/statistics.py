"""Checks of when, and how often, animals are seen. Every part that detects animals offers them.

To add one, write its measure here and name it in `of_resightings` or `of_counts`. A check of one part's own columns
goes in that part's file.
"""

from functools import partial

import numpy as np

from resight.hmm.numbering import true_cells
from resight.likelihood.about import Statistic
from resight.likelihood.histories import Histories

_LONGEST_WAIT = 5  # longer waits share a column of the m-array


def of_resightings(detection: str, from_arrival: bool = False) -> dict[str, Statistic]:
    """For any histories. Their advice names this rate, as the one that governs being seen."""
    for_transience = "Add C(since_marking == 0), or age, to survival."
    if from_arrival:  # which knows neither
        for_transience = "Declare factors.kind with levels = ['transient', 'resident'], and add kind to survival."
    mixture = (
        "Transience with trap dependence is the mark of animals that differ in how easily they are seen. Try a mixture "
        f"first: declare factors.quality with levels = ['low', 'high'], and add quality to {detection}."
    )
    return {
        "m_array": Statistic(
            "Misfit of the m-array",
            "The seasons in which animals are next seen do not match the model. "
            f"Add season, or (1 | season), to survival and {detection}.",
            _m_array,
        ),
        "transience": Statistic(
            "New animals never seen again (z)",
            f"Newly marked animals are seen again less or more often than the model expects. {for_transience}",
            _transience,
            if_also=("trap_dependence", mixture),
        ),
        "trap_dependence": Statistic(
            "Seen again straight after being seen (z)",
            "Being seen in one season goes with being seen in the next, unlike in the model. "
            f"Add seen_before, or (1 | animal), to {detection}.",
            _trap_dependence,
            if_also=("transience", mixture),
        ),
    }


def of_counts(column: str, for_zeros: str, for_spread: str, signs: str | None = None) -> dict[str, Statistic]:
    """For a column that counts sightings, with the cure for each check. Animals with `signs` are set apart."""
    return {
        "zeros": Statistic(
            "Share of seasons unseen while known alive",
            f"Living animals go a whole season unseen more or less often than the model expects. {for_zeros}.",
            _zeros,
        ),
        "dispersion": Statistic(
            "Variance of counts over their mean",
            f"Counts vary among like animals more or less than the model expects. {for_spread}.",
            partial(_dispersion, column=column, signs=signs),
        ),
    }


def _m_array(histories: Histories) -> np.ndarray:
    """Releases by season and status, and by how long it is until they are seen again. Never is column 0."""
    i, t = true_cells(histories.released)
    again = histories.next_seen[i, t]
    wait = np.where(again < histories.seasons, np.minimum(again - t, _LONGEST_WAIT), 0)
    return tally(histories.stratum(i, t), wait, (histories.seasons * histories.statuses, _LONGEST_WAIT + 1))


def _transience(histories: Histories) -> float:
    i, t = true_cells(histories.released)
    never_again = histories.next_seen[i, t] == histories.seasons
    return _association(histories.stratum(i, t), t == histories.first_seen[i], never_again)


def _trap_dependence(histories: Histories) -> float:
    i, t = true_cells(histories.marked & (histories.next_seen < histories.seasons))
    return _association(t, histories.record.seen[i, t], histories.next_seen[i, t] == t + 1)


def _zeros(histories: Histories) -> float:
    after_entry = np.arange(histories.seasons) > histories.first_seen[:, None]
    known_alive = histories.occasions.watched & after_entry & (histories.next_seen < histories.seasons)
    return 1 - (histories.record.seen & known_alive).sum() / max(known_alive.sum(), 1)


def _dispersion(histories: Histories, column: str, signs: str | None) -> float:
    i, t = true_cells(histories.resighted)
    apart = [histories.record[signs][i, t] > 0] if signs else []
    return pearson_ratio(histories.like_sightings(i, t, *apart), histories.record[column][i, t])


def tally(row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A table of how often each (row, column) occurs."""
    return np.bincount(row * shape[1] + column, minlength=shape[0] * shape[1]).reshape(shape)


def pearson_ratio(group: np.ndarray, count: np.ndarray, trials: np.ndarray | None = None) -> float:
    """Pearson's χ² for each degree of freedom, about each group's own rate: Poisson, or binomial out of `trials`."""
    exposure = np.ones(len(count)) if trials is None else trials
    rate = (np.bincount(group, count) / np.maximum(np.bincount(group, exposure), 1))[group]
    variance = exposure * rate if trials is None else exposure * rate * (1 - rate)
    chi_square = ((count - exposure * rate) ** 2 / np.maximum(variance, 1e-9)).sum()
    return chi_square / max(len(group) - np.count_nonzero(np.bincount(group)), 1)


def _association(stratum: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The Mantel-Haenszel z for two yes-or-no variables."""
    n, with_a, with_b, both = (np.bincount(stratum, weights) for weights in (np.ones(len(a)), a, b, a & b))
    n = np.maximum(n, 1)
    variance = with_a * (n - with_a) * with_b * (n - with_b) / (n**2 * np.maximum(n - 1, 1))
    return (both - with_a * with_b / n).sum() / np.sqrt(max(variance.sum(), 1e-9))
