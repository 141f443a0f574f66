import warnings

import numpy as np
import pandas as pd
import pytest
from studies import breeders, cjs, entries, quietly, tiny

import resight as rs


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"survival": "wieght"}, "survival = 'wieght'.*no variable 'wieght'. Did you mean 'weight'"),
        ({"survival": "time"}, "season for a factor.*trend"),
        ({"survivl": "1"}, "no setting 'survivl'. Did you mean 'survival'"),
        ({"survival": {"formla": "1"}}, "survival: there is no setting 'formla'"),
        ({"survival": "sex +"}, "cannot be read"),
        ({"survival": "__import__('os').getcwd()"}, "no function"),
        ({"survival": "I(sex.upper)"}, "not something that a formula can compute"),
        ({"survival": "age^2"}, r"inside I\(\)"),
        ({"survival": "age_class"}, "age_classes = "),
        ({"survival": "I(sex == 'f')"}, "no level of sex called 'f'"),
        ({"survival": "log(age - 3)"}, "not a finite number for animal"),
        ({"survival": "spline(age, knots=[4, 40])"}, "knot at 40 is outside the data"),
        ({"survival": {"priors": {"coefficients": "Norml(0, 1)"}}}, "Did you mean 'Normal'"),
        ({"survival": {"priors": {"coefficients": "Uniform(0, 1)"}}}, "logits"),
        ({"survival": {"priors": {"coefficents": "Normal(0, 1)"}}}, "Did you mean 'coefficients'"),
        ({"survival": {"formula": "(1 | season)", "priors": {"sd": "Normal(0, 1)"}}}, "reaches beyond"),
        ({"detection": {"fixed": [{"season": 2001, "value": 0}]}}, "matches nothing"),
        ({"detection": {"fixed": [{"season": 2003, "value": 0}]}}, r"impossible:\n  animal A\d+ in 2003: seen"),
        ({"counts": "zero_inflated_binomial"}, "needs days_seen"),
        ({"availability": "1"}, "no part in counts"),
        ({"variables": {"x": "x + 1"}, "survival": "x"}, "in terms of itself"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(rs.InputError, match=message):
        rs.MultistateModel(cjs(), **settings)


def test_model_file_is_named(tmp_path):
    (tmp_path / "mine.toml").write_text('family = "breeding"\ncuonts = "binomial"\n')
    with pytest.raises(rs.InputError, match="mine.toml.*Did you mean 'counts'"):
        rs.load_model(tmp_path / "mine.toml", breeders())


def test_tag_that_grows_back():
    study = tiny([{"season": 1, "tags": 1}, {"season": 2, "tags": None}, {"season": 4, "tags": 2}])
    with pytest.raises(rs.InputError, match=r"(?s)animal a in 4 bears a tag.*tags_released"):
        rs.BreedingModel(study)


def test_breeder_aged_two():
    study = tiny([{"season": 1, "status": "nonbreeder"}, {"season": 3, "status": "breeder"}], birth_season=1)
    with pytest.raises(rs.InputError, match=r"(?s)animal a in 3 is a breeder aged 2.*first_breeding_age"):
        rs.BreedingModel(study, first_breeding_age=4)


def test_seen_without_any_mark():
    with pytest.raises(rs.InputError, match=r"(?s)animal a in 2: seen with tags 0.*no tag, brand or chip"):
        rs.BreedingModel(tiny([{"season": 1, "tags": 1}, {"season": 2, "tags": 0}]))


def test_missing_covariate_names_the_animal():
    animals = cjs().animals
    study = cjs().replace(animals=animals.assign(weight=animals["weight"].mask(animals["animal"] == "A7")))
    with pytest.raises(rs.InputError, match="weight is missing for animal A7"):
        rs.MultistateModel(study, survival="weight")


@pytest.mark.parametrize(
    ("name", "odd", "formula", "message"),
    [
        ("weight", -999, "weight", "weight is -999 in places"),
        ("weight", 999, "I(weight > 80)", "weight is 999 in places"),
        ("sex", "f", "sex", "levels (F, f|f, F), which differ only by case"),
    ],
)
def test_a_slip_in_a_covariate_is_warned_of_where_a_formula_reads_it(name, odd, formula, message):
    animals = cjs().animals
    study = cjs().replace(animals=animals.assign(**{name: [odd, *animals[name][1:]]}))
    rs.MultistateModel(study)
    with pytest.warns(rs.ResightWarning, match=message):
        rs.MultistateModel(study, survival=formula)


def test_a_weight_of_99_among_others_like_it_is_a_weight():
    animals = cjs().animals
    study = cjs().replace(animals=animals.assign(weight=[99, *animals["weight"][1:]]))
    with warnings.catch_warnings(action="error"):
        rs.MultistateModel(study, survival="weight")


def test_stray_text_does_not_turn_a_number_into_a_factor():
    animals = cjs().animals
    study = cjs().replace(animals=animals.assign(weight=pd.Series(["81 kg", *animals["weight"][1:]])))
    with pytest.raises(rs.InputError, match="holds numbers, but also 81 kg"):
        rs.MultistateModel(study, survival="weight")


def test_blank_statuses_are_not_learned_from_animals_too_young_to_breed():
    design = entries(150, status=["nonbreeder"])
    truth = {"survival": 0.9, "breeding": 0.6, "detection": 0.6}
    study = rs.BreedingModel(design, first_breeding_age=4).simulate(truth, seed=0)
    age = study.sightings["season"] - study.sightings["animal"].map(study.animals.set_index("animal")["birth_season"])
    status = study.sightings["status"]
    is_blank = (age >= 4) & (status == "nonbreeder") & (np.random.default_rng(0).random(len(age)) < 0.5)
    study = study.replace(sightings=study.sightings.assign(status=status.mask(is_blank)))
    with pytest.raises(rs.InputError, match=r"add I\(age < 4\) to assignment"):
        rs.BreedingModel(study, first_breeding_age=4, assignment="0 + state").maximize()
    cured = rs.BreedingModel(study, first_breeding_age=4, breeding="1", assignment="0 + state + I(age < 4)")
    estimate = quietly(cured.maximize).table("breeding").iloc[0]
    assert estimate["lower"] < 0.6 < estimate["upper"]
