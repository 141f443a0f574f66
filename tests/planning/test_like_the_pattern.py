"""A design is like its pattern. Each expected value is the habit or rate that the pattern was simulated with."""

import numpy as np
import pandas as pd
import pytest
from crews import field_study, resightings
from inside import scenario_of
from scipy.special import expit

import resight as rs
from resight.api.study import as_study

TRUTH = {"survival": 0.8, "detection": 0.4}


def designed(model, truth=TRUTH, tagged=300, years=12):
    rng = np.random.default_rng(0)
    scenario = scenario_of(model, truth, tagged, years, 1, 1, rng)
    return as_study(scenario.simulate(scenario.truth, rng))


def table(model, truth, tagged=40, years=6, **options):
    return rs.design_study(model, truth, tagged, years, replicates=2, cores=1, progress=False, **options).table


def test_a_site_goes_unsearched_in_its_own_seasons():
    """The sites take turns, so neither site nor season tells of it alone."""
    study = field_study(0, unsearched=lambda a, t: (a["site"] == "south") == (t % 2 == 0))
    made = designed(rs.MultistateModel(study), years=8)
    rows = made.unsearched.merge(made.animals)
    assert ((rows["site"] == "south") == (rows["season"] % 2 == 0)).all() and len(rows) > 4000


def test_losses_fall_on_their_own_site():
    made = designed(rs.MultistateModel(field_study(0, loss=lambda a, t: 0.4 * (a["site"] == "south"))))
    rows = resightings(made)
    lost = (rows["season"] == rows["last_season"]).fillna(False).groupby(rows["site"]).mean()
    assert lost.to_dict() == pytest.approx({"north": 0, "south": 0.4}, abs=0.05)


def test_states_go_unrecorded_at_their_own_ages():
    study = field_study(0, blank=lambda a, t: t - a["birth_season"] < 3)
    rows = resightings(designed(rs.MultistateModel(study), TRUTH | {"transition": 0.25}))
    assert (rows["status"].isna() == (rows["age"] < 3)).all() and rows["age"].max() > 8


def test_a_covariate_of_sightings_is_that_of_resightings():
    model = rs.MultistateModel(field_study(0, blank=lambda a, t: expit(a["distance"] - 2)), assignment="distance")
    truth = TRUTH | {"transition": 0.25, "assignment": lambda cells: expit(2 - cells["distance"])}
    for made in (designed(model, truth), model.simulate(truth, seed=0)):
        rows = resightings(made)
        assert rows["distance"].mean() == pytest.approx(2, abs=0.15)
        assert rows["status"].isna().mean() == pytest.approx(0.5, abs=0.04)


def test_following_to_the_patterns_end_cuts_no_one_short():
    study = field_study(0, count=20)
    made = designed(rs.MultistateModel(study.replace(animals=study.animals.assign(last_season=2008))))
    assert made.animals["last_season"].isna().all()


def test_each_kind_is_tagged_in_its_real_share():
    study = field_study(0, count=100)
    rare = study.replace(animals=study.animals.assign(site=np.where(np.arange(700) % 10, "north", "south")))
    made = designed(rs.MultistateModel(rare, survival="site"), tagged=30, years=5)
    assert pd.crosstab(made.animals["first_season"], made.animals["site"])["south"].tolist() == [3] * 4


def test_a_covariates_row_is_the_same_quantity_in_every_design():
    study = field_study(0, count=30)
    truth = TRUTH | {"survival": lambda cells: expit(1 + (cells["length"] - 100) / 20)}
    found = table(rs.MultistateModel(study, survival="length"), truth, [30, 60], only="survival[")
    np.testing.assert_allclose(found["truth"], [expit(1 + (study.animals["length"].mean() - 100) / 20)] * 2)
    assert found["no_interval"].sum() == 0


def test_a_design_without_the_first_level_keeps_the_others_truth():
    """Pups were marked before the first survey, and a design marks only in surveys."""
    study = field_study(0, count=30)
    study = study.replace(seasons=study.seasons.iloc[1:], sightings=study.sightings.query("season > 2001"))
    contrasts = {season: (season - 2000) / 4 for season in range(2002, 2008)}
    truth = {"survival_intercept": -0.5, "survival_season": contrasts, "detection": 0.4}
    scenario = scenario_of(rs.MultistateModel(study, survival="season"), truth, 50, 5, 1, 1, np.random.default_rng(0))
    rate = scenario.likelihood.rates["survival"]
    np.testing.assert_allclose(rate(scenario.truth, rate.cells), expit(rate.cells["season"].astype(int) / 4 - 500.5))


def test_effort_scales_the_typical_animals_hazard():
    model = rs.MultistateModel(field_study(0, count=20), detection="1 + (1 | animal)")
    scenario = scenario_of(model, TRUTH | {"detection_animal_sd": 1}, 20, 5, 2, 1, np.random.default_rng(0))
    assert expit(scenario.truth["detection_intercept"]) == pytest.approx(1 - 0.6**2)


def test_overdispersion_overrules_the_penguins_own():
    model = rs.PenguinModel(rs.example("penguins"), survival="1", resighting="1", residual_sd=0.2, dispersion="1")
    truth = dict.fromkeys(model.parameters["parameter"], 0.5)
    scenario = scenario_of(model, truth, 2000, 8, 1, 10, np.random.default_rng(0))
    rate = scenario.likelihood.rates["dispersion"]
    assert rate(scenario.truth, rate.cells) == pytest.approx(10)


def test_what_a_design_cannot_repeat_is_named():
    study = field_study(0, count=20, seasons=4, unsearched=lambda a, t: t == 2003)
    gap = {"formula": "1", "fixed": [{"season": 2003, "value": 0}]}
    with pytest.warns(rs.ResightWarning, match="not when those seasons repeat"):
        found = table(rs.MultistateModel(study.replace(unsearched=None), detection=gap), TRUTH)
    assert found.loc[(40, 6, 1, "detection[2003]"), ["width", "coverage"]].tolist() == [0, 1]
    known = {"formula": "1", "fixed": [{"site": "south", "value": 0.4}]}
    with pytest.warns(rs.ResightWarning, match="effort does not change the fixed cells"):
        table(rs.MultistateModel(study, detection=known), TRUTH, effort=2)
