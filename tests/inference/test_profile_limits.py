"""A maximum's limits on sparse studies, against likelihoods written by hand and searched on the probability scale."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from studies import quietly

import resight as rs
from resight.inference.mle import profile

FALL = stats.chi2.ppf(0.95, 1) / 2

# Simulated histories, each with the formula for detection. Survival depends on the season.
SPARSE = [
    ("1", "00010*7 00011*2 01000*5 00111*3 01100 00110*2 00100*2 01110"),
    ("season", "01100*2 00011 00010*2 00110 00100 11000 01011 10000 11100 00101"),
    ("season", "00100*2 10000*3 11000*2 01110 01111 00010*4 11010 00101 01000*2 10110 01100*2"),
]


def histories_of(text):
    histories = []
    for item in text.split():
        history, _, count = item.partition("*")
        histories += [history] * int(count or 1)
    return histories


def cjs_deviance(histories, survival, detection):
    """−2 log L. `survival[t]` leads from season t to the next, and `detection[t]` is in that next one."""
    never_again = np.ones(5)
    for t in range(3, -1, -1):
        never_again[t] = 1 - survival[t] + survival[t] * (1 - detection[t]) * never_again[t + 1]
    chances = []
    for history in histories:
        last = history.rindex("1")
        chances.append(never_again[last])
        for t in range(history.index("1"), last):
            chances.append(survival[t] * (detection[t] if history[t + 1] == "1" else 1 - detection[t]))
    return -2 * np.log(chances).sum()


def least_cjs_deviance(histories, detection, label, value):
    """The least −2 log L with one rate held at a value."""
    labels = [f"survival[{season}]" for season in range(1, 5)]
    labels += [f"detection[{season}]" for season in range(2, 6)] if detection == "season" else ["detection"]
    bounds = np.tile([1e-9, 1 - 1e-9], (len(labels), 1))
    bounds[labels.index(label)] = np.clip(value, 1e-9, 1 - 1e-9)

    def deviance(rates):
        return cjs_deviance(histories, rates[:4], np.broadcast_to(rates[4:], 4))

    starts = [np.clip(start, *bounds.T) for start in (0.4, 0.8)]
    return min(optimize.minimize(deviance, start, bounds=bounds, method="SLSQP", tol=1e-9).fun for start in starts)


@pytest.mark.parametrize(("detection", "text"), SPARSE, ids=range(len(SPARSE)))
def test_limits_beside_a_boundary_are_those_of_a_search_by_hand(detection, text):
    histories = histories_of(text)
    study = rs.read_study(pd.DataFrame({"ch": histories}))
    best = quietly(rs.MultistateModel(study, survival="season", detection=detection).maximize)
    default = best.summary(only=["survival[", "detection"]).query("note in ['', 'boundary']")
    profiled = best.summary("profile", only=list(default.index))
    assert "boundary" in default["note"].tolist()

    for label, row in default.iterrows():
        for side, bound in (("lower", 0), ("upper", 1)):
            limit = profiled.loc[label, side]
            fall = (least_cjs_deviance(histories, detection, label, limit) - best.minus2_log_likelihood) / 2
            assert fall < FALL if limit == bound else fall == pytest.approx(FALL, abs=2e-3)
            if row["note"] == "boundary":
                assert row[side] == pytest.approx(limit, abs=1e-3)
            else:
                on_link = special.logit(np.clip([row["estimate"], row[side], limit], 1e-6, 1 - 1e-6))
                assert abs(on_link[2] - on_link[0]) < 1.26 * abs(on_link[1] - on_link[0])

    table = best.table("survival").query("note in ['', 'boundary']")
    np.testing.assert_allclose(table[["lower", "upper"]], default.filter(like="survival", axis=0)[["lower", "upper"]])


def recoveries():
    """Three groups marked over three years, and in each one animal found dead within its first."""
    marked = {"big": [12, 11, 7], "middle": [3, 3, 6], "small": [0, 0, 2]}
    found_in = {"big": 0, "middle": 2, "small": 2}
    cohorts = [(group, year) for group in marked for year in range(3) for _ in range(marked[group][year])]
    animals = pd.DataFrame(cohorts, columns=["group", "first_season"]).reset_index(names="animal")
    sightings = animals[["animal", "first_season"]].rename(columns={"first_season": "season"})
    deaths = sightings.iloc[[cohorts.index(cohort) for cohort in found_in.items()]]
    study = rs.Study(animals, sightings, pd.DataFrame({"season": range(4)}), deaths=deaths, simulated=True)
    return study, marked, found_in


def test_the_maximum_is_not_the_boundary_onto_which_plain_searches_overshoot():
    study, marked, found_in = recoveries()
    survival = np.linspace(0, 1, 801)[:-1, None]
    reporting = np.linspace(0, 1, 801)[1:-1]
    by_reporting = 0
    for group, counts in marked.items():
        never_found = [count - (year == found_in[group]) for year, count in enumerate(counts)]
        log_likelihood = np.log((1 - survival) * reporting)
        for year, count in enumerate(never_found):
            log_likelihood = log_likelihood + count * np.log1p(-(1 - survival ** (3 - year)) * reporting)
        by_reporting = by_reporting + log_likelihood.max(axis=0)

    best = quietly(rs.load_model("recoveries", study, survival="group").maximize)
    assert best.minus2_log_likelihood == pytest.approx(-2 * by_reporting.max(), abs=1e-3)


def known_fates(deaths, unit):
    """Ten animals at each of some weights, over one interval."""
    weights = np.repeat(np.arange(len(deaths)) * unit, 10)
    dies = np.concatenate([np.arange(10) < count for count in deaths])
    animal = np.arange(len(weights))
    return rs.Study(
        pd.DataFrame({"animal": animal, "first_season": 1, "weight": weights}),
        pd.DataFrame({"animal": [*animal, *animal[~dies]], "season": [1] * len(animal) + [2] * (~dies).sum()}),
        pd.DataFrame({"season": [1, 2]}),
        deaths=pd.DataFrame({"animal": animal[dies], "season": 1}),
        simulated=True,
    )


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
def test_an_infinite_slope_has_the_finite_limit_of_its_profile_in_any_units(unit):
    deaths = np.array([4, 0, 0])

    def fall(slope):
        def deviance(intercept):
            return -stats.binom.logpmf(deaths, 10, special.expit(-intercept - slope * np.arange(3))).sum()

        return optimize.minimize_scalar(deviance).fun + stats.binom.logpmf(4, 10, 0.4)

    best = quietly(rs.load_model("known_fate", known_fates(deaths, unit), survival="weight").maximize)
    row = best.summary().loc["survival_weight"]
    assert (row["note"], row["upper"]) == ("boundary", np.inf)
    assert row["lower"] * unit == pytest.approx(optimize.brentq(lambda slope: fall(slope) - FALL, 0, 5), rel=2e-3)


def test_a_limit_that_no_search_finds_is_left_empty_with_a_warning(monkeypatch):
    monkeypatch.setattr(profile, "_MAX_RESUMPTIONS", 0)
    model = rs.load_model("known_fate", known_fates([4, 0], 1), survival="0 + C(weight)")
    with pytest.warns(rs.ResightWarning, match=r"profile likelihood of .*survival\[weight=1\].* could not be"):
        best = model.maximize()
    assert np.isnan(best.summary().loc["survival[weight=1]", "lower"])
    assert np.isnan(best.table("survival")["lower"].iloc[1])


def test_the_limits_of_a_hidden_class_do_not_leap_to_the_other_class():
    rng = np.random.default_rng(1)
    detection = np.repeat([0.15, 0.85], 150)[:, None]
    is_alive = (rng.random((300, 7)) < 0.9).cumprod(axis=1)
    is_seen = is_alive * (rng.random((300, 7)) < detection)
    study = rs.read_study(pd.DataFrame({"ch": ["1" + "".join(map(str, row)) for row in is_seen]}))
    limits = rs.load_model("mixture", study).maximize().summary("profile", only="detection")
    low, high = limits[["lower", "upper"]].to_numpy()
    assert 0.05 < low[0] < low[1] < 0.3 and 0.7 < high[0] < high[1] < 0.95
