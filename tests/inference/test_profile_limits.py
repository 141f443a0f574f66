"""A maximum's limits on sparse studies, against likelihoods written by hand and searched on the probability scale."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from studies import quietly

import resight as rs
from resight.inference.mle import profile

FALL = stats.chi2.ppf(0.95, 1) / 2
ALWAYS = {"fixed": [{"value": 1.0}]}

# Simulated histories, each with the formula for detection. Survival depends on the season.
SPARSE = [
    ("1", "00010*7 00011*2 01000*5 00111*3 01100 00110*2 00100*2 01110"),
    ("season", "01100*2 00011 00010*2 00110 00100 11000 01011 10000 11100 00101"),
    ("season", "00100*2 10000*3 11000*2 01110 01111 00010*4 11010 00101 01000*2 10110 01100*2"),
]


def histories_of(text):
    histories = []
    for item in text.split():
        history, _, count = item.partition("*")
        histories += [history] * int(count or 1)
    return histories


def cjs_deviance(histories, survival, detection):
    """−2 log L. `survival[t]` leads from season t to the next, and `detection[t]` is in that next one."""
    never_again = np.ones(len(survival) + 1)
    for t in reversed(range(len(survival))):
        never_again[t] = 1 - survival[t] + survival[t] * (1 - detection[t]) * never_again[t + 1]
    chances = []
    for history in histories:
        last = history.rindex("1")
        chances.append(never_again[last])
        for t in range(history.index("1"), last):
            chances.append(survival[t] * (detection[t] if history[t + 1] == "1" else 1 - detection[t]))
    return -2 * np.log(chances).sum()


def least_cjs_deviance(histories, detection, label, value):
    """The least −2 log L with one rate held at a value."""
    labels = [f"survival[{season}]" for season in range(1, 5)]
    labels += [f"detection[{season}]" for season in range(2, 6)] if detection == "season" else ["detection"]
    bounds = np.tile([1e-9, 1 - 1e-9], (len(labels), 1))
    bounds[labels.index(label)] = np.clip(value, 1e-9, 1 - 1e-9)

    def deviance(rates):
        return cjs_deviance(histories, rates[:4], np.broadcast_to(rates[4:], 4))

    starts = [np.clip(start, *bounds.T) for start in (0.4, 0.8)]
    return min(optimize.minimize(deviance, start, bounds=bounds, method="SLSQP", tol=1e-9).fun for start in starts)


@pytest.mark.parametrize(("detection", "text"), SPARSE, ids=range(len(SPARSE)))
def test_limits_beside_a_boundary_are_those_of_a_search_by_hand(detection, text):
    histories = histories_of(text)
    study = rs.read_study(pd.DataFrame({"ch": histories}))
    best = quietly(rs.MultistateModel(study, survival="season", detection=detection).maximize)
    default = best.summary(only=["survival[", "detection"]).query("note in ['', 'boundary']")
    profiled = best.summary("profile", only=list(default.index))
    assert "boundary" in default["note"].tolist()

    for label, row in default.iterrows():
        for side, bound in (("lower", 0), ("upper", 1)):
            limit = profiled.loc[label, side]
            fall = (least_cjs_deviance(histories, detection, label, limit) - best.minus2_log_likelihood) / 2
            assert fall < FALL if limit == bound else fall == pytest.approx(FALL, abs=2e-3)
            if row["note"] == "boundary":
                assert row[side] == pytest.approx(limit, abs=1e-3)
            else:
                on_link = special.logit(np.clip([row["estimate"], row[side], limit], 1e-6, 1 - 1e-6))
                assert abs(on_link[2] - on_link[0]) < 1.26 * abs(on_link[1] - on_link[0])

    table = best.table("survival").query("note in ['', 'boundary']")
    np.testing.assert_allclose(table[["lower", "upper"]], default.filter(like="survival", axis=0)[["lower", "upper"]])


def test_a_vague_estimate_just_off_a_boundary_has_its_profile_limit():
    """Survival is 0.97 ± 0.21 on these simulated histories, so Wald's lower limit would be under 0.0001."""
    histories = histories_of(
        "11000*2 11010 01000*6 00100*3 00110*2 10000*3 00011*6 00111*2 00010*4 10010*2 01001 01110 10011 11100 "
        "01100*2 00101 11111 01010"
    )
    study = rs.read_study(pd.DataFrame({"ch": histories}))
    best = quietly(rs.MultistateModel(study, survival="season", detection="1").maximize)
    row = best.summary().loc["survival[1]"]
    assert row["estimate"] < 0.98
    at_limit = least_cjs_deviance(histories, "1", "survival[1]", row["lower"])
    assert (at_limit - best.minus2_log_likelihood) / 2 == pytest.approx(FALL, abs=2e-3)


def test_a_limit_is_found_where_a_coefficient_of_an_additive_model_is_infinite():
    groups = {
        "a": histories_of("1000*4 0010*6 0100 0011*2 0110*2"),
        "b": histories_of("0100*2 0110*4 0010*3 0111 1010*2 1000 1001"),
    }
    rows = [(history, group) for group, histories in groups.items() for history in histories]
    study = rs.read_study(pd.DataFrame(rows, columns=["ch", "g"]))
    best = quietly(rs.MultistateModel(study, survival="g + season").maximize)
    lower = best.summary().loc["survival[g=a, 2]", "lower"]

    def deviance(free):
        first, third, gain_of_b, detection = free
        of_a = np.array([first, special.logit(lower), third])
        detections = special.expit([detection] * 3)
        by_group = [("a", of_a), ("b", of_a + gain_of_b)]
        return sum(cjs_deviance(groups[group], special.expit(logits), detections) for group, logits in by_group)

    starts = [[-gain / 2, 0, gain, 0] for gain in (0, 4, 20)]
    least = min(optimize.minimize(deviance, start).fun for start in starts)
    assert (least - best.minus2_log_likelihood) / 2 == pytest.approx(FALL, abs=5e-3)


def recoveries():
    """Three groups marked over three years, and in each one animal found dead within its first."""
    marked = {"big": [12, 11, 7], "middle": [3, 3, 6], "small": [0, 0, 2]}
    found_in = {"big": 0, "middle": 2, "small": 2}
    cohorts = [(group, year) for group in marked for year in range(3) for _ in range(marked[group][year])]
    animals = pd.DataFrame(cohorts, columns=["group", "first_season"]).reset_index(names="animal")
    sightings = animals[["animal", "first_season"]].rename(columns={"first_season": "season"})
    deaths = sightings.iloc[[cohorts.index(cohort) for cohort in found_in.items()]]
    study = rs.Study(animals, sightings, pd.DataFrame({"season": range(4)}), deaths=deaths, simulated=True)
    return study, marked, found_in


def test_the_maximum_is_not_the_boundary_onto_which_plain_searches_overshoot():
    study, marked, found_in = recoveries()
    survival = np.linspace(0, 1, 801)[:-1, None]
    reporting = np.linspace(0, 1, 801)[1:-1]
    by_reporting = 0
    for group, counts in marked.items():
        never_found = [count - (year == found_in[group]) for year, count in enumerate(counts)]
        log_likelihood = np.log((1 - survival) * reporting)
        for year, count in enumerate(never_found):
            log_likelihood = log_likelihood + count * np.log1p(-(1 - survival ** (3 - year)) * reporting)
        by_reporting = by_reporting + log_likelihood.max(axis=0)

    best = quietly(rs.load_model("recoveries", study, survival="group").maximize)
    assert best.minus2_log_likelihood == pytest.approx(-2 * by_reporting.max(), abs=1e-3)


def known_fates(deaths, unit):
    """Ten animals at each of some weights, over one interval."""
    weights = np.repeat(np.arange(len(deaths)) * unit, 10)
    dies = np.concatenate([np.arange(10) < count for count in deaths])
    animal = np.arange(len(weights))
    return rs.Study(
        pd.DataFrame({"animal": animal, "first_season": 1, "weight": weights}),
        pd.DataFrame({"animal": [*animal, *animal[~dies]], "season": [1] * len(animal) + [2] * (~dies).sum()}),
        pd.DataFrame({"season": [1, 2]}),
        deaths=pd.DataFrame({"animal": animal[dies], "season": 1}),
        simulated=True,
    )


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
def test_an_infinite_slope_has_the_finite_limit_of_its_profile_in_any_units(unit):
    deaths = np.array([4, 0, 0])

    def fall(slope):
        def deviance(intercept):
            return -stats.binom.logpmf(deaths, 10, special.expit(-intercept - slope * np.arange(3))).sum()

        return optimize.minimize_scalar(deviance).fun + stats.binom.logpmf(4, 10, 0.4)

    best = quietly(rs.load_model("known_fate", known_fates(deaths, unit), survival="weight").maximize)
    row = best.summary().loc["survival_weight"]
    assert (row["note"], row["upper"]) == ("boundary", np.inf)
    assert row["lower"] * unit == pytest.approx(optimize.brentq(lambda slope: fall(slope) - FALL, 0, 5), rel=2e-3)


def test_a_mean_of_rates_that_are_all_on_boundaries_is_not_called_certain():
    """The light animals all die and the heavy ones all live, so half of the study survives."""
    deaths = np.array([10, 10, 0, 0])
    best = quietly(rs.load_model("known_fate", known_fates(deaths, 1.0), survival="weight").maximize)
    row = best.summary().loc["study_survival"]
    assert row["note"] == "boundary"

    # At the edge of the region, ten animals of one weight all live with the chance exp(−FALL).
    reach = (1 - np.exp(-FALL / 10)) / 4
    assert [row["lower"], row["upper"]] == pytest.approx([0.5 - reach, 0.5 + reach], abs=2e-3)


def test_a_limit_that_no_search_finds_is_left_empty_with_a_warning(monkeypatch):
    monkeypatch.setattr(profile, "_MAX_RESUMPTIONS", 0)
    model = rs.load_model("known_fate", known_fates([4, 0], 1), survival="0 + C(weight)")
    best = model.maximize()
    with pytest.warns(rs.ResightWarning, match=r"profile likelihood of .*survival\[weight=1\].* could not be"):
        assert np.isnan(best.summary().loc["survival[weight=1]", "lower"])
    with pytest.warns(rs.ResightWarning, match="could not be followed"):
        assert np.isnan(best.table("survival")["lower"].iloc[1])
    assert "could not be followed" in best.diagnose()[0]


def test_the_limits_of_a_hidden_class_do_not_leap_to_the_other_class():
    rng = np.random.default_rng(1)
    detection = np.repeat([0.15, 0.85], 150)[:, None]
    is_alive = (rng.random((300, 7)) < 0.9).cumprod(axis=1)
    is_seen = is_alive * (rng.random((300, 7)) < detection)
    study = rs.read_study(pd.DataFrame({"ch": ["1" + "".join(map(str, row)) for row in is_seen]}))
    limits = rs.load_model("mixture", study).maximize().summary("profile", only="detection")
    low, high = limits[["lower", "upper"]].to_numpy()
    assert 0.05 < low[0] < low[1] < 0.3 and 0.7 < high[0] < high[1] < 0.95


def test_limits_keep_two_classes_in_order_where_one_class_fits_nearly_as_well():
    rng = np.random.default_rng(0)
    detection = np.repeat([0.45, 0.65], 20)[:, None]
    is_seen = rng.random((40, 6)) < detection
    study = rs.read_study(pd.DataFrame({"ch": ["1" + "".join(map(str, row.astype(int))) for row in is_seen]}))
    best = quietly(rs.load_model("mixture", study, survival=ALWAYS).maximize)
    limits = best.summary("profile", only="detection")

    times_seen = np.bincount(is_seen.sum(axis=1), minlength=7)
    rates = np.linspace(0, 1, 201).clip(1e-6, 1 - 1e-6)
    chances = rates[:, None] ** np.arange(7) * (1 - rates[:, None]) ** np.arange(6, -1, -1)
    by_share = [np.log(share * chances[:, None] + (1 - share) * chances) @ times_seen for share in rates[::2]]
    low, high = np.nonzero(np.triu(np.max(by_share, axis=0) > np.max(by_share) - FALL))
    assert (low == high).any()
    assert limits["upper"].iloc[0] == pytest.approx(rates[low.max()], abs=0.006)
    assert limits["lower"].iloc[1] == pytest.approx(rates[high.min()], abs=0.006)


def logistic_fall(deaths, weight, log_odds):
    """The fall in log-likelihood of `known_fates` when the log odds of survival at one weight are held."""

    def deviance(at_weight, slope):
        dying = special.expit(-at_weight - slope * (np.arange(len(deaths)) - weight))
        return -stats.binom.logpmf(deaths, 10, dying).sum()

    least = optimize.minimize(lambda both: deviance(*both), [0, 0], method="Nelder-Mead", tol=1e-9).fun
    return optimize.minimize_scalar(lambda slope: deviance(log_odds, slope), bounds=(0, 8)).fun - least


def test_a_cell_on_a_boundary_has_its_profile_limit_though_no_summary_lists_it():
    deaths = np.array([9, 3, 0, 0])
    best = rs.load_model("known_fate", known_fates(deaths, 1.0), survival="weight").maximize()
    for result in (best, rs.average({"one": best, "same": best})):
        table = result.table("survival", weight=[4.5, 5.5])
        assert table["note"].tolist() == ["boundary"] * 2
        for weight, lower in zip(table["weight"], table["lower"], strict=True):
            assert logistic_fall(deaths, weight, special.logit(lower)) == pytest.approx(FALL, abs=2e-3)


def test_a_steep_but_finite_slope_has_two_finite_limits():
    weights = np.array([-100, -1, 0, 1, 100])
    deaths = np.array([10, 9, 5, 1, 0])
    study = known_fates(deaths, 1.0)
    study = study.replace(animals=study.animals.assign(weight=np.repeat(weights, 10)))
    row = rs.load_model("known_fate", study, survival="weight").maximize().summary("profile").loc["survival_weight"]

    def log_likelihood(slope):  # By symmetry, the best intercept is 0 at any slope.
        return stats.binom.logpmf(deaths, 10, special.expit(-slope * weights)).sum()

    falls = [log_likelihood(special.logit(0.9)) - log_likelihood(row[side]) for side in ("lower", "upper")]
    assert falls == pytest.approx([FALL, FALL], abs=2e-3)


@pytest.mark.parametrize("deaths", [0, 1])
def test_a_rate_within_a_hair_of_one_in_a_large_study_has_both_limits(deaths):
    counts = pd.DataFrame({"ch": ["11", "10"], "freq": [20_000 - deaths, deaths]}).query("freq > 0")
    row = rs.MultistateModel(rs.read_study(counts), detection=ALWAYS).maximize().summary().loc["survival"]

    def fall(survival):
        return stats.binom.logpmf(deaths, 20_000, deaths / 20_000) - stats.binom.logpmf(deaths, 20_000, 1 - survival)

    assert fall(row["lower"]) == pytest.approx(FALL, abs=2e-3)
    assert fall(row["upper"]) == pytest.approx(FALL if deaths else 0, abs=2e-3)


def test_a_removal_study_with_little_decline_puts_no_upper_limit_on_abundance():
    """At 12, 10 and 9 first captures, an endless population with no decline is in the 95% region."""
    first_captures = np.array([12, 10, 9])
    saturated = stats.multinomial.logpmf(first_captures, 31, first_captures / 31)
    assert saturated - stats.multinomial.logpmf(first_captures, 31, [1 / 3] * 3) < FALL

    counts = pd.DataFrame({"ch": ["100", "110", "010", "011", "001"], "freq": [8, 4, 7, 3, 9]})
    model = rs.AbundanceModel(rs.read_study(counts, visits="all"), detection="0 + C(caught_before)")
    best = quietly(model.maximize)
    assert best.table("abundance")["upper"].item() == np.inf
    assert "to ∞" in str(best)
    assert "^" in [line.get_marker() for line in best.plot("abundance").axes[0].lines]

    maxima = {"removal": best, "constant": rs.AbundanceModel(model.study).maximize()}
    assert rs.average(maxima, [0.3, 0.7]).table("abundance")["upper"].item() == np.inf
    assert np.isfinite(rs.average(maxima, [0.001, 0.999]).table("abundance")["upper"].item())
