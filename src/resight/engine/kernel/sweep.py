"""A `BLOCKS`: the sum of many terms and its gradient, `LANES` terms at a time.

Each block runs forwards and then at once backwards, while its cells are still in the nearest cache.
The blocks are cut into a fixed number of stripes, which threads can share without changing a digit
of the result.
"""

import numpy as np

from resight.engine.kernel import elementwise, odds
from resight.engine.kernel.encoding import DATA, DOT, EXPIT_OF_SUM, MUL_ADD, Blocks, unpack_blocks
from resight.engine.kernel.functions import unless_zero
from resight.engine.kernel.lanes import LANES, blend, compiled, inlined, spread
from resight.engine.kernel.memory import (
    Pointer,
    aligned,
    as_numbers,
    beyond,
    keep_until_here,
    load,
    signed,
    start_of,
)


@compiled
def sweep(
    table: Pointer,
    operands: Pointer,
    count: int,
    outer: Pointer,
    with_gradient: bool,
    stripe: int,
    out: Pointer,
) -> None:
    """Set `out` to one stripe's sum, and then its slope in each of `count` operands, whose values
    are in `outer`.
    """
    blocks = unpack_blocks(table)
    most_cells = blocks.sizes[1]
    array, value = aligned(2 * most_cells)
    adjoint = beyond(value, most_cells)
    shared_against = np.zeros(most_cells)
    for k in range(count):
        value[k], shared_against[k] = (
            spread(outer[operands[k]], value),
            odds.against(outer[operands[k]]),
        )
    total = spread(0.0, value)
    for block in range(blocks.first_block[stripe], blocks.first_block[stripe + 1]):
        _forward(blocks, block, start_of(shared_against), value)
        weights = load(blocks.weights, block)
        total += unless_zero(weights, weights * value[blocks.result[block]])
        if with_gradient:
            adjoint[blocks.result[block]] += weights
            _backward(blocks, block, value, adjoint)
    value[0] = total
    out[0] = _across_lanes(value)
    for k in range(count):
        out[1 + k] = _across_lanes(beyond(adjoint, k))
    keep_until_here((array, shared_against))


@inlined
def _across_lanes(cell: Pointer) -> float:
    total = 0.0
    for lane in range(LANES):
        total += as_numbers(cell)[lane]
    return total


@inlined
def _operands(blocks: Blocks[Pointer], block: int) -> tuple[Pointer, Pointer, Pointer]:
    """Those of a block's instructions, by the cell that each makes."""
    first = blocks.first_instruction[block]
    return beyond(blocks.a, first), beyond(blocks.b, first), beyond(blocks.c, first)


@inlined
def _forward(blocks: Blocks[Pointer], block: int, shared_against: Pointer, value: Pointer) -> None:
    a, b, c = _operands(blocks, block)
    for run in range(blocks.first_run[block], blocks.first_run[block + 1]):
        op, start, stop = (
            blocks.run_op[run],
            signed(blocks.run_start[run]),
            signed(blocks.run_stop[run]),
        )
        if op < DOT:
            elementwise.forward(op, start, stop, a, b, value)
        elif op == MUL_ADD:
            for k in range(start, stop):
                value[k] = value[a[k]] * value[b[k]] + value[c[k]]
        elif op == EXPIT_OF_SUM:
            odds.forward(start, stop, a, b, shared_against, value)
        elif op == DATA:
            for k in range(start, stop):
                value[k] = load(blocks.data, a[k])
        else:
            for k in range(start, stop):
                picked = value[blocks.sources[a[k]]]
                for source in range(a[k] + 1, b[k]):
                    picked = blend(blocks.masks[source], value[blocks.sources[source]], picked)
                value[k] = picked


@inlined
def _backward(blocks: Blocks[Pointer], block: int, value: Pointer, adjoint: Pointer) -> None:
    a, b, c = _operands(blocks, block)
    for run in range(blocks.first_run[block + 1] - 1, blocks.first_run[block] - 1, -1):
        op, start, stop = (
            blocks.run_op[run],
            signed(blocks.run_start[run]),
            signed(blocks.run_stop[run]),
        )
        if op < DOT:
            elementwise.backward(op, start, stop, a, b, value, adjoint)
        elif op == MUL_ADD:
            for k in range(stop - 1, start - 1, -1):
                seed, left, right, added = elementwise.taken(adjoint, k), a[k], b[k], c[k]
                adjoint[left] += unless_zero(seed, seed * value[right])
                adjoint[right] += unless_zero(seed, seed * value[left])
                adjoint[added] += seed
        elif op == EXPIT_OF_SUM:
            odds.backward(start, stop, a, b, value, adjoint)
        else:
            for k in range(stop - 1, start - 1, -1):
                seed = elementwise.taken(adjoint, k)
                for source in range(a[k], b[k]):  # a `DATA` has none
                    adjoint[blocks.sources[source]] += blend(
                        blocks.masks[source], seed, spread(0.0, value)
                    )
