"""Numbers of animals in awkward studies, against simulated populations whose true numbers are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from populations import Population
from studies import breeders, entries, quick_fit, quietly

import resight as rs


def joined(**populations):
    """One study of several simulated populations, with a column `site`; and the truth of each."""
    each = {site: population.simulate(seed) for seed, (site, population) in enumerate(populations.items())}
    named = {site: one.study.captures.assign(animal=site + one.study.captures["animal"]) for site, one in each.items()}
    study = rs.Study(captures=pd.concat(named.values()), visits=each["A"].study.visits, simulated=True)
    return study.replace(animals=study.animals.assign(site=study.animals["animal"].str[0])), each


@cache
def opposite_trends():
    return joined(A=Population(600, (2,) * 5, newcomers=260), B=Population(1500, (2,) * 5, newcomers=60))


def assert_holds(numbers, name, truth):
    """Within four standard errors, and a quarter."""
    assert (abs(numbers[name] - truth) < 4 * numbers[f"{name}_se"]).all()
    np.testing.assert_allclose(numbers[name], truth, rtol=0.25)


@pytest.mark.parametrize("form", ["jolly_seber", "pradel"])
def test_newcomers_follow_what_survival_goes_by(form):
    study, each = joined(
        A=Population(900, (2,) * 5, survival=0.9, newcomers=90),
        B=Population(900, (2,) * 5, survival=0.6, newcomers=360),
    )
    numbers = rs.load_model(form, study, survival="site").maximize().abundance(by="site")
    for site, truth in each.items():
        assert_holds(numbers.sel(site=site), "abundance", truth.abundance)


def test_numbers_that_are_split_get_newcomers_by_group():
    study, each = opposite_trends()
    numbers = rs.AbundanceModel(study).maximize().abundance(by="site")
    drawn = quietly(quick_fit(rs.AbundanceModel(study)).abundance, by="site")["abundance"].median(["chain", "draw"])
    assert "estimated again" in numbers.attrs["cautions"]
    for site, truth in each.items():
        assert_holds(numbers.sel(site=site), "abundance", truth.abundance)
        np.testing.assert_allclose(drawn.sel(site=site), truth.abundance, rtol=0.15)


def test_an_entry_of_the_users_own_is_not_split_by_what_it_ignores():
    best = rs.AbundanceModel(opposite_trends()[0], entry="1").maximize()
    with pytest.raises(rs.InputError, match=r"set entry = '0 \+ site:season'"):
        best.abundance(by="site")


def test_animals_lost_on_capture_bring_no_recruits():
    study = Population(4000, (1,) * 6, detection=0.5, recruitment=0.3, loss=0.3).simulate(1).study
    assert rs.load_model("pradel", study).maximize().predict("recruitment") == pytest.approx(0.3, abs=0.025)


def away_at_first(**rates):
    """A simulated population whose first four seasons go unrecorded, so that some animals are away when it starts."""
    truth = Population(2500, (3,) * 12, detection=0.4, survival=0.85, newcomers=375, **rates).simulate(1)
    later = {name: getattr(truth.study, name).query("season > 2004") for name in ("captures", "visits")}
    return rs.Study(**later, simulated=True), truth.alive[4:], truth.recruits[4:]


@pytest.mark.parametrize("entry", [None, "1"])
def test_random_emigration_says_how_many_were_away_at_first(entry):
    study, alive, recruits = away_at_first(emigration=0.3, returning=0.7)
    numbers = rs.AbundanceModel(study, emigration="1", entry=entry).maximize().abundance()
    assert_holds(numbers, "alive", alive)
    assert (abs(numbers["recruits"][:-1] - recruits) < 4 * numbers["recruits_se"][:-1]).all()
    assert numbers["recruits"][0] < 1.5 * recruits[0]


def test_markovian_emigration_does_not_so_the_early_flows_are_left_out():
    study, alive, _ = away_at_first(emigration=0.25, returning=0.55)
    numbers = rs.AbundanceModel(study, emigration="1", returning="1").maximize().abundance()
    assert numbers["abundance"].notnull().all() and "away_at_first" in numbers.attrs["cautions"]
    for name in ("alive", "recruits", "growth_rate"):
        assert numbers[name][:3].isnull().all() and numbers[name][5:7].notnull().all()
    assert numbers["super_population"].isnull()
    assumed = rs.AbundanceModel(study, emigration="1", returning="1", away_at_first=True).maximize().abundance()
    assert_holds(assumed, "alive", alive)
    assert assumed["super_population"].notnull()


def test_a_removed_animal_was_lost_on_its_last_capture():
    study = Population(300, (6,), loss=0.3).simulate(1).study
    without = study.replace(captures=study.captures.drop(columns="lost"))
    assert without.animals["last_season"].notna().any()
    found, expected = (rs.load_model("closed", one).log_likelihood({"detection": 0.3}) for one in (without, study))
    np.testing.assert_allclose(found, expected)


def test_a_last_season_that_every_animal_has_is_no_removal():
    study = Population(300, (6,)).simulate(1).study
    ended = study.replace(animals=study.animals.assign(last_season=2001))
    found, expected = (rs.load_model("closed", one).log_likelihood({"detection": 0.3}) for one in (ended, study))
    np.testing.assert_allclose(found, expected)


def test_a_site_that_opens_late_is_refused_even_after_a_selection():
    rows = {"ch": ["1101", "0110", "1011", "..11", "..10"], "site": ["early"] * 3 + ["late"] * 2}
    study = rs.read_study(pd.DataFrame(rows))
    for part in (study, study.select(site="late")):
        with pytest.raises(rs.InputError, match="joined late"):
            rs.AbundanceModel(part)
    assert len(rs.AbundanceModel(study.select(site="early")).parameters)


def test_kendalls_form_has_no_number_for_a_season_that_caught_nothing():
    study = Population(200, newcomers=40).simulate(1).study
    study = rs.Study(captures=study.captures.query("season != 2003"), visits=study.visits, simulated=True)
    model = rs.AbundanceModel(study, form="kendall", detection="0 + C(season == 2003)")
    for result in (quietly(model.maximize), quick_fit(model)):
        numbers = result.abundance()
        assert numbers["abundance"].sel(season=2003).isnull().all() and numbers["abundance"].sel(season=2004).min() > 99
        assert "Nothing was caught in 2003" in numbers.attrs["cautions"]


def test_kendalls_form_refuses_an_effect_of_the_animal_on_detection():
    model = rs.AbundanceModel(Population(60).simulate(1).study, form="kendall", detection="1 + (1 | animal)")
    with pytest.raises(rs.InputError, match="jolly_seber"):
        model.maximize()


def test_kendalls_form_gives_each_season_its_own_shares_of_a_hidden_class():
    truth = Population(1500, (5,) * 4, detection=0.12, bold=2, survival=0.9, newcomers=150).simulate(1)
    classes = {"detection": "0 + quality", "factors": {"quality": {"levels": ["low", "high"]}}}
    numbers = quietly(rs.AbundanceModel(truth.study, form="kendall", **classes).maximize).abundance()
    assert_holds(numbers, "abundance", truth.abundance)


def test_tags_that_are_lost_are_not_taken_for_deaths():
    design = entries(400, tags=[2])
    truth = {"survival": 0.85, "detection": 0.5, "tag_loss": 0.25}
    study = rs.BreedingModel(design, independent_tags=True).simulate(truth, seed=1)
    assert rs.load_model("cjs", study).maximize().predict("survival") == pytest.approx(0.85, abs=0.025)
    assert rs.load_model("cjs", study, permanent_marks=True).maximize().predict("survival") < 0.76
    with pytest.raises(rs.InputError, match="tags being lost"):
        rs.load_model("jolly_seber", study).maximize()


def test_tags_that_are_never_lost_add_no_rate():
    study = breeders().replace(sightings=breeders().sightings.assign(tags=2))
    assert not rs.MultistateModel(study).parameters["parameter"].str.startswith("tag_loss").any()
