"""The basis that `spline(x, knots=, degree=, origin=)` stands for in a formula."""

import ast
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
import pandas as pd

from resight.errors import InputError, unknown
from resight.formula.language.evaluate import evaluate_literal, evaluate_number

_POWER_LABELS = ("linear", "quadratic", "cubic")
_OPTIONS = ("knots", "degree", "origin")
_DEFAULT_KNOT_COUNT = 4
_MAX_KNOT_COUNT = 50  # that a number may ask for. A list may have more


@dataclass(frozen=True)
class SplineBasis:
    """A truncated power basis.

    Its free columns are the powers of x − origin, up to the degree. Each knot k adds the penalised
    column max(x − k, 0) ** degree.
    """

    knots: tuple[float, ...]
    degree: int
    origin: float

    @classmethod
    def from_call(cls, call: ast.Call, x: np.ndarray) -> "SplineBasis":
        """Return the basis that a call of `spline` asks for, on the finite data `x`."""
        options = {keyword.arg: evaluate_literal(keyword.value) for keyword in call.keywords}
        for name in options:
            if name not in _OPTIONS:
                raise unknown("option of spline", name, _OPTIONS)

        values = np.unique(x)
        knots = _place_knots(options.get("knots", _DEFAULT_KNOT_COUNT), values)
        degree = options.get("degree", 1)
        origin = options.get("origin", float(values.mean()))
        if (
            len(call.args) != 1
            or not knots
            or not _is_number(origin)
            or not _is_number(degree)
            or degree not in (1, 2, 3)
        ):
            raise InputError(
                "Write a spline as spline(age, knots=[8, 12], degree=1, origin=4), of degree 1, 2 "
                "or 3."
            )
        _refuse_knots_outside(knots, values, name=ast.unparse(call.args[0]))
        return cls(tuple(sorted(set(knots))), int(degree), origin)

    def columns(self, x: np.ndarray, penalised: bool) -> dict[str, np.ndarray]:
        """Return the columns of the knots if `penalised`, or else of the powers, by their labels."""
        columns = {}
        if penalised:
            for knot in self.knots:
                columns[f"knot {knot:g}"] = np.maximum(x - knot, 0) ** self.degree
        else:
            for power in range(1, self.degree + 1):
                label = _POWER_LABELS[power - 1]
                columns[label] = (x - self.origin) ** power
        return columns


def is_spline(node: ast.expr) -> TypeGuard[ast.Call]:
    """Return whether an expression is a call of `spline`, which gives several columns."""
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "spline"


def spline_argument(call: ast.Call, cells: pd.DataFrame) -> np.ndarray:
    """Return the value in each cell of the variable that a spline is a function of."""
    if not call.args:
        raise InputError("A spline needs a variable, as in spline(age, knots=[8, 12]).")
    return evaluate_number(call.args[0], cells)


def _place_knots(given: object, values: np.ndarray) -> list[float]:
    """Return the knots that were listed, or that many at even quantiles.

    Anything else gives none.
    """
    if isinstance(given, int) and 0 < given <= _MAX_KNOT_COUNT:
        probabilities = np.linspace(0, 1, given + 2)[1:-1]
        return np.quantile(values, probabilities).tolist()
    if isinstance(given, list | tuple) and all(map(_is_number, given)):
        return list(given)
    return []


def _refuse_knots_outside(knots: list[float], sorted_values: np.ndarray, name: str) -> None:
    """Refuse a knot that has no data beyond it, or none before it."""
    lowest = sorted_values[0]
    highest = sorted_values[-1]
    for knot in knots:
        if not lowest <= knot < highest:
            raise InputError(
                f"The knot at {knot:g} is outside the data, where {name} runs from {lowest:g} to "
                f"{highest:g}. Move it inside."
            )


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, int | float)
