"""A Hodgkin-Huxley cable in Arbor. Reads the work as JSON, and prints the seconds it took and the spikes.

This runs in whichever Python has `arbor`, so it imports nothing of the project.
"""

import json
import sys
import time

import arbor
from arbor import units


def cell(cables: list) -> arbor.cable_cell:
    segments, ends = arbor.segment_tree(), {-1: 0.0}
    for number, (parent, length, diameter, _) in enumerate(cables):
        ends[number] = ends[parent] + length
        points = (arbor.mpoint(ends[end], 0, 0, diameter / 2) for end in (parent, number))
        segments.append(arbor.mnpos if parent < 0 else parent, *points, tag=1)
    decor = arbor.decor().paint("(all)", arbor.density("hh"))
    decor.place(f"(on-components {0.5 / cables[0][3]} (segment 0))", arbor.i_clamp(0.5 * units.nA))
    tip = f"(on-components {1 - 0.5 / cables[-1][3]} (segment {len(cables) - 1}))"
    decor.place(tip, arbor.threshold_detector(0 * units.mV), "tip")
    return arbor.cable_cell(segments, decor, discretization=arbor.cv_policy_max_extent(10.0001 * units.um))


class Recipe(arbor.recipe):
    def __init__(self, cables: list) -> None:
        super().__init__()
        self.cell, self.properties = cell(cables), arbor.neuron_cable_properties()
        self.properties.set_property(rL=100 * units.Ohm * units.cm)

    def num_cells(self) -> int:
        return 1

    def cell_kind(self, _: int) -> arbor.cell_kind:
        return arbor.cell_kind.cable

    def cell_description(self, _: int) -> arbor.cable_cell:
        return self.cell

    def global_properties(self, _: arbor.cell_kind) -> arbor.cable_global_properties:
        return self.properties


def main() -> None:
    work = json.load(sys.stdin)
    simulation = arbor.simulation(Recipe(work["cables"]), arbor.context(threads=1))
    simulation.record(arbor.spike_recording.local)
    started = time.process_time()
    simulation.run(work["end"] * units.ms, work["step"] * units.ms)
    seconds = time.process_time() - started
    print(json.dumps({"seconds": seconds, "spikes": [simulation.spikes()["time"].tolist()]}))


if __name__ == "__main__":
    main()
