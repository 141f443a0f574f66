"""Whether a survivor breeds next season, where that is recorded as her status."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.engine.numbering import true_cells
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.build_context import BuildContext
from resight.model.cures import add_terms
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.description import Description, Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK
from resight.model.protocols import Births, Factor, Reproduction
from resight.parts.process.memory import memory_check
from resight.parts.resighting_checks import association, tally

_ROUNDING = 1e-6  # in an age
_TRAITS = RateInfo(
    title="Breeding probability",
    noun="the chance of breeding next season",
    prominence=Prominence.MAIN,
)


def old_enough(cells: pd.DataFrame, age: float | np.ndarray) -> np.ndarray:
    """Which cells are not under `age`. An animal of unknown age is taken to be old enough."""
    return ~(cells["age"] < age).to_numpy() if "age" in cells else np.ones(len(cells), bool)


def is_breeder(cells: pd.DataFrame) -> np.ndarray:
    """Which cells are known to be breeders'."""
    return (
        (cells["state"] == "breeder").to_numpy() if "state" in cells else np.zeros(len(cells), bool)
    )


@dataclass(frozen=True)
class Breeding(Reproduction):
    """The `chance` of breeding next season goes by this season's age and state.

    None breeds before `first_age`.

    `has_pups_and_older` says whether some animals were marked as pups and others later in life.
    """

    chance: Rate
    first_age: int
    has_pups_and_older: bool = field(default=False, kw_only=True)

    @classmethod
    def of(cls, maker: BuildContext, first_age: int) -> Breeding:
        """With the user's formula, or else a chance for each state."""
        ageing = maker.occasions.years_ahead("age")[:-1]
        longest = ageing.max(initial=0) or 1

        def old_enough_next_season(cells: pd.DataFrame) -> np.ndarray:
            if "season" not in cells:
                return old_enough(cells, first_age - longest)
            ahead = pd.Series(ageing, maker.occasions.seasons[:-1]).reindex(
                cells["season"].astype(int), fill_value=1
            )
            return old_enough(cells, first_age - ahead.to_numpy() - _ROUNDING)

        chance = maker.rate(
            "breeding",
            "0 + state",
            "interval",
            applies=old_enough_next_season,
            info=replace(_TRAITS, least_age=int(first_age - longest)),
        )
        newborn = maker.occasions.newborn
        return cls(chance, first_age, has_pups_and_older=bool(newborn.any() and not newborn.all()))

    def rates(self) -> Sequence[Rate]:
        """The chance of breeding."""
        return [self.chance]

    def reads(self) -> Collection[str]:
        """Age, for `first_age`."""
        return ["age"]

    def factor(self) -> Factor:
        """The state."""
        return Factor("state", BREEDING_STATES)

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To rest, or to breed."""
        breeds = self.chance(theta, cells)
        return stack([1 - breeds, breeds])

    def births(self) -> Births:
        """The chance of breeding, for a projection."""
        return Births(self.chance, self.first_age)

    def possible(self, cells: pd.DataFrame) -> np.ndarray:
        """No breeder is too young."""
        return old_enough(cells, self.first_age) | ~is_breeder(cells)

    def describe(self) -> Description:
        """The checks for memory, for good and bad years of breeding, and of the pups' survival."""
        by_season = Statistic(
            "Misfit of the breeders by season",
            "The share of breeders varies among the seasons, unlike in the model.",
            _breeders_by_season,
            add_terms(["season", "(1 | season)"], self.chance.name),
        )
        checks = {
            "memory": memory_check(self.chance.name, "0 + previous_state:state"),
            "breeders_by_season": by_season,
        }
        if self.has_pups_and_older:
            checks["pup_survival"] = Statistic(
                "Pups never seen again (z)",
                "Beside animals marked when older, pups are seen again less or more often than "
                "the model expects.",
                _pups_never_seen_again,
                add_terms(["C(age == 0)"], "survival"),
            )
        return Description(checks=checks)


def _pups_never_seen_again(histories: Histories) -> float:
    """Set the pups against the older animals that were marked in the same season."""
    i, t = true_cells(histories.released & histories.occasions.entry)
    never_again = histories.next_seen[i, t] == histories.seasons
    return association(t, histories.occasions.newborn[i], never_again)


def _breeders_by_season(histories: Histories) -> np.ndarray:
    """Count the animals that were seen again, with a row for each season and a column for each
    recorded status.
    """
    status = histories.record["status"]
    i, t = true_cells(histories.resighted & (status != BLANK))
    return tally(t, status[i, t], (histories.seasons, len(BREEDING_STATES)))
