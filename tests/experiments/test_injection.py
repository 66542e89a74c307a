"""Current steps, against the closed forms of passive cells."""

import math
import pickle
from pathlib import Path

import pytest

import nml_bridge
from nml_bridge import BridgeError

FIXTURES = Path(__file__).parents[2] / "fixtures"
POINT = """
dynamics:
  parameters: {g: 10 nS, C: 100 pF, E: -70 mV}
  state_variables:
    V: {equation: g*(E - V)/C, initial_value: -70 mV}
"""
DENSITIES = POINT.replace("10 nS", "0.1 mS/cm2").replace("100 pF", "1 uF/cm2")
POPULATION = POINT.replace("  parameters", "  sets: {cells: {size: 3}}\n  parameters").replace(
    "V: {", "V: {over: cells, "
)
CABLE = """
dynamics:
  parameters: {g: 0.1 mS/cm2, c_m: 1 uF/cm2, E: -70 mV, r_a: 100 ohm*cm}
  state_variables:
    v: {over: compartments, equation: "(g*(E - v) + axial(v, r_a)/area)/c_m", initial_value: -70 mV}
morphologies:
  stick:
    segments: |
      name  parent  length  diam  divisions
      axon  -       250     2     51
      soma  axon    500     2     101
      dend  soma    250     2     51
"""


@pytest.fixture
def typed(tmp_path):
    def write(text):
        (tmp_path / "cell.yaml").write_text(text + "integration: {step_size: 0.01, duration: 25}\n")
        return tmp_path / "cell.yaml"

    return write


@pytest.mark.parametrize(
    ("text", "step"),
    [
        (POINT, "0.1nA:5ms:10ms"),
        (DENSITIES, "1uA/cm2:5:10"),
        (DENSITIES.replace("E: -70", "A: 10000 um2, E: -70"), "100pA:5ms:0.01s"),
        (POPULATION, "0.1nA:5ms:10ms@2"),
    ],
)
def test_a_step_charges_a_passive_cell(typed, text, step):
    trace = nml_bridge.run(typed(text), inject=step, record="v@electrode", duration=25, record_every=5)
    peak = 10 * (1 - math.exp(-1))
    expected = [0, 0, 10 * (1 - math.exp(-0.5)), peak, peak * math.exp(-0.5), peak * math.exp(-1)]
    assert trace["v@electrode"] + 70 == pytest.approx(expected, abs=1e-4)
    assert list(pickle.loads(pickle.dumps(trace)).columns) == ["v@electrode"]


def test_each_electrode_reaches_only_its_cell(typed):
    steps = ["0.1nA:0:200@1", "-0.2nA:0:200@V@2"]
    trace = nml_bridge.run(typed(POPULATION), inject=steps, record=["V", "v@electrode_2"], duration=200, dt=1)
    assert trace["V"][-1] == pytest.approx([-70, -60, -90])
    assert trace["v@electrode_2"][-1] == pytest.approx(-90)


@pytest.mark.parametrize(("place", "lengths"), [("", (500, 500)), ("@dend:1", (1000, 0))])
def test_a_cable_has_its_input_resistance(typed, place, lengths):
    space_constant = math.sqrt(2e-4 / (4 * 100 * 1e-4))  # cm
    infinite = math.pi * 2e-4 * space_constant * 1e-4 * 1e9  # nS
    conductance = sum(infinite * math.tanh(length * 1e-4 / space_constant) for length in lengths)
    trace = nml_bridge.run(
        typed(CABLE), inject=f"10pA:0:300{place}", record="v@electrode", duration=200, dt=1
    )
    assert trace["v@electrode"][-1] + 70 == pytest.approx(10 / conductance, rel=1e-3)


def test_a_refractory_cell_stays_at_its_reset(tmp_path):
    cell = tmp_path / "cell.nml"
    cell.write_text(
        '<neuroml id="n"><iafRefCell id="c" leakReversal="-70mV" thresh="-60mV" reset="-70mV" C="100pF"'
        ' leakConductance="10nS" refract="5ms"/></neuroml>'
    )
    found = nml_bridge.sweep(cell, inject="0nA:0:50", vary={"amplitude_electrode": [0.05, 0.2]}, duration=25)
    rise = 10 * math.log(2)
    assert len(found.spike_times[0]) == 0
    assert found.spike_times[1] == pytest.approx([rise, 2 * rise + 5], abs=0.05)


@pytest.mark.parametrize(("place", "cell"), [("", 0), ("@2", 2), ("@pop/1", 1)])
def test_a_small_network_takes_the_same_places(tmp_path, place, cell):
    path = tmp_path / "net.nml"
    path.write_text(
        '<neuroml id="n"><iafCell id="c" leakReversal="-70mV" thresh="0mV" reset="-70mV" C="100pF"'
        ' leakConductance="10nS"/><network id="net"><population id="pop" component="c" size="3"/>'
        "</network></neuroml>"
    )
    trace = nml_bridge.run(path, inject=f"0.1nA:0:300{place}", record="v", duration=200, dt=1)
    assert trace["v"][-1] == pytest.approx([-60 if number == cell else -70 for number in range(3)])


def test_a_step_equals_the_cell_s_own_input():
    options = {"temperature": "6.3degC", "duration": 20}
    own = nml_bridge.run(FIXTURES / "squid.cell.nml", values={"I_ext": "100pA"}, record="v", **options)
    added = nml_bridge.run(FIXTURES / "squid.cell.nml", inject="0.1nA:0:30", record="v@electrode", **options)
    assert own["v"].max() > 0
    assert added["v@electrode"] == pytest.approx(own["v"], abs=1e-6)


@pytest.mark.parametrize(
    ("text", "step", "cause"),
    [
        (POINT, "1nA:5ms", "expected AMPLITUDE"),
        (POINT, "1:5ms:5ms", "must be a current"),
        (POINT, "1nA:-5ms:5ms", "negative"),
        (POINT, "1nA:5ms:5ms@dend", "not one place"),
        (POINT, 3, "inject cannot be 3"),
        (DENSITIES, "1nA:5ms:5ms", "has no area"),
        (CABLE, "1mV:5ms:5ms", "must be a current"),
        (CABLE, "1nA:5ms:5ms@tuft", "no segment 'tuft'"),
        (POPULATION, "1nA:5ms:5ms@3", "no member '3'"),
    ],
)
def test_a_bad_step_is_refused(typed, text, step, cause):
    with pytest.raises(BridgeError, match=cause):
        nml_bridge.run(typed(text), inject=step)
