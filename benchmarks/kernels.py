"""The integrator against C and NEURON, on the classic cell. Compilation is left out on both sides."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measuring import HERE, Bench, Row, best_seconds, command, require

import nml_bridge

STEP, SINGLE_STEPS, SWEEP_STEPS = 0.01, 10_000_000, 50_000
AMPLITUDES = np.linspace(0, 300, 1024)
# In the order of hh.c's Cell.
FIELDS = "C g_na g_k g_leak E_na E_k E_leak delay_pulseGen1 duration_pulseGen1 v m h n"


def classic_cell(folder: Path, steps: int) -> nml_bridge.FlatModel:
    """Driven from 10 ms to the end."""
    path, end = folder / "LEMSexamples/LEMS_NML2_Ex5_DetCell.xml", steps * STEP
    pulse = {"delay_pulseGen1": 10, "duration_pulseGen1": end}
    return nml_bridge.load(path, values=pulse, dt=STEP, duration=end, method="euler")


def c_library(folder: Path, name: str, *flags: str) -> ctypes.CDLL:
    command(folder, "gcc", "-fPIC", "-c", HERE / "hh.c", "-o", f"{name}.o", *flags)()
    # Linked without -ffast-math, which would change this whole process's handling of subnormal numbers.
    command(folder, "gcc", "-shared", f"{name}.o", "-o", f"{name}.so", "-lmvec", "-lm")()
    return ctypes.CDLL(str(folder / f"{name}.so"))


def c_arguments(model: nml_bridge.FlatModel, steps: int) -> tuple:
    values = model.start_values()
    cell = np.array([values[name] for name in FIELDS.split()])
    return cell.ctypes, ctypes.c_double(STEP), ctypes.c_long(steps)


def single(bench: Bench) -> Iterator[Row]:
    folder = bench.folder
    model, library = classic_cell(folder, SINGLE_STEPS), c_library(folder, "plain", "-O2")
    library.single.restype = ctypes.c_double
    arguments = (
        *c_arguments(model, SINGLE_STEPS),
        ctypes.c_double(model.parameters["amplitude_pulseGen1"].coherent),
    )

    def ours() -> float:
        return nml_bridge.run(model, record="v", record_every=model.settings.duration)["v"][-1]

    def theirs() -> float:
        return library.single(*arguments)

    require(abs(ours() - theirs()) < 1e-3, "last voltage in C")
    times = [seconds / SINGLE_STEPS * 1e9 for seconds in best_seconds(3, ours, theirs)]
    yield Row("classic cell, one Euler step", "C, `gcc -O2`", *times, "ns", at_most=1.0)


def sweep(bench: Bench) -> Iterator[Row]:
    folder = bench.folder
    model = classic_cell(folder, SWEEP_STEPS)
    library = c_library(folder, "vector", "-O3", "-march=native", "-ffast-math")
    require(b"_ZGV" in (folder / "vector.so").read_bytes(), "gcc did not call libmvec")

    def ours(threads: int = 1) -> np.ndarray:
        return nml_bridge.sweep(
            model, table={"amplitude_pulseGen1": AMPLITUDES}, threads=threads
        ).spike_counts

    def theirs() -> np.ndarray:
        spikes = np.zeros(len(AMPLITUDES), dtype=np.int64)
        cells = ctypes.c_long(len(AMPLITUDES))
        library.sweep(*c_arguments(model, SWEEP_STEPS), cells, AMPLITUDES.ctypes, spikes.ctypes)
        return spikes

    require(np.array_equal(ours(), theirs()), "spike counts in C")
    to_ns = 1e9 / SWEEP_STEPS / len(AMPLITUDES)
    one, two, in_c = (seconds * to_ns for seconds in best_seconds(5, ours, lambda: ours(2), theirs))
    work = "sweep of 1,024 cells, one cell's Euler step"
    yield Row(work, "C, `-O3 -march=native -ffast-math`, libmvec", one, in_c, "ns", at_most=0.8)
    yield Row("the same sweep, two threads", "one thread", two, one, "ns", faster=1.7)
    if "neuron" in bench.pythons:
        work = {"amplitudes": AMPLITUDES.tolist(), "delay": 10, "step": STEP, "end": SWEEP_STEPS * STEP}
        run = bench.in_peer("neuron", **work)
        require(abs(sum(map(len, run["spikes"])) / ours().sum() - 1) < 0.01, "spike counts in NEURON")
        in_neuron = run["seconds"] * to_ns
        yield Row("the same sweep, one thread", "NEURON's `hh`, tables off", one, in_neuron, "ns", faster=15)


def methods(bench: Bench) -> Iterator[Row]:
    """What the other fixed-step methods cost."""
    targets, table = {"euler": None, "exponential": 1.8, "rk4": None}, {"amplitude_pulseGen1": AMPLITUDES}
    long, short = classic_cell(bench.folder, SINGLE_STEPS // 5), classic_cell(bench.folder, SWEEP_STEPS // 2)
    works = {
        "classic cell, one step": (partial(nml_bridge.run, long, record_every=1000), SINGLE_STEPS // 5),
        "sweep, one cell's step": (
            partial(nml_bridge.sweep, short, table=table, threads=1),
            SWEEP_STEPS // 2 * len(AMPLITUDES),
        ),
    }
    counts = [nml_bridge.sweep(short, table=table, method=name).spike_counts.sum() for name in targets]
    require(np.ptp(counts) < 0.01 * counts[0], "spike counts of the methods")
    for work, (run, steps) in works.items():
        seconds = best_seconds(4, *(partial(run, method=name) for name in targets), clock=time.process_time)
        euler, *others = (each / steps * 1e9 for each in seconds)
        for name, each in zip(list(targets)[1:], others, strict=True):
            yield Row(f"{work} of `{name}`", "`euler`", each, euler, "ns", at_most=targets[name])
