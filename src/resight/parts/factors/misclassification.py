"""A factor whose record can be wrong: any level may be taken for any other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.engine.expression import Array, log
from resight.engine.hmm.paths import choose
from resight.formula.predictor import Theta
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate, RateInfo
from resight.model.build_context import BuildContext
from resight.model.description import Description
from resight.model.encounters.record import BLANK, Record
from resight.model.protocols import Columns, Factor, Misreading


@dataclass(frozen=True)
class Confusion(Misreading):
    """The `error` gives the chance of each level in a `column`, for each true one."""

    column: str
    error: Rate

    @classmethod
    def of(
        cls,
        build: BuildContext,
        factor: Factor,
        column: str,
        name: str,
        settings: RateSettings | None,
    ) -> Confusion:
        """With the user's formula, or else a chance for each pair of levels.

        It may go by the sighting's columns.
        """
        maker = build.with_variables(set(build.occasions.own_columns("sightings")) - {column})
        target = f"recorded_{factor.name}"
        traits = RateInfo(
            title="Probability",
            if_confounded=f"For {name}, what is known of the record's errors can go in a prior or a fixed "
            "cell.",
        )
        formula = f"0 + {factor.name}:{target}"
        error = maker.choice(
            name, formula, "season", target, factor.levels, factor.name, settings, info=traits
        )
        return cls(column, error)

    def rates(self) -> Sequence[Rate]:
        """The error."""
        return [self.error]

    def record(self) -> Columns:
        """None of its own."""
        return {}

    def as_sightings(self, rows: Record) -> Mapping[str, np.ndarray]:
        """None of its own."""
        return {}

    def misread(self) -> str:
        """The column."""
        return self.column

    def looks(self) -> None:
        """A season is one look."""

    def confusion(self) -> Rate:
        """The error."""
        return self.error

    def on_one_look(self, theta: Theta, cells: pd.DataFrame) -> Array:
        """Of each level."""
        return self.error(theta, cells)

    def log_chance(self, chances: Array, rows: Record) -> Array:
        """Of the level recorded."""
        return log(chances[np.arange(len(chances)), :, rows[self.column]])

    def written(self, chances: np.ndarray, looks: np.ndarray, rng: np.random.Generator) -> Columns:
        """One level each."""
        return {self.column: np.where(looks > 0, choose(chances, rng), BLANK)}

    def describe(self) -> Description:
        """That it can be wrong."""
        sentence = (
            f"The column {self.column} could be wrong, at first capture too, with errors that "
            "were independent from one season to the next (Pradel 2005)."
        )
        return Description(methods=[sentence])
