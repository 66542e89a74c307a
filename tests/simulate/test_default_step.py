"""The default method's order and error on each kind of model, against LSODA, closed forms and NEURON."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from cable_models import cylinders, passive
from engine_runs import run_local, run_sweep
from kinds_of_model import KINDS, cell, spike_times, squid_tree, stiff_clamp
from small_models import event, flat

# The largest error of the potential through a spike, in mV, over the square of the step in ms. A spike rises
# at 300 mV/ms, so 750 is a shift of 1.6 us at a step of 0.025 ms.
CONSTANTS = dict.fromkeys(KINDS, 750) | {"instantaneous gate": 30_000}


@pytest.mark.parametrize("kind", KINDS)
def test_order_and_error_constant(kind):
    exact = run_local(KINDS[kind].with_settings(method="lsoda", dt=0.1), record="v")["v"]
    coarse, fine = (
        abs(run_local(KINDS[kind].with_settings(dt=dt), record="v", record_every=0.1)["v"] - exact).max()
        for dt in (0.002, 0.001)
    )
    assert exact.max() > 30
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert fine < CONSTANTS[kind] * 0.001**2


@pytest.mark.parametrize("coupled", [False, True])
def test_gates_follow_a_stiff_clamp_from_its_very_edge(coupled):
    model, exact = stiff_clamp(coupled)
    assert run_local(model.with_settings(dt=0.1))["n"][-1] == pytest.approx(exact, abs=1e-6)


def test_a_membrane_with_a_large_gated_conductance_does_not_ring():
    model = flat(states={"g": "(1 - g)/5; 0.5", "v": "1000*g*(50 - v); -65 [mV]"}, step=0.025)
    assert run_local(model)["v"][1:] == pytest.approx(50, abs=1e-9)


def test_a_gate_sees_the_reset_of_its_potential_at_once():
    """v is 1 from the reset at 0.5 ms on, so w rises to 1 - exp(-0.5)."""
    states = {"v": "-1e-30*w; 0 [mV]", "w": "v - w; 0"}
    model = flat(states=states, events={"reset": event("t >= 0.5", "v = 1")}, step=0.1)
    assert run_local(model)["w"][-1] == pytest.approx(-math.expm1(-0.5), rel=1e-12)


def test_an_edge_in_one_run_of_a_sweep_leaves_the_others_alone():
    current = "120*m**3*h*(50 - v) + 36*n**4*(-77 - v) + 0.3*(-54.3 - v) + 10*Heaviside(t - on)"
    model = cell(current, parameters={"on": 1}).with_settings(dt=0.1)
    traces = run_sweep(model, {"on": [1, 2.5, 3]}, record=["v"]).traces
    np.testing.assert_allclose(traces[0]["v"], run_local(model)["v"], rtol=0, atol=1e-9)


def test_the_error_constant_of_a_passive_cable():
    """With sealed ends and equal compartments, each mode is a cosine, and decays at a known rate."""
    count, modes = 20, np.arange(20)
    capacitance, conductance = 0.01 * math.pi * 2 * 50, 1e5 * math.pi / (100 * 50)
    rates = 0.1 + 2 * conductance / capacitance * (1 - np.cos(modes * math.pi / count))
    shares = np.where(modes, 2, 1) / count * np.cos(modes * math.pi / (2 * count)) ** 2
    exact = 100 / capacitance * (shares * -np.expm1(-rates) / rates).sum()
    model = passive(cylinders((None, 1000, 2, count)), at=0.025, duration=1)
    coarse, fine = (
        abs(run_local(model.with_settings(dt=dt), record="v@0:0.025")["v@0:0.025"][-1] - exact)
        for dt in (0.02, 0.01)
    )
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert fine < 0.1 * 0.01**2


IN_NEURON = """
import json, sys
from neuron import h
sections = []
for parent, length, diameter, count in json.loads(sys.argv[1]):
    section = h.Section()
    section.L, section.diam, section.nseg, section.Ra = length, diameter, count, 100
    section.insert("hh")
    if parent is not None:
        section.connect(sections[parent])
    sections.append(section)
clamp = h.IClamp(sections[0](0.5))
clamp.amp, clamp.dur, h.usetable_hh, h.celsius, h.secondorder = float(sys.argv[2]), 1e9, 0, 6.3, 2
v, traces = h.Vector().record(sections[0](0.5)._ref_v), []
for h.dt in (0.025, 0.0025):
    h.finitialize(-65)
    for _ in range(round(100/h.dt)):
        h.fadvance()
    traces.append(list(v))
print(json.dumps(traces))
"""
SHAPES = {
    "one compartment": ([(None, 17.84, 17.84, 1)], 0.1),
    "tree": ([(None, 20, 20, 1), (0, 200, 2, 21), (1, 100, 0.5, 21), (1, 5, 1, 5)], 0.3),
}


@pytest.mark.neuron
@pytest.mark.parametrize("shape", SHAPES)
def test_spikes_are_about_as_accurate_as_by_crank_nicolson_in_neuron(shape, tmp_path):
    branches, current = SHAPES[shape]
    words = [sys.executable, "-c", IN_NEURON, json.dumps(branches), str(current)]
    printed = subprocess.run(words, cwd=tmp_path, capture_output=True, check=True).stdout
    coarse, fine = (spike_times(np.linspace(0, 100, len(v)), v) for v in json.loads(printed.splitlines()[-1]))
    exact = fine + (fine - coarse) / 99
    trace = run_local(squid_tree(branches, current), record="v@0")
    assert len(exact) > 5
    assert abs(spike_times(trace.time, trace["v@0"]) - exact).max() < 1.5 * abs(coarse - exact).max()
