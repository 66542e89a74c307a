"""The two arguments of every kernel function: the workspace, and the ports through which Python steers."""

from __future__ import annotations

from enum import IntEnum

from nml_bridge.simulate.kernel.ir import INDEX, POINTER, Function, Memory, Module, Value


class Port(IntEnum):
    """Places in an array of integers. Those that name an array hold its address."""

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
    LOG = 11  # rows of doubles: event, mask, and the time in each lane
    LOGGED = 12
    ARRIVALS = 13  # pairs of event and mask, which fire at the end of step STOP
    ARRIVAL_COUNT = 14
    INSTANT = 15  # for each event, the mask of the lanes in which its delay is zero
    ROWS = 16  # doubles, for the adaptive method: a time and then the moving states
    ROW_COUNT = 17
    SCRATCH = 18
    STEP_RATIO = 19  # two doubles


class Frame(Function):
    """A function of the workspace, the ports and further integers, which returns an integer."""

    def __init__(self, module: Module, integers: int = 0) -> None:
        super().__init__(module, INDEX, POINTER, POINTER, *[INDEX] * integers)
        self.workspace = Memory(self.arguments[0], module.lanes)
        self.ports = Memory(self.arguments[1], INDEX)
        self.integers = self.arguments[2:]

    def table(self) -> Memory:
        return self.ports.follow(Port.TABLE, INDEX)

    def index(self, number: int) -> Value:
        return self.constant(INDEX, number)

    def run(self, name: str, *integers: Value) -> Value:
        return self.call(INDEX, f"@{name}", *self.arguments[:2], *integers)

    def export(self, name: str, result: Value | None = None) -> None:
        self.finish(result or self.index(0), name)
