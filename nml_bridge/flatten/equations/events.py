"""Condition handlers, event handlers and connections as the flat model's events."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.flatten.dynamics.definition import Handler, LemsFormula
from nml_bridge.flatten.dynamics.reader import ports
from nml_bridge.flatten.equations.parameters import scale_of
from nml_bridge.flatten.equations.variables import InstanceEquations
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.instantiate.instances import Connection, InstanceTree
from nml_bridge.model import units
from nml_bridge.model.expr import FALSE, ZERO, Expr, Name
from nml_bridge.model.variables import Event

Port = tuple[Instance, str]


class InstanceEvents:
    """The events of all instances.

    - `events` has an entry for each condition, and for each handler and delay by which it is reached.
    - Those in `incoming` are a bare part's response to spikes from outside: they have no cause in the model.
    - `listeners` are the events that each port sets off.
    - `ranks` sort the events that follow one event into jLEMS's order.
    """

    def __init__(self, tree: InstanceTree, equations: InstanceEquations) -> None:
        self.equations = equations
        self.events: dict[str, Event] = {}
        self.handlers: dict[str, Handler] = {}
        self.incoming: list[str] = []
        self._senders: dict[Port, list[str]] = defaultdict(list)
        self.listeners: dict[Port, list[str]] = defaultdict(list)
        self.ranks: dict[str, tuple[int, int]] = {}
        self._connection_order: dict[tuple[Port, Port], int] = {}
        routes = self._find_routes(tree.connections)
        listening: dict[str, list[Port]] = {}
        for instance in tree.instances:
            for number, handler in enumerate(equations.dynamics(instance).handlers):
                if handler.condition is not None:
                    self._add(instance, handler, f"#{number}", None)
                elif (
                    equations.external_inputs.is_bare_root(instance)
                    and (instance, handler.port) not in routes
                ):
                    self.incoming.append(self._add(instance, handler, f"#{number}", None))
                for way, ((delay, _), sources) in enumerate(routes.get((instance, handler.port), {}).items()):
                    local = f"#{number}.{way}" if way else f"#{number}"
                    listening[self._add(instance, handler, local, delay)] = sources
        for name, sources in listening.items():
            after = tuple(sender for source in sources for sender in self._senders[source])
            self.events[name] = replace(self.events[name], after=after)
            target = (equations.sources[name].instance, self.handlers[name].port)
            senders, port = self._senders[sources[0]], sources[0][1]
            turn = self.handlers[senders[0]].sends.index(port) if senders else 0
            self.ranks[name] = (turn, self._connection_order[sources[0], target])
            for source in sources:
                self.listeners[source].append(name)
        self._refuse_instant_loops()

    def _find_routes(
        self, connections: list[Connection]
    ) -> dict[Port, dict[tuple[Expr | None, int], list[Port]]]:
        """Group the sources of each port by delay. One that is connected twice gets a second route."""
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
                    link.owner, LemsFormula(Name(link.delay), where), scale_of(units.TIME)
                )
            if self._carries(link, source[1], target[1]):
                self._connection_order.setdefault((source, target), len(self._connection_order))
                routes[target][delay, repeats[source, target, delay]].append(source)
                repeats[source, target, delay] += 1
        return routes

    def _carries(self, link: Connection, out: str, into: str) -> bool:
        """Whether events pass, with a notice wherever that or the ports are not what the file suggests."""
        sender, receiver = self.equations.dynamics(link.source), self.equations.dynamics(link.target)
        handled = {h.port for h in receiver.handlers if h.port and (h.assignments or h.sends)}
        owner, source, target = link.owner.element, link.source.element.label, link.target.element.label

        def note(text: str, advice: str) -> None:
            topic = (link.owner.type, link.source.component, link.target.component, advice)
            if handled:
                self.equations.notices.add(owner.where, text, advice, topic)

        repeats = sender.sent.count(out) + (link.source.is_copied and out in sender.sent_at_start)
        is_cut = not link.source_port and repeats > 1
        if is_cut:
            note(
                f"{owner.label} passes no events, here or in jNeuroML: it names no port, and {source} sends"
                f" on '{out}' from several places",
                "name the sourcePort, or send from one place",
            )
        elif link.owner.type.is_a("explicitInput", "input"):
            if sender.sent:
                note(
                    f"the input {target} also responds to each spike of its own cell, as in jNeuroML",
                    "to avoid that, connect a spike source by a synapse",
                )
        elif out not in sender.sent:
            on_port = f" on '{out}'" if out else ""
            note(
                f"{owner.label} has no effect, since {source} sends no events{on_port}",
                "use a source that does",
            )
        elif not link.source_port and len(set(sender.sent)) > 1 and out != "spike":
            note(f"{owner.label} takes the port '{out}' of {source}, as in jNeuroML", "name the sourcePort")
        if not link.target_port and handled != {into} and into != "in":
            note(f"{owner.label} takes the port '{into}' of {target}, as in jNeuroML", "name the targetPort")
        for attribute, port in (("sourcePort", out), ("targetPort", into)):
            if attribute in link.owner.type.declared("Text") and owner.get(attribute, port) != port:
                note(
                    f"{attribute} of {owner.label} has no effect, here or in jNeuroML: '{port}' is taken",
                    "use a <synapticConnection>",
                )
        return bool(out and into) and not is_cut

    def port(self, instance: Instance, direction: str, wanted: str) -> str:
        """Return the port that is `wanted`, or else the first that jLEMS makes for the type's dynamics.

        The `direction` is "in" or "out". The result is "" if there is no such port.
        """
        declared, dynamics = ports(instance.type, direction), self.equations.dynamics(instance)
        if wanted and wanted not in declared:
            raise BridgeError(
                f"{instance.element.label} has no port '{wanted}'", hint=did_you_mean(wanted, declared)
            )
        return wanted or next(
            iter((dynamics.sent if direction == "out" else dynamics.received) or declared), ""
        )

    def _add(self, instance: Instance, handler: Handler, local: str, delay: Expr | None) -> str:
        equations = self.equations
        name, states = equations.sources.name(instance, local), equations.dynamics(instance).states
        affect = tuple(
            (
                equations.sources.name(instance, state),
                equations.for_state(instance, state, LemsFormula(value, handler.where)),
            )
            for state, value in handler.assignments
            if state in states
        )
        condition = handler.condition and equations.expression(
            instance, LemsFormula(handler.condition, handler.where)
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

    def add_recording(self, instance: Instance, wanted: str) -> str:
        """Add an event that fires whenever the instance sends on a port, and return its name."""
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
