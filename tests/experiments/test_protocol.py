"""A protocol built into a model, against the closed form of a first-order filter."""

from dataclasses import replace

import numpy as np
import pytest
from small_models import event, flat

from nml_bridge.harness.protocol import FOR_EVER, Pulse, apply_protocols
from nml_bridge.model.sets import Population
from nml_bridge.model.varying import Tabulated
from nml_bridge.simulate.local import run_local

# Two pulses that touch, though 0.1 + 0.2 is not 0.3 in binary; then a gap; then one that never ends.
PROTOCOL = (Pulse(0.1, 0.2, 3.0), Pulse(0.3, 1.7, -1.0), Pulse(4.0, FOR_EVER, 0.5))
JUMPS = {0.1: 3.0, 0.3: -4.0, 2.0: 1.0, 4.0: 0.5}
TAU = 2.0


def filtered(time):
    """The solution of TAU*x' = protocol - x from x = 0, as a sum of step responses."""
    return sum(-jump * np.expm1(-np.maximum(time - edge, 0) / TAU) for edge, jump in JUMPS.items())


def run(model, *record):
    return run_local(model.with_settings(dt=0.01, duration=6), record=record, record_every=0.25)


def test_a_parameter_gets_the_protocol_on_top_of_its_value():
    model = flat({"u": 7}, states={"x": f"(u - x)/{TAU}; 7"})
    trace = run(apply_protocols(model, {"u": PROTOCOL}), "x")
    assert trace["x"] == pytest.approx(7 + filtered(trace.time), abs=1e-6)


def test_a_state_with_a_gain_gets_it_in_its_derivative():
    model = flat(states={"x": f"-x/{TAU}; 0"})
    trace = run(apply_protocols(model, {"x": PROTOCOL}, gains={"x": 5 / TAU}), "x")
    assert trace["x"] == pytest.approx(5 * filtered(trace.time), abs=1e-6)


def test_a_clamped_state_takes_each_level_even_from_a_parameter():
    model = flat({"command": 3}, states={"u": "0; 0", "x": f"(u - x)/{TAU}; 0"})
    protocol = (replace(PROTOCOL[0], height=0.0, parameter="command"), *PROTOCOL[1:])
    trace = run(apply_protocols(model, {"u": protocol}), "x")
    assert trace["x"] == pytest.approx(filtered(trace.time), abs=1e-6)


def test_a_mask_leaves_the_other_members_alone():
    model = flat(states={"u": "0; 9"})
    model = replace(
        model,
        sets={"cells": Population(2)},
        parameters={"mask": Tabulated(over="cells", column=[0.0, 1.0])},
        states={"u": replace(model.states["u"], over="cells")},
    )
    trace = run(apply_protocols(model, {"u": PROTOCOL}, mask="mask"), "u@0", "u@1")
    assert (set(trace["u@0"]), list(dict.fromkeys(trace["u@1"]))) == ({9}, [9, 3, -1, 0, 0.5])


def test_a_port_gets_one_spike_at_the_start_of_each_pulse():
    model = flat(states={"g": f"-g/{TAU}; 0"}, events={"spike": event(affect="g = g + 1")})
    times = (0.6, 0.9, 3.1)
    trace = run(apply_protocols(model, {"spike": tuple(Pulse(time, 0.0, 1.0) for time in times)}), "g")
    expected = sum(np.exp(-(trace.time - time) / TAU) * (trace.time > time) for time in times)
    assert trace["g"] == pytest.approx(expected, abs=1e-6)
