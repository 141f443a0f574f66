"""The objective that the penguin paper minimises, term by term, and its estimate of D².

It is minus a quasi-likelihood, plus a penalty on the residuals of breeding success.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.expression import Array
from resight.families.penguins.age_structure import RESIDUALS
from resight.families.penguins.moult_counts import ADULTS, MoultCounts
from resight.families.penguins.resightings import Resightings
from resight.formula.priors.distributions import LOG_ROOT_2_PI
from resight.formula.priors.prior import NumericTheta, Theta
from resight.model.likelihood import Likelihood

_STEP = 1e-6
_RANK_TOLERANCE = 1e-5


class Dispersion(NamedTuple):
    """D² as Pearson's χ² over the n cells, and `corrected` to be over n − k, or else NaN."""

    plain: float
    corrected: float


def log_penalty(theta: Theta, residual_sd: float) -> Array:
    """Return the term that each residual of breeding success adds to the quasi-likelihood."""
    standardised = theta[RESIDUALS] / residual_sd
    return standardised * standardised * -0.5


def objective_terms(likelihood: Likelihood, theta: NumericTheta) -> dict[str, float]:
    """Return each term of the objective, with D² as the paper's equation 9 gives it."""
    counts = next(part for part in likelihood.parts if isinstance(part, MoultCounts))
    # The paper drops the constant of the normal density.
    by_count = -np.asarray(counts.log_likelihood(theta, counts.observed())) - LOG_ROOT_2_PI
    adult_count = counts.is_used()[ADULTS].sum()
    penalty = np.asarray(log_penalty(theta, counts.population.settings.residual_sd))
    terms = {
        "moult_counts": float(by_count[:adult_count].sum()),
        "juvenile_share": float(by_count[adult_count:].sum()),
        "breeding_penalty": float(-penalty.sum()),
    }
    resightings = _resightings_of(likelihood)
    if resightings:
        dispersion = _mean_squared_residual(resightings, theta)
        rates = resightings.tagging_rates(theta)
        by_cell = resightings.m_array.quasi_log_likelihood(resightings.observed(), rates)
        terms["dispersion_D2"] = dispersion
        terms["tag_resighting"] = float(-np.asarray(by_cell).sum() / dispersion)
    return terms


def estimate_dispersion(likelihood: Likelihood, x: np.ndarray) -> Dispersion:
    """Return D² at a vector of parameters. It is 1 for a model without an m-array."""
    resightings = _resightings_of(likelihood)
    if resightings is None:
        return Dispersion(1.0, 1.0)
    dispersion = _mean_squared_residual(resightings, likelihood.layout.split(x))
    spare_share = _share_of_cells_to_spare(likelihood, resightings)
    return Dispersion(dispersion, dispersion / spare_share if spare_share else np.nan)


def _resightings_of(likelihood: Likelihood) -> Resightings | None:
    return next((part for part in likelihood.parts if isinstance(part, Resightings)), None)


def _mean_squared_residual(resightings: Resightings, theta: NumericTheta) -> float:
    rates = resightings.tagging_rates(theta)
    return float(resightings.m_array.squared_residuals(resightings.observed(), rates).mean())


def _share_of_cells_to_spare(likelihood: Likelihood, resightings: Resightings) -> float:
    """Return (n − k) / n, where the m-array has n cells and can estimate k combinations.

    k is the rank of the expected counts' derivatives, at the values from which a search begins.
    """
    layout = likelihood.layout
    steps = _STEP * np.eye(layout.size)
    above = np.asarray(resightings.expected(layout.split(layout.start() + steps)))
    below = np.asarray(resightings.expected(layout.split(layout.start() - steps)))
    slopes = (above - below)[:, resightings.is_used()]
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-12)
    cell_count = slopes.shape[1]
    return 1 - np.linalg.matrix_rank(slopes, tol=_RANK_TOLERANCE) / cell_count
