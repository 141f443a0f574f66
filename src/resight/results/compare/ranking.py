"""Ranking models of the same data: by how well they predict an animal that was left out, or by
AICc.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import softmax

from resight.errors import warn
from resight.results.compare.pointwise import pointwise_of
from resight.results.compare.same_data import refuse_other_data
from resight.errors import InputError
from resight.inference.mle.optimum import Score
from resight.inference.mcmc.posterior import Posterior
from resight.inference.result import Result

# the log predictive density of some units, when held out
type Refit = Callable[[Posterior, np.ndarray], np.ndarray]

_LEAST_DRAWS = 100
# an elpd this near 0 is that of a unit with nothing to predict, such as an animal marked last
_NO_DATA = 1e-9


def by_aicc(maxima: Mapping[str, Result], scores: Mapping[str, Score], ic: str, c_hat: float) -> pd.DataFrame:
    """With Akaike weights.

    The `scores` come apart from their maxima, since a user may have adjusted them.
    """
    refuse_or_warn(maxima)
    rows = {name: (one.aicc(c_hat), one.minus2_log_likelihood, one.parameter_count) for name, one in scores.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=[ic, "minus2_log_likelihood", "parameters"]).sort_values(ic)
    table = table.assign(delta=table[ic] - table[ic].min(), weight=softmax(-table[ic].to_numpy() / 2))
    return _ranked(table, ic, maxima)


def by_prediction(fits: Mapping[str, Posterior], ic: str, refit: Refit | None) -> pd.DataFrame:
    """With stacking weights.

    `refit` serves for every unit under "kfold", and under "loo" where Pareto k is high.
    """
    refuse_or_warn(fits)
    rows, elpd = {}, {}
    for name, posterior in fits.items():
        rows[name], elpd[name] = _predictions(name, posterior, ic, refit)
    table = pd.DataFrame.from_dict(rows, "index").sort_values("elpd", ascending=False)
    matrix = np.array([elpd[name] for name in table.index])
    matrix = matrix[:, (abs(matrix) > _NO_DATA).any(0)]
    behind = matrix - matrix[0]
    table.insert(1, "se", _error_of_sums(matrix))
    table.insert(3, "elpd_diff", behind.sum(1))
    table.insert(4, "dse", _error_of_sums(behind))
    table.insert(5, "weight", _stacking(matrix))
    return _ranked(table, ic, fits)


def _error_of_sums(pointwise: np.ndarray) -> np.ndarray:
    """Return the standard error of each row's sum (Vehtari, Gelman and Gabry 2017), from (models,
    units).
    """
    return np.sqrt(pointwise.shape[1] * pointwise.var(1, ddof=1))


def refuse_or_warn(results: Mapping[str, Result]) -> None:
    """Refuse results of different data, and warn of any that did not converge."""
    refuse_other_data({name: result.likelihood for name, result in results.items()})
    for name, result in results.items():
        if result.convergence:
            warn(f"The rank of '{name}' is in doubt. {result.convergence[0]}")


def _ranked(table: pd.DataFrame, ic: str, results: Mapping[str, Result]) -> pd.DataFrame:
    table.insert(0, "rank", range(len(table)))
    table.attrs = {"ic": ic, "simulated": any(result.spec.study.simulated for result in results.values())}
    return table.rename_axis("model")


def _predictions(name: str, posterior: Posterior, ic: str, refit: Refit | None) -> tuple[dict[str, float], np.ndarray]:
    """One fit's row of the table, and each unit's elpd in the order of the units' names."""
    draws = posterior.x[..., 0].size
    if draws < _LEAST_DRAWS:
        raise InputError(f"'{name}' has too few draws to compare. Fit it with at least {_LEAST_DRAWS}.")
    found, order = pointwise_of(posterior), np.argsort(posterior.likelihood.data.units)
    limit = min(0.7, 1 - 1 / np.log10(draws))
    high = ~(found.pareto_k <= limit)
    elpd = (found.waic if ic == "waic" else found.loo).copy()

    unreliable, refitted = order if ic == "kfold" else order[high[order]], 0
    if len(unreliable) and refit:
        elpd[unreliable], refitted = refit(posterior, unreliable), len(unreliable)
    elif len(unreliable):
        warn(
            f"For '{name}', Pareto k is above {limit:.2f} for {high.sum()} of {len(high)} terms, "
            f"so {ic.upper()} is unreliable for them. Use ic='loo' with refit=True, or ic='kfold'."
        )
    row = {"elpd": elpd.sum(), "p": (found.in_sample - elpd).sum()}
    row |= {"max_pareto_k": found.pareto_k.max(), "high_pareto_k": high.sum(), "refitted": refitted}
    return row, elpd[order]


def _stacking(elpd: np.ndarray) -> np.ndarray:
    """The mixture of models, (models, units), that best predicts the left-out units."""
    density, equal = softmax(elpd, axis=0), np.full(len(elpd), 1 / len(elpd))
    if len(elpd) == 1:
        return equal

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = weights @ density + 1e-300
        return -np.log(mixed).sum(), -(density / mixed).sum(1)

    found = optimize.minimize(
        loss_and_gradient,
        equal,
        jac=True,
        bounds=[(0, 1)] * len(elpd),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        method="SLSQP",
        tol=1e-10,
    )
    return found.x / found.x.sum()
