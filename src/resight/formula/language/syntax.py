"""Expanding the text of a formula into its terms, as R does.

A *piece* is a variable or an expression, such as `sex` or `I(age > 3)`. A *term* is a product of
pieces, such as `sex:weight`. The intercept is the term with no pieces.
"""

import ast
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from resight.errors import InputError
from resight.formula.language.r_to_python import EFFECT_FUNCTIONS, parse_tree

_MAX_TERMS = 500


@dataclass(frozen=True)
class Piece:
    """A variable, or an expression of variables. Pieces are equal if their texts are."""

    text: str
    node: ast.expr = field(compare=False)

    @property
    def variables(self) -> list[str]:
        """The names of the variables that the piece reads."""
        return variables_in(self.node)


type Term = tuple[Piece, ...]

INTERCEPT: Term = ()


class RandomTerm(NamedTuple):
    """A random effect as a formula writes it: `(terms | group)`, or else `function(group)`."""

    terms: list[Term]
    group: Term
    function: str = ""

    @property
    def is_of_animal(self) -> bool:
        """Whether the effect is each animal's own, which is integrated out and has no columns."""
        return spell(self.group) == "animal"


@dataclass(frozen=True)
class Formula:
    """A formula with its products expanded.

    The fixed terms are sorted by their number of pieces.
    """

    fixed: list[Term]
    random: list[RandomTerm]

    @property
    def pieces(self) -> list[Piece]:
        """The distinct pieces of the fixed terms."""
        pieces: list[Piece] = []
        for term in self.fixed:
            pieces += term
        return list(dict.fromkeys(pieces))


def parse_formula(text: str) -> Formula:
    """Read the right side of a formula, such as `age * sex + (1 | season)`."""
    tree = parse_tree(text, is_arithmetic=False)
    return _formula_from_tree(tree)


def parse_expression(text: str) -> Piece:
    """Read the definition of a variable, in which operators are arithmetic as they are in I()."""
    tree = parse_tree(text, is_arithmetic=True)
    return _checked_piece(text, tree)


def spell(term: Term) -> str:
    """Return a term as it is shown to users, such as `age:sex`."""
    if not term:
        return "intercept"
    return ":".join(piece.text for piece in term)


def variables_in(tree: ast.expr) -> list[str]:
    """Return the names in an expression, other than those of its functions."""
    nodes = list(ast.walk(tree))
    function_nodes = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = []
    for node in nodes:
        if isinstance(node, ast.Name) and node not in function_nodes:
            names.append(node.id)
    return names


def variables_of(*terms: Term) -> list[str]:
    """Return the distinct variables that some terms read, in order of appearance."""
    names = []
    for term in terms:
        for piece in term:
            names += piece.variables
    return list(dict.fromkeys(names))


def _formula_from_tree(tree: ast.expr) -> Formula:
    """Sort what a formula adds and takes away into its fixed terms and its random effects."""
    has_intercept = True
    fixed: list[Term] = []
    random: list[RandomTerm] = []
    for summand in _summands(tree):
        match summand:
            case ast.Constant(0) | ast.UnaryOp(ast.USub(), ast.Constant(1)):
                has_intercept = False
            case ast.Constant(1) | ast.UnaryOp(ast.USub(), ast.Constant(0)):
                has_intercept = True
            case ast.UnaryOp(ast.USub(), removed):
                fixed = _remove_terms(fixed, removed)
            case ast.BinOp(left, ast.BitOr(), right):
                random += _random_terms(left, right)
            case ast.Call(ast.Name(function), [grouping], []) if function in EFFECT_FUNCTIONS:
                group = (_checked_piece(ast.unparse(grouping), grouping),)
                random.append(RandomTerm([INTERCEPT], group, function))
            case _:
                fixed += _expand(summand)
    if has_intercept:
        fixed = [INTERCEPT, *fixed]
    return Formula(sorted(_unique(fixed), key=len), random)


def _summands(tree: ast.expr) -> list[ast.expr]:
    """Return what is added, from left to right. What is taken away comes with a minus sign."""
    match tree:
        case ast.BinOp(left, ast.Add(), right):
            return [*_summands(left), right]
        case ast.BinOp(left, ast.Sub(), right):
            return [*_summands(left), ast.UnaryOp(ast.USub(), right)]
    return [tree]


def _random_terms(left: ast.expr, right: ast.expr) -> list[RandomTerm]:
    """Return the random effects of `(left | right)`: one for each grouping on the right."""
    inner = _formula_from_tree(left)
    if inner.random:
        raise InputError("Each random effect needs its own brackets, as in state + (1 | season).")
    return [RandomTerm(inner.fixed, group) for group in _expand(right)]


def _expand(node: ast.expr) -> list[Term]:
    """Return the terms that an expression stands for. Each colon has been written as `** ~`."""
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _unique(_expand(left) + _expand(right))
        case ast.BinOp(left, ast.Sub(), right):
            return _remove_terms(_expand(left), right)
        case ast.BinOp(left, ast.Mult(), right):
            left_terms = _expand(left)
            right_terms = _expand(right)
            interactions = _interactions(left_terms, right_terms)
            return _unique(left_terms + right_terms + interactions)
        case ast.BinOp(left, ast.Div(), right):  # the right is nested within all of the left
            outer_terms = _expand(left)
            all_outer_pieces: Term = sum(outer_terms, ())
            nested_terms = _interactions([all_outer_pieces], _expand(right))
            return _unique(outer_terms + nested_terms)
        case ast.BinOp(left, ast.Pow(), ast.UnaryOp(ast.Invert(), right)):  # a:b
            return _interactions(_expand(left), _expand(right))
        case ast.BinOp(
            left, ast.Pow(), ast.BinOp(order, ast.Pow(), ast.UnaryOp(ast.Invert(), right))
        ):  # (a + b)^2:c
            return _interactions(_up_to_order(left, order), _expand(right))
        case ast.BinOp(left, ast.Pow(), order):
            return _up_to_order(left, order)
        case ast.Name() | ast.Call() | ast.Compare() | ast.BoolOp():
            piece = _checked_piece(ast.unparse(node), node)
            return [(piece,)]
    text = ast.unparse(node)
    raise InputError(f"'{text}' is not a term. Put arithmetic inside I(), as in I(age**2).")


def _checked_piece(text: str, node: ast.expr) -> Piece:
    """Return an expression as a piece, unless it has a colon in it."""
    for inner in ast.walk(node):
        if isinstance(inner, ast.Invert):
            raise InputError(
                "A colon joins terms, and is no arithmetic. Multiply with *, or list values as "
                "[1, 2, 3]."
            )
    return Piece(text, node)


def _unique(terms: list[Term]) -> list[Term]:
    """Return the terms without repeats: `a:b` is `b:a`, and `a:a` is `a`."""
    by_pieces: dict[frozenset[Piece], Term] = {}
    for term in terms:
        distinct_pieces = tuple(dict.fromkeys(term))
        by_pieces.setdefault(frozenset(term), distinct_pieces)
    if len(by_pieces) > _MAX_TERMS:
        raise InputError(f"It has more than {_MAX_TERMS} terms.")
    return list(by_pieces.values())


def _interactions(left_terms: list[Term], right_terms: list[Term]) -> list[Term]:
    """Return the product of each term on the left with each on the right."""
    pairs = product(left_terms, right_terms)
    return _unique([left + right for left, right in pairs])


def _remove_terms(terms: list[Term], node: ast.expr) -> list[Term]:
    """Return the terms without those that an expression stands for."""
    removed = {frozenset(term) for term in _expand(node)}
    kept = [term for term in terms if frozenset(term) not in removed]
    if len(kept) == len(terms):
        raise InputError(
            "A minus sign removes a term, and this one removes none. To subtract, write I(a - b)."
        )
    return kept


def _up_to_order(node: ast.expr, order: ast.expr) -> list[Term]:
    """Expand `(a + b + c)^2` into the main effects and their interactions up to that order."""
    main_effects = _expand(node)
    power = order.value if isinstance(order, ast.Constant) else None
    if not isinstance(power, int) or power < 1:
        raise InputError(
            "^ takes a whole number, as in (a + b)^2. For an interaction write a:b, and for a "
            "power I(a^b)."
        )
    if len(main_effects) == 1:
        example = f"I({spell(main_effects[0])}^{power})"
        raise InputError(
            f"^ crosses terms, and is no power. Put arithmetic inside I(), as in {example}."
        )
    terms = main_effects
    highest_order = min(power, len(main_effects))
    for _ in range(highest_order - 1):
        terms = _unique(terms + _interactions(terms, main_effects))
    return terms
