"""A network in Brian2's Cython target. Reads the work as JSON, and prints the seconds it took and the spikes.

This runs in whichever Python has `brian2`, so it imports nothing of the project.
"""

import json
import sys
import time

import brian2
from brian2 import ms, mV, nS, pA

EQUATIONS = """
dv/dt = (10*nS*(-60*mV - v) + g*(0*mV - v) + drive)/(200*pF) : volt (unless refractory)
dg/dt = -g/(5*ms) : siemens
drive : amp (constant)
"""


def main() -> None:
    work = json.load(sys.stdin)
    brian2.prefs.codegen.target = "cython"
    brian2.defaultclock.dt = work["step"] * ms
    cells = brian2.NeuronGroup(
        len(work["drives"]), EQUATIONS, "euler", threshold="v > -50*mV", reset="v = -60*mV", refractory=5 * ms
    )
    cells.v, cells.drive = -60 * mV, work["drives"] * pA
    synapses = brian2.Synapses(cells, cells, "w : siemens (constant)", on_pre="g += w")
    synapses.connect(i=work["pre"], j=work["post"])
    synapses.w, synapses.delay = work["weights"] * nS, work["delays"] * ms
    monitor = brian2.SpikeMonitor(cells)
    marks = []  # it reports as its time loop starts, after compiling, and as it ends
    network = brian2.Network(cells, synapses, monitor)
    network.run(work["end"] * ms, report=lambda *_: marks.append(time.process_time()))
    spikes = [(times / ms).tolist() for times in monitor.spike_trains().values()]
    print(json.dumps({"seconds": marks[-1] - marks[0], "spikes": spikes}))


if __name__ == "__main__":
    main()
