"""Misclassification of a factor, in which any level may be taken for any other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, log
from resight.engine.hmm.paths import choose
from resight.formula.priors.prior import Theta
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import RateInfo
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.encounters.record import BLANK, Columns, Record
from resight.model.factor_settings import FactorNames
from resight.model.protocols.observations import Misreading
from resight.model.protocols.processes import Factor


@dataclass(frozen=True)
class Misclassification(Misreading):
    """The `confusion` of a `column`: the chance of each recorded level, given each true one."""

    column: str
    confusion: Rate

    @classmethod
    def make(
        cls,
        build: BuildContext,
        factor: Factor,
        column: str,
        rate_name: str,
        settings: RateSettings | None,
    ) -> Misclassification:
        """Make the part with the user's formula, or else with a chance for each pair of levels.

        The formula may name the other columns of `sightings`.
        """
        other_columns = set(build.occasions.user_columns("sightings")) - {column}
        recorded_level = FactorNames.for_factor(factor.name).recorded_level
        cure = (
            f"For {rate_name}, what is known of the record's errors can go in a prior or a fixed "
            "cell."
        )
        confusion = build.with_variables(other_columns).multinomial(
            rate_name,
            f"0 + {factor.name}:{recorded_level}",
            "season",
            target=recorded_level,
            levels=factor.levels,
            origin=factor.name,
            settings=settings,
            info=RateInfo(title="Probability", if_confounded=cure),
        )
        return cls(column, confusion)

    def rates(self) -> Sequence[Rate]:
        """Return the confusion."""
        return [self.confusion]

    def misread_column(self) -> str:
        """Return the name of the column that can be wrong."""
        return self.column

    def confusion_rate(self) -> Rate:
        """Return the confusion."""
        return self.confusion

    def chances_on_one_look(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Return the chance of recording each level."""
        return self.confusion(theta, cells)

    def log_probability(self, chances: Array, rows: Record) -> Array:
        """Return the log chance, in each state, of the level that each row records."""
        return log(chances[np.arange(len(chances)), :, rows[self.column]])

    def draw(self, chances: np.ndarray, looks: np.ndarray, rng: np.random.Generator) -> Columns:
        """Draw a recorded level for each animal that is looked at."""
        return {self.column: np.where(looks > 0, choose(chances, rng), BLANK)}

    def describe(self) -> Description:
        """Say that the column can be wrong."""
        sentence = (
            f"The column {self.column} could be wrong, at first capture too, with errors that "
            "were independent from one season to the next (Pradel 2005)."
        )
        return Description(methods=[sentence])
