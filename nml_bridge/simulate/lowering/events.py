"""A model's events as numbered conditions and assignments, and the watch for threshold crossings."""

from __future__ import annotations

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import uses
from nml_bridge.model.variables import Event
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import CONTINUOUS, DISCRETE, Block, Node


@dataclass
class Firing:
    """An event. `followers` are numbers of events, and `burst` the most firings that one can set off."""

    name: str
    condition: Node | None
    affect: Block
    delay: Node
    followers: list[int] = field(default_factory=list)
    burst: int = 1


class Events:
    """`freeze` runs before a step's events. `moment` is the time that the log gives a firing."""

    def __init__(self, lowering: Lowering, watched: tuple[str, float, float] | None) -> None:
        self._lowering = lowering
        self._frozen: dict[str, Node] = {}
        self.freeze: Block = {}
        self.moment = lowering.graph.variable()
        self.firings = [self._crossing(*watched)] if watched else []
        self.numbers = {name: n for n, name in enumerate(lowering.model.events, len(self.firings))}
        self.firings += [self._firing(name, event) for name, event in lowering.model.events.items()]
        for name, event in lowering.model.events.items():
            for source in event.after:
                self.firings[self.numbers[source]].followers.append(self.numbers[name])
        self._count_bursts()

    def _crossing(self, name: str, level: float, spacing: float) -> Firing:
        """A rise through `level`, timed by linear interpolation between two tests `spacing` ms apart."""
        graph, now = self._lowering.graph, self._lowering.time
        before, after, threshold = graph.variable(), graph.variable(), graph.constant(level)
        self.freeze |= {before: after, after: self._lowering.names[name]}
        rose = graph.apply("<", before, threshold) & graph.apply(">=", after, threshold)
        share_before = (threshold - before) / (after - before)  # finite even if `after` is not
        return Firing(
            name, rose, {self.moment: now - graph.constant(spacing) * (graph.one - share_before)}, graph.zero
        )

    def _held(self, name: str) -> Node:
        """A name's value during a step's events. Only states change among them."""
        node = self._lowering.names[name]
        if name not in self._lowering.model.derived or not node.kind:
            return node
        if name not in self._frozen:
            self._frozen[name] = node.graph.variable(CONTINUOUS if node.kind & CONTINUOUS else DISCRETE)
            self.freeze[self._frozen[name]] = node
        return self._frozen[name]

    def _firing(self, name: str, event: Event) -> Firing:
        lowering, graph = self._lowering, self._lowering.graph
        affect: Block = {}
        count = None
        if any(uses(value, "random") for _, value in event.affect):
            # Counting firings rather than steps gives the same draws at any step and with any method.
            count = graph.variable(DISCRETE)
            affect[count] = count + graph.one

        def current(used: str) -> Node:
            node = self._held(used)
            return affect.get(node, node)

        for state, value in event.affect:
            affect[lowering.names[state]] = lowering.lower(value, current, count)
        condition = (
            lowering.lower(event.condition, self._held, lowering.step_number) if event.condition else None
        )
        delay = lowering.lower(event.delay, lowering.names.__getitem__) if event.delay else graph.zero
        if delay.kind:
            raise BridgeError(f"the delay of event '{name}' may use only parameters", event.where)
        if not np.all(delay.value >= 0):
            raise BridgeError(f"the delay of event '{name}' must be zero or more", event.where)
        return Firing(name, condition, affect, delay)

    def hold_off(self, step: float) -> None:
        """Where time is continuous, let a condition that goes on holding fire its event once in a step."""
        graph, now = self._lowering.graph, self._lowering.time
        slack, pause = graph.constant(1e-9 * step), graph.constant((1 - 2e-9) * step)
        for firing in (self.firings[number] for number in self.numbers.values()):
            if firing.condition:
                ready = graph.variable(DISCRETE)
                firing.condition &= graph.apply(">=", now, ready + slack)
                firing.affect[ready] = now + pause

    def _count_bursts(self) -> None:
        firings = self.firings
        instant = [bool(np.any(firing.delay.value == 0)) for firing in firings]
        at_once = {n: [f for f in firing.followers if instant[f]] for n, firing in enumerate(firings)}
        try:
            order = list(TopologicalSorter(at_once).static_order())
        except CycleError as error:
            loop = " -> ".join(firings[number].name for number in reversed(error.args[1]))
            raise BridgeError(
                f"events set each other off for ever: {loop}", hint="give one a delay"
            ) from None
        depths: dict[int, int] = {}
        for number in order:
            firings[number].burst += sum(firings[follower].burst for follower in at_once[number])
            depths[number] = 1 + max((depths[follower] for follower in at_once[number]), default=0)
            if firings[number].burst > limits.EVENTS_AT_ONCE or depths[number] > limits.EVENT_CHAIN:
                raise BridgeError(
                    f"event '{firings[number].name}' sets off too many others at once",
                    hint=f"at most {limits.EVENTS_AT_ONCE:,} in all, and {limits.EVENT_CHAIN:,} in a chain",
                )
