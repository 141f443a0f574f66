"""What the public faces of a fit and a maximum add to the floors below."""

import numpy as np
import pandas as pd
import pytest
from studies import cjs, entries, quick_fit

import resight as rs
from resight.api.examples import PUPPING_PARAMETERS, pupping_design


@pytest.fixture(scope="module")
def in_conflict():
    """The tagged animals nearly replace themselves, while the counts of pups halve each season."""
    truth = {"survival": 0.8, "breeding": 0.5, "detection": 0.6}
    study = rs.BreedingModel(entries(status=["nonbreeder", "breeder"])).simulate(truth, seed=0)
    counts = pd.DataFrame({"season": range(2001, 2008), "pups": 6400 / 2 ** np.arange(7)})
    return quick_fit(rs.PupCountModel(study.replace(counts=counts)))


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr("nutpie.sample", lambda *_, **__: pytest.fail("It sampled."))


def test_a_conflict_is_found_once_and_saved_with_the_fit(in_conflict, no_sampling, tmp_path):
    in_conflict.save(tmp_path / "fit.nc")
    for fit in (in_conflict, rs.load_fit(tmp_path)):
        assert "disagree" in repr(fit) and "disagree" in fit._repr_html_() and "disagree" in " ".join(fit.diagnose())


def test_printing_never_looks_for_a_conflict_but_says_so(in_conflict, no_sampling):
    fit = rs.Fit(in_conflict.model, in_conflict.idata)
    assert "not yet checked" in repr(fit) and "not yet checked" in fit._repr_html_()


def test_diagnose_looks_for_it(in_conflict):
    fit = rs.Fit(in_conflict.model, in_conflict.idata)
    assert "disagree" in " ".join(fit.diagnose()) and "not yet checked" not in repr(fit)


def test_other_draws_are_used_by_every_method():
    fit = quick_fit(rs.MultistateModel(cjs()))
    fit.summary()
    fit.idata = fit.idata.isel(draw=slice(100))
    assert fit.predict("survival").shape == (2, 100)
    assert fit.summary().loc["survival", "mean"] == pytest.approx(fit.predict("survival").mean())


def test_a_rate_without_variables_is_predicted_as_one_number():
    best = rs.MultistateModel(cjs(), survival="1").maximize()
    assert best.predict("survival").item() == pytest.approx(best.summary().loc["survival", "estimate"])


def test_a_result_in_place_of_its_model_is_named():
    with pytest.raises(rs.InputError, match="calibrate needs a model, not Maximum"):
        rs.calibrate(rs.MultistateModel(cjs()).maximize())


@pytest.mark.filterwarnings("ignore::resight.ResightWarning")  # the study is small
def test_a_figure_that_a_model_cannot_offer_is_left_out_of_its_report_and_refused_in_an_overlay(tmp_path, blank_images):
    study = rs.PuppingModel(pupping_design(0.15)).simulate(PUPPING_PARAMETERS, seed=0)
    plain = rs.CriterionModel(study, pupping="0 + state").maximize()
    by_past = rs.CriterionModel(study, pupping="0 + state + since_marking").maximize()
    by_past.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "cannot carry since_marking" in page and "Pupping rate</figcaption>" not in page
    with pytest.raises(rs.InputError, match="'by past' has no figure called pupping_rate"):
        rs.plot({"plain": plain, "by past": by_past}, "pupping_rate")


def test_compare_takes_a_count_of_parameters_that_the_user_adjusted():
    plain, adjusted = (rs.MultistateModel(cjs()).maximize() for _ in range(2))
    adjusted.parameter_count += 3
    row, n = rs.compare({"plain": plain, "adjusted": adjusted}).loc["adjusted"], plain.sample_size
    assert row["parameters"] == 5 and row["delta"] == pytest.approx(2 * 5 * n / (n - 6) - 2 * 2 * n / (n - 3))
