"""A sweep or a cable in NEURON. Reads the work as JSON, and prints the seconds it took and the spikes.

This runs in whichever Python has `neuron`, so it imports nothing of the project.
"""

import json
import math
import sys
import time

from neuron import h


def cell(amplitude: float, delay: float, duration: float) -> tuple:
    soma = h.Section()
    soma.L = soma.diam = math.sqrt(1000 / math.pi)  # 1000 um2, so 10 pF
    soma.insert("hh")
    clamp, counter = h.IClamp(soma(0.5)), h.APCount(soma(0.5))
    clamp.amp, clamp.delay, clamp.dur, counter.thresh = amplitude / 1000, delay, duration, 0
    return soma, clamp, counter


def cable_cell(cables: list) -> tuple:
    sections = []
    for parent, length, diameter, count in cables:
        section = h.Section()
        section.L, section.diam, section.nseg, section.Ra = length, diameter, count, 100
        section.insert("hh")
        if parent >= 0:
            section.connect(sections[parent])
        sections.append(section)
    clamp, counter = (
        h.IClamp(sections[0](0.5 / cables[0][3])),
        h.APCount(sections[-1](1 - 0.5 / cables[-1][3])),
    )
    clamp.amp, clamp.dur, counter.thresh = 0.5, 1e9, 0
    return sections, clamp, counter


def main() -> None:
    work = json.load(sys.stdin)
    if "cables" in work:
        cells = [cable_cell(work["cables"])]
    else:
        cells = [cell(amplitude, work["delay"], work["end"]) for amplitude in work["amplitudes"]]
    spikes = [h.Vector() for _ in cells]
    for (_, _, counter), times in zip(cells, spikes, strict=True):
        counter.record(times)
    h.usetable_hh, h.celsius, h.dt = 0, 6.3, work["step"]
    context = h.ParallelContext()  # its psolve keeps the time loop out of the interpreter
    context.set_maxstep(10)
    h.finitialize(-65)
    started = time.process_time()
    context.psolve(work["end"])
    seconds = time.process_time() - started
    print(json.dumps({"seconds": seconds, "spikes": list(map(list, spikes))}))


if __name__ == "__main__":
    main()
