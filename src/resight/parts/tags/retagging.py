"""Retagging: the new tags that the crew gives an animal in the hand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.model.build_context import BuildContext
from resight.model.encounters.record import RETAGGED, Columns, Record
from resight.model.protocols.observations import Release
from resight.parts.tags.tag_loss import SIDES
from resight.parts.tags.tags_seen import TagsSeen
from resight.study.consistency import column


@dataclass(frozen=True)
class Retagging(Release):
    """The real retaggings, in the record's column `retagged`.

    A replicate may give an animal any number of tags that the real crew gave to any.
    """

    tags: TagsSeen
    retagged: np.ndarray

    @classmethod
    def make(cls, build: BuildContext, tags: TagsSeen) -> Retagging | None:
        """Make the part, or return None if no animal was retagged."""
        sightings = build.study.sightings
        level = column(sightings, "tags_released")
        if level.isna().all():
            return None
        if tags.levels.are_sided:
            level = _side_released(sightings)
        return cls(tags, build.occasions.as_grid(level, -1) + 1)

    def recorded_columns(self) -> Columns:
        """Return the column `RETAGGED`."""
        return {RETAGGED: self.retagged}

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """Return the number of tags at each release, which is empty if none was added."""
        count = self.tags.levels.count[rows[RETAGGED] - 1]
        return {"tags_released": pd.arrays.IntegerArray(count, rows[RETAGGED] == 0)}

    def possible_releases(self) -> Sequence[np.ndarray]:
        """Return, for each level, a mask that is true everywhere if the crew gave so many tags."""
        return self._releases

    def deciding_columns(self) -> Sequence[str]:
        """Return the columns for the tags that were found."""
        return list(self.tags.recorded)

    @cached_property
    def _releases(self) -> list[np.ndarray]:
        count_at_level = self.tags.levels.count
        counts_given = count_at_level[self.retagged[self.retagged > 0] - 1]
        return [np.full(self.retagged.shape, count in counts_given) for count in count_at_level]


def _side_released(sightings: pd.DataFrame) -> pd.Series:
    """Return the level of `SIDES` after each retagging.

    A lone tag is on the side where one is next seen, or else on the left.
    """
    none, left, right, both = range(len(SIDES))
    is_present = sightings.reindex(columns=["left_tag", "right_tag"]).isin(["present"])
    has_one_tag = is_present.sum(axis=1) == 1
    lone_side = is_present["right_tag"].map({False: left, True: right}).where(has_one_tag)
    next_lone_side = lone_side.groupby(sightings["animal"]).bfill().fillna(left)
    released = column(sightings, "tags_released")
    return released.map({0: none, 2: both}).mask(released == 1, next_lone_side)
