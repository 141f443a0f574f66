"""A rate that is bound to the cells of a study, and so has parameters.

Which cells can occur depends on where the rates are exactly 0 or 1. So a model is made in two
passes. In the first, each rate is bound to no cells, and is called with a `CellFinder` in the place
of `theta`. In the second, each is bound to the cells that the finder saw it called on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from resight.engine.expression import Array, scatter
from resight.engine.numbering import Distinct, distinct
from resight.errors import InputError, listing
from resight.formula import likely_mistakes
from resight.formula.default_priors.rules import PriorRules
from resight.formula.design_matrix import MissingValue
from resight.formula.effects.animal_effect import deviate_column
from resight.formula.effects.effect import EffectContext, LinearEffect, PredictionTheta
from resight.formula.effects.fixed_effect import FixedEffect
from resight.formula.language.evaluate import as_column, matches
from resight.formula.language.syntax import spell, variables_of
from resight.formula.language.variables import Variables
from resight.formula.predictor import Predictor, build_predictor
from resight.formula.priors.parameters import Parameter
from resight.formula.rates.rate_spec import RateSpec, blaming_formula

# A column of a projection's cells, which counts new cohorts back from the present.
COHORTS_BACK = "_cohorts_back"


class CellFinder(dict[str, Array]):
    """A stand-in for `theta` that holds no parameters, and notes where each rate is first called."""

    def __init__(self) -> None:
        self.cells_by_rate: dict[str, pd.DataFrame] = {}

    def note(self, rate_name: str, cells: pd.DataFrame) -> None:
        """Keep the first cells, of any, on which a rate applies."""
        if not cells.empty:
            self.cells_by_rate.setdefault(rate_name, cells)


@dataclass(frozen=True, eq=False, kw_only=True)
class Rate(RateSpec):
    """A rate of one study, as a function of the parameters and a table of cells.

    It is 0 where it does not apply, has the user's value in a fixed cell, and elsewhere follows its
    linear predictor. Those last cells are called *free*.

    Attributes
    ----------
    cells
        The distinct cells of the study in which the rate applies.
    predictor
        The linear predictor, or None if no cell is free.
    """

    cells: pd.DataFrame = field(default_factory=pd.DataFrame)
    predictor: Predictor | None = None

    def bind(self, cells: pd.DataFrame | None) -> Self:
        """Return the rate with the parameters that it needs in some cells. None gives it none."""
        if cells is None:
            return self
        with blaming_formula(self.name, self.text):
            _, _, applying = self._distinct_where_applies(cells)
            is_free = np.isnan(self.fixed_values(applying, must_match=True))
            predictor = self._build_predictor(applying[is_free])
        return replace(self, cells=applying, predictor=predictor)

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Return the rate in each cell, of shape (..., cells).

        With `theta=None`, only the values that are exactly 0 or 1 mean anything.
        """
        with blaming_formula(self.name, self.text):
            cell_number, applies, applying = self._distinct_where_applies(cells)
            if isinstance(theta, CellFinder):
                theta.note(self.name, applying)
                theta = None
            fixed_values = self.fixed_values(applying)
            is_free = np.isnan(fixed_values)
            free_values = self._free_values(theta, applying[is_free])
            where_applies = scatter(is_free, free_values, rest=fixed_values)
            return scatter(applies, where_applies)[..., cell_number]

    def at(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Return one value for each cell, of shape (..., cells), even for a multinomial rate."""
        return self(theta, cells)

    @property
    def parameters(self) -> list[Parameter]:
        """The rate's own unknowns. It has none if every cell is fixed."""
        return self.predictor.parameters if self.predictor else []

    @property
    def sources(self) -> Sequence["Rate"]:
        """The rates whose parameters it reads: itself, unless it follows from others."""
        return [self]

    @property
    def linear_effects(self) -> Sequence[LinearEffect]:
        """The effects that have columns in a design matrix, which is all but `(1 | animal)`."""
        return self.predictor.linear_effects if self.predictor else []

    @property
    def fixed_effects(self) -> Sequence[FixedEffect]:
        """The rate's own effects that are neither random nor the knots of a spline."""
        return self.predictor.fixed_effects if self.predictor else []

    @property
    def is_free(self) -> np.ndarray:
        """A mask of the rate's `cells` that the predictor governs."""
        return np.isnan(self.fixed_values(self.cells))

    @property
    def free_cells(self) -> pd.DataFrame:
        """The rate's `cells` that the predictor governs."""
        return self.cells[self.is_free]

    def is_continuous(self, name: str, max_levels: int) -> bool:
        """Return whether a variable is a number with over `max_levels` values in the rate's cells."""
        column = self.variables.add_columns(self.cells, [name])[name]
        return bool(column.dtype != "category" and column.nunique() > max_levels)

    def prediction_variables(self, given: Mapping[str, object]) -> list[str]:
        """Return the variables that a prediction needs, beyond those of random effects."""
        return self.fixed_variables

    def fixed_values(self, cells: pd.DataFrame, must_match: bool = False) -> np.ndarray:
        """Return the value at which the user fixed each cell, or NaN.

        If `must_match`, a fixed cell that matches none of the cells is refused.
        """
        low, high = self.bounds
        values = np.full(len(cells), np.nan)
        for fixed_cell in self.settings.fixed:
            names = [name for name in fixed_cell if name != "value"]
            is_match = np.ones(len(cells), bool)
            for name in names:
                is_match &= matches(as_column(cells[name]), fixed_cell[name], name) == 1
            if must_match and names and not is_match.any():
                raise InputError(
                    f"The fixed cell {fixed_cell} matches nothing that can occur. Correct or "
                    "remove it."
                )
            value = cast(float, fixed_cell["value"])  # the settings have checked it
            if not low <= value <= high:
                raise InputError(
                    f"The fixed cell {fixed_cell} has a value that this rate cannot take."
                )
            values[is_match] = value
        return values

    def predictor_for(self, values: np.ndarray) -> np.ndarray:
        """Return the predictor in the free cells that would give the rate's `cells` these values."""
        return self.link.forward(values[self.is_free])

    def _number_cells(self, cells: pd.DataFrame, *more: np.ndarray) -> Distinct:
        """Number the cells that the rate can tell apart, so that it is computed once for each."""
        relevant = {
            *self.all_variables,
            *self.base_variables,
            "age",
            "season",
            deviate_column(self.name),
            COHORTS_BACK,
        }
        return distinct_cells(cells, [name for name in relevant if name in cells], *more)

    def _distinct_where_applies(
        self, cells: pd.DataFrame
    ) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
        """Return each cell's number, where the rate applies by number, and those distinct cells."""
        applies = np.asarray(self.applies(cells), bool)
        cell_number, example = self._number_cells(cells, applies)
        applies = applies[example]
        applying = self._add_derived_variables(cells.iloc[example][applies])
        return cell_number, applies, applying

    def _add_derived_variables(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Return the cells with those of the rate's variables that follow from their columns."""
        variables = self.variables
        names = [name for name in self.all_variables if variables.is_derivable(name, cells.columns)]
        return variables.add_columns(cells, names)

    def _free_values(self, theta: PredictionTheta | None, free_cells: pd.DataFrame) -> Array:
        """Return the rate in some free cells. A rate that is no formula overrides this."""
        return self.link.inverse(self._linear_predictor(theta, free_cells))

    def _linear_predictor(self, theta: PredictionTheta | None, free_cells: pd.DataFrame) -> Array:
        """Return the predictor in some free cells. It is NaN if the study has no free cell."""
        if theta is None:
            return np.zeros(len(free_cells))
        if self.predictor is None:
            return np.full(len(free_cells), np.nan)
        return self.predictor(theta, free_cells)

    def _build_predictor(
        self, free_cells: pd.DataFrame, choice_of_cell: np.ndarray | None = None
    ) -> Predictor | None:
        """Make the linear predictor for the free cells of a study, if there are any."""
        if free_cells.empty:
            return None
        self._look_for_mistakes(free_cells)
        start = 0.0 if self.target else float(self.link.forward(np.array(self.start)))
        priors = PriorRules.from_settings(self.name, self.link, self.settings.priors)
        try:
            return build_predictor(
                self.formula,
                EffectContext(self.name, free_cells, priors),
                self.variables.definitions,
                self.prior_defaults,
                start,
                choice_of_cell,
            )
        except MissingValue as missing:
            raise _explain_missing_value(missing, free_cells, self.variables) from None

    def _look_for_mistakes(self, free_cells: pd.DataFrame) -> None:
        """Refuse, or warn of, what is unlikely to be meant in the formula and its covariates."""
        pieces = self.formula.pieces
        plain_variables = [piece.text for piece in pieces if piece.text in free_cells]
        likely_mistakes.refuse_mistyped_numbers(free_cells, plain_variables)
        likely_mistakes.warn_of_swallowed_terms(self.name, pieces)

        # In MARK, A and a are two states, so the spelling of states is not questioned.
        covariates = self.base_variables.intersection(free_cells) - {"state", "previous_state"}
        for name in sorted(covariates):
            likely_mistakes.warn_of_two_spellings(name, free_cells[name])
            likely_mistakes.warn_of_codes_for_missing(name, free_cells[name])

        definitions = self.variables.definitions
        definitions_used = [piece for name, piece in definitions.items() if name in free_cells]
        likely_mistakes.refuse_numbers_as_conditions(pieces + definitions_used, free_cells)


def distinct_cells(cells: pd.DataFrame, names: Sequence[str], *more: np.ndarray) -> Distinct:
    """Number the cells that differ in some columns, or in any further arrays of shape (cells,)."""
    arrays = [np.zeros(len(cells), np.int8)]  # so that with no columns, the cells are all alike
    for name in names:
        column = cells[name]
        if column.dtype == "category":
            arrays.append(column.array.codes)
        else:
            arrays.append(column.to_numpy())
    return distinct(*arrays, *more)


def _explain_missing_value(
    missing: MissingValue, cells: pd.DataFrame, variables: Variables
) -> InputError:
    """Return an error that says which value a term lacks, where, and what to do about it."""
    cell = cells.iloc[missing.row]
    names = variables_of(missing.term)
    base_names = variables.base_of(names)
    empty = sorted(name for name in {*names, *base_names} if pd.isna(cell[name]))
    season = f"season {cell['season']}"
    place = f"animal {cell['_animal']} in {cell['season']}" if "_animal" in cell else season

    if "age" in empty:
        return InputError(
            f"The age of {place} is unknown. Give its birth_season, set assumed_entry_age, or use "
            "age_class, which has a class for unknown ages."
        )
    if not empty:
        values = listing(f"{name} is {cell[name]}" for name in sorted(base_names))
        if "_visit" in cell:
            place = f"{place}, on {cell['_visit']}"
        return InputError(
            f"{spell(missing.term)} is not a finite number for {place}, where {values}. Correct "
            "that, or change the term."
        )
    if variables.base_of(empty) == {"season"}:
        return InputError(
            f"{listing(empty)} is missing for {season}. Add it to seasons, with field_days 0 if "
            "there was no survey."
        )
    return InputError(
        f"{listing(empty)} is missing for {place}. Fill it in for every season that the animal is "
        "followed, or leave the animal out with study.select. One that is left out is missing "
        "from any abundance too."
    )
