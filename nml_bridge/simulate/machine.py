"""Machine: the memory on which a kernel works for one batch of runs, with its log and queue of events."""

from __future__ import annotations

import heapq
import math
from array import array
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Num, walk
from nml_bridge.simulate.kernel.dispatch import LOG_ROWS
from nml_bridge.simulate.kernel.frame import Port
from nml_bridge.simulate.kernel.loops import Kernel
from nml_bridge.simulate.trace import Array

_CACHE_LINE = 64


class Machine:
    """Lane i makes run `runs[i]`, and spare lanes repeat the last. `output` is by lane, column and sample."""

    def __init__(self, kernel: Kernel, runs: range, output: Array) -> None:
        self.kernel, self.program, self.runs = kernel, kernel.program, runs
        self._lane_runs = np.minimum(np.arange(kernel.width) + runs.start, runs.stop - 1)
        self.ports = _aligned(len(Port), 1).view(np.int64)[:, 0]
        self._attached: dict[Port, NDArray[Any]] = {}
        self.workspace = _aligned(len(kernel.layout.slots), kernel.width)
        self.workspace[:] = kernel.shared_start[:, None]
        for slot, values in kernel.varied_start.items():
            self.workspace[slot] = values[self._lane_runs]

        recording = self.program.recording
        self.ports[Port.STRIDE], self.ports[Port.SAMPLE_COUNT] = recording.stride, recording.samples
        self.ports[Port.COLUMN_COUNT], self.ports[Port.LANES_USED] = len(recording.variables), len(runs)
        if not recording.variables:
            self.ports[Port.STRIDE] = recording.steps + 1
        self.attach(Port.OUTPUT, output)
        self.attach(Port.TABLE, kernel.table)
        self.attach(Port.COLUMN_SLOTS, np.array(kernel.column_slots, dtype=np.int64))
        self.attach(Port.STEP_RATIO, np.array(recording.step_ratio))
        self.attach(Port.SCRATCH, _aligned(kernel.scratch_slots, kernel.width))
        self._prepare_events()
        self.check_states(0.0)
        self.function("begin")()

    def attach(self, port: Port, data: NDArray[Any]) -> None:
        self._attached[port] = data
        self.ports[port] = data.ctypes.data

    def function(self, name: str) -> Callable[[], int]:
        return partial(self.kernel.code.function(name), self.workspace.ctypes.data, self.ports.ctypes.data)

    def _prepare_events(self) -> None:
        firings = self.program.events.firings
        delays = [self._lanes_by_delay(firing.delay.value) for firing in firings]
        self.attach(Port.INSTANT, np.array([masks.pop(0, 0) for masks in delays], dtype=np.int64))
        self._sent = [
            [
                (delay, follower, mask)
                for follower in firing.followers
                for delay, mask in delays[follower].items()
            ]
            for firing in firings
        ]
        self._log_rows = LOG_ROWS + sum(firing.burst for firing in firings if firing.condition)
        self.attach(Port.LOG, np.empty((self._log_rows, 2 + self.kernel.width)))
        self._due: list[float] = []
        self._arrivals: dict[float, list[int]] = {}
        self._has_delays, self._waiting = any(self._sent), 0
        self._is_logged = np.array([number in self.program.logged for number in range(len(firings))])
        self._kept_keys, self._kept_times = array("q"), array("d")  # a key is event*runs + lane

    def _lanes_by_delay(self, delay: Any) -> dict[float, int]:
        if not isinstance(delay, np.ndarray):
            return {delay: 2**self.kernel.width - 1}
        masks: dict[float, int] = defaultdict(int)
        for lane, value in enumerate(delay[self._lane_runs].tolist()):
            masks[value] |= 1 << lane
        return masks

    @property
    def next_arrival(self) -> float:
        return self._due[0] if self._due else math.inf

    def offer_arrivals(self, now: float) -> None:
        """Let the kernel fire the events that are due at `now`, should it get that far."""
        arrivals = self._arrivals.get(now)
        self.ports[Port.ARRIVAL_COUNT] = len(arrivals or ()) // 2
        if arrivals:
            self.attach(Port.ARRIVALS, np.array(arrivals, dtype=np.int64))
            firings = self.program.events.firings
            rows = self._log_rows + sum(firings[event].burst for event in arrivals[::2])
            if rows > len(self._attached[Port.LOG]):
                self.attach(Port.LOG, np.empty((rows, 2 + self.kernel.width)))

    def collect(self, now: float, due: Callable[[float], float]) -> None:
        """Empty the log, at `now`. What was sent with a delay is queued for `due(delay)`."""
        if self.next_arrival == now:
            self._waiting -= len(self._arrivals.pop(heapq.heappop(self._due))) // 2
        log = self._attached[Port.LOG][: self.ports[Port.LOGGED]]
        heads = log[:, :2].astype(np.int64)
        if len(log) and self.program.logged:
            self._keep(heads[:, 0], heads[:, 1], log[:, 2:])
        for event, fired in heads.tolist() if self._has_delays else ():
            for delay, follower, mask in self._sent[event]:
                if fired & mask:
                    self._send(due(delay), follower, fired & mask)
        self.ports[Port.LOGGED] = self.ports[Port.PAUSE] = 0
        if max(len(self._kept_times), self._waiting) > limits.STORED_EVENTS:
            raise BridgeError(
                f"more than the limit of {limits.STORED_EVENTS:,} events are recorded or on their way",
                hint="an event fires at every step at which its condition holds",
            )

    def _keep(self, events: NDArray[np.int64], masks: NDArray[np.int64], times: Array) -> None:
        lanes = len(self.runs)
        rows, fired = np.nonzero((masks * self._is_logged[events])[:, None] >> np.arange(lanes) & 1)
        self._kept_keys.frombytes((events[rows] * lanes + fired).tobytes())
        self._kept_times.frombytes(times[rows, fired].tobytes())

    def _send(self, due: float, event: int, mask: int) -> None:
        if due == math.inf:
            return
        if due not in self._arrivals:
            self._arrivals[due] = []
            heapq.heappush(self._due, due)
        self._arrivals[due] += (event, mask)
        self._waiting += 1

    def event_times(self) -> list[dict[int, Array]]:
        """For each run, the times of each logged event."""
        keys, lanes = np.array(self._kept_keys), len(self.runs)
        order = np.argsort(keys, kind="stable")
        times = np.array(self._kept_times)[order]
        starts = np.searchsorted(keys[order], np.arange(len(self._is_logged) * lanes + 1)).tolist()
        return [
            {e: times[starts[e * lanes + lane] : starts[e * lanes + lane + 1]] for e in self.program.logged}
            for lane in range(lanes)
        ]

    def check_states(self, time: float) -> None:
        lowering, first = self.program.lowering, self.kernel.first_state
        names = [*lowering.moving, *lowering.held]
        values = self.workspace[first : first + len(names)]
        broken = np.isnan(values)
        broken[: len(lowering.moving)] |= np.isinf(values[: len(lowering.moving)])
        if broken.any():
            lane = int(broken.any(axis=0).argmax())
            places = np.flatnonzero(broken[:, lane])
            what = "undefined (NaN)" if np.isnan(values[places[0], lane]) else "infinite"
            raise self.failure(names[places[0]], f"{'became' if time else 'is'} {what}", time, lane)

    def failure(self, state: str, what: str, time: float, lane: int = 0) -> BridgeError:
        model, method = self.program.model, self.program.method
        given = ", ".join(
            f"{name} = {values[self._lane_runs[lane]]:g}" for name, values in self.program.varied.items()
        )
        checks = "a division by zero, or a logarithm or root of a negative number"
        if any(
            isinstance(node, Num) and math.isnan(node.value) for e in model.expressions() for node in walk(e)
        ):
            checks = "a Piecewise with no matching case, " + checks
        if time == 0:
            hint = f"check its initial value for {checks}"
        elif method == "lsoda":
            hint = f"check its equation for unbounded growth, {checks}"
        else:
            stabler = "lsoda" if method == "exponential" else "exponential"
            hint = f"try --method {stabler} or a --dt below {model.settings.step:g}ms; or check for {checks}"
        message = f"'{state}' {what} at t = {time:.10g} ms" + (f", in the run with {given}" if given else "")
        return BridgeError(message, model.states[state].where, hint)


def _aligned(rows: int, width: int) -> Array:
    """Zeros that share no cache line with another thread's, and start on one."""
    spare = _CACHE_LINE // 8
    memory = np.zeros(rows * width + 2 * spare)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[first : first + rows * width].reshape(rows, width)
