"""A count distribution needs only its class and its name in a table of parts/observation/count_distributions.py."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import entries

import resight as rs
from resight.engine.expression import exp, log
from resight.parts.observation import count_distributions as distributions


class TwoBouts(distributions.Binomial):
    """Each season an animal is as easy to see as `chance` says, or half as easy, by the toss of a coin."""

    words = "mixed binomial"

    def log_probability(self, count, trials, chance, given):
        binomial = super().log_probability
        easy, hard = (exp(binomial(count, trials, p, given)) for p in (chance, chance / 2))
        return log((easy + hard) / 2)

    def draw_own_chance(self, chance, given, rng):
        return chance / rng.integers(1, 3, len(chance))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(distributions.DAYS_SEEN, "two_bouts", TwoBouts())


def test_its_likelihood_is_its_own():
    study = entries(1, 2, field_days=10)
    study = study.replace(sightings=pd.DataFrame({"animal": "A0", "season": [2001, 2002], "days_seen": [1, 3]}))
    found = rs.MultistateModel(study, counts="two_bouts").log_likelihood({"survival": 0.8, "detection": 0.4})
    assert found.item() == pytest.approx(np.log(0.8 * stats.binom.pmf(3, 10, [0.4, 0.2]).mean()))


def test_it_is_inflated_simulated_maximised_and_described(tmp_path):
    truth, counts = {"survival": 0.8, "detection": 0.4, "availability": 0.7}, "zero_inflated_two_bouts"
    study = rs.MultistateModel(entries(200, field_days=20), counts=counts).simulate(truth, seed=0)
    best = rs.MultistateModel(study, counts=counts).maximize()
    rows = best.summary().loc[list(truth)]
    assert (abs(rows["estimate"] - list(truth.values())) < 3 * rows["se"]).all()
    best.report(tmp_path / "report.html")
    assert "were zero-inflated mixed binomial" in (tmp_path / "report.html").read_text()


def test_a_rate_of_its_own_takes_a_formula():
    code = """
from resight.parts.observation import count_distributions as d
d.DAYS_SEEN["shy"] = d.BetaBinomial(d.ShapeRate("shyness", "1", 0.05), lambda shyness: 1 / shyness - 1)
import resight as rs
print(rs.BreedingModel(rs.example("sea_lions"), counts="shy", shyness="0 + state"))"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "shyness_state [2]" in printed
