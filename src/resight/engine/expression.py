"""The array functions that model code computes with.

Each takes an `Expr` or a NumPy array. One piece of model code thus serves the gradient, on a tape,
and also prediction and simulation, on numbers.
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
    LOG_RISING,
    MAX,
    PRODUCT,
    SCALING,
)
from resight.engine.numbering import bounds_of, ranges
from resight.engine.tape import Expr, Numbers, Operand, elementwise

type Array = Expr | np.ndarray


def exp[A: Operand](x: A) -> A:
    """Return e to the power x. On a tape, exp(ln p) is p itself."""
    return elementwise(EXP, x)


def log[A: Operand](x: A) -> A:
    """Return the natural logarithm, which is −∞ at 0, without a warning."""
    return elementwise(LOG, x)


def expit[A: Operand](x: A) -> A:
    """Return the inverse of the logit, 1 / (1 + exp(−x))."""
    return elementwise(EXPIT, x)


def scaling[A: Operand](x: A) -> A:
    """Return 1 / x, but finite at 0 and with no gradient.

    Use it only for a factor that cancels from the result, whatever its value.
    """
    return elementwise(SCALING, x)


def at_least[A: Array](x: A, floor: A | float) -> A:
    """Return the greater of `x` and `floor`, element by element."""
    return elementwise(MAX, x, floor)


def one_minus_exp(x: Array) -> Array:
    """Return 1 − eˣ for x ≤ 0, with eight digits or more however near 0 it is.

    The subtraction alone loses every digit there, so it is held between −x − x²/2 and −x.
    """
    above_lower_bound = at_least(1 - exp(x), -x * (1 + x / 2))
    return -at_least(-above_lower_bound, x)


def log_gamma[A: Operand](x: A) -> A:
    """Return ln Γ(x), or NaN unless x is positive."""
    return elementwise(LOG_GAMMA, x)


def log_rising[A: Array](x: A, n: Numbers) -> A:
    """Return the log of the rising factorial, ln Γ(x + n) − ln Γ(x), for data `n`."""
    return elementwise(LOG_RISING, x, np.asarray(n, float))


def xlog(n: Numbers, p: Operand) -> Array:
    """Return n ln p, which is 0 where n is 0."""
    if isinstance(p, Expr):
        return log(p) * n
    return special.xlogy(n, p)


def _rearrange(move: Callable[[list[np.ndarray]], np.ndarray], values: Sequence[Operand]) -> Array:
    """Apply a NumPy function that only moves elements about.

    If any of the values is on a tape, it is their nodes that are moved, and nothing is recorded.
    """
    tapes = [value.tape for value in values if isinstance(value, Expr)]
    if not tapes:
        return move(cast(list[np.ndarray], list(values)))
    tape = tapes[0]
    nodes = [tape.lift(value).nodes for value in values]
    return Expr(tape, move(nodes))


def where(condition: np.ndarray, a: Operand, b: Operand) -> Array:
    """Return `a` where the condition holds, and `b` elsewhere. The condition is data."""
    return _rearrange(lambda arrays: np.where(condition, *arrays), [a, b])


@overload
def concatenate(parts: Sequence[Expr], axis: int = -1) -> Expr: ...
@overload
def concatenate(parts: Sequence[np.ndarray], axis: int = -1) -> np.ndarray: ...
@overload
def concatenate(parts: Sequence[Array], axis: int = -1) -> Array: ...
def concatenate(parts: Sequence[Array], axis: int = -1) -> Array:
    """Join the parts along an axis, by default the last."""
    return _rearrange(lambda arrays: np.concatenate(arrays, axis), parts)


def stack(parts: Sequence[Operand], axis: int = -1) -> Array:
    """Broadcast the parts to one shape, and stack them on a new axis, by default the last."""
    return _rearrange(lambda arrays: np.stack(np.broadcast_arrays(*arrays), axis), parts)


def scatter[A: Array](mask: np.ndarray, values: A, rest: A | float = 0.0) -> A:
    """Put `values` in turn where `mask` holds, and `rest` elsewhere.

    `values` has the shape (..., true elements of mask), and the result (..., *mask.shape).
    """
    if mask.any():
        position = np.maximum(np.cumsum(mask) - 1, 0)
        scattered = values[..., position.reshape(mask.shape)]
    else:
        # An empty sum gives zeros, which keep the leading axes and the tape of `values`.
        zeros = values[..., :0].sum(-1)
        scattered = zeros.reshape(values.shape[:-1] + (1,) * mask.ndim)
    return cast(A, where(mask, scattered, rest))


def rows_where(mask: np.ndarray, rows: Array, rest: Operand) -> Array:
    """Put `rows` in turn where `mask` holds, and `rest` elsewhere.

    `rows` has the shape (true elements of mask, columns), and the result (len(mask), columns).
    """
    spare_row = np.zeros((1, rows.shape[1]))  # so that there is a row even if none is given
    padded = concatenate([rows, spare_row], axis=0)
    position = np.cumsum(mask) - 1
    return where(mask[:, None], padded[position], rest)


def linear[A: Array](matrix: np.ndarray | sparse.sparray, x: A) -> A:
    """Return a constant matrix (rows, columns) times a vector (columns,).

    Only the non-zero entries of the matrix cost anything.
    """
    compressed = sparse.csr_array(matrix)
    if not isinstance(x, Expr):
        return compressed @ x
    weights = x.tape.lift(compressed.data)
    row_lengths = np.diff(compressed.indptr)
    return cast(A, sums_of_products(weights, x[compressed.indices], row_lengths))


def sums_of_products(a: Expr, b: Expr, lengths: np.ndarray) -> Expr:
    """Return the sums of `a * b` over consecutive stretches that have these `lengths`."""
    stops = np.cumsum(lengths)
    starts = stops - lengths
    # The sums are recorded from shortest to longest, so the processor foresees each loop's end.
    order = np.argsort(lengths, kind="stable")
    _, pairs = ranges(starts[order], stops[order])
    operands = np.column_stack([a.nodes[pairs], b.nodes[pairs]]).ravel()
    sums = a.tape.record_table(DOT, len(lengths), operands, table=bounds_of(lengths[order]))
    return sums[np.argsort(order)]


def matrix_product(left: Expr, right: Expr) -> Expr:
    """Return the dense product of the matrices (rows, inner) and (inner, columns).

    Their zeros are not skipped, and give no exact zeros in the result.
    """
    rows, inner = left.shape
    columns = right.shape[1]
    operands = np.append(left.nodes, right.nodes)
    shape = np.array([rows, inner, columns])
    product = left.tape.record_table(PRODUCT, rows * columns, operands, table=shape)
    return product.reshape(rows, columns)


def cubics[A: Array](x: A, coefficients: np.ndarray) -> A:
    """Return a piecewise cubic of each element of `x` (..., elements).

    `coefficients` has the shape (elements, pieces, 4). Piece k runs from k to k + 1, and is in
    rising powers of x − k. The first and the last piece go on for ever.
    """
    element_count, piece_count, _ = coefficients.shape
    if isinstance(x, Expr):
        table = np.append(piece_count, coefficients)
        return cast(A, x.tape.record_table(CUBICS, element_count, x.nodes, table))
    piece = np.clip(x, 0, piece_count - 1).astype(int)
    of_piece = coefficients[np.arange(element_count), piece]
    by_power = np.moveaxis(of_piece, -1, 0)
    return np.polynomial.polynomial.polyval(x - piece, by_power, tensor=False)
