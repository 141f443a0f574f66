"""Estimates averaged over models: draws mixed in proportion, or maxima with the variance between
them added.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from functools import partial
from itertools import compress
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from resight.results.compare.common_grid import Given, aligned, cells_of, in_each, rate_in, requests, requests_for_a_summary
from resight.errors import InputError, listing
from resight.formula.priors.parameters import REAL
from resight.formula.rates.rate import Rate
from resight.inference import intervals
from resight.inference import population_size as numbers
from resight.inference.intervals import BOUNDARY, MATTERS, NO_DATA, Moments
from resight.inference.mle.optimum import Optimum
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import QUANTILES, Result
from resight.inference.summary import row_label
from resight.model.description import Derived
from resight.model.layout import Numbers
from resight.model.likelihood import Likelihood
from resight.model.predict.query import Query
from resight.model.predict.rate_set import Rates
from resight.model.predict.summary_cells import summary_query

type Bounds = tuple[float, float]
# of one model's parameters, whose leading axis it keeps as `draw`
type Function = Callable[[Numbers], xr.DataArray]


class Quantity(NamedTuple):
    """The same thing in each model. The levels of its `plain` variables need no name in a label."""

    name: str
    functions: Sequence[Function]
    bounds: Bounds
    plain: Sequence[str] = ()


class Estimated(NamedTuple):
    """A quantity's `cells`, with a column for each variable; and for each cell its `QUANTILES`,
    error and note.
    """

    cells: pd.DataFrame
    limits: np.ndarray  # (quantiles, cells)
    error: np.ndarray  # a posterior's standard deviation, or a maximum's standard error
    notes: np.ndarray
    draws: np.ndarray | None  # (draws, cells)


class Averaged[R: Result](ABC):
    """`results` of the same data, with `weights` in the same order that add up to 1."""

    point_name: ClassVar[str]
    has_draws: ClassVar[bool]

    def __init__(self, results: Mapping[str, R], weights: np.ndarray) -> None:
        self.results, self.weights = dict(results), weights

    @property
    def members(self) -> Sequence[Result]:
        """The results, with the weightiest first."""
        every = list(self.results.values())
        return [every[k] for k in np.argsort(-self.weights, kind="stable")]

    def weighty[T](self, each: Iterable[T]) -> list[T]:
        """Of one thing for each model, those of the models whose weight `MATTERS`."""
        return list(compress(each, self.weights >= MATTERS))

    def doubts(self) -> list[str]:
        """Where the models that have some weight give one name to different things."""
        weighty = [one.likelihood for one in self.weighty(self.results.values())]
        of_classes = [
            f"The classes of {name} are not the same in these models: their number differs, or "
            "the rate that labels them. So only the means over them, such as mean_survival, are "
            "averaged."
            for name in _unlike_classes(weighty)
        ]
        return [*_unlike_survival(weighty), *of_classes]

    @property
    def models(self) -> dict[str, Rates]:
        """The rates of each."""
        return {name: result.likelihood.rates for name, result in self.results.items()}

    @abstractmethod
    def _combined(self, quantity: Quantity) -> xr.DataArray:
        """What is known of its average, along a first axis of the subclass's own."""

    @abstractmethod
    def _limits(self, combined: np.ndarray, bounds: Bounds) -> np.ndarray:
        """From that to the `QUANTILES`, along the first axis."""

    @abstractmethod
    def _row(self, combined: np.ndarray, bounds: Bounds) -> dict[str, object]:
        """From that, for one cell, to its row of the summary."""

    @abstractmethod
    def _errors_and_notes(self, combined: np.ndarray, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """The same for many cells, along a second axis."""

    @abstractmethod
    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """How many animals there are, as a user gets them."""

    @abstractmethod
    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Their `QUANTILES`."""

    @abstractmethod
    def _number_rows(self) -> dict[str, dict[str, object]]:
        """Their rows of the summary."""

    def _unmatched_classes(self, rates: Sequence[Rate]) -> list[str]:
        """Return the hidden factors that these rates go by, and whose classes differ between the
        weighty models.
        """
        unmatched = _unlike_classes([one.likelihood for one in self.weighty(self.results.values())])
        return [name for name in unmatched if any(name in (*rate.roots, rate.target) for rate in rates)]

    def _in_each(self, name: str) -> list[Rate]:
        rates = in_each(self.models, name)
        if not _are_alike(rates):
            raise InputError(
                f"{name} is not the same thing in these models, as with independent tags or zero "
                "inflation in only some. Average those that agree."
            )
        if unmatched := self._unmatched_classes(rates):
            raise InputError(
                f"The classes of {listing(unmatched)} are not the same in these models, so {name} "
                "has no average. Take a mean over the classes, such as mean_survival."
            )
        return rates

    def _rate(self, name: str, given: Given, new_season: bool = False, seed: int | None = 0) -> Quantity:
        rates, asked = self._in_each(name), requests(self.models, name, given, new_season)
        rng = np.random.default_rng(None if seed is None else [seed, *name.encode()])
        functions = [
            partial(Query.of(every, rate.name, own, new_season).array, dims=("draw",), rng=rng)
            for every, rate, own in zip(self.models.values(), rates, asked, strict=True)
        ]
        return Quantity(name, functions, rates[0].bounds)

    def quantiles(self, rate: str, given: Given, new_season: bool) -> xr.DataArray:
        """The `QUANTILES` of a rate, over the grid of a prediction."""
        quantity = self._rate(rate, given, new_season)
        combined = self._combined(quantity)
        coords = {"quantile": QUANTILES} | {dim: combined[dim].to_numpy() for dim in combined.dims[1:]}
        return xr.DataArray(self._limits(combined.to_numpy(), quantity.bounds), coords, list(coords))

    def estimated(self, quantity: Quantity) -> Estimated:
        """In each of its cells that can occur."""
        combined = self._combined(quantity)
        values = combined.to_numpy().reshape(len(combined), -1)
        occurs = ~np.isnan(values[0])
        values = values[:, occurs]
        cells = cells_of(combined[0])[occurs].reset_index(drop=True)
        limits, (error, notes) = self._limits(values, quantity.bounds), self._errors_and_notes(values, quantity.bounds)
        return Estimated(cells, limits, error, notes, values if self.has_draws else None)

    def summary(self) -> pd.DataFrame:
        """A row for each cell of the rates and derived quantities that all the models have."""
        rows = {}
        for quantity in (*map(self.listed_rate, self.shared_rates()), *self.shared_derived()):
            combined = self._combined(quantity)
            levels = {str(dim): combined[dim].values.tolist() for dim in combined.dims[1:]}
            for index in np.ndindex(combined.shape[1:]):
                values = combined.to_numpy()[:, *index]
                if not np.isnan(values[0]) and not np.isin(values, (0, 1)).all():
                    cell = {dim: own[k] for (dim, own), k in zip(levels.items(), index, strict=True)}
                    rows[row_label(quantity.name, cell, quantity.plain)] = self._row(values, quantity.bounds)
        if self.members[0].likelihood.captured:
            rows |= self._number_rows()
        return pd.DataFrame(rows.values(), pd.Index(rows, name="quantity"))

    def shared_rates(self) -> list[str]:
        """Those that a summary lists."""
        names = dict.fromkeys(name for rates in self.models.values() for name in rates)
        shared = []
        for name in names:
            each = [rate for rates in self.models.values() if (rate := rate_in(rates, name)) and not rate.cells.empty]
            is_in_all = len(each) == len(self.results) and all(rate.tabulated for rate in each)
            if is_in_all and _are_alike(each) and not self._unmatched_classes(each):
                shared.append(name)
        return sorted(shared, key=lambda name: list(names).index(name.removeprefix("mean_")))

    def listed_rate(self, name: str, given: Mapping[str, Sized] | None = None) -> Quantity:
        """A rate in the cells that a summary lists, but at the `given` values of some variables."""
        rates, asked = self._in_each(name), requests_for_a_summary(self.models, name, given or {})
        queries = [summary_query(*each) for each in zip(self.models.values(), rates, asked, strict=True)]
        functions = [partial(query.array, dims=("draw",)) for query in queries]
        return Quantity(name, functions, rates[0].bounds, rates[0].info.plain_variables)

    def shared_derived(self) -> Iterator[Quantity]:
        """The derived quantities that a summary lists."""
        first, *others = each = [result.likelihood.derived for result in self.results.values()]
        for name, derived in first.items():
            if derived.bounds and all(name in other and other[name].dim in (derived.dim, "") for other in others):
                yield Quantity(name, [partial(_of_derived, own[name]) for own in each], derived.bounds)


def _unlike_survival(models: Sequence[Likelihood]) -> list[str]:
    kinds = dict.fromkeys(model.survival_is.kind for model in models)
    if len(kinds) < 2:
        return []
    return [f"Survival is not the same thing in these models ({listing(kinds)}), so its average is "
        "neither."]


def _unlike_classes(models: Sequence[Likelihood]) -> list[str]:
    """Return the hidden factors whose classes differ in number between the models, or in the rate
    that labels them.
    """
    read = [classes for model in models for classes in model.classes if classes.readers]
    meanings = {(classes.factor.name, classes.readers[0].rate.name, *classes.factor.levels) for classes in read}
    return [name for name, count in Counter(meaning[0] for meaning in meanings).items() if count > 1]


def _in_common(each: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """The numbers that every model has, with their levels in the first one's order."""
    names = [name for name in each[0] if all(name in one for one in each)]
    first = each[0][names]
    levels = {dim: first[dim].to_numpy() for dim in first.dims if dim not in ("draw", "moment")}
    for dim, own in levels.items():
        if any({*one[dim].to_numpy()} != {*own} for one in each):
            raise InputError(f"The models do not have the same levels of {dim}. Call abundance on each.")
    return [one[names].sel(levels) for one in each]


def _are_alike(rates: Sequence[Rate]) -> bool:
    """Whether rates of one name are chances of the same thing."""
    return len({(tuple(source.target for source in rate.sources), rate.info.given) for rate in rates}) == 1


def _of_derived(derived: Derived, theta: Numbers) -> xr.DataArray:
    draws = len(next(iter(theta.values())))
    values = np.broadcast_to(np.asarray(derived.vector(theta)), (draws, len(derived.levels)))
    if not derived.dim:
        return xr.DataArray(values[:, 0], dims="draw")
    return xr.DataArray(values, {derived.dim: list(derived.levels)}, ("draw", derived.dim))


def shares_of(total: int, weights: np.ndarray) -> np.ndarray:
    """Whole numbers that add up to `total`, each within 1 of its share."""
    return np.diff(np.round(np.append(0, weights.cumsum()) * total).astype(int))


class MixedDraws(Averaged[Posterior]):
    """As many draws as the shortest fit has.

    Each comes from one model, and is the same in every quantity.
    """

    point_name = "Averaged over models: median"
    has_draws = True

    @property
    def counts(self) -> np.ndarray:
        """How many draws each model gives."""
        return shares_of(min(result.x[..., 0].size for result in self.results.values()), self.weights)

    def predict(self, rate: str, given: Given, new_season: bool, seed: int | None) -> xr.DataArray:
        """As one chain."""
        return self._combined(self._rate(rate, given, new_season, seed)).expand_dims(chain=[0]).rename(rate)

    def _combined(self, quantity: Quantity) -> xr.DataArray:
        drawn = [
            function(result.likelihood.layout.split(result.thinned(max(count, 1))))
            for function, result, count in zip(quantity.functions, self.results.values(), self.counts, strict=True)
        ]
        each = aligned([values.drop_vars("draw", errors="ignore") for values in drawn], own="draw")
        occurs = np.all([values.notnull().all("draw") for values in each], 0)
        mixed = xr.concat([values[:count] for values, count in zip(each, self.counts, strict=True)], "draw")
        return mixed.where(occurs).assign_coords(draw=np.arange(len(mixed)))

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """As one chain, from the draws that give the rates."""
        each, rng = [], np.random.default_rng(seed)
        for result, count in zip(self.results.values(), self.counts, strict=True):
            census, x = result.likelihood.census(by), result.thinned(max(count, 1))
            each.append(
                census.headcount.labelled(census.drawn(x, rng), {"draw": range(len(x))}).isel(draw=slice(count))
            )
        mixed = xr.concat(_in_common(each), "draw")
        return mixed.assign_coords(draw=np.arange(mixed.sizes["draw"])).expand_dims(chain=[0])

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Over the mixed draws."""
        return self.numbers(by).isel(chain=0, drop=True).quantile(QUANTILES, "draw", skipna=False)

    def _number_rows(self) -> dict[str, dict[str, object]]:
        found = numbers.cells(self.numbers().isel(chain=0, drop=True), "draw")
        return {cell.label: self._row(cell.values, REAL) for cell in found if not np.isnan(cell.values).any()}

    def _limits(self, combined: np.ndarray, bounds: Bounds) -> np.ndarray:
        return np.quantile(combined, QUANTILES, axis=0)

    def _row(self, combined: np.ndarray, bounds: Bounds) -> dict[str, object]:
        low, median, high = np.quantile(combined, [0.025, 0.5, 0.975])
        return {"mean": combined.mean(), "sd": combined.std(), "q2.5": low, "median": median, "q97.5": high}

    def _errors_and_notes(self, combined: np.ndarray, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        is_constant = np.ptp(combined, axis=0) == 0
        return np.where(is_constant, 0, combined.std(0)), np.where(is_constant, "fixed", "")


class WeightedMaxima(Averaged[Optimum]):
    """The variance is Σ weight × (se² × `c_hat` + (estimate − mean)²), and the interval is normal
    on the link scale.

    Where a model's estimate is on a boundary, the length of its profile interval over 1.96 stands
    in for its standard error. The interval then reaches at least to the weighted mean of the
    models' profile limits.
    """

    point_name = "Averaged over models: estimate"
    has_draws = False

    def __init__(self, results: Mapping[str, Optimum], weights: np.ndarray, c_hat: float) -> None:
        super().__init__(results, weights)
        self.c_hat = c_hat

    def predict(self, rate: str, given: Given, new_season: bool, seed: int | None) -> xr.DataArray:
        """The weighted mean."""
        return self._combined(self._rate(rate, given, new_season))[0].rename(rate)

    def _rate(self, name: str, given: Given, new_season: bool = False, seed: int | None = 0) -> Quantity:
        if new_season:
            raise InputError("A maximum has no year effects, so it cannot show a new season. Use fit().")
        return super()._rate(name, given)

    def _combined(self, quantity: Quantity) -> xr.DataArray:
        """The `Moments` of the average."""
        pairs = zip(self.results.values(), quantity.functions, strict=True)
        each = aligned([_moments(optimum, function, quantity.bounds) for optimum, function in pairs], own="moment")
        return each[0].copy(data=np.array(self._mean(Moments(*np.stack(each, 1)))))

    def _mean(self, each: Moments) -> Moments:
        """Average moments whose first axis is over the models."""
        mean = Moments(*(np.tensordot(self.weights, values, 1) for values in each))
        from_profile = (each.highest - each.lowest) / special.ndtri(0.975)
        error = np.where(each.notes == BOUNDARY, from_profile, np.nan_to_num(each.standard_error))
        within = error**2 * self.c_hat
        between = (each.estimate - mean.estimate) ** 2
        return mean._replace(
            se=np.sqrt(np.tensordot(self.weights, within + between, 1)),
            lowest=mean.estimate + (mean.lowest - mean.estimate) * self.c_hat,
            highest=mean.estimate + (mean.highest - mean.estimate) * self.c_hat,
        )

    def _number_moments(self, by: Sequence[str] = ()) -> xr.Dataset:
        each = _in_common([result.number_moments(by) for result in self.results.values()])
        found = xr.Dataset()
        for name, template in each[0].items():
            *moments, least = np.stack([one[name] for one in each], 1)
            found[name] = template.copy(data=[*self._mean(Moments(*moments)), least.min(0)])
        return found

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Weighted means, with log-normal intervals on the unseen."""
        return numbers.estimates(self._number_moments(by))

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Log-normal limits."""
        return numbers.quantiles(self._number_moments(by), QUANTILES)

    def _number_rows(self) -> dict[str, dict[str, object]]:
        return numbers.summary(self._number_moments()).to_dict("index")

    def _limits(self, combined: np.ndarray, bounds: Bounds) -> np.ndarray:
        return np.clip(intervals.limits(Moments(*combined), bounds, QUANTILES), *bounds)

    def _row(self, combined: np.ndarray, bounds: Bounds) -> dict[str, object]:
        moments = Moments(*combined)
        lower, *_, upper = self._limits(combined, bounds)
        note = str(moments.notes)
        estimate = np.nan if note == NO_DATA else moments.estimate
        return {"estimate": estimate, "se": float(moments.standard_error), "lower": lower, "upper": upper, "note": note}

    def _errors_and_notes(self, combined: np.ndarray, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        moments = Moments(*combined)
        return moments.standard_error, moments.notes


def alone(result: Result) -> MixedDraws | WeightedMaxima:
    """One result as an average of itself, so that whatever reads an average reads it too."""
    if isinstance(result, Optimum):
        return WeightedMaxima({"": result}, np.ones(1), c_hat=1)
    assert isinstance(result, Posterior)
    return MixedDraws({"": result}, np.ones(1))


def _moments(optimum: Optimum, function: Function, bounds: Bounds) -> xr.DataArray:
    found = optimum.moments(lambda theta: function(theta).to_numpy(), bounds)
    template = function(optimum.likelihood.layout.split(optimum.x[None])).drop_vars("draw", errors="ignore")
    return template.isel(draw=[0] * len(found)).rename(draw="moment").copy(data=np.array(found, float))
