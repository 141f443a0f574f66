from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from inside import likelihood_of
from scipy import optimize, stats
from scipy.special import expit, logit
from studies import breeders, breeders_fit, cjs, entries, quick_fit, quietly

import resight as rs

SAVED_FITS = Path(__file__).with_name("saved_fits")


def test_posterior_equals_a_grid_integral():
    study = cjs().select(first_season=2005)
    model, grid = rs.MultistateModel(study), np.linspace(0.005, 0.995, 100)
    points = logit(np.stack(np.meshgrid(grid, grid, indexing="ij"), -1))
    density = np.exp(likelihood_of(model).density.program(points)).sum(
        1
    )  # the default priors are uniform on the probabilities
    mean = density @ grid / density.sum()
    sd = np.sqrt(density @ (grid - mean) ** 2 / density.sum())
    draws = model.fit(1, draws=20_000, progress=False).predict("survival")
    assert (draws.mean().item(), draws.std().item()) == pytest.approx((mean, sd), abs=0.05 * sd)


def test_random_effects_keep_their_prior_when_the_data_say_nothing(monkeypatch):
    # Nobody can be seen again, so the posterior is the prior, whatever coordinates the sampler uses.
    monkeypatch.setattr("resight.model.markov.refusals.never_seen_again", lambda structure: [])
    survival = {"formula": "(1 | season)", "priors": {"sd": "Gamma(4, 4)", "coefficients": "Normal(1, 2)"}}
    model = rs.MultistateModel(entries(5), survival=survival, detection={"fixed": [{"value": 0}]})
    with pytest.warns(rs.ResightWarning, match="confounded"):
        posterior = model.fit(1, progress=False).idata["posterior"].isel(draw=slice(None, None, 5))
    sd = posterior["survival_season_sd"].values
    assert stats.kstest(sd.ravel(), stats.gamma(4, 0, 0.25).cdf).pvalue > 0.001
    assert stats.kstest((posterior["survival_season_effect"].values / sd)[..., 2].ravel(), "norm").pvalue > 0.001


def test_a_seed_repeats_on_any_number_of_cores():
    one, two = (rs.MultistateModel(cjs()).fit(3, cores=cores, progress=False) for cores in (1, 2))
    xr.testing.assert_equal(one.idata["posterior"], two.idata["posterior"])


def test_predict():
    fit = breeders_fit()
    posterior = fit.idata["posterior"]
    mean = posterior["survival_state"].sel(survival_state_level="breeder").values
    effect = posterior["survival_season_effect"].sel(survival_season_effect_level="2003").values
    np.testing.assert_allclose(fit.predict("survival", state="breeder", age=5), expit(mean))
    np.testing.assert_allclose(fit.predict("survival", state="breeder", season=2003), expit(mean + effect))
    assert fit.predict("survival").dims == ("chain", "draw", "state")
    assert fit.predict("survival", season=[2002, 2003]).sizes["season"] == 2
    fresh = (logit(fit.predict("survival", state="breeder", new_season=True).values) - mean) / posterior[
        "survival_season_sd"
    ].values[..., 0]
    assert stats.kstest(fresh.ravel(), "norm").pvalue > 0.001
    np.testing.assert_allclose(fit.predict("tag_loss").sum("to_tags"), 1)
    assert fit.summary().loc["survival[breeder]", "median"] == pytest.approx(np.median(expit(mean)))


@pytest.mark.parametrize(
    ("rate", "variables", "message"),
    [
        ("survivl", {}, "Did you mean 'survival'"),
        ("survival", {"stat": "breeder"}, "Did you mean 'state'"),
        ("survival", {"state": "Breeder"}, "Did you mean 'breeder'"),
        ("survival", {"season": 2007}, "interval's first season"),
    ],
)
def test_predict_refuses(rate, variables, message):
    with pytest.raises(rs.InputError, match=message):
        breeders_fit().predict(rate, **variables)


def test_timing_of_first_breeding():
    fit = quick_fit(rs.load_model("sealion_classes_zib", rs.example("sea_lions")), draws=100)
    first = fit.predict("breeding", state="nonbreeder", age=[2, 3, 4], season=2005).mean(["chain", "draw"])
    assert first[0] == 0 < first[1] < 0.1 < first[2]
    assert fit.predict("survival").sel(age_class="0-3", state="breeder").isnull().all()
    with pytest.raises(rs.InputError, match="cannot occur"):
        fit.predict("survival", age=2, state="breeder")
    assert "Simulated" in repr(fit)


def test_a_poor_run_says_what_to_try():
    with pytest.warns(rs.ResightWarning) as caught:
        rs.BreedingModel(breeders(), survival="(1 | season)").fit(
            1, draws=30, tune=15, target_accept=0.2, progress=False
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("R-hat", "ESS", "more draws", "diverged", "target_accept"))


def test_maximize_refuses_year_effects_and_splines():
    with pytest.raises(rs.InputError, match="the fixed effect state:season"):
        rs.BreedingModel(breeders(), survival="(0 + state | season)").maximize()
    with pytest.raises(rs.InputError, match="polynomial"):
        rs.BreedingModel(breeders(), survival="spline(age)").maximize()


def test_profile_interval_equals_a_direct_search():
    model = rs.MultistateModel(cjs().select(first_season=[2004, 2005]))
    best = model.maximize()

    def drop(survival):
        inner = optimize.minimize_scalar(
            lambda p: -2 * model.log_likelihood({"survival": survival, "detection": p}).sum().item(),
            bounds=(0.01, 0.99),
        )
        return inner.fun - best.minus2_log_likelihood

    row = best.summary("profile", only="survival").iloc[0]
    assert [drop(row["lower"]), drop(row["upper"])] == pytest.approx([3.8415] * 2, abs=1e-3)


def test_save_and_load(tmp_path):
    fit = breeders_fit()
    fit.save(tmp_path / "fit.nc")
    loaded = rs.load_fit(tmp_path / "fit.nc")
    assert loaded.study == fit.study and loaded.study.simulated
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    xr.testing.assert_equal(loaded.log_likelihood(), fit.log_likelihood())
    with h5py.File(tmp_path / "fit.nc", "a") as file:
        file.attrs["resight_format_version"] = 99
    with pytest.raises(rs.InputError, match="Upgrade"):
        rs.load_fit(tmp_path / "fit.nc")
    (tmp_path / "fit.nc").write_text("not a fit")
    with pytest.raises(rs.InputError, match="not a fit saved by resight"):
        rs.load_fit(tmp_path / "fit.nc")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_saved_fit_holds_what_xarray_would_write(tmp_path, lazy):
    fit = quick_fit(rs.MultistateModel(cjs(), survival="season"))
    added = xr.Dataset({"weight": ("site", [1.5, 2.5])}, {"site": ["Dundas", "Sandy Bay"]}, {"unit": "kg"})
    fit.idata["mine/nested"] = xr.DataTree(added.chunk() if lazy else added)
    fit.save(tmp_path / "fit.nc")
    fit.idata.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    xr.testing.assert_identical(rs.load_fit(tmp_path).idata, xr.load_datatree(tmp_path / "plain.nc"))
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file["resight/study"].compression == "gzip"


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(descriptor):
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        breeders_fit().save(tmp_path / "fit.nc")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.nc", "old")]


def test_format_version_1_still_opens():
    """The file is a fit of simulated data, and the numbers are those that its own release gave. Never rewrite it."""
    fit = rs.load_fit(SAVED_FITS / "format_1.nc")
    assert fit.study.simulated and len(fit.study.animals) == 360
    found = fit.predict("survival", state="breeder", season=2003).mean(), fit.log_likelihood().sum("animal").mean()
    assert found == pytest.approx((0.88957711, -1945.07322105), abs=1e-6)


def test_a_fit_of_format_1_keeps_its_priors_and_formulas():
    """Made and measured by the release of that format, on simulated data. Never rewrite it."""
    fit = rs.load_fit(SAVED_FITS / "format_1_covariates.nc")
    assert fit.model.parameters["prior"].tolist() == [
        "Logistic(0, 8.88)",
        "Normal(0, 0.143)",
        "Normal(0, 0.135)",
        "Logistic(0, 1.54)",
        "Normal(0, 1.06)",
    ]
    assert fit.log_likelihood().sum("animal").mean() == pytest.approx(-63.01259392, abs=1e-6)
    assert "reached_max_treedepth" in fit.idata["sample_stats"]


def test_a_fit_of_format_1_keeps_its_pups_and_says_what_they_leave_out():
    """Made and measured by the release of that format, on simulated data. Never rewrite it."""
    fit = rs.load_fit(SAVED_FITS / "format_1_pups.nc")
    assert quietly(fit.summary).loc["pups[2011]", "mean"] == pytest.approx(298.926851, abs=1e-5)
    assert "leave out the random effects of animal, previous_state" in " ".join(fit.diagnose())


def test_a_fit_of_format_1_keeps_terms_that_are_now_read_otherwise(tmp_path):
    """Made and measured by the release of that format, on simulated data. Never rewrite it.

    That release dropped the square of the year, took `weight and not fat` for a minimum, and had no tag loss for
    two tags before any animal was given two.
    """
    quietly(rs.load_fit, SAVED_FITS / "format_1_terms.nc").save(tmp_path / "again.nc")
    fit = quietly(rs.load_fit, tmp_path / "again.nc")
    found = fit.log_likelihood().sum("animal").mean(), fit.predict("survival", season=2003, weight=0.5, fat=0.7).mean()
    assert found == pytest.approx((-423.6214103728342, 0.8807589098122897), abs=1e-9)
    assert fit.model.parameters["prior"][:3].tolist() == ["Logistic(0, 1.11e+03)", "Normal(0, 1.01)", "Normal(0, 7.3)"]
    assert fit.predict("tag_loss", tags=2, season=2001).std() > 0.2  # no data, and so its prior


def test_a_resaved_fit_of_format_1_keeps_its_pups(tmp_path):
    rs.load_fit(SAVED_FITS / "format_1_pups.nc").save(tmp_path / "again.nc")
    fit = rs.load_fit(tmp_path / "again.nc")
    assert isinstance(fit.model, rs.PupCountModel)
    assert quietly(fit.summary).loc["pups[2011]", "mean"] == pytest.approx(298.926851, abs=1e-5)


@pytest.mark.parametrize(("conventions", "prior"), [(1, "Logistic(0, 8.88)"), (2, "Logistic(0, 1) with covariates")])
def test_a_model_file_that_names_its_conventions_still_opens(conventions, prior, tmp_path):
    study = rs.load_fit(SAVED_FITS / "format_1_covariates.nc").study
    path = tmp_path / "model.toml"
    path.write_text(f'family = "multistate"\nconventions = {conventions}\nsurvival = "weight + sex:weight"')
    assert rs.load_model(path, study).parameters["prior"][0].startswith(prior)


def test_format_version_2_still_opens():
    """The file is a fit of simulated data, and the numbers are those that its own release gave. Never rewrite it."""
    fit = rs.load_fit(SAVED_FITS / "format_2.nc")
    assert len(fit.study.unsearched) == 35 and "centred" in fit.model.parameters["prior"][0]
    assert fit.log_likelihood().sum("animal").mean() == pytest.approx(-103.59848978, abs=1e-6)


def test_format_version_3_still_opens():
    """The same, with deaths."""
    fit = rs.load_fit(SAVED_FITS / "format_3.nc")
    assert fit.study.deaths.count().to_dict() == {"animal": 11, "season": 11, "latest_season": 1, "cause": 10}
    assert fit.model.parameters["prior"].iloc[-1] == "Beta(40, 60) at bycatch, Beta(1, 1) at other"
    assert fit.log_likelihood().sum("animal").mean() == pytest.approx(-659.39907156, abs=1e-6)
    assert fit.growth(without="bycatch")["growth_rate"].mean() == pytest.approx(0.98495700, abs=1e-6)


def test_format_version_4_still_opens(monkeypatch):
    """The same, with factors and misclassification."""
    fit = rs.load_fit(SAVED_FITS / "format_4.nc")
    assert fit.log_likelihood().sum("animal").mean() == pytest.approx(-192.49179189, abs=1e-6)
    with pytest.raises(rs.InputError, match="Give pup_survival"):
        fit.growth()
    monkeypatch.setattr("resight.projection.growth.refuse_unfounded_pup_survival", lambda *_: None)
    growth = fit.growth(female_share=1, survival_to_tagging=0.5)  # as its release worked it out
    assert growth["growth_rate"].mean() == pytest.approx(1.07541243, abs=1e-6)
    assert fit.predict("mean_detection").mean() == pytest.approx(0.63655638, abs=1e-6)


def test_format_version_5_still_opens():
    """The same, with visits and abundance."""
    fit = rs.load_fit(SAVED_FITS / "format_5.nc")
    assert (len(fit.study.visits), len(fit.study.captures), fit.study.captures["lost"].sum()) == (11, 182, 5)
    assert fit.log_likelihood().sum("animal").mean() == pytest.approx(-409.23885947, abs=1e-6)
    assert fit.predict("emigration").mean() == pytest.approx(0.28105833, abs=1e-6)
    assert fit.abundance()["abundance"].sizes == {"chain": 2, "draw": 20, "season": 4}


@pytest.mark.parametrize(
    "name, log_likelihood, rows, sum_of_medians",
    [
        ("intervals", -172.079896, 60, 44.12501),  # tag loss, fidelity, age and trend, which went by the season
        ("tags", -70.747565, 6, 3.285543),  # counted, and taken for permanent
        ("pradel", -270.447931, 24, 385.390032),  # with losses, groups and emigration
        ("entry", -366.376239, 24, 287.508941),  # equal over a gap, with a hidden class of survival
        ("kendall", -216.44533, 18, 200.989841),  # with unrecorded states, and removals on no visit
        ("slope", -100.817021, 5, 2.548646),  # with I(factor(plot)), which was taken for a number
    ],
)
def test_a_fit_of_format_5_keeps_the_defaults_that_it_had(name, log_likelihood, rows, sum_of_medians, tmp_path):
    """Made and measured by the release of that format, on simulated data. Never rewrite them."""
    fit = rs.load_fit(SAVED_FITS / f"format_5_{name}.nc")
    fit.save(tmp_path / "again.nc")
    for one in (fit, rs.load_fit(tmp_path / "again.nc")):
        assert one.log_likelihood().sum("animal").mean() == pytest.approx(log_likelihood, abs=1e-5)
        assert not one.model.parameters["prior"].str.contains("shared").any()
    medians = fit.summary()["median"]
    assert (len(medians), medians.sum()) == pytest.approx((rows, sum_of_medians), abs=1e-5)


def test_format_version_6_still_opens():
    """The same, with a checksum and a shared mean."""
    fit = rs.load_fit(SAVED_FITS / "format_6.nc")
    assert fit.log_likelihood().sum("animal").mean() == pytest.approx(-101.30010186, abs=1e-6)
    assert fit.predict("survival").mean() == pytest.approx(0.81390630, abs=1e-6)
    assert fit.model.parameters["prior"].iloc[0] == "Normal(shared mean, 1.5)"


def test_season_covariates_vary_apart_and_numbers_used_as_factors_are_listed():
    design = entries(30, 16)
    design = design.replace(seasons=design.seasons.assign(sst=np.random.default_rng(0).normal(size=16)))
    study = rs.MultistateModel(design).simulate({"survival": 0.9, "detection": 0.6}, seed=0)
    best = rs.MultistateModel(study, survival="sst + trend", detection="I(since_marking == 1)").maximize()
    assert np.ptp(np.diff(logit(best.predict("survival", sst=0.5)))) < 1e-9
    assert len(best.summary(only="survival[")) == 15 and len(best.summary(only="detection[")) == 2
    assert (
        len(quietly(rs.MultistateModel(study, detection="0 + C(since_marking)").maximize).summary(only="detection["))
        == 15
    )


def test_new_seasons_of_two_rates_are_independent_and_ages_agree_with_their_class():
    settings = {"survival": "age + (1 | season)", "detection": "1 + (1 | season)", "age_classes": [0, 4]}
    fit = quick_fit(rs.MultistateModel(cjs(), **settings))
    shifts = [
        (logit(fit.predict(rate, age=3, new_season=True)) - logit(fit.predict(rate, age=3))).values.ravel()
        for rate in ("survival", "detection")
    ]
    assert abs(np.corrcoef(shifts)[0, 1]) < 0.2
    assert fit.predict("survival", age_class="0-3").dropna("age")["age"].values.tolist() == [1, 2, 3]
