"""The sampler's coordinates change its speed, and never the posterior."""

import numpy as np
import pytest
from inside import likelihood_of
from scipy import special, stats
from studies import breeders, cjs, entries

import resight as rs
from resight.hmm import expression as ex
from resight.hmm.program import Program
from resight.inference.coordinates import coordinates
from resight.inference.funnel import learn_funnel
from resight.inference.warp import Warp


def test_the_density_is_the_posterior_times_the_jacobian():
    survival = {"formula": "state + (1 | season)", "priors": {"sd": "Uniform(0, 10)"}}
    likelihood = likelihood_of(rs.BreedingModel(breeders(), survival=survival, breeding="(1 | season)"))
    rng = np.random.default_rng(0)
    space, size = coordinates(likelihood.density, 1, rng), likelihood.layout.size

    def excess(z):
        steps, x = 1e-6 * np.eye(size), space.parameters(z)
        jacobian = (space.parameters(z + steps) - space.parameters(z - steps)) / 2e-6
        posterior = likelihood.density.program(x) + likelihood.layout.log_prior(x).sum()
        return space.log_density(z) - posterior - np.linalg.slogdet(jacobian)[1]

    assert np.ptp([excess(rng.normal(0, spread, size)) for spread in (0.1, 1, 1, 2, 3)]) < 1e-4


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
    x = ex.Tape().inputs(2)
    warp = Warp.measure(Program(x, x[0] * 2 - ex.exp(x[0]) - x[1] * x[1] * 0.5), np.arange(2))
    assert warp.axes.tolist() == [0]
    z = np.linspace(-2, 2, 9)
    bent, _ = warp.expand(np.column_stack([z, z]))
    np.testing.assert_allclose(stats.norm.ppf(stats.loggamma(2).cdf(bent[:, 0])), z, atol=0.15)
    np.testing.assert_array_equal(bent[:, 1], z)


@pytest.mark.parametrize(
    "heights", [[0, 0, 0, 0, 0], [-np.inf] * 5, [np.nan, -1e9, 0, -1e9, np.inf], [0, -50, -50, -50, 0]]
)
def test_a_warp_rises_everywhere_whatever_it_was_shown(heights):
    warp = Warp.matching(np.array([0]), np.linspace(-5, 5, 5), np.array([heights], float))
    bent, log_slopes = warp.expand(np.linspace(-50, 50, 2001)[:, None])
    assert (np.diff(bent[:, 0]) > 0).all()
    assert np.isfinite(log_slopes).all()


def test_a_funnel_learns_how_the_rest_move_and_widen():
    u = ex.Tape().inputs(4)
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
