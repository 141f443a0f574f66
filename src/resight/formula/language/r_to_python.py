"""Translating a formula, as R's users write it, into a syntax tree from Python's parser.

The tree is only ever inspected. Nothing in a formula is executed.
"""

import ast
import keyword
import re
from typing import NamedTuple

from resight.errors import InputError, unknown

FUNCTIONS = ("C", "I", "abs", "exp", "log", "max", "min", "spline", "sqrt")

# Further functions, each of which is a whole random effect. `register_effect` adds to them.
EFFECT_FUNCTIONS: set[str] = set()

_R_SYNONYMS = {"factor": "C", "as.factor": "C", "pmin": "min", "pmax": "max"}
_USE_SPLINE = "Write spline(x, knots=4)."
_ADVICE_FOR_ABSENT_FUNCTIONS = {
    "poly": "Write the powers out, as in x + I(x^2).",
    "scale": "Write the variable as it is: default priors do not depend on its origin or unit.",
    "offset": "To hold a rate at a value, give it fixed cells.",
    "ifelse": "Multiply by a condition, as in I(age >= 4):weight.",
    "relevel": "The first level is the reference. For a coefficient for each level, write 0 + site.",
    "as.numeric": "Write I(x).",
    "bs": _USE_SPLINE,
    "ns": _USE_SPLINE,
    "s": _USE_SPLINE,
}
_MAX_CHARACTERS = 2000
_TOKEN = re.compile(
    r"""
      `[^`]*` | '[^']*' | "[^"]*"   # a name in backticks, or quoted text
    | \#.*                          # a comment
    | [^\W\d][\w.]* (?:\s*\()?      # a name, with its bracket if it is a function's
    | \d[\w.]*                      # a number
    | %in% (?:\s*(?=c\s*\())?       # with any space before a list, which is then the next token
    | %% | \*\* | != | &&? | \|\|?
    | \S | \s+
    """,
    re.VERBOSE,
)
_WORD_OPERATORS = {"and", "or", "not", "in", "is", "True", "False"}

# Python's `**` binds tighter than `*`, as R's `:` must. The `~` tells an interaction from a power.
_INTERACTION = "** ~"
_PYTHON_OPERATORS = {
    ":": _INTERACTION,
    "^": "**",
    "&": " and ",
    "&&": " and ",
    "!": " not ",
    "||": "|",
}
# R's %% and %in% each become Python's % with a mark, which `_SpecialOperators` then resolves.
_REMAINDER = "% +"
_MEMBERSHIP = "% ~"


class Token(NamedTuple):
    """A name, number, operator or space in a formula."""

    text: str
    is_arithmetic: bool  # whether it stands within a function's brackets, where + and * are sums


def tokenize(text: str, is_arithmetic: bool) -> list[Token]:
    """Split a formula into tokens. If `is_arithmetic`, the whole text is read as inside I()."""
    tokens = []
    bracket_is_arithmetic = [is_arithmetic]  # for the whole text, and then each open bracket
    for token in _TOKEN.findall(text):
        in_arithmetic = bracket_is_arithmetic[-1]
        tokens.append(Token(token, in_arithmetic))
        if token.endswith("("):
            word = token.rstrip("( ")
            opens_a_call = word != "" and word not in _WORD_OPERATORS
            bracket_is_arithmetic.append(in_arithmetic or opens_a_call)
        elif token == ")" and len(bracket_is_arithmetic) > 1:
            bracket_is_arithmetic.pop()
    return tokens


def parse_tree(text: str, is_arithmetic: bool) -> ast.expr:
    """Return the syntax tree of a formula. If `is_arithmetic`, the text is read as inside I()."""
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"It is longer than {_MAX_CHARACTERS} characters.")
    right_side = text.strip().removeprefix("~")
    real_names: dict[str, str] = {}
    python = _as_python(right_side, is_arithmetic, real_names)
    try:
        parsed = ast.parse(python, mode="eval")
        tree = _SpecialOperators().visit(parsed.body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Look for a missing + or bracket, and put `backticks` round a name with spaces."
        raise InputError(f"It cannot be read. {hint}") from None

    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = real_names.get(node.id, node.id)
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            written_name = ast.unparse(node.func)
            node.func = ast.Name(_known_function(written_name))
    return tree


def _as_python(text: str, is_arithmetic: bool, real_names: dict[str, str]) -> str:
    """Rewrite a formula in Python's syntax.

    A name that Python cannot spell gets a stand-in, which is entered in `real_names`.
    """
    tokens = tokenize(text, is_arithmetic)
    python = []
    closing_brackets = []  # one for each open bracket, since R's c(…) becomes […]
    for position, (token, in_arithmetic) in enumerate(tokens):
        if token == "~":
            raise InputError(
                "Give only what follows the ~. The rate's own name stands for the left side."
            )
        if token.startswith("#") or token.isspace():
            python.append(" ")
        elif token.startswith("%in%"):
            if in_arithmetic or _opens_a_list(tokens, position + 1):
                python.append(_MEMBERSHIP)
            else:  # between two terms it nests them, as a colon does
                python.append(_INTERACTION)
        elif token == "%%":
            python.append(_REMAINDER)
        elif token.endswith("("):
            function = token.removesuffix("(").rstrip()
            if function == "c":
                python.append("[")
                closing_brackets.append("]")
            else:
                python.append(_python_name(function, real_names) + "(")
                closing_brackets.append(")")
        elif token == ")" and closing_brackets:
            python.append(closing_brackets.pop())
        elif token in ("|", "||") and in_arithmetic:
            python.append(" or ")
        elif token in _PYTHON_OPERATORS:
            python.append(_PYTHON_OPERATORS[token])
        else:
            python.append(_python_name(token, real_names))
    return "".join(python).strip()


def _opens_a_list(tokens: list[Token], position: int) -> bool:
    """Return whether the token at a position is R's `c(`."""
    if position >= len(tokens):
        return False
    return tokens[position].text.startswith("c(")


def _python_name(token: str, real_names: dict[str, str]) -> str:
    """Return a token as it is, or a stand-in if it is a name that Python would not accept."""
    is_quoted = len(token) > 1 and token[0] == "`"
    has_a_dot = re.match(r"[^\W\d]\w*\.", token)
    is_reserved = keyword.iskeyword(token) and token not in _WORD_OPERATORS
    if not (is_quoted or has_a_dot or is_reserved):
        return token
    stand_in = f"_quoted{len(real_names)}"
    real_names[stand_in] = token.strip("`")
    return stand_in


class _SpecialOperators(ast.NodeTransformer):
    """A pass over a tree that gives R's %% and %in% their meaning and their precedence.

    They bind tighter than * and /, so they take only the last factor of a product.
    """

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Turn a marked % into what it stands for, after doing so in its operands."""
        self.generic_visit(node)
        match node:
            case ast.BinOp(left, ast.Mod(), ast.UnaryOp(ast.UAdd() | ast.Invert() as mark, right)):
                is_unbracketed = left.col_offset == node.col_offset
                match left:
                    case ast.BinOp(_, ast.Mult() | ast.Div(), last_factor) if is_unbracketed:
                        left.right = _special_operation(last_factor, mark, right)
                        return left
                return _special_operation(left, mark, right)
        return node


def _special_operation(left: ast.expr, mark: ast.unaryop, right: ast.expr) -> ast.expr:
    """Return the node for `left %in% right` or for `left %% right`, according to the mark."""
    node: ast.expr
    if isinstance(mark, ast.Invert):
        node = ast.Compare(left, [ast.In()], [right])
    else:
        node = ast.BinOp(left, ast.Mod(), right)
    return ast.copy_location(node, left)


def _known_function(name: str) -> str:
    """Return resight's name for a function that a user wrote, or refuse the function."""
    if name in EFFECT_FUNCTIONS:
        return name
    if name in _ADVICE_FOR_ABSENT_FUNCTIONS:
        advice = _ADVICE_FOR_ABSENT_FUNCTIONS[name]
        raise InputError(f"There is no function '{name}'. {advice}")
    our_name = _R_SYNONYMS.get(name, name)
    if our_name not in FUNCTIONS:
        raise unknown("function", name, [*FUNCTIONS, *sorted(EFFECT_FUNCTIONS)])
    return our_name
