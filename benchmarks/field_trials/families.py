"""The plainest study of each family, with realistic rates. To add a family, write its function and list it below."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .design import Design, shifted, spread_over_visits
from .simulator import World

_SITES = "ABCDEFGHIJ"


def cjs(seasons: int, rng: Generator) -> Design:
    """Cohorts are marked, and seen again alive."""
    return Design(_constant_world(seasons, rng), "cjs")


def multistate(seasons: int, rng: Generator) -> Design:
    """Animals move, rarely, between 2 to 10 sites of unequal size."""
    sites = rng.choice(np.arange(2, 11), p=[0.33, 0.27, 0.12, 0.08, 0.06, 0.04, 0.04, 0.03, 0.03])
    design = Design(_constant_world(seasons, rng), "multistate", states=tuple(_SITES[:sites]))
    _differ_by_state(design, rng)

    destinations = rng.uniform(0.3, 1, (sites, sites)) * (1 - np.eye(sites))
    destinations /= destinations.sum(axis=1, keepdims=True)
    leaving = rng.uniform(0.02, 0.15, sites)
    design.world.transition = np.diag(1 - leaving) + leaving[:, None] * destinations
    design.slices.append("2 to 4 sites" if sites <= 4 else "5 to 10 sites")
    return design


def breeding(seasons: int, rng: Generator) -> Design:
    """Females of known age breed in some seasons, more often after a season in which they bred."""
    design = Design(_constant_world(seasons, rng), "breeding", states=("nonbreeder", "breeder"))
    _differ_by_state(design, rng)
    breeds = np.array([rng.uniform(0.25, 0.55), rng.uniform(0.55, 0.85)])
    design.world.transition = np.column_stack([1 - breeds, breeds])
    design.world.first_breeding_age = 1
    return design


def known_fate(seasons: int, rng: Generator) -> Design:
    """Every survivor is seen, and every death is found."""
    world = _constant_world(seasons, rng)
    world.detection[:] = 1
    world.reporting = 1
    return Design(world, "known_fate")


def recoveries(seasons: int, rng: Generator) -> Design:
    """Marked animals are never seen alive again, and some are found dead."""
    world = _constant_world(seasons, rng)
    world.detection[:] = 0
    world.reporting = rng.uniform(0.1, 0.5)
    return Design(world, "recoveries")


def live_dead(seasons: int, rng: Generator) -> Design:
    """Animals are seen alive until they leave for good, and are found dead anywhere."""
    world = _constant_world(seasons, rng)
    world.reporting = rng.uniform(0.1, 0.5)
    world.fidelity = rng.uniform(0.75, 0.97)
    return Design(world, "live_dead")


def closed(seasons: int, rng: Generator) -> Design:
    """One season of 4 to 10 visits, whatever the number of `seasons`."""
    world = _constant_world(1, rng)
    world.growth = np.ones(1)
    world.detection[:] = rng.uniform(0.45, 0.9)
    spread_over_visits(world, int(rng.integers(4, 11)))
    return Design(world, "closed")


def jolly_seber(seasons: int, rng: Generator) -> Design:
    """An open population, analysed by the shares that enter."""
    return Design(_open_world(seasons, rng), "jolly_seber")


def pradel(seasons: int, rng: Generator) -> Design:
    """An open population, analysed by its recruitment."""
    return Design(_open_world(seasons, rng), "pradel")


def robust_design(seasons: int, rng: Generator) -> Design:
    """An open population with 3 to 6 visits a season. Nobody is away unless a feature says so."""
    world = _open_world(seasons, rng)
    world.detection[:] = rng.uniform(0.45, 0.9)
    spread_over_visits(world, int(rng.integers(3, 7)))
    return Design(world, "AbundanceModel", {"form": "kendall"})


def yearly_growth(seasons: int, rng: Generator) -> float:
    """Draw a growth rate that at most halves or doubles a population over so many years."""
    return 2 ** (rng.choice([-1, 1]) * rng.uniform(0.3, 1) / max(seasons - 1, 6))


def _constant_world(seasons: int, rng: Generator) -> World:
    return World(
        times=np.arange(seasons, dtype=float),
        surveyed=np.ones(seasons, bool),
        survival=np.full((seasons - 1, 1, 1), rng.uniform(0.5, 0.92)),
        detection=np.full((seasons, 1, 1), rng.uniform(0.25, 0.8)),
    )


def _open_world(seasons: int, rng: Generator) -> World:
    """Return a world in which the expected number of animals is constant, or else has a steady trend."""
    world = _constant_world(seasons, rng)
    is_constant = rng.random() < 0.6
    world.growth = np.array([1.0 if is_constant else yearly_growth(seasons, rng)])
    return world


def _differ_by_state(design: Design, rng: Generator) -> None:
    """Give each state its own share and detection, and in half the studies its own survival."""
    world = design.world
    states = len(design.states)
    sizes = rng.uniform(0.25, 1, states)
    world.state_shares = sizes / sizes.sum()
    world.detection = shifted(world.detection, rng.uniform(-0.5, 0.5, states))

    design.effects["state"] = rng.random() < 0.5
    effects = rng.permutation(np.linspace(-0.4, 0.4, states))
    world.survival = shifted(world.survival, effects * design.effects["state"])
    design.survival_terms.append("0 + state")


FAMILIES: dict[str, Callable[[int, Generator], Design]] = {
    family.__name__: family
    for family in (
        cjs,
        multistate,
        breeding,
        known_fate,
        recoveries,
        live_dead,
        closed,
        jolly_seber,
        pradel,
        robust_design,
    )
}
