"""The one compiled kernel: it runs any packed program forwards for values and backwards for gradients.

A model reaches it as data (see `program.py`), so it is compiled once and cached for every model.
Keep all compiled code in this file: Numba's cache notices changes to a function's own file only.
"""

import math
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types

from resight.hmm.caching import can_cache
from resight.hmm.expression import ADD, DOT, EXP, EXPIT, LOG, LOG_GAMMA, MAX, MUL, RECIPROCAL, RISING, SUB

SOURCE_KEY = zlib.crc32(Path(__file__).read_bytes())  # for caches that embed this code

CACHE = can_cache()
_compiled = njit(cache=CACHE, nogil=True, error_model="numpy", fastmath={"contract"})
_inlined = njit(inline="always", error_model="numpy")
# Unsigned indices spare Numba the test for a negative one.
_u = np.uint64


@_inlined
def _part(packed: np.ndarray, k: int) -> np.ndarray:
    return packed[packed[2 * k + 2] : packed[2 * k + 3]]


@_inlined
def _digamma(x: float) -> float:
    shift = 0.0
    while x < 12.0:
        shift -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return shift + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@_compiled
def _rising(x: float, n: float) -> tuple[float, float]:
    """ln Γ(x + n) − ln Γ(x), and its derivative in x."""
    if not x > 0.0:
        return np.nan, np.nan
    if n != math.floor(n) or (n > 40.0 and x < 1e6):
        return math.lgamma(x + n) - math.lgamma(x), _digamma(x + n) - _digamma(x)
    value, product, derivative, slope = 0.0, 1.0, 0.0, 0.0
    for j in range(int(n)):
        derivative = derivative * (x + j) + product
        product *= x + j
        if product > 1e100:
            value, slope, product, derivative = value + math.log(product), slope + derivative / product, 1.0, 0.0
    return value + math.log(product), slope + derivative / product


@_compiled
def _chain_forward(tree: np.ndarray, weight: np.ndarray, v: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """The forward algorithm over a tree of vectors, each a sparse matrix times its parent."""
    parent, first, last, source, target = _part(tree, 0), _part(tree, 1), _part(tree, 2), _part(tree, 3), _part(tree, 4)
    left, right, begin, end, states = _part(tree, 5), _part(tree, 6), _part(tree, 7), _part(tree, 8), _part(tree, 9)
    nodes, width = _u(len(parent)), _u(_part(tree, 10)[0])
    log_scale, factor = work[nodes * width :], work[nodes * width + nodes :]
    inverse = factor[nodes:]
    work[:width] = 1.0
    for n in range(_u(1), nodes):
        old, new, total = parent[n] * width, n * width, 0.0
        for e in range(first[n], last[n]):
            flow = v[weight[_u(e)]] * work[old + source[_u(e)]]
            work[new + target[_u(e)]] += flow
            total += flow
        log_scale[n], factor[n] = log_scale[parent[n]], 1.0
        if 0.0 < total < 1e-30:
            log_scale[n] += math.log(total)
            factor[n] = 1.0 / total
            for s in range(width):
                work[new + s] *= factor[n]
    for k in range(_u(len(left))):
        total = 0.0
        for e in range(begin[k], end[k]):
            total += work[left[k] * width + states[_u(e)]] * work[right[k] * width + states[_u(e)]]
        out[k] = math.log(total) + log_scale[left[k]] + log_scale[right[k]]
        inverse[k] = 1.0 / total


@_compiled
def _chain_backward(
    tree: np.ndarray, weight: np.ndarray, v: np.ndarray, work: np.ndarray, g: np.ndarray, seed: np.ndarray
) -> None:
    """The adjoint of `_chain_forward`. Its rescaling cancels in the result, so it counts as a constant."""
    parent, first, last, source, target = _part(tree, 0), _part(tree, 1), _part(tree, 2), _part(tree, 3), _part(tree, 4)
    left, right, begin, end, states = _part(tree, 5), _part(tree, 6), _part(tree, 7), _part(tree, 8), _part(tree, 9)
    nodes, width = _u(len(parent)), _u(_part(tree, 10)[0])
    factor = work[nodes * width + nodes :]
    inverse = factor[nodes:]
    adjoint = np.zeros(nodes * width)
    for k in range(_u(len(left))):
        pull = seed[k] * inverse[k]
        for e in range(begin[k], end[k]):
            i, j = left[k] * width + states[_u(e)], right[k] * width + states[_u(e)]
            adjoint[i] += pull * work[j]
            adjoint[j] += pull * work[i]
    for back in range(_u(1), nodes):
        n = nodes - back
        old, new, scale = parent[n] * width, n * width, factor[n]
        for e in range(first[n], last[n]):
            pull = adjoint[new + target[_u(e)]] * scale
            i, w = old + source[_u(e)], weight[_u(e)]
            adjoint[i] += pull * v[w]
            g[w] += pull * work[i]


@_compiled
def _forward(code: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every node's value, the derivative of each one-argument node, and the chains' vectors."""
    runs, a, b = _part(code, 1), _part(code, 2), _part(code, 3)
    v = _part(code, 0).view(np.float64).copy()
    slope, work = np.empty(len(v)), np.zeros(_part(code, 6)[0])
    inputs = _part(code, 4)
    for j in range(len(inputs)):
        v[inputs[j]] = x[j]
    for r in range(0, len(runs), 5):
        op, nodes = runs[r], range(_u(runs[r + 1]), _u(runs[r + 2]))
        if op == MUL:
            for k in nodes:
                v[k] = v[a[k]] * v[b[k]]
        elif op == ADD:
            for k in nodes:
                v[k] = v[a[k]] + v[b[k]]
        elif op == SUB:
            for k in nodes:
                v[k] = v[a[k]] - v[b[k]]
        elif op == EXP:
            for k in nodes:
                v[k] = slope[k] = math.exp(v[a[k]])
        elif op == LOG:
            for k in nodes:
                v[k], slope[k] = math.log(v[a[k]]), 1.0 / v[a[k]]
        elif op == EXPIT:
            for k in nodes:
                v[k] = 1.0 / (1.0 + math.exp(-v[a[k]]))
                slope[k] = v[k] * (1.0 - v[k])
        elif op == RECIPROCAL:
            for k in nodes:
                v[k] = 1.0 / v[a[k]]
                slope[k] = -v[k] * v[k]
        elif op == MAX:
            for k in nodes:
                v[k] = v[b[k]] if v[a[k]] <= v[b[k]] else v[a[k]]
        elif op == LOG_GAMMA:
            for k in nodes:
                v[k], slope[k] = (math.lgamma(v[a[k]]), _digamma(v[a[k]])) if v[a[k]] > 0 else (np.nan, np.nan)
        elif op == RISING:
            for k in nodes:
                v[k], slope[k] = _rising(v[a[k]], v[b[k]])
        else:
            operands, table = _part(code, runs[r + 3]), _part(code, runs[r + 3] + 1)
            out = v[runs[r + 1] : runs[r + 2]]
            if op == DOT:
                for k in range(_u(len(out))):
                    total = 0.0
                    for e in range(table[k], table[k + _u(1)]):
                        total += v[operands[_u(2 * e)]] * v[operands[_u(2 * e + 1)]]
                    out[k] = total
            else:
                _chain_forward(table, operands, v, work[runs[r + 4] :], out)
    return v, slope, work


@_compiled
def pullback(code: np.ndarray, x: np.ndarray, seed: np.ndarray) -> tuple[float, np.ndarray]:
    """The outputs' sum, weighted by `seed`, and its gradient in `x`."""
    runs, a, b, inputs, outputs = _part(code, 1), _part(code, 2), _part(code, 3), _part(code, 4), _part(code, 5)
    v, slope, work = _forward(code, x)
    g, value = np.zeros(len(v)), 0.0
    for j in range(len(outputs)):
        g[outputs[j]] += seed[j]
        value += seed[j] * v[outputs[j]]
    for r in range(len(runs) - 5, -1, -5):
        op, nodes = runs[r], range(_u(runs[r + 1]), _u(runs[r + 2]))
        if op == MUL:
            for k in nodes:
                g[a[k]] += g[k] * v[b[k]]
                g[b[k]] += g[k] * v[a[k]]
        elif op == ADD:
            for k in nodes:
                g[a[k]] += g[k]
                g[b[k]] += g[k]
        elif op == SUB:
            for k in nodes:
                g[a[k]] += g[k]
                g[b[k]] -= g[k]
        elif op == MAX:
            for k in nodes:
                g[b[k] if v[a[k]] <= v[b[k]] else a[k]] += g[k]
        elif op < DOT:
            for k in nodes:
                g[a[k]] += g[k] * slope[k]
        else:
            operands, table = _part(code, runs[r + 3]), _part(code, runs[r + 3] + 1)
            pull = g[runs[r + 1] : runs[r + 2]]
            if op == DOT:
                for k in range(_u(len(pull))):
                    for e in range(table[k], table[k + _u(1)]):
                        g[operands[_u(2 * e + 1)]] += pull[k] * v[operands[_u(2 * e)]]
            else:
                _chain_backward(table, operands, v, work[runs[r + 4] :], g, pull)
    gradient = np.empty(len(inputs))
    for j in range(len(inputs)):
        gradient[j] = g[inputs[j]]
    return value, gradient


@_compiled
def evaluate(code: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The outputs at each row of `points`."""
    outputs = _part(code, 5)
    out = np.empty((len(points), len(outputs)))
    for i in range(len(points)):
        v = _forward(code, points[i])[0]
        for j in range(len(outputs)):
            out[i, j] = v[outputs[j]]
    return out


def _log_density(size: int, x: Any, gradient: Any, value: Any, data: Any) -> int:
    code = carray(data, carray(data, 1, np.uint32)[0], np.uint32)
    value[0], found = pullback(code, carray(x, size), np.ones(1))
    finite = True
    for j in range(size):
        gradient[j] = found[j]
        finite &= math.isfinite(found[j])
    # nutpie's codes for a point to step back from.
    return 4 if not math.isfinite(value[0]) else 0 if finite else 3


def _copy(size: int, _: int, x: Any, out: Any, data: Any) -> int:
    for j in range(size):
        out[j] = x[j]
    return 0


@cache
def c_functions() -> tuple[Any, Any]:
    """The log density and the function that records a draw, as nutpie calls them, free of Python's lock."""
    array = types.CPointer(types.float64)
    return (
        cfunc(types.int64(types.uint64, array, array, array, types.voidptr), cache=CACHE)(_log_density),
        cfunc(types.int64(types.uint64, types.uint64, array, array, types.voidptr), cache=CACHE)(_copy),
    )
