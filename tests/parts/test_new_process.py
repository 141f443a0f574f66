"""A hidden factor from outside the package, beside breeding: each season an animal is fit or frail."""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import resight as rs
from resight.families.breeding_model import BreedingSettings, breeding_parts
from resight.families.family import MarkovFamily
from resight.model.protocols.processes import Entry, Factor, Process

LEVELS, STEP = ["fit", "frail"], np.array([[0.7, 0.3], [0.1, 0.9]])


@dataclass(frozen=True)
class Health(Process):
    def factor(self):
        return Factor("health", LEVELS)

    def transition_probabilities(self, theta, cells):
        return STEP[cells["health"].array.codes]


class HealthSettings(BreedingSettings):
    state_variables: ClassVar = (*BreedingSettings.state_variables, "health")


def with_health(build):
    chances = build.multinomial("initial_health", "0 + health", "entry", "health", LEVELS)
    return [*breeding_parts(build), Health(), Entry("health", np.full(build.occasions.animal_count, -1), chances)]


class HealthModel(rs.BreedingModel):
    _family = MarkovFamily("health", HealthSettings, with_health)


@pytest.fixture(scope="module")
def model():
    sightings = pd.DataFrame({"animal": "a", "season": [1, 2, 3], "status": ["nonbreeder", "breeder", "breeder"]})
    animals = pd.DataFrame({"animal": ["a"], "first_season": [1], "birth_season": [1]})
    study = rs.Study(animals, sightings, pd.DataFrame({"season": [1, 2, 3]}))
    return HealthModel(study, survival="0 + health", breeding="1", detection="1")


def test_it_is_summed_out(model):
    survival, start = [0.9, 0.5], [0.6, 0.4]
    truth = {"survival_health": np.log([9, 1]), "initial_health": {"frail": 0.4}, "breeding": 0.3, "detection": 0.8}
    paths = sum(start[a] * survival[a] * STEP[a, b] * survival[b] for a, b in product(range(2), repeat=2))
    assert model.log_likelihood(truth).item() == pytest.approx(np.log(paths * (0.3 * 0.8) ** 2))


@pytest.mark.filterwarnings("ignore::resight.ResightWarning")  # one animal identifies nothing
def test_a_projection_refuses_it_by_name(model):
    with pytest.raises(rs.InputError, match="goes by health, which a projection cannot follow"):
        model.maximize().growth(health="fit")


def test_an_unknown_entry_needs_its_chances():
    with pytest.raises(ValueError, match="health is unknown at entry"):
        Entry("health", np.array([0, -1]))
