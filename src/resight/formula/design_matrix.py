"""Choosing the columns of a formula's design matrix.

A term gets a column for each combination of levels that occurs in the study, unless earlier columns
already give it. So the matrix has full rank, and no parameter belongs to a cell that cannot occur.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.errors import InputError, warn
from resight.formula.blocks import Block, number_columns
from resight.formula.language.splines import SplineBasis, is_spline, spline_argument
from resight.formula.language.syntax import RandomTerm, Term, spell

_MAX_COLUMNS = 20_000
_MAX_QR_WORK = 1e10  # rows × columns²
_MIN_BATCH_ROWS = 10_000
_NOISE = 1e-10  # the share of a column's sum of squares that may be rounding error


class MissingValue(InputError):
    """An error that says that a term has no finite value in one row of the cells."""

    def __init__(self, term: Term, row: int) -> None:
        super().__init__(spell(term))
        self.term = term
        self.row = row


def fixed_blocks(terms: list[Term], cells: pd.DataFrame, rate_name: str) -> list[Block]:
    """Return a block for each term, and after that of a spline another for its knots."""
    blocks: list[Block] = []
    for term in terms:
        basis = _spline_basis(term, cells)
        whole = _with_occurring_columns(Block(term, basis=basis), cells)
        earlier = [block for block in blocks if not block.is_penalised]
        independent = _drop_aliased_columns(whole, earlier, cells, may_use_qr=True)
        blocks.append(independent)

        is_factor_of_one_level = len(whole.keys) == 1 and whole.keys != [()]
        if whole.keys and not independent.keys and not is_factor_of_one_level:
            warn(
                f"In {rate_name}, the term {spell(term)} repeats what earlier terms give, so it "
                "has no coefficient."
            )
        if basis:
            knots = _with_occurring_columns(Block(term, basis=basis, is_penalised=True), cells)
            blocks.append(_drop_aliased_columns(knots, [whole], cells, may_use_qr=False))
    return blocks


def random_blocks(random_term: RandomTerm, cells: pd.DataFrame, rate_name: str) -> list[Block]:
    """Return a block for each term of a random effect, with its columns again for each group."""
    for term in random_term.terms:
        if any(is_spline(piece.node) for piece in term):
            raise InputError("A spline cannot be inside a random effect.")

    blocks = []
    for inner in fixed_blocks(random_term.terms, cells, rate_name):
        crossed = _with_occurring_columns(Block(inner.term, random_term.group), cells)
        inner_keys = set(inner.keys)
        estimated = [key for key in crossed.keys if crossed.without_group(key) in inner_keys]
        columns = number_columns(estimated, crossed.keys)
        blocks.append(replace(crossed, is_penalised=True, columns=columns))
    return blocks


def qr_triangle(matrix: np.ndarray | sparse.sparray) -> np.ndarray:
    """Return R of a matrix's QR decomposition, of shape (columns, columns).

    Unlike the Cholesky root of the cross-product, it has the precision to keep a year and its
    square apart. A matrix that is too large for it gets that root all the same.
    """
    rows = sparse.csr_array(matrix)
    if not _qr_is_affordable(rows):
        cross_product = (rows.T @ rows).toarray()
        return linalg.cholesky(cross_product)

    # The rows are taken a batch at a time, so that the whole matrix is never dense.
    row_count, column_count = rows.shape
    batch_size = max(_MIN_BATCH_ROWS, 4 * column_count)
    triangle = np.zeros((column_count, column_count))
    for start in range(0, row_count, batch_size):
        batch = rows[start : start + batch_size].toarray()
        triangle = np.linalg.qr(np.vstack([triangle, batch]), mode="r")
    signs = np.where(triangle.diagonal() < 0, -1, 1)
    return triangle * signs[:, None]


def _qr_is_affordable(matrix: sparse.sparray) -> bool:
    row_count, column_count = matrix.shape
    return row_count * column_count**2 <= _MAX_QR_WORK


def _spline_basis(term: Term, cells: pd.DataFrame) -> SplineBasis | None:
    """Return the basis of a term's spline over these cells, or None if it has no spline."""
    calls = [piece.node for piece in term if is_spline(piece.node)]
    if not calls:
        return None
    if len(calls) > 1:
        raise InputError(f"{spell(term)} has two splines. A term may have one.")
    x = spline_argument(calls[0], cells)
    is_finite = np.isfinite(x)
    if not is_finite.any():
        raise MissingValue(term, row=0)
    return SplineBasis.from_call(calls[0], x[is_finite])


def _with_occurring_columns(block: Block, cells: pd.DataFrame) -> Block:
    """Return the block with a column for each key that is not zero in every cell."""
    keys, key_index, values = block.term_values(cells)
    whole_term = block.term + block.group
    is_missing = ~np.isfinite(values).all(1)
    if is_missing.any():
        raise MissingValue(whole_term, row=int(is_missing.argmax()))
    occurring = np.unique(key_index[values != 0])
    if len(occurring) > _MAX_COLUMNS:
        raise InputError(
            f"{spell(whole_term)} has {len(occurring):,} cells, and the limit is {_MAX_COLUMNS:,}."
        )
    columns = {keys[index]: column for column, index in enumerate(occurring)}
    return replace(block, columns=columns)


def _drop_aliased_columns(
    block: Block, earlier: list[Block], cells: pd.DataFrame, may_use_qr: bool
) -> Block:
    """Return the block with those of its columns held at zero that other columns already give."""
    keys = block.keys
    if not keys or not (earlier or block.basis):
        return block
    order = _order_of_preference(block)
    earlier_matrices = [other.matrix(cells) for other in earlier]
    matrix = sparse.hstack([*earlier_matrices, block.matrix(cells)[:, order]])
    earlier_count = matrix.shape[1] - len(keys)
    residual, noise = _residual_cross_product(matrix, earlier_count, may_use_qr)

    kept = []
    for step, column in enumerate(order):
        pivot = residual[step, step]
        if pivot > noise[step]:
            kept.append(column)
            # One step of Gaussian elimination takes from the later columns what this one explains.
            later = slice(step + 1, None)
            residual[later, later] -= np.outer(residual[later, step], residual[step, later] / pivot)
    estimated = [keys[column] for column in sorted(kept)]
    return replace(block, columns=number_columns(estimated, keys))


def _order_of_preference(block: Block) -> list[int]:
    """Return the order in which to keep columns.

    First levels come last, and so are the reference.
    """
    keys = block.keys
    columns = list(range(len(keys)))
    if block.basis:
        return columns

    def count_first_levels(column: int) -> int:
        pairs = zip(keys[column], keys[0], strict=True)
        return sum(level == first_level for level, first_level in pairs)

    return sorted(columns, key=count_first_levels)


def _residual_cross_product(
    matrix: sparse.sparray, earlier_count: int, may_use_qr: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Regress a matrix's later columns on its first `earlier_count`, all scaled to length 1.

    Return the cross-product of the residuals, and the least diagonal that is not rounding error.
    """
    earlier = slice(None, earlier_count)
    later = slice(earlier_count, None)
    has_covariates = (matrix.data != 1).any()
    if may_use_qr and has_covariates and _qr_is_affordable(matrix):
        lengths = sparse.linalg.norm(matrix, axis=0)
        triangle = qr_triangle(matrix / lengths)[later, later]
        sums_of_squares = (triangle**2).sum(0)
        return triangle.T @ triangle, np.maximum(_NOISE * sums_of_squares, 1e-19)

    cross_product = (matrix.T @ matrix).toarray()
    sums_of_squares = cross_product.diagonal()
    cross_product /= np.sqrt(np.outer(sums_of_squares, sums_of_squares))
    residual = cross_product[later, later]
    if earlier_count:
        slopes, *_ = linalg.lstsq(
            cross_product[earlier, earlier], cross_product[earlier, later], cond=1e-13
        )
        residual -= cross_product[later, earlier] @ slopes
    return residual, np.full(len(residual), _NOISE)
