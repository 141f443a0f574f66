"""The formulas of a fit of format 1, rewritten so that today's reader takes them as they were meant."""

import ast
from collections.abc import Callable
from functools import reduce
from itertools import takewhile
from typing import Any

from resight.errors import InputError
from resight.formula.effects.effect import as_identifier
from resight.formula.language.r_to_python import tokenize
from resight.formula.language.syntax import INTERCEPT, Term, parse_expression, parse_formula, spell

type Model = dict[str, Any]  # a model's settings, with its `family`


def with_formulas_respelt(model: Model) -> Model:
    """Return a model without its comments, and with each `:`, `^` and `**` as it was meant."""
    model = dict(model)
    definitions = model.get("variables", {})
    if definitions:
        model["variables"] = {
            name: _respelt(text, parse_expression, is_arithmetic=True)
            for name, text in definitions.items()
        }
    for name, rate in _rates_with_formulas(model).items():
        formula = _respelt(rate["formula"], parse_formula, is_arithmetic=False)
        model[name] = rate | {"formula": formula}
    return model


def _respelt(text: str, parse: Callable[[str], object], is_arithmetic: bool) -> str:
    """Respell one text. A comment ran to its very end, and the three operators were one."""
    tokens = list(
        takewhile(lambda token: not token[0].startswith("#"), tokenize(text, is_arithmetic))
    )
    as_written = "".join(token for token, _ in tokens)
    try:
        parse(as_written)
    except InputError:
        respelt = []
        for token, is_in_arithmetic in tokens:
            if token in (":", "^", "**"):
                token = "^" if is_in_arithmetic else ":"
            respelt.append(token)
        return "".join(respelt)
    return as_written


def with_logic_as_arithmetic(model: Model) -> Model:
    """Return a model in which `and`, `or` and `not` are the minimum, the maximum and 1 − x.

    Format 1 computed them so for any numbers. In a formula, each becomes a variable whose name
    leaves the name of the term's parameter as it was.
    """
    model = dict(model)
    definitions = {}
    for name, text in model.get("variables", {}).items():
        definitions[name] = ast.unparse(_AsArithmetic().visit(parse_expression(text).node))

    def respell(term: Term) -> str:
        pieces = [ast.unparse(_AsVariables(definitions).visit(piece.node)) for piece in term]
        return ":".join(pieces) or "1"

    def respell_sum(terms: list[Term]) -> str:
        summands = [respell(term) for term in terms]
        return " + ".join(summands if INTERCEPT in terms else ["0", *summands])

    for name, rate in _rates_with_formulas(model).items():
        formula = parse_formula(rate["formula"])
        new_terms = {spell(term): respell(term) for term in formula.fixed}
        summands = [respell_sum(formula.fixed)]
        for effect in formula.random:
            summands.append(f"({respell_sum(effect.terms)} | {respell(effect.group)})")
        priors = {new_terms.get(key, key): prior for key, prior in rate.get("priors", {}).items()}
        model[name] = rate | {"formula": " + ".join(summands), "priors": priors}
    return model | {"variables": definitions}


def _rates_with_formulas(model: Model) -> dict[str, dict[str, Any]]:
    rates = {name: value for name, value in model.items() if isinstance(value, dict)}
    rates.pop("variables", None)
    return {name: rate for name, rate in rates.items() if rate.get("formula")}


class _AsArithmetic(ast.NodeTransformer):
    """A rewriter of logic as arithmetic."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        function = ast.Name("min" if isinstance(node.op, ast.And) else "max")
        operands = [self.visit(operand) for operand in node.values]
        return reduce(lambda left, right: ast.Call(function, [left, right], []), operands)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return ast.BinOp(ast.Constant(1), ast.Sub(), self.visit(node.operand))
        return self.generic_visit(node)


class _AsVariables(ast.NodeTransformer):
    """A rewriter of each logical expression as a variable, which it adds to some `definitions`."""

    def __init__(self, definitions: dict[str, str]) -> None:
        self.definitions = definitions

    def visit(self, node: ast.AST) -> Any:
        match node:
            case ast.BoolOp() | ast.UnaryOp(ast.Not()):
                name = as_identifier(ast.unparse(node))
                self.definitions[name] = ast.unparse(_AsArithmetic().visit(node))
                return ast.Name(name)
        return self.generic_visit(node)
