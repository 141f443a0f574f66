"""Tags as a factor of the state: by their number, or by the side on which they are borne."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import comb

from resight.formula.choice import Choice
from resight.formula.predictor import Theta
from resight.formula.rates import Billing, Rate, Traits
from resight.hmm.expression import Array, exp, stack, where, xlog
from resight.likelihood.about import About
from resight.likelihood.contexts import RELEASED
from resight.likelihood.protocols import Factor, Process
from resight.likelihood.scope import RateMaker

SIDES = ["none", "left", "right", "both"]
_JOINT = Traits(
    title="Probability",
    noun="the chance of tag loss",
    billing=Billing.SUPPORTING,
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
    """`loss` is a choice of how many tags are left, or else one tag's chance of being lost.

    `left_lost` is the chance that it is the left, when one of two is lost. Without it the sides are alike.
    """

    levels: TagLevels
    loss: Rate
    left_lost: Rate | None

    @classmethod
    def of(cls, maker: RateMaker, levels: TagLevels, independent: bool) -> TagLoss:
        """With tags that are lost `independent`ly, or in any pattern."""
        by_tags = maker.with_variables(["tags", levels.factor.name])
        if independent:
            traits = Traits(title="Loss of one tag", noun="the chance of losing each tag", billing=Billing.SUPPORTING)
            loss = by_tags.rate("tag_loss", "1", "interval", applies=_has_tags, start=0.1, traits=traits)
        else:
            formula, numbers = "0 + tags:to_tags", levels.numbers.tolist()
            loss = by_tags.choice(
                "tag_loss", formula, "interval", "to_tags", numbers, "tags", applies=_gains_none, traits=_JOINT
            )
        left_lost = maker.rate("left_lost", "1", "interval") if levels.sided and maker.given("left_lost") else None
        return cls(levels, loss, left_lost)

    def rates(self) -> Sequence[Rate]:
        """Loss, and its side."""
        return [self.loss, self.left_lost] if self.left_lost else [self.loss]

    def factor(self) -> Factor:
        """The tags borne."""
        return self.levels.factor

    def annotate(self, cells: pd.DataFrame, leaving: bool) -> pd.DataFrame:
        """With `tags` as a number. An animal that is retagged leaves the season with its new tags."""
        factor = self.levels.factor
        level = cells[factor.name].array.codes
        if leaving and RELEASED in cells:
            level = np.where(cells[RELEASED] < 0, level, cells[RELEASED])
        cells = cells.assign(**{factor.name: pd.Categorical.from_codes(level, factor.levels)})
        return cells.assign(tags=pd.Categorical.from_codes(self.levels.count[level], self.levels.numbers))

    def step(self, theta: Theta | None, cells: pd.DataFrame) -> Array:
        """To as many tags, or fewer."""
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
        lost = self.loss(theta, cells)[:, None]
        return exp(xlog(np.maximum(had - left, 0), lost) + xlog(left, 1 - lost)) * comb(had, left)

    def about(self) -> About:
        """Why it is there."""
        return About(methods=["The tags borne were part of the state, so that tag loss was not taken for death."])


def _gains_none(cells: pd.DataFrame) -> np.ndarray:
    return cells["to_tags"].array.codes <= cells["tags"].array.codes


def _has_tags(cells: pd.DataFrame) -> np.ndarray:
    return (cells["tags"] != 0).to_numpy() if "tags" in cells else np.ones(len(cells), bool)
