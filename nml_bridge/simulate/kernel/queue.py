"""The two lists that a kernel makes grow as it needs: the log, and the queue of events on their way.

The queue is a binary heap. An entry stands for all the routes of one firing that have yet to arrive, which
are in order of delay, so a spike takes one entry however many connections carry it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import INDEX, POINTER, VOID, Memory, Module, Value


class Entry(IntEnum):
    DUE = 0  # the bits of a double, which are in the same order as its values
    SERIAL = 1  # of those due together, the one sent first arrives first
    ROUTE = 2
    END = 3
    MASK = 4
    SENT_AT = 5  # the bits of a double


@contextmanager
def new_row(frame: Frame, port: Port, length: int) -> Iterator[Value]:
    """The number of a row added to the list at a port, which two more follow: its count and its room."""
    ports = frame.ports
    count = ports[port + 1]
    with frame.when(count.compare("==", ports[port + 2]) & (count < ports[Port.MOST_ROWS])):
        frame.module.add("declare ptr @realloc(ptr, i64)")
        room = count * 2 + 64
        old = ports.follow(port, INDEX).address
        address = frame.call(POINTER, "@realloc", old, room * (8 * length)).cast("ptrtoint", INDEX)
        with frame.when(address.compare("!=", 0)):
            ports[port], ports[port + 2] = address, room
    fits = (count < ports[port + 2]) & (count < ports[Port.MOST_ROWS])
    with frame.when(~fits):
        ports[Port.OVERFLOW] = ports[Port.PAUSE] = 1
    with frame.when(fits):
        ports[port + 1] = count + 1
        yield count


def define_release(module: Module) -> None:
    """Defines `release`, which frees both lists."""
    frame = Frame(module)
    module.add("declare void @free(ptr)")
    for port in (Port.LOG, Port.QUEUE):
        frame.call(VOID, "@free", frame.ports.follow(port, INDEX).address)
        frame.ports[port] = frame.ports[port + 1] = frame.ports[port + 2] = 0
    frame.export("release")


def entry_at(frame: Frame, place: Value | int) -> Memory:
    return frame.ports.follow(Port.QUEUE, INDEX).at(place * len(Entry))


def read_entry(entry: Memory) -> list[Value]:
    return [entry[field] for field in Entry]


def _write(entry: Memory, fields: list[Value]) -> None:
    for field, value in enumerate(fields):
        entry[field] = value


def _precedes(first: Memory | list[Value], second: Memory | list[Value]) -> Value:
    due, other = first[Entry.DUE], second[Entry.DUE]
    return (due < other) | (due.compare("==", other) & (first[Entry.SERIAL] < second[Entry.SERIAL]))


def push(frame: Frame, fields: list[Value]) -> None:
    with new_row(frame, Port.QUEUE, len(Entry)) as last:
        hole = frame.cell(last)
        start = frame.loop_start()
        with frame.when(hole[0] > 0):
            above = (hole[0] - 1) >> 1
            with frame.when(_precedes(fields, entry_at(frame, above)), then_go_to=start):
                _write(entry_at(frame, hole[0]), read_entry(entry_at(frame, above)))
                hole[0] = above
        _write(entry_at(frame, hole[0]), fields)


def replace_first(frame: Frame, fields: list[Value]) -> None:
    count, hole = frame.ports[Port.QUEUED], frame.cell(frame.index(0))
    start = frame.loop_start()
    left = hole[0] * 2 + 1
    with frame.when(left < count):
        right = (left + 1 < count).choose(left + 1, left)
        below = _precedes(entry_at(frame, right), entry_at(frame, left)).choose(right, left)
        with frame.when(_precedes(entry_at(frame, below), fields), then_go_to=start):
            _write(entry_at(frame, hole[0]), read_entry(entry_at(frame, below)))
            hole[0] = below
    _write(entry_at(frame, hole[0]), fields)


def drop_first(frame: Frame) -> None:
    frame.ports[Port.QUEUED] = last = frame.ports[Port.QUEUED] - 1
    replace_first(frame, read_entry(entry_at(frame, last)))
