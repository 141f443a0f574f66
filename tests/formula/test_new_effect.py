"""A random effect from outside the package (tests/support/student_t.py) works with every feature."""

import numpy as np
import pymc as pm
import pytest
import student_t  # noqa: F401
from scipy import stats
from studies import entries, quietly

import resight as rs

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")

SURVIVAL = {"formula": "student(season)", "priors": {"sd": "Gamma(4, 4)", "coefficients": "Normal(1, 2)"}}


@pytest.fixture(scope="module")
def prior_fit():
    """Nobody can be seen again, so the posterior is the prior."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("resight.model.markov.refusals.never_seen_again", lambda structure: [])
        model = rs.MultistateModel(entries(5), survival=SURVIVAL, detection={"fixed": [{"value": 0}]})
        return quietly(model.fit, 1, progress=False)


def test_the_sampler_draws_it(prior_fit):
    posterior = prior_fit.idata["posterior"].isel(draw=slice(None, None, 5))
    standardised = (posterior["survival_season_effect"].values / posterior["survival_season_sd"].values).ravel()
    assert stats.kstest(standardised, stats.t(4).cdf).pvalue > 0.001 > stats.kstest(standardised, "norm").pvalue


def test_a_new_season_is_drawn_from_it(prior_fit):
    posterior = prior_fit.idata["posterior"]
    new = prior_fit.predict("survival", new_season=True, seed=0).values
    effect = np.log(new / (1 - new)) - posterior["survival_intercept"].values[..., 0]
    standardised = (effect / posterior["survival_season_sd"].values[..., 0]).ravel()
    assert stats.kstest(standardised, stats.t(4).cdf).pvalue > 0.001 > stats.kstest(standardised, "norm").pvalue


def test_pymc_has_its_density_and_its_draws():
    graph = rs.MultistateModel(entries(5), survival=SURVIVAL).pymc
    effect, sd = graph["survival_season_effect"], graph["survival_season_sd"]
    values = np.linspace(-2, 3, len(graph.coords["survival_season_effect_level"]))
    found = pm.logp(effect, values).eval({sd: [0.7]})
    np.testing.assert_allclose(found, stats.t(4, 0, 0.7).logpdf(values), rtol=1e-10)
    effects, sds = pm.draw([effect, sd], 500, random_seed=0)
    assert stats.kstest((effects / sds).ravel(), stats.t(4).cdf).pvalue > 0.001


def test_it_is_simulated_fitted_saved_and_reported(tmp_path, blank_images):
    truth = {"survival_intercept": 1.0, "survival_season_sd": 0.5, "detection": 0.6}
    study = rs.MultistateModel(entries(60, 7), survival="student(season)").simulate(truth, seed=0)
    model = rs.MultistateModel(study, survival="student(season)")
    assert "StudentT(4, 0, survival_season_sd)" in model.parameters["prior"].tolist()
    quietly(model.fit, 1, draws=500, progress=False).save(tmp_path / "fit.nc")
    fit = rs.load_fit(tmp_path / "fit.nc")
    low, high = fit.predict("detection").quantile([0.001, 0.999])
    assert low < 0.6 < high
    quietly(fit.report, tmp_path / "report.html")
    assert "student(season)" in (tmp_path / "report.html").read_text()
    with pytest.raises(rs.InputError, match=r"student\(season\), whose joint maximum"):
        model.maximize()
