"""Vector instructions: across terms and across draws, against NumPy and the plain kernel."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inside import likelihood_of
from random_chains import RandomModel
from scipy import special
from scipy.interpolate import PPoly
from studies import entries, quietly

import resight as rs
from resight.engine import expression as ex
from resight.engine.blocks import total_in_blocks
from resight.engine.program import Program
from resight.engine.tape import Tape
from resight.model.markov import structure

EDGES = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.7e308, 709.7, 709.9, -745.0, -746.0, 1e-17]


def exact_expit(x):
    return np.exp(np.minimum(x, 0)) / (1 + np.exp(-abs(x)))


@pytest.mark.parametrize("across_draws", [False, True])
@pytest.mark.parametrize(("ours", "theirs"), [(ex.exp, np.exp), (ex.log, np.log), (ex.expit, exact_expit)])
def test_functions_equal_numpys_over_the_whole_range(ours, theirs, across_draws):
    rng = np.random.default_rng(0)
    sizes = [rng.normal(0, 2, 5000), rng.uniform(-750, 750, 5000), np.exp(rng.uniform(-744, 709, 5000))]
    x = np.concatenate([EDGES, *sizes, 1 + rng.normal(0, 1e-9, 500)])
    inputs = Tape().inputs(1 if across_draws else len(x))
    found = Program(inputs, ours(inputs))(x[:, None] if across_draws else x).ravel()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, theirs(x), rtol=7e-16, atol=5e-324)


def unlike_terms(x, count, seed):
    """Each takes its own way through every operation, with data of its own.

    Some repeat, and some are shared.
    """
    rng = np.random.default_rng(seed)
    steps = [
        lambda v: ex.expit(v + x[rng.integers(0, len(x), count)]),
        lambda v: ex.log(v * v + rng.uniform(1, 2, count)),
        lambda v: ex.exp(v * -0.1) * rng.normal(size=count),
        lambda v: 1 / (v * v + 0.5) - x[0],
        lambda v: ex.at_least(v, x[1] * 0.3),
        lambda v: ex.log_gamma(ex.expit(v) + 0.2),
        lambda v: ex.log_rising(ex.expit(v) + 0.1, rng.integers(0, 60, count)) * 0.01,
    ]
    values = x[rng.integers(0, len(x), count)] * rng.normal(size=count).round(rng.integers(0, 4))
    for step in rng.choice(steps, 10):
        values = ex.where(rng.random(count) < rng.choice([0.1, 0.6, 1]), step(values), values)
    return ex.concatenate([values, values[:3], x[:2], np.array([0.0, 1.0, 2.5])])


@given(st.integers(0, 10_000), st.sampled_from([1, 15, 17, 400]))
def test_blocks_equal_numpy_whatever_the_terms(seed, count):
    x, inputs = np.random.default_rng(seed).normal(size=5), Tape().inputs(5)
    terms = unlike_terms(inputs, count, seed)
    value, gradient = Program(inputs, total_in_blocks(terms)).value_and_gradient(x)
    assert value == pytest.approx(unlike_terms(x, count, seed).sum(), rel=1e-10, abs=1e-10)
    np.testing.assert_allclose(gradient, Program(inputs, terms).value_and_gradient(x)[1], rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("shared", [0.3, -39.0, 39.0, 41.0, -800.0, 5000.0])
@pytest.mark.parametrize("shared_first", [True, False])
def test_rates_that_share_odds_are_right_where_large_parts_cancel(shared, shared_first):
    """As an intercept does with a covariate that is far from zero."""
    inputs, x = Tape().inputs(4), np.append(shared + np.array([0.0, 1.0, -1.0]), 1.0)
    data = np.append(np.linspace(-20, 20, 100), [-600, 600]) - shared
    own, seasons = (inputs[3] * data)[:, None], inputs[:3]
    terms = ex.log(ex.expit(seasons + own if shared_first else own + seasons)).sum(1)
    value, gradient = Program(inputs, total_in_blocks(terms)).value_and_gradient(x)
    eta = x[:3] + data[:, None]
    assert value == pytest.approx(special.log_expit(eta).sum(), rel=1e-13)
    slopes = special.expit(-eta)
    np.testing.assert_allclose(gradient, [*slopes.sum(0), data @ slopes.sum(1)], rtol=1e-11)


def test_an_idle_lane_passes_on_no_nan():
    inputs, data = Tape().inputs(1), np.linspace(-1, 1, 12)
    scaled = inputs * data
    # the idle lanes take the log of a negative number
    terms = ex.where(data > 0, ex.log(scaled) * inputs, scaled)
    _, gradient = Program(inputs, total_in_blocks(terms)).value_and_gradient([2.0])
    assert gradient[0] == pytest.approx((np.log(2 * data[6:]) + 1).sum() + data[:6].sum())


@pytest.mark.parametrize("draws", [8, 16, 35])
def test_many_draws_at_once_equal_each_alone(draws):
    model = RandomModel(3, steps=9, sequences=40)
    program, points = model.program(), model.x + np.random.default_rng(0).normal(size=(draws, len(model.x)))
    np.testing.assert_allclose(program(points), [program(point) for point in points], rtol=1e-13)


def test_sums_of_many_blocks_can_be_combined():
    inputs, x = Tape().inputs(3), np.random.default_rng(0).normal(size=3)
    data = np.random.default_rng(1).normal(size=300_000)
    rates = total_in_blocks(ex.expit(inputs[0] * data + inputs[1]))
    means = total_in_blocks(ex.exp(inputs[2] * data))
    value, gradient = Program(inputs, rates * means).value_and_gradient(x)
    p, m = special.expit(x[0] * data + x[1]), np.exp(x[2] * data)
    assert value == pytest.approx(p.sum() * m.sum(), rel=1e-12)
    slopes = [data @ (p * (1 - p)) * m.sum(), p @ (1 - p) * m.sum(), p.sum() * data @ m]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-10)


def test_cubics_equal_scipys():
    rng, inputs = np.random.default_rng(0), Tape().inputs(7)
    coefficients, x = rng.normal(size=(7, 4, 4)), np.array([-3.2, 0, 0.4, 1, 2.7, 3.5, 11])
    curves = [PPoly(own.T[::-1], np.arange(5)) for own in coefficients]
    program = Program(inputs, ex.cubics(inputs, coefficients))
    for found in (program(x), program(np.outer(np.arange(20) == 17, x))[17], ex.cubics(x, coefficients)):
        np.testing.assert_allclose(found, [curve(at) for curve, at in zip(curves, x, strict=True)])
    slopes = [curve(at, 1) for curve, at in zip(curves, x, strict=True)]
    np.testing.assert_allclose(program.value_and_gradient(x)[1], slopes)
    assert np.isnan(program(x * np.nan)).all()


def weighed(**options):
    design = entries(12, 6, **options)
    return design.replace(
        animals=design.animals.assign(weight=np.random.default_rng(0).normal(size=len(design.animals)))
    )


@pytest.mark.parametrize(
    ("options", "formulas"),
    [
        ({}, {"survival": "season + weight", "detection": "weight"}),
        ({}, {"survival": "weight", "detection": "weight + (1 | animal)"}),
        ({"status": ["A", "B", "C"]}, {"survival": "state * weight", "transition": "weight"}),
        ({"field_days": 30}, {"detection": "weight", "counts": "beta_binomial"}),
    ],
)
def test_animals_apart_give_what_pooled_ones_do(options, formulas, monkeypatch):
    truth = {"survival": 0.8, "detection": 0.4} | ({"transition": 0.2} if "status" in options else {})
    study = rs.MultistateModel(weighed(**options)).simulate(truth, seed=1)
    apart = likelihood_of(quietly(rs.MultistateModel, study, **formulas))
    monkeypatch.setattr(structure, "_MIN_UNPOOLED_ANIMALS", np.inf)
    pooled = likelihood_of(quietly(rs.MultistateModel, study, **formulas))
    assert (apart.hmm.structure.is_unpooled, pooled.hmm.structure.is_unpooled) == (True, False)
    x = apart.layout.prior_draws(np.random.default_rng(0))
    np.testing.assert_allclose(
        apart.pointwise(x), apart.data.log_likelihood(x, apart.data.record), rtol=1e-11, atol=1e-12
    )
    found, expected = (np.hstack(one.density.program.value_and_gradient(x)) for one in (apart, pooled))
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


PROCESSOR = """
import re, numpy as np, test_lanes
from resight.engine import expression as ex
from resight.engine.tape import Tape
from resight.engine.kernel import calls, sweep
test_lanes.test_functions_equal_numpys_over_the_whole_range(ex.exp, np.exp, False)
test_lanes.test_functions_equal_numpys_over_the_whole_range(ex.log, np.log, True)
test_lanes.test_blocks_equal_numpy_whatever_the_terms()
for function in (sweep.sweep, calls.run_in_lanes):
    [assembly] = function.inspect_asm().values()
    wide = "[yz]mm"  # the registers of AVX2, or the wider ones of a processor that also has AVX-512
    print(*(len(re.findall(pattern, assembly)) for pattern in (r"vfmadd\\w+pd.*" + wide, "vpsllq.*" + wide, wide)))
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="It reads x86 assembly.")
@pytest.mark.parametrize("has_avx2", [True, False])
def test_the_loops_use_avx2_and_are_right_without_it(has_avx2, tmp_path):
    if has_avx2 and not np._core._multiarray_umath.__cpu_features__["AVX2"]:
        pytest.skip("This processor has no AVX2.")
    here = os.path.dirname(__file__)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join([here, *sys.path])}
    environment |= {} if has_avx2 else {"NUMBA_CPU_NAME": "generic"}
    done = subprocess.run([sys.executable, "-c", PROCESSOR], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    counts = np.array(done.stdout.split(), int)
    assert len(counts) == 6
    assert ((counts > 0) == has_avx2).all()
