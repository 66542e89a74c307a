"""Running with SciPy's LSODA, whose dense Jacobian serves any kind of stiffness in a small model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.integrate import LSODA

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.simulate.machine import Machine
from nml_bridge.simulate.restarts import LONGEST_STEP, RestartedRun, Solution, constant_solution
from nml_bridge.simulate.trace import Array

RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-9, 1e-12
_MOST_SOLVER_STEPS_PER_STEP = 20_000


class LsodaRun(RestartedRun):
    """One run in progress, in which LSODA calls the kernel's `rates`."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine)
        if (count := len(self._state_slots)) > limits.ADAPTIVE_STATES:
            raise BridgeError(
                f"lsoda takes at most {limits.ADAPTIVE_STATES:,} states, not {count:,}",
                hint="use --method adaptive",
            )
        self._rate_slots = machine.kernel.layout.members(machine.program.rates)
        self._call |= {name: machine.function(name) for name in ("rates", "probe")}

    def _advance(self, stop: float) -> Iterator[float]:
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
            yield stop, partial(constant_solution, initial)
            return

        def rates(elapsed: float, states: Array) -> Array:
            self._slots[self._clock], self._slots[self._switch_clock] = start + elapsed, start
            self._slots[self._state_slots] = states
            self._call["rates"]()
            return self._slots.take(self._rate_slots)

        tolerances = {"rtol": RELATIVE_TOLERANCE, "atol": ABSOLUTE_TOLERANCE}
        solver = LSODA(rates, 0.0, initial, stop - start, max_step=LONGEST_STEP * self._step, **tolerances)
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

    def _next_event(self, solution: Solution, limit: float) -> float | None:
        def probe(times: Array) -> int:
            return self._call_on_rows("probe", np.column_stack([times, solution(times).T]))

        return self._find_earliest(probe, self._time, limit) if self._machine.program.events.firings else None


def _solution_since(start: float, solution: Solution, times: Array) -> Array:
    return solution(times - start)
