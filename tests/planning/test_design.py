import numpy as np
import pandas as pd
import pytest
from inside import scenario_of
from scipy import stats
from studies import breeders, cjs, quietly

import resight as rs
from resight.planning import design_study as design
from resight.planning import scenarios

TRUTH = {"survival": 0.7, "detection": 0.5}


def small(**options):
    return rs.design_study(rs.MultistateModel(cjs()), TRUTH, [30, 60], 4, replicates=3, progress=False, **options)


@pytest.fixture(scope="module")
def serial():
    return small(cores=1)


def test_local_cores_give_the_serial_numbers(serial):
    pd.testing.assert_frame_equal(small().estimates, serial.estimates, check_exact=True)
    assert serial.plot("survival").axes[0].has_data()


@pytest.mark.filterwarnings("ignore")  # Dask's own, as it starts and stops
@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_numbers(serial):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        cluster.get_client() as client,
    ):
        pd.testing.assert_frame_equal(small(executor=client.get_executor()).table, serial.table, check_exact=True)


def test_an_interrupted_run_resumes_to_the_same_numbers(serial, tmp_path, monkeypatch):
    calls, refit = [], design._refit

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return refit(*arguments)

    monkeypatch.setattr(design, "_refit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        small(cores=1, store=tmp_path / "run")
    with open(tmp_path / "run", "a") as file:
        file.write('["cut sh')
    pd.testing.assert_frame_equal(small(cores=1, store=tmp_path / "run").table, serial.table, check_exact=True)
    assert len(calls) == 4 + 3
    with pytest.raises(rs.InputError, match="another run"):
        small(cores=1, store=tmp_path / "run", seed=1)


def test_failed_refits_are_counted_and_shown(monkeypatch):
    refit = design._refit
    monkeypatch.setattr(
        design, "_refit", lambda model, *rest: 1 / 0 if rest[-1][1] == 30 or rest[-1][-1] == 0 else refit(model, *rest)
    )
    with pytest.warns(rs.ResightWarning, match="4 of 6 refits failed.*ZeroDivisionError"):
        found = small(cores=1, only="survival")
    assert found.table["failed"].to_dict() == {(60, 4, 1.0, "survival"): 1, (30, 4, 1.0, "survival"): 3}


@pytest.mark.parametrize("dispersion", [1, 2.5, 4.9])
def test_groups_inflate_the_variance_as_asked(dispersion):
    sizes = scenarios.group_sizes(500, dispersion)
    assert sizes.sum() == 500 and (sizes**2).sum() / 500 == pytest.approx(dispersion, rel=0.02)


def test_closure_study_is_less_precise_when_over_dispersed():
    options = {
        "open_mortality": 0.4,
        "closed_mortality": 0.1,
        "resighting": 0.4,
        "year_sd": 0,
        "replicates": 6,
        "cores": 1,
        "progress": False,
    }
    rows = [
        quietly(rs.closure_study, 600, 7, overdispersion=d, **options).table.loc[(600, 7, 1, "survival_closed")]
        for d in (1, 4)
    ]
    assert rows[0]["power"] == 1 and rows[1]["width"] == pytest.approx(2 * rows[0]["width"], rel=0.25)


def test_closure_study_allows_for_the_years_own_variation():
    """With so many birds the years' scatter is nearly all the error, as in a t test of three years against three."""
    options = {"open_mortality": 0.3, "closed_mortality": 0.3, "resighting": 0.9, "overdispersion": 1}
    found = rs.closure_study(500, 7, **options, year_sd=0.5, replicates=12, cores=1, progress=False)
    row = found.table.loc[(500, 7, 1, "survival_closed")]
    mean_of_s = 0.94 * 0.5  # the mean of a sample's standard deviation, on 4 degrees of freedom
    width = 2 * stats.t.ppf(0.975, 4) * mean_of_s * np.sqrt(2 / 3)
    assert row["width"] == pytest.approx(width, abs=3 * row["width_mcse"]) and row["power"] <= 0.25
    assert not found.table["no_interval"].any()


def test_effort_and_other_families():
    rng = np.random.default_rng(0)
    assert scenario_of(rs.MultistateModel(cjs()), TRUTH, 10, 4, 2, 1, rng).truth["detection_state"] == pytest.approx(
        np.log(3)
    )
    truth = {"survival": 0.8, "breeding": 0.5, "tag_loss": 0.1, "detection": 0.1}
    found = rs.design_study(
        rs.BreedingModel(breeders(), independent_tags=True), truth, 100, 5, 2, replicates=2, cores=1, progress=False
    )
    assert (abs(found.table["bias"]) < 0.1).all() and len(found.table) == 7
    truth = {
        "survival": 0.8,
        "resighting": 0.2,
        "breeding_success_mean": 0.6,
        "initial_number": 500,
        "initial_decay": 0.2,
    }
    penguins = rs.PenguinModel(rs.example("penguins"), survival="1", resighting="1", residual_sd=0.2)
    found = rs.design_study(
        penguins,
        truth | {"breeding_success_residual": 0},
        3000,
        8,
        overdispersion=3,
        replicates=2,
        only="survival",
        cores=1,
        progress=False,
    )
    assert abs(found.table["bias"].item()) < 0.05
