"""A formula's terms to columns: one for each cell that occurs and that earlier columns do not
already give.
"""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.engine.numbering import distinct
from resight.errors import InputError, warn
from resight.formula.language.evaluate import Spline, evaluate, is_spline, numeric, spline
from resight.formula.language.syntax import Formula, Term, spell, variables_of
from resight.study.cells import text

ALIASED, ABSENT = -1, -2  # a cell whose coefficient is held at zero, and one that never occurs
MOST_COLUMNS = 20_000
_MOST_QR_WORK = 1e10  # rows × columns²

type Key = tuple[str, ...]


class Entries(NamedTuple):
    """A term's values in some cells.

    Its parts are the columns of its spline; without a spline it has one.
    """

    keys: list[Key]  # those that the cells touch, in the order of the levels
    which_key: np.ndarray  # (cells, parts)
    values: np.ndarray  # (cells, parts)


class Encoding(NamedTuple):
    """A block's rows in short.

    A term's share of the predictor is `(coefficients[column] * weight).sum(-1)`.
    """

    column: np.ndarray  # (cells, parts)
    weight: np.ndarray  # (cells, parts)


@dataclass(frozen=True)
class Block:
    """The columns of one term.

    A key is a level of each factor, the spline column if any, then the group's levels.
    """

    term: Term
    group: Term = ()  # of a random effect
    basis: Spline | None = None
    penalised: bool = False  # a random effect, or the knots of a spline
    # the column of each key that occurs, or ALIASED
    columns: dict[Key, int] = field(default_factory=dict)

    @property
    def keys(self) -> list[Key]:
        """The keys that have a column, and so a coefficient."""
        return [key for key, column in self.columns.items() if column >= 0]

    @property
    def variables(self) -> list[str]:
        """Those that its term and its group read."""
        return variables_of(self.term, self.group)

    def regrouped(self, kept: Sequence[bool]) -> "Block":
        """A random effect's columns, by only the `kept` pieces of its group."""
        occurring = [self.shortened(key, kept) for key in self.columns]
        estimated = list(dict.fromkeys(self.shortened(key, kept) for key in self.keys))
        return Block(
            self.term,
            tuple(compress(self.group, kept)),
            columns=_numbered(estimated, among=occurring),
        )

    def without_group(self, key: Key) -> Key:
        """The part of a key that belongs to the term."""
        return key[: len(key) - len(self.group)]

    def shortened(self, key: Key, kept: Sequence[bool]) -> Key:
        """A key with the levels of only the `kept` pieces of the group."""
        own = self.without_group(key)
        return (*own, *compress(key[len(own) :], kept))

    def entries(self, cells: pd.DataFrame) -> Entries:
        """The term's keys and values in these cells, whether or not they have columns.

        Missing data give NaN.
        """
        factors: list[pd.Categorical] = []
        product = np.ones(len(cells))  # of the covariates and conditions
        parts: dict[Key, np.ndarray] = {(): np.ones(len(cells))}
        for piece in self.term:
            if is_spline(piece.node) and self.basis:
                basis = self.basis.columns(_spline_input(piece.node, cells), self.penalised)
                parts = {(name,): values for name, values in basis.items()}
            elif isinstance(column := evaluate(piece.node, cells), pd.Categorical):
                factors.append(column)
            else:
                product = _times(product, column)
        own = len(factors)
        factors += [pd.Categorical(evaluate(piece.node, cells)) for piece in self.group]
        for factor in factors:
            product = np.where((factor.codes < 0) & (product != 0), np.nan, product)

        combinations, which = _combinations(factors, len(cells))
        keys = [(*levels[:own], *part, *levels[own:]) for levels in combinations for part in parts]
        values = np.where(
            product[:, None] == 0, 0, product[:, None] * np.column_stack(list(parts.values()))
        )
        return Entries(keys, which[:, None] * len(parts) + np.arange(len(parts)), values)

    def encode(self, cells: pd.DataFrame) -> Encoding:
        """Columns and weights to multiply and add up.

        The weight is NaN for a cell that never occurs.
        """
        keys, which_key, values = self.entries(cells)
        column = np.array([self.columns.get(key, ABSENT) for key in keys], int)[which_key]
        weight = np.select(
            [column == ALIASED, (column == ABSENT) & (values != 0)], [0, np.nan], values
        )
        return Encoding(np.maximum(column, 0), weight)

    def matrix(self, cells: pd.DataFrame) -> sparse.csc_array:
        """Its part of the design matrix, of shape (cells, keys)."""
        column, weight = self.encode(cells)
        row, part = np.nonzero(weight)
        return sparse.csc_array(
            (weight[row, part], (row, column[row, part])), (len(cells), len(self.keys))
        )


class MissingValue(InputError):
    """A term has no finite value in this row of the cells."""

    def __init__(self, term: Term, row: int) -> None:
        super().__init__(spell(term))
        self.term, self.row = term, row


def _numbered(estimated: Sequence[Key], among: Sequence[Key]) -> dict[Key, int]:
    """A column for each estimated key. The others are held at zero."""
    return dict.fromkeys(among, ALIASED) | {key: column for column, key in enumerate(estimated)}


def _times(product: np.ndarray, column: np.ndarray) -> np.ndarray:
    """A product in which zero wins over NaN, since a term that is switched off needs no data."""
    off = (product == 0) | (column == 0)
    return np.where(off, 0, product * np.where(column == 0, 1, column))


def _combinations(factors: Sequence[pd.Categorical], count: int) -> tuple[list[Key], np.ndarray]:
    """The combinations of levels that occur, in order, and which of them each of the `count` cells
    has.
    """
    codes = np.column_stack([np.zeros(count, int), *(factor.codes for factor in factors)])
    number, first = distinct(*codes.T)
    order = np.lexsort(codes[first].T[::-1])
    names = []
    for factor in factors:
        # a missing level has the code −1, and so no name
        levels = np.array([*map(text, factor.categories), ""])
        names.append(levels[factor.codes[first[order]]].tolist())
    combinations: list[Key] = list(zip(*names, strict=True)) if factors else [()] * len(first)
    return combinations, np.argsort(order)[number]


def _spline_input(call: ast.Call, cells: pd.DataFrame) -> np.ndarray:
    if not call.args:
        raise InputError("A spline needs a variable, as in spline(age, knots=[8, 12]).")
    return numeric(call.args[0], cells)


def _occurring(block: Block, cells: pd.DataFrame) -> Block:
    """The block with a column for each key that is not zero in every cell."""
    keys, which_key, values = block.entries(cells)
    missing = ~np.isfinite(values).all(1)
    if missing.any():
        raise MissingValue(block.term + block.group, int(missing.argmax()))
    used = np.unique(which_key[values != 0])
    if len(used) > MOST_COLUMNS:
        raise InputError(
            f"{spell(block.term + block.group)} has {len(used):,} cells, and the limit is "
            f"{MOST_COLUMNS:,}."
        )
    return replace(block, columns={keys[k]: column for column, k in enumerate(used)})


def _qr_is_affordable(matrix: sparse.sparray) -> bool:
    rows, columns = matrix.shape
    return rows * columns**2 <= _MOST_QR_WORK


def triangle(matrix: np.ndarray | sparse.sparray) -> np.ndarray:
    """R (columns, columns) of the QR decomposition.

    Unlike the cross-product, it keeps a year and its square apart.
    """
    rows, size = sparse.csr_array(matrix), matrix.shape[1]
    if not _qr_is_affordable(rows):
        return linalg.cholesky((rows.T @ rows).toarray())
    # A batch of rows at a time, so that the whole matrix is never dense.
    root, batch = np.zeros((size, size)), max(10_000, 4 * size)
    for start in range(0, rows.shape[0], batch):
        root = np.linalg.qr(np.vstack([root, rows[start : start + batch].toarray()]), mode="r")
    return root * np.where(root.diagonal() < 0, -1, 1)[:, None]


def _unexplained(matrix: sparse.sparray, old: int, precise: bool) -> tuple[np.ndarray, np.ndarray]:
    """The cross-product of what the first `old` columns leave of the rest, and the least diagonal
    that is not noise.
    """
    has_covariates = (matrix.data != 1).any()
    if precise and has_covariates and _qr_is_affordable(matrix):
        left = triangle(matrix / sparse.linalg.norm(matrix, axis=0))[old:, old:]
        return left.T @ left, np.maximum(1e-10 * (left**2).sum(0), 1e-19)
    gram = (matrix.T @ matrix).toarray()
    gram /= np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    left = gram[old:, old:]
    if old:
        left -= gram[old:, :old] @ linalg.lstsq(gram[:old, :old], gram[:old, old:], cond=1e-13)[0]
    return left, np.full(len(left), 1e-10)


def _order_of_trial(block: Block) -> list[int]:
    """First levels are tried last, so that they are the reference.

    A spline's columns are tried as they come.
    """
    keys = block.keys
    if block.basis:
        return list(range(len(keys)))
    first_levels = [
        sum(level == first for level, first in zip(key, keys[0], strict=True)) for key in keys
    ]
    return sorted(range(len(keys)), key=lambda k: first_levels[k])


def _independent(
    block: Block, earlier: list[Block], cells: pd.DataFrame, precise: bool = False
) -> Block:
    """Hold at zero the columns that others already give."""
    keys = block.keys
    if not keys or not (earlier or block.basis):
        return block
    order = _order_of_trial(block)
    matrix = sparse.hstack(
        [*(other.matrix(cells) for other in earlier), block.matrix(cells)[:, order]]
    )
    left, noise = _unexplained(matrix, matrix.shape[1] - len(keys), precise)
    kept = []
    for j, k in enumerate(order):
        if left[j, j] > noise[j]:
            kept.append(k)
            # One step of elimination takes from the later columns what this one explains.
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :] / left[j, j])
    return replace(block, columns=_numbered([keys[k] for k in sorted(kept)], among=keys))


def _basis(term: Term, cells: pd.DataFrame) -> Spline | None:
    calls = [piece.node for piece in term if is_spline(piece.node)]
    if not calls:
        return None
    if len(calls) > 1:
        raise InputError(f"{spell(term)} has two splines. A term may have one.")
    x = _spline_input(calls[0], cells)
    if not np.isfinite(x).any():
        raise MissingValue(term, 0)
    return spline(calls[0], x[np.isfinite(x)])


def _fixed(terms: list[Term], cells: pd.DataFrame, rate: str, precise: bool) -> list[Block]:
    """A block for each term, and after that of a spline another for its knots."""
    blocks: list[Block] = []
    for term in terms:
        basis = _basis(term, cells)
        whole = _occurring(Block(term, basis=basis), cells)
        own = _independent(
            whole, [block for block in blocks if not block.penalised], cells, precise
        )
        blocks.append(own)
        is_factor_of_one_level = len(whole.keys) == 1 and whole.keys != [()]
        if whole.keys and not own.keys and not is_factor_of_one_level:
            message = (
                f"In {rate}, the term {spell(term)} repeats what earlier terms give, so it has no "
                "coefficient."
            )
            warn(message)
        if basis:
            knots = _occurring(Block(term, basis=basis, penalised=True), cells)
            blocks.append(_independent(knots, [whole], cells))
    return blocks


def _by_group(inner: Block, group: Term, cells: pd.DataFrame) -> Block:
    """A random effect: the columns of `inner`, again for each level of the group."""
    crossed = _occurring(Block(inner.term, group), cells)
    kept = [key for key in crossed.keys if inner.columns[crossed.without_group(key)] >= 0]
    return replace(crossed, penalised=True, columns=_numbered(kept, among=crossed.keys))


def build(formula: Formula, cells: pd.DataFrame, rate: str, precise: bool) -> list[Block]:
    """The blocks of a formula over the cells that can occur, without any effect of the individual
    animal.
    """
    blocks = _fixed(formula.fixed, cells, rate, precise)
    for effect in formula.random:
        if effect.of_animal:
            continue
        if any(is_spline(piece.node) for term in effect.terms for piece in term):
            raise InputError("A spline cannot be inside a random effect.")
        blocks += [
            _by_group(inner, effect.group, cells)
            for inner in _fixed(effect.terms, cells, rate, precise)
        ]
    return blocks
