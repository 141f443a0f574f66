"""The parts for a study that counts its animals' tags, and whether a study needs them."""

import numpy as np

from resight.model.build_context import BuildContext
from resight.model.encounters.occasions import Occasions
from resight.model.protocols.part import Part
from resight.parts.tags.retagging import Retagging
from resight.parts.tags.tag_loss import TagLoss
from resight.parts.tags.tags_seen import TagsSeen
from resight.study.consistency import column


def tag_parts(build: BuildContext, independent: bool) -> list[Part]:
    """Return the parts that follow tags, which are lost independently or else in any pattern."""
    occasions = build.occasions
    tags_seen = TagsSeen.make(build)
    loss = TagLoss.make(build, tags_seen.levels, independent)
    retagging = Retagging.make(build, tags_seen)
    if retagging is None:
        entry = tags_seen.entry(build, is_retagged=np.zeros(occasions.animal_count, bool))
        return [loss, entry, tags_seen]
    entry = tags_seen.entry(build, is_retagged=retagging.retagged[occasions.entry] > 0)
    return [loss, entry, tags_seen, retagging]


def has_permanent_mark(occasions: Occasions) -> np.ndarray:
    """Return which animals have a brand or a chip from the time of their marking."""
    has_either = occasions.has_mark["brand"] | occasions.has_mark["chip"]
    return has_either[occasions.entry]


def loses_marks(occasions: Occasions) -> bool:
    """Return whether the sightings show tags being lost, while some animals have no other mark."""
    if has_permanent_mark(occasions).all():
        return False
    sightings = occasions.study.sightings.sort_values("season")
    sides = sightings.reindex(columns=["left_tag", "right_tag"])
    if sides.isin(["lost"]).any(axis=None):
        return True
    animal = sightings["animal"]
    found = column(sightings, "tags")
    released = column(sightings, "tags_released").fillna(found).fillna(0)
    most_so_far = released.groupby(animal).cummax()
    most_before = most_so_far.groupby(animal).shift()
    return bool((found < most_before).any() or (found == 0).any())
