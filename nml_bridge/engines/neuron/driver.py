"""The script of NEURON's process: it builds the exported network, steps it, and saves what is asked for.

It imports nothing of nml_bridge. Its one argument is the JSON file that `program` wrote.
"""

from __future__ import annotations

import json
import runpy
import sys
from pathlib import Path
from typing import Any

import numpy as np

_PAST_BOUNDARY = 1e-7


def _section(h: Any, probe: dict[str, Any]) -> Any:
    if probe["section"]:
        return getattr(getattr(h, f"a_{probe['population']}")[probe["index"]], probe["section"])
    return getattr(h, probe["population"])[probe["index"]]


def _segment(h: Any, probe: dict[str, Any]) -> Any:
    """Find the node at a fraction along one of the section's pieces. Its ends have only a potential."""
    section, piece, x = _section(h, probe), probe["piece"], probe["fraction"]
    if probe["section"] and section.n3d() > 2:
        near, far = section.arc3d(piece), section.arc3d(piece + 1)
        x = (near * (1 - x) + far * x) / section.arc3d(section.n3d() - 1)
    if x in (0, 1) and probe["variable"] == "v":
        return section(x)
    return section((min(int((x + _PAST_BOUNDARY) * section.nseg), section.nseg - 1) + 0.5) / section.nseg)


def _reference(h: Any, probe: dict[str, Any]) -> Any:
    if not probe["process"]:
        return getattr(_segment(h, probe), f"_ref_{probe['variable']}")
    sections = set(_section(h, probe).wholetree())
    here = [item for item in h.List(probe["process"]) if item.get_segment().sec in sections]
    return getattr(here[probe["number"]], f"_ref_{probe['variable']}")


def main(request: dict[str, Any]) -> None:
    exported = runpy.run_path(request["script"])
    h, step, stride = exported["h"], request["step"], request["stride"]
    # Python owns some of the network's parts, which last as long as this object does.
    network = exported["NeuronSimulation"](tstop=step, dt=step, **request["options"])
    h.v_time.play_remove()
    count = len(request["probes"])
    pointers, row = h.PtrVector(max(count, 1)), h.Vector(max(count, 1))
    for position, probe in enumerate(request["probes"]):
        pointers.pset(position, _reference(h, probe))
    h.dt = step
    h.finitialize(h.v_init)
    values, now, advance = np.zeros((request["samples"], count)), row.as_numpy(), h.fadvance
    for done in range(request["steps"] + 1):
        if done:
            advance()
        if count and done % stride == 0:
            pointers.gather(row)
            values[done // stride] = now
    spikes = [h.spiketimes_events, h.t_spiketimes_events] if request["has_events"] else [[], []]
    np.savez(request["result"], values=values, spikes=np.array([list(column) for column in spikes]))
    del network


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
