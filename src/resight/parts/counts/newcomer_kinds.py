"""The kinds of animal that a model of newcomers should tell apart, and its default formulas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pandas.api.types import is_numeric_dtype

from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import unique
from resight.model.encounters.occasions import Occasions
from resight.model.protocols.processes import FormulaByGroup


@dataclass(frozen=True)
class NewcomerKinds:
    """The columns of `animals` that newcomers go by: those that make `groups`, and `measures`."""

    occasions: Occasions
    groups: Sequence[str]
    measures: Sequence[str]

    @classmethod
    def from_rates(cls, occasions: Occasions, rates: Sequence[Rate]) -> NewcomerKinds:
        """Return the columns that any of some rates goes by.

        If newcomers did not follow those, a change in the kinds would pass for one in numbers.
        """
        groups = []
        measures = []
        for name in occasions.user_columns("animals"):
            values = occasions.animals[name]
            readers = [
                rate for rate in rates if name in rate.variables.base_of(rate.fixed_variables)
            ]
            if not readers or values.nunique() < 2:
                continue
            is_used_as_factor = any(name in rate.factor_variables for rate in readers)
            if is_used_as_factor or values.nunique() == 2 or not is_numeric_dtype(values):
                groups.append(name)
            else:
                measures.append(name)
        return cls(occasions, groups, measures)

    def formula(self, by_season: bool) -> str:
        """Return a formula with a coefficient for each group, and a slope for each measure."""
        factors = [self._as_factor(name) for name in self.groups]
        slopes = [_quoted(name) for name in self.measures]
        if by_season:
            factors.append("season")
        if by_season and self.occasions.survey_count > 2:
            slopes += [f"{slope}:trend" for slope in slopes]
        cells = f"0 + {':'.join(factors)}" if factors else "1"
        return " + ".join([cells, *slopes])

    def formula_by_group(
        self, rate: Rate, columns: Sequence[str], by_season: bool
    ) -> FormulaByGroup | None:
        """Return the formula for a rate with further groups, or None if the rate has them."""
        groups = unique([*self.groups, *columns])
        measures = [name for name in self.measures if name not in groups]
        formula = replace(self, groups=groups, measures=measures).formula(by_season)
        is_settled = bool(rate.settings.formula) or rate.text == formula
        if is_settled and rate.base_variables.issuperset(columns):
            return None
        return FormulaByGroup(rate.name, formula, replaces_default=rate.settings == RateSettings())

    def _as_factor(self, name: str) -> str:
        if is_numeric_dtype(self.occasions.animals[name]):
            return f"C({_quoted(name)})"
        return _quoted(name)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
