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
