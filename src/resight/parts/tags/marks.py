"""The best mark that an animal bears, by which it can be told."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.model.protocols import Part

MARKS = ["brand", "tag", "chip", "none"]  # the easiest to read first


def is_marked(cells: pd.DataFrame) -> np.ndarray:
    """Which cells' animals can be told at all."""
    return (cells["mark"] != "none").to_numpy() if "mark" in cells else np.ones(len(cells), bool)


@dataclass(frozen=True)
class Marks(Part):
    """Adds the variables `mark` and `two_tags`.

    Unless an earlier part `follows_tags`, each animal keeps one tag.
    """

    follows_tags: bool

    def reads(self) -> Collection[str]:
        """The marks that are never lost."""
        return ["brand", "chip"]

    def annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """With the two variables."""
        tags = cells["tags"].array.codes if self.follows_tags else np.ones(len(cells))
        best = np.select(
            [cells["brand"] == 1, tags > 0, cells["chip"] == 1], [0, 1, 2], MARKS.index("none")
        )
        two_tags = (best == MARKS.index("tag")) & (tags > 1)
        return cells.assign(mark=pd.Categorical.from_codes(best, MARKS), two_tags=1.0 * two_tags)

    def possible(self, cells: pd.DataFrame) -> np.ndarray:
        """A second tag counts only where tags are the best mark."""
        if "mark" in cells and "two_tags" in cells:
            return ((cells["mark"] == "tag") | (cells["two_tags"] != 1)).to_numpy()
        return np.ones(len(cells), bool)
