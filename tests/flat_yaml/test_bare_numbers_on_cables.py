"""No number of a cable or a network is silently read in a unit that nobody means."""

import warnings

import pytest

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning

STICK = """
dynamics:
  sets: {electrode: {at: compartments@soma}}
  parameters: {c_m: 1 uF/cm2, r_a: 100 ohm*cm, g: 0.1 mS/cm2, E: -65 mV, I: {over: electrode, value: 0.05 nA}}
  derived_variables:
    i: {over: electrode, equation: "I"}
  state_variables:
    v: {equation: "(g*(E - v) + (axial(v, r_a) + sum(i))/area)/c_m", initial_value: E}
integration: {step_size: 0.025, duration: 5}
morphologies:
  stick:
    segments: |
      name  parent  length  diam  divisions
      soma  -       20      20    1
      dend  soma    250     2     3
"""
NAMED_SYSTEM = "nml_bridge: {format_version: 2, units: [ms, mV, uF/cm2, ohm*cm]}"
NO_CURRENT = {", I: {over: electrode, value: 0.05 nA}": ""}


@pytest.fixture
def load(tmp_path):
    def load_edited(edits, text=STICK):
        for old, new in edits.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "cell.yaml").write_text(text)
        with warnings.catch_warnings():
            warnings.simplefilter("error", BridgeWarning)
            return nml_bridge.load(tmp_path / "cell.yaml")

    return load_edited


@pytest.mark.parametrize(
    "edits",
    [
        {"0.05 nA": "0.05"},
        {"0.05 nA": "0"},
        {"0.05 nA": "[0.05]"},
        {"0.05 nA": "2", '"I"': '"I*(E - v)"'},
        {**NO_CURRENT, '"I"': '"0.05"'},
        {**NO_CURRENT, '"I"': '"Piecewise((0.05, t > 1), (0, True))"'},
        {**NO_CURRENT, '"I"': '"0.5*(E - v)"'},
        {**NO_CURRENT, '"I"': '"0"', "+ (axial": "+ 0.05/area + (axial"},
        {"1 uF/cm2": "1", "0.1 mS/cm2": "0.1"},
    ],
)
def test_a_bare_number_with_no_unit_of_its_kind_is_refused(load, edits):
    with pytest.raises(BridgeError, match="has no unit, and in a cell with a morphology"):
        load(edits)


@pytest.mark.parametrize(
    ("edits", "warning"),
    [
        ({"0.05 nA": "0.05", "E: ": "w: 2 nS, E: "}, "'I' has no unit"),
        ({"100 ohm*cm": "100"}, "resistivity 'r_a' has no unit"),
        (
            {
                "0.05 nA": "0.05",
                "integration": f"{NAMED_SYSTEM}\nintegration",
            },
            "'I' has no unit",
        ),
        ({"0.1 mS/cm2": "-0.1 mS/cm2"}, "'g' is negative"),
        ({"0.1 mS/cm2": '{value: "0.1 - distance/1000", unit: mS/cm2}'}, "'g' is negative"),
    ],
)
def test_a_doubtful_number_draws_a_warning(load, edits, warning):
    with pytest.raises(BridgeWarning, match=warning):
        load(edits)


def test_a_bare_number_beside_its_like_is_in_their_unit(load):
    assert load({"1 uF/cm2": "1"}).parameters["c_m"].coherent == pytest.approx(0.01)
    model = load({'"I"': '"I + J"', "E: ": "J: 0.1, E: "})
    assert model.parameters["J"].coherent == pytest.approx(100)


def test_a_cell_in_si_needs_no_unit_on_its_current(load):
    in_si = {"1 uF/cm2": "0.01 F/m2", "100 ohm*cm": "1 ohm*m", "0.1 mS/cm2": "1 S/m2", "-65 mV": "-0.065 V"}
    model = load({**in_si, "0.05 nA": "5e-11", "0.025, duration: 5": "0.025 ms, duration: 5 ms"})
    assert model.parameters["I"].coherent == pytest.approx(50)


def test_a_run_beyond_all_bounds_warns(load):
    with pytest.warns(BridgeWarning, match="v@0 reaches .* mV, which no membrane holds"):
        nml_bridge.run(load({}), values={"I": "50 uA"})


@pytest.mark.parametrize(
    ("delay", "scale"), [("1.5 ms", "ms"), ("0.0015 s", "ms"), ("1.5 ms", "s"), ("0.0015", "s")]
)
def test_a_delay_may_have_its_own_unit(load, delay, scale):
    text = f"""
dynamics:
  parameters: {{tau: 2 {scale}}}
  state_variables:
    x: {{equation: 1/tau, initial_value: 0}}
  events:
    top: {{condition: x > 1, affect: x = 0}}
    late: {{after: [top], delay: {delay}, affect: x = 0.5}}
integration: {{time_scale: {scale}, step_size: 0.1 ms, duration: 5 ms}}
"""
    model = load({}, text)
    assert model.events["late"].delay.value == pytest.approx(1.5)
    assert load({}, nml_bridge.to_yaml(model)).events["late"].delay.value == pytest.approx(1.5)
    with pytest.raises(BridgeError, match="needs a unit like ms"):
        load({f"delay: {delay}": "delay: 2 mV"}, text)
