"""The brands and chips that a simulated crew gives to animals that it catches after their entry.

The likelihood takes the season of each new mark as given. A simulation must draw it, and then go on
with the rates of a marked animal. So it has a set of matrices for each combination of marks, and
moves an animal from one set to another.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from resight.errors import InputError
from resight.model.encounters.occasions import Occasions
from resight.model.markov.matrices import Matrices
from resight.model.markov.structure import Structure


def given_column(mark: str) -> str:
    """Return the column of a simulated record that holds 1 where an animal is given a mark."""
    return f"given {mark}"


def structures_by_marks(structure: Structure, marks: Sequence[str]) -> list[Structure]:
    """Return a structure for each combination of some marks, as if every animal bore just those."""
    structures = []
    for is_borne in product([0.0, 1.0], repeat=len(marks)):
        table = structure.contexts.table.assign(**dict(zip(marks, is_borne, strict=True)))
        contexts = replace(structure.contexts, table=table)
        structures.append(replace(structure, contexts=contexts))
    return structures


@dataclass(frozen=True)
class NewMarks:
    """The marks of the animals in one simulation. Its arrays change as the simulation goes along.

    Attributes
    ----------
    chances, given : by mark, (animals, seasons)
        The chance that a resighted animal without the mark gets it; and 1 where one has got it.
    bearing : by mark, (animals,)
        A mask of the animals that have it by now.
    has_no_rate : (contexts × sets,)
        A mask of the rows of the interleaved matrices for which the model has no parameters.
    """

    chances: Mapping[str, np.ndarray]
    given: Mapping[str, np.ndarray]
    bearing: Mapping[str, np.ndarray]
    has_no_rate: np.ndarray

    @classmethod
    def at_entry(
        cls, occasions: Occasions, chances: Mapping[str, np.ndarray], matrices: Matrices[np.ndarray]
    ) -> NewMarks:
        """Start each animal with the marks that it really entered with."""
        given = {mark: np.zeros(occasions.shape, int) for mark in chances}
        bearing = {mark: occasions.has_mark[mark][occasions.entry] for mark in chances}
        has_no_rate = np.isnan(matrices.transitions).any((1, 2))
        for values in matrices.observation_arrays:
            by_context = values.reshape(len(values), -1)
            has_no_rate[: len(values)] |= np.isnan(by_context).any(1)
        return cls(chances, given, bearing, has_no_rate)

    @property
    def matrix_set(self) -> np.ndarray:
        """The set of matrices of each animal, in the order of `structures_by_marks`."""
        digits = [bears.astype(int) for bears in self.bearing.values()]
        return np.ravel_multi_index(digits, [2] * len(digits))

    def give(self, resighted: np.ndarray, time: int, rng: np.random.Generator) -> None:
        """Draw which of the animals that are resighted in a season get each mark."""
        for mark, chance in self.chances.items():
            lacking = resighted[~self.bearing[mark][resighted]]
            marked = lacking[rng.random(len(lacking)) < chance[lacking, time]]
            self.given[mark][marked, time] = 1
            self.bearing[mark][marked] = True

    def refuse_without_rate(self, matrix_rows: np.ndarray) -> None:
        """Refuse to go on if the simulation needs any row of the matrices that has no value."""
        if self.has_no_rate[matrix_rows].any():
            raise InputError(
                "A simulated animal has a brand or a chip, or lacks one, where no real animal like "
                "it does. The model has no rate for it. Use formulas in which the marks are not "
                "crossed with other terms."
            )
