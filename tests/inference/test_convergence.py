"""The measures of mixing, against ArviZ's own."""

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats

from resight.inference.mcmc.convergence import mixing, problems


@pytest.mark.parametrize(("chains", "length"), [(4, 500), (2, 37), (3, 4), (1, 101)])
def test_mixing_equals_arvizs(chains, length):
    draws = np.random.default_rng(0).standard_t(3, (chains, length, 4)).cumsum(1)
    draws[..., 1] = draws[..., 1].round()  # ties
    draws[0, :, 2] *= 5  # only the folded R-hat sees this
    draws[0, 1, 3] = np.inf
    found, axes = mixing(draws), {"chain_axis": 0, "draw_axis": 1}
    np.testing.assert_allclose(found.ess, array_stats.ess(draws, method="bulk", **axes))
    compared = draws if chains > 1 else draws[0, :-1].reshape(2, -1, 4)
    np.testing.assert_allclose(found.r_hat, array_stats.rhat(compared, **axes))


def test_a_sticky_tail_is_no_convergence():
    """Each half of each chain makes all its visits to the upper tail in one stay."""
    draws = np.random.default_rng(0).normal(size=(16, 500))
    calm = xr.Dataset(dict.fromkeys(["diverging", "maxdepth_reached"], ("draw", [False])))
    assert problems(["a"], draws.reshape(8, 1000, 1), mixing(draws.reshape(8, 1000, 1)), calm) == []
    sticky = np.take_along_axis(draws, np.argsort(draws > 1.645, axis=1, kind="stable"), 1).reshape(8, 1000, 1)[:4]
    (message,) = problems(["a"], sticky, mixing(sticky), calm)
    assert "tail ESS" in message
