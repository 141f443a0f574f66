"""Several results at once: ranked, or overlaid in a figure."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from resight.api.maximum import Maximum
from resight.api.result import Estimates, assessment_of
from resight.checks import comparison
from resight.errors import InputError, listing, unknown
from resight.inference.maximum import Score
from resight.inference.posterior import Posterior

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
        For fits, "loo" (the default), "waic" or "kfold", with the animal as the unit. For maxima, "aicc" (the
        default) or "qaicc".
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
        raise InputError('compare takes a dict of fits or of maxima by name, as in {"classes": a, "linear": b}.')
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
            f"{listing(_BAYESIAN)} rank results of fit(), and {listing(_CLASSICAL)} those of maximize(). "
            "Do not mix them."
        )
    if (ic == "qaicc") != (c_hat is not None) or (c_hat is not None and not c_hat >= 1) or folds < 2:
        raise InputError("c_hat goes with ic='qaicc' and is at least 1; folds is at least 2.")

    if ic in _CLASSICAL:
        scores = {name: Score(m.minus2_log_likelihood, m.parameter_count, m.sample_size) for name, m in maxima.items()}
        return comparison.by_aicc(results, scores, ic, c_hat or 1.0)
    if ic == "kfold" or (ic == "loo" and refit):
        from resight.checks.kfold import held_out

        return comparison.by_prediction(posteriors, ic, partial(held_out, folds=folds, seed=seed))
    return comparison.by_prediction(posteriors, ic, None)


def plot(
    results: Mapping[str, Estimates] | Estimates | pd.DataFrame | xr.Dataset,
    what: str | None = None,
    /,
    **options: object,
) -> Figure:
    """Overlay several results, as in `plot({"classes": a, "linear": b}, "survival", x="age")`.

    Parameters
    ----------
    results : dict, DataFrame or Dataset
        Fits or maxima by name; or a table from `compare`; or a projection.
    what : str, optional
        A rate, or a figure of the family's own. It is "survival" by default.
    **options
        Those of `Fit.plot`. A table or a projection takes only `ax`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from resight.report import figures

    if isinstance(results, pd.DataFrame | xr.Dataset):
        return figures.plot_table(results, **options)
    named = {"": results} if isinstance(results, Estimates) else results
    if not _are_results(named):
        raise InputError("plot takes a dict of fits or maxima by name, or a table from compare.")
    return figures.plot({str(name): assessment_of(one) for name, one in named.items()}, what or "survival", **options)


def _are_results(given: object) -> bool:
    return isinstance(given, Mapping) and bool(given) and all(isinstance(one, Estimates) for one in given.values())
