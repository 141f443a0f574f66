"""A run of `BLOCKS`: the sum of many terms and its gradient, `LANES` terms at a time.

`encoding.Blocks` describes the table, and `engine/blocks.py` writes it. Each block runs forwards
and then at once backwards, while its cells are still in the nearest cache.
"""

import numpy as np

from resight.engine.kernel import elementwise, odds
from resight.engine.kernel.elementwise import take_adjoint
from resight.engine.kernel.encoding import DATA, DOT, EXPIT_OF_SUM, MUL_ADD, Blocks, unpack_blocks
from resight.engine.kernel.functions import unless_zero
from resight.engine.kernel.lanes import LANES, blend, broadcast, compiled, inlined
from resight.engine.kernel.memory import (
    Pointer,
    aligned_zeros,
    as_int,
    as_numbers,
    keep_alive,
    load_lanes,
    offset,
    pointer_to,
)


@compiled
def sweep(
    start: int,
    stop: int,
    table: Pointer,
    operands: Pointer,
    node_value: Pointer,
    with_gradient: bool,
) -> None:
    """Set the node `start` to the sum, and the rest up to `stop` to its slope in each operand.

    The slopes are left at zero unless they are asked for, by `with_gradient`.
    """
    blocks = unpack_blocks(table)
    operand_count = stop - start - 1
    max_cells = blocks.max_cells[0]
    memory, value = aligned_zeros(2 * max_cells)
    adjoint = offset(value, max_cells)
    shared_odds = np.zeros(max_cells)
    for cell in range(operand_count):
        shared_value = node_value[operands[cell]]
        value[cell] = broadcast(shared_value, value)
        shared_odds[cell] = odds.odds_against(shared_value)

    total = broadcast(0.0, value)
    for block in range(as_int(blocks.block_count[0])):
        _block_forward(blocks, block, pointer_to(shared_odds), value)
        weights = load_lanes(blocks.weights, block)
        result = blocks.result[block]
        total += unless_zero(weights, weights * value[result])
        if with_gradient:
            adjoint[result] += weights
            _block_backward(blocks, block, value, adjoint)

    value[0] = total  # single lanes can be read only from memory
    node_value[start] = _sum_lanes(value)
    for cell in range(operand_count):
        node_value[start + 1 + cell] = _sum_lanes(offset(adjoint, cell))
    keep_alive((memory, shared_odds))


@inlined
def _sum_lanes(cell: Pointer) -> float:
    """Return the sum of the lanes of the cell that is pointed to."""
    lanes = as_numbers(cell)
    total = 0.0
    for lane in range(LANES):
        total += lanes[lane]
    return total


@inlined
def _operands(blocks: Blocks[Pointer], block: int) -> tuple[Pointer, Pointer, Pointer]:
    """Return the three operands of a block's instructions, indexed by the cell that each makes."""
    first = blocks.first_instruction[block]
    return offset(blocks.a, first), offset(blocks.b, first), offset(blocks.c, first)


@inlined
def _block_forward(
    blocks: Blocks[Pointer], block: int, shared_odds: Pointer, value: Pointer
) -> None:
    """Set the values of one block's cells."""
    a, b, c = _operands(blocks, block)
    for run in range(blocks.first_run[block], blocks.first_run[block + 1]):
        op = blocks.run_op[run]
        start = as_int(blocks.run_start[run])
        stop = as_int(blocks.run_stop[run])
        if op < DOT:
            elementwise.forward(op, start, stop, a, b, value)
        elif op == MUL_ADD:
            for k in range(start, stop):
                value[k] = value[a[k]] * value[b[k]] + value[c[k]]
        elif op == EXPIT_OF_SUM:
            odds.forward(start, stop, a, b, shared_odds, value)
        elif op == DATA:
            for k in range(start, stop):
                value[k] = load_lanes(blocks.data, a[k])
        else:  # a `PICK`
            for k in range(start, stop):
                picked = value[blocks.sources[a[k]]]
                for source in range(a[k] + 1, b[k]):
                    cell = blocks.sources[source]
                    picked = blend(blocks.masks[source], value[cell], picked)
                value[k] = picked


@inlined
def _block_backward(blocks: Blocks[Pointer], block: int, value: Pointer, adjoint: Pointer) -> None:
    """Pass the adjoints of one block's cells back to the shared cells, where they add up."""
    a, b, c = _operands(blocks, block)
    zero = broadcast(0.0, value)
    for run in range(blocks.first_run[block + 1] - 1, blocks.first_run[block] - 1, -1):
        op = blocks.run_op[run]
        start = as_int(blocks.run_start[run])
        stop = as_int(blocks.run_stop[run])
        if op < DOT:
            elementwise.backward(op, start, stop, a, b, value, adjoint)
        elif op == MUL_ADD:
            for k in range(stop - 1, start - 1, -1):
                seed = take_adjoint(adjoint, k)
                left = a[k]
                right = b[k]
                addend = c[k]
                adjoint[left] += unless_zero(seed, seed * value[right])
                adjoint[right] += unless_zero(seed, seed * value[left])
                adjoint[addend] += seed
        elif op == EXPIT_OF_SUM:
            odds.backward(start, stop, a, b, value, adjoint)
        else:  # a `PICK`, or a `DATA`, whose range of sources is empty
            for k in range(stop - 1, start - 1, -1):
                seed = take_adjoint(adjoint, k)
                for source in range(a[k], b[k]):
                    cell = blocks.sources[source]
                    adjoint[cell] += blend(blocks.masks[source], seed, zero)
