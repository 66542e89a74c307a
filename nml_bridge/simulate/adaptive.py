"""Running with SciPy's LSODA, which is restarted at every stimulus edge and event.

LSODA chooses its own steps. The model's step is only the spacing of the points at which edges and events are
looked for. Each one found is then located between two such points, to rounding.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.integrate import LSODA

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.simulate.kernel.frame import Port
from nml_bridge.simulate.machine import Machine
from nml_bridge.simulate.trace import Array

RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-9, 1e-12

# These two are in steps of the model.
_LONGEST_STEP = 100  # so that a smooth stimulus is not stepped over
_LOOK_AHEAD = 20_000

_MOST_SOLVER_STEPS_PER_STEP = 20_000
_POINTS_PER_ROUND = 32

# The moving states, one column for each of the given times.
Solution = Callable[[Array], Array]


def integrate(machine: Machine) -> Iterator[float]:
    """Integrate the machine's one run, yielding the fraction done after each of the solver's steps."""
    program = machine.program
    if program.lowering.clock.step_number in machine.kernel.layout.read:
        raise BridgeError(
            "lsoda cannot follow a model that draws a random number at every step", hint="use --method euler"
        )
    if (count := len(machine.kernel.moving_slots)) > limits.ADAPTIVE_STATES:
        raise BridgeError(
            f"lsoda takes at most {limits.ADAPTIVE_STATES:,} states, not {count:,}",
            hint="use --method exponential",
        )
    return _AdaptiveRun(machine).progress()


class _AdaptiveRun:
    """One run in progress: its time and states, and the kernel's functions that it calls."""

    def __init__(self, machine: Machine) -> None:
        self._machine, self._recording = machine, machine.program.recording
        program, layout = machine.program, machine.kernel.layout
        self._slots = machine.workspace[:, 0]
        self._state_slots, self._rate_slots = machine.kernel.moving_slots, layout.members(program.rates)
        self._clock, self._switch_clock = (layout[variable] for variable in program.lowering.clock[:2])
        self._call = {n: machine.function(n) for n in ("rates", "scan", "probe", "observe", "all_events")}
        self._step = self._recording.step
        self._end = float(self._recording.times(self._recording.steps))
        self._time, self._states = 0.0, self._slots[self._state_slots]

    def progress(self) -> Iterator[float]:
        while self._time < self._end:
            limit = min(self._end, self._machine.next_arrival, self._time + _LOOK_AHEAD * self._step)
            limit = min(limit, self._machine.program.lowering.waveforms.next_corner(self._time))
            yield from self._advance(self._next_edge(limit))
            self._fire()

    def _advance(self, stop: float) -> Iterator[float]:
        """Go on to `stop`, or to the first event before it, taking the samples on the way."""
        for reached, solution in self._solve(stop):
            event = self._next_event(solution, reached)
            self._time = event or reached
            self._states = solution(np.array([self._time]))[:, 0]
            self._sample(solution, np.nextafter(self._time, 0))
            yield self._time / self._end
            if event is not None:
                return

    def _solve(self, stop: float) -> Iterator[tuple[float, Solution]]:
        """Yield the end and the interpolant of each of the solver's steps from the present to `stop`.

        The solver's clock starts at zero, so that its first steps can be finer than the present time
        resolves.
        """
        start, initial = self._time, self._states
        if not len(initial) or stop - start < 1e-14 * (stop + self._step):
            yield stop, partial(_constant_solution, initial)
            return

        def rates(elapsed: float, states: Array) -> Array:
            self._slots[self._clock], self._slots[self._switch_clock] = start + elapsed, start
            self._slots[self._state_slots] = states
            self._call["rates"]()
            return self._slots.take(self._rate_slots)

        tolerances = {"rtol": RELATIVE_TOLERANCE, "atol": ABSOLUTE_TOLERANCE}
        solver = LSODA(rates, 0.0, initial, stop - start, max_step=_LONGEST_STEP * self._step, **tolerances)
        mark, steps_since = 0.0, 0
        while solver.status == "running":
            before = solver.y
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            if solver.t - mark > self._step:
                mark, steps_since = solver.t, 0
            else:
                steps_since += 1
            if (
                solver.status == "failed"
                or steps_since > _MOST_SOLVER_STEPS_PER_STEP
                or not np.isfinite(solver.y).all()
            ):
                raise self._stall_error(rates(solver.t, solver.y), before, start + solver.t)
            reached = stop if solver.status == "finished" else min(stop, start + solver.t)
            yield reached, partial(_solution_since, start, solver.dense_output())

    def _stall_error(self, rates: Array, states: Array, time: float) -> BridgeError:
        """Return the error for a solver that cannot go on. It names the state that changes fastest."""
        self._machine.check_states(time)
        with np.errstate(all="ignore"):
            fastest = np.argmax(np.abs(rates) / (np.abs(states) + ABSOLUTE_TOLERANCE))
        name = self._machine.state_name(int(fastest))
        return self._machine.failure(name, "changes too abruptly to follow", time)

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
        self._sample(partial(_constant_solution, self._states), time)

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

    def _next_event(self, solution: Solution, limit: float) -> float | None:
        def probe(times: Array) -> int:
            return self._call_on_rows("probe", np.column_stack([times, solution(times).T]))

        return self._find_earliest(probe, self._time, limit) if self._machine.program.events.firings else None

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


def _solution_since(start: float, solution: Solution, times: Array) -> Array:
    return solution(times - start)


def _constant_solution(states: Array, times: Array) -> Array:
    return np.repeat(states[:, None], len(times), axis=1)
