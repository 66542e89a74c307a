"""Each command, on the squid axon."""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import nml_bridge
from nml_bridge.api.progress import show_progress

SIMULATION, CELL = "LEMS_squid.xml", "squid.cell.nml"
# Rises through 0 mV in jNeuroML, at steps of 0.002 and 0.001 ms, extrapolated to step zero.
SPIKES = [6.712, 17.276, 27.668, 38.052]

pytestmark = pytest.mark.usefixtures("workdir")


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def rises(time, voltage):
    return time[1:][(voltage[:-1] < 0) & (voltage[1:] >= 0)]


@pytest.mark.parametrize("name", ["to-yaml", "to-lems", "to-neuroml"])
def test_a_converter_prints_what_it_would_write(command, name):
    printed, written = command(name, SIMULATION), command(name, SIMULATION, "-o", "new folder/out")
    assert (printed.status, written.status, written.out) == (0, 0, "")
    assert printed.out == Path("new folder/out").read_text("utf-8")
    assert printed.out == getattr(nml_bridge, name.replace("-", "_"))(SIMULATION)


def test_edits_reach_the_yaml(command):
    flags = "--set g_k=0.3uS --set v=-70 --temperature 22degC --dt 5us --duration 1s --method rk4 --seed 7"
    assert command("to-yaml", SIMULATION, "-o", "squid.yaml", *flags.split()).status == 0
    model = nml_bridge.load("squid.yaml")
    values, settings = model.start_values(), model.settings
    assert (values["g_k"], values["v"], values["temperature"]) == (300, -70, 295.15)
    assert (settings.step, settings.duration, settings.method, settings.seed) == (0.005, 1000, "rk4", 7)


def test_temperature_applies_to_yaml_as_to_xml(command):
    command("to-yaml", SIMULATION, "-o", "squid.yaml")
    cold = [
        command("to-yaml", source, "--temperature", "-2degC").out for source in (SIMULATION, "squid.yaml")
    ]
    assert cold[0] == cold[1] != Path("squid.yaml").read_text()


def test_a_temperature_that_changes_nothing_is_mentioned(command):
    done = command("to-yaml", "squid_leak.channel.nml", "--temperature", "22degC")
    assert done.status == 0
    assert done.err.count("warning: the temperature was not applied") == 1


def test_sim_includes_the_neuroml_from_its_own_folder(command):
    assert (
        command("to-neuroml", SIMULATION, "-o", "cells/back.nml", "--sim", "sims/LEMS_back.xml").status == 0
    )
    assert '"../cells/back.nml"' in Path("sims/LEMS_back.xml").read_text()
    trace = nml_bridge.run("sims/LEMS_back.xml")
    assert rises(trace.time, trace["v"]) == pytest.approx(SPIKES, abs=0.03)


def test_run_prints_every_state_with_its_unit(command):
    done = command("run", SIMULATION)
    assert done.out.partition("\n")[0] == "t (ms),v (mV),m,h,n"
    time, voltage = np.loadtxt(io.StringIO(done.out), delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    assert rises(time, voltage) == pytest.approx(SPIKES, abs=0.03)


def test_run_writes_each_kind_of_output(command):
    flags = "--record alpha_m --record-every 0.5ms -o run.npz --output-files results --plot run.png"
    done = command("run", SIMULATION, *flags.split())
    assert (done.status, done.out, done.err) == (0, "", "")
    with np.load("run.npz") as saved:
        assert saved["t"] == pytest.approx(np.arange(101) * 0.5)
        assert saved["alpha_m"][0] == pytest.approx(2.5 / np.expm1(2.5))
        assert np.loadtxt("results/squid.dat")[:, 1] == pytest.approx(saved["v"] / 1000, rel=1e-6)
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("flags", "warned"), [((), True), (("-o", "a.csv"), True), (("-o", "a.npz"), False)])
def test_a_recorded_event_is_not_dropped_quietly(command, flags, warned):
    done = command("run", "format_version_1.yaml", "--record", "spike", *flags)
    assert (done.status, "no place for the times of spike" in done.err) == (0, warned)


def test_jneuroml_runs_the_source_itself_unless_it_is_edited():
    source, flat = (
        nml_bridge.run(SIMULATION, engine="jneuroml", duration=30, **edits)
        for edits in ({}, {"values": {"C": 10}})
    )
    local = nml_bridge.run(SIMULATION, duration=30)
    assert source.units == flat.units == local.units
    assert source.time == pytest.approx(local.time)
    # On the source, jNeuroML passes values between components a step late. Flat LEMS has no such lag.
    assert rises(source.time, source["v"]) == pytest.approx([6.80, 17.50, 28.02], abs=0.011)
    assert rises(flat.time, flat["v"]) == pytest.approx(SPIKES[:3], abs=0.05)


def test_an_f_i_curve(command):
    done = command("sweep", SIMULATION, "--vary", "amplitude_pulse=0:0.1nA:2", "--plot", "f-I.svg")
    assert [(row["amplitude_pulse (pA)"], row["rate (Hz)"]) for row in rows(done.out)] == [
        ("0", "0"),
        ("100", "80"),
    ]
    assert "<svg" in Path("f-I.svg").read_text()


def test_a_grid_and_a_table_of_the_same_sets_agree(command):
    Path("sets.csv").write_text("g_k (uS),E_na\n0.18,40\n0.18,50\n0.36,40\n0.36,50\n")
    grid = command("sweep", SIMULATION, "--vary", "g_k=180:360:2", "--vary", "E_na=40:50:2", "--threads", 1)
    assert len(rows(grid.out)) == 4
    assert command("sweep", SIMULATION, "--table", "sets.csv").out == grid.out


def test_a_sweep_counts_what_it_is_told_to(command):
    def count(*flags):
        done = command("sweep", SIMULATION, "--vary", "amplitude_pulse=100:100:1", *flags)
        return int(rows(done.out)[0]["spikes"])

    assert count("--threshold", "-20mV") == count("--spikes", "m", "--threshold", "0.5") == 4
    assert count("--threshold", "0.06V") == 0


def test_a_sweep_through_a_dask_scheduler(command):
    from distributed import LocalCluster

    words = ("sweep", SIMULATION, "--vary", "amplitude_pulse=0:200:5")
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        shared = command(*words, "--dask", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert shared.out == command(*words).out


@pytest.mark.parametrize(("g_k", "status", "verdict"), [(360, 0, "agree"), (363.6, 1, "differ")])
def test_verify_gives_its_verdict_as_the_exit_status(command, g_k, status, verdict):
    command("to-yaml", SIMULATION, "-o", "squid.yaml", "--set", f"g_k={g_k}")
    done = command("verify", SIMULATION, "squid.yaml", "--equations-only", "--json", "--report", "page.html")
    assert (done.status, json.loads(done.out)["verdict"]) == (status, verdict)
    assert Path("page.html").read_text("utf-8").lower().startswith("<!doctype html>")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("", "examples:"),
        ("to-yaml absent.nml", "absent.nml: cannot read"),
        ("to-yaml . ", "need a folder"),
        (f"to-yaml {SIMULATION} {CELL} -o {CELL}", "need a folder"),
        (f"to-yaml {SIMULATION} -o {CELL}/out.yaml", "cannot write there"),
        (f"to-yaml {SIMULATION} -o {'a' * 300}", "cannot write there"),
        (f"to-yaml {SIMULATION} --output=", "is empty"),
        (f"to-yaml {SIMULATION} --temp 22degC", "unrecognized"),
        (f"to-yaml {SIMULATION} --temperature 22", "write 22degC or 22K"),
        (f"to-yaml {SIMULATION} --temperature 22mV", "another dimension"),
        (f"to-yaml {SIMULATION} --temperature -300degC", "absolute zero"),
        (f"to-yaml {SIMULATION} --set g_k", "expected NAME=VALUE"),
        (f"to-yaml {SIMULATION} --set g_k=1 --set g_k=2", "twice"),
        (f"to-yaml {SIMULATION} --set gK=1", "did you mean 'g_k'"),
        (f"to-yaml {SIMULATION} --set g_k=1,5", "decimal comma"),
        (f"to-yaml {SIMULATION} --set C=0", "capacitance"),
        (f"to-yaml {SIMULATION} --method rk5", "rk4"),
        (f"to-neuroml {SIMULATION} --sim LEMS.xml", "-o"),
        (f"run {SIMULATION} --dt -0.01ms", "greater than zero"),
        (f"run {SIMULATION} --seed -1", "seed"),
        (f"run {SIMULATION} --record V", "did you mean 'v'"),
        (f"run {SIMULATION} -o trace.txt", ".csv or .npz"),
        (f"run {SIMULATION} --plot trace.doc", ".png"),
        (f"run {SIMULATION} --engine jneuroml --method rk4", "local engine"),
        (f"run {SIMULATION} --time-limit 0", "greater than zero"),
        (f"run {SIMULATION} --time-limit 0.1 --duration 1e5s --record-every 1s", "time limit of 0.1 s"),
        (f"run {CELL} --temperature 6degC --output-files out", "no output files"),
        (f"sweep {SIMULATION} --vary g_k=1:2", "START:STOP:COUNT"),
        (f"sweep {SIMULATION} --vary C=-1:1:3", "capacitance"),
        (f"sweep {SIMULATION} --vary g_k=1:2:2 --record v", "nowhere to go"),
        (f"sweep {SIMULATION} --vary g_k=1:2:2 --record v -o out.csv", ".npz"),
        (f"sweep {SIMULATION} --vary g_k=1:2:2 --threads 0", "at least 1"),
        (f"sweep {SIMULATION} --vary g_k=1:2:2 --threshold 1pA", "another dimension"),
        ("inspect squid_leak.channel.nml --plot gates.png", "no Hodgkin-Huxley gates"),
    ],
)
def test_bad_usage_exits_2_and_says_why(command, words, expected):
    done = command(*words.split())
    assert (done.status, done.out) == (2, "")
    assert expected in done.err


def test_a_fault_of_ours_is_one_line_and_never_a_verdict(command, monkeypatch):
    monkeypatch.delenv("NML_BRIDGE_DEBUG")
    monkeypatch.setattr("nml_bridge.api.examining.check_options", lambda _: 1 / 0)
    done = command("verify", SIMULATION)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert done.err.startswith("internal error: ZeroDivisionError")


def test_only_long_work_shows_progress(capsys, monkeypatch):
    clock = iter([0, 1, 10, 11])
    monkeypatch.setattr("nml_bridge.api.progress.monotonic", lambda: next(clock))
    with show_progress(True) as progress:
        for fraction in (0.02, 0.25, 0.3):
            progress(fraction)
    assert capsys.readouterr() == ("", "25% done, about 30 s left\n")


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("to-yaml", "squid_leak.channel.nml"),
        ("to-lems", "squid_leak.channel.nml"),
        ("to-neuroml", "squid_typed.yaml"),
    ],
)
def test_an_output_named_like_another_format_is_refused(workdir, command, words, name):
    before = (workdir / name).read_text()
    done = command(words, "squid_k.channel.nml", "-o", name)
    assert (done.status, "a name that ends in" in done.err, (workdir / name).read_text()) == (2, True, before)
    done = command(words, "squid_k.channel.nml", "-o", f"new_{name}")
    assert (done.status, (workdir / f"new_{name}").exists()) == (2, False)


def test_flags_and_files_come_in_any_order(workdir, command):
    swept = command("sweep", "--vary", "g_k=1:2:2", "g_na=1:2:3", "LEMS_squid.xml", "--duration", "1")
    assert (swept.status, len(swept.out.splitlines())) == (0, 7)
    assert command("verify", "LEMS_squid.xml", "--equations-only", "LEMS_squid.xml").status == 0


def test_version_as_a_module():
    done = subprocess.run([sys.executable, "-m", "nml_bridge", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"nml-bridge {nml_bridge.__version__}\n")


@pytest.mark.parametrize(
    ("words", "allowed"), [(f"to-yaml {SIMULATION}", set()), (f"run {SIMULATION}", {"numpy", "llvmlite"})]
)
def test_a_command_loads_no_heavy_library_that_it_does_not_need(words, allowed):
    command = [sys.executable, "-X", "importtime", "-m", "nml_bridge", *words.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "lxml" in loaded
    assert loaded & {"numpy", "scipy", "sympy", "llvmlite", "matplotlib", "neuroml", "pyneuroml"} == allowed
