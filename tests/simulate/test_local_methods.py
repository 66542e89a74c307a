"""Each method against closed forms: its order, its stability, and how it fails."""

import math

import numpy as np
import pytest
from engine_runs import run_local
from scipy.linalg import expm
from small_models import event, flat

from nml_bridge.algebra.schemes import find_schemes
from nml_bridge.errors import BridgeError
from nml_bridge.simulate.methods import method_named
from nml_bridge.sources import load_model

ORDERS = {"euler": 1, "heun": 2, "exponential": 2, "rk4": 4}
PULSE = "Piecewise((1, (t >= 0.6) & (t < 1.4)), (0, True))"
# Equations, and the first state at t = 2.
PROBLEMS = {
    "logistic": ({"x": "x*(1 - x); 0.1"}, 1 / (1 + 9 * math.exp(-2))),
    "oscillator": ({"x": "y; 0", "y": "-x; 1"}, math.sin(2)),
    "rate that varies in time": ({"x": "-cos(t)*x; 1"}, math.exp(-math.sin(2))),
    "pulse with edges on the grid": ({"x": f"{PULSE}*(1 + x**2); 0"}, math.tan(0.8)),
    "kinetic scheme": ({"a": "-t**2*a; 1", "b": "t**2*a + 0*b; 0"}, math.exp(-8 / 3)),
}


def run(model, method, **settings):
    return run_local(model.with_settings(method=method, **settings))


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", ORDERS)
def test_order_of_convergence(method, problem):
    states, exact = PROBLEMS[problem]
    model, name = flat(states=states, duration=2), next(iter(states))
    coarse, fine = (abs(run(model, method, dt=dt)[name][-1] - exact) for dt in (0.01, 0.005))
    assert math.log2(coarse / fine) == pytest.approx(ORDERS[method], abs=0.2)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_lsoda_is_accurate_whatever_the_step(problem):
    states, exact = PROBLEMS[problem]
    trace = run(flat(states=states, duration=2), "lsoda", dt=0.5)
    assert trace[next(iter(states))][-1] == pytest.approx(exact, rel=1e-7)
    assert trace.time.tolist() == [0, 0.5, 1, 1.5, 2]


def test_lsoda_converges_with_its_tolerance(monkeypatch):
    states, exact = PROBLEMS["oscillator"]
    for tolerance in (1e-4, 1e-7, 1e-10):
        monkeypatch.setattr("nml_bridge.simulate.lsoda.RELATIVE_TOLERANCE", tolerance)
        error = abs(run(flat(states=states, duration=2), "lsoda")["x"][-1] - exact)
        assert tolerance / 1000 < error < tolerance * 20


@pytest.mark.parametrize(
    ("stimulus", "area"),
    [
        ("Piecewise((1, (t > 700.00123) & (t < 700.00223)), (0, True))", 0.001),
        ("Heaviside(t - 700.00123) - Heaviside(t - 700.00223)", 0.001),
        ("Piecewise((1, Mod(t, 250) < 0.3), (0, True))", 1.2),
        ("Mod(t, 333)", 3 * 333**2 / 2 + 0.5),
        ("exp(-(t - 700)**2)", math.sqrt(math.pi)),
    ],
)
def test_lsoda_misses_no_stimulus(stimulus, area):
    assert run(flat(states={"x": f"{stimulus}; 0"}, duration=1000), "lsoda")["x"][-1] == pytest.approx(
        area, rel=1e-7
    )


@pytest.mark.parametrize("method", ORDERS)
def test_rounding_does_not_move_an_edge_by_a_step(method):
    model = flat({"a": 0.1, "b": 0.2}, states={"x": "Piecewise((1, t < a + b), (0, True)); 0"}, step=0.1)
    assert run(model, method)["x"][-1] == pytest.approx(0.3)


@pytest.mark.parametrize("method", [*ORDERS, "adaptive", "lsoda"])
def test_spike_time_of_the_q10_example(method, jar_examples):
    """jNeuroML's third spike, extrapolated to step zero, is at 189.739 ms."""
    trace = run(load_model(jar_examples / "LEMSexamples/LEMS_NML2_Ex10_Q10.xml"), method)
    v = trace["v"]
    third = np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))[2]
    assert np.interp(0, v[third : third + 2], trace.time[third : third + 2]) == pytest.approx(
        189.739, abs=0.005
    )


@pytest.mark.parametrize("rate", [0, 1e-9, 0.3, 2, 50, 1e9])
@pytest.mark.parametrize("rate_of", ["k", "k*held"])
def test_the_exponential_method_is_exact_for_a_clamped_gate(rate, rate_of):
    states = {"m": f"0.25*{rate_of}*(1 - m) - 0.75*{rate_of}*m; 1", "held": "0; 1"}
    trace = run_local(flat({"k": rate}, states=states, step=0.5, duration=5))
    np.testing.assert_allclose(trace["m"], 0.25 + 0.75 * np.exp(-rate * trace.time), rtol=1e-14)


def clamped_cell():
    return flat(
        derived={
            "clamp": "(Piecewise((50, t > 1), (-120, True)) - v)/1e-6",
            "a": "exp(v/5)",
            "b": "exp(-v/10)",
        },
        states={"v": "(clamp + 360*n**4*(-77 - v) + tanh(v))/10; -65", "n": "a*(1 - n) - b*n; 0.3"},
        step=0.05,
        duration=2,
    )


@pytest.mark.parametrize("method", [None, "adaptive", "lsoda"])
def test_a_stiff_clamp_holds_and_gates_stay_in_range(method):
    trace = run(clamped_cell(), method)
    assert trace["v"][[10, -1]] == pytest.approx([-120, 50], abs=0.1)
    assert np.all((trace["n"] > -1e-9) & (trace["n"] < 1 + 1e-9))


def ring(speed):
    rates = {"ab": "3*k", "ba": "k/1000", "bc": "0.5", "cb": "2*k", "ca": "0.1"}
    states = {"a": "ba*b + ca*c - ab*a; 1", "b": "ab*a + cb*c - (ba + bc)*b; 0", "c": "bc*b - (cb + ca)*c; 0"}
    return flat({"k": speed}, rates, states, step=0.1, duration=2)


@pytest.mark.parametrize("speed", [0, 1e-3, 1, 300, 400, 3900, 4100, 1e6])
def test_a_kinetic_scheme_follows_its_matrix_exponential_from_far_off_equilibrium(speed):
    flows = np.array([[0, speed / 1000, 0.1], [3 * speed, 0, 2 * speed], [0, 0.5, 0]])
    trace = run_local(ring(speed))
    occupancies = np.array([trace[name] for name in "abc"]).T
    exact = [expm((flows - np.diag(flows.sum(axis=0))) * time)[:, 0] for time in trace.time]
    np.testing.assert_allclose(occupancies, exact, atol=1e-9)
    np.testing.assert_allclose(occupancies.sum(axis=1), 1, atol=1e-14)
    assert occupancies.min() >= 0


def test_schemes_with_the_same_diagram_or_another_each_keep_their_own_rates():
    states = {
        **{"a": "b - 3*a; 1", "b": "3*a - b; 0"},
        **{"c": "5*d - 2*c; 1", "d": "2*c - 5*d; 0"},
        **{"x": "-x; 1", "y": "x - 2*y; 0", "z": "2*y; 0"},
    }
    model = flat(states=states, step=0.5, duration=2)
    assert len(find_schemes(model)) == 3
    trace = run_local(model)
    time = np.asarray(trace.time)
    np.testing.assert_allclose(trace["b"], 3 / 4 * (1 - np.exp(-4 * time)), atol=1e-13)
    np.testing.assert_allclose(trace["d"], 2 / 7 * (1 - np.exp(-7 * time)), atol=1e-13)
    np.testing.assert_allclose(trace["y"], np.exp(-time) - np.exp(-2 * time), atol=1e-13)


def test_only_states_that_conserve_their_total_are_a_scheme(jar_examples):
    assert [scheme.states for scheme in find_schemes(ring(1))] == [("a", "b", "c")]
    assert not find_schemes(flat(states={"a": "b - 2*a; 1", "b": "a - b; 0"}))
    assert not find_schemes(flat(states={"a": "b - a*a; 1", "b": "a*a - b; 0"}))
    (scheme,) = find_schemes(load_model(jar_examples / "LEMSexamples/LEMS_NML2_Ex4_KS.xml"))
    assert "c1" in scheme.states


@pytest.mark.parametrize("method", ["heun", "rk4", "exponential", "adaptive", "lsoda"])
def test_the_upswing_of_an_exponential_cell_does_not_reach_other_states(method):
    """v' = exp(v) gets from 0 to 20 in 1 ms less 2 ns, and the integral of v on the way is 1."""
    reset = {"spike": event("v > 20", "v = 0")}
    model = flat(states={"v": "exp(v); 0", "w": "v; 0"}, events=reset, duration=5.2)
    trace = run_local(model.with_settings(method=method), record=["w", "spike"])
    assert trace["spike"] == pytest.approx([1, 2, 3, 4, 5], rel=0.03)
    assert trace["w"][-1] == pytest.approx(5, rel=0.25)


def test_a_blow_up_names_the_variable_the_time_and_a_remedy():
    with pytest.raises(
        BridgeError, match=r"'[vn]' became \w+.* at t = 0\.\d+ ms .*--method exponential .*--dt"
    ):
        run(clamped_cell(), "euler")


@pytest.mark.parametrize("method", ["rk4", "exponential", "lsoda"])
def test_unbounded_growth_is_reported_near_its_time(method):
    with pytest.raises(BridgeError, match=r"'x' .* at t = (0\.99|1\.0|1 )"):
        run(flat(states={"calm": "-calm; 1", "x": "x**2; 1"}, duration=2), method)


@pytest.mark.parametrize("method", ["euler", "lsoda"])
def test_a_piecewise_without_a_matching_case_stops_the_run(method):
    with pytest.raises(BridgeError, match=r"'x' .* at t = 0\.5.*Piecewise with no matching case"):
        run(flat(states={"calm": "-calm; 1", "x": "Piecewise((1, t < 0.5)); 0"}), method)


@pytest.mark.parametrize("rate", ["Max(0, x*log(0.5 - t))", "Min(x*log(0.5 - t), 0)"])
def test_min_and_max_do_not_hide_an_undefined_rate(rate):
    with pytest.raises(BridgeError, match=r"'x' became undefined \(NaN\) at t = 0\.51"):
        run_local(flat(states={"x": f"{rate}; 1"}))


def test_an_undefined_initial_value_is_named():
    with pytest.raises(BridgeError, match=r"'x' is undefined \(NaN\) at t = 0 ms.*initial value"):
        run_local(flat({"k": -1}, states={"x": "1; log(k)"}))


def test_lsoda_gives_up_on_chatter():
    with pytest.raises(BridgeError, match=r"'x' changes too abruptly to follow at t = 0\.5"):
        run(flat(states={"x": "-sign(x); 0.505"}), "lsoda")


def test_method_names():
    spellings = {"Euler": "euler", "HEUN": "heun", "RungeKutta4thOrder": "rk4", "rush-larsen": "exponential"}
    assert {name: method_named(name) for name in spellings} == spellings
    assert method_named(None) == method_named("auto") == "exponential"
    with pytest.raises(BridgeError, match="did you mean 'euler'"):
        method_named("eulr")
    with pytest.raises(BridgeError, match="'Dopri853'.*lsoda"):
        method_named("Dopri853")
