"""What was observed of each animal in each season, real or simulated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

BLANK = -1  # in a column that shows a factor of the state: nothing was written down
# a column that holds 0, or 1 more than the level with which an animal is released
RETAGGED = "retagged"
# a column that holds 1 in the season by which a reported death had come, and `BLANK` if it may have
DIED = "died"
CAUSE = "cause"  # beside that 1, the place of its cause; or `BLANK`
LOST = "lost"  # where first captures are modelled, a column that holds 1 at a loss on capture


@dataclass(frozen=True, eq=False)
class Record(Mapping[str, np.ndarray]):
    """Columns by name, all of one shape: (animals, seasons), or flat for some chosen occasions.

    Every record has `seen`, which is 1 or 0. The parts of a model add the other columns.
    """

    columns: Mapping[str, np.ndarray]

    @property
    def seen(self) -> np.ndarray:
        """Where the animal was seen, its entry included."""
        return self.columns["seen"] == 1

    @property
    def first_seen(self) -> np.ndarray:
        """The place in the seasons of each animal's first sighting."""
        return self.seen.argmax(1)

    @property
    def last_seen(self) -> np.ndarray:
        """The place in the seasons of each animal's last sighting."""
        return self.seen.shape[1] - 1 - self.seen[:, ::-1].argmax(1)

    @property
    def found_dead(self) -> np.ndarray:
        """Where a death is first known. The animal's history ends there."""
        return self._marked(DIED)

    @property
    def lost(self) -> np.ndarray:
        """Where an animal is lost on capture, if the record says so. Its history ends there too."""
        return self._marked(LOST)

    def _marked(self, name: str) -> np.ndarray:
        return (
            self.columns[name] == 1
            if name in self.columns
            else np.zeros(self.columns["seen"].shape, bool)
        )

    def at(self, *index: np.ndarray | slice) -> Record:
        """Every column, indexed alike."""
        return Record({name: column[index] for name, column in self.columns.items()})

    def on(self, i: np.ndarray, t: np.ndarray | int) -> Record:
        """The occasions of animals `i` in seasons `t`, as `at` gives them but more quickly."""
        flat = i * self.columns["seen"].shape[1] + t
        return Record({name: column.take(flat) for name, column in self.columns.items()})

    def copy(self) -> Record:
        """A record whose cells may be changed."""
        return Record({name: column.copy() for name, column in self.columns.items()})

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)


def put(column: np.ndarray, where: tuple[np.ndarray, np.ndarray | int], values: ArrayLike) -> None:
    """Assign to some cells of a column. NumPy alone would cut fractions off without a word."""
    values = np.asarray(values)
    if column.dtype.kind == "i" and values.dtype.kind == "f" and (values % 1 != 0).any():
        raise ValueError(
            "A column of whole numbers cannot hold fractions. Lay it out with grid(values, 0.0)."
        )
    column[where] = values
