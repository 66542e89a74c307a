"""What a run records, the files that it writes, and how it reports progress and stops."""

import _thread
import csv
import io
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from engine_runs import run_local, run_sweep
from small_models import event, flat

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import Column, OutputFile
from nml_bridge.simulate.float_format import write_scientific
from nml_bridge.simulate.output_files import write_output_files
from nml_bridge.simulate.trace import Trace

RAMP = flat(
    {"g": "2 uS"},
    {"i": "g*v [pA]", "clock": "t"},
    {"v": "1; -65 [mV]", "n": "0; 0"},
    {"a": event("t >= 0.3 + 0.5*n", "n = n + 1"), "b": event(after=["a"], delay="0.1")},
    step=0.1,
)


def with_files(*files):
    return replace(RAMP, outputs=files)


def written(model, folder):
    return write_output_files(model, run_local(model, record=model.recorded), folder)


@pytest.mark.parametrize("method", ["exponential", "adaptive", "lsoda"])
def test_states_derived_variables_and_parameters_are_sampled_together(method):
    trace = run_local(RAMP.with_settings(method=method), record=["i", "v", "g", "clock"], record_every=0.3)
    assert trace.time.tolist() == trace["clock"].tolist() == [0, 0.3, 0.6, 0.9]
    assert trace.units == {"i": "pA", "v": "mV", "g": "nS", "clock": ""}
    assert trace["g"].tolist() == [2000] * 4
    assert trace["i"] == pytest.approx(2000 * (trace.time - 65))


def test_every_state_is_recorded_by_default():
    assert list(run_local(RAMP).columns) == ["v", "n"]


def test_unknown_names_are_all_reported():
    with pytest.raises(BridgeError, match=r"'clok' \(did you mean 'clock'\?\)\n.*'zz'"):
        run_local(RAMP, record=["clok", "zz"])
    with pytest.raises(BridgeError, match="'i' was not recorded"):
        run_local(RAMP)["i"]


@pytest.mark.parametrize(("duration", "message"), [(1e7, "samples.*--record-every"), (1e300, "steps.*--dt")])
def test_too_long_a_run_is_refused_at_once(duration, message):
    with pytest.raises(BridgeError, match=message):
        run_local(RAMP.with_settings(duration=duration))


def test_memory_follows_the_samples_not_the_steps():
    model = flat(states={"x": "1; 0"}, step=1, duration=10**7)
    tracemalloc.start()
    try:
        trace = run_local(model, record_every=10**6)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
    assert trace["x"].tolist() == trace.time.tolist()


@pytest.mark.parametrize("how", ["euler", "lsoda", "threads"])
def test_an_endless_run_reports_progress_and_stops_on_ctrl_c(how):
    model = flat(states={"x": "sin(t); 0"}, duration=1e10).with_settings(
        method="lsoda" if how == "lsoda" else "euler"
    )
    fractions, threads = [], threading.active_count()

    def progress(fraction):
        fractions.append(fraction)
        if len(fractions) == 2:
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt):
        if how == "threads":
            run_sweep(model, {"x": range(64)}, threshold=1e9, threads=2, progress=progress)
        else:
            run_local(model, record_every=1e9, progress=progress)
    assert 0 < fractions[0] < fractions[1] < 1
    assert threading.active_count() <= threads


def test_output_files_are_in_si_with_time_first(tmp_path):
    columns = tuple(Column(name, name) for name in ("v", "i", "g", "n"))
    (path,) = written(with_files(OutputFile("f", "results/ramp.dat", columns)), tmp_path)
    assert path == tmp_path / "results/ramp.dat"
    rows = np.loadtxt(path, delimiter="\t")
    assert rows.shape == (11, 5)
    assert rows[-1] == pytest.approx([0.001, -0.064, -0.064 * 2e-6, 2e-6, 2], rel=1e-9)


def test_event_files_are_in_order_of_time(tmp_path):
    columns = (Column("7", "b"), Column("one\ttwo", "a"))
    files = [OutputFile(form, form, columns, form) for form in ("TIME_ID", "ID_TIME")]
    time_first, id_first = (path.read_text().splitlines() for path in written(with_files(*files), tmp_path))
    assert time_first == ["0.0003\tone two", "0.0004\t7", "0.0008\tone two", "0.0009\t7"]
    assert id_first[1] == "7\t0.0004"


@pytest.mark.parametrize("name", ["../escaped.dat", "a\\..\\..\\escaped.dat", "link/escaped.dat", "ABSOLUTE"])
def test_an_output_file_cannot_leave_the_folder(name, tmp_path):
    folder = tmp_path / "out"
    folder.mkdir()
    (folder / "link").symlink_to(tmp_path)
    names = ["fine.dat", name.replace("ABSOLUTE", str(tmp_path / "escaped.dat"))]
    with pytest.raises(BridgeError, match="outside"):
        written(with_files(*(OutputFile(n, n, (Column("v", "v"),)) for n in names)), folder)
    assert not list(tmp_path.glob("*.dat")) + list(folder.glob("*.dat"))


def test_output_files_replace_neither_an_input_nor_each_other(tmp_path):
    first, second = (OutputFile(name, "same.dat", (Column(name, name),)) for name in "vn")
    (tmp_path / "same.dat").write_text("source")
    with pytest.raises(BridgeError, match="both named 'same.dat'"):
        written(with_files(first, second), tmp_path)
    with pytest.raises(BridgeError, match="is an input"):
        written(replace(with_files(first), source_files=(str(tmp_path / "same.dat"),)), tmp_path)
    assert (tmp_path / "same.dat").read_text() == "source"


def scientific(*columns):
    stream = io.BytesIO()
    write_scientific(stream, [np.array(column) for column in columns], [1] * len(columns))
    return stream.getvalue().decode()


def test_numbers_are_written_as_python_writes_them():
    draw, powers = np.random.default_rng(2), 10.0 ** np.arange(-289, 289)
    anywhere = draw.choice([-1, 1], 40_000) * 10.0 ** draw.uniform(-289, 289, 40_000)
    numbers = np.concatenate([anywhere, powers, powers * (1 - 4e-10), powers * (1 - 6e-10), [0]])
    assert scientific(numbers, numbers[::-1]).splitlines() == [
        f"{a:.8e}\t{b:.8e}" for a, b in zip(numbers, numbers[::-1], strict=True)
    ]
    assert scientific([np.nan, -np.inf, 1e300]).split() == ["nan", "-inf", "1.00000000e+300"]
    assert scientific([-1e-320]) == "0.00000000e+00\n"


def test_names_stay_text_in_csv(tmp_path):
    names = ["=1+1", "@x", 'a,"b"\nc', "v"]
    Trace(np.array([0.1]), {name: np.array([-1 / 3]) for name in names}, {"v": "mV"}).save(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(newline="") as stream:
        header, row = csv.reader(stream)
    assert header == ["t (ms)", "'=1+1", "'@x", 'a,"b"\nc', "v (mV)"]
    assert list(map(float, row)) == pytest.approx([0.1, *[-1 / 3] * 4], rel=1e-14)


def test_npz_holds_columns_events_and_units(tmp_path):
    trace = run_local(RAMP, record=["v", "a"])
    trace.save(tmp_path / "t.npz")
    with np.load(tmp_path / "t.npz") as saved:
        assert all(np.array_equal(saved[name], trace[name]) for name in ("t", "v", "a"))
        assert dict(saved[".units"]) == {"t": "ms", "v": "mV"}
    with pytest.raises(BridgeError, match="use .csv or .npz"):
        trace.save(tmp_path / "t.txt")


def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("nml_bridge.simulate.trace.write_rows", interrupt)
    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        run_local(RAMP).save(tmp_path / "t.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
