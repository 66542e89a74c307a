"""The adaptive method: its error follows its tolerance on each kind of model, and it misses nothing."""

import math

import numpy as np
import pytest
from cable_models import CYLINDER, passive
from engine_runs import run_local, run_sweep
from kinds_of_model import KINDS, spike_times, squid_tree, stiff_clamp
from set_models import hh_cables
from small_models import event, flat

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning
from nml_bridge.simulate.kernel.frame import Port
from nml_bridge.simulate.machine import Machine


def run(model, record=None, tolerance=None, **settings):
    return run_local(model.with_settings(method="adaptive", **settings), record, tolerance=tolerance)


@pytest.fixture
def steps(monkeypatch):
    """The counts of the steps that runs take."""
    counts, collect = [], Machine.collect

    def count(machine):
        counts.append(int(machine.ports[Port.STEP]))
        machine.ports[Port.STEP] = 0
        collect(machine)

    monkeypatch.setattr(Machine, "collect", count)
    return counts


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_follows_the_tolerance(kind):
    """A spike rises at 300 mV/ms or more, so at a tolerance of 1e-6 the bound is a shift of 0.0002 ms."""
    exact = run_local(KINDS[kind].with_settings(method="lsoda", dt=0.1), "v")["v"]
    for tolerance in (1e-4, 1e-6, 1e-8):
        assert abs(run(KINDS[kind], "v", tolerance, dt=0.1)["v"] - exact).max() < 5e4 * tolerance


def test_the_steps_are_of_fifth_order(steps):
    """The error of one step then goes as its sixth power, so a millionth of it takes ten times the steps."""
    model, counts = flat(states={"x": "y; 0", "y": "-x; 1"}, duration=200), []
    for tolerance in (1e-5, 1e-11):
        trace = run(model, tolerance=tolerance)
        np.testing.assert_allclose(trace["x"], np.sin(trace.time), atol=5000 * tolerance)
        counts.append(sum(steps))
        steps.clear()
    assert counts[1] / counts[0] == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize("coupled", [False, True])
def test_a_stiff_clamp_takes_few_steps(coupled, steps):
    model, exact = stiff_clamp(coupled)
    assert run(model)["n"][-1] == pytest.approx(exact, abs=1e-5)
    assert sum(steps) < 1000


def test_a_fast_scheme_and_a_fast_buffer_take_few_steps(steps):
    states = {"a": "1e6*(b - 3*a); 1", "b": "1e6*(3*a - b) - b; 0", "c": "b; 0"}
    assert run(flat(states=states))["c"][-1] == pytest.approx(-math.expm1(-0.75), abs=1e-4)
    binding = {"flux": "1e5*(free*(1 - bound) - bound)"}
    buffer = flat(derived=binding, states={"free": "1.5 - flux; 0 [mM]", "bound": "flux; 0 [mM]"})
    assert run(buffer)["bound"][-1] == pytest.approx(0.5, abs=1e-4)
    assert sum(steps) < 1000


@pytest.mark.parametrize("unit", ["", " [mM]"])
def test_a_tiny_state_is_followed_as_closely_as_a_large_one(unit):
    trace = run(flat(states={"calm": "-calm/100; 1e6", "x": f"x*cos(t); 1e-9{unit}"}, duration=20))
    np.testing.assert_allclose(trace["x"], 1e-9 * np.exp(np.sin(trace.time)), rtol=1e-4)


def test_a_cable_with_a_current_into_its_very_end(steps):
    """The endless sum for a sealed cable, of which the 200 compartments lose 2e-5."""
    length, modes = 1000 / math.sqrt(5e5), np.arange(1, 50)
    resistance = 4e-5 * 100 * math.sqrt(5e5) / (math.pi * 4)
    trace = run(passive(CYLINDER, duration=50), "v@0:1", dt=1)
    rates = 1 + (modes * math.pi / length) ** 2
    decay = np.exp(-trace.time[1:] / 10) + 2 * np.exp(-np.outer(trace.time[1:] / 10, rates)) @ (
        (-1.0) ** modes / rates
    )
    exact = 100 * resistance * (1 / math.sinh(length) - decay / length)
    np.testing.assert_allclose(trace["v@0:1"][1:], exact, atol=1e-3)
    assert sum(steps) < 500


def test_the_spikes_of_a_tree_are_those_of_a_fine_fixed_step():
    model = squid_tree([(None, 20, 20, 1), (0, 200, 2, 21), (1, 100, 0.5, 21), (1, 5, 1, 5)], 0.3)
    found, fine = run(model, "v@0"), run_local(model.with_settings(dt=0.002), "v@0")
    expected = spike_times(fine.time, fine["v@0"])
    assert len(expected) > 5
    assert spike_times(found.time, found["v@0"]) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    ("stimulus", "area"),
    [
        ("Piecewise((1, (t > 700.00123) & (t < 700.00223)), (0, True))", 0.001),
        ("Piecewise((1, Mod(t, 250) < 0.3), (0, True))", 1.2),
        ("exp(-(t - 700)**2)", math.sqrt(math.pi)),
    ],
)
def test_no_stimulus_is_missed(stimulus, area):
    trace = run(flat(states={"x": f"{stimulus}; 0"}, duration=1000), tolerance=1e-9)
    assert trace["x"][-1] == pytest.approx(area, rel=1e-7)


def test_resets_are_located_between_samples():
    model = flat(states={"v": "2 - v; 0"}, events={"spike": event("v > 1", "v = 0")}, duration=3)
    trace = run(model, ["v", "spike"], 1e-9, dt=0.5)
    assert trace["spike"] == pytest.approx(math.log(2) * np.arange(1, 5), abs=1e-7)
    assert trace["v"] == pytest.approx(2 - 2 * np.exp(-(trace.time % math.log(2))), abs=1e-7)


def test_an_event_that_only_flags_costs_no_restart(steps):
    states = {"x": "y; 0", "y": "-x; 1", "above": "0; 0"}
    flags = {"up": event("x > 0.5 and above < 1", "above = 1"), "down": event("x < 0", "above = 0")}
    plain, flagged = (
        run(flat(states=states, duration=20)),
        run(flat(states=states, events=flags, duration=20), ["x", "up"]),
    )
    np.testing.assert_array_equal(flagged["x"], plain["x"])
    assert flagged["up"] == pytest.approx(math.pi * (1 / 6 + 2 * np.arange(4)), abs=1e-4)


def test_delayed_synapses_on_cables_and_at_their_tips():
    model, record = hh_cables().with_settings(dt=0.1, duration=12), ["v@1/0", "v@1/2:1", "spike"]
    found, exact = run(model, record, 1e-8), run_local(model.with_settings(method="lsoda"), record)
    assert len(exact["spike@1"]) == 1
    for name in (*exact.columns, *exact.events):
        np.testing.assert_allclose(found[name], exact[name], atol=1e-3, err_msg=name)


def test_a_sweep_gives_the_same_on_threads():
    model = flat({"k": 1}, states={"v": "k*(1 - v); -1"}, duration=5).with_settings(method="adaptive")
    rates = np.linspace(0.5, 4, 9)
    one, two = (run_sweep(model, {"k": rates}, threads=n, tolerance=1e-9).spike_times for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert np.concatenate(one) == pytest.approx(math.log(2) / rates, abs=1e-7)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("x**2; 1", r"'x' .* at t = (0\.99|1\.0|1 )"),
        ("Piecewise((1, t < 0.5)); 0", r"'x' became undefined .* at t = 0\.5.*no matching case"),
        ("-sign(x); 0.505", r"'x' changes too abruptly to follow at t = 0\.5"),
        ("random(1); 0", "adaptive cannot follow .* random"),
    ],
)
def test_what_cannot_be_followed_is_named(rate, message):
    with pytest.raises(BridgeError, match=message):
        run(flat(states={"calm": "-calm; 1", "x": rate}, duration=2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 1e-3}, "exponential takes no tolerance"),
        ({"tolerance": 1e-3, "engine": "neuron"}, "local engine"),
        *(({"tolerance": x, "method": "adaptive"}, "from 1e-12 to below 1") for x in (0, -1, 1, math.nan)),
        ({"tolerance": "fine", "method": "adaptive"}, "tolerance"),
    ],
)
def test_a_tolerance_that_cannot_be_kept_is_refused(options, message):
    with pytest.raises(BridgeError, match=message):
        nml_bridge.run(flat(states={"x": "-x; 1"}), **options)


def test_the_check_tightens_the_tolerance_and_recommends_the_method():
    model = KINDS["squid cell"].with_settings(duration=200)
    check = nml_bridge.run(model, method="adaptive", check_step=True).step_check
    assert check.converged and str(check).startswith("converged at a tolerance of 1e-06")
    with pytest.warns(
        BridgeWarning, match=r"not converged at a tolerance of 0.01.*--tolerance 0.00\d+ would do"
    ):
        nml_bridge.run(model, method="adaptive", tolerance=0.01, check_step=True)
    with pytest.warns(BridgeWarning, match="not converged at a step.*--method adaptive"):
        nml_bridge.run(model, dt=0.2, check_step=True)
