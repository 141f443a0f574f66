"""The kind of part for data that belong to no animal, such as counts of a population."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.formula.priors.prior import NumericTheta, Theta
from resight.model.protocols.part import Part


class Evidence(Part, ABC):
    """A source of data that is one array of values, with a term for each value that is used.

    It may join a model of marked animals, as pup counts do. Or several may make a model by
    themselves, as in the penguin model, and their values are then what LOO leaves out. Its checks
    stand in its description, like any part's.
    """

    @abstractmethod
    def subject(self) -> str:
        """Return what the data are, for a message. No two sources of a model may share it."""

    @abstractmethod
    def observed(self) -> np.ndarray:
        """Return the real values."""

    def is_used(self) -> np.ndarray:
        """Return a mask of the values that count. By default they are all but the missing."""
        return ~np.isnan(self.observed())

    @abstractmethod
    def labels(self) -> list[str]:
        """Return a name for each value that is used."""

    @abstractmethod
    def log_likelihood(self, theta: Theta, values: np.ndarray) -> Array:
        """Return the pointwise log-likelihood of the real values or others: one for each used."""

    @abstractmethod
    def draw(self, theta: NumericTheta, rng: np.random.Generator) -> np.ndarray:
        """Draw a replicate of the values, for one vector of parameters."""

    @abstractmethod
    def as_tables(self, values: np.ndarray) -> Mapping[str, pd.DataFrame | None]:
        """Return some values as tables of a study. A table that is None is dropped."""

    def conflicts(self, animals_alone: NumericTheta) -> list[str]:
        """Return how the data disagree with draws of the parameters from the animals alone."""
        return []
