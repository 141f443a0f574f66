"""Ranking models of the same data by how well they predict an animal that was left out."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import optimize
from scipy.special import logsumexp, softmax

from resight.errors import InputError, ResightWarning, listing, unknown
from resight.hmm.program import Program
from resight.inference.fit import Fit
from resight.inference.maximum import Maximum
from resight.tower.model import SamplerSettings

_BAYESIAN, _CLASSICAL = ("loo", "waic", "kfold"), ("aicc", "qaicc")
_AT_ONCE = 10_000_000  # numbers held in memory


class Pointwise(NamedTuple):
    """Each array is over units."""

    in_sample: np.ndarray
    loo: np.ndarray
    waic: np.ndarray
    pareto_k: np.ndarray


def _log_mean(log_values: np.ndarray) -> np.ndarray:
    return logsumexp(log_values, axis=-1) - np.log(log_values.shape[-1])


def pointwise(log_likelihood: np.ndarray, efficiency: float) -> Pointwise:
    """From values shaped (units, draws), and the draws' effective share."""
    loo, k = _log_mean(log_likelihood), np.zeros(len(log_likelihood))
    in_sample, varies = loo.copy(), np.ptp(log_likelihood, axis=1) > 1e-12  # an animal marked last has no data
    if varies.any():
        weights, k[varies] = array_stats.psislw(log_likelihood[varies], r_eff=efficiency)
        loo[varies] = logsumexp(weights + log_likelihood[varies], axis=1)
    return Pointwise(in_sample, loo, in_sample - log_likelihood.var(1, ddof=1), k)


def _pointwise_of(fit: Fit) -> Pointwise:
    """Animals with equal histories are computed once, and a few at a time."""
    model, draws = fit.model, fit._x.reshape(-1, fit._x.shape[-1])
    _, first, index = np.unique(model._terms.nodes, return_index=True, return_inverse=True)
    efficiency = float(np.nanmean(array_stats.ess(fit._x, chain_axis=0, draw_axis=1, method="mean"))) / len(draws)
    batches = np.array_split(first, 1 + len(first) * len(draws) // _AT_ONCE)
    parts = [pointwise(Program(model._x, model._terms[batch])(draws).T.copy(), efficiency) for batch in batches]
    return Pointwise(*np.hstack(parts)[:, index])


def _held_out(fit: Fit, units: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """The log predictive density of each of `units`, from a fit without its fold."""
    from resight.inference.sampling import sample

    if fit._extended:
        raise InputError("A model extended through model.pymc cannot be refitted here. Use ic='loo' without refit.")
    model, fold = fit.model, np.random.default_rng(seed).permutation(len(units)) % folds
    settings = SamplerSettings.read({name: fit._run[name] for name in SamplerSettings.model_fields if name in fit._run})
    density = np.empty(len(units))
    for k in np.unique(fold):
        # The same parameters, so that a cell which only the held-out animals meet keeps its prior.
        kept = np.delete(np.arange(len(model._units)), units[fold == k])
        training = model._with_terms(model._terms[kept], model._other_terms)
        refit = Fit(model, sample(training, settings, seed + int(k), os.cpu_count() or 1, progress=False))
        for message in refit._convergence:
            warnings.warn(f"In fold {k + 1}: {message}", ResightWarning, stacklevel=4)
        density[fold == k] = _log_mean(Program(model._x, model._terms[units[fold == k]])(refit._thinned(4000)).T)
    return density


def _stacking(elpd: np.ndarray) -> np.ndarray:
    """The mixture of models, (models, units), that best predicts the left-out units."""
    density, weights = softmax(elpd, axis=0), np.full(len(elpd), 1 / len(elpd))
    if len(elpd) == 1:
        return weights
    found = optimize.minimize(
        lambda w: (-np.log(w @ density + 1e-300).sum(), -(density / (w @ density + 1e-300)).sum(1)),
        weights,
        jac=True,
        bounds=[(0, 1)] * len(elpd),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        method="SLSQP",
        tol=1e-10,
    )
    return found.x / found.x.sum()


def _refuse_other_data(results: Mapping[str, Any]) -> None:
    (first, one), *others = results.items()
    for name, other in others:
        a, b = one.model._data(), other.model._data()
        differs = next((key for key in [*a, *b] if not np.array_equal(a.get(key, []), b.get(key, []))), None)
        if differs is None:
            continue
        breeders = [getattr(result.model._settings, "breeder", None) for result in (one, other)]
        reason = f"their {differs} differ"
        if differs == "recorded columns" and ("days_seen" in a[differs]) != ("days_seen" in b[differs]):
            reason = "one counts days seen, and the other only whether an animal was seen or not"
        elif differs == "recorded columns":
            reason = f"only one of them models {listing(sorted(set(a[differs]) ^ set(b[differs])))}"
        elif differs == "values of status" and breeders[0] != breeders[1]:
            reason = f"they use different definitions of a breeder, {breeders[0]} and {breeders[1]}"
        raise InputError(f"'{first}' and '{name}' are fits of different data, so they cannot be ranked: {reason}.")


def compare(
    fits: Mapping[str, Any],
    ic: str | None = None,
    *,
    refit: bool = False,
    folds: int = 10,
    c_hat: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank fits, or maxima, of the same data. The best comes first.

    Parameters
    ----------
    ic
        For fits, "loo" (the default), "waic" or "kfold", with the animal as the unit. For maxima, "aicc" (the
        default) or "qaicc".
    refit
        With "loo", use K-fold refits for just those animals whose Pareto k is too high.
    c_hat
        The variance inflation factor, for "qaicc".
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(f, Fit | Maximum) for f in fits.values()):
        raise InputError('compare takes a dict of fits or of maxima by name, as in {"classes": a, "linear": b}.')
    maxima = [isinstance(result, Maximum) for result in fits.values()]
    ic = (ic or ("loo" if not any(maxima) else "qaicc" if c_hat else "aicc")).lower()
    if ic not in _BAYESIAN + _CLASSICAL:
        raise unknown("criterion", ic, _BAYESIAN + _CLASSICAL)
    if any(is_maximum != (ic in _CLASSICAL) for is_maximum in maxima):
        raise InputError(
            f"{listing(_BAYESIAN)} rank results of fit(), and {listing(_CLASSICAL)} those of maximize(). Do not mix them."
        )
    if (ic == "qaicc") != (c_hat is not None) or (c_hat is not None and not c_hat >= 1) or folds < 2:
        raise InputError("c_hat goes with ic='qaicc' and is at least 1; folds is at least 2.")
    _refuse_other_data(fits)
    for name, result in fits.items():
        if result._convergence:
            warnings.warn(f"The rank of '{name}' is in doubt. {result._convergence[0]}", ResightWarning, stacklevel=2)
    table = _by_aicc(fits, ic, c_hat or 1.0) if ic in _CLASSICAL else _by_prediction(fits, ic, refit, folds, seed)
    table.insert(0, "rank", range(len(table)))
    table.attrs = {"ic": ic, "simulated": any(result.study.simulated for result in fits.values())}
    return table.rename_axis("model")


def _by_aicc(maxima: Mapping[str, Maximum], ic: str, c_hat: float) -> pd.DataFrame:
    rows = {name: (m._qaicc(c_hat), m.minus2_log_likelihood, m.parameter_count) for name, m in maxima.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=[ic, "minus2_log_likelihood", "parameters"]).sort_values(ic)
    return table.assign(delta=table[ic] - table[ic].min(), weight=softmax(-table[ic].to_numpy() / 2))


def _by_prediction(fits: Mapping[str, Fit], ic: str, refit: bool, folds: int, seed: int) -> pd.DataFrame:
    rows, values = {}, {}
    for name, fit in fits.items():
        if fit._x[..., 0].size < 100:
            raise InputError(f"'{name}' has too few draws to compare. Fit it with at least 100.")
        found, order = _pointwise_of(fit), np.argsort(fit.model._units)
        limit = min(0.7, 1 - 1 / np.log10(fit._x[..., 0].size))
        high = ~(found.pareto_k <= limit)
        elpd = (found.waic if ic == "waic" else found.loo).copy()
        redone = order if ic == "kfold" else order[high[order] & refit & (ic == "loo")]
        if len(redone):
            elpd[redone] = _held_out(fit, redone, folds, seed)
        elif high.any():
            warnings.warn(
                f"For '{name}', Pareto k is above {limit:.2f} for {high.sum()} of {len(high)} terms, so {ic.upper()} is "
                "unreliable for them. Use ic='loo' with refit=True, or ic='kfold'.",
                ResightWarning,
                stacklevel=3,
            )
        values[name] = elpd[order]
        rows[name] = {
            "elpd": elpd.sum(),
            "se": np.sqrt(len(elpd) * elpd.var(ddof=1)),
            "p": (found.in_sample - elpd).sum(),
        }
        rows[name] |= {"max_pareto_k": found.pareto_k.max(), "high_pareto_k": high.sum(), "refitted": len(redone)}
    table = pd.DataFrame.from_dict(rows, "index").sort_values("elpd", ascending=False)
    matrix = np.array([values[name] for name in table.index])
    table.insert(3, "elpd_diff", (matrix - matrix[0]).sum(1))
    table.insert(4, "dse", np.sqrt(matrix.shape[1] * (matrix - matrix[0]).var(1, ddof=1)))
    table.insert(5, "weight", _stacking(matrix))
    return table
