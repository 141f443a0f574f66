"""The sum of terms that share little, such as those of animals with covariates of their own, in
vector instructions.

Each term gets a *lane*, and each `LANES` lanes make a *block*, with a small program of its own. A
node that many terms need is *shared*: it is worked out once, outside the blocks. Every other node
is *private*, and is worked out in each lane that needs it. One instruction does so for one node in
each lane. Any grouping of a run's nodes into instructions is right, since a `PICK` can bring
operands together from anywhere. A good one needs few of those.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from resight.engine.fusing import Fuser, Operation
from resight.engine.kernel.encoding import BLOCKS, DATA, EXPIT_OF_SUM, ONE, PICK, ZERO, Blocks, pack
from resight.engine.kernel.lanes import LANES
from resight.engine.numbering import distinct, ranges, ranks, sorted_distinct
from resight.engine.tape import Expr, Tape

_MOST_LANES = 64  # that may need a private node
# so many sources cost about as much as one more instruction and all that it leads to
_PICKS_FOR_AN_INSTRUCTION = 3
_WORK_IN_A_STRIPE, _WORK_FOR_AN_OPERAND, _MOST_STRIPES = 8000, 50, 48  # the work is in instructions
_IS_DATA = -1  # in place of the cell of an operand that is a constant


def total_in_blocks(terms: Expr) -> Expr:
    """The sum of `terms` (terms,), as one operation on their tape."""
    tape = terms.tape
    roots, weights = np.unique(terms.nodes, return_counts=True)
    private, shared = _find_private(tape, roots)
    lane_of = _like_with_like(private, len(roots))
    writer = _Writer(tape, shared)
    for operation, uses in private:
        writer.write(operation, uses, lane_of[uses.term])
    result = writer.operand(
        lane_of // LANES, lane_of, writer.cells_of(roots, np.arange(len(roots))), roots
    )
    by_lane = np.zeros(len(result) * LANES)
    by_lane[lane_of] = weights
    return tape.record_table(BLOCKS, 1 + len(shared), shared, pack(writer.table(result, by_lane)))[
        0
    ]


class _Uses(NamedTuple):
    """Pairs of a node and a term that needs it, sorted by node and then by term."""

    node: np.ndarray
    term: np.ndarray


def _key(node: np.ndarray, term: np.ndarray) -> np.ndarray:
    return node.astype(np.int64) << 32 | term


def _find_private(
    tape: Tape, roots: np.ndarray
) -> tuple[list[tuple[Operation, _Uses]], np.ndarray]:
    """The private nodes of each run, in order; and the shared nodes that they or the roots read."""
    run_of = np.full(tape.size, -1, np.int32)
    for k, run in enumerate(tape.runs):
        run_of[run.nodes] = k if run.table is None else -1
    is_read = np.zeros(tape.size, bool)
    waiting: list[list[np.ndarray]] = [[] for _ in tape.runs]

    def need(nodes: np.ndarray, terms: np.ndarray) -> None:
        is_read[nodes], owner = True, run_of[nodes]
        for k in np.flatnonzero(np.bincount(owner + 1)[1:]):
            waiting[k].append(_key(nodes[owner == k], terms[owner == k]))

    need(roots, np.arange(len(roots), dtype=np.int32))
    private, fuser = [], Fuser(tape)
    for run in reversed(tape.runs):
        if wanted := waiting.pop():
            keys = sorted_distinct(np.concatenate(wanted))
            node, term = (keys >> 32).astype(np.int32), keys.astype(np.int32)
            few = (np.bincount(node - run.nodes.start) <= min(_MOST_LANES, len(roots) // 2))[
                node - run.nodes.start
            ]
            if few.any():
                operation = fuser.operation(run, node[few])
                private.append((operation, _Uses(node[few], term[few])))
                is_read[node[few]] = False
                for operand in operation.operands:
                    need(operand, term[few])
    is_read &= ~tape.is_constant(np.arange(tape.size))
    return private[::-1], np.append([ZERO, ONE], np.flatnonzero(is_read)).astype(np.int32)


def _like_with_like(private: list[tuple[Operation, _Uses]], terms: int) -> np.ndarray:
    """A lane for each term, such that neighbours need much the same of each run."""
    place = np.zeros(terms, int)
    for _, uses in private:
        needs = np.bincount(uses.term, minlength=terms)
        _, place = np.unique(place * (needs.max() + 1) + needs, return_inverse=True)
    return np.argsort(np.argsort(place, kind="stable")).astype(np.int32)


class _Instructions(NamedTuple):
    """Some of one operation. Their operands are cells, but for those of a `DATA` or a `PICK`."""

    op: int
    block: np.ndarray
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray


@dataclass
class _Writer:
    """The instructions of all blocks.

    Until `table` is made, cells are numbered through them all, the shared first.
    """

    tape: Tape
    shared: np.ndarray
    written: list[_Instructions] = field(default_factory=list)
    data: list[np.ndarray] = field(default_factory=list)
    sources: list[np.ndarray] = field(default_factory=list)
    masks: list[np.ndarray] = field(default_factory=list)
    # each run's keys of uses, and their cells
    _made: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._size, self._rows, self._picked = len(self.shared), 0, 0
        self._shared_cell = np.full(self.tape.size, _IS_DATA, np.int32)
        self._shared_cell[self.shared] = np.arange(len(self.shared))
        self._made_by = np.full(self.tape.size, -1, np.int32)

    def cells_of(self, nodes: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Where each of these terms has each of these nodes."""
        found, maker = self._shared_cell[nodes], self._made_by[nodes]
        for k in np.flatnonzero(np.bincount(maker + 1)[1:]):
            (keys, cells), own = self._made[k], maker == k
            found[own] = cells[np.searchsorted(keys, _key(nodes[own], terms[own]))]
        return found

    def write(self, operation: Operation, uses: _Uses, lane: np.ndarray) -> None:
        """The instructions that make these nodes of a run."""
        op, operands = operation
        cells = [self.cells_of(nodes, uses.term) for nodes in operands]
        instruction, first = distinct(lane // LANES, _grouping(lane, cells))
        sides = [
            self.operand(instruction, lane, *side) for side in zip(cells, operands, strict=True)
        ]
        order = np.arange(len(first))
        # as `kernel.odds` likes them: the shared part first, and equal own parts together
        if op == EXPIT_OF_SUM:
            sides = [np.minimum(*sides), np.maximum(*sides)]
            order = np.argsort(sides[1], kind="stable")
        a, b, c = (side[order] for side in [*sides, sides[0], sides[0]][:3])
        made = self._add(_Instructions(op, lane[first][order] // LANES, a, b, c))[np.argsort(order)]
        self._made_by[uses.node] = len(self._made)
        self._made.append((_key(*uses), made[instruction]))

    def operand(
        self, instruction: np.ndarray, lane: np.ndarray, cell: np.ndarray, node: np.ndarray
    ) -> np.ndarray:
        """A cell for each instruction, which in each of these lanes holds that `cell`, or that
        constant `node`.
        """
        block = np.zeros(instruction.max() + 1, np.int32)
        block[instruction] = lane // LANES
        if (constant := cell == _IS_DATA).any():
            cell = cell.copy()
            cell[constant] = self._constants(
                instruction[constant], lane[constant], node[constant], block
            )
        found = np.zeros_like(block)
        found[instruction] = cell
        is_mixed = np.bincount(instruction, cell != found[instruction]) > 0
        if (mixed := is_mixed[instruction]).any():
            found[is_mixed] = self._picks(
                instruction[mixed], lane[mixed], cell[mixed], block[is_mixed]
            )
        return found

    def _constants(
        self, instruction: np.ndarray, lane: np.ndarray, node: np.ndarray, block: np.ndarray
    ) -> np.ndarray:
        row, first = distinct(instruction)
        rows = np.zeros((len(first), LANES))
        rows[row, lane % LANES] = self.tape.known[node]
        at = self._rows + np.arange(len(rows))
        self.data.append(rows)
        self._rows += len(rows)
        return self._add(_Instructions(DATA, block[instruction[first]], at, at, at))[row]

    def _picks(
        self, instruction: np.ndarray, lane: np.ndarray, cell: np.ndarray, block: np.ndarray
    ) -> np.ndarray:
        pairs, source = np.unique(_key(instruction, cell), return_inverse=True)
        bounds = self._picked + np.append(
            np.flatnonzero(np.diff(pairs >> 32, prepend=-1)), len(pairs)
        )
        self.sources.append(pairs.astype(np.int32))
        self.masks.append(np.bincount(source, 1 << lane % LANES).astype(np.uint32))
        self._picked += len(pairs)
        return self._add(_Instructions(PICK, block, bounds[:-1], bounds[1:], bounds[1:]))

    def _add(self, instructions: _Instructions) -> np.ndarray:
        self.written.append(instructions)
        self._size += len(instructions.block)
        return np.arange(self._size - len(instructions.block), self._size, dtype=np.int32)

    def table(self, result: np.ndarray, weights: np.ndarray) -> Blocks[np.ndarray]:
        """Everything in the order in which the kernel reads it, with each block's cells numbered
        afresh.
        """
        ops, *columns = zip(
            _Instructions(DATA, *np.zeros((4, 0), np.int32)), *self.written, strict=True
        )
        op: np.ndarray = np.repeat(np.array(ops, np.int8), [len(block) for block in columns[0]])
        block, a, b, c = map(np.concatenate, columns)
        shared, order = np.arange(len(self.shared)), np.argsort(block, kind="stable")
        cell = np.concatenate([shared, len(shared) + ranks(block)])
        op, block, a, b, c, made = (
            column[order] for column in (op, block, a, b, c, cell[len(shared) :])
        )

        elementwise, is_data, is_pick = op < DATA, op == DATA, op == PICK
        rows, (_, picked), lengths = a[is_data], ranges(a[is_pick], b[is_pick]), (b - a)[is_pick]
        for side in (a, b, c):
            side[elementwise] = cell[side[elementwise]]
        a[is_data] = b[is_data] = np.arange(len(rows))
        a[is_pick], b[is_pick] = lengths.cumsum() - lengths, lengths.cumsum()

        begins = np.flatnonzero(np.diff(block, prepend=-1) | np.diff(op, prepend=-1))
        each_block, none = np.arange(len(result) + 1), np.zeros(0, int)
        first_instruction = np.searchsorted(block, each_block)
        first_block = _stripes(first_instruction, len(shared))
        return Blocks(
            first_run=np.searchsorted(block[begins], each_block),
            first_instruction=first_instruction,
            result=cell[result],
            weights=weights,
            run_op=op[begins],
            run_start=made[begins],
            run_stop=made[begins] + np.diff(begins, append=len(order)),
            a=np.concatenate([shared, a]),
            b=np.concatenate([shared, b]),
            c=np.concatenate([shared, c]),
            data=np.concatenate([np.zeros((0, LANES)), *self.data])[rows],
            sources=cell[np.concatenate([none, *self.sources])[picked]],
            masks=np.concatenate([none, *self.masks])[picked],
            first_block=first_block,
            sizes=np.array([len(first_block) - 1, cell.max() + 1]),
        )


def _stripes(first_instruction: np.ndarray, shared: int) -> np.ndarray:
    """The first block of each, for equal work: enough to share, but few enough that starting each
    costs nothing.
    """
    # even a block of no instructions has its sum
    work = first_instruction + np.arange(len(first_instruction))
    count = min(
        1 + work[-1] // max(_WORK_IN_A_STRIPE, _WORK_FOR_AN_OPERAND * shared), _MOST_STRIPES
    )
    return np.searchsorted(work, np.linspace(0, work[-1], count + 1))


def _grouping(lane: np.ndarray, cells: list[np.ndarray]) -> np.ndarray:
    """A number for each node of a run, which no other in its lane has.

    Those of a block that agree go together.

    To group by operands needs no `PICK`, but may leave lanes idle. To take each lane's nodes in
    turn leaves few idle, but may need many. Each block does whichever is cheaper.
    """
    block = lane // LANES
    same_operands = distinct(block, *cells).number
    by_operands, of_operands = distinct(same_operands, ranks(_key(same_operands, lane % LANES)))
    in_turn, of_turn = distinct(block, ranks(lane))
    cost_in_turn = np.ones(len(of_turn))
    for cell in cells:
        sources = np.bincount(in_turn[distinct(in_turn, cell).first])
        cost_in_turn += np.where(sources > 1, sources, 0) / _PICKS_FOR_AN_INSTRUCTION
    is_cheaper = np.bincount(block[of_operands]) <= np.bincount(block[of_turn], cost_in_turn)
    return np.where(is_cheaper[block], by_operands, in_turn)
