"""Hidden classes and misread states in other people's data, each from a model file in `tests/models`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from references import shared

import resight as rs

MODELS = Path(__file__).parents[2] / "models"


def best_of(model, file, deviance, aicc, n, **reading):
    best = rs.load_model(MODELS / f"{model}.toml", rs.read_study(shared(f"data/{file}"), **reading)).maximize()
    assert (best.minus2_log_likelihood, best.aicc) == pytest.approx((deviance, aicc), abs=1e-3)
    assert best.sample_size == n
    return best


def has(best, **estimates):
    for rate, expected in estimates.items():
        np.testing.assert_allclose(best.predict(rate), expected, atol=2e-5)


def test_each_simulated_sea_lion():
    folder = shared("data/simulated_sea_lions/hidden")
    settings = {"survival": "0 + age_class:state", "age_classes": [0, 1], "detection": "0 + state:quality"}
    settings |= {"misclassification": "1", "factors": {"quality": {"levels": ["low", "high"]}}}
    model = rs.BreedingModel(rs.read_study(folder), first_breeding_age=4, independent_tags=True, **settings)
    found = model.log_likelihood(
        {
            "survival": {"0, nonbreeder": 0.6, "1+, nonbreeder": 0.86, "1+, breeder": 0.93},
            "breeding": {"nonbreeder": 0.3, "breeder": 0.7},
            "tag_loss": 0.08,
            "initial_quality": {"high": 0.6},
            "detection": {"nonbreeder, low": 0.15, "nonbreeder, high": 0.6, "breeder, low": 0.45, "breeder, high": 0.9},
            "misclassification": 0.4,
        }
    )
    expected = pd.read_csv(folder / "log_likelihood_at_truth.csv", index_col="animal")["log_likelihood"]
    np.testing.assert_allclose(found.sel(animal=expected.index.tolist()), expected, atol=1e-8, rtol=0)


def test_classes_of_detection():
    best = best_of("detection_classes", "mixtures/detection.txt", 472.3723, 480.5343, 252)
    has(best, survival=0.803112, detection=[0.051185, 0.611930], initial_class=[0.583891, 0.416109])
    has(best, mean_detection=0.051185 * 0.583891 + 0.611930 * 0.416109)


def test_one_class_fails_the_checks_that_name_a_mixture():
    best = rs.MultistateModel(rs.read_study(shared("data/mixtures/detection.txt"))).maximize()
    assert best.minus2_log_likelihood == pytest.approx(490.8859, abs=1e-3)
    assert not best.check().loc["transience", "passed"]


def test_classes_of_survival():
    best = best_of("survival_classes", "mixtures/survival.inp", 5578.7027, 5586.721, 2230)
    has(best, survival=[0.519899, 0.875368], detection=0.507102, initial_class=[0.748533, 0.251467])


def test_dolphins_with_two_states():
    merged = {"1": "nonbreeder", "2": "breeder", "3": "breeder"}
    best = best_of("dolphins_two_states", "dolphins/dolphins.csv", 2044.0800, 2058.2569, 641, states=merged)
    has(best, survival=0.964773, detection=[0.505444, 0.860906], breeding=[0.277424, 0.750506])
    has(best, misclassification=0.323762, initial_state=[0.480563, 0.519437])


def test_dolphins_with_five_states():
    best = best_of("dolphins_five_states", "dolphins/dolphins.csv", 2387.5606, 2414.1411, 641)
    has(best, survival=0.962357, detection=[0.628176, 0.801060])
    moves, read = best.predict("transition").values, best.predict("misclassification").values
    found = [read[1, 1], read[2, 2], read[4, 2], moves[1, 2], moves[2, 3], moves[3, 4], moves[0, 1], moves[4, 1]]
    expected = [0.580306, 0.805991, 0.805991, 0.652983, 0.652983, 0.453282, 0.324174, 0.700339]
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_orchids():
    best = best_of("orchids", "orchids/orchids.txt", 2144.2697, 2158.3427, 1541)
    moves = [[0.83059, 0.15208, 0.01733], [0.18160, 0.80814, 0.01026], [0.58537, 0.15610, 0.25854]]
    has(best, survival=0.951423, transition=moves)
