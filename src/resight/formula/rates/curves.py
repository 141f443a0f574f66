"""A rate that is a named curve of a few parameters, and not a formula."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.errors import InputError, unknown
from resight.formula.effects.effect import PredictionTheta, values_of
from resight.formula.priors.distributions import Bounds
from resight.formula.priors.parameters import Parameter
from resight.formula.priors.prior import Theta, parse_prior
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateSpec


class CurveParameter(NamedTuple):
    """A parameter of a curve, with its default prior."""

    prior: str
    start: float
    bounds: Bounds


@dataclass(frozen=True)
class Curve:
    """A function that stands in for a formula.

    Attributes
    ----------
    text
        A description of the curve for a reader.
    function
        Gives the rate from the parameters and some cells. The parameters have their short names,
        and a last axis of length 1.
    variables
        The variables that the function reads from the cells.
    """

    text: str
    function: Callable[[Theta, pd.DataFrame], Array]
    parameters: Mapping[str, CurveParameter]
    variables: Sequence[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveRate(Rate):
    """A rate that follows a `curve`. It has the same parameters, whichever cells occur."""

    curve: Curve
    curve_parameters: list[Parameter]

    @classmethod
    def from_spec(cls, spec: RateSpec, curve: Curve, **more_fields: Any) -> Self:
        """Return an unbound rate. The formula of `spec` only lists the curve's variables."""
        if spec.settings.link:
            raise InputError(f"{spec.name} is a curve, and has no link. Give it a formula too.")
        priors = spec.settings.priors
        for key in priors:
            if key not in curve.parameters:
                raise unknown("prior for", key, curve.parameters, spec.name)

        parameters = []
        for key, default in curve.parameters.items():
            parameter = Parameter(
                name=f"{spec.name}_{key}",
                labels=["all"],
                prior=parse_prior(priors.get(key, default.prior)),
                role="shape",
                bounds=default.bounds,
                start=default.start,
                term=key,
            )
            parameters.append(parameter)
        spec = replace(spec, text=curve.text)
        return cls(**spec.spec_fields(), curve=curve, curve_parameters=parameters, **more_fields)

    @property
    def parameters(self) -> list[Parameter]:
        """The parameters of the curve."""
        return self.curve_parameters

    def _build_predictor(
        self, free_cells: pd.DataFrame, choice_of_cell: np.ndarray | None = None
    ) -> None:
        """Make nothing, since a curve has no linear predictor."""

    def _free_values(self, theta: PredictionTheta | None, free_cells: pd.DataFrame) -> Array:
        if theta is None:  # any value will do that is neither 0 nor 1
            return np.full(len(free_cells), 0.5)
        by_short_name = {}
        for key in self.curve.parameters:
            by_short_name[key] = values_of(theta, f"{self.name}_{key}")
        return self.curve.function(by_short_name, free_cells)
