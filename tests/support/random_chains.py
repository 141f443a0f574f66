"""Random hidden Markov models, for tests of the engine."""

from itertools import product

import numpy as np

from resight.engine import expression as ex
from resight.engine.blocks import total_in_blocks
from resight.engine.hmm import paths
from resight.engine.hmm.pooling import log_likelihoods
from resight.engine.like_terms import total
from resight.engine.program import Program
from resight.engine.tape import Tape

SYMBOLS, MATRICES = 3, 3


class RandomModel:
    """Softmax rows with structural zeros. The last matrix holds the initial distribution."""

    def __init__(self, seed, steps=4, sequences=12, states=None):
        rng = np.random.default_rng(seed)
        self.states = s = states or int(rng.integers(2, 5))
        self.moves = (rng.random((MATRICES + 1, s, s)) < 0.6) | np.eye(s, dtype=bool)
        self.emits = (rng.random((s, SYMBOLS)) < 0.5) | (np.arange(SYMBOLS) == np.arange(s)[:, None] % SYMBOLS)
        self.x = rng.normal(size=self.moves.size + self.emits.size)
        first, time = rng.integers(0, 2, (sequences, 1)), np.arange(steps)
        last = rng.integers(steps - 2, steps, (sequences, 1))
        self.step = np.where(time == first, MATRICES, rng.integers(0, MATRICES, steps))
        self.step[(time < first) | (time > last)] = -1
        self.split = rng.integers(first, last + 1)[:, 0]
        transitions, log_emissions = self.arrays(self.x)
        self.symbols, state = np.zeros(self.step.shape, int), np.zeros(sequences, int)
        for t in range(steps):
            on = self.step[:, t] >= 0
            state[on] = paths.choose(transitions[self.step[on, t], state[on]], rng)
            self.symbols[on, t] = paths.choose(np.exp(log_emissions.T[state[on]]), rng)

    def arrays(self, x):
        moves = ex.exp(x[: self.moves.size].reshape(self.moves.shape)) * self.moves
        emits = ex.exp(x[self.moves.size :].reshape(self.emits.shape)) * self.emits
        keep = np.ones((MATRICES + 1, self.states, 1))
        keep[-1, 1:] = 0
        log_emits = ex.log(emits / emits.sum(1)[:, None])
        return moves / moves.sum(2)[..., None] * keep, ex.stack([log_emits[s] for s in range(self.states)])

    def program(self, summed=False, unpooled=False):
        x = Tape().inputs(len(self.x))
        transitions, log_emissions = self.arrays(x)
        terms = log_likelihoods(transitions, self.step, log_emissions, self.symbols, self.split, unpooled)
        summing = total_in_blocks if unpooled else total
        return Program(x, summing(terms) if summed else terms)

    def every_path(self, sequence):
        transitions, log_emissions = self.arrays(self.x)
        times = np.flatnonzero(self.step[sequence] >= 0)
        for path in product(range(self.states), repeat=len(times)):
            chance = 1.0
            for t, before, state in zip(times, (0, *path), path, strict=False):
                chance *= transitions[self.step[sequence, t], before, state] * np.exp(
                    log_emissions[self.symbols[sequence, t], state]
                )
            yield times, path, chance

    def unpooled(self):
        transitions, log_emissions = self.arrays(self.x)
        return transitions, self.step, log_emissions[self.symbols]
