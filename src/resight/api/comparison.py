"""Functions of several results: model selection, model averaging, and overlaid figures."""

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
from resight.api.result import Estimates, assessment_of, result_of
from resight.errors import InputError, listing, unknown, warn
from resight.inference.mcmc.posterior import Posterior
from resight.inference.mle.optimum import Optimum, Score
from resight.inference.result import Result
from resight.results.compare import ranking
from resight.results.compare.averaging import Averaged
from resight.results.compare.mixed_draws import MixedDraws
from resight.results.compare.weighted_maxima import WeightedMaxima

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CRITERIA_FOR_FITS = ("loo", "waic", "kfold")
_CRITERIA_FOR_MAXIMA = ("aicc", "qaicc")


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
        For fits, "loo" (leave-one-out cross-validation, the default), "waic" or "kfold", with the
        animal as the unit. For maxima, "aicc" (the default) or "qaicc".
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
    >>> constant = rs.MultistateModel(study).maximize()
    >>> seasonal = rs.MultistateModel(study, detection="season").maximize()
    >>> rs.compare({"constant": constant, "seasonal": seasonal}).index.tolist()
    ['constant', 'seasonal']
    """
    _refuse_if_not_results(fits, "compare")
    maxima = {name: best for name, best in fits.items() if isinstance(best, Maximum)}
    posteriors = _results_of_type(fits, Posterior)
    ic = ic.lower() if ic else _default_criterion(bool(maxima), c_hat)
    _check_criterion(ic, has_fits=bool(posteriors), has_maxima=bool(maxima))
    has_c_hat = c_hat is not None
    is_too_small = c_hat is not None and not c_hat >= 1
    if has_c_hat != (ic == "qaicc") or is_too_small or folds < 2:
        raise InputError("c_hat goes with ic='qaicc' and is at least 1; folds is at least 2.")

    if ic in _CRITERIA_FOR_MAXIMA:
        # The scores are read from the public attributes, which the user may have adjusted.
        scores = {}
        for name, best in maxima.items():
            scores[name] = Score(best.minus2_log_likelihood, best.parameter_count, best.sample_size)
        return ranking.by_aicc(_results_of_type(fits, Optimum), scores, ic, c_hat or 1.0)

    if ic == "kfold" or (ic == "loo" and refit):
        from resight.results.compare.kfold import held_out_elpd

        return ranking.by_prediction(posteriors, ic, partial(held_out_elpd, folds=folds, seed=seed))
    return ranking.by_prediction(posteriors, ic, refit=None)


def _default_criterion(has_maxima: bool, c_hat: float | None) -> str:
    if not has_maxima:
        return "loo"
    return "qaicc" if c_hat else "aicc"


def _check_criterion(ic: str, has_fits: bool, has_maxima: bool) -> None:
    """Refuse a criterion that is unknown, or that is not for every one of the results."""
    criteria = _CRITERIA_FOR_FITS + _CRITERIA_FOR_MAXIMA
    if ic not in criteria:
        raise unknown("criterion", ic, criteria)
    has_other_kind = has_fits if ic in _CRITERIA_FOR_MAXIMA else has_maxima
    if has_other_kind:
        raise InputError(
            f"{listing(_CRITERIA_FOR_FITS)} rank results of fit(), and "
            f"{listing(_CRITERIA_FOR_MAXIMA)} those of maximize(). Do not mix them."
        )


def average(
    fits: Mapping[str, Estimates],
    weights: Mapping[str, float] | Sequence[float] | pd.Series | None = None,
    *,
    ic: str | None = None,
    c_hat: float | None = None,
) -> Average:
    """Combine fits, or maxima, of the same data by model averaging.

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
    _refuse_if_not_results(fits, "average")
    if weights is None:
        return average_by(compare(fits, ic, c_hat=c_hat), fits, c_hat)

    is_maximum = [isinstance(estimates, Maximum) for estimates in fits.values()]
    are_maxima = all(is_maximum)
    if any(is_maximum) and not are_maxima:
        raise InputError(
            "average takes results of fit(), or results of maximize(). Do not mix them."
        )
    c_hat_suits = c_hat is None or (are_maxima and c_hat >= 1)
    if ic or not c_hat_suits:
        raise InputError(
            "Give weights, or the ic to find them by, but not both. c_hat is for maxima, and at "
            "least 1."
        )
    ranking.check_comparable({name: result_of(estimates) for name, estimates in fits.items()})
    shares = _normalise_weights(weights, list(fits))
    return _build_average(fits, shares, "the weights given", c_hat)


def average_by(
    table: pd.DataFrame, fits: Mapping[str, Estimates], c_hat: float | None = None
) -> Average:
    """Average results with the weights in the table that `compare` made of them."""
    ic = table.attrs["ic"]
    if ic in _CRITERIA_FOR_MAXIMA:
        criterion = "QAICc" if ic == "qaicc" else "AICc"
        basis = f"Akaike weights from {criterion}"
    else:
        basis = f"stacking weights from {ic.upper()}"
    if not np.isfinite(table["weight"]).all():
        raise InputError(
            "Every model has too many parameters for AICc on so few releases. Give weights."
        )
    shares = _normalise_weights(table["weight"].clip(lower=0), list(fits))
    return _build_average(fits, shares, basis, c_hat)


def _build_average(
    fits: Mapping[str, Estimates], shares: np.ndarray, basis: str, c_hat: float | None
) -> Average:
    """Return the average of results, after warning of any name that means different things."""
    maxima = _results_of_type(fits, Optimum)
    averaged: MixedDraws | WeightedMaxima
    if maxima:
        averaged = WeightedMaxima(maxima, shares, c_hat or 1)
    else:
        averaged = MixedDraws(_results_of_type(fits, Posterior), shares)
    for doubt in averaged.doubts():
        warn(doubt)
    return Average(fits, averaged, basis)


def _normalise_weights(
    weights: Mapping[str, float] | Sequence[float] | pd.Series, names: list[str]
) -> np.ndarray:
    """Return a user's weights in the order of the models' names, scaled to add up to 1."""
    if isinstance(weights, Mapping | pd.Series):
        by_name = dict(weights)
        for name in by_name:
            if name not in names:
                raise unknown("model called", name, names, "weights")
        weights = [by_name.get(name, np.nan) for name in names]
    try:
        values = np.array(weights, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)  # which is refused below

    has_one_each = values.shape == (len(names),)
    if not (has_one_each and (values >= 0).all() and 0 < values.sum() < np.inf):
        raise InputError(
            f"weights needs a number of 0 or more for each of {listing(names, 6)}, and not all 0."
        )
    total = values.sum()
    if math.isclose(total, 1, rel_tol=1e-15):
        return values  # so that shares stay exactly as they were given
    return values / total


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
    if not _is_dict_of(named, Estimates | Average):
        raise InputError("plot takes a dict of fits or maxima by name, or a table from compare.")
    what = what or "survival"

    assessments = {}
    sources: dict[str, Result | Averaged] = {}
    for name, result in named.items():
        if isinstance(result, Average):
            sources[str(name)] = averaged_of(result)
        else:
            sources[str(name)] = result_of(result)
            assessments[str(name)] = assessment_of(result)
    if len(assessments) < len(named):  # an average has rates to draw, but no checks or traces
        return figures.plot_rates(sources, what, **options)
    return figures.plot(assessments, what, **options)


def _results_of_type[R: Result](fits: Mapping[str, Estimates], kind: type[R]) -> dict[str, R]:
    """Return the internal results that are posteriors, or those that are optima, by name."""
    results = {name: result_of(estimates) for name, estimates in fits.items()}
    return {name: result for name, result in results.items() if isinstance(result, kind)}


def _refuse_if_not_results(fits: object, caller: str) -> None:
    if not _is_dict_of(fits, Estimates):
        raise InputError(
            f'{caller} takes a dict of fits or of maxima by name, as in {{"classes": a, "linear": '
            "b}."
        )


def _is_dict_of(argument: object, kind: type | UnionType) -> bool:
    """Return whether an argument is a mapping, not empty, whose values are all of one kind."""
    if not isinstance(argument, Mapping) or not argument:
        return False
    return all(isinstance(value, kind) for value in argument.values())
