"""What a model of abundance refuses, warns of and offers, on simulated populations."""

from dataclasses import replace
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from inside import fit_at, scenario_of
from populations import Population
from studies import entries, quick_fit, quietly, tiny

import resight as rs

QUALITY = {"quality": {"levels": ["low", "high"]}}
OLD_LAST = {"states": ["nonbreeder", "breeder"]}
OPEN = Population(newcomers=35, breeding=0.3, emigration=0.2, returning=0.7, effort=0.4, loss=0.02, reporting=0.2)
TRUE = {"survival": "1", "detection": "state + effort", "emigration": "1", "returning": "1"}


@cache
def simulated(population=OPEN):
    return population.simulate(0)


def closed(**changes):
    return simulated(Population(**{"size": 300, "visits": (6,)} | changes)).study


def plain():
    return simulated(Population(visits=(1,) * 6, detection=0.6, newcomers=35)).study


def with_animals(study, **columns):
    return study.replace(animals=study.animals.assign(**columns))


def aged():
    return with_animals(plain(), birth_season=plain().animals["first_season"] - np.arange(len(plain().animals)) % 3)


@pytest.mark.parametrize(
    ("study", "settings", "message"),
    [
        (aged, {"survival": "age"}, "survival cannot go by age in form 'jolly_seber': that is unknown for the animals"),
        (aged, {"survival": "age_class", "age_classes": [0, 1], "form": "pradel"}, "cannot go by age"),
        (plain, {"survival": "new", "variables": {"new": "since_marking == 0"}}, "cannot go by since_marking"),
        (plain, {"detection": "C(first_season)"}, "cannot go by first_season"),
        (plain, {"survival": "seen_before"}, "cannot go by seen_before"),
        (lambda: with_animals(plain(), brand=1), {"detection": "brand", "form": "kendall"}, "bears no mark until"),
        (lambda: with_animals(plain(), birth_season=plain().animals["first_season"]), {}, "marked at birth"),
        (lambda: tiny([{"season": 1}], last_season=2), {}, "Dropped unseen.*\n.*animal a has last_season 2"),
        (lambda: rs.example("sea_lions"), {"form": "kendall"}, "another schedule"),
        (lambda: with_animals(plain(), first_season=2000), {}, "Marked outside the surveys"),
        (lambda: rs.read_study(pd.DataFrame({"ch": ["1.1", "111"]})), {}, "not looked for"),
        (lambda: rs.Study(m_array=plain().m_array), {}, "needs each animal's history"),
        (plain, {"form": "closed"}, 'has one season, and this study has 6.*visits = "all"'),
        (closed, {"counts": "seen_or_not"}, "two visits or more"),
        (plain, {"recruitment": "1"}, "recruitment is for form = 'pradel'"),
        (plain, {"entry": "1", "form": "kendall"}, "entry is for form = 'jolly_seber'"),
        (plain, {"entry": "season * quality", "factors": QUALITY}, "entry cannot go by quality"),
        (plain, {"returning": "1"}, "Give emigration too"),
        (plain, {"survival": "effort"}, "only detection goes by the visit"),
        (lambda: entries(5), {"detection": "caught_before"}, "the study has no visits"),
        (closed, {"detection": "visit", "counts": "beta_binomial"}, "one chance for all of a season's visits"),
        (lambda: with_animals(closed(), effort=1), {"detection": "effort"}, "'effort' means two things"),
        (
            lambda: closed().replace(visits=closed().visits.assign(effort=[1, 2, None, 4, 5, 6])),
            {"detection": "effort"},
            "effort, which is missing for visit 3 of 2001",
        ),
    ],
)
def test_what_cannot_be_counted_is_refused_with_the_reason(study, settings, message):
    with pytest.raises(rs.InputError, match=message):
        rs.AbundanceModel(study(), **settings)


def test_kendalls_form_and_a_closed_population_know_each_animals_age():
    best = rs.AbundanceModel(aged(), form="kendall", survival="age + C(since_marking == 0)").maximize()
    assert list(best.abundance()) == ["abundance", "abundance_se", "abundance_lower", "abundance_upper"]
    pups = with_animals(closed(), birth_season=2001)
    assert rs.AbundanceModel(pups).maximize().abundance()["abundance"].item() == pytest.approx(300, rel=0.06)


def test_a_study_that_mostly_marks_the_young_is_doubted():
    young = with_animals(plain(), birth_season=plain().animals["first_season"] - (plain().animals.index % 4 == 0))
    with pytest.warns(rs.ResightWarning, match="75% of the animals were marked at birth"):
        rs.AbundanceModel(young).maximize()


def test_with_one_season_every_form_is_the_same():
    forms = ("closed", "jolly_seber", "pradel", "robust_design")
    first, *others = (rs.load_model(name, closed()).maximize() for name in forms)
    assert all(one.abundance().equals(first.abundance()) and one.aicc == first.aicc for one in others)
    by_state = rs.AbundanceModel(closed(breeding=0.4)).maximize().abundance()
    assert by_state["abundance_by_state"].sum() == pytest.approx(by_state["abundance"].item())


def test_other_models_cannot_count_and_are_not_ranked_against_one_that_does():
    cjs, kendall = rs.MultistateModel(plain()).maximize(), rs.AbundanceModel(plain(), form="kendall").maximize()
    for ask in (cjs.abundance, lambda: cjs.plot("abundance")):
        with pytest.raises(rs.InputError, match="Use AbundanceModel"):
            ask()
    for other in (cjs, rs.AbundanceModel(plain()).maximize()):
        with pytest.raises(rs.InputError, match="their terms for first captures differ"):
            rs.compare({"kendall": kendall, "other": other})
    # With one visit a season, a capture in the first says nothing, and abundance is the caught over their chance.
    assert kendall.minus2_log_likelihood == pytest.approx(cjs.minus2_log_likelihood)
    caught = plain().sightings.groupby("season").size()
    np.testing.assert_allclose(kendall.abundance()["abundance"], caught / cjs.predict("detection").item(), rtol=1e-5)


def test_rates_by_season_confound_the_first_and_last_numbers():
    model = rs.AbundanceModel(plain(), survival="season", detection="season")
    named = r"The numbers abundance\[2001\], abundance\[2006\], super_population"
    with pytest.warns(rs.ResightWarning, match=named):
        best = model.maximize()
    assert best.abundance()["abundance"].isnull().values.tolist() == [True, False, False, False, False, True]
    assert best.summary().loc["abundance[2001]", "note"] == "confounded"
    fit = quick_fit(model)
    assert "The numbers abundance[2001]" in " ".join(fit.diagnose())
    assert "The numbers abundance[2001]" in fit.abundance().attrs["cautions"]


def test_a_total_of_animals_that_are_almost_never_seen_is_doubted():
    model = rs.AbundanceModel(closed(), detection="0 + quality", factors=QUALITY)

    def doubts(low):
        truth = {"detection": {"low": low, "high": 0.4}, "initial_quality": {"high": 0.5}}
        return [line for line in fit_at(model, truth).diagnose() if "almost never seen" in line]

    assert "50% of it has under a 10% chance" in doubts(0.015)[0] and not doubts(0.02)  # 1 − 0.98⁶ is 0.114


@pytest.mark.parametrize(
    ("changes", "check", "cure"),
    [
        ({"bold": 2, "detection": 0.1}, "capture_frequencies", {"detection": "1 + (1 | animal)"}),
        ({"caught_before": -1.0}, "new_by_visit", {"detection": "caught_before"}),
        ({"effort": 2.0}, "captures_by_visit", {"detection": "effort"}),
    ],
)
@pytest.mark.usefixtures("few_replicates")
def test_each_check_finds_its_fault_and_passes_with_the_cure(changes, check, cure):
    def passes(**settings):
        return quietly(rs.AbundanceModel(closed(**changes), **settings).maximize).check(200).loc[check, "passed"]

    assert not passes() and passes(**cure)


@pytest.mark.usefixtures("few_replicates")
def test_the_checks_of_animals_that_are_sometimes_away_advise_emigration():
    study = simulated(Population(visits=(5,) * 5, newcomers=35, emigration=0.3, returning=0.7)).study
    advice = rs.AbundanceModel(study).maximize().check(200).query("not passed")["advice"]
    assert "emigration = '1'" in advice["zeros"] and "first try emigration" in advice["capture_frequencies"]


def young_and_old():
    """Every newcomer is young, and hard to catch, but most of the first season's animals are old."""
    truth = {"survival": {"nonbreeder": 0.6, "breeder": 0.85}, "detection": {"nonbreeder": 0.15, "breeder": 0.4}}
    truth |= {"transition": {"nonbreeder, breeder": 0.4, "breeder, nonbreeder": 0}, "entry": 0.12}
    truth |= {"initial_state": lambda cells: np.where(cells["season"] == 2001, 0.7, 0), "super_population": 3000}
    settings = {"survival": "0 + state", "detection": "0 + state"}
    pattern = rs.AbundanceModel(simulated(Population(breeding=0.3, newcomers=35)).study, **settings, **OLD_LAST)
    return pattern.simulate(truth, seed=0), settings | OLD_LAST


@pytest.mark.slow
@pytest.mark.usefixtures("few_replicates")
def test_the_first_seasons_animals_are_not_taken_for_newcomers():
    study, settings = young_and_old()
    best = rs.AbundanceModel(study, **settings).maximize()
    first = best.abundance().isel(season=0)
    assert first["abundance_lower"] < 3000 * (1 - 4 * 0.12) < first["abundance_upper"]
    assert best.check(200).loc["new_by_kind", "passed"] and not best.abundance().attrs["cautions"]
    alike = rs.AbundanceModel(study, initial_state="1", **settings).maximize()
    assert "Add C(season > 2001)" in alike.abundance().attrs["cautions"]
    assert "initial_state" in alike.check(200).query("not passed").loc["new_by_kind", "advice"]


@pytest.mark.slow
@pytest.mark.usefixtures("few_replicates")
def test_survival_by_sex_asks_for_entry_by_sex():
    def steady(sex, survival):
        study = Population(600, (2,) * 6, survival, newcomers=600 * (1 - survival)).simulate(0).study
        return study.captures.assign(animal=sex + study.captures["animal"]), study.visits

    (females, visits), (males, _) = steady("F", 0.9), steady("M", 0.6)
    study = rs.Study(captures=pd.concat([females, males]), visits=visits)
    study = with_animals(study, sex=study.animals["animal"].str[0])
    pooled, apart = (rs.AbundanceModel(study, survival="sex", entry=one).maximize() for one in ("season", "sex*season"))
    assert not pooled.check(200).loc["new_by_kind", "passed"] and apart.check(200).loc["new_by_kind", "passed"]
    assert "Compare entry = 'sex * season'" in pooled.abundance().attrs["cautions"]


def test_no_newcomers_is_a_boundary_and_no_confounding():
    best = rs.AbundanceModel(simulated(Population(detection=0.7)).study).maximize()
    notes, found = best.summary()["note"], best.abundance()
    assert notes["recruits[2004]"] == notes["entry[2005]"] == "boundary" and "confounded" not in set(notes)
    assert found["recruits_upper"].sel(season=2004) > 0 and found["abundance_upper"].notnull().all()
    assert best.plot("recruits").axes[0].get_ylim()[1] >= 1


@cache
def fitted():
    return quick_fit(rs.AbundanceModel(simulated().study, **TRUE, away_at_first=False), draws=400)


def test_a_fit_finds_the_true_numbers_and_passes_its_checks():
    found, truth = fitted().abundance(), simulated()
    for drawn, true in [
        (found["abundance"], truth.abundance),
        (found["abundance_by_state"].sel(state="breeder"), truth.breeders),
        (found["alive"], truth.alive),
        (found["recruits"][..., :-1], truth.recruits),
        (found["super_population"], truth.super_population),
    ]:
        assert abs((drawn.mean(["chain", "draw"]) - true) / drawn.std(["chain", "draw"])).max() < 3.5
    assert fitted().check(600)["passed"].all() and found.attrs["data"] == "simulated"
    assert (found["super_population"] >= len(truth.study.animals)).all()
    states = fitted().states(draws=2)
    assert states.sel(state="not yet arrived", season=2005).max() == 0 < states.sel(state="not yet arrived").max()


def test_numbers_by_sex():
    found = quietly(fitted().abundance, by="sex")
    assert found["abundance_by_state"].dims == ("chain", "draw", "season", "state", "sex")
    caught = simulated().study.animals["sex"].value_counts()
    assert (found["super_population"] >= caught[["F", "M"]].to_numpy()).all()
    assert found["super_population"].sum("sex").mean() == pytest.approx(
        fitted().abundance()["super_population"].mean().item(), 0.01
    )
    for name, message in [("first_season", "never caught has none"), ("sexx", "sex")]:
        with pytest.raises(rs.InputError, match=message):
            fitted().abundance(by=name)


def test_saving_reporting_and_arviz(tmp_path, blank_images):
    fitted().save(tmp_path / "fit.nc")
    assert rs.load_fit(tmp_path).abundance().equals(fitted().abundance())
    assert len(fitted().plot("abundance", by="state").axes) == 2
    fit = rs.load_model("closed", closed(size=60)).fit(1, draws=400, cores=1, progress=False)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    first = f"<b>{fit.table('abundance')['median'].item():.0f} ("
    assert page.index(first) < page.index("Detection") and "taken to be closed" in page
    assert az.loo(fit.to_arviz()).elpd == pytest.approx(rs.compare({"a": fit})["elpd"].item(), abs=0.1)


def test_averages_of_numbers(tmp_path, blank_images):
    maxima = rs.model_set(rs.load_model("closed", closed()), detection=["1", "caught_before"]).maximize(progress=False)
    mean, each = rs.average(maxima, [1, 3]), [one.abundance() for one in maxima.values()]
    estimates, errors = (np.array([one[name].item() for one in each]) for name in ("abundance", "abundance_se"))
    middle = estimates @ [0.25, 0.75]
    expected = [middle, np.sqrt((errors**2 + (estimates - middle) ** 2) @ [0.25, 0.75])]
    assert mean.summary().loc["abundance[2001]", ["estimate", "se"]].tolist() == pytest.approx(expected)
    assert mean.abundance(by="sex")["abundance"].sum() == pytest.approx(middle)
    mean.report(tmp_path / "page.html")

    rates = {"survival": 0.8, "detection": 0.6}
    fits = {
        "few": fit_at(rs.AbundanceModel(plain(), entry="1"), rates | {"entry": 0.1, "detection": 0.99}),
        "many": fit_at(rs.AbundanceModel(plain(), form="pradel"), rates | {"recruitment": 0.2, "detection": 0.05}),
    }
    mixed = quietly(rs.average, fits, [1, 3])
    np.testing.assert_array_equal(mixed.abundance()["super_population"] > 1000, mixed.predict("detection") < 0.5)


def test_a_simulated_population_has_the_size_asked_for():
    truth = {"detection": {"F": 0.1, "M": 0.3}, "super_population": 20_000}
    study = rs.AbundanceModel(closed(), detection="0 + sex").simulate(truth, seed=0)
    found = rs.AbundanceModel(study, detection="0 + sex").maximize().abundance()
    assert study.simulated and abs(found["abundance"] - 20_000) < 3 * found["abundance_se"]


@pytest.mark.slow
def test_a_design_keeps_its_population_as_the_effort_changes():
    pattern = rs.load_model("closed", closed())
    found = rs.design_study(pattern, {"detection": 0.1}, 200, 1, [1, 2], replicates=12, cores=1, progress=False)
    table = found.table.xs("abundance[2001]", level="quantity")
    np.testing.assert_allclose(table["truth"], 200 / (1 - 0.9**6), rtol=0.05)
    assert table["width"].iloc[1] < 0.5 * table["width"].iloc[0] and table["coverage"].min() > 0.7


@pytest.mark.parametrize("form", ["jolly_seber", "kendall"])
@pytest.mark.slow
def test_a_design_of_an_open_population(form):
    best = rs.AbundanceModel(simulated().study, form=form, **TRUE).maximize()
    found = rs.design_study(best.model, best, 80, 5, replicates=3, only="abundance[", cores=1, progress=False)
    assert len(found.table) == 5 and abs(found.table["bias"] / found.table["truth"]).max() < 0.15


@pytest.mark.parametrize("share", [1, 0.3])
def test_a_design_loses_as_many_captures_as_its_pattern(share):
    rng = np.random.default_rng(0)
    caught = rng.random((2000, 4)) < 0.3
    fatal = caught & (rng.random(caught.shape) < share)
    animal, visit = np.nonzero(caught & (fatal.cumsum(1) == fatal))
    captures = pd.DataFrame({"animal": animal, "season": 1, "visit": visit + 1, "lost": 1 * fatal[animal, visit]})
    animals = pd.DataFrame({"animal": np.unique(animal), "first_season": 1})
    animals["last_season"] = np.where(fatal.any(1)[animals["animal"]], 1, np.nan)
    study = rs.Study(animals, captures=captures, visits=pd.DataFrame({"season": 1, "visit": [1, 2, 3, 4]}))
    scenario = scenario_of(rs.load_model("closed", study), {"detection": 0.3}, 1500, 1, 1, 1, rng)
    assert scenario.simulate(scenario.truth, rng)["captures"]["lost"].mean() == pytest.approx(share, abs=0.04)


def test_a_simulation_with_losses_by_visit_has_the_recruitment_that_was_asked_for():
    """The simulated animals are caught far more often than the real ones, and each capture risks a loss."""
    study = Population(size=2000, visits=(5,) * 4, detection=0.05, recruitment=0.4, loss=0.15).simulate(1).study
    truth = {"survival": 0.8, "detection": 0.5, "recruitment": 0.4, "super_population": 10_000}
    made = rs.AbundanceModel(study, form="pradel").simulate(truth, seed=0)
    found = rs.AbundanceModel(made, form="pradel").maximize().summary().loc["recruitment"]
    assert abs(found["estimate"] - 0.4) < 3 * found["se"] < 0.05


def test_a_design_with_losses_by_visit_has_the_recruitment_that_was_asked_for():
    """An animal is caught about twice a season, so the share of animals lost is twice that of captures."""
    study = Population(visits=(3, 3, 3), recruitment=0.4, loss=0.2).simulate(1).study
    pattern = rs.AbundanceModel(study, form="pradel")
    truth = {"survival": 0.8, "detection": 0.4, "recruitment": 0.4}
    found = rs.design_study(pattern, truth, 1000, 3, 2, replicates=2, only="recruitment", cores=1, progress=False)
    assert found.estimates["estimate"].mean() == pytest.approx(0.4, abs=0.05)


@pytest.mark.slow
def test_calibration_ranks_abundance_too():
    found = rs.calibrate(rs.load_model("closed", closed(size=40)), 20, draws=200, tune=150, cores=1, progress=False)
    assert found.passed and "abundance[2001]" in found.table.index


@pytest.mark.parametrize("family", [rs.BreedingModel, rs.MultistateModel])
def test_visits_and_emigration_in_the_other_families(family):
    best = family(
        simulated(replace(OPEN, size=400, visits=(4,) * 7)).study,
        **TRUE | {"detection": "state + effort + caught_before"},
    ).maximize()
    table = best.summary()
    for label, true in {
        "emigration": 0.2,
        "returning": 0.7,
        "detection_effort": 0.4,
        "detection_caught_before": 0,
    }.items():
        assert abs(table.loc[label, "estimate"] - true) < 3 * table.loc[label, "se"]
    assert best.check(100)["passed"].all() and "away" in best.states("attendance", draws=1)["attendance"]
    again = best.model.simulate(best, seed=0)
    assert again.visits.equals(best.study.visits) and not again.captures.equals(best.study.captures)
    found = quietly(rs.design_study, best.model, best, 60, 5, replicates=2, only="emigration", cores=1, progress=False)
    assert found.failures.empty
