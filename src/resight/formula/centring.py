"""What a formula's coefficients would be if its covariates were centred and of unit size.

Shifting a covariate adds lower terms to each of its own: the intercept to x, and x to x². So each column is taken
less what the terms of lower degree explain, and is measured by the size of what is left. Neither depends on the
covariate's origin or unit, and so a prior on those coefficients does not.
"""

import ast
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from resight.formula.design import Block, triangle
from resight.formula.evaluate import evaluate, is_spline
from resight.formula.syntax import Piece

_INDICATORS = ("brand", "chip", "two_tags", "seen_before")  # ours, and 0 or 1 by definition
_NEGLIGIBLE = 1e-10  # a shift this small, beside its column, is rounding error


class Centring(NamedTuple):
    """For one block. Its centred coefficients are its own, plus `shifts[k] @` those of each higher block k."""

    shifts: dict[int, np.ndarray]
    unit: np.ndarray | float  # the change in each column that counts as one
    graded: bool  # whether it has a covariate of more than two values


def _degree(node: ast.expr, definitions: Mapping[str, Piece]) -> float:
    """The power to which covariates stand in an expression. Factors and conditions have none."""

    def of(inner: ast.expr) -> float:
        return _degree(inner, definitions)

    match node:
        case ast.Name(name) if name in definitions:
            return of(definitions[name].node)
        case ast.Name(name):
            return float(name not in _INDICATORS)
        case ast.Call(ast.Name("I"), [inner]) | ast.UnaryOp(ast.USub(), inner):
            return of(inner)
        case ast.BinOp(left, ast.Pow(), ast.Constant(int() | float() as power)):
            return of(left) * power
        case ast.BinOp(left, ast.Mult() | ast.Div(), right):
            return of(left) + of(right)
        case ast.BinOp(left, _, right):
            return max(of(left), of(right))
        case ast.Call(ast.Name(name), _):
            return float(name != "C")
    return 0.0


def _sources(piece: Piece, definitions: Mapping[str, Piece]) -> set[str]:
    each = (_sources(definitions[name], definitions) if name in definitions else {name} for name in piece.variables)
    return set().union(*each)


class _Term(NamedTuple):
    degree: float
    rows: np.ndarray  # for each column, the number of cells in which it is switched on
    gap: float | None  # if each of its covariates has two values: the product of their differences


def _describe(block: Block, cells: pd.DataFrame, definitions: Mapping[str, Piece]) -> _Term:
    degree, gap, on = 0.0, 1.0, np.ones(len(cells), bool)
    for piece in block.term:
        values = None if is_spline(piece.node) else evaluate(piece.node, cells)
        if isinstance(values, pd.Categorical):
            continue
        levels = np.zeros(3) if values is None else np.unique(values[np.isfinite(values)])
        own = _degree(piece.node, definitions)
        if values is not None and not own and np.isin(levels, (0, 1)).all():
            on &= values != 0
        else:
            degree += (own or 1) if len(levels) > 1 else 0
            # A square or a product has two values only at a lucky origin.
            two_valued = len(levels) == 2 and own <= 1 and len(_sources(piece, definitions)) == 1
            gap *= np.ptp(levels) if two_valued else abs(levels[0]) if len(levels) == 1 else np.nan
    keys, index, _ = block.entries(cells)
    counts = dict(zip(keys, np.bincount(index[on].ravel(), minlength=len(keys)), strict=True))
    return _Term(degree, np.array([counts[key] for key in block.keys]), None if np.isnan(gap) else float(gap))


def centre(blocks: list[Block], cells: pd.DataFrame, definitions: Mapping[str, Piece]) -> list[Centring]:
    """One for each block; or none at all, if no block has a covariate."""
    terms = [_describe(block, cells, definitions) for block in blocks]
    if all(term.degree == 0 and term.gap == 1 for term in terms):
        return []
    owner = np.repeat(np.arange(len(blocks)), [len(block.keys) for block in blocks])
    degree = np.array([term.degree for term in terms])[owner]
    order = np.argsort(degree, kind="stable")
    root = triangle(sparse.hstack([block.matrix(cells) for block in blocks], format="csc")[:, order])
    # With the blocks of `root` for each degree divided out, what is left turns coefficients into centred ones.
    alike = root * (degree[order] == degree[order, None])
    mixing = linalg.solve_triangular(alike, root - alike)
    sizes = np.linalg.norm(alike, axis=0)
    mixing *= abs(mixing) * sizes[:, None] > _NEGLIGIBLE * sizes
    place = np.argsort(order)
    mixing, sizes = mixing[np.ix_(place, place)], sizes[place]
    found = []
    for k, term in enumerate(terms):
        shifts = {j: mixing[np.ix_(owner == k, owner == j)] for j in range(len(terms))}
        unit = sizes[owner == k] / np.sqrt(term.rows) if term.gap is None else term.gap
        found.append(Centring({j: matrix for j, matrix in shifts.items() if matrix.any()}, unit, term.gap is None))
    return found
