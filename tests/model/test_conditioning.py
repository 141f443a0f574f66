"""Replicates given the real losses on capture, and simulations that give new marks, against plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
from crews import field_study
from inside import likelihood_of, scenario_of, vector_of
from mixtures import Mixture
from studies import quietly

import resight as rs
from resight.model.simulate.conditioning import Conditioning, chance_missed


def test_an_animal_that_is_lost_late_gets_a_new_history_however_unlikely_its_survival():
    """Given that it is caught in the 13th season, it is seen in the 11 between by detection alone."""
    animals = pd.DataFrame({"animal": np.arange(401).astype(str), "first_season": 1, "last_season": [13] * 400 + [14]})
    always_seen = pd.DataFrame({"animal": "400", "season": range(2, 15)})  # so a capture is not always a loss
    rows = pd.concat([animals.assign(season=1), animals[:400].assign(season=13), always_seen])[["animal", "season"]]
    model = rs.MultistateModel(rs.Study(animals, rows, pd.DataFrame({"season": range(1, 15)})))
    draws = np.array([vector_of(model, {"survival": 0.1, "detection": detection}) for detection in (0.3, 0.7)])
    replicates = likelihood_of(model).data.fair_replicates(draws, np.random.default_rng(0))
    for replicate, detection in zip(replicates, (0.3, 0.7), strict=True):
        seen = replicate.seen[:400]
        assert seen[:, 12].all()
        assert seen[:, 1:12].mean() == pytest.approx(detection, abs=4 * np.sqrt(0.3 * 0.7 / seen[:, 1:12].size))


@pytest.mark.parametrize(
    ("features", "detection"), [({"tags", "retagging"}, "seen_before"), ({"states", "counts"}, "state + (1 | animal)")]
)
def test_conditioning_gives_what_rejection_does(features, detection):
    study = Mixture(frozenset({"losses", *features}), 0).study(40)
    family = rs.BreedingModel if "tags" in features else rs.MultistateModel
    likelihood = likelihood_of(quietly(family, study, detection=detection))
    rng, hmm = np.random.default_rng(0), likelihood.hmm
    matrices = hmm.matrices_at(likelihood.layout.start() + 0.8)
    simulator, events = hmm.simulator, hmm.simulator.events
    wait = np.where(events.must_be_seen.any(1), events.must_be_seen.argmax(1) - hmm.structure.occasions.first_time, 0)
    animals = np.full(40_000, np.flatnonzero(wait == 3)[0])

    plain = simulator.histories(animals, matrices, rng)
    plain = plain.at(events.accept(animals, plain.seen, rng))
    missed = chance_missed(hmm.structure, matrices)[:, None]
    conditioning = Conditioning.filter_backwards(
        hmm.structure, matrices, missed, events, animals[:3000], np.zeros(3000, int)
    )
    given = simulator.histories(animals[:3000], matrices, rng, conditioning=conditioning)
    given = given.at(rng.random(3000) < conditioning.acceptance)
    assert min(len(plain["seen"]), len(given["seen"])) > 500
    for name in plain:
        error = np.sqrt(sum(one[name].var(0) / len(one[name]) for one in (plain, given)))
        assert (abs(given[name].mean(0) - plain[name].mean(0)) <= 4 * error).all(), name


@pytest.mark.parametrize("is_design", [False, True])
def test_a_simulated_crew_brands_only_what_it_catches_and_the_brand_then_counts(is_design):
    """Nobody dies. Half of the unbranded are branded when caught, and are then seen at 0.9 in the place of 0.2."""
    pattern = field_study(0, count=300, branding=lambda a, t: 0.5)
    model = rs.MultistateModel(pattern, detection="0 + mark")
    truth = {"survival": 1 - 1e-9, "detection": {"tag": 0.2, "brand": 0.9}}
    study = model.simulate(truth, seed=0)
    if is_design:
        rng = np.random.default_rng(0)
        scenario = scenario_of(model, truth, 300, 8, 1, 1, rng)
        study = scenario.simulate(scenario.truth, rng)

    cells = study.animals.merge(study.seasons, how="cross").query("season > first_season")
    cells = cells.merge(study.sightings[["animal", "season"]].assign(seen=1), how="left").fillna({"seen": 0})
    is_branded = cells["season"] > cells["brand_season"].astype(float)
    is_given = cells["season"] == cells["brand_season"].astype(float)
    assert cells["seen"][is_given].all()
    assert cells["seen"].groupby(is_branded).mean().tolist() == pytest.approx([0.2, 0.9], abs=0.025)
    assert is_given[~is_branded & (cells["seen"] == 1)].mean() == pytest.approx(0.5, abs=0.06)
