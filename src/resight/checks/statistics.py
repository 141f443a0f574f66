"""What the predictive checks measure in a set of histories, and what a poor match usually means."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from resight.hmm.pooling import distinct
from resight.tower.markov import MarkovModel, Record
from resight.tower.model import Model

_LONGEST_WAIT = 5  # longer waits share a column of the m-array


class Statistic(NamedTuple):
    """`measure` gives one number, or a vector whose entries vary about equally."""

    measure: Callable[[Any], Any]
    label: str
    advice: str


class Discrepancy(NamedTuple):
    """`measure(x, replicate, rng)` gives the misfit, under parameters x, of the data and of the replicate."""

    measure: Callable[[np.ndarray, Any, np.random.Generator], tuple[float, float]]
    label: str
    advice: str


@singledispatch
def statistics(model: Model) -> dict[str, Any]:
    return {}


def _next(marked: np.ndarray) -> np.ndarray:
    """The next season after each in which `marked` holds, or the number of seasons if there is none."""
    size = marked.shape[1]
    ahead = np.minimum.accumulate(np.where(marked, np.arange(size), size)[:, ::-1], axis=1)[:, ::-1]
    return np.column_stack([ahead[:, 1:], np.full(len(marked), size)])


def _previous(marked: np.ndarray) -> np.ndarray:
    return marked.shape[1] - 1 - _next(marked[:, ::-1])[:, ::-1]


def _association(stratum: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The Mantel-Haenszel z for two yes-or-no variables."""
    n, with_a, with_b, both = (np.bincount(stratum, w) for w in (np.ones(len(a)), a, b, a & b))
    n = np.maximum(n, 1)
    variance = with_a * (n - with_a) * with_b * (n - with_b) / (n**2 * np.maximum(n - 1, 1))
    return (both - with_a * with_b / n).sum() / np.sqrt(max(variance.sum(), 1e-9))


def _scatter(cell: np.ndarray, count: np.ndarray, trials: np.ndarray | None = None) -> float:
    """Pearson's χ² for each degree of freedom, about each cell's own rate."""
    exposure = np.ones(len(count)) if trials is None else trials
    rate = (np.bincount(cell, count) / np.maximum(np.bincount(cell, exposure), 1))[cell]
    variance = exposure * rate * (1 if trials is None else 1 - rate)
    return ((count - exposure * rate) ** 2 / np.maximum(variance, 1e-9)).sum() / max(
        len(cell) - len(np.unique(cell)), 1
    )


class _Histories:
    def __init__(self, model: MarkovModel) -> None:
        self.model, self.occasions = model, model._occasions
        self.size = len(self.occasions.seasons)
        self.followed = np.arange(self.size) < self.occasions.last[:, None]
        self.states = len(model._factors["state"].levels) + 1 if "status" in model._record else 1
        # Contexts that the model observes alike, unless covariates leave too few sightings in each.
        rates = [values.nodes.max(1) for values in model._matrices.observation.values()]
        self.alike, first = distinct(*rates)
        self.alike *= len(first) < model._record["seen"].sum() * model._contexts.width / 10
        self._weights: dict[str, np.ndarray] = {}

    def _stratum(self, record: Record, i: np.ndarray, t: np.ndarray) -> np.ndarray:
        return t * self.states + (record["status"][i, t] + 1 if self.states > 1 else 0)

    def _shares(self, name: str, row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Freeman-Tukey roots of each row's shares, scaled to the real row's total. The real data come first."""
        table = np.bincount(row * shape[1] + column, minlength=shape[0] * shape[1]).reshape(shape)
        totals = table.sum(1, keepdims=True)
        return np.sqrt(table / np.maximum(totals, 1) * self._weights.setdefault(name, totals)).ravel()

    def zeros(self, record: Record) -> float:
        alive = self.occasions.watched & (_next(record["seen"] == 1) < self.size)
        return 1 - record["seen"][alive].sum() / max(alive.sum(), 1)

    def _resighted(self, record: Record, *by: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        i, t = np.nonzero(self.occasions.watched & (record["seen"] == 1))
        kinds = [record[name][i, t] for name in self.model._reveals] + [
            record[name][i, t] > 0 for name in by if name in record
        ]
        kinds.append(self.alike[self.model._contexts.at(record, i, t)])
        return i, t, distinct(t, self.occasions.values("brand", i, t), *kinds)[0]

    def dispersion(self, record: Record) -> float:
        i, t, cell = self._resighted(record, "breeder_observations")
        return _scatter(cell, record["days_seen" if "days_seen" in record else "observations"][i, t])

    def breeder_dispersion(self, record: Record) -> float:
        i, t = np.nonzero(self.occasions.watched & (record["breeder_observations"] > 0))
        return _scatter(0 * t, record["breeder_observations"][i, t], record["observations"][i, t])

    def tag_states(self, record: Record) -> np.ndarray:
        tags = record.get("tags", np.full_like(record["seen"], -1))
        if "left_tag" in record and "right_tag" in record:
            checked = (record["left_tag"] >= 0) & (record["right_tag"] >= 0)
            tags = np.where(checked, record["left_tag"] + record["right_tag"], tags)
        i, t = np.nonzero(self.occasions.watched & (tags >= 0))
        before = _previous((tags >= 0) | self.occasions.entry)[i, t]
        era = np.searchsorted([1, 3], t - self.occasions.first[i])
        return self._shares("tags", ((tags[i, before] + 1) * 3 + era) * 2 + (t - before > 1), tags[i, t], (36, 5))

    def m_array(self, record: Record) -> np.ndarray:
        i, t = np.nonzero((record["seen"] == 1) & self.followed)
        again = _next(record["seen"] == 1)[i, t]
        wait = np.where(again < self.size, np.minimum(again - t, _LONGEST_WAIT), 0)
        return self._shares("m", self._stratum(record, i, t), wait, (self.size * self.states, _LONGEST_WAIT + 1))

    def transience(self, record: Record) -> float:
        i, t = np.nonzero((record["seen"] == 1) & self.followed)
        return _association(
            self._stratum(record, i, t), self.occasions.entry[i, t], _next(record["seen"] == 1)[i, t] == self.size
        )

    def trap_dependence(self, record: Record) -> float:
        again = _next(record["seen"] == 1)
        i, t = np.nonzero(self.occasions.active & (again < self.size))
        return _association(t, record["seen"][i, t] == 1, again[i, t] == t + 1)

    def memory(self, record: Record) -> float:
        status = record["status"]
        before, after = _previous(status >= 0), _next(status >= 0)
        i, t = np.nonzero((status >= 0) & (before >= 0) & (after < self.size))
        stratum, came, went = self._stratum(record, i, t), status[i, before[i, t]], status[i, after[i, t]]
        margins = [
            np.bincount(stratum * self.states + s, minlength=self.size * self.states**2).reshape(-1, self.states)
            for s in (came, went)
        ]
        by_chance = ((margins[0] * margins[1]).sum(1) / np.maximum(margins[0].sum(1), 1)).sum()
        return ((came == went).sum() - by_chance) / np.sqrt(max(len(i), 1))


@statistics.register
def of_histories(model: MarkovModel) -> dict[str, Any]:
    of, record, rates = _Histories(model), model._record, model._rates
    found = {}
    if "days_seen" in record or "observations" in record:
        if "observations" in record:
            zeros, spread = (
                "Let zero_factor vary, or effort",
                "Use counts = 'negative_binomial', or let variance_to_mean vary",
            )
        else:
            zeros = "Try availability by season" if "availability" in rates else "Use counts = 'zero_inflated_binomial'"
            beta = "zero_inflated_beta_binomial" if "availability" in rates else "beta_binomial"
            spread = (
                "Add covariates to detection"
                if "overdispersion" in rates
                else f"Use counts = '{beta}', or add (1 | animal) to detection"
            )
        found["zeros"] = Statistic(
            of.zeros,
            "Share of seasons unseen while known alive",
            f"Living animals go a whole season unseen more or less often than the model expects. {zeros}.",
        )
        found["dispersion"] = Statistic(
            of.dispersion,
            "Variance of counts over their mean",
            f"Counts vary among like animals more or less than the model expects. {spread}.",
        )
    if "breeder_observations" in record:
        found["breeder_dispersion"] = Statistic(
            of.breeder_dispersion,
            "Variance of breeder observations over binomial",
            "Cows differ in how often they show breeding behaviour, unlike in the model. Use breeder_counts = 'beta_binomial'.",
        )
    if "tag_loss" in rates:
        found["tag_states"] = Statistic(
            of.tag_states,
            "Misfit of the tags borne",
            "Tags are lost in a pattern that the model misses. Let tag_loss vary with since_marking, as in "
            "'0 + tags:to_tags:C(since_marking > 0)', or add two_tags to detection.",
        )
    found["m_array"] = Statistic(
        of.m_array,
        "Misfit of the m-array",
        "The seasons in which animals are next seen do not match the model. Add season, or (1 | season), to survival and detection.",
    )
    found["transience"] = Statistic(
        of.transience,
        "New animals never seen again (z)",
        "Newly marked animals are seen again less or more often than the model expects. Add C(since_marking == 0), or age, to survival.",
    )
    found["trap_dependence"] = Statistic(
        of.trap_dependence,
        "Seen again straight after being seen (z)",
        "Being seen in one season goes with being seen in the next, unlike in the model. Add seen_before, or (1 | animal), to detection.",
    )
    if "status" in record and rates.keys() & {"breeding", "transition"}:
        moves = "breeding" if "breeding" in rates else "transition"
        formula = "0 + previous_state:state" + ":to_state" * (moves == "transition")
        found["memory"] = Statistic(
            of.memory,
            "Returns to the earlier state",
            f"An animal's next state depends on its earlier one too, unlike in the model. Use {moves} = '{formula}'.",
        )
    if "observations" in record:  # this family calls detection by another name
        return {name: one._replace(advice=one.advice.replace("detection", "effort")) for name, one in found.items()}
    return found
