"""The likelihood of deaths against a plain recursion over every path, written without the engine."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from inside import fit_at
from scipy import stats
from scipy.linalg import fractional_matrix_power
from studies import tiny

import resight as rs

SURVIVAL, BREEDING = {"nonbreeder": 0.7, "breeder": 0.9}, {"nonbreeder": 0.3, "breeder": 0.6}
KEEP = {0: [1, 0, 0], 1: [0.2, 0.8, 0], 2: [0.05, 0.15, 0.8]}
FIDELITY, DETECTION = {"nonbreeder": 0.8, "breeder": 0.95}, 0.3
SHARES = {"nonbreeder": {"net": 0.2, "shark": 0.5, "sick": 0.3}, "breeder": {"net": 0.6, "shark": 0.1, "sick": 0.3}}
REPORTING = {"net": 0.5, "shark": 0.05, "sick": 0.2}
SETTINGS = {
    "detection": "1",
    "fidelity": "0 + state",
    "cause": "0 + state:cause",
    "reporting": "0 + cause",
    "causes": list(REPORTING),
}
TRUTH = {
    "survival": SURVIVAL,
    "breeding": BREEDING,
    "tag_loss": {(1, 0): 0.2, (2, 0): 0.05, (2, 1): 0.15},
    "detection": DETECTION,
    "fidelity": FIDELITY,
    "cause": {(state, cause): share for state, own in SHARES.items() for cause, share in own.items()},
    "reporting": REPORTING,
}
binomial = cache(stats.binom.pmf)


@cache
def tags_kept(years):
    return fractional_matrix_power(list(KEEP.values()), years)


def paths(study, sought, years=None, left_out=()):
    """The one animal's (state, present) by season, or None once dead, with the probability of that and of its record.

    `sought` lists the seasons that open an interval in which a death could be reported.
    """
    animal = dict(study.animals.iloc[0].dropna())
    rows = {r["season"]: dict(r.dropna()) for _, r in study.sightings.iterrows()}
    days = dict(zip(study.seasons["season"], study.seasons.get("field_days", [1] * 99), strict=False))
    death = dict(study.deaths.iloc[0].dropna()) if len(study.deaths) else None
    end = min(animal.get("last_season", 99), max(max(days), max(sought) + 1))

    def if_it_dies(t, state, tags):
        findable = t in sought and (tags > 0 or animal.get("chip", 0) == 1)
        found = {cause: share * REPORTING[cause] * findable for cause, share in SHARES[state].items()}
        if death is None:
            return 1 - sum(found.values())
        in_time = death["season"] <= t <= death.get("latest_season", death["season"])
        return in_time * sum(chance for cause, chance in found.items() if death.get("cause", cause) == cause)

    def go_on(t, path, tags):
        if t == end:
            yield path, 1.0 * (death is None)
            return
        (state, present), row = path[-1], rows.get(t + 1, {})
        tags = rows.get(t, {}).get("tags_released", tags)
        length = (years or {}).get(t, 1)
        survival = 1 if t in left_out else SURVIVAL[state] ** length
        keep = tags_kept(length)
        if max(rows) <= t:
            yield path + [None] * (end - t), (1 - survival) * if_it_dies(t, state, tags)
        for stays, new, left in product([True, False], SURVIVAL, range(3)):
            chance = survival * abs((not stays) - present * FIDELITY[state] ** length) * keep[tags, left]
            chance *= abs((new == "nonbreeder") - BREEDING[state])
            chance *= row.get("status", new) == new and row.get("tags", left) == left
            if t + 1 in days and t + 1 not in left_out:
                visible = stays and (left > 0 or animal.get("chip", 0) == 1)
                chance *= binomial(row.get("days_seen", t + 1 in rows), days[t + 1], DETECTION * visible)
            if chance:
                yield from ((whole, chance * rest) for whole, rest in go_on(t + 1, [*path, (new, stays)], left))

    entry = rows[animal["first_season"]]
    return list(go_on(animal["first_season"], [(entry["status"], True)], entry["tags"]))


def seen(season, status=None, tags=None, **more):
    return {"season": season, "status": status, "tags": tags} | more


def with_death(study, **death):
    rows = [{"animal": "a"} | death] if death else []
    return study.replace(deaths=pd.DataFrame(rows, columns=["animal", *(death or ["season"])]))


ENTRY, FOUR = seen(1, "breeder", 2), range(1, 5)
TWICE = tiny([ENTRY, seen(2, None, 1)], FOUR)
COUNTED = pd.DataFrame({"season": FOUR, "field_days": [5, 9, 4, 7]})
UNEVEN = pd.DataFrame({"season": [1, 2, 4], "midpoint": [1.0, 1.5, 4.5]})
PARTLY = pd.DataFrame({"season": FOUR, "deaths_sought": [1, 0, 0, 1]})
GAP = pd.DataFrame({"animal": ["a"], "season": [2], "left_out": [1]})
CASES = {
    "never found": (with_death(TWICE), [1, 2, 3]),
    "found at once": (with_death(tiny([ENTRY], FOUR), season=1, cause="shark"), [1, 2, 3]),
    "found later": (with_death(TWICE, season=3, cause="net"), [1, 2, 3]),
    "of no known cause": (with_death(TWICE, season=3), [1, 2, 3]),
    "after the last season": (with_death(TWICE, season=4, cause="sick"), FOUR),
    "in an uncertain season": (with_death(TWICE, season=2, latest_season=3, cause="net"), [1, 2, 3]),
    "sought in some seasons": (with_death(TWICE.replace(seasons=PARTLY)), [1, 4]),
    "found by its chip": (with_death(tiny([ENTRY, seen(2, None, 0)], FOUR, chip=1), season=3), [1, 2, 3]),
    "retagged": (with_death(tiny([ENTRY, seen(2, "breeder", 1, tags_released=2)], FOUR), season=3), [1, 2, 3]),
    "lost on capture": (with_death(tiny([ENTRY, seen(3)], PARTLY, last_season=3)), [1, 4]),
    "days counted": (with_death(tiny([ENTRY, seen(2, days_seen=3)], COUNTED), season=3, cause="net"), [1, 2, 3]),
    "uneven": (with_death(tiny([ENTRY], UNEVEN), season=3, cause="net"), [1, 2, 3], {1: 0.5, 2: 1.5, 3: 1.5}),
    "an interval left out": (with_death(tiny([ENTRY], FOUR).replace(unsearched=GAP), season=3), [1, 2, 3], None, [2]),
}


@pytest.mark.parametrize("case", CASES)
def test_likelihood(case):
    study, *rules = CASES[case]
    found = rs.BreedingModel(study, **SETTINGS).log_likelihood(TRUTH).item()
    assert found == pytest.approx(np.log(sum(chance for _, chance in paths(study, *rules))), abs=1e-10)


@pytest.mark.parametrize("case", ["never found", "after the last season", "in an uncertain season", "found at once"])
def test_states(case):
    study, sought = CASES[case]
    model = rs.BreedingModel(study, **SETTINGS)
    every = paths(study, sought)
    total = sum(chance for _, chance in every)
    fit = fit_at(model, TRUTH)
    for of, level, holds in [
        ("state", "dead", lambda now: now is None),
        ("state", "breeder", lambda now: now is not None and now[0] == "breeder"),
        ("presence", "gone", lambda now: now is not None and not now[1]),
    ]:
        expected = [sum(chance for path, chance in every if holds(path[t])) / total for t in range(4)]
        np.testing.assert_allclose(fit.states(of).sel({"animal": "a", of: level}), expected, atol=1e-10)


def test_simulated_deaths_have_the_likelihoods_chances():
    count, template = 20_000, with_death(tiny([ENTRY], PARTLY))
    names = np.arange(count).astype(str)
    many = template.replace(
        **{name: getattr(template, name).iloc[[0] * count].assign(animal=names) for name in ("animals", "sightings")}
    )
    made = rs.BreedingModel(many, **SETTINGS).simulate(TRUTH, seed=0)
    assert set(made.deaths["season"]) == {1, 4}
    resighted = made.sightings.query("season > 1")["animal"]
    counts = made.deaths[~made.deaths["animal"].isin(resighted)].value_counts(["season", "cause"])
    for season, cause in product([1, 4], REPORTING):
        chance = sum(chance for _, chance in paths(with_death(template, season=season, cause=cause), [1, 4]))
        assert stats.binomtest(counts[season, cause], count, chance).pvalue > 0.001, (season, cause)


def test_a_death_with_no_mark_left_is_named():
    study = with_death(tiny([ENTRY, seen(2, None, 1, tags_released=0)], FOUR), season=2)
    with pytest.raises(rs.InputError, match="animal a in 3: found dead"):
        rs.BreedingModel(study)


def test_the_dead_need_no_covariates():
    fat = pd.DataFrame({"animal": "a", "season": [1, 2], "fat": [0.0, 1.0]})
    study = with_death(tiny([{"season": 1}, {"season": 2}], FOUR), season=2).replace(covariates=fat)
    model = rs.load_model("known_fate", study, survival="fat")
    assert np.exp(model.log_likelihood({"survival": {0: 0.9, 1: 0.6}}).item()) == pytest.approx(0.9 * 0.4)
