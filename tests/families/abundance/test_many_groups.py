"""Numbers of animals where the groups are many, or the newcomers change in kind. All the studies are simulated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from inside import likelihood_of
from scipy import stats
from scipy.special import expit
from studies import quick_fit, quietly

import resight as rs

SITES = np.array(list("ABCDEFGH"))


def steady(rng, size, seasons):
    """Each animal's season of arrival, and where it is alive, with a survival of 0.8."""
    arrival = np.repeat(np.arange(seasons), [size] + [size // 5] * (seasons - 1))
    lifetime = rng.geometric(0.2, len(arrival))
    since = np.arange(seasons) - arrival[:, None]
    return arrival, (since >= 0) & (since < lifetime[:, None])


def study_of(seen, status=None, **columns):
    names = np.arange(len(seen)).astype(str)
    i, t = np.nonzero(seen)
    animals = pd.DataFrame({"animal": names, "first_season": seen.argmax(1), **columns})[seen.any(1)]
    sightings = pd.DataFrame({"animal": names[i], "season": t} | ({} if status is None else {"status": status[i]}))
    return rs.Study(animals, sightings, pd.DataFrame({"season": range(seen.shape[1])}), simulated=True)


def by_site(seed=0, size=500):
    rng = np.random.default_rng(seed)
    arrival, alive = steady(rng, size, 6)
    return study_of(alive & (rng.random(alive.shape) < 0.3), site=rng.choice(SITES, len(arrival)))


def test_sites_that_are_alike_add_no_animals():
    """A fixed spread among the sites makes some of them all but unseen, and the numbers a quarter too high."""
    _, alive = steady(np.random.default_rng(0), 500, 6)
    table = quick_fit(rs.AbundanceModel(by_site(), survival="site"), draws=300).table("abundance")
    assert (table["median"] / alive.sum(0)).mean() == pytest.approx(1, abs=0.15)


def test_the_spread_among_sites_is_students_t():
    density = likelihood_of(rs.AbundanceModel(by_site(), survival="site")).layout
    prior = next(one.prior for one in density.parameters if one.name == "survival_site")
    differences = stats.multivariate_t(shape=0.45**2 * (np.eye(7) + 1), df=4)
    x = differences.rvs(5, random_state=0)
    np.testing.assert_allclose((prior.log_density(x, {}) + prior.log_constant()).sum(1), differences.logpdf(x))
    drawn = prior.draw(np.random.default_rng(0), (4000, 7), {})
    assert stats.kstest(drawn[:, 0] - drawn[:, 1], stats.t(4, scale=0.45 * np.sqrt(2)).cdf).pvalue > 0.001


def test_the_seasons_newcomers_are_drawn_together_but_a_bad_year_is_not():
    layout = likelihood_of(rs.AbundanceModel(by_site(), survival="0 + season")).layout
    priors = {parameter.name: str(parameter.prior) for parameter in layout.parameters}
    assert priors["entry_season"] == "Normal(shared mean, unknown spread)"
    assert priors["survival_season"] == "Normal(shared mean, 1.5)"


def test_a_term_of_cells_has_a_proper_prior_and_pymc_has_the_same():
    model = rs.AbundanceModel(by_site(size=150), survival="site")
    prior = next(one.prior for one in likelihood_of(model).layout.parameters if one.name == "entry_site_season")
    x = prior.draw(np.random.default_rng(0), (4000, 40), {})
    of_sites = x.reshape(-1, 8, 5).mean(2).std(1, ddof=1)
    assert np.median(of_sites) < 0.7 and x.mean(1).std() > 2  # the sites are drawn together, and their mean is free
    in_pymc = pm.logp(model.pymc["entry_site_season"], x[0]).eval(mode="FAST_COMPILE").sum()
    assert in_pymc == pytest.approx((prior.log_density(x[0], {}) + prior.log_constant()).sum())


def is_near(best, alive):
    table = best.table("abundance")
    return (abs(table["estimate"] - alive.sum(0)) < 3.5 * table["se"]).all()


def test_recruits_that_are_smaller_and_harder_to_catch_make_no_trend():
    rng = np.random.default_rng(0)
    arrival, alive = steady(rng, 3000, 5)
    size = (rng.normal(size=len(arrival)) - 0.4 * arrival).round(1)
    seen = alive & (rng.random(alive.shape) < expit(0.8 * size)[:, None])
    assert is_near(rs.AbundanceModel(study_of(seen, size=size), detection="size").maximize(), alive)


@pytest.mark.parametrize("form", ["jolly_seber", "pradel"])
def test_each_site_has_its_own_share_of_each_seasons_newcomers(form):
    rng = np.random.default_rng(0)
    arrival, alive = steady(rng, 4000, 8)
    site = SITES[1 * (rng.random(len(arrival)) < np.linspace(0.1, 0.9, 8)[arrival])]
    study = study_of(alive & (rng.random(alive.shape) < 0.3), status=site)
    assert is_near(quietly(rs.AbundanceModel(study, form=form).maximize), alive)


def with_an_empty_season():
    rng = np.random.default_rng(0)
    _, alive = steady(rng, 1000, 6)
    return study_of(alive & (rng.random(alive.shape) < 0.4) & (np.arange(6) != 3))


def test_a_season_that_caught_nothing_has_no_number():
    best = quietly(rs.AbundanceModel(with_an_empty_season(), detection="season").maximize)
    found = best.abundance()
    assert found["abundance"].isnull().values.tolist() == [True, False, False, True, False, False]
    assert found["growth_rate"].sel(season=[2, 3]).isnull().all()
    assert any("Detection is estimated at 0 in 3" in message for message in best.diagnose())


@pytest.mark.parametrize("family", [rs.AbundanceModel, rs.MultistateModel])
def test_it_is_refused_as_a_survey_like_the_others(family):
    with pytest.raises(rs.InputError, match="No animal was seen in 3"):
        family(with_an_empty_season()).maximize()
