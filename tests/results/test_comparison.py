import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from inside import likelihood_of
from scipy import stats
from studies import breeders, breeders_fit, cjs, entries, quick_fit, quietly

import resight as rs
from resight.results.compare.pointwise import pointwise

pytestmark = pytest.mark.filterwarnings("ignore:The rank of")  # these fits are short


def test_loo_and_waic_equal_r():
    """The expected values are from R's loo 2.5.1 on this matrix, with r_eff = 1."""
    theta, y = 0.4 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000), np.array([-1.2, -0.3, 0.1, 0.4, 0.9, 1.7, 4.5])
    found = pointwise(stats.norm.logpdf(y[:, None], theta), 1.0)
    assert found.waic.sum() == pytest.approx(-22.20632181742, abs=1e-9)
    assert found.loo.sum() == pytest.approx(-22.20986108619, abs=1e-3)
    assert np.sqrt(7 * found.loo.var(ddof=1)) == pytest.approx(11.53112423510, abs=1e-3)
    np.testing.assert_allclose(found.pareto_k, [0.2908, 0.2200, 0.2126, 0.2243, 0.2601, 0.3492, 0.7370], atol=0.005)


@pytest.fixture(scope="module")
def fits():
    return {"binomial": quick_fit(rs.BreedingModel(breeders()), draws=500), "zib": breeders_fit()}


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_zero_inflation_is_preferred(fits, ic):
    with warnings.catch_warnings(record=True, action="always", category=rs.ResightWarning) as warned:
        table = rs.compare(fits, ic=ic)
    doubted = table.index[table["high_pareto_k"] > 0]  # the binomial fits so badly that one animal's k is near the line
    assert "zib" not in doubted
    assert sum("For 'binomial', Pareto k is above" in str(one.message) for one in warned) == len(doubted)
    assert list(table.index) == ["zib", "binomial"]
    assert table.loc["binomial", "elpd_diff"] < -4 * table.loc["binomial", "dse"] < 0
    assert table.loc["zib", "weight"] > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_arviz_takes_the_fit_as_it_stands(fits):
    trees = {name: fit.to_arviz() for name, fit in fits.items()}
    ours, theirs = rs.compare(fits), az.compare(trees, round_to="none")
    np.testing.assert_allclose(ours[["elpd", "weight"]], theirs[["elpd", "weight"]].astype(float), atol=0.01)
    np.testing.assert_allclose(ours["dse"], theirs["dse"].astype(float), rtol=0.005)
    for plot in (az.plot_trace, az.plot_energy, az.plot_ppc_rootogram, az.plot_loo_pit):
        plot(trees["zib"])
    az.plot_khat(az.loo(trees["zib"], pointwise=True))
    plt.close("all")


def test_quick_replicates_agree_with_full_ones():
    model = rs.MultistateModel(entries(100), detection="seen_before + (1 | animal)", quadrature=5)
    x, rng = np.tile([1.0, -1.0, 2.0, 1.0], (150, 1)), np.random.default_rng(0)
    quick, full = (
        likelihood_of(model).data.outcomes(x, rng),
        np.array([likelihood_of(model).data.outcome(likelihood_of(model).data.replicate(one, rng)) for one in x]),
    )
    assert stats.chi2_contingency([np.bincount(counts.ravel()) for counts in (quick, full)]).pvalue > 0.001


def test_kfold_agrees_with_loo():
    fit = {"cjs": quick_fit(rs.MultistateModel(cjs(), survival="season"), draws=1000)}
    loo, kfold = rs.compare(fit), quietly(rs.compare, fit, ic="kfold")
    assert kfold["refitted"].item() == 360 and 3 < kfold["p"].item() < 12
    assert kfold["elpd"].item() == pytest.approx(loo["elpd"].item(), abs=3)


def test_refit_mends_an_animal_with_its_own_parameter():
    animals = cjs().animals
    odd = cjs().sightings["animal"].value_counts().index[0]
    fit = {
        "odd": quick_fit(
            rs.MultistateModel(
                cjs().replace(animals=animals.assign(odd=animals["animal"] == odd)),
                survival={"formula": "odd", "priors": {"odd": "Normal(-8, 4)"}},
            ),
            draws=1000,
        )
    }
    with pytest.warns(rs.ResightWarning, match="Pareto k"):
        plain = rs.compare(fit)
    mended = quietly(rs.compare, fit, refit=True)
    assert mended["refitted"].item() == 1 and mended["elpd"].item() < plain["elpd"].item()


def test_aicc_and_qaicc():
    maxima = {name: rs.MultistateModel(cjs(), survival=name).maximize() for name in ("season", "1")}
    table, n = rs.compare(maxima, ic="qaicc", c_hat=2), maxima["1"].sample_size
    assert table.loc["1", "qaicc"] == pytest.approx(maxima["1"].minus2_log_likelihood / 2 + 6 + 24 / (n - 4))
    table = rs.compare(maxima)
    assert table["weight"].iloc[1] / table["weight"].iloc[0] == pytest.approx(np.exp(-table["delta"].iloc[1] / 2))


def test_other_data_are_refused():
    rows = breeders().sightings
    study = breeders().replace(sightings=rows.assign(status=rows["status"].mask(rows.index % 9 == 0, "probable")))
    best = quietly(rs.BreedingModel(study).maximize)
    for other, words in [
        (rs.BreedingModel(study.select(sex="F")), "animals differ"),
        (rs.BreedingModel(study, breeder="liberal"), "definitions of a breeder, strict and liberal"),
        (rs.BreedingModel(study, counts="seen_or_not"), "counts days seen"),
    ]:
        with pytest.raises(rs.InputError, match=words):
            rs.compare({"a": best, "b": quietly(other.maximize)})
