import numpy as np
import pandas as pd
import pytest
from inside import likelihood_of, vector_of
from references import pupping_truth, shared
from scipy import special, stats
from studies import quick_fit, quietly, tiny

import resight as rs
from resight.api.examples import PUPPING_PARAMETERS


@pytest.fixture(scope="module")
def model():
    return rs.load_model("pupping_mixture", rs.example("pupping"))


@pytest.fixture(scope="module")
def fit(model):
    return quick_fit(model)


@pytest.fixture(scope="module")
def best(model):
    return quietly(model.maximize)


def test_likelihood_of_each_reference_cow():
    folder = shared("reference/pupping")
    found = rs.load_model("pupping_mixture", rs.read_study(folder)).log_likelihood(pupping_truth())
    expected = pd.read_csv(folder / "log_likelihood_at_truth.csv", index_col="animal")["log_likelihood"]
    np.testing.assert_allclose(found.sel(animal=expected.index.tolist()), expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("mean", [1e-3, 1e-9, 1e-13, 1e-15, 1e-20])
def test_a_young_cow_by_hand_where_her_mean_count_is_tiny(mean):
    study = tiny(
        [{"season": 1, "observations": 2, "breeder_observations": 0, "birth": 0}], [1], first_season=0, birth_season=0
    )
    truth = {key: value for key, value in PUPPING_PARAMETERS.items() if key not in ("effort", "brand_factor")}
    changed = {"first_year_survival": 0.5, "birth": 0.3, "observations_age_1_2": mean}
    found = rs.PuppingModel(study).log_likelihood(truth | changed)
    size = mean / (14.65 - 1)
    of_zero = 14.65**-size
    of_two = of_zero * size * (size + 1) / 2 * (1 - 1 / 14.65) ** 2
    of_any = -np.expm1(-size * np.log(14.65))
    no_signs = stats.betabinom(2, 10.24 * 0.003, 10.24 * 0.997).pmf(0)
    assert found.item() == pytest.approx(np.log(0.5 * of_two * (1 - 0.86 * of_zero) / of_any * no_signs), abs=1e-6)


def test_one_cow_by_hand():
    study = tiny(
        [{"season": 4, "observations": 5, "breeder_observations": 2, "birth": 0}], [4], first_season=0, birth_season=0
    )
    truth = {key: value for key, value in PUPPING_PARAMETERS.items() if key not in ("effort", "brand_factor")}
    found = rs.PuppingModel(study).log_likelihood(truth | {"first_year_survival": 0.5, "birth": 0.3})
    alive = 0.5 * (1 - 0.03 * (0.2 / 0.03) ** 0.5**0.88) * 0.97 * (1 - 0.03 * (0.34 / 0.03) ** (1 / 18) ** 0.88)
    pups = 0.33 * 0.78 * 2 ** -(((4 - 8.24) / 2.85) ** 2)
    counts = [stats.nbinom(mean / (ratio - 1), 1 / ratio) for mean, ratio in ((14.19, 5.09), (2.36 - 1 / 17, 14.65))]
    shares = [stats.betabinom(5, 10.24 * p, 10.24 * (1 - p)).pmf(2) for p in (0.37, 0.003)]
    breeder = pups * counts[0].pmf(5) * shares[0] * 0.7
    other = (1 - pups) * counts[1].pmf(5) * (1 - 0.86 * counts[1].pmf(0)) / counts[1].sf(0) * shares[1]
    assert found.item() == pytest.approx(np.log(alive * (breeder + other)), abs=1e-10)


@pytest.mark.parametrize("settings", [{}, {"least_age": "free"}])
def test_gradient_equals_finite_differences(settings):
    model = rs.PuppingModel(rs.example("pupping"), **settings)
    x = vector_of(model, PUPPING_PARAMETERS | ({"survival_least_age": 2.4} if settings else {}))
    steps = 1e-6 * np.eye(len(x))
    np.testing.assert_allclose(
        likelihood_of(model).density.program.value_and_gradient(x)[1],
        (likelihood_of(model).density.program(x + steps) - likelihood_of(model).density.program(x - steps)) / 2e-6,
        atol=1e-4,
        rtol=1e-6,
    )


def test_values_that_follow_from_the_report(model):
    derived = model.derived(PUPPING_PARAMETERS)
    rate = derived["pupping_rate"]
    assert (derived["age_of_peak"], rate.sel(age=11), derived["peak_pupping_rate"]) == pytest.approx(
        (11, 0.5195, 0.5195), abs=5e-5
    )
    assert rate["age"][rate > rate.max() / 2].values.tolist() == list(range(7, 17))
    assert (derived["breeder_unseen"], derived["breeder_unrecognised"]) == pytest.approx((0.007, 0.081), abs=5e-4)


def test_lifetime_pups_equal_a_simulated_cohort(model):
    cows = pd.DataFrame({"animal": np.arange(20_000), "first_season": 0, "birth_season": 0})
    design = rs.Study(cows, model.study.sightings[:0], {"season": range(1, 21)})
    truth = {key: value for key, value in PUPPING_PARAMETERS.items() if key != "brand_factor"}
    truth |= {"effort": 1, "birth": 1 - 1e-9, "first_year_survival": 0.5}
    cohort = rs.PuppingModel(design)
    pups = cohort.simulate(truth, seed=0).sightings["birth"].sum() / 20_000
    assert cohort.derived(truth)["lifetime_pups"].item() == pytest.approx(pups, abs=0.04)


def test_fit_predicts_checks_and_saves(fit, tmp_path):
    assert fit.predict("pupping", age=3, state="breeder").max() == 0
    np.testing.assert_allclose(
        fit.predict("survival", age=0, cohort=1990), fit.predict("first_year_survival", cohort=1990)
    )
    row = fit.summary().loc["pupping_rate[age=11]"]
    assert abs(row["mean"] - 0.5195) < 3 * row["sd"]
    assert fit.check(100)["passed"].all()
    births = fit.study.sightings.query("birth == 1").iloc[0]
    assert fit.states(draws=5).sel(animal=births["animal"], season=births["season"], state="breeder") == pytest.approx(
        1
    )
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rs.load_fit(tmp_path).summary(), fit.summary())


@pytest.mark.parametrize(
    ("settings", "row"), [({"counts": "poisson"}, "dispersion"), ({"breeder_counts": "binomial"}, "breeder_dispersion")]
)
@pytest.mark.usefixtures("few_replicates")
def test_a_model_without_overdispersion_is_rejected(best, settings, row):
    plain = quietly(rs.PuppingModel(best.study, **settings).maximize)
    assert not plain.check(100).loc[row, "passed"]
    assert quietly(rs.compare, {"plain": plain, "mixture": best}).index[0] == "mixture"


def test_maximum_with_a_profile_interval_and_the_criterions_bias(model, best):
    row = best.summary("profile", only="pupping_rate[age=11]").iloc[0]
    assert row["lower"] < 0.5195 < row["upper"] and row["upper"] - row["lower"] == pytest.approx(
        3.92 * row["se"], rel=0.2
    )
    assert quietly(rs.CriterionModel(model.study, k=3).maximize).derived()["pupping_rate"].sel(age=11) < row["lower"]


def test_a_maximum_on_the_cap_of_a_branded_cows_birth_has_honest_errors(model, best):
    rows = best.summary().loc[["brand_factor", "birth[2007]"]]
    assert rows["estimate"].prod() == pytest.approx(1, abs=1e-4)

    # Along the cap, the likelihood falls too little to rule out a brand factor 5% higher.
    moved = best.parameters.copy(deep=True)
    moved["brand_factor_intercept"] += np.log(1.05)
    moved["birth_season"][:] = special.logit(special.expit(moved["birth_season"].to_numpy()) / 1.05)
    assert -2 * model.log_likelihood(moved).sum() < best.minus2_log_likelihood + stats.chi2.ppf(0.95, 1)
    assert rows.loc["brand_factor", "upper"] > 1.05 * rows.loc["brand_factor", "estimate"]
    assert rows.loc["birth[2007]", "lower"] < rows.loc["birth[2007]", "estimate"] / 1.05


@pytest.mark.slow
def test_limits_on_a_small_study_reach_the_other_shape_of_mortality_that_fits_it(model):
    """The expected limits are the extremes over the likelihood region that SLSQP found, from many starts."""
    study = model.study.select(animal=list(model.study.animals["animal"][::4]))
    summary = quietly(rs.load_model("pupping_mixture", study).maximize).summary()
    assert summary.loc["survival_mortality_at_20", "note"] == "no data"  # It can be anything from 0 to 1.
    assert summary.loc["survival[age=19]", "lower"] == pytest.approx(0.21, abs=0.01)
    assert summary.loc["survival[age=2]", "lower"] == pytest.approx(0.974, abs=0.002)
    assert summary.loc["first_year_survival[cohort=2003]", "lower"] == pytest.approx(0.762, abs=0.005)


@pytest.mark.slow
def test_ages_on_the_plateau_do_not_share_limits_where_it_may_end_sooner(model):
    """SLSQP, from many starts, found points of the likelihood region with these low rates."""
    study = model.study.select(animal=list(model.study.animals["animal"][3::8]))
    lower = quietly(rs.load_model("pupping_mixture", study).maximize).summary()["lower"]
    assert lower["pupping[age=15, breeder]"] < 0.442
    assert lower["pupping[age=16, breeder]"] == pytest.approx(0.055, abs=0.01)
    assert lower["pupping[age=9, breeder]"] > 0.6


def test_either_curve_can_be_a_formula():
    best = rs.PuppingModel(
        rs.example("pupping"), pupping="state + age + I(age**2)", survival="0 + age_class", age_classes=[0, 1, 12]
    ).maximize()
    assert best.predict("pupping", age=10, state="breeder") == pytest.approx(0.78, abs=0.1)
    assert best.derived()["peak_pupping_rate"] == pytest.approx(0.52, abs=0.08)


def test_bad_counts_name_the_cow_and_season():
    row = {"season": 3, "observations": 2, "breeder_observations": 0, "birth": 1}
    with pytest.raises(rs.InputError, match="animal a in 3 gives birth aged 3"):
        rs.PuppingModel(tiny([row], first_season=0, birth_season=0))
    with pytest.raises(rs.InputError, match="animal a in 3 has 3 of 2"):
        tiny([row | {"breeder_observations": 3}], first_season=0, birth_season=0)


def test_known_alive_ratios():
    rows = [{"season": s, "observations": 3, "breeder_observations": k, "birth": 0} for s, k in ((5, 2), (7, 1))]
    tables = rs.known_alive(tiny(rows, range(5, 9), first_season=0, birth_season=0), k=2)
    assert tables["pupping"][["last_season", "age", "ratio"]].values.tolist() == [
        ["all", 5, 1],
        ["all", 6, 0],
        ["all", 7, 0],
        ["bred", 6, 0],
        ["unseen", 7, 0],
    ]
    assert tables["survival"][["age", "ratio"]].values.tolist() == [[5, 1], [6, 1], [7, 0]]


def test_cows_tagged_as_adults():
    rows = [{"season": s, "observations": 4, "breeder_observations": 1, "birth": int(s == 1)} for s in (1, 3)]
    model = rs.PuppingModel(tiny(rows, birth_season=-6), effort="1", birth="1")
    truth = {key: v for key, v in PUPPING_PARAMETERS.items() if key not in ("brand_factor", "first_year_survival")} | {
        "effort": 1,
        "birth": 0.3,
    }
    assert "lifetime_pups" not in model.derived(truth) and model.derived(truth)["age_of_peak"] == 11
    assert model.simulate(truth, seed=0).sightings["birth"][0] == 1
