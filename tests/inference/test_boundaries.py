"""Three things that a maximum keeps apart: confounding, an estimate on a boundary, and data that say nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from studies import cjs, quietly

import resight as rs

FALL = stats.chi2.ppf(0.95, 1) / 2


def histories(counts, **options):
    return rs.read_study(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}), **options)


def known_fates(deaths, animals=30):
    """So many `deaths` in each interval, and every survivor seen."""
    last = np.repeat(np.arange(len(deaths) + 1), [*deaths, animals - sum(deaths)])
    animal, season = np.nonzero(np.arange(len(deaths) + 1) <= last[:, None])
    return rs.Study(
        pd.DataFrame({"animal": range(animals), "first_season": 1}),
        pd.DataFrame({"animal": animal, "season": 1 + season}),
        pd.DataFrame({"season": range(1, len(deaths) + 2)}),
        deaths=pd.DataFrame({"animal": range(sum(deaths)), "season": 1 + last[: sum(deaths)]}),
        simulated=True,
    )


@pytest.mark.parametrize("formula", ["season", "0 + season"])
def test_sparse_known_fates_give_binomial_shares_greenwoods_error_and_exact_profiles(formula):
    deaths = np.array([0, 2, 0, 0, 1, 0, 0, 0, 3, 0, 0, 0] * 2)
    at_risk = 30 - np.append(0, deaths.cumsum()[:-1])
    best = rs.load_model("known_fate", known_fates(deaths), survival=formula).maximize()
    table = best.table("survival")
    assert best.parameter_count == 24
    np.testing.assert_allclose(table["estimate"], 1 - deaths / at_risk, atol=1e-5)
    assert table["note"].tolist() == np.where(deaths == 0, "boundary", "").tolist()
    np.testing.assert_allclose(table["lower"][deaths == 0], np.exp(-FALL / at_risk[deaths == 0]), atol=0.003)
    assert best.summary().loc["study_survival", "se"] == pytest.approx(np.sqrt(0.6 * 0.4 / 30), rel=1e-3)


def test_a_boundary_has_the_interval_of_a_profile_over_the_other_rates():
    # Every animal is seen in the last season. With survival s and detection p, by hand:
    def log_likelihood(s, p):
        return 40 * np.log(s) + 32 * np.log(p) + 8 * np.log(1 - p)

    def fall(s):
        return log_likelihood(1, 0.8) - log_likelihood(s, 0.8) - FALL

    row = rs.MultistateModel(histories({"111": 12, "101": 8})).maximize().summary().loc["survival"]
    assert (row["note"], round(row["estimate"], 5), round(row["upper"], 5)) == ("boundary", 1, 1)
    assert np.isnan(row["se"]) and row["lower"] == pytest.approx(optimize.brentq(fall, 0.5, 1), abs=0.002)


def test_the_quick_profile_is_the_thorough_one():
    counts = {"111111": 9, "101111": 4, "011011": 5, "001101": 6, "000111": 7, "110000": 3, "000110": 2, "010011": 3}
    best = rs.MultistateModel(histories(counts), survival="season").maximize()
    quick = best.summary(only="survival[").query("note == 'boundary'")
    thorough = best.summary("profile", only="survival[").loc[quick.index]
    assert len(quick) > 1
    np.testing.assert_allclose(quick["lower"], thorough["lower"], atol=0.004)


def test_moves_that_never_occurred_leave_the_error_of_survival_alone():
    counts = {"AAAA": 5, "BB0B": 4, "CC00": 6, "D0DD": 3, "AB00": 1, "0DD0": 5, "0CCD": 1, "E000": 4, "0EEE": 2}
    by_pair, pooled = (
        rs.MultistateModel(histories(counts), survival="1", detection="1", transition=formula).maximize()
        for formula in ("0 + state:to_state", "1")
    )
    assert by_pair.parameter_count == 2 + 5 * 4
    assert by_pair.summary().loc["survival", "se"] == pytest.approx(pooled.summary().loc["survival", "se"], rel=1e-3)
    assert set(by_pair.table("transition")["note"]) == {"", "boundary"}


def test_what_no_sample_could_separate_is_still_confounded():
    with pytest.warns(rs.ResightWarning, match="confounded"):
        best = rs.MultistateModel(cjs(), survival="season", detection="season").maximize()
    assert best.parameter_count == 11
    assert best.summary().query("note == 'confounded'").index.tolist() == ["survival[2006]", "detection[2007]"]


def with_a_group_never_seen_again(**options):
    rows = {"ch": ["111", "110", "101", "100", "011", "010", "100", "010", "001"], "freq": [9, 7, 5, 12, 8, 9, 6, 5, 7]}
    return rs.read_study(pd.DataFrame(rows | {"site": ["near"] * 6 + ["far"] * 3}), **options)


def test_a_group_that_is_never_seen_again_has_no_survival():
    model = rs.MultistateModel(with_a_group_never_seen_again(), survival="0 + site", detection="0 + site")
    with pytest.warns(rs.ResightWarning, match=r"say nothing of survival\[site=far\]"):
        best = model.maximize()
    table = best.table("survival").set_index("site")
    assert table.loc["far", "note"] == "no data" and table.loc["far", ["estimate", "lower", "upper"]].isna().all()
    assert table.loc["near", "note"] == "" and best.parameter_count == 4


def test_a_group_without_recaptures_has_no_number_and_nor_has_the_total():
    model = rs.AbundanceModel(with_a_group_never_seen_again(visits="all"), detection="0 + site")
    best = quietly(model.maximize)
    assert "say nothing of abundance" in best.diagnose()[0]
    by_site = best.abundance(by="site")["abundance"].squeeze()
    assert np.isnan(best.abundance()["abundance"].item()) and np.isnan(by_site.sel(site="far"))
    assert 50 < by_site.sel(site="near") < 70


@pytest.mark.parametrize("how", ["fit", "maximize"])
def test_a_study_with_no_second_record_is_refused(how):
    once = {"100": 12, "010": 10, "001": 9}
    with pytest.raises(rs.InputError, match="No animal was seen again"):
        getattr(rs.MultistateModel(histories(once)), how)()
    with pytest.raises(rs.InputError, match="No animal was caught twice"):
        getattr(rs.AbundanceModel(histories(once, visits="all")), how)()


def test_a_difference_from_a_boundary_has_one_limit():
    study = known_fates([3, 3])
    study = study.replace(animals=study.animals.assign(sex=["F"] * 15 + ["M"] * 15))
    row = rs.load_model("known_fate", study, survival="sex").maximize().summary().loc["survival_sex[M]"]
    assert row["note"] == "boundary" and row["upper"] == np.inf and 0 < row["lower"] < 3


def test_no_recruits_has_an_upper_limit_and_widens_the_growth_rate():
    counts = {"1111": 20, "1101": 8, "1011": 8, "1110": 9, "1100": 9, "1000": 10, "0111": 12, "0001": 14, "0101": 3}
    best = rs.AbundanceModel(histories(counts)).maximize()
    recruits = best.table("recruits").set_index("season").loc[2]
    assert recruits["note"] == "boundary" and recruits["lower"] < 0.01 and 0.1 < recruits["upper"] < 15
    numbers = best.abundance().sel(season=2)
    assert numbers["growth_rate_upper"] > numbers["growth_rate"] + 0.5 * recruits["upper"] / numbers["alive"]


def test_an_average_of_boundaries_has_the_mean_of_their_limits():
    study = known_fates([0, 0, 4])
    formulas = ["0 + season", "0 + C(season == 3)"]
    maxima = {formula: rs.load_model("known_fate", study, survival=formula).maximize() for formula in formulas}
    row = rs.average(maxima, [1, 1]).table("survival").iloc[0]
    assert row["note"] == "boundary"
    assert row["lower"] == pytest.approx((np.exp(-FALL / 30) + np.exp(-FALL / 60)) / 2, abs=0.002)


@pytest.mark.parametrize("found", [[8, 7, 5, 5], [2, 0, 0, 1], [3, 1, 1, 0], [5, 3, 1, 1], [9, 5, 3, 2], [4, 2, 0, 1]])
def test_an_interval_follows_a_curved_ridge_to_the_end_of_the_profile(found):
    """Few animals are found dead, so survival trades off against reporting."""
    found, marked = np.array(found), 1000
    study = rs.Study(
        pd.DataFrame({"animal": range(marked), "first_season": 1}),
        pd.DataFrame({"animal": range(marked), "season": 1}),
        pd.DataFrame({"season": range(1, 6)}),
        deaths=pd.DataFrame({"animal": range(found.sum()), "season": np.repeat([1, 2, 3, 4], found)}),
    )
    best = rs.load_model("recoveries", study).maximize()

    def log_likelihood(survival, reporting):
        chances = survival ** np.arange(4) * (1 - survival) * reporting
        return found @ np.log(chances) + (marked - found.sum()) * np.log1p(-chances.sum())

    survivals = special.expit(np.linspace(-2, 8, 300))
    reportings = np.geomspace(0.003, 1, 150)
    profile = np.array([max(log_likelihood(survival, reporting) for survival in survivals) for reporting in reportings])
    upper = reportings[-best.minus2_log_likelihood / 2 - profile < FALL].max()
    assert best.table("reporting")["upper"].item() == pytest.approx(upper, rel=0.2)
