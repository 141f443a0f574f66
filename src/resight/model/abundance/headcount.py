"""What is counted of a population, and how its numbers are split and labelled.

Each number is an array (…, groups, seasons, states, levels), with an axis of length 1 wherever it
does not vary. The groups go by columns of `animals`, and the levels by factors of the state.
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
from resight.formula.priors.parameters import POSITIVE, UNIT
from resight.model.markov.structure import Structure

type Counts = dict[str, np.ndarray]

SURVIVORS = "survivors"  # alive at both ends of an interval. It serves the ratios, and is not shown
# by the rates alone, as MARK's POPAN gives it, and not given the histories
EXPECTED = "expected_abundance"
RATIOS = {"growth_rate": POSITIVE, "seniority": UNIT}
_MOST_GROUPS = 200
_OF_THE_CAUGHT = (
    "animal",
    "first_season",
    "last_season",
    "brand",
    "chip",
    "brand_season",
    "chip_season",
)
_OWN_DIMS = ("chain", "draw", "season", "quantile", "moment")


@dataclass(frozen=True)
class Headcount:
    """`coords` has the values of each column and then of each factor that the numbers are split by.

    Attributes
    ----------
    group, level : (animals,) and (living states,)
        Places among all the combinations of those columns, and of those factors.
    has_flows
        Whether arrivals are known, and each animal keeps its level for life.
    """

    structure: Structure
    coords: Mapping[str, Sequence[object]]
    group: np.ndarray
    groups: int
    level: np.ndarray
    has_flows: bool

    @classmethod
    def of(cls, structure: Structure, by: Sequence[str] = ()) -> Headcount:
        """Split `by` some columns of `animals`, or factors."""
        animals, factors, traits = (
            structure.occasions.animals,
            structure.states.factors,
            structure.roles.traits,
        )
        _refuse_other_names(structure, by)
        coords: dict[str, Sequence[object]] = {}
        group, level = np.zeros(len(animals), int), np.zeros(structure.states.living, int)
        for name in (name for name in by if name not in factors):
            codes, coords[name] = _values(animals[name])
            group = group * len(coords[name]) + codes
        if (groups := math.prod(map(len, coords.values()))) > _MOST_GROUPS:
            raise InputError(
                f"{listing(coords)} would make {groups:,} groups, and the limit is {_MOST_GROUPS}."
            )
        for name in (name for name in by if name in factors):
            coords[name] = list(factors[name].levels)
            level = level * len(coords[name]) + structure.states.codes[name]
        is_lifelong = all(
            name in traits and traits[name].change() is None for name in by if name in factors
        )
        return cls(
            structure,
            coords,
            group,
            groups,
            level,
            structure.occasions.from_arrival and is_lifelong,
        )

    @property
    def seasons(self) -> np.ndarray:
        """Those that were surveyed."""
        return self.structure.occasions.seasons[self.structure.occasions.surveyed]

    @property
    def levels(self) -> list[tuple[object, ...]]:
        """Every combination of the `coords`, in order."""
        return list(product(*self.coords.values()))

    def counts(self, living: np.ndarray, arrived: np.ndarray) -> Counts:
        """From the animals in each state and those just `arrived` there, both (…, groups, all
        seasons, living).
        """
        states, occasions = self.structure.states, self.structure.occasions
        living, arrived = living[..., occasions.surveyed, :], arrived[..., occasions.surveyed, :]
        by_level, present = (
            np.eye(self.level.max() + 1)[self.level],
            living * states.in_sight[: states.living],
        )

        def total(numbers: np.ndarray) -> np.ndarray:
            return (numbers @ by_level)[..., None, :]

        found = {"abundance": total(present)}
        if len(names := states.factors["state"].levels) > 1 and "state" not in self.coords:
            in_state = states.codes["state"] == np.arange(len(names))[:, None]
            found["abundance_by_state"] = (present[..., None, :] * in_state) @ by_level
        if occasions.from_arrival:
            found["alive"] = total(living * states.in_population)
        if self.has_flows and len(self.seasons) > 1:
            found["recruits"] = following(total(arrived))
            found[SURVIVORS] = following(found["alive"]) - found["recruits"]
        if self.has_flows:
            found["super_population"] = total(arrived).sum(-3, keepdims=True)
        return found

    @property
    def years(self) -> np.ndarray:
        """From each survey to the next, laid out as a number is."""
        occasions = self.structure.occasions
        elapsed = np.append(0, occasions.intervals.cumsum())[np.flatnonzero(occasions.surveyed)]
        return np.append(np.diff(elapsed), np.nan)[:, None, None]

    def with_ratios(self, counts: Counts) -> Counts:
        """The numbers that are shown: growth and seniority, both yearly, in the place of the
        survivors.
        """
        if SURVIVORS not in counts:
            return counts
        shown, later = (
            {name: values for name, values in counts.items() if name != SURVIVORS},
            following(counts["alive"]),
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = {
                "growth_rate": later / counts["alive"],
                "seniority": np.maximum(counts[SURVIVORS], 0) / later,
            }
            shown |= {
                name: np.where(np.isinf(one), np.nan, one ** (1 / self.years))
                for name, one in ratios.items()
            }
        return {
            name: shown[name]
            for name in sorted(shown, key=lambda name: name in ("super_population", EXPECTED))
        }

    def labelled(
        self, counts: Counts, lead: Mapping[str, Sequence[object] | np.ndarray]
    ) -> xr.Dataset:
        """With one first axis, which stands for all those of `lead`."""
        states = list(self.structure.states.factors["state"].levels)
        found = xr.Dataset()
        for name, values in counts.items():
            own: dict[str, Sequence[object] | np.ndarray] = (
                {} if name == "super_population" else {"season": self.seasons}
            )
            own |= {"state": states} if name == "abundance_by_state" else {}
            coords = {**lead, **own, **self.coords}
            shaped = np.moveaxis(values, 1, -2).reshape([len(levels) for levels in coords.values()])
            found[name] = xr.DataArray(shaped, coords, list(coords))
        return found


def following(values: np.ndarray) -> np.ndarray:
    """Each season's number at the next survey, and NaN for the last."""
    return np.concatenate([values[..., 1:, :, :], np.full_like(values[..., :1, :, :], np.nan)], -3)


def _refuse_other_names(structure: Structure, by: Sequence[str]) -> None:
    columns = [name for name in structure.occasions.animals if name not in _OF_THE_CAUGHT]
    factors = [
        *structure.roles.traits,
        *(["state"] if len(structure.states.factors["state"].levels) > 1 else []),
    ]
    for name in by:
        if (
            name == "birth_season"
            and structure.occasions.from_arrival
            and structure.occasions.surveyed.sum() > 1
        ):
            raise InputError(
                "Numbers cannot be split by birth_season in this form. Use states, or form = "
                "'kendall'."
            )
        if name in _OF_THE_CAUGHT:
            raise InputError(f"Numbers cannot be split by {name}: an animal never caught has none.")
        if name not in [*columns, *factors] or name in _OWN_DIMS:
            raise unknown("column of animals, or factor, called", name, [*columns, *factors], "by")
    if len(set(by)) < len(by):
        raise InputError("by names something twice. Give each once.")


def _values(column: pd.Series) -> tuple[np.ndarray, list[object]]:
    """Each animal's place among a column's values. An empty cell has one of its own."""
    codes, values = pd.factorize(column, sort=True)
    if (codes >= 0).all():
        return codes, values.tolist()
    return np.where(codes < 0, len(values), codes), [*map(str, values), "not recorded"]
