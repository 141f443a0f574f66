"""The one compiled kernel: it runs any packed program forwards for values and backwards for gradients.

A model reaches it as data, so it is compiled once and cached for every model. Keep all of its code, and
the layout of that data, in this file: Numba's cache notices changes to a function's own file only.

Throughout, `value` holds every node's value, and `adjoint` the derivative of the result in every node.
"""

import math
import zlib
from collections.abc import Sequence
from ctypes import _Pointer, c_double, c_void_p
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import carray, cfunc, njit, types
from numba.core.ccallback import CFunc

from resight.hmm.caching import can_cache
from resight.hmm.expression import ADD, DOT, EXP, EXPIT, LOG, LOG_GAMMA, MAX, MUL, RECIPROCAL, RISING, SUB

SOURCE_KEY = zlib.crc32(Path(__file__).read_bytes())  # for caches that embed this code

CACHE = can_cache()
_compiled = njit(cache=CACHE, nogil=True, error_model="numpy", fastmath={"contract"})
_inlined = njit(inline="always", error_model="numpy")
# Unsigned indices spare Numba the test for a negative one.
_u = np.uint64

_RESCALE_BELOW = 1e-30  # rescaling costs a logarithm, so it waits until a vector is this small
_SUCCESS, _BAD_GRADIENT, _BAD_VALUE = 0, 3, 4  # nutpie's codes; it steps back from a bad point


# The layout of a program


class Code(NamedTuple):
    """The first parts of a packed program. After them come the operands and the table of each `DOT` and `CHAIN`."""

    known: np.ndarray  # (nodes,) the value of each constant, as float64
    runs: np.ndarray  # one `PackedRun` after another
    a: np.ndarray  # (nodes,) the first operand of each elementwise node
    b: np.ndarray  # (nodes,) and its second
    inputs: np.ndarray  # their nodes
    outputs: np.ndarray  # their nodes
    work_size: np.ndarray  # (1,) the scratch space of all the chains


class PackedRun(NamedTuple):
    """The nodes from `start` up to `stop`, which one operation makes."""

    op: int
    start: int
    stop: int
    operands_part: int  # the part of the program that has the operands of a DOT or CHAIN; its table is the next
    work_start: int  # where a CHAIN's scratch space begins


class Tree(NamedTuple):
    """The table of a `CHAIN`: a tree of vectors over the states, and the pieces of likelihood that they give.

    The root is all ones, and each other vector is a sparse matrix times its parent. The entries of those matrices
    are the edges, whose weights are the operands of the `CHAIN`. A piece is the product of two vectors, summed over
    a set of states.
    """

    parent: np.ndarray  # (vectors,)
    edge_start: np.ndarray  # (vectors,) the range of edges in each vector's matrix
    edge_stop: np.ndarray
    source: np.ndarray  # (edges,) a state of the parent
    target: np.ndarray  # (edges,) the state that it flows into
    left: np.ndarray  # (pieces,) the two vectors
    right: np.ndarray
    set_start: np.ndarray  # (pieces,) the range of `set_states` to sum over
    set_stop: np.ndarray
    set_states: np.ndarray  # the states of one set after another
    width: np.ndarray  # (1,) the number of states


class _Scratch(NamedTuple):
    """What a chain's forward pass keeps for its backward pass."""

    vectors: np.ndarray  # (vectors × states,)
    log_scale: np.ndarray  # (vectors,) the log of all that was divided out on the way from the root
    rescaling: np.ndarray  # (vectors,) what each was multiplied by
    reciprocal: np.ndarray  # (pieces,) of each piece, as rescaled


CODE_PARTS = len(Code.__annotations__)
_RUN_WORDS = len(PackedRun.__annotations__)
_HEADER_WORDS = 2


def pack(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One uint32 array: its length, a spare word, each part's start and stop, then the parts.

    Parts start on even words, so that one of float64 can be viewed in place.
    """
    words = [part.view(np.uint32) if part.dtype == np.float64 else part.astype(np.uint32).ravel() for part in parts]
    sizes = np.array([len(part) for part in words])
    first_start = _HEADER_WORDS + 2 * len(words)
    bounds = first_start + np.concatenate([[0], np.cumsum(sizes + sizes % 2)])
    starts, length = bounds[:-1], bounds[-1]
    packed = np.zeros(length, np.uint32)
    packed[0] = length
    packed[_HEADER_WORDS:first_start] = np.column_stack([starts, starts + sizes]).ravel()
    for start, part in zip(starts, words, strict=True):
        packed[start : start + len(part)] = part
    return packed


def scratch_size(tree: Tree) -> int:
    """How many numbers a chain needs to work in."""
    return len(tree.parent) * (int(tree.width[0]) + 2) + len(tree.left)


@_inlined
def _part(packed: np.ndarray, k: int) -> np.ndarray:
    entry = _HEADER_WORDS + 2 * k
    return packed[packed[entry] : packed[entry + 1]]


@_inlined
def _unpack_code(packed: np.ndarray) -> Code:
    return Code(
        known=_part(packed, 0),
        runs=_part(packed, 1),
        a=_part(packed, 2),
        b=_part(packed, 3),
        inputs=_part(packed, 4),
        outputs=_part(packed, 5),
        work_size=_part(packed, 6),
    )


@_inlined
def _unpack_run(runs: np.ndarray, at: int) -> PackedRun:
    return PackedRun(runs[at], runs[at + 1], runs[at + 2], runs[at + 3], runs[at + 4])


@_inlined
def _unpack_tree(packed: np.ndarray) -> Tree:
    return Tree(
        parent=_part(packed, 0),
        edge_start=_part(packed, 1),
        edge_stop=_part(packed, 2),
        source=_part(packed, 3),
        target=_part(packed, 4),
        left=_part(packed, 5),
        right=_part(packed, 6),
        set_start=_part(packed, 7),
        set_stop=_part(packed, 8),
        set_states=_part(packed, 9),
        width=_part(packed, 10),
    )


@_inlined
def _unpack_scratch(work: np.ndarray, count: np.uint64, width: np.uint64) -> _Scratch:
    rest = work[count * width :]
    return _Scratch(vectors=work, log_scale=rest, rescaling=rest[count:], reciprocal=rest[count + count :])


# Special functions


@_inlined
def _digamma(x: float) -> float:
    """The derivative of ln Γ: by recurrence up to 12, and there by the asymptotic series."""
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
    # The product x (x + 1) … (x + n − 1) is quicker for a small n, and loses no digits for a large x.
    value, slope = 0.0, 0.0
    product, derivative = 1.0, 0.0
    for j in range(int(n)):
        derivative = derivative * (x + j) + product
        product *= x + j
        if product > 1e100:  # take the logarithm before it overflows
            value += math.log(product)
            slope += derivative / product
            product, derivative = 1.0, 0.0
    return value + math.log(product), slope + derivative / product


# Chains


@_compiled
def _chain_forward(table: np.ndarray, weight: np.ndarray, value: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """The forward algorithm over a packed `Tree`, whose edges have the nodes `weight`. `out` gets each piece's log."""
    tree = _unpack_tree(table)
    count, width = _u(len(tree.parent)), _u(tree.width[0])
    vectors, log_scale, rescaling, reciprocal = _unpack_scratch(work, count, width)
    vectors[:width] = 1.0
    for n in range(_u(1), count):
        old, new, total = tree.parent[n] * width, n * width, 0.0
        for edge in range(tree.edge_start[n], tree.edge_stop[n]):
            flow = value[weight[_u(edge)]] * vectors[old + tree.source[_u(edge)]]
            vectors[new + tree.target[_u(edge)]] += flow
            total += flow
        log_scale[n], rescaling[n] = log_scale[tree.parent[n]], 1.0
        if 0.0 < total < _RESCALE_BELOW:
            log_scale[n] += math.log(total)
            rescaling[n] = 1.0 / total
            for state in range(width):
                vectors[new + state] *= rescaling[n]
    for piece in range(_u(len(tree.left))):
        left, right, total = tree.left[piece], tree.right[piece], 0.0
        for member in range(tree.set_start[piece], tree.set_stop[piece]):
            state = tree.set_states[_u(member)]
            total += vectors[left * width + state] * vectors[right * width + state]
        out[piece] = math.log(total) + log_scale[left] + log_scale[right]
        reciprocal[piece] = 1.0 / total


@_compiled
def _chain_backward(
    table: np.ndarray, weight: np.ndarray, value: np.ndarray, work: np.ndarray, adjoint: np.ndarray, seed: np.ndarray
) -> None:
    """Carry `seed`, the adjoint of each piece, back to the weights. Rescaling cancels, so it counts as a constant."""
    tree = _unpack_tree(table)
    count, width = _u(len(tree.parent)), _u(tree.width[0])
    vectors, _, rescaling, reciprocal = _unpack_scratch(work, count, width)
    vector_adjoint = np.zeros(count * width)
    for piece in range(_u(len(tree.left))):
        pull = seed[piece] * reciprocal[piece]
        for member in range(tree.set_start[piece], tree.set_stop[piece]):
            state = tree.set_states[_u(member)]
            left, right = tree.left[piece] * width + state, tree.right[piece] * width + state
            vector_adjoint[left] += pull * vectors[right]
            vector_adjoint[right] += pull * vectors[left]
    for back in range(_u(1), count):
        n = count - back
        old, new, scale = tree.parent[n] * width, n * width, rescaling[n]
        for edge in range(tree.edge_start[n], tree.edge_stop[n]):
            pull = vector_adjoint[new + tree.target[_u(edge)]] * scale
            source, node = old + tree.source[_u(edge)], weight[_u(edge)]
            vector_adjoint[source] += pull * value[node]
            adjoint[node] += pull * vectors[source]


# Sparse matrices times vectors. The operands are pairs: an entry of the matrix, and the element that it multiplies.


@_inlined
def _dot_forward(row_bounds: np.ndarray, operands: np.ndarray, value: np.ndarray, out: np.ndarray) -> None:
    for row in range(_u(len(out))):
        total = 0.0
        for pair in range(row_bounds[row], row_bounds[row + _u(1)]):
            total += value[operands[_u(2 * pair)]] * value[operands[_u(2 * pair + 1)]]
        out[row] = total


@_inlined
def _dot_backward(
    row_bounds: np.ndarray, operands: np.ndarray, value: np.ndarray, adjoint: np.ndarray, seed: np.ndarray
) -> None:
    for row in range(_u(len(seed))):
        for pair in range(row_bounds[row], row_bounds[row + _u(1)]):
            adjoint[operands[_u(2 * pair + 1)]] += seed[row] * value[operands[_u(2 * pair)]]


# Whole programs


@_compiled
def _forward(packed: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every node's value, the derivative of each one-argument node, and the chains' scratch space."""
    code = _unpack_code(packed)
    a, b = code.a, code.b
    value = code.known.view(np.float64).copy()
    slope, work = np.empty(len(value)), np.zeros(code.work_size[0])
    for j in range(len(code.inputs)):
        value[code.inputs[j]] = x[j]
    for at in range(0, len(code.runs), _RUN_WORDS):
        run = _unpack_run(code.runs, at)
        nodes = range(_u(run.start), _u(run.stop))
        if run.op == MUL:
            for k in nodes:
                value[k] = value[a[k]] * value[b[k]]
        elif run.op == ADD:
            for k in nodes:
                value[k] = value[a[k]] + value[b[k]]
        elif run.op == SUB:
            for k in nodes:
                value[k] = value[a[k]] - value[b[k]]
        elif run.op == EXP:
            for k in nodes:
                value[k] = slope[k] = math.exp(value[a[k]])
        elif run.op == LOG:
            for k in nodes:
                value[k], slope[k] = math.log(value[a[k]]), 1.0 / value[a[k]]
        elif run.op == EXPIT:
            for k in nodes:
                value[k] = 1.0 / (1.0 + math.exp(-value[a[k]]))
                slope[k] = value[k] * (1.0 - value[k])
        elif run.op == RECIPROCAL:
            for k in nodes:
                value[k] = 1.0 / value[a[k]]
                slope[k] = -value[k] * value[k]
        elif run.op == MAX:
            for k in nodes:
                value[k] = value[b[k]] if value[a[k]] <= value[b[k]] else value[a[k]]
        elif run.op == LOG_GAMMA:
            for k in nodes:
                if value[a[k]] > 0:
                    value[k], slope[k] = math.lgamma(value[a[k]]), _digamma(value[a[k]])
                else:
                    value[k] = slope[k] = np.nan
        elif run.op == RISING:
            for k in nodes:
                value[k], slope[k] = _rising(value[a[k]], value[b[k]])
        else:
            operands, table = _part(packed, run.operands_part), _part(packed, run.operands_part + 1)
            out = value[run.start : run.stop]
            if run.op == DOT:
                _dot_forward(table, operands, value, out)
            else:
                _chain_forward(table, operands, value, work[run.work_start :], out)
    return value, slope, work


@_compiled
def pullback(packed: np.ndarray, x: np.ndarray, seed: np.ndarray) -> tuple[float, np.ndarray]:
    """The sum of the outputs, weighted by `seed` (outputs,), and its gradient in `x` (inputs,)."""
    code = _unpack_code(packed)
    a, b = code.a, code.b
    value, slope, work = _forward(packed, x)
    adjoint, result = np.zeros(len(value)), 0.0
    for j in range(len(code.outputs)):
        adjoint[code.outputs[j]] += seed[j]
        result += seed[j] * value[code.outputs[j]]
    for at in range(len(code.runs) - _RUN_WORDS, -1, -_RUN_WORDS):
        run = _unpack_run(code.runs, at)
        nodes = range(_u(run.start), _u(run.stop))
        if run.op == MUL:
            for k in nodes:
                adjoint[a[k]] += adjoint[k] * value[b[k]]
                adjoint[b[k]] += adjoint[k] * value[a[k]]
        elif run.op == ADD:
            for k in nodes:
                adjoint[a[k]] += adjoint[k]
                adjoint[b[k]] += adjoint[k]
        elif run.op == SUB:
            for k in nodes:
                adjoint[a[k]] += adjoint[k]
                adjoint[b[k]] -= adjoint[k]
        elif run.op == MAX:
            for k in nodes:
                greater = b[k] if value[a[k]] <= value[b[k]] else a[k]
                adjoint[greater] += adjoint[k]
        elif run.op < DOT:  # the other elementwise operations, whose slope the forward pass kept
            for k in nodes:
                adjoint[a[k]] += adjoint[k] * slope[k]
        else:
            operands, table = _part(packed, run.operands_part), _part(packed, run.operands_part + 1)
            pull = adjoint[run.start : run.stop]
            if run.op == DOT:
                _dot_backward(table, operands, value, adjoint, pull)
            else:
                _chain_backward(table, operands, value, work[run.work_start :], adjoint, pull)
    gradient = np.empty(len(code.inputs))
    for j in range(len(code.inputs)):
        gradient[j] = adjoint[code.inputs[j]]
    return result, gradient


@_compiled
def evaluate(packed: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The outputs (points, outputs) at each row of `points` (points, inputs)."""
    outputs = _unpack_code(packed).outputs
    out = np.empty((len(points), len(outputs)))
    for i in range(len(points)):
        value, _, _ = _forward(packed, points[i])
        for j in range(len(outputs)):
            out[i, j] = value[outputs[j]]
    return out


# What nutpie calls

type _Doubles = _Pointer[c_double]  # despite its underscore, that class is documented


def _log_density(size: int, x: _Doubles, gradient: _Doubles, value: _Doubles, program: c_void_p) -> int:
    length = carray(program, 1, np.uint32)[0]
    density, slopes = pullback(carray(program, length, np.uint32), carray(x, size), np.ones(1))
    value[0] = density
    finite = True
    for j in range(size):
        gradient[j] = slopes[j]
        finite &= math.isfinite(slopes[j])
    if not math.isfinite(density):
        return _BAD_VALUE
    return _SUCCESS if finite else _BAD_GRADIENT


def _copy(size: int, _: int, x: _Doubles, out: _Doubles, program: c_void_p) -> int:
    for j in range(size):
        out[j] = x[j]
    return _SUCCESS


@cache
def c_functions() -> tuple[CFunc, CFunc]:
    """The log density and the function that records a draw, as nutpie calls them, free of Python's lock."""
    array = types.CPointer(types.float64)
    return (
        cfunc(types.int64(types.uint64, array, array, array, types.voidptr), cache=CACHE)(_log_density),
        cfunc(types.int64(types.uint64, types.uint64, array, array, types.voidptr), cache=CACHE)(_copy),
    )
