"""A sample of the histories that a study's design allows, whether or not they occurred.

It serves the search for parameter redundancy. It is drawn so that rare events are common: animals
live long, and every possible move is made.
"""

from dataclasses import replace

import numpy as np

from resight.engine.numbering import distinct
from resight.engine.program import Program, substitute
from resight.engine.tape import Expr, Tape
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.markov.matrices import Matrices
from resight.model.markov.structure import Structure

_POWERS = (1.0, 0.5, 0.0)  # to which the chances of the moves are raised, each for a third of it
_MAX_MORTALITY = 0.3


def log_probabilities(
    hmm: HiddenMarkovModel, x: np.ndarray, count: int, rng: np.random.Generator
) -> Program:
    """Return a function that gives the log probabilities of about `count` possible histories.

    The histories are observed as they would be at the parameters `x`.
    """
    animals = _animals_of_every_kind(hmm.structure, count // len(_POWERS), rng)
    matrices = hmm.matrices_at(x)
    records = []
    for power in _POWERS:
        evened = _even_out(hmm.structure, matrices, power)
        records.append(hmm.simulator.histories(animals, evened, rng))
    columns = {}
    for name in records[0]:
        columns[name] = np.concatenate([record[name] for record in records])

    # The histories go on a tape of their own, so that the model's does not grow.
    inputs = Tape().inputs(len(x))
    flat_matrices = hmm.inputs.tape.lift(hmm.matrices.flatten())
    moved_matrices = hmm.matrices.unflatten(substitute(flat_matrices, hmm.inputs, inputs))
    terms = hmm.terms_from(moved_matrices, Record(columns), np.tile(animals, len(_POWERS)))
    distinct_terms = Expr(terms.tape, np.unique(terms.nodes))
    return Program(inputs, distinct_terms)


def _animals_of_every_kind(
    structure: Structure, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose `count` real animals, so that a rare kind stands as often as a common one."""
    contexts = structure.contexts.variants[0, 0]
    one_of_each_kind = distinct(structure.arrivals.kind[:, 0], *contexts.T).first
    return np.resize(rng.permutation(one_of_each_kind), count)


def _even_out(
    structure: Structure, matrices: Matrices[np.ndarray], power: float
) -> Matrices[np.ndarray]:
    """Return transitions with the same impossible steps, which spread deaths over the whole study."""
    living = structure.states.living
    mortality = min(1 / len(structure.occasions.seasons), _MAX_MORTALITY)
    transitions = matrices.transitions.copy()
    moves = transitions[:, :living, :living]
    deaths = transitions[:, :living, structure.states.first_dead :]
    moves[:] = _as_shares(np.where(moves > 0, moves**power, 0)) * (1 - mortality)
    deaths[:] = _as_shares((deaths > 0).astype(float)) * mortality
    return replace(matrices, transitions=transitions)


def _as_shares(weights: np.ndarray) -> np.ndarray:
    """Scale each row to a sum of 1, unless it is all zeros."""
    total = weights.sum(-1, keepdims=True)
    return weights / np.where(total > 0, total, 1)
