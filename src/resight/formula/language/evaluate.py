"""Evaluating an expression from a formula over a table of cells.

Only the operators and functions that are listed here can be computed. A condition is 1 or 0, and
missing data give NaN.
"""

import ast
import operator
from collections.abc import Callable
from functools import reduce

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.study.cells import text

type Column = np.ndarray | pd.Categorical  # floats or a factor, of shape (cells,)

_OPERATORS: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.And: np.minimum,
    ast.Or: np.maximum,
}
# Each function is listed by its name and its number of arguments.
_FUNCTIONS: dict[tuple[str, int], Callable[..., np.ndarray]] = {
    ("I", 1): np.positive,
    ("abs", 1): np.abs,
    ("exp", 1): np.exp,
    ("log", 1): np.log,
    ("sqrt", 1): np.sqrt,
    ("min", 2): np.minimum,
    ("max", 2): np.maximum,
}
_INEQUALITIES = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def evaluate(node: ast.expr, cells: pd.DataFrame) -> Column:
    """Return an expression's value in each cell: as a `Categorical` for a factor, or as floats."""
    with np.errstate(all="ignore"):
        match node:
            case ast.Name(name):
                return as_column(cells[name])
            case ast.Constant(int() | float() as value):
                return np.full(len(cells), float(value))
            case ast.UnaryOp(ast.USub(), operand):
                return -evaluate_number(operand, cells)
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - evaluate_number(operand, cells)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _apply(_OPERATORS[type(op)], [left, right], cells)
            case ast.BoolOp(conjunction, operands):
                conditions = [evaluate_number(operand, cells) for operand in operands]
                return reduce(_OPERATORS[type(conjunction)], conditions)
            case ast.Compare():
                return _evaluate_comparisons(node, cells)
            case ast.Call(ast.Name("C"), [argument], []):
                return _as_factor(evaluate(argument, cells))
            case ast.Call(ast.Name("I"), [ast.Call(ast.Name("C" | "I")) as argument], []):
                return evaluate(argument, cells)  # a factor inside I() stays a factor
            case ast.Call(ast.Name(name), arguments, []) if (name, len(arguments)) in _FUNCTIONS:
                return _apply(_FUNCTIONS[name, len(arguments)], arguments, cells)
    raise InputError(f"'{ast.unparse(node)}' is not something that a formula can compute.")


def evaluate_number(node: ast.expr, cells: pd.DataFrame) -> np.ndarray:
    """Return an expression as floats. A factor such as `season` gives its levels as numbers."""
    values = evaluate(node, cells)
    if not isinstance(values, pd.Categorical):
        return values
    levels = pd.to_numeric(values.categories, errors="coerce").to_numpy(float)
    if np.isnan(levels).all():
        raise InputError(
            f"'{ast.unparse(node)}' is not a number. Compare it with a level, as in sex == 'F'."
        )
    levels_then_missing = np.append(levels, np.nan)  # a missing level has the code −1
    return levels_then_missing[values.codes]


def evaluate_literal(node: ast.expr) -> object:
    """Return the number, quoted text or list that stands in a formula."""
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(
            f"'{ast.unparse(node)}' must be a number, quoted text, or a list of them."
        ) from None


def as_column(series: pd.Series) -> Column:
    """Return a variable's values in the form that formulas compute with."""
    if series.dtype == "category":
        return series.array
    return series.to_numpy(float)


def matches(column: Column, wanted: object, name: str) -> np.ndarray:
    """Return 1 where a variable has the wanted value, 0 where not, and NaN where it is missing.

    `wanted` may be a list of values. `name` is the variable's name, for messages.
    """
    is_several = isinstance(wanted, list | tuple | set | range)
    options = list(wanted) if is_several else [wanted]  # type: ignore[call-overload]
    if isinstance(column, pd.Categorical):
        levels = [text(level) for level in column.categories]
        for option in options:
            if text(option) not in levels:
                raise unknown(f"level of {name} called", option, levels)
        is_wanted = np.isin(levels, [text(option) for option in options])
        return np.append(is_wanted, np.nan)[column.codes]

    for option in options:
        if not isinstance(option, int | float | np.number):
            raise InputError(
                f"{name} is a number, so it cannot equal {wanted!r}. Leave out the quotes."
            )
    is_wanted = np.isin(column, np.array(options))
    return np.where(np.isnan(column), np.nan, is_wanted)


def _apply(
    function: Callable[..., np.ndarray], arguments: list[ast.expr], cells: pd.DataFrame
) -> np.ndarray:
    """Return a function of some numeric expressions."""
    values = [evaluate_number(argument, cells) for argument in arguments]
    return function(*values)


def _as_factor(values: Column) -> pd.Categorical:
    """Return values as a factor, with a level for each distinct number."""
    if isinstance(values, pd.Categorical):
        return values
    return pd.Categorical(values)


def _evaluate_comparisons(node: ast.Compare, cells: pd.DataFrame) -> np.ndarray:
    """Return where every step of a chain of comparisons holds, as in `1 < age < 4`."""
    steps = []
    left = node.left
    for op, right in zip(node.ops, node.comparators, strict=True):
        steps.append(_compare(left, op, right, cells))
        left = right
    return reduce(np.minimum, steps)


def _compare(left: ast.expr, op: ast.cmpop, right: ast.expr, cells: pd.DataFrame) -> np.ndarray:
    """Return 1 where one comparison holds, 0 where not, and NaN where either side is missing."""
    if type(op) in _INEQUALITIES:
        left_values = evaluate_number(left, cells)
        right_values = evaluate_number(right, cells)
        holds = _INEQUALITIES[type(op)](left_values, right_values)
        return np.where(np.isnan(left_values + right_values), np.nan, holds)

    right_has_a_variable = any(isinstance(node, ast.Name) for node in ast.walk(right))
    if right_has_a_variable:
        left_values = np.asarray(evaluate(left, cells), object)
        right_values = np.asarray(evaluate(right, cells), object)
        is_missing = pd.isna(left_values) | pd.isna(right_values)
        is_equal = np.where(is_missing, np.nan, left_values == right_values)
    else:
        column = evaluate(left, cells)
        is_equal = matches(column, evaluate_literal(right), ast.unparse(left))
    if isinstance(op, ast.Eq | ast.In | ast.Is):
        return is_equal
    return 1 - is_equal
