"""The component that holds a bare part: it gives what the part requires, a peer, a weight and spikes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.surroundings import WEIGHT
from nml_bridge.lems.component_type import Interface, Slot, emit_type
from nml_bridge.lems.identifiers import Identifiers
from nml_bridge.lems.quantities import Quantities
from nml_bridge.lems.types import ComponentType
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import TIME, Name, Num, op
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Event, Parameter, State

HARNESS, CLAMP_TYPE, PEER = "nml_bridge_harness", "nml_bridge_clamp", "nml_bridge_peer"
OF_PEER = "_peer"  # ends the name of a parameter that stands for a variable of the peer
_ATTACHED, _SENT, _HERE = "parts", "spikes_sent", "nml_bridge_here"


@dataclass(frozen=True)
class Pulse:
    start: float
    duration: float
    height: float


# Pulses, in order and apart, by the parameter that they add to or the potential whose cell they enter.
# A port gets a spike at the start of each.
Steps = Mapping[str, tuple[Pulse, ...]]


def path_to_part(clamp: Element) -> str:
    """A part with a peer is attached, as it is to a cell. Any other is a child."""
    return f"{_ATTACHED}:{clamp.get('part')}:0/" if clamp.get("peer") else f"{clamp.get('part')}/"


class Clamp:
    """`given` are the surroundings. Each is a state where it `steps`, and a parameter otherwise."""

    def __init__(self, given: Mapping[str, Parameter], steps: Steps, ids: Identifiers) -> None:
        self.given, self.ids, self.quantities = given, ids, Quantities(extensible=True)
        self.steps = {name: pulses for name, pulses in steps.items() if name in given}
        self.spikes = sorted(p.start for name, pulses in steps.items() if name not in given for p in pulses)
        self.dimensions = {name: value.dimension or units.NONE for name, value in given.items()}

    def around(self, part: Element, kind: ComponentType) -> list[Element]:
        """Definitions, and last the clamp itself."""
        name, quantities = self.ids.new(CLAMP_TYPE), self.quantities
        fixed = {name: value for name, value in self.given.items() if name not in self.steps}
        peer = self._peer() if kind.declared("InstanceRequirement") else []
        declarations, structure, attributes = self._wiring(part, kind, peer)
        holder = element(
            "ComponentType",
            element("ComponentReference", name="part", type="Component"),
            *(self._declared("Parameter" if name in fixed else "Exposure", name) for name in self.given),
            *declarations,
            *self._stepping(name),
            element("Structure", *structure),
            name=name,
        )
        values = {n: quantities.text(p.coherent, self.dimensions[n], p.unit) for n, p in fixed.items()}
        clamp = element(name, id=self.ids.new(HARNESS), part=part.id, **attributes, **values)
        return [*quantities.definitions(), *peer, holder, clamp]

    def _declared(self, tag: str, name: str, like: str = "", **more: str) -> Element:
        return element(tag, name=name, dimension=self.quantities.name(self.dimensions[like or name]), **more)

    def _wiring(
        self, part: Element, kind: ComponentType, peer: Sequence[Element]
    ) -> tuple[list[Element], list[Element], dict[str, str]]:
        """The declarations, the structure and the attributes that put the part in place."""
        weight = [element("Assign", property=WEIGHT, value=WEIGHT)]
        weight *= WEIGHT in self.given and WEIGHT in kind.declared("Property")
        here, child = (
            element("With", instance="this", **{"as": _HERE}),
            element("ChildInstance", component="part"),
        )
        if peer and self.spikes:
            raise BridgeError(f"{part.label} cannot be given both a peer and spikes", part.where)
        if peer:
            declarations = [
                element("Attachments", name=_ATTACHED, type=kind.name),
                element("ComponentReference", name="peer", type="Component"),
            ]
            ends = {"endA": _HERE, "endB": _HERE, "componentA": "part", "componentB": "peer"}
            tunnel = element("Tunnel", *weight, name=next(iter(kind.declared("InstanceRequirement"))), **ends)
            return declarations, [here, tunnel], {"peer": peer[-1].id}
        if not (self.spikes or (weight and self.given[WEIGHT].coherent != 1)):
            return [], [child], {}
        declarations = [element("Text", name="port")]
        declarations += [element("EventPort", name="spike", direction="out")] * (not self.spikes)
        link = element("EventConnection", *weight, **{"from": _HERE}, to=part.id, targetPort="port")
        handler = kind.block("Dynamics").first("OnEvent")
        return declarations, [child, here, link], {"port": handler.get("port")} if handler else {}

    def _peer(self) -> list[Element]:
        """A type and a component that show the clamp's `v_peer` as their own `v`."""
        shown = {name.removesuffix(OF_PEER): name for name in self.given if name.endswith(OF_PEER)}
        kind = element(
            "ComponentType",
            *(self._declared("Requirement", name) for name in shown.values()),
            *(self._declared("Exposure", own, name) for own, name in shown.items()),
            element(
                "Dynamics",
                *(
                    self._declared("DerivedVariable", own, name, exposure=own, value=name)
                    for own, name in shown.items()
                ),
            ),
            name=self.ids.new(PEER),
        )
        return [kind, element(kind.get("name"), id=self.ids.new(f"{PEER}_end"))]

    def _stepping(self, kind: str) -> tuple[Element, ...]:
        stepped = {name: self.given[name] for name in self.steps}
        events = {
            f"{name}_{number}_{edge}": Event(op(">=", TIME, Num(time)), ((name, Num(level)),))
            for name, parameter in stepped.items()
            for number, pulse in enumerate(self.steps[name])
            for edge, time, level in (
                ("on", pulse.start, parameter.coherent + pulse.height),
                ("off", pulse.start + pulse.duration, parameter.coherent),
            )
        }
        states = {name: State(initial=Num(p.coherent), dimension=p.dimension) for name, p in stepped.items()}
        slots = {name: Slot(name, self.dimensions[name]) for name in stepped}
        spikes = spike_events(self.spikes, _SENT)
        states |= {_SENT: State(dimension=units.NONE)} if spikes else {}
        model = FlatModel(kind, states=states, events=events | spikes)
        interface = Interface(kind, exposures=slots, out_ports=dict.fromkeys(spikes, "spike"))
        return emit_type(model, interface, self.quantities).element.children if states else ()


def spike_events(times: Sequence[float], counter: str) -> dict[str, Event]:
    """Each fires once, at its time. The state `counter` says how many have."""
    return {
        f"{counter}_{number}": Event(
            op("and", op(">=", TIME, Num(time)), op("==", Name(counter), Num(float(number)))),
            ((counter, Num(number + 1.0)),),
        )
        for number, time in enumerate(times)
    }
