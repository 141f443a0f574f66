"""The array functions that model code computes with.

They take an `Expr` or a NumPy array. One piece of model code thus serves the gradient (on a tape)
and prediction and simulation (on numbers).
"""

from collections.abc import Callable, Sequence
from typing import cast, overload

import numpy as np
from scipy import sparse, special

from resight.engine.kernel.encoding import (
    CUBICS,
    DOT,
    EXP,
    EXPIT,
    LOG,
    LOG_GAMMA,
    MAX,
    PRODUCT,
    RISING,
    SCALING,
)
from resight.engine.numbering import ranges
from resight.engine.tape import Expr, Numbers, Operand, elementwise

type Array = Expr | np.ndarray


def _arrange(how: Callable[[list[np.ndarray]], np.ndarray], values: Sequence[Operand]) -> Array:
    """Move values about with a NumPy function.

    If any is on a tape, it is their nodes that are moved.
    """
    tape = next((value.tape for value in values if isinstance(value, Expr)), None)
    if tape is None:
        return how(cast(list[np.ndarray], list(values)))
    return Expr(tape, how([tape.lift(value).nodes for value in values]))


def exp[A: Operand](x: A) -> A:
    """e to the power x. On a tape, exp(ln p) is p itself."""
    return elementwise(EXP, x)


def log[A: Operand](x: A) -> A:
    """The natural logarithm, which is −∞ at 0, without a warning."""
    return elementwise(LOG, x)


def expit[A: Operand](x: A) -> A:
    """The inverse of the logit, 1 / (1 + exp(−x))."""
    return elementwise(EXPIT, x)


def scaling[A: Operand](x: A) -> A:
    """1 / x, but finite at 0 and with no gradient: for a factor that cancels from the result,
    whatever it is.
    """
    return elementwise(SCALING, x)


def at_least[A: Array](x: A, floor: A | float) -> A:
    """The greater of the two, element by element."""
    return elementwise(MAX, x, floor)


def log_gamma[A: Operand](x: A) -> A:
    """ln Γ(x), or NaN unless x is positive."""
    return elementwise(LOG_GAMMA, x)


def log_rising[A: Array](x: A, n: Numbers) -> A:
    """ln Γ(x + n) − ln Γ(x), for data `n`."""
    return elementwise(RISING, x, np.asarray(n, float))


def xlog(n: Numbers, p: Operand) -> Array:
    """n ln p, which is 0 where n is 0."""
    return log(p) * n if isinstance(p, Expr) else special.xlogy(n, p)


def where(condition: np.ndarray, a: Operand, b: Operand) -> Array:
    """`a` where the condition holds, and `b` elsewhere.

    The condition is data, so this records nothing.
    """
    return _arrange(lambda both: np.where(condition, both[0], both[1]), [a, b])


@overload
def concatenate(parts: Sequence[Expr], axis: int = -1) -> Expr: ...
@overload
def concatenate(parts: Sequence[np.ndarray], axis: int = -1) -> np.ndarray: ...
@overload
def concatenate(parts: Sequence[Array], axis: int = -1) -> Array: ...
def concatenate(parts: Sequence[Array], axis: int = -1) -> Array:
    """The parts joined along an axis, by default the last."""
    return _arrange(lambda arrays: np.concatenate(arrays, axis), parts)


def stack(parts: Sequence[Operand], axis: int = -1) -> Array:
    """The parts, broadcast to one shape, side by side on a new axis: by default the last."""
    return _arrange(lambda arrays: np.stack(np.broadcast_arrays(*arrays), axis), parts)


def scatter[A: Array](mask: np.ndarray, values: A, rest: A | float = 0.0) -> A:
    """`values` (..., true elements of mask) in turn where `mask` holds, else `rest`.

    The shape is (..., *mask).
    """
    if mask.any():
        turn = np.maximum(np.cumsum(mask) - 1, 0).reshape(mask.shape)
        spread = values[..., turn]
    else:  # an empty sum gives zeros, which keep the leading axes and the tape of `values`
        spread = values[..., :0].sum(-1).reshape(values.shape[:-1] + (1,) * mask.ndim)
    return cast(A, where(mask, spread, rest))


def rows_where(mask: np.ndarray, rows: Array, rest: Operand) -> Array:
    """`rows` (true elements of mask, columns) in turn where `mask` holds, and else `rest`.

    It is (mask, columns).
    """
    padded = concatenate([rows, np.zeros((1, rows.shape[1]))], 0)
    return where(mask[:, None], padded[np.cumsum(mask) - 1], rest)


def linear[A: Array](matrix: np.ndarray | sparse.sparray, x: A) -> A:
    """A constant matrix (rows, columns) times a vector (columns,), at the cost of its non-zero
    entries.
    """
    rows = sparse.csr_array(matrix)
    if not isinstance(x, Expr):
        return rows @ x
    return cast(A, sums_of_products(x.tape.lift(rows.data), x[rows.indices], np.diff(rows.indptr)))


def sums_of_products(a: Expr, b: Expr, lengths: np.ndarray) -> Expr:
    """The products of two vectors, summed over one stretch after another, of these `lengths`."""
    # so the processor foresees each loop's end
    order, stops = np.argsort(lengths, kind="stable"), np.cumsum(lengths)
    _, pairs = ranges((stops - lengths)[order], stops[order])
    operands = np.column_stack([a.nodes[pairs], b.nodes[pairs]]).ravel()
    return a.tape.record_table(DOT, len(order), operands, np.append(0, np.cumsum(lengths[order])))[
        np.argsort(order)
    ]


def matrix_product(left: Expr, right: Expr) -> Expr:
    """Of (rows, inner) and (inner, columns), as dense matrices: their zeros are neither skipped nor
    kept.
    """
    (rows, inner), columns = left.shape, right.shape[1]
    operands, shape = np.append(left.nodes, right.nodes), np.array([rows, inner, columns])
    return left.tape.record_table(PRODUCT, rows * columns, operands, shape).reshape(rows, columns)


def cubics[A: Array](x: A, coefficients: np.ndarray) -> A:
    """A piecewise cubic of each element of `x` (..., elements), by `coefficients` (elements,
    pieces, 4).

    Piece k runs from k to k + 1, in rising powers of x − k. The first and the last go on for ever.
    """
    elements, pieces, _ = coefficients.shape
    if isinstance(x, Expr):
        return cast(
            A, x.tape.record_table(CUBICS, elements, x.nodes, np.append(pieces, coefficients))
        )
    piece = np.clip(x, 0, pieces - 1).astype(int)
    own = np.moveaxis(coefficients[np.arange(elements), piece], -1, 0)
    return np.polynomial.polynomial.polyval(x - piece, own, tensor=False)
