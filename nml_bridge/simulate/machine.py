"""The memory on which a kernel works for one batch of runs, and the events that it has logged."""

from __future__ import annotations

import ctypes
import math
import weakref
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import Thread
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Num, walk
from nml_bridge.model.sets import variable_of
from nml_bridge.simulate.kernel.frame import Port
from nml_bridge.simulate.kernel.jit import Code
from nml_bridge.simulate.kernel.loops import Kernel
from nml_bridge.simulate.kernel.queue import Arrival, List
from nml_bridge.simulate.kernel.threads import SharedCounter
from nml_bridge.simulate.lowering.routes import find_routes
from nml_bridge.simulate.trace import Array

# The first call of a time loop is sized by the operations in a step, and each later one by the last's speed.
FIRST_SLICE_OPERATIONS, SLICE_SECONDS = 20_000_000, 0.05
_CACHE_LINE = 64
_MOST_QUEUE_LISTS = 4096


class Machine:
    """A kernel's workspace and ports, set to the start of some runs, whose first sample is taken.

    Lane i makes run `runs[i]`, and spare lanes repeat the last. `output` receives the samples, by lane,
    column and sample.
    """

    def __init__(self, kernel: Kernel, runs: range, output: Array) -> None:
        self.kernel, self.program, self.runs = kernel, kernel.program, runs
        self._lane_runs = np.minimum(np.arange(kernel.width) + runs.start, runs.stop - 1)
        self.real_ports = aligned_zeros(len(Port), 1)[:, 0]
        self.ports = self.real_ports.view(np.int64)
        self._attached: dict[Port, NDArray[Any]] = {}
        self.workspace = aligned_zeros(len(kernel.shared_start), kernel.width)
        self.workspace[:] = kernel.shared_start[:, None]
        for slots, values in kernel.varied_start:
            self.workspace[slots] = values[..., self._lane_runs]

        recording = self.program.recording
        self.ports[Port.STRIDE], self.ports[Port.SAMPLE_COUNT] = recording.stride, recording.samples
        self.ports[Port.COLUMN_COUNT], self.ports[Port.LANES_USED] = len(recording.variables), len(runs)
        if not recording.variables:
            self.ports[Port.STRIDE] = recording.steps + 1
        self.ports[Port.THREADS] = 1
        self.attach(Port.OUTPUT, output)
        self.attach(Port.TABLE, kernel.table)
        self.attach(Port.COLUMN_SLOTS, kernel.column_slots)
        self.attach(Port.STEP_RATIO, np.array(recording.step_ratio))
        self.attach(Port.SCRATCH, aligned_zeros(kernel.scratch_slots, kernel.width))
        self._wanted = np.array(self.program.wanted_in_log, np.int64)
        self._event_keys, self._event_times = array("q"), array("d")  # a key is event*runs + lane
        if self.program.events.firings:
            self._prepare_events()
        self.check_states(0.0)
        self.function("begin")()

    def attach(self, port: Port, data: NDArray[Any]) -> None:
        """Put an array's address in a port, and keep the array alive."""
        self._attached[port] = data
        self.ports[port] = data.ctypes.data

    def function(self, name: str) -> Callable[[], int]:
        """Return one of the kernel's functions, bound to this machine's memory."""
        return partial(self.kernel.code.function(name), self.workspace.ctypes.data, self.ports.ctypes.data)

    @contextmanager
    def worker_threads(self, threads: int) -> Iterator[None]:
        """Let `threads` threads in all share each step in this block, if the kernel has loops to share."""
        kernel, workers, kept_alive = self.kernel, [], []
        barrier = aligned_zeros(len(SharedCounter), 1).view(np.int64)[:, 0]
        self.attach(Port.BARRIER, barrier)
        self.ports[Port.THREADS] = threads if kernel.takes_threads else 1
        try:
            for thread in range(1, self.ports[Port.THREADS]):
                ports = aligned_zeros(len(Port), 1).view(np.int64)[:, 0]
                scratch = aligned_zeros(kernel.scratch_slots, 1)
                ports[:] = self.ports
                ports[[Port.THREAD, Port.SCRATCH]] = thread, scratch.ctypes.data
                kept_alive.append((ports, scratch))
                addresses = self.workspace.ctypes.data, ports.ctypes.data
                workers.append(Thread(target=kernel.code.function("assist"), args=addresses))
                workers[-1].start()
            yield
        finally:
            barrier[SharedCounter.IS_OVER] = 1
            for worker in filter(Thread.is_alive, workers):
                worker.join()

    def _prepare_events(self) -> None:
        self.ports[Port.MOST_ROWS] = limits.STORED_EVENTS
        if any(firing.followers for firing in self.program.events.firings):
            self._prepare_queue()
        weakref.finalize(self, _release, self.kernel.code, self.ports, self._attached.get(Port.QUEUE))

    def _prepare_queue(self) -> None:
        program, recording = self.program, self.program.recording
        routes = find_routes(program, self.kernel.layout.__getitem__, self._lane_runs)
        for port, column in enumerate(routes, Port.ROUTE_STARTS):
            self.attach(Port(port), np.asarray(column))
        self.real_ports[Port.END] = recording.steps if program.stepping else recording.times(recording.steps)
        longest = min(routes.delays.max(initial=0), _MOST_QUEUE_LISTS - 1) if program.stepping else 0
        self.ports[Port.QUEUE_LISTS] = lists = 2 ** int(longest).bit_length()
        self.attach(Port.QUEUE, np.zeros((lists, len(List)), np.int64))

    @property
    def next_arrival(self) -> float:
        """The time of the next delayed event. It is for the adaptive methods, whose queue is one list."""
        if not self.ports[Port.QUEUED]:
            return math.inf
        return float(_rows_of(self._attached[Port.QUEUE][0], len(Arrival))[:, Arrival.DUE].min())

    def collect(self) -> None:
        """Move the wanted events out of the kernel's log, and empty it. Raises if there are too many."""
        if self.ports[Port.LOGGED]:
            log, lanes = _rows_of(self.ports[Port.LOG :], 2 + self.kernel.width), len(self.runs)
            events, masks = log[:, :2].astype(np.int64).T
            is_wanted = self._wanted.take(self._wanted.searchsorted(events), mode="clip") == events
            rows, fired = np.nonzero((masks * is_wanted)[:, None] >> np.arange(lanes) & 1)
            self._event_keys.frombytes((events[rows] * lanes + fired).tobytes())
            self._event_times.frombytes(log[rows, 2 + fired].tobytes())
        self.ports[Port.LOGGED] = self.ports[Port.PAUSE] = 0
        if self.ports[Port.OVERFLOW] or len(self._event_times) > limits.STORED_EVENTS:
            raise BridgeError(
                f"more than the limit of {limits.STORED_EVENTS:,} events are recorded or on their way",
                hint="an event fires at every step at which its condition holds",
            )

    def event_times(self) -> list[dict[int, Array]]:
        """Return for each run the times of each wanted event, by its number in the log."""
        keys, lanes = np.array(self._event_keys), len(self.runs)
        order = np.argsort(keys, kind="stable")
        keys, times = keys[order], np.array(self._event_times)[order]
        wanted = self._wanted * lanes + np.arange(lanes)[:, None]
        firsts, ends = (keys.searchsorted(wanted + side).tolist() for side in (0, 1))
        return [
            {
                event: times[first:end]
                for event, first, end in zip(self.program.wanted_in_log, *lane, strict=True)
            }
            for lane in zip(firsts, ends, strict=True)
        ]

    def state_name(self, place: int) -> str:
        """Name the member at an index that counts through all states' members, moving states first."""
        lowering = self.program.lowering
        for name, state in (lowering.moving | lowering.held).items():
            if place < state.size:
                over = lowering.model.set_of(name)
                if state.size != lowering.members.size(over):
                    return f"{name}@all"  # only the sums at the targets are kept
                return f"{name}@{lowering.model.layout.label(over, place)}" if over else name
            place -= state.size
        raise IndexError(place)

    def check_states(self, time: float) -> None:
        """Raise if a state is NaN, or if one that has a derivative is infinite."""
        moving, held = self.workspace[self.kernel.moving_slots], self.workspace[self.kernel.held_slots]
        broken = np.concatenate([~np.isfinite(moving), np.isnan(held)])
        if broken.any():
            lane = int(broken.any(axis=0).argmax())
            place = int(broken[:, lane].argmax())
            what = "infinite" if place < len(moving) and np.isinf(moving[place, lane]) else "undefined (NaN)"
            raise self.failure(self.state_name(place), f"{'became' if time else 'is'} {what}", time, lane)

    def failure(self, state: str, what: str, time: float, lane: int = 0) -> BridgeError:
        """Return the error for a state that went wrong, with the run's values and a hint of what to try."""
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
        elif not self.program.stepping:
            hint = f"check its equation for unbounded growth, {checks}"
        else:
            stabler = "adaptive" if method == "exponential" else "exponential"
            hint = f"try --method {stabler} or a --dt below {model.settings.step:g}ms; or check for {checks}"
        message = f"'{state}' {what} at t = {time:.10g} ms" + (f", in the run with {given}" if given else "")
        return BridgeError(message, model.states[variable_of(state)].where, hint)


def _rows_of(of_list: NDArray[np.int64], length: int) -> Array:
    """View the rows of one of the kernel's growing lists as doubles."""
    address, count = map(int, of_list[: List.ROOM])
    doubles = (ctypes.c_double * (count * length)).from_address(address)
    return np.ctypeslib.as_array(doubles).reshape(count, -1)


def _release(code: Code, ports: NDArray[np.int64], _queue: object) -> None:
    """Free the kernel's growing lists. The queue is an argument only so that it lives until then."""
    code.function("release")(0, ports.ctypes.data)


def aligned_zeros(rows: int, width: int) -> Array:
    """Return zeros that start on a cache line, and share none with another thread's memory."""
    spare = _CACHE_LINE // 8
    memory = np.zeros(rows * width + 2 * spare)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[first : first + rows * width].reshape(rows, width)
