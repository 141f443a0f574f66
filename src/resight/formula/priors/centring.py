"""What a formula's coefficients would be if its covariates were centred and of unit size.

Shifting a covariate adds lower terms to each of its own: the intercept to x, and x to x². So each
column is taken less what the terms of lower degree explain, and is measured by the size of what is
left. Neither depends on the covariate's origin or unit, and so a prior on those coefficients does
not.
"""

import ast
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.formula.design_matrix import Block, triangle
from resight.formula.language.evaluate import evaluate, is_spline
from resight.formula.language.syntax import Piece

# ours, and 0 or 1 by definition
_INDICATORS = ("brand", "chip", "two_tags", "seen_before", "caught_before")
_NEGLIGIBLE = 1e-10  # a shift this small, beside its column, is rounding error


class Centring(NamedTuple):
    """For one block.

    Its centred coefficients are its own, plus `shifts[k] @` those of each higher block k.
    """

    shifts: dict[int, np.ndarray]
    unit: np.ndarray | float  # the change in each column that counts as one
    graded: bool  # whether it has a covariate of more than two values
    has_covariate: bool  # or else it has only factors and conditions


def _degree(node: ast.expr, definitions: Mapping[str, Piece]) -> float:
    """The power to which covariates stand in an expression. Factors and conditions have none."""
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


def _sources(piece: Piece, definitions: Mapping[str, Piece]) -> set[str]:
    """The variables that a piece reads, with the user's definitions opened out."""
    sources = set()
    for name in piece.variables:
        sources |= _sources(definitions[name], definitions) if name in definitions else {name}
    return sources


class _Term(NamedTuple):
    degree: float
    rows: np.ndarray  # for each column, the number of cells in which it is switched on
    gap: float | None  # if each of its covariates has two values: the product of their differences


def _gap(piece: Piece, levels: np.ndarray, definitions: Mapping[str, Piece]) -> float:
    """The difference between a covariate's two values, or the size of its only one.

    NaN if it is graded.
    """
    if len(levels) == 1:
        return abs(levels[0])
    # A square or a product has two values only at a lucky origin.
    if (
        len(levels) == 2
        and _degree(piece.node, definitions) <= 1
        and len(_sources(piece, definitions)) == 1
    ):
        return np.ptp(levels)
    return np.nan


def _describe(block: Block, cells: pd.DataFrame, definitions: Mapping[str, Piece]) -> _Term:
    degree, gap, on = 0.0, 1.0, np.ones(len(cells), bool)
    for piece in block.term:
        own_degree = _degree(piece.node, definitions)
        if is_spline(piece.node):
            degree += own_degree
            gap = np.nan
            continue
        values = evaluate(piece.node, cells)
        if isinstance(values, pd.Categorical):
            continue
        levels = np.unique(values[np.isfinite(values)])
        is_condition = own_degree == 0 and np.isin(levels, (0, 1)).all()
        if is_condition:
            on &= values != 0
            continue
        if len(levels) > 1:
            degree += own_degree or 1
        gap *= _gap(piece, levels, definitions)
    keys, which_key, _ = block.entries(cells)
    counts = dict(zip(keys, np.bincount(which_key[on].ravel(), minlength=len(keys)), strict=True))
    return _Term(
        degree, np.array([counts[key] for key in block.keys]), None if np.isnan(gap) else float(gap)
    )


def _regress_on_lower(
    matrix: sparse.csc_array, degree: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each column of the design on those of lower degree.

    Returns the matrix (columns, columns) that takes coefficients to what centring adds to them, and
    the length of what is left of each column.
    """
    order = np.argsort(degree, kind="stable")
    root = triangle(matrix[:, order])
    # With the blocks of `root` for each degree divided out, what is left turns coefficients into
    # centred ones.
    alike = root * (degree[order] == degree[order, None])
    mixing = linalg.solve_triangular(alike, root - alike)
    lengths = np.linalg.norm(alike, axis=0)
    matters = abs(mixing) * lengths[:, None] > _NEGLIGIBLE * lengths
    place = np.argsort(order)
    return (mixing * matters)[np.ix_(place, place)], lengths[place]


def centre(
    blocks: list[Block], cells: pd.DataFrame, definitions: Mapping[str, Piece]
) -> list[Centring]:
    """One for each block; or none at all, if no block has a covariate."""
    terms = [_describe(block, cells, definitions) for block in blocks]
    if all(term.degree == 0 and term.gap == 1 for term in terms):
        return []
    # of each column
    owner = np.repeat(np.arange(len(blocks)), [len(block.keys) for block in blocks])
    matrix = sparse.hstack([block.matrix(cells) for block in blocks], format="csc")
    mixing, lengths = _regress_on_lower(matrix, np.array([term.degree for term in terms])[owner])
    centrings = []
    for k, term in enumerate(terms):
        from_each = {j: mixing[np.ix_(owner == k, owner == j)] for j in range(len(terms))}
        shifts = {j: shift for j, shift in from_each.items() if shift.any()}
        if term.gap is None:
            centrings.append(
                Centring(
                    shifts,
                    unit=lengths[owner == k] / np.sqrt(term.rows),
                    graded=True,
                    has_covariate=True,
                )
            )
        else:
            has_covariate = term.degree > 0 or term.gap != 1
            centrings.append(
                Centring(shifts, unit=term.gap, graded=False, has_covariate=has_covariate)
            )
    return centrings
