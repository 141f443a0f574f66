"""The columns of a design matrix that belong to one term of a formula.

A *key* names a column: by a level of each of the term's factors, then by the column of any spline,
and then by the levels of any random effect's group. In each cell a term touches only one key, or
one for each column of its spline, so a block never needs to be held as a dense matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from resight.engine.numbering import distinct
from resight.formula.language.evaluate import evaluate
from resight.formula.language.splines import SplineBasis, is_spline, spline_argument
from resight.formula.language.syntax import Term, variables_of
from resight.study.cells import text

ALIASED = -1  # in the place of a column: the coefficient is held at zero, as a reference level's is
_NEVER_OCCURS = -2

type Key = tuple[str, ...]


class TermValues(NamedTuple):
    """A term's values in some cells. The *width* is the number of its spline's columns, or 1."""

    keys: list[Key]  # those that the cells touch, in the order of the levels
    key_index: np.ndarray  # (cells, width)
    values: np.ndarray  # (cells, width)


class SparseRows(NamedTuple):
    """A block's rows. Its part of a predictor is `(coefficients[column] * weight).sum(-1)`."""

    column: np.ndarray  # (cells, width)
    weight: np.ndarray  # (cells, width)


@dataclass(frozen=True)
class Block:
    """The columns of one term.

    Attributes
    ----------
    group
        The grouping, if the block is a random effect's.
    basis
        The basis, if the term has a spline.
    is_penalised
        Whether the columns are those of a random effect, or the knots of a spline.
    columns
        The column of each key that occurs in the study, or `ALIASED`.
    """

    term: Term
    group: Term = ()
    basis: SplineBasis | None = None
    is_penalised: bool = False
    columns: dict[Key, int] = field(default_factory=dict)

    @property
    def keys(self) -> list[Key]:
        """The keys that have a column, and so a coefficient."""
        return [key for key, column in self.columns.items() if column != ALIASED]

    @property
    def labels(self) -> list[str]:
        """The label of each coefficient."""
        return [label_of(key) for key in self.keys]

    @property
    def variables(self) -> list[str]:
        """The variables that the block's term and its group read."""
        return variables_of(self.term, self.group)

    def without_group(self, key: Key) -> Key:
        """Return the part of a key that belongs to the term, and not to the group."""
        return key[: len(key) - len(self.group)]

    def shorten_key(self, key: Key, is_kept: Sequence[bool]) -> Key:
        """Return a key with the levels of only some pieces of the group."""
        term_levels = self.without_group(key)
        group_levels = key[len(term_levels) :]
        return (*term_levels, *compress(group_levels, is_kept))

    def regroup(self, is_kept: Sequence[bool]) -> "Block":
        """Return a random effect's columns, grouped by only some pieces of its group."""
        occurring = [self.shorten_key(key, is_kept) for key in self.columns]
        estimated = [self.shorten_key(key, is_kept) for key in self.keys]
        columns = number_columns(list(dict.fromkeys(estimated)), occurring)
        group = tuple(compress(self.group, is_kept))
        return Block(self.term, group, columns=columns)

    def term_values(self, cells: pd.DataFrame) -> TermValues:
        """Return the term's keys and values in some cells, whether or not they have columns.

        Missing data give NaN, unless another piece of the term is 0 there.
        """
        factors: list[pd.Categorical] = []
        product = np.ones(len(cells))  # of the covariates and conditions
        spline_columns: dict[Key, np.ndarray] = {(): np.ones(len(cells))}
        for piece in self.term:
            if is_spline(piece.node) and self.basis:
                x = spline_argument(piece.node, cells)
                by_label = self.basis.columns(x, self.is_penalised)
                spline_columns = {(label,): values for label, values in by_label.items()}
                continue
            column = evaluate(piece.node, cells)
            if isinstance(column, pd.Categorical):
                factors.append(column)
            else:
                product = _multiply_with_zero_winning(product, column)

        term_factor_count = len(factors)
        for piece in self.group:
            factors.append(pd.Categorical(evaluate(piece.node, cells)))
        for factor in factors:
            lacks_a_level = (factor.codes < 0) & (product != 0)
            product = np.where(lacks_a_level, np.nan, product)

        combinations, combination_index = _level_combinations(factors, len(cells))
        keys = []
        for levels in combinations:
            term_levels = levels[:term_factor_count]
            group_levels = levels[term_factor_count:]
            for spline_label in spline_columns:
                keys.append(term_levels + spline_label + group_levels)

        width = len(spline_columns)
        key_index = combination_index[:, None] * width + np.arange(width)
        multiplier = product[:, None]
        basis_values = np.column_stack(list(spline_columns.values()))
        values = np.where(multiplier == 0, 0, multiplier * basis_values)
        return TermValues(keys, key_index, values)

    def sparse_rows(self, cells: pd.DataFrame) -> SparseRows:
        """Return the block's rows for some cells. The weight is NaN for a key that never occurs."""
        keys, key_index, values = self.term_values(cells)
        column_of_key = [self.columns.get(key, _NEVER_OCCURS) for key in keys]
        column = np.array(column_of_key, int)[key_index]
        has_no_estimate = (column == _NEVER_OCCURS) & (values != 0)
        weight = np.select([column == ALIASED, has_no_estimate], [0, np.nan], values)
        return SparseRows(np.maximum(column, 0), weight)

    def matrix(self, cells: pd.DataFrame) -> sparse.csc_array:
        """Return the block's part of the design matrix, of shape (cells, keys)."""
        column, weight = self.sparse_rows(cells)
        is_nonzero = weight != 0
        row, _ = np.nonzero(is_nonzero)
        shape = (len(cells), len(self.keys))
        return sparse.csc_array((weight[is_nonzero], (row, column[is_nonzero])), shape)


def label_of(key: Key) -> str:
    """Return what users call the coefficient of a key. The only one of its term is "all"."""
    return ", ".join(key) or "all"


def number_columns(estimated: Sequence[Key], occurring: Sequence[Key]) -> dict[Key, int]:
    """Return a column for each estimated key, and `ALIASED` for the others that occur."""
    columns = dict.fromkeys(occurring, ALIASED)
    for column, key in enumerate(estimated):
        columns[key] = column
    return columns


def _multiply_with_zero_winning(product: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Multiply so that 0 × NaN is 0, since a term that is switched off needs no data."""
    is_off = (product == 0) | (column == 0)
    nonzero_column = np.where(column == 0, 1, column)
    return np.where(is_off, 0, product * nonzero_column)


def _level_combinations(
    factors: Sequence[pd.Categorical], cell_count: int
) -> tuple[list[Key], np.ndarray]:
    """Return the sorted combinations of levels that occur, and which of them each cell has."""
    if not factors:
        combinations: list[Key] = [()] if cell_count else []
        return combinations, np.zeros(cell_count, int)

    codes = [factor.codes for factor in factors]
    number, example_cell = distinct(*codes)
    order = np.lexsort([of_factor[example_cell] for of_factor in reversed(codes)])
    sorted_examples = example_cell[order]
    names_by_factor = []
    for factor in factors:
        level_names = np.array([*map(text, factor.categories), ""])  # a missing level's code is −1
        names = level_names[factor.codes[sorted_examples]]
        names_by_factor.append(names.tolist())
    combinations = list(zip(*names_by_factor, strict=True))
    return combinations, np.argsort(order)[number]
