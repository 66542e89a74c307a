"""Building the harness that jNeuroML needs to run a bare cell or part, with protocols for its inputs.

A protocol is given by the name of the parameter that it adds to, of the potential whose cell it is injected
into, or of the port that gets a spike at the start of each pulse.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from nml_bridge.biophysics.roles import DEFAULTS, INJECTED, WEIGHT
from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.types import ComponentType
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.harness.clamp import HARNESS, OF_PEER, Clamp, path_to_part
from nml_bridge.harness.network import ONLY_CELL, needs_temperature, network_around, network_at_temperature
from nml_bridge.harness.protocol import FOR_EVER, Protocols, Pulse
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import TEMPERATURE, FlatModel

__all__ = ["Harness", "Harnessed", "Pulse", "Protocols", "set_by_connection"]


def set_by_connection(model: FlatModel, kind: ComponentType) -> list[str]:
    """List the parameters of a bare part that a connection would supply: its weight, and its peer's."""
    weight = [WEIGHT] if WEIGHT in model.parameters and WEIGHT in kind.declared("Property") else []
    has_peer = bool(kind.declared("InstanceRequirement"))
    return weight + [name for name in model.parameters if has_peer and name.endswith(OF_PEER)]


@dataclass(frozen=True)
class Harnessed:
    """The elements that a harness adds.

    `target` is the id to simulate, and `prefix` is the path from there to the element that was flattened.
    """

    elements: list[Element]
    target: str
    prefix: str


class Harness:
    """Builds the harness of one model.

    `supplied` names the parameters that stand for its external inputs.
    """

    def __init__(
        self, document: Document, model: FlatModel, supplied: Collection[str], steps: Protocols
    ) -> None:
        self.document, self.model, self.steps = document, model, steps
        # jLEMS insists on every requirement, even one that the equations no longer use.
        self.given = {**DEFAULTS, **{name: model.parameters[name] for name in supplied}}
        self.ids = Identifiers([*document.components, *document.types.names])

    def around(self, subject: Element) -> Harnessed:
        """Put a cell in a network, and anything else in a clamp. A network needs no harness."""
        if any(item.tag == "network" for item in subject.walk()):
            return Harnessed([], subject.id, "")
        is_cell = self.document.type_of(subject).is_a("baseCell") and self.steps.keys() <= {INJECTED}
        return self._around_cell(subject) if is_cell else self._around_part(subject)

    def _around_cell(self, cell: Element) -> Harnessed:
        steady = self.given[INJECTED].coherent if INJECTED in self.given else 0.0
        pulses = [Pulse(0.0, FOR_EVER, steady)] if steady != 0 else []
        pulses += self.steps.get(INJECTED, ())
        sources, inputs = self._inject(cell, ONLY_CELL, pulses)
        network = network_around(cell.id).with_attributes(id=self.ids.new(HARNESS))
        network = network.with_children([*network.children, *inputs])
        if needs_temperature(self.document.elements):
            network = network_at_temperature(network, self.given[TEMPERATURE].coherent)
        return Harnessed([*sources, network], network.id, f"{ONLY_CELL}/")

    def into_network(self, network: Element) -> list[Element]:
        """Return a pulse generator for each pulse, and then the network with those as further inputs."""
        sources, inputs = list[Element](), list[Element]()
        cells = {item.id: item.get("component") for item in network.children}
        for name, pulses in self.steps.items():
            path = self.model.states[name].origin.rpartition("/")[0]
            cell = self.document.components.get(cells.get(path.replace("[", "/").partition("/")[0], ""))
            if cell is None:
                raise BridgeError(f"'{name}' is not the potential of a cell in a population")
            more_sources, more_inputs = self._inject(cell, path, pulses)
            sources, inputs = sources + more_sources, inputs + more_inputs
        return [*sources, network.with_children([*network.children, *inputs])]

    def _inject(
        self, cell: Element, path: str, pulses: Sequence[Pulse]
    ) -> tuple[list[Element], list[Element]]:
        """Return the pulse generators, and the inputs that attach them to the cell at `path`."""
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
        kind = self.document.type_of(part)
        given = self.given | {
            name: self.model.parameters[name] for name in set_by_connection(self.model, kind)
        }
        elements = Clamp(given, self.steps, self.ids).around(part, kind)
        return Harnessed(elements, elements[-1].id, path_to_part(elements[-1]))
