"""Where each animal probably was, given its whole history."""

import numpy as np
import xarray as xr
from scipy.special import softmax

from resight.errors import InputError, unknown
from resight.hmm import paths
from resight.tower.markov import MarkovModel
from resight.tower.model import Model


def states(model: Model, draws: np.ndarray, centre: np.ndarray, of: str) -> xr.DataArray:
    """Chances averaged over `draws`, and the likeliest path at the parameters `centre`."""
    if not isinstance(model, MarkovModel):
        raise InputError("This model follows counts and not animals, so it has no states.")
    if of not in model._factors:
        raise unknown("part of the state called", of, model._factors)
    levels = [*map(str, model._factors[of].levels), "dead"]
    level_of = np.append(model._codes[of], len(levels) - 1)
    occasions, shape = model._occasions, (len(model._units), len(model._weights))

    def smoothed(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_likelihood, chances = paths.smooth(*model._chains(x, model._record))
        nodes = softmax(log_likelihood.reshape(shape) + np.log(model._weights), axis=1)
        return np.einsum("iq,iqts->its", nodes, chances.reshape(*shape, *chances.shape[1:])), nodes

    chance = sum(smoothed(x)[0] for x in draws) / len(draws) @ np.eye(len(levels))[level_of]
    path = paths.likeliest(*model._chains(centre, model._record)).reshape(*shape, -1)[
        np.arange(shape[0]), smoothed(centre)[1].argmax(1)
    ]
    coords = {"animal": model._units, "season": occasions.seasons, of: levels}
    likeliest = np.where(occasions.active, np.array(levels)[level_of[path]], "")
    array = xr.DataArray(np.where(occasions.active[..., None], chance, np.nan), coords, list(coords), "probability")
    return array.assign_coords(likeliest=(("animal", "season"), likeliest))
