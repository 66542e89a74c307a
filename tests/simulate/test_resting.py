"""Rest, input resistance and time constant against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from yaml_samples import FIXTURES, edited, read

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning
from nml_bridge.simulate.resting import at_rest, passive_properties, rest, system

PASSIVE = """
dynamics:
  parameters: {C: 100 pF, g_1: 4 nS, g_2: 1 nS, E_1: -80 mV, E_2: -30 mV, I: 0.05 nA}
  state_variables:
    v: {equation: "(g_1*(E_1 - v) + g_2*(E_2 - v) + I)/C", initial_value: -20 mV}
integration: {step_size: 0.025, duration: 20}
"""
STICK = """
dynamics:
  sets: {tip: {at: "compartments@0:1"}}
  parameters: {c: 1 uF/cm2, r: 100 ohm*cm, g: 0.05 mS/cm2, E: -70 mV, I: {over: tip, value: 1 nA}}
  state_variables:
    v: {equation: "(g*(E - v) + (axial(v, r) + sum(I))/area)/c", initial_value: -50 mV}
integration: {step_size: 0.025, duration: 1}
morphologies:
  stick:
    segments: |
      length diam divisions
      1000   2    501
"""
CELL = (FIXTURES / "branched_cell.yaml").read_text()


def test_a_passive_cell_has_the_mean_reversal_and_its_conductances_resistance():
    (cell,) = passive_properties(read(PASSIVE))
    assert (cell.potential, cell.resistance, cell.time_constant) == pytest.approx((-70, 1 / 5, 20), rel=1e-7)
    assert ["v", "-70", "mV", "200", "Mohm", "20", "ms"] in map(
        str.split, str(nml_bridge.inspect(read(PASSIVE))).splitlines()
    )


def test_a_run_from_rest_has_its_stimulus_on():
    with pytest.warns(BridgeWarning, match="that without I"):
        trace = nml_bridge.run(read(PASSIVE), start="rest")
    assert trace["v"] == pytest.approx(-70 + 10 * (1 - np.exp(-trace.time / 20)), abs=1e-4)


def test_a_cell_in_densities_has_a_specific_resistance():
    text = edited(
        PASSIVE, "100 pF", "1 uF/cm2", "4 nS", "0.04 mS/cm2", "1 nS", "0.01 mS/cm2", "0.05 nA", "1 uA/cm2"
    )
    assert "20 kohm cm2" in str(nml_bridge.inspect(read(text)))


def test_a_sealed_cable_has_the_input_resistance_and_time_constant_of_cable_theory():
    (cell,) = passive_properties(read(STICK))
    length_constant = math.sqrt(2e-4 / (4 * 100 * 0.05e-3))
    infinite = 4 * 100 * length_constant / (math.pi * 2e-4**2)
    from_the_middle = infinite / math.tanh(0.05 / length_constant) / 2
    assert (cell.potential, cell.resistance * 1e9, cell.time_constant) == pytest.approx(
        (-70, from_the_middle, 20), rel=1e-5
    )


def squid_current(v):
    """Hodgkin and Huxley's steady outward current in uA/cm2."""
    m = 1 / (1 + 4 * math.exp(-(v + 65) / 18) * (1 - math.exp(-(v + 40) / 10)) / (0.1 * (v + 40)))
    h = 1 / (1 + 1 / (1 + math.exp(-(v + 35) / 10)) / (0.07 * math.exp(-(v + 65) / 20)))
    n = 1 / (1 + 0.125 * math.exp(-(v + 65) / 80) * (1 - math.exp(-(v + 55) / 10)) / (0.01 * (v + 55)))
    return 120 * m**3 * h * (v - 50) + 36 * n**4 * (v + 77) + 0.3 * (v + 60)


@pytest.mark.parametrize("dense", [0, 1000])
def test_a_uniform_active_cell_rests_where_its_steady_current_is_zero(dense, monkeypatch):
    monkeypatch.setattr(rest, "_MOST_DENSE", dense)
    monkeypatch.setattr(system, "_MOST_DENSE", dense)
    model = read(CELL).set(g_na=120, g_k=36, r_a=1e-3, v=-40)
    (cell,), expected = passive_properties(model), brentq(squid_current, -75, -60)
    slope = (squid_current(expected + 1e-4) - squid_current(expected - 1e-4)) / 2e-4
    area = sum(model.layout.cable("compartments").areas)
    assert (cell.potential, 1 / cell.resistance) == pytest.approx((expected, slope * area / 100), rel=1e-4)
    with pytest.raises(BridgeError, match="no stable rest.*unstable"):
        at_rest(model.set(E_leak=-10))


def test_a_cable_started_at_rest_stays_there_until_its_stimulus():
    trace = nml_bridge.run(read(CELL), start="rest", record="v", duration=4)
    assert np.ptp(trace["v"], axis=0).max() < 1e-8 < 0.1 < np.ptp(trace["v"][0])


def test_a_kinetic_scheme_keeps_its_total():
    states = "{a: {equation: 3*b - a, initial_value: 1}, b: {equation: a - 3*b, initial_value: 0}}"
    start = at_rest(read(f"{{state_variables: {states}}}")).start_values()
    assert (start["a"], start["b"]) == pytest.approx((0.75, 0.25), rel=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "integration",
            "  events: {spike: {condition: v > -75, affect: v = -90}}\nintegration",
            "'spike' fires",
        ),
        ("g_2*(E_2 - v)", "-g_2*(300*(v - E_1)**2/E_2 + E_2)", "does not settle"),
    ],
)
def test_a_cell_that_fires_or_runs_away_has_no_rest(old, new, cause):
    model = read(edited(PASSIVE, old, new))
    with pytest.raises(BridgeError, match=f"no stable rest.*{cause}"):
        nml_bridge.run(model, start="rest")
    assert "no stable rest" in str(nml_bridge.inspect(model))
