"""Tags as a factor of the state: by their number, or by the side on which they are borne."""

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
from resight.formula.predictor import Theta
from resight.formula.rates.multinomial import Choice
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.encounters.clocks import over_interval
from resight.model.encounters.contexts import RELEASED
from resight.model.protocols import Factor, Process

SIDES = ["none", "left", "right", "both"]
_POINTS = 12  # of a quadrature
_LEAST_SHARE = 1e-6
_JOINT = RateInfo(
    title="Probability",
    noun="the chance of tag loss",
    prominence=Prominence.SUPPORTING,
    if_confounded="With no brands or chips, set independent_tags = true.",
)


@dataclass(frozen=True)
class TagLevels:
    """The factor, and the `count` of tags at each of its levels."""

    factor: Factor
    count: np.ndarray

    @classmethod
    def by_number(cls, most: int) -> TagLevels:
        """From no tags to `most`."""
        return cls(Factor("tags", list(range(most + 1)), of_marks=True), np.arange(most + 1))

    @classmethod
    def by_side(cls) -> TagLevels:
        """A left tag and a right one."""
        return cls(Factor("side", SIDES, of_marks=True), np.array([0, 1, 1, 2]))

    @property
    def sided(self) -> bool:
        """Whether the two tags are told apart."""
        return self.factor.name == "side"

    @property
    def numbers(self) -> np.ndarray:
        """Each number of tags that an animal can bear."""
        return np.arange(self.count[-1] + 1)


@dataclass(frozen=True)
class TagLoss(Process):
    """`loss` is a choice of how many tags are left after a year, or else one tag's yearly chance of
    being lost.

    `left_lost` is the chance that it is the left, when one of two is lost. Without it the sides are
    alike.
    """

    levels: TagLevels
    loss: Rate
    left_lost: Rate | None
    intervals: np.ndarray  # (seasons,) in years

    @classmethod
    def of(cls, maker: BuildContext, levels: TagLevels, independent: bool) -> TagLoss:
        """With tags that are lost `independent`ly, or in any pattern."""
        by_tags = maker.with_variables(["tags", levels.factor.name])
        if independent:
            traits = RateInfo(
                title="Loss of one tag",
                noun="the chance of losing each tag",
                prominence=Prominence.SUPPORTING,
            )
            loss = by_tags.rate(
                "tag_loss", "1", "interval", applies=_has_tags, start=0.1, info=traits
            )
        else:
            formula, numbers = "0 + tags:to_tags", levels.numbers.tolist()
            loss = by_tags.choice(
                "tag_loss",
                formula,
                "interval",
                "to_tags",
                numbers,
                "tags",
                applies=_gains_none,
                info=_JOINT,
            )
        left_lost = (
            maker.rate("left_lost", "1", "interval")
            if levels.sided and maker.given("left_lost")
            else None
        )
        intervals = maker.occasions.years_ahead("tag_loss")
        if not independent and levels.numbers[-1] > 2 and (intervals != 1).any():
            raise InputError(
                "With over two tags and unequal intervals, tags must be lost independently. Set "
                "independent_tags = true; or per_season = ['tag_loss'], if as many are lost over "
                "a short interval as over a long one."
            )
        return cls(levels, loss, left_lost, intervals)

    def rates(self) -> Sequence[Rate]:
        """Loss, and its side."""
        return [self.loss, self.left_lost] if self.left_lost else [self.loss]

    def factor(self) -> Factor:
        """The tags borne."""
        return self.levels.factor

    def annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """With `tags` as a number.

        An animal that is retagged leaves the season with its new tags.
        """
        factor = self.levels.factor
        level = cells[factor.name].array.codes
        if leaving and RELEASED in cells:
            level = np.where(cells[RELEASED] < 0, level, cells[RELEASED])
        cells = cells.assign(**{factor.name: pd.Categorical.from_codes(level, factor.levels)})
        return cells.assign(
            tags=pd.Categorical.from_codes(self.levels.count[level], self.levels.numbers)
        )

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To as many tags, or fewer."""
        years = self.intervals[cells["season"].array.codes]
        if isinstance(self.loss, Choice) and (years != 1).any():
            return self._over_intervals(theta, cells, years)
        return self._by_level(theta, cells)

    def _over_intervals(self, theta: Theta | None, cells: pd.DataFrame, years: np.ndarray) -> Array:
        """Raise the yearly matrix of a joint loss, of up to two tags, to the power of each
        interval.

        If two tags are kept with chance a, and a lone one with chance b, the move from two to one
        over τ years is the yearly move times (a^τ − b^τ) / (a − b).
        """
        has_two = (cells["tags"] == 2).to_numpy() & (years != 1)
        lone_levels = np.flatnonzero(self.levels.count == 1).tolist()
        with_one_left = [self._at_level(cells[has_two], level) for level in lone_levels]
        yearly = self._by_level(theta, pd.concat([cells, *with_one_left], ignore_index=True))

        rows = np.arange(len(cells))
        level = cells[self.levels.factor.name].array.codes
        keeps = yearly[rows, level]
        is_own = level[:, None] == np.arange(len(self.levels.count))
        chances = where(is_own, over_interval(keeps, years)[:, None], 0.0)
        for k, lone in enumerate(lone_levels):
            keeps_lone = yearly[len(cells) + k * has_two.sum() + np.arange(has_two.sum()), lone]
            move = yearly[rows[has_two], lone] * _divided_difference(
                keeps[has_two], keeps_lone, years[has_two]
            )
            chances = chances + rows_where(
                has_two, move[:, None] * np.eye(is_own.shape[1])[lone], 0.0
            )

        # A yearly loss of both tags that is rarer than their loss in turn would leave less than
        # nothing.
        loses_all = at_least(1 - chances.sum(1), yearly[rows, 0] * _LEAST_SHARE)
        chances = concatenate([where(level == 0, 1.0, loses_all)[:, None], chances[:, 1:]])
        return where((years == 1)[:, None], yearly[rows], chances / chances.sum(1)[:, None])

    def _at_level(self, cells: pd.DataFrame, level: int) -> pd.DataFrame:
        """Return the cells as they would be with one tag, at this level."""
        codes = np.full(len(cells), level)
        changed = cells.assign(
            **{self.levels.factor.name: self.levels.factor.at(codes)}, two_tags=0.0
        )
        return self.annotate(changed, leaving=False)

    def _by_level(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        number = self._number_left(theta, cells)
        if not self.levels.sided:
            return number
        left_lost = self.left_lost(theta, cells) if self.left_lost else 0.5
        side = cells["side"]
        on_right = where((side == "both").to_numpy(), left_lost, 1.0 * (side == "right").to_numpy())
        none, one, both = number[:, 0], number[:, 1], number[:, 2]
        return stack([none, one * (1 - on_right), one * on_right, both])

    def _number_left(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        if isinstance(self.loss, Choice):
            return self.loss(theta, cells)
        had, left = cells["tags"].array.codes[:, None], self.levels.numbers
        years = self.intervals[cells["season"].array.codes]
        yearly = self.loss(theta, cells)
        lost = where(years == 1, yearly, 1 - over_interval(1 - yearly, years))[:, None]
        return exp(xlog(np.maximum(had - left, 0), lost) + xlog(left, 1 - lost)) * comb(had, left)

    def describe(self) -> Description:
        """Why it is there."""
        return Description(
            methods=[
                "The tags borne were part of the state, so that tag loss was not taken for death."
            ]
        )


def _divided_difference(a: Array, b: Array, power: np.ndarray) -> Array:
    """Return (a^power − b^power) / (a − b), as the mean of the derivative from b to a, which holds
    where a = b too.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    between = b[:, None] + (a - b)[:, None] * ((nodes + 1) / 2)
    return (exp(log(between) * (power - 1)[:, None]) * (weights / 2)).sum(1) * power


def _gains_none(cells: pd.DataFrame) -> np.ndarray:
    return cells["to_tags"].array.codes <= cells["tags"].array.codes


def _has_tags(cells: pd.DataFrame) -> np.ndarray:
    return (cells["tags"] != 0).to_numpy() if "tags" in cells else np.ones(len(cells), bool)
