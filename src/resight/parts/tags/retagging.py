"""New tags that the crew gives an animal in the hand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.model.build_context import BuildContext
from resight.model.encounters.record import RETAGGED, Record
from resight.model.protocols import Columns, Release
from resight.parts.tags.tag_loss import SIDES
from resight.parts.tags.tags_seen import TagsSeen
from resight.study.consistency import column


@dataclass(frozen=True)
class Retagging(Release):
    """`retagged` is the record's column, and `releases` says where a replicate may be given each
    level.
    """

    tags: TagsSeen
    retagged: np.ndarray
    releases: Sequence[np.ndarray]

    @classmethod
    def of(cls, build: BuildContext, tags: TagsSeen) -> Retagging | None:
        """None if no animal was retagged.

        A replicate may get any number of tags that the real crew gave.
        """
        released, count = column(build.study.sightings, "tags_released"), tags.levels.count
        if released.isna().all():
            return None
        level = _side_released(build.study.sightings) if tags.levels.sided else released
        retagged = build.occasions.grid(level, -1) + 1
        given = np.where(retagged > 0, count[retagged - 1], -1)
        releases = [np.full(retagged.shape, number in given) for number in count]
        # a fit of that format has parameters only for what did happen
        if build.settings.conventions == 1:
            most = np.maximum(
                np.maximum.accumulate(given, axis=1), count[tags.fullest_at_entry(build)][:, None]
            )
            releases = [
                anywhere & ((retagged == k + 1) | (most >= count[k]))
                for k, anywhere in enumerate(releases)
            ]
        return cls(tags, retagged, releases)

    def record(self) -> Columns:
        """Its one column."""
        return {RETAGGED: self.retagged}

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """As the number of tags at release."""
        count = self.tags.levels.count[rows[RETAGGED] - 1]
        return {"tags_released": pd.arrays.IntegerArray(count, rows[RETAGGED] == 0)}

    def offered(self) -> Sequence[np.ndarray]:
        """Where each level may be given."""
        return self.releases

    def decided_by(self) -> Sequence[str]:
        """The tags that were found."""
        return [*self.tags.recorded]


def _side_released(sightings: pd.DataFrame) -> pd.Series:
    """The level of `SIDES` after retagging.

    A lone tag is on the side where it is next seen, else on the left.
    """
    none, left, right, both = range(len(SIDES))
    present = sightings.reindex(columns=["left_tag", "right_tag"]).isin(["present"])
    lone = present["right_tag"].map({False: left, True: right}).where(present.sum(axis=1) == 1)
    next_lone = lone.groupby(sightings["animal"]).bfill().fillna(left)
    released = column(sightings, "tags_released")
    return released.map({0: none, 2: both}).mask(released == 1, next_lone)
