"""No key is accepted and then ignored: a left-hand side is honoured, and the rest are refused or named."""

import pytest
from yaml_samples import edited, problems, read, slopes

from nml_bridge.model.expr import Num

CELL = """
parameters: {C: 20, g: 2, I: 20}
derived_variables:
  leak: {equation: {rhs: g*V}}
state_variables:
  V:
    equation: {lhs: "C*dV/dt", rhs: I - leak}
    initial_value: 5
"""


@pytest.mark.parametrize(
    ("lhs", "slope"),
    [
        *(
            (text, 0.5)
            for text in ("C*dV/dt", "C dV/dt", "dV/dt*C", "C·d(V)/dt", "C*Derivative(V, t)", "C*V'")
        ),
        *((text, 10) for text in ("dV/dt", "d/dt(V)", "Derivative(V, t)", "V", "Vdot")),
        ("C*(dV/dt + g)", -1.5),
        ("g - (dV/dt)/C", -160),
        ("-C*dV/dt + leak", 0),
    ],
)
def test_the_equation_is_solved_for_the_derivative(lhs, slope):
    assert slopes(read(edited(CELL, "C*dV/dt", lhs))) == {"V": slope}


def test_both_sides_may_stand_in_one_text():
    assert read(edited(CELL, '{lhs: "C*dV/dt", rhs: I - leak}', "C*dV/dt = I - leak")) == read(CELL)


def test_a_derived_variable_and_an_affect_have_left_hand_sides_too():
    model = read(
        edited(CELL, "{rhs: g*V}", "{lhs: leak/g, rhs: V}")
        + "events: {e: {condition: V > 9, affect: {lhs: V, rhs: 1}}}"
    )
    assert (slopes(model), model.events["e"].affect) == ({"V": 0.5}, (("V", Num(1)),))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("C*dV/dt", "C*dw/dt", "derivative of 'w', but stands under 'V'"),
        ("C*dV/dt", "C*V", "must hold the derivative once"),
        ("C*dV/dt", "exp(dV/dt)", "cannot be solved"),
        ("C*dV/dt", "Cm*dV/dt", "unknown name 'Cm'"),
        ("C*dV/dt", "d2V/dt2", "left-hand side"),
        ("{rhs: g*V}", "{lhs: dleak/dt, rhs: g*V}", "move 'leak' to 'state_variables'"),
        ("{rhs: g*V}", "{lhs: I, rhs: g*V}", "must hold 'leak' once"),
        (
            "initial_value: 5",
            "initial_value: 5\nevents: {e: {condition: {lhs: V, rhs: V > 1}}}",
            "cannot have an 'lhs'",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(old, new, cause):
    assert cause in str(problems(edited(CELL, old, new))[0])


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("{rhs: g*V}}", "{rhs: g*V}, record: true}", "'record'"),
        ("{rhs: g*V}}", "{rhs: g*V}, cases: [{equation: 1}]}", "'rhs'"),
        ("C: 20", "C: {value: 20, domain: {lo: 30, enforce: clamp}}", "'enforce'"),
        ("parameters:", "output: [leak]\nparameters:", "'output'"),
        ("parameters:", "coupling_inputs: {c: {value: 3}}\nparameters:", "'value'"),
        ("parameters:", "functions: {f: {arguments: {x: {value: 1}}, equation: x}}\nparameters:", "'value'"),
    ],
)
def test_a_key_without_effect_draws_a_notice_with_its_line(old, new, key):
    notices = read(edited(CELL, old, new)).notices
    assert any(key in notice and "no effect" in notice and "model.yaml:" in notice for notice in notices)
    assert read(CELL).notices == ()
