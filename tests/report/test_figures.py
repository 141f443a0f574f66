import io
import pickle

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from studies import breeders, breeders_fit, cjs, entries, quietly

import resight as rs
from resight.report.plots.pictures import Captioned, render_figure


def drawn(axes, series):
    """The 2.5, 25, 50, 75 and 97.5% points of one series of bars."""
    outer, inner = (np.array(bars.get_segments())[:, :, 1].T for bars in axes.collections[2 * series : 2 * series + 2])
    return np.array([outer[0], inner[0], axes.lines[series].get_ydata(), inner[1], outer[1]])


def test_numbers_drawn_are_those_predicted():
    fit = breeders_fit()
    (axes,) = fit.plot("survival", x="season").axes
    for series, state in enumerate(["nonbreeder", "breeder"]):
        expected = fit.predict("survival", state=state, season=range(2001, 2007)).quantile(
            [0.025, 0.25, 0.5, 0.75, 0.975], ["chain", "draw"]
        )
        np.testing.assert_allclose(drawn(axes, series), expected)
    assert axes.get_xticklabels()[0].get_text() == "2001–02"
    assert "Simulated data" in axes.figure.get_supxlabel().replace("\n", " ")


def test_a_maximum_is_drawn_with_its_wald_intervals_and_without_confounded_rates():
    best = quietly(rs.MultistateModel(cjs(), survival="season", detection="season").maximize)
    (axes,) = best.plot("survival").axes
    rows = best.summary(only="survival")
    np.testing.assert_allclose(axes.lines[0].get_ydata(), rows["estimate"].where(rows["note"] == ""))
    np.testing.assert_allclose(
        axes.collections[0].get_segments()[1][:, 1], rows.iloc[1][["lower", "upper"]].astype(float)
    )


def test_year_to_year_variation_widens():
    (axes,) = breeders_fit().plot("survival", state="breeder", x="age", new_season=True).axes
    typical, new = (np.ptp(axes.collections[k].get_segments()[0][:, 1]) for k in (0, 2))
    assert new > typical


def test_every_kind_draws_and_leaves_settings_alone():
    before, fit = dict(mpl.rcParams), breeders_fit()
    maxima = {formula: rs.MultistateModel(cjs(), survival=formula).maximize() for formula in ("weight", "sex * weight")}
    figures = [
        fit.plot(kind)
        for kind in (
            "breeding",
            "tag_loss",
            "detection",
            "availability",
            "checks",
            "deviance",
            "zeros",
            "trace",
            "prior",
        )
    ]
    figures += [breeders().plot(kind) for kind in ("seasons", "cohorts", "effort", "days_seen", "m_array")]
    figures += [
        rs.plot(maxima, "survival", x="weight"),
        rs.plot(rs.compare(maxima)),
        rs.plot(quietly(rs.compare, {"one": fit})),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO(), format="png", dpi=30)
        assert all(axes.has_data() for axes in figure.axes)
    assert dict(mpl.rcParams) == before


def test_given_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert breeders_fit().plot("survival", ax=right) is figure
    assert right.has_data() and not left.has_data()


@pytest.mark.parametrize(
    ("what", "options", "message"),
    [("survivl", {}, "survival, breeding"), ("survival", {"x": "sesaon"}, "Did you mean 'season'")],
)
def test_unknown_names_list_those_that_exist(what, options, message):
    with pytest.raises(rs.InputError, match=message):
        breeders_fit().plot(what, **options)


def test_tag_loss_is_drawn_without_the_tags_that_stay_and_so_on_a_scale_that_shows_its_intervals():
    (axes,) = breeders_fit().plot("tag_loss").axes
    lengths = [np.ptp(bar[:, 1]) for bars in axes.collections[::2] for bar in bars.get_segments() if len(bar)]
    assert len(lengths) == 3 and min(lengths) > 0.1 * np.ptp(axes.get_ylim())


def test_traces_are_of_the_findings_and_then_of_what_mixed_worst():
    fit = breeders_fit()
    figure = fit.plot("trace")
    titles = [axes.get_title("left").replace("\n", " ") for axes in figure.axes]
    assert titles[:3] == ["Survival: non-breeders", "Survival: breeders", "Breeding: non-breeders"]
    drawn_of = [numbers["quantity"] for numbers in figure.numbers]
    assert fit.summary()["ess_bulk"].idxmin() in drawn_of and len(set(drawn_of)) == 9
    places, values = figure.axes[1].lines[0].get_data()
    np.testing.assert_array_equal(places, range(0, 500, 2))
    np.testing.assert_array_equal(values, fit.predict("survival", state="breeder")[0, places])


def test_the_overview_has_the_tables_intervals_against_their_labels():
    fit = breeders_fit()
    axes, table = fit.plot("overview").axes[1], fit.table("breeding")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Non-breeders", "Breeders"]
    bars = np.array(axes.collections[0].get_segments())
    np.testing.assert_allclose(bars[:, :, 0], table[["lower", "upper"]])
    np.testing.assert_array_equal(bars[:, 0, 1], axes.get_yticks())


def test_a_figure_with_a_colour_bar_can_be_sent_to_a_worker():
    figure = entries(per_season=2, seasons=30).plot("cohorts")
    assert len(figure.axes) == 2
    captioned = Captioned("cohorts", "Cohorts", figure)
    copy = pickle.loads(pickle.dumps(captioned))
    assert render_figure(copy, with_files=True) == render_figure(captioned, with_files=True)
