"""Unequal intervals reach everything that runs in time. Each expected value is worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.special import expit
from studies import tiny

import resight as rs

TIMES = [2000.0, 2000.5, 2003.0, 2004.0]


def seasons(times=TIMES, **columns):
    return pd.DataFrame({"season": range(1, len(times) + 1), "midpoint": times, **columns})


def probability(model, parameters):
    return float(np.exp(model.log_likelihood(parameters)).prod())


def always_seen(tags):
    return tiny([{"season": 1 + k, **cells} for k, cells in enumerate(tags)], seasons())


def test_independent_tags_are_lost_at_a_yearly_rate():
    study = always_seen([{"tags": 2}, {"tags": 2}, {"tags": 1}, {"tags": 1}])
    found = probability(
        rs.BreedingModel(study, independent_tags=True), {"survival": 0.9, "detection": 0.5, "tag_loss": 0.2}
    )
    kept = 0.8 ** np.diff(TIMES)
    assert found == pytest.approx(0.9**4 * 0.5**3 * kept[0] ** 2 * 2 * kept[1] * (1 - kept[1]) * kept[2])


@pytest.mark.parametrize("tags", [[2, 1, 1, 1], [2, 2, 1, 1], [2, 2, 2, 1], [2, 1], [2]])
@pytest.mark.parametrize("two_to_one", [0.25, 0.12])  # the second keeps two tags as often as one
def test_a_joint_loss_of_tags_is_a_power_of_the_yearly_matrix(tags, two_to_one):
    yearly = np.array([[1, 0, 0], [0.2, 0.8, 0], [0.08, two_to_one, 0.92 - two_to_one]])
    alive = np.eye(3)[2]
    dead = 0
    for k, years in enumerate(np.diff(TIMES), start=1):
        dead = dead + alive.sum() * (1 - 0.9**years)
        alive = alive @ fractional_matrix_power(yearly, years).real * 0.9**years
        if k < len(tags):
            alive, dead = alive * np.eye(3)[tags[k]] * 0.5, 0
        else:
            alive = alive * [1, 0.5, 0.5]
    truth = {"survival": 0.9, "detection": 0.5, "tag_loss": {(1, 0): 0.2, (2, 0): 0.08, (2, 1): two_to_one}}
    model = rs.BreedingModel(always_seen([{"tags": count} for count in tags]))
    assert probability(model, truth) == pytest.approx(alive.sum() + dead, rel=1e-6)


def test_left_and_right_tags_share_that_power():
    sides = [("present", "present"), ("lost", "present"), ("lost", "present"), ("lost", "present")]
    model = rs.BreedingModel(always_seen([{"left_tag": a, "right_tag": b} for a, b in sides]), left_lost="1")
    truth = {"survival": 0.9, "detection": 0.5, "left_lost": 0.7, "tag_loss": {(1, 0): 0.2, (2, 0): 0.08, (2, 1): 0.25}}
    to_one = 0.25 * (0.67**0.5 - 0.8**0.5) / (0.67 - 0.8)
    assert probability(model, truth) == pytest.approx(0.9**4 * 0.5**3 * to_one * 0.7 * 0.8**3.5)


def test_three_tags_in_any_pattern_are_refused():
    with pytest.raises(rs.InputError, match="independent_tags"):
        rs.BreedingModel(always_seen([{"tags": 3}, {"tags": 2}]))


@pytest.mark.parametrize("per_season, steps", [([], 4), (["fidelity"], 3)])
def test_fidelity_is_yearly_unless_it_is_asked_for_by_season(per_season, steps):
    study = always_seen([{}] * 4).replace(deaths=pd.DataFrame({"animal": [], "season": []}))
    model = rs.load_model("live_dead", study, per_season=per_season)
    truth = {"survival": 0.9, "detection": 0.5, "fidelity": 0.8, "reporting": 0.3}
    assert probability(model, truth) == pytest.approx(0.9**4 * 0.5**3 * 0.8**steps)


@pytest.mark.parametrize(
    "variable, values",
    [("trend", np.array(TIMES) - np.mean(TIMES)), ("since_marking", [0, 0.5, 3, 4]), ("age", [2, 2.5, 5, 6])],
)
def test_variables_run_in_years(variable, values):
    study = tiny([{"season": season} for season in range(1, 5)], seasons(), birth_season=-1)
    truth = {"survival": 0.9, "detection_intercept": 0.1, f"detection_{variable}": 0.3}
    expected = 0.9**4 * expit(0.1 + 0.3 * np.array(values[1:])).prod()
    assert probability(rs.MultistateModel(study, detection=variable), truth) == pytest.approx(expected)


def test_a_survey_that_comes_early_changes_no_age():
    study = tiny([{"season": season} for season in range(1, 5)], seasons([0.1, 0.95, 4.05, 5]), birth_season=1)
    truth = {"survival": 0.9, "detection_intercept": 0, "detection_age": 0.3}
    expected = 0.9**4.9 * expit(0.3 * np.array([1, 4, 5])).prod()
    assert probability(rs.MultistateModel(study, detection="age"), truth) == pytest.approx(expected)


def test_surveys_that_are_early_and_late_by_turns_change_no_age():
    study = tiny([{"season": season} for season in range(1, 5)], seasons([1.2, 1.8, 3.2, 4]), birth_season=1)
    truth = {"survival": 0.9, "detection_intercept": 0, "detection_age": 0.3}
    expected = 0.9**2.8 * expit(0.3 * np.array([1, 2, 3])).prod()
    assert probability(rs.MultistateModel(study, detection="age"), truth) == pytest.approx(expected)


@pytest.mark.parametrize("formula", ["0 + age_class", "0 + C(since_marking >= 1)"])
def test_a_pup_outgrows_its_survival_within_a_long_interval(formula):
    study = tiny([{"season": season} for season in range(1, 5)], seasons(), birth_season=1)
    model = rs.MultistateModel(study, survival=formula, age_classes=[0, 1])
    truth = {"survival": lambda cells: np.where(cells.get("age", cells.get("since_marking")) < 1, 0.4, 0.9)}
    assert probability(model, truth | {"detection": 0.5}) == pytest.approx(0.4 * 0.9**3 * 0.5**3)


def test_transients_are_not_spread_over_intervals_that_differ():
    study = tiny([{"season": season} for season in range(1, 5)], seasons())
    with pytest.raises(rs.InputError, match="transients leave at once"):
        rs.MultistateModel(study, survival="C(since_marking == 0)").maximize()


def test_an_animal_may_breed_at_the_end_of_an_interval_in_which_it_comes_of_age():
    rows = [{"season": 1 + k, "status": status} for k, status in enumerate(["nonbreeder"] * 2 + ["breeder"] * 2)]
    model = rs.BreedingModel(tiny(rows, seasons(), birth_season=1), first_breeding_age=3)
    assert probability(model, {"survival": 0.9, "detection": 0.5, "breeding": 0.4}) == pytest.approx(
        0.9**4 * 0.5**3 * 0.4**2
    )


def dies_after_the_last_season(times, **columns):
    study = tiny([{"season": season} for season in range(1, 5)], seasons(times, **columns))
    return study.replace(deaths=pd.DataFrame({"animal": ["a"], "season": [4]}))


def test_the_last_interval_is_as_long_as_the_others():
    model = rs.load_model("known_fate", dies_after_the_last_season([0, 0.25, 0.5, 0.75]))
    assert probability(model, {"survival": 0.6}) == pytest.approx(0.6**0.75 * (1 - 0.6**0.25))


def test_where_the_others_differ_the_last_interval_must_be_given():
    study = dies_after_the_last_season(TIMES, deaths_sought=1)
    with pytest.raises(rs.InputError, match="last_interval"):
        rs.load_model("known_fate", study).maximize()
    model = rs.load_model("known_fate", study, last_interval=0.3)
    assert probability(model, {"survival": 0.6}) == pytest.approx(0.6**4 * (1 - 0.6**0.3))


def test_a_stray_death_does_not_decide_that_deaths_were_sought_after_the_last_season():
    with pytest.raises(rs.InputError, match="deaths_sought"):
        rs.load_model("known_fate", dies_after_the_last_season([0, 1, 2, 3])).maximize()
    best = rs.load_model("known_fate", dies_after_the_last_season([0, 1, 2, 3], deaths_sought=1)).maximize()
    assert best.predict("survival") == pytest.approx(3 / 4, abs=1e-5)


@pytest.mark.parametrize("table", [seasons([0, 0.5, 3.5]), pd.DataFrame({"season": [1, 2, 5]})])
def test_steady_entry_brings_the_survivors_of_every_year(table):
    names = ["first", "second", "third"]
    study = rs.Study(
        pd.DataFrame({"animal": names, "first_season": table["season"]}),
        pd.DataFrame({"animal": names, "season": table["season"]}),
        table,
    )
    model = rs.AbundanceModel(study, entry="1", detection={"fixed": [{"value": 1}]})
    years = np.diff(table.get("midpoint", table["season"]))
    arrivals = np.append(1, 0.3 * (1 - 0.8**years) / (1 - 0.8))
    expected = arrivals / arrivals.sum() * np.append(1 - 0.8**years, 1)
    found = np.exp(model.log_likelihood({"survival": 0.8, "entry_intercept": np.log(0.3)}))
    np.testing.assert_allclose(found.sel(animal=names), expected, rtol=1e-6)


def first_seen_in_each(table):
    """Three animals, one for each season. The first is reported dead at once, and no other is seen again."""
    names = ["first", "second", "third"]
    return rs.Study(
        pd.DataFrame({"animal": names, "first_season": table["season"]}),
        pd.DataFrame({"animal": names, "season": table["season"]}),
        table,
        deaths=pd.DataFrame({"animal": ["first"], "season": [1]}),
    )


@pytest.mark.parametrize("table", [seasons([0, 1, 4]), pd.DataFrame({"season": [1, 2, 5]})])
@pytest.mark.parametrize("form", ["jolly_seber", "pradel"])
def test_newcomers_may_leave_for_good_before_their_first_survey(form, table):
    steady = {"entry": "1"} if form == "jolly_seber" else {}
    always = {"fixed": [{"value": 1}]}
    model = rs.AbundanceModel(first_seen_in_each(table), form=form, fidelity="1", detection=always, **steady)
    truth = {"survival": 0.8, "fidelity": 0.5, "reporting": 0.2}
    truth |= {"entry_intercept": np.log(0.3)} if steady else {"recruitment": 0.3}

    population, unmarked, first_seen = 1.0, 0.0, [1.0]
    for is_survey in [True, False, False, True]:
        arrivals = 0.3 if steady else 0.3 * population
        population = population * 0.8 * 0.5 + arrivals
        unmarked = unmarked * 0.8 * 0.5 + arrivals
        if is_survey:
            first_seen.append(unmarked)
            unmarked = 0.0
    found = np.exp(model.log_likelihood(truth).sel(animal="third").item())
    assert found == pytest.approx(first_seen[2] / sum(first_seen), rel=1e-6)
