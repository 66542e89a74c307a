"""The lists that a kernel grows as it needs: the log, and the queue of delayed events.

A list is three integers: its address, its count of rows, and its room for them. The queue is a calendar
queue: a ring of lists, a power of two in number, of which each step uses the next. The adaptive method has a
single list.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import INDEX, POINTER, REAL, VOID, Memory, Module, Value


class List(IntEnum):
    """The fields of a growing list."""

    ADDRESS = 0
    COUNT = 1
    ROOM = 2


class Arrival(IntEnum):
    """The fields of a row of the queue. The last three are as in `lowering.routes.Routes`."""

    DUE = 0  # the bits of a double, which are in the same order as its values
    EVENT = 1
    MEMBER = 2
    PAYLOAD = 3


@contextmanager
def new_row(frame: Frame, rows: Memory, length: int, total: Value) -> Iterator[Memory]:
    """Add a row to a list, for the block to fill; unless memory runs out or `total` has reached the limit."""
    ports, count = frame.ports, rows[List.COUNT]
    with frame.when(count.compare("==", rows[List.ROOM]), rarely=True):
        frame.module.add("declare ptr @realloc(ptr, i64)")
        room, old = count * 2 + 16, rows.array_at(List.ADDRESS, INDEX).address
        address = frame.call(POINTER, "@realloc", old, room * (8 * length)).cast("ptrtoint", INDEX)
        with frame.when(address.compare("!=", 0)):
            rows[List.ADDRESS], rows[List.ROOM] = address, room
    fits = (count < rows[List.ROOM]) & (total < ports[Port.MOST_ROWS])
    with frame.when(~fits, rarely=True):
        ports[Port.OVERFLOW] = ports[Port.PAUSE] = 1
    with frame.when(fits):
        rows[List.COUNT] = count + 1
        yield rows.array_at(List.ADDRESS, INDEX).at(count * length)


def define_release(module: Module) -> None:
    """Define `release`, which frees all the lists."""
    frame = Frame(module)
    module.add("declare void @free(ptr)")
    frame.call(VOID, "@free", frame.ports.array_at(Port.LOG, INDEX).address)
    with frame.each(frame.ports[Port.QUEUE_LISTS]) as number:
        frame.call(
            VOID, "@free", frame.ports.array_at(Port.QUEUE, INDEX).array_at(number * len(List), INDEX).address
        )
    frame.export("release")


def _list_for(frame: Frame, due: Value) -> Memory:
    number = due.cast("bitcast", REAL).cast("fptosi", INDEX) & (frame.ports[Port.QUEUE_LISTS] - 1)
    return frame.ports.array_at(Port.QUEUE, INDEX).at(number * len(List))


def send(frame: Frame, delay: Value, *arrival: Value) -> None:
    """Queue an event, member and payload: for later than now, however short the delay."""
    ports, now = frame.ports, frame.ports[Port.NOW]
    due = (now.cast("bitcast", REAL) + delay).cast("bitcast", INDEX)
    due = (due > now).choose(due, now + 1)
    with frame.when(due.compare("<=", ports[Port.END])):
        ports[Port.QUEUED] = (queued := ports[Port.QUEUED]) + 1
        with (
            frame.when(ports[Port.PROBING] < 1),
            new_row(frame, _list_for(frame, due), len(Arrival), queued) as row,
        ):
            for field, value in enumerate((due, *arrival)):
                row[field] = value


@contextmanager
def arrivals(frame: Frame) -> Iterator[list[Value]]:
    """Emit a loop over the event, member and payload of all that is due, which may itself send more."""
    ports, now = frame.ports, frame.ports[Port.NOW]
    rows, seen, kept = _list_for(frame, now), frame.local(frame.index(0)), frame.local(frame.index(0))
    start = frame.loop_start()
    with frame.when(seen[0] < rows[List.COUNT], then_go_to=start):
        memory = rows.array_at(List.ADDRESS, INDEX)
        fields = [memory[seen[0] * len(Arrival) + field] for field in Arrival]
        seen[0], is_early = seen[0] + 1, fields[Arrival.DUE] > now
        with frame.when(is_early):
            for field, value in enumerate(fields):
                memory[kept[0] * len(Arrival) + field] = value
            kept[0] = kept[0] + 1
        with frame.when(~is_early):
            ports[Port.QUEUED] = ports[Port.QUEUED] - 1
            yield fields[Arrival.EVENT :]
    rows[List.COUNT] = kept[0]
