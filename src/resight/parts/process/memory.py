"""Last season's state, as a factor of its own; and the check that shows when a model needs it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.engine.numbering import true_cells
from resight.formula.predictor import Theta
from resight.model.cures import use_formula
from resight.model.description import Statistic
from resight.model.encounters.histories import Histories, next_season, previous_season
from resight.model.encounters.record import BLANK
from resight.model.protocols import Entry, Factor, Part, Process

_NAME = "previous_state"


@dataclass(frozen=True)
class Memory(Process):
    """Its levels are the `states`, and "none" for the season of entry."""

    states: Sequence[str]

    def factor(self) -> Factor:
        """The previous state."""
        return Factor(_NAME, [*self.states, "none"])

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To the state that is being left."""
        return np.eye(len(self.states) + 1)[cells["state"].array.codes]


def memory_for(parts: Sequence[Part], animals: int) -> list[Part]:
    """The further parts that these need, if any of their formulas names the previous state."""
    if not any(_NAME in rate.roots for part in parts for rate in part.rates()):
        return []
    factors = (part.factor() for part in parts if isinstance(part, Process))
    states = next([*map(str, factor.levels)] for factor in factors if factor.name == "state")
    return [Memory(states), Entry(_NAME, np.full(animals, len(states)))]


def memory_check(rate: str, formula: str) -> Statistic:
    """For a recorded state that changes by this rate, which this formula would give a memory."""
    advice = "An animal's next state depends on its earlier one too, unlike in the model."
    return Statistic("Returns to the earlier state", advice, _returns, [use_formula(rate, formula)])


def _returns(histories: Histories) -> float:
    """How much more often than by chance an animal goes back to where it came from, given where and
    when it is.
    """
    status, size = histories.record["status"], histories.statuses
    recorded = status != BLANK
    before, after = previous_season(recorded), next_season(recorded)
    i, t = true_cells(recorded & (before >= 0) & (after < histories.seasons))
    came, went, stratum = status[i, before[i, t]], status[i, after[i, t]], histories.stratum(i, t)

    def by_stratum(state: np.ndarray) -> np.ndarray:
        return np.bincount(stratum * size + state, minlength=histories.seasons * size**2).reshape(
            -1, size
        )

    origins, destinations = by_stratum(came), by_stratum(went)
    by_chance = ((origins * destinations).sum(1) / np.maximum(origins.sum(1), 1)).sum()
    return ((came == went).sum() - by_chance) / np.sqrt(max(len(i), 1))
