"""The time to put every spike within 0.05 ms, against the best setting of NEURON and of Arbor.

Each method goes from coarse settings to fine ones. A setting counts if it and the next finer one are accurate
enough, and a simulator's time is that of its fastest such setting. The reference is NEURON's CVODE at a tight
tolerance. Arbor cuts a cell up in another way, so it is held to its own result at a step of zero.
"""

from __future__ import annotations

import math
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cables import axon, cable_cell, tree
from measuring import HERE, STEP, Bench, Row, command, require

import nml_bridge

WITHIN_MS = 0.05
STEPS = [0.1 / 1.5**n for n in range(13)]
TOLERANCES = [0.1 / 3**n for n in range(14)]
SOMA = [(-1, 30.0, 30.0, 1)]


class Cell(NamedTuple):
    """Cables as in `cables.py`, whose far tip is watched for `end` ms."""

    name: str
    cables: list[tuple]
    end: float
    nanoamperes: float = 0.5
    has_calcium: bool = False


def dendrites() -> list[tuple]:
    """A soma, and a tree of 63 cables with 441 compartments."""
    return SOMA + [(parent + 1, length / 4, diameter, 7) for parent, length, diameter, _ in tree()]


CELLS = (
    Cell("one compartment", SOMA, 500),
    Cell("axon of 1,000 compartments", axon(), 60),
    Cell("branched cell of 1,008", tree(), 60),
    Cell("cell of 442 with calcium", dendrites(), 200, nanoamperes=1, has_calcium=True),
)

# The same mechanisms as in the folder calcium.
CALCIUM = """
    <ComponentType name="calciumDependent" extends="baseVoltageConcDepVariable">
        <Constant name="half" dimension="concentration" value="0.001mM"/>
        <Dynamics>
            <DerivedVariable name="x" exposure="x" dimension="none" value="caConc/(caConc + half)"/>
        </Dynamics>
    </ComponentType>
    <ionChannelHH id="ca" species="ca" conductance="10pS"><gateHHtauInf id="m" instances="2">
        <timeCourse type="fixedTimeCourse" tau="1ms"/>
        <steadyState type="HHSigmoidVariable" rate="1" midpoint="-20mV" scale="7mV"/>
    </gateHHtauInf></ionChannelHH>
    <ionChannelHH id="kca" species="k" conductance="10pS"><gateHHtauInf id="z" instances="2">
        <timeCourse type="fixedTimeCourse" tau="5ms"/><steadyState type="calciumDependent"/>
    </gateHHtauInf></ionChannelHH>
    <fixedFactorConcentrationModel id="pool" ion="ca" restingConc="1e-4mM" decayConstant="80ms"
        rho="0.4mol_per_m_per_A_per_s"/>"""
CALCIUM_DENSITIES = """<channelDensityNernst id="ca" ionChannel="ca" condDensity="0.5mS_per_cm2" ion="ca"/>
    <channelDensity id="kca" ionChannel="kca" condDensity="0.5mS_per_cm2" erev="-77mV" ion="k"/>"""
CALCIUM_SPECIES = """<species id="ca" ion="ca" concentrationModel="pool" initialConcentration="1e-4mM"
    initialExtConcentration="2mM"/>"""

# From a setting to the seconds that a run takes, and its spike times.
Runner = Callable[[float], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Ladder:
    """The seconds and the error of each setting that was tried, and the seconds of the one that counts."""

    name: str
    points: list[tuple[float, float]]
    seconds: float


def climb(name: str, run: Runner, settings: list[float], exact: np.ndarray) -> Ladder:
    points = []
    for place, setting in enumerate(settings):
        seconds, spikes = run(setting)
        points.append((seconds, abs(spikes - exact).max() if len(spikes) == len(exact) else math.inf))
        if place and max(error for _, error in points[-2:]) <= WITHIN_MS:
            return Ladder(name, points, min(points[-2][0], *(run(settings[place - 1])[0] for _ in range(2))))
    return Ladder(name, points, math.inf)


def spike_times(times: np.ndarray, potentials: np.ndarray) -> np.ndarray:
    before = np.flatnonzero((potentials[:-1] < 0) & (potentials[1:] >= 0))
    return times[before] - potentials[before] * np.diff(times)[before] / np.diff(potentials)[before]


def run_ours(model: nml_bridge.FlatModel, tip: str, **settings: object) -> tuple[float, np.ndarray]:
    run = partial(nml_bridge.run, model, record=tip, **settings)
    run(duration=STEP)  # compiles it
    started = time.process_time()
    trace = run()
    return time.process_time() - started, spike_times(trace.time, trace[tip])


def run_peer(bench: Bench, name: str, cell: Cell, **settings: object) -> tuple[float, np.ndarray]:
    done = bench.in_peer(
        name, cables=cell.cables, end=cell.end, current=cell.nanoamperes, calcium=cell.has_calcium, **settings
    )
    return done["seconds"], np.array(done["spikes"][0])


def race(bench: Bench, cell: Cell) -> dict[str, list[Ladder]]:
    """Each simulator's methods on one cell."""
    extras = (CALCIUM, CALCIUM_DENSITIES, CALCIUM_SPECIES) if cell.has_calcium else ()
    model = nml_bridge.load(bench.written("cables.nml", cable_cell(cell.cables, *extras)), duration=cell.end)
    model = model.set(amplitude_drive=f"{cell.nanoamperes}nA")
    tip = "v" if cell.cables == SOMA else f"v@{len(cell.cables) - 1}:{1 - 0.5 / cell.cables[-1][3]}"
    ours, neuron = partial(run_ours, model, tip), partial(run_peer, bench, "neuron", cell)
    exact = neuron(tolerance=1e-7)[1]
    require(len(exact) > 2, f"spikes of the {cell.name}")
    ladders = {
        "ours": [
            climb("exponential", lambda x: ours(dt=x), STEPS, exact),
            climb("adaptive", lambda x: ours(dt=STEP, method="adaptive", tolerance=x), TOLERANCES, exact),
        ],
        "NEURON": [
            climb("Crank-Nicolson", lambda x: neuron(step=x, secondorder=2), STEPS, exact),
            climb("CVODE", lambda x: neuron(tolerance=x), TOLERANCES, exact),
        ],
    }
    if "arbor" in bench.pythons and len(cell.cables) > 1 and not cell.has_calcium:
        arbor = partial(run_peer, bench, "arbor", cell)
        coarse, fine = (arbor(step=step)[1] for step in (0.004, 0.002))
        ladders["Arbor"] = [climb("backward Euler", lambda x: arbor(step=x), STEPS, 2 * fine - coarse)]
    return ladders


def accuracy(bench: Bench) -> Iterator[Row]:
    if "neuron" not in bench.pythons:
        return
    shutil.copytree(HERE / "calcium", bench.folder / "calcium")
    command(bench.folder / "calcium", Path(bench.pythons["neuron"]).with_name("nrnivmodl"))()
    for cell in CELLS:
        ladders = race(bench, cell)
        best = {name: min(methods, key=lambda ladder: ladder.seconds) for name, methods in ladders.items()}
        ours = best.pop("ours")
        require(math.isfinite(ours.seconds), f"spikes of the {cell.name}")
        for peer, theirs in best.items():
            work = f"{cell.name}, {cell.end:g} ms, by `{ours.name}`"
            yield Row(
                work, f"{peer}, {theirs.name}", 1e3 * ours.seconds, 1e3 * theirs.seconds, "ms", faster=2
            )
        if cell.has_calcium and bench.plot:
            draw(ladders, cell, bench.plot)


def draw(ladders: dict[str, list[Ladder]], cell: Cell, path: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6, 3.6), layout="constrained").subplots()
    for colour, (simulator, methods) in enumerate(ladders.items()):
        for ladder, style in zip(methods, ("s--", "o-"), strict=False):
            label = f"{'nml_bridge' if simulator == 'ours' else simulator}, {ladder.name}"
            axes.loglog(*zip(*ladder.points, strict=True), style, color=f"C{colour}", label=label)
    axes.axhline(WITHIN_MS, color="grey", linewidth=0.8)
    axes.set(xlabel="processor time (s)", ylabel="largest error of a spike (ms)", title=f"The {cell.name}")
    axes.legend(fontsize="small")
    axes.figure.savefig(path, dpi=100)
