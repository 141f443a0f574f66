"""A rate that is a named curve of a few parameters, and not a formula."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.errors import unknown
from resight.formula.language.variables import Variables
from resight.formula.predictor import PredictionTheta, values_of
from resight.formula.priors.parameters import Parameter, Theta, parse_prior
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate, RateOptions, Timing


class Shape(NamedTuple):
    """One parameter of a curve."""

    prior: str
    start: float
    bounds: tuple[float, float]


class Curve(Rate):
    """`function(shape, cells)` gives the rate, where `shape` holds each parameter with a last axis
    of one.

    `text` describes the curve to a reader, and `reads` lists the variables that the function needs.
    """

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
        **options: Unpack[RateOptions],
    ) -> None:
        # A formula of those variables makes the rate ask for them. It is never fitted.
        super().__init__(name, settings, " + ".join(reads), variables, timing, **options)
        self.text, self.function, self.shapes = text, function, shapes
        strays = settings.priors.keys() - shapes.keys()
        if strays:
            raise unknown("prior for", next(iter(strays)), shapes, name)
        self._parameters = [self._parameter(key, shape) for key, shape in shapes.items()]

    def _parameter(self, key: str, shape: Shape) -> Parameter:
        prior = parse_prior(self.settings.priors.get(key, shape.prior))
        return Parameter(
            f"{self.name}_{key}", ["all"], prior, "shape", shape.bounds, shape.start, term=key
        )

    @property
    def parameters(self) -> list[Parameter]:
        """One for each of `shapes`."""
        return self._parameters

    def _values(self, theta: PredictionTheta | None, free: pd.DataFrame) -> Array:
        if theta is None:  # any value will do that is neither 0 nor 1
            return np.full(len(free), 0.5)
        return self.function(
            {key: values_of(theta, f"{self.name}_{key}") for key in self.shapes}, free
        )
