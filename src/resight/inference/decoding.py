"""State decoding: where each animal probably was, given its whole history.

The probability of each state comes from the forward-backward algorithm, and the most probable path
from Viterbi's. With `(1 | animal)`, both are run at each *node* of the quadrature, which is one
value of the individual random effect.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from resight.engine.hmm import paths
from resight.errors import InputError, unknown
from resight.model.hmm_likelihood import HiddenMarkovModel


class _Smoothed(NamedTuple):
    """The probabilities of each animal's states and nodes, given its whole history."""

    states: np.ndarray  # (animal, season, state)
    nodes: np.ndarray  # (animal, node)


def states(
    hmm: HiddenMarkovModel | None, draws: np.ndarray, centre: np.ndarray, factor: str
) -> xr.DataArray:
    """Return the probability of each level of one factor of the state, as (animal, season, level).

    It is averaged over the parameter vectors in `draws`. The coordinate `likeliest` holds each
    animal's most probable path at the parameters `centre`.
    """
    if hmm is None:
        raise InputError("This model follows counts and not animals, so it has no states.")
    occasions = hmm.structure.occasions
    if occasions.first_captures.are_releases:
        raise InputError(
            "An m-array holds releases and not animals, so it has no states. Read the whole "
            "histories."
        )
    levels, level_of_state = _levels(hmm, factor)

    total = sum(_smooth(hmm, x).states for x in draws)
    by_state = np.asarray(total) / len(draws)
    after_known_death = ~occasions.history_mask(hmm.record)
    by_state[after_known_death, -1] = 1
    has_level = np.eye(len(levels))[level_of_state]  # (state, level)
    by_level = by_state @ has_level
    by_level = np.where(occasions.followed[..., None], by_level, np.nan)

    path = level_of_state[_most_probable_paths(hmm, centre)]
    likeliest = np.where(occasions.followed, np.array(levels)[path], "")

    coords = {"animal": occasions.animal_names, "season": occasions.seasons, factor: levels}
    array = xr.DataArray(by_level, coords, dims=list(coords), name="probability")
    array = array.assign_coords(likeliest=(("animal", "season"), likeliest))
    if occasions.sought_after_last:  # The last occasion then holds deaths alone, and is no season.
        return array.isel(season=slice(-1))
    return array


def _levels(hmm: HiddenMarkovModel, factor: str) -> tuple[list[str], np.ndarray]:
    """Return the names of a factor's levels, and the index of each hidden state's level.

    The levels end with "dead" and, in an open population, "not yet arrived".
    """
    state_space = hmm.structure.states
    if factor not in state_space.factors:
        raise unknown("part of the state called", factor, state_space.factors)
    levels = [str(level) for level in state_space.factors[factor].levels]
    level_of_state = np.full(state_space.size, len(levels))
    level_of_state[: state_space.living] = state_space.codes[factor]
    levels.append("dead")
    if state_space.waiting and hmm.structure.occasions.surveyed.sum() > 1:
        level_of_state[state_space.living] = len(levels)
        levels.append("not yet arrived")
    return levels, level_of_state


def _smooth(hmm: HiddenMarkovModel, x: np.ndarray) -> _Smoothed:
    """Run the forward-backward algorithm at the parameters `x`, and average over the nodes."""
    weights = hmm.structure.quadrature.weights
    sequences = hmm.unpooled(hmm.matrices_at(x), hmm.record)
    log_likelihood, smoothed = paths.smooth(*sequences)
    log_joint = log_likelihood.reshape(-1, len(weights)) + np.log(weights)
    node_probabilities = softmax(log_joint, axis=1)
    by_node = smoothed.reshape(*node_probabilities.shape, *smoothed.shape[1:])
    state_probabilities = np.einsum("iq,iqts->its", node_probabilities, by_node)
    return _Smoothed(state_probabilities, node_probabilities)


def _most_probable_paths(hmm: HiddenMarkovModel, x: np.ndarray) -> np.ndarray:
    """Return each animal's most probable states (animal, season), at its most probable node."""
    node_probabilities = _smooth(hmm, x).nodes
    n_animals, n_nodes = node_probabilities.shape
    sequences = hmm.unpooled(hmm.matrices_at(x), hmm.record)
    by_node = paths.viterbi(*sequences).reshape(n_animals, n_nodes, -1)
    return by_node[np.arange(n_animals), node_probabilities.argmax(axis=1)]
