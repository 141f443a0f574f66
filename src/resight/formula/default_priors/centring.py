"""The coefficients that a formula would have if its covariates were centred and of unit size.

Shifting a covariate adds lower terms to each of its own: the intercept to x, and x to x². So each
column is taken less what the terms of lower degree explain, and is measured by the size of what is
left. Neither depends on the covariate's origin or unit, and so a prior on those coefficients does
not. The model itself keeps the coefficients as the user wrote them.
"""

import ast
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.formula.blocks import Block
from resight.formula.design_matrix import qr_triangle
from resight.formula.language.evaluate import evaluate
from resight.formula.language.splines import is_spline
from resight.formula.language.syntax import Piece

# These variables of resight's own are 0 or 1 by definition, and so are not covariates.
_INDICATORS = ("brand", "chip", "two_tags", "seen_before", "caught_before")
_NEGLIGIBLE_SHIFT = 1e-10  # beside the length of its column, a smaller one is rounding error

type Definitions = Mapping[str, Piece]  # the user's own variables


class Centring(NamedTuple):
    """The centring of one fixed term.

    Attributes
    ----------
    shifts
        The centred coefficients are the term's own, plus `shifts[k] @` those of each higher term k.
    unit
        The change in each column that counts as one.
    is_continuous
        Whether the term has a covariate of more than two values.
    has_covariate
        Whether it has any covariate, and not only factors and conditions.
    """

    shifts: dict[int, np.ndarray]
    unit: np.ndarray | float
    is_continuous: bool
    has_covariate: bool


class _TermShape(NamedTuple):
    """The way in which a term depends on covariates."""

    degree: float
    cell_counts: np.ndarray  # for each column, the number of cells in which it is switched on
    step: float | None  # if each of its covariates has two values: the product of their differences

    @property
    def has_covariate(self) -> bool:
        """Whether the term has anything but factors and conditions."""
        return self.degree != 0 or self.step != 1


def centre_terms(
    blocks: list[Block], cells: pd.DataFrame, definitions: Definitions
) -> list[Centring]:
    """Return the centring of each fixed term; or an empty list, if none has a covariate."""
    shapes = [_term_shape(block, cells, definitions) for block in blocks]
    if not any(shape.has_covariate for shape in shapes):
        return []

    column_counts = [len(block.keys) for block in blocks]
    term_of_column = np.repeat(np.arange(len(blocks)), column_counts)
    degrees = np.array([shape.degree for shape in shapes])
    design = sparse.hstack([block.matrix(cells) for block in blocks], format="csc")
    shift_matrix, residual_lengths = _regress_on_lower_degrees(design, degrees[term_of_column])

    centrings = []
    for term, shape in enumerate(shapes):
        is_own = term_of_column == term
        shifts = {}
        for other_term in range(len(shapes)):
            shift = shift_matrix[np.ix_(is_own, term_of_column == other_term)]
            if shift.any():
                shifts[other_term] = shift
        if shape.step is None:
            residual_sd = residual_lengths[is_own] / np.sqrt(shape.cell_counts)
            centring = Centring(shifts, residual_sd, is_continuous=True, has_covariate=True)
        else:
            has_covariate = shape.degree > 0 or shape.step != 1
            centring = Centring(
                shifts, shape.step, is_continuous=False, has_covariate=has_covariate
            )
        centrings.append(centring)
    return centrings


def _regress_on_lower_degrees(
    design: sparse.csc_array, degree: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each column of a design matrix on those of lower degree.

    Return the matrix (columns, columns) that takes coefficients to what centring adds to them, and
    the length of what is left of each column.
    """
    order = np.argsort(degree, kind="stable")
    triangle = qr_triangle(design[:, order])
    is_same_degree = degree[order] == degree[order, None]

    # With the triangle's diagonal blocks divided out, the rest turns coefficients into centred
    # ones.
    diagonal_blocks = triangle * is_same_degree
    shifts = linalg.solve_triangular(diagonal_blocks, triangle - diagonal_blocks)
    lengths = np.linalg.norm(diagonal_blocks, axis=0)
    matters = abs(shifts) * lengths[:, None] > _NEGLIGIBLE_SHIFT * lengths
    shifts = shifts * matters

    original = np.argsort(order)
    return shifts[np.ix_(original, original)], lengths[original]


def _term_shape(block: Block, cells: pd.DataFrame, definitions: Definitions) -> _TermShape:
    """Find the degree of a term in its covariates, and where its conditions switch it on."""
    degree = 0.0
    step = 1.0
    is_on = np.ones(len(cells), bool)
    for piece in block.term:
        piece_degree = _degree(piece.node, definitions)
        if is_spline(piece.node):
            degree += piece_degree
            step = np.nan
            continue
        values = evaluate(piece.node, cells)
        if isinstance(values, pd.Categorical):
            continue
        levels = np.unique(values[np.isfinite(values)])
        is_condition = piece_degree == 0 and np.isin(levels, (0, 1)).all()
        if is_condition:
            is_on &= values != 0
            continue
        if len(levels) > 1:
            degree += piece_degree or 1
        step *= _step(piece, levels, definitions)

    keys, key_index, _ = block.term_values(cells)
    counts = np.bincount(key_index[is_on].ravel(), minlength=len(keys))
    count_of_key = dict(zip(keys, counts, strict=True))
    cell_counts = np.array([count_of_key[key] for key in block.keys])
    return _TermShape(degree, cell_counts, None if np.isnan(step) else float(step))


def _step(piece: Piece, levels: np.ndarray, definitions: Definitions) -> float:
    """Return the gap between a covariate's two values, the size of its only one, or else NaN."""
    if len(levels) == 1:
        return abs(levels[0])
    # A square or a product has two values only at a lucky origin, so it counts as continuous.
    is_linear = _degree(piece.node, definitions) <= 1
    has_one_variable = len(_underlying_variables(piece, definitions)) == 1
    if len(levels) == 2 and is_linear and has_one_variable:
        return np.ptp(levels)
    return np.nan


def _degree(node: ast.expr, definitions: Definitions) -> float:
    """Return the power to which covariates stand in an expression. A condition's is 0."""
    match node:
        case ast.Name(name) if name in definitions:
            return _degree(definitions[name].node, definitions)
        case ast.Name(name):
            return 0.0 if name in _INDICATORS else 1.0
        case ast.Call(ast.Name("I"), [inner]) | ast.UnaryOp(ast.USub(), inner):
            return _degree(inner, definitions)
        case ast.BinOp(left, ast.Pow(), ast.Constant(int() | float() as power)):
            return _degree(left, definitions) * power
        case ast.BinOp(left, ast.Mult() | ast.Div(), right):
            return _degree(left, definitions) + _degree(right, definitions)
        case ast.BinOp(left, _, right):
            return max(_degree(left, definitions), _degree(right, definitions))
        case ast.Call(ast.Name(name), _):
            return 0.0 if name == "C" else 1.0
    return 0.0


def _underlying_variables(piece: Piece, definitions: Definitions) -> set[str]:
    """Return the variables that a piece reads, with the user's definitions opened out."""
    names = set()
    for name in piece.variables:
        if name in definitions:
            names |= _underlying_variables(definitions[name], definitions)
        else:
            names.add(name)
    return names
