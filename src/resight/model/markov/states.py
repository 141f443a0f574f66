"""The hidden states of a model: every combination of its factors' levels, and then the dead."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul

import numpy as np
import pandas as pd

from resight.engine.expression import Array
from resight.engine.tape import Operand
from resight.errors import InputError
from resight.model.protocols.processes import Factor

MAX_STATES = 400


@dataclass(frozen=True)
class States:
    """The states in their order: the living, any state of waiting to arrive, and the dead.

    Attributes
    ----------
    codes
        Each factor's level in each living state.
    living, waiting, dead
        The number of each kind of state. `waiting` is 1 where histories run from arrival, and
        otherwise 0. The last dead state is for the deaths that are never reported.
    """

    factors: Mapping[str, Factor]
    codes: Mapping[str, np.ndarray]
    living: int
    waiting: int
    dead: int

    @classmethod
    def from_factors(cls, factors: Sequence[Factor], dead: int = 0, waiting: int = 0) -> States:
        """Return the states that some factors make together."""
        level_counts = [len(factor.levels) for factor in factors]
        living = math.prod(level_counts)
        if living > MAX_STATES:
            sizes = [f"{len(f.levels)} of {f.name}" for f in factors if len(f.levels) > 1]
            raise InputError(
                f"The model has {living:,} states, and the limit is {MAX_STATES}: its levels are "
                f"{' × '.join(sizes)}. Merge some levels, or leave out a factor."
            )
        by_name = {factor.name: factor for factor in factors}
        codes = np.indices(level_counts).reshape(len(factors), living)
        return cls(by_name, dict(zip(by_name, codes, strict=True)), living, waiting, dead)

    @property
    def size(self) -> int:
        """The number of states of all kinds."""
        return self.living + self.waiting + self.dead

    @property
    def first_dead(self) -> int:
        """The index of the first dead state."""
        return self.living + self.waiting

    @cached_property
    def in_sight(self) -> np.ndarray:
        """A mask over all the states, of those in which an animal can be seen."""
        in_sight = np.arange(self.size) < self.living
        for name, factor in self.factors.items():
            level_is_hidden = np.isin(factor.levels, factor.out_of_sight)
            in_sight[: self.living] &= ~level_is_hidden[self.codes[name]]
        return in_sight

    @property
    def living_in_sight(self) -> np.ndarray:
        """A mask over the living states, of those in which an animal can be seen."""
        return self.in_sight[: self.living]

    @cached_property
    def in_population(self) -> np.ndarray:
        """A mask over the living states, of those in which an animal has not left for good."""
        in_population = np.ones(self.living, bool)
        for name, factor in self.factors.items():
            level_is_gone = np.isin(factor.levels, factor.gone)
            in_population &= ~level_is_gone[self.codes[name]]
        return in_population

    def variables(self, state: np.ndarray) -> dict[str, pd.Categorical]:
        """Return each factor's level in some living states, as cells hold it."""
        variables = {}
        for name, factor in self.factors.items():
            variables[name] = factor.variable(self.codes[name][state])
        return variables

    def joint_probabilities(self, by_factor: Mapping[str, Array], scale: Operand) -> Array:
        """Return `scale` times the chance of each living state, of shape (cases, living).

        `by_factor` holds each factor's independent chances, of shape (cases, levels).
        """
        by_state = [by_factor[name][:, codes] for name, codes in self.codes.items()]
        # The scale comes last, since it is likeliest to be each animal's own and to spoil sharing.
        return reduce(mul, by_state) * scale
