"""Hodgkin-Huxley cables against Arbor and NEURON, and a published pyramidal cell against NEURON."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from commands import JNML
from measuring import COMMAND, STEP, Bench, Row, best_seconds, command, peak_megabytes, require

import nml_bridge

END = 400
PEERS = {"arbor": ("Arbor", 1.5), "neuron": ("NEURON's `hh`, tables off", 6)}


def axon(compartments: int = 1000) -> list[tuple]:
    """Cables as (parent, length, diameter, compartments), with 10 um for each compartment."""
    return [(parent, 5.0 * compartments, 2.0, compartments // 2) for parent in (-1, 0)]


def tree() -> list[tuple]:
    """63 cables of 5 to 27 compartments, 1,008 in all, which fork five times and grow thinner."""
    counts = [5 + 2 * (n * 5 % 12) for n in range(63)]
    counts[0] += 1008 - sum(counts)
    diameters = [3 * 0.7 ** ((n + 1).bit_length() - 1) for n in range(63)]
    return [((n - 1) // 2, 10.0 * count, diameters[n], count) for n, count in enumerate(counts)]


def cable_cell(cables: list[tuple], mechanisms: str = "", more_densities: str = "", species: str = "") -> str:
    """Hodgkin and Huxley's membrane throughout, with 0.5 nA into the first compartment."""
    starts = [0.0]
    for parent, *_ in cables[1:]:
        starts.append(starts[parent] + cables[parent][1])
    segments = "\n".join(
        f"""<segment id="{n}">{f'<parent segment="{parent}"/>' * (n > 0)}
            <proximal x="{starts[n]}" y="0" z="0" diameter="{diameter}"/>
            <distal x="{starts[n] + length}" y="0" z="0" diameter="{diameter}"/></segment>"""
        for n, (parent, length, diameter, _) in enumerate(cables)
    )
    groups = "\n".join(
        f"""<segmentGroup id="cable{n}" neuroLexId="sao864921383">
            <property tag="numberInternalDivisions" value="{count}"/><member segment="{n}"/></segmentGroup>"""
        for n, (*_, count) in enumerate(cables)
    )
    densities = "\n".join(
        f"""<channelDensity id="{name}" ionChannel="squid_{name}" condDensity="{density}mS_per_cm2"
            erev="{reversal}mV" ion="non_specific"/>"""
        for name, density, reversal in (("na", 120, 50), ("k", 36, -77), ("leak", 0.3, -54.3))
    )
    return f"""<neuroml id="cables">
        <include href="squid_na.channel.nml"/><include href="squid_k.channel.nml"/>
        <include href="squid_leak.channel.nml"/>{mechanisms}
        <cell id="cell"><morphology id="shape">{segments}{groups}</morphology>
            <biophysicalProperties id="properties">
                <membraneProperties>{densities}{more_densities}<spikeThresh value="0mV"/>
                    <specificCapacitance value="1uF_per_cm2"/><initMembPotential value="-65mV"/>
                </membraneProperties>
                <intracellularProperties>{species}<resistivity value="100ohm_cm"/></intracellularProperties>
            </biophysicalProperties>
        </cell>
        <pulseGenerator id="drive" delay="0ms" duration="100s" amplitude="0.5nA"/>
        <network id="net" type="networkWithTemperature" temperature="6.3degC">
            <population id="p" component="cell" size="1"/>
            <inputList id="inputs" population="p" component="drive">
                <input id="0" target="../p[0]" segmentId="0" fractionAlong="{0.5 / cables[0][3]}"
                    destination="synapses"/>
            </inputList>
        </network>
    </neuroml>"""


def cables(bench: Bench) -> Iterator[Row]:
    for work, shape in (("axon of 1,000 compartments", axon()), ("branched cell of 1,008", tree())):
        model = nml_bridge.load(bench.written("cables.nml", cable_cell(shape)), dt=STEP, duration=END)
        tip = f"v@{len(shape) - 1}:{1 - 0.5 / shape[-1][3]}"
        ours = partial(nml_bridge.run, model, record=tip)
        spikes = rises(ours().time, ours()[tip])
        to_ns = 1e9 / (END / STEP) / sum(count for *_, count in shape)
        for name, (against, faster) in PEERS.items():
            if name not in bench.pythons:
                continue
            (seconds,) = best_seconds(3, ours, clock=time.process_time)
            runs = [bench.in_peer(name, cables=shape, step=STEP, end=END) for _ in range(2)]
            require(are_alike(spikes, runs[0]["spikes"][0], END), f"spikes of the {work} in {name}")
            times = seconds * to_ns, min(run["seconds"] for run in runs) * to_ns
            yield Row(f"{work}, cost of a compartment's step", against, *times, "ns", faster=faster)


def rises(times: np.ndarray, potentials: np.ndarray) -> np.ndarray:
    return times[1:][(potentials[:-1] < 0) & (potentials[1:] >= 0)]


def are_alike(ours: np.ndarray, theirs: list[float], end: float) -> bool:
    """A method of first order drifts by up to 3% at these steps, which may take a last spike past the end."""
    shared = min(len(ours), len(theirs))
    unmatched = np.concatenate([ours[shared:], theirs[shared:]])
    return (
        shared > 0 and np.allclose(ours[:shared], theirs[:shared], rtol=0.03) and all(unmatched > 0.97 * end)
    )


def pyramidal(bench: Bench) -> Iterator[Row]:
    """Whole commands, with the file's own step and output files."""
    if not bench.pyramidal:
        return
    folder, name = bench.folder / "pyramidal", bench.pyramidal.name
    shutil.copytree(bench.pyramidal.parent, folder)
    words = (COMMAND, "run", name, "--output-files", "ours")
    (ours,) = best_seconds(3, command(folder, *words))
    yield Row(
        "peak memory of `run` of a CA1 cell",
        "the budget",
        peak_megabytes(folder, *words),
        500,
        "MB",
        at_most=1,
    )
    if python := bench.pythons.get("neuron"):
        export = command(folder, *JNML, name, "-neuron", "-nogui")
        build = command(folder, Path(python).with_name("nrnivmodl"))
        run = command(folder, python, f"{bench.pyramidal.stem}_nrn.py")
        theirs = sum(best_seconds(1, export, build, run))
        output = nml_bridge.load(bench.pyramidal).outputs[0].file_name
        tables = [np.loadtxt(place / output) for place in (folder / "ours", folder)]
        spikes = [rises(table[:, 0], table[:, 1]) for table in tables]
        require(are_alike(*spikes, tables[0][-1, 0]), "spikes of the pyramidal cell")
        yield Row(
            "`run` of a CA1 cell, files written",
            "export, `nrnivmodl` and NEURON",
            ours,
            theirs,
            "s",
            faster=10,
        )
