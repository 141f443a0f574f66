"""Filtering, smoothing and decoding of single sequences, on numbers and without pooling.

These are the textbook algorithms (Rabiner 1989, Proceedings of the IEEE 77: 257–286). They take:

transitions : (matrices, states, states)
    Transition matrices, from row to column. A sequence's first matrix holds its initial
    distribution in row 0, and zeros below.
step : (sequences, steps)
    The matrix that leads into each step. It is −1 before and after the sequence.
log_emissions : (sequences, steps, states)
    The log-probability of each step's observation in each state.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np


class Filtered(NamedTuple):
    """The likelihood of each sequence, and the probability of each state at each of its steps."""

    log_likelihood: np.ndarray  # (sequences,)
    states: np.ndarray  # (sequences, steps, states)


def forward(transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray) -> Filtered:
    """Run the forward algorithm, and return each state's probability given the emissions so far.

    The vector is rescaled at each step. An impossible sequence has a log-likelihood of −∞.
    """
    filtered = np.zeros(log_emissions.shape)
    log_likelihood = np.zeros(len(step))
    current = np.ones_like(filtered[:, 0])  # Ones times a first matrix give its row 0.
    for t in range(step.shape[1]):
        active = np.flatnonzero(step[:, t] >= 0)
        matrices = transitions[step[active, t]]
        row_vectors = current[active, None, :]
        predicted = (row_vectors @ matrices)[:, 0]
        emitted = np.exp(log_emissions[active, t])
        joint = predicted * emitted
        scale = joint.sum(axis=1, keepdims=True)
        current[active] = joint / np.where(scale > 0, scale, 1)
        filtered[active, t] = current[active]
        with np.errstate(divide="ignore"):
            log_likelihood[active] += np.log(scale[:, 0])
    return Filtered(log_likelihood, filtered)


def smooth(transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray) -> Filtered:
    """Run the forward-backward algorithm, and return each state's probability given all steps."""
    log_likelihood, states = forward(transitions, step, log_emissions)
    is_inside = step >= 0
    for t in range(step.shape[1] - 1, 0, -1):
        active = np.flatnonzero(is_inside[:, t] & is_inside[:, t - 1])
        # These arrays are (sequences, state before, state now).
        matrices = transitions[step[active, t]]
        filtered_before = states[active, t - 1, :, None]
        smoothed_now = states[active, t, None, :]
        joint = filtered_before * matrices
        predicted = joint.sum(axis=1, keepdims=True)
        before_given_now = joint / np.where(predicted > 0, predicted, 1)
        smoothed_joint = before_given_now * smoothed_now
        states[active, t - 1] = smoothed_joint.sum(axis=2)
    return Filtered(log_likelihood, states)


def viterbi(transitions: np.ndarray, step: np.ndarray, log_emissions: np.ndarray) -> np.ndarray:
    """Return the most probable path of each sequence, by the Viterbi algorithm.

    The result has the shape (sequences, steps), and is −1 outside a sequence.
    """
    with np.errstate(divide="ignore"):
        log_transitions = np.log(transitions)
    step_count = step.shape[1]
    best_score = np.zeros_like(log_emissions[:, 0])
    came_from = np.zeros(log_emissions.shape, int)
    for t in range(step_count):
        active = np.flatnonzero(step[:, t] >= 0)
        log_matrices = log_transitions[step[active, t]]
        scores = best_score[active, :, None] + log_matrices
        best_score[active] = scores.max(axis=1) + log_emissions[active, t]
        came_from[active, t] = scores.argmax(axis=1)

    path = np.full(step.shape, -1)
    state = best_score.argmax(axis=1)
    for t in reversed(range(step_count)):
        active = np.flatnonzero(step[:, t] >= 0)
        path[active, t] = state[active]
        state[active] = came_from[active, t, state[active]]
    return path


def choose(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one column for each row of `probabilities` (rows, options). A row need not sum to 1."""
    # NumPy's `cumsum` is slow along a short last axis.
    cumulative = np.array(probabilities.T, float, order="C")
    for previous, option in pairwise(cumulative):
        option += previous
    threshold = rng.random(len(probabilities)) * cumulative[-1]
    return (cumulative <= threshold).sum(axis=0)
