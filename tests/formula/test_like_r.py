"""Formulas mean what they mean in R, or are refused with the cure. The expansions are those of R's `terms`."""

import numpy as np
import pytest
from studies import cjs

import resight as rs
from resight.formula.syntax import parse_formula, spell


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("(a + b)^2", "intercept a b a:b"),
        ("(a + b + c)^2", "intercept a b c a:b a:c b:c"),
        ("(a + b)**2:c", "intercept a:c b:c a:b:c"),
        ("a*b*c - a:b:c", "intercept a b c a:b a:c b:c"),
        ("a * b - b:a", "intercept a b"),
        ("a + b - a + c - 1", "b c"),
        ("-1 + a - 0", "intercept a"),
        ("a / b", "intercept a a:b"),
        ("(a + b) / c", "intercept a b a:b:c"),
        ("a / (b + c)", "intercept a a:b a:c"),
        ("a + b %in% a", "intercept a b:a"),
        ("factor(a) + as.factor(b)", "intercept C(a) C(b)"),
        ("body.len + class", "intercept body.len class"),
        ("~ a  # the first; b is next\n + b  # and that's all", "intercept a b"),
    ],
)
def test_terms(formula, terms):
    assert [spell(term) for term in parse_formula(formula).fixed] == terms.split()


def test_random_effects():
    groups = parse_formula("(1 | a / b) + (x || c)").random
    assert [spell(group) for _, group in groups] == ["a", "a:b", "c"]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("I(age > 2 & weight < 80)", "I(age > 2 and weight < 80)"),
        ("I(age > 4 | !sex == 'F')", "I(age > 4 or sex == 'M')"),
        ("I(age %in% c(2, 3))", "I(age == 2 or age == 3)"),
        ("I(-age^2 %% 7)", "I((0 - age * age) % 7)"),
    ],
)
def test_arithmetic(written, meant):
    def values(term):
        model = rs.MultistateModel(cjs(), survival=term)
        return model.log_likelihood(dict.fromkeys(model.parameters["parameter"], 0.3))

    np.testing.assert_allclose(values(written), values(meant))


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("sex^weight", "For an interaction write a:b"),
        ("age + age^2", r"I\(age\^2\)"),
        ("I(trend:trend)", "Multiply with"),
        ("weight - age", r"I\(a - b\)"),
        ("weight / 10", r"inside I\(\)"),
        ("poly(age, 2)", r"x \+ I\(x\^2\)"),
        ("Phi ~ sex", "only what follows the ~"),
        ("Age", "since_marking"),
    ],
)
def test_refusals(formula, cure):
    with pytest.raises(rs.InputError, match=cure):
        rs.MultistateModel(cjs(), survival=formula)
