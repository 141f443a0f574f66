"""An m-array alone gives what its whole histories give. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from studies import entries, quick_fit

import resight as rs

SETTINGS = {"survival": "sex + C(age > 3)", "detection": "season + seen_before"}


def histories():
    design = entries()
    design = design.replace(
        animals=design.animals.query("first_season != 2004"),
        sightings=design.sightings.query("season != 2004"),
        seasons=design.seasons.query("season != 2004"),
    )
    return rs.MultistateModel(design).simulate({"survival": 0.75, "detection": 0.5}, seed=1)


def m_array_of(study):
    rows = study.sightings.merge(study.animals).rename(columns={"season": "last_seen"})
    rows = rows.assign(
        next_seen=rows.groupby("animal")["last_seen"].shift(-1), age=rows["last_seen"] - rows["birth_season"]
    )
    cells = rows.groupby(["last_seen", "next_seen", "sex", "age"], dropna=False).size().reset_index(name="count")
    none = cells.drop_duplicates(["last_seen", "sex", "age"]).assign(next_seen=np.nan, count=0)
    return pd.concat([cells, none]).drop_duplicates(["last_seen", "next_seen", "sex", "age"])


@pytest.fixture(scope="module")
def alone():
    return rs.Study(m_array=m_array_of(histories()), simulated=True)


def test_the_maximum_is_that_of_the_histories(alone):
    ours, theirs = (rs.MultistateModel(study, **SETTINGS).maximize() for study in (alone, histories()))
    assert (ours.minus2_log_likelihood, ours.aicc) == pytest.approx((theirs.minus2_log_likelihood, theirs.aicc))
    np.testing.assert_allclose(ours.predict("survival", age=[2, 5]), theirs.predict("survival", age=[2, 5]), atol=1e-5)


def test_a_simulated_m_array_has_the_chances_of_each_cell():
    cells = pd.DataFrame({"last_seen": 1, "next_seen": [2, 3, None], "count": [0, 0, 40_000]})
    made = rs.MultistateModel(rs.Study(m_array=cells)).simulate({"survival": 0.8, "detection": 0.5}, seed=0)
    assert made.simulated and made.animals is None
    np.testing.assert_allclose(made.m_array["count"] / 40_000, [0.4, 0.16, 0.44], atol=0.008)


def test_a_fit_is_checked_compared_saved_and_written(alone, tmp_path):
    fit = quick_fit(rs.load_model("cjs", alone), draws=100)
    assert fit.check(100).index.tolist() == ["deviance", "m_array"] and "whole histories are off" in repr(fit.model)
    assert fit.log_likelihood().sizes["release"] == alone.m_array["count"].sum()
    assert fit.to_arviz()["posterior_predictive"]["seasons_resighted"].max() == 1
    fit.save(tmp_path / "fit.nc")
    assert rs.load_fit(tmp_path).summary().equals(fit.summary())
    alone.write(tmp_path / "tables")
    assert rs.read_study(tmp_path / "tables") == alone == rs.read_study(tmp_path / "tables/m_array.csv")
    with pytest.raises(rs.InputError, match="no states"):
        fit.states()
    with pytest.raises(rs.InputError, match="an m-array has none"):
        rs.design_study(fit.model, {"survival": 0.7, "detection": 0.5}, 10, 5)


@pytest.mark.parametrize("formula", ["since_marking", "1 + (1 | animal)", "C(first_season)", "seen_before", "cohort"])
def test_what_needs_whole_histories_is_refused(alone, formula):
    with pytest.raises(rs.InputError, match="needs whole histories"):
        rs.MultistateModel(alone, survival=formula)


def test_an_m_array_must_account_for_every_release(alone):
    cells, never = alone.m_array, alone.m_array["next_seen"].isna()
    for table, words in [
        (cells[~never], "empty next_seen"),
        (cells[~(never & (cells["last_seen"] == 2002))], "last seen in 2002"),
        (cells.assign(age="aged " + cells["age"].astype(str)), "whole years"),
    ]:
        with pytest.raises(rs.InputError, match=words):
            rs.MultistateModel(rs.Study(m_array=table))
    with pytest.raises(rs.InputError, match="never seen again"):
        rs.load_model("penguin_a", rs.example("penguins").replace(m_array=cells))
