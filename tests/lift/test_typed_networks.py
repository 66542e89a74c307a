"""A network that was typed in YAML returns as populations, projections and NeuroML's own components."""

import pytest
from cable_samples import changed
from set_edits import largest_gap, recorded, recorded_from, with_potentials_recorded
from xml_samples import elements, number, schema_errors
from yaml_samples import read

from nml_bridge import verify
from nml_bridge.lift.driver import lift

TYPED = """
dynamics:
  name: two_layers
  sets:
    first: {size: 3}
    second: {size: 2}
    link: {pre: first, at: second}
  parameters:
    C: 100 pF
    g_leak: 10 nS
    E_leak: -65 mV
    threshold: -55 mV
    E_syn: -5 mV
    tau: 3 ms
    weight: 4 nS
    I: 400 pA
  derived_variables:
    i_syn: {over: link, equation: g*(E_syn - u)}
  state_variables:
    v: {over: first, equation: (g_leak*(E_leak - v) + I)/C, initial_value: -65 mV}
    u: {over: second, equation: (g_leak*(E_leak - u) + sum(i_syn))/C, initial_value: -65 mV}
    g: {over: link, equation: -g/tau, initial_value: 0 nS}
  events:
    fires: {over: first, condition: v > threshold, affect: v = E_leak}
    answers: {over: second, condition: u > threshold, affect: u = E_leak}
    arrival: {over: link, after: [pre(fires)], delay: 1.5, affect: g += weight}
integration: {step_size: 0.025, duration: 12}
tables:
  link: |
    pre  at
    0    0
    2    0
    1    1
"""

_IN_THE_CELL = (
    ("{over: link, equation: g*(E_syn - u)}", "{over: second, equation: g*(E_syn - u)}"),
    ("sum(i_syn)", "i_syn"),
    ("g: {over: link", "g: {over: second"),
)
_GAP_JUNCTION = (
    ("    link: {pre", "    gap: {pre: first, at: second}\n    link: {pre"),
    ("    I: 400 pA", "    I: 400 pA\n    g_gap: 2 nS"),
    ("  state_variables:", "    i_gap: {over: gap, equation: g_gap*(pre(v) - u)}\n  state_variables:"),
    ("+ I)/C", "+ I - sum_pre(i_gap))/C"),
    ("sum(i_syn)", "sum(i_syn) + sum(i_gap)"),
    ("tables:", "tables:\n  gap: |\n    pre  at\n    2    1"),
)
_UNIT_JUMPS = (
    ("g*(E_syn - u)", "weight*g*(E_syn - u)"),
    ("g += weight", "g += 1"),
    ("initial_value: 0 nS", "initial_value: 0"),
)


def returned(model):
    model = with_potentials_recorded(model)
    lifted = lift(model)
    assert not elements(lifted.neuroml, "ComponentType") and not schema_errors(lifted.neuroml)
    assert largest_gap(recorded(model), recorded_from(lifted)) < 1e-4  # mV
    return lifted.neuroml


@pytest.mark.parametrize(
    "changes", [(), _IN_THE_CELL, _UNIT_JUMPS], ids=["plain", "in the cell", "unit jumps"]
)
def test_an_exponential_synapse_returns_as_one_however_it_is_typed(changes):
    neuroml = returned(read(changed(TYPED, *changes)))
    (synapse,) = elements(neuroml, "expOneSynapse")
    rows = elements(neuroml, "connectionWD")
    assert (number(synapse, "erev"), number(synapse, "tauDecay")) == (-5, 3)
    assert [number(synapse, "gbase") * float(row.get("weight")) for row in rows] == pytest.approx([4] * 3)
    assert {number(row, "delay") for row in rows} == {1.5}
    assert [item.get("size") for item in elements(neuroml, "population")] == ["3", "2"]


def test_a_current_into_both_cells_returns_as_a_gap_junction():
    neuroml = returned(read(changed(TYPED, *_GAP_JUNCTION)))
    (junction,) = elements(neuroml, "gapJunction")
    assert number(junction, "conductance") == 2 and len(elements(neuroml, "electricalProjection")) == 1


def test_cells_with_different_thresholds_become_several_components():
    model = read(
        changed(
            TYPED,
            ("threshold: -55 mV", "threshold: -55 mV\n    own: {over: first, value: -55 mV}"),
            ("v > threshold", "v > own"),
        )
    )
    neuroml = returned(model.set({"own@1": -52}))
    assert sorted(number(cell, "thresh") for cell in elements(neuroml, "iafCell")) == [-55, -55, -52]


def test_verify_accepts_the_round_trip():
    assert verify(read(TYPED), equations_only=True).verdict == "agree"
