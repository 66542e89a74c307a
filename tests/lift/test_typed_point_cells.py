"""Typed reset models become NeuroML's own point cells if they are those, and else stay custom."""

import pytest
from lxml import etree
from yaml_samples import FIXTURES, edited, read

from nml_bridge.lift.driver import lift

ADEX, IZHIKEVICH = (
    (FIXTURES.parent / f"tests/papers/{name}.yaml").read_text() for name in ("adex", "izhikevich")
)
LEAKY = """
parameters: {C: 0.2 nF, g: 10 nS, E: -70 mV}
state_variables:
  v: {equation: "(g*(E - v) + Piecewise((I, t > 10), (0, True)))/C", initial_value: E}
derived_parameters: {I: {equation: 0.3, unit: nA}}
events:
  spike: {condition: v >= -50, affect: v = -65}
"""
SIMPLE_2007 = """
parameters: {C: 100 pF, k: 0.7, vr: -60 mV, vt: -40 mV, a: 0.03, b: -2, I: 70 pA}
state_variables:
  v: {equation: C*dv/dt = k*(v - vr)*(v - vt) - u + I, initial_value: vr}
  u: {equation: a*(b*(v - vr) - u), initial_value: 0}
events:
  spike: {condition: v >= 35, affect: v = -50; u += 100}
"""


def numbers(text):
    """By tag, the attributes that are numbers. Their units are those of the coherent system."""
    root = etree.fromstring(lift(read(text)).neuroml.encode())
    return {
        etree.QName(item).localname: {
            name: float(value.split()[0]) for name, value in item.items() if value[0] in "-0123456789"
        }
        for item in root
    }


@pytest.mark.parametrize(
    ("text", "tag", "expected", "amplitude"),
    [
        (LEAKY, "iafCell", {"C": 200, "leakConductance": 10, "leakReversal": -70, "reset": -65}, 300),
        (IZHIKEVICH, "izhikevichCell", {"a": 0.02, "b": 0.2, "c": -65, "d": 8, "thresh": 30}, 10),
        (SIMPLE_2007, "izhikevich2007Cell", {"C": 100, "k": 0.7, "vt": -40, "b": -2, "d": 100}, 70),
        (ADEX, "adExIaFCell", {"C": 281, "gL": 30, "VT": -50.4, "delT": 2, "a": 4, "b": 80.5}, 1000),
    ],
    ids=range(4),
)
def test_the_cell_has_the_papers_values(text, tag, expected, amplitude):
    found = numbers(text)
    assert expected.items() <= found[tag].items()
    assert found["pulseGenerator" + "DL" * (tag == "izhikevichCell")]["amplitude"] == amplitude


@pytest.mark.parametrize(
    "text",
    [
        edited(LEAKY, "v = -65", "v = v - 15"),
        edited(IZHIKEVICH, "5*v", "4.1*v"),
        edited(SIMPLE_2007, "initial_value: 0", "initial_value: 5"),
        edited(ADEX, "gL*DT*exp", "2*gL*DT*exp"),
        edited(ADEX, "w += 0.0805", "w = 0.0805"),
    ],
    ids=range(5),
)
def test_a_near_miss_stays_a_custom_type(text):
    assert "ComponentType" in numbers(text)
