"""The calling convention: each kernel function takes the workspace, and the ports by which Python steers."""

from __future__ import annotations

from enum import IntEnum

from nml_bridge.simulate.kernel.ir import INDEX, POINTER, REAL, Function, Memory, Module, Value


class Port(IntEnum):
    """Indices into the integers that Python and the kernel share. An array's port holds its address."""

    TABLE = 0  # the kernel's fixed lists of slots and events
    STEP = 1
    STOP = 2
    PAUSE = 3  # set by the kernel when the log needs attention
    STRIDE = 4
    COLUMN_SLOTS = 5
    COLUMN_COUNT = 6
    OUTPUT = 7  # doubles, by lane, column and sample
    LANES_USED = 8
    SAMPLE = 9
    SAMPLE_COUNT = 10
    LOG = 11  # these three are a `List` of doubles: the event's number, its mask, and the time in each lane
    LOGGED = 12
    LOG_ROOM = 13
    QUEUE = 14  # one `List` after another
    QUEUE_LISTS = 15
    QUEUED = 16
    MOST_ROWS = 17  # of the log, and of the queue
    OVERFLOW = 18  # set by the kernel when a list could not grow
    NOW = 19  # a double, as is END: in steps, or for the adaptive method in ms
    END = 20
    PROBING = 21  # set while events are only tried: what they send is then only counted
    ROUTE_STARTS = 22  # these five are the arrays of `Routes`
    ROUTE_DELAYS = 23
    ROUTE_EVENTS = 24
    ROUTE_MEMBERS = 25
    ROUTE_PAYLOADS = 26
    ROWS = 27  # doubles, for the adaptive method: a time and then the moving states
    ROW_COUNT = 28
    SCRATCH = 29
    STEP_RATIO = 30  # two doubles, whose quotient is the step
    THREAD = 31  # each thread of a run has ports of its own
    THREADS = 32
    BARRIER = 33  # the array of `SharedCounter`s
    EXPECTED = 34  # the count of arrivals at which the next barrier opens
    ADAPTIVE = 35  # doubles: the memory of `bdf`


class Frame(Function):
    """A function of the workspace, the ports and further integers, which returns an integer."""

    def __init__(self, module: Module, integers: int = 0) -> None:
        super().__init__(module, INDEX, POINTER, POINTER, *[INDEX] * integers)
        self.workspace = Memory(self.arguments[0], module.lanes)
        self.ports = Memory(self.arguments[1], INDEX)
        self.integers = self.arguments[2:]

    def table(self) -> Memory:
        return self.ports.array_at(Port.TABLE, INDEX)

    def real_ports(self) -> Memory:
        return Memory(self.ports.address, REAL)

    def index(self, number: int) -> Value:
        return self.constant(INDEX, number)

    def invoke(self, name: str, *integers: Value) -> Value:
        """Emit a call of another kernel function, with this one's workspace and ports."""
        return self.call(INDEX, f"@{name}", *self.arguments[:2], *integers)

    def export(self, name: str, result: Value | None = None) -> None:
        """Finish this function under a name by which Python and `invoke` can call it."""
        self.finish(result or self.index(0), name)
