"""Model averaging of fits: their draws are mixed in proportion to their weights."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from resight.formula.priors.distributions import REAL
from resight.inference import population_size
from resight.inference.intervals import FIXED
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import QUANTILES
from resight.results.compare.averaging import (
    Averaged,
    Bounds,
    Quantity,
    SummaryRow,
    numbers_in_common,
)
from resight.results.compare.common_grid import Given, aligned


def apportion(total: int, weights: np.ndarray) -> np.ndarray:
    """Return whole numbers that add up to `total`, each within 1 of its share by weight."""
    cumulative_weights = np.append(0, weights.cumsum())
    boundaries = np.round(cumulative_weights * total).astype(int)
    return np.diff(boundaries)


class MixedDraws(Averaged[Posterior]):
    """An average of fits, with as many draws as the shortest fit has.

    Each draw comes from one model, and is the same draw in every quantity.
    """

    point_name = "Averaged over models: median"
    has_draws = True

    @property
    def counts(self) -> np.ndarray:
        """The number of draws that each model gives."""
        shortest = min(result.x[..., 0].size for result in self.results.values())
        return apportion(shortest, self.weights)

    def predict(self, rate: str, given: Given, new_season: bool, seed: int | None) -> xr.DataArray:
        """Return the mixed draws of a rate, as one chain."""
        quantity = self._predicted_rate(rate, given, new_season, seed)
        return self._combine(quantity).expand_dims(chain=[0]).rename(rate)

    def numbers(self, by: Sequence[str] = (), seed: int | None = 0) -> xr.Dataset:
        """Return the numbers of animals as one chain, from the draws that give the rates."""
        rng = np.random.default_rng(seed)
        numbers_of_each = []
        for result, count in zip(self.results.values(), self.counts, strict=True):
            census = result.likelihood.census(by)
            x = _at_least_one_draw(result, count)
            numbers = census.headcount.labelled(census.draw(x, rng), {"draw": range(len(x))})
            numbers_of_each.append(numbers.isel(draw=slice(count)))
        mixed = xr.concat(numbers_in_common(numbers_of_each), "draw")
        mixed = mixed.assign_coords(draw=np.arange(mixed.sizes["draw"]))
        return mixed.expand_dims(chain=[0])

    def number_quantiles(self, by: Sequence[str] = ()) -> xr.Dataset:
        """Return the `QUANTILES` of the numbers of animals, over the mixed draws."""
        draws = self.numbers(by).isel(chain=0, drop=True)
        return draws.quantile(QUANTILES, "draw", skipna=False)

    def _number_rows(self) -> dict[str, SummaryRow]:
        draws = self.numbers().isel(chain=0, drop=True)
        rows = {}
        for cell in population_size.cells(draws, "draw"):
            if not np.isnan(cell.values).any():
                rows[cell.label] = self._summary_row(cell.values, REAL)
        return rows

    def _combine(self, quantity: Quantity) -> xr.DataArray:
        """Return the mixed draws of a quantity. A cell that any model rules out is NaN."""
        counts = self.counts
        arrays = []
        for function, result, count in zip(
            quantity.functions, self.results.values(), counts, strict=True
        ):
            theta = result.likelihood.layout.split(_at_least_one_draw(result, count))
            arrays.append(function(theta).drop_vars("draw", errors="ignore"))
        arrays = aligned(arrays, exclude="draw")

        occurs_in_each = [array.notnull().all("draw") for array in arrays]
        shares = [array[:count] for array, count in zip(arrays, counts, strict=True)]
        mixed = xr.concat(shares, "draw").where(np.all(occurs_in_each, axis=0))
        return mixed.assign_coords(draw=np.arange(len(mixed)))

    def _limits(self, combined: np.ndarray, bounds: Bounds) -> np.ndarray:
        return np.quantile(combined, QUANTILES, axis=0)

    def _summary_row(self, combined: np.ndarray, bounds: Bounds) -> SummaryRow:
        lower, median, upper = np.quantile(combined, [0.025, 0.5, 0.975])
        return {
            "mean": combined.mean(),
            "sd": combined.std(),
            "q2.5": lower,
            "median": median,
            "q97.5": upper,
        }

    def _errors_and_notes(self, combined: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_constant = np.ptp(combined, axis=0) == 0
        errors = np.where(is_constant, 0, combined.std(axis=0))
        notes = np.where(is_constant, FIXED, "")
        return errors, notes


def _at_least_one_draw(posterior: Posterior, count: int) -> np.ndarray:
    """Return so many draws, or one for a count of 0, since such a model still shapes the grid."""
    return posterior.thinned(max(count, 1))
