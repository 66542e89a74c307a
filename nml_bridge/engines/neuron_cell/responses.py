"""Initialising the built cell, and recording the run that its import is checked against.

The cell rests, is hyperpolarised, and is then made to fire. The run is made at two time steps, so that
NEURON's own error is known. Rate tables are off, since the equations are those of the formulas.
"""

from __future__ import annotations

import math
import os
import pickle
import sys
from pathlib import Path
from typing import Any, NoReturn

from nml_bridge.engines.neuron_cell.reading import STATE, CellReader, hoc, segments_of, variables_of
from nml_bridge.formats.neuron_cell.built import CABLE, BuiltCell, Place, Responses, Variable

RESULT, PROGRESS = "nml_bridge_cell.pickle", "nml_bridge_progress.txt"
_DURATION, _INTERVAL, _COARSE_STEP, _TRIAL_STEP = 25.0, 0.02, 0.01, 0.05  # ms
_DOWN, _UP = (2.0, 4.0), (6.0, 15.0)  # delay and duration
_FIRST_SLOPE, _MOST_DOUBLINGS = 0.25, 10  # mV/ms, if the whole membrane were charged evenly
_SPREAD_SITES = 8
_V = Variable(CABLE, "v")


def read_and_record(soma: Any, celsius: float | None, v_init: float | None, folder: Path) -> NoReturn:
    """Write the cell of `soma` and its responses into `folder`, and end the process, which this changes."""
    h = hoc()
    h.load_file("stdrun.hoc")
    if celsius is not None:
        h.celsius = celsius
    if v_init is not None:
        h.v_init = v_init
    for name in dir(h):
        if name.startswith("usetable_"):
            setattr(h, name, 0)
    h.CVode().active(0)
    h.init()  # which may itself add sections and electrodes
    reader = CellReader(soma)
    _initialise(reader, _COARSE_STEP)
    cell = reader.read()
    cell.lists = reader.section_lists()
    if celsius not in (None, cell.celsius):
        cell.obstacles.append(f"the model's init() sets celsius to {cell.celsius:g}, and not {celsius:g}")
    if not cell.obstacles:
        cell.responses = _Recorder(reader, cell, folder / PROGRESS).record()
        cell.changed = _changed(cell, reader.read())
    (folder / RESULT).write_bytes(pickle.dumps(cell))
    sys.stdout.flush()
    os._exit(0)  # a script may have started threads, as `neuron.gui` does


def _initialise(reader: CellReader, step: float) -> None:
    """Run the model's own init(), which may set parameters, and prepare for backward Euler at this step."""
    h = hoc()
    h.dt = step
    reader.restore_inputs()
    h.init()
    reader.remove_inputs()
    h.CVode().active(0)
    # NEURON notices a new `secondorder` only if dt has changed since init(), however slightly.
    h.t, h.dt, h.secondorder = 0, math.nextafter(step, 1.0), 0


def _changed(before: BuiltCell, after: BuiltCell) -> set[Variable]:
    found = {
        variable
        for old, new in zip(before.sections, after.sections, strict=True)
        for variable, column in old.values.items()
        if column != new.values[variable]
    }
    pairs = [
        (name, item.global_values, after.mechanisms[name].global_values)
        for name, item in before.mechanisms.items()
    ]
    pairs += (
        (old.mechanism, old.values, new.values)
        for old, new in zip(before.point_processes, after.point_processes, strict=False)
    )
    return found | {
        Variable(kind, name) for kind, old, new in pairs for name in old if old[name] != new[name]
    }


class _Recorder:
    """Runs the cell with two electrodes at its soma."""

    def __init__(self, reader: CellReader, cell: BuiltCell, progress: Path) -> None:
        self.reader, self.cell, self.progress = reader, cell, progress
        self.down, self.up = (hoc().IClamp(reader.soma(0.5)) for _ in range(2))

    def record(self) -> Responses:
        amplitude = float(f"{1.5 * self._amplitude_that_excites():.2g}")
        steps = [(-amplitude / 4, *_DOWN), (amplitude, *_UP)]
        for electrode, step in zip((self.down, self.up), steps, strict=True):
            electrode.amp, electrode.delay, electrode.dur = step
        coarse, fine = self._run(_COARSE_STEP, 0.0), self._run(_COARSE_STEP / 2, 1 / 3)
        self.down = self.up = None
        return Responses(steps, _DURATION, _INTERVAL, coarse, fine)

    def _amplitude_that_excites(self) -> float:
        """Double a current until the soma's potential passes -10 mV, by a spike or otherwise."""
        area, cm = Variable(CABLE, "area"), Variable(CABLE, "cm")
        picofarads = sum(
            a * c / 100 for s in self.cell.sections for a, c in zip(s.values[area], s.values[cm], strict=True)
        )
        self.up.delay, self.up.dur, middle = 0, _UP[1], self.reader.soma(0.5)
        for doubling in range(_MOST_DOUBLINGS):
            self.up.amp = 2**doubling * _FIRST_SLOPE * picofarads / 1000
            _initialise(self.reader, _TRIAL_STEP)
            for _ in range(round(_UP[1] / _TRIAL_STEP)):
                hoc().fadvance()
                if not middle.v < -10:
                    return float(self.up.amp)
        return float(self.up.amp)

    def _sites(self) -> list[Place]:
        """Choose the soma, places spread over the tree, and the first and last place of each mechanism."""
        sections = self.cell.sections
        numbers = {*range(0, len(sections), 1 + len(sections) // _SPREAD_SITES), len(sections) - 1}
        for name in self.cell.mechanisms:
            own = self.cell.sections_with(name)
            numbers.update(own[:1] + own[-1:])
        return list(
            dict.fromkeys([self.cell.soma, *(Place(n, sections[n].nseg - 1) for n in sorted(numbers))])
        )

    def _pointers(self) -> dict[tuple[Variable, Place], Any]:
        found = {}
        for place in self._sites():
            segment = segments_of(self.reader.sections[place.section])[place.position]
            found[_V, place] = segment._ref_v
            for mechanism in self.cell.sections[place.section].mechanisms:
                for ours, (name, index) in variables_of(mechanism, STATE).items():
                    holder = getattr(segment, mechanism)
                    is_scalar = index is None
                    found[Variable(mechanism, ours), place] = (
                        getattr(holder, f"_ref_{name}")
                        if is_scalar
                        else getattr(holder, f"_ref_{name}")[index]
                    )
        return found

    def _run(self, step: float, done: float) -> dict[tuple[Variable, Place], list[float]]:
        """Run at one step. `done` is the share of all steps that came before."""
        h = hoc()
        _initialise(self.reader, step)
        pointers = self._pointers()
        traces = {key: [pointer[0]] for key, pointer in pointers.items()}
        samples = round(_DURATION / _INTERVAL)
        for sample in range(samples):
            for _ in range(round(_INTERVAL / step)):
                h.fadvance()
            for key, pointer in pointers.items():
                traces[key].append(pointer[0])
            if sample % 100 == 0:
                self.progress.write_text(str(done + sample / samples * _COARSE_STEP / step / 3))
        return traces
