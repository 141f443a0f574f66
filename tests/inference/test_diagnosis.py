import numpy as np
import pandas as pd
import pytest
from studies import cjs, entries, quick_fit, quietly, tiny

import resight as rs


def test_a_rate_that_no_data_inform_is_named():
    animals = cjs().animals.assign(site=lambda table: np.where(table["animal"] == "A359", "far", "near"))
    said = quick_fit(
        rs.MultistateModel(
            cjs().replace(animals=animals),
            detection={"formula": "0 + site", "fixed": [{"site": "far", "value": 0.01}]},
            survival="0 + site",
        ),
        draws=1000,
    ).diagnose()
    assert [message for message in said if "prior informs 1 of the estimates: survival[site=far]." in message]


def test_chains_in_different_modes_are_named():
    # No state is ever recorded, so the two can swap their labels.
    design = entries(80, field_days=20, status=["A", "B"])
    study = rs.MultistateModel(design).simulate(
        {"survival": 0.8, "transition": 0.1, "detection": {"A": 0.1, "B": 0.6}}, seed=0
    )
    hidden = rs.MultistateModel(study.replace(sightings=study.sightings.drop(columns="status")), states=["A", "B"])
    assert [message for message in quick_fit(hidden, chains=4).diagnose() if "different modes" in message]


def test_a_coarse_quadrature_is_reported():
    settings = {"detection": "1 + (1 | animal)"}
    truth = {"survival": 0.9, "detection": 0.3, "detection_animal_sd": 1}
    study = rs.MultistateModel(entries(field_days=30), quadrature=101, **settings).simulate(truth, seed=0)
    with pytest.warns(rs.ResightWarning, match="too coarse"):
        rs.MultistateModel(study, quadrature=7, **settings).maximize()
    row = rs.MultistateModel(study, quadrature=201, **settings).maximize().summary().loc["detection_animal_sd"]
    assert abs(row["estimate"] - 1) < 3 * row["se"]


def test_states_equal_a_sum_by_hand():
    study = tiny([{"season": 1, "status": "A"}, {"season": 3, "status": "B"}], range(1, 5))
    others = entries(40, 4, status=["A", "B"])
    others = rs.MultistateModel(others).simulate(
        {"survival": 0.8, "transition": 0.3, "detection": {"A": 0.3, "B": 0.7}}, seed=0
    )
    shifted = study.sightings.assign(season=study.sightings["season"] + 2000)
    both = others.replace(
        animals=pd.concat([others.animals, study.animals.assign(first_season=2001)]),
        sightings=pd.concat([others.sightings, shifted]),
    )
    best = quietly(rs.MultistateModel(both).maximize)
    s, p, move = (best.predict(rate).values for rate in ("survival", "detection", "transition"))
    between = move[0] * (1 - p) * s * move[:, 1]
    after = np.append(s[1] * move[1] * (1 - p), 1 - s[1])
    found = best.states().sel(animal="a")
    np.testing.assert_allclose(
        found, [[1, 0, 0], [*between / between.sum(), 0], [0, 1, 0], after / after.sum()], atol=1e-12
    )
    names = np.array(["A", "B", "dead"])
    assert found["likeliest"].values.tolist() == ["A", names[between.argmax()], "B", names[after.argmax()]]
    assert quick_fit(rs.MultistateModel(both)).states().sel(season=2001).isnull().any()
