"""Condition handlers, event handlers and connections as the flat model's events."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.dynamics import Formula, Handler
from nml_bridge.flatten.equations import Equations
from nml_bridge.flatten.instances import Connection, Instance, InstanceTree
from nml_bridge.flatten.parameters import scale_of
from nml_bridge.model import units
from nml_bridge.model.expr import FALSE, ZERO, Expr, Name
from nml_bridge.model.variables import Event

Port = tuple[Instance, str]


class Events:
    """`events` has an entry for each condition, and for each handler and delay by which it is reached.

    Those in `incoming` are a bare part's response to spikes from outside: they have no cause in the model.
    """

    def __init__(self, tree: InstanceTree, equations: Equations) -> None:
        self.equations = equations
        self.events: dict[str, Event] = {}
        self.handlers: dict[str, Handler] = {}
        self.incoming: list[str] = []
        self._senders: dict[Port, list[str]] = defaultdict(list)
        routes = self._routes(tree.connections)
        listening: dict[str, list[Port]] = {}
        for instance in tree.instances:
            for number, handler in enumerate(equations.dynamics(instance).handlers):
                if handler.condition is not None:
                    self._add(instance, handler, f"#{number}", None)
                elif equations.surroundings.sends_to(instance) and (instance, handler.port) not in routes:
                    self.incoming.append(self._add(instance, handler, f"#{number}", None))
                for way, ((delay, _), sources) in enumerate(routes.get((instance, handler.port), {}).items()):
                    listening[self._add(instance, handler, f"#{number}" + f".{way}" * (way > 0), delay)] = (
                        sources
                    )
        for name, sources in listening.items():
            after = tuple(sender for source in sources for sender in self._senders[source])
            self.events[name] = replace(self.events[name], after=after)
        self._refuse_instant_loops()

    def _routes(self, connections: list[Connection]) -> dict[Port, dict[tuple[Expr | None, int], list[Port]]]:
        """The sources of each port by delay. A source that is connected twice goes by a second route."""
        routes: dict[Port, dict[tuple[Expr | None, int], list[Port]]] = defaultdict(lambda: defaultdict(list))
        repeats: Counter[object] = Counter()
        for link in connections:
            where = link.owner.element.where
            try:
                source = (link.source, self.port(link.source, "out", link.source_port))
                target = (link.target, self.port(link.target, "in", link.target_port))
            except BridgeError as error:
                raise error.located(where) from None
            given = link.owner.component.values.get(link.delay)
            if given and given.value < 0:
                raise BridgeError(f"the delay of {link.owner.element.label} is negative", where)
            delay = None
            if link.delay:
                delay = self.equations.expression(
                    link.owner, Formula(Name(link.delay), where), scale_of(units.TIME)
                )
            if source[1] and target[1]:
                routes[target][delay, repeats[source, target, delay]].append(source)
                repeats[source, target, delay] += 1
        return routes

    def port(self, instance: Instance, direction: str, wanted: str) -> str:
        """Unless one is named, the first port, counting a type's own before inherited ones; or "" if none."""
        declared = instance.type.declared("EventPort")
        ports = [name for name, port in declared.items() if port.get("direction") == direction]
        if wanted and wanted not in ports:
            raise BridgeError(
                f"{instance.element.label} has no port '{wanted}'", hint=did_you_mean(wanted, ports)
            )
        handled = {handler.port for handler in self.equations.dynamics(instance).handlers} - {""}
        if direction == "out" or wanted or not handled:
            return wanted or next(iter(ports), "")
        if len(handled) > 1:
            raise BridgeError(
                f"{instance.element.label} handles several ports, and the connection names none"
            )
        return handled.pop()

    def _add(self, instance: Instance, handler: Handler, local: str, delay: Expr | None) -> str:
        equations = self.equations
        name, states = equations.sources.name(instance, local), equations.dynamics(instance).states
        affect = tuple(
            (
                equations.sources.name(instance, state),
                equations.expression(
                    instance, Formula(value, handler.where), equations.value(instance, state).scale
                ),
            )
            for state, value in handler.assignments
            if state in states
        )
        condition = handler.condition and equations.expression(
            instance, Formula(handler.condition, handler.where)
        )
        self.events[name] = Event(
            condition,
            affect,
            delay=None if delay == ZERO else delay,
            origin=instance.path_to(local),
            where=instance.element.where,
        )
        self.handlers[name] = handler
        for port in handler.sends:
            self._senders[instance, port].append(name)
        return name

    def recorded(self, instance: Instance, wanted: str) -> str:
        """An event that fires whenever the instance sends on a port."""
        port = self.port(instance, "out", wanted)
        name = self.equations.sources.name(instance, port, recorded=True)
        senders = tuple(self._senders[instance, port])
        self.events[name] = Event(None if senders else FALSE, after=senders)
        return name

    def _refuse_instant_loops(self) -> None:
        instant = {name: event.after for name, event in self.events.items() if event.delay is None}
        try:
            TopologicalSorter(instant).prepare()
        except CycleError as error:
            element = self.equations.sources[error.args[1][0]].instance.element
            raise BridgeError(
                f"{element.label} passes events round a loop without delay", element.where
            ) from None
