"""Abundance in other people's data. The expected values are from `../shared/data/abundance.md`."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from inside import likelihood_of, vector_of
from references import shared
from scipy.special import expit
from studies import quietly

import resight as rs

FILES = {
    "mice": ("deer_mice/deer_mice.csv", {"visits": "all"}),
    "hares": ("hares/hares.inp", {"visits": "all"}),
    "rabbits": ("rabbits/rabbits.inp", {"visits": "all"}),
    "dippers": ("dipper/dipper.csv", {}),
    "voles": ("voles/voles.inp", {"groups": {"sex": ["male", "female"]}}),
    "capsids": ("formats/capsid.inp", {}),
    "robust": ("robust/robust.inp", {"visits": [2, 2, 4, 5, 2]}),
    "dolphins": ("dolphins/dolphins.inp", {"visits": [5, 5, 10, 5, 3]}),
}
CLASSES = {"factors": {"quality": {"levels": ["low", "high"]}}}
RANDOM, MARKOV = {"emigration": "1"}, {"emigration": "1", "returning": "1"}


@cache
def study_of(name):
    file, settings = FILES[name]
    return rs.read_study(shared(f"data/{file}"), **settings)


def best_of(study, deviance, aicc, **settings):
    model = rs.AbundanceModel(study_of(study) if isinstance(study, str) else study, **settings)
    best = quietly(model.maximize) if "factors" in settings else model.maximize()  # a class of hares may be empty
    assert (best.minus2_log_likelihood, best.aicc) == pytest.approx((deviance, aicc), abs=2e-4)
    return best


def has(found, **expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name] if hasattr(found, "keys") else found.predict(name), values, rtol=1e-4)


def test_each_simulated_animal_and_their_mean_numbers():
    folder = shared("data/simulated_visits")
    true, states = json.loads((folder / "truth.json").read_text()), ["nonbreeder", "breeder"]
    model = rs.AbundanceModel(rs.read_study(folder), survival="1", detection="state + effort", states=states, **MARKOV)
    parameters = {name: true[name] for name in ("survival", "emigration", "returning")}
    parameters |= {
        "entry": dict(zip(range(2001, 2009), true["entry"], strict=True)),
        "initial_state": {"breeder": true["initial_state"][1]},
        "transition": {
            "nonbreeder, breeder": true["transition"][0][1],
            "breeder, nonbreeder": true["transition"][1][0],
        },
        "detection": lambda cells: expit(
            np.take(true["detection_logit"], cells["state"].array.codes) + true["effort_slope"] * cells["effort"]
        ),
    }
    expected = pd.read_csv(folder / "log_likelihood_at_truth.csv", index_col="animal")["log_likelihood"]
    found = model.log_likelihood(parameters).sel(animal=expected.index.tolist())
    np.testing.assert_allclose(found, expected, atol=1e-8, rtol=0)
    means = likelihood_of(model).census().mean(vector_of(model, parameters)[None])
    np.testing.assert_allclose(means["abundance"].ravel(), true["mean_abundance_given_data"], rtol=1e-10)


@pytest.mark.parametrize(
    ("study", "detection", "deviance", "aicc", "number", "se"),
    [
        ("mice", "1", 314.5444, 316.5621, 38.4713, 0.72),
        ("mice", "visit", 304.8409, 317.2210, 38.4026, 0.66),
        ("mice", "caught_before", 300.8683, 304.9217, 42.2557, 3.75),
        ("mice", "visit + caught_before", 296.3562, 310.8653, 46.4813, None),
        ("mice", "weight + sex + age", 289.7476, 297.9270, 39.8507, 1.72),
        ("mice", "visit + weight + sex + age", 279.0973, 297.9230, 39.6634, 1.61),
        ("mice", "caught_before + weight + sex + age", 279.0886, 289.3589, 47.1448, None),
        ("mice", "visit + caught_before + weight + sex + age", 274.6608, 295.6746, 47.1349, None),
        ("hares", "1", 519.1362, 521.1461, 75.4336, None),
        ("hares", "visit", 508.9342, 521.1436, 75.0662, None),
        ("hares", "caught_before", 517.6468, 521.6764, 81.1461, None),
        ("hares", "1 + (1 | animal)", 512.3646, 516.3942, 91.7106, None),
        ("hares", "visit + (1 | animal)", 501.4777, 515.7577, 92.0059, None),
        ("hares", "quality", 509.1201, 515.1795, 77.5376, None),
        ("hares", "visit + quality", 498.3280, 514.6889, 77.1180, None),
        ("rabbits", "1", 883.4004, 885.4033, 97.1593, None),
        ("rabbits", "caught_before", 883.3974, 887.4062, 96.5959, None),
        ("rabbits", "visit", 823.8853, 860.3924, 95.9719, None),
        ("rabbits", "quality", 868.6790, 874.6965, 142.333, None),
        ("rabbits", "visit + quality", 807.6833, 848.3069, 138.528, None),
        ("rabbits", "1 + (1 | animal)", 869.2236, 873.2324, 160.750, None),
        ("rabbits", "visit + (1 | animal)", 808.0217, 846.5855, 165.781, None),
    ],
)
def test_closed_populations(study, detection, deviance, aicc, number, se):
    found = best_of(study, deviance, aicc, detection=detection, **CLASSES if "quality" in detection else {}).abundance()
    has(found, abundance=number)
    assert se is None or found["abundance_se"].item() == pytest.approx(se, abs=0.005)


@pytest.mark.parametrize(
    ("study", "detection", "quantiles"),
    [("mice", "0 + C(caught_before)", [38, 42, 60]), ("hares", "1", [70, 75, 84]), ("rabbits", "1", [86, 97, 113])],
)
def test_posterior_quantiles(study, detection, quantiles):
    """Each is the least whole number that has so much of the posterior, to within Monte Carlo error."""
    fit = rs.load_model("closed", study_of(study), detection=detection).fit(1, draws=5000, cores=1, progress=False)
    draws = fit.abundance()["abundance"].values.ravel()
    for level, number in zip([0.025, 0.5, 0.975], quantiles, strict=True):
        error = 3 * np.sqrt(level * (1 - level) / fit.summary().loc["abundance[1]", "ess_bulk"])
        assert (draws < number).mean() - error < level < (draws <= number).mean() + error


def test_the_rabbits_reject_constant_detection_and_the_advice_finds_all_135():
    def interval(fit):
        return fit.summary().loc["abundance[1]", ["q2.5", "q97.5"]].tolist()

    def fitted(**settings):
        return rs.load_model("closed", study_of("rabbits"), **settings).fit(1, cores=1, progress=False)

    constant = fitted()
    failed = constant.check().query("not passed")["advice"]
    assert interval(constant)[1] < 135 and "Add (1 | animal) to detection" in failed["capture_frequencies"]
    own = fitted(detection="1 + (1 | animal)")
    assert interval(own)[0] < 135 < interval(own)[1] and own.check().loc["capture_frequencies", "passed"]
    with pytest.warns(rs.ResightWarning, match=r"upper limit of abundance\[1\] is the prior's"):
        classes = fitted(detection="0 + quality", **CLASSES)
    assert interval(classes)[0] < 135 < interval(classes)[1] and "Link 2003" in repr(classes.model)


def test_the_mice_show_their_response_to_the_trap():
    def passes(detection):
        return rs.AbundanceModel(study_of("mice"), detection=detection).maximize().check().loc["new_by_visit", "passed"]

    assert not passes("1") and passes("caught_before")


def test_dippers():
    equal = best_of("dippers", 1798.1948, 1804.2415, entry="1")
    has(equal, survival=0.55978, detection=0.90392)
    has(equal.abundance(), super_population=310.465)
    pradel = best_of("dippers", 1837.6123, 1843.6589, form="pradel")
    has(pradel, survival=0.53944, detection=0.89233, recruitment=0.58284, expected_growth_rate=0.53944 + 0.58284)
    has(pradel.abundance().isel(season=0), super_population=313.803, abundance=29.576, expected_abundance=54.506)
    assert not pradel.check().loc["new_by_season", "passed"]


def test_voles_by_season():
    males = study_of("voles").select(sex="male")
    settings = {"survival": "season", "detection": {"formula": "season", "fixed": [{"season": [1, 6], "value": 1}]}}
    released = males.replace(animals=males.animals.drop(columns="last_season"))
    found = best_of(released, 996.9476, 1026.1757, **settings).abundance()
    has(found.sel(season=[2, 3, 4, 5]), abundance=[75.100, 59.700, 62.641, 55.601])
    np.testing.assert_allclose(found["recruits"][1:4], [17.6, 20.8, 19.3], atol=0.05)
    found = best_of(males, 974.2338, 1003.4619, **settings).abundance()
    has(found.sel(season=[2, 3, 4, 5]), abundance=[74.971, 59.481, 62.542, 55.392])
    has(found.sel(season=[2, 3, 4]), recruits=[17.535, 20.749, 19.273])
    has(found.sel(season=2), seniority=0.7052)  # of the animals in season 3


def test_voles_over_unequal_intervals():
    males = study_of("voles").select(sex="male")
    males = males.replace(seasons=males.seasons.assign(midpoint=np.cumsum([0, 35, 28, 35, 28, 34]) / 30))
    best = best_of(males, 1019.9207, 1025.9887, form="pradel", lost_animals_recruit=True)
    has(best, survival=0.73345, recruitment=0.32258, detection=0.89370)


def test_capsids():
    best = best_of("capsids", 10648.0312, 10676.2422)
    has(best, survival=0.78366, detection=0.25761)
    has(best.abundance().sel(season=[1, 7, 13]), super_population=2036.44, expected_abundance=[209.62, 872.48, 427.65])


@pytest.mark.parametrize(
    ("away", "deviance", "aicc", "rates", "numbers"),
    [
        ({}, 15729.3235, 15733.3255, {"survival": 0.81013, "detection": 0.55766}, [1111.48, 361.79]),
        (RANDOM, 15425.1543, 15431.1584, {"survival": 0.83127, "emigration": 0.13335}, [1058.54, 344.56]),
        (MARKOV, 15425.1240, 15433.1308, {"emigration": 0.13331, "returning": 0.87550}, [1058.53, 344.55]),
    ],
)
def test_marks_robust_design(away, deviance, aicc, rates, numbers):
    best = best_of("robust", deviance, aicc, form="kendall", **away)
    has(best, **rates)
    has(best.abundance().sel(season=[1, 5]), abundance=numbers)


@pytest.mark.parametrize(
    ("settings", "deviance", "aicc", "numbers"),
    [
        ({}, 5700.8283, 5760.2192, [113.17, 139.16, 198.86, 219.44, 218.15]),
        (RANDOM, 5525.4109, 5586.8989, [113.17, 110.42, 192.95, 184.89, 179.24]),
        ({"emigration": "season"}, 5498.4458, 5566.2453, [113.17, 108.15, 193.16, 194.82, 161.47]),
        (MARKOV, 5523.9328, 5587.5212, [113.17, 110.12, 192.98, 184.78, 178.70]),
        (MARKOV | {"form": "jolly_seber"}, 6412.3452, 6484.3693, [113.17, 114.18, 191.95, 178.40, 184.80]),
    ],
)
def test_dolphins(settings, deviance, aicc, numbers):
    best = best_of("dolphins", deviance, aicc, **{"form": "kendall", "detection": "0 + season:visit"} | settings)
    has(best.abundance(), abundance=numbers)
