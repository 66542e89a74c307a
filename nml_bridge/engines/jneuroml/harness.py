"""What jNeuroML needs around a bare cell or channel, and the steps that drive a model without a stimulus."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from nml_bridge.engines.jneuroml.edits import at_temperature
from nml_bridge.errors import BridgeError
from nml_bridge.flatten.surroundings import DEFAULTS, INJECTED
from nml_bridge.lems.component_type import Interface, Slot, emit_type
from nml_bridge.lems.document import Document
from nml_bridge.lems.identifiers import Identifiers
from nml_bridge.lems.quantities import Quantities
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import TIME, Num, op
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.variables import Event, State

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
        self.document, self.model, self.supplied, self.steps = document, model, supplied, steps
        self.ids = Identifiers([*document.components, *document.types.names])

    def around_cell(self, cell: Element) -> Harnessed:
        steady = self.model.parameters[INJECTED].coherent
        pulses = [Pulse(0.0, _FOR_EVER, steady)] * (steady != 0) + list(self.steps.get(INJECTED, ()))
        sources, inputs = self.injection(cell, "cells[0]", pulses)
        population = element("population", id="cells", component=cell.id, size="1")
        network = element("network", population, *inputs, id=self.ids.new("harness"))
        if TEMPERATURE in self.supplied:
            network = at_temperature(network, self.model.parameters[TEMPERATURE].coherent)
        return Harnessed([*sources, network], network.id, "cells[0]/")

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

    def around_part(self, part: Element) -> Harnessed:
        """A component whose states are what the part requires, such as the clamp potential of a channel."""
        # jLEMS insists on every requirement, even one that the equations no longer use.
        given = {**DEFAULTS, **{name: self.model.parameters[name] for name in self.supplied}}
        events = {
            f"{name}_{number}_{edge}": Event(op(">=", TIME, Num(time)), ((name, Num(level)),))
            for name, parameter in given.items()
            for number, pulse in enumerate(self.steps.get(name, ()))
            for edge, time, level in (
                ("on", pulse.start, parameter.coherent + pulse.height),
                ("off", pulse.start + pulse.duration, parameter.coherent),
            )
        }
        states = {name: State(initial=Num(p.coherent), dimension=p.dimension) for name, p in given.items()}
        quantities = Quantities(extensible=True)
        slots = {name: Slot(name, p.dimension or units.NONE) for name, p in given.items()}
        interface = Interface(self.ids.new("surroundings"), exposures=slots)
        holder = emit_type(
            FlatModel(interface.name, states=states, events=events), interface, quantities
        ).element
        holder = holder.with_children(
            [
                element("ComponentReference", name="part", type="Component"),
                *(
                    element("Exposure", name=s.name, dimension=quantities.name(s.dimension))
                    for s in slots.values()
                ),
                *holder.children,
                element("Structure", element("ChildInstance", component="part")),
            ]
        )
        component = element(interface.name, id=self.ids.new("harness"), part=part.id)
        return Harnessed([*quantities.definitions(), holder, component], component.id, "part/")
