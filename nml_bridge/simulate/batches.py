"""Making many runs of one program, side by side in SIMD lanes and on threads.

A *batch* is the runs that share one machine, with one in each lane. Threads take whole batches. Only a single
run is itself shared among threads.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator
from contextlib import closing
from time import monotonic

import numpy as np

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import unit_of
from nml_bridge.simulate import fixed_step
from nml_bridge.simulate.adaptive import AdaptiveRun
from nml_bridge.simulate.kernel.loops import Kernel
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.machine import Machine
from nml_bridge.simulate.methods import DEFAULT_TOLERANCE
from nml_bridge.simulate.trace import Array, Trace

Progress = Callable[[float], None]

REPORT_SECONDS = 0.1
# Several registers' worth of lanes give the processor independent work, which hides each operation's latency.
_WIDE, _NARROW = 16, 4
_MOST_NODES_WHEN_WIDE = 3000


def compile_for_runs(program: Program, count: int, threads: int = 1) -> Kernel:
    """Compile a program with as many lanes as suit `count` runs on some threads."""
    if count == 1 or not program.stepping or program.model.sets:
        return Kernel(program, 1)
    is_short = sum(bool(node.varies) for node in program.graph.nodes) <= _MOST_NODES_WHEN_WIDE
    return Kernel(program, _WIDE if is_short and count >= _WIDE * threads else _NARROW)


class Batches:
    """A kernel's `count` runs, divided into batches.

    After `run`, `event_times` holds for each run the times of its logged events, by their numbers in the log.
    """

    def __init__(
        self, kernel: Kernel, count: int = 1, threads: int = 1, tolerance: float | None = None
    ) -> None:
        self._tolerance = tolerance or DEFAULT_TOLERANCE
        self._kernel, self._program = kernel, kernel.program
        program, width = kernel.program, kernel.width
        self._threads_in_run = threads if count == 1 else 1
        if program.method == "lsoda":
            threads = 1  # LSODA spends its time in Python
        self._batches = [range(first, min(first + width, count)) for first in range(0, count, width)]
        self._threads = min(threads, len(self._batches))
        self._output = _allocate(count, len(program.columns), program.recording.samples)
        self.event_times: list[dict[int, Array]] = [{}] * count

    def run(self, progress: Progress | None = None) -> None:
        """Make all the runs, or raise the error of the earliest batch that failed.

        The calling thread works too, and between its time slices reports progress and takes Ctrl-C.
        """
        pending, stop = iter(self._batches), threading.Event()
        done_by_thread = [0.0] * self._threads
        failures: dict[int, Exception] = {}

        def work(thread: int) -> Generator[None]:
            for finished, runs in enumerate(pending):
                try:
                    with closing(self._integrate(runs)) as fractions:
                        for fraction in fractions:
                            done_by_thread[thread] = (finished + fraction) / len(self._batches)
                            if stop.is_set():
                                return
                            yield
                except Exception as error:
                    failures[runs.start] = error
                    stop.set()
                    return

        def assist(thread: int) -> None:
            for _ in work(thread):
                pass

        workers = [threading.Thread(target=assist, args=(thread,)) for thread in range(1, self._threads)]
        reported = monotonic()

        def report() -> None:
            nonlocal reported
            if progress and monotonic() - reported >= REPORT_SECONDS:
                progress(min(sum(done_by_thread), 1.0))
                reported = monotonic()

        try:
            for worker in workers:
                worker.start()
            with closing(work(0)) as time_slices:
                for _ in time_slices:
                    report()
            for worker in workers:
                while worker.is_alive():
                    worker.join(REPORT_SECONDS)
                    report()
        finally:
            stop.set()
            for worker in workers:
                if worker.is_alive():
                    worker.join()
        if failures:
            raise failures[min(failures)]
        if progress:
            progress(1.0)

    def _integrate(self, runs: range) -> Generator[float]:
        machine = Machine(self._kernel, runs, self._output[runs.start : runs.stop])
        if self._program.stepping:
            with machine.worker_threads(self._threads_in_run):
                yield from fixed_step.integrate(machine)
        elif self._program.corrector:
            yield from AdaptiveRun(machine, self._program.corrector, self._tolerance).progress()
        else:
            from nml_bridge.simulate.lsoda import LsodaRun

            yield from LsodaRun(machine).progress()
        self.event_times[runs.start : runs.stop] = machine.event_times()

    def traces(self) -> list[Trace]:
        """Return what each run recorded. Call `run` first."""
        program, recording = self._program, self._program.recording
        top, bottom = recording.step_ratio
        time = np.arange(recording.samples, dtype=float)
        time *= recording.stride * top
        time /= bottom
        units = {name: unit_of(program.model, name) for name in recording.variables}
        return [
            Trace(
                time,
                dict(zip(recording.variables, columns, strict=True)),
                units,
                {name: times[number] for name, number in program.logged.items()},
            )
            for columns, times in zip(self._output, self.event_times, strict=True)
        ]


def _allocate(*shape: int) -> Array:
    try:
        return np.empty(shape)
    except MemoryError:
        raise BridgeError(
            f"there is not enough memory for {np.prod(shape):,} samples",
            hint="record less with --record-every",
        ) from None
