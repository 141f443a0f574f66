"""Sums of products, forwards and backwards: sparse ones (`DOT`) and dense ones (`PRODUCT`).

In every function the run is the nodes from `start` up to `stop`.

The operands of a `DOT` are pairs of nodes. Its node `start + row` is the sum of the products of the
pairs from `bounds[row]` up to `bounds[row + 1]`.

The operands of a `PRODUCT` are two matrices of nodes, (rows, inner) and then (inner, columns), each
row by row. Its `shape` is (rows, inner, columns), and its nodes are the product, row by row.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.kernel.lanes import LANES, broadcast, compiled, inlined
from resight.engine.kernel.memory import (
    Pointer,
    aligned_zeros,
    as_int,
    as_numbers,
    keep_alive,
    offset,
    pointer_to,
)


@inlined
def dot_forward(start: int, stop: int, bounds: Pointer, operands: Pointer, value: Pointer) -> None:
    """Set the values of a run of `DOT` or `LINEAR`.

    The even and the odd pairs have separate sums, so that neither addition waits for the other.
    """
    for row in range(stop - start):
        pairs = offset(operands, 2 * bounds[row])
        remaining = as_int(bounds[row + 1] - bounds[row])
        even_sum = broadcast(0.0, value)
        odd_sum = broadcast(0.0, value)
        while remaining > 1:
            even_sum += value[pairs[0]] * value[pairs[1]]
            odd_sum += value[pairs[2]] * value[pairs[3]]
            pairs = offset(pairs, 4)
            remaining -= 2
        if remaining:
            even_sum += value[pairs[0]] * value[pairs[1]]
        value[start + row] = even_sum + odd_sum


@inlined
def dot_backward(
    start: int, stop: int, bounds: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Pass the adjoints of a run of `DOT` back to its operands."""
    for row in range(stop - start):
        pairs = offset(operands, 2 * bounds[row])
        remaining = as_int(bounds[row + 1] - bounds[row])
        seed = adjoint[start + row]
        while remaining > 1:
            _pair_backward(seed, pairs[0], pairs[1], value, adjoint)
            _pair_backward(seed, pairs[2], pairs[3], value, adjoint)
            pairs = offset(pairs, 4)
            remaining -= 2
        if remaining:
            _pair_backward(seed, pairs[0], pairs[1], value, adjoint)


@inlined
def _pair_backward(seed: float, a: int, b: int, value: Pointer, adjoint: Pointer) -> None:
    """Pass the adjoint of the product of the nodes `a` and `b` back to both."""
    slope_in_a = value[b]
    slope_in_b = value[a]
    adjoint[a] += seed * slope_in_a
    adjoint[b] += seed * slope_in_b


@inlined
def linear_backward(
    start: int, stop: int, bounds: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Pass the adjoints of a run of `LINEAR` back to the second node of each pair.

    The first node of each pair is a constant, which needs no adjoint. Many pairs have the same
    constant, and would otherwise wait for each other to add to it.
    """
    for row in range(stop - start):
        seed = adjoint[start + row]
        for k in range(as_int(bounds[row]), as_int(bounds[row + 1])):
            pair = offset(operands, 2 * k)
            weight = value[pair[0]]
            adjoint[pair[1]] += seed * weight


class _Matrix(NamedTuple):
    """A matrix of nodes, which `_node` reads."""

    nodes: Pointer
    rows: int
    columns: int
    row_stride: int
    column_stride: int


@compiled
def product_forward(
    start: int, stop: int, shape: Pointer, operands: Pointer, value: Pointer
) -> None:
    """Set the values of a run of `PRODUCT`."""
    nodes = _node_range(start, stop)
    left, right, result = _matrices(shape, operands, pointer_to(nodes))
    for k in range(start, stop):
        value[k] = 0.0
    _add_product(value, result, value, left, value, right)
    keep_alive(nodes)


@compiled
def product_backward(
    start: int, stop: int, shape: Pointer, operands: Pointer, value: Pointer, adjoint: Pointer
) -> None:
    """Pass the adjoints of a run of `PRODUCT` back to its operands.

    If C = A B and C has the adjoint G, then A gains G Bᵀ and B gains Aᵀ G.
    """
    nodes = _node_range(start, stop)
    left, right, result = _matrices(shape, operands, pointer_to(nodes))
    _add_product(adjoint, left, adjoint, result, value, _transposed(right))
    _add_product(adjoint, right, value, _transposed(left), adjoint, result)
    keep_alive(nodes)


@inlined
def _node_range(start: int, stop: int) -> np.ndarray:
    """Return the nodes from `start` up to `stop`, as words."""
    nodes = np.empty(stop - start, np.uint32)
    for k in range(stop - start):
        nodes[k] = start + k
    return nodes


@inlined
def _matrices(
    shape: Pointer, operands: Pointer, result_nodes: Pointer
) -> tuple[_Matrix, _Matrix, _Matrix]:
    """Return the left factor, the right factor and the result of a `PRODUCT`."""
    rows = as_int(shape[0])
    inner = as_int(shape[1])
    columns = as_int(shape[2])
    right_nodes = offset(operands, rows * inner)
    left = _Matrix(operands, rows, inner, row_stride=inner, column_stride=1)
    right = _Matrix(right_nodes, inner, columns, row_stride=columns, column_stride=1)
    result = _Matrix(result_nodes, rows, columns, row_stride=columns, column_stride=1)
    return left, right, result


@inlined
def _transposed(matrix: _Matrix) -> _Matrix:
    return _Matrix(
        nodes=matrix.nodes,
        rows=matrix.columns,
        columns=matrix.rows,
        row_stride=matrix.column_stride,
        column_stride=matrix.row_stride,
    )


@inlined
def _node(matrix: _Matrix, row: int, column: int) -> int:
    """Return the node at one place in a matrix."""
    return matrix.nodes[row * matrix.row_stride + column * matrix.column_stride]


@compiled
def _add_product(
    result_numbers: Pointer,
    result: _Matrix,
    left_numbers: Pointer,
    left: _Matrix,
    right_numbers: Pointer,
    right: _Matrix,
) -> None:
    """Add `left` times `right` to `result`. Each matrix indexes its own array of numbers.

    The right factor is taken in strips of `LANES` columns, which stay in the cache. The left is
    taken in pairs of rows, so that neither row's additions wait for the other's.
    """
    inner = right.rows
    memory, strip = aligned_zeros(inner + 2)
    sums = offset(strip, inner)  # of the two rows
    strip_numbers = as_numbers(strip)
    sum_numbers = as_numbers(sums)
    for first_column in range(0, right.columns, LANES):
        width = min(LANES, right.columns - first_column)
        for k in range(inner):
            for lane in range(width):
                node = _node(right, k, first_column + lane)
                strip_numbers[k * LANES + lane] = right_numbers[node]

        for upper_row in range(0, left.rows, 2):
            lower_row = min(upper_row + 1, left.rows - 1)
            upper_sum = broadcast(0.0, strip)
            lower_sum = broadcast(0.0, strip)
            for k in range(inner):
                upper_sum += strip[k] * left_numbers[_node(left, upper_row, k)]
                lower_sum += strip[k] * left_numbers[_node(left, lower_row, k)]
            sums[0] = upper_sum
            sums[1] = lower_sum

            for row in range(upper_row, lower_row + 1):
                first_lane = (row - upper_row) * LANES
                for lane in range(width):
                    node = _node(result, row, first_column + lane)
                    result_numbers[node] += sum_numbers[first_lane + lane]
    keep_alive(memory)
