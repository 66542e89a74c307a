"""Importing a cell of 1,000 compartments and ten channels from NEURON.

Compiling and NEURON's run take place in child processes, so the time and memory of the importing process
alone are what is measured.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator

from measuring import HERE, Bench, Row, command, require

CHANNELS = 10
CELL = """
create soma, dend[111]
access soma
soma { L = 30  diam = 30  insert hh }
for i = 0, 110 dend[i] {
    nseg = 9
    for j = 0, 19 pt3dadd(4*j + i, 10*sin(i + j/5), i, 3 - i/60 - j/100)
}
connect dend[0](0), soma(1)
for i = 1, 110 connect dend[i](0), dend[int((i - 1)/2)](1)
distance()
forall { Ra = 100  insert pas  g_pas = 5e-5  e_pas = -65 }
"""
IMPORT = """
import json, resource, time, nml_bridge
model = nml_bridge.from_neuron("cell.hoc", output="cell.yaml")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
print(json.dumps([model.layout.size("compartments"), time.process_time(), peak]))
"""


def importing(bench: Bench) -> Iterator[Row]:
    if "neuron" not in bench.pythons:
        return
    folder, cell = bench.folder / "importing", CELL
    folder.mkdir()
    channel = (HERE.parent / "fixtures" / "squid_k.mod").read_text()
    for number in range(CHANNELS):
        name = f"k{number}"
        (folder / f"{name}.mod").write_text(channel.replace("squid_k", name).replace("55", str(50 + number)))
        cell += (
            f"forall {{ insert {name}  for (x, 0) gbar_{name}(x) = 1e-4*exp(-distance(x)/{200 + number}) }}\n"
        )
    (folder / "cell.hoc").write_text(cell)
    compartments, seconds, peak = json.loads(command(folder, sys.executable, "-c", IMPORT)().stdout)
    require(compartments == 1000, "the imported compartments")
    work = "`from-neuron` of 1,000 compartments and ten channels, beyond compiling and NEURON"
    yield Row(work, "the budget", seconds, 10, "s", at_most=1)
    yield Row("peak memory of that import", "the budget", peak, 500, "MB", at_most=1)
