"""What a model with deaths offers, and what it refuses. All data are simulated."""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from inside import likelihood_of, scenario_of, vector_of
from scipy import stats
from scipy.special import expit
from studies import cjs, entries, quick_fit, quietly

import resight as rs
from resight.api.examples import PUPPING_PARAMETERS, pupping_design

NONE = pd.DataFrame(columns=["animal", "season"])
CAUSES = {"causes": ["net", "other"], "reporting": "0 + cause"}
TRUTH = {
    "survival": 0.7,
    "detection": 0.5,
    "cause": {"net": 0.3, "other": 0.7},
    "reporting": {"net": 0.6, "other": 0.2},
}
COVERED = {"formula": "0 + cause", "fixed": [{"cause": "net", "value": 0.6}]}


def design(per_season=150, **seasons):
    study = entries(per_season)
    return study.replace(deaths=NONE, seasons=study.seasons.assign(**seasons))


@cache
def netted():
    return rs.MultistateModel(design(deaths_sought=1), **CAUSES).simulate(TRUTH, seed=1)


def confounded(result):
    return " ".join(message for message in result.diagnose() if "confounded" in message)


@pytest.mark.parametrize("setting", [{"reporting": "1"}, {"fidelity": "1"}, {"cause": "1"}, {"causes": ["a", "b"]}])
def test_rates_of_death_need_deaths(setting):
    with pytest.raises(rs.InputError, match=f"no deaths, which {next(iter(setting))}"):
        rs.MultistateModel(cjs(), **setting)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"survival": "cause"}, "only reporting and cause go by it"),
        ({"causes": ["net", "shark"]}, "cause holds other"),
        ({"reporting": {"fixed": [{"cause": "nett", "value": 0.5}]}}, "nett"),
        (
            {"reporting": {"formula": "0 + cause", "priors": {"cause[nett]": "Beta(3, 3)"}}},
            "Choose from: cause.net., cause.other.",
        ),
        ({"reporting": {"formula": "0 + cause", "priors": {"cause[net]": "Normal(0, 1)"}}}, "must all be Beta"),
    ],
)
def test_mistakes_are_named(settings, words):
    with pytest.raises(rs.InputError, match=words):
        rs.MultistateModel(netted(), **settings)


def test_deaths_are_dropped_only_when_asked():
    plain, joint = (quietly(rs.load_model("cjs", one).maximize) for one in (netted().replace(deaths=None), netted()))
    assert "reporting" in joint.summary().index and "reporting" not in plain.summary().index
    with pytest.raises(rs.InputError, match="different data"):
        rs.compare({"plain": plain, "joint": joint})
    penguins = rs.example("penguins")
    with pytest.raises(rs.InputError, match="cannot use deaths"):
        rs.load_model("penguin_a", netted().replace(counts=penguins.counts, m_array=penguins.m_array))


def test_shares_are_confounded_until_something_is_known():
    informed = {"formula": "0 + cause", "priors": {"cause[net]": "Beta(60, 40)"}}
    vague = {"formula": "0 + cause", "priors": {"cause[net]": "Beta(2, 2)"}}
    for reporting in ("0 + cause", vague):
        said = confounded(quick_fit(rs.MultistateModel(netted(), reporting=reporting)))
        assert "cause[net]" in said and "reporting[net]" in said and "survival" not in said
    for reporting in ("1", {"priors": {"coefficients": "Beta(1, 1)"}}, {"fixed": [{"season": 2001, "value": 0.3}]}):
        assert "equally often" in confounded(quietly(rs.MultistateModel(netted(), reporting=reporting).maximize))
    assert not confounded(rs.MultistateModel(netted(), reporting={"fixed": [{"value": 0.3}]}).maximize())
    assert confounded(quietly(rs.MultistateModel(netted(), reporting=informed).maximize))
    for reporting in (COVERED, informed):
        fit = quick_fit(rs.MultistateModel(netted(), reporting=reporting))
        mean, sd = fit.summary().loc["cause[net]", ["mean", "sd"]]
        assert not confounded(fit) and mean == pytest.approx(0.3, abs=3 * sd)


def test_a_prior_for_one_level():
    reporting = {"formula": "0 + cause", "priors": {"cause[net]": "Beta(6, 4)"}}
    layout = likelihood_of(rs.MultistateModel(netted(), reporting=reporting)).layout
    drawn = expit(layout.split(layout.prior_draws(np.random.default_rng(0), 4000))["reporting_cause"])
    assert stats.kstest(drawn[:, 0], stats.beta(6, 4).cdf).pvalue > 0.001 < stats.kstest(drawn[:, 1], "uniform").pvalue
    prior, chance = layout.parameters[-1].prior, np.array([0.3, 0.8])
    expected = stats.beta.logpdf(chance, [6, 1], [4, 1]) + np.log(chance * (1 - chance))
    np.testing.assert_allclose(prior.log_density(np.log(chance / (1 - chance)), {}) + prior.log_constant(), expected)


def test_returns_of_one_cause_do_not_make_it_the_only_one():
    study = netted().replace(deaths=netted().deaths.query("cause == 'net'"))
    assert "cause[net]" in confounded(quietly(rs.MultistateModel(study).maximize))
    named = COVERED | {"fixed": [*COVERED["fixed"], {"cause": "other", "value": 0}]}
    implied, explicit = (rs.MultistateModel(study, reporting=one).maximize() for one in (COVERED, named))
    assert implied.minus2_log_likelihood == pytest.approx(explicit.minus2_log_likelihood)
    estimate, se = implied.summary().loc["cause[net]", ["estimate", "se"]]
    assert estimate == pytest.approx(0.3, abs=3 * se)
    blanks = netted().replace(deaths=netted().deaths.replace("other", None))
    with pytest.raises(rs.InputError, match="net is the only one recorded"):
        rs.MultistateModel(blanks, reporting=COVERED).maximize()


def test_mortality_and_recovery_follow_from_the_rates():
    cause = {"formula": "age_class + (1 | season)", "age_classes": [0, 5]}
    model = rs.MultistateModel(
        netted(), survival="age_class + weight", age_classes=[0, 3], cause=cause, reporting=COVERED
    )
    fit = quick_fit(model, draws=50)
    for at in ({"age": [1, 3, 5], "weight": 70}, {"age": 6, "weight": 90, "season": 2003}):
        mortality = (1 - fit.predict("survival", **at)) * fit.predict("cause", **at)
        np.testing.assert_allclose(fit.predict("mortality", **at).transpose(*mortality.dims), mortality)
        recovery = mortality * fit.predict("reporting")
        np.testing.assert_allclose(fit.predict("recovery", **at).transpose(*recovery.dims), recovery)
    by_class = fit.predict("mortality", weight=70, cause="net")
    assert by_class["age_class"].values.tolist() == ["0-2", "3-4", "5+"]
    np.testing.assert_allclose(by_class, fit.predict("mortality", weight=70, cause="net", age=[1, 3, 5]))
    with pytest.raises(rs.InputError, match="Give those instead"):
        model.simulate({"mortality": 0.1})


def test_the_last_interval_spends_no_parameter_on_what_nobody_sees():
    start = entries(60, 4, status=["A", "B"])
    start = start.replace(deaths=NONE, seasons=start.seasons.assign(deaths_sought=1))
    model = rs.MultistateModel(start, survival="0 + season", transition="0 + season", fidelity="0 + season")
    levels = model.parameters.groupby("parameter")["level"].agg(list)
    assert levels["survival_season"] == ["2001", "2002", "2003", "2004"]
    assert levels["transition_season"] == levels["fidelity_season"] == ["2001", "2002", "2003"]


def test_a_study_made_from_another_seeks_deaths_as_it_did():
    study = netted().replace(seasons=netted().seasons.drop(columns="deaths_sought"))
    survivor = study.animals["animal"][~study.animals["animal"].isin(study.deaths["animal"])].iloc[0]
    simulated = rs.MultistateModel(study, **CAUSES).simulate(TRUTH | {"reporting": 0}, seed=0)
    for made in (study.select(animal=survivor), simulated):
        assert made.deaths.empty and made.tallies()["deaths"]["sought"].iloc[-1] == "yes"


def test_replicates_are_as_vague_as_the_real_reports():
    deaths = netted().deaths
    vague = deaths["season"].isin([2003, 2004]) & ~deaths["animal"].isin(
        netted().sightings.query("season == 2004")["animal"]
    )
    deaths = deaths.assign(
        season=deaths["season"].mask(vague, 2003),
        latest_season=deaths["season"].mask(vague, 2004),
        cause=deaths["cause"].mask(deaths.index % 4 == 0),
    )
    model = rs.MultistateModel(netted().replace(deaths=deaths), **CAUSES)
    made = pd.concat([model.simulate(TRUTH, seed).deaths for seed in range(5)])
    assert made["cause"].isna().mean() == pytest.approx(0.25, abs=0.05)
    assert set(made.query("latest_season > season")["season"]) == {2003}
    assert (made.query("season == 2003")["latest_season"] == 2004).mean() > 0.9


def test_arviz_counts_a_death_as_an_encounter():
    model = rs.MultistateModel(netted(), **CAUSES)
    data, x, rng = likelihood_of(model).data, vector_of(model, TRUTH), np.random.default_rng(0)
    assert data.outcome(data.record).sum() == len(netted().sightings) - len(netted().animals) + len(netted().deaths)
    quick = data.outcomes(np.tile(x, (40, 1)), rng).sum(1)
    whole = [data.outcome(data.replicate(x, rng)).sum() for _ in range(40)]
    assert stats.ttest_ind(quick, whole).pvalue > 0.001
    fit = quick_fit(rs.MultistateModel(netted(), reporting=COVERED))
    assert az.loo(fit.to_arviz()).elpd == pytest.approx(rs.compare({"one": fit})["elpd"].item(), abs=0.1)


PLANTED = {
    "deaths_reported": ({}, {}, {"reporting": {"fixed": [{"value": 0.15}]}}),
    "death_seasons": (
        {"reporting": "0 + season"},
        {"reporting": lambda c: np.where(c["season"] == 2003, 0.8, 0.2)},
        {},
    ),
    "death_delays": ({"fidelity": "1"}, {"fidelity": 0.5, "survival": 0.8, "detection": 0.9}, {}),
    "causes": ({"cause": "trend"}, {"cause": lambda cells: expit(0.6 * cells["trend"])}, {"reporting": COVERED}),
}


@pytest.mark.parametrize("check", PLANTED)
@pytest.mark.usefixtures("few_replicates")
def test_a_planted_fault_fails_its_check_and_the_true_model_passes(check):
    true, values, wrong = PLANTED[check]
    true = true | ({"causes": ["net", "other"]} if check == "causes" else {})
    truth = {"survival": 0.7, "detection": 0.5, "reporting": 0.4} | values
    study = rs.MultistateModel(design(deaths_sought=1), **true).simulate(truth, seed=2)
    assert not quietly(rs.MultistateModel(study, **wrong).maximize).check(100).loc[check, "passed"]
    assert quietly(rs.MultistateModel(study, **true).maximize).check(100).loc[check, "passed"]


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("live_dead", {}, "Survival is true survival, if"),
        ("cjs", {}, "true survival only if no animal leaves"),
        ("live_dead", {"fidelity": {"fixed": [{"value": 1}]}}, "true survival only if no animal leaves"),
    ],
)
def test_the_findings_say_what_survival_is(name, settings, words):
    best = rs.load_model(name, netted(), reporting=COVERED, **settings).maximize()
    assert words in " ".join(str(best).split())
    plain = rs.load_model("cjs", cjs()).maximize()
    assert "is apparent survival" in " ".join(str(plain).split())


def test_cows_that_are_found_dead():
    cows = pupping_design(0.3).replace(deaths=NONE)
    truth = PUPPING_PARAMETERS | {"reporting": 0.4, "fidelity": 0.9}
    study = rs.PuppingModel(cows, fidelity="1").simulate(truth, seed=0)
    at = [
        rs.PuppingModel(study, fidelity="1").log_likelihood(truth | {"reporting": r}).sum() for r in (0.25, 0.4, 0.55)
    ]
    assert np.argmax(at) == 1 and study.deaths["season"].min() == 2000
    assert "reporting_intercept" in rs.CriterionModel(study).parameters["parameter"].tolist()


@pytest.mark.parametrize("after_last", [0, 1])
def test_a_design_seeks_deaths_as_its_pattern_does(after_last):
    pattern = rs.MultistateModel(design(5, deaths_sought=[1, 0, 1, 1, 1, 1, after_last]), **CAUSES).simulate(TRUTH, 3)
    scenario = scenario_of(rs.MultistateModel(pattern, **CAUSES), TRUTH, 200, 10, 1, 1, np.random.default_rng(0))
    made = scenario.simulate(scenario.truth, np.random.default_rng(1))
    assert sorted(set(made["deaths"]["season"])) == [2001, *range(2003, 2009), *[2010] * after_last]
    assert len(made.animals) == 200 * (9 + after_last)


def test_effort_raises_reporting_where_none_is_seen_alive():
    model = rs.load_model("recoveries", design(5, deaths_sought=1))
    found = rs.design_study(
        model, {"survival": 0.6, "reporting": 0.2}, 300, 6, [1, 2], replicates=4, cores=1, progress=False
    )
    rows = found.table.xs("reporting", level="quantity")
    np.testing.assert_allclose(rows["truth"], [0.2, 1 - 0.8**2])
    assert (rows["bias"].abs() < 0.03).all() and found.failures.empty


def test_deaths_that_all_open_a_gap_are_refused():
    start = design()
    start = start.select(first_season=[2001, 2002]).replace(seasons=start.seasons.query("season != 2004"))
    exact = rs.MultistateModel(start).simulate({"survival": 0.7, "detection": 0.5, "reporting": 0.5}, seed=0)
    lumped = exact.deaths.replace({"season": {2004: 2003}})
    told = lumped.assign(latest_season=lumped["season"].replace(2003, 2004))
    for deaths in (exact.deaths, told):
        assert rs.MultistateModel(exact.replace(deaths=deaths)).maximize().diagnose() == []
    with pytest.raises(rs.InputError, match="within a year of 2003"):
        rs.MultistateModel(exact.replace(deaths=lumped)).maximize()


def test_mortality_is_known_where_no_death_was_sought():
    study = rs.MultistateModel(design(deaths_sought=[1, 0, 1, 1, 1, 1, 0]), **CAUSES).simulate(TRUTH, seed=0)
    best = rs.MultistateModel(study, survival="season", reporting=COVERED).maximize()
    np.testing.assert_allclose(best.predict("mortality").sum("cause"), 1 - best.predict("survival"))
    assert best.predict("recovery", season=2002, cause="net") == 0


def test_a_span_that_a_sighting_cut_short_is_no_exact_report():
    def in_blocks(study):
        last_seen = study.deaths["animal"].map(study.sightings.groupby("animal")["season"].max())
        first = 2001 + (study.deaths["season"] - 2001) // 2 * 2
        return study.deaths.assign(season=np.maximum(first, last_seen), latest_season=first + 1)

    truth = {"survival": 0.7, "detection": 0.5, "reporting": 0.5}
    exact = rs.MultistateModel(design()).simulate(truth, seed=0)
    made = rs.MultistateModel(exact.replace(deaths=in_blocks(exact))).simulate(truth, seed=1)
    pd.testing.assert_frame_equal(made.deaths, in_blocks(made))


def test_the_order_of_the_causes_changes_nothing():
    orders = {"one": ["net", "other"], "two": ["other", "net"]}
    maxima = {
        name: rs.MultistateModel(netted(), reporting=COVERED, causes=order).maximize() for name, order in orders.items()
    }
    assert rs.compare(maxima)["delta"].max() < 1e-6
