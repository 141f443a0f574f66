"""A site whose search began late is refused, and what only looks like one is not. All the studies are simulated."""

import numpy as np
import pandas as pd
import pytest
from studies import quietly

import resight as rs

SEASONS = 7


def captures(rng, size, detection=0.4):
    """Those of a steady population with a survival of 0.8, as (animals, seasons)."""
    arrival = np.repeat(np.arange(SEASONS), [size] + [size // 5] * (SEASONS - 1))
    since = np.arange(SEASONS) - arrival[:, None]
    alive = (since >= 0) & (since < rng.geometric(0.2, len(arrival))[:, None])
    return alive & (rng.random(alive.shape) < detection)


def study_of(seen, status=None, **columns):
    names = np.arange(len(seen)).astype(str)
    i, t = np.nonzero(seen)
    animals = pd.DataFrame({"animal": names, "first_season": seen.argmax(1), **columns})[seen.any(1)]
    sightings = pd.DataFrame({"animal": names[i], "season": t} | ({} if status is None else {"status": status[i]}))
    return rs.Study(animals, sightings, pd.DataFrame({"season": range(SEASONS)}), simulated=True)


@pytest.mark.parametrize("form", ["jolly_seber", "pradel"])
@pytest.mark.parametrize("opens", [1, 3, 6])
@pytest.mark.parametrize("column", ["site", "status"])
def test_a_late_site_that_is_written_with_zeros_is_refused(form, opens, column):
    rng = np.random.default_rng(0)
    old, new = captures(rng, 600), captures(rng, 400) & (np.arange(SEASONS) >= opens)
    study = study_of(np.vstack([old, new]), **{column: np.repeat(["north", "south"], [len(old), len(new)])})
    with pytest.raises(rs.InputError, match=f"animals whose {column} is south were caught before {opens}"):
        rs.AbundanceModel(study, form=form).maximize()


def test_new_tags_observers_and_cohorts_are_no_new_site_even_when_effort_jumps():
    rng = np.random.default_rng(0)
    seen = captures(rng, 1500, np.where(np.arange(SEASONS) < 3, 0.3, 0.5))
    first = seen.argmax(1)
    observer = np.where((first >= 3) & (rng.random(len(seen)) < 0.5), "second", "first")
    study = study_of(seen, colour=np.where(first < 3, "red", "blue"), batch=first, observer=observer)
    best = rs.AbundanceModel(study, form="pradel", detection="season").maximize()
    assert best.predict("expected_growth_rate").mean() == pytest.approx(1, abs=0.05)


def test_a_pilot_year_or_an_early_stray_hides_no_late_site():
    rng = np.random.default_rng(0)
    old, new = captures(rng, 1000), captures(rng, 1000, np.array([0.002, 0.002, 0.1, 0.4, 0.4, 0.4, 0.4]))
    study = study_of(np.vstack([old, new]), site=np.repeat(["north", "south"], [len(old), len(new)]))
    with pytest.raises(rs.InputError, match="animals whose site is south were caught before 3"):
        rs.AbundanceModel(study).maximize()


def test_a_light_first_year_whose_effort_is_modelled_is_no_new_site():
    rng = np.random.default_rng(0)
    seen = captures(rng, 1000, np.where(np.arange(SEASONS) < 1, 0.2, 0.4))
    observer = np.where((seen.argmax(1) >= 1) & (rng.random(len(seen)) < 0.5), "second", "first")
    best = rs.AbundanceModel(study_of(seen, observer=observer), form="pradel", detection="season").maximize()
    assert best.predict("expected_growth_rate").mean() == pytest.approx(1, abs=0.05)


def test_one_value_of_a_measurement_is_no_new_site():
    rng = np.random.default_rng(0)
    seen = captures(rng, 400, np.where(np.arange(SEASONS) < 1, 0.2, 0.4))
    length = rng.integers(80, 88, len(seen))
    length[seen[:, 0] & (length == 84)] = 83
    assert quietly(rs.AbundanceModel(study_of(seen, length=length)).maximize).table("survival")["estimate"].item() > 0.7
