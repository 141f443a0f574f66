"""Simulated studies that mix features at random, each with its true model. None uses resight's own simulation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import resight as rs

FEATURES = (
    "states",
    "unrecorded",
    "tags",
    "retagging",
    "counts",
    "intervals",
    "memory",
    "covariate",
    "square",
    "year_effects",
    "animal_effects",
    "losses",
    "unsearched",
    "deaths",
    "causes",
    "fidelity",
    "classes",
    "disease",
    "missed_pups",
)
_NEEDS = {"unrecorded": "states", "memory": "states", "retagging": "tags", "square": "covariate"}
_NEEDS |= {"causes": "deaths", "fidelity": "deaths", "missed_pups": "states"}
ROBUST_FEATURES = ("visits", "emigration", "abundance")  # only `Mixture.draw_robust` draws these
# What a count of the animals cannot have. For example, one that lost its tags would be counted twice.
_NOT_WITH_ABUNDANCE = {"states", "tags", "unsearched"}
SEASONS, DAYS, FIRST_BREEDING = 8, 10, 2
HOURS = np.array([2, 6, 4])  # of searching, on each visit of a season
_DISEASE = {"levels": ["healthy", "ill"], "transition": True, "recorded": "test", "error": "1"}
FACTORS = {"quality": ("classes", {"levels": ["low", "high"]}), "disease": ("disease", _DISEASE)}


@dataclass(frozen=True)
class Mixture:
    features: frozenset[str]
    seed: int

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng([seed, 11])
        chosen = {name for name in FEATURES if rng.random() < (0.65 if name in _NEEDS.values() else 0.45)}
        return cls._from_chosen(chosen, seed)

    @classmethod
    def draw_robust(cls, seed):
        """The features of `draw` with visits in the place of counts, and perhaps emigration and abundance."""
        rng = np.random.default_rng([seed, 15])
        chosen = cls.draw(seed).features - {"counts"} | {"visits"}
        chosen |= {name for name in ("emigration", "abundance") if rng.random() < 0.6}
        if "abundance" in chosen:
            chosen -= _NOT_WITH_ABUNDANCE
        return cls._from_chosen(chosen, seed)

    @classmethod
    def _from_chosen(cls, chosen, seed):
        return cls(frozenset(name for name in chosen if _NEEDS.get(name, name) in chosen), seed)

    def __contains__(self, feature):
        return feature in self.features

    def __str__(self):
        return "+".join(name for name in FEATURES + ROBUST_FEATURES if name in self) or "plain"

    @property
    def settings(self):
        age = "1" if "abundance" in self else "C(age > 0)"  # the age of a newcomer is not known
        survival = [age, *self._if("covariate", "length"), *self._if("square", "length2")]
        survival += self._if("disease", "disease")
        found = {
            "survival": " + ".join(survival + self._if("year_effects", "(1 | season)")),
            "detection": " + ".join(["0 + site", *self._if("classes", "quality"), *self._if("visits", "hours")]),
            "factors": {name: FACTORS[name][1] for name in FACTORS if FACTORS[name][0] in self},
            "first_breeding_age": FIRST_BREEDING,
            "independent_tags": True,
            "variables": {"length2": "length**2"},
            "quadrature": 15,
        }
        rate = "breeding" if "states" in self else "detection"
        found["breeding"] = "state" + (" + I(previous_state == 'breeder')" if "memory" in self else "")
        found[rate] += " + (1 | animal)" if "animal_effects" in self else ""
        if "causes" in self:
            found["reporting"] = {"formula": "0 + cause", "fixed": [{"cause": "net", "value": 0.6}]}
        if "fidelity" in self:
            found["fidelity"] = "1"
        if "missed_pups" in self:
            found["misclassification"] = "1"
        if "emigration" in self:
            found |= {"emigration": "1", "returning": "1"}
        if "abundance" in self:
            del found["first_breeding_age"], found["independent_tags"]
            found |= {"entry": "1"} | ({"per_season": ["entry"]} if "intervals" in self else {})
            found |= {"away_at_first": False} if "emigration" in self else {}
        return {name: value for name, value in found.items() if name != "breeding" or "states" in self}

    def _if(self, feature, term):
        return [term] if feature in self else []

    def survival(self, age, z, year, ill):
        slopes = ("covariate" in self) * 0.4 * z - ("square" in self) * 0.2 * z**2
        return expit(0.7 + 1.2 * ((age > 0) | ("abundance" in self)) + slopes + year - 0.9 * ill)

    def breeding(self, age, state, before, own):
        """Of a survivor, who is `age` and in `state` now."""
        return (age + 1 >= FIRST_BREEDING) * expit(-0.3 + state + ("memory" in self) * 0.9 * before + own)

    def study(self, per_season=60):
        return self.simulate(per_season)[0]

    def simulate(self, per_season):
        """A study, and the true number present in each season. With abundance, animals arrive unmarked."""
        rng = np.random.default_rng([self.seed, 12])
        first = np.repeat(np.arange(SEASONS if "abundance" in self else SEASONS - 1), per_season)
        count = len(first)
        z, site = rng.normal(size=count).round(1), rng.integers(2, size=count)
        own = rng.normal(0, 0.8 * ("animal_effects" in self), count)
        years = rng.normal(0, 0.4 * ("year_effects" in self), SEASONS)
        midpoint = np.arange(SEASONS) + rng.uniform(-0.25, 0.25, SEASONS) * ("intervals" in self)
        alive, last = np.ones(count, bool), np.full(count, np.nan)
        state, before, tags = np.zeros(count, int), np.zeros(count, int), np.full(count, 2)
        sightings, unsearched, deaths, present = [], [], [], np.ones(count, bool)
        fate = np.random.default_rng([self.seed, 13])
        hidden = np.random.default_rng([self.seed, 14])
        bold, ill = hidden.random((2, count)) < [[0.5 * ("classes" in self)], [0.25 * ("disease" in self)]]
        trips = np.random.default_rng([self.seed, 16])
        away, marked, captures, numbers = np.zeros(count, bool), np.zeros(count, bool), [], []
        for t in range(SEASONS):
            moving, age = first < t, t - 1 - first
            stays = self.survival(age, z, years[t], ill) ** (midpoint[t] - midpoint[t - 1] if t else 1)
            dies = alive & moving & ~(rng.random(count) < stays)
            alive &= ~dies
            deaths.append(self._reports(fate, dies & marked & (tags > 0), season=2000 + t))
            present &= ~(moving & ("fidelity" in self) & (fate.random(count) > 0.9))
            bred = rng.random(count) < self.breeding(age, state, before, own)
            state, before = np.where(moving, bred, 0), state
            tags = np.where(moving & ("tags" in self), rng.binomial(tags, 0.85), tags)
            ill ^= moving & ("disease" in self) & (hidden.random(count) < np.where(ill, 0.3, 0.15))
            skipped = moving & ("unsearched" in self) & (rng.random(count) < 0.15)
            boldness = (2.4 * bold - 1.2) * ("classes" in self)
            chance = expit((-2.2 if "counts" in self else 0.3) + 0.5 * site + own * ("states" not in self) + boldness)
            away ^= moving & ("emigration" in self) & (trips.random(count) < np.where(away, 0.5, 0.25))
            there = (first <= t) & alive & present & ~away
            numbers.append(there.sum())
            findable = there & (tags > 0) & ~skipped
            days = rng.binomial(DAYS if "counts" in self else 1, chance) * (moving & findable)
            seen = (days > 0) | (first == t)
            if "visits" in self:
                caught = self._visits(trips, chance, findable, is_entry=(first == t) & ("abundance" not in self))
                seen = caught.any(1)
            marked |= seen
            retagged = seen & (tags == 1) & ("retagging" in self) & (rng.random(count) < 0.7)
            blank = moving & ("unrecorded" in self) & (rng.random(count) < 0.4)
            rows = {"animal": np.arange(count).astype(str), "season": 2001 + t}
            unsearched.append(pd.DataFrame(rows)[skipped])
            rows |= {"days_seen": np.maximum(days, 1)} if "counts" in self else {}
            rows |= self._written(hidden, state, ill, blank)
            rows |= {"tags": tags} if "tags" in self else {}
            rows |= {"tags_released": np.where(retagged, 2, np.nan)} if "retagging" in self else {}
            sightings.append(pd.DataFrame(rows)[seen])
            tags = np.where(retagged, 2, tags)
            lost = seen & ("losses" in self) & (rng.random(count) < 0.12)
            alive, last = alive & ~lost, np.where(lost, 2001 + t, last)
            if "visits" in self:
                caught[lost] &= caught[lost].cumsum(1) == 1  # an animal is lost on its first capture of the season
                animal, visit = caught.nonzero()
                captures.append(pd.DataFrame({"animal": animal.astype(str), "season": 2001 + t, "visit": visit + 1}))
        animals = {"animal": np.arange(count).astype(str), "first_season": 2001 + first, "birth_season": 2001 + first}
        animals |= {"length": 200 + 8 * z, "site": np.where(site, "south", "north")}
        seasons = {"season": 2001 + np.arange(SEASONS)} | ({"field_days": DAYS} if "counts" in self else {})
        animals = pd.DataFrame(animals | ({"last_season": last} if "losses" in self else {}))
        if "abundance" in self:
            first_caught = pd.concat(sightings).groupby("animal")["season"].min()
            animals = animals[marked].drop(columns="birth_season")
            animals["first_season"] = animals["animal"].map(first_caught)
        visits = pd.DataFrame(seasons)[["season"]].merge(pd.DataFrame({"visit": [1, 2, 3], "hours": HOURS}), "cross")
        study = rs.Study(
            animals,
            pd.concat(sightings),
            pd.DataFrame(seasons | ({"midpoint": 2001 + midpoint} if "intervals" in self else {})),
            unsearched=pd.concat(unsearched) if "unsearched" in self else None,
            deaths=pd.concat(deaths) if "deaths" in self else None,
            visits=visits if "visits" in self else None,
            captures=pd.concat(captures) if "visits" in self else None,
            simulated=True,
        )
        return study, np.array(numbers)

    def _visits(self, rng, chance, findable, is_entry):
        """Captures as (animals, visits). An animal that enters by being caught is drawn until it is."""
        on_each = expit(logit(chance)[:, None] - 0.7 + 0.2 * (HOURS - 4)) * findable[:, None]
        caught = rng.random(on_each.shape) < on_each
        while (missed := is_entry & ~caught.any(1)).any():
            caught[missed] = rng.random(on_each[missed].shape) < on_each[missed]
        return caught

    def _written(self, rng, state, ill, blank):
        rows, looks = {}, rng.integers(1, 4, len(state)) * ~blank
        if "missed_pups" in self:
            state = rng.binomial(looks, 0.6 * state)
            rows |= {
                "observations": np.where(blank, np.nan, looks),
                "breeder_observations": np.where(blank, np.nan, state),
            }
        if "states" in self:
            rows["status"] = np.where(blank, None, np.where(state, "breeder", "nonbreeder"))
        if "disease" in self:
            untested, wrong = rng.random((2, len(state))) < [[0.2], [0.08]]
            rows["test"] = np.where(untested, None, np.where(ill ^ wrong, "ill", "healthy"))
        return rows

    def _reports(self, rng, findable, season):
        netted, blank = rng.random((2, len(findable))) < [[0.3], [0.15]]
        found = findable & (rng.random(len(findable)) < np.where(netted, 0.6, 0.25))
        rows = {"animal": np.arange(len(findable)).astype(str), "season": season}
        rows |= {"cause": np.where(blank, None, np.where(netted, "net", "other"))} if "causes" in self else {}
        return pd.DataFrame(rows)[found]

    def model(self, study, **changes):
        family = rs.AbundanceModel if "abundance" in self else rs.BreedingModel
        return family(study, **self.settings | changes)
