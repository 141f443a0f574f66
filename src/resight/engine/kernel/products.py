"""Sums of products, forwards and backwards: sparse ones, or `DOT`, and dense ones, or `PRODUCT`."""

from typing import NamedTuple

import numpy as np

from resight.engine.kernel.lanes import LANES, compiled, inlined, spread
from resight.engine.kernel.memory import (
    Pointer,
    aligned,
    as_numbers,
    beyond,
    keep_until_here,
    signed,
    start_of,
)


@inlined
def dot_forward(start: int, stop: int, bounds: Pointer, operands: Pointer, value: Pointer) -> None:
    """Work out these nodes. Each sums the products of the pairs of `operands` within its `bounds`.

    Two sums at once hide each other's waits.
    """
    for row in range(stop - start):
        pairs, left = beyond(operands, 2 * bounds[row]), signed(bounds[row + 1] - bounds[row])
        even = odd = spread(0.0, value)
        while left > 1:
            even += value[pairs[0]] * value[pairs[1]]
            odd += value[pairs[2]] * value[pairs[3]]
            pairs, left = beyond(pairs, 4), left - 2
        if left:
            even += value[pairs[0]] * value[pairs[1]]
        value[start + row] = even + odd


@inlined
def dot_backward(
    start: int, stop: int, bounds: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Hand their adjoints on to the operands."""
    for row in range(stop - start):
        pairs, left = beyond(operands, 2 * bounds[row]), signed(bounds[row + 1] - bounds[row])
        seed = adjoint[start + row]
        while left > 1:
            _hand_on(seed, pairs[0], pairs[1], value, adjoint)
            _hand_on(seed, pairs[2], pairs[3], value, adjoint)
            pairs, left = beyond(pairs, 4), left - 2
        if left:
            _hand_on(seed, pairs[0], pairs[1], value, adjoint)


@inlined
def linear_backward(
    start: int, stop: int, bounds: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """The same, where the first of each pair is a constant.

    Many are one constant, and would wait for its adjoint.
    """
    for row in range(stop - start):
        seed = adjoint[start + row]
        for k in range(signed(bounds[row]), signed(bounds[row + 1])):
            pair = beyond(operands, 2 * k)
            adjoint[pair[1]] += seed * value[pair[0]]


@inlined
def _hand_on(seed: float, a: int, b: int, value: Pointer, adjoint: Pointer) -> None:
    by_a, by_b = value[b], value[a]
    adjoint[a] += seed * by_a
    adjoint[b] += seed * by_b


class _Matrix(NamedTuple):
    """The node in row i and column j is `nodes[i * down + j * across]`."""

    nodes: Pointer
    rows: int
    columns: int
    down: int
    across: int


@compiled
def product_forward(
    start: int, stop: int, shape: Pointer, operands: Pointer, value: Pointer
) -> None:
    """Work out these nodes: a matrix (rows, inner) times one (inner, columns), both of which are
    `operands`.
    """
    made = _counting(start, stop)
    left, right, result = _matrices(shape, operands, start_of(made))
    for k in range(start, stop):
        value[k] = 0.0
    _add_product(value, result, value, left, value, right)
    keep_until_here(made)


@compiled
def product_backward(
    start: int, stop: int, shape: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Hand their adjoints on to the operands."""
    made = _counting(start, stop)
    left, right, result = _matrices(shape, operands, start_of(made))
    _add_product(adjoint, left, adjoint, result, value, _transposed(right))
    _add_product(adjoint, right, value, _transposed(left), adjoint, result)
    keep_until_here(made)


@inlined
def _counting(start: int, stop: int) -> np.ndarray:
    nodes = np.empty(stop - start, np.uint32)
    for k in range(stop - start):
        nodes[k] = start + k
    return nodes


@inlined
def _matrices(shape: Pointer, operands: Pointer, made: Pointer) -> tuple[_Matrix, _Matrix, _Matrix]:
    rows, inner, columns = signed(shape[0]), signed(shape[1]), signed(shape[2])
    left = _Matrix(operands, rows, inner, inner, 1)
    right = _Matrix(beyond(operands, rows * inner), inner, columns, columns, 1)
    return left, right, _Matrix(made, rows, columns, columns, 1)


@inlined
def _transposed(matrix: _Matrix) -> _Matrix:
    return _Matrix(matrix.nodes, matrix.columns, matrix.rows, matrix.across, matrix.down)


@inlined
def _node(matrix: _Matrix, i: int, j: int) -> int:
    return matrix.nodes[i * matrix.down + j * matrix.across]


@compiled
def _add_product(
    into: Pointer,
    result: _Matrix,
    of_left: Pointer,
    left: _Matrix,
    of_right: Pointer,
    right: _Matrix,
) -> None:
    """By strips of `LANES` columns, which stay in cache; and by pairs of rows, which hide each
    other's waits.
    """
    array, strip = aligned(right.rows + 2)
    sums = beyond(strip, right.rows)
    for first in range(0, right.columns, LANES):
        width = min(LANES, right.columns - first)
        for k in range(right.rows):
            for j in range(width):
                as_numbers(strip)[k * LANES + j] = of_right[_node(right, k, first + j)]
        for i in range(0, left.rows, 2):
            below = min(i + 1, left.rows - 1)
            upper = lower = spread(0.0, strip)
            for k in range(right.rows):
                upper += strip[k] * of_left[_node(left, i, k)]
                lower += strip[k] * of_left[_node(left, below, k)]
            sums[0], sums[1] = upper, lower
            for row in range(i, below + 1):
                for j in range(width):
                    into[_node(result, row, first + j)] += as_numbers(sums)[(row - i) * LANES + j]
    keep_until_here(array)
