"""A rate that is a named curve of a few parameters, and not a formula."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resight.errors import unknown
from resight.formula.predictor import Theta
from resight.formula.priors import Parameter, parse_prior
from resight.formula.rates import Rate, Timing
from resight.formula.settings import RateSettings
from resight.formula.variables import Variables
from resight.hmm.expression import Array


class Shape(NamedTuple):
    """One parameter of a curve."""

    prior: str
    start: float
    bounds: tuple[float, float]


class Curve(Rate):
    """`function(shape, cells)` gives the rate, where `shape` holds each parameter with a last axis of one."""

    def __init__(
        self,
        name: str,
        settings: RateSettings,
        text: str,
        variables: Variables,
        timing: Timing,
        *,
        function: Callable[[Theta, pd.DataFrame], Array],
        shapes: Mapping[str, Shape],
        reads: Sequence[str],
        **more: Any,
    ) -> None:
        super().__init__(name, settings, " + ".join(reads), variables, timing, **more)
        self.text, self.function, self.shapes = text, function, shapes
        for key in settings.priors.keys() - shapes.keys():
            raise unknown("prior for", key, shapes, name)
        self._parameters = [
            Parameter(
                f"{name}_{key}", ["all"], parse_prior(settings.priors.get(key, prior)), "shape", bounds, start, term=key
            )
            for key, (prior, start, bounds) in shapes.items()
        ]

    @property
    def parameters(self) -> list[Parameter]:
        return self._parameters

    def _values(self, theta: Theta | None, free: pd.DataFrame) -> Array:
        if theta is None:
            return np.full(len(free), 0.5)
        return self.function({key: theta[f"{self.name}_{key}"] for key in self.shapes}, free)
