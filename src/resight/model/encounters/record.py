"""The record of what was observed of each animal in each season, whether real or simulated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

BLANK = -1  # in a column that shows a factor of the state: nothing was written down

# Besides `seen`, three columns bear on how a history runs. A record need not have them.
RETAGGED = "retagged"  # 0, or 1 more than the level of tags with which an animal is released
LOST = "lost"  # 1 at a loss on capture, in a model that explains first captures
DIED = "died"  # 1 in the season by which an animal is known to be dead, and `BLANK` if it may be

type Columns = dict[str, np.ndarray]  # some columns of a record


@dataclass(frozen=True, eq=False)
class Record(Mapping[str, np.ndarray]):
    """Columns by name, all of one shape: (animals, seasons), or flat for some chosen occasions.

    Every record has `seen`, which is 1 or 0. The parts of a model add the other columns.
    """

    columns: Mapping[str, np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of every column."""
        return self.columns["seen"].shape

    @property
    def seen(self) -> np.ndarray:
        """A mask of where an animal was seen, its entry included."""
        return self.columns["seen"] == 1

    @property
    def first_seen(self) -> np.ndarray:
        """The time of each animal's first sighting."""
        return self.seen.argmax(1)

    @property
    def last_seen(self) -> np.ndarray:
        """The time of each animal's last sighting."""
        seasons_from_end = self.seen[:, ::-1].argmax(1)
        return self.shape[1] - 1 - seasons_from_end

    @property
    def known_dead(self) -> np.ndarray:
        """A mask of where an animal is first known to be dead. Its history ends there."""
        return self._is_one(DIED)

    @property
    def lost(self) -> np.ndarray:
        """A mask of where the record has an animal lost on capture. Its history ends there."""
        return self._is_one(LOST)

    def at(self, *index: np.ndarray | slice) -> Record:
        """Return the record with every column indexed alike."""
        return Record({name: column[index] for name, column in self.columns.items()})

    def on_occasions(self, animal: np.ndarray, time: np.ndarray | int) -> Record:
        """Return the flat record of some occasions. It equals `at`, and is quicker."""
        flat_index = animal * self.shape[1] + time
        return Record({name: column.take(flat_index) for name, column in self.columns.items()})

    def _is_one(self, name: str) -> np.ndarray:
        if name not in self.columns:
            return np.zeros(self.shape, bool)
        return self.columns[name] == 1

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


def assign_cells(
    column: np.ndarray, where: tuple[np.ndarray, np.ndarray | int], values: ArrayLike
) -> None:
    """Assign to some cells of a column. NumPy alone would cut fractions off without a word."""
    values = np.asarray(values)
    has_fractions = values.dtype.kind == "f" and (values % 1 != 0).any()
    if column.dtype.kind == "i" and has_fractions:
        raise ValueError(
            "A column of whole numbers cannot hold fractions. Lay it out with as_grid(values, 0.0)."
        )
    column[where] = values
