"""Where each animal probably was, given its whole history."""

import numpy as np
import xarray as xr
from scipy.special import softmax

from resight.engine.hmm import paths
from resight.errors import InputError, unknown
from resight.model.hmm_likelihood import HiddenMarkovModel


def states(
    chain: HiddenMarkovModel | None, draws: np.ndarray, centre: np.ndarray, of: str
) -> xr.DataArray:
    """One factor's chances, averaged over `draws`; and its likeliest path at the parameters
    `centre`.
    """
    if chain is None:
        raise InputError("This model follows counts and not animals, so it has no states.")
    space, occasions = chain.structure.states, chain.structure.occasions
    if occasions.are_releases:
        raise InputError(
            "An m-array holds releases and not animals, so it has no states. Read the whole "
            "histories."
        )
    if of not in space.factors:
        raise unknown("part of the state called", of, space.factors)
    levels = [*map(str, space.factors[of].levels), "dead"]
    level_of = np.append(space.codes[of], np.full(space.size - space.living, len(levels) - 1))
    if space.waiting and occasions.surveyed.sum() > 1:
        level_of[space.living], levels = len(levels), [*levels, "not yet arrived"]

    by_state = np.asarray(sum(_smoothed(chain, x)[0] for x in draws)) / len(draws)
    by_state[~occasions.followed(chain.record), -1] = 1  # after a known death
    chance = np.where(occasions.active[..., None], by_state @ np.eye(len(levels))[level_of], np.nan)
    likeliest = np.where(
        occasions.active, np.array(levels)[level_of[_likeliest(chain, centre)]], ""
    )
    coords = {"animal": occasions.names, "season": occasions.seasons, of: levels}
    array = xr.DataArray(chance, coords, list(coords), "probability")
    array = array.assign_coords(likeliest=(("animal", "season"), likeliest))
    return array.isel(season=slice(-1)) if occasions.sought_after_last else array


def _smoothed(chain: HiddenMarkovModel, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chances of (animal, season, state), and those of (animal, node of the quadrature)."""
    weights = chain.structure.quadrature.weights
    log_likelihood, chances = paths.smooth(*chain.unpooled(chain.matrices_at(x), chain.record))
    nodes = softmax(log_likelihood.reshape(-1, len(weights)) + np.log(weights), axis=1)
    return np.einsum(
        "iq,iqts->its", nodes, chances.reshape(*nodes.shape, *chances.shape[1:])
    ), nodes


def _likeliest(chain: HiddenMarkovModel, x: np.ndarray) -> np.ndarray:
    """Each animal's path at its likeliest node."""
    _, nodes = _smoothed(chain, x)
    by_node = paths.likeliest(*chain.unpooled(chain.matrices_at(x), chain.record)).reshape(
        *nodes.shape, -1
    )
    return by_node[np.arange(len(nodes)), nodes.argmax(1)]
