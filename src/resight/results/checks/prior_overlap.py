"""Which estimates are the prior's and not the data's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from resight.errors import listing
from resight.formula.priors.parameters import shares_a_mean
from resight.formula.rates.rate import Rate
from resight.formula.priors.shared_mean import EFFECT_SD
from resight.inference.result import Result
from resight.inference.summary import rows, to_link
from resight.model.layout import Numbers

_DRAWS = 2000
# the central 80% of a cell's own effect, about a shared mean
_SPREAD_OF_CELLS = 2 * special.ndtri(0.9) * EFFECT_SD


class Learnt(NamedTuple):
    """Draws of one quantity, before and after the data."""

    prior: np.ndarray
    posterior: np.ndarray
    bounds: tuple[float, float]
    rate: Rate | None = None  # of which it is a cell


def prior_and_posterior(result: Result, count: int = _DRAWS) -> dict[str, Learnt]:
    """For every row of the summary."""
    with np.errstate(all="ignore"):
        found = rows(result.likelihood, _before_and_after(result, count))
    return {
        row.label: Learnt(
            row.values[:count], row.values[count:], row.quantity.bounds, None if row.parameter else row.rate
        )
        for row in found
    }


def _before_and_after(result: Result, count: int) -> Numbers:
    layout, labels = result.likelihood.layout, result.likelihood.labels.under_priors
    prior = labels.ordered(layout.prior_draws(np.random.default_rng(0), count))
    return layout.split(np.vstack([prior, result.thinned(count)]))


def little_learnt(
    result: Result, function: Callable[[Numbers], np.ndarray], bounds: tuple[float, float], rate: Rate | None
) -> np.ndarray:
    """Which values of a function of the parameters, as (draws, values), are little but the prior's.
    """
    with np.errstate(all="ignore"):
        values = function(_before_and_after(result, _DRAWS))
    return _is_little(Learnt(values[:_DRAWS], values[_DRAWS:], bounds, rate))


def prior_only(result: Result) -> list[str]:
    """A warning that names the quantities of which little was learnt, if there are any."""
    names = [label for label, learnt in prior_and_posterior(result).items() if _is_little(learnt)]
    if not names:
        return []
    advice = "Do not report them as findings; merge their cells with others, or fix them."
    return [f"Little but the prior informs {len(names)} of the estimates: {listing(names, 8)}. "
        f"{advice}"]


def _is_little(learnt: Learnt) -> np.ndarray:
    """Whether the central 80%, on the link scale, is nearly as wide as the prior's and has not
    moved.

    A cell that shares a mean moves with the others, so for it the test is whether it is as wide as
    the cells' spread.
    """
    with np.errstate(invalid="ignore"):
        low, middle, high = to_link(np.quantile(learnt.prior, [0.1, 0.5, 0.9], axis=0), learnt.bounds)
        new_low, new_middle, new_high = to_link(np.quantile(learnt.posterior, [0.1, 0.5, 0.9], axis=0), learnt.bounds)
        width = high - low
        new_width = new_high - new_low
        if learnt.rate and any(map(shares_a_mean, learnt.rate.parameters)):
            return new_width > _SPREAD_OF_CELLS
        return (width > 0) & (new_width > 0.75 * width) & (abs(new_middle - middle) < 0.25 * width)
