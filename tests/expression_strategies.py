"""Hypothesis strategies for expression trees of the shapes that the YAML parser builds."""

import math

from hypothesis import strategies as st

from nml_bridge.model.expr import COMPARISONS, FUNCTIONS, Name, Num, Op, names, piecewise

numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-100, 100).map(float)


@st.composite
def expressions(draw, known, depth=3):
    kind = draw(st.sampled_from(["leaf", "infix", "infix", "neg", "call", "piecewise"])) if depth else "leaf"
    if kind == "leaf":
        return draw(st.sampled_from(known).map(Name) | numbers.map(Num))
    part = expressions(known, depth - 1)
    if kind == "neg":
        inner = draw(part)
        return inner if isinstance(inner, Num) else Op("neg", (inner,))  # -2 is read as one number
    if kind == "piecewise":
        cases = draw(st.lists(st.tuples(part, conditions(known, depth - 1)), min_size=1, max_size=2))
        return piecewise(cases, draw(part | st.just(Num(math.nan))))
    operator = draw(st.sampled_from(list("+-*/^") if kind == "infix" else sorted(FUNCTIONS)))
    expr = Op(operator, tuple(draw(part) for _ in range(FUNCTIONS.get(operator, 2))))
    if operator == "^" and not names(expr):  # a constant power may overflow, and is then refused
        return Op("^", (expr.args[0], Name(known[0])))
    return expr


@st.composite
def conditions(draw, known, depth=2):
    operator = draw(st.sampled_from(sorted(COMPARISONS) + ["and", "or", "not"] * 2 * bool(depth)))
    part = (expressions if operator in COMPARISONS else conditions)(known, max(depth - 1, 0))
    return Op(operator, tuple(draw(part) for _ in range(1 if operator == "not" else 2)))
