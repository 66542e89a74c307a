"""Units outside the coherent system: converted, or used as written, and never silently either."""

import pytest
from yaml_samples import SQUID, edited, problems, read, slopes

from nml_bridge.formats.yaml import write_model
from nml_bridge.model.evaluate import evaluate

BLOCK = "nml_bridge: {format_version: 1}\n"
MIXED = ("value: 10, unit: pF", "value: 0.01, unit: nF", "value: 1200, unit: nS", "value: 1.2, unit: uS")
MIXED += ("value: -77, unit: mV", "value: -0.077, unit: V")
OWN_FACTOR = ("value: 100, unit: pA", "value: 0.1, unit: nA", "(I_ext", "(1000*I_ext")


def decay(tau, rhs="-x/tau", state="initial_value: 1", time_scale="ms", bare=False):
    dynamics = f"parameters: {{tau: {tau}}}, state_variables: {{x: {{equation: '{rhs}', {state}}}}}"
    integration = f"integration: {{step_size: 0.001, duration: 2, time_scale: {time_scale}}}"
    return read(f"{{{dynamics}}}" if bare else f"{{dynamics: {{{dynamics}}}, {integration}}}")


@pytest.mark.parametrize("block", ["", BLOCK])
def test_mixed_units_that_agree_are_converted_without_a_word(block):
    model = read(edited(SQUID, *MIXED) + block)
    assert slopes(model, v=-20) == slopes(read(SQUID), v=-20)
    assert model.notices == ()


def test_a_conversion_factor_of_the_authors_own_counts_once_and_gets_a_notice():
    model = read(edited(SQUID, *OWN_FACTOR))
    assert slopes(model) == slopes(read(SQUID))
    (notice,) = model.notices
    assert "'1000*I_ext'" in notice and "conversion factor" in notice and "1000 times larger" in notice


def test_a_database_file_with_hidden_units_is_computed_as_written():
    model = decay("{value: 4, unit: s}", "1 - x/tau", bare=True)
    assert slopes(model) == {"x": 0.75}
    assert "as written" in model.notices[0]
    assert slopes(read(write_model(model))) == slopes(read(write_model(model, plain=True))) == {"x": 0.75}


def test_a_database_file_whose_units_agree_is_converted_with_a_notice():
    model = decay("{value: 4, unit: s}", bare=True)
    assert slopes(model) == {"x": -1 / 4000}
    assert "converted" in model.notices[0]


def test_a_unit_after_the_number_is_never_a_mere_label():
    assert slopes(decay("4 s", "1 - x/tau", bare=True)) == {"x": 1 - 1 / 4000}


def test_a_wrong_dimension_in_a_database_file_is_a_notice():
    model = decay("{value: 4, unit: ms}", "x + tau", "initial_value: 1, unit: mV", bare=True)
    assert "'x' is in mV, but 'tau' is in ms" in model.notices[0]


@pytest.mark.parametrize("tau", ["4", "{value: 4, unit: s}", "{value: 4000, unit: ms}"])
def test_a_time_scale_of_seconds_is_applied_exactly_once(tau):
    model = decay(tau, time_scale="s")
    assert slopes(model) == {"x": -1 / 4000}
    assert (model.settings.step, model.settings.duration) == (1, 2000)


def test_t_counts_in_the_time_scale():
    assert slopes(decay("4", "t + tau", time_scale="s"), t=3000) == {"x": pytest.approx(7 / 1000, rel=1e-15)}


def test_a_constant_between_two_units_of_time_is_named_with_both_readings():
    model = decay("4 s", "0.5 - x/tau")
    assert slopes(model) == {"x": 0.5 - 1 / 4000}
    (notice,) = model.notices
    assert "'0.5' in the equation of 'x' is read in ms; in s it would be 1000 times smaller" in notice


def test_a_state_in_volts_is_converted_with_its_bounds():
    model = decay("2 ms", state="initial_value: 0.02, unit: V, domain: {lo: 0.01, enforce: clamp}")
    assert slopes(model) == {"x": -10}
    assert model.events["x_floor"].affect[0][1].value == 10


def test_a_bare_number_beside_a_state_in_volts_is_in_volts():
    model = decay("2 ms", "(0.05 - x)/tau", "initial_value: 0.01, unit: V")
    assert (slopes(model), model.notices) == ({"x": (50 - 10) / 2}, ())


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        *((q10, 3**1.37) for q10 in ("3**((T - 6.3)/10)", "q10_correction(3, 6.3, T)", "3**((T - T0)/10)")),
        ("(T + 273.15)/300", 293.15 / 300),
        ("(273 + T)/300", 293 / 300),
    ],
)
def test_a_celsius_formula_is_not_given_kelvins(formula, value):
    text = edited(SQUID, "I_ext: {", "T: 20 degC\n    T0: 6.3\n    I_ext: {", '"4*exp', f'"{formula}*4*exp')
    for model in (read(text), read(write_model(read(text))), read(edited(text, "20 degC", "20"))):
        assert (model.start_values()["beta_m"], model.notices) == (pytest.approx(4 * value), ())
    assert "empirical" not in write_model(read(text))
    (problem,) = problems(text + BLOCK)
    assert "takes it for degC" in problem.message


EVENTS = """
dynamics:
  parameters: {tau: 2 s}
  state_variables:
    x: {equation: -x/tau, initial_value: 1}
    v: {equation: 0, initial_value: 0, unit: V}
  events:
    first: {condition: x < 0.5}
    second: {after: first, %s}
integration: {step_size: 0.001, duration: 2, time_scale: s}
"""


def test_a_bare_delay_counts_in_the_time_scale():
    model = read(EVENTS % "delay: 0.25")
    assert (evaluate(model.events["second"].delay, {}), slopes(model)["x"]) == (250, -1 / 2000)


def test_a_bare_number_assigned_to_a_state_in_volts_is_not_taken_for_millivolts():
    model = read(EVENTS % "affect: v = 0.02")
    assert (evaluate(model.events["second"].affect[0][1], {}), model.notices) == (20, ())
