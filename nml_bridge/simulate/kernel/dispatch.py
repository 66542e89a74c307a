"""Testing and firing events in IR, driven by a table with one row for each event."""

from __future__ import annotations

from enum import IntEnum

from nml_bridge.simulate.kernel.blocks import CompiledBlock
from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import INDEX, REAL, Memory, Module, Value
from nml_bridge.simulate.kernel.layout import Layout
from nml_bridge.simulate.kernel.templates import Template, call_template
from nml_bridge.simulate.lowering.program import Program

# The kernel pauses at the end of the step in which its log reaches this many rows.
LOG_ROWS = 4096


class _Field(IntEnum):
    TEST = 0
    TEST_SLOTS = 1
    AFFECT = 2
    AFFECT_SLOTS = 3
    FOLLOWERS = 4
    FOLLOWER_COUNT = 5
    LOGGED = 6
    SENDS = 7  # whether it has delayed followers, which Python must queue


class Dispatch:
    """Defines `events`, which fires the arrivals that are due and then each event whose condition holds."""

    def __init__(self, module: Module, layout: Layout, program: Program) -> None:
        self._module, self._layout, self._program = module, layout, program
        self.freeze = CompiledBlock(module, layout, program.events.freeze)
        firings = program.events.firings
        rows: list[int] = []
        for number, firing in enumerate(firings):
            rows += Template(module, layout).test(firing.condition) if firing.condition else (0, 0)
            rows += Template(module, layout).assign(firing.affect)
            sends = any(not firings[follower].delay.is_number(0) for follower in firing.followers)
            rows += [layout.listed(firing.followers), len(firing.followers), number in program.logged, sends]
        self._rows = layout.listed(rows)
        conditional = [number for number, firing in enumerate(firings) if firing.condition]
        self._define_fire()
        self._define_events(layout.listed(conditional), len(conditional))

    def _row(self, frame: Frame, event: Value) -> Memory:
        return frame.table().at(event * len(_Field) + self._rows)

    def _define_fire(self) -> None:
        frame = Frame(self._module, integers=2)
        (event, mask), ports, workspace = frame.integers, frame.ports, frame.workspace
        row, moment = self._row(frame, event), self._layout[self._program.events.moment]
        workspace[moment] = workspace[self._layout[self._program.lowering.time]]
        call_template(frame, row.at(_Field.AFFECT), mask)
        with frame.when((row[_Field.LOGGED] | row[_Field.SENDS]) > 0):
            logged = ports[Port.LOGGED]
            entry = ports.follow(Port.LOG, REAL).at(logged * (2 + self._module.width))
            entry[0], entry[1] = event.cast("sitofp", REAL), mask.cast("sitofp", REAL)
            Memory(entry.at(2).address, self._module.lanes)[0] = workspace[moment]
            ports[Port.LOGGED] = logged + 1
            with frame.when((row[_Field.SENDS] > 0) | (logged > LOG_ROWS - 2)):
                ports[Port.PAUSE] = 1
        with frame.each(row[_Field.FOLLOWER_COUNT]) as place:
            follower = frame.table()[row[_Field.FOLLOWERS] + place]
            at_once = mask & ports.follow(Port.INSTANT, INDEX)[follower]
            with frame.when(at_once > 0):
                frame.run("fire", follower, at_once)
        frame.export("fire")

    def _define_events(self, conditional: int, count: int) -> None:
        frame = Frame(self._module)
        ports = frame.ports
        self.freeze.run(frame)
        with frame.when(ports[Port.STEP].compare("==", ports[Port.STOP])):
            with frame.each(ports[Port.ARRIVAL_COUNT]) as place:
                arrival = ports.follow(Port.ARRIVALS, INDEX).at(place * 2)
                frame.run("fire", arrival[0], arrival[1])
            ports[Port.ARRIVAL_COUNT] = 0
        with frame.each(count) as place:
            event = frame.table()[place + conditional]
            mask = call_template(frame, self._row(frame, event).at(_Field.TEST))
            with frame.when(mask > 0):
                frame.run("fire", event, mask)
        frame.export("events")
