"""Brands and chips that a simulated crew gives to animals that it catches after their entry.

The likelihood takes the season of each new mark as given. A simulation must draw it, and then go on
with the rates of a marked animal. So it has a set of matrices for each combination of marks, and
moves an animal from set to set.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from resight.errors import InputError
from resight.model.encounters.occasions import Occasions
from resight.model.markov.matrices import Matrices
from resight.model.markov.structure import Structure

NO_RATE = (
    "A simulated animal has a brand or a chip, or lacks one, where no real animal like it does. "
    "The model has no rate for it. Use formulas in which the marks are not crossed with other "
    "terms."
)


def given_column(mark: str) -> str:
    """Return the name of the column of a simulated record that holds 1 where an animal is given
    this mark.
    """
    return f"given {mark}"


def by_marks(structure: Structure, marks: Sequence[str]) -> list[Structure]:
    """Return the structure once for each combination of these marks, as if every animal bore just
    those of them.
    """
    found = []
    for borne in product([0.0, 1.0], repeat=len(marks)):
        table = structure.contexts.table.assign(**dict(zip(marks, borne, strict=True)))
        roles = deepcopy(structure.roles)  # since a rate remembers the cells that it is called on
        found.append(
            replace(structure, roles=roles, contexts=replace(structure.contexts, table=table))
        )
    return found


@dataclass(frozen=True)
class NewMarks:
    """The marks of the animals in one simulation, as it goes along.

    Attributes
    ----------
    chances, given : by mark, (animals, seasons)
        The chance that a resighted animal without the mark gets it; and 1 where one has got it.
    bearing : by mark, (animals,)
        Who has it by now.
    no_rate : (contexts × sets,)
        The rows of the interleaved matrices that the model has no parameters for.
    """

    chances: Mapping[str, np.ndarray]
    given: Mapping[str, np.ndarray]
    bearing: Mapping[str, np.ndarray]
    no_rate: np.ndarray

    @classmethod
    def at_entry(
        cls, occasions: Occasions, chances: Mapping[str, np.ndarray], matrices: Matrices[np.ndarray]
    ) -> NewMarks:
        """Start each animal with the marks that it really entered with."""
        everyone = np.arange(len(occasions.names))
        given = {mark: np.zeros(occasions.active.shape, int) for mark in chances}
        bearing = {mark: occasions.bears(mark, everyone, occasions.first) for mark in chances}
        no_rate = np.isnan(matrices.transitions).any((1, 2))
        for values in matrices.observing:
            no_rate[: len(values)] |= np.isnan(values).reshape(len(values), -1).any(1)
        return cls(chances, given, bearing, no_rate)

    @property
    def own_set(self) -> np.ndarray:
        """Each animal's set of matrices, in the order of `by_marks`."""
        return np.ravel_multi_index(
            [1 * borne for borne in self.bearing.values()], [2] * len(self.bearing)
        )

    def give(self, resighted: np.ndarray, t: int, rng: np.random.Generator) -> None:
        """Draw which of the animals that are `resighted` in season `t` get each mark."""
        for mark, chance in self.chances.items():
            lacking = resighted[~self.bearing[mark][resighted]]
            marked = lacking[rng.random(len(lacking)) < chance[lacking, t]]
            self.given[mark][marked, t] = 1
            self.bearing[mark][marked] = True

    def refuse_without_rate(self, rows: np.ndarray) -> None:
        """Refuse to go on if the simulation needs any of these `rows` of the matrices that has no
        value.
        """
        if self.no_rate[rows].any():
            raise InputError(NO_RATE)
