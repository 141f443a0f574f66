"""Formulas and covariates that can be fitted, but are most likely not what their writer meant."""

import ast
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, warn
from resight.formula.design_matrix import Block
from resight.formula.language.evaluate import Column, evaluate, is_spline, numeric
from resight.formula.language.syntax import Piece, variables_in

_CODES_FOR_MISSING = (99, 999, 9999)  # of either sign
_FAR = 2  # times the range of a covariate's other values


def _is_condition(values: Column) -> bool:
    return not isinstance(values, pd.Categorical) and bool(
        (np.isin(values, (0, 1)) | np.isnan(values)).all()
    )


def refuse_mistyped_numbers(cells: pd.DataFrame, names: list[str]) -> None:
    """One stray '12 kg' makes a column text, and so a factor with a level for every weight."""
    for name in names:
        if cells[name].dtype != "category" or name == "cohort":
            continue
        levels = cells[name].array.categories
        stray = levels[pd.to_numeric(levels, errors="coerce").isna()]
        if 0 < len(stray) < len(levels) / 5:
            quoted = name if name.isidentifier() else f"`{name}`"
            raise InputError(
                f"{name} holds numbers, but also {listing(stray)}. Correct that, or write "
                f"C({quoted})."
            )


def warn_of_two_spellings(name: str, values: pd.Series) -> None:
    """F and f are two levels of a factor."""
    if values.dtype != "category":
        return
    levels = pd.Series(values.dropna().unique(), dtype=str)
    if len(alike := levels[levels.str.lower().duplicated(keep=False)]):
        warn(
            f"{name} has the levels {listing(alike)}, which differ only by case and are estimated "
            "apart. If they mean the same, give them one spelling in the data."
        )


def warn_of_codes_for_missing(name: str, values: pd.Series) -> None:
    """A weight of -999 would be fitted as a weight."""
    if not pd.api.types.is_numeric_dtype(values):
        return
    is_code = values.abs().isin(_CODES_FOR_MISSING)
    rest = values[~is_code]
    reach = _FAR * (rest.max() - rest.min())
    codes = values[is_code & ~values.between(rest.min() - reach, rest.max() + reach)]
    if len(codes) and reach > 0:
        warn(
            f"{name} is {codes.iloc[0]:g} in places, and otherwise from {rest.min():g} to "
            f"{rest.max():g}. If that is a code for a missing value, the estimates are wrong. "
            "Give the true values, or leave those records out."
        )


def refuse_numbers_as_conditions(pieces: Iterable[Piece], cells: pd.DataFrame) -> None:
    """`and`, `or` and `not` are computed for 0 and 1, where R would take any other number as true."""
    for piece in pieces:
        for operand in _logical_operands(piece.node):
            if not _is_condition(numeric(operand, cells)):
                text = ast.unparse(operand)
                raise InputError(
                    f"'{text}' stands for a condition, but is not always 0 or 1. Write {text} != 0."
                )


def _logical_operands(tree: ast.expr) -> Iterator[ast.expr]:
    for node in ast.walk(tree):
        match node:
            case ast.BoolOp(_, operands):
                yield from operands
            case ast.UnaryOp(ast.Not(), operand):
                yield operand


def warn_of_swallowed_terms(rate: str, pieces: Iterable[Piece]) -> None:
    """A comparison binds loosest of all, so `weight + age > 3` is one term."""
    for piece in pieces:
        if isinstance(piece.node, ast.Compare | ast.BoolOp):
            sums = (node for node in ast.walk(piece.node) if isinstance(node, ast.BinOp))
            if any(variables_in(node.left) and variables_in(node.right) for node in sums):
                message = (
                    f"In {rate}, all of '{piece.text}' is one condition. Put each condition "
                    "inside I(), as in weight + I(age > 3)."
                )
                warn(message)


def warn_of_cells_without_a_term(rate: str, blocks: Sequence[Block], cells: pd.DataFrame) -> None:
    """R makes a condition a factor, so there `0 + I(age > 3)` gives the young a coefficient too."""
    has_a_term = np.zeros(len(cells), bool)
    for block in blocks:
        has_a_term |= abs(block.matrix(cells)).sum(axis=1) != 0
    if has_a_term.all():
        return
    pieces = dict.fromkeys(
        piece for block in blocks for piece in block.term if not is_spline(piece.node)
    )
    if conditions := [piece.text for piece in pieces if _is_condition(evaluate(piece.node, cells))]:
        message = (
            f"In {rate}, no term applies where {listing(conditions)} is 0, so the rate there is "
            "not estimated: it is 0 on the link scale. Keep the intercept, or write "
            f"C({conditions[0]}) for a factor as in R."
        )
        warn(message)
