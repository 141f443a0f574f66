"""Several results at once: ranked, averaged, or overlaid in a figure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from types import UnionType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from resight.api.average import Average, averaged_of
from resight.api.maximum import Maximum
from resight.api.result import Estimates, assessment_of
from resight.errors import InputError, listing, unknown, warn
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle.optimum import Optimum, Score
from resight.results.compare import ranking as comparison
from resight.results.compare.mixed_draws import MixedDraws
from resight.results.compare.weighted_maxima import WeightedMaxima

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAYESIAN, _CLASSICAL = ("loo", "waic", "kfold"), ("aicc", "qaicc")


def compare(
    fits: Mapping[str, Estimates],
    ic: str | None = None,
    *,
    refit: bool = False,
    folds: int = 10,
    c_hat: float | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank fits, or maxima, of the same data.

    Parameters
    ----------
    fits : dict
        Fits or maxima, by name.
    ic : str, optional
        For fits, "loo" (the default), "waic" or "kfold", with the animal as the unit. For maxima,
        "aicc" (the default) or "qaicc".
    refit : bool
        With "loo", use K-fold refits for just those animals whose Pareto k is too high.
    folds, seed : int
        For those refits.
    c_hat : float, optional
        The variance inflation factor, for "qaicc".

    Returns
    -------
    DataFrame
        A row for each model, with the best first. `plot` draws it.

    Examples
    --------
    >>> histories = pd.DataFrame({"ch": ["111", "110", "101", "100"], "freq": [16, 24, 16, 69]})
    >>> study = rs.read_study(histories)
    >>> models = {"constant": rs.MultistateModel(study), "seasonal": rs.MultistateModel(study, detection="season")}
    >>> rs.compare({name: model.maximize() for name, model in models.items()}).index.tolist()
    ['constant', 'seasonal']
    """
    if not _are_results(fits):
        raise InputError(
            'compare takes a dict of fits or of maxima by name, as in {"classes": a, "linear": b}.'
        )
    results = {name: assessment_of(one).result for name, one in fits.items()}
    maxima = {name: one for name, one in fits.items() if isinstance(one, Maximum)}
    posteriors = {name: one for name, one in results.items() if isinstance(one, Posterior)}
    if not ic:
        ic = "loo" if not maxima else "qaicc" if c_hat else "aicc"
    ic = ic.lower()
    if ic not in _BAYESIAN + _CLASSICAL:
        raise unknown("criterion", ic, _BAYESIAN + _CLASSICAL)
    if posteriors if ic in _CLASSICAL else maxima:
        raise InputError(
            f"{listing(_BAYESIAN)} rank results of fit(), and {listing(_CLASSICAL)} those of "
            "maximize(). Do not mix them."
        )
    if (
        (ic == "qaicc") != (c_hat is not None)
        or (c_hat is not None and not c_hat >= 1)
        or folds < 2
    ):
        raise InputError("c_hat goes with ic='qaicc' and is at least 1; folds is at least 2.")

    if ic in _CLASSICAL:
        scores = {
            name: Score(m.minus2_log_likelihood, m.parameter_count, m.sample_size)
            for name, m in maxima.items()
        }
        return comparison.by_aicc(results, scores, ic, c_hat or 1.0)
    if ic == "kfold" or (ic == "loo" and refit):
        from resight.results.compare.kfold import held_out_elpd

        return comparison.by_prediction(
            posteriors, ic, partial(held_out_elpd, folds=folds, seed=seed)
        )
    return comparison.by_prediction(posteriors, ic, None)


def average(
    fits: Mapping[str, Estimates],
    weights: Mapping[str, float] | Sequence[float] | pd.Series | None = None,
    *,
    ic: str | None = None,
    c_hat: float | None = None,
) -> Average:
    """Average fits, or maxima, of the same data over their models.

    Parameters
    ----------
    fits : dict
        Fits or maxima, by name, as `compare` takes them.
    weights : dict, Series or list, optional
        One for each model, in any proportion. By default they are those of `compare`: stacking
        weights for fits, and Akaike's for maxima.
    ic, c_hat : optional
        As for `compare`. `c_hat` also multiplies each model's own variances.

    Returns
    -------
    Average

    Examples
    --------
    >>> histories = pd.DataFrame({"ch": ["111", "110", "101", "100"], "freq": [16, 24, 16, 69]})
    >>> model = rs.MultistateModel(rs.read_study(histories))
    >>> mean = rs.average(rs.model_set(model, detection=["1", "season"]).maximize())
    >>> mean.weights.round(2).to_dict()
    {'detection(1)': 0.65, 'detection(season)': 0.35}
    >>> mean.predict("detection").dims
    ('season',)
    """
    if not _are_results(fits):
        raise InputError(
            'average takes a dict of fits or of maxima by name, as in {"classes": a, "linear": b}.'
        )
    if weights is None:
        return average_by(compare(fits, ic, c_hat=c_hat), fits, c_hat)
    are_maxima = [isinstance(one, Maximum) for one in fits.values()]
    if any(are_maxima) and not all(are_maxima):
        raise InputError(
            "average takes results of fit(), or results of maximize(). Do not mix them."
        )
    if ic or (c_hat is not None and not (all(are_maxima) and c_hat >= 1)):
        raise InputError(
            "Give weights, or the ic to find them by, but not both. c_hat is for maxima, and at "
            "least 1."
        )
    comparison.check_comparable({name: assessment_of(one).result for name, one in fits.items()})
    return _averaged(fits, _as_shares(weights, list(fits)), "the weights given", c_hat)


def average_by(
    table: pd.DataFrame, fits: Mapping[str, Estimates], c_hat: float | None = None
) -> Average:
    """With the weights that `compare` found for these."""
    ic = table.attrs["ic"]
    basis = (
        f"Akaike weights from {ic[:-1].upper()}c"
        if ic in _CLASSICAL
        else f"stacking weights from {ic.upper()}"
    )
    if not np.isfinite(table["weight"]).all():
        raise InputError(
            "Every model has too many parameters for AICc on so few releases. Give weights."
        )
    return _averaged(fits, _as_shares(table["weight"].clip(lower=0), list(fits)), basis, c_hat)


def _averaged(
    fits: Mapping[str, Estimates], shares: np.ndarray, basis: str, c_hat: float | None
) -> Average:
    results = {name: assessment_of(one).result for name, one in fits.items()}
    posteriors = {name: one for name, one in results.items() if isinstance(one, Posterior)}
    maxima = {name: one for name, one in results.items() if isinstance(one, Optimum)}
    averaged = (
        WeightedMaxima(maxima, shares, c_hat or 1) if maxima else MixedDraws(posteriors, shares)
    )
    for doubt in averaged.doubts():
        warn(doubt)
    return Average(fits, averaged, basis)


def _as_shares(
    weights: Mapping[str, float] | Sequence[float] | pd.Series, names: list[str]
) -> np.ndarray:
    if isinstance(weights, Mapping | pd.Series):
        by_name = dict(weights)
        if strays := [name for name in by_name if name not in names]:
            raise unknown("model called", strays[0], names, "weights")
        weights = [by_name.get(name, np.nan) for name in names]
    try:
        values = np.array(weights, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(names),) or not ((values >= 0).all() and 0 < values.sum() < np.inf):
        raise InputError(
            f"weights needs a number of 0 or more for each of {listing(names, 6)}, and not all 0."
        )
    # shares stay as given
    return values if math.isclose(values.sum(), 1, rel_tol=1e-15) else values / values.sum()


def plot(
    results: Mapping[str, Estimates | Average] | Estimates | Average | pd.DataFrame | xr.Dataset,
    what: str | None = None,
    /,
    **options: object,
) -> Figure:
    """Overlay several results, as in `plot({"classes": a, "linear": b}, "survival", x="age")`.

    Parameters
    ----------
    results : dict, DataFrame or Dataset
        Fits, maxima or averages by name; or a table from `compare`; or a projection.
    what : str, optional
        A rate, or a figure of the family's own. It is "survival" by default.
    **options
        Those of `Fit.plot`. A table or a projection takes only `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from resight.report.plots import figures

    if isinstance(results, pd.DataFrame | xr.Dataset):
        return figures.plot_table(results, **options)
    named = {"": results} if isinstance(results, Estimates | Average) else results
    if not _are_results(named, Estimates | Average):
        raise InputError("plot takes a dict of fits or maxima by name, or a table from compare.")
    assessed = {
        str(name): assessment_of(one) for name, one in named.items() if isinstance(one, Estimates)
    }
    if len(assessed) == len(named):
        return figures.plot(assessed, what or "survival", **options)
    each = {
        str(name): averaged_of(one) if isinstance(one, Average) else assessment_of(one).result
        for name, one in named.items()
    }
    return figures.plot_rates(each, what or "survival", **options)


def _are_results(given: object, kind: type | UnionType = Estimates) -> bool:
    return (
        isinstance(given, Mapping)
        and bool(given)
        and all(isinstance(one, kind) for one in given.values())
    )
