import numpy as np
import pytest
from studies import quietly

import resight as rs

GROWTH = np.array([0.90, 0.95, 1.00, 1.05])[:, None]
# Polacheck (1984): Table 1's share nursing, Method II lactation in months and maturity; and Table 2.
STOCKS = {
    "spotted": (0.337, 18.7, 8, [[0.721, 0.738], [0.764, 0.781], [0.807, 0.825], [0.850, 0.869]]),
    "whitebelly": (0.261, 17.5, 6, [[0.871, 0.873], [0.920, 0.922], [0.968, 0.971], [1.017, 1.020]]),
    "eastern": (0.210, 10.3, 5, [[0.810, 0.815], [0.856, 0.861], [0.902, 0.907], [0.948, 0.953]]),
}


@pytest.mark.parametrize("stock", STOCKS)
def test_table_2(stock):
    share, months, maturity, expected = STOCKS[stock]
    overall = quietly(rs.juvenile_survival, share, months / 12, maturity, np.linspace(0.70, 0.98, 29), GROWTH).overall
    np.testing.assert_allclose(np.column_stack([overall.min(1), overall.max(1)]), expected, atol=0.0012)


def test_a_survival_above_one_is_flagged_and_not_clipped():
    with pytest.warns(rs.ResightWarning, match="above 1"):
        found = rs.juvenile_survival(0.210, 19.3 / 12, 5, 0.9, GROWTH, method="I")
    assert (found.weaned > 1.2).all() and found.flagged.all()


def test_monthly_steps_reproduce_a_stable_age_distribution():
    monthly = np.append(np.full(18, 0.8), np.full(78, 0.9)) ** (1 / 12) / 1.03 ** (1 / 12)
    numbers = np.cumprod(np.append(1, monthly[:-1]))
    assert rs.juvenile_survival(
        numbers[:18].sum() / numbers.sum(), 1.5, 8, 0.8, 1.03, steps="monthly"
    ).weaned == pytest.approx(0.9)


def test_calf_survival_inverts_the_mean_lactation():
    assert rs.calf_survival((1 - 0.8**1.5) / -np.log(0.8), 1.5) == pytest.approx(0.8)


def test_posterior_from_sample_counts():
    draws = rs.juvenile_survival_posterior(674, 1000, 18.7 / 12, 8, "Uniform(0.7, 0.98)")
    share = draws["proportion_nursing"]
    assert (share.mean().item(), share.std().item()) == pytest.approx(
        (0.337, 0.337 * np.sqrt(1 / 674 + 1 / 1000)), abs=0.0015
    )
    assert 0.807 < draws["overall"].median() < 0.825


def test_weaning_after_maturity():
    with pytest.raises(rs.InputError, match="before maturity"):
        rs.juvenile_survival(0.337, 18.7, 8, 0.8)
