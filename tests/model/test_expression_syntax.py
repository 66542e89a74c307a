"""The YAML's expression syntax: what text means, and that printing loses nothing."""

import math

import numpy as np
import pytest
from expression_strategies import conditions, expressions, numbers
from hypothesis import given, settings

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model.evaluate import evaluate, evaluate_arrays
from nml_bridge.model.expr import Name, names, total
from nml_bridge.model.parsing import parse, parse_condition
from nml_bridge.model.printing import number_text, to_text

NAMES = ["v", "n", "on", "E", "I", "S", "H", "beta", "gamma", "lambda", "exp", "e5", "τ_m"]


@settings(max_examples=300)
@given(expressions(NAMES))
def test_an_expression_prints_and_parses_back(expr):
    assert parse(to_text(expr)) == expr


@given(conditions(NAMES, depth=3))
def test_a_condition_prints_and_parses_back(condition):
    assert parse_condition(to_text(condition)) == condition


@given(numbers)
def test_a_number_prints_exactly(value):
    assert float(number_text(value)) == value


@pytest.mark.parametrize(
    "text",
    [
        "0.07*exp(-(v + 65)/20)",
        "g*m**3*h*(v - E)",
        "a - (b - c)",
        "a/(b*c)",
        "(-a)**2",
        "Piecewise((I, (t >= a) & (t < a + b)), (0, True))",
    ],
)
def test_an_expression_keeps_its_authors_form(text):
    assert to_text(parse(text)) == text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3", 8),
        ("2**3**2", 512),
        ("-x**2", -9),
        ("2**-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1e-3 + .5 + 2.", 2.501),
        ("010", 10),
        ("-7 % x", 2),
        ("H(0) + Heaviside(x)", 1.5),
        ("ln(exp(2)) + log10(1000)", 5),
        ("Max(1, x, 2) + min(4, x)", 6),
        ("ceiling(2.1) + floor(-2.1) + sign(-x) + Abs(-x)", 2),
        ("4*atan2(1, 1)", math.pi),
        ("erf(1) + erfc(1)", 1),
        ("(x > 2)*5", 5),
        ("Piecewise((1, x > 0), (2, x > 1), (3, True))", 1),
        ("Piecewise((1, x > 5 and x < 0 or Eq(x, 3)), (0, True))", 1),
        ("Piecewise((1, ~(x > 0)), (2, not x != 3), (0, True))", 2),
        ("Piecewise((1, x > 5))", math.nan),
        ("1/(x - 3)", math.inf),
        ("exp(1000*x)", math.inf),
        ("log(-x)", math.nan),
        ("(-x)**0.5", math.nan),
    ],
)
def test_values(text, value):
    expected = pytest.approx(value, rel=1e-15, nan_ok=True)
    assert evaluate(parse(text), {"x": 3.0}) == expected
    assert np.ravel(evaluate_arrays(parse(text), {"x": np.array([3.0])}))[0] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "found the end"),
        ("2 x", "expected an operator"),
        ("(x + 1", r"expected '\)'"),
        ("0,5*x", "decimals with a point"),
        ("expp(x)", "did you mean 'exp'"),
        ("exp(x, 2)", "takes 1 argument"),
        ("0 < x < 1", "chained comparison"),
        ("Piecewise((1, x))", "expected a condition"),
        ("Piecewise((1, x > 0, 2))", "value, condition"),
        ("x.real", "unexpected character '.'"),
        ("__import__('os')", "unexpected character|unknown function"),
        ("1e999", "too large"),
        ("9**9**9", "constant power"),
        pytest.param("(" * 10_000 + "x" + ")" * 10_000, "nest deeper", id="brackets"),
        pytest.param("-" * 10_000 + "x", "nest deeper", id="signs"),
        pytest.param("x" + "+x" * 1000, "nest deeper", id="chain"),
        pytest.param("x" + "+x" * limits.EXPRESSION_NODES, "more than the limit", id="length"),
    ],
)
def test_mistakes_are_named(text, cause):
    with pytest.raises(BridgeError, match=cause):
        parse(text)


def test_a_long_sum_stays_shallow_enough_to_read_back():
    terms = [Name(f"i{index}") for index in range(5000)]
    read = parse(to_text(total(terms)))
    assert evaluate(read, dict.fromkeys(names(read), 1.0)) == 5000
