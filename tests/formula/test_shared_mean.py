"""The default prior of a rate that is cut into cells weighs the same, however fine the cut."""

import numpy as np
import pandas as pd
import pytest
from inside import likelihood_of, prior_draws
from scipy import stats
from scipy.special import logit
from studies import cjs, entries, quick_fit

import resight as rs
from resight.model.predict.query import Query


def prior_covariance_of_logits(formula, **cells):
    """Of survival in each cell, found from the prior's density alone: its Hessian, and the formula's design."""
    likelihood = likelihood_of(rs.MultistateModel(cjs(), survival=formula))
    layout = likelihood.layout
    size = layout.size - 1  # all but detection
    unit = np.eye(layout.size)[:size]
    pairs = layout.log_prior(unit[:, None] + unit).sum(-1)
    singles = layout.log_prior(unit).sum(-1)
    precision = singles[:, None] + singles - pairs - layout.log_prior(np.zeros(layout.size)).sum()
    design = logit(Query.for_rate(likelihood.rates, "survival", cells).values(layout.split(unit)))
    return design.T @ np.linalg.inv(precision) @ design


@pytest.mark.parametrize("formula", ["0 + season", "season"])
def test_seasons_share_a_mean_however_the_formula_is_coded(formula):
    found = prior_covariance_of_logits(formula, season=range(2001, 2007))
    np.testing.assert_allclose(found, 2.5**2 + 1.5**2 * np.eye(6), atol=1e-8)


@pytest.mark.parametrize("formula", ["0 + sex:season", "sex * season", "0 + season + sex:season"])
def test_each_group_and_each_season_has_a_mean_of_its_own(formula):
    found = prior_covariance_of_logits(formula, sex=["F", "M"], season=range(2001, 2007))
    same_sex = np.kron(np.eye(2), np.ones((6, 6)))
    same_season = np.kron(np.ones((2, 2)), np.eye(6))
    np.testing.assert_allclose(found, 2.5**2 + 1.5**2 * (same_sex + same_season + np.eye(12)), atol=1e-8)


@pytest.mark.parametrize("formula", ["season", "sex + season + weight", "0 + sex:season + sex:weight"])
def test_the_draws_the_density_and_the_pymc_model_are_one_prior(formula):
    model = rs.MultistateModel(cjs(), survival=formula)
    layout = likelihood_of(model).layout
    draws = layout.join(prior_draws(model, 40_000))
    constants = sum(np.broadcast_to(p.prior.log_constant(), len(p.labels)).sum() for p in layout.parameters)
    density = layout.log_prior(draws).sum(-1) + constants

    normal = stats.multivariate_normal(cov=np.cov(draws[:, :-1].T))
    expected = normal.logpdf(draws[:, :-1]) + stats.logistic.logpdf(draws[:, -1])
    assert abs((density - expected).mean()) < 0.01 and (density - expected).std() < 0.1
    if "weight" not in formula:
        in_pymc = model.pymc.compile_logp(model.pymc.free_RVs, mode="FAST_COMPILE")
        assert in_pymc(layout.split(draws[0])) == pytest.approx(density[0])


def test_a_covariates_origin_does_not_move_the_cells_prior():
    shifted = cjs().replace(animals=cjs().animals.assign(weight=cjs().animals["weight"] + 1000))
    spreads = []
    for study in (cjs(), shifted):
        model = rs.MultistateModel(study, survival="sex * season + weight")
        query = Query.for_rate(likelihood_of(model).rates, "survival", {"weight": study.animals["weight"].mean()})
        spreads.append(np.quantile(query.values(prior_draws(model, 2000)), [0.25, 0.75], axis=0))
    np.testing.assert_allclose(*spreads, atol=1e-6)


def known_fates(weeks):
    """Thirty animals, ten of which die at even steps through the study."""
    death = np.append(np.linspace(0, weeks - 1, 10).round(), np.full(20, weeks)).astype(int)
    animal, season = np.nonzero(np.arange(weeks + 1) <= death[:, None])
    return rs.Study(
        pd.DataFrame({"animal": range(30), "first_season": 1}),
        pd.DataFrame({"animal": animal, "season": 1 + season}),
        pd.DataFrame({"season": range(1, weeks + 2)}),
        deaths=pd.DataFrame({"animal": range(10), "season": 1 + death[:10]}),
        simulated=True,
    )


@pytest.mark.parametrize("weeks", [4, 40])
def test_survival_over_a_study_does_not_depend_on_how_finely_it_is_cut(weeks):
    fit = quick_fit(rs.load_model("known_fate", known_fates(weeks), survival="0 + season"), draws=600)
    assert fit.table("study_survival")["median"].item() == pytest.approx(20 / 30, abs=0.035)


def test_independent_priors_are_uniform_in_each_cell():
    model = rs.load_model("known_fate", known_fates(4), survival="0 + season", independent_priors=True)
    deaths = np.array([2, 3, 3, 2])
    at_risk = 30 - np.append(0, deaths.cumsum()[:-1])
    found = quick_fit(model, draws=1500).predict("survival").mean(["chain", "draw"])
    np.testing.assert_allclose(found, (at_risk - deaths + 1) / (at_risk + 2), atol=0.006)


def test_moves_that_never_occur_add_little_to_the_chance_of_moving():
    design = entries(24, 5, status=list("ABCDEFGH"))
    study = rs.MultistateModel(design).simulate({"survival": 0.85, "detection": 0.9, "transition": 0.05 / 7}, seed=1)
    moves = quick_fit(rs.MultistateModel(study, survival="1", detection="1")).predict("transition")
    assert 1 - np.diag(moves.mean(["chain", "draw"])).mean() == pytest.approx(0.05, abs=0.03)


def test_one_set_of_shares_weighs_as_two_observations():
    study = cjs().replace(deaths=pd.DataFrame({"animal": [], "season": []}))
    parameters = rs.MultistateModel(study, causes=list("abcdefgh")).parameters
    assert set(parameters.query("parameter == 'cause_cause'")["prior"]) == {"Dirichlet(0.25)"}


def test_a_season_without_data_is_mostly_prior_though_it_shares_the_others_mean():
    study = known_fates(4)
    later = pd.DataFrame({"season": range(1, 8), "field_days": [1] * 5 + [0, 0], "deaths_sought": [1] * 4 + [0, 0, 0]})
    model = rs.load_model("known_fate", study.replace(seasons=later), survival="0 + season")
    notes = quick_fit(model, draws=1000).table("survival")["note"]
    assert (notes[:4] == "").all() and (notes[4:] != "").all()
