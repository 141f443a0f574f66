"""The value of an expression in a formula, over a table of cells.

Only what is listed here can happen.
"""

import ast
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TypeGuard

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.study.cells import text

type Column = np.ndarray | pd.Categorical  # floats or a factor, of shape (cells,)

_ARITHMETIC: dict[type, Callable[..., np.ndarray]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.And: np.minimum,
    ast.Or: np.maximum,
}
_FUNCTIONS: dict[tuple[str, int], Callable[..., np.ndarray]] = {  # by name and number of arguments
    ("I", 1): np.positive,
    ("abs", 1): np.abs,
    ("exp", 1): np.exp,
    ("log", 1): np.log,
    ("sqrt", 1): np.sqrt,
    ("min", 2): np.minimum,
    ("max", 2): np.maximum,
}
_ORDER = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_POWERS = ("linear", "quadratic", "cubic")
_SPLINE_OPTIONS = ("knots", "degree", "origin")
_MOST_KNOTS = 50  # that a count may ask for


@dataclass(frozen=True)
class Spline:
    """A truncated power basis: free powers of x − origin, and a penalised column for each knot."""

    knots: tuple[float, ...]
    degree: int
    origin: float

    def columns(self, x: np.ndarray, penalised: bool) -> dict[str, np.ndarray]:
        """The columns of the knots, or else of the free powers, by their labels."""
        if penalised:
            return {f"knot {knot:g}": np.maximum(x - knot, 0) ** self.degree for knot in self.knots}
        return {
            label: (x - self.origin) ** power
            for power, label in enumerate(_POWERS[: self.degree], start=1)
        }


def is_spline(node: ast.expr) -> TypeGuard[ast.Call]:
    """Whether this is a call of `spline`, which gives several columns and so is not for `evaluate`."""
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "spline"


def spline(call: ast.Call, x: np.ndarray) -> Spline:
    """The basis that `spline(x, knots=, degree=, origin=)` asks for, on data `x`."""
    options = {option.arg: _literal(option.value) for option in call.keywords}
    strays = options.keys() - set(_SPLINE_OPTIONS)
    if strays:
        raise unknown("option of spline", next(iter(strays)), _SPLINE_OPTIONS)
    values = np.unique(x)
    knots = _knots(options.get("knots", 4), values)
    degree, origin = options.get("degree", 1), options.get("origin", float(values.mean()))
    if (
        len(call.args) != 1
        or not knots
        or not _is_number(origin)
        or not (_is_number(degree) and degree in (1, 2, 3))
    ):
        raise InputError(
            "Write a spline as spline(age, knots=[8, 12], degree=1, origin=4), of degree 1, 2 or 3."
        )
    for knot in knots:
        if not values[0] <= knot < values[-1]:
            name, span = ast.unparse(call.args[0]), f"{values[0]:g} to {values[-1]:g}"
            raise InputError(
                f"The knot at {knot:g} is outside the data, where {name} runs from {span}. Move "
                "it inside."
            )
    return Spline(tuple(sorted(set(knots))), int(degree), origin)


def _knots(given: object, values: np.ndarray) -> list[float]:
    """The knots listed, or that many at even quantiles of `values`. Anything else gives none."""
    if isinstance(given, int) and 0 < given <= _MOST_KNOTS:
        return np.quantile(values, np.linspace(0, 1, given + 2)[1:-1]).tolist()
    if isinstance(given, list | tuple) and all(_is_number(knot) for knot in given):
        return list(given)
    return []


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float)


def _literal(node: ast.expr) -> object:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(
            f"'{ast.unparse(node)}' must be a number, quoted text, or a list of them."
        ) from None


def as_column(series: pd.Series) -> Column:
    """A variable's values in the form that formulas compute with."""
    return series.array if series.dtype == "category" else series.to_numpy(float)


def factor(values: Column) -> pd.Categorical:
    """The values as a factor, with a level for each distinct number."""
    return values if isinstance(values, pd.Categorical) else pd.Categorical(values)


def numeric(node: ast.expr, cells: pd.DataFrame) -> np.ndarray:
    """An expression as floats.

    A factor whose levels are numbers, as `season` is, gives those numbers.
    """
    values = evaluate(node, cells)
    if not isinstance(values, pd.Categorical):
        return values
    levels = pd.to_numeric(values.categories, errors="coerce").to_numpy(float)
    if np.isnan(levels).all():
        raise InputError(
            f"'{ast.unparse(node)}' is not a number. Compare it with a level, as in sex == 'F'."
        )
    return np.append(levels, np.nan)[values.codes]  # a missing level has the code −1


def matches(column: Column, wanted: object, name: str) -> np.ndarray:
    """1 where a variable has the wanted value or one of them, 0 where not, and NaN where it is
    missing.
    """
    options = list(wanted) if isinstance(wanted, list | tuple | set | range) else [wanted]
    if isinstance(column, pd.Categorical):
        levels = [text(level) for level in column.categories]
        for option in options:
            if text(option) not in levels:
                raise unknown(f"level of {name} called", option, levels)
        is_wanted = np.isin(levels, [text(option) for option in options])
        return np.append(is_wanted, np.nan)[column.codes]
    if not all(isinstance(option, int | float | np.number) for option in options):
        raise InputError(
            f"{name} is a number, so it cannot equal {wanted!r}. Leave out the quotes."
        )
    return np.where(np.isnan(column), np.nan, np.isin(column, np.array(options)))


def _compare(left: ast.expr, op: ast.cmpop, right: ast.expr, cells: pd.DataFrame) -> np.ndarray:
    if type(op) in _ORDER:
        a, b = numeric(left, cells), numeric(right, cells)
        return np.where(np.isnan(a + b), np.nan, _ORDER[type(op)](a, b))
    with_a_variable = any(isinstance(node, ast.Name) for node in ast.walk(right))
    if with_a_variable:
        a, b = (np.asarray(evaluate(side, cells), object) for side in (left, right))
        same = np.where(pd.isna(a) | pd.isna(b), np.nan, a == b)
    else:
        same = matches(evaluate(left, cells), _literal(right), ast.unparse(left))
    return same if isinstance(op, ast.Eq | ast.In | ast.Is) else 1 - same


def evaluate(node: ast.expr, cells: pd.DataFrame) -> Column:
    """A factor as a `Categorical`, or else floats.

    A condition is 1 or 0, and missing data give NaN.
    """
    with np.errstate(all="ignore"):
        match node:
            case ast.Name(name):
                return as_column(cells[name])
            case ast.Constant(int() | float() as value):
                return np.full(len(cells), float(value))
            case ast.UnaryOp(ast.USub(), operand):
                return -numeric(operand, cells)
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - numeric(operand, cells)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return _ARITHMETIC[type(op)](numeric(left, cells), numeric(right, cells))
            case ast.BoolOp(joint, parts):
                return reduce(_ARITHMETIC[type(joint)], (numeric(part, cells) for part in parts))
            case ast.Compare(left, ops, rights):  # in a chain, as 1 < age < 4, every step must hold
                steps = zip([left, *rights], ops, rights, strict=False)
                return reduce(np.minimum, (_compare(*step, cells) for step in steps))
            case ast.Call(ast.Name("C"), [argument], []):
                return factor(evaluate(argument, cells))
            # a factor stays one
            case ast.Call(ast.Name("I"), [ast.Call(ast.Name("C" | "I")) as argument], []):
                return evaluate(argument, cells)
            case ast.Call(ast.Name(name), arguments, []) if (name, len(arguments)) in _FUNCTIONS:
                return _FUNCTIONS[name, len(arguments)](
                    *(numeric(argument, cells) for argument in arguments)
                )
    raise InputError(f"'{ast.unparse(node)}' is not something that a formula can compute.")
