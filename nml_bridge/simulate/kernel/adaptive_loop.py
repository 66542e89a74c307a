"""The time loop of the adaptive method, in IR: it takes steps, and finds the events and samples within each.

Events are looked for at the end of each step and at each multiple of the model's step, and then located by
bisection. One that only flags or logs something is fired in passing. One that changes the equations ends the
loop, since the method's history then no longer holds.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import IntEnum

from nml_bridge.simulate.kernel.bdf import Control, History
from nml_bridge.simulate.kernel.frame import Frame, Port
from nml_bridge.simulate.kernel.ir import INDEX, REAL, Module, Value
from nml_bridge.simulate.kernel.layout import WorkspaceLayout
from nml_bridge.simulate.lowering.corrector import Corrector
from nml_bridge.simulate.lowering.graph import Node, operations
from nml_bridge.simulate.lowering.program import Program


class Effect(IntEnum):
    """What `try_events` returns."""

    NONE = 0
    PASSING = 1
    DISTURBING = 2  # a moving state or something that the rates read is changed, or an event is sent


class Outcome(IntEnum):
    """What `advance` returns."""

    PAUSED = 0
    ARRIVED = 1  # the workspace has the states at the time SEEN, which is the stop or a disturbing event
    STALLED = 2


class AdaptiveLoop:
    """Defines `advance`, which takes steps until the count STEP reaches STOP, or the log needs attention."""

    def __init__(
        self, module: Module, layout: WorkspaceLayout, program: Program, corrector: Corrector
    ) -> None:
        self._module, self._layout, self._program, self._corrector = module, layout, program, corrector
        events = program.events
        in_events = [*events.freeze.values()]
        for firing in events.firings:
            in_events += [*filter(None, [firing.condition]), *firing.affect, *firing.affect.values()]
        self._define_go_to("go_for_events", self._slots_read(in_events))
        columns = [layout[node] + member for node, member in program.columns if node in corrector.known]
        self._define_go_to("go_for_sample", sorted({*columns, *self._slots_read(program.observe.values())}))
        self._define_go_to("go", None)
        self._define_take_samples()
        self._define_advance()

    def _history(self, integers: int = 0) -> History:
        return History(Frame(self._module, integers), self._layout, self._corrector)

    def _slots_read(self, roots: Iterable[Node]) -> list[int]:
        """List the slots of the moving states' members that some nodes read."""
        layout, states, roots = self._layout, self._corrector.known, list(roots)
        slots, whole = set[int](), set(roots)
        for node in operations(roots):
            if node.op == "gather" and node.args[0] in states:
                slots.update((layout[node.args[0]] + node.link.reached).tolist())
            else:
                whole.update(node.args)
        return sorted({*slots, *layout.members(whole & states.keys()).tolist()})

    def _define_go_to(self, name: str, slots: list[int] | None) -> None:
        """Define a function that sets the clock, and the states at some slots or at all, to a time."""
        history = self._history(integers=1)
        frame, clock = history.frame, self._program.lowering.clock
        time = frame.integers[0].cast("bitcast", REAL)
        frame.workspace[self._layout[clock.time]] = frame.workspace[self._layout[clock.switch_time]] = time
        history.interpolate(time, slots)
        frame.export(name)

    def _define_take_samples(self) -> None:
        """Define `take_samples`, which takes those that are due before a time."""
        frame = Frame(self._module, integers=1)
        ports, end = frame.ports, frame.integers[0].cast("bitcast", REAL)
        again = frame.loop_start()
        time = _time_after(frame, (ports[Port.SAMPLE] * ports[Port.STRIDE]).cast("sitofp", REAL))
        with frame.when((time < end) & (ports[Port.SAMPLE] < ports[Port.SAMPLE_COUNT]), then_go_to=again):
            _at(frame, "go_for_sample", time)
            frame.invoke("sample")
        frame.export("take_samples")

    def _define_advance(self) -> None:
        history = self._history()
        frame, control, ports = history.frame, history.control, history.frame.ports
        origin, stop = control[Control.ORIGIN], control[Control.STOP]

        def last_reached() -> Value:
            time = origin + control[Control.ELAPSED]
            return ((control[Control.ELAPSED] < stop - origin) & (time < stop)).choose(time, stop)

        again = frame.loop_start()
        with frame.when((ports[Port.STEP] < ports[Port.STOP]) & (ports[Port.PAUSE] < 1), then_go_to=again):
            ports[Port.STEP] = ports[Port.STEP] + 1
            with frame.when(~(control[Control.SEEN] < last_reached())):
                frame.workspace[self._layout[self._program.lowering.clock.switch_time]] = origin
                with frame.when(frame.invoke("take_step") > 0):
                    frame.leave(frame.index(Outcome.STALLED))
            time, effect = last_reached(), frame.index(Effect.NONE)
            if self._program.events.firings:
                time, effect = _find_event(frame, control[Control.SEEN], time)
            _at(frame, "take_samples", time)
            control[Control.SEEN] = time
            with frame.when((effect > Effect.PASSING) | ~(time < stop)):
                _at(frame, "go", time)
                frame.leave(frame.index(Outcome.ARRIVED))
            with frame.when(effect > Effect.NONE):
                _at(frame, "go_for_events", time)
                frame.real_ports()[Port.NOW] = time
                frame.invoke("all_events")
        frame.export("advance")


def _at(frame: Frame, function: str, time: Value) -> None:
    frame.invoke(function, time.cast("bitcast", INDEX))


def _time_after(frame: Frame, steps: Value) -> Value:
    ratio = frame.ports.array_at(Port.STEP_RATIO, REAL)
    return steps * ratio[0] / ratio[1]


def _find_event(frame: Frame, start: Value, end: Value) -> tuple[Value, Value]:
    """Emit the search for the first time in (start, end] at which events have an effect.

    Return that time, or else `end`, and the effect.
    """
    low, high, effect = frame.local(start), frame.local(end), frame.local(frame.index(Effect.NONE))

    def narrow(time: Value) -> None:
        _at(frame, "go_for_events", time)
        found = frame.invoke("try_events")
        has_effect = found > Effect.NONE
        low[0], high[0] = has_effect.choose(low[0], time), has_effect.choose(time, high[0])
        effect[0] = has_effect.choose(found, effect[0])

    steps = frame.local((start / _time_after(frame, start.coerce(1))).intrinsic("floor"))
    again = frame.loop_start()
    with frame.when((effect[0] < Effect.PASSING) & (low[0] < end), then_go_to=again):
        steps[0] = steps[0] + 1
        time = _time_after(frame, steps[0])
        with frame.when(time > low[0]):
            narrow((time < end).choose(time, end))
    again = frame.loop_start()
    middle = (low[0] + high[0]) * 0.5
    with frame.when((middle > low[0]) & (middle < high[0]), then_go_to=again):
        narrow(middle)
    return high[0], effect[0]
