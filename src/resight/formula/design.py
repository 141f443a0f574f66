"""A formula's terms to columns: one for each cell that occurs and that earlier columns do not already give."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.data.cells import text
from resight.errors import InputError, ResightWarning
from resight.formula.evaluate import Spline, evaluate, is_spline, numeric, spline
from resight.formula.syntax import Formula, Term, spell, variables_of
from resight.hmm.pooling import distinct

ALIASED, ABSENT = -1, -2  # a cell whose coefficient is held at zero, and one that never occurs
MOST_COLUMNS = 20_000
_MOST_QR_WORK = 1e10  # rows × columns²

type Key = tuple[str, ...]


@dataclass(frozen=True)
class Block:
    """The columns of one term. A key is a level of each factor, the spline column if any, then the group's levels."""

    term: Term
    group: Term = ()
    basis: Spline | None = None
    penalised: bool = False
    columns: dict[Key, int] = field(default_factory=dict)

    @property
    def keys(self) -> list[Key]:
        return [key for key, column in self.columns.items() if column >= 0]

    @property
    def variables(self) -> list[str]:
        return variables_of(self.term, self.group)

    def regrouped(self, kept: Sequence[bool]) -> "Block":
        """A random effect's columns, by only the `kept` pieces of its group."""
        columns = {self.shortened(key, kept): ALIASED for key in self.columns}
        columns |= {key: k for k, key in enumerate(dict.fromkeys(self.shortened(key, kept) for key in self.keys))}
        return Block(self.term, tuple(compress(self.group, kept)), columns=columns)

    def shortened(self, key: Key, kept: Sequence[bool]) -> Key:
        inner = len(key) - len(self.group)
        return (*key[:inner], *compress(key[inner:], kept))

    def entries(self, cells: pd.DataFrame) -> tuple[list[Key], np.ndarray, np.ndarray]:
        """The keys that these cells touch, in the levels' order; and for each (cell, spline column) a key and value."""
        factors, value, parts = [], np.ones(len(cells)), {"": np.ones(len(cells))}
        for piece in self.term:
            if is_spline(piece.node) and self.basis:
                parts = self.basis.columns(_spline_input(piece.node, cells), self.penalised)
            elif isinstance(column := evaluate(piece.node, cells), pd.Categorical):
                factors.append(column)
            else:  # a term that is switched off needs no data
                value = np.where((value == 0) | (column == 0), 0, value * np.where(column == 0, 1, column))
        inner = len(factors)
        factors += [pd.Categorical(evaluate(piece.node, cells)) for piece in self.group]
        for column in factors:
            value = np.where((column.codes < 0) & (value != 0), np.nan, value)
        codes = np.column_stack([np.zeros(len(cells), int), *(column.codes for column in factors)])
        index, first = distinct(*codes.T)
        order = np.lexsort(codes[first].T[::-1])
        names = [
            np.array([*map(text, column.categories), ""])[column.codes[first[order]]].tolist() for column in factors
        ]
        levels = list(zip(*names, strict=True)) if factors else [()] * len(first)
        keys = [(*level[:inner], *[part] * bool(part), *level[inner:]) for level in levels for part in parts]
        values = np.where(value[:, None] == 0, 0, value[:, None] * np.column_stack(list(parts.values())))
        return keys, np.argsort(order)[index, None] * len(parts) + np.arange(len(parts)), values

    def encode(self, cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Columns and values to multiply and add up. The value is NaN for a cell that never occurs."""
        keys, index, values = self.entries(cells)
        column = np.array([self.columns.get(key, ABSENT) for key in keys], int)[index]
        values = np.where(column == ALIASED, 0, np.where((column == ABSENT) & (values != 0), np.nan, values))
        return np.maximum(column, 0), values

    def matrix(self, cells: pd.DataFrame) -> Any:
        column, values = self.encode(cells)
        rows, place = np.nonzero(values)
        return sparse.csc_array((values[rows, place], (rows, column[rows, place])), (len(cells), len(self.keys)))


class MissingValue(InputError):
    """A term has no finite value in this row of the cells."""

    def __init__(self, term: Term, row: int) -> None:
        super().__init__(spell(term))
        self.term, self.row = term, row


def _spline_input(call: Any, cells: pd.DataFrame) -> np.ndarray:
    if not call.args:
        raise InputError("A spline needs a variable, as in spline(age, knots=[8, 12]).")
    return numeric(call.args[0], cells)


def _occurring(block: Block, cells: pd.DataFrame) -> Block:
    keys, index, values = block.entries(cells)
    if not np.isfinite(values).all():
        raise MissingValue(block.term + block.group, int((~np.isfinite(values)).any(1).argmax()))
    used = np.unique(index[values != 0])
    if len(used) > MOST_COLUMNS:
        raise InputError(
            f"{spell(block.term + block.group)} has {len(used):,} cells, and the limit is {MOST_COLUMNS:,}."
        )
    return replace(block, columns={keys[k]: column for column, k in enumerate(used)})


def triangle(matrix: Any) -> np.ndarray:
    """R of the QR decomposition. Unlike the cross-product, it keeps a year and its square apart."""
    rows, size = sparse.csr_array(matrix), matrix.shape[1]
    if rows.shape[0] * size**2 > _MOST_QR_WORK:
        return linalg.cholesky((rows.T @ rows).toarray())
    found, step = np.zeros((size, size)), max(10_000, 4 * size)
    for start in range(0, rows.shape[0], step):
        found = np.linalg.qr(np.vstack([found, rows[start : start + step].toarray()]), mode="r")
    return found * np.where(found.diagonal() < 0, -1, 1)[:, None]


def _unexplained(matrix: Any, old: int, precise: bool) -> tuple[np.ndarray, np.ndarray]:
    """The cross-product of what the first `old` columns leave of the rest, and the least diagonal that is not noise."""
    if precise and (matrix.data != 1).any() and matrix.shape[0] * matrix.shape[1] ** 2 <= _MOST_QR_WORK:
        left = triangle(matrix / sparse.linalg.norm(matrix, axis=0))[old:, old:]
        return left.T @ left, np.maximum(1e-10 * (left**2).sum(0), 1e-19)
    gram = (matrix.T @ matrix).toarray()
    gram /= np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    left = gram[old:, old:]
    if old:
        left -= gram[old:, :old] @ linalg.lstsq(gram[:old, :old], gram[:old, old:], cond=1e-13)[0]
    return left, np.full(len(left), 1e-10)


def _independent(block: Block, earlier: list[Block], cells: pd.DataFrame, precise: bool = False) -> Block:
    """Hold at zero the columns that others already give. First levels are tried last, so they are the reference."""
    keys = block.keys
    if not keys or not (earlier or block.basis):
        return block
    order = sorted(range(len(keys)), key=lambda k: sum(a == b for a, b in zip(keys[k], keys[0], strict=True)))
    if block.basis:
        order = list(range(len(keys)))
    matrix = sparse.hstack([*(other.matrix(cells) for other in earlier), block.matrix(cells)[:, order]])
    left, noise = _unexplained(matrix, matrix.shape[1] - len(keys), precise)
    kept = set()
    for j, k in enumerate(order):
        if left[j, j] > noise[j]:
            kept.add(k)
            left[j + 1 :, j + 1 :] -= np.outer(left[j + 1 :, j], left[j, j + 1 :] / left[j, j])
    column = {k: position for position, k in enumerate(sorted(kept))}
    return replace(block, columns={key: column.get(k, ALIASED) for k, key in enumerate(keys)})


def _fixed(terms: list[Term], cells: pd.DataFrame, rate: str, precise: bool) -> list[Block]:
    blocks: list[Block] = []
    for term in terms:
        calls = [piece.node for piece in term if is_spline(piece.node)]
        if len(calls) > 1:
            raise InputError(f"{spell(term)} has two splines. A term may have one.")
        basis = None
        if calls:
            x = _spline_input(calls[0], cells)
            if not np.isfinite(x).any():
                raise MissingValue(term, 0)
            basis = spline(calls[0], x[np.isfinite(x)])
        whole = _occurring(Block(term, basis=basis), cells)
        blocks.append(_independent(whole, [block for block in blocks if not block.penalised], cells, precise))
        one_level = len(whole.keys) == 1 and whole.keys[0]
        if whole.keys and not blocks[-1].keys and not one_level:
            message = f"In {rate}, the term {spell(term)} repeats what earlier terms give, so it has no coefficient."
            warnings.warn(message, ResightWarning, stacklevel=2)
        if basis:
            blocks.append(_independent(_occurring(Block(term, basis=basis, penalised=True), cells), [whole], cells))
    return blocks


def build(formula: Formula, cells: pd.DataFrame, rate: str, precise: bool) -> list[Block]:
    """The blocks of a formula over the cells that can occur, without any effect of the individual animal."""
    blocks = _fixed(formula.fixed, cells, rate, precise)
    for terms, group in formula.random:
        if spell(group) == "animal":
            continue
        if any(is_spline(piece.node) for term in terms for piece in term):
            raise InputError("A spline cannot be inside a random effect.")
        for inner in _fixed(terms, cells, rate, precise):
            crossed = _occurring(Block(inner.term, group), cells)
            kept = [key for key in crossed.keys if inner.columns[key[: -len(group)]] >= 0]
            columns = dict.fromkeys(crossed.keys, ALIASED) | {key: k for k, key in enumerate(kept)}
            blocks.append(replace(crossed, penalised=True, columns=columns))
    return blocks
