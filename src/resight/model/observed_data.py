"""What every likelihood can do with its data, whether those are histories or counts."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from resight.engine.tape import Expr
from resight.study.tables import Tables


class Identity(NamedTuple):
    """What a likelihood is a probability of. Fits can be ranked only if theirs are equal."""

    outline: Mapping[str, ArrayLike]  # each under a name that completes "their … differ"
    columns: Mapping[str, np.ndarray]


class Data[R](Protocol):
    """Observations of type R, which fall into independent units.

    `x` is one vector of parameters.
    """

    unit: ClassVar[str]  # what the log-likelihood is a sum over
    outcome_name: ClassVar[str]

    @property
    def units(self) -> list[str]:
        """A name for each unit."""

    @property
    def record(self) -> R:
        """The real observations."""

    @property
    def sample_size(self) -> int:
        """For AICc."""
        return len(self.units)

    def terms(self, record: R) -> Expr:
        """Each unit's log-likelihood for any observations, as a function of the parameters."""

    def log_likelihood(self, x: np.ndarray, record: R) -> np.ndarray:
        """The same on numbers, which is quicker for a record that is used once."""

    def replicate(self, x: np.ndarray, rng: np.random.Generator) -> R:
        """Simulated observations."""

    def fair_replicate(self, x: np.ndarray, rng: np.random.Generator) -> R:
        """A replicate that keeps all that the model conditions on, to be set beside the real data."""
        return self.replicate(x, rng)

    def fair_replicates(self, draws: np.ndarray, rng: np.random.Generator) -> Iterator[R]:
        """One from each of these vectors of parameters."""
        return (self.fair_replicate(x, rng) for x in draws)

    def outcome(self, record: R) -> np.ndarray:
        """One number for each unit, for ArviZ's predictive plots."""

    def outcomes(self, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The outcome of a fair replicate from each draw, as (draws, units)."""
        return np.array([self.outcome(replicate) for replicate in self.fair_replicates(draws, rng)])

    def as_study(self, record: R) -> Tables:
        """Simulated observations as a study."""

    def new_study(self, x: np.ndarray, rng: np.random.Generator) -> Tables:
        """Simulate a whole study, with the same entries and effort."""
        return self.as_study(self.replicate(x, rng))

    def pack(self, record: R) -> np.ndarray:
        """Observations as one array, with a first axis over the units."""

    def unpack(self, array: np.ndarray) -> R:
        """The inverse of `pack`."""

    def identity(self) -> Identity:
        """The real observations, in a form that another model's can be compared with."""
