"""Formulas that can be fitted, but are most likely not what their writer meant."""

import ast
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from resight.errors import InputError, ResightWarning, listing
from resight.formula.design import Block
from resight.formula.evaluate import evaluate, is_spline, numeric
from resight.formula.syntax import Piece


def _is_condition(values: np.ndarray | pd.Categorical) -> bool:
    return not isinstance(values, pd.Categorical) and bool((np.isin(values, (0, 1)) | np.isnan(values)).all())


def refuse_mistyped_numbers(cells: pd.DataFrame, names: list[str]) -> None:
    """One stray '12 kg' makes a column text, and so a factor with a level for every weight."""
    for name in (name for name in names if cells[name].dtype == "category" and name != "cohort"):
        levels = cells[name].array.categories
        stray = levels[pd.to_numeric(levels, errors="coerce").isna()]
        if 0 < len(stray) < len(levels) / 5:
            raise InputError(f"{name} holds numbers, but also {listing(stray)}. Correct that, or write C({name}).")


def refuse_numbers_as_conditions(pieces: Iterable[Piece], cells: pd.DataFrame) -> None:
    """`and`, `or` and `not` are computed for 0 and 1, where R would take any other number as true."""
    for node in (node for piece in pieces for node in ast.walk(piece.node)):
        match node:
            case ast.BoolOp(_, operands):
                pass
            case ast.UnaryOp(ast.Not(), operand):
                operands = [operand]
            case _:
                continue
        for operand in operands:
            if not _is_condition(numeric(operand, cells)):
                text = ast.unparse(operand)
                raise InputError(f"'{text}' stands for a condition, but is not always 0 or 1. Write {text} != 0.")


def warn_of_swallowed_terms(rate: str, pieces: Iterable[Piece]) -> None:
    """A comparison binds loosest of all, so `weight + age > 3` is one term."""
    for piece in pieces:
        if isinstance(piece.node, ast.Compare | ast.BoolOp):
            sums = (node for node in ast.walk(piece.node) if isinstance(node, ast.BinOp))
            if any(Piece("", node.left).variables and Piece("", node.right).variables for node in sums):
                message = (
                    f"In {rate}, all of '{piece.text}' is one condition. Put each condition inside I(), as in "
                    "weight + I(age > 3)."
                )
                warnings.warn(message, ResightWarning, stacklevel=2)


def warn_of_cells_without_a_term(rate: str, blocks: Sequence[Block], cells: pd.DataFrame) -> None:
    """R makes a condition a factor, so there `0 + I(age > 3)` gives the young a coefficient too."""
    if not blocks or sum(abs(block.matrix(cells)).sum(axis=1) for block in blocks).all():  # type: ignore[union-attr]
        return
    pieces = dict.fromkeys(piece for block in blocks for piece in block.term if not is_spline(piece.node))
    if conditions := [piece.text for piece in pieces if _is_condition(evaluate(piece.node, cells))]:
        message = (
            f"In {rate}, no term applies where {listing(conditions)} is 0, so the rate there is not estimated: it is 0 "
            f"on the link scale. Keep the intercept, or write C({conditions[0]}) for a factor as in R."
        )
        warnings.warn(message, ResightWarning, stacklevel=2)
