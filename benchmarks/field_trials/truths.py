"""The true value of each quantity that is scored. To score another, give it a line in `true_values`."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .design import Design
from .simulator import BREEDER, World
from .studies import Trial

type Kind = Literal["rates", "abundance", "growth"]

FEMALE_SHARE = 0.5  # of pups


class Truth(NamedTuple):
    """A quantity's `cells`, with a column for each variable and its value in the column `truth`."""

    kind: Kind
    cells: pd.DataFrame


def true_values(trial: Trial) -> dict[str, Truth]:
    """Return the truths by resight's names for them. Those that a model does not estimate are passed over."""
    design = trial.design
    world = design.world
    states = design.states or ("alive",)
    visits = 1 + np.arange(world.detection.shape[1])
    rates = {
        "survival": _survival(design, states),
        "detection": _cells(world.detection, season=design.seasons, visit=visits, state=states),
        "transition": _cells(world.transition, state=states, to_state=states),
        "breeding": _cells(world.transition[:, -1], state=states),
        "study_survival": _cells(_survival_to_the_end(world), group=design.groups),
    }
    for name in ("fidelity", "emigration", "returning", "tag_loss", "reporting"):
        rates[name] = pd.DataFrame({"truth": [getattr(world, name)]})

    truths = {name: Truth("rates", cells) for name, cells in rates.items()}
    if design.counts_animals:
        truths |= _of_the_population(trial)
    if design.model == "breeding":
        truths["growth()"] = Truth("growth", pd.DataFrame({"truth": [leslie_growth(world)]}))
    return truths


def leslie_growth(world: World) -> float:
    """Return the dominant eigenvalue of a matrix for females by age and breeding state, counted just after births."""
    ages = world.first_breeding_age + 1  # the last stands for all that are older
    matrix = np.zeros((ages, 2, ages, 2))  # to an age and state, from an age and state
    for age, state in np.ndindex(ages, 2):
        survival = world.survival[0, 0, state]
        if age == 0 and world.pup_survival is not None:
            survival = world.pup_survival
        breeds = world.transition[state, BREEDER] if age + 1 >= world.first_breeding_age else 0
        matrix[min(age + 1, ages - 1), :, age, state] = survival * np.array([1 - breeds, breeds])
        matrix[0, 0, age, state] = survival * breeds * FEMALE_SHARE
    return float(np.linalg.eigvals(matrix.reshape(2 * ages, -1)).real.max())


def _cells(values: np.ndarray, **levels: Sequence[object] | np.ndarray) -> pd.DataFrame:
    """Lay out an array as a table. The `levels` label its axes, in order."""
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return index.to_frame(index=False).assign(truth=np.ravel(values))


def _survival(design: Design, states: Sequence[str]) -> pd.DataFrame:
    world = design.world
    if world.pup_survival is not None:
        return _cells(np.array([world.pup_survival, world.survival[0, 0, 0]]), age_class=["0", "1+"])
    return _cells(world.survival, season=design.seasons[:-1], group=design.groups, state=states)


def _survival_to_the_end(world: World) -> np.ndarray:
    return (world.survival[:, :, 0] ** world.intervals[:, None]).prod(axis=0)


def _of_the_population(trial: Trial) -> dict[str, Truth]:
    """Return the numbers that this very population had, and the rates that it was expected to grow by."""
    design = trial.design
    world = design.world
    seasons = design.seasons[world.surveyed]
    present = trial.lives.present[:, world.surveyed]
    alive = trial.lives.alive[:, world.surveyed]
    by_group = [present[trial.lives.animals.group == group].sum(axis=0) for group in range(len(design.groups))]

    number_alive = alive.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # a small population may die out
        growth = (number_alive[1:] / number_alive[:-1]) ** (1 / np.diff(world.times[world.surveyed]))
    expected_growth = world.survival[:, :, 0] + world.recruitment
    return {
        "recruitment": Truth("rates", _cells(world.recruitment, group=design.groups)),
        "abundance": Truth("abundance", _cells(present.sum(axis=0), season=seasons)),
        "abundance(by)": Truth("abundance", _cells(np.array(by_group), group=design.groups, season=seasons)),
        "super_population": Truth("abundance", pd.DataFrame({"truth": [alive.any(axis=1).sum()]})),
        "growth_rate": Truth("growth", _cells(growth, season=seasons[:-1])),
        "expected_growth_rate": Truth(
            "growth", _cells(expected_growth, season=design.seasons[:-1], group=design.groups)
        ),
    }
