"""The tags that the crew finds on an animal: their number, or whether each side has one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from resight.engine.numbering import true_cells
from resight.model.build_context import BuildContext
from resight.model.descriptions.cures import add_terms, use_formula
from resight.model.descriptions.description import Description
from resight.model.descriptions.predictive_checks import Statistic
from resight.model.encounters.histories import Histories, previous_time
from resight.model.encounters.record import BLANK, Columns, Record
from resight.model.protocols.observations import Reading, ShownFactor
from resight.model.protocols.processes import UNKNOWN_LEVEL, Entry
from resight.parts.resighting_checks import cross_tabulate
from resight.parts.tags.tag_loss import TagLevels
from resight.study.consistency import check_tags, column
from resight.study.faults import Faults, unnumbered

# Whether each side has its tag, at each level of `SIDES`.
_PRESENT_BY_SIDE = {"left_tag": np.array([0, 1, 0, 1]), "right_tag": np.array([0, 0, 1, 1])}
_CODE_OF_WORD = {"lost": 0, "present": 1}
_TAG_AGES = [1, 3]  # seasons since marking, from which tags may be lost at another rate
_MAX_TAGS = 4


def records_tags(sightings: pd.DataFrame) -> bool:
    """Return whether any tag was counted or checked."""
    tag_columns = sightings.reindex(columns=["tags", *_PRESENT_BY_SIDE])
    return bool(tag_columns.notna().any(axis=None))


@dataclass(frozen=True)
class TagsSeen(Reading):
    """The columns `left_tag`, `right_tag` and `tags`, or those of them that a study has."""

    levels: TagLevels
    recorded: Columns

    @classmethod
    def make(cls, build: BuildContext) -> TagsSeen:
        """Make the part with levels by side if any side was checked, and otherwise by number."""
        sightings = build.study.sightings
        faults = Faults()
        check_tags(unnumbered(sightings, "sightings"), faults)
        faults.raise_any()

        sides = sightings.reindex(columns=list(_PRESENT_BY_SIDE)).dropna(axis=1, how="all")
        columns = {name: sides[name].map(_CODE_OF_WORD) for name in sides}
        counted = column(sightings, "tags")
        if columns:
            levels = TagLevels.by_side()
        else:
            most = pd.concat([counted, column(sightings, "tags_released")]).max()
            levels = TagLevels.by_number(int(max(most, 1)))
        if counted.notna().any():
            columns["tags"] = counted
        recorded = {name: build.occasions.as_grid(columns[name], BLANK) for name in columns}
        return cls(levels, recorded)

    def entry(self, build: BuildContext, is_retagged: np.ndarray) -> Entry:
        """Return the tags at entry.

        An animal that is marked at birth, or retagged at entry, has all the tags that its record
        allows. If any other's first record leaves doubt, the model explains the tags of all others.
        """
        occasions = build.occasions
        factor = self.levels.factor
        level_count = len(factor.levels)
        agrees = np.ones((occasions.animal_count, level_count), bool)
        for name, shown in self.shown_factors().items():
            first_record = self.recorded[name][occasions.entry][:, None]
            agrees &= (first_record == BLANK) | (first_record == shown.codes)
        fullest_level = level_count - 1 - agrees[:, ::-1].argmax(1)

        is_fully_tagged = occasions.marked_at_birth | is_retagged
        is_in_doubt = (agrees.sum(1) > 1) & ~is_fully_tagged
        if not is_in_doubt.any():
            return Entry(factor.name, fullest_level)
        shares = build.multinomial(
            "initial_tags", f"0 + {factor.name}", "entry", factor.name, factor.levels
        )
        return Entry(factor.name, np.where(is_fully_tagged, fullest_level, UNKNOWN_LEVEL), shares)

    def recorded_columns(self) -> Columns:
        """Return the columns for the tags."""
        return self.recorded

    def shown_factors(self) -> Mapping[str, ShownFactor]:
        """Say that each column shows one side's tag, or the number of tags."""
        shown = {}
        for name in self.recorded:
            codes = _PRESENT_BY_SIDE.get(name, self.levels.count)
            shown[name] = ShownFactor(self.levels.factor.name, codes)
        return shown

    def as_sightings(self, rows: Record) -> Mapping[str, ArrayLike]:
        """Return each side in words, and the number of tags as an integer."""
        words_then_blank = np.array([*_CODE_OF_WORD, None])
        columns: dict[str, ArrayLike] = {}
        for name in self.recorded:
            if name == "tags":
                columns[name] = pd.arrays.IntegerArray(rows[name], rows[name] == BLANK)
            else:
                columns[name] = words_then_blank[rows[name]]
        return columns

    def describe(self) -> Description:
        """Return the check of how tags are lost."""
        check = Statistic(
            label="Misfit of the tags borne",
            advice="Tags are lost in a pattern that the model misses.",
            measure=_tags_found,
            cures=[
                use_formula("tag_loss", "0 + tags:to_tags:C(since_marking > 0)"),
                *add_terms(["since_marking"], "tag_loss"),
                *add_terms(["two_tags"], "detection"),
            ],
        )
        return Description(checks={"tag_states": check})


def _tags_found(histories: Histories) -> np.ndarray:
    """Count the resightings, with a column for each number of tags found.

    The rows are split by the tags at the last count, the time since marking, and whether a season
    was skipped.
    """
    record = histories.record
    occasions = histories.occasions
    tags = record.get("tags", np.full(record.shape, BLANK))
    if "left_tag" in record and "right_tag" in record:
        both_checked = (record["left_tag"] != BLANK) & (record["right_tag"] != BLANK)
        tags = np.where(both_checked, record["left_tag"] + record["right_tag"], tags)

    is_counted = tags != BLANK
    animal, time = true_cells(occasions.searched & is_counted)
    last_time = previous_time(is_counted | occasions.entry)[animal, time]
    last_count = tags[animal, last_time] + 1  # which may have been a blank
    tag_age = np.searchsorted(_TAG_AGES, time - occasions.first_time[animal])
    skipped_a_season = time - last_time > 1
    row_shape = (_MAX_TAGS + 2, len(_TAG_AGES) + 1, 2)
    row = np.ravel_multi_index((last_count, tag_age, skipped_a_season), row_shape)
    return cross_tabulate(row, tags[animal, time], (math.prod(row_shape), _MAX_TAGS + 1))
