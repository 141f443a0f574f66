import numpy as np
import pytest

from resight.inference.quantiles import quantiles

LEVELS = [0, 0.025, 0.5, 0.9, 1]


@pytest.mark.parametrize("shape", [(1, 3), (2,), (101,), (400, 0), (400, 5), (37, 2, 3)])
def test_they_are_numpys(shape):
    draws = np.random.default_rng(0).normal(size=shape)
    before = draws.copy()
    np.testing.assert_allclose(quantiles(draws, LEVELS), np.quantile(draws, LEVELS, axis=0), rtol=1e-13, strict=True)
    np.testing.assert_array_equal(draws, before)


def test_a_gap_spoils_its_own_quantity_alone_and_a_constant_is_exact():
    draws = np.full((40, 2), 0.1)
    draws[7, 0] = np.nan
    np.testing.assert_array_equal(quantiles(draws, LEVELS), [[np.nan, 0.1]] * len(LEVELS))
