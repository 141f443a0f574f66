"""Numbers of animals, such as abundance and recruits, as a result reports them.

A posterior has draws of each number. A maximum has its `MOMENTS`, from which the interval is
log-normal on the animals that were not seen (Chao 1987), so that it never falls below those that
were. With f = estimate − seen, the limit at the normal score z is

    seen + f exp(z √log(1 + se² / f²)).

A share of the population gets Wald's interval on the logit scale.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from resight.formula.priors.distributions import UNIT
from resight.inference.intervals import BOUNDARY, Moments, normal_scores, widen_to_profile
from resight.inference.summary import row_label
from resight.model.abundance.headcount import EXPECTED, RATIOS

# The labels of a first axis, `moment`. `least` is the number of animals known to be there.
MOMENTS = [*Moments._fields, "least"]
BOUNDARY_TOLERANCE = 1e-3  # A number this near a bound is on it.
_MIN_RANGE = 1e-4
_INTERVAL_LEVELS = [0.025, 0.5, 0.975]


class Cell(NamedTuple):
    """A number at some `levels`, with its `values` over the leading axes of a Dataset."""

    name: str
    levels: Mapping[str, object]
    values: np.ndarray

    @property
    def label(self) -> str:
        """The label of the cell's row in a summary."""
        return row_label(self.name, self.levels)


def cells(numbers: xr.Dataset, *leading_dims: str) -> Iterator[Cell]:
    """Yield each number that a summary lists."""
    for name, array in numbers.items():
        if not _is_listed(str(name), numbers):
            continue
        dims = [str(dim) for dim in array.dims if dim not in leading_dims]
        values = array.transpose(*dims, *leading_dims).to_numpy()
        for index in np.ndindex(values.shape[: len(dims)]):
            if np.isnan(values[index]).flat[0]:
                continue
            levels = {}
            for dim, position in zip(dims, index, strict=True):
                levels[dim] = array[dim].to_numpy()[position]
            yield Cell(str(name), levels, values[index])


def _is_listed(name: str, numbers: xr.Dataset) -> bool:
    """Return whether a summary lists a variable. It omits those that only repeat `abundance`."""
    if name not in ("alive", "super_population"):
        return name != EXPECTED
    values = numbers[name].to_numpy().ravel()
    abundance = numbers["abundance"].to_numpy().ravel()
    return values.size != abundance.size or not np.allclose(values, abundance)


def on_boundary(estimate: np.ndarray, name: str) -> np.ndarray:
    """Return which numbers are on a boundary, as no recruits is.

    The delta method would call such a number certain.
    """
    is_zero = estimate < BOUNDARY_TOLERANCE
    if RATIOS.get(name) == UNIT:
        return is_zero | (estimate > 1 - BOUNDARY_TOLERANCE)
    return is_zero


def limits(values: np.ndarray, name: str, levels: Sequence[float]) -> np.ndarray:
    """Return a number's confidence limits along the first axis, from its `MOMENTS` along that axis.

    They are NaN for a number that is withheld.
    """
    moments = Moments(*values[:-1])
    seen = values[-1]
    estimate = moments.estimate
    scores = normal_scores(levels, np.ndim(estimate))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if RATIOS.get(name) == UNIT:
            offsets = scores * moments.se / (estimate * (1 - estimate))
            wald = special.expit(special.logit(estimate) + offsets)
        else:
            unseen = estimate - seen
            log_sd = np.sqrt(np.log1p((moments.se / unseen) ** 2))
            wald = seen + unseen * np.exp(scores * log_sd)
    has_no_wald = np.isnan(wald) | on_boundary(estimate, name)
    widened = widen_to_profile(np.where(has_no_wald, estimate, wald), moments, scores)

    # A number has no profile of its own, and those of the rates may not have moved it.
    has_no_range = moments.highest - moments.lowest < _MIN_RANGE
    lacks_profile = (moments.notes == BOUNDARY) & has_no_range & (scores != 0)
    return np.where(lacks_profile, np.nan, widened)


def quantiles(moments: xr.Dataset, levels: Sequence[float]) -> xr.Dataset:
    """Return the confidence limits of every number, over a dimension `quantile`."""
    dataset = xr.Dataset()
    for name, array in moments.items():
        template = array.isel(moment=0, drop=True).expand_dims(quantile=list(levels))
        dataset[name] = template.copy(data=limits(array.to_numpy(), str(name), levels))
    return dataset


def estimates(moments: xr.Dataset) -> xr.Dataset:
    """Return each number under its name, and under that name with _se, _lower and _upper.

    A number that is withheld is NaN.
    """
    dataset = xr.Dataset()
    for name, array in moments.items():
        template = array.isel(moment=0, drop=True)
        values = array.to_numpy()
        lower, estimate, upper = limits(values, str(name), _INTERVAL_LEVELS)
        dataset[name] = template.copy(data=estimate)
        dataset[f"{name}_se"] = template.copy(data=Moments(*values[:-1]).standard_error)
        dataset[f"{name}_lower"] = template.copy(data=lower)
        dataset[f"{name}_upper"] = template.copy(data=upper)
    return dataset


def summary(moments: xr.Dataset) -> pd.DataFrame:
    """Return the rows for numbers of animals in the summary of a maximum."""
    rows = {}
    for cell in cells(moments, "moment"):
        cell_moments = Moments(*cell.values[:-1])
        lower, estimate, upper = limits(cell.values, cell.name, _INTERVAL_LEVELS)
        se = float(cell_moments.standard_error)
        rows[cell.label] = [estimate, se, lower, upper, str(cell_moments.notes)]
    return pd.DataFrame(
        rows.values(),
        index=pd.Index(rows, name="quantity"),
        columns=["estimate", "se", "lower", "upper", "note"],
    )
