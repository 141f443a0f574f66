"""Simulated populations, animal by animal, with their true numbers. None uses resight's own simulation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import resight as rs


class Simulated(NamedTuple):
    study: rs.Study
    abundance: np.ndarray  # by season
    breeders: np.ndarray
    alive: np.ndarray
    recruits: np.ndarray
    super_population: int


@dataclass(frozen=True)
class Population:
    """`size` animals at the start. Then `newcomers` a season on average, and `recruitment` for each one present."""

    size: int = 150
    visits: tuple[int, ...] = (3, 3, 3, 3, 3)
    survival: float = 0.8
    detection: float = 0.3
    newcomers: float = 0
    recruitment: float = 0
    emigration: float = 0
    returning: float = 1
    breeding: float = 0  # the chance of being a breeder, who is easier to see, after not being one
    effort: float = 0  # slopes and a standard deviation, on the logit of detection
    caught_before: float = 0
    male: float = 0
    bold: float = 0
    animal_sd: float = 0
    loss: float = 0
    reporting: float = 0

    def simulate(self, seed):
        rng, seasons = np.random.default_rng(seed), len(self.visits)
        room = self.size + round(seasons * 3 * (self.newcomers + self.recruitment * self.size))
        male, bold = rng.random((2, room)) < 0.5
        own = logit(self.detection) + self.male * male + self.bold * bold + rng.normal(0, self.animal_sd, room)
        alive, away, breeder, marked = np.zeros((4, room), bool)
        captures, visits, deaths, truth, come = [], [], [], [], 0
        for t, count in enumerate(self.visits):
            new = rng.poisson(self.newcomers + self.recruitment * (alive & ~away).sum()) if t else self.size
            dies = alive & (rng.random(room) > self.survival)
            found = np.flatnonzero(dies & marked & (rng.random(room) < self.reporting))
            deaths.append(pd.DataFrame({"animal": found, "season": 2000 + t}))
            alive &= ~dies
            away = alive & (rng.random(room) < np.where(away, 1 - self.returning, self.emigration))
            breeder = alive & (rng.random(room) < np.where(breeder, 0.7, self.breeding))
            alive[come : come + new], come = True, come + new
            breeder[come - new : come] = rng.random(new) < self.breeding
            truth.append([(alive & ~away).sum(), (breeder & ~away).sum(), alive.sum(), new])
            before = np.zeros(room, bool)
            for visit in range(1, count + 1):
                effort = round(rng.normal(), 2)
                chance = expit(own + 0.7 * breeder + self.effort * effort + self.caught_before * before)
                caught = alive & ~away & (rng.random(room) < chance)
                lost = caught & (rng.random(room) < self.loss)
                rows = {"animal": np.arange(room), "season": 2001 + t, "visit": visit}
                rows |= {"status": np.where(breeder, "breeder", "nonbreeder")} if self.breeding else {}
                captures.append(pd.DataFrame(rows | ({"lost": lost} if self.loss else {}))[caught])
                visits.append({"season": 2001 + t, "visit": visit, "effort": effort})
                before, marked, alive = before | caught, marked | caught, alive & ~lost
        tables = {"captures": pd.concat(captures), "visits": pd.DataFrame(visits)}
        study = rs.Study(**tables, deaths=pd.concat(deaths) if self.reporting else None, simulated=True)
        sex = np.where(male[study.animals["animal"].astype(int)], "M", "F")
        present, breeders, living, arrived = np.transpose(truth)
        return Simulated(
            study.replace(animals=study.animals.assign(sex=sex)), present, breeders, living, arrived[1:], come
        )
