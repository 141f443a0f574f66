"""The kernel's entry points, which run whole programs for Python, PyMC and nutpie.

A program is the array that `encoding.pack` returns. It runs forwards for its values, and then
backwards for a gradient.
"""

import math
from collections.abc import Callable
from ctypes import _Pointer, c_double, c_void_p
from functools import cache
from typing import Any

import numpy as np
from numba import carray, cfunc, njit, types
from numba.core.ccallback import CFunc

from resight.engine.caching import can_cache, keyed_by_source
from resight.engine.kernel import cubics, elementwise, products
from resight.engine.kernel.encoding import (
    CUBICS,
    DOT,
    LINEAR,
    PRODUCT,
    unpack_code,
    unpack_part,
    unpack_run,
)
from resight.engine.kernel.lanes import LANES, broadcast
from resight.engine.kernel.memory import (
    Pointer,
    aligned_zeros,
    as_numbers,
    keep_alive,
    pointer_to,
)
from resight.engine.kernel.sweep import sweep

type _Doubles = _Pointer[c_double]  # despite its underscore, that class is documented

# The codes that nutpie expects. It steps back from a point with a bad value or gradient.
_SUCCESS = 0
_BAD_GRADIENT = 3
_BAD_VALUE = 4

_CAN_CACHE = can_cache()

# These functions become part of their caller before it is compiled. Compiled alone, each would have
# all that it calls optimised once more.
_merged_into_caller = njit(inline="always")


def _entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python may call: cached on disk, and free of Python's lock."""
    decorate = njit(cache=_CAN_CACHE, nogil=True, error_model="numpy", fastmath={"contract"})
    return decorate(keyed_by_source(function))


@_merged_into_caller
def _forward(program: Pointer, x: Pointer, value: Pointer, with_gradient: bool) -> None:
    """Set the value of every node, at the inputs `x`."""
    code, count = unpack_code(program)
    for node in range(count.constants):
        value[node] = code.constants[node]
    for j in range(count.inputs):
        value[code.inputs[j]] = x[j]

    for index in range(count.runs):
        op, start, stop, operands_part = unpack_run(code.runs, index)
        if op < DOT:
            elementwise.forward(op, start, stop, code.a, code.b, value)
            continue
        operands = unpack_part(program, operands_part)
        table = unpack_part(program, operands_part + 1)
        if op <= LINEAR:
            products.dot_forward(start, stop, table, operands, value)
        elif op == PRODUCT:
            products.product_forward(start, stop, table, operands, value)
        elif op == CUBICS:
            cubics.forward(start, stop, table, operands, value)
        else:
            sweep(start, stop, table, operands, value, with_gradient)


@_merged_into_caller
def _backward(program: Pointer, value: Pointer, adjoint: Pointer) -> None:
    """Set the adjoint of every node, from those of the outputs."""
    code, count = unpack_code(program)
    for index in range(count.runs - 1, -1, -1):
        op, start, stop, operands_part = unpack_run(code.runs, index)
        if op < DOT:
            elementwise.backward(op, start, stop, code.a, code.b, value, adjoint)
            continue
        operands = unpack_part(program, operands_part)
        table = unpack_part(program, operands_part + 1)
        if op == DOT:
            products.dot_backward(start, stop, table, operands, value, adjoint)
        elif op == LINEAR:
            products.linear_backward(start, stop, table, operands, value, adjoint)
        elif op == PRODUCT:
            products.product_backward(start, stop, table, operands, value, adjoint)
        elif op == CUBICS:
            cubics.backward(start, stop, table, operands, value, adjoint)
        else:  # a `BLOCKS`, whose sweep left its slopes in the nodes after its sum
            for j in range(stop - start - 1):
                slope = value[start + 1 + j]
                adjoint[operands[j]] += adjoint[start] * slope


@_entry_point
def count_outputs(packed: np.ndarray) -> int:
    """Return the number of a program's outputs, which is how long the `out` of `run` must be."""
    _, count = unpack_code(pointer_to(packed))
    return count.outputs


@_entry_point
def run(
    packed: np.ndarray, x: np.ndarray, seed: np.ndarray, out: np.ndarray, gradient: np.ndarray
) -> None:
    """Set `out` (outputs,) to a program's outputs at `x` (inputs,).

    `seed` is either empty or of shape (outputs,). Unless it is empty, `gradient` (inputs,) is set
    to the gradient of `seed @ out`.
    """
    program = pointer_to(packed)
    code, count = unpack_code(program)
    node_count = count.a
    with_gradient = len(seed) > 0

    value = np.empty(node_count)
    _forward(program, pointer_to(x), pointer_to(value), with_gradient)
    for j in range(count.outputs):
        out[j] = value[code.outputs[j]]

    if with_gradient:
        adjoint = np.zeros(node_count)
        for j in range(count.outputs):
            adjoint[code.outputs[j]] += seed[j]
        _backward(program, pointer_to(value), pointer_to(adjoint))
        for j in range(count.inputs):
            gradient[j] = adjoint[code.inputs[j]]
    keep_alive(value)


@_entry_point
def run_in_lanes(packed: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Set `out` (points, outputs) at the `points` (points, inputs), `LANES` points at a time.

    The program must have no `PRODUCT` and no `BLOCKS`.
    """
    program = pointer_to(packed)
    code, count = unpack_code(program)
    node_count = count.a
    memory, value = aligned_zeros(node_count)
    numbers = as_numbers(value)
    for node in range(count.constants):
        value[node] = broadcast(code.constants[node], value)

    for first in range(0, len(points), LANES):
        width = min(LANES, len(points) - first)
        for lane in range(width):
            for j in range(count.inputs):
                numbers[code.inputs[j] * LANES + lane] = points[first + lane, j]

        for index in range(count.runs):
            op, start, stop, operands_part = unpack_run(code.runs, index)
            if op < DOT:
                elementwise.forward(op, start, stop, code.a, code.b, value)
                continue
            operands = unpack_part(program, operands_part)
            table = unpack_part(program, operands_part + 1)
            if op == CUBICS:
                cubics.forward(start, stop, table, operands, value)
            else:
                products.dot_forward(start, stop, table, operands, value)

        for j in range(count.outputs):
            for lane in range(width):
                out[first + lane, j] = numbers[code.outputs[j] * LANES + lane]
    keep_alive(memory)


@keyed_by_source
def _log_density(
    size: int, x: _Doubles, gradient: _Doubles, value: _Doubles, program: c_void_p
) -> int:
    """Set the `value` and the `gradient` of a program with one output, and return nutpie's code."""
    length = carray(program, 1, np.uint32)[0]
    packed = carray(program, length, np.uint32)
    seed = np.ones(1)
    run(packed, carray(x, size), seed, carray(value, 1), carray(gradient, size))
    if not math.isfinite(value[0]):
        return _BAD_VALUE
    for j in range(size):
        if not math.isfinite(gradient[j]):
            return _BAD_GRADIENT
    return _SUCCESS


def _record_draw(size: int, _: int, x: _Doubles, out: _Doubles, program: c_void_p) -> int:
    """Copy a point into nutpie's trace, as it is."""
    for j in range(size):
        out[j] = x[j]
    return _SUCCESS


@cache
def c_functions() -> tuple[CFunc, CFunc]:
    """Return the two C functions that nutpie calls: the log density, and one that records a draw.

    Neither needs Python's lock.
    """
    code = types.int64
    size = types.uint64
    doubles = types.CPointer(types.float64)
    log_density_signature = code(size, doubles, doubles, doubles, types.voidptr)
    record_signature = code(size, size, doubles, doubles, types.voidptr)
    log_density = cfunc(log_density_signature, cache=_CAN_CACHE)(_log_density)
    record_draw = cfunc(record_signature, cache=_CAN_CACHE)(_record_draw)
    return log_density, record_draw
