"""Prior-posterior overlap: which estimates are the prior's, and not the data's.

An estimate is *mostly prior* if its central 80% interval, on the link scale, is nearly as wide as
the prior's and has hardly moved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from resight.errors import listing
from resight.formula.default_priors.shared_mean import EFFECT_SD
from resight.formula.priors.parameters import shares_a_mean
from resight.formula.priors.prior import NumericTheta
from resight.formula.rates.rate import Rate
from resight.inference.result import Result
from resight.inference.summary import rows, to_link

_DRAWS = 2000
# An estimate is mostly prior if it keeps over this share of the prior's width, and its median has
# moved by under this share of that width.
_MIN_WIDTH_RATIO = 0.75
_MAX_SHIFT_RATIO = 0.25
# The width of the central 80% of a cell's own effect, about a shared mean.
_CELL_EFFECT_WIDTH = 2 * special.ndtri(0.9) * EFFECT_SD


class PriorAndPosterior(NamedTuple):
    """Draws of a quantity before and after the data, with the `rate` of which it is a cell."""

    prior: np.ndarray
    posterior: np.ndarray
    bounds: tuple[float, float]
    rate: Rate | None = None


def prior_and_posterior(result: Result, count: int = _DRAWS) -> dict[str, PriorAndPosterior]:
    """Return draws from the prior and from the posterior, for every row of the summary."""
    with np.errstate(all="ignore"):
        summary_rows = rows(result.likelihood, _prior_then_posterior_draws(result, count))
    draws = {}
    for row in summary_rows:
        draws[row.label] = PriorAndPosterior(
            prior=row.values[:count],
            posterior=row.values[count:],
            bounds=row.quantity.bounds,
            rate=None if row.parameter else row.rate,
        )
    return draws


def is_mostly_prior(
    result: Result,
    function: Callable[[NumericTheta], np.ndarray],
    bounds: tuple[float, float],
    rate: Rate | None,
) -> np.ndarray:
    """Return which values are mostly prior, of a function from parameters to (draws, values)."""
    with np.errstate(all="ignore"):
        values = function(_prior_then_posterior_draws(result, _DRAWS))
    return _overlaps(PriorAndPosterior(values[:_DRAWS], values[_DRAWS:], bounds, rate))


def prior_overlap_warnings(result: Result) -> list[str]:
    """Return a warning that names the estimates which are mostly prior, if there are any."""
    labels = [label for label, draws in prior_and_posterior(result).items() if _overlaps(draws)]
    if not labels:
        return []
    return [
        f"Little but the prior informs {len(labels)} of the estimates: {listing(labels, 8)}. "
        "Do not report them as findings; merge their cells with others, or fix them."
    ]


def _prior_then_posterior_draws(result: Result, count: int) -> NumericTheta:
    """Return parameters whose first `count` draws are the prior's, and the rest the posterior's."""
    likelihood = result.likelihood
    prior = likelihood.layout.prior_draws(np.random.default_rng(0), count)
    prior = likelihood.relabelling.under_priors.ordered(prior)
    posterior = result.thinned(count)
    return likelihood.layout.split(np.vstack([prior, posterior]))


def _overlaps(draws: PriorAndPosterior) -> np.ndarray:
    """Return whether a posterior is nearly as wide as its prior, and has hardly moved.

    A cell that shares a mean moves with the other cells. So the test for such a cell is whether it
    is as wide as the spread of the cells.
    """
    with np.errstate(invalid="ignore"):
        prior_median, prior_width = _median_and_width(draws.prior, draws.bounds)
        median, width = _median_and_width(draws.posterior, draws.bounds)
        if draws.rate and any(shares_a_mean(parameter) for parameter in draws.rate.parameters):
            return width > _CELL_EFFECT_WIDTH
        is_as_wide = width > _MIN_WIDTH_RATIO * prior_width
        is_unmoved = abs(median - prior_median) < _MAX_SHIFT_RATIO * prior_width
        return (prior_width > 0) & is_as_wide & is_unmoved


def _median_and_width(
    draws: np.ndarray, bounds: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the median of draws and the width of their central 80%, both on the link scale."""
    quantiles = np.quantile(draws, [0.1, 0.5, 0.9], axis=0)
    low, median, high = to_link(quantiles, bounds)
    return median, high - low
