"""Growth without a cause of death, against a projection matrix written by hand. The data are simulated."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from inside import fit_at
from studies import breeders_fit, quietly

import resight as rs
from resight.api.examples import BYCATCH_PARAMETERS, BYCATCH_SETTINGS

SHARES = {"0": 0.05, "1+": 0.3}
COVERED = {"formula": "0 + cause", "fixed": [{"cause": "bycatch", "value": 0.4}]}
SETTINGS = BYCATCH_SETTINGS | {"cause": {"formula": "0 + age_class", "age_classes": [0, 1]}, "reporting": COVERED}
TRUTH = BYCATCH_PARAMETERS | {"cause": {ages: 1 - share for ages, share in SHARES.items()}}  # of the rival, other


@cache
def study():
    return rs.example("bycatch").select(birth_season=[2001, 2002, 2003])


def matrix(pup_share=0.0, older_share=0.0, staying=1.0):
    """Ages 0 to 3, then non-breeders, then breeders."""
    survival = staying * np.array([0.65, 0.84, 0.84, 0.84, 0.88, 0.92]) ** (1 - np.append(pup_share, [older_share] * 5))
    breeds, found = np.array([0, 0, 0, 0.35, 0.35, 0.7]), np.zeros((6, 6))
    found[[1, 2, 3, 4, 4, 4], range(6)] = survival * (1 - breeds)
    found[5], found[0] = survival * breeds, 0.5 * survival * breeds
    return found


def growth_of(matrix):
    return np.linalg.eigvals(matrix).real.max()


def test_growth_and_projection_without_a_cause():
    fit = fit_at(rs.BreedingModel(study(), **SETTINGS), TRUTH)
    for without, shares in [(None, (0, 0)), ("bycatch", (0.05, 0.3)), (["other"], (0.95, 0.7))]:
        rate, growth = growth_of(matrix(*shares)), fit.growth(without=without)
        np.testing.assert_allclose(growth["growth_rate"], rate, rtol=1e-8)
        np.testing.assert_allclose(
            fit.project(3, 100, draws=2, without=without)["females"][0, 0], 100 * rate ** np.arange(4)
        )
        assert ("additive hazards" in growth.attrs["cautions"]) == bool(without)
        assert "true survival" in growth.attrs["cautions"] and "apparent" not in growth.attrs["cautions"]


def test_a_share_that_goes_by_more_needs_its_value_and_varies_in_a_projection():
    sexed = study().replace(animals=study().animals.assign(sex=["F", "M"] * 300))
    model = rs.BreedingModel(sexed, **SETTINGS | {"cause": "0 + sex + (1 | season)"})
    fit = fit_at(model, TRUTH | {"cause": {"F": 0.8, "M": 0.5}, "cause_season_sd": 1, "cause_season_effect": 0.5})
    with pytest.raises(rs.InputError, match="cause varies with sex"):
        fit.growth(without="bycatch")
    np.testing.assert_allclose(
        fit.growth(without="bycatch", sex="F")["typical_growth_rate"], growth_of(matrix(0.2, 0.2))
    )
    spread = [
        fit.project(5, 100, draws=20, **given)["females"][0, :, -1].std()
        for given in ({}, {"without": "bycatch", "sex": "F"})
    ]
    assert spread[0] < 1e-9 and spread[1] > 1


def test_a_confounded_share_is_refused():
    best = quietly(rs.BreedingModel(study(), **BYCATCH_SETTINGS).maximize)
    with pytest.raises(rs.InputError, match="share of bycatch is confounded"):
        best.growth(without="bycatch")
    assert "confounded" not in best.growth().attrs["cautions"]


def test_causes_are_reported_alike_only_if_the_user_says_so():
    unsaid = {name: value for name, value in SETTINGS.items() if name != "reporting"}
    truth = TRUTH | {"reporting": 0.2}
    with pytest.raises(rs.InputError, match="share of bycatch among all deaths is unknown"):
        fit_at(rs.BreedingModel(study(), **unsaid), truth).project(3, 100, without="bycatch")
    growth = quietly(fit_at(rs.BreedingModel(study(), **unsaid, reporting="1"), truth).growth, without="bycatch")
    np.testing.assert_allclose(growth["growth_rate"], growth_of(matrix(0.05, 0.3)))


@pytest.mark.parametrize(
    ("without", "words"), [("bycach", "Did you mean 'bycatch'"), (["bycatch", "other"], "ever die")]
)
def test_what_cannot_be_taken_away(without, words):
    with pytest.raises(rs.InputError, match=words):
        fit_at(rs.BreedingModel(study(), **SETTINGS), TRUTH).growth(without=without)
    with pytest.raises(rs.InputError, match="deaths by cause"):
        breeders_fit().growth(without="bycatch")


def test_pups_are_counted_only_where_their_mothers_stay():
    counted = study().replace(counts=pd.DataFrame({"season": [2003, 2004, 2005], "pups": [500, 490, 480]}))
    pups = rs.PupCountModel(counted, **SETTINGS).derived(TRUTH | {"initial_pups": 500, "count_error": 0.1})["pups"]
    np.testing.assert_allclose(pups, 500 * growth_of(matrix(staying=0.97)) ** np.arange(3), rtol=1e-5)


def test_growth_leaves_out_the_years_that_only_deaths_tell_of():
    early = study().replace(sightings=study().sightings.query("season < 2015"))
    early = early.replace(seasons=early.seasons.assign(field_days=1 * (early.seasons["season"] < 2015)))
    best = quietly(
        rs.BreedingModel(early, **SETTINGS | {"breeding": "state + season", "survival": "C(age > 0)"}).maximize
    )
    assert "intervals that start in 2004 to 2013." in best.growth().attrs["cautions"]
    with pytest.raises(rs.InputError, match="breeding is confounded"):
        best.growth(season=2015)
