"""The script of NEURON's process for one mechanism: it clamps the external inputs, and saves the response.

It imports nothing of nml_bridge. Its one argument is the JSON file that `mechanism` wrote.
"""

from __future__ import annotations

import importlib
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

_IMMOVABLE = 1e20  # uF/cm2, with which no current moves the potential


class MembranePatch:
    """One compartment with the mechanism. It finds a variable by the name that the file has for it."""

    def __init__(self, h: Any, request: dict[str, Any]) -> None:
        self.h, self.name, self.feed = h, request["name"], request["feed"]
        self.section = h.Section(name="patch")
        self.section.cm, self.segment = _IMMOVABLE, self.section(0.5)
        self.process = getattr(h, self.name)(self.segment) if request["is_point"] else None
        self.connection = h.NetCon(None, self.process) if request["receives"] else None
        if not self.process:
            self.section.insert(self.name)
        if self.feed["mechanism"]:
            self.section.insert(self.feed["mechanism"])
        self.pointed = {name: h.Vector(1) for name in request["pointers"]}
        for name, target in self.pointed.items():
            h.setpointer(target._ref_x[0], name, self.process or getattr(self.segment, self.name))
        self.of_ions = {
            n: ion for ion in request["ions"] for n in (f"e{ion}", f"i{ion}", f"{ion}i", f"{ion}o")
        }
        for ion in set(request["ions"]) - set(request["accumulated"]):
            h.ion_style(f"{ion}_ion", 1, 1, 0, 0, 0, sec=self.section)  # as they are set, and never computed

    def _place(self, name: str) -> tuple[Any, str]:
        own = f"{name}_{self.name}"
        if name == self.feed["current"]:
            return self.segment, f"given_{self.feed['mechanism']}"
        if name in ("v", "diam") or (name in self.of_ions and hasattr(self.segment, name)):
            return self.segment, name
        if name == "celsius":
            return self.h, name
        if self.process and hasattr(self.process, name):
            return self.process, name
        if hasattr(self.segment, own):
            return self.segment, own
        if not hasattr(self.h, own):
            raise SystemExit(f"NEURON: it has no variable '{name}' that can be set or read")
        return self.h, own

    def set(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            if name in self.pointed:
                self.pointed[name].x[0] = value
            elif name != "area":
                setattr(*self._place(name), value)
            if name in self.of_ions and hasattr(self.h, start := f"{name}0_{self.of_ions[name]}_ion"):
                setattr(self.h, start, value)
        if "area" in values:  # it follows from the diameter, which is set by now
            self.section.L = values["area"] / (np.pi * self.segment.diam)

    def reader(self, name: str) -> Any:
        holder, attribute = self._place(name)
        if name == self.feed["current"]:  # the ion has the sum of the mechanism's own and ours
            return lambda: getattr(self.segment, name) - getattr(holder, attribute)
        # An ion has the density of a point process's current, in mA/cm2 for nA.
        size = self.segment.area() / 100 if self.process and name in self.of_ions else 1.0
        return lambda: getattr(holder, attribute) * size


def _run(patch: MembranePatch, request: dict[str, Any], run: dict[str, Any]) -> list[list[float]]:
    h, rows = patch.h, []
    if hasattr(h, switch := f"usetable_{patch.name}"):
        setattr(h, switch, run["uses_tables"])
    patch.set(run["values"] | run["stages"][0][1])
    h.dt = run["step"]
    h.finitialize(patch.segment.v)
    patch.set(run["start"])
    if patch.connection:
        patch.connection.weight[0] = run["weight"]
        for time in run["spikes"]:
            patch.connection.event(time)
    readers, stride = list(map(patch.reader, request["record"])), round(request["interval"] / h.dt)
    for samples, values in run["stages"]:
        patch.set(values)
        for _ in range(samples):
            h.nml_bridge_advance(stride)
            rows.append([read() for read in readers])
    return rows


def main(request: dict[str, Any]) -> None:
    h = importlib.import_module("neuron").h
    # A step computes the currents before the states, so they are brought up to date.
    h("proc nml_bridge_advance() { local i\n for i = 1, $1 fadvance()\n fcurrent() }")
    patch = MembranePatch(h, request)
    np.save(request["result"], np.array([_run(patch, request, run) for run in request["runs"]]))


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
