"""Leaps between modes, on exact draws that are made to linger."""

import numpy as np
from scipy import stats

from resight.engine import expression as ex
from resight.engine.program import Program
from resight.engine.tape import Tape
from resight.inference.mcmc.convergence import mixing
from resight.inference.mcmc.leaps import Draws, after_leaps

SHARE, FAR = 0.3, 5.0  # of the second mode


def lingering(tie, seed=0):
    """The first axis has two modes, and changes only every 20 draws. The second is normal about `tie` times it."""
    rng, x = np.random.default_rng(seed), Tape().inputs(2)
    near, far, other = x[0], x[0] - FAR, x[1] - x[0] * tie
    mixed = ex.exp(near * near * -0.5) * (1 - SHARE) + ex.exp(far * far * -0.5) * SHARE
    log_density = Program(x, ex.log(mixed) - other * other * 0.5)
    first = (rng.normal(size=(4, 1000)) + FAR * (rng.random((4, 1000)) < SHARE)).repeat(20, axis=1)
    points = np.stack([first, tie * first + rng.normal(size=first.shape)], axis=-1)
    return Draws(points, log_density(points)), log_density


def test_leaps_keep_the_distribution_and_raise_the_ess():
    before, log_density = lingering(tie=0.1)
    points, heights = after_leaps(before, log_density, np.random.default_rng(1), cores=2)
    first, second = points[:, ::20].reshape(-1, 2).T  # these are independent
    assert (
        stats.kstest(first, lambda x: (1 - SHARE) * stats.norm.cdf(x) + SHARE * stats.norm.cdf(x - FAR)).pvalue > 0.01
    )
    assert stats.kstest(second - 0.1 * first, "norm").pvalue > 0.01
    assert mixing(points).ess[0] > 5 * mixing(before.points).ess[0]
    np.testing.assert_array_equal(points[..., 1], before.points[..., 1])
    np.testing.assert_allclose(heights, log_density(points))


def test_leaps_do_not_hide_slow_mixing_of_axes_that_are_tied():
    before, log_density = lingering(tie=30.0)
    points, _ = after_leaps(before, log_density, np.random.default_rng(1), cores=1)
    np.testing.assert_allclose(mixing(points).ess, mixing(before.points).ess, rtol=0.1)


def test_a_chain_that_never_moved_is_left_alone():
    _, log_density = lingering(tie=0.0)
    points = np.zeros((2, 50, 2))
    assert not after_leaps(Draws(points, log_density(points)), log_density, np.random.default_rng(0), 1).points.any()
