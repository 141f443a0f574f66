"""Averages over models, against values worked by hand from each model's own results."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from inside import fit_at
from scipy.special import expit, logit
from studies import breeders, cjs, entries, quick_fit, quietly

import resight as rs


@cache
def maxima():
    return rs.model_set(rs.MultistateModel(cjs()), survival=["1", "sex", "season"]).maximize(progress=False)


def by_hand(weights, estimates, errors):
    mean = np.dot(weights, estimates)
    se = np.sqrt(np.dot(weights, np.square(errors) + (np.array(estimates) - mean) ** 2))
    half = 1.959964 * se / (mean * (1 - mean))
    return [mean, se, expit(logit(mean) - half), expit(logit(mean) + half)]


def test_maxima_by_akaike_weights():
    mean, aicc = rs.average(maxima()), np.array([best.aicc for best in maxima().values()])
    weights = np.exp(-aicc / 2 + aicc.min() / 2) / np.exp(-aicc / 2 + aicc.min() / 2).sum()
    np.testing.assert_allclose(mean.weights, weights)
    assert mean.weights.index.tolist() == ["survival(1)", "survival(sex)", "survival(season)"]

    labels = ["survival", "survival[sex=M]", "survival[2003]"]
    own = pd.DataFrame([best.summary().loc[label] for best, label in zip(maxima().values(), labels, strict=True)])
    expected = by_hand(weights, own["estimate"], own["se"])
    np.testing.assert_allclose(mean.summary().loc["survival[sex=M, 2003]"][:4].astype(float), expected, rtol=1e-6)
    assert mean.predict("survival", sex="M", season=2003).item() == pytest.approx(expected[0])
    assert dict(mean.predict("survival").sizes) == {"sex": 2, "season": 6}


def test_an_average_of_one_model_is_that_model():
    best = maxima()["survival(sex)"]
    own, alone = best.summary().drop("survival_sex[M]"), rs.average({"only": best}).summary()
    pd.testing.assert_frame_equal(alone, own, rtol=1e-6)


def test_weights_of_your_own_and_c_hat():
    two = {name: maxima()[name] for name in ("survival(1)", "survival(season)")}
    own = pd.DataFrame([best.summary().loc["detection"] for best in two.values()])
    for weights in ([3, 1], {"survival(season)": 0.25, "survival(1)": 0.75}):
        found = rs.average(two, weights, c_hat=2).summary().loc["detection"][:4].astype(float)
        np.testing.assert_allclose(found, by_hand([0.75, 0.25], own["estimate"], own["se"] * np.sqrt(2)), rtol=1e-6)
    assert rs.average(two, c_hat=2).weights.equals(rs.compare(two, c_hat=2)["weight"].reindex(two))


def test_a_confounded_cell_has_no_interval_if_its_model_has_weight():
    both = quietly(rs.MultistateModel(cjs(), survival="season", detection="season").maximize)
    results = {"both": both, "constant": maxima()["survival(1)"]}
    half, little = rs.average(results, [1, 1]), rs.average(results, [1, 999])
    assert half.summary().loc["survival[2006]", "note"] == "confounded" and half.diagnose()[0].startswith("both: ")
    assert np.isnan(half.summary().loc["survival[2006]", "se"]) and half.summary().loc["survival[2005]", "se"] > 0
    assert little.summary()["se"].notna().all() and not little.diagnose()


def test_classes_of_age_meet_a_trend_at_each_age():
    classes = rs.MultistateModel(cjs(), survival="0 + age_class", age_classes=[0, 5]).maximize()
    linear = rs.MultistateModel(cjs(), survival="age").maximize()
    mean = rs.average({"classes": classes, "linear": linear}, [0.4, 0.6])
    found, ages = mean.predict("survival"), range(1, 11)
    assert found.dims == ("age",)
    np.testing.assert_allclose(found, 0.4 * classes.predict("survival", age=ages) + 0.6 * linear.predict("survival"))
    assert mean.summary().loc["survival[age=7]", "estimate"] == pytest.approx(found.sel(age=7).item())
    assert mean.plot("survival").axes[0].get_xlabel() == "Age at the interval's start"
    with pytest.raises(rs.InputError, match="age_class does not mean the same in every model. Give age instead"):
        mean.predict("survival", age_class="5+")


def test_a_mixture_beside_a_model_without_one():
    factors = {"quality": {"levels": ["low", "high"]}}
    model = rs.MultistateModel(entries(100), detection="0 + quality", factors=factors)
    study = model.simulate({"survival": 0.85, "detection": {"low": 0.15, "high": 0.8}, "initial_quality": 0.5}, seed=0)
    models = rs.model_set(rs.MultistateModel(study, factors=factors), detection=["1", "quality"])
    assert [len(one.parameters) for one in models.values()] == [2, 4]
    plain, mixed = (results := models.maximize(progress=False)).values()
    mean = rs.average(results, [1, 1])
    np.testing.assert_allclose(mean.predict("detection"), (plain.predict("detection") + mixed.predict("detection")) / 2)
    assert mean.predict("mean_detection") == (plain.predict("detection") + mixed.predict("mean_detection")) / 2
    assert rs.plot({"average": mean, "plain": plain}, "detection").axes[0].has_data()
    with pytest.raises(rs.InputError, match=r"initial_quality is no part of 'detection\(1\)'"):
        mean.predict("initial_quality")


@cache
def fits():
    models = rs.model_set(rs.BreedingModel(breeders()), survival=["1", "state + (1 | season)"])
    return quietly(models.fit, 1, draws=400, tune=300, chains=2, progress=False)


def test_a_set_gives_the_draws_that_each_model_would():
    fit = fits()["survival(1)"]
    np.testing.assert_array_equal(quick_fit(fit.model, draws=400).predict("survival"), fit.predict("survival"))


def test_fits_are_mixed_in_proportion():
    constant, varying = fits().values()
    mean = quietly(rs.average, fits(), [0.25, 0.75])
    draws = mean.predict("survival", state="breeder")
    assert dict(draws.sizes) == {"chain": 1, "draw": 800}
    assert np.isin(draws, constant.predict("survival")).sum() == 200
    assert np.isin(draws, varying.predict("survival", state="breeder")).sum() == 600
    expected = 0.25 * constant.predict("survival").mean() + 0.75 * varying.predict("survival", state="breeder").mean()
    row = mean.summary().loc["survival[breeder]"]
    assert row["mean"] == pytest.approx(expected.item(), abs=0.003)
    assert row.tolist() == pytest.approx(
        [draws.values.mean(), draws.values.std(), *np.quantile(draws, [0.025, 0.5, 0.975])]
    )
    assert mean.predict("survival", new_season=True).std() > mean.predict("survival").std()
    stacking = quietly(rs.compare, fits())["weight"]
    pd.testing.assert_series_equal(quietly(rs.average, fits()).weights, stacking.reindex(fits()), atol=1e-12)


@pytest.mark.filterwarnings("ignore::resight.ResightWarning")  # the draws are made up
def test_growth_projections_and_states_are_mixed_too(tmp_path, checks_pass):
    model, rest = (
        rs.BreedingModel(breeders(), independent_tags=True),
        {"breeding": 0.5, "tag_loss": 0.1, "detection": 0.2},
    )
    results = {"falls": fit_at(model, rest | {"survival": 0.7}), "rises": fit_at(model, rest | {"survival": 0.9})}
    mean = rs.average(results, [0.25, 0.75])
    pups = {"female_share": 1, "pup_survival": 0.4}
    np.testing.assert_allclose(mean.growth(**pups)["growth_rate"][0], np.array([0.7, 0.9, 0.9, 0.9]) + 0.4 * 0.5)
    assert mean.project(5, 100, draws=40, **pups)["chance_of_decline"].item() == 0.25
    np.testing.assert_allclose(mean.states(), 0.25 * results["falls"].states() + 0.75 * results["rises"].states())


def test_the_page(tmp_path):
    mean = rs.average(maxima())
    mean.report(tmp_path / "average.html")
    page = (tmp_path / "average.html").read_text()
    assert "Simulated data" in page and "Akaike weights from AICc" in page and "Sex M, 2003–04" in page
    assert "survival(season)" in repr(mean) and "Survival: sex M, 2003–04" in mean._repr_html_()


def test_what_compare_would_refuse_is_refused():
    other = rs.MultistateModel(cjs().select(sex="F")).maximize()
    for weights in (None, [1, 1]):
        with pytest.raises(rs.InputError, match="different data"):
            rs.average({"all": maxima()["survival(1)"], "females": other}, weights)
        with pytest.raises(rs.InputError, match="Do not mix them"):
            rs.average({"maximum": other, "fit": fits()["survival(1)"]}, weights)


@pytest.mark.parametrize("weights", [[1, 1], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], {"survival(1)": 1}, "equal"])
def test_bad_weights(weights):
    with pytest.raises(rs.InputError, match="weights needs a number of 0 or more for each"):
        rs.average(maxima(), weights)


def test_a_set_keeps_fixed_cells_and_names_the_model_at_fault():
    model = rs.MultistateModel(cjs(), detection={"formula": "1", "fixed": [{"season": 2004, "value": 0.5}]})
    for best in rs.model_set(model, detection=["sex", "season"]).maximize(cores=1, progress=False).values():
        assert (best.predict("detection", season=2004) == 0.5).all()
    with pytest.raises(rs.InputError, match=r"survival\(sx\): survival = 'sx'.*Did you mean 'sex'"):
        rs.model_set(model, survival=["1", "sx"])
    with pytest.raises(rs.InputError, match=r"survival\(\(1 \| season\) \+ 1\): .*Use fit"):
        rs.model_set(model, survival=["1", "(1 | season) + 1"]).maximize()
    with pytest.raises(rs.InputError, match="needs a list of alternatives"):
        rs.model_set(model, survival="sex")
    with pytest.warns(rs.ResightWarning, match=r"^survival\(season\) detection\(season\): These are confounded"):
        rs.model_set(rs.MultistateModel(cjs()), survival=["season"], detection=["season"]).maximize(progress=False)


def test_a_covariate_that_only_some_models_have():
    study = cjs().replace(seasons=cjs().seasons.assign(sst=[0.3, -1.2, 0.8, 0.1, 1.9, -0.4, 0]))
    models = rs.model_set(rs.MultistateModel(study), survival=["1", "weight", "sst", "season"]).maximize(progress=False)
    constant, by_weight, by_sst, by_season = models.values()
    expected = constant.predict("survival") + by_weight.predict("survival", weight=study.animals["weight"].mean())
    expected = (expected + by_sst.predict("survival", sst=1.9) + by_season.predict("survival", season=2005)) / 4
    mean = rs.average(models, [1, 1, 1, 1])
    assert mean.summary().filter(like="2005", axis=0)["estimate"].item() == pytest.approx(expected.item())
    with pytest.raises(rs.InputError, match="go by season, which settles sst"):
        mean.predict("survival", sst=0)


def test_a_covariate_of_many_seasons_is_not_held_beside_the_seasons_themselves():
    design = entries(20, 16)
    design = design.replace(seasons=design.seasons.assign(sst=np.random.default_rng(0).normal(size=16)))
    study = rs.MultistateModel(design, survival="sst").simulate(
        {"survival_intercept": 1, "survival_sst": 1, "detection": 0.7}, seed=0
    )
    models = rs.model_set(rs.MultistateModel(study), survival=["sst", "season"]).maximize(progress=False)
    expected = np.mean([best.predict("survival", season=2004) for best in models.values()])
    assert rs.average(models, [1, 1]).summary().loc["survival[2004]", "estimate"] == pytest.approx(expected)


def test_classes_that_are_labelled_by_different_rates():
    model = rs.MultistateModel(cjs(), factors={"quality": {"levels": ["low", "high"]}})
    models = quietly(
        rs.model_set(model, survival=["1", "quality"], detection=["1", "quality"]).maximize, progress=False
    )
    with pytest.warns(rs.ResightWarning, match="The classes of quality are not the same in these models"):
        mean = rs.average(models, [1, 1, 2, 0])
    with pytest.raises(rs.InputError, match="detection has no average. Take a mean over the classes"):
        mean.plot("detection")
    with pytest.raises(rs.InputError, match=r"^survival\(1\) detection\(1\): There is no part of the state"):
        mean.states("quality")


@pytest.mark.filterwarnings("ignore::resight.ResightWarning")  # with no brands, tags that go together are confounded
def test_rates_of_one_name_that_are_different_things():
    counts = ["binomial", "zero_inflated_binomial"]
    models = rs.model_set(rs.BreedingModel(breeders()), independent_tags=[True, False], counts=counts)
    mean = rs.average(models.maximize(progress=False))
    assert {label.split("[")[0] for label in mean.summary().index} == {"survival", "breeding"}
    for rate in ("tag_loss", "detection"):
        with pytest.raises(rs.InputError, match=f"{rate} is not the same thing in these models"):
            mean.predict(rate)


def test_factors_as_alternatives():
    quality = {"levels": ["low", "high"], "ordered_by": "detection"}
    model = rs.MultistateModel(cjs(), factors={"quality": quality}, detection="quality")
    assert len(rs.model_set(model, survival=["1", "quality"], detection=["1", "quality"])) == 4
    factors = {"fixed": {"quality": quality}, "changing": {"quality": quality | {"transition": True}}}
    assert [len(one.parameters) for one in rs.model_set(model, factors=factors).values()] == [4, 6]
    with pytest.raises(rs.InputError, match="no variable 'quality'"):
        rs.model_set(model, factors={"none": {}})
