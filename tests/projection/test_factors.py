"""Growth with factors of the user's own, against a matrix of every kind of female that is written out here."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from inside import fit_at
from studies import entries

import resight as rs

pytestmark = [  # the draws are made up
    pytest.mark.usefixtures("checks_pass"),
    pytest.mark.filterwarnings("ignore::resight.ResightWarning"),
]

STATES, QUALITIES, HEALTHS = ["nonbreeder", "breeder"], ["low", "high"], ["healthy", "ill"]
SURVIVAL = {(0, "healthy"): 0.6, (0, "ill"): 0.4, (1, "healthy"): 0.92, (1, "ill"): 0.75}
BREEDING = {("nonbreeder", "low"): 0.2, ("nonbreeder", "high"): 0.6, ("breeder", "low"): 0.4, ("breeder", "high"): 0.9}
CHANGES = {
    ("nonbreeder", "healthy"): 0.1,
    ("nonbreeder", "ill"): 0.5,
    ("breeder", "healthy"): 0.3,
    ("breeder", "ill"): 0.2,
}
HIGH, BORN_ILL = 0.3, {"low": 0.4, "high": 0.1}
DISEASE = {"levels": HEALTHS, "initial": "0 + quality", "transition": "0 + state:disease"}
SETTINGS = {
    "first_breeding_age": 2,
    "variables": {"older": "age > 0"},
    "survival": "0 + C(older):disease",
    "breeding": "0 + state:quality",
    "factors": {"quality": {"levels": QUALITIES}, "disease": DISEASE},
}
TRUTH = {"survival": SURVIVAL, "breeding": BREEDING, "detection": 0.5, "disease_transition": CHANGES}
TRUTH |= {"initial_quality": HIGH, "initial_disease": BORN_ILL}
KINDS = pd.DataFrame(product(range(3), STATES, QUALITIES, HEALTHS), columns=["age", "state", "quality", "disease"])


def pups(**at_entry):
    study = entries(6, 4, status=["nonbreeder"], **at_entry)
    return study.replace(animals=study.animals.assign(birth_season=study.animals["first_season"]))


def matrix(high=HIGH, pup_survival=1.0, adult_breeding=1.0):
    """Column j holds what one female of kind j leaves next season. The last two multiply some rates."""
    found = np.zeros((len(KINDS), len(KINDS)))
    for old, new in product(KINDS.itertuples(), repeat=2):
        lives = SURVIVAL[min(old.age, 1), old.disease] * (pup_survival if old.age == 0 else 1)
        breeds = BREEDING[old.state, old.quality] * (old.age >= 1) * (adult_breeding if old.age == 2 else 1)
        if new.age == 0 and new.state == "nonbreeder":
            born = abs((new.quality == "low") - high) * abs((new.disease == "healthy") - BORN_ILL[new.quality])
            found[new.Index, old.Index] = lives * breeds * 0.5 * born
        elif new.age == min(old.age + 1, 2) and new.quality == old.quality:
            course = abs((new.disease == old.disease) - CHANGES[old.state, old.disease])
            found[new.Index, old.Index] = lives * abs((new.state == "nonbreeder") - breeds) * course
    return found


def leading(square):
    values, vectors = np.linalg.eig(square)
    vector = abs(vectors[:, values.real.argmax()])
    return values.real.max(), vector / vector.sum()


def test_growth_structure_and_elasticities():
    fit = fit_at(rs.BreedingModel(pups(), **SETTINGS), TRUTH)
    growth, (rate, stable) = fit.growth().isel(chain=0, draw=0), leading(matrix())
    assert growth["growth_rate"] == pytest.approx(rate, abs=1e-9) and "Pups start at the levels" in growth.cautions
    for name, level in (("quality", "high"), ("disease", "ill")):
        assert growth[f"stable_shares_of_{name}"].sel({name: level}) == pytest.approx(
            stable[KINDS[name] == level].sum()
        )

    def elasticity(name):
        return np.log(leading(matrix(**{name: 1 + 1e-6}))[0] / rate) / 1e-6

    assert growth["survival_elasticity"].sel(age=0).sum() == pytest.approx(elasticity("pup_survival"), abs=1e-5)
    assert growth["breeding_elasticity"].sel(age=slice(2, None)).sum() == pytest.approx(
        elasticity("adult_breeding"), abs=1e-5
    )
    np.testing.assert_allclose(fit.project(6, 100, draws=2)["females"][0, 0], 100 * rate ** np.arange(7))


def test_a_factor_for_life_may_be_held_but_not_one_that_changes():
    fit = fit_at(rs.BreedingModel(pups(), **SETTINGS), TRUTH)
    assert fit.growth(quality="high")["growth_rate"][0, 0] == pytest.approx(leading(matrix(high=1))[0])
    with pytest.raises(rs.InputError, match="each female's disease is followed through her life"):
        fit.growth(disease="ill")


def test_pups_have_the_recorded_shares():
    study = pups(quality=QUALITIES)
    factors = SETTINGS["factors"] | {"quality": {"levels": QUALITIES, "recorded": "quality"}}
    truth = {name: value for name, value in TRUTH.items() if name != "initial_quality"}
    growth = fit_at(rs.BreedingModel(study, **SETTINGS | {"factors": factors}), truth).growth()
    assert growth["growth_rate"][0, 0] == pytest.approx(
        leading(matrix((study.sightings["quality"] == "high").mean()))[0]
    )


def test_pup_counts_grow_at_the_same_rate():
    study = pups().replace(counts=pd.DataFrame({"season": range(2001, 2005), "pups": 500}))
    expected = rs.PupCountModel(study, **SETTINGS).derived(TRUTH | {"initial_pups": 500, "count_error": 0.1})["pups"]
    np.testing.assert_allclose(expected, 500 * leading(matrix())[0] ** np.arange(4), rtol=1e-4)


PLAIN = {"breeding": 0.5, "detection": 0.5}  # so females that survive at S grow at 1.25 S


def test_males_are_not_counted_as_females():
    breeding = {"formula": "1", "fixed": [{"gender": "M", "value": 0}]}
    settings = {"survival": "0 + gender", "breeding": breeding}
    settings["factors"] = {"gender": {"levels": ["F", "M"], "recorded": "gender", "initial": True}}
    study = pups(gender=["F", "M"])
    fit = fit_at(
        rs.BreedingModel(study, **settings), PLAIN | {"survival": {"F": 0.85, "M": 0.8}, "initial_gender": 0.5}
    )
    assert fit.growth(gender="F")["growth_rate"][0, 0] == pytest.approx(0.85 * 1.25)
    counted = study.replace(counts=pd.DataFrame({"season": range(2001, 2005), "pups": 500}))
    for attempt in (fit.growth, lambda: rs.PupCountModel(counted, **settings)):
        with pytest.raises(rs.InputError, match="only females are followed"):
            attempt()


def test_recorded_factors_keep_their_association_with_each_other_and_with_sex():
    study = pups()
    level = study.animals["sex"].map({"F": "y", "M": "n"}).astype(str).to_numpy()
    study = study.replace(sightings=study.sightings.assign(a=level, b=level))
    factors = {name: {"levels": ["n", "y"], "recorded": name} for name in "ab"}
    model = rs.BreedingModel(study, survival="0 + a", breeding="0 + b", factors=factors)
    fit = fit_at(model, {"survival": {"n": 0.6, "y": 0.9}, "breeding": {"n": 0.1, "y": 0.8}, "detection": 0.5})
    survival, share = np.array([0.6, 0.9]), np.array([(level == "n").mean(), (level == "y").mean()])
    expected = leading(np.diag(survival) + np.outer(share, 0.5 * survival * [0.1, 0.8]))[0]
    assert fit.growth()["growth_rate"][0, 0] == pytest.approx(expected)
    for held in ({"a": "y"}, {"sex": "F"}):
        assert fit.growth(**held)["growth_rate"][0, 0] == pytest.approx(0.9 * 1.4)


def test_a_held_factor_tells_of_the_one_that_its_shares_go_by():
    factors = {"quality": {"levels": QUALITIES}, "size": {"levels": ["small", "big"], "initial": "0 + quality"}}
    truth = {"survival": {"low": 0.6, "high": 0.9}, "initial_quality": 0.5, "initial_size": {"low": 0.1, "high": 0.9}}
    fit = fit_at(rs.BreedingModel(pups(), survival="0 + quality", factors=factors), PLAIN | truth)
    expected = leading(np.diag([0.6, 0.9]) + np.outer([0.1, 0.9], [0.6 * 0.25, 0.9 * 0.25]))[0]
    assert fit.growth(size="big")["growth_rate"][0, 0] == pytest.approx(expected)
