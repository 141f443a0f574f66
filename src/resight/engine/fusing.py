"""One instruction for two operations that mostly follow each other, which spares a block both work
and cells.
"""

from typing import NamedTuple

import numpy as np

from resight.engine.kernel.encoding import (
    ADD,
    EXPIT,
    EXPIT_OF_SUM,
    MUL,
    MUL_ADD,
    ONE,
    ONE_OPERAND,
    ZERO,
)
from resight.engine.tape import Run, Tape

_NO_OP = -1


class Operation(NamedTuple):
    """What makes some nodes: an `op`, and one, two or three `operands`, each with a node for each."""

    op: int
    operands: tuple[np.ndarray, ...]


class Fuser:
    """Knows the operation and the operands of every elementwise node of a tape."""

    def __init__(self, tape: Tape) -> None:
        self._op = np.full(tape.size, _NO_OP, np.int8)
        self._a, self._b = np.zeros((2, tape.size), np.int32)
        for run in tape.runs:
            if run.table is None:
                self._op[run.nodes], self._a[run.nodes], self._b[run.nodes] = run.op, run.a, run.b

    def operation(self, run: Run, nodes: np.ndarray) -> Operation:
        """For these nodes of a run.

        It takes in the operation before, if that suits most of them.
        """
        a, b = self._a[nodes], self._b[nodes]
        if run.op == EXPIT and (self._op[a] == ADD).mean() > 0.5:
            return Operation(EXPIT_OF_SUM, self._opened(a, ADD, ZERO))
        if run.op == ADD:
            product, other = np.where(self._op[b] == MUL, [b, a], [a, b])
            if (self._op[product] == MUL).mean() > 0.5:
                return Operation(MUL_ADD, (*self._opened(product, MUL, ONE), other))
        return Operation(run.op, (a,) if run.op in ONE_OPERAND else (a, b))

    def _opened(self, nodes: np.ndarray, op: int, neutral: int) -> tuple[np.ndarray, np.ndarray]:
        """Two operands from which that operation gives each node."""
        made_so = self._op[nodes] == op
        return np.where(made_so, self._a[nodes], nodes), np.where(made_so, self._b[nodes], neutral)
