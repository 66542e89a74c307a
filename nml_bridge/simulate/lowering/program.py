"""The driver of lowering: everything that a kernel computes for one model, method and recording."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nml_bridge.memory import collector_paused
from nml_bridge.model.driven import Driven
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.lowering.corrector import Corrector, lower_corrector
from nml_bridge.simulate.lowering.events import LoweredEvents
from nml_bridge.simulate.lowering.exponential import ExponentialStep, lower_schemes
from nml_bridge.simulate.lowering.expressions import Clock, Lowering
from nml_bridge.simulate.lowering.graph import Block, Node, Substitution
from nml_bridge.simulate.lowering.junctions import settle_junctions
from nml_bridge.simulate.lowering.lumping import lump
from nml_bridge.simulate.lowering.optimise import optimise
from nml_bridge.simulate.lowering.stepping import Stepping, Thresholds, explicit_step
from nml_bridge.simulate.lowering.variation import expand_to_members
from nml_bridge.simulate.methods import CHOOSING_THEIR_STEPS, method_named
from nml_bridge.simulate.recording import Recording, is_variable


class Program:
    """A lowered model, ready for `kernel.loops.Kernel`.

    `varied` gives arrays of values, with one for each run of a sweep. `spikes` asks for spike times: it is an
    event or a variable, and a threshold.

    - A fixed-step method has `stepping`. The others have the block `switches`, and `adaptive` a
      `corrector`, but `lsoda` the block `rates`.
    - A step reads `step_clock`, so that the model's own clock can already show the step's end.
    - The block `observe` computes the recorded values that are not stored anyway. Each of `columns` is a node
      and one of its members.
    - `logged` gives the log's number for each recorded event, and the attribute `spikes` that for the spikes.
    """

    @collector_paused()
    @np.errstate(all="ignore")
    def __init__(
        self,
        model: FlatModel,
        recording: Recording,
        varied: Mapping[str, Any] | None = None,
        spikes: tuple[str, float] | None = None,
    ) -> None:
        self.model, self.recording, self.varied = model, recording, varied or {}
        self._outline = _outline(model, recording)
        self.method = method = method_named(model.settings.method, model.settings.where)
        is_fixed, is_implicit = method not in CHOOSING_THEIR_STEPS, method in ("exponential", "adaptive")
        spacing = recording.step if is_fixed else 0.0  # the other methods locate the crossing themselves
        watched = (*spikes, spacing) if spikes and is_variable(model, spikes[0]) else None
        observed = [*recording.variables, watched[0]] if watched else recording.variables
        self.lowering = lowering = Lowering(*expand_to_members(model, self.varied), observed)
        self.graph = graph = lowering.graph
        states = lowering.model.states
        rates = {
            x: lowering.lower_now(states[name].derivative, states[name].over)
            for name, x in lowering.moving.items()
        }

        self.events = events = LoweredEvents(lowering, watched)
        self.logged = {name: events.in_log(name) for name in recording.events}
        self.spikes = events.in_log(spikes[0]) if spikes and not watched else 0
        self.wanted_in_log = sorted({*self.logged.values(), *([self.spikes] if spikes else [])})
        self.observe: Block = {}
        self.columns = self._columns()
        flows: Block = {}
        schemes = lower_schemes(lowering, flows) if method == "exponential" else []
        read = [*(node for node, _ in self.columns), *(x for scheme in schemes for x in scheme.states)]
        lump(lowering, rates, [events.freeze, self.observe, lowering.balances, flows], events.firings, read)
        if lowering.balances:
            at_junctions = settle_junctions(lowering.balances, None if is_implicit else method)
            events.freeze, self.observe = map(at_junctions.of_values, (events.freeze, self.observe))
            rates = rates if is_implicit else at_junctions.of_values(rates)

        self.step_clock = clock = Clock.of(graph) if is_fixed else lowering.clock
        in_step = Substitution(dict(zip(lowering.clock, clock, strict=True))).of_values
        rates, flows, lowering.balances = in_step(rates), in_step(flows), in_step(lowering.balances)

        self.stepping: Stepping | None = None
        self.corrector: Corrector | None = None
        self.rates: Block = {}
        self.switches: Block = {}
        thresholds = Thresholds(lowering, [firing.condition for firing in events.firings if firing.condition])
        if not is_fixed:
            events.hold_off(recording.step)
            self.switches = {graph.variable(size=switch.size): switch for switch in lowering.switches}
        if method == "lsoda":
            self.rates = {graph.variable(size=state.size): rate for state, rate in rates.items()}
        elif method == "adaptive":
            self.corrector = lower_corrector(lowering, rates)
        elif method == "exponential":
            self.stepping = ExponentialStep(lowering, rates, thresholds, schemes, flows, clock).stepping()
        else:
            self.stepping = explicit_step(rates, thresholds, method, clock.time, recording.step)

        blocks = self.stepping.blocks if self.stepping else [self.rates, self.switches]
        blocks += self.corrector.iteration.blocks if self.corrector else []
        assigned = [value for firing in events.firings for value in firing.affect.values()]
        conditions = [firing.condition for firing in events.firings if firing.condition]
        optimise([*blocks, self.observe, events.freeze], conditions, assigned)

    @cached_property
    def operation_count(self) -> int:
        """A rough measure of the work in a step."""
        return sum(node.size for node in self.graph.nodes if node.varies) + 1

    @np.errstate(all="ignore")
    def update(self, model: FlatModel, recording: Recording) -> list[Node] | None:
        """Become the program of a model with other values, and return the constants that changed.

        If lowering that model would give another program, change nothing and return None.
        """
        if _outline(model, recording) != self._outline:
            return None
        changed = self.lowering.update(model)
        if changed is not None:
            self.model, self.recording = model, recording
        return changed

    def _columns(self) -> list[tuple[Node, int]]:
        lowering = self.lowering
        places = list(map(lowering.members.place, self.recording.variables))
        wanted: dict[str, list[int]] = defaultdict(list)
        for name, member in places:
            wanted[name].append(member)
        columns: dict[tuple[str, int], tuple[Node, int]] = {}
        for name, members in wanted.items():
            node, numbers = lowering.names[name], members
            if node.args or node in lowering.balances:
                node, numbers = self.graph.variable(size=len(members)), list(range(len(members)))
                self.observe[node] = lowering.names[name].at_members(members)
            for member, number in zip(members, numbers, strict=True):
                columns[name, member] = node, (number if node.size > 1 else 0)
        return [columns[place] for place in places]

    def logged_events(self) -> set[int]:
        """Return the numbers of the events of which some member is recorded."""
        return {bisect_right(self.events.firsts, number) - 1 for number in self.wanted_in_log}


def _outline(model: FlatModel, recording: Recording) -> tuple[object, ...]:
    """Return all that lowering reads, in its order, but for the values of parameters.

    A waveform's table is reached by its address, so it counts by its identity.
    """
    return (
        (recording.step, recording.variables, recording.events, model.settings.method, model.settings.seed),
        [(name, item.over, isinstance(item, Driven) and id(item)) for name, item in model.parameters.items()],
        *(
            list(part.items())
            for part in (model.states, model.derived, model.events, model.sets, model.morphologies)
        ),
    )
