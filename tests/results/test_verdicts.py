"""A verdict is of everything that was estimated, does not hang on a seed, and advises only what can be done."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from inside import fit_at, likelihood_of
from scipy import stats
from studies import cjs, entries, quick_fit, quietly

import resight as rs
from resight.api.result import assessment_of
from resight.inference import search
from resight.inference.mcmc.posterior import DRAWS
from resight.model.descriptions.cures import add_terms, quality_mixture, use_setting
from resight.model.descriptions.description import Description
from resight.model.descriptions.predictive_checks import Statistic
from resight.parts.process.survival import Survival
from resight.report.plots.figure_list import rate_requests
from resight.results.checks.advice import Adviser

TRUTH = {"survival": 0.7, "detection": 0.6}


def histories(**counts):
    return rs.read_study(pd.DataFrame({"ch": [name[1:] for name in counts], "freq": counts.values()}))


@pytest.fixture(scope="module")
def fit():
    return quick_fit(rs.MultistateModel(cjs()), draws=1000)


def test_chains_that_disagree_on_an_added_variable_have_not_converged(fit):
    idata = fit.idata.copy()
    idata["posterior/extra"] = xr.DataArray(np.random.default_rng(0).normal([[-3], [3]], 1, (2, 1000)), dims=DRAWS)
    assert "The sampler converged" in repr(fit)
    assert "for extra" in repr(rs.Fit(fit.model, idata)) and "sampler converged" not in repr(rs.Fit(fit.model, idata))


def test_a_search_whose_starts_never_agree_has_not_converged(monkeypatch):
    optimize, shortfalls = search.optimize, iter(range(1000))

    def to_its_own_peak(*arguments, **options):
        mode = optimize(*arguments, **options)
        return mode._replace(log_density=mode.log_density - next(shortfalls))

    monkeypatch.setattr(search, "optimize", to_its_own_peak)
    with pytest.warns(rs.ResightWarning, match="starts agree"):
        rs.MultistateModel(cjs()).maximize()


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_every_min_depth_gives_the_exact_posterior(depth, tmp_path):
    """Of 80 known fates 60 survive, so under a uniform prior survival is Beta(61, 21)."""
    (tmp_path / "tags.inp").write_text("known fate group=1;\n80 20;\n")
    survival = {"formula": "1", "priors": {"coefficients": "Beta(1, 1)"}}
    study = rs.read_study(tmp_path / "tags.inp")
    model = rs.load_model("known_fate", study, survival=survival, sampler={"min_depth": depth})
    found = model.fit(1, draws=8000, cores=1, progress=False)
    assert found.predict("survival").var() == pytest.approx(stats.beta(61, 21).var(), rel=0.05)
    assert found.idata["sample_stats"]["depth"].median() >= depth


@pytest.mark.parametrize(("p_value", "passes"), [(0.005, False), (0.02, True), (0.5, True)])
def test_a_check_near_its_line_has_one_verdict_whatever_the_seed(p_value, passes, monkeypatch):
    """With 100 replicates, one seed in three would pass the first of these."""
    study = histories(h11=3, h10=3)
    for seed in range(5):
        values = iter([stats.norm.isf(p_value / 2), *np.random.default_rng(seed).normal(size=20_000)])  # the data first
        description = Description(checks={"mine": Statistic("", "", lambda _, values=values: next(values))})
        monkeypatch.setattr(Survival, "describe", lambda _, description=description: description)
        model = rs.MultistateModel(study)
        check = assessment_of(fit_at(model, TRUTH)).checks(100, seed)["mine"]
        assert check.passed == passes and (len(check.replicated) == 100) == (p_value == 0.5)


def advice(result, cures):
    return Adviser(assessment_of(result).result).advice(Statistic("", "Bad.", len, cures), [])


def test_advice_names_no_term_that_the_model_has_or_would_refuse():
    cures = add_terms(["season", "(1 | season)", "trend", "age", "C(since_marking == 0)"], "survival")
    ageless = cjs().replace(animals=cjs().animals.drop(columns="birth_season"))
    best = rs.MultistateModel(ageless, survival="C(since_marking == 0)").maximize()
    assert advice(best, cures) == "Bad. Add season or trend to survival."
    fit = fit_at(rs.MultistateModel(cjs(), survival="season + age"), TRUTH)
    assert advice(fit, cures) == "Bad. Add C(since_marking == 0) to survival."
    fit = fit_at(rs.AbundanceModel(ageless, survival="1", entry="1"), TRUTH | {"entry": 0.1})
    assert advice(fit, cures) == "Bad. Add season or (1 | season) or trend to survival."


def test_advice_names_no_term_whose_estimate_would_be_refused():
    cures = add_terms(["C(since_marking == 0)", "trend"], "survival")
    uneven = cjs().seasons.assign(midpoint=2001 + np.array([0, 0.25, 1, 1.5, 2.5, 2.75, 3.5]))
    fit = fit_at(rs.MultistateModel(cjs().replace(seasons=uneven)), TRUTH)
    assert advice(fit, cures) == "Bad. Add trend to survival."


def test_advice_names_no_setting_or_mixture_that_the_model_has():
    cures = [use_setting("counts", "beta_binomial"), quality_mixture("detection")]
    study = rs.MultistateModel(entries(10, field_days=5)).simulate(TRUTH, seed=0)
    assert advice(fit_at(rs.MultistateModel(study), TRUTH), cures).startswith("Bad. Use counts = 'beta_binomial'; or d")
    model = rs.MultistateModel(
        study, counts="beta_binomial", detection="kind", factors={"kind": {"levels": ["a", "b"]}}
    )
    fit = fit_at(model, {p.name: p.start for p in likelihood_of(model).layout.parameters})
    assert "already has" in advice(fit, cures)


def test_every_table_that_a_model_does_not_use_is_named():
    counts = pd.DataFrame({"season": [2001, 2002], "adults": [10, 20]})
    covariates = cjs().animals[["animal"]].merge(cjs().seasons[["season"]], how="cross")
    study = cjs().replace(counts=counts, covariates=covariates.assign(fat=np.arange(len(covariates)) % 7))
    assert "does not use" not in repr(rs.MultistateModel(cjs()))
    assert "does not use the study's covariates, counts," in repr(rs.MultistateModel(study))
    assert "does not use the study's counts," in str(rs.MultistateModel(study, survival="fat").maximize())
    assert "does not use" not in repr(rs.load_model("penguin_a", rs.example("penguins")))
    assert "does not use the study's m_array," in repr(quietly(rs.load_model, "penguin_c", rs.example("penguins")))


def test_the_error_of_loo_is_arvizs_when_many_animals_hold_no_data():
    study = histories(h111=40, h110=10, h101=9, h100=20, h011=20, h010=10, h001=300)
    fits = {name: quick_fit(rs.MultistateModel(study, survival=name)) for name in ("1", "season")}
    theirs = az.compare({name: one.to_arviz() for name, one in fits.items()}, round_to="none")
    np.testing.assert_allclose(quietly(rs.compare, fits)[["se", "dse"]], theirs[["se", "dse"]], rtol=0.02)


def test_log_prior_holds_only_the_top_level_priors():
    survival = {"formula": "(1 | season)", "priors": {"sd": "HalfNormal(2)"}}
    model = rs.MultistateModel(cjs(), survival=survival)
    log_prior = fit_at(model, TRUTH | {"survival_season_sd": 0.5, "survival_season_effect": 0}).to_arviz()["log_prior"]
    assert "survival_season_effect" not in log_prior
    np.testing.assert_allclose(log_prior["survival_season_sd"], stats.halfnorm(scale=2).logpdf(0.5))


def test_a_reloaded_fit_does_not_drop_its_additions_in_silence(fit, tmp_path):
    idata = fit.idata.copy()
    idata["posterior"].attrs = {"extended": 1}
    rs.Fit(fit.model, idata).save(tmp_path / "fit.nc")
    loaded = rs.load_fit(tmp_path)
    for estimate in (loaded.model.fit, loaded.model.maximize):
        with pytest.raises(rs.InputError, match="cannot hold the additions"):
            estimate()
    with pytest.warns(rs.ResightWarning, match="log_prior is left out"):
        assert "log_prior" not in loaded.to_arviz()


def test_one_changed_prior_leaves_the_others_and_the_formula(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'family = "multistate"\ndetection = "sex"\n[survival]\nformula = "(1 | season)"\n'
        'priors = { coefficients = "Normal(0, 3)", sd = "Uniform(0, 10)" }\n'
    )
    changes = {"survival": {"priors": {"sd": "HalfNormal(1)"}}, "detection": {"priors": {"sex": "Normal(0, 7)"}}}
    priors = rs.load_model(tmp_path / "mine.toml", cjs(), **changes).parameters.groupby("parameter")["prior"].first()
    named = ["survival_intercept", "survival_season_sd", "detection_sex"]
    assert priors[named].tolist() == ["Normal(0, 3)", "HalfNormal(1)", "Normal(0, 7)"]


@pytest.mark.parametrize("formula", ["I(factor(plot))", "I(I(C(plot)))"])
def test_a_factor_inside_i_stays_a_factor(formula):
    study = rs.read_study(pd.DataFrame({"ch": ["111", "110", "101"] * 4, "plot": [1, 2, 3, 4] * 3}))
    assert rs.MultistateModel(study, survival=formula).parameters["parameter"].str.startswith("survival").sum() == 4


@pytest.mark.parametrize(("group", "has_bars"), [("season", True), ("year", True), ("first_season", False)])
def test_year_effects_are_known_by_what_they_derive_from(group, has_bars):
    study = cjs().replace(seasons=cjs().seasons.assign(year=cjs().seasons["season"]))
    rates = likelihood_of(rs.MultistateModel(study, survival=f"sex + (1 | {group})")).rates
    assert any(one.options["new_season"] for one in rate_requests(rates, rates["survival"], 2)) == has_bars
