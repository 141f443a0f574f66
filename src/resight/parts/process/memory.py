"""Memory: last season's state as a factor of its own, and the check that shows a need for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.engine.numbering import true_cells
from resight.formula.priors.prior import Theta
from resight.model.descriptions.cures import use_formula
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories, next_time, previous_time
from resight.model.encounters.record import BLANK
from resight.model.parts_by_kind import rates_of
from resight.model.protocols.part import Part
from resight.model.protocols.processes import Entry, Factor, Process
from resight.parts.resighting_checks import cross_tabulate

_NAME = "previous_state"


@dataclass(frozen=True)
class Memory(Process):
    """The previous state. Its levels are the `states`, and "none" for the season of entry."""

    states: Sequence[str]

    def factor(self) -> Factor:
        """Return the previous state."""
        return Factor(_NAME, [*self.states, "none"])

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return a certain move to the state that is being left."""
        level_count = len(self.states) + 1
        return np.eye(level_count)[cells["state"].array.codes]


def memory_parts(parts: Sequence[Part], animal_count: int) -> list[Part]:
    """Return the parts for memory, if a formula of any other part names the previous state."""
    rates = rates_of(parts).values()
    if not any(_NAME in rate.base_variables for rate in rates):
        return []
    factors = [part.factor() for part in parts if isinstance(part, Process)]
    state = next(factor for factor in factors if factor.name == "state")
    states = [str(level) for level in state.levels]
    none_at_entry = np.full(animal_count, len(states))
    return [Memory(states), Entry(_NAME, none_at_entry)]


def memory_check(rate_name: str, formula_with_memory: str) -> Statistic:
    """Return the check for memory in a recorded state that changes by a rate."""
    return Statistic(
        label="Returns to the earlier state",
        advice="An animal's next state depends on its earlier one too, unlike in the model.",
        measure=_returns_to_earlier_state,
        cures=[use_formula(rate_name, formula_with_memory)],
    )


def _returns_to_earlier_state(histories: Histories) -> float:
    """Return how much more often than by chance an animal goes back to where it came from.

    Chance is reckoned among the animals that are in the same state in the same season.
    """
    status = histories.record["status"]
    is_recorded = status != BLANK
    before = previous_time(is_recorded)
    after = next_time(is_recorded)
    animal, time = true_cells(is_recorded & (before >= 0) & (after < histories.season_count))
    came_from = status[animal, before[animal, time]]
    went_to = status[animal, after[animal, time]]

    stratum = histories.stratum(animal, time)
    shape = (histories.season_count * histories.status_count, histories.status_count)
    origins = cross_tabulate(stratum, came_from, shape)
    destinations = cross_tabulate(stratum, went_to, shape)
    expected_by_stratum = (origins * destinations).sum(1) / np.maximum(origins.sum(1), 1)
    excess = (came_from == went_to).sum() - expected_by_stratum.sum()
    return excess / np.sqrt(max(len(animal), 1))
