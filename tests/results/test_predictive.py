"""Each check fails on simulated data with its fault planted, and passes once its named cure is applied."""

import numpy as np
import pytest
from inside import likelihood_of
from references import shared
from scipy import special
from studies import entries, quick_fit

import resight as rs

CJS = {"survival": 0.8, "detection": 0.5}
DAYS, STATES = {"field_days": 15}, {"status": ["A", "B"]}


def by(variable, *values):
    return lambda cells: np.array(values)[np.minimum(cells[variable].astype(int) % 2001, len(values) - 1)]


# row: (what entries record, the cure, the truth under it, words that the advice must hold)
FAULTS = {
    "zeros": (
        DAYS,
        {"counts": "zero_inflated_binomial"},
        {"detection": 0.2, "availability": 0.6},
        "zero_inflated_binomial",
    ),
    "deviance": (DAYS, {"counts": "beta_binomial"}, {"detection": 0.3, "overdispersion": 0.3}, "other rows"),
    "dispersion": (DAYS, {"counts": "beta_binomial"}, {"detection": 0.3, "overdispersion": 0.1}, "beta_binomial"),
    "tag_states": (
        {"tags": [2]},
        {"tag_loss": "0 + tags:to_tags:C(since_marking > 0)"},
        {"tag_loss": lambda c: np.where((c["since_marking"] == 0) & (c["to_tags"] == 1), 0.5, 0.03)},
        "0 + tags:to_tags:C(since_marking > 0)",
    ),
    "m_array": ({}, {"detection": "season"}, {"detection": by("season", 0.5, 0.8, 0.2, 0.7, 0.3)}, "season"),
    "transience": (
        {},
        {"survival": "C(since_marking == 0)"},
        {"survival": by("since_marking", 0.5, 0.85)},
        "C(since_marking == 0)",
    ),
    "trap_dependence": ({}, {"detection": "seen_before"}, {"detection": by("seen_before", 0.25, 0.7)}, "seen_before"),
    "breeders_by_season": (
        {"status": ["nonbreeder", "breeder"]},
        {"breeding": "season"},
        {"breeding": by("season", 0.5, 0.8, 0.2, 0.7, 0.3)},
        "season or (1 | season) to breeding",
    ),
    "memory": (
        STATES,
        {"transition": "0 + previous_state:state:to_state"},
        {
            "detection": 0.8,
            "transition": lambda c: np.where(c["previous_state"].astype(str) == c["to_state"].astype(str), 0.7, 0.2),
        },
        "0 + previous_state:state:to_state",
    ),
}


@pytest.mark.parametrize("row", FAULTS)
@pytest.mark.usefixtures("few_replicates")
def test_planted_fault_and_its_cure(row):
    recorded, cure, truth, words = FAULTS[row]
    family = rs.BreedingModel if {"tag_loss", "breeding"} & set(cure) else rs.MultistateModel
    study = family(entries(150, **recorded), **cure).simulate(CJS | truth, seed=0)
    before, after = (quick_fit(family(study, **settings)).check(200) for settings in ({}, cure))
    assert not before.loc[row, "passed"] and words in before.loc[row, "advice"]
    assert after["passed"].all() and not after["advice"].any()


def test_replicates_go_unrecorded_as_the_real_data_do():
    study = rs.example("sea_lions")
    model = rs.load_model("sealion_classes_zib", study)
    fit = quick_fit(model, draws=50, chains=1)
    shares = []
    for one in (study, model.simulate(fit.idata["posterior"].isel(chain=0, draw=-1), seed=0)):
        rows = one.sightings.merge(one.animals).query("season > first_season")
        shares.append(rows["tags"].isna().groupby(rows["brand"]).mean())
    assert shares[0][0] == shares[1][0] == 0
    assert shares[1][1] == pytest.approx(shares[0][1], abs=0.08)


def test_real_geese_fail_memory_and_transience():
    table = quick_fit(rs.load_model("multistate", rs.read_study(shared("data/geese/geese.inp")))).check(100)
    assert not table.loc[["memory", "transience"], "passed"].any()


def test_real_female_dippers_pass():
    females = rs.read_study(shared("data/dipper/dipper.csv")).select(sex="F")
    table = quick_fit(rs.load_model("cjs", females)).check()
    assert list(table.index) == ["deviance", "m_array", "transience", "trap_dependence"] and table["passed"].all()


def test_replicates_drawn_at_once_each_follow_their_own_parameters():
    """The share that is seen in the season after entry is survival times detection."""
    study = rs.MultistateModel(entries(400, 3)).simulate(CJS, seed=0)
    data, rng = likelihood_of(rs.MultistateModel(study, survival="1", detection="1")).data, np.random.default_rng(0)
    rates, first = rng.uniform(0.2, 0.95, (30, 2)), data.record.first_seen  # more than are drawn at once
    replicates = data.fair_replicates(special.logit(rates), rng)
    shares = np.array([one.seen[np.arange(len(first)), first + 1].mean() for one in replicates])
    expected = rates.prod(1)
    assert (abs(shares - expected) < 4 * np.sqrt(expected * (1 - expected) / len(first))).all()
