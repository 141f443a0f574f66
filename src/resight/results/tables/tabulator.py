"""The making of tidy tables, from a fit, a maximum or an average.

One result is treated as an average of itself, so the same code serves for all three. A *typical*
table has the random effects at zero, as in a typical season. A *seasonal* table goes season by
season.
"""

from collections.abc import Mapping, Sized
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, unknown
from resight.formula.priors.prior import NumericTheta
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo
from resight.inference import population_size
from resight.inference.intervals import CONFOUNDED, FIXED
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle.optimum import Optimum
from resight.inference.result import Result
from resight.model.predict.grid import is_many, levels_in
from resight.model.predict.occupied import occupied
from resight.results.checks.prior_overlap import is_mostly_prior
from resight.results.compare.averaging import Averaged, Estimated, Function, Quantity
from resight.results.compare.common_grid import rate_in_each, rate_names, values_in_cells
from resight.results.compare.mixed_draws import MixedDraws
from resight.results.compare.weighted_maxima import WeightedMaxima
from resight.results.tables.frames import as_frame, stack_frames
from resight.results.tables.tidy import PRIOR, Tidy
from resight.study.tables import Tables

_NUMBER_INFO = {
    "abundance": RateInfo(
        title="Animals present", noun="the number of animals present", prominence=Prominence.LEAD
    ),
    "super_population": RateInfo(
        noun="the number of animals that were ever there", prominence=Prominence.SUPPORTING
    ),
}


class Tabulator:
    """The maker of the tables of a result or an average. It keeps those that reports read often."""

    def __init__(self, source: Result | Averaged) -> None:
        self.source = source
        self.averaged = _as_average(source)

    def __reduce__(self) -> tuple[type["Tabulator"], tuple[object, ...]]:
        """Pickle the tabulator without its tables, which hold rates and so functions."""
        return Tabulator, (self.source,)

    @property
    def study(self) -> Tables:
        """The study, which every model shares."""
        return self.source.members[0].spec.study

    @property
    def has_draws(self) -> bool:
        """Whether the estimates are medians of a posterior."""
        return self.averaged.has_draws

    @cached_property
    def typical(self) -> dict[str, Tidy]:
        """The typical table of everything that a summary lists but coefficients, by name."""
        rates = [self._typical_rate(name) for name in self.averaged.shared_rates()]
        definitions = self.source.members[0].likelihood.derived
        derived = []
        for quantity in self.averaged.shared_derived():
            derived.append(self._tabulate(quantity, definitions[quantity.name].info))
        tables = [*self._number_tables(), *rates, *derived]
        return {tidy.name: tidy for tidy in tables if len(tidy)}

    @cached_property
    def seasonal(self) -> dict[str, Tidy]:
        """The seasonal table of each rate that varies by season, if its typical table does not."""
        tables = {}
        for name, typical in self.typical.items():
            if typical.rate is None or "season" in typical.cells:
                continue
            seasons = self._seasons(name, given={})
            if seasons:
                tables[name] = self.at(name, seasons)
        return tables

    def rates(self, name: str) -> list[Rate]:
        """Return each model's rate of this name."""
        return rate_in_each(self.averaged.models, name)

    def at(self, name: str, given: Mapping[str, Sized]) -> Tidy:
        """Return a rate at the `given` values of variables, in the cells an animal could be in.

        A cell that is 0 or 1 by the model's structure is left out, unless the user fixed it so.
        """
        rates = self.rates(name)
        rate = rates[0]
        tidy = self._tabulate(self.averaged.listed_rate(name, given), rate.info)
        tidy = replace(tidy, rate=rate)
        tidy = tidy.where(occupied(rates, tidy.cells))

        values_fixed_by_user = np.array([cell["value"] for cell in rate.settings.fixed], float)
        is_fixed_by_user = np.isin(tidy.point, values_fixed_by_user)
        is_structural = (tidy.notes == FIXED) & np.isin(tidy.point, (0, 1))
        return tidy.where(is_fixed_by_user | ~is_structural)

    def table(
        self, name: str | None, typical: bool, variables: Mapping[str, object]
    ) -> pd.DataFrame:
        """Return the DataFrame that a user gets: of one quantity, or without a `name` of all."""
        if name is None:
            if variables:
                raise InputError(
                    f"Name the rate that {listing(variables)} is for, as in table('survival', ...)."
                )
            return self.stacked(typical)

        if name in self.typical and not variables:
            if not typical and name in self.seasonal:
                return self._frame(self.seasonal[name])
            return self._frame(self.typical[name])

        self._refuse_if_no_rate(name)
        given: dict[str, Sized] = {}
        for variable, value in variables.items():
            values = value if is_many(value) else [value]
            given[variable] = np.array(values, object)
        if not typical:
            given = self._seasons(name, given) | given
        return self._frame(self.at(name, given))

    def stacked(self, typical: bool = False) -> pd.DataFrame:
        """Return every table, one below another. A row without a season is for a typical one."""
        tables = []
        for name, tidy in self.typical.items():
            tables.append(tidy)
            if not typical and name in self.seasonal:
                tables.append(self.seasonal[name])
        return stack_frames([self._frame(tidy).assign(quantity=tidy.name) for tidy in tables])

    def _frame(self, tidy: Tidy) -> pd.DataFrame:
        return as_frame(tidy, self.has_draws, self.study.simulated)

    def _refuse_if_no_rate(self, name: str) -> None:
        """Refuse a name that is no rate's, since only a rate can be asked for at given values."""
        names = rate_names(self.averaged.models)
        if name in names:
            return
        if name in self.typical:
            raise InputError(
                f"{name} is no rate, so it takes no variables. Choose among the rows of its table."
            )
        raise unknown("rate", name, dict.fromkeys([*self.typical, *names]))

    def _typical_rate(self, name: str) -> Tidy:
        """Return a rate's typical table, or with a trend its seasons, since none is typical."""
        for rate in self.rates(name):
            if "trend" in rate.variables.expand_definitions(rate.fixed_variables):
                return self.at(name, self._seasons(name, given={}))
        return self.at(name, {})

    def _seasons(self, name: str, given: Mapping[str, Sized]) -> dict[str, Sized]:
        """Return the seasons in which a rate applies, as values to give for `season`.

        The dict is empty unless the rate varies by season in a way that `given` leaves open.
        """
        for rate in self.rates(name):
            left_open = [
                need for need in rate.all_variables if not rate.variables.is_derivable(need, given)
            ]
            if "season" in rate.variables.base_of(left_open) and not rate.cells.empty:
                return {"season": list(levels_in(rate, "season"))}
        return {}

    def _tabulate(self, quantity: Quantity, info: RateInfo) -> Tidy:
        """Return the table of a rate or of a derived quantity."""
        estimated = self.averaged.estimated(quantity)
        return Tidy(
            name=quantity.name,
            info=info,
            cells=estimated.cells,
            limits=estimated.limits,
            error=estimated.error,
            notes=self._notes(quantity, estimated),
            draws=estimated.draws,
            quantity=quantity,
        )

    def _notes(self, quantity: Quantity, estimated: Estimated) -> np.ndarray:
        """Return each cell's note, with those that are mostly prior or confounded in any fit.

        Draws do not show either fault by themselves, as a maximum's moments do.
        """
        notes = estimated.notes
        if not len(notes):
            return notes
        by_model = zip(self.averaged.results.values(), quantity.functions, strict=True)
        for result, function in self.averaged.weighty(by_model):
            if not isinstance(result, Posterior):
                continue
            cell_values = partial(_cell_values, function, estimated.cells)
            rate = result.likelihood.rates.get(quantity.name)
            is_prior = is_mostly_prior(result, cell_values, quantity.bounds, rate)
            notes = np.where(is_prior & (notes == ""), PRIOR, notes)
            is_confounded = result.redundancy.moves(cell_values)
            notes = np.where(is_confounded, CONFOUNDED, notes)
        return notes

    def _number_tables(self) -> list[Tidy]:
        """Return a table for each number of animals that the summary lists."""
        if not self.source.members[0].likelihood.abundance_hmm:
            return []
        summary = self.source.summary()
        confounded_labels = []
        for result in self.averaged.weighty(self.averaged.results.values()):
            confounded_labels += [cell.label for cell in result.redundancy.counts]
        # A withheld number is NaN, and would have no cell. Minus infinity holds its place.
        quantiles = self.source.number_quantiles().fillna(-np.inf)
        all_cells = population_size.cells(quantiles, "quantile")
        listed_cells = [cell for cell in all_cells if cell.label in summary.index]
        error_column = "sd" if self.has_draws else "se"

        tables = []
        for name, consecutive in groupby(listed_cells, key=lambda cell: cell.name):
            cells = list(consecutive)
            labels = [cell.label for cell in cells]
            rows = summary.loc[labels]
            limits = np.array([cell.values for cell in cells]).T
            is_confounded = np.isin(labels, confounded_labels)
            tidy = Tidy(
                name=name,
                info=_NUMBER_INFO.get(name, RateInfo()),
                cells=pd.DataFrame([cell.levels for cell in cells], index=range(len(cells))),
                limits=np.where(np.isneginf(limits), np.nan, limits),
                error=rows[error_column].to_numpy(float),
                notes=np.where(is_confounded, CONFOUNDED, rows.get("note", "")),
            )
            tables.append(tidy)
        return tables


def _as_average(source: Result | Averaged) -> Averaged:
    """Return an average as it is, and one result as an average of itself."""
    if isinstance(source, Averaged):
        return source
    if isinstance(source, Optimum):
        return WeightedMaxima({"": source}, np.ones(1), c_hat=1)
    assert isinstance(source, Posterior)
    return MixedDraws({"": source}, np.ones(1))


def _cell_values(function: Function, cells: pd.DataFrame, theta: NumericTheta) -> np.ndarray:
    """Return a function of the parameters in some cells, as (draws, cells)."""
    return values_in_cells(function(theta), cells)
