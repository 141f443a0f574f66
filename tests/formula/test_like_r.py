"""Formulas mean what they mean in R, or are refused with the cure. The expansions are those of R's `terms`."""

import numpy as np
import pytest
from studies import cjs

import resight as rs
from resight.formula.language.syntax import parse_formula, spell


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
    assert [spell(effect.group) for effect in groups] == ["a", "a:b", "c"]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("I(age > 2 & weight < 80)", "I(age > 2 and weight < 80)"),
        ("I(age > 4 | !sex == 'F')", "I(age > 4 or sex == 'M')"),
        ("I(age %in% c(2, 3))", "I(age == 2 or age == 3)"),
        ("I(2 * age %% 3)", "I(2 * (age % 3))"),
        ("I((2 * age) %% 3 %% 2)", "I(((2 * age) % 3) % 2)"),
        ("I(age / 2 * age %% 3 %% 2)", "I(age / 2 * ((age % 3) % 2))"),
        ("I(trend * age %in% c(2, 3))", "trend:I(age == 2 or age == 3)"),
        ("trend + age %in% c(2, 3)", "trend + I(age == 2 or age == 3)"),
        ("trend * age %in% c(2, 3)", "trend * I(age == 2 or age == 3)"),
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
        ("I(!age)", "Write age != 0"),
        ("I(sex == 'F' | age)", "Write age != 0"),
        ("Age", "since_marking"),
    ],
)
def test_refusals(formula, cure):
    with pytest.raises(rs.InputError, match=cure):
        rs.MultistateModel(cjs(), survival=formula)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("trend + age > 3", "is one condition"),
        ("0 + I(age > 3)", r"no term applies where I\(age > 3\) is 0"),
        ("0 + sex:I(age > 3)", "no term applies"),
    ],
)
def test_likely_slips_are_warned_of(formula, words):
    with pytest.warns(rs.ResightWarning, match=words):
        rs.MultistateModel(cjs(), survival=formula)


def test_the_cure_for_a_condition_without_an_intercept_gives_both_levels():
    model = rs.MultistateModel(cjs(), survival="0 + C(I(age > 3))")
    assert model.parameters["level"][:2].tolist() == ["0", "1"]
