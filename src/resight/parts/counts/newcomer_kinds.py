"""The default formulas for `entry` (Jolly-Seber) and `recruitment` (Pradel).

*Newcomers* are the animals that join a population. By default their rate depends on every
individual covariate that survival or detection depends on. Otherwise a change in the mix of
animals, such as in the sex ratio, would be mistaken for a change in their number.
"""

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
    """The individual covariates that the newcomers' rate depends on, as columns of `animals`.

    Attributes
    ----------
    groups
        The categorical covariates, such as sex.
    measures
        The continuous covariates, such as length.
    """

    occasions: Occasions
    groups: Sequence[str]
    measures: Sequence[str]

    @classmethod
    def from_rates(cls, occasions: Occasions, rates: Sequence[Rate]) -> NewcomerKinds:
        """Collect the individual covariates that vary, and are in the fixed terms of any rate."""
        groups = []
        measures = []
        for name in occasions.user_columns("animals"):
            values = occasions.animals[name]
            rates_using = [
                rate for rate in rates if name in rate.variables.base_of(rate.fixed_variables)
            ]
            if not rates_using or values.nunique() < 2:
                continue
            is_used_as_factor = any(name in rate.factor_variables for rate in rates_using)
            if is_used_as_factor or values.nunique() == 2 or not is_numeric_dtype(values):
                groups.append(name)
            else:
                measures.append(name)
        return cls(occasions, groups, measures)

    def formula(self, by_season: bool) -> str:
        """Return a formula with a coefficient for each group, and a slope for each measure.

        With `by_season`, each group has a coefficient for each season, and in a study of three
        surveys or more each slope has a trend: "0 + sex:season + length + length:trend".
        """
        factors = [self._as_factor(name) for name in self.groups]
        slopes = [_quoted(name) for name in self.measures]
        if by_season:
            factors.append("season")
        if by_season and self.occasions.survey_count > 2:
            slopes += [f"{slope}:trend" for slope in slopes]
        intercepts = f"0 + {':'.join(factors)}" if factors else "1"
        return " + ".join([intercepts, *slopes])

    def formula_by_group(
        self, rate: Rate, columns: Sequence[str], by_season: bool
    ) -> FormulaByGroup | None:
        """Return the formula that `rate` needs before abundance can be split by some `columns`.

        It is the default formula with those columns among its groups. The result is None if the
        rate's present formula will do.
        """
        groups = unique([*self.groups, *columns])
        measures = [name for name in self.measures if name not in groups]
        formula = replace(self, groups=groups, measures=measures).formula(by_season)
        is_users_formula = bool(rate.settings.formula)
        has_columns = rate.base_variables.issuperset(columns)
        if has_columns and (is_users_formula or rate.text == formula):
            return None
        has_default_settings = rate.settings == RateSettings()
        return FormulaByGroup(rate.name, formula, replaces_default=has_default_settings)

    def _as_factor(self, name: str) -> str:
        if is_numeric_dtype(self.occasions.animals[name]):
            return f"C({_quoted(name)})"
        return _quoted(name)


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
