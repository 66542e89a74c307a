"""Sharing a step among threads that all run the same code, with a barrier where one needs another's results.

Each takes its own range of every long loop, and the first also does all else. No member's arithmetic depends
on who does it, so the results are the same for any number of threads.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from enum import Enum, IntEnum, auto

from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import INDEX, Module, Value
from nml_bridge.simulate.kernel.layout import PADDING
from nml_bridge.simulate.lowering.graph import Node

FEWEST_SHARED = 128
_SPINS = 20_000
_GIVE_WAY = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


class SharedCounter(IntEnum):
    """The indices of the array that the threads share."""

    ARRIVALS = 0
    IS_OVER = 1


class _By(Enum):
    """Which thread touches a node."""

    FIRST = auto()
    OWNER = auto()  # each thread, in its own range
    ANY = auto()


def _load_shared(frame: Frame, place: SharedCounter) -> Value:
    address = frame.ports.array_at(Port.BARRIER, INDEX).at(place).address
    return frame.emit(INDEX, f"load atomic i64, {address} acquire, align 8")


def define_assistance(module: Module) -> None:
    """Define `assist`, in which a worker thread repeats `step`, and the barrier `meet`.

    The barrier spins until all threads have arrived, and after a while yields the processor as it does so. It
    returns 1 if the run is over.
    """
    frame = Frame(module)
    start = frame.loop_start()
    with frame.when(_load_shared(frame, SharedCounter.IS_OVER) < 1, then_go_to=start):
        frame.invoke("step")
    frame.export("assist")

    frame = Frame(module)
    ports = frame.ports
    arrivals = ports.array_at(Port.BARRIER, INDEX).at(SharedCounter.ARRIVALS).address
    ports[Port.EXPECTED] = expected = ports[Port.EXPECTED] + ports[Port.THREADS]
    frame.emit(INDEX, f"atomicrmw add {arrivals}, i64 1 acq_rel")
    spins = frame.local(frame.index(0))
    start = frame.loop_start()
    with frame.when(_load_shared(frame, SharedCounter.ARRIVALS) < expected, then_go_to=start):
        spins[0] = spins[0] + 1
        with frame.when(spins[0] > _SPINS):
            with frame.when(_load_shared(frame, SharedCounter.IS_OVER) > 0):
                frame.leave(frame.index(1))
            module.add(f"declare i32 @{_GIVE_WAY}()")
            frame.call("i32", f"@{_GIVE_WAY}")
    frame.export("meet")


def thread_range(frame: Frame, count: Value, unit: int = 1) -> tuple[Value, Value]:
    """Return the first and the end of this thread's share of a count. Shares begin at multiples of `unit`."""
    thread, threads, units = frame.ports[Port.THREAD], frame.ports[Port.THREADS], (count + (unit - 1)) / unit
    end = (thread + 1) * units / threads * unit
    return thread * units / threads * unit, (end < count).choose(end, count)


class TaskSharing:
    """Assigns a function's tasks to threads, with a barrier before each that conflicts with an earlier one.

    Unless `is_shared`, one thread does all.
    """

    def __init__(self, frame: Frame, is_shared: bool = False) -> None:
        self.frame, self._is_shared = frame, is_shared
        # Since the last barrier: who has touched each node, and whether to write. None stands for every node.
        self._touched: dict[Node | None, set[tuple[_By, bool]]] = {None: {(_By.FIRST, True)}}

    def _synchronise(self, touches: Sequence[tuple[Node | None, _By, bool]]) -> None:
        """Note a task's accesses. If one could race with any since the last barrier, emit a barrier first."""
        if not self._is_shared:
            return
        touched, frame = self._touched, self.frame
        if any(
            (writes or wrote) and (by is not other or by is _By.ANY)
            for node, by, writes in touches
            for key in ((node, None) if node else touched)
            for other, wrote in touched.get(key, ())
        ):
            with frame.when(frame.ports[Port.THREADS] > 1), frame.when(frame.invoke("meet") > 0):
                frame.leave(frame.index(1))
            touched.clear()
        for node, by, writes in touches:
            touched.setdefault(node, set()).add((by, writes))

    @contextmanager
    def members(
        self, size: int, read: Iterable[Node], written: Iterable[Node], cross_set: Iterable[Node] = ()
    ) -> Iterator[tuple[Value, Value]]:
        """Begin a task over a set's members, and give the first and the end of this thread's range."""
        frame, is_long = self.frame, self._is_shared and size >= FEWEST_SHARED
        own, across = (_By.OWNER, _By.ANY) if is_long else (_By.FIRST, _By.FIRST)
        self._synchronise(
            [(node, own if node.size == size else across, False) for node in read if node.varies]
            + [(node, own, True) for node in written]
            + [(n, across, True) if n.op == "sum" else (n.args[0], across, False) for n in cross_set]
        )
        if is_long:
            yield thread_range(frame, frame.index(size), PADDING)
        else:
            with self._only_first():
                yield frame.index(0), frame.index(size)

    def together(self) -> None:
        """Begin a task that may touch anything, and that shares itself out among the threads."""
        self._synchronise([(None, _By.ANY, True)])

    def alone(self) -> AbstractContextManager[None]:
        """Begin a task of the first thread that may touch anything."""
        self.finish()
        return self._only_first()

    def _only_first(self) -> AbstractContextManager[None]:
        return self.frame.when(self.frame.ports[Port.THREAD] < 1) if self._is_shared else nullcontext()

    def finish(self) -> None:
        """Make the first thread wait for all that the others have been given."""
        self._synchronise([(None, _By.FIRST, True)])
