"""A formula as R's users write it, to a tree from Python's parser. Nothing in it is ever executed."""

import ast
import keyword
import re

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
    r"""`[^`]*`|'[^']*'|"[^"]*"|\#.*|[^\W\d][\w.]*(?:\s*\()?|\d[\w.]*|%in%(?:\s*(?=c\s*\())?|%%|\*\*|!=|&&?|\|\|?|\S|\s+"""
)
_OPERATORS = {"and", "or", "not", "in", "is", "True", "False"}
# `**` binds tighter than `*`, as `:` must. The `~` after it tells an interaction from a power.
_SPELT = {":": "** ~", "^": "**", "&": " and ", "&&": " and ", "!": " not ", "||": "|"}
# R's %% and %in% are each Python's % with a mark, until `_Tightened` gives them their precedence.
_REMAINDER, _AMONG = "% +", "% ~"


def tokens(text: str, arithmetic: bool) -> list[tuple[str, bool]]:
    """Each token, and whether it stands where operators are arithmetic: in a function's brackets."""
    found, inside = [], [arithmetic]
    for token in _TOKEN.findall(text):
        found.append((token, inside[-1]))
        if token.endswith("("):
            inside.append(inside[-1] or token.rstrip("( ") not in {"", *_OPERATORS})
        elif token == ")" and len(inside) > 1:
            inside.pop()
    return found


def _as_python(text: str, arithmetic: bool, names: dict[str, str]) -> str:
    """`names` gets the stand-in for each name that Python cannot spell."""
    found, parts, lists = tokens(text, arithmetic), [], []
    for k, (token, inside) in enumerate(found):
        name = token.removesuffix("(").rstrip()
        if token == "~":
            raise InputError("Give only what follows the ~. The rate's own name stands for the left side.")
        if token.startswith("#") or token.isspace():
            token = " "
        elif token.startswith("%in%"):
            before_list = k + 1 < len(found) and found[k + 1][0].startswith("c(")
            token = _AMONG if inside or before_list else _SPELT[":"]
        elif token == "%%":
            token = _REMAINDER
        elif token.endswith("("):
            lists.append(name == "c")
            token = "[" if name == "c" else _spelt(name, names) + "("
        elif token == ")":
            token = "]" if lists and lists.pop() else ")"
        elif token in ("|", "||") and inside:
            token = " or "
        else:
            token = _SPELT.get(token) or _spelt(token, names)
        parts.append(token)
    return "".join(parts).strip()


def _spelt(token: str, names: dict[str, str]) -> str:
    quoted = len(token) > 1 and token[0] == "`"
    if quoted or re.match(r"[^\W\d]\w*\.", token) or (keyword.iskeyword(token) and token not in _OPERATORS):
        names[stand_in := f"_quoted{len(names)}"] = token.strip("`")
        return stand_in
    return token


class _Tightened(ast.NodeTransformer):
    """R's %% and %in% bind tighter than * and /, so they take only the last factor of a product."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.BinOp(left, ast.Mod(), ast.UnaryOp(ast.UAdd() | ast.Invert() as mark, right)):
                unbracketed = left.col_offset == node.col_offset
                if unbracketed and isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div):
                    left.right = self._apply(left.right, mark, right)
                    return left
                return self._apply(left, mark, right)
        return node

    def _apply(self, left: ast.expr, mark: ast.unaryop, right: ast.expr) -> ast.expr:
        among = isinstance(mark, ast.Invert)
        made = ast.Compare(left, [ast.In()], [right]) if among else ast.BinOp(left, ast.Mod(), right)
        return ast.copy_location(made, left)


def tree(text: str, arithmetic: bool) -> ast.expr:
    """With `arithmetic` the whole text is an expression, as it would be inside I()."""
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
    for call in (node for node in ast.walk(body) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func)
        if name in _INSTEAD:
            raise InputError(f"There is no function '{name}'. {_INSTEAD[name]}")
        if _ALSO_CALLED.get(name, name) not in FUNCTIONS:
            raise unknown("function", name, FUNCTIONS)
        call.func = ast.Name(_ALSO_CALLED.get(name, name))
    return body
