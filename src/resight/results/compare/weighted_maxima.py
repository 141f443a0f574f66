"""Model averaging of maxima: a weighted mean, with the variance between the models added.

The unconditional variance is Σ weight × (se² × ĉ + (estimate − mean)²) (Burnham and Anderson
2004), and the interval is normal on the link scale.

Where a model's estimate is on a boundary, the length of its profile interval over 1.96 stands in
for its standard error. The interval then reaches at least to the weighted mean of the models'
profile limits.
"""

from collections.abc import Mapping, Sequence
from itertools import zip_longest

import numpy as np
import xarray as xr
from scipy import special

from resight.errors import InputError
from resight.inference import intervals, population_size
from resight.inference.intervals import BOUNDARY, NO_DATA, Moments
from resight.inference.mle.optimum import Optimum
from resight.inference.result import QUANTILES
from resight.model.predict.query import Query
from resight.results.compare.averaging import (
    Averaged,
    Bounds,
    Function,
    Quantity,
    SummaryRow,
    numbers_in_common,
)
from resight.results.compare.common_grid import Given, aligned


class WeightedMaxima(Averaged[Optimum]):
    """An average of maxima. `c_hat` is the factor that inflates each model's own variances."""

    point_name = "Averaged over models: estimate"
    has_draws = False

    def __init__(self, results: Mapping[str, Optimum], weights: np.ndarray, c_hat: float) -> None:
        super().__init__(results, weights)
        self.c_hat = c_hat

    def predict(self, rate: str, given: Given, new_season: bool, seed: int | None) -> xr.DataArray:
        """Return the weighted mean of a rate."""
        unprofiled = self._predicted_rate(rate, given, new_season)._replace(queries=())
        moments = self._combine(unprofiled)
        estimate = moments[0]
        return estimate.rename(rate)

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Return the weighted mean numbers of animals, with log-normal intervals on the unseen."""
        return population_size.estimates(self._number_moments(by))

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return the log-normal `QUANTILES` of the numbers of animals."""
        return population_size.quantiles(self._number_moments(by), QUANTILES)

    def _number_rows(self) -> dict[str, SummaryRow]:
        return population_size.summary(self._number_moments()).to_dict("index")

    def _number_moments(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return each number's averaged `Moments`, followed by the least that it could be."""
        moments_of_each = [result.number_moments(by) for result in self.results.values()]
        moments_of_each = numbers_in_common(moments_of_each)
        averaged = xr.Dataset()
        for name, template in moments_of_each[0].items():
            by_model = [moments[name] for moments in moments_of_each]
            *fields, least_possible = np.stack(by_model, axis=1)
            mean = self._average_moments(Moments(*fields))
            averaged[name] = template.copy(data=[*mean, least_possible.min(axis=0)])
        return averaged

    def _predicted_rate(
        self, name: str, given: Given, new_season: bool = False, seed: int | None = 0
    ) -> Quantity:
        if new_season:
            raise InputError(
                "A maximum has no year effects, so it cannot show a new season. Use fit()."
            )
        return super()._predicted_rate(name, given)

    def _combine(self, quantity: Quantity) -> xr.DataArray:
        """Return the `Moments` of a quantity's average, along the dimension `moment`."""
        arrays = []
        by_model = zip_longest(self.results.values(), quantity.functions, quantity.queries)
        for optimum, function, query in by_model:
            arrays.append(_labelled_moments(optimum, function, quantity.bounds, query))
        arrays = aligned(arrays, exclude="moment")
        mean = self._average_moments(Moments(*np.stack(arrays, axis=1)))
        return arrays[0].copy(data=np.array(mean))

    def _average_moments(self, by_model: Moments) -> Moments:
        """Average moments whose first axis is over the models, by the module's formula."""
        by_model = self._without_stray_limits(by_model)
        mean = Moments(*(self._weighted_mean(values) for values in by_model))

        profile_error = (by_model.highest - by_model.lowest) / special.ndtri(0.975)
        wald_error = np.nan_to_num(by_model.standard_error)
        error = np.where(by_model.notes == BOUNDARY, profile_error, wald_error)
        variance_within = error**2 * self.c_hat
        variance_between = (by_model.estimate - mean.estimate) ** 2
        variance = self._weighted_mean(variance_within + variance_between)

        lowest = mean.estimate + (mean.lowest - mean.estimate) * self.c_hat
        highest = mean.estimate + (mean.highest - mean.estimate) * self.c_hat
        return mean._replace(se=np.sqrt(variance), lowest=lowest, highest=highest)

    def _without_stray_limits(self, by_model: Moments) -> Moments:
        """Replace an infinite or missing limit by the estimate, in models that weigh very little."""
        has_little_weight = self.weights < intervals.MIN_MODEL_WEIGHT
        extremes = []
        for limits in (by_model.lowest, by_model.highest):
            is_stray = ~np.isfinite(limits)
            is_stray[~has_little_weight] = False
            extremes.append(np.where(is_stray, by_model.estimate, limits))
        lowest, highest = extremes
        return by_model._replace(lowest=lowest, highest=highest)

    def _weighted_mean(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over the first axis, which is that of the models."""
        return np.tensordot(self.weights, values, axes=1)

    def _limits(self, combined: np.ndarray, bounds: Bounds) -> np.ndarray:
        limits = intervals.limits(Moments(*combined), bounds, QUANTILES)
        return np.clip(limits, *bounds)

    def _summary_row(self, combined: np.ndarray, bounds: Bounds) -> SummaryRow:
        moments = Moments(*combined)
        limits = self._limits(combined, bounds)
        note = str(moments.notes)
        return {
            "estimate": np.nan if note == NO_DATA else moments.estimate,
            "se": float(moments.standard_error),
            "lower": limits[0],
            "upper": limits[-1],
            "note": note,
        }

    def _errors_and_notes(self, combined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        moments = Moments(*combined)
        return moments.standard_error, moments.notes


def _labelled_moments(
    optimum: Optimum, function: Function, bounds: Bounds, query: Query | None
) -> xr.DataArray:
    """Return the `Moments` of a function at one maximum, with the function's own dimensions."""
    moments = optimum.moments(lambda theta: function(theta).to_numpy(), bounds, query)
    theta = optimum.likelihood.layout.split(optimum.x[None])
    one_draw = function(theta).drop_vars("draw", errors="ignore")
    template = one_draw.isel(draw=[0] * len(moments)).rename(draw="moment")
    return template.copy(data=np.array(moments, float))
