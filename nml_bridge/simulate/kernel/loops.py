"""The driver of code generation, and the functions that Python calls.

Every kernel has `begin`, which takes the first sample. With a fixed step, `advance` is the time loop. The
other methods have `all_events`, `try_events`, `scan` and `observe`; `adaptive` also has an `advance` of its
own (see `adaptive_loop`), and `lsoda` has `rates` and `probe`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from nml_bridge.memory import collector_paused
from nml_bridge.simulate.kernel.adaptive_loop import AdaptiveLoop, Effect
from nml_bridge.simulate.kernel.bdf import define_bdf
from nml_bridge.simulate.kernel.blocks import CompiledBlock
from nml_bridge.simulate.kernel.dispatch import Dispatch
from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import FLAG, INDEX, REAL, Memory, Module, Value
from nml_bridge.simulate.kernel.jit import compile_kernel
from nml_bridge.simulate.kernel.layout import PADDING, WorkspaceLayout, padded_size
from nml_bridge.simulate.kernel.markov import define_schemes, scratch_slots
from nml_bridge.simulate.kernel.matrix import Matrix
from nml_bridge.simulate.kernel.solver import define_solver
from nml_bridge.simulate.kernel.templates import list_templates
from nml_bridge.simulate.kernel.threads import FEWEST_SHARED, TaskSharing, define_assistance
from nml_bridge.simulate.lowering.actions import Action, CoupledStates, Solve
from nml_bridge.simulate.lowering.expressions import Clock
from nml_bridge.simulate.lowering.graph import Block, Node, operations
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.lowering.stepping import Restart, Stepping

# Where there are sets, looking for a blow-up at every step would be one more pass over all their memory.
_STEPS_BETWEEN_CHECKS = 128


class Kernel:
    """A program as machine code for `width` runs at a time. With sets that is 1, and members share the lanes.

    It holds no run's state, so any number of `Machine`s may use it at once.
    """

    @collector_paused()
    def __init__(self, program: Program, width: int) -> None:
        self.program, self.width = program, width
        corrector = program.corrector
        spans = [list(corrector.known), list(corrector.known.values())] if corrector else []
        self.layout = layout = WorkspaceLayout(program.graph, spans)
        self._module = Module(width)
        self._lowering = lowering = program.lowering
        self.moving_slots = layout.members(lowering.moving.values())
        self.held_slots = layout.members(lowering.held.values())
        self.column_slots = np.array([layout[node] + member for node, member in program.columns], np.int64)
        is_large = any(variable.size >= FEWEST_SHARED for variable in program.graph.variables)
        self.takes_threads = is_large and program.stepping is not None
        self._dispatch = Dispatch(self._module, layout, program) if program.events.firings else None
        self._define_sample()
        self._define_begin()
        if program.stepping:
            self.scratch_slots = scratch_slots(program.stepping.schemes)
            self._define_step(program.stepping)
            self._define_advance()
        else:
            self.scratch_slots = layout.variable_slots
            self._define_all_events()
            self._define_try_events()
            self._define_scan()
            self._define_observe()
            if corrector:
                self._define_step(corrector.iteration)
                define_bdf(self._module, layout, corrector, lowering.clock.time)
                AdaptiveLoop(self._module, layout, program, corrector)
            else:
                self._define_rates()
                self._define_probe()
        list_templates(self._module, layout)
        self.code = compile_kernel(self._module.text())
        self.table = layout.table()

        # What the workspace holds at first: values for all runs, and arrays that have an axis for the runs.
        self.shared_start = np.zeros(layout.size + PADDING)
        self.varied_start: list[tuple[slice, Any]] = []
        self.load_constants(program.graph.nodes)

    def load_constants(self, nodes: Iterable[Node]) -> None:
        """Put the present values of the constants among some nodes where each run starts from."""
        layout, constants = self.layout, {node for node in nodes if not node.varies}
        starts = [(node, node) for node in constants if node in layout.slots]
        starts += [(state, start) for state, start in self._lowering.initial.items() if start in constants]
        for node, start in starts:
            first, value = layout[node], start.data
            slots = slice(first, first + padded_size(node.size))
            if start.size > 1:
                value = value[np.minimum(np.arange(padded_size(node.size)), node.size - 1)]
            if isinstance(value, np.ndarray) and value.shape[-1] > 1:
                self.varied_start.append((slots, value))
            else:
                self.shared_start[slots] = value.ravel() if isinstance(value, np.ndarray) else value

    def _block(self, block: Block) -> CompiledBlock:
        return CompiledBlock(self._module, self.layout, block)

    def _set_clock(self, frame: Frame, clock: Clock, *values: Value) -> None:
        for variable, value in zip(clock, values, strict=False):
            if variable in self.layout.read or (variable is self._lowering.clock.time and self._dispatch):
                frame.workspace[self.layout[variable]] = value.broadcast()

    def _define_sample(self) -> None:
        frame = Frame(self._module)
        ports, scalars = frame.ports, Memory(frame.workspace.address, REAL)
        self._block(self.program.observe).emit(TaskSharing(frame))
        self.layout.read.update(node for node, _ in self.program.columns)
        sample, samples, columns = ports[Port.SAMPLE], ports[Port.SAMPLE_COUNT], ports[Port.COLUMN_COUNT]
        output, slots = ports.array_at(Port.OUTPUT, REAL), ports.array_at(Port.COLUMN_SLOTS, INDEX)
        with frame.each(ports[Port.LANES_USED]) as lane, frame.each(columns) as column:
            output[(lane * columns + column) * samples + sample] = scalars[slots[column] * self.width + lane]
        ports[Port.SAMPLE] = sample + 1
        frame.export("sample")

    def _define_begin(self) -> None:
        frame = Frame(self._module)
        stepping = self.program.corrector.iteration if self.program.corrector else self.program.stepping
        if stepping and stepping.system:
            frame.invoke("assemble")
        if self._dispatch:
            self._dispatch.freeze.emit(TaskSharing(frame))
        frame.invoke("sample")
        frame.export("begin")

    def _define_step(self, stepping: Stepping) -> None:
        """Define `step`, which is all that threads can share: the actions, and the independent events."""
        module, system = self._module, stepping.system
        frame, code = Frame(module), {id(block): self._block(block) for block in stepping.blocks}
        tasks = TaskSharing(frame, self.takes_threads)
        if stepping.schemes:
            define_schemes(module, self.layout, stepping.schemes)
        if system:
            define_solver(module, Matrix(self.layout, system, with_chains=self.width == 1))
        _emit_actions(tasks, stepping.actions, code, system)
        if self._dispatch and self.program.stepping:
            self._dispatch.prepare(tasks)
        tasks.finish()
        frame.export("step")
        if self.takes_threads:
            define_assistance(module)
        if stepping.restart:
            self._define_restart(stepping.restart, code, system)

    def _define_restart(
        self, restart: Restart, code: Mapping[int, CompiledBlock], system: CoupledStates | None
    ) -> None:
        """Define `restart`, which the first thread calls before each step, while any others wait."""
        frame = Frame(self._module)
        ports, workspace, tasks = frame.ports, frame.workspace, TaskSharing(frame)
        code[id(restart.watch)].emit(tasks)
        at_edge = frame.local((ports[Port.STEP] < 1).broadcast())
        with self._each_slot(frame, restart.changes) as (_, slot):
            at_edge[0] = at_edge[0] | (workspace[slot] > 0)
        with frame.when(at_edge[0].any(), rarely=True):
            workspace[self.layout[restart.at_edge]] = at_edge[0].cast("uitofp", self._module.lanes)
            threads, ports[Port.THREADS] = ports[Port.THREADS], 1
            _emit_actions(tasks, restart.actions, code, system)
            ports[Port.THREADS] = threads
        frame.export("restart")

    def _define_advance(self) -> None:
        """Define `advance`, which steps from STEP to STOP, or until the log needs attention.

        It returns 1 if a state blew up.
        """
        frame = Frame(self._module)
        ports = frame.ports
        ratio, stride = ports.array_at(Port.STEP_RATIO, REAL), ports[Port.STRIDE]
        top, bottom = ratio[0], ratio[1]

        start = frame.loop_start()
        with frame.when((ports[Port.STEP] < ports[Port.STOP]) & (ports[Port.PAUSE] < 1), then_go_to=start):
            done = ports[Port.STEP].cast("sitofp", REAL)
            before, middle, now = ((done + share) * top / bottom for share in (0, 0.5, 1))
            self._set_clock(frame, self.program.step_clock, before, middle, done)
            self._set_clock(frame, self._lowering.clock, now, now, done + 1)
            if self.program.stepping and self.program.stepping.restart:
                frame.invoke("restart")
            frame.invoke("step")
            ports[Port.STEP] = step = ports[Port.STEP] + 1
            if self._dispatch:
                frame.real_ports()[Port.NOW] = done + 1
                frame.invoke("events")
            is_due = (step & (_STEPS_BETWEEN_CHECKS - 1 if self.program.model.sets else 0)) < 1
            with (
                frame.when(is_due | step.compare("==", ports[Port.STOP])),
                frame.when(self._has_blown_up(frame)),
            ):
                frame.leave(frame.index(1))
            with frame.when(step.compare("==", ports[Port.SAMPLE] * stride)):
                frame.invoke("sample")
        frame.export("advance")

    @contextmanager
    def _each_slot(self, frame: Frame, nodes: Iterable[Node]) -> Iterator[tuple[Value, Value]]:
        """Emit a loop over the members of some nodes, which gives each one's index and slot."""
        slots = self.layout.members(nodes)
        with frame.each(len(slots)) as place:
            if len(slots) and (np.diff(slots) == 1).all():
                yield place, place + int(slots[0])
            else:
                yield place, frame.table()[place + self.layout.add_list(slots)]

    def _has_blown_up(self, frame: Frame) -> Value:
        """Emit the test for a state that is NaN, or that has a derivative and is infinite.

        A state that only events change may be infinite, like the next spike of a silent source.
        """
        total = frame.local(frame.constant(self._module.lanes, 0))
        # Zero times a value is NaN unless the value is finite.
        with self._each_slot(frame, self._lowering.moving.values()) as (_, slot):
            total[0] = frame.workspace[slot].intrinsic("fmuladd", 0, total[0])
        with self._each_slot(frame, self._lowering.held.values()) as (_, slot):
            value = frame.workspace[slot]
            total[0] = value.compare("!=", value).choose(value, total[0])
        return total[0].total().compare("!=", 0)

    def _load_row(self, frame: Frame, number: Value) -> None:
        row = frame.ports.array_at(Port.ROWS, REAL).at(number * (1 + len(self.moving_slots)))
        self._set_clock(frame, self._lowering.clock, row[0], row[0])
        with self._each_slot(frame, self._lowering.moving.values()) as (place, slot):
            frame.workspace[slot] = row[place + 1]

    def _differ(self, frame: Frame, saved: Memory, nodes: Iterable[Node]) -> Value:
        """Emit the test of whether any of some variables differs from its saved value, bit for bit."""
        different = frame.local(frame.constant(FLAG, 0))
        with self._each_slot(frame, nodes) as (_, slot):
            old, new = (Memory(memory.address, INDEX)[slot] for memory in (saved, frame.workspace))
            different[0] = different[0] | old.compare("!=", new)
        return different[0]

    def _define_rates(self) -> None:
        frame = Frame(self._module)
        self._block(self.program.rates).emit(TaskSharing(frame))
        frame.export("rates")

    def _define_all_events(self) -> None:
        frame = Frame(self._module)
        if self._dispatch:
            self._dispatch.prepare(TaskSharing(frame))
            frame.invoke("events")
        frame.export("all_events")

    def _define_scan(self) -> None:
        """Define `scan`, which returns the first of ROWS at which a switch differs from its value at row 0.

        Here ROWS holds only times.
        """
        frame = Frame(self._module)
        switches, count = self.program.switches, frame.ports[Port.ROW_COUNT]
        block, saved = self._block(switches), frame.ports.array_at(Port.SCRATCH, REAL)
        with frame.each(count) as number:
            time = frame.ports.array_at(Port.ROWS, REAL)[number]
            self._set_clock(frame, self._lowering.clock, time, time)
            block.emit(TaskSharing(frame))
            with frame.when(number < 1), self._each_slot(frame, switches) as (_, slot):
                saved[slot] = frame.workspace[slot]
            with frame.when(self._differ(frame, saved, switches)):
                frame.leave(number)
        frame.export("scan", count)

    def _define_try_events(self) -> None:
        """Define `try_events`, which returns the `Effect` that events would have now, and undoes any.

        They have an effect if they change a state, are logged or are sent.
        """
        frame, program = Frame(self._module), self.program
        ports, saved, events = frame.ports, frame.ports.array_at(Port.SCRATCH, REAL), program.events
        targets = (x.args[0] if x.op == "gather" else x for firing in events.firings for x in firing.affect)
        written = dict.fromkeys([*events.freeze, *targets])
        states = {*self._lowering.moving.values(), *self._lowering.held.values()}
        rates = program.corrector.rates if program.corrector else program.rates.values()
        followed = [*self._lowering.moving.values(), *rates, *program.switches.values()]
        disturbing = {*followed, *(arg for node in operations(followed) for arg in node.args)}

        with self._each_slot(frame, written) as (_, slot):
            saved[slot] = frame.workspace[slot]
        logged, queued = ports[Port.LOGGED], ports[Port.QUEUED]
        ports[Port.PROBING] = 1
        frame.invoke("all_events")
        ports[Port.PROBING] = 0
        disturbs = self._differ(frame, saved, filter(disturbing.__contains__, written))
        disturbs |= ports[Port.QUEUED] > queued
        changed = self._differ(frame, saved, filter(states.__contains__, written))
        with frame.when(disturbs | changed | (ports[Port.LOGGED] > logged)):
            with self._each_slot(frame, written) as (_, slot):
                frame.workspace[slot] = saved[slot]
            ports[Port.LOGGED], ports[Port.QUEUED] = logged, queued
            frame.leave(disturbs.choose(frame.index(Effect.DISTURBING), Effect.PASSING))
        frame.export("try_events")

    def _define_probe(self) -> None:
        """Define `probe`, which returns the first of ROWS at which events would have an effect."""
        frame = Frame(self._module)
        count = frame.ports[Port.ROW_COUNT]
        with frame.each(count) as number:
            self._load_row(frame, number)
            with frame.when(frame.invoke("try_events") > Effect.NONE):
                frame.leave(number)
        frame.export("probe", count)

    def _define_observe(self) -> None:
        """Define `observe`, which takes a sample at each of ROWS."""
        frame = Frame(self._module)
        with frame.each(frame.ports[Port.ROW_COUNT]) as number:
            self._load_row(frame, number)
            frame.invoke("sample")
        frame.export("observe")


def _emit_actions(
    tasks: TaskSharing, actions: list[Action], code: Mapping[int, CompiledBlock], system: CoupledStates | None
) -> None:
    """Emit some actions in order. `code` has each block among them, by its id."""
    frame = tasks.frame
    for action in actions:
        if isinstance(action, dict):
            code[id(action)].emit(tasks)
        elif isinstance(action, Solve):
            if system and not system.is_constant:
                with tasks.alone():
                    frame.invoke("assemble")
            tasks.together()
            frame.invoke("solve", frame.index(action.whole_step))
        else:
            tasks.together()
            frame.invoke("schemes", frame.index(action.second_half))
