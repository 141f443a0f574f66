"""Factors and misclassification that are wrongly declared, and both beside the other families and files."""

import pickle
import tomllib

import numpy as np
import pandas as pd
import pytest
from inside import fit_at, likelihood_of
from mixtures import Mixture
from studies import cjs, entries, quick_fit, quietly, tiny

import resight as rs
from resight.api.examples import PUPPING_PARAMETERS, pupping_design
from resight.api.model import spec_of
from resight.report.text.model_toml import model_file

TWO = {"levels": ["low", "high"]}
TESTED = tiny([{"season": 1, "test": "ill", "status": "A"}, {"season": 2, "test": "well", "status": "B"}], sex="F")
DISEASE = {"levels": ["well", "ill"], "recorded": "test", "transition": True}

WRONG = {
    "give two levels or more": {"factors": {"q": {"levels": ["one"]}}},
    "each with a name of its own": {"factors": {"q": {"levels": ["a", "a"]}}},
    "'dead' is a state of every model": {"factors": {"q": {"levels": ["ill", "dead"]}}},
    "factors.q.levels is missing": {"factors": {"q": {}}},
    "factors.q: there is no setting 'transitions'. Did you mean 'transition'": {
        "factors": {"q": TWO | {"transitions": "1"}}
    },
    "factors.q.transition: there is no setting 'prior'": {"factors": {"q": TWO | {"transition": {"prior": {}}}}},
    "no level of q called 'hihg'. Did you mean 'high'": {"factors": {"q": TWO | {"initial": "hihg"}}},
    "no level of q called 'mid'": {"factors": {"q": TWO}, "survival": "1 + I(q == 'mid')"},
    "no level of to_q called 'mid'": {"factors": {"q": TWO | {"transition": {"fixed": [{"to_q": "mid", "value": 0}]}}}},
    "no variable 'to_q'": {"factors": {"q": TWO | {"transition": True}}, "survival": "to_q"},
    "'sex', which is a column of animals. Rename the factor": {"factors": {"sex": TWO}},
    "'age', which is one of resight's own": {"factors": {"age": TWO}},
    "'tags', which is one of resight's own": {"factors": {"tags": TWO}},
    "'big', which is in variables": {"factors": {"big": TWO}, "variables": {"big": "sex == 'F'"}},
    "'to_q', which is another factor's too": {"factors": {"q": TWO, "to_q": TWO}},
    "are for the rates' means": {"factors": {"mean_size": TWO}},
    "That of q goes under .factors.q.": {"factors": {"q": TWO}, "transition": "0 + q:to_q", "pool_states": True},
    "move detection above the first .table.": {"factors": {"q": TWO | {"detection": "q"}}},
    "write a factor as a table": {"factors": {"q": ["low", "high"]}},
    "To fix the rate, write { fixed = .{ value = 0.05 }. }": {"factors": {"d": DISEASE | {"error": 0.05}}},
    "leave it out": {"misclassification": False},
    "use model_set": {"survival": ["1", "sex"]},
    "give the factor an error": {
        "factors": {"d": DISEASE | {"transition": {"fixed": {"d": "ill", "to_d": "well", "value": 0}}}}
    },
    "formulas could not name it": {"factors": {"body size": TWO}},
    'Add recorded = "test", or rename': {"factors": {"test": TWO}},
    "error needs the column of sightings": {"factors": {"q": TWO | {"error": "1"}}},
    "no column of sightings called 'tset'. Did you mean 'test'": {"factors": {"d": DISEASE | {"recorded": "tset"}}},
    "'sex' is a column of animals. Move it to sightings": {"factors": {"d": DISEASE | {"recorded": "sex"}}},
    "use misclassification": {"factors": {"d": DISEASE | {"recorded": "status"}}},
    "both recorded in test": {"factors": {"d": DISEASE, "e": DISEASE}},
    "animal a in 2 has test 'well'(.|\n)*Write one of ok, ill": {"factors": {"d": DISEASE | {"levels": ["ok", "ill"]}}},
    "animal a in 2 has test well, not ill(.|\n)*add transition": {"factors": {"d": DISEASE | {"transition": None}}},
    "animal a in 1 has test ill, not well(.|\n)*leave out initial": {"factors": {"d": DISEASE | {"initial": "well"}}},
    "p, q go by each other": {"factors": {"p": TWO | {"initial": "q"}, "q": TWO | {"initial": "p"}}},
    "initial_q cannot go by mark": {"factors": {"q": TWO | {"initial": "mark"}}},
    "ordered_by: there is no rate 'phi'": {"factors": {"q": TWO | {"ordered_by": "phi"}}, "survival": "q"},
    "512 states, and the limit is 400: its levels are 2 of state × 2 of f0.*Merge": {
        "factors": {f"f{k}": TWO for k in range(8)}
    },
    "the limit is 400": {"factors": {f"f{k}": TWO for k in range(70)}},
    "misclassification needs two or more states": {"misclassification": True, "pool_states": True},
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_model_is_refused_with_the_cure(message):
    with pytest.raises(rs.InputError, match=message):
        rs.MultistateModel(TESTED, **WRONG[message])


def test_a_name_that_another_rate_has():
    study = cjs().replace(counts=pd.DataFrame({"season": range(2001, 2005), "pups": 500}))
    with pytest.raises(rs.InputError, match="'count_error', which is another rate's"):
        rs.PupCountModel(study, factors={"count": TWO})


def test_an_m_array_has_no_factors():
    m_array = pd.DataFrame({"last_seen": [1, 1, 2, 2], "next_seen": [2, None, 3, None], "count": 5})
    with pytest.raises(rs.InputError, match="factors need whole histories"):
        rs.MultistateModel(rs.Study(m_array=m_array), factors={"q": TWO})


@pytest.mark.parametrize(("status", "with_pup"), [("breeder", 0), ("nonbreeder", 1)])
def test_a_status_must_agree_with_its_looks(status, with_pup):
    study = tiny([{"season": 1, "status": status, "observations": 3, "breeder_observations": with_pup}])
    with pytest.raises(rs.StudyError, match=f"animal a in 1 is a {status}, with {with_pup} breeder_observations of 3"):
        rs.BreedingModel(study, misclassification=True)


def test_resightings_without_their_looks_are_counted():
    counted = {"season": 2, "status": "breeder", "observations": 3, "breeder_observations": 2}
    study = tiny([{"season": 1, "status": "breeder"}, counted, {"season": 3, "status": "nonbreeder"}])
    best = quietly(rs.BreedingModel(study, misclassification=True).maximize)
    assert best.diagnose()[0].startswith("1 resightings have a status but no observations")


def test_levels_may_be_numbers_and_a_factor_may_have_its_columns_name():
    study = entries(10, infected=[0, 1.0, np.nan])
    model = rs.MultistateModel(
        study, survival="infected", factors={"infected": {"levels": [0, 1], "recorded": "infected"}}
    )
    truth = {"survival": {0: 0.9, 1: 0.6}, "detection": 0.8, "initial_infected": 0.3}
    again = rs.MultistateModel(model.simulate(truth, seed=0), **spec_of(model).given)
    assert np.isfinite(again.log_likelihood(truth)).all() and len(again.study.sightings) > len(study.sightings)


def test_a_likelihood_with_terms_for_the_first_record_is_not_ranked_against_one_without():
    design = entries(20, status=["A", "B"], test=["well", "ill"])
    truth = {"survival": 0.8, "detection": 0.7, "transition": 0.2, "d_transition": 0.2}
    study = rs.MultistateModel(design, factors={"d": DISEASE}).simulate(truth, seed=0)

    def best(changes, **settings):
        return quietly(rs.MultistateModel(study, factors={"d": DISEASE | changes}, **settings).maximize)

    exact, wrong = best({}), best({"error": "1"})
    with pytest.raises(rs.InputError, match="first test, which is given unless there is initial or error"):
        rs.compare({"exact": exact, "wrong": wrong})
    with pytest.raises(rs.InputError, match="first status, which is given unless there is misclassification"):
        rs.compare({"exact": exact, "misread": best({}, misclassification="1")})
    table = rs.compare({"exact": best({"initial": True, "levels": ["ill", "well"]}, states=["B", "A"]), "wrong": wrong})
    assert 0 <= table["minus2_log_likelihood"]["exact"] - table["minus2_log_likelihood"]["wrong"] + 1e-6 < 7


@pytest.mark.usefixtures("few_replicates")
def test_a_fit_keeps_its_factors_in_its_file_its_copy_and_its_report(tmp_path, blank_images):
    factors = {"class": TWO, "d": DISEASE | {"error": {"formula": "0 + d", "priors": {"coefficients": "Beta(1, 9)"}}}}
    settings = {"factors": factors, "detection": "class", "misclassification": True}
    design = rs.MultistateModel(entries(15, 5, status=["A", "B"], test=["well", "ill"]), **settings)
    truth = dict.fromkeys(["initial_state", "initial_class", "initial_d", "transition", "d_transition"], 0.3)
    truth |= {"survival": 0.8, "detection": {"low": 0.3, "high": 0.9}, "misclassification": 0.1, "d_error": 0.1}
    fit = quick_fit(rs.MultistateModel(design.simulate(truth, seed=0), **settings), draws=100)
    fit.save(tmp_path / "fit.nc")
    loaded = rs.load_fit(tmp_path / "fit.nc")
    assert loaded.summary().equals(fit.summary()) and pickle.loads(pickle.dumps(fit)).summary().equals(fit.summary())
    for one in (fit, loaded):
        (tmp_path / "model.toml").write_text(text := model_file(spec_of(one.model)))
        assert "[factors.class]" in text and tomllib.loads(text)["factors"]["d"]["transition"] == {}
        assert rs.load_model(tmp_path / "model.toml", fit.study).parameters.equals(fit.model.parameters)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    said = ("rises through low, high", "Mean detection", "From well to ill", "could be wrong")
    assert [words for words in said if words not in page] == []


def test_a_pupping_model_with_a_recorded_factor():
    design = pupping_design(0.2).select(birth_season=[2000, 2001])
    first = design.animals.assign(season=design.animals["first_season"], site="east")[["animal", "season", "site"]]
    first.loc[first.index[::2], "site"] = "west"
    study = design.replace(sightings=first.assign(observations=1, breeder_observations=0))
    settings = {"factors": {"site": {"levels": ["east", "west"], "recorded": "site", "initial": True}}}
    settings |= {"survival": "0 + site", "observations": "0 + site"}
    kept = ("pupping", "variance", "breeder_share", "brand", "zero", "share")
    truth = {name: value for name, value in PUPPING_PARAMETERS.items() if name.startswith(kept)}
    truth |= {"survival": 0.9, "observations": 5, "effort": 1, "initial_site": 0.2}
    model = rs.PuppingModel(made := rs.PuppingModel(study, **settings).simulate(truth, seed=0), **settings)
    assert (made.sightings.groupby("animal")["site"].nunique() == 1).all()
    assert "cannot carry site" in repr(model) and not model.derived(truth).data_vars
    assert fit_at(model, truth).growth(tag_loss=0)["stable_shares_of_site"][0, 0, 1] == pytest.approx(0.2)


def test_known_fates_leave_out_what_a_recorded_factor_would_make_wrong():
    study = tiny([{"season": 1, "site": "east"}, {"season": 2, "site": "west"}], range(1, 3))
    study = study.replace(deaths=pd.DataFrame(columns=["animal", "season"]))
    factors = {"site": {"levels": ["east", "west"], "recorded": "site", "transition": True}}
    assert "study_survival cannot carry site" in repr(
        rs.load_model("known_fate", study, survival="site", factors=factors)
    )


def test_a_design_study_puts_its_truth_in_order():
    model = rs.MultistateModel(entries(), detection="0 + q", factors={"q": TWO})
    truth = {"survival": 0.85, "detection": {"low": 0.9, "high": 0.2}, "initial_q": 0.3}
    found = rs.design_study(model, truth, 150, 7, replicates=2, only="detection", cores=1, progress=False).estimates
    np.testing.assert_allclose(found["truth"], [0.2, 0.9] * 2)
    np.testing.assert_allclose(found["estimate"], found["truth"], atol=0.1)


def test_an_animal_does_not_enter_where_it_cannot_be_seen():
    def refusals(**factor):
        detection = {"formula": "1", "fixed": [{"q": "low", "value": 0}]}
        return likelihood_of(
            rs.MultistateModel(cjs(), detection=detection, factors={"q": TWO | factor})
        ).description.refusals

    assert refusals(transition=True)[0].startswith("The model lets animals enter with q low")
    assert not refusals(transition=True, initial={"fixed": [{"q": "low", "value": 0}]})
    assert not refusals(transition=True, initial="high") and not refusals()


def test_a_sighting_with_no_look_is_simulated_with_empty_counts():
    study = Mixture(frozenset({"states", "unrecorded", "missed_pups"}), seed=0).study()
    model = rs.BreedingModel(study, first_breeding_age=2, misclassification=True)
    made = model.simulate(
        {"survival": 0.8, "breeding": 0.5, "detection": 0.6, "misclassification": 0.4}, seed=0
    ).sightings
    assert made["observations"].isna().equals(made["status"].isna())
    assert made["observations"].isna().mean() == pytest.approx(study.sightings["observations"].isna().mean(), abs=0.05)
