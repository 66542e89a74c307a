"""Networks of point cells: against Brian2, on two threads, and as whole commands."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from measuring import COMMAND, STEP, Bench, Row, best_seconds, command, peak_megabytes, require

import nml_bridge

IAF = """<iafRefCell id="cell" C="200pF" leakConductance="10nS" leakReversal="-60mV" thresh="-50mV"
    reset="-60mV" refract="5ms"/>"""


class Network(NamedTuple):
    """In pA, nS and ms."""

    drives: list[float]
    pre: list[int]
    post: list[int]
    weights: list[float]
    delays: list[float]

    @staticmethod
    def random(cells: int, inputs: int = 20) -> Network:
        """Each cell has a steady current of its own, and weak excitation from `inputs` cells."""
        draw, count = np.random.default_rng(1), cells * inputs
        drives, pre = draw.uniform(85, 115, cells).round(3), draw.integers(cells, size=count)
        weights, delays = (draw.uniform(0, 2, count) / inputs).round(4), draw.integers(10, 51, count) / 10
        return Network(*(x.tolist() for x in (drives, pre, np.arange(count) // inputs, weights, delays)))

    def of_iaf(self, projections: int = 1) -> str:
        return self._neuroml(IAF, "cell", projections)

    def of_squid(self) -> str:
        return self._neuroml('<include href="squid.cell.nml"/>', "squid")

    def _neuroml(self, definition: str, cell: str, projections: int = 1) -> str:
        rows = [
            f'<connectionWD id="{n}" preCellId="../p[{pre}]" postCellId="../p[{post}]" weight="{weight}"'
            f' delay="{delay}ms"/>'
            for n, (pre, post, weight, delay) in enumerate(zip(*self[1:], strict=True))
        ]
        edges = np.linspace(0, len(rows), projections + 1).astype(int).tolist()
        connections = "\n".join(
            f'<projection id="j{n}" presynapticPopulation="p" postsynapticPopulation="p" synapse="synapse">\n'
            + "\n".join([*rows[start:stop], "</projection>"])
            for n, (start, stop) in enumerate(pairwise(edges))
        )
        inputs = "\n".join(
            f'<inputW id="{n}" target="../p[{n}]" destination="synapses" weight="{drive}"/>'
            for n, drive in enumerate(self.drives)
        )
        return f"""<neuroml id="network">{definition}
            <expOneSynapse id="synapse" gbase="1nS" erev="0mV" tauDecay="5ms"/>
            <pulseGenerator id="drive" delay="0ms" duration="100s" amplitude="1pA"/>
            <network id="net" type="networkWithTemperature" temperature="6.3degC">
                <population id="p" component="{cell}" size="{len(self.drives)}"/>
                {connections}
                <inputList id="inputs" population="p" component="drive">{inputs}</inputList>
            </network>
        </neuroml>"""


def _spiking(bench: Bench, text: str, duration: float) -> partial:
    """A run that records every cell's spikes."""
    model = nml_bridge.load(bench.written("network.nml", text), dt=STEP, duration=duration)
    (spike,) = {leader for event in model.events.values() for leader in event.after_pre}
    return partial(nml_bridge.run, model, record=spike)


def networks(bench: Bench) -> Iterator[Row]:
    if "brian2" in bench.pythons:
        network = Network.random(4000)
        ours = _spiking(bench, network.of_iaf(), 1000)
        run = bench.in_peer("brian2", **network._asdict(), step=STEP, end=1000)
        counts = np.array([list(map(len, spikes)) for spikes in (ours().events.values(), run["spikes"])])
        totals = counts.sum(axis=1)
        require(np.ptp(counts, axis=0).max() <= 1 and np.ptp(totals) < 0.01 * totals[0], "spikes in Brian2")
        (seconds,) = best_seconds(3, ours, clock=time.process_time)
        work = "4,000 integrate-and-fire cells with 80,000 delayed connections, 1 s"
        yield Row(work, "Brian2's Cython target", seconds, run["seconds"], "s", at_most=1)
    ours = _spiking(bench, Network.random(1000).of_squid(), 2000)
    alone, shared = (np.concatenate(list(ours(threads=threads).events.values())) for threads in (1, 2))
    require(len(alone) and np.array_equal(alone, shared), "spikes on two threads")
    times = best_seconds(4, partial(ours, threads=2), ours)
    yield Row(
        "1,000 Hodgkin-Huxley cells with 20,000 connections, 2 s, two threads",
        "one thread",
        *times,
        "s",
        faster=1.7,
    )


def projections(bench: Bench) -> Iterator[Row]:
    """The same connections, as 2,000 projections and as one."""
    network = Network.random(4000)
    texts = {count: network.of_iaf(count) for count in (2000, 1)}
    files = [bench.written(f"{count}.nml", text) for count, text in texts.items()]
    times = best_seconds(3, *(command(bench.folder, COMMAND, "to-yaml", f, "-o", "out.yaml") for f in files))
    yield Row("`to-yaml` of 80,000 connections in 2,000 projections", "in one", *times, "s", at_most=3)
    runs = [_spiking(bench, text, duration) for text in texts.values() for duration in (1000, STEP)]
    many, one = (np.concatenate(list(run().events.values())) for run in runs[::2])
    require(len(one) and np.array_equal(many, one), "spikes with 2,000 projections")
    seconds = np.reshape(best_seconds(3, *runs, clock=time.process_time), (2, 2))
    steps = (seconds[:, 0] - seconds[:, 1]) * 1e9 / (1000 / STEP)
    yield Row("one step of that network", "in one", *steps.tolist(), "ns", at_most=3)


def network_commands(bench: Bench) -> Iterator[Row]:
    def words(cells: int) -> dict[str, tuple]:
        bench.written(f"{cells}.nml", Network.random(cells).of_iaf())
        return {
            "`to-yaml`": (COMMAND, "to-yaml", f"{cells}.nml", "-o", f"{cells}.yaml"),
            "`run` for 200 ms": (
                COMMAND,
                "run",
                f"{cells}.yaml",
                "--dt",
                STEP,
                "--duration",
                200,
                "-o",
                "v.npz",
            ),
            "`to-neuroml`": (COMMAND, "to-neuroml", f"{cells}.yaml", "-o", f"{cells}.back.nml"),
        }

    sizes = [words(cells) for cells in (4000, 400, 2)]
    for name in sizes[0]:
        large, medium, small = best_seconds(2, *(command(bench.folder, *size[name]) for size in sizes))
        yield Row(f"{name} of the 4,000 cells", "two cells", large, small, "s", at_most=10)
        yield Row("the same", "400 cells", large, medium, "s", at_most=12)
    peak = peak_megabytes(bench.folder, *sizes[0]["`run` for 200 ms"])
    yield Row("peak memory of that `run` of the 4,000 cells", "the budget", peak, 500, "MB", at_most=1)
