"""A model's events as numbered conditions and assignments, and the watch for a sweep's threshold crossings.

An event *follows* another, its *leader*, if the leader sets it off, as a spike does a synapse's response.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import accumulate

import numpy as np

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model.expr import Name, Op, uses
from nml_bridge.model.sets import operand
from nml_bridge.model.variables import Event
from nml_bridge.simulate.lowering.expressions import Lowering
from nml_bridge.simulate.lowering.graph import CONTINUOUS, DISCRETE, Block, Node


@dataclass
class Firing:
    """One lowered event, for each of `size` members: when it fires, what it assigns, and what follows it.

    Its nodes read only constants, variables, and gathers of variables. `followers` are numbers of events,
    each with whether it follows at its `pre` end.
    """

    name: str
    condition: Node | None
    affect: Block
    delay: Node
    over: str | None = None
    size: int = 1
    followers: list[tuple[int, bool]] = field(default_factory=list)


class LoweredEvents:
    """All of a model's events, as `firings`. That of a `watched` variable's threshold comes first.

    The block `freeze` runs before a step's events, and stores the derived values that they read. The variable
    `moment` is the time that the log gives a firing. The log numbers the members of all events in a row, and
    `firsts` says where each event's begin.
    """

    def __init__(self, lowering: Lowering, watched: tuple[str, float, float] | None) -> None:
        self._lowering = lowering
        self._frozen: dict[Node, Node] = {}
        self.freeze: Block = {}
        self.moment = lowering.graph.variable()
        self.firings = [self._watch_threshold(*watched)] if watched else []
        self.numbers = {name: n for n, name in enumerate(lowering.model.events, len(self.firings))}
        self.firings += [self._lower_event(name, event) for name, event in lowering.model.events.items()]
        self.firsts = [0, *accumulate(firing.size for firing in self.firings)]
        for name, event in lowering.model.events.items():
            for pre, leaders in ((False, event.after), (True, event.after_pre)):
                for leader in leaders:
                    self.firings[self.numbers[leader]].followers.append((self.numbers[name], pre))
        self._check_bursts()

    def in_log(self, name: str) -> int:
        """Return the number under which the log has an event such as `spike` or `spike@3`."""
        event, member = self._lowering.members.place(name)
        return self.firsts[self.numbers[event]] + member

    def _watch_threshold(self, name: str, level: float, spacing: float) -> Firing:
        """Make the event of a rise through `level`, timed by linear interpolation between two tests.

        The tests are `spacing` ms apart.
        """
        graph, now = self._lowering.graph, self._lowering.clock.time
        before, after, threshold = graph.variable(), graph.variable(), graph.constant(level)
        variable, member = self._lowering.members.place(name)
        self.freeze |= {before: after, after: self._lowering.names[variable].at_members([member])}
        rose = graph.apply("<", before, threshold) & graph.apply(">=", after, threshold)
        share_before = (threshold - before) / (after - before)  # finite even if `after` is not
        return Firing(
            name, rose, {self.moment: now - graph.constant(spacing) * (graph.one - share_before)}, graph.zero
        )

    def _is_stored(self, node: Node) -> bool:
        source = node.args[0] if node.op == "gather" else node
        return source.op == "variable" and source not in self._lowering.balances

    def _read_term(self, term: Name | Op, over: str | None) -> Node:
        """Return a term as a step's events read it. Only states change among them, so all else is frozen."""
        lowering = self._lowering
        node = lowering.members.read(term, lowering.names.__getitem__, over)
        is_derived = (term.name if isinstance(term, Name) else operand(term)) in lowering.model.derived
        if not node.varies or (self._is_stored(node) and not is_derived):
            return node
        if node.op == "gather" and node.args[0].size < node.size:
            return self._freeze_node(node.args[0]).gather(node.link)
        return self._freeze_node(node)

    def _freeze_node(self, node: Node) -> Node:
        if node not in self._frozen:
            varies = CONTINUOUS if node.varies & CONTINUOUS else DISCRETE
            self._frozen[node] = node.graph.variable(varies, node.size)
            self.freeze[self._frozen[node]] = node
        return self._frozen[node]

    def _lower_event(self, name: str, event: Event) -> Firing:
        lowering, graph, over = self._lowering, self._lowering.graph, event.over
        size, scope = lowering.members.size(over), lowering.names.__getitem__
        if not size:
            return Firing(name, None, {}, graph.zero, over, size)
        affect: Block = {}
        count = None
        if any(uses(value, "random") for _, value in event.affect):
            # Counting firings rather than steps gives the same draws at any step and with any method.
            count = graph.variable(DISCRETE, size)
            affect[count] = count + graph.one

        def current(term: Name | Op) -> Node:
            node = self._read_term(term, over)
            return affect.get(node, node)

        for state, value in event.affect:
            target = lowering.members.read(Name(state), scope, over)
            if not self._is_stored(target):
                cause = "a member lies at the very end of a cable, or where the state does not reach"
                raise BridgeError(f"event '{name}' cannot assign to '{state}': {cause}", event.where)
            affect[target] = lowering.lower_terms(value, current, over, count)
        read = partial(self._read_term, over=over)
        condition = (
            lowering.lower_terms(event.condition, read, over, lowering.clock.step_number)
            if event.condition
            else None
        )
        delay = lowering.lower(event.delay, scope, over) if event.delay else graph.zero
        if delay.varies:
            raise BridgeError(f"the delay of event '{name}' may use only parameters", event.where)
        if not graph.decide(lambda value: bool(np.all(value >= 0)), delay):
            raise BridgeError(f"the delay of event '{name}' must be zero or more", event.where)
        return Firing(name, condition, affect, delay, over, size)

    def hold_off(self, step: float) -> None:
        """Where time is continuous, let a condition that goes on holding fire its event once in a step."""
        graph, now = self._lowering.graph, self._lowering.clock.time
        slack, pause = graph.constant(1e-9 * step), graph.constant((1 - 2e-9) * step)
        for firing in (self.firings[number] for number in self.numbers.values()):
            if firing.condition:
                ready = graph.variable(DISCRETE, firing.size)
                firing.condition &= graph.apply(">=", now, ready + slack)
                firing.affect[ready] = now + pause

    def _check_bursts(self) -> None:
        """Refuse events that set each other off without delay for ever, or beyond the limits."""
        firings = self.firings
        instant = [
            self._lowering.graph.decide(lambda delay: bool(np.any(delay == 0)), firing.delay)
            for firing in firings
        ]
        at_once = {n: [f for f, _ in firing.followers if instant[f]] for n, firing in enumerate(firings)}
        try:
            order = list(TopologicalSorter(at_once).static_order())
        except CycleError as error:
            loop = " -> ".join(firings[number].name for number in reversed(error.args[1]))
            raise BridgeError(
                f"events set each other off for ever: {loop}", hint="give one a delay"
            ) from None
        bursts: dict[int, int] = {}
        depths: dict[int, int] = {}
        for number in order:
            bursts[number] = 1 + sum(bursts[follower] for follower in at_once[number])
            depths[number] = 1 + max((depths[follower] for follower in at_once[number]), default=0)
            if bursts[number] > limits.EVENTS_AT_ONCE or depths[number] > limits.EVENT_CHAIN:
                raise BridgeError(
                    f"event '{firings[number].name}' sets off too many others at once",
                    hint=f"at most {limits.EVENTS_AT_ONCE:,} in all, and {limits.EVENT_CHAIN:,} in a chain",
                )
