"""The functions that Python calls: the time loop, and what the adaptive solver needs in its place."""

from __future__ import annotations

import numpy as np

from nml_bridge.memory import collector_paused
from nml_bridge.simulate.kernel.blocks import CompiledBlock
from nml_bridge.simulate.kernel.dispatch import Dispatch
from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import FLAG, INDEX, REAL, Memory, Module, Value
from nml_bridge.simulate.kernel.jit import compiled
from nml_bridge.simulate.kernel.layout import Layout
from nml_bridge.simulate.kernel.markov import define_schemes, scratch_slots
from nml_bridge.simulate.kernel.templates import list_templates
from nml_bridge.simulate.lowering.graph import Block, Node
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.lowering.stepping import Stepping
from nml_bridge.simulate.methods import STAGES


class Kernel:
    """A program as machine code for `width` runs at a time. The states lie in consecutive slots."""

    @collector_paused()
    def __init__(self, program: Program, width: int) -> None:
        self.program, self.width = program, width
        self.layout = Layout(program.graph)
        self._module = Module(width)
        self._lowering = lowering = program.lowering
        self.first_state = self.layout[lowering.step_number] + 1
        self.column_slots = [self.layout[column] for column in program.columns]
        self._dispatch = program.events.firings and Dispatch(self._module, self.layout, program)
        self._define_sample()
        self._define_begin()
        if program.stepping:
            self.scratch_slots = scratch_slots(program.stepping.schemes)
            self._define_advance(program.stepping)
        else:
            self.scratch_slots = len(program.graph.variables)
            self._define_rates()
            self._define_scan()
            self._define_probe()
            self._define_observe()
        list_templates(self._module, self.layout)
        self.code = compiled(self._module.text())

        # What the workspace holds at first: one number for all runs, or an array with one for each.
        start = {slot: node.value for node, slot in self.layout.slots.items() if not node.kind}
        start |= {self.layout[state]: node.value for state, node in lowering.initial.items()}
        self.varied_start = {slot: value for slot, value in start.items() if isinstance(value, np.ndarray)}
        self.table = np.array(self.layout.table, dtype=np.int64)
        self.shared_start = np.zeros(len(self.layout.slots))
        for slot in start.keys() - self.varied_start.keys():
            self.shared_start[slot] = start[slot]

    def _block(self, block: Block) -> CompiledBlock:
        return CompiledBlock(self._module, self.layout, block)

    def _set(self, frame: Frame, variable: Node, scalar: Value) -> None:
        if variable in self.layout.read or variable is self._lowering.time and self._dispatch:
            frame.workspace[self.layout[variable]] = scalar.spread()

    def _set_time(self, frame: Frame, time: Value, switch_time: Value) -> None:
        self._set(frame, self._lowering.time, time)
        self._set(frame, self._lowering.switch_time, switch_time)

    def _define_sample(self) -> None:
        frame = Frame(self._module)
        ports, scalars = frame.ports, Memory(frame.workspace.address, REAL)
        self._block(self.program.observe).run(frame)
        self.layout.read.update(self.program.columns)
        sample, samples, columns = ports[Port.SAMPLE], ports[Port.SAMPLE_COUNT], ports[Port.COLUMN_COUNT]
        output, slots = ports.follow(Port.OUTPUT, REAL), ports.follow(Port.COLUMN_SLOTS, INDEX)
        with frame.each(ports[Port.LANES_USED]) as lane, frame.each(columns) as column:
            output[(lane * columns + column) * samples + sample] = scalars[slots[column] * self.width + lane]
        ports[Port.SAMPLE] = sample + 1
        frame.export("sample")

    def _define_begin(self) -> None:
        frame = Frame(self._module)
        if self._dispatch:
            self._dispatch.freeze.run(frame)
        frame.run("sample")
        frame.export("begin")

    def _define_advance(self, stepping: Stepping) -> None:
        """Steps from STEP to STOP, or until the log needs attention. Returns 1 if a state blew up."""
        frame = Frame(self._module)
        ports, stage = frame.ports, self._block(stepping.block)
        if stepping.schemes:
            define_schemes(self._module, self.layout, stepping.schemes)
        ratio, stride = ports.follow(Port.STEP_RATIO, REAL), ports[Port.STRIDE]
        top, bottom = ratio[0], ratio[1]
        length = top / bottom
        stages = STAGES[self.program.method]

        start = frame.loop_start()
        with frame.when((ports[Port.STEP] < ports[Port.STOP]) & (ports[Port.PAUSE] < 1), then_go_to=start):
            done = ports[Port.STEP].cast("sitofp", REAL)
            self._set(frame, self._lowering.switch_time, (done + 0.5) * top / bottom)
            for place, (time, reach, weight) in enumerate(stages):
                if time:  # at first, the clock stands where the last step left it
                    self._set(frame, self._lowering.time, (done + time) * top / bottom)
                self._set(frame, stepping.length, length * reach)
                self._set(frame, stepping.weight, length.alike(weight))
                self._set(frame, stepping.is_first, length.alike(place == 0))
                self._set(frame, stepping.is_last, length.alike(place == len(stages) - 1))
                stage.run(frame)
                if stepping.schemes:
                    frame.run("schemes")
            ports[Port.STEP] = step = ports[Port.STEP] + 1
            now = (done + 1) * top / bottom
            self._set_time(frame, now, now)
            self._set(frame, self._lowering.step_number, done + 1)
            if self._dispatch:
                frame.run("events")
            with frame.when(self._blown_up(frame)):
                frame.leave(frame.index(1))
            with frame.when(step.compare("==", ports[Port.SAMPLE] * stride)):
                frame.run("sample")
        frame.export("advance")

    def _blown_up(self, frame: Frame) -> Value:
        """A state that only events change may be infinite, like the next spike of a silent source."""
        moving, held = len(self._lowering.moving), len(self._lowering.held)
        states = frame.workspace.at(self.first_state)
        total = frame.cell(frame.constant(self._module.lanes, 0))
        with frame.each(moving) as place:
            total[0] = states[place].intrinsic("fmuladd", 0, total[0])
        with frame.each(held) as place:
            value = states[place + moving]
            total[0] = value.compare("!=", value).choose(value, total[0])
        return total[0].total().compare("!=", 0)

    def _load_row(self, frame: Frame, number: Value) -> None:
        moving = len(self._lowering.moving)
        row = frame.ports.follow(Port.ROWS, REAL).at(number * (1 + moving))
        self._set_time(frame, row[0], row[0])
        _copy(frame.workspace.at(self.first_state), row.at(1), moving)

    def _define_rates(self) -> None:
        frame = Frame(self._module)
        self._block(self.program.rates).run(frame)
        frame.export("rates")

    def _define_scan(self) -> None:
        """With only times in ROWS: the first at which a switch stands otherwise than at the first of all."""
        frame = Frame(self._module)
        switches, count = self.program.switches, frame.ports[Port.ROW_COUNT]
        block, saved = self._block(switches), frame.ports.follow(Port.SCRATCH, REAL)
        positions = frame.workspace.at(min((self.layout[switch] for switch in switches), default=0))
        with frame.each(count) as number:
            time = frame.ports.follow(Port.ROWS, REAL)[number]
            self._set_time(frame, time, time)
            block.run(frame)
            with frame.when(number < 1):
                _copy(saved, positions, len(switches))
            with frame.when(_differ(saved, positions, len(switches))):
                frame.leave(number)
        frame.export("scan", count)

    def _define_probe(self) -> None:
        """The first of ROWS at which events would change a state or reach the log. They are then undone."""
        frame = Frame(self._module)
        ports, count = frame.ports, frame.ports[Port.ROW_COUNT]
        saved, variables = ports.follow(Port.SCRATCH, REAL), len(self.program.graph.variables)
        if self._dispatch:
            with frame.each(count) as number:
                self._load_row(frame, number)
                _copy(saved, frame.workspace, variables)
                logged = ports[Port.LOGGED]
                frame.run("events")
                old, new = saved.at(self.first_state), frame.workspace.at(self.first_state)
                changed = _differ(old, new, len(self.program.model.states))
                with frame.when(changed | (ports[Port.LOGGED] > logged)):
                    _copy(frame.workspace, saved, variables)
                    ports[Port.LOGGED] = logged
                    frame.leave(number)
        frame.export("probe", count)

    def _define_observe(self) -> None:
        """Takes a sample at each of ROWS."""
        frame = Frame(self._module)
        with frame.each(frame.ports[Port.ROW_COUNT]) as number:
            self._load_row(frame, number)
            frame.run("sample")
        frame.export("observe")


def _copy(target: Memory, source: Memory, count: int) -> None:
    with target.function.each(count) as place:
        target[place] = source[place]


def _differ(first: Memory, second: Memory, count: int) -> Value:
    """Whether any of two runs of doubles differ, bit for bit."""
    function = first.function
    different = function.cell(function.constant(FLAG, 0))
    with function.each(count) as place:
        left, right = (Memory(memory.address, INDEX)[place] for memory in (first, second))
        different[0] = different[0] | left.compare("!=", right)
    return different[0]
