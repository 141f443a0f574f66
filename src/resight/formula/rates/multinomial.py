"""A rate that shares a probability of 1 among several levels, by a multinomial logit.

In each cell, the levels that are neither impossible nor fixed by the user share what is left of the
probability. One of them is the *reference*. The others are its *rivals*, whose log odds against it
are the linear predictor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from resight.engine.expression import Array, exp, scatter
from resight.errors import InputError, unknown
from resight.formula.effects.effect import PredictionTheta
from resight.formula.rates.rate import CellFinder, Rate
from resight.formula.rates.rate_spec import RateSpec, blaming_formula

_ROUNDING = 1e-12  # in a sum of fixed probabilities

# Columns of a multinomial rate's own cells.
_ROLE = "_role"  # "rival", "reference" or "fixed"
_CHOICE = "_choice"  # a number that is shared by the levels that compete


class _Options(NamedTuple):
    """Distinct cells, each at every level. The arrays are of shape (cells, levels)."""

    table: pd.DataFrame  # a row for each cell and level
    applies: np.ndarray
    fixed_values: np.ndarray  # NaN where a level is not fixed
    is_shared: np.ndarray  # whether a level shares the remainder
    is_reference: np.ndarray
    remainder: np.ndarray  # (cells, 1) the probability that the fixed levels leave

    @property
    def is_rival(self) -> np.ndarray:
        """A mask of the levels that have the predictor."""
        return self.is_shared & ~self.is_reference

    @property
    def rival_cells(self) -> pd.DataFrame:
        """The rows of the table that have the predictor."""
        return self.table[self.is_rival.ravel()]


@dataclass(frozen=True, eq=False, kw_only=True)
class MultinomialRate(Rate):
    """The probabilities of the `levels` of the variable `target`.

    `applies` says which levels can be chosen. The reference is the first of these that shares the
    remainder: the user's `reference`, the level that equals the variable `origin`, and then the
    rest in turn.
    """

    target: str
    levels: list[object]

    @classmethod
    def from_spec(cls, spec: RateSpec, levels: Sequence[object], origin: str | None) -> Self:
        """Return an unbound rate over some levels, which may be moves from those of `origin`."""
        names = [str(level) for level in levels]
        if spec.settings.reference not in (None, *names):
            raise unknown("level", spec.settings.reference, names, f"{spec.name}.reference")

        # Staying put is unlike a move, and the first season's standing population is unlike a
        # season's recruits. In any other multinomial, no level is special.
        is_over_seasons = spec.target == "season"
        defaults = spec.prior_defaults._replace(
            levels_are_exchangeable=origin is None and not is_over_seasons
        )
        if is_over_seasons:
            defaults = defaults._replace(pooling="all")
        spec = replace(spec, prior_defaults=defaults)
        if origin:
            spec = replace(spec, origin=origin, base_variables=spec.base_variables | {origin})
        return cls(**spec.spec_fields(), levels=list(levels))

    def bind(self, cells: pd.DataFrame | None) -> Self:
        """Return the rate with the parameters that it needs in some cells. None gives it none."""
        if cells is None:
            return self
        with blaming_formula(self.name, self.text):
            _, options = self._lay_out_options(cells, must_match=True)
            choice_of_rival, _ = np.nonzero(options.is_rival)
            predictor = self._build_predictor(options.rival_cells, choice_of_rival)

        role = np.select([options.is_rival, options.is_shared], ["rival", "reference"], "fixed")
        choice = np.arange(len(options.table)) // len(self.levels)
        table = options.table.assign(**{_ROLE: role.ravel(), _CHOICE: choice})
        return replace(self, cells=table[options.applies.ravel()], predictor=predictor)

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Return the probability of every level in each cell, of shape (..., cells, levels)."""
        with blaming_formula(self.name, self.text):
            cell_number, options = self._lay_out_options(cells)
            if isinstance(theta, CellFinder):
                theta.note(self.name, cells)
                theta = None
            log_odds = self._linear_predictor(theta, options.rival_cells)
            odds = scatter(options.is_rival, exp(log_odds), rest=options.is_reference.astype(float))
            total_odds = odds.sum(-1)[..., None]
            per_unit_of_odds = options.remainder * options.is_shared / total_odds
            probabilities = odds * per_unit_of_odds + np.nan_to_num(options.fixed_values)
            return probabilities[..., cell_number, :]

    def at(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Return the probability of the level that each cell names, of shape (..., cells)."""
        level = cells[self.target].array.codes
        return self(theta, cells)[..., np.arange(len(cells)), level]

    @property
    def is_free(self) -> np.ndarray:
        """A mask of the rate's `cells` that the predictor governs: the rivals."""
        return is_rival(self.cells)

    def predictor_for(self, values: np.ndarray) -> np.ndarray:
        """Return each rival's log odds, where the reference has what the other `values` leave."""
        role = self.cells[_ROLE].to_numpy()
        choice = self.cells[_CHOICE].to_numpy()
        fixed_values = np.nan_to_num(self.fixed_values(self.cells))
        taken = np.select([role == "rival", role == "fixed"], [values, fixed_values], 0)
        of_reference = 1 - np.bincount(choice, taken)[choice]
        return np.log(values / of_reference)[self.is_free]

    def _lay_out_options(
        self, cells: pd.DataFrame, must_match: bool = False
    ) -> tuple[np.ndarray, _Options]:
        """Return each cell's number, and the distinct cells at every level of the target."""
        cells = cells.drop(columns=self.target, errors="ignore")
        cell_number, example = self._number_cells(cells)
        level_count = len(self.levels)
        level = np.tile(np.arange(level_count), len(example))
        table = cells.iloc[np.repeat(example, level_count)]
        table = table.assign(**{self.target: pd.Categorical.from_codes(level, self.levels)})
        table = self._add_derived_variables(table)

        applies = np.asarray(self.applies(table), bool).reshape(-1, level_count)
        fixed_values = self.fixed_values(table, must_match).reshape(applies.shape)
        fixed_values = np.where(applies, fixed_values, 0)
        is_shared, remainder = _share_remainder(fixed_values)
        is_reference = self._choose_reference(table, is_shared)
        options = _Options(table, applies, fixed_values, is_shared, is_reference, remainder)
        return cell_number, options

    def _choose_reference(self, table: pd.DataFrame, is_shared: np.ndarray) -> np.ndarray:
        """Mark one level of each cell. If none shares, it is the first, so the odds have a sum."""
        preference = is_shared.astype(int)
        if self.origin:
            stays = table[self.origin].array.codes == table[self.target].array.codes
            preference += is_shared & stays.reshape(is_shared.shape)
        is_users_choice = [str(level) == self.settings.reference for level in self.levels]
        preference += 2 * (is_shared & is_users_choice)
        return np.arange(len(self.levels)) == preference.argmax(1)[:, None]


def is_rival(cells: pd.DataFrame) -> np.ndarray:
    """Return which of a multinomial rate's own cells are rivals of their reference."""
    return (cells[_ROLE] == "rival").to_numpy()


def _share_remainder(fixed_values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which levels share the probability that the fixed ones leave, and how much that is."""
    is_unfixed = np.isnan(fixed_values)
    remainder = 1 - np.nansum(fixed_values, axis=1, keepdims=True)
    has_remainder = remainder > _ROUNDING
    is_too_much = remainder < -_ROUNDING
    is_too_little = has_remainder & ~is_unfixed.any(1, keepdims=True)
    if (is_too_much | is_too_little).any():
        raise InputError("The fixed cells leave probabilities that cannot add up to 1.")
    return is_unfixed & has_remainder, np.maximum(remainder, 0)
