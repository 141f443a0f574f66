"""Fusing two operations that mostly follow each other into one instruction of a block.

A product and its sum become a `MUL_ADD`, and a sum and its expit become an `EXPIT_OF_SUM`. That
spares a block both work and cells.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from resight.engine.kernel.encoding import ADD, EXPIT, EXPIT_OF_SUM, MUL, MUL_ADD, ONE, UNARY, ZERO
from resight.engine.tape import Tape

_NO_OP = -1


class Operation(NamedTuple):
    """An operation that makes some nodes, with one, two or three operands, each (nodes,)."""

    op: int
    operands: tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Fuser:
    """The operation and the two operands of every elementwise node of a tape, each (nodes,)."""

    op: np.ndarray
    a: np.ndarray
    b: np.ndarray

    @classmethod
    def from_tape(cls, tape: Tape) -> Self:
        """Look up how each node of a tape is made."""
        op = np.full(tape.size, _NO_OP, np.int8)
        a = np.zeros(tape.size, np.int32)
        b = np.zeros(tape.size, np.int32)
        for run in tape.runs:
            if run.table is None:
                op[run.nodes] = run.op
                a[run.nodes] = run.a
                b[run.nodes] = run.b
        return cls(op, a, b)

    def operation(self, op: int, nodes: np.ndarray) -> Operation:
        """Return an operation that makes some nodes of one run, whose operation is `op`.

        The operation before is fused into it, if that suits most of the nodes.
        """
        a = self.a[nodes]
        b = self.b[nodes]
        if op == EXPIT and self._are_mostly(ADD, a):
            summands = self._operands_for(ADD, a, identity=ZERO)
            return Operation(EXPIT_OF_SUM, summands)
        if op == ADD:
            b_is_product = self.op[b] == MUL
            product = np.where(b_is_product, b, a)
            addend = np.where(b_is_product, a, b)
            if self._are_mostly(MUL, product):
                factors = self._operands_for(MUL, product, identity=ONE)
                return Operation(MUL_ADD, (*factors, addend))
        if op in UNARY:
            return Operation(op, (a,))
        return Operation(op, (a, b))

    def _are_mostly(self, op: int, nodes: np.ndarray) -> bool:
        """Return whether an operation makes more than half of some nodes."""
        return bool((self.op[nodes] == op).mean() > 0.5)

    def _operands_for(
        self, op: int, nodes: np.ndarray, identity: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return two operands from which an operation gives each node.

        A node that is made in another way is paired with the operation's `identity`, as in x × 1.
        """
        is_made_by_op = self.op[nodes] == op
        left = np.where(is_made_by_op, self.a[nodes], nodes)
        right = np.where(is_made_by_op, self.b[nodes], identity)
        return left, right
