"""The protocol of a likelihood's data, whether those are animals' histories or counts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from resight.engine.tape import Expr
from resight.study.tables import Tables


class DataIdentity(NamedTuple):
    """The data that a likelihood is a probability of. Fits can be ranked only if theirs are equal."""

    outline: Mapping[str, ArrayLike]  # each under a name that completes "their … differ"
    columns: Mapping[str, np.ndarray]


class ObservedData[R](ABC):
    """Observations of the type R, which fall into independent units, such as animals.

    In these methods a *record* is the real observations or simulated ones, and `x` is one vector of
    parameters.
    """

    unit: ClassVar[str]  # what the log-likelihood is a sum over
    outcome_name: ClassVar[str]  # what `outcome` gives

    @property
    @abstractmethod
    def units(self) -> list[str]:
        """A name for each unit."""

    @property
    @abstractmethod
    def record(self) -> R:
        """The real observations."""

    @property
    def sample_size(self) -> int:
        """The sample size for AICc."""
        return len(self.units)

    @abstractmethod
    def terms(self, record: R) -> Expr:
        """Return each unit's log-likelihood for a record, on the model's tape."""

    @abstractmethod
    def log_likelihood(self, x: np.ndarray, record: R) -> np.ndarray:
        """Return each unit's log-likelihood as numbers, which is quicker for a record used once."""

    @abstractmethod
    def replicate(self, x: np.ndarray, rng: np.random.Generator) -> R:
        """Simulate a record."""

    def fair_replicates(self, draws: np.ndarray, rng: np.random.Generator) -> Iterator[R]:
        """Simulate a record from each vector of parameters, for a posterior predictive check.

        A fair replicate keeps all that the model conditions on, so it can be set beside the real
        data.
        """
        return (self.replicate(x, rng) for x in draws)

    @abstractmethod
    def outcome(self, record: R) -> np.ndarray:
        """Return one number for each unit of a record, for ArviZ's predictive plots."""

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the outcome of a fair replicate from each draw, of shape (draws, units)."""
        replicates = self.fair_replicates(draws, rng)
        return np.array([self.outcome(replicate) for replicate in replicates])

    @abstractmethod
    def as_study(self, record: R) -> Tables:
        """Return a simulated record as the tables of a study."""

    def new_study(self, x: np.ndarray, rng: np.random.Generator) -> Tables:
        """Simulate a whole study, with the same entries and effort."""
        return self.as_study(self.replicate(x, rng))

    @abstractmethod
    def pack(self, record: R) -> np.ndarray:
        """Return a record as one array for PyMC, with a first axis over the units."""

    @abstractmethod
    def unpack(self, array: np.ndarray) -> R:
        """Return the record that was packed into an array."""

    @abstractmethod
    def identity(self) -> DataIdentity:
        """Return the real observations, in a form that another model's can be compared with."""
