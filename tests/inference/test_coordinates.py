"""The sampler's coordinates change its speed, and never the posterior."""

import numpy as np
import pytest
from inside import likelihood_of
from scipy import special, stats
from studies import breeders, cjs, entries

import resight as rs
from resight.engine import expression as ex
from resight.engine.program import Program
from resight.engine.tape import Tape
from resight.inference.mcmc import coordinates
from resight.inference.mcmc.coordinates import find_coordinates
from resight.inference.mcmc.funnel import learn_funnel
from resight.inference.mcmc.ridge import find_ridge
from resight.inference.mcmc.warp import Warp


def with_year_effects():
    survival = {"formula": "state + (1 | season)", "priors": {"sd": "Uniform(0, 10)"}}
    return rs.BreedingModel(breeders(), survival=survival, breeding="(1 | season)")


def with_a_soaring_spline(knot_sd="HalfNormal(0.1)", detection="Normal(0, 1)"):
    """So few animals die that the older ones may well be immortal."""
    study = rs.MultistateModel(entries(20, 12)).simulate({"survival": 0.98, "detection": 0.5}, seed=1)
    priors = {"coefficients": "Normal(0, 3.78)", "sd": knot_sd}
    survival = {"formula": "spline(age, knots=[6], degree=2, origin=1)", "priors": priors}
    return rs.MultistateModel(study, survival=survival, detection={"priors": {"coefficients": detection}})


@pytest.mark.parametrize("model", [with_year_effects, with_a_soaring_spline])
def test_the_density_is_the_posterior_times_the_jacobian(model):
    likelihood = likelihood_of(model())
    rng = np.random.default_rng(0)
    space, size = find_coordinates(likelihood.density, 1, rng), likelihood.layout.size

    def excess(z):
        steps, x = 1e-6 * np.eye(size), space.parameters(z)
        jacobian = (space.parameters(z + steps) - space.parameters(z - steps)) / 2e-6
        posterior = likelihood.density.program(x) + likelihood.layout.log_prior(x).sum()
        return space.log_density(z) - posterior - np.linalg.slogdet(jacobian)[1]

    assert np.ptp([excess(rng.normal(0, spread, size)) for spread in (0.1, 1, 1, 2, 3)]) < 1e-4


def test_the_ridge_warp_and_funnel_can_be_turned_off(monkeypatch):
    def fit(**sampler):
        return rs.MultistateModel(cjs(), survival="(1 | season)", sampler=sampler).fit(1, progress=False)

    expected = fit().summary()
    monkeypatch.setattr(coordinates, "_add_nonlinear_transforms", lambda *_: pytest.fail("They were fitted."))
    plain = fit(reparameterize=False)
    assert not plain._result.sampler.reparameterize
    assert (abs(plain.summary()["median"] - expected["median"]) < 0.15 * expected["sd"]).all()


def test_a_standard_deviation_that_its_prior_pins_down_keeps_that_prior():
    survival = {"formula": "(1 | season)", "priors": {"sd": "HalfNormal(0.0001)"}}
    posterior = rs.MultistateModel(cjs(), survival=survival).fit(1, progress=False).idata["posterior"]
    (sd,) = (posterior[name].to_numpy() for name in posterior.data_vars if "sd" in name)
    shares = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(stats.halfnorm(scale=1e-4).cdf(np.quantile(sd, shares)), shares, atol=0.03)


def test_a_model_may_have_nothing_but_random_effects():
    model = rs.MultistateModel(cjs(), survival="0 + (1 | season)", detection="0 + (1 | season)")
    survival = model.fit(1, progress=False).predict("survival", season=[2002, 2003, 2004])
    assert survival.to_numpy().mean() == pytest.approx(0.7, abs=0.05)


def test_a_warp_makes_a_skewed_density_nearly_normal_and_leaves_a_normal_one():
    x = Tape().inputs(2)
    warp = Warp.from_density(Program(x, x[0] * 2 - ex.exp(x[0]) - x[1] * x[1] * 0.5), np.arange(2))
    assert warp.axes.tolist() == [0]
    z = np.linspace(-2, 2, 9)
    bent, _ = warp.forward(np.column_stack([z, z]))
    np.testing.assert_allclose(stats.norm.ppf(stats.loggamma(2).cdf(bent[:, 0])), z, atol=0.15)
    np.testing.assert_array_equal(bent[:, 1], z)


@pytest.mark.parametrize(
    "log_densities", [[0, 0, 0, 0, 0], [-np.inf] * 5, [np.nan, -1e9, 0, -1e9, np.inf], [0, -50, -50, -50, 0]]
)
def test_a_warp_rises_everywhere_whatever_it_was_shown(log_densities):
    warp = Warp.from_slices(np.array([0]), np.linspace(-5, 5, 5), np.array([log_densities], float))
    bent, log_slopes = warp.forward(np.linspace(-50, 50, 2001)[:, None])
    assert (np.diff(bent[:, 0]) > 0).all()
    assert np.isfinite(log_slopes).all()


def test_a_funnel_learns_how_the_rest_move_and_widen():
    u = Tape().inputs(4)
    variance = ex.exp(u[0] * 2)  # of a lognormal sd
    size = ex.exp(ex.log((variance / 4 + 1) / (variance / 25 + 1)) * 0.5)
    scores = ex.stack([u[0], u[1] - (size - 1) * 3, u[2] / size, u[3]])
    density = Program(u, (scores * scores).sum(0) * -0.5 - ex.log(size))
    funnel = learn_funnel(density, np.array([0]), np.random.default_rng(0))
    np.testing.assert_allclose([funnel.shift[1], funnel.widening[1]], [[0, 3, 0, 0], [0, 0, 1, 0]], atol=0.1)
    np.testing.assert_allclose(funnel.warp.quantiles[0], np.linspace(-2.8, 2.8, 15), atol=0.1)


def test_the_far_tail_of_a_standard_deviation_is_reached():
    survival = {"formula": "(1 | season)", "priors": {"sd": "Uniform(0, 10)", "coefficients": "Normal(0, 1.5)"}}
    truth = {"survival_intercept": [1.5], "survival_season_sd": [1], "survival_season_effect": [1, -1, 1, 0, 1]}
    study = rs.MultistateModel(entries(25, 6), survival=survival).simulate(truth | {"detection": 0.5}, seed=1)
    model = rs.MultistateModel(study, survival=survival, detection={"priors": {"coefficients": "Normal(0, 0.5)"}})

    rng, count = np.random.default_rng(0), 2_000_000  # draws from the prior, to weigh by their likelihood
    sds, normals = rng.uniform(0, 10, count), rng.normal(size=(7, count))
    prior = np.column_stack([1.5 * normals[0], sds, *(sds * normals[1:6]), 0.5 * normals[6]])
    weights = special.softmax(likelihood_of(model).density.program(prior))

    drawn = model.fit(1, draws=10_000, progress=False).idata["posterior"]["survival_season_sd"].to_numpy()
    for limit in (5, 8):
        assert (drawn > limit).mean() == pytest.approx(weights @ (sds > limit), abs=0.025)


def test_a_ridge_is_found_only_where_there_is_one_and_its_crest_is_followed():
    u, free = Tape().inputs(3), np.ones(3, bool)
    across = (u[1] - u[0] * 2) * (u[1] - u[0] * 2) * -0.5 - u[2] * u[2] * 0.5
    assert find_ridge(Program(u, across - u[0] * u[0] * 0.5), [0, 1, 2], free) is None
    assert find_ridge(Program(u, ex.log(u[2] * u[2] * -1)), [0], free) is None

    long_below = Program(u, across - ex.exp(u[0]) - ex.log(u[0] * u[0] + 1))
    ridge = find_ridge(long_below, [0], free)
    far = Program(u, ridge.forward(u)[0])(np.array([-10.0, 0.3, 0.7]))
    assert far[0] < -500
    np.testing.assert_allclose(far[1:], [2 * far[0] + 0.3, 0.7], atol=0.01)
    assert ridge.inverse(far)[0] == -10


def test_a_spline_that_may_soar_is_sampled_as_far_as_it_goes():
    model = with_a_soaring_spline(knot_sd="HalfNormal(0.000001)", detection="Normal(0, 0.000001)")

    even = np.linspace(-1, 1, 110)  # a grid over the three coefficients, which are all that the priors leave free
    axes = [3 + 12 * even, 0.05 * np.sinh(6.4 * even), 0.004 * np.sinh(8.9 * even)]
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)
    volumes = np.prod(np.meshgrid(*map(np.gradient, axes)), 0).ravel()
    log_likelihood = likelihood_of(model).density.program(np.pad(grid, [(0, 0), (0, 3)]))
    log_posterior = np.nan_to_num(log_likelihood, nan=-np.inf) + stats.norm(0, 3.78).logpdf(grid).sum(1)
    weights = special.softmax(log_posterior + np.log(volumes))

    posterior = model.fit(1, progress=False).idata["posterior"]
    quadratic = posterior["survival_spline_age"].sel(survival_spline_age_level="quadratic").to_numpy()
    for limit in (0.2, 1, 3):
        assert (quadratic > limit).mean() == pytest.approx(weights @ (grid[:, 2] > limit), abs=0.05)
