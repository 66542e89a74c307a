"""What jNeuroML needs around a bare cell or channel, and the steps that drive a model without a stimulus."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.surroundings import DEFAULTS, INJECTED
from nml_bridge.harness.network import ONLY_CELL, at_temperature, needs_temperature, network_around
from nml_bridge.lems.component_type import Interface, Slot, emit_type
from nml_bridge.lems.document import Document
from nml_bridge.lems.identifiers import Identifiers
from nml_bridge.lems.quantities import Quantities
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import TIME, Num, op
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.variables import Event, State

HARNESS, CLAMP_TYPE = "nml_bridge_harness", "nml_bridge_clamp"
_FOR_EVER = 1e15


@dataclass(frozen=True)
class Pulse:
    start: float
    duration: float
    height: float


# Pulses, in order and apart, by the parameter that they add to or the potential whose cell they enter.
Steps = Mapping[str, tuple[Pulse, ...]]


@dataclass(frozen=True)
class Harnessed:
    """`target` is what to simulate, and `prefix` leads from there to the flattened element."""

    elements: list[Element]
    target: str
    prefix: str


class Harness:
    """`supplied` are the model's parameters that stand for its surroundings."""

    def __init__(self, document: Document, model: FlatModel, supplied: Collection[str], steps: Steps) -> None:
        self.document, self.model, self.steps = document, model, steps
        # jLEMS insists on every requirement, even one that the equations no longer use.
        self.given = {**DEFAULTS, **{name: model.parameters[name] for name in supplied}}
        self.ids = Identifiers([*document.components, *document.types.names])

    def around(self, subject: Element) -> Harnessed:
        if any(item.tag == "network" for item in subject.walk()):
            return Harnessed([], subject.id, "")
        is_cell = self.document.type_of(subject).is_a("baseCell")
        return self._around_cell(subject) if is_cell else self._around_part(subject)

    def _around_cell(self, cell: Element) -> Harnessed:
        steady = self.given[INJECTED].coherent if INJECTED in self.given else 0.0
        pulses = [Pulse(0.0, _FOR_EVER, steady)] * (steady != 0) + list(self.steps.get(INJECTED, ()))
        sources, inputs = self.injection(cell, ONLY_CELL, pulses)
        network = network_around(cell.id).with_attributes(id=self.ids.new(HARNESS))
        network = network.with_children([*network.children, *inputs])
        if needs_temperature(self.document.elements):
            network = at_temperature(network, self.given[TEMPERATURE].coherent)
        return Harnessed([*sources, network], network.id, f"{ONLY_CELL}/")

    def into_network(self, network: Element) -> list[Element]:
        """The network with the steps as further inputs, after their sources."""
        sources, inputs = list[Element](), list[Element]()
        cells = {item.id: item.get("component") for item in network.children}
        for name, pulses in self.steps.items():
            path = self.model.states[name].origin.rpartition("/")[0]
            cell = self.document.components.get(cells.get(path.replace("[", "/").partition("/")[0], ""))
            if cell is None:
                raise BridgeError(f"'{name}' is not the potential of a cell in a population")
            more_sources, more_inputs = self.injection(cell, path, pulses)
            sources, inputs = sources + more_sources, inputs + more_inputs
        return [*sources, network.with_children([*network.children, *inputs])]

    def injection(
        self, cell: Element, path: str, pulses: Sequence[Pulse]
    ) -> tuple[list[Element], list[Element]]:
        kinds = {
            "basePointCurrent": ("pulseGenerator", units.CURRENT),
            "basePointCurrentDL": ("pulseGeneratorDL", units.NONE),
        }
        places = self.document.type_of(cell).declared("Attachments")
        found = [
            (name, *kind)
            for name, place in places.items()
            for base, kind in kinds.items()
            if self.document.types[place.get("type")].is_a(base)
        ]
        if pulses and not found:
            raise BridgeError(f"no current can be injected into {cell.label}", cell.where)
        sources, inputs, text = [], [], Quantities().text
        for pulse in pulses:
            destination, tag, dimension = found[0]
            times = {"delay": text(pulse.start, units.TIME), "duration": text(pulse.duration, units.TIME)}
            sources.append(
                element(tag, id=self.ids.new("step"), **times, amplitude=text(pulse.height, dimension))
            )
            inputs.append(
                element("explicitInput", target=path, input=sources[-1].id, destination=destination)
            )
        return sources, inputs

    def _around_part(self, part: Element) -> Harnessed:
        """A component that holds what the part requires: as a state where it steps, else as a parameter."""
        quantities, kind = Quantities(extensible=True), self.ids.new(CLAMP_TYPE)
        dimensions = {name: given.dimension or units.NONE for name, given in self.given.items()}
        fixed = {name: given for name, given in self.given.items() if name not in self.steps}
        holder = element(
            "ComponentType",
            element("ComponentReference", name="part", type="Component"),
            *(
                element("Parameter" if name in fixed else "Exposure", name=name, dimension=quantities.name(d))
                for name, d in dimensions.items()
            ),
            *self._stepping(kind, quantities),
            element("Structure", element("ChildInstance", component="part")),
            name=kind,
        )
        values = {name: quantities.text(p.coherent, dimensions[name], p.unit) for name, p in fixed.items()}
        component = element(kind, id=self.ids.new(HARNESS), part=part.id, **values)
        return Harnessed([*quantities.definitions(), holder, component], component.id, f"{part.id}/")

    def _stepping(self, kind: str, quantities: Quantities) -> tuple[Element, ...]:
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
        slots = {name: Slot(name, p.dimension or units.NONE) for name, p in stepped.items()}
        model = FlatModel(kind, states=states, events=events)
        return (
            emit_type(model, Interface(kind, exposures=slots), quantities).element.children if states else ()
        )
