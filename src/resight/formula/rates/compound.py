"""A rate that follows from others, and has no parameters of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from resight.engine.expression import Array
from resight.formula.language.variables import Variables
from resight.formula.predictor import PredictionTheta, PredictorTerm
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.rate import Rate, RateInfo

type Function = Callable[[PredictionTheta | None, pd.DataFrame], Array]


class Compound(Rate):
    """`function` computes it from its `sources`, and `text` says how.

    It goes by all their variables.

    The function itself must supply those that are `supplied`. Until `meet` is called, its cells are
    its sources' own.
    """

    def __init__(
        self,
        name: str,
        text: str,
        sources: Sequence[Rate],
        function: Function,
        supplied: Sequence[str] = (),
        info: RateInfo | None = None,
        tabulated: bool = True,
    ) -> None:
        self._sources, self._function, self.supplied = sources, function, frozenset(supplied)
        super().__init__(
            name, RateSettings(), "1", _shared_variables(sources), sources[0].timing, info=info
        )
        self.text, self.tabulated = text, tabulated
        self.fixed_needs = self._own(
            [name for rate in sources for name in (*rate.fixed_needs, rate.target) if name]
        )
        self.needs = self._own(
            [*self.fixed_needs, *(name for rate in sources for name in rate.needs)]
        )
        self.roots = self.variables.roots(self.needs)
        self.as_factors = {name for rate in sources for name in rate.as_factors}
        self.compared = {name for rate in sources for name in rate.compared}

    def _own(self, names: Sequence[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name not in self.supplied]

    @property
    def sources(self) -> Sequence[Rate]:
        """The rates that have its parameters."""
        return [source for rate in self._sources for source in rate.sources]

    @property
    def terms(self) -> Sequence[PredictorTerm]:
        """Those of all its sources."""
        return [term for rate in self._sources for term in rate.terms]

    @property
    def cells(self) -> pd.DataFrame:
        """The distinct cells in which it has a value."""
        if not self._met.empty:
            return self._met
        first, *others = self._sources
        alike = [
            rate.cells
            for rate in others
            if rate.timing == self.timing and not rate.target and len(rate.cells)
        ]
        if first.cells.empty or not alike:
            return first.cells
        return self._complete(pd.concat([first.cells, *alike], join="inner", ignore_index=True))

    @cells.setter
    def cells(self, cells: pd.DataFrame) -> None:
        self._met = cells

    def meet(self, cells: pd.DataFrame) -> None:
        """Learn the cells that can occur. No likelihood calls it, as it would any other rate."""
        self.cells = self._complete(cells.iloc[self._distinct(cells).first])

    def wanted(self, given: Mapping[str, object]) -> list[str]:
        """Whatever its sources want."""
        return self._own(
            [*self.fixed_needs, *(name for rate in self._sources for name in rate.wanted(given))]
        )

    def __call__(self, theta: PredictionTheta | None, cells: pd.DataFrame) -> Array:
        """Values of shape (..., cells)."""
        if any(
            own.age_classes != self.variables.age_classes for own in _with_classes(self._sources)
        ):
            # each source finds its own from the age
            cells = cells.drop(columns="age_class", errors="ignore")
        return self._function(theta, cells)


def _shared_variables(sources: Sequence[Rate]) -> Variables:
    """Its age classes have the cuts of all its sources'."""
    cuts = {cut for variables in _with_classes(sources) for cut in variables.age_classes or ()}
    first, base = (
        sources[0].variables,
        frozenset().union(*(rate.variables.base for rate in sources)),
    )
    return replace(first, base=base, age_classes=sorted(cuts) or first.age_classes)


def _with_classes(sources: Sequence[Rate]) -> list[Variables]:
    return [rate.variables for rate in sources if "age_class" in rate.variables.sources(rate.needs)]
