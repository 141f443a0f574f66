import numpy as np
import pandas as pd
import pytest
from studies import breeders_fit, cjs, entries, quick_fit, quietly

import resight as rs

LIMITS = [0.5, 0.025, 0.975]


def test_a_row_for_each_cell_and_season():
    fit = breeders_fit()
    table = fit.table("survival")
    assert table.columns.tolist() == ["season", "state", "median", "sd", "lower", "upper", "note", "data"]
    assert len(table.drop_duplicates(["season", "state"])) == len(table) == 6 * 2
    for row in table.itertuples():
        draws = fit.predict("survival", season=row.season, state=row.state).to_numpy()
        assert [row.median, row.lower, row.upper, row.sd] == pytest.approx([*np.quantile(draws, LIMITS), draws.std()])


def test_the_whole_table_has_every_row_of_the_summary_with_no_season():
    fit = breeders_fit()
    table, summary = fit.table(), fit.summary().drop("survival_season_sd")
    typical = table[table["season"].isna()]
    assert typical["quantity"].tolist() == [label.partition("[")[0] for label in summary.index]
    np.testing.assert_allclose(typical[["median", "lower", "upper"]], summary[["median", "q2.5", "q97.5"]])
    assert len(table) == len(typical) + len(fit.table("survival")) and (table["data"] == "simulated").all()
    assert fit.table("survival", typical=True)["median"].tolist() == typical["median"].head(2).tolist()


@pytest.fixture(scope="module")
def flooded():
    seasons = cjs().seasons.assign(flood=[0, 1, 1, 0, 0, 0, 0])
    return quietly(rs.MultistateModel(cjs().replace(seasons=seasons), survival="flood + sex + weight").maximize)


def test_a_maximum_by_season_with_its_covariates(flooded):
    table = flooded.table("survival")
    assert table.query("sex == 'F'")["flood"].tolist() == [0, 1, 1, 0, 0, 0]
    assert table["weight"].unique() == pytest.approx([cjs().animals["weight"].mean()])
    rows = flooded.summary(only="survival[")[["estimate", "se", "lower", "upper"]]
    own = table.drop_duplicates(["flood", "sex"])[rows.columns]
    np.testing.assert_allclose(own.sort_values("estimate"), rows.sort_values("estimate"), rtol=1e-6)


def test_given_values(flooded):
    table = flooded.table("survival", weight=[70, 90], flood=1, sex="M")
    assert "season" not in table and table["weight"].tolist() == [70, 90]
    np.testing.assert_allclose(table["estimate"], flooded.predict("survival", weight=[70, 90], flood=1, sex="M"))


@pytest.mark.parametrize(
    ("rate", "given", "message"),
    [
        ("survivl", {}, "Did you mean 'survival'"),
        ("survival", {"sx": "F"}, "Did you mean 'sex'"),
        (None, {"sex": "F"}, "Name the rate"),
    ],
)
def test_refusals(flooded, rate, given, message):
    with pytest.raises(rs.InputError, match=message):
        flooded.table(rate, **given)


def test_a_trend_goes_by_season():
    best = rs.MultistateModel(cjs(), survival="trend").maximize()
    table = best.table("survival", typical=True)
    np.testing.assert_allclose(table["estimate"], best.predict("survival", season=table["season"].tolist()))
    assert table["season"].tolist() == list(range(2001, 2007)) and "trend" not in table


def test_the_last_survival_and_detection_are_noted_as_confounded():
    model = rs.MultistateModel(cjs(), survival="season", detection="season")
    best, fit = quietly(model.maximize), quick_fit(model)
    for table in (best.table(), fit.table()):
        noted = table.query("note == 'confounded'")
        assert [*zip(noted["quantity"], noted["season"], strict=True)] == [("survival", 2006), ("detection", 2007)]
    assert best.table().query("note == 'confounded'")[["estimate", "lower", "upper"]].isna().all(axis=None)


def test_a_group_of_one_animal_is_mostly_prior():
    animals = cjs().animals
    never_seen_again = animals["first_season"].eq(2006) & ~animals["animal"].isin(
        cjs().sightings.query("season == 2007")["animal"]
    )
    study = cjs().replace(
        animals=animals.assign(site=np.where(animals.index == never_seen_again.idxmax(), "rare", "usual"))
    )
    table = quick_fit(rs.MultistateModel(study, detection="0 + site")).table("detection")
    assert table.set_index("site")["note"].to_dict() == {"rare": "mostly prior", "usual": ""}


def test_an_average_of_maxima_is_the_weighted_mean():
    maxima = {name: rs.MultistateModel(cjs(), survival=name).maximize() for name in ("sex", "season")}
    table = rs.average(maxima, [0.25, 0.75]).table("survival")
    by_sex, by_season = (one.predict("survival") for one in maxima.values())
    assert len(table) == 2 * 6
    for row in table.itertuples():
        assert row.estimate == pytest.approx(0.25 * by_sex.sel(sex=row.sex) + 0.75 * by_season.sel(season=row.season))


def test_an_average_of_fits_keeps_the_year_effects_of_one():
    fits = {name: quick_fit(rs.MultistateModel(cjs(), survival=name)) for name in ("1", "1 + (1 | season)")}
    mean = quietly(rs.average, fits, [0.5, 0.5])
    table = mean.table("survival")
    draws = mean.predict("survival", season=table["season"].tolist())
    np.testing.assert_allclose(table[["median", "lower", "upper"]].T, draws.quantile(LIMITS, ["chain", "draw"]))


@pytest.mark.parametrize("estimate", [quick_fit, lambda model: quietly(model.maximize)], ids=["fit", "maximum"])
def test_numbers_of_animals(estimate):
    result = estimate(rs.AbundanceModel(cjs(), form="jolly_seber", detection="season"))
    table, numbers = result.table("abundance").set_index("season"), result.abundance()["abundance"]
    expected = numbers.median(["chain", "draw"]) if "draw" in numbers.dims else numbers
    np.testing.assert_allclose(table.iloc[:, 0], expected)
    assert table.loc[2001, "note"] == "confounded" and table.loc[2004, "note"] == ""


def test_a_covariate_may_have_the_name_of_a_column():
    design = entries()
    design = design.replace(animals=design.animals.rename(columns={"sex": "note"}))
    study = rs.MultistateModel(design).simulate({"survival": 0.7, "detection": 0.6}, seed=1)
    table = rs.MultistateModel(study, survival="note").maximize().table()
    pd.testing.assert_series_equal(table["own_note"].dropna(), pd.Series(["F", "M"], name="own_note"))
    assert (table["note"] == "").all()
