"""The parts for a study that counts its animals' tags."""

import numpy as np
import pandas as pd

from resight.families.resighting_parts import ResightingSettings
from resight.model.build_context import BuildContext
from resight.model.encounters.occasions import Occasions
from resight.model.protocols import Part
from resight.parts.tags.retagging import Retagging
from resight.parts.tags.tag_loss import TagLoss
from resight.parts.tags.tags_seen import TagsSeen
from resight.study.consistency import column


def tag_parts[S: ResightingSettings](build: BuildContext[S], independent: bool) -> list[Part]:
    """Return the parts that follow each animal's tags, which are lost independently or in any
    pattern.
    """
    seen = TagsSeen.of(build)
    loss = TagLoss.of(build, seen.levels, independent)
    retagging = Retagging.of(build, seen)
    entry = build.occasions.entry
    if retagging is None:
        return [loss, seen.entry(build, retagged=np.zeros(len(entry), bool)), seen]
    return [loss, seen.entry(build, retagged=retagging.retagged[entry] > 0), seen, retagging]


def has_permanent_mark(occasions: Occasions) -> np.ndarray:
    """Return which animals have a brand or a chip from the time of their marking."""
    everyone = np.arange(len(occasions.names))
    return occasions.bears("brand", everyone, occasions.first) | occasions.bears(
        "chip", everyone, occasions.first
    )


def loses_marks(occasions: Occasions) -> bool:
    """Whether the sightings show tags being lost, while some animals have no other mark."""
    sightings = occasions.study.sightings.sort_values("season")
    side_lost = sightings.reindex(columns=["left_tag", "right_tag"]).isin(["lost"]).any(axis=None)
    found = column(sightings, "tags")
    released = column(sightings, "tags_released").fillna(found)
    most_before = _most_before(released, sightings["animal"])
    fewer = ((found < most_before) | (found == 0)).any()
    return bool(side_lost or fewer) and not has_permanent_mark(occasions).all()


def _most_before(tags: pd.Series, animal: pd.Series) -> pd.Series:
    """Return the most tags that each row's animal had in any earlier row."""
    return tags.fillna(0).groupby(animal).cummax().groupby(animal).shift()
