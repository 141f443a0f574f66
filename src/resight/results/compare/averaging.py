"""Model averaging: what an average of fits and an average of maxima have in common.

`Averaged` decides which quantities the models share, and puts each on a common grid. Its two
subclasses do the arithmetic: `MixedDraws` for fits, and `WeightedMaxima` for maxima.

A *combined* array holds what is known of an averaged quantity along its first axis: draws for
fits, and `Moments` for maxima. A model is *weighty* if its weight is at least `MIN_MODEL_WEIGHT`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from functools import partial
from itertools import compress
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from resight.errors import InputError, listing
from resight.formula.priors.prior import NumericTheta
from resight.formula.rates.rate import Rate
from resight.inference.intervals import MIN_MODEL_WEIGHT
from resight.inference.result import QUANTILES, Result
from resight.inference.summary import row_label
from resight.model.descriptions.description import Derived
from resight.model.likelihood import Likelihood
from resight.model.predict.query import Query
from resight.model.predict.rate_set import RateSet
from resight.model.predict.summary_cells import summary_query
from resight.results.compare.common_grid import (
    Given,
    cells_of,
    rate_in,
    rate_in_each,
    rate_names,
    requests,
    summary_requests,
)

type Bounds = tuple[float, float]
# A function of one model's parameters. It keeps their leading axis, as the dimension `draw`.
type Function = Callable[[NumericTheta], xr.DataArray]
type SummaryRow = dict[str, object]


class Quantity(NamedTuple):
    """A quantity that several models share, with the function that computes it in each.

    The levels of its `plain` variables need no name in a label. A rate also has the
    `queries` for its cells, one for each model.
    """

    name: str
    functions: Sequence[Function]
    bounds: Bounds
    plain: Sequence[str] = ()
    queries: Sequence[Query] = ()


class Estimated(NamedTuple):
    """The estimates of a quantity, cell by cell.

    Attributes
    ----------
    cells : DataFrame
        A row for each cell, and a column for each variable.
    limits : (quantiles, cells)
        The `QUANTILES`.
    error : (cells,)
        A posterior's standard deviation, or a maximum's standard error.
    notes : (cells,)
        Why a value is not an ordinary estimate, or else "".
    draws : (draws, cells), or None for maxima
    """

    cells: pd.DataFrame
    limits: np.ndarray
    error: np.ndarray
    notes: np.ndarray
    draws: np.ndarray | None


class Averaged[R: Result](ABC):
    """Results of the same data, with weights in the same order that add up to 1."""

    point_name: ClassVar[str]
    has_draws: ClassVar[bool]

    def __init__(self, results: Mapping[str, R], weights: np.ndarray) -> None:
        self.results = dict(results)
        self.weights = weights

    @abstractmethod
    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Return the averaged numbers of animals, as a user gets them."""

    @abstractmethod
    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return the `QUANTILES` of the averaged numbers of animals."""

    @abstractmethod
    def _number_rows(self) -> dict[str, SummaryRow]:
        """Return the summary's rows for the numbers of animals, by label."""

    @abstractmethod
    def _combine(self, quantity: Quantity) -> xr.DataArray:
        """Return the combined array of a quantity, on the models' common grid."""

    @abstractmethod
    def _limits(self, combined: np.ndarray, bounds: Bounds) -> np.ndarray:
        """Return the `QUANTILES` of a combined array, along the first axis."""

    @abstractmethod
    def _summary_row(self, combined: np.ndarray, bounds: Bounds) -> SummaryRow:
        """Return the summary's row for the combined array of one cell."""

    @abstractmethod
    def _errors_and_notes(self, combined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's error and note, from a combined array whose second axis is cells."""

    @property
    def members(self) -> Sequence[Result]:
        """The results, with the greatest weight first."""
        results = list(self.results.values())
        order = np.argsort(-self.weights, kind="stable")
        return [results[index] for index in order]

    @property
    def models(self) -> dict[str, RateSet]:
        """The rates of each model, by the model's name."""
        return {name: result.likelihood.rates for name, result in self.results.items()}

    def weighty[T](self, items: Iterable[T]) -> list[T]:
        """Return the items of the weighty models, from one item for each model."""
        return list(compress(items, self.weights >= MIN_MODEL_WEIGHT))

    def doubts(self) -> list[str]:
        """Return warnings that the weighty models give one name to different things."""
        likelihoods = self._weighty_likelihoods()
        doubts = []
        kinds_of_survival = dict.fromkeys(model.survival_is.kind for model in likelihoods)
        if len(kinds_of_survival) > 1:
            doubts.append(
                f"Survival is not the same thing in these models ({listing(kinds_of_survival)}), "
                "so its average is neither."
            )
        for factor in _mismatched_factors(likelihoods):
            doubts.append(
                f"The classes of {factor} are not the same in these models: their number differs, "
                "or the rate that labels them. So only the means over them, such as "
                "mean_survival, are averaged."
            )
        return doubts

    def quantiles(self, rate: str, given: Given, new_season: bool) -> xr.DataArray:
        """Return the `QUANTILES` of a rate, over the grid of a prediction."""
        quantity = self._predicted_rate(rate, given, new_season)
        combined = self._combine(quantity)
        limits = self._limits(combined.to_numpy(), quantity.bounds)
        grid = {dim: combined[dim].to_numpy() for dim in combined.dims[1:]}
        coords = {"quantile": QUANTILES} | grid
        return xr.DataArray(limits, coords=coords, dims=list(coords))

    def estimated(self, quantity: Quantity) -> Estimated:
        """Return the estimates of a quantity, in each of its cells that can occur."""
        combined = self._combine(quantity)
        values = combined.to_numpy().reshape(len(combined), -1)
        can_occur = ~np.isnan(values[0])
        values = values[:, can_occur]
        cells = cells_of(combined[0])[can_occur].reset_index(drop=True)
        limits = self._limits(values, quantity.bounds)
        error, notes = self._errors_and_notes(values)
        draws = values if self.has_draws else None
        return Estimated(cells, limits, error, notes, draws)

    def summary(self) -> pd.DataFrame:
        """Return a row for each cell of the quantities that all the models have."""
        rates = [self.listed_rate(name) for name in self.shared_rates()]
        rows: dict[str, SummaryRow] = {}
        for quantity in [*rates, *self.shared_derived()]:
            rows |= self._summary_rows(quantity)
        if self.members[0].likelihood.abundance_hmm:
            rows |= self._number_rows()
        return pd.DataFrame(rows.values(), index=pd.Index(rows, name="quantity"))

    def shared_rates(self) -> list[str]:
        """Return the names of the rates that a summary lists, with each mean beside its rate."""
        names = rate_names(self.models)
        shared = [name for name in names if self._is_shared(name)]
        return sorted(shared, key=lambda name: names.index(name.removeprefix("mean_")))

    def listed_rate(self, name: str, given: Mapping[str, Sized] | None = None) -> Quantity:
        """Return a rate in the cells that a summary lists, at any `given` values of variables."""
        rates = self._averageable_rates(name)
        request_of_each = summary_requests(self.models, name, given or {})
        queries = []
        for model, rate, request in zip(self.models.values(), rates, request_of_each, strict=True):
            queries.append(summary_query(model, rate, request))
        functions = [partial(query.array, dims=("draw",)) for query in queries]
        first = rates[0]
        return Quantity(name, functions, first.bounds, first.info.plain_variables, queries)

    def shared_derived(self) -> Iterator[Quantity]:
        """Yield the derived quantities that a summary lists.

        Every model must have the quantity, either along the first model's dimension or as one
        number.
        """
        derived_of_each = [result.likelihood.derived for result in self.results.values()]
        for name, first in derived_of_each[0].items():
            if not first.bounds or not all(name in derived for derived in derived_of_each):
                continue
            versions = [derived[name] for derived in derived_of_each]
            if all(version.dim in (first.dim, "") for version in versions):
                functions = [partial(_derived_values, version) for version in versions]
                yield Quantity(name, functions, first.bounds)

    def _summary_rows(self, quantity: Quantity) -> dict[str, SummaryRow]:
        """Return a quantity's rows by label, without cells that cannot occur or are only 0 or 1."""
        combined = self._combine(quantity)
        levels = {str(dim): combined[dim].values.tolist() for dim in combined.dims[1:]}
        rows = {}
        for index in np.ndindex(combined.shape[1:]):
            values = combined.to_numpy()[:, *index]
            if np.isnan(values[0]) or np.isin(values, (0, 1)).all():
                continue
            cell = {dim: levels[dim][place] for dim, place in zip(levels, index, strict=True)}
            label = row_label(quantity.name, cell, quantity.plain)
            rows[label] = self._summary_row(values, quantity.bounds)
        return rows

    def _predicted_rate(
        self, name: str, given: Given, new_season: bool = False, seed: int | None = 0
    ) -> Quantity:
        """Return a rate over the grid of a prediction. The seed is for any new year effects."""
        rates = self._averageable_rates(name)
        request_of_each = requests(self.models, name, given, new_season)
        # The name is part of the seed, so that two rates do not get the same year effects.
        entropy = None if seed is None else [seed, *name.encode()]
        rng = np.random.default_rng(entropy)
        queries = []
        for model, rate, request in zip(self.models.values(), rates, request_of_each, strict=True):
            queries.append(Query.for_rate(model, rate.name, request, new_season))
        functions = [partial(query.array, dims=("draw",), rng=rng) for query in queries]
        return Quantity(name, functions, rates[0].bounds, queries=queries)

    def _is_shared(self, name: str) -> bool:
        """Return whether every model tabulates a rate, and it is the same thing in all of them."""
        rates = []
        for model in self.models.values():
            rate = rate_in(model, name)
            if rate is None or rate.cells.empty or not rate.is_tabulated:
                return False
            rates.append(rate)
        return _are_alike(rates) and not self._mismatched_factors_of(rates)

    def _averageable_rates(self, name: str) -> list[Rate]:
        """Return each model's rate of this name, and refuse if they are not the same thing."""
        rates = rate_in_each(self.models, name)
        if not _are_alike(rates):
            raise InputError(
                f"{name} is not the same thing in these models, as with independent tags or zero "
                "inflation in only some. Average those that agree."
            )
        mismatched = self._mismatched_factors_of(rates)
        if mismatched:
            raise InputError(
                f"The classes of {listing(mismatched)} are not the same in these models, so {name} "
                "has no average. Take a mean over the classes, such as mean_survival."
            )
        return rates

    def _mismatched_factors_of(self, rates: Sequence[Rate]) -> list[str]:
        """Return the rates' hidden factors whose classes differ between the weighty models."""
        variables = set()
        for rate in rates:
            variables |= {*rate.base_variables, rate.target}
        factors = _mismatched_factors(self._weighty_likelihoods())
        return [factor for factor in factors if factor in variables]

    def _weighty_likelihoods(self) -> list[Likelihood]:
        return [result.likelihood for result in self.weighty(self.results.values())]


def numbers_in_common(numbers_of_each: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Return the numbers of animals that every model has, with levels in the first one's order."""
    first = numbers_of_each[0]
    names = []
    for name in first:
        if all(name in numbers for numbers in numbers_of_each):
            names.append(name)

    dims = [dim for dim in first[names].dims if dim not in ("draw", "moment")]
    levels = {dim: first[dim].to_numpy() for dim in dims}
    for dim in dims:
        for numbers in numbers_of_each:
            if set(numbers[dim].to_numpy()) != set(levels[dim]):
                raise InputError(
                    f"The models do not have the same levels of {dim}. Call abundance on each."
                )
    return [numbers[names].sel(levels) for numbers in numbers_of_each]


def _mismatched_factors(likelihoods: Sequence[Likelihood]) -> list[str]:
    """Return the hidden factors whose levels, or whose ordering rate, differ between models."""
    meanings: dict[str, set[tuple[object, ...]]] = {}
    for likelihood in likelihoods:
        for classes in likelihood.hidden_classes:
            if classes.readers:
                ordering_rate = classes.readers[0].rate.name
                meaning = (ordering_rate, *classes.factor.levels)
                meanings.setdefault(classes.factor.name, set()).add(meaning)
    return [factor for factor, distinct in meanings.items() if len(distinct) > 1]


def _are_alike(rates: Sequence[Rate]) -> bool:
    """Return whether rates of one name are chances of the same event, under the same condition."""
    meanings = set()
    for rate in rates:
        targets = tuple(source.target for source in rate.sources)
        meanings.add((targets, rate.info.conditional_on))
    return len(meanings) == 1


def _derived_values(derived: Derived, theta: NumericTheta) -> xr.DataArray:
    """Return a derived quantity by draw, and by its own dimension if it has one."""
    any_parameter = next(iter(theta.values()))
    shape = (len(any_parameter), len(derived.levels))
    values = np.broadcast_to(np.asarray(derived.vector(theta)), shape)
    if not derived.dim:
        return xr.DataArray(values[:, 0], dims="draw")
    coords = {derived.dim: list(derived.levels)}
    return xr.DataArray(values, coords=coords, dims=("draw", derived.dim))
