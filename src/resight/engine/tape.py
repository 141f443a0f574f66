"""The tape, on which arithmetic is recorded, to be run and differentiated by the compiled kernel.

A *node* is one number in the computation, known by its index on the tape. A *run* is a stretch of
consecutive nodes that one operation makes. An `Expr` is an array of nodes, so indexing and
reshaping cost nothing at run time.

Within one operation, equal operands give one node: a rate is computed once for each distinct design
row, however many animals share it. Constants fold, so an impossible event is an exact, visible
zero.

The gradient comes from reverse-mode automatic differentiation (Griewank and Walther 2008,
Evaluating Derivatives). Each node is a function of earlier ones, v[k] = f(v[a], v[b]), so one pass
forwards gives every value. The *adjoint* of a node is the derivative of the result in that node. It
starts at 1 for the result and 0 elsewhere, and one pass backwards applies the chain rule:

    adjoint[a] += adjoint[k] ∂f/∂v[a]
    adjoint[b] += adjoint[k] ∂f/∂v[b]

The adjoints of the inputs are then the gradient, at a small multiple of the cost of the value,
however many inputs there are.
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
    LOG,
    LOG_GAMMA,
    LOG_RISING,
    LOG_ZERO,
    MAX,
    MIN_SCALE,
    MUL,
    ONE,
    RECIPROCAL,
    SCALING,
    SUB,
    ZERO,
)
from resight.engine.numbering import pair_keys, split_keys

NO_NODE = -1

type Operand = Expr | np.ndarray | float  # an array, or a plain number
type Numbers = np.ndarray | float  # data, which no input affects
type _AxisIndex = SupportsIndex | slice | EllipsisType | np.ndarray | Sequence[int] | None


def _log_rising(x: Numbers, n: Numbers) -> Numbers:
    """Return ln Γ(x + n) − ln Γ(x), which is exactly 0 where n is 0."""
    difference = special.gammaln(x + n) - special.gammaln(x)
    return np.where(n == 0, 0.0, difference)


# Each elementwise operation on numbers. An operation of one argument ignores the second.
_ON_NUMBERS: dict[int, Callable[[Numbers, Numbers], Numbers]] = {
    MUL: np.multiply,
    ADD: np.add,
    SUB: np.subtract,
    MAX: np.maximum,
    EXP: lambda x, _: np.exp(x),
    LOG: lambda x, _: np.log(x),
    EXPIT: lambda x, _: special.expit(x),
    RECIPROCAL: lambda x, _: 1 / np.asarray(x, float),
    SCALING: lambda x, _: 1 / np.maximum(x, MIN_SCALE),
    LOG_GAMMA: lambda x, _: np.where(x > 0, special.gammaln(x), np.nan),
    LOG_RISING: _log_rising,
}


@dataclass(frozen=True)
class Run:
    """Consecutive nodes that one operation makes.

    An elementwise operation has an operand in `a` and one in `b` for each node. Any other has no
    `b`, and reads `a` as its `table` directs.
    """

    op: int
    nodes: slice
    a: np.ndarray
    b: np.ndarray
    table: np.ndarray | None = None


class Tape:
    """The record of a computation, in the order in which it can be run.

    Attributes
    ----------
    runs : list of Run
    size : int
        The number of nodes.
    known : ndarray
        Each node's value if it is a constant, and otherwise NaN. It may be longer than `size`.
    """

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.known = np.array([0.0, 1.0, -np.inf])  # the nodes ZERO, ONE and LOG_ZERO
        self.size = len(self.known)

    def _allocate(self, count: int) -> np.ndarray:
        """Return `count` new nodes."""
        start = self.size
        self.size += count
        if self.size > len(self.known):
            self.known = np.concatenate([self.known, np.full(self.size, np.nan)])
        return np.arange(start, self.size, dtype=np.int32)

    def is_constant(self, nodes: np.ndarray) -> np.ndarray:
        """Return whether each node has a value that no input affects."""
        return ~np.isnan(self.known[nodes])

    def inputs(self, count: int) -> Expr:
        """Return a vector of new unknowns."""
        return Expr(self, self._allocate(count))

    def lift(self, value: Operand) -> Expr:
        """Return numbers as constants on this tape, with one node for each distinct value.

        An `Expr` is returned as it is.
        """
        if isinstance(value, Expr):
            return value
        numbers = np.asarray(value, float)
        index, constants = pd.factorize(numbers.ravel(), use_na_sentinel=False)
        nodes = np.full(len(constants), NO_NODE, np.int32)
        for reserved in (ZERO, ONE, LOG_ZERO):
            nodes[constants == self.known[reserved]] = reserved
        is_new = nodes == NO_NODE
        new_nodes = self._allocate(int(is_new.sum()))
        self.known[new_nodes] = constants[is_new]
        nodes[is_new] = new_nodes
        return Expr(self, nodes[index].reshape(numbers.shape))

    def record(self, op: int, a: np.ndarray, b: np.ndarray) -> Expr:
        """Record a node for each pair of nodes in the vectors `a` and `b`, simplifying nothing."""
        start = self.size
        nodes = self._allocate(len(a))
        if len(nodes):
            self.runs.append(Run(op, slice(start, self.size), a, b))
        return Expr(self, nodes)

    def record_table(self, op: int, count: int, operands: np.ndarray, table: np.ndarray) -> Expr:
        """Record the `count` results of an operation that reads `operands` as `table` directs."""
        start = self.size
        nodes = self._allocate(count)
        if count:
            no_operands = np.empty(0, np.int32)
            self.runs.append(Run(op, slice(start, self.size), operands, no_operands, table))
        return Expr(self, nodes)

    def apply(self, op: int, left: Operand, right: Operand) -> Expr:
        """Return the result of an elementwise operation, with broadcasting.

        A result is recorded only if it is no repeat of another, follows from no identity, and is no
        constant.
        """
        left = self.lift(left)
        right = self.lift(right)
        left_nodes, right_nodes = np.broadcast_arrays(left.nodes, right.nodes)
        keys = pair_keys(left_nodes.ravel(), right_nodes.ravel())
        pair_index, distinct_keys = pd.factorize(keys)
        a, b = split_keys(distinct_keys)

        nodes = self._simplify(op, a, b)
        folds = (nodes == NO_NODE) & self.is_constant(a) & self.is_constant(b)
        if folds.any():
            constants = elementwise(op, self.known[a[folds]], self.known[b[folds]])
            nodes[folds] = self.lift(constants).nodes
        is_new = nodes == NO_NODE
        nodes[is_new] = self.record(op, a[is_new], b[is_new]).nodes
        return Expr(self, nodes[pair_index].reshape(left_nodes.shape))

    def _simplify(self, op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the node that already holds each result, or else `NO_NODE`.

        The node x holds x × 1, for example, and exp(ln x).
        """
        nodes = np.full(len(a), NO_NODE, np.int32)
        if op == MUL:
            # Zero wins even over ln 0, as in 0 × ln p for no successes.
            is_zero = (a == ZERO) | (b == ZERO)
            nodes = np.select([is_zero, a == ONE, b == ONE], [ZERO, b, a], nodes)
        elif op == ADD:
            is_impossible = (a == LOG_ZERO) | (b == LOG_ZERO)
            nodes = np.select([is_impossible, a == ZERO, b == ZERO], [LOG_ZERO, b, a], nodes)
        elif op == SUB:
            nodes = np.select([a == LOG_ZERO, b == ZERO], [LOG_ZERO, a], nodes)
        elif op == LOG_RISING:
            nodes[b == ZERO] = ZERO
        elif op == MAX:
            a_wins = (b == LOG_ZERO) | (a == b)
            nodes = np.select([a == LOG_ZERO, a_wins], [b, a], nodes)
        elif op == EXP:
            nodes = self.log_arguments(a)
        return nodes

    def log_arguments(self, nodes: np.ndarray) -> np.ndarray:
        """Return the node x for each node that was recorded as ln x, and `NO_NODE` for others."""
        arguments = np.full(nodes.shape, NO_NODE, np.int32)
        for run in self.runs:
            if run.op == LOG:
                in_run = (nodes >= run.nodes.start) & (nodes < run.nodes.stop)
                position = nodes[in_run] - run.nodes.start
                arguments[in_run] = run.a[position]
        return arguments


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
        # NumPy's stubs take fewer mixtures of indices than NumPy does.
        return Expr(self.tape, self.nodes[key])  # type: ignore[index]

    def reshape(self, *shape: int | Sequence[int]) -> Expr:
        """Return the same values in another shape, given as lengths or as one tuple."""
        # NumPy's stubs have an overload for each of the two ways.
        return Expr(self.tape, self.nodes.reshape(*shape))  # type: ignore[arg-type]

    def sum(self, axis: int) -> Expr:
        """Return the sum along one axis."""
        return self._reduce(ADD, axis, if_empty=0.0)

    def max(self, axis: int) -> Expr:
        """Return the maximum along one axis."""
        return self._reduce(MAX, axis, if_empty=-np.inf)

    def _reduce(self, op: int, axis: int, if_empty: float) -> Expr:
        """Reduce one axis by joining half to half, which takes few runs however long it is."""
        terms = Expr(self.tape, np.moveaxis(self.nodes, axis, 0))
        if not len(terms):
            return self.tape.lift(np.full(terms.shape[1:], if_empty))
        while len(terms) > 1:
            half = len(terms) // 2
            paired = self.tape.apply(op, terms[:half], terms[half : 2 * half])
            left_over = terms[2 * half :]
            terms = Expr(self.tape, np.concatenate([paired.nodes, left_over.nodes]))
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
    """Record an elementwise operation if either operand is on a tape, and otherwise compute it."""
    if isinstance(a, Expr):
        return cast(A, a.tape.apply(op, a, b))
    if isinstance(b, Expr):
        return cast(A, b.tape.apply(op, a, b))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return cast(A, _ON_NUMBERS[op](a, b))
