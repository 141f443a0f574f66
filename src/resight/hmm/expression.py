"""Array arithmetic that is recorded on a tape, to be run and differentiated by the compiled kernel.

An `Expr` is an array of node numbers, so indexing and reshaping cost nothing at run time. Within one
operation, equal operands give one node: a rate is computed once for each distinct design row, however
many animals share it. Constants fold, so an impossible event is an exact, visible zero.

The functions here take NumPy arrays too. One piece of model code thus serves the gradient (on `Expr`)
and prediction and simulation (on numbers).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

MUL, ADD, SUB, EXP, LOG, EXPIT, RECIPROCAL, MAX, RISING, LOG_GAMMA, DOT, CHAIN = range(12)
ZERO, ONE, NEVER = range(3)  # the nodes of 0, 1 and ln 0

type Array = Any  # an Expr, or anything that NumPy takes for an array
type Operand = Array | float

_NUMPY: dict[int, Callable[[Array, Array], Array]] = {
    MUL: np.multiply,
    ADD: np.add,
    SUB: np.subtract,
    EXP: lambda a, _: np.exp(a),
    LOG: lambda a, _: np.log(a),
    EXPIT: lambda a, _: special.expit(a),
    RECIPROCAL: lambda a, _: 1 / np.asarray(a, float),
    MAX: np.maximum,
    LOG_GAMMA: lambda a, _: np.where(a > 0, special.gammaln(a), np.nan),
    RISING: lambda a, n: np.where(n == 0, 0.0, special.gammaln(a + n) - special.gammaln(a)),
}


@dataclass(frozen=True)
class Run:
    """Consecutive nodes made by one operation.

    Elementwise operations have an `a` and a `b` for each node. `DOT` and `CHAIN` read all of `a`, as
    their `table` directs, and `CHAIN` needs `work` numbers of scratch space.
    """

    op: int
    nodes: slice
    a: np.ndarray
    b: np.ndarray
    table: np.ndarray | None = None
    work: int = 0


class Tape:
    """The record of a computation, in the order in which it can be run."""

    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.size = 3
        self.known = np.array([0.0, 1.0, -np.inf])  # each node's value if it is a constant, else NaN

    def _allot(self, count: int) -> np.ndarray:
        if self.size + count > len(self.known):
            self.known = np.concatenate([self.known, np.full(self.size + count, np.nan)])
        self.size += count
        return np.arange(self.size - count, self.size, dtype=np.int32)

    def inputs(self, count: int) -> Expr:
        return Expr(self, self._allot(count))

    def lift(self, value: Array) -> Expr:
        if isinstance(value, Expr):
            return value
        value = np.asarray(value, float)
        index, distinct = pd.factorize(value.ravel(), use_na_sentinel=False)
        nodes = np.select([distinct == 0, distinct == 1, distinct == -np.inf], [ZERO, ONE, NEVER], -1).astype(np.int32)
        new = nodes < 0
        nodes[new] = self._allot(int(new.sum()))
        self.known[nodes[new]] = distinct[new]
        return Expr(self, nodes[index].reshape(value.shape))

    def record(self, op: int, count: int, a: np.ndarray, b: Array, table: Array = None, work: int = 0) -> Expr:
        nodes = self._allot(count)
        if count:
            self.runs.append(Run(op, slice(self.size - count, self.size), a, b, table, work))
        return Expr(self, nodes)

    def apply(self, op: int, left: Array, right: Array) -> Expr:
        a, b = np.broadcast_arrays(self.lift(left).nodes, self.lift(right).nodes)
        shape = a.shape
        index, pairs = pd.factorize(a.ravel().astype(np.int64) << 32 | b.ravel())
        a, b = (pairs >> 32).astype(np.int32), pairs.astype(np.int32)
        nodes = np.full(len(pairs), -1, np.int32)
        if op == MUL:  # zero wins even over ln 0, as in 0 × ln p for no successes
            nodes = np.select([(a == ZERO) | (b == ZERO), a == ONE, b == ONE], [ZERO, b, a], nodes)
        elif op == ADD:
            nodes = np.select([(a == NEVER) | (b == NEVER), a == ZERO, b == ZERO], [NEVER, b, a], nodes)
        elif op == SUB:
            nodes = np.select([a == NEVER, b == ZERO], [NEVER, a], nodes)
        elif op == RISING:
            nodes[b == ZERO] = ZERO
        elif op == EXP:
            for run in (run for run in self.runs if run.op == LOG):
                undone = (a >= run.nodes.start) & (a < run.nodes.stop)
                nodes[undone] = run.a[a[undone] - run.nodes.start]
        fold = (nodes < 0) & ~np.isnan(self.known[a]) & ~np.isnan(self.known[b])
        if fold.any():
            nodes[fold] = self.lift(_apply(op, self.known[a[fold]], self.known[b[fold]])).nodes
        new = nodes < 0
        nodes[new] = self.record(op, int(new.sum()), a[new], b[new]).nodes
        return Expr(self, nodes[index].reshape(shape))


class Expr:
    """An array of values that depend on the inputs of a tape."""

    __array_ufunc__ = None  # so that `ndarray * Expr` comes here

    def __init__(self, tape: Tape, nodes: np.ndarray) -> None:
        self.tape, self.nodes = tape, np.asarray(nodes, np.int32)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, key: Any) -> Expr:
        return Expr(self.tape, self.nodes[key])

    def reshape(self, *shape: Any) -> Expr:
        return Expr(self.tape, self.nodes.reshape(*shape))

    def sum(self, axis: int) -> Expr:
        terms = Expr(self.tape, np.moveaxis(self.nodes, axis, 0))
        if not len(terms):
            return self.tape.lift(np.zeros(terms.shape[1:]))
        while (half := len(terms) // 2) > 0:
            terms = concatenate([terms[:half] + terms[half : 2 * half], terms[2 * half :]], axis=0)
        return terms[0]

    def __add__(self, other: Array) -> Expr:
        return self.tape.apply(ADD, self, other)

    def __mul__(self, other: Array) -> Expr:
        return self.tape.apply(MUL, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Array) -> Expr:
        return self.tape.apply(SUB, self, other)

    def __rsub__(self, other: Array) -> Expr:
        return self.tape.apply(SUB, other, self)

    def __neg__(self) -> Expr:
        return self * -1.0

    def __truediv__(self, other: Array) -> Expr:
        return self * _apply(RECIPROCAL, other)

    def __rtruediv__(self, other: Array) -> Expr:
        return _apply(RECIPROCAL, self) * other


def _tape_of(*values: Array) -> Tape | None:
    return next((value.tape for value in values if isinstance(value, Expr)), None)


def _apply(op: int, a: Array, b: Array = 0.0) -> Array:
    if tape := _tape_of(a, b):
        return tape.apply(op, a, b)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return _NUMPY[op](a, b)


def _arrange(how: Callable[[list[Array]], Array], values: Sequence[Array]) -> Array:
    if tape := _tape_of(*values):
        return Expr(tape, how([tape.lift(value).nodes for value in values]))
    return how(list(values))


def exp(x: Array) -> Array:
    return _apply(EXP, x)


def log(x: Array) -> Array:
    return _apply(LOG, x)


def expit(x: Array) -> Array:
    return _apply(EXPIT, x)


def at_least(x: Array, floor: Array) -> Array:
    return _apply(MAX, x, floor)


def log_gamma(x: Array) -> Array:
    return _apply(LOG_GAMMA, x)


def log_rising(x: Array, n: np.ndarray | float) -> Array:
    """ln Γ(x + n) − ln Γ(x), for data `n`."""
    return _apply(RISING, x, np.asarray(n, float))


def xlog(n: np.ndarray | float, p: Array) -> Array:
    """n ln p, which is 0 where n is 0."""
    return n * log(p) if isinstance(p, Expr) else special.xlogy(n, p)


def where(condition: np.ndarray, a: Array, b: Array) -> Array:
    return _arrange(lambda both: np.where(condition, *both), [a, b])


def concatenate(parts: Sequence[Array], axis: int = -1) -> Array:
    return _arrange(lambda arrays: np.concatenate(arrays, axis), parts)


def stack(parts: Sequence[Array], axis: int = -1) -> Array:
    return _arrange(lambda arrays: np.stack(np.broadcast_arrays(*arrays), axis), parts)


def scatter(mask: np.ndarray, values: Array, rest: Array = 0.0) -> Array:
    """An array whose last axes are shaped like `mask`: `values` in turn where it holds, else `rest`."""
    if not mask.any():
        return where(mask, values[..., :0].sum(-1).reshape(values.shape[:-1] + (1,) * mask.ndim), rest)
    return where(mask, values[..., np.maximum(np.cumsum(mask) - 1, 0).reshape(mask.shape)], rest)


def linear(matrix: Any, x: Array) -> Array:
    """A constant (perhaps sparse) matrix times a vector, at the cost of its non-zero entries."""
    rows = sparse.csr_array(matrix)
    if not isinstance(x, Expr):
        return rows @ x
    operands = np.column_stack([x.tape.lift(rows.data).nodes, x.nodes[rows.indices]]).ravel()
    return x.tape.record(DOT, rows.shape[0], operands, None, rows.indptr)


def total(terms: Expr) -> Expr:
    """The sum of all of `terms`, with like terms collected. This is what finds sufficient statistics."""
    tape = terms.tape
    weight = np.bincount(terms.nodes.ravel(), minlength=tape.size).astype(float)
    for run in reversed(tape.runs):
        here = weight[run.nodes]
        if run.op in (ADD, SUB):
            np.add.at(weight, run.a, here)
            np.add.at(weight, run.b, here if run.op == ADD else -here)
            here[:] = 0
        elif run.op == MUL:
            for constant, other in ((run.a, run.b), (run.b, run.a)):
                scaled = np.isfinite(tape.known[constant])
                np.add.at(weight, other[scaled], here[scaled] * tape.known[constant[scaled]])
                here[scaled] = 0
    nodes = np.flatnonzero(weight)
    constant = ~np.isnan(tape.known[nodes])
    offset = weight[nodes[constant]] @ tape.known[nodes[constant]]
    return linear(weight[None, nodes[~constant]], Expr(tape, nodes[~constant]))[0] + offset
