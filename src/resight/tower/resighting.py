"""What the breeding and multistate families share: marks, a recorded status, and days seen."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from resight.data import words
from resight.data.consistency import column
from resight.errors import InputError, ResightWarning, listing
from resight.formula.predictor import Theta
from resight.formula.rates import Choice, Rate
from resight.formula.settings import RateSettings
from resight.hmm.expression import Array, exp, log, log_rising, where, xlog
from resight.tower.markov import Factor, MarkovModel, MarkovSettings, Record

MARKS = ["brand", "tag", "chip", "none"]


class ResightingSettings(MarkovSettings):
    counts: Literal[
        "binomial", "zero_inflated_binomial", "beta_binomial", "zero_inflated_beta_binomial", "seen_or_not"
    ] = "binomial"
    survival: RateSettings | None = None
    detection: RateSettings | None = None
    availability: RateSettings | None = None
    overdispersion: RateSettings | None = None
    assignment: RateSettings | None = None
    initial_state: RateSettings | None = None


def log_choose(n: np.ndarray, k: np.ndarray) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def log_beta_binomial(k: np.ndarray, n: np.ndarray, mean: Array, size: Array) -> Array:
    return log_rising(mean * size, k) + log_rising((1 - mean) * size, n - k) - log_rising(size, n) + log_choose(n, k)


def _marked(cells: pd.DataFrame) -> Any:
    return cells["mark"] != "none" if "mark" in cells else np.ones(len(cells), bool)


class ResightingModel(MarkovModel):
    _state_variables = ("state", "mark", "two_tags")
    _always: tuple[str, ...] = ("brand", "chip")

    def _observation_rates(self, states: Sequence[str], status: np.ndarray, possible: Any = None) -> list[Rate]:
        """Set up the record and the state factor. `status` is each sighting's index in `states`, or −1."""
        occasions, settings, sightings = self._occasions, self._settings, self.study.sightings
        self._factors, self._reveals = {}, {}
        self._record = {"seen": (occasions.has_row | occasions.entry).astype(int)}
        days = column(sightings, "days_seen")
        counted = column(self.study.seasons, "field_days").notna().any() and days.notna().any()
        if counted and settings.counts != "seen_or_not":
            self._record["days_seen"] = np.where(occasions.entry, 1, occasions.grid(days, 0))
        elif settings.counts not in ("binomial", "seen_or_not"):
            raise InputError(
                f"counts = '{settings.counts}' needs days_seen in sightings and field_days in seasons. "
                "Add them, or use counts = 'binomial'."
            )
        elif not counted and (days > 1).any() and settings.counts == "binomial":
            self._notes.append("days_seen is not used, because seasons has no field_days.")
        daily = 0.05 if "days_seen" in self._record else 0.5
        rates = [self._new("detection", "0 + state", "season", applies=_marked, start=daily)]
        for name, word, default, start in [
            ("availability", "zero_inflated", "0 + state", 0.7),
            ("overdispersion", "beta", "1", 0.05),
        ]:
            if word in settings.counts:
                rates.append(self._new(name, default, "season", start=start))
            elif getattr(settings, name):
                raise InputError(f"{name} has no part in counts = '{settings.counts}'. Use '{word}_binomial'.")

        self._warn_of_deaths()
        at_entry = np.zeros(len(self._units), int)
        if len(states) > 1:
            self._record["status"], self._reveals["status"] = (
                occasions.grid(status, -1),
                ("state", np.arange(len(states))),
            )
            at_entry = self._record["status"][occasions.entry]
            assumed = occasions.newborn & (at_entry < 0) & ("nonbreeder" in states)
            if ((at_entry < 0) & ~assumed).any():
                at_entry = np.full_like(at_entry, -1)
                rates.append(
                    self._new(
                        "initial_state", "0 + state", "entry", Choice, target="state", levels=states, applies=possible
                    )
                )
            if assumed.any():
                at_entry[assumed] = states.index("nonbreeder")
        self._factors["state"] = Factor(states, at_entry, "initial_state")
        if settings.assignment:
            if len(states) == 1:
                raise InputError("assignment needs two or more states, recorded in the status column of sightings.")
            variables = replace(self._variables, base=self._variables.base | {*occasions.sighting_covariates()})
            rates.append(self._new("assignment", "0 + state", "season", variables=variables))
        return rates

    def _warn_of_deaths(self) -> None:
        """The reader sets deaths aside, but a study made from data frames may hold them."""
        status = self.study.sightings.reindex(columns=["status"])["status"]
        if dead := [code for code in status.dropna().unique() if words.means_dead(code)]:
            self._notes.append(
                f"{status.isin(dead).sum()} sightings have the status {listing(dead)}, and are fitted as live "
                "sightings. If they are deaths, remove those rows."
            )
            warnings.warn(self._notes[-1], ResightWarning, stacklevel=6)

    def _annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        tags = cells["tags"].array.codes if "tags" in self._factors or "side" in self._factors else np.ones(len(cells))
        mark = np.select([cells["brand"] == 1, tags > 0, cells["chip"] == 1], [0, 1, 2], 3)
        return cells.assign(mark=pd.Categorical.from_codes(mark, MARKS), two_tags=1.0 * ((mark == 1) & (tags > 1)))

    def _possible(self, cells: pd.DataFrame) -> np.ndarray:
        if "mark" in cells and "two_tags" in cells:
            return ((cells["mark"] == "tag") | (cells["two_tags"] != 1)).to_numpy()
        return super()._possible(cells)

    def _observation(self, theta: Theta, cells: pd.DataFrame) -> dict[str, Array]:
        names = ("detection", "availability", "overdispersion")
        return {name: self._rates[name](theta, cells) for name in names if name in self._rates}

    def _trials(self, time: Any) -> Any:
        return self._occasions.field_days[time] if "days_seen" in self._record else np.ones_like(time)

    def _log_observation(self, given: Mapping[str, Array], record: Record, time: np.ndarray) -> Array:
        k, n, p = record.get("days_seen", record["seen"]), self._trials(time), given["detection"]
        if "overdispersion" in given:
            if_available = log_beta_binomial(k, n, p, 1 / given["overdispersion"] - 1)
        else:
            if_available = xlog(k, p) + xlog(n - k, 1 - p) + log_choose(n, k)
        if "availability" not in given:
            return if_available
        here = given["availability"]
        return where(k > 0, log(here) + if_available, log(1 - here + here * exp(if_available)))

    def _observe(self, given: Mapping[str, np.ndarray], time: int, rng: np.random.Generator) -> Record:
        p = given["detection"]
        if "overdispersion" in given:
            size, inside = 1 / given["overdispersion"] - 1, (p > 0) & (p < 1)
            p = np.where(inside, rng.beta(*np.where(inside, [p * size, (1 - p) * size], 1)), p)
        days = rng.binomial(self._trials(time), p) * (rng.random(len(p)) < given.get("availability", 1))
        return {"seen": days > 0} | ({"days_seen": days} if "days_seen" in self._record else {})

    def _columns(self, record: Record) -> dict[str, Any]:
        columns = {"days_seen": record["days_seen"]} if "days_seen" in record else {}
        if "status" in record:
            columns["status"] = np.array([*self._factors["state"].levels, None])[record["status"]]
        return columns

    def _facts(self) -> dict[str, str]:
        counts = self._settings.counts if "days_seen" in self._record else "seen_or_not"
        facts = {"states": ", ".join(self._factors["state"].levels), "counts": counts}
        return facts | {f"variable {name}": text for name, text in self._settings.variables.items()}

    def _methods(self) -> list[str]:
        states, counts = self._factors["state"].levels, self._facts()["counts"]
        model = (
            f"a multi-state mark-recapture model (states: {', '.join(states)})"
            if len(states) > 1
            else "a Cormack-Jolly-Seber model"
        )
        sentences = [
            f"We fitted {model}, conditional on first capture, and summed unobserved states out by the forward algorithm."
        ]
        if counts != "seen_or_not":
            sentences.append(
                f"The days on which an animal was seen in a season were {counts.replace('zero_', 'zero-').replace('beta_', 'beta-').replace('_', ' ')}, out of the field days."
            )
        if (
            len(states) > 1
            and (self._record["status"][self._record["seen"] == 1] < 0).any()
            and "assignment" not in self._rates
        ):
            sentences.append("Unrecorded states were taken to be missing at random.")
        return sentences + [
            f"The variable {name} stands for {text}." for name, text in self._settings.variables.items()
        ]
