"""The parts for a study that counts its animals' tags."""

import numpy as np
import pandas as pd

from resight.data.consistency import column
from resight.families.resighting import ResightingSettings
from resight.likelihood.occasions import Occasions
from resight.likelihood.protocols import Part
from resight.likelihood.scope import Scope
from resight.parts.retagging import Retagging
from resight.parts.tag_loss import TagLoss
from resight.parts.tags_seen import TagsSeen


def tag_parts[S: ResightingSettings](scope: Scope[S], independent: bool) -> list[Part]:
    """Return the parts that follow each animal's tags, which are lost independently or in any pattern."""
    seen = TagsSeen.of(scope)
    loss = TagLoss.of(scope, seen.levels, independent)
    retagging = Retagging.of(scope, seen)
    entry = scope.occasions.entry
    if retagging is None:
        return [loss, seen.entry(scope, retagged=np.zeros(len(entry), bool)), seen]
    return [loss, seen.entry(scope, retagged=retagging.retagged[entry] > 0), seen, retagging]


def has_permanent_mark(occasions: Occasions) -> np.ndarray:
    """Return which animals have a brand or a chip from the time of their marking."""
    everyone = np.arange(len(occasions.names))
    return occasions.bears("brand", everyone, occasions.first) | occasions.bears("chip", everyone, occasions.first)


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
