"""Slips of a first use, and results in a notebook."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import nml_bridge
from nml_bridge import BridgeError, BridgeWarning

ROOT = Path(__file__).parents[2]


@pytest.fixture
def squid(fixtures):
    return nml_bridge.load(fixtures / "LEMS_squid.xml", duration=2)


@pytest.mark.parametrize(
    ("function", "arguments", "word"),
    [
        *((function, {"plot": True}, "plot") for function in ("run", "inspect")),
        *((function, {"output": 3}, "output") for function in ("run", "to_yaml", "to_lems", "to_neuroml")),
        *(
            ("run", {name: [1, 2]}, name)
            for name in ("dt", "duration", "seed", "method", "values", "record_every")
        ),
        *(("run", {name: "x"}, name) for name in ("progress", "threads", "time_limit", "start")),
        ("run", {"values": {"g_k": np.ones(5)}}, "g_k"),
        ("run", {"values": {"g_k": None}}, "g_k"),
        ("run", {"dt": np.ones(2)}, "dt"),
        ("run", {"record": True}, "record"),
        ("run", {"record": [1]}, "record"),
        ("sweep", {"vary": "g_k=1:2:3"}, "vary"),
        ("sweep", {"vary": {"g_k": 3}}, "g_k"),
        ("sweep", {"vary": {"g_k": [[1, 2]]}}, "g_k"),
        ("sweep", {"table": 3}, "table"),
        ("sweep", {"vary": {"g_k": [1]}, "plot": True}, "plot"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(squid, function, arguments, word):
    with pytest.raises(BridgeError, match=word):
        getattr(nml_bridge, function)(squid, **arguments)


def test_a_source_must_be_a_file_or_a_model():
    with pytest.raises(BridgeError, match="source"):
        nml_bridge.run(None)


def test_rounding_the_time_between_samples_is_told(squid):
    with pytest.warns(BridgeWarning, match="0.03 ms apart, not 0.033"):
        assert nml_bridge.run(squid, dt=0.01, record_every=0.033, progress=True).time[1] == 0.03
    with pytest.warns(BridgeWarning, match="only the start"):
        nml_bridge.sweep(squid, vary={"g_k": [1]}, record="v", record_every="1s")


def test_results_draw_themselves_and_become_frames(squid):
    trace, result = (
        nml_bridge.run(squid, record="v"),
        nml_bridge.sweep(squid, vary={"g_k": [1, 2]}, record="v"),
    )
    assert trace.plot().axes[0].lines[0].get_ydata().tolist() == trace["v"].tolist()
    assert result.traces[0]._repr_png_().startswith(b"\x89PNG")
    frame, rows = trace.to_dataframe(), result.to_dataframe()
    assert (frame.loc[2.0, "v"], frame.attrs["units"]) == (trace["v"][-1], {"t": "ms", "v": "mV"})
    assert (list(rows), rows["g_k"].tolist()) == (["g_k", "spikes", "rate", "spike_times"], [1, 2])


def test_a_frame_without_pandas_says_what_to_install(squid, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(BridgeError, match="pip install pandas"):
        nml_bridge.run(squid).to_dataframe()


def test_a_channels_sweep_shows_its_open_fraction_and_no_rate(fixtures):
    settings = {"temperature": "6.3degC", "duration": 100, "record": "fopen"}
    result = nml_bridge.sweep(fixtures / "squid_k.channel.nml", vary={"v": [-65, 0]}, **settings)
    last, traces = result.plot().axes
    alpha, beta = 0.55 / (1 - np.exp(-5.5)), 0.125 * np.exp(-65 / 80)
    assert (last.get_ylabel().split()[:2], traces.get_xlabel()) == (["last", "fopen"], "time (ms)")
    assert last.lines[0].get_ydata()[1] == pytest.approx((alpha / (alpha + beta)) ** 4)


def test_the_example_notebook_runs_in_a_real_kernel(monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")]))
    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    slow = "import time\nwith nml_bridge.api.progress.show_progress(None) as show: time.sleep(1.1); show(0.5)"
    notebook.cells.append(nbformat.v4.new_code_cell(slow))
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": ROOT / "examples"}}
    ).execute()
    *shown, bar = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    kinds = [kind for outputs in shown for kind in outputs[-1].get("data", ()) if kind != "text/plain"]
    assert kinds == [
        "text/latex",
        "text/markdown",
        "image/png",
        "text/html",
        "image/png",
        "image/png",
        "image/png",
    ]
    assert [output.output_type for output in bar] == ["display_data"]
