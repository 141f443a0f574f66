"""Checks for formulas and covariates that can be fitted, but are unlikely to be what was meant."""

import ast
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError, listing, warn
from resight.formula.blocks import Block
from resight.formula.language.evaluate import Column, evaluate, evaluate_number
from resight.formula.language.splines import is_spline
from resight.formula.language.syntax import Piece, variables_in

_CODES_FOR_MISSING = (99, 999, 9999)  # of either sign
_FAR_IN_RANGES = 2  # a code lies this many times a covariate's range beyond its other values
_MAX_SHARE_MISTYPED = 1 / 5  # a factor with more levels that are no numbers is taken to be text


def refuse_mistyped_numbers(cells: pd.DataFrame, names: list[str]) -> None:
    """Refuse a covariate that one stray '12 kg' has made a factor, with a level for each weight."""
    for name in names:
        if cells[name].dtype != "category" or name == "cohort":
            continue
        levels = cells[name].array.categories
        is_number = pd.to_numeric(levels, errors="coerce").notna()
        strays = levels[~is_number]
        if 0 < len(strays) / max(len(levels), 1) < _MAX_SHARE_MISTYPED:
            quoted = name if name.isidentifier() else f"`{name}`"
            raise InputError(
                f"{name} holds numbers, but also {listing(strays)}. Correct that, or write "
                f"C({quoted})."
            )


def warn_of_two_spellings(name: str, values: pd.Series) -> None:
    """Warn of a factor whose levels differ only by case, as F and f do."""
    if values.dtype != "category":
        return
    levels = pd.Series(values.dropna().unique(), dtype=str)
    has_a_twin = levels.str.lower().duplicated(keep=False)
    if has_a_twin.any():
        warn(
            f"{name} has the levels {listing(levels[has_a_twin])}, which differ only by case and "
            "are estimated apart. If they mean the same, give them one spelling in the data."
        )


def warn_of_codes_for_missing(name: str, values: pd.Series) -> None:
    """Warn of a value such as −999, which would be fitted as a real weight."""
    if not pd.api.types.is_numeric_dtype(values):
        return
    is_code = values.abs().isin(_CODES_FOR_MISSING)
    lowest = values[~is_code].min()
    highest = values[~is_code].max()
    margin = _FAR_IN_RANGES * (highest - lowest)
    is_far = ~values.between(lowest - margin, highest + margin)
    codes = values[is_code & is_far]
    if len(codes) and margin > 0:
        warn(
            f"{name} is {codes.iloc[0]:g} in places, and otherwise from {lowest:g} to "
            f"{highest:g}. If that is a code for a missing value, the estimates are wrong. Give "
            "the true values, or leave those records out."
        )


def refuse_numbers_as_conditions(pieces: Iterable[Piece], cells: pd.DataFrame) -> None:
    """Refuse `and`, `or` and `not` of anything but 0 and 1, where R takes other numbers as true."""
    for piece in pieces:
        for operand in _logical_operands(piece.node):
            if not _is_condition(evaluate_number(operand, cells)):
                text = ast.unparse(operand)
                raise InputError(
                    f"'{text}' stands for a condition, but is not always 0 or 1. Write {text} != 0."
                )


def warn_of_swallowed_terms(rate_name: str, pieces: Iterable[Piece]) -> None:
    """Warn that `weight + age > 3` is one term, since a comparison binds loosest of all."""
    for piece in pieces:
        is_condition = isinstance(piece.node, ast.Compare | ast.BoolOp)
        if is_condition and _joins_two_variables(piece.node):
            warn(
                f"In {rate_name}, all of '{piece.text}' is one condition. Put each condition "
                "inside I(), as in weight + I(age > 3)."
            )


def warn_of_cells_without_a_term(
    rate_name: str, blocks: Sequence[Block], cells: pd.DataFrame
) -> None:
    """Warn that `0 + I(age > 3)` gives the young no coefficient, though in R it would."""
    has_a_term = np.zeros(len(cells), bool)
    for block in blocks:
        row_sums = abs(block.matrix(cells)).sum(axis=1)
        has_a_term |= row_sums != 0
    if has_a_term.all():
        return

    conditions = []
    for block in blocks:
        for piece in block.term:
            if is_spline(piece.node) or piece.text in conditions:
                continue
            if _is_condition(evaluate(piece.node, cells)):
                conditions.append(piece.text)
    if conditions:
        warn(
            f"In {rate_name}, no term applies where {listing(conditions)} is 0, so the rate there "
            "is not estimated: it is 0 on the link scale. Keep the intercept, or write "
            f"C({conditions[0]}) for a factor as in R."
        )


def _is_condition(values: Column) -> bool:
    """Return whether some values are numbers that are all 0, 1 or missing."""
    if isinstance(values, pd.Categorical):
        return False
    known = values[~np.isnan(values)]
    return bool(np.isin(known, (0, 1)).all())


def _logical_operands(tree: ast.expr) -> Iterator[ast.expr]:
    """Yield every operand of `and`, `or` and `not` in an expression."""
    for node in ast.walk(tree):
        match node:
            case ast.BoolOp(_, operands):
                yield from operands
            case ast.UnaryOp(ast.Not(), operand):
                yield operand


def _joins_two_variables(tree: ast.expr) -> bool:
    """Return whether any arithmetic in an expression has a variable on both sides."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and variables_in(node.left) and variables_in(node.right):
            return True
    return False
