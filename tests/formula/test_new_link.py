"""A link from outside the package (tests/support/probit.py) works with every feature."""

import numpy as np
import probit
import pytest
from inside import likelihood_of, prior_draws
from scipy import special, stats
from studies import entries

import resight as rs
from resight.engine.program import Program
from resight.engine.tape import Tape

PROBIT = {"formula": "weight", "link": "probit"}
TRUTH = {"survival_intercept": 0.5, "survival_weight": 0.8, "detection": 0.6}


@pytest.fixture(scope="module")
def study():
    design = entries(150, 5)
    weight = np.random.default_rng(0).normal(size=len(design.animals))
    design = design.replace(animals=design.animals.assign(weight=weight))
    return rs.MultistateModel(design, survival=PROBIT).simulate(TRUTH, seed=0)


def test_its_inverse_and_gradient_are_the_normal_cdf_and_density():
    x = np.array([-30, -8, -1.5, 0, 0.3, 4, 30])
    np.testing.assert_allclose(probit.normal_cdf(x), special.ndtr(x), rtol=1e-11)
    inputs = Tape().inputs(len(x))
    _, gradient = Program(inputs, probit.normal_cdf(inputs).sum(0)).value_and_gradient(x)
    np.testing.assert_allclose(gradient, stats.norm.pdf(x), rtol=1e-9)


def test_a_saturated_model_has_the_same_maximum_under_either_link(study):
    logit, other = (
        rs.MultistateModel(study, survival={"formula": "season", "link": link}).maximize()
        for link in ("logit", "probit")
    )
    np.testing.assert_allclose(other.predict("survival"), logit.predict("survival"), atol=1e-6)


def test_its_default_prior_is_uniform_on_the_probability(study):
    model = rs.MultistateModel(study, survival={"formula": "1", "link": "probit"})
    survival = special.ndtr(prior_draws(model, 4000)["survival_intercept"].ravel())
    assert stats.kstest(survival, "uniform").pvalue > 0.001


def test_it_is_fitted_saved_and_reported(study, tmp_path, blank_images):
    rs.MultistateModel(study, survival=PROBIT).fit(1, draws=500, progress=False).save(tmp_path / "fit.nc")
    fit = rs.load_fit(tmp_path / "fit.nc")
    posterior = fit.idata["posterior"]
    for name in ("survival_intercept", "survival_weight"):
        assert abs(posterior[name].mean() - TRUTH[name]) < 3.5 * posterior[name].std()
    by_hand = special.ndtr(posterior["survival_intercept"].values + 2 * posterior["survival_weight"].values)
    np.testing.assert_allclose(fit.predict("survival", weight=2), by_hand[..., 0], rtol=1e-10)
    assert likelihood_of(fit.model).rates["survival"].link.name == "probit"
    fit.report(tmp_path / "report.html")
    assert "on the probit scale" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"survival": {"link": "log"}}, "link"),
        ({"survival": {"link": "probit", "priors": {"coefficients": "Beta(2, 2)"}}}, "prior on probabilities"),
        ({"survival": {"link": "probbit"}}, "probit"),
    ],
)
def test_a_link_that_cannot_serve_is_refused(study, settings, message):
    with pytest.raises(rs.InputError, match=message):
        rs.MultistateModel(study, **settings)
