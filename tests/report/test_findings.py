"""The sentences are tried on studies whose truth is known, and their numbers against the tables."""

import html
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from reports import breeders_page, page_of
from scipy.special import expit
from studies import breeders, breeders_fit, cjs, entries, quick_fit, quietly

import resight as rs
from resight.api.result import assessment_of
from resight.report.text.findings import findings
from resight.report.text.phrases import Wording
from resight.report.text.rounding import Rounded
from resight.results.tables.patterns import patterns

NUMBER = r"(\d[\d,]*\.?\d*)"
ESTIMATE = re.compile(rf"{NUMBER} \({NUMBER} to {NUMBER}\)")


def said(result):
    return " ".join(findings(assessment_of(result).tabulator, []).paragraphs)


def simulated(survival, formula, per_season=400, seed=1, **settings):
    """The maximum of this formula, for a study with that true survival."""
    model = rs.MultistateModel(entries(per_season, seasons=9), survival=formula, **settings)
    study = model.simulate({"survival": survival, "detection": 0.7}, seed=seed)
    return quietly(rs.MultistateModel(study, survival=formula, **settings).maximize)


def text_of(page):
    return " ".join(html.unescape(re.sub(r"(?s)<style>.*?</style>|</?b>", "", page).replace("<", " <")).split())


def is_a_row_of(table, written):
    values = table[["median" if "median" in table else "estimate", "lower", "upper"]].to_numpy()
    last_place = 10.0 ** -len(written[0].partition(".")[2])
    return (abs(values - [float(one.replace(",", "")) for one in written]) <= last_place / 2 + 1e-12).all(1).any()


RESULTS = {
    "fit": breeders_fit,
    "maximum": lambda: quietly(rs.MultistateModel(cjs(), survival="sex + season + weight").maximize),
    "numbers": lambda: quick_fit(rs.load_model("pradel", cjs())),
    "derived": lambda: quietly(rs.load_model("pupping_criterion", rs.example("pupping")).maximize),
    "average": lambda: quietly(rs.average, rs.model_set(rs.MultistateModel(cjs()), survival=["1", "sex"]).maximize()),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_each_number_is_the_tables_own_and_all_three_places_say_the_same(kind):
    result = RESULTS[kind]()
    page = breeders_page() if kind == "fit" else page_of(result)
    first_screen, _, rest = page.partition('<section id="cautions">')
    paragraphs = re.findall(r"<p> ?(.*?) </p>", text_of(first_screen.partition('id="findings"')[2]))
    estimates = ESTIMATE.findall(" ".join(paragraphs))
    assert len(estimates) >= 3
    for point, lower, upper in estimates:
        assert is_a_row_of(result.table(), (point, lower, upper))
        assert f"<td>{point}</td><td>{lower} to {upper}</td>" in rest
    levels = {f"{level:.4g}" for level in result.table().get("weight", pd.Series()).dropna()}
    assert set(re.findall(r"\d+\.\d+", ESTIMATE.sub("", " ".join(paragraphs)))) <= levels
    for elsewhere in (" ".join(str(result).split()), text_of(result._repr_html_())):
        assert all(paragraph in elsewhere for paragraph in paragraphs)


def test_each_number_is_that_of_the_cell_that_it_names():
    fit = breeders_fit()
    for rate, levels, clause in [
        ("survival", {"state": "nonbreeder"}, "for non-breeders"),
        ("breeding", {"state": "breeder"}, "for breeders"),
        ("tag_loss", {"tags": 2, "to_tags": 1}, "from two tags to one tag"),
    ]:
        median, lower, upper = np.quantile(fit.predict(rate, **levels), [0.5, 0.025, 0.975])
        assert f"{median:.3f} ({lower:.3f} to {upper:.3f}) {clause}" in said(fit)


@cache
def unconverged():
    return quick_fit(rs.MultistateModel(cjs()), draws=30)


@cache
def misfit():
    return quietly(rs.BreedingModel(breeders()).maximize)


@pytest.mark.parametrize(
    ("result", "warning"),
    [
        (unconverged, "The sampler did not converge"),
        (misfit, "The model does not fit"),
        (lambda: quietly(rs.average, {"a": unconverged()}, [1]), "did not converge"),
        (lambda: quietly(rs.average, {"a": misfit()}, [1]), "does not fit"),
    ],
    ids=["unconverged", "misfit", "unconverged average", "misfit average"],
)
@pytest.mark.usefixtures("few_replicates")
def test_a_warning_comes_before_any_finding(result, warning, blank_images):
    result = result()
    for text in (text_of(page_of(result)), str(result), text_of(result._repr_html_())):
        assert text.index(warning) < ESTIMATE.search(text).start()


def test_the_display_of_a_large_study_runs_no_checks_but_says_so(monkeypatch):
    monkeypatch.setattr("resight.results.assessment._MAX_QUICK_OCCASIONS", 100)
    best = rs.MultistateModel(cjs()).maximize()
    mean = rs.average({"a": best})
    assert all(0 < str(one).index("not yet checked") < str(one).index("Survival is") for one in (best, mean))
    best.check()
    assert "passes all" in str(best) and "passes its checks" in str(mean)


@pytest.mark.parametrize(
    ("survival", "formula", "sentence"),
    [
        ({"F": 0.8, "M": 0.65}, "sex", "It is higher for sex F than for sex M."),
        ({"F": 0.65, "M": 0.8}, "sex", "It is higher for sex M than for sex F."),
        (lambda cells: expit(1 - 0.05 * (cells["weight"] - 80)), "weight", "It falls with weight."),
        (lambda cells: expit(1 + 0.2 * cells["trend"]), "trend", "It tends to rise over the seasons."),
        (lambda cells: expit(402 - 0.2 * cells["season"].astype(int)), "season", "It tends to fall over the seasons."),
        (
            lambda cells: expit(2 - 0.08 * (cells["age"] - 6) ** 2),
            "age + I(age**2)",
            "It rises from age 1 to age 7 and falls from age 7 to age 12.",
        ),
    ],
    ids=["F", "M", "slope", "trend", "seasons", "dome"],
)
def test_a_true_pattern_is_told_the_right_way_round(survival, formula, sentence):
    assert sentence in said(simulated(survival, formula))


@pytest.mark.parametrize("peak", [4, 6, 9])
def test_the_ages_that_are_compared_do_not_follow_the_peak(peak):
    best = simulated(lambda cells: expit(2 - 0.08 * (cells["age"] - peak) ** 2), "age + I(age**2)")
    compared = patterns(assessment_of(best).tabulator, "survival")
    assert {age for one in compared for age in (one.start, one.end)} <= {1, 7, 12}
    assert "no clear difference by age" not in said(best)


@pytest.mark.usefixtures("few_replicates")
def test_an_average_does_not_deny_a_difference_that_one_of_its_models_forbids():
    study = simulated({"F": 0.8, "M": 0.6}, "sex").study
    fits = {formula: quick_fit(rs.MultistateModel(study, survival=formula)) for formula in ("sex", "1")}
    hedged, decided = (" ".join(str(quietly(rs.average, fits, w)).split()) for w in ([0.95, 0.05], [1, 0]))
    assert ("no clear difference by sex, but some of its models allow none") in hedged and "The data show" not in hedged
    assert "It is higher for sex F than for sex M." in decided


def test_a_step_is_no_steady_rise():
    best = simulated(lambda cells: np.where(cells["age"] < 3, 0.5, 0.85), "C(age < 3) + I(age * (age >= 3))")
    assert "rises from age " in said(best) and "with age" not in said(best)


def test_one_estimate_for_many_ages_is_quoted_once():
    best = simulated(lambda cells: np.where(cells["since_marking"] == 0, 0.5, 0.85), "C(since_marking == 0)")
    new, old = (best.predict("survival", since_marking=seasons).item() for seasons in (0, 5))
    expected = rf"is {new:.3f} \(.*\) in the season of marking and {old:.3f} \(.*\) 1–7 seasons after marking\."
    assert re.search(expected, said(best))
    by_sex = said(simulated(0.8, "sex * C(age < 3)"))
    assert len(re.findall(r"for sex [FM] at ages (\d–2|3–\d+)|at ages (\d–2|3–\d+),? for sex [FM]", by_sex)) == 2


def test_no_trend_is_sought_where_the_formula_allows_none():
    best = simulated(0.8, "sex + I((sex == 'F') * trend)")
    found = patterns(assessment_of(best).tabulator, "survival")
    assert [one.among for one in found if one.kind == "trend"] == [{"sex": "F"}]


def test_seasons_that_only_jump_about_have_no_trend():
    jumps = dict(zip(range(2001, 2009), [0.6, 0.9, 0.55, 0.85, 0.6, 0.95, 0.65, 0.9], strict=True))
    best = simulated(jumps, "season")
    (trend,) = patterns(assessment_of(best).tabulator, "survival")
    assert trend.interval[0] > 0 and "no clear trend" in said(best)
    assert trend.point == pytest.approx(np.polyfit(range(8), best.predict("survival"), 1)[0])


def test_a_difference_has_the_interval_of_its_draws():
    fit = breeders_fit()
    (found,) = patterns(assessment_of(fit).tabulator, "breeding")
    draws = fit.predict("breeding", state=found.end) - fit.predict("breeding", state=found.start)
    assert [found.point, *found.interval] == pytest.approx(np.quantile(draws, [0.5, 0.025, 0.975]))


def test_that_of_two_separate_groups_has_the_error_of_both():
    best = quietly(rs.MultistateModel(cjs(), survival="sex", detection="sex").maximize)
    (found,), rows = patterns(assessment_of(best).tabulator, "survival"), best.summary(only="survival[")
    assert np.diff(found.interval) == pytest.approx(2 * 1.959964 * np.hypot(*rows["se"]), rel=1e-4)


@pytest.mark.slow
def test_patterns_that_are_not_there_are_seldom_claimed():
    """Each of the four variables may be wrong one time in twenty: 8 of these 160, or at most 16 by
    chance.
    """
    claims = 0
    for seed in range(40):
        best = simulated(0.75, "sex + weight + age_class + season", 80, seed, age_classes=[0, 3, 5, 8])
        claims += len({one.variable for one in patterns(assessment_of(best).tabulator, "survival") if one.is_clear})
    assert claims <= 16


@pytest.mark.slow
def test_changes_among_many_free_ages_are_seldom_claimed():
    """One in twenty may be: 2 of these 40, or at most 5 by chance."""
    maxima = (simulated(0.75, "C(age)", 150, seed) for seed in range(40))
    assert sum(any(one.is_clear for one in patterns(assessment_of(b).tabulator, "survival")) for b in maxima) <= 5


def test_hidden_classes_are_not_said_to_differ():
    settings = {"survival": "0 + quality", "factors": {"quality": {"levels": ["low", "high"]}}}
    truth = {"survival": {"low": 0.3, "high": 0.9}, "initial_quality": 0.5, "detection": 0.8}
    study = rs.MultistateModel(entries(300), **settings).simulate(truth, seed=1)
    text = said(quietly(rs.MultistateModel(study, **settings).maximize))
    assert "for quality high" in text and "higher" not in text and "Survival averaged over quality is" in text


def test_what_is_confounded_is_no_finding():
    model = rs.MultistateModel(cjs(), survival="season", detection="season")
    for result in (quietly(model.maximize), quick_fit(model)):
        assert "2006–07" not in said(result) and "left out, being confounded" in said(result)
        assert "“Survival: 2006–07”" in " ".join(str(result).split())
    two_seasons = rs.read_study(pd.DataFrame({"ch": ["11", "10"], "freq": [30, 50]}))
    assert said(quietly(rs.MultistateModel(two_seasons).maximize)).startswith("Survival cannot be reported")


def test_labels_are_words():
    model = rs.load_model("sealion_classes_zib", rs.example("sea_lions"))

    def label(rate, **levels):
        return Wording(model._spec.study, rate, model._likelihood.rates[rate]).label(levels)

    assert label("survival", age_class="4-14", state="breeder") == "Breeders aged 4–14"
    assert label("breeding", age_class="0-3", state="nonbreeder", season=2000) == "Non-breeders aged 3, 99/00–00/01"
    assert label("detection", mark="tag", adult=0, two_tags=1, season=2000) == "Not adult, with two tags, 1999/00"


@pytest.mark.parametrize(
    ("values", "written"),
    [
        ((0.56024, 0.5105, 0.6087), ("0.560", "0.510 to 0.609")),
        ((0.00199, 0.00157, 0.00252), ("0.0020", "0.0016 to 0.0025")),
        ((1864.6, 1478.2, 2443.0), ("1,865", "1,478 to 2,443")),
        ((0.25, 0.0001, 640.0), ("0.250", "0.000 to 640.000")),
        ((-0.0001, -0.31, 0.3), ("0.000", "−0.310 to 0.300")),
        ((1e-9, np.nan, np.nan), ("0.000", "")),
    ],
)
def test_how_estimates_are_written(values, written):
    assert Rounded.from_values(*values)[:2] == written
