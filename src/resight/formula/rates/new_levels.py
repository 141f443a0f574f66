"""Which of a rate's random effects a prediction leaves out, and how a new season draws them again."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from resight.engine.tape import Expr
from resight.formula.design_matrix import Block
from resight.formula.language.syntax import variables_of
from resight.formula.predictor import Redrawn
from resight.formula.priors.parameters import Effects, Parameter, Theta
from resight.formula.rates.rate import Rate


@dataclass(frozen=True)
class Effect:
    """A random effect whose level is not known.

    `roots` holds the base variables of each piece of its group.
    """

    block: Block
    parameter: Parameter
    roots: list[set[str]]

    def goes_by(self, variable: str) -> bool:
        """Whether its group is this base variable, or has a piece that derives from it."""
        return any(variable in roots for roots in self.roots)

    def within(self, *variables: str) -> Block:
        """Its columns within one level of these variables: for (1 | season:sex) and season, one for
        each sex.
        """
        return self.block.regrouped(self._kept(variables))

    def _kept(self, variables: Collection[str]) -> list[bool]:
        return [roots.isdisjoint(variables) for roots in self.roots]

    def redraw(self, theta: Theta, rng: np.random.Generator, *variables: str) -> Redrawn:
        """Values for a new level of these variables.

        As in the fit, each column's is independent of the others.
        """
        prior, kept, block = self.parameter.prior, self._kept(variables), self.within(*variables)
        assert isinstance(prior, Effects)
        which_sd = {
            self.block.shortened(key, kept): k
            for key, k in zip(self.block.keys, prior.index, strict=True)
        }
        sd = theta[prior.sd][..., [which_sd[key] for key in block.keys]]
        assert not isinstance(sd, Expr), "nothing can be drawn on a tape"
        return Redrawn(block, rng.normal(0, sd))


class SplitEffects(NamedTuple):
    """A rate's terms, sorted by whether a prediction knows the level of their group."""

    needed: list[str]  # the variables of the terms that are settled
    left_open: list[Effect]


def apart_from_season(rate: Rate, names: Collection[str]) -> set[str]:
    """These variables, less those that tell each season from every other, as `season` and `trend`
    do.

    A fixed term may read them, and a new season still has random effects of its own.
    """
    yearly = [name for name in names if rate.variables.roots([name]) == {"season"}]
    cells = rate.variables.add(rate.cells, yearly)
    return set(names) - {
        name for name in yearly if cells[name].nunique() == cells["season"].nunique()
    }


def split_effects(rate: Rate, known: Collection[str]) -> SplitEffects:
    """The variables of the terms that the `known` ones settle, and the random effects that they
    leave open.
    """
    needed, left_open = [], []
    for block, parameter in rate.terms:
        if all(rate.variables.derivable(variable, known) for variable in variables_of(block.group)):
            needed += block.variables
        else:
            roots = [rate.variables.roots(piece.variables) for piece in block.group]
            left_open.append(Effect(block, parameter, roots))
    return SplitEffects(needed, left_open)
