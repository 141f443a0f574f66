"""The variables that formulas may name, and how the derived ones follow from the others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.formula.language.evaluate import Column, evaluate, numeric
from resight.formula.language.syntax import Piece, parse_expression

_FROM_RMARK = {
    "Age": "since_marking, or age from birth",
    "Cohort": "first_season",
    "stratum": "state",
    "tostratum": "to_state",
}


def as_variable(column: pd.Series) -> pd.Series:
    """Text becomes a factor, and anything else floats."""
    return column.astype(float if pd.api.types.is_numeric_dtype(column) else "category")


@dataclass(frozen=True)
class Variables:
    """`base` variables come with each cell.

    The rest derive from them: by the season, or by a definition.
    """

    base: frozenset[str]
    seasons: pd.DataFrame  # indexed by season
    definitions: dict[str, Piece] = field(default_factory=dict)
    age_classes: Sequence[int] | None = None
    ambiguous: frozenset[str] = frozenset()  # names that mean two things
    # names that exist but not here, with the reason
    barred: dict[str, str] = field(default_factory=dict)
    time_of: Callable[[np.ndarray], np.ndarray] = np.asarray  # each season, for a trend

    @property
    def names(self) -> list[str]:
        """All that a user may write in a formula, in alphabetical order."""
        derived = {"trend", *self.seasons.columns, *self.definitions}
        if "age" in self.base:
            derived.add("age_class")
        return sorted(name for name in self.base | derived if not name.startswith("_"))

    def inputs(self, name: str) -> list[str]:
        """The variables from which `name` is directly derived."""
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

    def _explain_absence(self, name: str) -> InputError:
        if name in self.barred:
            return InputError(f"'{name}' cannot be used here: {self.barred[name]}")
        if name in ("time", "Time"):
            return InputError(
                f"'{name}' is ambiguous. Use season for a factor (RMark's time), or trend for a "
                "slope."
            )
        if name.partition(".")[0] in self.names:
            return InputError(
                f"There is no variable '{name}', and an attribute is not something that a formula "
                "can compute."
            )
        if name in _FROM_RMARK:
            return InputError(
                f"There is no variable '{name}'. For RMark's, write {_FROM_RMARK[name]}."
            )
        return unknown("variable", name, self.names)

    def roots(self, names: Iterable[str]) -> set[str]:
        """The variables, themselves derived from nothing, from which these follow in the end."""
        return self._roots(names, within=())

    def _roots(self, names: Iterable[str], within: tuple[str, ...]) -> set[str]:
        found: set[str] = set()
        for name in names:
            if name in within:
                raise InputError(f"The variable '{name}' is defined in terms of itself.")
            found |= self._roots(self.inputs(name), (*within, name)) or {name}
        return found

    def sources(self, names: Iterable[str]) -> list[str]:
        """These variables, with each that the user defined replaced by those that it is made of."""
        found = []
        for name in names:
            found += self.sources(self.inputs(name)) if name in self.definitions else [name]
        return list(dict.fromkeys(found))

    def derivable(self, name: str, given: Iterable[str]) -> bool:
        """Whether a variable is one of those given, or follows from them."""
        inputs = self.inputs(name)
        return name in given or (bool(inputs) and all(self.derivable(one, given) for one in inputs))

    def add(self, cells: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """`cells` with a column for each of `names`."""
        for name in names:
            if name not in cells:
                cells = self.add(cells, self.inputs(name))
                cells = cells.assign(**{name: self._derive(name, cells)})
        return cells

    def _derive(self, name: str, cells: pd.DataFrame) -> Column:
        if name in self.definitions:
            return evaluate(self.definitions[name].node, cells)
        if name == "age_class":
            return self._age_class(cells["age"].to_numpy(float))
        season = numeric(parse_expression("season").node, cells)
        if name == "trend":
            return self.time_of(season) - self.time_of(self.seasons.index.to_numpy()).mean()
        return as_variable(self.seasons[name]).reindex(season).array

    def _age_class(self, age: np.ndarray) -> pd.Categorical:
        cuts = self.age_classes
        if not cuts:
            raise InputError(
                "age_class needs the first age of each class, as in age_classes = [0, 4, 15]."
            )
        if (age < cuts[0]).any():
            raise InputError(
                f"age_classes starts at {cuts[0]}, but some animals are {np.nanmin(age):g}. Start "
                "it lower."
            )
        labels = [
            f"{first}-{stop - 1}" if stop - first > 1 else f"{first}"
            for first, stop in pairwise(cuts)
        ]
        codes = np.where(np.isnan(age), len(cuts), np.searchsorted(cuts, age, "right") - 1)
        return pd.Categorical.from_codes(codes, [*labels, f"{cuts[-1]}+", "unknown"])
