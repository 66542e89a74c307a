"""Testing, firing and delivering events in IR, driven by a table with one row for each event."""

from __future__ import annotations

from enum import IntEnum
from itertools import groupby

from nml_bridge.simulate.kernel import queue
from nml_bridge.simulate.kernel.blocks import CompiledBlock, Lanes, members_at_once
from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import INDEX, REAL, Memory, Module, Value
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.kernel.templates import Template, call_template
from nml_bridge.simulate.kernel.threads import TaskSharing
from nml_bridge.simulate.lowering.events import Firing
from nml_bridge.simulate.lowering.graph import Node, operations
from nml_bridge.simulate.lowering.independence import independent_events
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.lowering.routes import ADDITION, additive_events, first_starts

# The kernel pauses at the end of the step in which its log reaches this many rows.
_LOG_ROWS = 4096


class _Field(IntEnum):
    """The fields of an event's row. The test and the assignments are each a template and its slots."""

    TEST = 0
    TEST_SLOTS = 1
    AFFECT = 2
    AFFECT_SLOTS = 3
    ROUTES = 4  # its first member's place in ROUTE_STARTS, or -1 if nothing follows it
    IN_LOG = 5  # its first member's number in the log, or -1


class Dispatch:
    """Defines `events`, which fires the arrivals that are due, and then each event whose condition holds.

    The code of `prepare` comes before it. That makes the assignments of the independent events, for many
    members at once, and stores a bit mask of those that fired, so that `events` has only to log them and pass
    them on.
    """

    def __init__(self, module: Module, layout: WorkspaceLayout, program: Program) -> None:
        self._module, self._layout, self._program = module, layout, program
        events = program.events
        self.freeze = CompiledBlock(module, layout, events.freeze)
        self._mask_slots = {
            n: layout.reserve(_chunks(events.firings[n])) for n in independent_events(events.firings)
        }
        logged, starts, adding = program.logged_events(), first_starts(events), additive_events(program)
        self._has_routes = any(firing.followers for firing in events.firings)
        self._logged_or_followed = logged | {
            number for number, firing in enumerate(events.firings) if firing.followers
        }
        rows: list[int] = []
        for number, firing in enumerate(events.firings):
            if firing.condition and firing.size == 1:
                rows += Template(module, layout).test(firing.condition)
            else:
                rows += (0, 0)
            is_assigned_elsewhere = number in self._mask_slots or number in adding
            rows += Template(module, layout).assign({} if is_assigned_elsewhere else firing.affect)
            rows += [
                starts[number] if firing.followers else -1,
                events.firsts[number] if number in logged else -1,
            ]
        self._rows = layout.add_list(rows)
        queue.define_release(module)
        self._define_fire()
        self._define_events()

    def _row(self, frame: Frame, event: Value) -> Memory:
        return frame.table().at(event * len(_Field) + self._rows)

    def _define_fire(self) -> None:
        """Define `fire(event, member, mask)`, which assigns, logs, and sends the event along its routes."""
        frame = Frame(self._module, integers=3)
        (event, member, mask), ports, workspace = frame.integers, frame.ports, frame.workspace
        row, moment = self._row(frame, event), self._layout[self._program.events.moment]
        workspace[moment] = workspace[self._layout[self._program.lowering.clock.time]]
        call_template(frame, row.at(_Field.AFFECT), mask, member)
        log, length, logged = ports.at(Port.LOG), 2 + self._module.width, ports[Port.LOGGED]
        with frame.when(row[_Field.IN_LOG] > -1), queue.new_row(frame, log, length, logged) as entry:
            entry[0], entry[1] = (row[_Field.IN_LOG] + member).cast("sitofp", REAL), mask.cast("sitofp", REAL)
            entry[2] = workspace[moment]
            with frame.when(logged > _LOG_ROWS - 2):
                ports[Port.PAUSE] = 1
        if self._has_routes:
            with frame.when(row[_Field.ROUTES] > -1):
                starts = ports.array_at(Port.ROUTE_STARTS, INDEX).at(row[_Field.ROUTES] + member)
                with frame.between(starts[0], starts[1]) as route:
                    _take_route(frame, route, mask)
        frame.export("fire")

    def prepare(self, tasks: TaskSharing) -> None:
        """Emit the freezing of what events read, and the tests and assignments of the independent events."""
        self.freeze.emit(tasks)
        frame = tasks.frame
        for number in self._mask_slots:
            firing = self._program.events.firings[number]
            roots = [*filter(None, [firing.condition]), *firing.affect, *firing.affect.values()]
            nodes, width = operations(roots), members_at_once(firing.size)
            read = [*roots, *(arg for node in nodes for arg in node.args)]
            gathers = [node for node in nodes if node.op == "gather"]
            with (
                tasks.members(firing.size, read, firing.affect, gathers) as members,
                frame.between(*members, width) as first,
            ):
                lanes = Lanes(frame, self._layout, first, width)
                lanes.evaluator.compute(operations(roots[:1]))
                holds, value = lanes.evaluator.flag(roots[0]), lanes.evaluator.number
                with frame.when(holds.any()):
                    lanes.evaluator.compute(operations(firing.affect.values()))
                    assigned = {x: holds.choose(value(new), value(x)) for x, new in firing.affect.items()}
                    for state, new in assigned.items():
                        lanes.memory[self._layout[state]] = new
                    if number in self._logged_or_followed:
                        self._fired_masks(frame, number)[first / width] = holds.mask()

    def _fired_masks(self, frame: Frame, number: int) -> Memory:
        return Memory(frame.workspace.at(self._mask_slots[number]).address, INDEX)

    def _pass_on(self, frame: Frame, number: int) -> None:
        """Emit a call of `fire` for each member of an independent event whose bit `prepare` has set."""
        firing, masks = self._program.events.firings[number], self._fired_masks(frame, number)
        with frame.each(_chunks(firing)) as chunk:
            start = frame.loop_start()
            with frame.when((fired := masks[chunk]) > 0, then_go_to=start, rarely=True):
                masks[chunk] = fired & (fired - 1)  # clears the lowest bit
                self._fire_member(frame, number, chunk * members_at_once(firing.size) + _lowest_bit(fired))

    def _fire_member(self, frame: Frame, number: int, member: Value) -> None:
        with frame.when(member < self._program.events.firings[number].size):
            frame.invoke("fire", frame.index(number), member, frame.index(1))

    def _define_events(self) -> None:
        frame, firings = Frame(self._module), self._program.events.firings
        if self._has_routes:
            with frame.when(frame.ports[Port.PROBING] < 1), queue.arrivals(frame) as arrival:
                _arrive(frame, *arrival)
        conditional = [
            (number, firing.condition) for number, firing in enumerate(firings) if firing.condition
        ]
        for is_single, group in groupby(conditional, lambda item: firings[item[0]].size == 1):
            if is_single:
                self._test_each(frame, [number for number, _ in group])
            else:
                for number, condition in group:
                    if number not in self._mask_slots:
                        self._test_members(frame, number, condition)
                    elif number in self._logged_or_followed:
                        self._pass_on(frame, number)
        frame.export("events")

    def _test_each(self, frame: Frame, numbers: list[int]) -> None:
        with frame.each(len(numbers)) as place:
            event = frame.table()[place + self._layout.add_list(numbers)]
            mask = call_template(frame, self._row(frame, event).at(_Field.TEST))
            with frame.when(mask > 0):
                frame.invoke("fire", event, frame.index(0), mask)

    def _test_members(self, frame: Frame, number: int, condition: Node) -> None:
        """Emit a test of many members at once, repeated after each firing, which may change the next."""
        size = self._program.events.firings[number].size
        width = members_at_once(size)
        with frame.between(0, size, width) as first:
            untested = frame.local(frame.index(-1))
            start = frame.loop_start()
            evaluator = Lanes(frame, self._layout, first, width).evaluator
            evaluator.compute(operations([condition]))
            holding = evaluator.flag(condition).mask() & untested[0]
            with frame.when(holding > 0, then_go_to=start):
                lane = _lowest_bit(holding)
                untested[0] = frame.index(-2).binary("shl", lane)
                self._fire_member(frame, number, first + lane)


def _chunks(firing: Firing) -> int:
    return -(-firing.size // members_at_once(firing.size))


def _lowest_bit(mask: Value) -> Value:
    function = mask.function
    function.module.add("declare i64 @llvm.cttz.i64(i64, i1)")
    return function.call(INDEX, "@llvm.cttz.i64", mask, function.constant("i1", 1))


def _take_route(frame: Frame, route: Value, fired: Value) -> None:
    ports = frame.ports
    event, member = (
        ports.array_at(port, "i32")[route].cast("zext", INDEX)
        for port in (Port.ROUTE_EVENTS, Port.ROUTE_MEMBERS)
    )
    delay, payload = (
        ports.array_at(Port.ROUTE_DELAYS, REAL)[route],
        ports.array_at(Port.ROUTE_PAYLOADS, INDEX)[route],
    )
    payload = event.compare("==", ADDITION).choose(payload, payload & fired)
    with frame.when(payload.compare("!=", 0)):
        with frame.when(delay > 0):
            queue.send(frame, delay, event, member, payload)
        with frame.when(~(delay > 0)):
            _arrive(frame, event, member, payload)


def _arrive(frame: Frame, event: Value, member: Value, payload: Value) -> None:
    with frame.when(event.compare("==", ADDITION)):
        frame.workspace[member] = frame.workspace[member] + payload.cast("bitcast", REAL).broadcast()
    with frame.when(event.compare("!=", ADDITION)):
        frame.invoke("fire", event, member, payload)
