"""Agreement with PyMC, ArviZ and Numba."""

import copy
import os
import pickle
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from inside import fit_at
from scipy import stats
from studies import cjs, quick_fit

import resight as rs

pytestmark = pytest.mark.filterwarnings("ignore:Numba will use object mode")


def with_radio_tags(**observed):
    model = rs.MultistateModel(cjs(), survival="1")
    with model.pymc as graph:
        pm.Binomial("tracked", 100_000, pm.math.invlogit(graph["survival_intercept"][0]), **observed)
    return model


def test_a_model_is_no_part_of_the_users_own():
    with pm.Model() as outer:
        graphs = [rs.MultistateModel(cjs()).pymc for _ in range(2)]
    assert not outer.named_vars and all("histories" in graph.named_vars for graph in graphs)


@pytest.mark.slow
def test_data_given_by_observe_take_part():
    model = with_radio_tags()
    model.pymc = pm.observe(model.pymc, {"tracked": 30_000})
    assert quick_fit(model).predict("survival").mean() == pytest.approx(0.3, abs=0.005)
    with pytest.raises(rs.InputError, match="keep survival_intercept as free"):
        model.pymc = pm.observe(model.pymc, {"survival_intercept": np.zeros(1)})


def test_a_copy_keeps_added_data():
    model = with_radio_tags(observed=30_000)
    point = model.pymc.initial_point()
    log_density = model.pymc.compile_logp()(point)
    for duplicate in (copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert duplicate.pymc.compile_logp()(point) == pytest.approx(log_density)
        with pytest.raises(rs.InputError, match="added to model.pymc"):
            duplicate.maximize()


def test_what_cannot_use_added_data_says_so():
    model = with_radio_tags(observed=30_000)
    for name, call in {"calibrate": rs.calibrate, "design_study": lambda m: rs.design_study(m, {}, 10, 4)}.items():
        with pytest.raises(rs.InputError, match=f"{name} cannot include what was added"):
            call(model)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # inside ArviZ
def test_arviz_finds_what_it_looks_for():
    marked_last = cjs().animals.tail(1).assign(animal="late", first_season=2007)
    study = cjs().replace(animals=pd.concat([cjs().animals, marked_last]))
    survival = {"formula": "1 + (1 | season)", "priors": {"coefficients": "StudentT(4, 1, 2)", "sd": "Gamma(2, 3)"}}
    fit = quick_fit(rs.MultistateModel(study, survival=survival, detection={"priors": {"coefficients": "Beta(2, 3)"}}))
    tree = fit.to_arviz()
    assert "late" not in tree["log_likelihood"]["animal"] and len(az.psense_summary(tree))
    assert az.loo(tree).elpd == pytest.approx(fit.log_likelihood().sum("animal").mean().item(), abs=5)
    assert {"reached_max_treedepth", "tree_depth", "lp"} <= set(tree["sample_stats"])
    drawn, prior = tree["posterior"], tree["log_prior"]
    p = 1 / (1 + np.exp(-drawn["detection_state"].values))
    for name, expected in {
        "survival_intercept": stats.t(4, 1, 2).logpdf(drawn["survival_intercept"]),
        "survival_season_sd": stats.gamma(2, 0, 1 / 3).logpdf(drawn["survival_season_sd"]),
        "detection_state": stats.beta(2, 3).logpdf(p) + np.log(p * (1 - p)),
    }.items():
        np.testing.assert_allclose(prior[name], expected)


def test_log_prior_has_the_top_level_priors_that_were_added():
    model = rs.MultistateModel(cjs())
    idata = fit_at(model, {"survival": 0.7, "detection": 0.6}).idata
    with model.pymc:
        pm.Normal("below", pm.Beta("above", 9, 2), 1)
    added = dict.fromkeys(["above", "below"], (("chain", "draw"), np.full((1, 4), 0.6)))
    idata["posterior"] = idata["posterior"].to_dataset().assign(added).assign_attrs(extended=1)
    prior = rs.Fit(model, idata).to_arviz()["log_prior"]
    np.testing.assert_allclose(prior["above"], stats.beta(9, 2).logpdf(0.6))
    assert "below" not in prior and "survival_state" in prior


def test_a_fit_warns_at_the_maximum_tree_depth():
    with pytest.warns(rs.ResightWarning) as caught:
        rs.MultistateModel(cjs(), survival="season", sampler={"max_depth": 1}).fit(1, draws=200, progress=False)
    assert any("maximum tree depth" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_numba_with_nowhere_to_cache():
    """The one place that Numba is left to try is for notebooks, and fails here as a read-only folder does."""
    code = "import resight as rs, resight.engine.hmm.counting\n"
    code += "print(rs.load_model('cjs', rs.example('sea_lions')).maximize().aicc)"
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and float(done.stdout) > 0, done.stderr
