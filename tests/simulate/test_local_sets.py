"""A model with sets runs as its unrolled form does, with every method, in sweeps and on threads."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from engine_runs import plan, run_local, run_sweep
from network_models import SYNAPSES, assignments, network
from set_models import formula, hh_cables

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.parsing import parse_condition
from nml_bridge.model.sets import Attached, Link, Population
from nml_bridge.model.variables import Derived, Event, State
from nml_bridge.sets.unrolling import Unrolling
from nml_bridge.simulate.lowering.program import Program

ON_CABLES = ["v@0/0", "v@1/0", "v@1/2:1", "v@0/1:1", "m@1/1:0.1", "i_na@0/0", "i_syn", "spike", "arrival"]


def assert_runs_as_unrolled(model, record, tolerance=1e-8):
    trace = run_local(model, record=record)
    names = [*trace.columns, *trace.events]
    unrolling = Unrolling(model, names)
    unrolled = run_local(unrolling.model, record=[unrolling.name_of(name) for name in names])
    for name in names:
        expected = unrolled[unrolling.name_of(name)]
        np.testing.assert_allclose(trace[name], expected, rtol=tolerance, atol=tolerance, err_msg=name)
    return trace


def edited(model, **sections):
    return replace(model, **{name: {**getattr(model, name), **more} for name, more in sections.items()})


@pytest.mark.parametrize(("method", "dt"), [("exponential", 0.025), ("rk4", 0.005), ("lsoda", 0.1)])
def test_branched_cells_with_synapses(method, dt):
    model = hh_cables().with_settings(method=method, dt=dt, duration=7)
    trace = assert_runs_as_unrolled(model, ON_CABLES, 1e-4 if method == "lsoda" else 1e-8)
    assert all(len(times) == 1 for times in trace.events.values())
    assert trace["arrival@1"] - trace["spike@0"] == pytest.approx(2.5)


def test_a_kinetic_scheme_and_a_pool_in_each_compartment():
    states = {
        "closed": State(formula("beta_m*opened - alpha_m*closed"), formula("1"), over="hot"),
        "opened": State(formula("alpha_m*closed + 0.1*spent - (beta_m + ca)*opened"), over="hot"),
        "spent": State(formula("ca*opened - 0.1*spent"), over="hot"),
        "ca": State(formula("0.1*opened*(60 - v) + (0.01 - ca)/5"), over="hot"),
    }
    model = edited(hh_cables(), states=states).with_settings(duration=6)
    assert len(Program(model, plan(model)).stepping.schemes) == 1
    assert assert_runs_as_unrolled(model, ["spent", "ca"])["spent@0/0"][-1] > 0.5


def with_gap_between_tips(current="40*(pre(v) - v)"):
    model, tips = hh_cables(), (Link("compartments", [cell], [3], [1]) for cell in (1, 0))
    flow = "axial(v, r_a) + sum(i_stim) + sum(i_syn) + sum(i_gap) - sum_pre(i_gap)"
    v = replace(model.states["v"], derivative=formula(f"(i_na + i_k + i_leak + ({flow})/area)/c_m"))
    gap = {"i_gap": Derived(formula(current), over="gap")}
    return edited(model, sets={"gap": Attached(*tips)}, derived=gap, states={"v": v}).with_settings(
        duration=6
    )


def test_a_gap_junction_between_the_very_ends_of_two_cables():
    assert np.ptp(assert_runs_as_unrolled(with_gap_between_tips(), ["v@1/3:1", "i_gap"])["i_gap@0"]) > 100
    with pytest.raises(BridgeError, match="rk4 cannot follow a current at the very end of a cable"):
        run_local(with_gap_between_tips().with_settings(method="rk4"))


def test_a_current_at_an_end_that_is_not_linear_in_its_potential():
    """Once all is still, the end's potential drives that very current through half a compartment."""
    model = with_gap_between_tips("-5*v/(1 + exp(-v/16))").set(amplitude=0, g_na=0).with_settings(duration=60)
    trace = run_local(model, record=["v@1/3:1", "v@1/3", "i_gap"], record_every=60)
    end, inside, current = (column[-1] for column in trace.columns.values())
    tree = model.layout.tree("compartments", model.parameters["r_a"])
    assert current > 1
    assert current / (end - inside) == pytest.approx(tree.conductances[-1], rel=1e-7)


SUMMED = {"exponential": "g", "alpha": "gh", "blocked": "gh", "depressing": "g"}


def summed_states(model, record):
    moving = Program(model, plan(model, record)).lowering.moving
    return "".join(
        name for name, state in moving.items() if state.size < model.layout.size(model.set_of(name))
    )


@pytest.mark.parametrize("synapse", SYNAPSES)
def test_synapses_are_summed_at_their_targets_only_where_that_is_exact(synapse):
    model, record = network(synapse=synapse, gaps=6), ["v", "count", "spike"]
    assert summed_states(model, record) == SUMMED.get(synapse, "")
    trace = assert_runs_as_unrolled(model, record)
    assert trace["count"][-1] == sum(len(trace[f"spike@{cell}"]) for cell in range(6)) > 15


def test_a_sweep_reaches_the_weights_and_delays_of_summed_synapses():
    model, table = network(synapse="blocked"), {"weight@3": [0.3, -0.2], "lag": [0, 1.5]}
    for run, trace in enumerate(run_sweep(model, table, record=["v"], threads=1).traces):
        alone = model.set({name: values[run] for name, values in table.items()})
        single = run_local(alone, record=["v", "arrival@3"])
        assert len(single["arrival@3"]) > 1
        np.testing.assert_allclose(trace["v"], single["v"], atol=1e-12)


@pytest.mark.parametrize("recorded", ["g@3", "i@3"])
def test_a_synapse_that_is_recorded_keeps_its_own_state(recorded):
    assert summed_states(network(), [recorded]) == ""
    assert np.ptp(assert_runs_as_unrolled(network(), [recorded])[recorded]) > 0.001


@pytest.mark.parametrize("method", ["euler", "adaptive", "lsoda"])
def test_a_network_with_other_methods(method):
    assert_runs_as_unrolled(network(duration=8).with_settings(method=method), ["v", "spike"], 1e-6)


def test_members_fire_in_order_and_each_sees_what_the_last_did():
    event = Event(
        parse_condition("tokens > 0 and taken < 1"), assignments("taken = 1; tokens = tokens - 1"), over="p"
    )
    states = {"tokens": State(initial=formula("37")), "taken": State(over="p")}
    model = FlatModel("queue", sets={"p": Population(50)}, states=states, events={"take": event})
    trace = run_local(model.with_settings(duration=0.02), record=["taken"])
    assert [column[1] for column in trace.columns.values()] == [1] * 37 + [0] * 13


def test_each_member_makes_its_own_draws():
    interval = "-log(random(1))"
    states = {"due": State(initial=formula(interval), over="p"), "x": State(formula("random(2)"), over="p")}
    event = Event(parse_condition("t > due"), assignments(f"due = due + {interval}"), over="p")
    model = FlatModel("noise", sets={"p": Population(2000)}, states=states, events={"spike": event})
    trace = run_local(model.with_settings(duration=10), record=["spike", "x"], record_every=10)
    counts, sums = (
        np.array(list(map(len, trace.events.values()))),
        np.array(list(trace.columns.values()))[:, 1],
    )
    assert [counts.mean(), counts.var()] == pytest.approx([10, 10], rel=0.1)
    assert [sums.mean(), sums.var()] == pytest.approx([10, 1000 * 0.02**2 / 12], rel=0.1)


def test_a_sweep_reaches_groups_members_and_the_resistivity():
    model = hh_cables().with_settings(duration=8)
    table = {
        "g_na@trunk": [0, 80, 200],
        "r_a": [100, 50, 300],
        "latency@1": [0, 1, 3],
        "v@1/2": [-65, 0, -90],
    }
    result = run_sweep(model, table, record=["v@1/2", "arrival@1"], threads=2)
    assert (result.spike_source, result.units["g_na@trunk"]) == ("v@0/0", "mS_per_cm2")
    for run, trace in enumerate(result.traces):
        single = run_local(
            model.set({name: values[run] for name, values in table.items()}), record=ON_CABLES + ["v@1/2"]
        )
        np.testing.assert_allclose(trace["v@1/2"], single["v@1/2"], atol=1e-8)
        assert trace["arrival@1"].tolist() == single["arrival@1"].tolist()
        assert result.spike_times[run] == pytest.approx(single["spike@0"], abs=0.025)


def many_cables():
    model = hh_cables()
    somata = Attached(Link("compartments", range(200), [0] * 200, [0.5] * 200))
    sets = {"cells": Population(200), "somata": somata, "electrodes": somata}
    return edited(model, sets=sets).set({"amplitude@150": 1}).with_settings(duration=4)


@pytest.mark.parametrize(
    "model",
    [network(300, 2000, "depressing", duration=6), network(300, 900, "kicking", 99, 6), many_cables()],
)
def test_any_number_of_threads_gives_the_very_same_numbers(model):
    before, alone = threading.active_count(), run_local(model, record=["v", "spike"])
    assert sum(map(len, alone.events.values())) > 100
    for threads in (2, 3):
        shared = run_local(model, record=["v", "spike"], threads=threads)
        assert all(np.array_equal(shared.columns[name], column) for name, column in alone.columns.items())
        assert all(np.array_equal(shared.events[name], times) for name, times in alone.events.items())
    assert threading.active_count() <= before


def test_an_interrupted_run_leaves_no_thread_behind():
    def interrupt(_):
        raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        run_local(
            network(300, duration=1e7), record=["count"], record_every=1e6, threads=2, progress=interrupt
        )
    assert threading.active_count() <= before


def test_a_blow_up_names_the_member():
    with pytest.raises(BridgeError, match=r"'v@0/\d[:.\d]*' became .*--method exponential"):
        run_local(hh_cables().with_settings(method="euler", dt=0.5))
