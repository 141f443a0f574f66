import numpy as np
import pandas as pd
import pytest
from inside import estimates_of, likelihood_of
from references import penguin_truth, shared, truth
from scipy import stats
from studies import quick_fit, quietly

import resight as rs
from resight.api.examples import penguin_parameters
from resight.api.model import spec_of
from resight.families.penguins.m_array import MArray, TaggingRates

TRUTH = penguin_parameters(np.random.default_rng(1))


def test_objective_terms_of_the_reference_study():
    model = rs.load_model("penguin_a", rs.read_study(shared("reference/penguins")))
    assert model.objective_terms(penguin_truth()) == pytest.approx(truth("penguins")["objective_terms"], abs=1e-6)
    adults = model.derived(penguin_truth() | {"dispersion": 4.9})["adult_females"]
    np.testing.assert_allclose(adults, list(truth("penguins")["adult_females"].values()), atol=1e-4)


def test_likelihoods_equal_scipy():
    cells = pd.DataFrame({"last_seen": [0, 0, 1], "next_seen": [1, 2, 2], "count": [20, 9, 6]})
    rates = TaggingRates(np.array([0.8, 0.7]), np.array([0.3, 0.4]), np.array([90.0])), np.array([3.0])
    poisson, multinomial = (MArray.from_table(cells, [], kind) for kind in ("poisson", "multinomial"))
    means = np.array([90 * 0.8 * 0.3, (90 * 0.8 - 20) * 0.7 * 0.4, 20 * 0.7 * 0.4])
    np.testing.assert_allclose(
        poisson.log_likelihood(poisson.counts, *rates), stats.nbinom.logpmf([20, 9, 6], means / 2, 1 / 3)
    )
    first = np.array([0.24, 0.8 * 0.7 * 0.28, 1 - 0.24 - 0.8 * 0.7 * 0.28])
    rows = (
        stats.dirichlet_multinomial(first * 87 / 2, 90),
        stats.dirichlet_multinomial(np.array([0.28, 0.72]) * 17 / 2, 20),
    )
    assert multinomial.log_likelihood(poisson.counts, *rates).sum() == pytest.approx(
        rows[0].logpmf([20, 9, 61]) + rows[1].logpmf([6, 14])
    )
    rng = np.random.default_rng(0)
    for one, variance in ((poisson, 21.6), (multinomial, 21.6 * 0.76)):
        assert np.var([one.simulate(rates[0], 3.0, rng)[0, 0] for _ in range(3000)]) == pytest.approx(
            3 * variance, rel=0.1
        )


@pytest.mark.parametrize(
    ("name", "settings", "cells"),
    [("penguin_a", {}, 36), ("penguin_b", {}, 29), ("penguin_a", {"m_array": "multinomial"}, 36)],
)
def test_maximum_is_a_fixed_point_of_the_papers_objective(name, settings, cells):
    model = rs.load_model(name, rs.example("penguins"), **settings)
    best = model.maximize()
    assert (
        sum(unit.startswith("m_array") for unit in likelihood_of(model).data.units) == cells
        and len(estimates_of(best)) == 50
    )
    assert spec_of(best.model).family.dispersion == pytest.approx(best.dispersion, rel=1e-4)
    # Of 17 parameters, T goes with the first survival and the last p with the last; model B loses the first p too.
    assert best.corrected_dispersion == pytest.approx(best.dispersion * cells / (cells - (15 if cells == 36 else 14)))
    assert best.predict("survival").max() <= np.exp(-0.02)
    assert (
        best.minus2_log_likelihood
        < -2 * best.model.log_likelihood({k: v for k, v in TRUTH.items() if k != "dispersion"}).sum()
    )


def test_fit_recovers_saves_and_reports(tmp_path, blank_images):
    fit = quick_fit(rs.load_model("penguin_a", rs.example("penguins")), draws=500)
    for season in range(2001, 2007):
        draws = fit.predict("survival", season=season)
        assert abs(draws.mean() - TRUTH["survival"][season]) < 3 * draws.std() < 3 * stats.beta(4, 1).std()
    fit.save(tmp_path / "fit.nc")
    loaded = rs.load_fit(tmp_path)
    assert loaded.check()["passed"].all()
    loaded.report(tmp_path / "report.html")
    assert "Robinson and Butterworth" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("few_replicates")
def test_counts_that_stray_fail_their_check():
    fit = quick_fit(rs.load_model("penguin_a", rs.example("penguins"), count_sd=0.03, survival="1"), draws=100)
    assert not fit.check(100).loc["adult_counts", "passed"]


def test_model_c_says_that_it_is_barely_identified():
    with pytest.warns(rs.ResightWarning, match="barely identify.*41 parameters for 40"):
        model = rs.load_model("penguin_c", rs.example("penguins"))
    assert "barely identify" in " ".join(quietly(model.maximize).diagnose())


def test_bad_counts_and_gaps():
    study = rs.example("penguins")
    counts = study.counts
    with pytest.raises(rs.InputError, match="adults is 0 in 1990"):
        rs.PenguinModel(study.replace(counts=counts.assign(adults=counts["adults"].mask(counts["season"] == 1990, 0))))
    with pytest.raises(rs.InputError, match="last seen in 2001 but next seen in 2000"):
        study.replace(m_array=study.m_array.rename(columns={"last_seen": "next_seen", "next_seen": "last_seen"}))
    whole, gapped = (
        rs.PenguinModel(one).log_likelihood(TRUTH)
        for one in (study, study.replace(counts=counts[counts["season"] != 1990]))
    )
    np.testing.assert_allclose(gapped, whole.drop_sel(observation=["adults 1990", "share 1990"]))
