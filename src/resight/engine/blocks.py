"""Summing terms that share little, such as those of animals with their own covariates.

Such a sum cannot be made shorter, so it is computed in vector instructions. Each distinct term gets
a *lane*, and each `LANES` lanes make a *block*, with a small program of its own. With w the number
of times that a term occurs, the sum and its gradient are

    S(s) = Σ_blocks Σ_lanes w term(s)        ∂S/∂s = Σ_blocks Σ_lanes w ∂term/∂s

Here s is the *shared* nodes: those that many terms need, such as a season's effect. They are
computed once, outside the blocks, and to the rest of the tape the sum is one operation on them.
Every other node is *private*, and is computed in each lane that needs it.

This file decides which nodes are private and which lane each term gets. `block_writer.py` writes
the instructions, and `kernel/sweep.py` runs them.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.block_writer import BlockWriter, Uses
from resight.engine.fusing import Fuser, Operation
from resight.engine.kernel.encoding import BLOCKS, ONE, ZERO, pack
from resight.engine.numbering import indices_in_use, pair_keys, sorted_distinct, split_keys
from resight.engine.tape import Expr, Tape

_MAX_PRIVATE_USES = 64  # a node that more terms need is shared
_NO_RUN = -1


class _PrivateRun(NamedTuple):
    """The private nodes of one run: the operation that makes them, and the terms that use them."""

    operation: Operation
    uses: Uses


def total_in_blocks(terms: Expr) -> Expr:
    """Return the sum of `terms` (terms,), recorded as one operation on their tape."""
    tape = terms.tape
    term_nodes, weights = np.unique(terms.nodes, return_counts=True)
    private_runs, shared = _split_nodes(tape, term_nodes)
    lane_of_term = _assign_lanes(private_runs, len(term_nodes))

    writer = BlockWriter(tape, shared, lane_of_term)
    for operation, uses in private_runs:
        writer.write(operation, uses)
    table = pack(writer.finish(term_nodes, weights))

    sum_and_slopes = tape.record_table(BLOCKS, 1 + len(shared), shared, table)
    return sum_and_slopes[0]


class _Demand:
    """The nodes that each term needs, as far as a walk backwards along a tape has found."""

    def __init__(self, tape: Tape) -> None:
        self.is_needed = np.zeros(tape.size, bool)
        # For each elementwise run, keys that pair one of its nodes with a term that needs it.
        self._keys: list[list[np.ndarray]] = [[] for _ in tape.runs]
        self._run_of_node = np.full(tape.size, _NO_RUN, np.int32)
        for index, run in enumerate(tape.runs):
            if run.table is None:
                self._run_of_node[run.nodes] = index

    def add(self, nodes: np.ndarray, terms: np.ndarray) -> None:
        """Note that each of some terms needs the node beside it."""
        self.is_needed[nodes] = True
        run_of_node = self._run_of_node[nodes]
        for index in indices_in_use(run_of_node):
            in_run = run_of_node == index
            self._keys[index].append(pair_keys(nodes[in_run], terms[in_run]))

    def pop_last_run(self) -> Uses | None:
        """Return the uses of the last run that is left, or None if it can have no private node."""
        keys = self._keys.pop()
        if not keys:
            return None
        return Uses(*split_keys(sorted_distinct(np.concatenate(keys))))


def _split_nodes(tape: Tape, term_nodes: np.ndarray) -> tuple[list[_PrivateRun], np.ndarray]:
    """Return the private nodes of each run, in order, and the shared nodes that the blocks read."""
    term_count = len(term_nodes)
    max_uses = min(_MAX_PRIVATE_USES, term_count // 2)
    fuser = Fuser.from_tape(tape)
    demand = _Demand(tape)
    demand.add(term_nodes, np.arange(term_count, dtype=np.int32))

    private_runs = []
    for run in reversed(tape.runs):
        uses = demand.pop_last_run()
        if uses is None:
            continue
        position = uses.node - run.nodes.start
        is_private = np.bincount(position)[position] <= max_uses
        if not is_private.any():
            continue
        private = Uses(uses.node[is_private], uses.term[is_private])
        operation = fuser.operation(run.op, private.node)
        private_runs.append(_PrivateRun(operation, private))
        # A lane computes its private nodes itself, and needs their operands in their place.
        demand.is_needed[private.node] = False
        for operand in operation.operands:
            demand.add(operand, private.term)

    is_shared = demand.is_needed & ~tape.is_constant(np.arange(tape.size))
    shared = np.append([ZERO, ONE], np.flatnonzero(is_shared))
    return private_runs[::-1], shared.astype(np.int32)


def _assign_lanes(private_runs: list[_PrivateRun], term_count: int) -> np.ndarray:
    """Return a lane for each term, such that neighbours need much the same of each run.

    The terms are sorted by how many nodes they need of the first run, then of the second, and so
    on.
    """
    rank = np.zeros(term_count, int)
    for _, uses in private_runs:
        node_counts = np.bincount(uses.term, minlength=term_count)
        sort_key = rank * (node_counts.max() + 1) + node_counts
        _, rank = np.unique(sort_key, return_inverse=True)
    term_in_lane = np.argsort(rank, kind="stable")
    return np.argsort(term_in_lane).astype(np.int32)
