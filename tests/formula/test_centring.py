"""Default priors do not depend on a covariate's origin or unit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from inside import likelihood_of, prior_draws
from scipy import stats
from scipy.special import logit
from studies import cjs, entries, quick_fit

import resight as rs


@cache
def with_covariates(origin, unit):
    rng, count = np.random.default_rng(0), len(cjs().animals)
    values = {"x": rng.normal(size=count).round(1), "z": rng.poisson(2, count), "wet": rng.integers(2, size=count)}
    values["phase"] = rng.choice([-1, 1, 2], count)  # its square has two values
    values["shaded"] = rng.integers(2, size=count)
    return cjs().replace(animals=cjs().animals.assign(**{name: origin + unit * v for name, v in values.items()}))


@pytest.mark.parametrize(
    "formula",
    [
        "x",
        "wet",
        "0 + sex + x",
        "sex * x",
        "I(x**2) + x",
        "x + square",
        "phase + I(phase^2)",
        "wet + shaded + I(wet * shaded)",
        "I(age > 3) + I(wet * (age > 3))",
        "x * z * wet",
        "season + z + I(z^2) + I(z^3)",
        "spline(x, knots=2, degree=2)",
        "x + I(age > 3) + I(age > 3):x",
    ],
)
def test_the_prior_on_the_rate_is_the_same(formula):
    def under_the_prior(origin, unit):
        model = rs.MultistateModel(with_covariates(origin, unit), survival=formula, variables={"square": "x * x"})
        theta = prior_draws(model, 50)
        cells = likelihood_of(model).rates["survival"].cells
        return likelihood_of(model).rates["survival"].predictor(theta, cells)

    standard = under_the_prior(0, 1)
    np.testing.assert_allclose(under_the_prior(200, 8), standard, atol=1e-5)
    np.testing.assert_allclose(under_the_prior(-0.05, 0.001), standard, atol=1e-5)


@pytest.mark.parametrize("name", ["season", "cohort"])
def test_a_factor_used_as_a_number_is_a_covariate_too(name):
    def under_the_prior(origin):
        model = rs.MultistateModel(cjs(), survival=f"I({name} - {origin}) + I(({name} - {origin})^2)")
        theta = prior_draws(model, 50)
        return likelihood_of(model).rates["survival"].predictor(theta, likelihood_of(model).rates["survival"].cells)

    np.testing.assert_allclose(under_the_prior(1900), under_the_prior(2003), atol=1e-5)


@pytest.mark.parametrize(("origin", "unit"), [(1500, 60), (0, 0.001)])
def test_a_covariate_added_under_the_reports_priors_is_warned_of(origin, unit):
    lions = rs.example("sea_lions").select(birth_season=[1990, 1998])
    z = np.random.default_rng(0).normal(size=len(lions.animals)).round(1)
    lions = lions.replace(animals=lions.animals.assign(length=origin + unit * z, standard=z))
    rs.load_model("sealion_classes_zib", lions, survival={"formula": "0 + age_class:state + standard"})
    with pytest.warns(rs.ResightWarning, match=r"Normal\(0, 3.78\).*length is about"):
        rs.load_model("sealion_classes_zib", lions, survival={"formula": "0 + age_class:state + length"})


def test_the_prior_is_uniform_at_the_mean_with_a_slope_of_one_and_a_half_an_sd():
    model = rs.MultistateModel(with_covariates(200, 8), survival="x")
    x = likelihood_of(model).rates["survival"].cells["x"]
    points = np.random.default_rng(0).normal([0, 0, 0], [10, 0.05, 1], (4, 3))
    log_prior = model.pymc.compile_logp(model.pymc.free_RVs)
    for point in points:
        intercept, slope, detection = point
        expected = stats.logistic.logpdf([intercept + slope * x.mean(), detection]).sum()
        expected += stats.norm(0, 1.5 / x.std(ddof=0)).logpdf(slope)
        constant = sum(np.sum(p.prior.log_constant()) for p in likelihood_of(model).layout.parameters)
        assert likelihood_of(model).layout.log_prior(point).sum() + constant == pytest.approx(expected)
        assert log_prior(likelihood_of(model).layout.split(point)) == pytest.approx(expected)


def test_coefficients_keep_their_meaning_and_users_priors_stay_on_them():
    study = with_covariates(200, 8)
    fit = quick_fit(rs.MultistateModel(study, survival="x"))
    posterior = fit.idata["posterior"]
    line = posterior["survival_intercept"].squeeze() + 210 * posterior["survival_x"].squeeze()
    np.testing.assert_allclose(logit(fit.predict("survival", x=210)), line)
    with pytest.warns(rs.ResightWarning, match="x is about 199"):
        given = rs.MultistateModel(study, survival={"formula": "x", "priors": {"coefficients": "Normal(0, 3)"}})
    assert given.parameters["prior"][:2].tolist() == ["Normal(0, 3)"] * 2


def test_a_small_study_with_a_length_in_millimetres():
    """Uncentred, the intercept's prior was so wide that survival went to 1."""
    design = entries(25, 5)
    z = np.random.default_rng(0).normal(0, 8, 100).round()
    design = design.replace(animals=design.animals.assign(length=200 + z, centred=z))
    study = rs.MultistateModel(design).simulate({"survival": 0.8, "detection": 0.35}, seed=0)
    found = [
        quick_fit(rs.MultistateModel(study, survival=name), draws=1500)
        .predict("survival", **{name: mean})
        .quantile([0.1, 0.5, 0.9])
        for name, mean in {"length": 200, "centred": 0}.items()
    ]
    np.testing.assert_allclose(*found, atol=0.025)


def test_a_calendar_year_and_its_square():
    study = cjs().replace(seasons=cjs().seasons.assign(year=pd.Series(range(2001, 2008))))
    models = [rs.MultistateModel(study, survival=f"{name} + I({name}**2)") for name in ("year", "trend")]
    assert np.ptp([model.maximize().minus2_log_likelihood for model in models]) < 1e-5
    np.testing.assert_allclose(
        *(quick_fit(m, draws=1000).predict("survival", season=2003).mean() for m in models), atol=0.005
    )


def test_the_sampler_mixes_as_well_far_from_zero():
    def least_ess(origin):
        study = with_covariates(origin, 1)
        study = study.replace(seasons=study.seasons.assign(year=np.arange(7) + origin / 10))
        fit = quick_fit(rs.MultistateModel(study, survival="x * year * sex"), draws=500)
        return fit.summary()["ess_bulk"].min()

    assert least_ess(20_000) > least_ess(0) / 2
