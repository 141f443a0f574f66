"""Where a summary holds covariates, which cells it lists, and what a new season draws."""

import numpy as np
import pytest
from scipy.special import expit, logit
from studies import breeders, cjs, entries, quick_fit, quietly

import resight as rs


@pytest.fixture(scope="module")
def study():
    ticks = np.random.default_rng(1).lognormal(1, 0.9, len(cjs().animals)).round()
    return cjs().replace(
        animals=cjs().animals.assign(ticks=ticks, male=lambda t: t["sex"] == "M", female=lambda t: t["sex"] == "F")
    )


def survival(study, formula, **variables):
    return rs.MultistateModel(study, survival=formula, variables=variables).maximize()


def test_a_covariate_is_held_at_the_animals_mean(study):
    best, mean = survival(study, "ticks"), study.animals["ticks"].mean()
    by_hand = expit(best.parameters["survival_intercept"].item() + mean * best.parameters["survival_ticks"].item())
    assert best.summary().loc[f"survival[ticks={mean:.4g}]", "estimate"] == pytest.approx(by_hand)


def test_a_season_covariate_is_held_at_the_seasons_mean():
    design = entries(10, 16)
    design = design.replace(seasons=design.seasons.assign(rain=[*range(14), 13, 99]))
    study = rs.MultistateModel(design).simulate({"survival": 0.8, "detection": 0.6}, seed=0)
    assert survival(study, "rain").summary().index[0] == f"survival[rain={np.mean([*range(14), 13]):.4g}]"


@pytest.mark.parametrize(
    ("named", "inline"),
    [
        ("ticks + square", "ticks + I(ticks**2)"),
        ("less + square", "ticks + I(ticks**2)"),
        ("logged", "log(ticks + 1)"),
        ("age + aged", "age + I(age**2)"),
    ],
)
def test_defined_variables_follow_from_their_covariate(study, named, inline):
    variables = {"square": "ticks**2", "less": "ticks - 3", "logged": "log(ticks + 1)", "aged": "age**2"}
    one, other = (
        survival(study, formula, **variables).summary(only="survival[")["estimate"] for formula in (named, inline)
    )
    assert one.to_dict() == pytest.approx(other.to_dict(), abs=1e-5)


def test_two_functions_of_one_covariate_are_not_varied_apart(study, tmp_path):
    best = survival(study, "less + square", less="ticks - 3", square="ticks**2")
    assert best.predict("survival").dims == ("ticks",) and best.plot().axes[0].get_xlabel() == "Ticks"
    with pytest.raises(rs.InputError, match="Give ticks instead"):
        best.predict("survival", less=2)


@pytest.mark.parametrize(
    ("formula", "rows"),
    [
        ("0 + new + old", 2),
        ("0 + male + female", 2),
        ("0 + new + I(previous_state == 'alive')", 2),
        ("0 + early + late", 2),
        ("sex + new", 4),
    ],
)
def test_no_cell_is_listed_that_no_animal_can_be_in(study, formula, rows):
    variables = {
        "new": "since_marking == 0",
        "old": "since_marking > 0",
        "early": "season < 2004",
        "late": "season >= 2004",
    }
    found = survival(study, formula, **variables).summary(only="survival[")["estimate"]
    assert len(found) == rows and (found != 0.5).all()


@pytest.mark.parametrize("effect", ["(1 | season:state)", "(0 + state | season)", "(1 | state:C(trend))"])
def test_a_new_season_draws_each_effect_as_it_was_fitted(effect):
    fit = quick_fit(rs.BreedingModel(breeders(), survival=f"0 + state + {effect}"), draws=1000)
    shift = (logit(fit.predict("survival", new_season=True)) - logit(fit.predict("survival"))).values
    sd = next(values for name, values in fit.idata["posterior"].items() if name.endswith("_sd")).values
    scores = (shift / sd).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(scores.T), np.eye(2), atol=0.1)
    assert quietly(fit.predict, "survival", new_season=True, state="breeder").equals(
        fit.predict("survival", new_season=True).sel(state="breeder")
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "I(season - 2004) + (1 | season)"},
        {"formula": "I(season == 2003) + (1 | season)"},
        {"formula": "trend + (1 | C(trend))"},
        {"formula": "1 + (1 | season)", "fixed": [{"season": 2001, "value": 0.7}]},
    ],
)
def test_a_new_season_is_drawn_though_a_fixed_term_reads_the_season(settings):
    fit = quick_fit(rs.MultistateModel(cjs(), survival=settings), draws=1000)
    posterior = fit.idata["posterior"]
    sd = next(values for name, values in posterior.items() if name.endswith("_sd")).values
    new = logit(fit.predict("survival", new_season=True)).values[..., -1:]
    last = logit(fit.predict("survival", season=2006)).values[..., None]
    effect = next(values for name, values in posterior.items() if name.endswith("_effect")).values[..., -1:]
    scores = ((new - (last - effect)) / sd).ravel()
    assert scores.std() == pytest.approx(1, abs=0.06)
    assert abs(np.corrcoef(scores, (effect / sd).ravel())[0, 1]) < 0.1


def test_no_animal_is_marked_before_it_is_born():
    design = entries(10, 16)
    design = design.replace(animals=design.animals.assign(birth_season=lambda t: t["birth_season"] + 1))
    study = rs.MultistateModel(design).simulate({"survival": 0.8, "detection": 0.6}, seed=0)
    best = survival(study, "age + since_marking")
    assert not [label for label in best.summary().index if "age=0" in label]
    assert np.isnan(best.predict("survival", age=2, since_marking=[2, 3])).values.tolist() == [False, True]
