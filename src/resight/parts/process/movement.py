"""Movement among a study's own states, such as sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.priors.prior import Theta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import RateMaker
from resight.model.descriptions.description import Description
from resight.model.protocols.processes import Factor, Process
from resight.parts.process.memory import memory_check

_INFO = RateInfo(title="Probability", noun="the chance of moving", prominence=Prominence.MAIN)


@dataclass(frozen=True)
class Movement(Process):
    """A survivor's move to any of the `states`. With one state there is no `transition`."""

    states: Sequence[str]
    transition: Rate | None = None

    @classmethod
    def make(cls, build: RateMaker, states: Sequence[str]) -> Movement:
        """Make the part with the user's formula, or else with a chance for each pair of states."""
        if len(states) == 1:
            return cls(states)
        transition = build.multinomial(
            "transition",
            "0 + state:to_state",
            "interval",
            target="to_state",
            levels=states,
            origin="state",
            info=_INFO,
        )
        return cls(states, transition)

    def rates(self) -> Sequence[Rate]:
        """Return the transition, if there is one."""
        return [self.transition] if self.transition else []

    def factor(self) -> Factor:
        """Return the state."""
        return Factor("state", self.states)

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chance of each state next season."""
        if self.transition is None:
            return np.ones((len(cells), 1))
        return self.transition(theta, cells)

    def describe(self) -> Description:
        """Return the check for memory, if animals can move."""
        if self.transition is None:
            return Description()
        check = memory_check(self.transition.name, "0 + previous_state:state:to_state")
        return Description(checks={"memory": check})
