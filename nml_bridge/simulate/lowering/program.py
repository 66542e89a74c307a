"""Program: everything that a kernel computes for one model, method and choice of recorded variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nml_bridge.memory import collector_paused
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.lowering.events import Events
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import Block, Node
from nml_bridge.simulate.lowering.stepping import Stepping
from nml_bridge.simulate.lowering.tuning import tune
from nml_bridge.simulate.methods import STAGES, method_named
from nml_bridge.simulate.recording import Recording, is_variable


class Program:
    """`varied` gives arrays of values, one for each run. `spikes` is an event or a variable, and a threshold.

    A fixed-step method has `stepping`. The adaptive one has `rates` and `switches` as blocks instead.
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
        self.method = method_named(model.settings.method, model.settings.where)
        self.lowering = lowering = Lowering(model, self.varied)
        self.graph = graph = lowering.graph
        rates = {node: lowering.now(model.states[name].derivative) for name, node in lowering.moving.items()}
        spacing = recording.step if self.method in STAGES else 0.0  # LSODA locates the crossing itself
        watched = (*spikes, spacing) if spikes and is_variable(model, spikes[0]) else None
        self.events = Events(lowering, watched)
        firings = self.events.firings
        self.logged = {self.events.numbers[name] for name in recording.events}
        if spikes:
            self.spikes = 0 if watched else self.events.numbers[spikes[0]]
            self.logged.add(self.spikes)

        self.stepping: Stepping | None = None
        self.rates: Block = {}
        self.switches: Block = {}
        if self.method in STAGES:
            self.stepping = Stepping(
                lowering, rates, [f.condition for f in firings if f.condition], self.method
            )
        else:
            self.events.hold_off(recording.step)
            self.rates = {graph.variable(): rate for rate in rates.values()}
            self.switches = {graph.variable(): switch for switch in lowering.switches}

        self.observe: Block = {}
        self.columns = [self._column(lowering.names[name]) for name in recording.variables]
        tune(graph, [value for firing in firings for value in firing.affect.values()])

    def _column(self, node: Node) -> Node:
        if not node.args:
            return node
        column = self.graph.variable()
        self.observe[column] = node
        return column
