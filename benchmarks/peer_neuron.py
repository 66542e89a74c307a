"""A sweep or a cable in NEURON. Reads the work as JSON, and prints the seconds it took and the spikes.

This runs in whichever Python has `neuron`, so it imports nothing of the project.
"""

import json
import math
import sys
import time
from itertools import pairwise

from neuron import h, load_mechanisms


def cell(amplitude: float, delay: float, duration: float) -> tuple:
    soma = h.Section()
    soma.L = soma.diam = math.sqrt(1000 / math.pi)  # 1000 um2, so 10 pF
    soma.insert("hh")
    clamp, counter = h.IClamp(soma(0.5)), h.APCount(soma(0.5))
    clamp.amp, clamp.delay, clamp.dur, counter.thresh = amplitude / 1000, delay, duration, 0
    return soma, clamp, counter


def cable_cell(cables: list, current: float, has_calcium: bool) -> tuple:
    sections = []
    for parent, length, diameter, count in cables:
        section = h.Section()
        section.L, section.diam, section.nseg, section.Ra = length, diameter, count, 100
        section.insert("hh")
        if has_calcium:
            section.insert("channels")
            section.insert("pool")
        if parent >= 0:
            section.connect(sections[parent])
        sections.append(section)
    clamp, counter = (
        h.IClamp(sections[0](0.5 / cables[0][3])),
        h.APCount(sections[-1](1 - 0.5 / cables[-1][3])),
    )
    clamp.amp, clamp.dur, counter.thresh = current, 1e9, 0
    return sections, clamp, counter


def rises(times: list[float], potentials: list[float]) -> list[float]:
    samples = list(zip(times, potentials, strict=True))
    return [t - v * (u - t) / (w - v) for (t, v), (u, w) in pairwise(samples) if v < 0 <= w]


def main() -> None:
    work = json.load(sys.stdin)
    if work.get("calcium"):
        load_mechanisms("calcium")
    if "cables" in work:
        cells = [cable_cell(work["cables"], work.get("current", 0.5), work.get("calcium"))]
        times, tip = h.Vector().record(h._ref_t), h.Vector().record(cells[0][2].get_segment()._ref_v)
    else:
        cells = [cell(amplitude, work["delay"], work["end"]) for amplitude in work["amplitudes"]]
    spikes = [h.Vector() for _ in cells]
    for (_, _, counter), counted in zip(cells, spikes, strict=True):
        counter.record(counted)
    h.usetable_hh, h.celsius, h.secondorder = 0, 6.3, work.get("secondorder", 0)
    context, solver = h.ParallelContext(), h.CVode()  # both keep the time loop out of the interpreter
    context.set_maxstep(10)
    if "tolerance" in work:
        solver.active(1)
        solver.atol(work["tolerance"])
        if work.get("calcium"):
            solver.atolscale("cai", 1e-4)
    else:
        h.dt = work["step"]
    h.finitialize(-65)
    started = time.process_time()
    (solver.solve if "tolerance" in work else context.psolve)(work["end"])
    seconds = time.process_time() - started
    found = [rises(list(times), list(tip))] if "cables" in work else list(map(list, spikes))
    print(json.dumps({"seconds": seconds, "spikes": found}))


if __name__ == "__main__":
    main()
