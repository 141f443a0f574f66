"""Each study design against a plain recursion over every path, written without the engine."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.linalg import fractional_matrix_power
from scipy.special import expit, logit
from studies import entries, tiny

import resight as rs

SURVIVAL, BREEDING = {"nonbreeder": 0.7, "breeder": 0.9}, {"nonbreeder": 0.3, "breeder": 0.6}
KEEP = {0: [1, 0, 0], 1: [0.2, 0.8, 0], 2: [0.05, 0.15, 0.8]}
DETECTION = {"brand": 0.6, "tag": 0.3, "chip": 0.1, "none": 0}
TRUTH = {
    "survival": SURVIVAL,
    "breeding": BREEDING,
    "tag_loss": {(1, 0): 0.2, (2, 0): 0.05, (2, 1): 0.15},
    "detection": DETECTION,
}


def paths(study, survival=lambda t, state: SURVIVAL[state], count=stats.binom.pmf, years=None):
    """Every path of the one animal, as its (state, tags) by season, or None once dead, with its probability."""
    animal, rows = study.animals.iloc[0].dropna(), {r["season"]: r.dropna() for _, r in study.sightings.iterrows()}
    days = dict(zip(study.seasons["season"], study.seasons.get("field_days", [1] * 99), strict=False))
    first, last = animal["first_season"], animal.get("last_season", max(days))

    def has(mark, t):
        return animal.get(mark, 0) == 1 and t > animal.get(f"{mark}_season", -1)

    def go_on(t, path):
        if t == last:
            yield path, 1.0
            return
        state, tags = path[-1]
        if max(rows) <= t:
            yield path + [None] * (last - t), 1 - survival(t, state)
        tags, row = rows.get(t, {}).get("tags_released", tags), rows.get(t + 1, {})
        keep = fractional_matrix_power([KEEP[held] for held in range(3)], (years or {}).get(t, 1))
        for new, left in product(SURVIVAL, range(3)):
            chance = survival(t, state) * abs((new == "nonbreeder") - BREEDING[state]) * keep[tags, left]
            chance *= row.get("status", new) == new and row.get("tags", left) == left
            if t + 1 in days:
                mark = "brand" if has("brand", t + 1) else "tag" if left else "chip" if has("chip", t + 1) else "none"
                chance *= count(row.get("days_seen", t + 1 in rows), days[t + 1], DETECTION[mark])
            if chance:
                yield from ((whole, chance * rest) for whole, rest in go_on(t + 1, [*path, (new, left)]))

    entry = rows.get(first, {"status": "nonbreeder", "tags": 2})
    return list(go_on(first, [(entry["status"], entry["tags"])]))


def seen(season, status=None, tags=None, **more):
    return {"season": season, "status": status, "tags": tags} | more


def agrees(study, truth=TRUTH, settings=None, **rules):
    model = rs.BreedingModel(study, **{"detection": "0 + mark"} | (settings or {}))
    assert model.log_likelihood(truth).item() == pytest.approx(
        np.log(sum(p for _, p in paths(study, **rules))), abs=1e-10
    )


ENTRY = seen(1, "breeder", 2)
DESIGNS = {
    "plain": tiny([ENTRY, seen(3, "nonbreeder", 1)]),
    "unrecorded": tiny([ENTRY, seen(2), seen(4, tags=1)], chip=1),
    "retagged": tiny([ENTRY, seen(2, "breeder", 1, tags_released=2), seen(4, "breeder", 2)]),
    "retagged unchecked": tiny([ENTRY, seen(3, tags_released=2)], chip=1),
    "retagged at entry": tiny([seen(1, "breeder", 1, tags_released=2), seen(3, "breeder", 2)]),
    "late brand": tiny([ENTRY, seen(2, "breeder", 2), seen(4, "breeder", 0)], brand=1, brand_season=2),
    "late chip": tiny([ENTRY, seen(3, "breeder", 1)], chip=1, chip_season=3),
    "lost on capture": tiny([ENTRY, seen(3, "breeder", 1)], last_season=3),
    "not surveyed": tiny([ENTRY, seen(4, "nonbreeder", 2)], seasons=[1, 2, 4, 6]),
    "marked before the surveys": tiny([seen(3, "breeder", 2)], seasons=[3, 4], first_season=0, birth_season=0),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_design(design):
    agrees(DESIGNS[design])


@pytest.mark.parametrize(
    "counts", ["binomial", "zero_inflated_binomial", "beta_binomial", "zero_inflated_beta_binomial"]
)
def test_days_counted(counts):
    seasons = pd.DataFrame({"season": [1, 2, 3, 4], "field_days": [5, 9, 4, 7]})
    study = tiny([seen(1, "breeder", 2, days_seen=1), seen(3, None, 1, days_seen=3)], seasons, chip=1)
    extra = ({"availability": 0.8} if "zero" in counts else {}) | ({"overdispersion": 0.2} if "beta" in counts else {})

    def count(k, n, p):
        here = extra.get("availability", 1)
        chance = stats.betabinom.pmf(k, n, 4 * p, 4 * (1 - p)) if "beta" in counts else stats.binom.pmf(k, n, p)
        return here * chance + (1 - here) * (k == 0)

    agrees(study, TRUTH | extra, {"counts": counts}, count=count)


def test_unequal_intervals():
    seasons = pd.DataFrame({"season": [1, 2, 4, 5], "midpoint": [1.0, 1.5, 4.5, 5.25]})
    years = {1: 0.5, 2: 1.5, 3: 1.5, 4: 0.75}
    study = tiny([ENTRY, seen(4, "breeder", 1)], seasons)
    agrees(study, survival=lambda t, state: SURVIVAL[state] ** years[t], years=years)


def test_covariates_table():
    fat = {1: 0.3, 2: -1.0, 3: 2.0, 4: 0.5}
    table = pd.DataFrame({"animal": "a", "season": list(fat), "fat": list(fat.values())})
    study = tiny([ENTRY, seen(3, "breeder", 1)]).replace(covariates=table)
    truth = TRUTH | {"survival": lambda cells: expit(1 + 0.4 * cells["fat"])}
    agrees(study, truth, {"survival": "fat"}, survival=lambda t, _: expit(1 + 0.4 * fat[t]))


def test_unknown_age_has_its_own_class_or_an_assumed_age():
    known, unknown = (tiny([ENTRY, seen(3, "breeder", 1)], birth_season=born) for born in (-2, None))
    both = rs.Study(
        pd.concat([unknown.animals, known.animals.assign(animal="b")]),
        pd.concat([unknown.sightings, known.sightings.assign(animal="b")]),
        known.seasons,
    )
    settings = {"survival": "0 + age_class", "age_classes": [0, 5], "detection": "0 + mark", "first_breeding_age": 2}
    truth = TRUTH | {"survival": {"0-4": 0.6, "5+": 0.8, "unknown": 0.5}}
    by_age = np.log(sum(p for _, p in paths(known, survival=lambda t, _: 0.6 if t + 2 < 5 else 0.8)))
    own = np.log(sum(p for _, p in paths(unknown, survival=lambda *_: 0.5)))
    np.testing.assert_allclose(rs.BreedingModel(both, **settings).log_likelihood(truth), [own, by_age])
    np.testing.assert_allclose(rs.BreedingModel(both, **settings, assumed_entry_age=3).log_likelihood(truth), by_age)
    with pytest.raises(rs.InputError, match="age of animal a in 1 is unknown"):
        rs.BreedingModel(both, survival="age")


def test_left_and_right_tags():
    sides = [{"season": 1, "left_tag": "present", "right_tag": "present"}, {"season": 2, "left_tag": "lost"}]
    model = rs.BreedingModel(tiny(sides, seasons=[1, 2], brand=1), left_lost="1")
    found = model.log_likelihood({"survival": 0.9, "detection": 0.6, "tag_loss": TRUTH["tag_loss"], "left_lost": 0.7})
    assert found.item() == pytest.approx(np.log(0.9 * 0.6 * (0.05 + 0.15 * 0.7)))


def test_tags_uncounted_at_entry_are_estimated():
    model = rs.BreedingModel(tiny([{"season": 1, "tags": None}, {"season": 2, "tags": 1, "tags_released": 2}], [1, 2]))
    found = model.log_likelihood(
        {"survival": 0.9, "detection": 0.6, "tag_loss": TRUTH["tag_loss"], "initial_tags": {1: 0.3, 2: 0.5}}
    )
    assert found.item() == pytest.approx(np.log(0.9 * 0.6 * (0.3 * 0.8 + 0.5 * 0.15)))


def test_trap_dependence():
    model = rs.MultistateModel(tiny([{"season": 1}, {"season": 3}, {"season": 4}]), detection="0 + C(seen_before)")
    found = model.log_likelihood({"survival": 0.8, "detection": {0: 0.3, 1: 0.6}})
    assert found.item() == pytest.approx(np.log(0.8**3 * 0.4 * 0.3 * 0.6 * (1 - 0.8 * 0.6)))


def test_memory():
    rows = [{"season": 1, "status": "A"}, {"season": 3, "status": "A"}, {"season": 4, "status": "B"}]
    model = rs.MultistateModel(tiny(rows, range(1, 5)), transition="0 + previous_state:state:to_state")
    leave = {"none": 0.3, "A": 0.1, "B": 0.5}  # by the state one season earlier
    found = model.log_likelihood(
        {"survival": 0.8, "detection": 0.6, "transition": lambda c: c["previous_state"].map(leave)}
    )
    via_a, via_b = 0.7 * 0.9 * 0.1, 0.3 * 0.1 * 0.5
    assert found.item() == pytest.approx(np.log(0.8**3 * 0.4 * 0.6**2 * (via_a + via_b)))


def test_assignment_may_use_a_column_of_sightings():
    rows = [
        {"season": 1, "status": "A", "light": "good"},
        {"season": 2, "light": "poor"},
        {"season": 3, "status": "B", "light": "good"},
    ]
    study = tiny(rows, range(1, 4))
    truth = {"survival": 0.8, "detection": 0.6, "transition": 0.3, "assignment": {"good": 0.9, "poor": 0.2}}
    found = rs.MultistateModel(study, assignment="0 + light").log_likelihood(truth)
    assert found.item() == pytest.approx(np.log(0.8**2 * 0.6**2 * 2 * 0.7 * 0.3 * 0.8 * 0.9))
    with pytest.raises(rs.InputError, match="exists only when the animal is seen"):
        rs.MultistateModel(study, detection="light")


def test_individual_effect_equals_the_integral():
    model = rs.MultistateModel(
        tiny([{"season": 1}, {"season": 2}, {"season": 4}]), detection="1 + (1 | animal)", quadrature=41
    )

    def integrand(z):
        p = expit(logit(0.4) + 1.3 * z)
        return stats.norm.pdf(z) * 0.8**3 * p * (1 - p) * p * (1 - 0.8 * p)

    found = model.log_likelihood({"survival": 0.8, "detection": 0.4, "detection_animal_sd": 1.3})
    assert found.item() == pytest.approx(np.log(integrate.quad(integrand, -10, 10)[0]), abs=1e-7)


def test_a_thousand_seasons():
    model = rs.MultistateModel(tiny([{"season": 1, "status": "A"}, {"season": 1000, "status": "B"}], range(1, 1001)))
    found = model.log_likelihood({"survival": 0.5, "detection": 0.5, "transition": 0.3})
    assert found.item() == pytest.approx(999 * np.log(0.25) + np.log(0.5))


def test_simulated_histories_occur_as_often_as_the_likelihood_says():
    design = entries(per_season=20_000, seasons=2, status=["breeder"], tags=[2])
    design = design.replace(seasons=pd.DataFrame({"season": [2001, 2002, 2003]}), animals=design.animals.assign(chip=1))
    study = rs.BreedingModel(design, detection="0 + mark:C(seen_before)").simulate(
        truth := TRUTH | {"detection": lambda c: np.where(c["mark"] == "tag", 0.4, 0.2) + 0.3 * c["seen_before"]},
        seed=1,
    )
    chance = np.exp(rs.BreedingModel(study, detection="0 + mark:C(seen_before)").log_likelihood(truth).to_series())
    rows = study.sightings
    history = (rows["season"].astype(str) + rows["status"] + rows["tags"].astype(str)).groupby(rows["animal"]).sum()
    counts = chance.groupby(history).agg(["size", "first"])
    assert counts["first"].sum() == pytest.approx(1, abs=1e-3)
    assert stats.chisquare(counts["size"], counts["first"] / counts["first"].sum() * 20_000).pvalue > 0.001


def test_independent_tags():
    model = rs.BreedingModel(
        tiny([{"season": 1, "tags": 2}, {"season": 2, "tags": 1}], [1, 2, 3]), independent_tags=True
    )
    found = model.log_likelihood({"survival": 0.9, "detection": 0.6, "tag_loss": 0.2})
    assert found.item() == pytest.approx(np.log(0.9 * 2 * 0.2 * 0.8 * 0.6 * (1 - 0.9 * 0.8 * 0.6)))
