"""Every public result on random mixtures of features, and the identities that must hold on each."""

import pickle
import warnings
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from inside import fit_at, likelihood_of, scenario_of
from mixtures import FEATURES, ROBUST_FEATURES, Mixture
from studies import quietly

import resight as rs
from resight.api.study import as_study

MIXTURES = [Mixture.draw(seed) for seed in (0, 1, 2, 3, 5, 9)]  # which cover every feature
ROBUST = [Mixture.draw_robust(seed) for seed in (0, 2, 5)]
MIXTURES += ROBUST
POINTS = 5  # for (1 | animal). The identities hold for any number, and each point costs time
pytestmark = pytest.mark.filterwarnings("ignore::resight.ResightWarning")  # the runs are short
EVERYDAY = [MIXTURES[0], MIXTURES[4], ROBUST[0], ROBUST[2]]  # CI adds the rest
each = pytest.mark.parametrize(
    "mixture", [pytest.param(one, marks=() if one in EVERYDAY else pytest.mark.slow) for one in MIXTURES], ids=str
)


def test_the_mixtures_cover_every_feature():
    assert all(any(name in mixture for mixture in MIXTURES) for name in FEATURES + ROBUST_FEATURES)


@cache
def small(mixture):
    return mixture.study(per_season=25)


def at_length(mixture, length=200):
    return {"length": length} if "covariate" in mixture else {}


def answers(result, mixture, length=200):
    found = [
        result.summary().iloc[:, 0],
        result.predict("survival", **at_length(mixture, length)),
        result.states(draws=3),
        *(result.states(of=name, draws=3) for name in mixture.settings["factors"]),
    ]
    if "states" in mixture:
        found += [result.growth(**at_length(mixture, length))["growth_rate"]]
        # A maximum's draws depend on how its parameters are coded, so it is projected at its estimates.
        projected = fit_at(result.model, result.parameters) if hasattr(result, "aicc") else result
        found += [projected.project(3, 100, draws=20, **at_length(mixture, length))["females"]]
    if "emigration" in mixture:
        found += [result.states(of="attendance", draws=3)]
    if "abundance" in mixture:
        found += [result.abundance()["abundance"], result.abundance()["super_population"]]
    if "causes" in mixture:
        found += [result.predict("mortality", **at_length(mixture, length))]
    if "causes" in mixture and "states" in mixture:
        found += [result.growth(without="net", **at_length(mixture, length))["growth_rate"]]
    return found


@cache
def short_fit(mixture):
    return mixture.model(small(mixture), quadrature=POINTS).fit(1, draws=60, tune=80, chains=2, cores=1, progress=False)


def maximum(mixture, study_of=small):
    """Without the year effects, which a maximum cannot have."""
    survival = mixture.settings["survival"].replace(" + (1 | season)", "")
    return mixture.model(study_of(mixture), survival=survival, quadrature=POINTS).maximize()


@each
def test_every_result_of_a_fit_and_of_its_saved_copy(mixture, tmp_path, checks_pass):
    fit = short_fit(mixture)
    model = fit.model
    fit.save(tmp_path / "fit.nc")
    loaded = rs.load_fit(tmp_path)
    assert loaded.study == fit.study and loaded.model.parameters.equals(model.parameters)
    for ours, theirs in zip(answers(fit, mixture), answers(loaded, mixture), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert np.isfinite(fit.summary()["median"]).all() and np.isfinite(fit.predict("survival", new_season=True)).all()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of Pareto k, on so few draws
        assert az.loo(fit.to_arviz()).elpd == pytest.approx(rs.compare({"a": fit, "b": loaded})["elpd"].iloc[0], abs=1)

    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=-1)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).log_likelihood(draw), fit.log_likelihood()[0, -1])
    simulated = model.simulate(draw, seed=0)
    assert (
        set(simulated.sightings) == set(fit.study.sightings)
        and np.isfinite(mixture.model(simulated).log_likelihood(draw)).all()
    )
    fit.study.write(tmp_path / "tables")
    assert rs.read_study(tmp_path / "tables") == fit.study


CHECK_OF_FEATURE = {"states": "breeders_by_season", "tags": "tag_states", "causes": "causes", "missed_pups": "looks"}


@each
def test_the_true_model_passes_its_checks_and_a_short_run_is_diagnosed(mixture, tmp_path, blank_images):
    fit = short_fit(mixture)
    if mixture in (*MIXTURES[:2], ROBUST[0]):
        fit.report(tmp_path / "report.html")
        assert "The sampler did not converge" in (tmp_path / "report.html").read_text()
        checks = fit.check()  # which the report has made
    else:
        checks = fit.check(100)
    assert {row for feature, row in CHECK_OF_FEATURE.items() if feature in mixture} <= set(checks.index)
    by_chance = {"memory"} if mixture == MIXTURES[1] else set()  # p is 0.008: one row in about 90
    assert set(checks.index[~checks["passed"]]) <= by_chance
    assert any("effective sample size" in message for message in fit.diagnose())


def test_a_saved_copy_has_the_same_checks_and_projects_on_them(tmp_path):
    fit = short_fit(MIXTURES[0])
    fit.save(tmp_path / "fit.nc")
    loaded = rs.load_fit(tmp_path)
    pd.testing.assert_frame_equal(loaded.check(), fit.check())
    assert (loaded.project(3, 100, draws=20, length=200)["females"] > 0).all()


@pytest.mark.parametrize("mixture", ROBUST, ids=str)
def test_emigration_and_abundance_are_those_that_were_simulated(mixture):
    study, present = mixture.simulate(per_season=150)
    survival = mixture.settings["survival"].replace("(1 | season)", "season")
    best = mixture.model(study, survival=survival).maximize()
    truth = {"detection_hours": 0.2}
    if "emigration" in mixture:
        truth |= {"emigration": 0.25, "returning": 0.5}
    if "abundance" in mixture:
        truth |= {f"abundance[{2001 + k}]": number for k, number in enumerate(present)}
        truth["super_population"] = 150 * len(present)
    rows = best.summary().loc[list(truth)]
    assert (abs(rows["estimate"] - pd.Series(truth)) < 3.5 * rows["se"]).all()
    assert (rows["se"] < 0.25 * rows["estimate"]).all()


def disguised(mixture):
    """The same records in other units, under other names and in another order."""
    study = small(mixture)
    names = ("animals", "sightings", "seasons", "unsearched", "deaths", "visits", "captures")
    tables = {name: getattr(study, name) for name in names}
    tables = {name: table.sample(frac=1, random_state=0) for name, table in tables.items() if table is not None}
    tables = {name: t.assign(animal="x" + t["animal"]) if "animal" in t else t for name, t in tables.items()}
    animals = tables["animals"]
    tables["animals"] = animals.assign(length=(animals["length"] - 150) / 10, site="at " + animals["site"])
    return study.replace(**tables)


@each
def test_units_names_and_order_change_nothing(mixture, checks_pass):
    one, other = maximum(mixture), maximum(mixture, disguised)
    assert one.minus2_log_likelihood == pytest.approx(other.minus2_log_likelihood, abs=1e-5)
    np.testing.assert_allclose(
        *(best.summary(only=["survival[", "detection["]).iloc[:, :2] for best in (one, other)), atol=1e-3
    )
    for ours, theirs in zip(answers(one, mixture)[1:], answers(other, mixture, 5)[1:], strict=True):
        theirs = theirs.sel(animal=["x" + name for name in ours["animal"].values]) if "animal" in ours.dims else theirs
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4)
    priors = [likelihood_of(best.model).layout.prior_draws(np.random.default_rng(0), 5) for best in (one, other)]
    rates = [likelihood_of(best.model).rates["survival"] for best in (one, other)]
    ill = pd.Categorical(["healthy", "ill"])
    cells = [pd.DataFrame({"age": [0.0, 3.0], "length": length, "disease": ill}) for length in (210.0, 6.0)]
    np.testing.assert_allclose(
        *(
            r(likelihood_of(b.model).layout.split(x), c)
            for r, b, x, c in zip(rates, (one, other), priors, cells, strict=True)
        ),
        atol=1e-6,
    )


@pytest.mark.parametrize("mixture", [one for one in MIXTURES if "states" in one], ids=str)
def test_renamed_states_change_nothing(mixture):
    study, names = small(mixture), {"breeder": "Z", "nonbreeder": "A"}
    renamed = study.replace(sightings=study.sightings.assign(status=study.sightings["status"].map(names)))
    moves = "0 + state:to_state" + (" + I(previous_state == to_state)" if "memory" in mixture else "")
    one, other = (rs.MultistateModel(each, transition=moves, detection="1").maximize() for each in (study, renamed))
    assert one.minus2_log_likelihood == pytest.approx(other.minus2_log_likelihood, abs=1e-5)
    np.testing.assert_allclose(one.predict("survival"), other.predict("survival")[::-1], atol=1e-4)


@each
@pytest.mark.slow
def test_a_design_study_simulates_studies_like_its_pattern(mixture):
    fixed = {"survival": mixture.settings["survival"].replace(" + (1 | season)", "")}
    best = quietly(mixture.model(mixture.study(), **fixed).maximize)
    scenario = scenario_of(best.model, best.parameters, 60, 8, 1, 1, np.random.default_rng(0))
    rng = np.random.default_rng(1)
    real, made = habits_of(best.study), [habits_of(as_study(scenario.simulate(scenario.truth, rng))) for _ in range(6)]
    for name, value in real.items():
        assert np.mean([one[name] for one in made]) == pytest.approx(value, rel=0.2), name
    found = rs.design_study(best.model, best.parameters, 25, 8, replicates=2, only="survival[", cores=1, progress=False)
    assert found.failures.empty


def test_a_design_loses_as_many_animals_as_a_pattern_that_does_not_say_on_which_visit():
    mixture = Mixture(frozenset({"visits", "abundance", "losses"}), 0)
    best = mixture.model(mixture.study()).maximize()
    scenario = scenario_of(best.model, best.parameters, 60, 8, 1, 1, np.random.default_rng(0))
    made = as_study(scenario.simulate(scenario.truth, np.random.default_rng(1)))
    assert "lost" not in best.study.captures
    assert habits_of(made)["lost"] == pytest.approx(habits_of(best.study)["lost"], rel=0.2)


def habits_of(study):
    rows = study.sightings.merge(study.animals).query("season > first_season")
    found = {f"{name} filled in": rows[name].notna().mean() for name in study.sightings}
    found |= {"resightings": len(rows), "days": rows.get("days_seen", pd.Series(1)).mean()}
    found |= {"lost": study.animals["last_season"].count()} if "last_season" in study.animals else {}
    found |= {"unevenness": study.seasons["midpoint"].diff().std()} if "midpoint" in study.seasons else {}
    if study.deaths is not None:
        found["found dead"] = len(study.deaths)
    if study.unsearched is not None:
        followed = study.seasons["season"].max() - study.animals["first_season"]
        found["unsearched"] = study.unsearched["season"].isin(study.seasons["season"]).sum() / followed.sum()
    return found
