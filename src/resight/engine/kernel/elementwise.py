"""A run of one elementwise operation, forwards and backwards: on numbers, or on `Lanes` of animals
or of draws.
"""

import math

import numpy as np

from resight.engine.kernel import functions as f
from resight.engine.kernel.encoding import (
    ADD,
    EXP,
    EXPIT,
    LEAST_SCALE,
    LOG,
    LOG_GAMMA,
    MAX,
    MUL,
    ONE,
    RECIPROCAL,
    SCALING,
    SUB,
)
from resight.engine.kernel.lanes import inlined, spread
from resight.engine.kernel.memory import Pointer, as_numbers, width_of


@inlined
def forward(op: int, start: int, stop: int, a: Pointer, b: Pointer, value: Pointer) -> None:
    """Work out the nodes from `start` up to `stop`, whose operands are in `a` and `b`."""
    width = width_of(value)
    if op == MUL:
        for k in range(start, stop):
            value[k] = value[a[k]] * value[b[k]]
    elif op == ADD:
        for k in range(start, stop):
            value[k] = value[a[k]] + value[b[k]]
    elif op == SUB:
        for k in range(start, stop):
            value[k] = value[a[k]] - value[b[k]]
    elif op == MAX:
        for k in range(start, stop):
            value[k] = f.if_at_most(value[a[k]], value[b[k]], value[b[k]], value[a[k]])
    elif op == SCALING:
        for k in range(start, stop):
            value[k] = 1.0 / f.if_at_most(value[a[k]], LEAST_SCALE, LEAST_SCALE, value[a[k]])
    elif op <= RECIPROCAL:
        _of_one_operand(op, start, stop, a, value)
    else:
        numbers = as_numbers(value)
        for j in range(start * width, stop * width):
            x, n = (
                numbers[a[j // width] * width + j % width],
                numbers[b[j // width] * width + j % width],
            )
            numbers[j] = (
                (math.lgamma(x) if x > 0 else np.nan) if op == LOG_GAMMA else f.rising(x, n)
            )


@inlined
def _of_one_operand(op: int, start: int, stop: int, a: Pointer, value: Pointer) -> None:
    """Plain numbers are first put side by side, so that LLVM makes vector instructions of those
    loops too.
    """
    in_place = width_of(value) == 1
    if in_place:
        for k in range(start, stop):
            value[k] = value[a[k]]
    if op == EXPIT:
        for k in range(start, stop):
            value[k] = f.expit(value[k if in_place else a[k]])
    elif op == EXP:
        for k in range(start, stop):
            value[k] = f.exp(value[k if in_place else a[k]])
    elif op == LOG:
        for k in range(start, stop):
            value[k] = f.log(value[k if in_place else a[k]])
    else:
        for k in range(start, stop):
            value[k] = 1.0 / value[k if in_place else a[k]]


@inlined
def taken(adjoint: Pointer, k: int) -> float:
    """A node's adjoint.

    `Lanes` are left at zero for the next block, which costs least while they are at hand.
    """
    seed = adjoint[k]
    if width_of(adjoint) > 1:
        adjoint[k] = spread(0.0, adjoint)
    return seed


@inlined
def backward(
    op: int, start: int, stop: int, a: Pointer, b: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Hand the adjoints of those nodes on to their operands."""
    last_first = range(stop - 1, start - 1, -1)
    if op == MUL:
        for k in last_first:
            seed, left, right = taken(adjoint, k), a[k], b[k]
            adjoint[left] += f.unless_zero(seed, seed * value[right])
            adjoint[right] += f.unless_zero(seed, seed * value[left])
    elif op == ADD:
        for k in last_first:
            seed = taken(adjoint, k)
            adjoint[a[k]] += seed
            adjoint[b[k]] += seed
    elif op == SUB:
        for k in last_first:
            seed = taken(adjoint, k)
            if a[k] != ONE:
                adjoint[a[k]] += seed
            adjoint[b[k]] -= seed
    elif op == MAX:
        for k in last_first:
            seed, zero = taken(adjoint, k), spread(0.0, value)
            adjoint[a[k]] += f.if_at_most(value[a[k]], value[b[k]], zero, seed)
            adjoint[b[k]] += f.if_at_most(value[a[k]], value[b[k]], seed, zero)
    elif op == LOG:
        for k in last_first:
            seed = taken(adjoint, k)
            adjoint[a[k]] += f.unless_zero(seed, seed / value[a[k]])
    elif op == SCALING:
        for k in last_first:
            taken(adjoint, k)
    elif op <= RECIPROCAL:
        for k in last_first:
            seed, y = taken(adjoint, k), value[k]
            slope = y if op == EXP else y * (1.0 - y) if op == EXPIT else 0.0 - y * y
            adjoint[a[k]] += f.unless_zero(seed, seed * slope)
    else:
        numbers, seeds, width = as_numbers(value), as_numbers(adjoint), width_of(value)
        for j in range(stop * width - 1, start * width - 1, -1):
            if seeds[j] != 0:
                x, n = a[j // width] * width + j % width, b[j // width] * width + j % width
                slope = (
                    f.digamma(numbers[x])
                    if op == LOG_GAMMA
                    else f.rising_slope(numbers[x], numbers[n])
                )
                seeds[x] += seeds[j] * slope
                seeds[j] = 0.0
