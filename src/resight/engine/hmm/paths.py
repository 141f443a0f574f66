"""Filtering, smoothing and decoding of single sequences, on numbers and without pooling.

All take the arrays of `pooling.log_likelihoods`, with the emissions laid out in full:
`transitions` (matrices, states, states), `step` (sequences, steps) and `log_emissions`
(sequences, steps, states).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np


class Filtered(NamedTuple):
    """How likely each sequence is, and the probability of each state at each of its steps."""

    log_likelihood: np.ndarray  # (sequences,)
    states: np.ndarray  # (sequences, steps, states), given the emissions so far


def forward(transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray) -> Filtered:
    """The forward algorithm, rescaled at each step.

    An impossible sequence has a log-likelihood of −∞.
    """
    states, total = np.zeros(log_emissions.shape), np.zeros(len(step))
    now = np.ones_like(states[:, 0])
    for t in range(step.shape[1]):
        on = np.flatnonzero(step[:, t] >= 0)
        predicted = (now[on, None, :] @ transitions[step[on, t]])[:, 0]
        joint = predicted * np.exp(log_emissions[on, t])
        scale = joint.sum(1, keepdims=True)
        states[on, t] = now[on] = joint / np.where(scale > 0, scale, 1)
        with np.errstate(divide="ignore"):
            total[on] += np.log(scale[:, 0])
    return Filtered(total, states)


def smooth(transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray) -> Filtered:
    """As `forward`, but with each state's probability given the whole sequence."""
    total, states = forward(transitions, step, log_emissions)
    for t in range(step.shape[1] - 1, 0, -1):
        on = np.flatnonzero((step[:, t] >= 0) & (step[:, t - 1] >= 0))
        joint = states[on, t - 1, :, None] * transitions[step[on, t]]
        predicted = joint.sum(1, keepdims=True)
        # (sequences, state before, state now)
        given_next = joint / np.where(predicted > 0, predicted, 1)
        states[on, t - 1] = (given_next * states[on, t, None, :]).sum(2)
    return Filtered(total, states)


def likeliest(transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray) -> np.ndarray:
    """The most probable path of each sequence (Viterbi), of shape (sequences, steps), with −1
    outside it.
    """
    with np.errstate(divide="ignore"):
        log_transitions = np.log(transitions)
    best, came_from = np.zeros_like(log_emissions[:, 0]), np.zeros(log_emissions.shape, int)
    for t in range(step.shape[1]):
        on = np.flatnonzero(step[:, t] >= 0)
        scores = best[on, :, None] + log_transitions[step[on, t]]
        best[on] = scores.max(1) + log_emissions[on, t]
        came_from[on, t] = scores.argmax(1)
    path, state = np.full(step.shape, -1), best.argmax(1)
    for t in reversed(range(step.shape[1])):
        on = np.flatnonzero(step[:, t] >= 0)
        path[on, t] = state[on]
        state[on] = came_from[on, t, state[on]]
    return path


def choose(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column for each row of `probabilities` (rows, options). A row need not add up to 1."""
    # NumPy is slow along a short last axis
    cumulative = np.array(probabilities.T, float, order="C")
    for before, option in pairwise(cumulative):
        option += before
    return (cumulative <= rng.random(len(probabilities)) * cumulative[-1]).sum(0)
