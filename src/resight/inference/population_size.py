"""The numbers of animals as a result has them: as draws, or as estimates with log-normal intervals
on the unseen.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from resight.formula.priors.parameters import POSITIVE, UNIT
from resight.inference.intervals import Moments, normal_scores, with_profile
from resight.inference.summary import row_label
from resight.model.abundance.headcount import EXPECTED, RATIOS

# Along a first axis, `moment`. `least` is the animals that are known to be there.
MOMENTS = [*Moments._fields, "least"]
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
    """Those that a summary lists.

    `alive` and `super_population` are left out where they only repeat `abundance`.
    """
    for name, array in numbers.items():
        if name == EXPECTED or (
            name in ("alive", "super_population") and _repeats(array, numbers["abundance"])
        ):
            continue
        dims = [str(dim) for dim in array.dims if dim not in lead]
        values = array.transpose(*dims, *lead).to_numpy()
        for index in np.ndindex(values.shape[: len(dims)]):
            if not np.isnan(values[index]).flat[0]:
                levels = {dim: array[dim].to_numpy()[k] for dim, k in zip(dims, index, strict=True)}
                yield Cell(str(name), levels, values[index])


def _repeats(array: xr.DataArray, abundance: xr.DataArray) -> bool:
    return array.size == abundance.size and np.allclose(
        array.to_numpy().ravel(), abundance.to_numpy().ravel()
    )


def limits(values: np.ndarray, name: str, levels: Sequence[float]) -> np.ndarray:
    """Return quantiles along the first axis, in the place of the `MOMENTS`.

    A number that is withheld has none.
    """
    moments = Moments(*values[:-1])
    estimate = moments.estimate
    least = values[-1]
    scores = normal_scores(levels, estimate)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if RATIOS.get(name, POSITIVE) == UNIT:
            found = special.expit(
                special.logit(estimate) + scores * moments.se / (estimate * (1 - estimate))
            )
        else:
            unseen = estimate - least
            found = least + unseen * np.exp(scores * np.sqrt(np.log1p((moments.se / unseen) ** 2)))
    found = np.where(np.isnan(found) | on_boundary(estimate, name), estimate, found)
    return with_profile(found, moments, scores)


def on_boundary(estimate: np.ndarray, name: str) -> np.ndarray:
    """Return which numbers are on a boundary, as no recruits is.

    The delta method would call that certain.
    """
    at_the_top = (RATIOS.get(name) == UNIT) & (estimate > 1 - _EDGE)
    return (estimate < _EDGE) | at_the_top


def quantiles(moments: xr.Dataset, levels: Sequence[float]) -> xr.Dataset:
    """The same for every number, over `quantile`."""
    found = xr.Dataset()
    for name, array in moments.items():
        template = array.isel(moment=0, drop=True).expand_dims(quantile=list(levels))
        found[name] = template.copy(data=limits(array.to_numpy(), str(name), levels))
    return found


def estimates(moments: xr.Dataset) -> xr.Dataset:
    """As a user gets them: each under its name, and then with _se, _lower and _upper.

    One that is withheld is NaN.
    """
    found = xr.Dataset()
    for name, array in moments.items():
        template = array.isel(moment=0, drop=True)
        values = array.to_numpy()
        lower, estimate, upper = limits(values, str(name), [0.025, 0.5, 0.975])
        found[name] = template.copy(data=estimate)
        found[f"{name}_se"] = template.copy(data=Moments(*values[:-1]).standard_error)
        found[f"{name}_lower"] = template.copy(data=lower)
        found[f"{name}_upper"] = template.copy(data=upper)
    return found


def summary(moments: xr.Dataset) -> pd.DataFrame:
    """Their rows for the summary of a maximum."""
    rows = {}
    for cell in cells(moments, "moment"):
        own = Moments(*cell.values[:-1])
        lower, estimate, upper = limits(cell.values, cell.name, [0.025, 0.5, 0.975])
        rows[cell.label] = [estimate, float(own.standard_error), lower, upper, str(own.notes)]
    return pd.DataFrame(
        rows.values(), pd.Index(rows, name="quantity"), ["estimate", "se", "lower", "upper", "note"]
    )
