"""Model selection: the table that ranks models of the same data.

Fits are ranked by their expected log predictive density (elpd) for a unit that was left out, and
get stacking weights. Maxima are ranked by AICc or QAICc, and get Akaike weights.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import softmax

from resight.errors import InputError, warn
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle.optimum import Score
from resight.inference.result import Result
from resight.results.compare.pointwise import pointwise_of
from resight.results.compare.same_data import refuse_other_data

# A function that returns the log predictive density of some units, when they are held out.
type Refit = Callable[[Posterior, np.ndarray], np.ndarray]

_MIN_DRAWS = 100
_MAX_PARETO_K = 0.7  # with few draws the limit is lower
# An elpd this near 0 is that of a unit with nothing to predict, such as an animal marked last.
_NO_DATA_ELPD = 1e-9


def by_aicc(
    maxima: Mapping[str, Result], scores: Mapping[str, Score], ic: str, c_hat: float
) -> pd.DataFrame:
    """Rank maxima by AICc or QAICc, with Akaike weights.

    The `scores` come apart from their maxima, since a user may have adjusted them.
    """
    check_comparable(maxima)
    rows = {}
    for name, score in scores.items():
        rows[name] = (score.aicc(c_hat), score.minus2_log_likelihood, score.parameter_count)
    columns = [ic, "minus2_log_likelihood", "parameters"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).sort_values(ic)
    criterion = table[ic]
    table["delta"] = criterion - criterion.min()
    table["weight"] = softmax(-criterion.to_numpy() / 2)
    return _with_ranks(table, ic, maxima)


def by_prediction(fits: Mapping[str, Posterior], ic: str, refit: Refit | None) -> pd.DataFrame:
    """Rank fits by leave-one-out or K-fold cross-validation, or by WAIC, with stacking weights.

    `refit` serves for every unit under "kfold", and under "loo" where Pareto k is high.
    """
    check_comparable(fits)
    rows = {}
    elpd_by_model = {}
    for name, posterior in fits.items():
        row, unit_elpd = _score_fit(name, posterior, ic, refit)
        rows[name] = row
        elpd_by_model[name] = unit_elpd
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd", ascending=False)

    elpd = np.array([elpd_by_model[name] for name in table.index])
    has_data = (abs(elpd) > _NO_DATA_ELPD).any(axis=0)
    elpd = elpd[:, has_data]
    difference_from_best = elpd - elpd[0]
    table.insert(1, "se", _standard_error_of_sums(elpd))
    table.insert(3, "elpd_diff", difference_from_best.sum(axis=1))
    table.insert(4, "dse", _standard_error_of_sums(difference_from_best))
    table.insert(5, "weight", _stacking_weights(elpd))
    return _with_ranks(table, ic, fits)


def check_comparable(results: Mapping[str, Result]) -> None:
    """Refuse results of different data, and warn of any that did not converge."""
    refuse_other_data({name: result.likelihood for name, result in results.items()})
    for name, result in results.items():
        if result.convergence:
            warn(f"The rank of '{name}' is in doubt. {result.convergence[0]}")


def _with_ranks(table: pd.DataFrame, ic: str, results: Mapping[str, Result]) -> pd.DataFrame:
    """Return a sorted table with its ranks, and with the attributes that figures read."""
    table.insert(0, "rank", range(len(table)))
    is_simulated = any(result.spec.study.simulated for result in results.values())
    table.attrs = {"ic": ic, "simulated": is_simulated}
    return table.rename_axis("model")


def _score_fit(
    name: str, posterior: Posterior, ic: str, refit: Refit | None
) -> tuple[dict[str, float], np.ndarray]:
    """Return one fit's row of the table, and each unit's elpd in the order of the units' names."""
    draw_count = posterior.x[..., 0].size
    if draw_count < _MIN_DRAWS:
        raise InputError(
            f"'{name}' has too few draws to compare. Fit it with at least {_MIN_DRAWS}."
        )
    densities = pointwise_of(posterior)
    elpd = densities.waic.copy() if ic == "waic" else densities.loo.copy()
    k_limit = min(_MAX_PARETO_K, 1 - 1 / np.log10(draw_count))
    has_high_k = ~(densities.pareto_k <= k_limit)  # a k of NaN counts as high

    order = np.argsort(posterior.likelihood.data.units)
    to_refit = order if ic == "kfold" else order[has_high_k[order]]
    refitted_count = 0
    if len(to_refit) and refit:
        elpd[to_refit] = refit(posterior, to_refit)
        refitted_count = len(to_refit)
    elif len(to_refit):
        warn(
            f"For '{name}', Pareto k is above {k_limit:.2f} for {has_high_k.sum()} of "
            f"{len(has_high_k)} terms, so {ic.upper()} is unreliable for them. Use ic='loo' with "
            "refit=True, or ic='kfold'."
        )
    row = {
        "elpd": elpd.sum(),
        "p": (densities.in_sample - elpd).sum(),
        "max_pareto_k": densities.pareto_k.max(),
        "high_pareto_k": has_high_k.sum(),
        "refitted": refitted_count,
    }
    return row, elpd[order]


def _standard_error_of_sums(elpd: np.ndarray) -> np.ndarray:
    """Return the standard error of each model's sum, from (models, units).

    The formula is that of Vehtari, Gelman and Gabry (2017).
    """
    unit_count = elpd.shape[1]
    return np.sqrt(unit_count * elpd.var(axis=1, ddof=1))


def _stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """Return the mixture of models that best predicts the left-out units, from (models, units).

    The weights w maximise Σᵢ log Σₖ wₖ exp(elpdₖᵢ) (Yao, Vehtari, Simpson and Gelman 2018).
    """
    model_count = len(elpd)
    equal_weights = np.full(model_count, 1 / model_count)
    if model_count == 1:
        return equal_weights
    density = softmax(elpd, axis=0)  # a unit's scale does not move the maximum

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixture = weights @ density + 1e-300
        loss = -np.log(mixture).sum()
        gradient = -(density / mixture).sum(axis=1)
        return loss, gradient

    solution = optimize.minimize(
        loss_and_gradient,
        equal_weights,
        jac=True,
        bounds=[(0, 1)] * model_count,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        method="SLSQP",
        tol=1e-10,
    )
    return solution.x / solution.x.sum()
