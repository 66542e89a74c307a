"""What the methods that choose their own steps share: they restart at every stimulus edge and event.

The model's step is only the spacing of the points at which edges and events are looked for. Each one found is
then located between two such points, to rounding.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.simulate.kernel.frame import Port
from nml_bridge.simulate.machine import Machine
from nml_bridge.simulate.trace import Array

# These two are in steps of the model.
LONGEST_STEP = 100  # so that a smooth stimulus is not stepped over
_LOOK_AHEAD = 20_000

_POINTS_PER_ROUND = 256

# The moving states, one column for each of the given times.
Solution = Callable[[Array], Array]


class RestartedRun(ABC):
    """A machine's one run in progress: its time and states, and the kernel's functions that it calls."""

    def __init__(self, machine: Machine) -> None:
        program, layout = machine.program, machine.kernel.layout
        if program.lowering.clock.step_number in layout.read:
            raise BridgeError(
                f"{program.method} cannot follow a model that draws a random number at every step",
                hint="use --method euler",
            )
        self._machine, self._recording = machine, program.recording
        self._slots, self._state_slots = machine.workspace[:, 0], machine.kernel.moving_slots
        self._clock, self._switch_clock = (layout[variable] for variable in program.lowering.clock[:2])
        self._call = {name: machine.function(name) for name in ("scan", "observe", "all_events")}
        self._step = self._recording.step
        self._end = float(self._recording.times(self._recording.steps))
        self._time, self._states = 0.0, self._slots[self._state_slots]

    def progress(self) -> Iterator[float]:
        """Integrate the run, and yield the fraction done every so often."""
        while self._time < self._end:
            limit = min(self._end, self._machine.next_arrival, self._time + _LOOK_AHEAD * self._step)
            limit = min(limit, self._machine.program.lowering.waveforms.next_corner(self._time))
            yield from self._advance(self._next_edge(limit))
            self._fire()

    @abstractmethod
    def _advance(self, stop: float) -> Iterator[float]:
        """Go on to `stop`, or to an event before it, taking the samples on the way."""

    def _fire(self) -> None:
        """Fire the events of the present moment, and take the sample that is due at it."""
        machine, time = self._machine, self._time
        self._slots[self._clock] = self._slots[self._switch_clock] = time
        self._slots[self._state_slots] = self._states
        machine.real_ports[Port.NOW] = time
        self._call["all_events"]()
        machine.check_states(time)
        machine.collect()
        self._states = self._slots[self._state_slots]
        self._sample(partial(constant_solution, self._states), time)

    def _sample(self, solution: Solution, until: float) -> None:
        recording, first = self._recording, int(self._machine.ports[Port.SAMPLE])
        last = min(recording.samples, int(until / (recording.stride * self._step)) + 2)
        times = recording.times(np.arange(first, last) * recording.stride)
        if len(times := times[times <= until]):
            self._call_on_rows("observe", np.column_stack([times, solution(times).T]))

    def _call_on_rows(self, function: str, rows: Array) -> int:
        self._machine.attach(Port.ROWS, np.ascontiguousarray(rows))
        self._machine.ports[Port.ROW_COUNT] = len(rows)
        return self._call[function]()

    def _next_edge(self, limit: float) -> float:
        def scan(times: Array) -> int:
            return self._call_on_rows("scan", np.append(self._time, times)) - 1

        if not self._machine.program.switches:
            return limit
        return self._find_earliest(scan, self._time, limit) or limit

    def _find_earliest(self, find: Callable[[Array], int], low: float, high: float) -> float | None:
        """Return the earliest time in (low, high] that `find` picks: among whole steps, then ever finer.

        `find` returns the index of the first of some times that it picks, or their count if it picks none.
        """
        times = self._recording.times(np.arange(int(low / self._step), int(high / self._step) + 1))
        times = np.append(times[(times > low) & (times < high)], high)
        found = None
        while (place := find(times)) < len(times):
            found = float(times[place])
            if place:
                low = times[place - 1]
            if np.nextafter(low, found) == found:
                break
            times = np.linspace(low, found, _POINTS_PER_ROUND)
            times = times[times > low]
        return found


def constant_solution(states: Array, times: Array) -> Array:
    return np.repeat(states[:, None], len(times), axis=1)
