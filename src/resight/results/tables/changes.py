"""How sure a change in the number of animals is, given errors that the seasons share and a
population's own chance.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from resight.results.compare.averaging import Quantity
from resight.results.compare.common_grid import in_cells
from resight.results.tables.tidy import Tabulator, Tidy
from resight.formula.priors.parameters import REAL
from resight.inference.result import QUANTILES, Result
from resight.model.layout import Numbers

_AUTOCORRELATIONS = np.linspace(0, 0.98, 50)


class Changes(NamedTuple):
    """Some contrasts among the seasons' numbers of animals.

    Attributes
    ----------
    limits : (quantiles, contrasts)
        Their `QUANTILES`.
    by_chance : (contrasts,)
        Their standard deviations in a population that is stable, but whose births and deaths come
        by chance.
    """

    limits: np.ndarray
    by_chance: np.ndarray


def changes(tabulator: Tabulator, tidy: Tidy, contrasts: np.ndarray) -> Changes:
    """Estimate some `contrasts`, given as (contrasts, rows), among the rows of a table of numbers
    by season.

    Where animals arrive and die independently, their number has a variance equal to its mean.
    """
    estimate = _from_draws if tabulator.has_draws else _from_maxima
    poisson_sd = np.sqrt(tidy.point.mean())
    return Changes(estimate(tabulator, tidy, contrasts), _greatest_sd(contrasts * poisson_sd, tidy))


def _from_draws(tabulator: Tabulator, tidy: Tidy, contrasts: np.ndarray) -> np.ndarray:
    """Return the quantiles of the contrasts over the posterior's draws."""
    drawn = tabulator.source.numbers()[tidy.name].sel(season=tidy.cells["season"].to_numpy())
    draws = drawn.transpose(..., "season").to_numpy().reshape(-1, len(tidy))
    return np.quantile(draws @ contrasts.T, QUANTILES, axis=0)


def _from_maxima(tabulator: Tabulator, tidy: Tidy, contrasts: np.ndarray) -> np.ndarray:
    """Return normal quantiles of the contrasts.

    The delta method gives the error that comes from the parameters, which the seasons share. The
    rest of each season's error is that of how many animals happened to be missed.
    """
    sums = np.vstack([contrasts, np.eye(len(tidy))])
    functions = [partial(_summed_numbers, result, tidy, sums) for result in tabulator.averaged.results.values()]
    errors = tabulator.averaged.estimated(Quantity(tidy.name, functions, REAL)).error
    of_contrasts, of_seasons = np.split(errors, [len(contrasts)])
    of_the_missed = np.sqrt(np.maximum(tidy.error**2 - of_seasons**2, 0))
    error = np.hypot(of_contrasts, _greatest_sd(contrasts * of_the_missed, tidy))
    return contrasts @ tidy.point + np.outer(special.ndtri(QUANTILES), error)


def _summed_numbers(result: Result, tidy: Tidy, sums: np.ndarray, theta: Numbers) -> xr.DataArray:
    """Return weighted sums of the Horvitz-Thompson estimates, for each of some values of the
    parameters.
    """
    census = result.likelihood.census(())
    x = result.likelihood.layout.join(theta)
    numbers = census.headcount.labelled(census.mean(x), {"draw": range(len(x))})[tidy.name]
    return xr.DataArray(in_cells(numbers, tidy.cells) @ sums.T, {"sum": np.arange(len(sums))}, ("draw", "sum"))


def _greatest_sd(weights: np.ndarray, tidy: Tidy) -> np.ndarray:
    """Return the most that weighted sums of a standard AR(1) series over the table's seasons can
    vary.

    Survivors carry a deviation into the next season. Taking the worst autocorrelation spares
    knowing how many do.
    """
    seasons = tidy.cells["season"].to_numpy()
    lags = abs(seasons[:, None] - seasons)
    variances = [(weights @ autocorrelation**lags * weights).sum(axis=1) for autocorrelation in _AUTOCORRELATIONS]
    return np.sqrt(np.max(variances, axis=0))
