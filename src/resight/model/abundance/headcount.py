"""The numbers that are given of a population, and how they are split and labelled.

Each number is an array of shape (..., groups, seasons, states, levels), with an axis of length 1
wherever it does not vary. The *groups* are defined by columns of the table `animals`, and the
*levels* by factors of the state.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError, listing, unknown
from resight.formula.priors.distributions import POSITIVE, UNIT
from resight.model.markov.structure import Structure

type Counts = dict[str, np.ndarray]  # each number by name
type Coordinate = Sequence[object] | np.ndarray

SURVIVORS = "survivors"  # alive at both ends of an interval. It serves the ratios, and is not shown
EXPECTED = "expected_abundance"  # by the rates alone, as MARK's POPAN gives it
RATIOS = {"growth_rate": POSITIVE, "seniority": UNIT}

_MAX_GROUPS = 200
_COLUMNS_OF_THE_CAUGHT = (
    "animal",
    "first_season",
    "last_season",
    "brand",
    "chip",
    "brand_season",
    "chip_season",
)
_RESERVED_DIMS = ("chain", "draw", "season", "quantile", "moment")


@dataclass(frozen=True)
class Headcount:
    """The way in which a census is split.

    Attributes
    ----------
    coords
        The values of each column, and then of each factor, that the numbers are split by.
    group : (animals,)
        Each animal's index among all the combinations of those columns.
    level : (living states,)
        Each state's index among all the combinations of those factors.
    has_flows
        Whether arrivals are known and each animal keeps its level, so that recruits can be counted.
    """

    structure: Structure
    coords: Mapping[str, Sequence[object]]
    group: np.ndarray
    group_count: int
    level: np.ndarray
    has_flows: bool

    @classmethod
    def split_by(cls, structure: Structure, by: Sequence[str] = ()) -> Headcount:
        """Return the headcount that is split by some columns of `animals`, or factors."""
        _refuse_bad_names(structure, by)
        states = structure.states
        animals = structure.occasions.animals
        factors = [name for name in by if name in states.factors]
        columns = [name for name in by if name not in factors]

        coords: dict[str, Sequence[object]] = {}
        group = np.zeros(len(animals), int)
        for name in columns:
            codes, coords[name] = _codes_and_values(animals[name])
            group = group * len(coords[name]) + codes
        group_count = math.prod(map(len, coords.values()))
        if group_count > _MAX_GROUPS:
            raise InputError(
                f"{listing(coords)} would make {group_count:,} groups, and the limit is "
                f"{_MAX_GROUPS}."
            )

        level = np.zeros(states.living, int)
        has_flows = structure.occasions.first_captures.from_arrival
        for name in factors:
            coords[name] = list(states.factors[name].levels)
            level = level * len(coords[name]) + states.codes[name]
            process = structure.parts.user_factors.get(name)
            if process is None or process.transition_rate():
                has_flows = False
        return cls(structure, coords, group, group_count, level, has_flows)

    @property
    def seasons(self) -> np.ndarray:
        """The seasons that had a survey."""
        occasions = self.structure.occasions
        return occasions.seasons[occasions.surveyed]

    @property
    def levels(self) -> list[tuple[object, ...]]:
        """Every combination of the `coords`, in order."""
        return list(product(*self.coords.values()))

    @property
    def years(self) -> np.ndarray:
        """The years from each survey to the next, laid out as a number is."""
        occasions = self.structure.occasions
        elapsed = np.append(0, occasions.intervals.cumsum())
        at_surveys = elapsed[np.flatnonzero(occasions.surveyed)]
        return np.append(np.diff(at_surveys), np.nan)[:, None, None]

    def counts(self, living: np.ndarray, arrived: np.ndarray) -> Counts:
        """Return the numbers, from the animals in each state and the new arrivals in it.

        Both are of shape (..., groups, all seasons, living states).
        """
        states = self.structure.states
        occasions = self.structure.occasions
        living = living[..., occasions.surveyed, :]
        arrived = arrived[..., occasions.surveyed, :]
        present = living * states.living_in_sight
        by_level = np.eye(self.level.max() + 1)[self.level]

        def over_states(numbers: np.ndarray) -> np.ndarray:
            return (numbers @ by_level)[..., None, :]

        counts = {"abundance": over_states(present)}
        state_count = len(states.factors["state"].levels)
        if state_count > 1 and "state" not in self.coords:
            is_in_state = states.codes["state"] == np.arange(state_count)[:, None]
            counts["abundance_by_state"] = (present[..., None, :] * is_in_state) @ by_level
        if occasions.first_captures.from_arrival:
            counts["alive"] = over_states(living * states.in_population)
        if self.has_flows and len(self.seasons) > 1:
            counts["recruits"] = at_next_survey(over_states(arrived))
            counts[SURVIVORS] = at_next_survey(counts["alive"]) - counts["recruits"]
        if self.has_flows:
            counts["super_population"] = over_states(arrived).sum(-3, keepdims=True)
        return counts

    def with_ratios(self, counts: Counts) -> Counts:
        """Return the numbers that are shown, with yearly growth and seniority for the survivors."""
        if SURVIVORS not in counts:
            return counts
        shown = {name: values for name, values in counts.items() if name != SURVIVORS}
        alive_next = at_next_survey(counts["alive"])
        with np.errstate(divide="ignore", invalid="ignore"):
            over_interval = {
                "growth_rate": alive_next / counts["alive"],
                "seniority": np.maximum(counts[SURVIVORS], 0) / alive_next,
            }
            for name, ratio in over_interval.items():
                shown[name] = np.where(np.isinf(ratio), np.nan, ratio ** (1 / self.years))
        in_order = sorted(shown, key=lambda name: name in ("super_population", EXPECTED))
        return {name: shown[name] for name in in_order}

    def labelled(self, counts: Counts, leading: Mapping[str, Coordinate]) -> xr.Dataset:
        """Return the numbers with labels. Their one first axis stands for all the `leading` ones."""
        dataset = xr.Dataset()
        for name, values in counts.items():
            coords = dict(leading)
            if name != "super_population":
                coords["season"] = self.seasons
            if name == "abundance_by_state":
                coords["state"] = list(self.structure.states.factors["state"].levels)
            coords |= self.coords
            shape = [len(levels) for levels in coords.values()]
            groups_before_levels = np.moveaxis(values, 1, -2)
            dataset[name] = xr.DataArray(groups_before_levels.reshape(shape), coords, list(coords))
        return dataset


def at_next_survey(numbers: np.ndarray) -> np.ndarray:
    """Return the number at the survey after each, and NaN for the last."""
    after_last = np.full_like(numbers[..., :1, :, :], np.nan)
    return np.concatenate([numbers[..., 1:, :, :], after_last], -3)


def _refuse_bad_names(structure: Structure, by: Sequence[str]) -> None:
    """Refuse to split numbers by anything that an animal never caught lacks."""
    occasions = structure.occasions
    choices = [name for name in occasions.animals if name not in _COLUMNS_OF_THE_CAUGHT]
    choices += structure.parts.user_factors
    if len(structure.states.factors["state"].levels) > 1:
        choices.append("state")
    is_open = occasions.first_captures.from_arrival and occasions.survey_count > 1

    for name in by:
        if name == "birth_season" and is_open:
            raise InputError(
                "Numbers cannot be split by birth_season in this form. Use states, or form = "
                "'kendall'."
            )
        if name in _COLUMNS_OF_THE_CAUGHT:
            raise InputError(f"Numbers cannot be split by {name}: an animal never caught has none.")
        if name not in choices or name in _RESERVED_DIMS:
            raise unknown("column of animals, or factor, called", name, choices, "by")
    if len(set(by)) < len(by):
        raise InputError("by names something twice. Give each once.")


def _codes_and_values(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Return each animal's index among a column's values, and those. An empty cell has its own."""
    codes, values = pd.factorize(column, sort=True)
    if (codes >= 0).all():
        return codes, values.tolist()
    codes[codes < 0] = len(values)
    return codes, [*map(str, values), "not recorded"]
