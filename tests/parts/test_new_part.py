"""A part from outside the package (tests/support/calls.py) works with every feature."""

import calls
import numpy as np
import pandas as pd
import pytest
from calls import CallModel
from scipy import stats
from studies import entries, quietly

import resight as rs
from resight.model.descriptions.description import Description
from resight.model.descriptions.predictive_checks import Statistic

TRUTH = {"survival": 0.8, "detection": 0.5, "transition": {("A", "B"): 0.3, ("B", "A"): 0.2}}
CALLING = {"A": 1.0, "B": 6.0}


@pytest.fixture(scope="module")
def study():
    design = entries(150, 6, status=["A", "B"])
    design = design.replace(sightings=design.sightings.assign(calls=0))
    return CallModel(design).simulate(TRUTH | {"calling": CALLING}, seed=0)


def test_it_multiplies_the_likelihood_by_its_own_probability(study):
    later = study.sightings.merge(study.animals).query("season > first_season")
    own = stats.poisson.logpmf(later["calls"], later["status"].map(CALLING)).sum()
    without = rs.MultistateModel(study).log_likelihood(TRUTH).sum()
    assert CallModel(study).log_likelihood(TRUTH | {"calling": CALLING}).sum() == pytest.approx(without + own)


def test_it_is_simulated_and_maximised(study):
    means = study.sightings.merge(study.animals).query("season > first_season").groupby("status")["calls"].mean()
    np.testing.assert_allclose(means, list(CALLING.values()), rtol=0.15)
    np.testing.assert_allclose(CallModel(study).maximize().predict("calling"), means, rtol=1e-5)


def test_it_is_fitted_checked_and_described(study, tmp_path):
    fit = CallModel(study, calling="0 + state + trend").fit(1, draws=500, progress=False)
    low, high = fit.predict("calling", state="B", season=2003).quantile([0.001, 0.999])
    assert low < CALLING["B"] < high and fit.check().loc["calls", "passed"]
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for words in ["that was seen were Poisson", "Calling was modelled on the log scale", "Calling by season"]:
        assert words in page


def test_its_check_can_fail(study):
    excitable = np.random.default_rng(0).integers(0, 2, len(study.sightings)) * 2
    best = CallModel(study.replace(sightings=study.sightings.assign(calls=study.sightings["calls"] * excitable)))
    assert best.maximize().check().loc["calls", "advice"] == "Add covariates to calling."


def test_it_informs_the_states_that_were_not_written_down(study):
    hidden = study.sightings.merge(study.animals).eval("season > first_season") & (study.sightings.index % 3 == 0)
    blanked = study.replace(sightings=study.sightings.assign(status=study.sightings["status"].mask(hidden)))
    where = {name: study.sightings.loc[hidden, name].to_xarray() for name in ("animal", "season")}

    def share_right(family):
        likeliest = family(blanked).maximize().states()["likeliest"].sel(where)
        return np.mean(likeliest.values == study.sightings.loc[hidden, "status"])

    assert share_right(CallModel) > 0.92 > 0.85 > share_right(rs.MultistateModel)


def test_it_takes_part_in_a_design_study(study):
    found = quietly(
        lambda: rs.design_study(
            CallModel(study),
            TRUTH | {"calling": CALLING},
            100,
            5,
            replicates=3,
            only="calling",
            cores=1,
            progress=False,
        )
    )
    pd.testing.assert_series_equal(found.estimates["estimate"], found.estimates["truth"], check_names=False, rtol=0.3)


def test_a_replicate_that_lacks_its_measure_does_not_hide_a_failing_check(study, monkeypatch):
    measures = iter([50.0, np.nan, *np.linspace(0, 1, 299)])  # the data's, and then each replicate's
    check = Statistic("Anything", "Some advice.", lambda histories: next(measures))
    monkeypatch.setattr(calls.Calls, "describe", lambda part: Description(checks={"mine": check}))
    assert CallModel(study).maximize().check().loc["mine", "p_value"] == pytest.approx(1 / 300)


def test_fractions_are_never_cut_off_a_column(study, monkeypatch):
    with pytest.raises(ValueError, match="cannot hold fractions"):
        CallModel(study.replace(sightings=study.sightings.assign(calls=0.5)))
    monkeypatch.setattr(calls.Calls, "draw", lambda part, given, drawn, time, rng: {"calls": drawn["seen"] * 0.5})
    with pytest.raises(ValueError, match="cannot hold fractions"):
        CallModel(study).simulate(TRUTH | {"calling": CALLING})
