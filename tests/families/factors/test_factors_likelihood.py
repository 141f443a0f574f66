"""Factors and misread states against a plain sum over every path, written without the engine."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from inside import fit_at
from scipy import stats
from scipy.special import expit, logit
from studies import tiny

import resight as rs

STATES, QUALITIES, HEALTHS = ["nonbreeder", "breeder"], ["low", "high"], ["healthy", "infected", "immune"]
BREEDS_AT_ENTRY, HIGH = 0.35, 0.6
HEALTH_AT_ENTRY = {"nonbreeder": [0.7, 0.2, 0.1], "breeder": [0.4, 0.1, 0.5]}
COURSE = {"healthy": [0.7, 0.25, 0.05], "infected": [0, 0.4, 0.6], "immune": [0.1, 0.15, 0.75]}
TEST = {"healthy": [0.9, 0.07, 0.03], "infected": [0.2, 0.7, 0.1], "immune": [0.05, 0.15, 0.8]}
BREEDING = {("nonbreeder", "low"): 0.2, ("nonbreeder", "high"): 0.5, ("breeder", "low"): 0.4, ("breeder", "high"): 0.8}
DETECTION, TAG_LOSS, MISSED, REPORTING = {"low": 0.3, "high": 0.7}, 0.15, 0.4, 0.3
SICKNESS = {"healthy": 0, "infected": -1.2, "immune": 0.3}
SETTINGS = {
    "first_breeding_age": 2,
    "independent_tags": True,
    "survival": "0 + state + disease",
    "breeding": "0 + state:quality",
    "detection": "0 + quality",
    "misclassification": "1",
    "factors": {
        "quality": {"levels": QUALITIES},
        "disease": {
            "levels": HEALTHS,
            "initial": "0 + state:disease",
            "transition": {"fixed": [{"disease": "infected", "to_disease": "healthy", "value": 0}]},
            "recorded": "test",
            "error": True,
        },
    },
}
binomial = cache(stats.binom.pmf)


def table(rows):
    return {(key, level): row[k] for key, row in rows.items() for k, level in enumerate(HEALTHS)}


@cache
def survival(state, health):
    return expit(logit({"nonbreeder": 0.7, "breeder": 0.9}[state]) + SICKNESS[health])


TRUTH = {
    "survival": {(state, health): survival(state, health) for state in STATES for health in HEALTHS},
    "breeding": BREEDING,
    "detection": DETECTION,
    "tag_loss": TAG_LOSS,
    "misclassification": MISSED,
    "reporting": REPORTING,
    "initial_state": {"breeder": BREEDS_AT_ENTRY},
    "initial_quality": {"high": HIGH},
    "initial_disease": table(HEALTH_AT_ENTRY),
    "disease_transition": table(COURSE),
    "disease_error": table(TEST),
}


def written(row, state, health):
    """The chance of what was written of an animal that was seen."""
    chance = TEST[health][HEALTHS.index(row["test"])] if "test" in row else 1
    shows_pup = (1 - MISSED) * (state == "breeder")
    if "observations" in row:
        return chance * binomial(row["breeder_observations"], row["observations"], shows_pup)
    return chance * {"breeder": shows_pup, "nonbreeder": 1 - shows_pup, None: 1}[row.get("status")]


def paths(study):
    """The one animal's (state, quality, health) by season, or None once dead, and the chance of that and its record."""
    rows = {r["season"]: dict(r.dropna()) for _, r in study.sightings.iterrows()}
    end = study.seasons["season"].max()
    born, died = study.animals["birth_season"].item(), [*study.deaths["season"], None][0]

    def go_on(t, path, tags):
        if t == end:
            yield path, 1.0 * (died is None)
            return
        (state, quality, health), row = path[-1], rows.get(t + 1)
        if max(rows) <= t:
            found = REPORTING * (tags > 0)
            yield (
                path + [None] * (end - t),
                (1 - survival(state, health)) * (found * (died == t) if died else 1 - found),
            )
        breeds = BREEDING[state, quality] * (t + 1 - born >= 2)
        for new, (k, later), left in product(STATES, enumerate(HEALTHS), range(tags + 1)):
            chance = survival(state, health) * abs((new == "nonbreeder") - breeds) * COURSE[health][k]
            chance *= binomial(left, tags, 1 - TAG_LOSS)
            seen = DETECTION[quality] * (left > 0)
            chance *= 1 - seen if row is None else seen * written(row, new, later) * (row.get("tags", left) == left)
            if chance:
                yield from (
                    (whole, chance * rest) for whole, rest in go_on(t + 1, [*path, (new, quality, later)], left)
                )

    found, breeds = [], BREEDS_AT_ENTRY * (1 - born >= 2)
    for state, quality, (k, health) in product(STATES, QUALITIES, enumerate(HEALTHS)):
        chance = abs((state == "nonbreeder") - breeds) * abs((quality == "low") - HIGH) * HEALTH_AT_ENTRY[state][k]
        chance *= written(rows[1], state, health)
        found += [(path, chance * rest) for path, rest in go_on(1, [(state, quality, health)], 2)]
    return found


def seen(season, status=None, test=None, tags=2, looks=None):
    counts = dict(zip(["breeder_observations", "observations"], looks, strict=True)) if looks else {}
    return {"season": season, "status": status, "test": test, "tags": tags} | counts


def animal(*rows, born=-3, died=None):
    deaths = pd.DataFrame({"animal": "a", "season": [died] if died else []})
    return tiny(rows, range(1, 5), birth_season=born).replace(deaths=deaths)


CASES = {
    "never seen again": animal(seen(1, "nonbreeder", "healthy")),
    "a breeder at entry": animal(seen(1, "breeder", "infected"), seen(3, "nonbreeder", "healthy", 1)),
    "nothing written at entry": animal(seen(1), seen(2, "breeder", "immune"), seen(4, tags=None)),
    "too young to breed": animal(seen(1, "nonbreeder", "immune"), seen(3, "breeder"), born=1),
    "found dead": animal(seen(1, "nonbreeder"), seen(2, "nonbreeder", "infected", 1), died=3),
    "looks": animal(seen(1, looks=(0, 3)), seen(2, "breeder", "infected", looks=(2, 5)), seen(4, looks=(0, 1))),
    "looks in some rows": animal(seen(1, "nonbreeder", "healthy"), seen(2, "probable", looks=(1, 4)), seen(3)),
}


def model_and_truth(study):
    model = rs.BreedingModel(study, **SETTINGS)
    has_entry_rate = model.parameters["parameter"].str.startswith("initial_state").any()
    return model, {name: value for name, value in TRUTH.items() if name != "initial_state" or has_entry_rate}


@pytest.mark.parametrize("case", CASES)
def test_likelihood(case):
    model, truth = model_and_truth(CASES[case])
    expected = np.log(sum(chance for _, chance in paths(CASES[case])))
    assert model.log_likelihood(truth).item() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("case", ["a breeder at entry", "looks"])
def test_states(case):
    fit, every = fit_at(*model_and_truth(CASES[case])), paths(CASES[case])
    total = sum(chance for _, chance in every)
    for k, (of, level) in enumerate([("state", "breeder"), ("quality", "high"), ("disease", "infected")]):
        expected = [sum(chance for path, chance in every if path[t] and path[t][k] == level) / total for t in range(4)]
        np.testing.assert_allclose(fit.states(of).sel({"animal": "a", of: level}), expected, atol=1e-10)


def copies(study, count):
    names = np.arange(count).astype(str)
    animals = study.animals.iloc[[0] * count].assign(animal=names)
    rows = study.sightings.iloc[np.repeat(np.arange(len(study.sightings)), count)]
    return study.replace(animals=animals, sightings=rows.assign(animal=np.tile(names, len(study.sightings))))


@pytest.mark.slow
def test_simulated_records_have_the_likelihoods_chances():
    count, study = 30_000, animal(seen(1, None, "healthy", looks=(0, 2)), seen(2, None, "healthy", looks=(1, 2)))
    study = study.replace(seasons=pd.DataFrame({"season": [1, 2]}))
    made = rs.BreedingModel(copies(study, count), **SETTINGS).simulate(TRUTH, seed=0).sightings
    assert (made["observations"] == 2).all() and (
        (made["status"] == "breeder") == (made["breeder_observations"] > 0)
    ).all()
    both = made.query("season == 1").merge(made.query("season == 2 and tags == 2"), on="animal")
    found = both.value_counts(["test_x", "test_y", "breeder_observations_x", "breeder_observations_y"])
    chi_square = 0
    for one, two, first, second in product(HEALTHS, HEALTHS, range(3), range(3)):
        rows = pd.DataFrame([seen(1, None, one, looks=(first, 2)), seen(2, None, two, looks=(second, 2))])
        expected = count * sum(chance for _, chance in paths(study.replace(sightings=rows.assign(animal="a"))))
        chi_square += (found.get((one, two, first, second), 0) - expected) ** 2 / expected
    assert stats.chi2.sf(chi_square, 81) > 0.001


SITES = ["A", "B", "C"]
MOVES = np.array([[0.6, 0.3, 0.1], [0.2, 0.7, 0.1], [0.25, 0.25, 0.5]])
READ = np.array([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.02, 0.08, 0.9]])


def by_sites(matrix):
    return {(a, b): matrix[i, j] for (i, a), (j, b) in product(enumerate(SITES), repeat=2)}


def test_a_misread_state_that_is_also_left_blank():
    start, told, written_as = np.array([0.5, 0.3, 0.2]), np.array([0.9, 0.5, 0.7]), [1, None, 2]
    study = tiny([{"season": t + 1, "status": k and SITES[k]} for t, k in enumerate(written_as)], range(1, 4))
    model = rs.MultistateModel(study, states=SITES, misclassification=True, assignment=True)
    truth = {"survival": 0.8, "detection": 0.6, "transition": by_sites(MOVES), "misclassification": by_sites(READ)}
    truth |= {"initial_state": dict(zip(SITES, start, strict=True)), "assignment": dict(zip(SITES, told, strict=True))}
    expected = sum(
        start[a] * told[a] * READ[a, 1] * MOVES[a, b] * (1 - told[b]) * MOVES[b, c] * told[c] * READ[c, 2]
        for a, b, c in product(range(3), repeat=3)
    )
    assert model.log_likelihood(truth).item() == pytest.approx(np.log(expected * (0.8 * 0.6) ** 2), abs=1e-10)


def test_two_recorded_factors_are_the_product_of_their_states():
    """marked's multivariate model, where either may be unknown in a season."""
    rows = [("A", "no"), (None, "yes"), ("C", None)]
    study = tiny([{"season": t + 1, "status": s, "bred": b} for t, (s, b) in enumerate(rows)], range(1, 4))
    factors = {"bred": {"levels": ["no", "yes"], "recorded": "bred", "transition": "0 + bred"}}
    model = rs.MultistateModel(study, states=SITES, survival="0 + bred", factors=factors)
    truth = {
        "survival": {"no": 0.7, "yes": 0.9},
        "detection": 0.6,
        "transition": by_sites(MOVES),
        "bred_transition": 0.3,
    }
    expected = 0.7 * 0.3 * 0.9 * (MOVES @ MOVES)[0, 2] * 0.6**2
    assert model.log_likelihood(truth).item() == pytest.approx(np.log(expected), abs=1e-10)


def test_a_level_that_cannot_be_seen():
    """Temporary emigration."""
    place = {"levels": ["here", "away"], "initial": "here", "transition": True}
    detection = {"formula": "1", "fixed": [{"place": "away", "value": 0}]}
    model = rs.MultistateModel(
        tiny([{"season": 1}, {"season": 3}], range(1, 4)), detection=detection, factors={"place": place}
    )
    truth = {"survival": 0.8, "detection": 0.6, "place_transition": {("here", "away"): 0.3, ("away", "here"): 0.45}}
    expected = 0.8**2 * (0.7 * 0.4 * 0.7 + 0.3 * 0.45) * 0.6
    assert model.log_likelihood(truth).item() == pytest.approx(np.log(expected), abs=1e-10)
