import numpy as np
import pytest
from inside import fit_at, prior_draws
from scipy import stats
from scipy.special import expit, logit
from studies import breeders, cjs, entries, quietly

import resight as rs
from resight.formula.priors.multivariate import DirichletLogits
from resight.formula.priors.prior import parse_prior


def levels(model, parameter):
    return model.parameters.query("parameter == @parameter")["level"].tolist()


def test_first_level_is_the_reference():
    model = rs.MultistateModel(cjs(), survival="sex * C(season > 2003)")
    assert [levels(model, f"survival_{term}") for term in ("intercept", "sex", "season_2003", "sex_season_2003")] == [
        ["all"],
        ["M"],
        ["1"],
        ["M, 1"],
    ]


def test_codings_of_one_model_have_one_maximum():
    formulas = [
        "sex * weight",
        "0 + sex + sex:weight",
        "~ sex:I((weight - 80) / 10) + sex - 1",
        "`sex` * I(1000 * weight + 1e6)",
    ]
    assert np.ptp([rs.MultistateModel(cjs(), survival=f).maximize().minus2_log_likelihood for f in formulas]) < 1e-6


def test_cells_that_cannot_occur_get_no_parameter():
    model = rs.load_model("sealion_classes_zib", rs.example("sea_lions"))
    assert levels(model, "survival_age_class_state") == [
        "0-3, nonbreeder",
        "4-14, nonbreeder",
        "4-14, breeder",
        "15+, nonbreeder",
        "15+, breeder",
    ]
    assert not [
        cell
        for cell in levels(model, "detection_mark_adult_state_season")
        if "none" in cell or "0, breeder" in cell or "1998" in cell
    ]
    assert "survival_season_sd [2] for (state | season) ~ Uniform(0, 10)" in repr(model)


def test_a_rate_may_have_its_own_age_classes():
    model = rs.MultistateModel(
        cjs(),
        age_classes=[0, 3],
        survival="0 + age_class",
        detection={"formula": "0 + age_class", "age_classes": [0, 5, 6]},
    )
    assert (levels(model, "survival_age_class"), levels(model, "detection_age_class")) == (
        ["0-2", "3+"],
        ["0-4", "5", "6+"],
    )


def test_fixed_cells():
    fixed = [{"season": [2003, 2004], "value": 0.5}]
    best = rs.MultistateModel(cjs(), detection={"formula": "0 + season", "fixed": fixed}).maximize()
    assert best.parameter_count == 5
    assert best.predict("detection", season=2004) == 0.5
    assert best.summary().loc["detection[2003]", "note"] == "fixed"


def test_fixed_transitions_leave_the_rest_to_share():
    fixed = [{"state": "A", "to_state": "C", "value": 0}, {"state": "B", "to_state": "A", "value": 0.25}]
    model = rs.MultistateModel(entries(status=list("ABC")), transition={"fixed": fixed})
    study = model.simulate({"survival": 0.8, "detection": 0.7, "transition": 0.2}, seed=1)
    moves = rs.MultistateModel(study, transition={"fixed": fixed}).maximize().predict("transition")
    np.testing.assert_allclose(moves.sum("to_state"), 1)
    np.testing.assert_allclose(moves, [[0.8, 0.2, 0], [0.25, 0.55, 0.2], [0.2, 0.2, 0.6]], atol=0.1)
    assert moves.sel(state="B", to_state="A") == 0.25


def test_spline_is_the_truncated_power_basis():
    values = {
        "survival_intercept": 0.5,
        "survival_spline_age": [0.1, -0.02],
        "survival_knot_sd": 1,
        "survival_knot_effect": [0.03, -0.05],
        "detection": 0.5,
    }
    spline = rs.MultistateModel(cjs(), survival="spline(age, knots=[5, 7], degree=2, origin=4)").log_likelihood(values)

    def curve(cells):
        a = cells["age"]
        return expit(
            0.5 + 0.1 * (a - 4) - 0.02 * (a - 4) ** 2 + 0.03 * (a - 5) ** 2 * (a >= 5) - 0.05 * (a - 7) ** 2 * (a >= 7)
        )

    np.testing.assert_allclose(
        spline, rs.MultistateModel(cjs(), survival="0 + C(age)").log_likelihood({"survival": curve, "detection": 0.5})
    )


def test_a_term_that_adds_nothing_is_reported():
    with pytest.warns(rs.ResightWarning, match="trend repeats"):
        rs.MultistateModel(cjs(), survival="season + trend")


def test_default_priors_do_not_depend_on_a_covariates_units():
    fits = [
        quietly(rs.MultistateModel(cjs(), survival=f).fit, 1, progress=False)
        for f in ("weight", "I(1000 * weight + 1e6)")
    ]
    best = rs.MultistateModel(cjs(), survival="weight").maximize().predict("survival", weight=[65, 95])
    for fit in fits:
        np.testing.assert_allclose(fit.predict("survival", weight=[65, 95]).mean(["chain", "draw"]), best, atol=0.005)


@pytest.mark.parametrize(
    ("text", "frozen"),
    [
        ("Normal(1, 2)", stats.norm(1, 2)),
        ("Logistic(1, 2)", stats.logistic(1, 2)),
        ("StudentT(3, 1, 2)", stats.t(3, 1, 2)),
        ("Uniform(0.1, 2)", stats.uniform(0.1, 1.9)),
        ("HalfNormal(2)", stats.halfnorm(0, 2)),
        ("Exponential(2)", stats.expon(0, 0.5)),
        ("Gamma(3, 2)", stats.gamma(3, 0, 0.5)),
        ("LogNormal(1, 2)", stats.lognorm(2, 0, np.e)),
        ("Beta(3, 2)", stats.beta(3, 2)),
    ],
)
def test_priors_equal_scipy(text, frozen):
    prior, x = parse_prior(text), np.array([0.2, 0.5, 0.9])
    np.testing.assert_allclose(prior.log_density(x, {}) + prior.log_constant(), frozen.logpdf(x), atol=1e-12)
    assert stats.kstest(prior.draw(np.random.default_rng(0), (4000,), {}), frozen.cdf).pvalue > 0.001


def test_dirichlet_and_beta_on_logits():
    def expected(x):
        shares = np.exp([*x[1:], 0]) / np.exp([*x[1:], 0]).sum()
        p = expit(x[0])
        return (
            stats.beta(2, 2).logpdf(p)
            + np.log(p * (1 - p))
            + stats.dirichlet([2, 2, 2]).logpdf(shares)
            + np.log(shares).sum()
        )

    prior, points = DirichletLogits(np.array([0, 1, 1]), 2, 2, ""), np.random.default_rng(0).normal(size=(4, 3))
    assert np.ptp([prior.log_density(x, {}).sum() - expected(x) for x in points]) < 1e-12
    model = rs.BreedingModel(breeders(), survival={"priors": {"coefficients": "Beta(8, 2)"}})
    draws = prior_draws(model, 4000)["survival_state"][:, 0]
    assert stats.kstest(draws, lambda x: stats.beta(8, 2).cdf(expit(x))).pvalue > 0.001
    assert np.median(draws) == pytest.approx(logit(stats.beta(8, 2).median()), abs=0.05)


def test_a_multinomial_rate_takes_its_odds_against_the_reference_given():
    study = entries(per_season=4, status=["A", "B", "C"])
    model = rs.MultistateModel(study, transition={"formula": "0 + to_state", "reference": "C"})
    assert levels(model, "transition_to_state") == ["A", "B"]
    truth = {"survival": 0.5, "detection": 0.5, "transition_to_state": np.log([5, 4])}
    np.testing.assert_allclose(fit_at(model, truth).predict("transition")[0, 0], [[0.5, 0.4, 0.1]] * 3)
    with pytest.raises(rs.InputError, match="transition.reference: there is no level 'D'"):
        rs.MultistateModel(study, transition={"reference": "D"})
    with pytest.raises(rs.InputError, match="Only a multinomial rate"):
        rs.MultistateModel(study, survival={"reference": "A"})
