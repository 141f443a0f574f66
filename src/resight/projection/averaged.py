"""Growth and projections from several models, mixed in proportion to their weights."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from resight.inference.mcmc.posterior import DRAWS
from resight.inference.result import thin

# the rest go by each model's own ages and levels
_SHARED = ["growth_rate", "typical_growth_rate", "females_per_pup"]


def mean_growth(each: Sequence[xr.Dataset], weights: np.ndarray) -> xr.Dataset:
    """Of maxima."""
    return xr.Dataset(
        {name: weights @ [one[name].item() for one in each] for name in _SHARED},
        attrs=_attributes(each),
    )


def mixed_growth(each: Sequence[xr.Dataset], counts: np.ndarray) -> xr.Dataset:
    """Of posteriors, which give these `counts` of draws to one chain."""
    drawn = [
        thin(one[_SHARED].to_dataarray().transpose(*DRAWS, ...).to_numpy(), n)
        for one, n in zip(each, counts, strict=True)
    ]
    arrays = {
        name: (DRAWS, values[None])
        for name, values in zip(_SHARED, np.concatenate(drawn).T, strict=True)
    }
    return xr.Dataset(arrays, {"chain": [0], "draw": np.arange(counts.sum())}, _attributes(each))


def mixed_futures(each: Sequence[xr.Dataset]) -> xr.Dataset:
    """Projections, each with its share of the futures."""
    females = xr.concat([one["females"] for one in each], "draw")
    chance = (
        sum(one["chance_of_decline"] * one.sizes["draw"] for one in each) / females.sizes["draw"]
    )
    error = np.sqrt(chance * (1 - chance) / females.sizes["draw"])
    arrays = {"females": females, "chance_of_decline": chance, "chance_of_decline_mcse": error}
    return xr.Dataset(arrays, attrs=_attributes(each))


def _attributes(each: Sequence[xr.Dataset]) -> dict[str, str]:
    sentences = dict.fromkeys(
        text for one in each for text in re.split(r"(?<=\.) (?=[A-Z])", one.attrs["cautions"])
    )
    cautions = " ".join(
        ["This is an average over models, and each caution holds for some of them.", *sentences]
    )
    kinds = " or ".join(dict.fromkeys(one.attrs["survival"] for one in each))
    return each[0].attrs | {"cautions": cautions, "survival": kinds}
