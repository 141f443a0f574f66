"""The text of a formula to its terms. Python's parser reads it, but nothing in it is ever executed."""

import ast
import re
from dataclasses import dataclass, field
from itertools import product

from resight.errors import InputError, unknown

FUNCTIONS = ("C", "I", "abs", "exp", "log", "max", "min", "spline", "sqrt")
_LONGEST = 2000  # characters
_MOST_TERMS = 500


@dataclass(frozen=True)
class Piece:
    """A variable, or an expression of variables."""

    text: str
    node: ast.expr = field(compare=False)

    @property
    def variables(self) -> list[str]:
        calls = {id(node.func) for node in ast.walk(self.node) if isinstance(node, ast.Call)}
        return [node.id for node in ast.walk(self.node) if isinstance(node, ast.Name) and id(node) not in calls]


type Term = tuple[Piece, ...]  # a product of pieces; the intercept has none


@dataclass(frozen=True)
class Formula:
    fixed: list[Term]
    random: list[tuple[list[Term], Term]]  # (terms | group)


def spell(term: Term) -> str:
    return ":".join(piece.text for piece in term) or "intercept"


def variables_of(*terms: Term) -> list[str]:
    return list(dict.fromkeys(name for term in terms for piece in term for name in piece.variables))


def _tree(text: str) -> ast.expr:
    quoted: dict[str, str] = {}

    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token[0] == "`":
            quoted[f"_quoted{len(quoted)}"] = token[1:-1]
            return f"_quoted{len(quoted) - 1}"
        # `**` binds tighter than `*`, as `:` must.
        return "**" if token in ":^" else token

    if len(text) > _LONGEST:
        raise InputError(f"It is longer than {_LONGEST} characters.")
    try:
        python = re.sub(r"""`[^`]*`|'[^']*'|"[^"]*"|[:^]""", translate, " ".join(text.lstrip(" ~").splitlines()))
        tree = ast.parse(python.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Look for a missing + or bracket, and put `backticks` round a name with spaces."
        raise InputError(f"It cannot be read. {hint}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) not in FUNCTIONS:
            raise unknown("function", name, FUNCTIONS)
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def parse_expression(text: str) -> Piece:
    return Piece(text, _tree(text))


def _unique(terms: list[Term]) -> list[Term]:
    found: dict[frozenset[Piece], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    if len(found) > _MOST_TERMS:
        raise InputError(f"It has more than {_MOST_TERMS} terms.")
    return list(found.values())


def _expand(node: ast.expr) -> list[Term]:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _unique(_expand(left) + _expand(right))
        case ast.BinOp(left, ast.Pow() | ast.Mult() as op, right):
            a, b = _expand(left), _expand(right)
            return _unique((a + b if isinstance(op, ast.Mult) else []) + [x + y for x, y in product(a, b)])
        case ast.Name() | ast.Call() | ast.Compare() | ast.BoolOp():
            return [(Piece(ast.unparse(node), node),)]
    raise InputError(f"'{ast.unparse(node)}' is not a term. Put arithmetic inside I(), as in I(age**2).")


def _formula(tree: ast.expr) -> Formula:
    parts = []
    while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
        parts.append(ast.UnaryOp(ast.USub(), tree.right) if isinstance(tree.op, ast.Sub) else tree.right)
        tree = tree.left
    intercept, fixed, random = True, [], []
    for part in [tree, *reversed(parts)]:
        match part:
            case ast.Constant(0) | ast.UnaryOp(ast.USub(), ast.Constant(1)):
                intercept = False
            case ast.Constant(1):
                intercept = True
            case ast.BinOp(left, ast.BitOr(), right):
                inner = _formula(left)
                if inner.random:
                    raise InputError("Each random effect needs its own brackets, as in state + (1 | season).")
                random += [(inner.fixed, group) for group in _expand(right)]
            case _:
                fixed += _expand(part)
    return Formula(sorted(_unique([()] * intercept + fixed), key=len), random)


def parse_formula(text: str) -> Formula:
    return _formula(_tree(text))
