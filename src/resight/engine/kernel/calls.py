"""Whole programs, forwards for values and backwards for gradients: all that Python, PyMC and nutpie
call.
"""

import math
from collections.abc import Callable
from ctypes import _Pointer, c_double, c_void_p
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray, cfunc, njit, types
from numba.core.ccallback import CFunc

from resight.engine.caching import can_cache, keyed
from resight.engine.kernel import cubics, elementwise, products
from resight.engine.kernel.encoding import (
    BLOCKS,
    CUBICS,
    DOT,
    LINEAR,
    PRODUCT,
    part,
    unpack_blocks,
    unpack_code,
    unpack_run,
)
from resight.engine.kernel.lanes import LANES, spread
from resight.engine.kernel.memory import (
    Pointer,
    aligned,
    as_numbers,
    beyond,
    keep_until_here,
    signed,
    start_of,
)
from resight.engine.kernel.sweep import sweep

_CACHE = can_cache()
_SUCCESS, _BAD_GRADIENT, _BAD_VALUE = 0, 3, 4  # nutpie's codes; it steps back from a bad point
# each function that stood alone would have all below it optimised again
_in_place = njit(inline="always")


def _entry(function: Callable[..., Any]) -> Callable[..., Any]:
    return njit(cache=_CACHE, nogil=True, error_model="numpy", fastmath={"contract"})(
        keyed(function)
    )


class _Task(NamedTuple):
    """What to do at a `BLOCKS`: sweep the stripes from `first` up to `stop`, and take the others as
    they are.
    """

    with_gradient: bool
    first: int
    stop: int
    swept: Pointer  # (stripes, 1 + operands)


@_in_place
def _forward(packed: Pointer, x: Pointer, task: _Task, value: Pointer) -> None:
    """Set every node's `value`.

    A `BLOCKS` makes a node for its sum, and one for its slope in each operand.
    """
    code, count = unpack_code(packed)
    for k in range(count.known):
        value[k] = code.known[k]
    for j in range(count.inputs):
        value[code.inputs[j]] = x[j]
    for k in range(count.runs):
        op, start, stop, operands_part = unpack_run(code.runs, k)
        if op < DOT:
            elementwise.forward(op, start, stop, code.a, code.b, value)
            continue
        operands, table = part(packed, operands_part), part(packed, operands_part + 1)
        if op <= LINEAR:
            products.dot_forward(start, stop, table, operands, value)
        elif op == PRODUCT:
            products.product_forward(start, stop, table, operands, value)
        elif op == CUBICS:
            cubics.forward(start, stop, table, operands, value)
        else:
            _sum_blocks(start, stop, table, operands, task, value)


@_in_place
def _sum_blocks(
    start: int, stop: int, table: Pointer, operands: Pointer, task: _Task, value: Pointer
) -> None:
    for stripe in range(task.first, task.stop):
        out = beyond(task.swept, stripe * (stop - start))
        sweep(table, operands, stop - start - 1, value, task.with_gradient, stripe, out)
    for k in range(stop - start):
        value[start + k] = 0.0
        for stripe in range(unpack_blocks(table).sizes[0]):
            value[start + k] += task.swept[stripe * (stop - start) + k]


@_in_place
def _backward(packed: Pointer, value: Pointer, adjoint: Pointer) -> None:
    code, count = unpack_code(packed)
    for k in range(count.runs - 1, -1, -1):
        op, start, stop, operands_part = unpack_run(code.runs, k)
        if op < DOT:
            elementwise.backward(op, start, stop, code.a, code.b, value, adjoint)
            continue
        operands, table = part(packed, operands_part), part(packed, operands_part + 1)
        if op == DOT:
            products.dot_backward(start, stop, table, operands, value, adjoint)
        elif op == LINEAR:
            products.linear_backward(start, stop, table, operands, value, adjoint)
        elif op == PRODUCT:
            products.product_backward(start, stop, table, operands, value, adjoint)
        elif op == CUBICS:
            cubics.backward(start, stop, table, operands, value, adjoint)
        else:
            for j in range(stop - start - 1):
                adjoint[operands[j]] += adjoint[start] * value[start + 1 + j]


@_entry
def count_outputs(packed: np.ndarray) -> int:
    """How long the `out` of `run` must be."""
    return unpack_code(start_of(packed))[1].outputs


@_entry
def swept_shape(packed: np.ndarray) -> tuple[int, int]:
    """The stripes of a program's `BLOCKS`, of which it has one at most, and how many numbers each
    gives.
    """
    program = start_of(packed)
    code, count = unpack_code(program)
    for k in range(count.runs):
        op, start, stop, operands_part = unpack_run(code.runs, k)
        if op == BLOCKS:
            return signed(unpack_blocks(part(program, operands_part + 1)).sizes[0]), stop - start
    return 0, 0


@_in_place
def run_whole(
    packed: np.ndarray, x: np.ndarray, seed: np.ndarray, out: np.ndarray, gradient: np.ndarray
) -> None:
    """`run`, with every stripe, for compiled code."""
    stripes, each = swept_shape(packed)
    first = signed(0)  # a plain 0 is a type of its own, for which all would be compiled again
    run(packed, x, seed, out, gradient, np.empty(stripes * each), first, stripes)


@_entry
def run(
    packed: np.ndarray,
    x: np.ndarray,
    seed: np.ndarray,
    out: np.ndarray,
    gradient: np.ndarray,
    swept: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Set `out` (outputs,) at `x` (inputs,).

    If there is a `seed` (outputs,), set the `gradient` of their sum by it.

    It fills only these stripes of `swept`, which has the `swept_shape`. The results are right once
    all are there.
    """
    code, count = unpack_code(start_of(packed))
    value = np.empty(count.a)
    _forward(
        start_of(packed),
        start_of(x),
        _Task(len(seed) > 0, first, stop, start_of(swept)),
        start_of(value),
    )
    for j in range(count.outputs):
        out[j] = value[code.outputs[j]]
    if len(seed):
        adjoint = np.zeros(count.a)
        for j in range(count.outputs):
            adjoint[code.outputs[j]] += seed[j]
        _backward(start_of(packed), start_of(value), start_of(adjoint))
        for j in range(count.inputs):
            gradient[j] = adjoint[code.inputs[j]]
    keep_until_here(value)


@_entry
def run_in_lanes(packed: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Set `out` (points, outputs) at the `points` (points, inputs), for a program with no operation
    after `CUBICS`.
    """
    program = start_of(packed)
    code, count = unpack_code(program)
    array, value = aligned(count.a)
    for k in range(count.known):
        value[k] = spread(code.known[k], value)
    for first in range(0, len(points), LANES):
        width = min(LANES, len(points) - first)
        for lane in range(width):
            for j in range(count.inputs):
                as_numbers(value)[code.inputs[j] * LANES + lane] = points[first + lane, j]
        for k in range(count.runs):
            op, start, stop, operands_part = unpack_run(code.runs, k)
            if op < DOT:
                elementwise.forward(op, start, stop, code.a, code.b, value)
                continue
            operands, table = part(program, operands_part), part(program, operands_part + 1)
            if op == CUBICS:
                cubics.forward(start, stop, table, operands, value)
            else:
                products.dot_forward(start, stop, table, operands, value)
        for j in range(count.outputs):
            for lane in range(width):
                out[first + lane, j] = as_numbers(value)[code.outputs[j] * LANES + lane]
    keep_until_here(array)


# What nutpie calls

type _Doubles = _Pointer[c_double]  # despite its underscore, that class is documented


@keyed
def _log_density(
    size: int, x: _Doubles, gradient: _Doubles, value: _Doubles, program: c_void_p
) -> int:
    length = carray(program, 1, np.uint32)[0]
    run_whole(
        carray(program, length, np.uint32),
        carray(x, size),
        np.ones(1),
        carray(value, 1),
        carray(gradient, size),
    )
    if not math.isfinite(value[0]):
        return _BAD_VALUE
    for j in range(size):
        if not math.isfinite(gradient[j]):
            return _BAD_GRADIENT
    return _SUCCESS


def _copy(size: int, _: int, x: _Doubles, out: _Doubles, program: c_void_p) -> int:
    for j in range(size):
        out[j] = x[j]
    return _SUCCESS


@cache
def c_functions() -> tuple[CFunc, CFunc]:
    """The log density and the function that records a draw, as nutpie calls them, free of Python's
    lock.
    """
    array = types.CPointer(types.float64)
    return (
        cfunc(types.int64(types.uint64, array, array, array, types.voidptr), cache=_CACHE)(
            _log_density
        ),
        cfunc(types.int64(types.uint64, types.uint64, array, array, types.voidptr), cache=_CACHE)(
            _copy
        ),
    )
