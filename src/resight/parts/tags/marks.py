"""The best mark that an animal bears, by which it can be told from others."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.model.protocols.part import Part

MARKS = ["brand", "tag", "chip", "none"]  # the easiest to read stands first


def is_marked(cells: pd.DataFrame) -> np.ndarray:
    """Return which cells' animals bear any mark."""
    if "mark" not in cells:
        return np.ones(len(cells), bool)
    return (cells["mark"] != "none").to_numpy()


@dataclass(frozen=True)
class Marks(Part):
    """A part that adds the variables `mark` and `two_tags`.

    Unless an earlier part `follows_tags`, each animal keeps one tag.
    """

    follows_tags: bool

    def variables_read(self) -> Collection[str]:
        """Return the marks that are never lost."""
        return ["brand", "chip"]

    def add_variables(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """Return the cells with `mark` and `two_tags`."""
        tag_count = cells["tags"].array.codes if self.follows_tags else np.ones(len(cells))
        bears = [cells["brand"] == 1, tag_count > 0, cells["chip"] == 1]
        best = np.select(bears, range(len(bears)), default=MARKS.index("none"))
        has_two_tags = (best == MARKS.index("tag")) & (tag_count > 1)
        mark = pd.Categorical.from_codes(best, MARKS)
        return cells.assign(mark=mark, two_tags=has_two_tags.astype(float))

    def can_occur(self, cells: pd.DataFrame) -> np.ndarray:
        """Return the cells that have a second tag only where tags are the best mark."""
        if "mark" not in cells or "two_tags" not in cells:
            return np.ones(len(cells), bool)
        can_occur = (cells["mark"] == "tag") | (cells["two_tags"] != 1)
        return can_occur.to_numpy()
