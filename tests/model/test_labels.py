"""Levels that nothing tells apart: their order, their mean, and what is said when they are not there."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from inside import estimates_of, fit_at, likelihood_of
from scipy.special import expit
from studies import entries, quick_fit, quietly

import resight as rs

TWO, THREE = ({"quality": {"levels": levels}} for levels in (["low", "high"], ["low", "middle", "high"]))
DISEASE = {"disease": {"levels": ["healthy", "ill"], "transition": True, "recorded": "test", "error": "0 + disease"}}


@cache
def mixture(low=0.15, high=0.8, share=0.4, per_season=80):
    model = rs.MultistateModel(entries(per_season), detection="0 + quality", factors=TWO)
    return model.simulate({"survival": 0.85, "detection": {"low": low, "high": high}, "initial_quality": share}, seed=0)


def scattered(model, count=20):
    likelihood = likelihood_of(model)
    return likelihood, likelihood.layout.prior_draws(np.random.default_rng(0), count)


def predicted(model, x, rate, **variables):
    posterior = likelihood_of(model).layout.dataset(x[None], "chain", "draw")
    fit = fit_at(model, posterior.isel(chain=0, draw=0))
    fit.idata = fit.idata.assign(posterior=type(fit.idata)(posterior))
    return fit.predict(rate, **variables)[0]


@pytest.mark.parametrize("factors", [TWO, THREE, {"quality": THREE["quality"] | {"transition": True}}])
@pytest.mark.parametrize(
    "detection",
    ["0 + quality", "sex + quality", "quality + I(weight + 2000) + (0 + quality | season)", "quality + (1 | animal)"],
)
def test_relabelling_orders_the_levels_and_keeps_the_likelihood(factors, detection):
    model = rs.MultistateModel(mixture(per_season=3), detection=detection, factors=factors, quadrature=5)
    likelihood, x = scattered(model)
    for name, at in likelihood.layout.split(np.arange(x.shape[1])).items():
        x[:, at] *= 1e-3 if name.endswith("effect") else 1
    ordered = likelihood.relabelling.under_priors.ordered(x)
    assert (ordered != x).any()
    np.testing.assert_allclose(likelihood.pointwise(ordered), likelihood.pointwise(x), atol=1e-9)
    assert (predicted(model, ordered, "detection").diff("quality") > 0).all()


def test_the_first_rate_orders_unless_another_is_named():
    for chosen, rate in (({}, "survival"), ({"ordered_by": "detection"}, "detection")):
        factors = {"quality": TWO["quality"] | chosen}
        model = rs.MultistateModel(mixture(per_season=3), survival="quality", detection="quality", factors=factors)
        likelihood, x = scattered(model)
        assert (predicted(model, likelihood.relabelling.ordered(x), rate).diff("quality") > 0).all()
        assert f"so that {rate} rises through low, high" in repr(model)


@pytest.mark.parametrize(
    "settings",
    [
        {"detection": {"formula": "0 + quality", "fixed": [{"quality": "low", "value": 0.9}]}},
        {"detection": "1 + I(quality == 'low'):weight"},
        {"detection": "quality", "factors": {"quality": TWO["quality"] | {"initial": "low", "transition": True}}},
        {"detection": {"formula": "0 + quality", "priors": {"quality[low]": "Beta(8, 2)"}}},
        {"detection": {"formula": "quality", "priors": {"quality": "Normal(-2, 0.5)"}}},
        {"detection": {"formula": "quality", "priors": {"intercept": "Uniform(-1.5, 1.5)"}}},
    ],
)
def test_levels_that_the_user_tells_apart_keep_their_labels(settings):
    likelihood, x = scattered(rs.MultistateModel(mixture(per_season=3), **{"factors": TWO} | settings))
    np.testing.assert_array_equal(likelihood.relabelling.under_priors.ordered(x), x)


def test_only_the_levels_that_are_alike_trade_places():
    detection = {"formula": "0 + quality", "fixed": [{"quality": "middle", "value": 0.01}]}
    model = rs.MultistateModel(mixture(per_season=3), detection=detection, factors=THREE)
    likelihood, x = scattered(model)
    low, middle, high = predicted(model, likelihood.relabelling.ordered(x), "detection").T
    assert (low < high).all() and (middle == 0.01).all()


def test_a_misread_level_is_the_one_most_often_recorded_as_it():
    study = entries(3, test=["healthy", "ill"], status=["A", "B"])
    for model, rate in (
        (rs.MultistateModel(study, survival="disease", factors=DISEASE), "disease_error"),
        (rs.MultistateModel(study, misclassification=True), "misclassification"),
    ):
        likelihood, x = scattered(model)
        ordered = likelihood.relabelling.ordered(x)
        np.testing.assert_allclose(likelihood.pointwise(ordered), likelihood.pointwise(x), atol=1e-9)
        assert (np.trace(predicted(model, ordered, rate), axis1=1, axis2=2) > 1).all() and (ordered != x).any()


def test_a_factor_that_is_ordered_by_the_rate_of_another_whose_labels_move():
    factors = {"quality": TWO["quality"] | {"ordered_by": "initial_disease"}}
    factors["disease"] = DISEASE["disease"] | {"initial": "0 + quality"}
    model = rs.MultistateModel(
        entries(3, test=["healthy", "ill"]), survival="disease", detection="quality", factors=factors
    )
    likelihood, x = scattered(model)
    assert (
        predicted(model, likelihood.relabelling.ordered(x), "initial_disease", disease="ill").diff("quality") > 0
    ).all()


def test_draws_under_a_prior_on_a_difference_are_those_of_every_order():
    """Each order has its own prior here. The expected value is by importance sampling from the prior as it stands."""
    detection = {"formula": "quality", "priors": {"intercept": "Normal(0, 0.5)", "quality": "Normal(0, 3)"}}
    model = rs.MultistateModel(
        mixture(0.03, 0.7, 0.5, 25), survival={"fixed": [{"value": 0.85}]}, detection=detection, factors=TWO
    )
    likelihood, x = scattered(model, 200_000)
    log_weights = likelihood.density.program(x)
    low = expit(np.minimum(x[:, 1], x[:, 1] + x[:, 2]))
    expected = np.average(low, weights=np.exp(log_weights - log_weights.max()))
    fit = quick_fit(model, draws=3000, chains=4)
    assert fit.predict("detection", quality="low").mean() == pytest.approx(expected, abs=0.006)


def test_a_fit_and_a_maximum_are_in_order(tmp_path):
    model = rs.MultistateModel(mixture(), detection="quality", factors=TWO)
    fit, best = model.fit(0, progress=False), model.maximize()
    assert (fit.predict("detection").diff("quality") > 0).all() and fit.summary()["r_hat"].max() < 1.01
    np.testing.assert_allclose(best.predict("detection"), [0.15, 0.8], atol=0.06)
    assert not fit.diagnose() and not best.diagnose()
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(estimates_of(rs.load_fit(tmp_path).model.fit(0, progress=False)), estimates_of(fit))


def test_the_mean_is_over_the_animals_of_each_kind_that_enter():
    factors = {"quality": TWO["quality"] | {"initial": "0 + sex"}}
    study, share = mixture(per_season=3), {"F": 0.2, "M": 0.7}
    truth = {"survival": {"low": 0.5, "high": 0.9}, "initial_quality": share}
    truth["detection"] = {"F, low": 0.1, "F, high": 0.6, "M, low": 0.3, "M, high": 0.8}
    fit = fit_at(rs.MultistateModel(study, survival="quality", detection="0 + sex:quality", factors=factors), truth)
    high = study.animals["sex"].map(share).astype(float).mean()
    assert fit.predict("mean_survival")[0, 0] == pytest.approx(0.5 + 0.4 * high)
    np.testing.assert_allclose(fit.predict("mean_detection")[0, 0], [0.1 + 0.5 * 0.2, 0.3 + 0.5 * 0.7])


def test_the_mean_for_a_variable_made_of_sex():
    factors, variables = {"quality": TWO["quality"] | {"initial": "0 + sex"}}, {"female": "sex == 'F'"}
    model = rs.MultistateModel(mixture(per_season=3), survival="female + quality", factors=factors, variables=variables)
    truth = {
        "survival": lambda cells: 0.5 + 0.4 * (cells["quality"] == "high"),
        "initial_quality": {"F": 0.1, "M": 0.9},
    }
    np.testing.assert_allclose(fit_at(model, truth | {"detection": 0.5}).predict("mean_survival")[0, 0], [0.86, 0.54])


def test_the_mean_over_a_recorded_factor_and_a_variable_made_of_it():
    study, factors = entries(5, site=["east", "west"]), {"site": {"levels": ["east", "west"], "recorded": "site"}}
    model = rs.MultistateModel(
        study, survival="harsh", variables={"harsh": "site == 'west' & sex == 'M'"}, factors=factors
    )
    fit = fit_at(model, {"survival": {0: 0.9, 1: 0.5}, "detection": 0.5})
    west = (study.sightings["site"] == "west")[study.animals["sex"] == "M"].mean()
    np.testing.assert_allclose(fit.predict("mean_survival")[0, 0], [0.9, 0.9 - 0.4 * west])


def test_one_class_is_not_taken_for_two():
    model = rs.MultistateModel(mixture(0.5, 0.5), detection="0 + quality", factors=TWO)
    for estimate in (model.maximize, lambda: model.fit(0, progress=False)):
        with pytest.warns(rs.ResightWarning) as caught:
            estimate()
        assert any("empty" in str(one.message) and "fewer levels" in str(one.message) for one in caught)


def test_an_empty_class_is_named():
    study = rs.read_study(pd.DataFrame({"ch": ["1111", "1110", "1100", "1000"], "freq": [51, 13, 16, 20]}))
    detection = {"formula": "1", "fixed": [{"quality": "low", "value": 0.3}, {"quality": "high", "value": 1}]}
    with pytest.warns(rs.ResightWarning, match="The class low of quality is empty"):
        rs.MultistateModel(study, detection=detection, factors=TWO).maximize()


def test_an_order_that_mixes_the_classes_is_named():
    model = rs.MultistateModel(mixture(), survival="0 + quality", detection="0 + quality", factors=TWO)
    assert any("Set ordered_by = 'detection'" in line for line in quick_fit(model, draws=1000).diagnose())


@pytest.mark.parametrize("per_season", [10, 25, 80])
def test_a_factor_that_nothing_reads_changes_nothing(per_season):
    study = mixture(per_season=per_season)
    best, plain = (
        quietly(rs.MultistateModel(study, factors=TWO).maximize),
        rs.MultistateModel(study).maximize().summary(),
    )
    assert best.parameter_count == 2 and "No rate goes by quality" in best.diagnose()[0]
    pd.testing.assert_frame_equal(best.summary().loc[plain.index], plain, rtol=1e-4)
    with pytest.raises(rs.InputError, match="initial_quality has no estimate to draw"):
        best.plot("initial_quality")


def test_levels_whose_names_are_plainly_reversed():
    model = rs.MultistateModel(mixture(), detection="quality", factors={"quality": {"levels": ["High", "Low"]}})
    with pytest.warns(rs.ResightWarning, match="so it has the lower detection. List low first"):
        model.maximize()


def test_transience_with_trap_dependence_names_a_mixture():
    checks = rs.MultistateModel(mixture(per_season=200)).maximize().check(200)
    assert checks.loc[["transience", "trap_dependence"], "advice"].str.contains("Try a mixture").all()
    assert rs.MultistateModel(mixture(), detection="quality", factors=TWO).maximize().check(200)["passed"].all()
