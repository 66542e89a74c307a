"""The sweep in NEURON. Reads the work as JSON, and prints the seconds it took and the spike counts.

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


def main() -> None:
    work = json.load(sys.stdin)
    cells = [cell(amplitude, work["delay"], work["duration"]) for amplitude in work["amplitudes"]]
    h.usetable_hh, h.celsius, h.dt = 0, 6.3, work["step"]
    context = h.ParallelContext()  # its psolve keeps the time loop out of the interpreter
    context.set_maxstep(10)
    h.finitialize(-65)
    started = time.perf_counter()
    context.psolve(work["end"])
    seconds = time.perf_counter() - started
    print(json.dumps({"seconds": seconds, "spikes": [counter.n for _, _, counter in cells]}))


if __name__ == "__main__":
    main()
