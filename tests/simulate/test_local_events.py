"""Events, delays and random sources, against times worked out by hand."""

import math

import numpy as np
import pytest
from engine_runs import run_local
from small_models import event, flat

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.sources import load_model

each_kind_of_method = pytest.mark.parametrize("method", ["euler", "adaptive", "lsoda"])
ONCE = event("(t >= 0.1) & Eq(done, 0)", "done = 1")


def run(model, *record, **settings):
    return run_local(model.with_settings(**settings), record=[*model.states, *model.events, *record])


def held(*names):
    return dict.fromkeys(names, "0; 0")


def leaky_cell():
    """It reaches threshold after 10*ln(2) ms, and then rests for 2 ms."""
    return flat(
        states={"v": "Piecewise((0, Eq(resting, 1)), ((2 - v)/10, True)); 0", **held("resting", "last")},
        events={
            "spike": event("Eq(resting, 0) & (v > 1)", "v = 0; resting = 1; last = t"),
            "wake": event("Eq(resting, 1) & (t > last + 2)", "resting = 0"),
        },
        duration=30,
    )


def test_lsoda_locates_events_between_steps():
    exact = [10 * math.log(2) * (n + 1) + 2 * n for n in range(3)]
    assert run(leaky_cell(), method="lsoda", dt=0.5)["spike"] == pytest.approx(exact, abs=1e-6)


def test_a_fixed_step_fires_at_the_end_of_the_step_and_records_the_reset():
    trace = run(leaky_cell())
    assert trace["spike"][0] == 6.94
    assert trace["v"][693:695] == pytest.approx([2 - 2 * math.exp(-0.693), 0])


@each_kind_of_method
def test_assignments_are_made_in_order_while_derived_variables_stand_still(method):
    events = {
        "first": event("(t >= 0.1) & Eq(a, 0)", "a = 1; b = a + 1; c = twice"),
        "next": event("b > d", "d = b"),
    }
    trace = run(
        flat(derived={"twice": "2*a + 7"}, states=held(*"abcd"), events=events), "twice", method=method
    )
    assert [trace[name][10] for name in (*"abcd", "twice")] == [1, 2, 7, 2, 9]
    assert trace["next"].tolist() == [0.1]


@each_kind_of_method
def test_followers_fire_depth_first_and_a_zero_delay_is_none(method):
    def digit(number, leader, delay=None):
        return event(affect=f"order = 10*order + {number}", after=[leader], delay=delay)

    events = {"go": ONCE, "a": digit(1, "go", "none"), "b": digit(3, "go"), "c": digit(2, "a")}
    assert (
        run(flat({"none": 0}, states=held("order", "done"), events=events), method=method)["order"][10] == 123
    )


@each_kind_of_method
def test_an_event_fires_at_every_step_at_which_its_condition_holds(method):
    events = {"tick": event("(t >= 0.5) & (t < 0.745)", "n = n + 1")}
    assert run(flat(states=held("n"), events=events), method=method)["n"][-1] == 25


@each_kind_of_method
def test_an_event_can_tie_one_state_to_another_from_the_start(method):
    """NeuroML's graded synapse does this while it is saturated."""
    states = {"x": "1; 0", "y": "Piecewise((0, t > 0), (1, True)); 0"}
    trace = run(flat(states=states, events={"tie": event("x > -1", "y = x")}), method=method)
    assert trace["y"] == pytest.approx(trace.time, abs=0.0101)


@pytest.mark.parametrize(
    ("method", "delay", "arrival"),
    [
        ("euler", 0.07, 0.17),
        ("euler", 0.072, 0.18),
        ("euler", 1e-9, 0.11),
        ("adaptive", 0.072, 0.172),
        ("lsoda", 0.072, 0.172),
    ],
)
def test_a_delay_is_exact_or_rounded_up_to_a_step(method, delay, arrival):
    events = {
        "go": ONCE,
        "late": event(after=["go"], delay="2*half"),
        "never": event(after=["go"], delay="1e300"),
    }
    trace = run(flat({"half": delay / 2}, states=held("done"), events=events), method=method)
    assert trace["late"] == pytest.approx([arrival])
    assert not len(trace["never"])


def flood():
    events = {"tick": event("t > 0"), "echo": event(affect="n = n + 1", after=["tick"], delay="100")}
    return flat(states=held("n"), events=events, duration=150)


def test_thousands_of_events_can_be_on_their_way_at_once():
    trace = run(flood())
    assert trace["n"][-1] == 5000
    np.testing.assert_allclose(trace["echo"], trace["tick"][:5000] + 100)


def test_the_log_takes_more_events_in_one_step_than_it_usually_holds():
    events = {"e0": ONCE}
    for n in range(13):  # each level fires the next twice
        events |= {f"{side}{n}": event(after=[f"e{n}"]) for side in "lr"}
        events[f"e{n + 1}"] = event(after=[f"l{n}", f"r{n}"], delay="0.1" if n == 12 else None)
    trace = run(flat(states=held("done"), events=events))
    assert (len(trace["e12"]), len(trace["e13"])) == (2**12, 2**13)


def test_too_many_events_are_refused_not_dropped(monkeypatch):
    monkeypatch.setattr(limits, "STORED_EVENTS", 1000)
    with pytest.raises(BridgeError, match="limit of 1,000 events"):
        run_local(flood())


@pytest.mark.parametrize(
    ("follower", "message"),
    [
        (event(after=["go", "b"]), "b -> b"),
        (event(after=["go"], delay="-1"), "must be zero or more"),
        (event(after=["go"], delay="done"), "only parameters"),
    ],
)
def test_impossible_followers_are_refused(follower, message):
    with pytest.raises(BridgeError, match=message):
        run_local(flat(states=held("done"), events={"go": ONCE, "b": follower}))


def test_a_spike_travels_down_a_chain_of_a_hundred_cells(workdir):
    """The cells are alike, so each link takes the same time, besides its own delay."""
    delays = 1 + np.arange(99) % 3
    connections = "".join(
        f'<connectionWD id="{n}" preCellId="../p[{n}]" postCellId="../p[{n + 1}]" weight="1" delay="{ms}ms"/>'
        for n, ms in enumerate(delays)
    )
    (workdir / "chain.nml").write_text(f"""<neuroml id="chain"><include href="squid.cell.nml"/>
        <expOneSynapse id="s" gbase="5nS" erev="0mV" tauDecay="2ms"/>
        <pulseGenerator id="kick" delay="100ms" duration="1ms" amplitude="200pA"/>
        <network id="net" type="networkWithTemperature" temperature="6.3degC">
            <population id="p" component="squid" size="100"/>
            <projection id="j" presynapticPopulation="p" postsynapticPopulation="p" synapse="s">
                {connections}
            </projection>
            <explicitInput target="p[0]" input="kick"/>
        </network></neuroml>""")
    model = load_model(workdir / "chain.nml").with_settings(duration=500)
    trace = run_local(model, record=["v"])
    rises = [trace.time[1:][(v[:-1] < 0) & (v[1:] >= 0)] for v in trace.columns.values()]
    assert list(map(len, rises)) == [1] * 100
    latencies = np.diff(np.concatenate(rises)) - delays
    assert 0.5 < latencies[0] < 3
    assert latencies == pytest.approx(latencies[0], abs=0.011)


def poisson(rate=1):
    interval = "-log(random(1))/rate"
    states = {"next_a": f"0; {interval}", "next_b": f"0; {interval}"}
    events = {name: event(f"t > next_{name}", f"next_{name} = next_{name} + {interval}") for name in "ab"}
    return flat({"rate": rate}, states=states, events=events, duration=5000)


def test_a_seed_repeats_exactly_and_sources_are_independent():
    first, again, other = (run(poisson(), seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first["a"], again["a"])
    a, b, c = (np.diff(train[:4000]) for train in (first["a"], first["b"], other["a"]))
    assert [a.mean(), a.std()] == pytest.approx([1, 1], abs=0.06)
    assert np.corrcoef([a, b, c, np.roll(a, 1)]) == pytest.approx(np.eye(4), abs=0.06)


def test_a_spike_train_does_not_depend_on_the_method():
    fixed, located = (run(poisson(0.1), method=method, duration=200)["a"] for method in ("rk4", "lsoda"))
    assert len(fixed) > 10
    assert fixed == pytest.approx(located + 0.005, abs=0.00501)


def test_a_source_with_no_rate_is_silent():
    assert not len(run(poisson(0), duration=10)["a"])


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_a_derived_variable_draws_once_for_each_step(method):
    model = flat(derived={"noise": "random(2)"}, states={"x": "noise; 0"}, step=1, duration=10_000)
    trace = run(model, "noise", method=method)
    np.testing.assert_allclose(np.diff(trace["x"]), trace["noise"][:-1], atol=1e-10)
    assert np.histogram(trace["noise"], 4, (0, 2))[0] == pytest.approx([2500] * 4, rel=0.06)
    with pytest.raises(BridgeError, match="lsoda cannot follow .* random"):
        run(model, method="lsoda")
