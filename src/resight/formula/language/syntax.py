"""The text of a formula to its terms, which expand as they do in R."""

import ast
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from resight.errors import InputError
from resight.formula.language import translate

_MOST_TERMS = 500


@dataclass(frozen=True)
class Piece:
    """A variable, or an expression of variables."""

    text: str
    node: ast.expr = field(compare=False)

    @property
    def variables(self) -> list[str]:
        """The names that it reads."""
        return variables_in(self.node)


type Term = tuple[Piece, ...]  # a product of pieces; the intercept has none

INTERCEPT: Term = ()


class RandomEffect(NamedTuple):
    """What a formula writes as (terms | group)."""

    terms: list[Term]
    group: Term

    @property
    def of_animal(self) -> bool:
        """Whether it is each animal's own. That one is integrated out, and so has no columns."""
        return spell(self.group) == "animal"


@dataclass(frozen=True)
class Formula:
    """A formula with its products expanded.

    The fixed terms are in order of their number of pieces.
    """

    fixed: list[Term]
    random: list[RandomEffect]

    @property
    def pieces(self) -> list[Piece]:
        """Those of the fixed terms, each once."""
        return list(dict.fromkeys(piece for term in self.fixed for piece in term))


def spell(term: Term) -> str:
    """A term as it is shown to users, such as `age:sex`."""
    return ":".join(piece.text for piece in term) or "intercept"


def variables_in(tree: ast.expr) -> list[str]:
    """The names in an expression, other than those of its functions."""
    functions = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and id(node) not in functions
    ]


def variables_of(*terms: Term) -> list[str]:
    """The names that these terms read, each once, in order of appearance."""
    return list(dict.fromkeys(name for term in terms for piece in term for name in piece.variables))


def _piece(text: str, node: ast.expr) -> Piece:
    if any(isinstance(inner, ast.Invert) for inner in ast.walk(node)):
        raise InputError(
            "A colon joins terms, and is no arithmetic. Multiply with *, or list values as [1, 2, "
            "3]."
        )
    return Piece(text, node)


def parse_expression(text: str) -> Piece:
    """Read the definition of a variable, in which operators are arithmetic as they are inside I()."""
    return _piece(text, translate.tree(text, arithmetic=True))


def _unique(terms: list[Term]) -> list[Term]:
    """Without repeats: a:b is b:a, and a:a is a."""
    found: dict[frozenset[Piece], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    if len(found) > _MOST_TERMS:
        raise InputError(f"It has more than {_MOST_TERMS} terms.")
    return list(found.values())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _unique([a + b for a, b in product(left, right)])


def _without(terms: list[Term], node: ast.expr) -> list[Term]:
    gone = {frozenset(term) for term in _expand(node)}
    if gone.isdisjoint(map(frozenset, terms)):
        raise InputError(
            "A minus sign removes a term, and this one removes none. To subtract, write I(a - b)."
        )
    return [term for term in terms if frozenset(term) not in gone]


def _up_to_order(node: ast.expr, order: ast.expr) -> list[Term]:
    """(a + b + c)^2 is the terms, and their interactions of two."""
    terms = found = _expand(node)
    if not (isinstance(order, ast.Constant) and isinstance(order.value, int) and order.value > 0):
        raise InputError(
            "^ takes a whole number, as in (a + b)^2. For an interaction write a:b, and for a "
            "power I(a^b)."
        )
    if len(terms) == 1:
        raise InputError(
            "^ crosses terms, and is no power. Put arithmetic inside I(), as in "
            f"I({spell(terms[0])}^{order.value})."
        )
    for _ in range(min(order.value, len(terms)) - 1):
        found = _unique(found + _crossed(found, terms))
    return found


def _expand(node: ast.expr) -> list[Term]:
    """The terms that an expression stands for. `translate` has written each colon as `** ~`."""
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _unique(_expand(left) + _expand(right))
        case ast.BinOp(left, ast.Sub(), right):
            return _without(_expand(left), right)
        case ast.BinOp(left, ast.Mult(), right):
            a, b = _expand(left), _expand(right)
            return _unique(a + b + _crossed(a, b))
        case ast.BinOp(left, ast.Div(), right):  # the right is nested within all of the left
            outer = _expand(left)
            all_of_outer = tuple(piece for term in outer for piece in term)
            return _unique(outer + _crossed([all_of_outer], _expand(right)))
        case ast.BinOp(left, ast.Pow(), ast.UnaryOp(ast.Invert(), right)):  # a:b
            return _crossed(_expand(left), _expand(right))
        # a^2:b
        case ast.BinOp(
            left, ast.Pow(), ast.BinOp(order, ast.Pow(), ast.UnaryOp(ast.Invert(), right))
        ):
            return _crossed(_up_to_order(left, order), _expand(right))
        case ast.BinOp(left, ast.Pow(), order):
            return _up_to_order(left, order)
        case ast.Name() | ast.Call() | ast.Compare() | ast.BoolOp():
            return [(_piece(ast.unparse(node), node),)]
    raise InputError(
        f"'{ast.unparse(node)}' is not a term. Put arithmetic inside I(), as in I(age**2)."
    )


def _summands(tree: ast.expr) -> list[ast.expr]:
    """What is added and taken away, from left to right."""
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add):
        return _summands(tree.left) + [tree.right]
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Sub):
        return _summands(tree.left) + [ast.UnaryOp(ast.USub(), tree.right)]
    return [tree]


def _formula(tree: ast.expr) -> Formula:
    intercept, random = True, []
    fixed: list[Term] = []
    for part in _summands(tree):
        match part:
            case ast.Constant(0) | ast.UnaryOp(ast.USub(), ast.Constant(1)):
                intercept = False
            case ast.Constant(1) | ast.UnaryOp(ast.USub(), ast.Constant(0)):
                intercept = True
            case ast.UnaryOp(ast.USub(), removed):
                fixed = _without(fixed, removed)
            case ast.BinOp(left, ast.BitOr(), right):
                inner = _formula(left)
                if inner.random:
                    raise InputError(
                        "Each random effect needs its own brackets, as in state + (1 | season)."
                    )
                random += [RandomEffect(inner.fixed, group) for group in _expand(right)]
            case _:
                fixed += _expand(part)
    if intercept:
        fixed = [INTERCEPT, *fixed]
    return Formula(sorted(_unique(fixed), key=len), random)


def parse_formula(text: str) -> Formula:
    """Read the right side of a formula, such as `age * sex + (1 | season)`."""
    return _formula(translate.tree(text, arithmetic=False))
