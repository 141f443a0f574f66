"""The uncertainty of a change in the number of animals.

A *contrast* is a weighted sum of the seasons' numbers, such as the last less the first. Its error
must allow for the errors that the seasons share. And a stable population changes too, by chance.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from resight.formula.priors.distributions import REAL
from resight.formula.priors.prior import NumericTheta
from resight.inference.result import QUANTILES, Result
from resight.results.compare.averaging import Quantity
from resight.results.tables.slices import weighted_sums
from resight.results.tables.tabulator import Tabulator
from resight.results.tables.tidy import Tidy

_AUTOCORRELATIONS = np.linspace(0, 0.98, 50)


class Changes(NamedTuple):
    """The estimates of some contrasts among the seasons' numbers of animals.

    Attributes
    ----------
    limits : (quantiles, contrasts)
        Their `QUANTILES`.
    chance_sd : (contrasts,)
        Their standard deviations in a population that is stable, but whose births and deaths come
        by chance.
    """

    limits: np.ndarray
    chance_sd: np.ndarray


def estimate_changes(tabulator: Tabulator, tidy: Tidy, contrasts: np.ndarray) -> Changes:
    """Estimate contrasts, given as (contrasts, seasons), in a table of numbers by season."""
    if tabulator.has_draws:
        limits = _limits_from_draws(tabulator, tidy, contrasts)
    else:
        limits = _limits_from_maxima(tabulator, tidy, contrasts)
    # Where animals arrive and die independently, their number has a variance equal to its mean.
    poisson_sd = np.sqrt(tidy.point.mean())
    return Changes(limits, _greatest_sd(contrasts * poisson_sd, tidy))


def _limits_from_draws(tabulator: Tabulator, tidy: Tidy, contrasts: np.ndarray) -> np.ndarray:
    """Return the `QUANTILES` of the contrasts over the posterior's draws."""
    seasons = tidy.cells["season"].to_numpy()
    numbers = tabulator.source.numbers()[tidy.name].sel(season=seasons)
    draws = numbers.transpose(..., "season").to_numpy().reshape(-1, len(seasons))
    return np.quantile(draws @ contrasts.T, QUANTILES, axis=0)


def _limits_from_maxima(tabulator: Tabulator, tidy: Tidy, contrasts: np.ndarray) -> np.ndarray:
    """Return normal `QUANTILES` of the contrasts.

    The delta method gives the error that comes from the parameters, which the seasons share. The
    rest of each season's error is that of how many animals happened to be missed.
    """
    each_season_alone = np.eye(len(tidy))
    weights = np.vstack([contrasts, each_season_alone])
    results = tabulator.averaged.results.values()
    functions = [partial(_summed_numbers, result, tidy, weights) for result in results]
    parameter_errors = tabulator.averaged.estimated(Quantity(tidy.name, functions, REAL)).error
    contrast_errors, season_errors = np.split(parameter_errors, [len(contrasts)])

    missed_variance = np.maximum(tidy.error**2 - season_errors**2, 0)
    missed_errors = _greatest_sd(contrasts * np.sqrt(missed_variance), tidy)
    errors = np.hypot(contrast_errors, missed_errors)
    return contrasts @ tidy.point + np.outer(special.ndtri(QUANTILES), errors)


def _summed_numbers(
    result: Result, tidy: Tidy, weights: np.ndarray, theta: NumericTheta
) -> xr.DataArray:
    """Return weighted sums of the Horvitz-Thompson estimates, at each draw of the parameters."""
    census = result.likelihood.census(())
    x = result.likelihood.layout.join(theta)
    numbers = census.headcount.labelled(census.mean(x), {"draw": range(len(x))})
    return weighted_sums(numbers[tidy.name], tidy.cells, weights)


def _greatest_sd(weights: np.ndarray, tidy: Tidy) -> np.ndarray:
    """Return the greatest standard deviation of weighted sums of a standard AR(1) series.

    `weights` is (sums, seasons). Survivors carry a deviation into the next season. Taking the worst
    autocorrelation spares knowing how many do.
    """
    seasons = tidy.cells["season"].to_numpy()
    lags = abs(seasons[:, None] - seasons)
    variances = []
    for autocorrelation in _AUTOCORRELATIONS:
        correlations = autocorrelation**lags
        variances.append((weights @ correlations * weights).sum(axis=1))
    return np.sqrt(np.max(variances, axis=0))
