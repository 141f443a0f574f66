"""The pooled kernel against sums over every path, on random small models."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from resight.hmm import expression as ex
from resight.hmm import paths
from resight.hmm.pooling import ImpossibleSequences, log_likelihoods
from resight.hmm.program import Program

SYMBOLS, MATRICES = 3, 3


class RandomModel:
    """Softmax rows with structural zeros. The last matrix holds the initial distribution."""

    def __init__(self, seed, steps=4, sequences=12):
        rng = np.random.default_rng(seed)
        self.states = s = int(rng.integers(2, 5))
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

    def program(self, summed=False):
        x = ex.Tape().inputs(len(self.x))
        transitions, log_emissions = self.arrays(x)
        terms = log_likelihoods(transitions, self.step, log_emissions, self.symbols, self.split)
        return Program(x, ex.total(terms) if summed else terms)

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


seeds = st.integers(0, 10_000)


@given(seeds)
def test_kernel_equals_the_sum_over_paths(seed):
    model = RandomModel(seed)
    expected = [np.log(sum(chance for *_, chance in model.every_path(i))) for i in range(len(model.step))]
    np.testing.assert_allclose(model.program()(model.x), expected, atol=1e-12)


@given(seeds)
def test_all_possible_sequences_sum_to_one(seed):
    model = RandomModel(seed)
    model.symbols = np.array(list(product(range(SYMBOLS), repeat=4)))
    model.step, model.split = np.tile([MATRICES, 0, 1, 2], (81, 1)), np.arange(81) % 4
    try:
        model.program()
    except ImpossibleSequences as error:
        model.symbols, model.step, model.split = (
            np.delete(a, error.sequences, 0) for a in (model.symbols, model.step, model.split)
        )
    assert np.exp(model.program()(model.x)).sum() == pytest.approx(1, abs=1e-12)


@given(seeds, st.booleans())
def test_gradient_equals_finite_differences(seed, summed):
    model = RandomModel(seed, steps=7)
    program, steps = model.program(summed), 1e-6 * np.eye(len(model.x))
    expected = (program(model.x + steps) - program(model.x - steps)).reshape(len(steps), -1).sum(1) / 2e-6
    np.testing.assert_allclose(program.value_and_gradient(model.x)[1], expected, atol=1e-6)


@given(seeds)
def test_pooled_equals_unpooled(seed):
    model = RandomModel(seed, steps=9, sequences=300)
    expected = paths.forward(*model.unpooled()).log_likelihood
    np.testing.assert_allclose(model.program()(model.x), expected, atol=1e-11)
    assert model.program(summed=True)(model.x) == pytest.approx(expected.sum(), abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_thousand_steps_do_not_underflow(seed):
    model = RandomModel(seed, steps=1000, sequences=4)
    model.emits[:] = True  # no state is ever known, so nothing is cut
    model.x[model.moves.size :] *= 4
    program = model.program()
    expected = paths.forward(*model.unpooled()).log_likelihood
    assert expected.min() < np.log(np.finfo(float).tiny)
    np.testing.assert_allclose(program(model.x), expected, rtol=1e-12)
    step = 1e-6 * np.random.default_rng(0).normal(size=len(model.x))
    change = (program(model.x + step) - program(model.x - step)).sum() / 2
    assert program.value_and_gradient(model.x)[1] @ step == pytest.approx(change, rel=1e-5)


@given(seeds)
def test_smoother_and_likeliest_path_equal_enumeration(seed):
    model = RandomModel(seed, sequences=4)
    states, best = paths.smooth(*model.unpooled()).states, paths.likeliest(*model.unpooled())
    for i in range(4):
        found, expected = list(model.every_path(i)), np.zeros(states.shape[1:])
        for times, path, chance in found:
            expected[times, path] += chance
        np.testing.assert_allclose(states[i], expected / sum(chance for *_, chance in found), atol=1e-12)
        chances = {path: chance for _, path, chance in found}
        assert chances[tuple(best[i, times])] == pytest.approx(max(chances.values()))


@pytest.mark.parametrize("n", [0, 1, 7, 40, 41, 3000, 2.5])
@pytest.mark.parametrize("x", [1e-3, 0.7, 35.0, 4e4])
def test_log_rising_and_its_derivative(x, n):
    inputs = ex.Tape().inputs(1)
    value, gradient = Program(inputs, ex.log_rising(inputs, n)).value_and_gradient([x])
    assert value == pytest.approx(special.gammaln(x + n) - special.gammaln(x), abs=1e-8)
    assert gradient[0] == pytest.approx(special.digamma(x + n) - special.digamma(x), rel=1e-9, abs=1e-12)
