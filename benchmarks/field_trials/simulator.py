"""Individual animals, season by season. This is plain NumPy, and shares no code with resight.

Survival, tag loss, fidelity and recruitment are yearly, and run in real time. Moves, breeding and temporary emigration
are steps, taken once a season however long the interval is.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

NEVER = -1  # in the place of a season
BREEDER = 1  # the second of the two breeding states
_OLDEST_AT_MARKING = 8
_LEAST_RECRUITMENT = 0.005
_PILOT = 1000  # animals in the pilot population that sets the size of the real one


@dataclass
class World:
    """The true rates of a population, and how it is surveyed. A rate over an interval goes by the opening season."""

    times: np.ndarray  # (seasons,) in years
    surveyed: np.ndarray  # (seasons,)
    survival: np.ndarray  # (intervals, groups, states)
    detection: np.ndarray  # (seasons, visits, states), on one visit
    group_shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    state_shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    transition: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))  # (states, next states)
    growth: np.ndarray | None = None  # (groups,), yearly. With None, cohorts are marked and nobody else is followed
    pup_survival: float | None = None  # in the first year of life, if it differs
    first_breeding_age: int = 0  # above 0, ages are recorded
    fidelity: float = 1.0
    emigration: float = 0.0
    returning: float = 1.0
    tag_loss: float = 0.0  # of each of two tags
    reporting: float = 0.0
    loss_on_capture: float = 0.0

    @property
    def intervals(self) -> np.ndarray:
        """The years from each season to the next."""
        return np.diff(self.times)

    @property
    def recruitment(self) -> np.ndarray:
        """The yearly recruits for each animal, by group, that give the `growth` at the group's mean survival."""
        assert self.growth is not None
        if not len(self.intervals):
            return np.zeros(len(self.growth))
        return np.maximum(self.growth - self.survival[:, :, 0].mean(axis=0), _LEAST_RECRUITMENT)


class Season(NamedTuple):
    """Every animal in one season. One that has not entered, or was lost on an earlier capture, is not `alive`."""

    alive: np.ndarray
    present: np.ndarray  # alive, and where it can be caught
    state: np.ndarray
    tags: np.ndarray
    caught: np.ndarray  # (animals, visits)


@dataclass
class Animals:
    """The animals as they are now, with an element for each in every array."""

    entry: np.ndarray  # the season of marking, or of arrival in an open population
    birth: np.ndarray
    group: np.ndarray
    state: np.ndarray
    tags: np.ndarray
    alive: np.ndarray
    away: np.ndarray  # for this season
    gone: np.ndarray  # for good, but alive
    lost_in: np.ndarray  # the season of a loss on capture
    found_dead_after: np.ndarray  # the season that opens the interval of a reported death

    def join(self, newcomers: "Animals") -> None:
        """Add some animals after these."""
        for name, values in vars(newcomers).items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))


class Lives(NamedTuple):
    """All that happened, seen or not. The arrays are (animals, seasons), and `caught` has a last axis for visits."""

    animals: Animals
    alive: np.ndarray
    present: np.ndarray
    state: np.ndarray
    tags: np.ndarray
    caught: np.ndarray

    @property
    def seen(self) -> np.ndarray:
        """Whether each animal was caught in each season."""
        return self.caught.any(axis=2)


def simulate(world: World, marked: int, rng: np.random.Generator) -> Lives:
    """Play a study that marks about so many animals. A pilot finds the size of population that this takes."""
    if world.growth is None:
        return play(world, marked, rng)
    caught_in_pilot = play(world, _PILOT, rng).seen.any(axis=1).sum()
    return play(world, round(marked * _PILOT / caught_in_pilot), rng)


def play(world: World, size: int, rng: np.random.Generator) -> Lives:
    """Play every season. `size` is the animals marked in all, or an open population's number in the first season."""
    groups = len(world.group_shares)
    expected = size * world.group_shares
    cohorts = _cohorts(world, size, rng)
    animals = _newcomers(world, 0, cohorts[0], rng)
    if world.growth is not None:
        share_away = world.emigration / (world.emigration + world.returning)
        animals.away = rng.random(size) < share_away

    seasons = [_survey(world, animals, 0, rng)]
    for interval, years in enumerate(world.intervals):
        arrivals = cohorts[interval + 1]
        if world.growth is not None:
            losses = np.bincount(animals.group[animals.lost_in == interval], minlength=groups)
            released = np.maximum(expected - losses, 0)
            survival = world.survival[interval, :, 0]
            expected = released * (survival + world.recruitment) ** years
            arrivals = rng.poisson(expected - released * survival**years)
        _live_through(world, animals, interval, rng)
        animals.join(_newcomers(world, interval + 1, arrivals, rng))
        seasons.append(_survey(world, animals, interval + 1, rng))
    return Lives(animals, *(_side_by_side(arrays) for arrays in zip(*seasons, strict=True)))


def _cohorts(world: World, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return the animals that are put into the study, as (seasons, groups). None is marked in the last season."""
    weights = np.zeros(len(world.times))
    if world.growth is None:
        weights[:-1] = world.surveyed[:-1]
    else:
        weights[0] = 1
    by_season = np.diff(np.round(size * weights.cumsum() / weights.sum()), prepend=0).astype(int)
    return rng.multinomial(by_season, world.group_shares)


def _newcomers(world: World, season: int, by_group: np.ndarray, rng: np.random.Generator) -> Animals:
    """Return so many new animals of each group, all present and with two tags. Half are pups, where age matters."""
    count = by_group.sum()
    age = np.where(rng.random(count) < 0.5, 0, rng.integers(1, _OLDEST_AT_MARKING + 1, count))
    state = rng.choice(len(world.state_shares), count, p=world.state_shares)
    return Animals(
        entry=np.full(count, season),
        birth=season - age,
        group=np.repeat(np.arange(len(by_group)), by_group),
        state=np.where(age < world.first_breeding_age, 0, state),
        tags=np.full(count, 2),
        alive=np.ones(count, bool),
        away=np.zeros(count, bool),
        gone=np.zeros(count, bool),
        lost_in=np.full(count, NEVER),
        found_dead_after=np.full(count, NEVER),
    )


def _live_through(world: World, animals: Animals, interval: int, rng: np.random.Generator) -> None:
    """Take the animals from one season to the next: they die, leave, move or breed, and lose tags."""
    count = len(animals.alive)
    years = world.intervals[interval]
    age = interval - animals.birth

    survival = world.survival[interval, animals.group, animals.state]
    if world.pup_survival is not None:
        survival = np.where(age == 0, world.pup_survival, survival)
    dies = animals.alive & (rng.random(count) >= survival**years)
    is_reported = (animals.tags > 0) & (rng.random(count) < world.reporting)
    animals.found_dead_after[dies & is_reported] = interval
    animals.alive = animals.alive & ~dies

    animals.gone = animals.gone | (rng.random(count) >= world.fidelity**years)
    animals.away = rng.random(count) < np.where(animals.away, 1 - world.returning, world.emigration)

    thresholds = world.transition.cumsum(axis=1)[animals.state, :-1]
    next_state = (rng.random((count, 1)) >= thresholds).sum(axis=1)
    animals.state = np.where(age + 1 < world.first_breeding_age, 0, next_state)
    animals.tags = rng.binomial(animals.tags, (1 - world.tag_loss) ** years)


def _survey(world: World, animals: Animals, season: int, rng: np.random.Generator) -> Season:
    """Make one season's visits, and take out the animals that are lost on capture."""
    alive = animals.alive
    present = alive & ~animals.away & ~animals.gone
    can_be_caught = present & (animals.tags > 0) & world.surveyed[season]
    detection = world.detection[season].T[animals.state]
    caught = can_be_caught[:, None] & (rng.random(detection.shape) < detection)

    being_marked = (animals.entry == season) & (world.growth is None)
    caught[being_marked] = _caught_at_least_once(detection[being_marked], rng)

    fatal = caught & ~being_marked[:, None] & (rng.random(caught.shape) < world.loss_on_capture)
    after_the_loss = fatal.cumsum(axis=1) - fatal > 0
    is_lost = fatal.any(axis=1)
    animals.lost_in[is_lost] = season
    animals.alive = alive & ~is_lost
    return Season(alive, present, animals.state, animals.tags, caught & ~after_the_loss)


def _caught_at_least_once(detection: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the captures of animals in their season of marking, as (animals, visits)."""
    caught = np.full(detection.shape, detection.shape[1] == 1)
    while (missed := ~caught.any(axis=1)).any():
        caught[missed] = rng.random(detection[missed].shape) < detection[missed]
    return caught


def _side_by_side(by_season: tuple[np.ndarray, ...]) -> np.ndarray:
    """Stack the seasons' arrays along a second axis, with zeros for the animals that had not yet entered."""
    last = by_season[-1]
    stacked = np.zeros((len(last), len(by_season), *last.shape[1:]), last.dtype)
    for season, values in enumerate(by_season):
        stacked[: len(values), season] = values
    return stacked
