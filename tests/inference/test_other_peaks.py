"""Maxima and limits where the likelihood has several peaks, against likelihoods written by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from studies import quietly

import resight as rs

DEVIANCE_AT_LIMIT = stats.chi2.ppf(0.95, 1)


def simulate_robust_design(seed):
    """Return captures (season, visit, animal), of animals that are sometimes away."""
    rng = np.random.default_rng(seed)
    is_alive = np.ones(60, bool)
    is_away = np.zeros(60, bool)
    caught = []
    for _ in range(6):
        caught.append([is_alive & ~is_away & (rng.random(60) < 0.4) for _ in range(2)])
        is_alive = is_alive & (rng.random(60) < 0.9)
        is_away = rng.random(60) < np.where(is_away, 0.6, 0.15)
    return np.array(caught)


def robust_deviance(caught, slope, others):
    """−2 log L of Kendall's model, given first seasons, with random emigration and a trend in survival."""
    emigration, detection = special.expit(others[1:])
    survival = special.expit(others[0] + slope * (np.arange(5) - 2))
    counts = caught.sum(axis=1)[:, caught.any(axis=(0, 1))]
    of_visits = detection**counts * (1 - detection) ** (2 - counts)
    first = (counts > 0).argmax(axis=0)
    here, away, dead = np.zeros((3, counts.shape[1]))
    for season in range(6):
        if season > 0:
            lives = survival[season - 1]
            is_unseen = counts[season] == 0
            dead = (dead + (here + away) * (1 - lives)) * is_unseen
            alive = (here + away) * lives
            here = alive * (1 - emigration) * of_visits[season]
            away = alive * emigration * is_unseen
        here = np.where(first == season, of_visits[season] / (1 - (1 - detection) ** 2), here)
    return -2 * np.log(here + away + dead + 1e-300).sum()


def test_the_maximum_is_the_higher_of_two_peaks_and_its_limits_take_in_the_other():
    """On this simulated study, most searches end at a gentle trend, but a steep one fits better."""
    caught = simulate_robust_design(67)
    season, visit, animal = np.nonzero(caught)
    study = rs.Study(
        visits=pd.DataFrame({"season": np.repeat(range(6), 2), "visit": [1, 2] * 6}),
        captures=pd.DataFrame({"animal": animal, "season": season, "visit": visit + 1}),
        simulated=True,
    )
    best = quietly(rs.load_model("robust_design", study, survival="trend", detection="1").maximize)

    def least_deviance(slope):
        starts = [[2 + multiple * abs(slope), -1, 0] for multiple in (0, 1, 2)]
        return min(optimize.minimize(lambda x: robust_deviance(caught, slope, x), x).fun for x in starts)

    gentle, between, steep = [least_deviance(slope) for slope in (-0.27, 1, 12)]
    assert steep < gentle < between
    assert best.minus2_log_likelihood == pytest.approx(steep, abs=2e-3)

    row = best.summary().loc["survival_trend"]
    assert row["lower"] < -0.27 and row["upper"] == np.inf
    assert least_deviance(row["lower"]) - steep == pytest.approx(DEVIANCE_AT_LIMIT, abs=0.01)


def test_a_hidden_class_that_may_be_empty_has_no_limit_on_its_own_side():
    rng = np.random.default_rng(0)
    is_seen = (rng.random((200, 7)) < 0.95).cumprod(axis=1) * (rng.random((200, 7)) < 0.85)
    study = rs.read_study(pd.DataFrame({"ch": ["1" + "".join(map(str, row)) for row in is_seen]}))
    two_classes = quietly(rs.load_model("mixture", study).maximize)

    # One class fits nearly as well, so the other may hold nobody, and then its detection is anything.
    one_class = rs.MultistateModel(study).maximize()
    assert one_class.minus2_log_likelihood - two_classes.minus2_log_likelihood < DEVIANCE_AT_LIMIT
    summary = two_classes.summary()
    assert summary.loc["detection[quality=low]", "lower"] == pytest.approx(0, abs=1e-3)
    assert summary.loc["detection[quality=high]", "upper"] == pytest.approx(1, abs=1e-3)


def simulate_with_weights(seed):
    """Return sightings (animal, season) after a common first season, and each animal's centred weight."""
    rng = np.random.default_rng(seed)
    weight = rng.normal(size=25)
    weight -= weight.mean()
    is_alive = (rng.random((25, 4)) < special.expit(1.5 + weight)[:, None]).cumprod(axis=1)
    return is_alive * (rng.random((25, 4)) < special.expit(-0.3 - weight)[:, None]), weight


def weighted_maximum(is_seen, weight):
    histories = ["1" + "".join(map(str, row)) for row in is_seen]
    study = rs.read_study(pd.DataFrame({"ch": histories, "weight": weight}))
    return quietly(rs.MultistateModel(study, survival="weight", detection="weight").maximize)


def weighted_deviance(is_seen, survival, detection):
    """−2 log L of the CJS model in which each animal has its own two rates."""
    alive, dead = np.ones(len(is_seen)), np.zeros(len(is_seen))
    for seen in is_seen.T:
        dead = (dead + alive * (1 - survival)) * (1 - seen)
        alive = alive * survival * np.where(seen, detection, 1 - detection)
    return -2 * np.log(alive + dead + 1e-300).sum()


@pytest.mark.parametrize("seed", [53, 76, 2453])
def test_a_slope_has_no_upper_limit_if_a_threshold_in_its_covariate_fits(seed):
    """On these simulated studies, the few lightest animals are never seen again."""
    is_seen, weight = simulate_with_weights(seed)
    best = weighted_maximum(is_seen, weight)
    survives = weight >= weight[is_seen.any(axis=1)].min()

    def deviance(coefficients):
        survival = np.where(weight == weight[survives].min(), special.expit(coefficients[2]), survives)
        return weighted_deviance(is_seen, survival, special.expit(coefficients[0] + coefficients[1] * weight))

    assert optimize.minimize(deviance, [0, 0, 0]).fun - best.minus2_log_likelihood < DEVIANCE_AT_LIMIT
    assert best.summary().loc["survival_weight", "upper"] == np.inf


def test_a_threshold_in_survival_widens_the_interval_of_the_slope_in_detection():
    is_seen, weight = simulate_with_weights(44)
    best = weighted_maximum(is_seen, weight)
    summary = best.summary()
    upper = summary.loc["detection_weight", "upper"]

    def deviance(coefficients):
        survival = special.expit(coefficients[0] + coefficients[1] * weight)
        return weighted_deviance(is_seen, survival, special.expit(coefficients[2] + upper * weight))

    starts = [[2, 0, 0], [30, -30, 0], [30, 30, 0], [60, -30, 0], [60, 30, 0]]
    least = min(optimize.minimize(deviance, start).fun for start in starts)
    assert least - best.minus2_log_likelihood == pytest.approx(DEVIANCE_AT_LIMIT, abs=0.01)
    assert "survival[weight=0]" in summary.index  # A centred covariate's mean is not shown as 1e-17.
