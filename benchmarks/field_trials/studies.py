"""From a seed to a simulated study: its design, its animals, and the tables that a field crew would hand in."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from .design import FIRST_SEASON, Design
from .families import FAMILIES
from .features import FEATURES
from .simulator import NEVER, Lives, simulate

_LEAST_MARKED_A_SEASON = 5
_BIG_STUDY = 20_000  # animals × seasons
_FEW_ENCOUNTERS = 5  # a study with fewer is no ordinary one, and may well be refused


class Trial(NamedTuple):
    """A simulated study, with the truth behind it."""

    seed: int
    family: str
    design: Design
    lives: Lives

    @property
    def marked(self) -> int:
        """The number of animals in the records."""
        return int(self.lives.seen.any(axis=1).sum())

    @property
    def is_ordinary(self) -> bool:
        """Whether more than a few animals were caught again or found dead."""
        recaptures = self.lives.caught.sum() - self.marked
        recovered = (self.lives.animals.found_dead_after != NEVER).sum()
        return bool(recaptures + recovered >= _FEW_ENCOUNTERS)


def family_of(seed: int) -> str:
    """Return the family of a seed's study. The families take turns."""
    return list(FAMILIES)[seed % len(FAMILIES)]


def trial_of(seed: int) -> Trial:
    """Design and play the study of this seed."""
    family = family_of(seed)
    rng = _stream(seed, "size")
    animals = round(30 * 100 ** rng.random())
    seasons = min(_length(rng), animals // _LEAST_MARKED_A_SEASON)
    if animals * seasons > _BIG_STUDY:  # a study that is both large and long is rare, so it takes two long draws
        seasons = min(seasons, _length(rng))
    design = FAMILIES[family](seasons, _stream(seed, "family"))

    for feature in FEATURES:
        rng = _stream(seed, feature.name)
        if family in feature.families and feature.allows(design) and rng.random() < feature.chance:
            feature.change(design, rng)
            design.slices.append(feature.name)
    if design.survival_terms:
        design.settings["survival"] = " + ".join(design.survival_terms)
    _note_change_in_numbers(design)
    design.slices += _slices_by_size(design, animals)
    return Trial(seed, family, design, simulate(design.world, animals, _stream(seed, "animals")))


def _stream(seed: int, purpose: str) -> Generator:
    """Return random numbers for one purpose, so that a new feature leaves the studies that lack it as they were."""
    return np.random.default_rng([seed, *purpose.encode()])


def _length(rng: Generator) -> int:
    """Draw a number of seasons. Most studies are short."""
    shortest, longest = [(4, 10), (11, 24), (25, 60)][rng.choice(3, p=[0.76, 0.15, 0.09])]
    return int(rng.integers(shortest, longest + 1))


def _note_change_in_numbers(design: Design) -> None:
    """Say whether the expected number of animals present changes, where that is beyond argument."""
    world = design.world
    if world.growth is None or len(design.seasons) == 1 or np.ptp(world.growth) > 0:
        return
    if world.loss_on_capture or world.emigration or np.ptp(world.survival, axis=0).any():
        return
    design.effects["numbers"] = bool(world.growth[0] != 1)


def _slices_by_size(design: Design, animals: int) -> list[str]:
    holds = {
        "under 100 animals": animals < 100,
        "over 1,000 animals": animals > 1000,
        "20 seasons or more": len(design.seasons) >= 20,
        "null studies": not all(design.effects.values()),
    }
    return [name for name, is_so in holds.items() if is_so]


def field_records(trial: Trial) -> dict[str, pd.DataFrame]:
    """Return the study's tables by name. They hold only what a crew could know."""
    tables = {"animals": _animals(trial), "sightings": _sightings(trial), "seasons": _seasons(trial.design)}
    if trial.lives.caught.shape[2] > 1:
        tables |= {"visits": _visits(trial), "captures": _captures(trial)}
    if trial.design.world.reporting:
        season = trial.lives.animals.found_dead_after
        dead = np.flatnonzero(season != NEVER)
        tables["deaths"] = pd.DataFrame({"animal": _names(dead), "season": FIRST_SEASON + season[dead]})
    return tables


def _names(animals: np.ndarray) -> np.ndarray:
    return np.char.add("a", animals.astype(str))


def _animals(trial: Trial) -> pd.DataFrame:
    design = trial.design
    animals = trial.lives.animals
    seen = trial.lives.seen
    table = pd.DataFrame({"animal": _names(np.arange(len(seen))), "first_season": FIRST_SEASON + seen.argmax(axis=1)})
    if len(design.groups) > 1:
        table["group"] = np.array(design.groups)[animals.group]
    if design.world.first_breeding_age:
        table["birth_season"] = FIRST_SEASON + animals.birth
    if design.world.loss_on_capture:
        table["last_season"] = np.where(animals.lost_in == NEVER, np.nan, FIRST_SEASON + animals.lost_in)
    return table[seen.any(axis=1)]


def _sightings(trial: Trial) -> pd.DataFrame:
    animal, season = np.nonzero(trial.lives.seen)
    table = pd.DataFrame({"animal": _names(animal), "season": FIRST_SEASON + season})
    if trial.design.states:
        table["status"] = np.array(trial.design.states)[trial.lives.state[animal, season]]
    if trial.design.world.tag_loss:
        table["tags"] = trial.lives.tags[animal, season]
    return table


def _seasons(design: Design) -> pd.DataFrame:
    world = design.world
    table = pd.DataFrame({"season": design.seasons})
    if not np.allclose(world.intervals, 1):
        table["midpoint"] = FIRST_SEASON + world.times
    if world.reporting:
        table["deaths_sought"] = design.seasons < design.seasons[-1]
    return table[world.surveyed]


def _visits(trial: Trial) -> pd.DataFrame:
    seasons = trial.design.seasons[trial.design.world.surveyed]
    visits = 1 + np.arange(trial.lives.caught.shape[2])
    return pd.MultiIndex.from_product([seasons, visits], names=["season", "visit"]).to_frame(index=False)


def _captures(trial: Trial) -> pd.DataFrame:
    animal, season, visit = np.nonzero(trial.lives.caught)
    table = pd.DataFrame({"animal": _names(animal), "season": FIRST_SEASON + season, "visit": 1 + visit})
    if trial.design.world.loss_on_capture:
        is_last_capture = ~table["animal"].duplicated(keep="last")
        table["lost"] = is_last_capture & (trial.lives.animals.lost_in[animal] != NEVER)
    return table
