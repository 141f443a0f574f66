"""A formula as R's users write it, to a tree from Python's parser.

Nothing in it is ever executed.
"""

import ast
import keyword
import re
from typing import NamedTuple

from resight.errors import InputError, unknown

FUNCTIONS = ("C", "I", "abs", "exp", "log", "max", "min", "spline", "sqrt")
_ALSO_CALLED = {"factor": "C", "as.factor": "C", "pmin": "min", "pmax": "max"}
_INSTEAD = {
    "poly": "Write the powers out, as in x + I(x^2).",
    "scale": "Write the variable as it is: default priors do not depend on its origin or unit.",
    "offset": "To hold a rate at a value, give it fixed cells.",
    "ifelse": "Multiply by a condition, as in I(age >= 4):weight.",
    "relevel": "The first level is the reference. For a coefficient for each level, write 0 + site.",
    "as.numeric": "Write I(x).",
    **dict.fromkeys(["bs", "ns", "s"], "Write spline(x, knots=4)."),
}
_LONGEST = 2000  # characters
_TOKEN = re.compile(
    r"""
      `[^`]*` | '[^']*' | "[^"]*"   # a name in backticks, or quoted text
    | \#.*                          # a comment
    | [^\W\d][\w.]* (?:\s*\()?      # a name, with its bracket if it is a function's
    | \d[\w.]*                      # a number
    | %in% (?:\s*(?=c\s*\())?       # with any space before a list, so that the list is the next token
    | %% | \*\* | != | &&? | \|\|?
    | \S | \s+
    """,
    re.VERBOSE,
)
_OPERATORS = {"and", "or", "not", "in", "is", "True", "False"}
# `**` binds tighter than `*`, as `:` must. The `~` after it tells an interaction from a power.
_SPELT = {":": "** ~", "^": "**", "&": " and ", "&&": " and ", "!": " not ", "||": "|"}
# R's %% and %in% are each Python's % with a mark, until `_Tightened` gives them their precedence.
_REMAINDER, _AMONG = "% +", "% ~"


class Token(NamedTuple):
    """A name, number, operator or space in a formula."""

    text: str
    arithmetic: bool  # whether it stands where operators are arithmetic: in a function's brackets


def tokens(text: str, arithmetic: bool) -> list[Token]:
    """The tokens of a formula. With `arithmetic` the whole text is an expression."""
    found = []
    levels = [arithmetic]  # for the whole text, then for each bracket that is open
    for token in _TOKEN.findall(text):
        found.append(Token(token, levels[-1]))
        if token.endswith("("):
            opens_a_call = token.rstrip("( ") not in {"", *_OPERATORS}
            levels.append(levels[-1] or opens_a_call)
        elif token == ")" and len(levels) > 1:
            levels.pop()
    return found


def _as_python(text: str, arithmetic: bool, names: dict[str, str]) -> str:
    """The text in Python's syntax.

    `names` gets the stand-in for each name that Python cannot spell.
    """
    found = tokens(text, arithmetic)
    python = []
    closers = []  # for each bracket that is open: R's c(…) becomes […]
    for k, (token, in_arithmetic) in enumerate(found):
        if token == "~":
            raise InputError(
                "Give only what follows the ~. The rate's own name stands for the left side."
            )
        if token.startswith("#") or token.isspace():
            python.append(" ")
        elif token.startswith("%in%"):  # between terms it nests them, as a colon does
            before_list = k + 1 < len(found) and found[k + 1].text.startswith("c(")
            python.append(_AMONG if in_arithmetic or before_list else _SPELT[":"])
        elif token == "%%":
            python.append(_REMAINDER)
        elif token.endswith("("):
            function = token.removesuffix("(").rstrip()
            python.append("[" if function == "c" else _spelt(function, names) + "(")
            closers.append("]" if function == "c" else ")")
        elif token == ")":
            python.append(closers.pop() if closers else ")")
        elif token in ("|", "||") and in_arithmetic:
            python.append(" or ")
        else:
            python.append(_SPELT.get(token) or _spelt(token, names))
    return "".join(python).strip()


def _spelt(token: str, names: dict[str, str]) -> str:
    """The token itself, or a stand-in if it is a name that Python would not take for one."""
    quoted = len(token) > 1 and token[0] == "`"
    dotted = re.match(r"[^\W\d]\w*\.", token)
    reserved = keyword.iskeyword(token) and token not in _OPERATORS
    if not (quoted or dotted or reserved):
        return token
    stand_in = f"_quoted{len(names)}"
    names[stand_in] = token.strip("`")
    return stand_in


class _Tightened(ast.NodeTransformer):
    """R's %% and %in% bind tighter than * and /, so they take only the last factor of a product."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Turn a marked % into what it stands for, after doing so in its operands."""
        self.generic_visit(node)
        match node:
            case ast.BinOp(left, ast.Mod(), ast.UnaryOp(ast.UAdd() | ast.Invert() as mark, right)):
                unbracketed = left.col_offset == node.col_offset
                if (
                    unbracketed
                    and isinstance(left, ast.BinOp)
                    and isinstance(left.op, ast.Mult | ast.Div)
                ):
                    left.right = self._apply(left.right, mark, right)
                    return left
                return self._apply(left, mark, right)
        return node

    def _apply(self, left: ast.expr, mark: ast.unaryop, right: ast.expr) -> ast.expr:
        among = isinstance(mark, ast.Invert)
        made = (
            ast.Compare(left, [ast.In()], [right]) if among else ast.BinOp(left, ast.Mod(), right)
        )
        return ast.copy_location(made, left)


def tree(text: str, arithmetic: bool) -> ast.expr:
    """Parse a formula.

    With `arithmetic` the whole text is an expression, as it would be inside I().
    """
    if len(text) > _LONGEST:
        raise InputError(f"It is longer than {_LONGEST} characters.")
    names: dict[str, str] = {}
    python = _as_python(text.strip().removeprefix("~"), arithmetic, names)
    try:
        body = _Tightened().visit(ast.parse(python, mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Look for a missing + or bracket, and put `backticks` round a name with spaces."
        raise InputError(f"It cannot be read. {hint}") from None
    for node in ast.walk(body):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    for node in ast.walk(body):
        if isinstance(node, ast.Call):
            node.func = ast.Name(_our_function(ast.unparse(node.func)))
    return body


def _our_function(name: str) -> str:
    """The one of `FUNCTIONS` that a user means by this name."""
    if name in _INSTEAD:
        raise InputError(f"There is no function '{name}'. {_INSTEAD[name]}")
    ours = _ALSO_CALLED.get(name, name)
    if ours not in FUNCTIONS:
        raise unknown("function", name, FUNCTIONS)
    return ours
