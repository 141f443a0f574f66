"""The protocol of an effect in a linear predictor, and the context from which one is built.

An effect is one summand of a linear predictor. It has parameters, whose priors are its log prior,
and a value in each cell. A random effect can also be drawn for levels that the study lacks.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.engine.tape import Operand
from resight.formula.blocks import Block
from resight.formula.default_priors.rules import PriorRules
from resight.formula.priors.distributions import POSITIVE
from resight.formula.priors.parameters import Parameter

# If cells have this column, a level that has no random effect is typical. Otherwise it gives NaN.
TYPICAL_IF_ABSENT = "_typical_if_absent"

_STARTING_SD = 0.4  # as a share of a standard deviation's usual size


class NewLevels(NamedTuple):
    """A random effect's values for levels not yet seen, with the columns that they multiply."""

    block: Block
    values: np.ndarray  # (..., columns)


# A `Theta` in which a random effect may also be left out, as None, or be drawn for new levels.
type PredictionTheta = Mapping[str, Array | NewLevels | None]


def values_of(theta: PredictionTheta, name: str) -> Array:
    """Return the values of a parameter that is no random effect, and so is never left out."""
    return cast(Array, theta[name])


class Effect(ABC):
    """A summand of a linear predictor."""

    @property
    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The effect's unknowns, with their priors.

        Each stands after those that its prior reads.
        """

    @abstractmethod
    def values(self, theta: PredictionTheta, cells: pd.DataFrame) -> Operand:
        """Return what the effect adds to the predictor, of shape (..., cells)."""


@dataclass(frozen=True)
class LinearEffect(Effect):
    """An effect that is some columns of a design matrix, times their `coefficients`.

    `hyperparameters` are those of the coefficients' prior, such as a standard deviation.
    """

    block: Block
    coefficients: Parameter
    hyperparameters: Sequence[Parameter] = ()

    @property
    def parameters(self) -> Sequence[Parameter]:
        """The hyperparameters, and then the coefficients."""
        return [*self.hyperparameters, self.coefficients]

    def values(self, theta: PredictionTheta, cells: pd.DataFrame) -> Operand:
        """Return the columns times the coefficients, of shape (..., cells)."""
        coefficients = theta[self.coefficients.name]
        if coefficients is None:
            return 0.0
        block = self.block
        if isinstance(coefficients, NewLevels):
            block, coefficients = coefficients

        column, weight = block.sparse_rows(cells)
        if self.block.group and TYPICAL_IF_ABSENT in cells:
            weight = np.nan_to_num(weight)
        if column.shape[1] == 1:  # as it is without a spline. NumPy is slow to sum so short an axis
            return coefficients[..., column[:, 0]] * weight[:, 0]
        return (coefficients[..., column] * weight).sum(-1)


@dataclass(frozen=True)
class EffectContext:
    """The inputs to the effects of one rate: its estimated cells, and its prior rules."""

    rate_name: str
    cells: pd.DataFrame
    priors: PriorRules
    _names_taken: set[str] = field(default_factory=set)

    def claim_name(self, term: str, suffix: str = "") -> str:
        """Return a name for a term's parameter, with a number if an earlier one has taken it."""
        stem = f"{self.rate_name}_{as_identifier(term)}"
        name = stem + suffix
        number = 1
        while name in self._names_taken:
            number += 1
            name = f"{stem}_{number}{suffix}"
        self._names_taken.add(name)
        return name

    def standard_deviation(
        self, name: str, labels: list[str], group: str, term: str, usual_size: float = 1.0
    ) -> Parameter:
        """Return a standard deviation, with the user's prior for `sd(group)` or else the default."""
        return Parameter(
            name=name,
            labels=labels,
            prior=self.priors.for_sd(group, usual_size),
            role="sd",
            bounds=POSITIVE,
            start=_STARTING_SD * usual_size,
            scale=usual_size,
            term=term,
        )


def as_identifier(term: str) -> str:
    """Return the words of a term joined by underscores, without C(), I() or a spline's options."""
    essentials = re.sub(r"\b[CI]\(|, (knots|degree|origin)=[^)]*", "", term)
    words = re.sub(r"\W+", "_", essentials, flags=re.ASCII)
    return words.strip("_") or "term"
