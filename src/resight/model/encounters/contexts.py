"""The distinct circumstances in which rates must be computed, so that like animals share them.

A *context* is one combination of the variables that a model reads from a study, such as the season,
the age and the sex. It is what a regression calls a covariate pattern. The hidden state is no part
of it: a context and a state together make a cell.

Two variables depend on the history itself: whether the animal was seen last season, and whether it
is retagged now. Each occasion has a context for every *variant* of those, so that a simulated
history finds its rates too.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from resight.formula.rates.rate import distinct_cells
from resight.model.encounters.covariates import variable_values
from resight.model.encounters.occasions import Occasions
from resight.model.encounters.quadrature import Quadrature
from resight.model.encounters.record import RETAGGED, Columns, Record

RELEASED = "_released"  # a variable: the level of tags that a retagged animal leaves with, or −1


@dataclass(frozen=True)
class Contexts:
    """The contexts of a study.

    Attributes
    ----------
    table
        A row for each context. Each stands `node_count` times in turn, once for each node of the
        quadrature.
    variants : (seen before, retagged now, animals, seasons)
        Each occasion's context, not counting those repeats; or −1 where the animal is not followed.
    """

    table: pd.DataFrame
    variants: np.ndarray
    node_count: int

    @classmethod
    def from_occasions(
        cls,
        occasions: Occasions,
        names: Collection[str],
        record: Record,
        possible_releases: Sequence[np.ndarray],
        quadrature: Quadrature,
    ) -> Contexts:
        """Find the distinct values that some variables take over all occasions.

        `possible_releases` says, for each level of tags, where a retagging may give it.
        """
        animal, time = np.nonzero(occasions.followed)
        columns = {}
        for name in sorted({"season", *names}):
            values = variable_values(occasions, name, animal, time)
            if values is not None:
                columns[name] = values
        by_occasion = pd.DataFrame(columns)

        seen_variants: list[Columns] = [{}]
        if "seen_before" in names:
            seen_variants = _seen_before_variants(occasions, animal, time)
        tag_variants: list[Columns] = [{}]
        if RETAGGED in record:
            tag_variants = _retagging_variants(occasions, record, possible_releases, animal, time)
        tables = []
        for seen_variant, tag_variant in product(seen_variants, tag_variants):
            tables.append(by_occasion.assign(**tag_variant, **seen_variant))
        every_variant = pd.concat(tables, ignore_index=True)

        context, example_row = distinct_cells(every_variant, list(every_variant.columns))
        variant_counts = (len(seen_variants), len(tag_variants))
        variants = np.full(variant_counts + occasions.shape, -1, np.int32)
        variants[..., animal, time] = context.reshape(*variant_counts, -1)

        # One of its animals stands for each context, to be named if a covariate is missing.
        example_animal = animal[example_row % len(animal)]
        example_names = pd.Categorical(occasions.animals["animal"].array[example_animal])
        table = every_variant.iloc[example_row].assign(_animal=example_names)
        return cls(_at_each_node(table, quadrature), variants, len(quadrature))

    @property
    def time(self) -> np.ndarray:
        """The time of each context."""
        return self.table["season"].array.codes.astype(int)

    def at(
        self,
        record: Record,
        animal: np.ndarray,
        time: np.ndarray | int,
        node: np.ndarray | int = 0,
        row: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the contexts of some occasions, given when each animal was seen and retagged.

        Each animal's history stands in this `row` of the record, if not in its own.
        """
        seen_variants, tag_variants, _, season_count = self.variants.shape
        if seen_variants == tag_variants == 1:  # the usual case, in which a flat index is quicker
            context = self.variants.ravel()[animal * season_count + time]
            return context * self.node_count + node

        if row is None:
            row = animal
        seen_before = record["seen"][row, time - 1] if seen_variants > 1 else 0
        retagged = record[RETAGGED][row, time] if RETAGGED in record else 0
        context = self.variants[seen_before, retagged, animal, time]
        return context * self.node_count + node

    def __len__(self) -> int:
        return len(self.table)


def _at_each_node(table: pd.DataFrame, quadrature: Quadrature) -> pd.DataFrame:
    """Return each row of a table once for every node of a quadrature, with the node's columns."""
    rows = np.repeat(np.arange(len(table)), len(quadrature))
    deviates = {name: np.tile(quadrature.nodes[name], len(table)) for name in quadrature.nodes}
    return table.iloc[rows].reset_index(drop=True).assign(**deviates)


def _seen_before_variants(
    occasions: Occasions, animal: np.ndarray, time: np.ndarray
) -> list[Columns]:
    """Return `seen_before` for an animal that was missed last season, and for one that was seen."""
    has_a_past = ~occasions.opening[animal, time]
    if occasions.first_captures.from_arrival:
        was_just_marked = np.zeros(len(animal), bool)
    else:
        was_just_marked = occasions.entry[animal, time - 1] & (time > 0)
    if_missed = has_a_past & was_just_marked
    if_seen = has_a_past & (was_just_marked | occasions.surveyed[time - 1])
    return [{"seen_before": if_missed.astype(float)}, {"seen_before": if_seen.astype(float)}]


def _retagging_variants(
    occasions: Occasions,
    record: Record,
    possible_releases: Sequence[np.ndarray],
    animal: np.ndarray,
    time: np.ndarray,
) -> list[Columns]:
    """Return `RELEASED` for an animal that is left alone, and for one given each level of tags.

    At entry it is as it really was.
    """
    later_choices = [np.full(len(animal), -1)]
    for level, is_possible in enumerate(possible_releases):
        later_choices.append(np.where(is_possible[animal, time], level, -1))
    is_entry = occasions.entry[animal, time]
    at_entry = record[RETAGGED][animal, time] - 1
    return [{RELEASED: np.where(is_entry, at_entry, later)} for later in later_choices]
