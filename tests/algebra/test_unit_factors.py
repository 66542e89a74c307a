"""Factors that only convert units go into the numbers beside them, and no value changes."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nml_bridge.algebra.unit_factors import fold_unit_factors
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.parsing import parse
from nml_bridge.model.printing import to_text


@pytest.mark.parametrize(
    ("text", "folded"),
    [
        ("170*exp(73*(v/1000 + 0.038))/1000", "0.17*exp(0.073*(v + 38))"),
        (
            "Piecewise((a, 1/(a*1000 + b*1000) < 5e-5), (b, True))",
            "Piecewise((a, 1/(a + b) < 0.05), (b, True))",
        ),
        ("Piecewise((2, v/1000 < -0.06), (5*v, True))/1000", "Piecewise((0.002, v < -60), (0.005*v, True))"),
        ("(a + b)*area/area", "a + b"),
        ("(a*1000)**2", "(a*1000)**2"),
        ("exp(v/1000) + a/1000", "exp(v/1000) + a/1000"),
        ("3*exp((v + 65)/10)", "3*exp((v + 65)/10)"),
    ],
)
def test_folding(text, folded):
    assert to_text(fold_unit_factors(parse(text))) == folded


def formulas():
    leaves = st.sampled_from(["a", "b", "2.5", "0.04", "1"])
    forms = [
        "({} + {})",
        "({} * {})",
        "({} / {})",
        "({} * 1000 + {})",
        "({} / 1000000 * {})",
        "({} + {} * 1e-9)",
    ]
    forms += [
        "sqrt({} / 1000) * {}",
        "Piecewise(({0}, {1} / 1000 < 0.00123), ({1}, True))",
        "({} * 1000 / {})",
    ]
    return st.recursive(
        leaves, lambda inner: st.builds(str.format, st.sampled_from(forms), inner, inner), max_leaves=8
    )


@given(formulas(), st.floats(0.1, 10), st.floats(0.1, 10))
def test_it_keeps_every_value_and_is_done_in_one_pass(text, a, b):
    folded, values = fold_unit_factors(parse(text)), {"a": a, "b": b}
    assert evaluate(folded, values) == pytest.approx(evaluate(parse(text), values), rel=1e-12, abs=0)
    assert fold_unit_factors(folded) == folded
