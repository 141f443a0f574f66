"""Deaths in other people's data: the maxima of program MARK and of an independent forward algorithm."""

import numpy as np
import pandas as pd
import pytest
from references import shared
from studies import quick_fit, quietly

import resight as rs

YOUNG = {"variables": {"young": "group == 'Young' & since_marking == 0"}}


def read(file, **settings):
    return rs.read_study(shared(f"data/{file}"), **settings)


def matches(best, deviance, aicc, n, **estimates):
    assert (best.minus2_log_likelihood, best.aicc) == pytest.approx((deviance, aicc), abs=1e-3)
    assert best.sample_size == n
    for rate, expected in estimates.items():
        np.testing.assert_allclose(best.predict(rate), expected, atol=2e-5)


def test_each_simulated_sea_lion():
    folder = shared("data/simulated_sea_lions/bycatch")
    settings = {"survival": "0 + age_class:state", "age_classes": [0, 1], "reporting": "0 + cause", "fidelity": "1"}
    model = rs.BreedingModel(rs.read_study(folder), first_breeding_age=4, independent_tags=True, **settings)
    found = model.log_likelihood(
        {
            "survival": {"0, nonbreeder": 0.6, "1+, nonbreeder": 0.86, "1+, breeder": 0.93},
            "breeding": {"nonbreeder": 0.3, "breeder": 0.7},
            "tag_loss": 0.08,
            "fidelity": 0.95,
            "cause": {"bycatch": 0.25, "other": 0.75},
            "reporting": {"bycatch": 0.5, "other": 0.08},
            "detection": {"nonbreeder": 0.4, "breeder": 0.8},
        }
    )
    expected = pd.read_csv(folder / "log_likelihood_at_truth.csv", index_col="animal")["log_likelihood"]
    np.testing.assert_allclose(found.sel(animal=expected.index.tolist()), expected, atol=1e-8, rtol=0)


@pytest.fixture(scope="module")
def mallards():
    return read("mallards/mallards.inp", groups=["Adult", "Young"])


def test_adult_mallards(mallards):
    for adults in (mallards.select(group="Adult"), read("formats/brownadt.inp")):
        best = rs.load_model("recoveries", adults).maximize()
        matches(best, 8658.2386, 8662.2403, 6835, survival=0.634458, reporting=0.191055, recovery=0.365542 * 0.191055)
    best = rs.load_model("recoveries", adults, reporting="season").maximize()
    matches(best, 8635.1609, 8655.1931, 6835, survival=0.638435)
    np.testing.assert_allclose(best.predict("reporting", season=[1, 9]), [0.118373, 0.155874], atol=2e-5)


def test_all_mallards(mallards):
    pairs = read("mallards/mallards.txt", layout="live_dead", columns={"group": "ReleaseAge"})
    for study in (mallards, pairs):
        best = rs.load_model("recoveries", study, survival="young", reporting="young", **YOUNG).maximize()
        matches(best, 20755.7279, 20763.7304, 15576, survival=[0.649363, 0.536576], reporting=[0.194156, 0.222179])
    every = "0 + C(young):season"
    best = quietly(rs.load_model("recoveries", mallards, survival=every, reporting=every, **YOUNG).maximize)
    matches(best, 20650.4010, 20718.5541, 15576)
    np.testing.assert_allclose(best.predict("survival", season=1), [0.579062, 0.473790], atol=2e-5)
    np.testing.assert_allclose(best.predict("reporting", season=1), [0.102842, 0.163962], atol=2e-5)
    assert best.summary().query("note == 'confounded'").index.str.endswith(", 9]").all()


def test_birds_ringed_only_as_young_confound_reporting_by_age(mallards):
    young = mallards.select(group="Young")
    best = quietly(rs.load_model("recoveries", young, survival="young", reporting="young", **YOUNG).maximize)
    assert "confounded" in best.diagnose()[0] and "reporting[young=1]" in best.diagnose()[0]
    notes = best.summary()["note"]
    assert notes["survival[young=1]"] == "confounded" and notes["survival[young=0]"] == ""
    assert rs.load_model("recoveries", young, survival="young", **YOUNG).maximize().diagnose() == []


def test_arkansas_geese_as_in_mark():
    best = rs.load_model("live_dead", read("arkansas_geese/geese.inp", layout="live_dead")).maximize()
    matches(best, 25763.519, 25771.5214, 17362, survival=0.740050, detection=0.001991, reporting=0.201654, fidelity=1)
    errors = best.summary()["se"][["survival", "detection", "reporting"]]
    np.testing.assert_allclose(errors, [0.006235, 0.000240, 0.003793], atol=2e-6)


@pytest.mark.parametrize("settings", [{"layout": "live_dead"}, {}])
def test_geese_that_die_twice_are_refused_by_row(settings):
    path = shared("data/arkansas_geese/two_deaths.inp")
    with pytest.raises(rs.StudyError, match="Two deaths") as caught:
        quietly(rs.read_study, path, **settings)
    lines = [line.strip(" ;").split() for line in path.read_text().splitlines()]
    twice = {row: int(count) for row, (history, count) in enumerate(lines, 1) if history[1::2].count("1") > 1}
    assert caught.value.faults["row"].tolist() == list(twice) and sum(twice.values()) == 1959


def test_storks():
    storks = read("storks/storks.csv", dead="2")
    rates = {"survival": 0.810724, "fidelity": 0.930027, "reporting": 0.043831, "detection": 0.541995}
    matches(rs.load_model("live_dead", storks).maximize(), 3369.9600, 3377.9900, 1338, **rates)
    best = rs.load_model("live_dead", storks, detection="season").maximize()
    matches(best, 3318.1285, 3354.6471, 1338, survival=0.801195, fidelity=0.930901, reporting=0.042163)
    assert best.predict("detection", season=2001) == pytest.approx(0.660077, abs=2e-5)

    model = rs.load_model("live_dead", storks, detection="0 + season", survival="1 + (1 | season)")
    means = quick_fit(model).summary()["mean"]
    jags = {"survival": (0.793, 0.047), "fidelity": (0.907, 0.049), "reporting": (0.043, 0.011)}
    for label, (mean, sd) in (jags | {"detection[2001]": (0.720, 0.071)}).items():
        assert means[label] == pytest.approx(mean, abs=sd)


def test_shelducks():
    detection = {"fixed": [{"season": 6, "value": 0}]}
    study = read("shelducks/shelducks.csv", layout="live_dead")
    best = rs.MultistateModel(study, detection=detection, reporting="0 + state").maximize()
    moves = [[0.98747, 0.00672, 0.00581], [0.04279, 0.92029, 0.03692], [0.01267, 0.04199, 0.94534]]
    rates = {"survival": [0.563230, 0.501518, 0.555327], "reporting": [0.105129, 0.137384, 0.084528]}
    matches(best, 14581.3988, 14611.4592, 7969, transition=moves, **rates)


def roe_deer(**settings):
    ages = {"assumed_entry_age": 0, "age_classes": [0, 1, 8], "survival": "0 + age_class"}
    cause = {"formula": "0 + age_class", "age_classes": [0, 1]}
    return rs.load_model("cjs", read("roe_deer/roedeer.inp", dead={"2": "human"}), cause=cause, **ages, **settings)


@pytest.mark.parametrize("reported", [1, 0.5])
def test_roe_deer(reported):
    best = roe_deer(reporting={"fixed": [{"cause": "human", "value": reported}]}).maximize()
    matches(best, 3393.5067, 3405.5800, 1154, survival=[0.464370, 0.896119, 0.720960], detection=0.439496)
    shares = np.array([0.063799, 0.115985, 0.115985]) / reported
    np.testing.assert_allclose(best.predict("cause", cause="human"), shares[:2], atol=2e-5)
    np.testing.assert_allclose(
        best.predict("mortality", cause="human"), shares * [0.53563, 0.103881, 0.27904], atol=2e-5
    )


def test_the_roe_deers_share_and_reporting_are_confounded():
    for result in (quietly(roe_deer().maximize), quick_fit(roe_deer())):
        [message] = [one for one in result.diagnose() if "confounded" in one]
        assert "cause[0, human]" in message and "reporting" in message and "survival" not in message


def test_black_ducks():
    ducks = read("black_ducks/blckduck.inp", layout="known_fate", covariates=["adult", "weight", "wing", "condition"])
    matches(rs.load_model("known_fate", ducks).maximize(), 134.1439, 136.1581, 284, survival=266 / 284)
    for covariate, deviance, aicc, slope in [
        ("condition", 132.5408, 136.5835, 0.9746),
        ("wing", 134.1435, 138.1862, -0.0075),
    ]:
        best = rs.load_model("known_fate", ducks, survival=covariate).maximize()
        matches(best, deviance, aicc, 284)
        assert best.parameters[f"survival_{covariate}"].item() == pytest.approx(slope, abs=1e-4)


def test_m_arrays():
    dippers = rs.load_model("cjs", read("m_arrays/dippers")).maximize()
    matches(dippers, 666.8377, 670.8660, 426, survival=0.560243, detection=0.902584)
    shrikes = rs.MultistateModel(read("m_arrays/shrikes"), survival="0 + age_class", age_classes=[0, 1])
    matches(shrikes.maximize(), 4026.2838, 4032.2932, 2543, survival=[0.303604, 0.542237], detection=0.603849)
    summary = quick_fit(shrikes, draws=1000).summary()
    np.testing.assert_allclose(summary[["mean", "sd"]], [[0.304, 0.016], [0.542, 0.014], [0.603, 0.020]], atol=0.003)
