"""Random expressions: LEMS text reads back as the same tree, and has the same value in jNeuroML."""

import math
from dataclasses import replace
from random import Random

import pytest
from engine_runs import run_flat, run_local
from hypothesis import given
from hypothesis import strategies as st
from small_models import flat

from nml_bridge.formats.lems.printing import to_lems_text
from nml_bridge.formats.lems.syntax import LEMS_DIALECT
from nml_bridge.formats.lems.write.lowering import as_arithmetic, as_logic, lower_for_jlems, replace_piecewise
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import COMPARISONS, FUNCTIONS, TRUE, Name, Num, Op, is_op, op, piecewise, walk
from nml_bridge.model.parsing import parse, parse_condition
from nml_bridge.model.units import NONE, parse_unit
from nml_bridge.model.variables import Derived, Event, State

IN_LEMS = ["exp", "log", "sqrt", "abs", "ceil", "sin", "cos", "tan", "sinh", "cosh", "tanh", "heaviside"]
BUILT = ["log10", "sign", "floor", "min", "max", "mod", "vtrap", "q10_correction"]
PARAMETERS = {
    "a": "1.7",
    "rate": "-2.3 mV",
    "E": "0.61 ms",
    "g": "3.1 nS",
    "c": "0.43 mM",
    "k": "1.3 pA_per_mV2",
}

leaves = st.sampled_from(list(PARAMETERS)).map(Name) | st.floats(-1e30, 1e30).map(lambda x: Num(x + 0.0))
trees = st.recursive(
    leaves,
    lambda part: st.one_of(
        st.builds(op, st.sampled_from("+-*/"), part, part),
        st.builds(op, st.just("^"), part, st.just(Name("a"))),
        st.builds(op, st.just("^"), st.just(Name("a")), part),
        st.builds(op, st.sampled_from(IN_LEMS), part),
        part.map(lambda inner: inner if isinstance(inner, Num) else op("neg", inner)),
    ),
    max_leaves=12,
)
tests = st.recursive(
    st.builds(op, st.sampled_from(sorted(COMPARISONS)), trees, trees),
    lambda part: st.builds(op, st.sampled_from(["and", "or"]), part, part),
    max_leaves=4,
)


@given(trees)
def test_an_expression_prints_and_parses_back(expr):
    assert parse(to_lems_text(expr), LEMS_DIALECT) == expr


@given(tests)
def test_a_condition_prints_and_parses_back(condition):
    assert parse_condition(to_lems_text(condition), LEMS_DIALECT) == condition


def random_expression(draw, depth, functions):
    kind = draw.choice(["infix"] * 4 + ["call", "call", "neg", "piecewise"]) if depth else "leaf"
    if kind == "leaf":
        return (
            Name(draw.choice(list(PARAMETERS)))
            if draw.random() < 0.7
            else Num(draw.choice([2, -3, 0.37, 0]) + 0.0)
        )

    def part():
        return random_expression(draw, draw.randrange(depth), functions)

    if kind == "piecewise":
        return piecewise([(part(), random_condition(draw, depth - 1, functions)) for _ in range(2)], part())
    operator = {"infix": draw.choice("+-*/^"), "call": draw.choice(functions), "neg": "neg"}[kind]
    return Op(operator, tuple(part() for _ in range(FUNCTIONS.get(operator, 1 if kind == "neg" else 2))))


def random_condition(draw, depth, functions):
    if depth and draw.random() < 0.5:
        operator = draw.choice(["and", "or", "not"])
        return Op(
            operator,
            tuple(random_condition(draw, depth - 1, functions) for _ in range(1 + (operator != "not"))),
        )
    return op(
        draw.choice(sorted(COMPARISONS)), *(random_expression(draw, min(depth, 1), functions) for _ in "ab")
    )


def is_well_conditioned(expr, values):
    """Finite throughout, and with no part so near a jump that rounding in SI could decide it."""
    nudged = {name: value * (1 + 1e-10 * index) for index, (name, value) in enumerate(values.items(), 1)}
    for node in walk(expr):
        value = float(evaluate(node, values))
        if not (value == 0 or 1e-6 < abs(value) < 1e6) or not math.isclose(
            value, evaluate(node, nudged), rel_tol=1e-7
        ):
            return False
    return True


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # from the candidates that are left out
def test_random_expressions_have_the_same_value_locally_and_in_jneuroml():
    draw, base = Random(1), flat(PARAMETERS, duration=0.02)
    dimensions = [None, NONE, *(parse_unit(unit).dimension for unit in ("mV", "per_ms", "mV_per_ms", "pF"))]
    candidates = (random_expression(draw, 4 if index < 550 else 2, IN_LEMS + BUILT) for index in range(900))
    chosen = [expr for expr in candidates if is_well_conditioned(expr, base.start_values())]
    assert len(chosen) > 450
    derived = {f"x{i}": Derived(expr, draw.choice(dimensions)) for i, expr in enumerate(chosen[:-150])}
    # The rest are assigned by an event, where LEMS has no Piecewise at all.
    states = {f"s{i}": State(dimension=draw.choice(dimensions)) for i in range(150)}
    states["a"] = State(initial=Num(1.7))
    parameters = {name: item for name, item in base.parameters.items() if name != "a"}
    events = {"set": Event(TRUE, tuple(zip(states, chosen[-150:], strict=False)))}
    model = replace(base, parameters=parameters, derived=derived, states=states, events=events)
    here, there = (engine(model, record=[*derived, *states]) for engine in (run_local, run_flat))
    for name, expr in zip([*derived, *states], chosen, strict=False):
        assert there[name][-1] == pytest.approx(here[name][-1], rel=1e-6, abs=1e-12), expr


@pytest.mark.parametrize("seed", range(3))
def test_piecewise_as_logic_and_as_arithmetic_keep_their_values(seed):
    draw = Random(seed)
    for _ in range(100):
        values = {name: float(draw.randrange(-2, 3)) for name in PARAMETERS}  # ties are common
        expr = random_expression(draw, 2, ["min", "max", "abs"])
        if math.isfinite(evaluate(expr, values)) and all(
            math.isfinite(evaluate(arg, values))
            for node in walk(expr)
            if is_op(node, "min", "max", "/", "^", *COMPARISONS)
            for arg in node.args
        ):
            plain = lower_for_jlems(expr, None)
            assert evaluate(replace_piecewise(plain, as_arithmetic), values) == evaluate(expr, values)
            condition = op(">", plain, Name("a"))
            assert evaluate(as_logic(condition), values) == evaluate(condition, values)
