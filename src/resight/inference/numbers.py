"""The numbers of animals as a result has them: as draws, or as estimates with log-normal intervals on the unseen."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from resight.formula.priors import POSITIVE, UNIT
from resight.inference.summary import row_label
from resight.likelihood.headcount import EXPECTED, RATIOS

MOMENTS = ["estimate", "se", "least", "confounded"]  # along a first axis, `moment`
_EDGE = 1e-3


class Cell(NamedTuple):
    """One number, with its `values` over the leading axes of a Dataset."""

    name: str
    levels: Mapping[str, object]
    values: np.ndarray

    @property
    def label(self) -> str:
        """Its row in a summary."""
        return row_label(self.name, self.levels)


def cells(numbers: xr.Dataset, *lead: str) -> Iterator[Cell]:
    """Those that a summary lists. `alive` and `super_population` are left out where they only repeat `abundance`."""
    for name, array in numbers.items():
        if name == EXPECTED or (name in ("alive", "super_population") and _repeats(array, numbers["abundance"])):
            continue
        dims = [str(dim) for dim in array.dims if dim not in lead]
        values = array.transpose(*dims, *lead).to_numpy()
        for index in np.ndindex(values.shape[: len(dims)]):
            if not np.isnan(values[index]).flat[0]:
                levels = {dim: array[dim].to_numpy()[k] for dim, k in zip(dims, index, strict=True)}
                yield Cell(str(name), levels, values[index])


def _repeats(array: xr.DataArray, abundance: xr.DataArray) -> bool:
    return array.size == abundance.size and np.allclose(array.to_numpy().ravel(), abundance.to_numpy().ravel())


def limits(moments: np.ndarray, name: str, levels: Sequence[float]) -> np.ndarray:
    """Quantiles along the first axis, in the place of the `MOMENTS`. One confounded, or on a boundary, has none."""
    estimate, se, least, confounded = moments
    scores = special.ndtri(levels).reshape(-1, *[1] * estimate.ndim)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if RATIOS.get(name, POSITIVE) == UNIT:
            found = special.expit(special.logit(estimate) + scores * se / (estimate * (1 - estimate)))
        else:
            unseen = estimate - least
            found = least + unseen * np.exp(scores * np.sqrt(np.log1p((se / unseen) ** 2)))
    found = np.where(np.isnan(found), estimate, found)
    found = np.where(_on_a_boundary(moments, name), np.where(scores == 0, estimate, np.nan), found)
    return np.where(confounded > 0, np.nan, found)


def _on_a_boundary(moments: np.ndarray, name: str) -> np.ndarray:
    """No recruits, say: the delta method would call that certain. One that is 0 by design has no error at all."""
    estimate, se, _, _ = moments
    at_the_top = (RATIOS.get(name) == UNIT) & (estimate > 1 - _EDGE)
    return ((estimate < _EDGE) | at_the_top) & (se > 0)


def quantiles(moments: xr.Dataset, levels: Sequence[float]) -> xr.Dataset:
    """The same for every number, over `quantile`."""
    found = xr.Dataset()
    for name, array in moments.items():
        template = array.isel(moment=0, drop=True).expand_dims(quantile=list(levels))
        found[name] = template.copy(data=limits(array.to_numpy(), str(name), levels))
    return found


def estimates(moments: xr.Dataset) -> xr.Dataset:
    """As a user gets them: each under its name, and then with _se, _lower and _upper. A confounded one is NaN."""
    found, ends = xr.Dataset(), quantiles(moments, [0.025, 0.975])
    for name, array in moments.items():
        estimate, se, _, confounded = (array.sel(moment=one, drop=True) for one in MOMENTS)
        lower, upper = (ends[name].isel(quantile=k, drop=True) for k in (0, 1))
        found[name], found[f"{name}_se"] = estimate.where(confounded == 0), se.where(lower.notnull())
        found[f"{name}_lower"], found[f"{name}_upper"] = lower, upper
    return found


def summary(moments: xr.Dataset) -> pd.DataFrame:
    """Their rows for the summary of a maximum."""
    rows = {}
    for cell in cells(moments, "moment"):
        name, values = cell.name, cell.values
        estimate, se, _, confounded = values
        lower, upper = limits(values, name, [0.025, 0.975])
        note = "confounded" if confounded else "boundary" if _on_a_boundary(values, name) else ""
        rows[cell.label] = [estimate, np.nan if note else se, lower, upper, note]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="quantity"), ["estimate", "se", "lower", "upper", "note"])
