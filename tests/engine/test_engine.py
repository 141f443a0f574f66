"""The pooled kernel against sums over every path, on random small models."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_chains import MATRICES, SYMBOLS, RandomModel
from scipy import special

from resight.engine import expression as ex
from resight.engine.blocks import total_in_blocks
from resight.engine.hmm import paths, trees
from resight.engine.hmm.pooling import ImpossibleSequences, log_likelihoods
from resight.engine.hmm.scoring import scores
from resight.engine.program import Program
from resight.engine.tape import Tape

seeds = st.integers(0, 10_000)


@given(seeds, st.booleans())
def test_kernel_equals_the_sum_over_paths(seed, unpooled):
    model = RandomModel(seed)
    expected = [np.log(sum(chance for *_, chance in model.every_path(i))) for i in range(len(model.step))]
    np.testing.assert_allclose(model.program(unpooled=unpooled)(model.x), expected, atol=1e-12)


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


@given(seeds, st.booleans(), st.booleans())
def test_gradient_equals_finite_differences(seed, summed, unpooled):
    model = RandomModel(seed, steps=7)
    program, steps = model.program(summed, unpooled), 1e-6 * np.eye(len(model.x))
    expected = (program(model.x + steps) - program(model.x - steps)).reshape(len(steps), -1).sum(1) / 2e-6
    np.testing.assert_allclose(program.value_and_gradient(model.x)[1], expected, atol=1e-6)


@given(seeds)
def test_pooled_equals_unpooled(seed):
    model = RandomModel(seed, steps=9, sequences=300)
    expected = paths.forward(*model.unpooled()).log_likelihood
    np.testing.assert_allclose(model.program()(model.x), expected, atol=1e-11)
    transitions, log_emissions = model.arrays(model.x)
    np.testing.assert_allclose(scores(transitions, model.step, log_emissions, model.symbols), expected, atol=1e-11)
    assert model.program(summed=True)(model.x) == pytest.approx(expected.sum(), abs=1e-8)
    assert model.program(summed=True, unpooled=True)(model.x) == pytest.approx(expected.sum(), abs=1e-8)


@pytest.mark.parametrize("states", [13, 16, 37])
def test_many_states_take_dense_products_and_give_the_same(states, monkeypatch):
    model, shapes = RandomModel(states, steps=8, sequences=200, states=states), []
    monkeypatch.setattr(trees, "matrix_product", lambda a, b: shapes.append(a.shape) or ex.matrix_product(a, b))
    model.emits[:] = True
    value, gradient = model.program(summed=True).value_and_gradient(model.x)
    assert shapes
    assert value == pytest.approx(paths.forward(*model.unpooled()).log_likelihood.sum(), rel=1e-12)
    monkeypatch.setattr(trees, "_MIN_DENSE_EDGES", np.inf)
    np.testing.assert_allclose(gradient, model.program(summed=True).value_and_gradient(model.x)[1], atol=1e-10)


@pytest.mark.parametrize("unpooled", [False, True])
def test_emissions_too_small_for_a_double_lose_nothing(unpooled):
    model, x = RandomModel(1, steps=6), Tape().inputs(len(RandomModel(1).x))
    transitions, log_emissions = model.arrays(x)
    terms = log_likelihoods(transitions, model.step, log_emissions - 2000, model.symbols, model.split, unpooled)
    expected = paths.forward(*model.unpooled()).log_likelihood - 2000 * (model.step >= 0).sum(1)
    np.testing.assert_allclose(Program(x, terms)(model.x), expected, rtol=1e-13)


@pytest.mark.parametrize("unpooled", [False, True])
@pytest.mark.parametrize("gap", [100, 300, 600])
def test_classes_that_are_in_turn_all_but_impossible_lose_nothing(gap, unpooled):
    x, steps = Tape().inputs(2), np.arange(11)[None]
    transitions = x.tape.lift(np.array([np.eye(2), [[0.3, 0.7], [0, 0]]]))
    log_emissions = x - gap * np.eye(2)
    terms = log_likelihoods(transitions, 1 * (steps == 0), log_emissions, steps % 2, np.array([10]), unpooled)
    value, gradient = Program(x, total_in_blocks(terms) if unpooled else terms).value_and_gradient(
        [-gap / 11, -2 * gap / 11]
    )
    assert value == pytest.approx(-7 * gap, rel=1e-13)
    np.testing.assert_allclose(gradient, [3.3, 7.7])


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
    states, best = paths.smooth(*model.unpooled()).states, paths.viterbi(*model.unpooled())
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
    inputs = Tape().inputs(1)
    value, gradient = Program(inputs, ex.log_rising(inputs, n)).value_and_gradient([x])
    assert value == pytest.approx(special.gammaln(x + n) - special.gammaln(x), abs=1e-8)
    assert gradient[0] == pytest.approx(special.digamma(x + n) - special.digamma(x), rel=1e-9, abs=1e-12)
