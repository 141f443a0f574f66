"""Breeding: whether a survivor breeds next season, where that is recorded as her status."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from resight.engine.expression import Array, stack
from resight.engine.numbering import true_cells
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import BuildContext
from resight.model.demography.vital_rates import BREEDING_STATES
from resight.model.descriptions.cures import add_terms
from resight.model.descriptions.description import Description
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories
from resight.model.encounters.record import BLANK
from resight.model.protocols.processes import Births, Factor, Process
from resight.parts.process.memory import memory_check
from resight.parts.resighting_checks import cross_tabulate, mantel_haenszel_z

_AGE_ROUNDING = 1e-6
_INFO = RateInfo(
    title="Breeding probability",
    noun="the chance of breeding next season",
    prominence=Prominence.MAIN,
)


def is_old_enough(cells: pd.DataFrame, least_age: float | np.ndarray) -> np.ndarray:
    """Return which cells are not under an age. An animal of unknown age is taken to be old enough."""
    if "age" not in cells:
        return np.ones(len(cells), bool)
    is_too_young = cells["age"] < least_age
    return ~is_too_young.to_numpy()


def is_breeder(cells: pd.DataFrame) -> np.ndarray:
    """Return which cells are known to be a breeder's."""
    if "state" not in cells:
        return np.zeros(len(cells), bool)
    return (cells["state"] == "breeder").to_numpy()


@dataclass(frozen=True)
class Breeding(Process):
    """The `chance` of breeding next season, by this season's age and state.

    No animal breeds before `first_age`. `has_pups_and_older` says whether some animals were marked
    as pups, and others later in life.
    """

    chance: Rate
    first_age: int
    has_pups_and_older: bool = field(default=False, kw_only=True)

    @classmethod
    def make(cls, build: BuildContext, first_age: int) -> Breeding:
        """Make the part with the user's formula, or else with a chance for each state."""
        occasions = build.occasions
        ageing = pd.Series(occasions.years_ahead("age"), occasions.seasons).iloc[:-1]
        longest_interval = ageing.to_numpy().max(initial=0) or 1

        def is_old_enough_next_season(cells: pd.DataFrame) -> np.ndarray:
            if "season" not in cells:
                return is_old_enough(cells, first_age - longest_interval)
            years_ahead = ageing.reindex(cells["season"].astype(int), fill_value=1).to_numpy()
            return is_old_enough(cells, first_age - years_ahead - _AGE_ROUNDING)

        chance = build.rate(
            "breeding",
            "0 + state",
            "interval",
            applies=is_old_enough_next_season,
            info=replace(_INFO, least_age=int(first_age - longest_interval)),
        )
        is_pup = occasions.marked_at_birth
        return cls(chance, first_age, has_pups_and_older=bool(is_pup.any() and not is_pup.all()))

    def rates(self) -> Sequence[Rate]:
        """Return the chance of breeding."""
        return [self.chance]

    def variables_read(self) -> Collection[str]:
        """Return the age, which says who is old enough to breed."""
        return ["age"]

    def factor(self) -> Factor:
        """Return the state, whose levels are nonbreeder and breeder."""
        return Factor("state", BREEDING_STATES)

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chances of resting and of breeding next season."""
        breeds = self.chance(theta, cells)
        return stack([1 - breeds, breeds])

    def births(self) -> Births:
        """Return the chance of breeding, for a projection."""
        return Births(self.chance, self.first_age)

    def can_occur(self, cells: pd.DataFrame) -> np.ndarray:
        """Return the cells that are not those of a breeder too young to breed."""
        return is_old_enough(cells, self.first_age) | ~is_breeder(cells)

    def describe(self) -> Description:
        """Return the checks for memory, for good and bad years of breeding, and of pups' survival."""
        checks = {
            "memory": memory_check(self.chance.name, "0 + previous_state:state"),
            "breeders_by_season": Statistic(
                label="Misfit of the breeders by season",
                advice="The share of breeders varies among the seasons, unlike in the model.",
                measure=_breeders_by_season,
                cures=add_terms(["season", "(1 | season)"], self.chance.name),
            ),
        }
        if self.has_pups_and_older:
            checks["pup_survival"] = Statistic(
                label="Pups never seen again (z)",
                advice="Beside animals marked when older, pups are seen again less or more often "
                "than the model expects.",
                measure=_pups_never_seen_again,
                cures=add_terms(["C(age == 0)"], "survival"),
            )
        return Description(checks=checks)


def _pups_never_seen_again(histories: Histories) -> float:
    """Set the pups against the older animals that were marked in the same season."""
    occasions = histories.occasions
    animal, time = true_cells(histories.released & occasions.entry)
    is_never_seen_again = histories.next_seen[animal, time] == histories.season_count
    return mantel_haenszel_z(time, occasions.marked_at_birth[animal], is_never_seen_again)


def _breeders_by_season(histories: Histories) -> np.ndarray:
    """Count the resightings, with a row for each season and a column for each recorded status."""
    status = histories.record["status"]
    animal, time = true_cells(histories.resighted & (status != BLANK))
    shape = (histories.season_count, len(BREEDING_STATES))
    return cross_tabulate(time, status[animal, time], shape)
