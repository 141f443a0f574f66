"""Tables, figures and findings show no animal that could not exist, and cope when there is nothing
to show.
"""

import numpy as np
import pandas as pd
import pytest
from studies import cjs, entries, quietly

import resight as rs
from resight.api.result import assessment_of
from resight.report.plots.figure_list import study_figures
from resight.report.plots.pictures import render_figure
from resight.report.text.findings import findings
from resight.results.tables.patterns import patterns


def simulated(**columns):
    """A study of 2001 to 2007, with these columns of `animals` made from the season of marking."""
    design = entries()
    animals = design.animals.assign(**{name: make(design.animals["first_season"]) for name, make in columns.items()})
    return rs.MultistateModel(design.replace(animals=animals)).simulate({"survival": 0.8, "detection": 0.6}, seed=1)


@pytest.fixture(scope="module")
def marked_at_birth():
    study = simulated(birth_season=lambda first: first)
    return quietly(rs.MultistateModel(study, survival="age_class + season", age_classes=[0, 3]).maximize)


def test_a_class_of_age_has_no_row_before_any_animal_reached_it(marked_at_birth):
    seasons = marked_at_birth.table("survival").groupby("age_class")["season"].min()
    assert seasons.to_dict() == {"0-2": 2001, "3+": 2004}
    assert len(marked_at_birth.summary(only="survival[")) == 2 * 6
    assert 0 < marked_at_birth.predict("survival", age=5, season=2001) < 1


def test_nor_is_it_drawn(marked_at_birth):
    for options in ({}, {"age_class": "3+"}, {"age": 4}):
        rows = marked_at_birth.plot("survival", x="season", **options).numbers
        assert list(rows[-1]["season"]) == [2004, 2005, 2006]


def test_a_group_has_no_row_before_any_of_it_was_marked():
    study = simulated(site=lambda first: np.where((first > 2003) & (first.index % 2 == 0), "late", "early"))
    best = quietly(rs.MultistateModel(study, survival="site + trend").maximize)
    mean = quietly(rs.average, {"a": best, "b": quietly(rs.MultistateModel(study).maximize)}, [0.5, 0.5])
    for result in (best, mean):
        assert result.table("survival").query("site == 'late'")["season"].tolist() == [2004, 2005, 2006]
    assert len(best.table("survival", season=2030)) == 2


def test_a_course_with_age_is_still_sought_when_no_season_had_every_age():
    study = simulated(birth_season=lambda first: first).select(first_season=[2001, 2002, 2003, 2004])
    best = quietly(rs.MultistateModel(study, survival="age + trend").maximize)
    assert "age" in {one.variable for one in patterns(assessment_of(best).tabulator, "survival")}


def test_the_findings_of_a_pupping_model_keep_the_first_year_and_no_mother_of_three():
    best = quietly(rs.load_model("pupping_criterion", rs.example("pupping")).maximize)
    said = " ".join(findings(assessment_of(best).tabulator, []).paragraphs)
    assert "Survival from age 1 ranges" in said and "First-year survival ranges" in said
    assert best.table("pupping").query("age == 4")["state"].tolist() == ["nonbreeder"]


@pytest.mark.parametrize(("survival", "rows"), [("sex", 2), ("trend", 6)])
def test_expected_growth_goes_by_all_that_survival_does(survival, rows):
    best = quietly(rs.load_model("pradel", cjs(), survival=survival, recruitment="1").maximize)
    expected = best.table("survival")["estimate"] + best.predict("recruitment").item()
    assert best.table("expected_growth_rate")["estimate"].tolist() == pytest.approx(expected.tolist())
    assert len(expected) == rows


def test_a_study_with_no_resightings_has_figures_and_none_is_empty():
    study = entries(5, field_days=10)
    pictures = [render_figure(one, with_files=True) for one in study_figures(rs.MultistateModel(study)._spec.study)]
    assert pictures and "Days seen" not in [one.caption for one in pictures]
    with pytest.raises(rs.InputError, match="no days seen to draw"):
        study.plot("days_seen")


def test_numbers_that_the_data_cannot_tell_are_not_drawn(tmp_path):
    study = rs.read_study(pd.DataFrame({"ch": ["10", "01", "11"], "freq": 10}))
    best = quietly(rs.load_model("jolly_seber", study, detection="season").maximize)
    best.report(tmp_path / "page.html")
    assert "cannot be reported" in (tmp_path / "page.html").read_text()
    with pytest.raises(rs.InputError, match="no estimate to draw"):
        best.plot("abundance")
