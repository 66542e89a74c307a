"""Running with the adaptive method: between restarts, the compiled loop of `kernel.adaptive_loop` does all.

It is called in short time slices, between which Python empties the log and takes Ctrl-C.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from time import perf_counter

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.model import units
from nml_bridge.simulate.kernel.adaptive_loop import Outcome
from nml_bridge.simulate.kernel.bdf import CONTROLS, VECTORS, Control, Vector, span_of
from nml_bridge.simulate.kernel.frame import Port
from nml_bridge.simulate.lowering.corrector import Corrector
from nml_bridge.simulate.lowering.graph import TIME
from nml_bridge.simulate.machine import FIRST_SLICE_OPERATIONS, SLICE_SECONDS, Machine, aligned_zeros
from nml_bridge.simulate.restarts import LONGEST_STEP, RestartedRun
from nml_bridge.simulate.trace import Array

# Below its floor, a state's error is no longer held in proportion to it. In mV, mM, and any other unit.
_POTENTIAL_FLOOR, _CONCENTRATION_FLOOR, _OTHER_FLOOR, _LOWEST_FLOOR = 10.0, 1e-5, 1e-2, 1e-12
_FIRST_STEP = 1e-4  # in ms
# A run has stalled if so many steps cover less than this time, in ms.
_MOST_STEPS, _LEAST_PROGRESS = 20_000, 1e-3


class AdaptiveRun(RestartedRun):
    """One run in progress, with the memory of `kernel.bdf`."""

    def __init__(self, machine: Machine, corrector: Corrector, tolerance: float) -> None:
        super().__init__(machine)
        self._span = span = span_of(machine.kernel.layout, corrector)
        memory = aligned_zeros(CONTROLS + VECTORS * len(span), 1)[:, 0]
        machine.attach(Port.ADAPTIVE, memory)
        self._control, self._vectors = memory[:CONTROLS], memory[CONTROLS:].reshape(VECTORS, len(span))
        self._places = self._state_slots - span.start
        self._vectors[Vector.FLOOR] = math.inf
        self._vectors[Vector.FLOOR, self._places] = self._floors()
        reads_time = any(rate.varies & TIME for rate in corrector.rates)
        self._control[Control.LONGEST] = LONGEST_STEP * self._step if reads_time else math.inf
        self._control[Control.TOLERANCE] = tolerance
        self._take_steps = machine.function("advance")
        self._slice_steps = 1 + FIRST_SLICE_OPERATIONS // machine.program.operation_count

    def _floors(self) -> Array:
        """Give each state a floor, by its dimension. A small start lowers it, except for a potential."""
        lowering = self._machine.program.lowering
        floors, magnitudes, first = np.empty(len(self._states)), np.abs(self._states), 0
        for name, state in lowering.moving.items():
            members, first = slice(first, first + state.size), first + state.size
            start = magnitudes[members].max(initial=0)
            dimension = lowering.model.states[name].dimension
            floor = _CONCENTRATION_FLOOR if dimension == units.CONCENTRATION else _OTHER_FLOOR
            floor = max(min(floor, start or floor), _LOWEST_FLOOR)
            floors[members] = _POTENTIAL_FLOOR if dimension == units.VOLTAGE else floor
        return floors

    def _restart(self, stop: float) -> None:
        """Begin at first order, with no history. The first step's error is then its whole change."""
        control, differences = self._control, self._vectors[Vector.DIFFERENCES :]
        self._slots[self._state_slots] = self._states
        differences[0], differences[1:] = self._slots[self._span.start : self._span.stop], 0
        control[Control.ORIGIN] = control[Control.SEEN] = self._time
        control[Control.ELAPSED] = control[Control.EQUAL_STEPS] = 0
        control[Control.ORDER] = control[Control.CONTRACTION] = 1
        control[Control.STOP], control[Control.LENGTH] = stop, min(_FIRST_STEP, control[Control.LONGEST])

    def _advance(self, stop: float) -> Iterator[float]:
        ports, outcome = self._machine.ports, Outcome.PAUSED
        self._restart(stop)
        mark, steps_since = self._time, 0
        while outcome == Outcome.PAUSED:
            ports[Port.STEP], ports[Port.STOP] = 0, self._slice_steps
            started = perf_counter()
            outcome = Outcome(self._take_steps())
            steps, self._time = int(ports[Port.STEP]), float(self._control[Control.SEEN])
            if outcome == Outcome.PAUSED:
                self._slice_steps = 1 + int(steps * SLICE_SECONDS / max(perf_counter() - started, 1e-6))
            steps_since += steps
            if self._time - mark > _LEAST_PROGRESS * steps_since / _MOST_STEPS:
                mark, steps_since = self._time, 0
            if outcome == Outcome.STALLED or steps_since > _MOST_STEPS:
                raise self._stall_error()
            self._machine.collect()
            yield self._time / self._end
        self._states = self._slots[self._state_slots]

    def _stall_error(self) -> BridgeError:
        """Return the error for a run that cannot go on. It names the state with the largest error."""
        self._machine.check_states(self._time or math.ulp(0))
        with np.errstate(all="ignore"):
            errors = np.abs(self._vectors[Vector.CORRECTION] * self._vectors[Vector.WEIGHT])[self._places]
            changes = np.abs(self._vectors[Vector.DIFFERENCES + 1] * self._vectors[Vector.WEIGHT])[
                self._places
            ]
        name = self._machine.state_name(int(np.argmax(errors + changes)))
        return self._machine.failure(name, "changes too abruptly to follow", self._time)
