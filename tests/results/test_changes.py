"""A change in the number of animals is claimed when it is real, and seldom otherwise. All the studies are simulated."""

import numpy as np
import pandas as pd
import pytest
from studies import quick_fit, quietly

import resight as rs
from resight.api.result import assessment_of
from resight.report.text.findings import findings
from resight.results.tables.patterns import patterns


def population(first, recruits, detection, seed, survival=0.7):
    """A study of two visits a season, of a population with these expected numbers at first and then of recruits."""
    rng = np.random.default_rng(seed)
    seasons = np.arange(len(recruits) + 1)
    arrival = np.repeat(seasons, rng.poisson([first, *recruits]))[:, None]
    alive = (seasons >= arrival) & (seasons < arrival + rng.geometric(1 - survival, arrival.shape))
    animal, season, visit = np.nonzero(alive[..., None] & (rng.random((*alive.shape, 2)) < detection))
    captures = pd.DataFrame({"animal": animal.astype(str), "season": 2001 + season, "visit": 1 + visit})
    visits = pd.DataFrame({"season": 2001 + seasons.repeat(2), "visit": np.tile([1, 2], len(seasons))})
    return rs.Study(captures=captures, visits=visits, simulated=True)


def maximum(study, form="kendall"):
    return quietly(rs.AbundanceModel(study, form=form).maximize)


def changes_in(result):
    return patterns(assessment_of(result).tabulator, "abundance")


def first_paragraph(result):
    return findings(assessment_of(result).tabulator, []).paragraphs[0]


def test_the_comparisons_are_the_same_whatever_the_data():
    ends, trend = changes_in(best := maximum(population(200, [60] * 9, 0.4, seed=1)))
    numbers = best.table("abundance")["estimate"]
    assert (ends.start, ends.end) == (2001, 2010)
    assert ends.point == pytest.approx(numbers.iloc[-1] - numbers.iloc[0])
    assert trend.point == pytest.approx(np.polyfit(range(10), numbers, 1)[0])


@pytest.mark.parametrize(
    ("recruits", "sentence"),
    [
        (90 * 1.08 ** np.arange(7), "It rises from 2001 to 2008 and tends to rise over the seasons."),
        ([20, 20], "It falls from 2001 to 2003."),
        ([75] * 6 + [0, 0], "It falls from 2001 to 2009"),
    ],
    ids=["steady rise", "short fall", "late crash"],
)
def test_a_real_change_is_found(recruits, sentence):
    assert sentence in first_paragraph(maximum(population(250, recruits, 0.5, seed=1)))


@pytest.mark.parametrize("form", ["kendall", "jolly_seber", "pradel"])
def test_a_maximum_gives_a_change_the_interval_that_a_posterior_does(form):
    model = rs.AbundanceModel(population(600, [300] * 4, 0.3, seed=1), form=form)
    best = quietly(model.maximize)
    for ours, drawn in zip(changes_in(best), changes_in(quick_fit(model)), strict=True):
        assert np.diff(ours.interval) == pytest.approx(np.diff(drawn.interval), rel=0.25)


def test_an_average_of_maxima_has_its_changes_too():
    study = population(250, [150] * 3, 0.5, seed=1)
    mean = quietly(rs.average, {form: maximum(study, form) for form in ("jolly_seber", "pradel")})
    assert "It rises from 2001 to 2004" in " ".join(str(mean).split())


@pytest.mark.slow
@pytest.mark.parametrize("detection", [0.3, 0.9])
def test_a_stable_population_is_seldom_said_to_change(detection):
    """One in twenty may be: 2 of these 40, or at most 5 by chance. With a high detection, its own chance is all."""
    studies = (population(150, [45] * 14, detection, seed) for seed in range(40))
    assert sum(any(one.is_clear for one in changes_in(maximum(study))) for study in studies) <= 5
