"""Sweeps give the answers of single runs, however they are divided up."""

import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from engine_runs import run_local, run_sweep
from small_models import event, flat

from nml_bridge.errors import BridgeError
from nml_bridge.simulate.cluster import dask_executor
from nml_bridge.simulate.sweep import grid, spike_source
from nml_bridge.sources import load_model

# It fires every 10*ln(drive/(drive - 1)) ms.
LEAKY = flat(
    {"drive": 2, "lag": 0},
    states={"v": "(drive - v)/10; 0 [mV]", "heard": "0; 0"},
    events={
        "floor": event("v < -5", "v = -5"),
        "spike": event("v > 1", "v = 0"),
        "echo": event(affect="heard = heard + random(1)", after=["spike"], delay="lag"),
    },
    duration=50,
)
DRIVES = {"drive": np.linspace(0.5, 4, 70)}


@pytest.fixture(scope="module")
def cell(fixtures):
    return load_model(fixtures / "squid.cell.nml", temperature="6.3degC").with_settings(duration=300)


def same(first, second):
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def rises(trace):
    v = trace["v"]
    return [
        np.interp(0, v[i : i + 2], trace.time[i : i + 2]) for i in np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))
    ]


@pytest.mark.parametrize("method", ["euler", "rk4", "exponential"])
def test_traces_and_spike_times_are_those_of_single_runs(cell, method):
    model = cell.with_settings(method=method)
    table = grid({"I_ext": np.linspace(0, 300, 7), "temperature": [6.3, 12, 16]})
    result = run_sweep(model, table, record=["v"], threads=1)
    for run in range(len(result)):
        single = run_local(model.set({name: values[run] for name, values in table.items()}))
        np.testing.assert_allclose(result.traces[run]["v"], single["v"], atol=1e-6, rtol=0)
        np.testing.assert_allclose(result.spike_times[run], rises(single), atol=1e-8, rtol=0)
    assert result.spike_counts[0] == 0
    assert result.spike_counts[-1] > 20


def test_kinetic_schemes_of_very_different_speeds_share_a_batch():
    model = flat({"k": 1}, states={"a": "b - k*a; 1", "b": "k*a - b; 0"})
    speeds = np.array([0, 1, 1e3, 1e8, 5])
    found = [trace["a"][-1] for trace in run_sweep(model, {"k": speeds}, record=["a"]).traces]
    assert found == pytest.approx((1 + speeds * np.exp(-1 - speeds)) / (1 + speeds), rel=1e-11)


def test_events_delays_and_draws_stay_in_their_own_lanes():
    table = grid({"drive": [0.5, 2, 3], "lag": [0, 0.01, 3.3, 99], "v": [0, 0.5]})
    record = ["v", "heard", "echo"]
    for run, trace in enumerate(run_sweep(LEAKY, table, record=record, threads=1).traces):
        single = run_local(LEAKY.set({name: values[run] for name, values in table.items()}), record=record)
        for name in record:
            np.testing.assert_allclose(trace[name], single[name], atol=1e-12)


@pytest.mark.parametrize(("method", "error"), [("exponential", 0.01), ("lsoda", 1e-6)])
def test_an_f_i_curve_counts_the_reset_event_and_stores_no_traces(method, error):
    result = run_sweep(LEAKY.with_settings(method=method), {"drive": [0.5, 2, 3]})
    assert (result.spike_source, result.traces) == ("spike", [])
    assert result.spike_counts.tolist() == [0, 7, 12]
    assert result.rates.tolist() == [0, 140, 240]
    assert np.diff(result.spike_times[1]) == pytest.approx(10 * math.log(2), abs=error)


@pytest.mark.parametrize("method", ["rk4", "lsoda"])
def test_crossings_of_any_variable_are_timed_between_steps(method):
    model = flat({"w": 1}, {"wave": "sin(phase)"}, {"phase": "w; 0"}, duration=7).with_settings(method=method)
    result = run_sweep(model, {"w": [1, 2]}, spikes="wave", threshold=0.5)
    for w, times in zip((1, 2), result.spike_times, strict=True):
        assert times == pytest.approx((math.pi / 6 + 2 * math.pi * np.arange(w + 1)) / w, abs=2e-5)


def test_the_default_source_of_spikes(cell):
    assert spike_source(cell) == spike_source(LEAKY, by_threshold=True) == "v"


def test_values_are_in_the_parameters_own_unit():
    result = run_sweep(flat({"g": "1 uS"}, states={"x": "g; 0"}), {"g": [2, 0.5]}, record=["x"])
    assert [trace["x"][-1] for trace in result.traces] == pytest.approx([2000, 500])
    assert result.to_csv().splitlines() == ["g (uS),spikes,rate (Hz),spike times (ms)", "2,0,0,", "0.5,0,0,"]


def test_npz_holds_the_table_the_spikes_and_the_traces(tmp_path):
    result = run_sweep(LEAKY, {"drive": [2, 3]}, record=["v", "echo"], record_every=10)
    result.save(tmp_path / "s.npz")
    with np.load(tmp_path / "s.npz") as saved:
        assert saved["drive"].tolist() == [2, 3]
        assert saved["spikes.counts"].tolist() == saved["events.echo.counts"].tolist() == [7, 12]
        assert same(np.split(saved["spikes.times"], [7]), result.spike_times)
        assert saved["traces.v"].shape == (2, len(saved["t"])) == (2, 6)


@pytest.mark.parametrize(
    "make_executor",
    [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_threads_and_executors_keep_the_answers_and_their_order(make_executor):
    alone, fractions = run_sweep(LEAKY, DRIVES, threads=1), []
    assert same(run_sweep(LEAKY, DRIVES, threads=3).spike_times, alone.spike_times)
    with make_executor() as executor:
        shared = run_sweep(LEAKY, DRIVES, record=["drive"], executor=executor, progress=fractions.append)
        with pytest.raises(BridgeError, match="must be zero or more"):
            run_sweep(LEAKY, {"lag": [-1]}, executor=executor)
    assert same(shared.spike_times, alone.spike_times)
    assert [trace["drive"][0] for trace in shared.traces] == DRIVES["drive"].tolist()
    assert fractions[-1] == 1


def test_the_command_on_a_local_dask_cluster(command, fixtures):
    from distributed import LocalCluster

    words = ["sweep", fixtures / "squid.cell.nml", "--temperature", "6.3degC", "--vary", "I_ext=0:300:40"]
    with LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as cluster:
        remote = command(*words, "--dask", cluster.scheduler_address)
        assert any(cluster.scheduler.task_prefixes)
    assert (remote.status, remote.out) == (0, command(*words).out)


def test_dask_that_is_missing_or_unreachable(monkeypatch):
    with (
        pytest.raises(BridgeError, match="cannot reach a Dask scheduler"),
        dask_executor("no-such-scheme://"),
    ):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(BridgeError, match="pip install distributed"), dask_executor("no-such-scheme://"):
        pass


def test_a_blow_up_names_its_run():
    with pytest.raises(BridgeError, match=r"'x' became .* at t = 0\.2.* in the run with k = 5\b"):
        run_sweep(flat({"k": 0}, states={"x": "k*x**2; 1"}), {"k": [0.1] * 37 + [5, 0.2]}, threads=2)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"driv": [1]}, {}, "did you mean 'drive'"),
        ({"drive": [1, math.nan]}, {}, "finite"),
        ({"drive": [1], "lag": [1, 2]}, {}, "as many for all"),
        ({}, {}, "at least one value"),
        ({"drive": [1]}, {"spikes": "spik"}, "did you mean 'spike'"),
        ({"drive": [1]}, {"spikes": "spike", "threshold": 0}, "takes no threshold"),
        ({"drive": np.ones(30_000)}, {"record": ["v"]}, "samples"),
    ],
)
def test_bad_sweeps_are_refused(table, options, message):
    with pytest.raises(BridgeError, match=message):
        run_sweep(LEAKY, table, **options)
