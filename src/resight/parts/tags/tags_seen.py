"""The tags that the crew finds on an animal: their number, or whether each side has one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.numbering import true_cells
from resight.model.build_context import BuildContext
from resight.model.cures import add_terms, use_formula
from resight.model.description import Description, Statistic
from resight.model.encounters.histories import Histories, previous_season
from resight.model.encounters.record import BLANK, Record
from resight.model.protocols import Columns, Entry, Reading, Shown
from resight.parts.resighting_checks import tally
from resight.parts.tags.tag_loss import TagLevels
from resight.study.consistency import check_tags, column
from resight.study.faults import Faults, unnumbered

# at each level of SIDES
_PRESENT = {"left_tag": np.array([0, 1, 0, 1]), "right_tag": np.array([0, 0, 1, 1])}
_WORDS = ["lost", "present"]
_ERAS = [1, 3]  # seasons since marking, after which tags may be lost at another rate
_MOST_TAGS = 4


def records_tags(sightings: pd.DataFrame) -> bool:
    """Whether any tag was counted or checked."""
    return bool(sightings.reindex(columns=["tags", *_PRESENT]).notna().any(axis=None))


@dataclass(frozen=True)
class TagsSeen(Reading):
    """`recorded` holds those of `left_tag`, `right_tag` and `tags` that the study has, as (animals,
    seasons).
    """

    levels: TagLevels
    recorded: Columns

    @classmethod
    def of(cls, build: BuildContext) -> TagsSeen:
        """By side if any side was checked, and else by number."""
        sightings, faults = build.study.sightings, Faults()
        check_tags(unnumbered(sightings, "sightings"), faults)
        faults.raise_any()
        sides = sightings.reindex(columns=[*_PRESENT]).dropna(axis=1, how="all")
        found = {
            name: sides[name].map({word: k for k, word in enumerate(_WORDS)}) for name in sides
        }
        counted, released = column(sightings, "tags"), column(sightings, "tags_released")
        levels = (
            TagLevels.by_side()
            if found
            else TagLevels.by_number(int(max(pd.concat([counted, released]).max(), 1)))
        )
        if counted.notna().any():
            found["tags"] = counted
        return cls(
            levels, {name: build.occasions.grid(values, BLANK) for name, values in found.items()}
        )

    def _agreeing(self, build: BuildContext) -> np.ndarray:
        """The levels that agree with each animal's first record, as (animals, levels)."""
        agrees = np.ones((len(build.occasions.names), len(self.levels.count)), bool)
        for name, shown in self.shows().items():
            first = self.recorded[name][build.occasions.entry][:, None]
            agrees &= (first == BLANK) | (first == shown.codes)
        return agrees

    def fullest_at_entry(self, build: BuildContext) -> np.ndarray:
        """The level with the most tags that each animal's first record allows."""
        return len(self.levels.count) - 1 - self._agreeing(build)[:, ::-1].argmax(1)

    def entry(self, build: BuildContext, retagged: np.ndarray) -> Entry:
        """An animal marked at birth, or `retagged` at entry, has all the tags that its record
        allows.

        If any other's first record leaves its tags in doubt, the model explains the tags of all the
        others.
        """
        factor, fullest = self.levels.factor, self.fullest_at_entry(build)
        given = build.occasions.newborn | retagged
        if not ((self._agreeing(build).sum(1) > 1) & ~given).any():
            return Entry(factor.name, fullest)
        chances = build.choice(
            "initial_tags", f"0 + {factor.name}", "entry", factor.name, factor.levels
        )
        return Entry(factor.name, np.where(given, fullest, BLANK), chances)

    def record(self) -> Columns:
        """Its columns."""
        return self.recorded

    def shows(self) -> Mapping[str, Shown]:
        """A side's tag, or the number of them."""
        return {
            name: Shown(self.levels.factor.name, _PRESENT.get(name, self.levels.count))
            for name in self.recorded
        }

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """Sides in words, and the number as a whole one."""
        found = {
            name: np.array([*_WORDS, None])[rows[name]]
            for name in _PRESENT
            if name in self.recorded
        }
        if "tags" in self.recorded:
            found["tags"] = pd.arrays.IntegerArray(rows["tags"], rows["tags"] == BLANK)
        return found

    def describe(self) -> Description:
        """The check of how tags are lost."""
        advice = "Tags are lost in a pattern that the model misses."
        cures = [
            use_formula("tag_loss", "0 + tags:to_tags:C(since_marking > 0)"),
            *add_terms(["since_marking"], "tag_loss"),
            *add_terms(["two_tags"], "detection"),
        ]
        return Description(
            checks={"tag_states": Statistic("Misfit of the tags borne", advice, _tags_found, cures)}
        )


def _tags_found(histories: Histories) -> np.ndarray:
    """The tags counted: by those at the last count, the time since marking, and whether a season
    was skipped.
    """
    record, occasions = histories.record, histories.occasions
    tags = record.get("tags", np.full_like(record["seen"], BLANK))
    if "left_tag" in record and "right_tag" in record:
        both_checked = (record["left_tag"] != BLANK) & (record["right_tag"] != BLANK)
        tags = np.where(both_checked, record["left_tag"] + record["right_tag"], tags)
    i, t = true_cells(occasions.watched & (tags != BLANK))
    before = previous_season((tags != BLANK) | occasions.entry)[i, t]
    kinds = (_MOST_TAGS + 2, len(_ERAS) + 1, 2)  # the last count may have been a blank
    row = np.ravel_multi_index(
        (tags[i, before] + 1, np.searchsorted(_ERAS, t - occasions.first[i]), t - before > 1), kinds
    )
    return tally(row, tags[i, t], (int(np.prod(kinds)), _MOST_TAGS + 1))
