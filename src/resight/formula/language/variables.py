"""The variables that formulas may name, and how the derived ones follow from the others.

A *base* variable, such as `age` or `season`, comes with each cell. The others are derived: a column
of the table `seasons` and `trend` from the season, `age_class` from the age, and the user's own
variables from their definitions.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.formula.language.evaluate import Column, evaluate, evaluate_number
from resight.formula.language.syntax import Piece, parse_expression

_RMARK_EQUIVALENTS = {
    "Age": "since_marking, or age from birth",
    "Cohort": "first_season",
    "stratum": "state",
    "tostratum": "to_state",
}
_SEASON = parse_expression("season")


def as_variable(column: pd.Series) -> pd.Series:
    """Return a column of a study as a variable: numbers as floats, and text as a factor."""
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    return column.astype("category")


@dataclass(frozen=True)
class Variables:
    """The variables that one rate's formula may name.

    Attributes
    ----------
    base
        The names of the variables that come with each cell.
    seasons
        The covariates of the seasons, indexed by season.
    definitions
        The user's own variables.
    age_classes
        The first age of each class.
    ambiguous
        Names that mean two things, and so are refused.
    barred
        Names that exist but cannot be used here, each with the reason.
    season_times
        Gives the time at which each season stands, for `trend`.
    """

    base: frozenset[str]
    seasons: pd.DataFrame
    definitions: dict[str, Piece] = field(default_factory=dict)
    age_classes: Sequence[int] | None = None
    ambiguous: frozenset[str] = frozenset()
    barred: dict[str, str] = field(default_factory=dict)
    season_times: Callable[[np.ndarray], np.ndarray] = np.asarray

    @property
    def names(self) -> list[str]:
        """Every name that a user may write in a formula, in alphabetical order."""
        names = {*self.base, "trend", *self.seasons.columns, *self.definitions}
        if "age" in self.base:
            names.add("age_class")
        return sorted(name for name in names if not name.startswith("_"))

    def direct_inputs(self, name: str) -> list[str]:
        """Return the variables from which one is directly derived, or refuse an unknown name."""
        if name in self.ambiguous:
            raise InputError(
                f"'{name}' means two things: a column has the name of another variable. Rename "
                "the column."
            )
        if name in self.definitions:
            return self.definitions[name].variables
        if name in self.base:
            return []
        if name == "trend" or name in self.seasons:
            return ["season"]
        if name == "age_class" and "age" in self.base:
            return ["age"]
        raise self._explain_absence(name)

    def base_of(self, names: Iterable[str]) -> set[str]:
        """Return the base variables from which some variables follow in the end."""
        return self._base_of(names, being_defined=())

    def expand_definitions(self, names: Iterable[str]) -> list[str]:
        """Return some variables, with each that the user defined replaced by its ingredients."""
        expanded = []
        for name in names:
            if name in self.definitions:
                expanded += self.expand_definitions(self.direct_inputs(name))
            else:
                expanded.append(name)
        return list(dict.fromkeys(expanded))

    def is_derivable(self, name: str, given: Collection[str]) -> bool:
        """Return whether a variable is one of those given, or follows from them."""
        inputs = self.direct_inputs(name)
        if name in given:
            return True
        if not inputs:
            return False
        return all(self.is_derivable(one_input, given) for one_input in inputs)

    def add_columns(self, cells: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """Return the cells with a column for each of some variables."""
        for name in names:
            if name not in cells:
                cells = self.add_columns(cells, self.direct_inputs(name))
                values = self._derive(name, cells)
                cells = cells.assign(**{name: values})
        return cells

    def _base_of(self, names: Iterable[str], being_defined: tuple[str, ...]) -> set[str]:
        """Find base variables within the definitions of others, none of which may recur."""
        base = set()
        for name in names:
            if name in being_defined:
                raise InputError(f"The variable '{name}' is defined in terms of itself.")
            inputs = self.direct_inputs(name)
            if inputs:
                base |= self._base_of(inputs, (*being_defined, name))
            else:
                base.add(name)
        return base

    def _explain_absence(self, name: str) -> InputError:
        """Return the error for a name that this formula cannot use."""
        if name in self.barred:
            return InputError(f"'{name}' cannot be used here: {self.barred[name]}")
        if name in ("time", "Time"):
            return InputError(
                f"'{name}' is ambiguous. Use season for a factor (RMark's time), or trend for a "
                "slope."
            )
        before_any_dot = name.partition(".")[0]
        if before_any_dot in self.names:
            return InputError(
                f"There is no variable '{name}', and an attribute is not something that a formula "
                "can compute."
            )
        if name in _RMARK_EQUIVALENTS:
            ours = _RMARK_EQUIVALENTS[name]
            return InputError(f"There is no variable '{name}'. For RMark's, write {ours}.")
        return unknown("variable", name, self.names)

    def _derive(self, name: str, cells: pd.DataFrame) -> Column:
        """Compute a derived variable, for cells that already have its direct inputs."""
        if name in self.definitions:
            return evaluate(self.definitions[name].node, cells)
        if name == "age_class":
            return self._classify_ages(cells["age"].to_numpy(float))
        season = evaluate_number(_SEASON.node, cells)
        if name == "trend":
            study_times = self.season_times(self.seasons.index.to_numpy())
            return self.season_times(season) - study_times.mean()
        by_season = as_variable(self.seasons[name])
        return by_season.reindex(season).array

    def _classify_ages(self, age: np.ndarray) -> pd.Categorical:
        """Return the class of each age. An unknown age has a class of its own."""
        first_ages = self.age_classes
        if not first_ages:
            raise InputError(
                "age_class needs the first age of each class, as in age_classes = [0, 4, 15]."
            )
        if (age < first_ages[0]).any():
            raise InputError(
                f"age_classes starts at {first_ages[0]}, but some animals are {np.nanmin(age):g}. "
                "Start it lower."
            )
        labels = []
        for first_age, next_first_age in pairwise(first_ages):
            last_age = next_first_age - 1
            if last_age > first_age:
                labels.append(f"{first_age}-{last_age}")
            else:
                labels.append(f"{first_age}")
        labels += [f"{first_ages[-1]}+", "unknown"]

        codes = np.searchsorted(first_ages, age, "right") - 1
        codes[np.isnan(age)] = labels.index("unknown")
        return pd.Categorical.from_codes(codes, labels)
