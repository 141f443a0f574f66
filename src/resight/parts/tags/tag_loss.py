"""Tag loss: the tags as a factor of the state, by their number or by the side that bears them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import comb

from resight.engine.expression import (
    Array,
    at_least,
    concatenate,
    exp,
    log,
    rows_where,
    stack,
    where,
    xlog,
)
from resight.errors import InputError
from resight.formula.links.link import power_of_years
from resight.formula.priors.prior import Theta
from resight.formula.rates.multinomial import MultinomialRate
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.encounters.contexts import RELEASED
from resight.model.protocols.processes import Factor, Process

SIDES = ["none", "left", "right", "both"]

_QUADRATURE_POINTS = 12
_LEAST_SHARE = 1e-6  # of the yearly chance of losing both tags, that any interval keeps
_JOINT_INFO = RateInfo(
    title="Probability",
    noun="the chance of tag loss",
    prominence=Prominence.SUPPORTING,
    if_confounded="With no brands or chips, set independent_tags = true.",
)
_INDEPENDENT_INFO = RateInfo(
    title="Loss of one tag", noun="the chance of losing each tag", prominence=Prominence.SUPPORTING
)


@dataclass(frozen=True)
class TagLevels:
    """The factor for the tags borne, and the `count` of tags at each of its levels."""

    factor: Factor
    count: np.ndarray

    @classmethod
    def by_number(cls, most: int) -> TagLevels:
        """Return the levels from no tags to `most`."""
        count = np.arange(most + 1)
        return cls(Factor("tags", count.tolist(), is_marks=True), count)

    @classmethod
    def by_side(cls) -> TagLevels:
        """Return the levels of a left tag and a right one."""
        return cls(Factor("side", SIDES, is_marks=True), np.array([0, 1, 1, 2]))

    @property
    def are_sided(self) -> bool:
        """Whether the two tags are told apart."""
        return self.factor.name == "side"

    @property
    def numbers(self) -> np.ndarray:
        """The numbers of tags that an animal can bear."""
        return np.arange(self.count[-1] + 1)


@dataclass(frozen=True)
class TagLoss(Process):
    """The loss of tags from one season to the next.

    Attributes
    ----------
    loss
        A multinomial of how many tags are left after a year; or else each tag's yearly chance of
        being lost, independently.
    left_lost
        The chance that it is the left, when one of two is lost. Without it the sides are alike.
    intervals : (seasons,)
        The years over which tags are lost after each season.
    """

    levels: TagLevels
    loss: Rate
    left_lost: Rate | None
    intervals: np.ndarray

    @classmethod
    def make(cls, build: BuildContext, levels: TagLevels, independent: bool) -> TagLoss:
        """Make the part for tags that are lost independently, or else in any pattern."""
        by_tags = build.with_variables(["tags", levels.factor.name])
        loss: Rate
        if independent:
            loss = by_tags.rate(
                "tag_loss", "1", "interval", applies=_has_tags, start=0.1, info=_INDEPENDENT_INFO
            )
        else:
            loss = by_tags.multinomial(
                "tag_loss",
                "0 + tags:to_tags",
                "interval",
                target="to_tags",
                levels=levels.numbers.tolist(),
                origin="tags",
                applies=_gains_no_tags,
                info=_JOINT_INFO,
            )
        left_lost = None
        if levels.are_sided and build.given("left_lost"):
            left_lost = build.rate("left_lost", "1", "interval")

        intervals = build.occasions.years_ahead("tag_loss")
        if not independent and levels.numbers[-1] > 2 and (intervals != 1).any():
            raise InputError(
                "With over two tags and unequal intervals, tags must be lost independently. Set "
                "independent_tags = true; or per_season = ['tag_loss'], if as many are lost over a "
                "short interval as over a long one."
            )
        return cls(levels, loss, left_lost, intervals)

    def rates(self) -> Sequence[Rate]:
        """Return the loss, and any rate for its side."""
        return [self.loss, self.left_lost] if self.left_lost else [self.loss]

    def factor(self) -> Factor:
        """Return the factor for the tags borne."""
        return self.levels.factor

    def add_variables(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """Return the cells with `tags` as a number. A retagged animal leaves with its new tags."""
        factor = self.levels.factor
        level = cells[factor.name].array.codes
        if leaving and RELEASED in cells:
            level = np.where(cells[RELEASED] < 0, level, cells[RELEASED])
        cells = cells.assign(**{factor.name: factor.variable(level)})
        tag_count = pd.Categorical.from_codes(self.levels.count[level], self.levels.numbers)
        return cells.assign(tags=tag_count)

    def transition_probabilities(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chance of each level next season, which has as many tags or fewer."""
        years = self.intervals[cells["season"].array.codes]
        if isinstance(self.loss, MultinomialRate) and (years != 1).any():
            return self._joint_loss_over_intervals(theta, cells, years)
        return self._chances_by_level(theta, cells)

    def describe(self) -> Description:
        """Say why the tags are part of the state."""
        sentence = (
            "The tags borne were part of the state, so that tag loss was not taken for death."
        )
        return Description(methods=[sentence])

    def _chances_by_number(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chance of each number of tags: after a year, or if independent an interval."""
        if isinstance(self.loss, MultinomialRate):
            return self.loss(theta, cells)
        years = self.intervals[cells["season"].array.codes]
        yearly_loss = self.loss(theta, cells)
        kept_over_interval = self.loss.link.over_interval(1 - yearly_loss, years)
        chance_lost = where(years == 1, yearly_loss, 1 - kept_over_interval)[:, None]

        had = cells["tags"].array.codes[:, None]
        left = self.levels.numbers
        lost = np.maximum(had - left, 0)
        return exp(xlog(lost, chance_lost) + xlog(left, 1 - chance_lost)) * comb(had, left)

    def _chances_by_level(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """Return the chances by number, with a lone tag put on its side if sides are told apart."""
        by_number = self._chances_by_number(theta, cells)
        if not self.levels.are_sided:
            return by_number
        left_lost = self.left_lost(theta, cells) if self.left_lost else 0.5
        has_both = (cells["side"] == "both").to_numpy()
        has_right = (cells["side"] == "right").to_numpy(float)
        lone_is_right = where(has_both, left_lost, has_right)
        one_left = by_number[:, 1]
        return stack(
            [
                by_number[:, 0],
                one_left * (1 - lone_is_right),
                one_left * lone_is_right,
                by_number[:, 2],
            ]
        )

    def _joint_loss_over_intervals(
        self, theta: Theta | None, cells: pd.DataFrame, years: np.ndarray
    ) -> Array:
        """Raise the yearly matrix of the joint loss of up to two tags to each interval.

        If two tags are kept with chance a, and a lone one with chance b, the move from two to one
        over τ years is the yearly move times (a^τ − b^τ) / (a − b).
        """
        has_two = (cells["tags"] == 2).to_numpy() & (years != 1)
        pair_count = has_two.sum()
        lone_levels = np.flatnonzero(self.levels.count == 1).tolist()
        as_if_lone = [self._at_lone_level(cells[has_two], level) for level in lone_levels]
        yearly = self._chances_by_level(theta, pd.concat([cells, *as_if_lone], ignore_index=True))

        row = np.arange(len(cells))
        level = cells[self.levels.factor.name].array.codes
        identity = np.eye(len(self.levels.count))
        keeps_all = yearly[row, level]
        chances = where(identity[level] == 1, power_of_years(keeps_all, years)[:, None], 0.0)
        for index, lone in enumerate(lone_levels):
            lone_row = len(cells) + index * pair_count + np.arange(pair_count)
            keeps_lone = yearly[lone_row, lone]
            factor = _divided_difference(keeps_all[has_two], keeps_lone, years[has_two])
            to_lone = yearly[row[has_two], lone] * factor
            chances = chances + rows_where(has_two, to_lone[:, None] * identity[lone], 0.0)

        # A yearly loss of both tags that is rarer than their loss in turn would leave less than
        # nothing.
        loses_all = at_least(1 - chances.sum(1), yearly[row, 0] * _LEAST_SHARE)
        to_none = where(level == 0, 1.0, loses_all)
        chances = concatenate([to_none[:, None], chances[:, 1:]])
        over_interval = chances / chances.sum(1)[:, None]
        return where((years == 1)[:, None], yearly[row], over_interval)

    def _at_lone_level(self, cells: pd.DataFrame, level: int) -> pd.DataFrame:
        """Return the cells as they would be with one tag, at a given level."""
        factor = self.levels.factor
        variable = factor.variable(np.full(len(cells), level))
        changed = cells.assign(**{factor.name: variable}, two_tags=0.0)
        return self.add_variables(changed, leaving=False)


def _divided_difference(a: Array, b: Array, power: np.ndarray) -> Array:
    """Return (a^power − b^power) / (a − b), as the mean derivative from b to a, so a may equal b."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    between = b[:, None] + (a - b)[:, None] * ((nodes + 1) / 2)
    powers = exp(log(between) * (power - 1)[:, None])
    return (powers * (weights / 2)).sum(1) * power


def _gains_no_tags(cells: pd.DataFrame) -> np.ndarray:
    return cells["to_tags"].array.codes <= cells["tags"].array.codes


def _has_tags(cells: pd.DataFrame) -> np.ndarray:
    if "tags" not in cells:
        return np.ones(len(cells), bool)
    return (cells["tags"] != 0).to_numpy()
