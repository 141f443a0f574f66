"""A sample of the histories that a study's design allows, whether or not they occurred.

It is drawn so that rare events are common: animals live long, and every possible move is made.
"""

from dataclasses import replace

import numpy as np

from resight.engine.expression import concatenate
from resight.engine.numbering import distinct
from resight.engine.program import Program, substitute
from resight.engine.tape import Expr, Tape
from resight.model.encounters.record import Record
from resight.model.hmm_likelihood import HiddenMarkovModel
from resight.model.markov import sequences
from resight.model.markov.matrices import Matrices
from resight.model.markov.structure import Structure

# to which the chances of the moves are raised, for a third of the sample each
_POWERS = (1.0, 0.5, 0.0)
_MOST_MORTALITY = 0.3


def log_probabilities(
    chain: HiddenMarkovModel, x: np.ndarray, count: int, rng: np.random.Generator
) -> Program:
    """Return the log probabilities of about `count` possible histories, as a function of the
    parameters.

    The histories are observed as they would be at the parameters `x`.
    """
    structure = chain.structure
    like = _animals_of_every_kind(structure, count // len(_POWERS), rng)
    matrices = chain.matrices_at(x)
    drawn = [
        chain.simulator.histories(like, _evened_out(structure, matrices, power), rng)
        for power in _POWERS
    ]
    record = Record({name: np.concatenate([part[name] for part in drawn]) for name in drawn[0]})

    inputs = Tape().inputs(len(x))
    terms = sequences.terms(
        structure, _on_new_tape(chain, inputs), record, np.tile(like, len(_POWERS))
    )
    return Program(inputs, Expr(terms.tape, np.unique(terms.nodes)))


def _animals_of_every_kind(
    structure: Structure, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose `count` real animals, so that a rare kind stands as often as a common one."""
    contexts = structure.contexts.variants[0, 0]
    one_of_each = distinct(structure.arrivals.kind[:, 0], *contexts.T).first
    return np.resize(rng.permutation(one_of_each), count)


def _evened_out(
    structure: Structure, matrices: Matrices[np.ndarray], power: float
) -> Matrices[np.ndarray]:
    """Return transitions with the same impossible steps, under which deaths are spread over the
    whole study.
    """
    living = structure.states.living
    first_dead = living + structure.states.waiting
    mortality = min(1 / len(structure.occasions.seasons), _MOST_MORTALITY)

    transitions = matrices.transitions.copy()
    moves = transitions[:, :living, :living]
    deaths = transitions[:, :living, first_dead:]
    moves[:] = _shares(np.where(moves > 0, moves**power, 0)) * (1 - mortality)
    deaths[:] = _shares(1.0 * (deaths > 0)) * mortality
    return replace(matrices, transitions=transitions)


def _shares(weights: np.ndarray) -> np.ndarray:
    total = weights.sum(-1, keepdims=True)
    return weights / np.where(total > 0, total, 1)


def _on_new_tape(chain: HiddenMarkovModel, inputs: Expr) -> Matrices[Expr]:
    """Return the chain's matrices as functions of other inputs, so that the model's own tape does
    not grow.
    """
    arrays = chain.matrices.arrays
    moved = substitute(concatenate([array.reshape(-1) for array in arrays]), chain.inputs, inputs)
    pieces = iter(np.split(moved.nodes, np.cumsum([array.nodes.size for array in arrays])))
    return chain.matrices.converted(
        lambda array: Expr(inputs.tape, next(pieces).reshape(array.shape))
    )
