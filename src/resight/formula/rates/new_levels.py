"""The random effects that a prediction leaves out, or draws again for a new season or cohort."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from resight.formula.blocks import Block
from resight.formula.effects.effect import NewLevels
from resight.formula.effects.random_effect import RandomEffect
from resight.formula.language.syntax import variables_of
from resight.formula.priors.parameters import Parameter
from resight.formula.priors.prior import NumericTheta, Theta
from resight.formula.rates.rate import Rate


@dataclass(frozen=True)
class OpenEffect:
    """A random effect whose level a prediction does not know.

    `group_variables` holds the base variables of each piece of its group.
    """

    effect: RandomEffect
    group_variables: list[set[str]]

    @property
    def block(self) -> Block:
        """The effect's columns."""
        return self.effect.block

    @property
    def parameter(self) -> Parameter:
        """The effect's coefficients."""
        return self.effect.coefficients

    def depends_on(self, variable: str) -> bool:
        """Return whether any piece of the group is this base variable, or derives from it."""
        return any(variable in names for names in self.group_variables)

    def within(self, *variables: str) -> Block:
        """Return the effect's columns within one level of some variables.

        Within a season, `(1 | season:sex)` has a column for each sex.
        """
        return self.block.regroup(self._pieces_kept(variables))

    def draw(self, theta: Theta, rng: np.random.Generator, *variables: str) -> NewLevels:
        """Draw the effect for a new level of some variables. `theta` must hold numbers."""
        is_kept = self._pieces_kept(variables)
        return self.effect.draw_new_levels(cast(NumericTheta, theta), rng, is_kept)

    def _pieces_kept(self, variables: Collection[str]) -> list[bool]:
        """Return which pieces of the group have nothing to do with some variables."""
        return [names.isdisjoint(variables) for names in self.group_variables]


class SplitEffects(NamedTuple):
    """A rate's effects, sorted by whether a prediction knows the level of their group."""

    needed_variables: list[str]  # those of the effects that are settled
    open_effects: list[OpenEffect]


def split_effects(rate: Rate, known: Collection[str]) -> SplitEffects:
    """Sort a rate's effects by whether the `known` variables settle the level of their group."""
    variables = rate.variables
    needed_variables = []
    open_effects = []
    for effect in rate.linear_effects:
        group = effect.block.group
        is_settled = all(variables.is_derivable(name, known) for name in variables_of(group))
        if is_settled:
            needed_variables += effect.block.variables
            continue
        assert isinstance(effect, RandomEffect), "Only a random effect has a group."
        group_variables = [variables.base_of(piece.variables) for piece in group]
        open_effects.append(OpenEffect(effect, group_variables))
    return SplitEffects(needed_variables, open_effects)


def without_season_identifiers(rate: Rate, names: Collection[str]) -> set[str]:
    """Return some variables, less those that tell each season from every other, as `trend` does.

    A fixed term may read such a variable, and a new season still has random effects of its own.
    """
    of_seasons = [name for name in names if rate.variables.base_of([name]) == {"season"}]
    cells = rate.variables.add_columns(rate.cells, of_seasons)
    kept = set(names)
    for name in of_seasons:
        if cells[name].nunique() == cells["season"].nunique():
            kept.remove(name)
    return kept
