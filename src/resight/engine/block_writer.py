"""Writing the instructions of the blocks that `blocks.py` has planned.

An *instruction* computes one private node in each lane of a block, and leaves them in a *cell*. Any
grouping of a run's nodes into instructions is right, since a `PICK` can bring operands together
from any cells. A good grouping needs few of those.

Lanes are numbered through all the blocks, so lane n is in block n // LANES. While they are written,
cells are numbered through all the blocks too, with the shared ones first. At the end each block's
cells are numbered afresh, as `kernel.encoding.Blocks` describes.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.fusing import Operation
from resight.engine.kernel.encoding import DATA, EXPIT_OF_SUM, PICK, Blocks
from resight.engine.kernel.lanes import LANES
from resight.engine.numbering import (
    bounds_of,
    changes,
    distinct,
    indices_in_use,
    pair_keys,
    ranges,
    ranks,
    split_keys,
)
from resight.engine.tape import Tape

# So many sources of a `PICK` cost about as much as one more instruction and all that it leads to.
_SOURCES_PER_INSTRUCTION = 3
_CONSTANT = -1  # in the place of the cell of an operand that is a constant
_NOT_WRITTEN = -1


class Uses(NamedTuple):
    """Pairs of a node and a term that needs it, sorted by node and then by term."""

    node: np.ndarray
    term: np.ndarray


class _Instructions(NamedTuple):
    """A table with a row for each instruction.

    The operands `a`, `b` and `c` are cells, except in a `DATA` or a `PICK`.
    """

    op: np.ndarray
    block: np.ndarray
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray


class _WrittenRun(NamedTuple):
    """The cell that holds each use of a run's private nodes, by the sorted keys of the uses."""

    keys: np.ndarray
    cells: np.ndarray


class _Rows:
    """A growing array, to which rows are added in batches."""

    def __init__(self, empty: np.ndarray) -> None:
        self._batches = [empty]
        self._count = 0

    def add(self, rows: np.ndarray) -> int:
        """Add some rows, and return the index of the first."""
        first = self._count
        self._batches.append(rows)
        self._count += len(rows)
        return first

    def to_array(self) -> np.ndarray:
        """Return all the rows."""
        return np.concatenate(self._batches)


class BlockWriter:
    """Collects the instructions of all blocks. Call `write` for each run in turn, then `finish`.

    Parameters
    ----------
    tape : Tape
    shared : (shared nodes,)
        The nodes that become the first cells of every block.
    lane_of_term : (terms,)
    """

    def __init__(self, tape: Tape, shared: np.ndarray, lane_of_term: np.ndarray) -> None:
        self._tape = tape
        self._lane_of_term = lane_of_term
        self._shared_count = len(shared)

        # Where the value of each node is to be found.
        self._shared_cell = np.full(tape.size, _CONSTANT, np.int32)
        self._shared_cell[shared] = np.arange(len(shared))
        self._run_of_node = np.full(tape.size, _NOT_WRITTEN, np.int32)
        self._runs: list[_WrittenRun] = []

        # What has been written.
        self._cell_count = len(shared)
        self._instructions = [_Instructions(*np.zeros((5, 0), np.int32))]
        self._data = _Rows(np.zeros((0, LANES)))
        self._sources = _Rows(np.zeros(0, int))
        self._masks = _Rows(np.zeros(0, int))

    def write(self, operation: Operation, uses: Uses) -> None:
        """Write the instructions that make the private nodes of one run."""
        lane = self._lane_of_term[uses.term]
        block = lane // LANES
        operand_cells = [self._cells_of(nodes, uses.term) for nodes in operation.operands]
        instruction, first_use = distinct(block, _group_uses(lane, operand_cells))

        operands = []
        for nodes, cells in zip(operation.operands, operand_cells, strict=True):
            operands.append(self._gather(instruction, lane, cells, nodes))
        order = np.arange(len(first_use))
        if operation.op == EXPIT_OF_SUM:
            # `kernel/odds.py` wants the shared part first, and equal individual parts together.
            shared_part = np.minimum(*operands)
            individual_part = np.maximum(*operands)
            operands = [shared_part, individual_part]
            order = np.argsort(individual_part, kind="stable")
        while len(operands) < 3:  # the kernel ignores those that an operation does not have
            operands.append(operands[0])

        a, b, c = (operand[order] for operand in operands)
        new_cells = self._add(operation.op, block[first_use][order], a, b, c)
        cell_of_instruction = new_cells[np.argsort(order)]
        self._run_of_node[uses.node] = len(self._runs)
        keys = pair_keys(uses.node, uses.term)
        self._runs.append(_WrittenRun(keys, cells=cell_of_instruction[instruction]))

    def _cells_of(self, nodes: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Return the cell in which each term has the node beside it, or else `_CONSTANT`."""
        cells = self._shared_cell[nodes]
        run_of_node = self._run_of_node[nodes]
        for index in indices_in_use(run_of_node):
            run = self._runs[index]
            in_run = run_of_node == index
            keys = pair_keys(nodes[in_run], terms[in_run])
            cells[in_run] = run.cells[np.searchsorted(run.keys, keys)]
        return cells

    def _gather(
        self, instruction: np.ndarray, lane: np.ndarray, cell: np.ndarray, node: np.ndarray
    ) -> np.ndarray:
        """Return one cell for each instruction, which holds its operand in all of its lanes.

        Each argument has the shape (uses,): an instruction needs, in a lane, the node that is in a
        cell. Constants are loaded by a `DATA`, and lanes of several cells are joined by a `PICK`.
        """
        block = np.zeros(instruction.max() + 1, np.int32)  # of each instruction
        block[instruction] = lane // LANES

        is_constant = cell == _CONSTANT
        if is_constant.any():
            cell = cell.copy()
            cell[is_constant] = self._write_data(
                instruction[is_constant], lane[is_constant], node[is_constant], block
            )

        gathered = np.zeros_like(block)
        gathered[instruction] = cell
        is_elsewhere = cell != gathered[instruction]
        needs_pick = np.bincount(instruction, weights=is_elsewhere) > 0
        is_picked = needs_pick[instruction]
        if is_picked.any():
            gathered[needs_pick] = self._write_picks(
                instruction[is_picked], lane[is_picked], cell[is_picked], block[needs_pick]
            )
        return gathered

    def _write_data(
        self, instruction: np.ndarray, lane: np.ndarray, node: np.ndarray, block: np.ndarray
    ) -> np.ndarray:
        """Write a `DATA` for the constants of each instruction, and return each use's cell."""
        row_of_use, first_use = distinct(instruction)
        rows = np.zeros((len(first_use), LANES))
        rows[row_of_use, lane % LANES] = self._tape.known[node]
        row = self._data.add(rows) + np.arange(len(rows))
        cells = self._add(DATA, block[instruction[first_use]], a=row, b=row, c=row)
        return cells[row_of_use]

    def _write_picks(
        self, instruction: np.ndarray, lane: np.ndarray, cell: np.ndarray, block: np.ndarray
    ) -> np.ndarray:
        """Write a `PICK` for the cells of each instruction, and return the cell of each `PICK`."""
        keys, source_of_use = np.unique(pair_keys(instruction, cell), return_inverse=True)
        instruction_of_source, sources = split_keys(keys)
        lane_bit = 1 << (lane % LANES)
        masks = np.bincount(source_of_use, weights=lane_bit)
        self._masks.add(masks.astype(np.uint32))
        first_source = self._sources.add(sources)
        bounds = first_source + np.append(changes(instruction_of_source), len(sources))
        stops = bounds[1:]
        return self._add(PICK, block, a=bounds[:-1], b=stops, c=stops)

    def _add(
        self, op: int, block: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray
    ) -> np.ndarray:
        """Add some instructions of one operation, and return the cells that they make."""
        count = len(block)
        self._instructions.append(_Instructions(np.full(count, op, np.int8), block, a, b, c))
        first_cell = self._cell_count
        self._cell_count += count
        return np.arange(first_cell, self._cell_count, dtype=np.int32)

    def finish(self, term_nodes: np.ndarray, weights: np.ndarray) -> Blocks[np.ndarray]:
        """Return the kernel's table for the sum of `term_nodes` times `weights`, each (terms,)."""
        lane = self._lane_of_term
        term_cells = self._cells_of(term_nodes, np.arange(len(term_nodes)))
        result = self._gather(lane // LANES, lane, term_cells, term_nodes)
        block_count = len(result)
        weight_of_lane = np.zeros(block_count * LANES)
        weight_of_lane[lane] = weights

        # Put the instructions in the order of their blocks, and number each block's cells afresh.
        columns = zip(*self._instructions, strict=True)
        written = _Instructions(*map(np.concatenate, columns))
        shared_cells = np.arange(self._shared_count)
        private_cells = self._shared_count + ranks(written.block)
        local_cell = np.concatenate([shared_cells, private_cells])
        order = np.argsort(written.block, kind="stable")
        instructions = _Instructions(*(column[order] for column in written))
        data_order, source_order = _renumber_operands(instructions, local_cell)

        # A run ends wherever the block or the operation changes.
        run_first = changes(pair_keys(instructions.block, instructions.op))
        run_length = np.diff(run_first, append=len(order))
        run_start = private_cells[order][run_first]
        block_bounds = np.arange(block_count + 1)
        return Blocks(
            first_run=np.searchsorted(instructions.block[run_first], block_bounds),
            first_instruction=np.searchsorted(instructions.block, block_bounds),
            result=local_cell[result],
            weights=weight_of_lane,
            run_op=instructions.op[run_first],
            run_start=run_start,
            run_stop=run_start + run_length,
            a=np.concatenate([shared_cells, instructions.a]),
            b=np.concatenate([shared_cells, instructions.b]),
            c=np.concatenate([shared_cells, instructions.c]),
            data=self._data.to_array()[data_order],
            sources=local_cell[self._sources.to_array()[source_order]],
            masks=self._masks.to_array()[source_order],
            block_count=np.array([block_count]),
            max_cells=np.array([local_cell.max() + 1]),
        )


def _renumber_operands(
    instructions: _Instructions, local_cell: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Change the operands of the sorted instructions, in place, to those that the kernel reads.

    Cells take their numbers within their block. Rows of data and sources of picks are numbered in
    the order in which they are read, and the two orders are returned.
    """
    op, _, a, b, c = instructions
    reads_cells = op < DATA
    for operand in (a, b, c):
        operand[reads_cells] = local_cell[operand[reads_cells]]

    is_data = op == DATA
    data_order = a[is_data]
    a[is_data] = np.arange(len(data_order))
    b[is_data] = a[is_data]

    is_pick = op == PICK
    _, source_order = ranges(a[is_pick], b[is_pick])
    bounds = bounds_of(b[is_pick] - a[is_pick])
    a[is_pick] = bounds[:-1]
    b[is_pick] = bounds[1:]
    return data_order, source_order


def _group_uses(lane: np.ndarray, operand_cells: list[np.ndarray]) -> np.ndarray:
    """Return a group for each use of a run's nodes. In a block, each group is one instruction.

    No two uses in one lane may have the same group. Grouping the uses that have the same operands
    needs no `PICK`, but may leave lanes idle. Taking each lane's uses in turn leaves few idle, but
    may need many. Each block does whichever is cheaper.
    """
    block = lane // LANES

    same_operands = distinct(block, *operand_cells).number
    repeat_in_lane = ranks(pair_keys(same_operands, lane % LANES))
    by_operands = distinct(same_operands, repeat_in_lane)
    cost_by_operands = np.bincount(block[by_operands.first])

    in_turn = distinct(block, ranks(lane))
    cost_of_group = np.ones(len(in_turn.first))
    for cells in operand_cells:
        one_use_per_source = distinct(in_turn.number, cells).first
        source_count = np.bincount(in_turn.number[one_use_per_source])
        picked_sources = np.where(source_count > 1, source_count, 0)
        cost_of_group += picked_sources / _SOURCES_PER_INSTRUCTION
    cost_in_turn = np.bincount(block[in_turn.first], weights=cost_of_group)

    groups_by_operands = cost_by_operands <= cost_in_turn
    return np.where(groups_by_operands[block], by_operands.number, in_turn.number)
