"""The tape, on which arithmetic is recorded to be run and differentiated by the compiled kernel.

An `Expr` is an array of node numbers, so indexing and reshaping cost nothing at run time. Within
one operation, equal operands give one node: a rate is computed once for each distinct design row,
however many animals share it. Constants fold, so an impossible event is an exact, visible zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import SupportsIndex, cast

import numpy as np
import pandas as pd
from scipy import special

from resight.engine.kernel.encoding import (
    ADD,
    EXP,
    EXPIT,
    LEAST_SCALE,
    LOG,
    LOG_GAMMA,
    MAX,
    MUL,
    NEVER,
    ONE,
    RECIPROCAL,
    RISING,
    SCALING,
    SUB,
    ZERO,
)

NO_NODE = -1

type Operand = Expr | np.ndarray | float  # an array, or a plain number
type Numbers = np.ndarray | float  # data, which no input affects
type _AxisIndex = SupportsIndex | slice | EllipsisType | np.ndarray | Sequence[int] | None

# Each elementwise operation on numbers. Those of one argument ignore the second.
_NUMPY: dict[int, Callable[[Numbers, Numbers], Numbers]] = {
    MUL: np.multiply,
    ADD: np.add,
    SUB: np.subtract,
    EXP: lambda a, _: np.exp(a),
    LOG: lambda a, _: np.log(a),
    EXPIT: lambda a, _: special.expit(a),
    RECIPROCAL: lambda a, _: 1 / np.asarray(a, float),
    SCALING: lambda a, _: 1 / np.maximum(a, LEAST_SCALE),
    MAX: np.maximum,
    LOG_GAMMA: lambda a, _: np.where(a > 0, special.gammaln(a), np.nan),
    RISING: lambda a, n: np.where(n == 0, 0.0, special.gammaln(a + n) - special.gammaln(a)),
}


@dataclass(frozen=True)
class Run:
    """Consecutive nodes made by one operation.

    Elementwise operations have an operand in `a` and one in `b` for each node. The others have no
    `b`: they read `a` as their `table` directs.
    """

    op: int
    nodes: slice
    a: np.ndarray
    b: np.ndarray
    table: np.ndarray | None = None


class Tape:
    """The record of a computation, in the order in which it can be run."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.size = 3  # the number of nodes: so far ZERO, ONE and NEVER
        # each node's value if it is a constant, else NaN
        self.known = np.array([0.0, 1.0, -np.inf])

    def _allot(self, count: int) -> np.ndarray:
        if self.size + count > len(self.known):
            self.known = np.concatenate([self.known, np.full(self.size + count, np.nan)])
        self.size += count
        return np.arange(self.size - count, self.size, dtype=np.int32)

    def is_constant(self, nodes: np.ndarray) -> np.ndarray:
        """Whether each node has a value that no input affects."""
        return ~np.isnan(self.known[nodes])

    def inputs(self, count: int) -> Expr:
        """A vector of new unknowns."""
        return Expr(self, self._allot(count))

    def lift(self, value: Operand) -> Expr:
        """Numbers as constants on this tape, one node for each distinct value.

        An `Expr` stays as it is.
        """
        if isinstance(value, Expr):
            return value
        numbers = np.asarray(value, float)
        index, distinct = pd.factorize(numbers.ravel(), use_na_sentinel=False)
        nodes = np.full(len(distinct), NO_NODE, np.int32)
        for reserved in (ZERO, ONE, NEVER):
            nodes[distinct == self.known[reserved]] = reserved
        new = nodes == NO_NODE
        nodes[new] = self._allot(int(new.sum()))
        self.known[nodes[new]] = distinct[new]
        return Expr(self, nodes[index].reshape(numbers.shape))

    def record(self, op: int, a: np.ndarray, b: np.ndarray) -> Expr:
        """A new node for each pair of nodes in the vectors `a` and `b`, with nothing simplified."""
        start, nodes = self.size, self._allot(len(a))
        if len(nodes):
            self.runs.append(Run(op, slice(start, self.size), a, b))
        return Expr(self, nodes)

    def record_table(self, op: int, count: int, operands: np.ndarray, table: np.ndarray) -> Expr:
        """The `count` results of an operation that reads the nodes `operands` as `table` directs."""
        start, nodes = self.size, self._allot(count)
        if count:
            self.runs.append(
                Run(op, slice(start, self.size), operands, np.empty(0, np.int32), table)
            )
        return Expr(self, nodes)

    def apply(self, op: int, left: Operand, right: Operand) -> Expr:
        """An elementwise operation, with broadcasting.

        Only what is neither repeated nor known is recorded.
        """
        lefts, rights = np.broadcast_arrays(self.lift(left).nodes, self.lift(right).nodes)
        a, b, index = _distinct_pairs(lefts.ravel(), rights.ravel())
        nodes = self._by_identities(op, a, b)
        folded = (nodes == NO_NODE) & self.is_constant(a) & self.is_constant(b)
        if folded.any():
            nodes[folded] = self.lift(
                elementwise(op, self.known[a[folded]], self.known[b[folded]])
            ).nodes
        new = nodes == NO_NODE
        nodes[new] = self.record(op, a[new], b[new]).nodes
        return Expr(self, nodes[index].reshape(lefts.shape))

    def _by_identities(self, op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The node that already holds each result, as x does for x × 1 and exp(ln x); or else
        NO_NODE.
        """
        nodes = np.full(len(a), NO_NODE, np.int32)
        if op == MUL:  # zero wins even over ln 0, as in 0 × ln p for no successes
            nodes = np.select([(a == ZERO) | (b == ZERO), a == ONE, b == ONE], [ZERO, b, a], nodes)
        elif op == ADD:
            nodes = np.select(
                [(a == NEVER) | (b == NEVER), a == ZERO, b == ZERO], [NEVER, b, a], nodes
            )
        elif op == SUB:
            nodes = np.select([a == NEVER, b == ZERO], [NEVER, a], nodes)
        elif op == RISING:
            nodes[b == ZERO] = ZERO
        elif op == MAX:
            nodes = np.select([a == NEVER, (b == NEVER) | (a == b)], [b, a], nodes)
        elif op == EXP:
            nodes, _ = self.operands_if(LOG, a)
        return nodes

    def operands_if(self, op: int, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two operands of each node that this elementwise operation made; and for any other,
        NO_NODE.
        """
        a, b = np.full((2, *nodes.shape), NO_NODE, np.int32)
        for run in self.runs:
            if run.op == op:
                own = (nodes >= run.nodes.start) & (nodes < run.nodes.stop)
                at = nodes[own] - run.nodes.start
                a[own], b[own] = run.a[at], run.b[at]
        return a, b


def _distinct_pairs(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two halves of each distinct pair of nodes, and the place among them of each given pair."""
    # Two 32-bit nodes make one 64-bit key, which is far quicker to hash than a pair.
    index, keys = pd.factorize(a.astype(np.int64) << 32 | b)
    return (keys >> 32).astype(np.int32), keys.astype(np.int32), index


class Expr:
    """An array of values that depend on the inputs of a tape."""

    __array_ufunc__ = None  # so that `ndarray * Expr` comes here

    def __init__(self, tape: Tape, nodes: np.ndarray) -> None:
        self.tape = tape
        self.nodes: np.ndarray = np.asarray(nodes, np.int32)

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis, as in NumPy."""
        return self.nodes.shape

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, key: _AxisIndex | tuple[_AxisIndex, ...]) -> Expr:
        return Expr(self.tape, self.nodes[key])  # type: ignore[index]  # NumPy's stubs take fewer mixtures than it does

    def reshape(self, *shape: int | Sequence[int]) -> Expr:
        """The same values in another shape, given as lengths or as one tuple.

        It records nothing.
        """
        return Expr(self.tape, self.nodes.reshape(*shape))  # type: ignore[arg-type]  # NumPy has an overload for each

    def sum(self, axis: int) -> Expr:
        """The sum along one axis."""
        return self._reduced(ADD, axis, empty=0.0)

    def max(self, axis: int) -> Expr:
        """The greatest along one axis."""
        return self._reduced(MAX, axis, empty=-np.inf)

    def _reduced(self, op: int, axis: int, empty: float) -> Expr:
        """Joining half to half takes few runs, however long the axis."""
        terms = Expr(self.tape, np.moveaxis(self.nodes, axis, 0))
        if not len(terms):
            return self.tape.lift(np.full(terms.shape[1:], empty))
        while len(terms) > 1:
            half = len(terms) // 2
            paired, odd_one = (
                self.tape.apply(op, terms[:half], terms[half : 2 * half]),
                terms[2 * half :],
            )
            terms = Expr(self.tape, np.concatenate([paired.nodes, odd_one.nodes]))
        return terms[0]

    def __add__(self, other: Operand) -> Expr:
        return self.tape.apply(ADD, self, other)

    def __radd__(self, other: Operand) -> Expr:
        return self + other

    def __mul__(self, other: Operand) -> Expr:
        return self.tape.apply(MUL, self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return self * other

    def __sub__(self, other: Operand) -> Expr:
        return self.tape.apply(SUB, self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return self.tape.apply(SUB, other, self)

    def __neg__(self) -> Expr:
        return self * -1.0

    def __truediv__(self, other: Operand) -> Expr:
        return self * elementwise(RECIPROCAL, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return elementwise(RECIPROCAL, self) * other


def elementwise[A: Operand](op: int, a: A, b: A | Numbers = 0.0) -> A:
    """An elementwise operation: recorded if either operand is on a tape, and otherwise done at
    once.
    """
    if isinstance(a, Expr):
        return cast(A, a.tape.apply(op, a, b))
    if isinstance(b, Expr):
        return cast(A, b.tape.apply(op, a, b))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return cast(A, _NUMPY[op](a, b))
