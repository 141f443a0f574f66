"""Model averaging of growth rates and projections, in proportion to the models' weights."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from resight.inference.mcmc.posterior import DRAWS
from resight.inference.result import thin

# The other variables are indexed by each model's own ages and levels, and so cannot be averaged.
_SHARED_VARIABLES = ["growth_rate", "typical_growth_rate", "females_per_pup"]
_SENTENCE_BREAK = re.compile(r"(?<=\.) (?=[A-Z])")


def mean_growth(by_model: Sequence[xr.Dataset], weights: np.ndarray) -> xr.Dataset:
    """Return the weighted mean of the growth rates of several maxima."""
    means = {}
    for name in _SHARED_VARIABLES:
        means[name] = weights @ [growth[name].item() for growth in by_model]
    return xr.Dataset(means, attrs=_merged_attributes(by_model))


def mixed_growth(by_model: Sequence[xr.Dataset], counts: np.ndarray) -> xr.Dataset:
    """Return one chain of growth rates, to which each posterior gives its count of draws."""
    chosen = []
    for growth, count in zip(by_model, counts, strict=True):
        draws = growth[_SHARED_VARIABLES].to_dataarray().transpose(*DRAWS, ...)
        chosen.append(thin(draws.to_numpy(), count))
    mixture = np.concatenate(chosen)  # (draw, variable)
    arrays = {}
    for column, name in enumerate(_SHARED_VARIABLES):
        arrays[name] = (DRAWS, mixture[None, :, column])
    coords = {"chain": [0], "draw": np.arange(counts.sum())}
    return xr.Dataset(arrays, coords, _merged_attributes(by_model))


def mixed_futures(by_model: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return one projection from several, each of which holds its model's share of the futures."""
    females = xr.concat([projection["females"] for projection in by_model], "draw")
    n_futures = females.sizes["draw"]
    n_declines = sum(
        projection["chance_of_decline"] * projection.sizes["draw"] for projection in by_model
    )
    chance = n_declines / n_futures
    arrays = {
        "females": females,
        "chance_of_decline": chance,
        "chance_of_decline_mcse": np.sqrt(chance * (1 - chance) / n_futures),
    }
    return xr.Dataset(arrays, attrs=_merged_attributes(by_model))


def _merged_attributes(by_model: Sequence[xr.Dataset]) -> dict[str, str]:
    """Return the first model's attributes, with every model's cautions and kind of survival."""
    sentences = ["This is an average over models, and each caution holds for some of them."]
    survival_kinds = []
    for dataset in by_model:
        sentences += _SENTENCE_BREAK.split(dataset.attrs["cautions"])
        survival_kinds.append(dataset.attrs["survival"])
    merged = {
        "cautions": " ".join(dict.fromkeys(sentences)),
        "survival": " or ".join(dict.fromkeys(survival_kinds)),
    }
    return by_model[0].attrs | merged
