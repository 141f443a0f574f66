"""Moving among the study's own states, such as sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.predictor import Theta
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.build_context import RateMaker
from resight.model.description import Description
from resight.model.protocols import Factor, Process
from resight.parts.process.memory import memory_check


@dataclass(frozen=True)
class Movement(Process):
    """A survivor may go to any of the `states`. With one state there is no `transition`."""

    states: Sequence[str]
    transition: Rate | None = None

    @classmethod
    def of(cls, maker: RateMaker, states: Sequence[str]) -> Movement:
        """With the user's formula, or else a chance for each pair of states."""
        if len(states) == 1:
            return cls(states)
        formula = "0 + state:to_state"
        traits = RateInfo(
            title="Probability", noun="the chance of moving", prominence=Prominence.MAIN
        )
        return cls(
            states,
            maker.choice(
                "transition", formula, "interval", "to_state", states, "state", info=traits
            ),
        )

    def rates(self) -> Sequence[Rate]:
        """The transition, if any."""
        return [self.transition] if self.transition else []

    def factor(self) -> Factor:
        """The state."""
        return Factor("state", self.states)

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To each state."""
        return self.transition(theta, cells) if self.transition else np.ones((len(cells), 1))

    def describe(self) -> Description:
        """The check for memory."""
        if not self.transition:
            return Description()
        return Description(
            checks={
                "memory": memory_check(self.transition.name, "0 + previous_state:state:to_state")
            }
        )
