import arviz as az
import numpy as np
import pymc as pm
import pytest
from inside import likelihood_of
from scipy.special import expit
from studies import breeders, breeders_fit, cjs, quick_fit

import resight as rs

# PyTensor runs Python for the random method, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")


def test_pymc_predicts_from_prior_and_posterior():
    fit = breeders_fit()
    with fit.model.pymc:
        prior = pm.sample_prior_predictive(20, random_seed=1)
        posterior = pm.sample_posterior_predictive(fit.idata.isel(draw=slice(15)), random_seed=1, progressbar=False)
    real = len(breeders().sightings)
    seen = [
        tree["histories"].isel(histories_column=0).sum(["animal", "histories_season"])
        for tree in (prior["prior_predictive"], posterior["posterior_predictive"])
    ]
    assert seen[0].std() > 40 > seen[1].std() > 0
    assert abs(seen[1].mean() - real) < 20
    assert "survival_state[breeder]" in az.summary(fit.idata).index


def test_density_and_gradient_are_those_of_the_kernel():
    model = rs.MultistateModel(cjs(), survival={"formula": "0 + sex", "priors": {"coefficients": "Normal(0, 2)"}})
    graph, point = model.pymc, {"survival_sex": np.array([0.3, 1.1]), "detection_state": np.array([-0.2])}
    each = graph.compile_logp(graph.observed_RVs, sum=False)(point)[0]
    np.testing.assert_allclose(each, model.log_likelihood(point))
    logp, shifted = graph.compile_logp(), lambda h: point | {"survival_sex": point["survival_sex"] + [h, 0]}
    assert graph.compile_dlogp()(point)[0] == pytest.approx(
        (logp(shifted(1e-6)) - logp(shifted(-1e-6))) / 2e-6, rel=1e-6
    )


def test_data_added_in_pymc_take_part_in_the_fit(tmp_path):
    model = rs.MultistateModel(cjs())
    alone = quick_fit(model).predict("survival").mean()
    with model.pymc as graph:
        pm.Binomial("radio_tracked", 100_000, pm.math.invlogit(graph["survival_state"][0]), observed=50_000)
    joint = quick_fit(model)
    with pytest.raises(rs.InputError, match="added to model.pymc"):
        model.maximize()
    assert alone > 0.65
    assert joint.predict("survival").mean() == pytest.approx(0.5, abs=0.005)
    joint.save(tmp_path / "fit.nc")
    assert expit(rs.load_fit(tmp_path).idata["posterior"]["survival_state"].mean()) == pytest.approx(0.5, abs=0.005)


def test_pymc_has_the_priors_that_the_sampler_uses():
    model = breeders_fit().model
    logp = model.pymc.compile_fn(model.pymc.logp(model.pymc.free_RVs, jacobian=False), inputs=model.pymc.value_vars)
    differences = []
    for x in likelihood_of(model).layout.prior_draws(np.random.default_rng(0), 3):
        point = likelihood_of(model).layout.split(x)
        sd = point.pop("survival_season_sd")
        point["survival_season_effect_standardised__"] = point.pop("survival_season_effect") / sd
        differences.append(
            logp(point | {"survival_season_sd_log__": np.log(sd)}) - likelihood_of(model).layout.log_prior(x).sum()
        )
    assert np.ptp(differences) < 1e-9
