"""The LEMS component that holds a bare part, and gives it its inputs, a peer, a weight and spikes.

A peer is the cell at the other end of a gap junction or a graded synapse.
"""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.biophysics.roles import WEIGHT
from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.types import ComponentType
from nml_bridge.formats.lems.write.component_type import Interface, emit_type
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.harness.protocol import SPIKE_COUNTER, Protocols, timed_spike_events
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import TIME, Num, op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text
from nml_bridge.model.variables import Event, Parameter, State, Symbol

HARNESS, CLAMP_TYPE = "nml_bridge_harness", "nml_bridge_clamp"
HELPER_TYPES = _PEER, _LINK = "nml_bridge_peer", "nml_bridge_link"
OF_PEER = "_peer"  # ends the name of a parameter that stands for a variable of the peer
_ATTACHED = "parts"


def path_to_part(clamp: Element) -> str:
    """Return the path from a clamp to its part, which is attached if it has a connection, else a child."""
    return f"{_ATTACHED}:{clamp.get('part')}:0/" if clamp.children else f"{clamp.get('part')}/"


class Clamp:
    """Writes the component that holds one part.

    `given` are the part's external inputs. One that has a protocol in `steps` becomes a state, and the others
    become parameters. A protocol under any other name gives the times of spikes.
    """

    def __init__(self, given: Mapping[str, Parameter], steps: Protocols, ids: Identifiers) -> None:
        self.given, self.ids, self.quantities = given, ids, Quantities(extensible=True)
        self.steps = {name: pulses for name, pulses in steps.items() if name in given}
        self.spikes = sorted(p.start for name, pulses in steps.items() if name not in given for p in pulses)
        self.dimensions = {name: value.dimension or units.NONE for name, value in given.items()}

    def around(self, part: Element, kind: ComponentType) -> list[Element]:
        """Return the definitions that the clamp needs, and last the clamp itself."""
        name, quantities = self.ids.new(CLAMP_TYPE), self.quantities
        fixed = {name: value for name, value in self.given.items() if name not in self.steps}
        definitions, links = self._connect(part, kind)
        declarations = [
            element("Attachments", name=_ATTACHED, type=kind.name),
            *(element("Child", name=link.tag, type=link.get("type")) for link in links),
        ]
        if not self.spikes:  # otherwise the dynamics declare it
            declarations.append(element("EventPort", name="spike", direction="out"))
        as_child = element("Structure", element("ChildInstance", component="part"))
        holder = element(
            "ComponentType",
            element("ComponentReference", name="part", type="Component"),
            *(self._declare("Parameter" if name in fixed else "Exposure", name) for name in self.given),
            *(declarations if links else ()),
            *self._write_dynamics(name),
            *(() if links else [as_child]),
            name=name,
        )
        values = {n: quantities.text(p.coherent, self.dimensions[n], p.unit) for n, p in fixed.items()}
        clamp = element(name, *links, id=self.ids.new(HARNESS), part=part.id, **values)
        return [*quantities.definitions(), *definitions, holder, clamp]

    def _declare(self, tag: str, name: str, like: str = "", **more: str) -> Element:
        return element(tag, name=name, dimension=self.quantities.name(self.dimensions[like or name]), **more)

    def _connect(self, part: Element, kind: ComponentType) -> tuple[list[Element], list[Element]]:
        """Return definitions, and the clamp's child that attaches the part if that needs a connection.

        The clamp cannot do so itself, since jLEMS does not build what a component attaches to itself.
        """
        weight = (
            self.given[WEIGHT].coherent
            if WEIGHT in self.given and WEIGHT in kind.declared("Property")
            else 1.0
        )
        assigned = [element("Assign", property=WEIGHT, value=number_text(weight))] if weight != 1 else []
        references, texts = {"part": part.id}, {}
        if tunnel := next(iter(kind.declared("InstanceRequirement")), ""):
            if self.spikes:
                raise BridgeError(f"{part.label} cannot be given both a peer and spikes", part.where)
            definitions = self._define_peer()
            references["peer"] = definitions[-1].id
            ends = {"endA": "clamp", "endB": "clamp", "componentA": "part", "componentB": "peer"}
            rule = element("Tunnel", *assigned, name=tunnel, **ends)
        elif self.spikes or assigned:
            definitions, handler = [], kind.block("Dynamics").first("OnEvent")
            texts = {"sourcePort": "spike", **({"targetPort": handler.get("port")} if handler else {})}
            ends = {"from": "clamp", "to": "clamp", "receiver": "part", **{name: name for name in texts}}
            rule = element("EventConnection", *assigned, **ends)
        else:
            return [], []
        link = element(
            "ComponentType",
            *(element("ComponentReference", name=name, type="Component") for name in references),
            *(element("Text", name=name) for name in texts),
            element("Structure", element("With", instance="parent", **{"as": "clamp"}), rule),
            name=self.ids.new(_LINK),
        )
        return [*definitions, link], [element("link", type=link.get("name"), **references, **texts)]

    def _define_peer(self) -> list[Element]:
        """Return a type and a component that expose the clamp's `v_peer` as their own `v`."""
        shown = {name.removesuffix(OF_PEER): name for name in self.given if name.endswith(OF_PEER)}
        kind = element(
            "ComponentType",
            *(self._declare("Requirement", name) for name in shown.values()),
            *(self._declare("Exposure", own, name) for own, name in shown.items()),
            element(
                "Dynamics",
                *(
                    self._declare("DerivedVariable", own, name, exposure=own, value=name)
                    for own, name in shown.items()
                ),
            ),
            name=self.ids.new(_PEER),
        )
        return [kind, element(kind.get("name"), id=self.ids.new(f"{_PEER}_end"))]

    def _write_dynamics(self, kind: str) -> tuple[Element, ...]:
        """Write the LEMS that steps the inputs and sends the spikes.

        This does not use `apply_protocols`, because jNeuroML's run is the oracle for a model that does.
        Each condition holds from its edge on, and later handlers overrule earlier ones.
        """
        states, events = dict[str, State](), dict[str, Event]()
        for name, protocol in self.steps.items():
            own = self.given[name]
            states[name] = State(initial=Num(own.coherent), dimension=own.dimension)
            for number, pulse in enumerate(protocol):
                on, off = (pulse.start, own.coherent + pulse.height), (pulse.end, own.coherent)
                for edge, (time, level) in (("on", on), ("off", off)):
                    events[f"{name}_{number}_{edge}"] = Event(
                        op(">=", TIME, Num(time)), ((name, Num(level)),)
                    )
        exposures = {name: Symbol(name, self.dimensions[name]) for name in self.steps}
        spikes = timed_spike_events(self.spikes, SPIKE_COUNTER)
        if spikes:
            states[SPIKE_COUNTER] = State(dimension=units.NONE)
        if not states:
            return ()
        model = FlatModel(kind, states=states, events=events | spikes)
        interface = Interface(kind, exposures=exposures, out_ports=dict.fromkeys(spikes, "spike"))
        return emit_type(model, interface, self.quantities).element.children
