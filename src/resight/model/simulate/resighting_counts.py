"""A quick simulation that keeps only how often each animal is seen again.

ArviZ's posterior predictive group needs that for thousands of draws. It is far quicker than whole
histories, but knows nothing of retagging or of losses on capture.
"""

import numpy as np

from resight.engine.expression import concatenate, scatter
from resight.engine.hmm.counting import count_emissions
from resight.engine.program import Program
from resight.engine.tape import Expr
from resight.model.markov.matrices import Matrices
from resight.model.markov.sequences import chance_unseen
from resight.model.markov.structure import Structure


def count_resightings(
    structure: Structure,
    matrices: Matrices[Expr],
    inputs: Expr,
    draws: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw how often each animal is seen again or found dead, of shape (draws, animals)."""
    contexts = structure.contexts
    animals = np.arange(structure.occasions.animal_count)
    transitions = matrices.transitions
    chance_seen = scatter(matrices.observable, 1 - chance_unseen(structure, matrices))
    outputs = [transitions.reshape(-1), inputs.tape.lift(chance_seen).reshape(-1)]
    program = Program(inputs, concatenate(outputs))

    counts = []
    for x in draws:
        flat_transitions, flat_chances = np.split(program(x), [transitions.nodes.size])
        node = rng.choice(contexts.node_count, len(animals), p=structure.quadrature.weights)
        seed = int(rng.integers(2**32))
        counts.append(
            count_emissions(
                flat_transitions.reshape(transitions.shape),
                flat_chances.reshape(chance_seen.shape),
                contexts.variants[:, 0],
                structure.occasions.searched,
                structure.entry_matrix(animals, node),
                node,
                contexts.node_count,
                seed,
            )
        )
    return np.array(counts)
